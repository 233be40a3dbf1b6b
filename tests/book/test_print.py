"""The PDF, and a page that is printed from the browser."""

import re
import unicodedata
from io import BytesIO

import inspection
import pdf
import pytest
import yaml
from pypdf import PdfReader

COPIES = 6


def squeezed(text):
    """Drop the spaces, which a PDF does not keep faithfully, and spell out its ligatures."""
    return "".join(unicodedata.normalize("NFKC", text).split())


def texts(file):
    return [squeezed(page.extract_text()) for page in PdfReader(file).pages]


@pytest.fixture(scope="module")
def crowded(sample):
    """The sample, with its chart and its table again at ever lower places on a page."""
    exhibits = inspection.parse(sample).select("#fig-sample-path, #tab-sample-path")
    copies = "".join(
        f'<div style="break-before: page; height: {65 + 6 * step}vh"></div>{exhibit}'
        for exhibit in exhibits
        for step in range(COPIES)
    )
    return inspection.spoil(sample, "crowded", ("</article>", f"{copies}</article>"))


def assert_captions_stay_with_exhibits(pages):
    for caption, ends in [("fallswith", ["Year", "0.60"]), ("widerthan", ["label", "O'Brien"])]:
        captioned = [page for page in pages if caption in page]
        assert len(captioned) == COPIES + 1
        assert all(end in page for page in captioned for end in ends)


def test_a_printed_page_leaves_out_what_is_folded_and_keeps_captions(tab, crowded):
    tab.emulate_media(color_scheme="dark")
    tab.goto(crowded.as_uri())
    tab.wait_for_function(inspection.DRAWN)
    pages = texts(BytesIO(tab.pdf()))
    assert not re.search("Showthecode|Facetby|Downloadthenotebook", "".join(pages))
    assert_captions_stay_with_exhibits(pages)
    assert tab.evaluate("document.documentElement.dataset.theme") == "dark"

    inspection.settle(tab)  # The reader opens the solution.
    assert "Facetby" in "".join(texts(BytesIO(tab.pdf())))


def test_the_pdf_has_contents_numbers_charts_and_solutions_at_the_back(browser, crowded, tmp_path):
    toc = {"root": "book/references", "chapters": [{"file": "notebooks/crowded"}]}
    pdf.write_pdf(browser, crowded.parent.parent, toc, tmp_path / "book.pdf")
    pages = texts(tmp_path / "book.pdf")
    chapter = int(re.search(r"Asampleofeverything(\d)", pages[1])[1])
    assert "Thesharestartsat60%" in pages[chapter - 1]
    assert f"Solutiononpage{len(pages)}" in "".join(pages)
    assert ["Facetby" in page for page in pages] == [False] * (len(pages) - 1) + [True]
    assert pages[-1].startswith(f"Solutions{len(pages)}")  # The margins come first.
    assert not re.search(r"Showthecode|charts\.needs_data|\\psi", "".join(pages))
    assert_captions_stay_with_exhibits(pages)


def test_without_chromium_the_pdf_says_so_before_it_builds(monkeypatch):
    monkeypatch.setenv("DYNMATCH_CHROMIUM", "no-such-browser")
    monkeypatch.setattr("sys.argv", ["pdf.py"])
    monkeypatch.delattr(pdf, "bring_up_to_date")
    with pytest.raises(SystemExit, match="needs Chromium, which was not found"):
        pdf.main()


def test_the_whole_pdf_has_every_page_and_then_every_solution(root, book, printed_book):
    chapters = pdf.read_book(book, yaml.safe_load((root / "_toc.yml").read_text("utf-8")))
    reader, pages = PdfReader(printed_book), pdf.pages_of(printed_book.read_bytes())
    contents = "".join(squeezed(p.extract_text()) for p in reader.pages[: pages[chapters[0].name]])
    for chapter in chapters:
        title, page = squeezed(chapter.title), pages[chapter.name]
        assert f"{title}{page}" in contents
        assert title in squeezed(reader.pages[page - 1].extract_text())
        for target, section in pdf.sections(chapter):
            assert f"{squeezed(section)}{pages[target]}" in contents
    solutions = [box["id"] for chapter in chapters for box in chapter.body.select("div.solution")]
    assert min(pages[name] for name in solutions) >= pages["solutions"] > pages[chapters[-1].name]
