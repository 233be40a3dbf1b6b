"""Every page of the built book."""

import pkgutil
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path

import access
import inspection
import pytest
import yaml

import dynmatch_core

TOC = yaml.safe_load((Path(__file__).parents[2] / "_toc.yml").read_text("utf-8"))
ENTRIES = [entry for part in TOC["parts"] for entry in part["chapters"]]
SECTIONS = [section for entry in ENTRIES for section in entry.get("sections", ())]
PAGES = [TOC["root"], *(entry["file"] for entry in ENTRIES + SECTIONS)]
CHAPTERS = [page for page in PAGES if page.startswith("notebooks/")]


@pytest.mark.parametrize("page", [*PAGES, "search", "genindex"])
def test_page_works_in_a_browser_without_a_network(tab, book, page):
    # Opening a page takes longest, so axe-core looks at it now too.
    checks = [access.axe_problems] if access.AXE.is_file() else []
    assert inspection.browser_problems(tab, book / f"{page}.html", *checks) == []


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
    assert inspection.button_problems(book / f"{page}.html") == []


@pytest.mark.parametrize("page", CHAPTERS)
def test_every_visible_cell_shows_its_result(book, page):
    assert inspection.silent_cells(book / f"{page}.html") == []


@pytest.mark.parametrize("page", PAGES)
def test_tables_have_one_number_format_and_no_stray_header(book, page):
    assert inspection.table_problems(book / f"{page}.html") == []


@pytest.mark.parametrize("page", PAGES)
def test_the_package_is_not_called_the_core(book, page):
    assert inspection.wording_problems(book / f"{page}.html") == []


@pytest.mark.parametrize(
    "chapter", ["discontinuity", "assignment", "age", "sinkhorn", "counterfactuals", "lasting"]
)
def test_chapter_has_controls(book, chapter):
    page = book / "notebooks" / f"{chapter}.html"
    if not inspection.was_run(page):
        pytest.skip("The book was built without torch.")
    charts = inspection.parse(page).select("div.chart script")
    assert any('"bind": {' in chart.string for chart in charts)  # The browser has tried each.


def test_index_html_leads_to_the_front_page(tab, book):
    tab.goto((book / "index.html").as_uri())
    tab.wait_for_url((book / f"{TOC['root']}.html").as_uri())
    assert tab.locator("article div.chart").count() >= 1


def test_every_page_is_in_the_table_of_contents(root):
    files = [*root.glob("notebooks/*.md"), *root.glob("book/**/*.md")]
    assert sorted(file.relative_to(root).as_posix() for file in files) == sorted(
        f"{page}.md" for page in PAGES
    )


@pytest.fixture
def exported(book):
    """Every name in an __all__, as (name, the thing's id), but those that need a missing torch."""
    with_torch = inspection.was_run(book / "book/api/neural.html") and find_spec("torch")
    found = pkgutil.walk_packages(dynmatch_core.__path__, "dynmatch_core.")
    names = [m.name for m in found if "._" not in m.name and (with_torch or "neural" not in m.name)]
    return {
        (name, id(getattr(module, name)))
        for module in [dynmatch_core, *map(import_module, names)]
        for name in getattr(module, "__all__", ())
        if not name.startswith("__") and not isinstance(getattr(module, name), type(module))
    }


def identify(path):
    return path.rpartition(".")[2], id(pkgutil.resolve_name(path))


def test_api_pages_describe_everything_exported(book, exported):
    described = {
        identify(signature["id"])
        for page in book.glob("book/api/*.html")
        for signature in inspection.parse(page).select("section > dl.py > dt.sig[id]")
        if signature.find_next_sibling("dd").get_text().strip() or " = " in signature.get_text()
    }
    assert exported - described == set()


def test_api_opens_with_a_linked_line_for_everything_exported(book, exported):
    rows = inspection.parse(book / "book/api.html").select("table.api-list tr")
    lines = [row.select("td") for row in rows]
    assert [name.get_text() for name, line in lines if not line.get_text().strip()] == []
    listed = [identify(name.a["href"].partition("#")[2]) for name, _ in lines]
    assert exported - set(listed) == set()
    assert len(listed) == len(set(listed))
