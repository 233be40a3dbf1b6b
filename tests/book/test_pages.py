"""Every page of the built book."""

import pkgutil
from importlib import import_module
from pathlib import Path

import inspection
import pytest
import yaml

import dynmatch_core

TOC = yaml.safe_load((Path(__file__).parents[2] / "_toc.yml").read_text("utf-8"))
PAGES = [TOC["root"], *(entry["file"] for part in TOC["parts"] for entry in part["chapters"])]
CHAPTERS = [page for page in PAGES if page.startswith("notebooks/")]


@pytest.mark.parametrize("page", [*PAGES, "search", "genindex"])
def test_page_works_in_a_browser_without_a_network(browser, book, page):
    assert inspection.browser_problems(browser, book / f"{page}.html") == []


@pytest.mark.parametrize("page", PAGES)
def test_internal_links_lead_somewhere(book, page):
    assert inspection.link_problems(book / f"{page}.html") == []


@pytest.mark.parametrize("page", PAGES)
def test_figures_and_tables_are_numbered_and_name_their_source(book, page):
    assert inspection.exhibit_problems(book / f"{page}.html") == []


@pytest.mark.parametrize("page", CHAPTERS)
def test_chapter_has_goals_prerequisites_and_solved_exercises(book, page):
    assert inspection.teaching_problems(book / f"{page}.html") == []


@pytest.mark.parametrize("page", CHAPTERS)
def test_chapter_downloads_as_a_plain_notebook(book, page):
    assert inspection.download_problems(book / f"{page}.html") == []


@pytest.mark.parametrize(
    ("chapter", "least"), [("discontinuity", 1), ("sinkhorn", 1), ("counterfactuals", 2)]
)
def test_chapter_has_controls(browser, book, chapter, least):
    with browser.new_page() as tab:
        tab.goto((book / "notebooks" / f"{chapter}.html").as_uri())
        inspection.settle(tab)
        assert tab.locator(".vega-bind").count() >= least


def test_index_html_leads_to_the_front_page(browser, book):
    with browser.new_page() as tab:
        tab.goto((book / "index.html").as_uri())
        tab.wait_for_url((book / f"{TOC['root']}.html").as_uri())
        assert tab.locator("article div.chart").count() >= 1


def test_every_page_is_in_the_table_of_contents(root):
    files = [*root.glob("notebooks/*.md"), *root.glob("book/*.md")]
    assert sorted(f"{file.parent.name}/{file.stem}" for file in files) == sorted(PAGES)


def test_api_page_describes_everything_exported(book):
    described = {
        signature["id"].rpartition(".")[2]
        for signature in inspection.parse(book / "book/api.html").select("dt.sig[id]")
        if signature.find_next_sibling("dd").get_text().strip() or " = " in signature.get_text()
    }
    found = pkgutil.walk_packages(dynmatch_core.__path__, "dynmatch_core.")
    modules = [dynmatch_core, *(import_module(m.name) for m in found if "._" not in m.name)]
    exported = {
        name
        for module in modules
        for name in getattr(module, "__all__", ())
        if not name.startswith("__") and not isinstance(getattr(module, name), type(module))
    }
    assert exported - described == set()
