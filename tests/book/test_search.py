"""The search, the glossary and the routes of the built book."""

from itertools import pairwise
from urllib.parse import quote

import inspection
import pytest
import yaml

IN_VIEW = """element => {
    const box = element.getBoundingClientRect();
    return box.top >= 0 && box.bottom <= innerHeight;
}"""
FIRST_HITS = """queries => queries.map(query => {
    const field = document.querySelector('.bd-search-container input');
    field.value = query;
    field.dispatchEvent(new Event('input'));
    return document.querySelector('#search-hits a')?.getAttribute('href');
})"""


@pytest.fixture
def first_hits(tab, book):
    tab.goto((book / "search.html").as_uri())
    return lambda queries: tab.evaluate(FIRST_HITS, queries)


def test_every_term_of_the_glossary_leads_first_to_its_definition(first_hits, book):
    terms = inspection.parse(book / "book/glossary.html").select("dl.glossary > dt")
    assert len(terms) > 40
    found = first_hits([term.get_text().removesuffix("#") for term in terms])
    assert found == [f"book/glossary.html#{term['id']}" for term in terms]


def test_every_definition_links_to_the_chapter_that_teaches_it(book):
    meanings = inspection.parse(book / "book/glossary.html").select("dl.glossary > dd")
    assert [dd.get_text() for dd in meanings if not dd.select("a[href*='notebooks/']")] == []


@pytest.mark.parametrize(
    ("query", "anchor"),
    [
        ("dm.calibrate", "dynmatch_core.calibrate"),
        ("dm.bootstrap", "dynmatch_core.bootstrap"),
        ("solve_path()", "dynmatch_core.solve_path"),
        ("from_rules", "dynmatch_core.Market.from_rules"),
        ("Blocking pairs", "term-Blocking-pair"),
        ("responsiveness", "term-Responsiveness"),
    ],
)
def test_a_query_may_be_typed_as_people_type_it(first_hits, query, anchor):
    assert first_hits([query])[0].endswith(f"#{anchor}")


def test_every_hit_shows_the_word_and_opens_with_it_in_view(tab, book):
    tab.goto(f"{(book / 'search.html').as_uri()}?q=Gumbel")
    hits = tab.locator("#search-hits li")
    assert hits.count() > 3
    assert all("gumbel" in text.lower() for text in hits.all_inner_texts())
    tab.locator("#search-hits a[href^='notebooks/one-year']").last.click()
    tab.locator("article mark").wait_for()
    tab.evaluate("MathJax.startup.promise")
    tab.wait_for_function(inspection.DRAWN)
    tab.wait_for_function(IN_VIEW, arg=tab.locator("article mark").element_handle())
    assert tab.locator("article mark").inner_text() == "Gumbel"


def test_a_query_stays_text(tab, book):
    query = "<img src=x> (zzz"
    tab.goto(f"{(book / 'search.html').as_uri()}?q={quote(query)}")
    assert f"Nothing has “{query}”" in tab.locator("#search-count").inner_text()


def test_the_front_page_lists_each_route_and_each_stop_links_to_the_next(root, book):
    config = yaml.safe_load((root / "_config.yml").read_text("utf-8"))["sphinx"]["config"]
    front = [a["href"] for a in inspection.parse(book / "book/index.html").select("article a")]
    for stems in config["book_routes"].values():
        assert " ".join(f"../notebooks/{stem}.html" for stem in stems) in " ".join(front)
        for stem, following in pairwise(stems):
            links = inspection.parse(book / f"notebooks/{stem}.html").select(".next-stops a")
            assert f"{following}.html" in [link["href"] for link in links]
