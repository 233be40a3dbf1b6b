"""What a reader would trip over: on a phone, in a chart's axes, the references and the API."""

import re
from collections import Counter
from pathlib import Path

import inspection
import pytest
from pybtex.database import parse_file

ROOT = Path(__file__).parents[2]
CHAPTERS = sorted(ROOT.glob("notebooks/*.md"))
LINES = "element => new Set([...element.getClientRects()].map((box) => box.top)).size"


@pytest.fixture
def phone(tab):
    tab.set_viewport_size(inspection.PHONE)
    return tab


def test_on_a_phone_a_row_of_words_stacks_and_a_row_of_numbers_does_not(phone, book):
    def side_by_side(page):
        phone.goto((book / page).as_uri())
        first, second = phone.locator("article tbody tr").first.locator("td").all()[:2]
        return first.bounding_box()["x"] < second.bounding_box()["x"]

    assert not side_by_side("book/course.html")
    assert not side_by_side("book/api.html")
    assert side_by_side("book/benchmarks.html")


def test_a_kind_of_couple_does_not_break_at_its_hyphen(phone, book):
    phone.goto((book / "book/notation.html").as_uri())
    phone.add_style_tag(content="article li { width: 0 }")
    assert phone.get_by_text("CW-CH", exact=True).evaluate(LINES) == 1


def test_a_name_in_the_list_of_the_api_has_the_width_of_a_phone(phone, book):
    phone.goto((book / "book/api.html").as_uri())
    name = phone.locator("table.api-list").get_by_text("register_from_panel", exact=True)
    assert name.first.evaluate(LINES) == 1


def test_a_full_stop_stays_on_the_line_of_its_formula(phone, book):
    phone.goto((book / "book/take-up.html").as_uri())
    inspection.settle(phone)
    phone.add_style_tag(content="article p { width: 0 }")
    formula, stop = phone.locator("article p:has(.math)").first.evaluate(
        """(paragraph) => {
            const [formula, range] = [paragraph.querySelectorAll(".math")[1], new Range()];
            range.setStart(formula.nextSibling, 0);
            range.setEnd(formula.nextSibling, 1);
            return [formula, range].map((part) => part.getBoundingClientRect().toJSON());
        }"""
    )
    assert stop["top"] < formula["bottom"]


def test_printed_columns_do_not_wrap_on_a_phone(phone, book):
    phone.goto((book / "book/series-files.html").as_uri())
    summary = phone.locator(".output pre", has_text="Jump in log odds")
    assert summary.evaluate("box => box.scrollWidth > box.clientWidth")


@pytest.mark.parametrize("chapter", CHAPTERS, ids=lambda chapter: chapter.stem)
def test_a_log_axis_says_so(chapter):
    axis = r'alt\.[XY]\("[^"]+", title="([^"]+)"\)\s*\.scale\(type="log"'
    titles = re.findall(axis, chapter.read_text("utf-8"))
    assert [title for title in titles if "log scale" not in title] == []


def test_no_two_works_are_cited_alike():
    works = parse_file(ROOT / "book/references.bib").entries.values()
    cited = Counter((str(work.persons["author"]), work.fields["year"]) for work in works)
    assert [citation for citation, count in cited.items() if count > 1] == []


def test_the_api_has_no_filler_and_splits_no_sentence_into_a_type(book):
    text = " ".join(inspection.parse(page).get_text() for page in book.glob("book/api/*.html"))
    assert "The years simulated: the first" in text
    assert re.findall(r"Alias for field|Type:|\(_problem", text) == []


def test_a_match_in_a_solution_is_listed_under_its_heading_and_opens_unfolded(tab, book):
    tab.goto((book / "search.html").as_uri() + "?q=each+rank+is+equally+likely")
    hit = tab.locator("#search-hits a").first
    assert hit.inner_text() == "Exercises"
    hit.click()
    tab.locator("div.solution:not(.toggle-hidden) mark").wait_for()
