"""Print the whole book to _build/dynmatch.pdf, with contents, and with solutions at the back.

The built pages are joined into one, which Chromium prints. The book is built first if it is
missing or out of date.
"""

import argparse
import json
import os
import shutil
import sys
import tempfile
from dataclasses import dataclass
from html import escape
from io import BytesIO
from pathlib import Path
from urllib.parse import unquote, urlsplit

import yaml
from bs4 import BeautifulSoup, Tag
from build import BUILD, ROOT, bring_up_to_date
from playwright.sync_api import Browser, Error, sync_playwright
from pypdf import PdfReader, PdfWriter
from pypdf.generic import IndirectObject

BROWSERS = [
    *("chromium", "chromium-browser", "google-chrome", "chrome"),
    "/Applications/Chromium.app/Contents/MacOS/Chromium",
    "/Applications/Google Chrome.app/Contents/MacOS/Google Chrome",
    r"C:\Program Files\Google\Chrome\Application\chrome.exe",
    r"C:\Program Files (x86)\Microsoft\Edge\Application\msedge.exe",
]
OLDEST_CHROMIUM = 131  # The first that prints text in a page's margins.
# The scale makes the screen's type 10.5 points on paper.
PAPER = {"scale": 0.8, "prefer_css_page_size": True, "print_background": True}
MOST_PRINTS = 5  # Two are usually enough.
SCRIPTS = ("mathjax/tex-chtml.js", "vega.js", "charts.js", "phone.js", "pdf.js")
ON_PAPER = (
    "This is a print of a book that is made for the browser. There the charts' sliders move, and "
    "the code behind each figure and table unfolds. Here a slider stays at the setting that is "
    "printed under its chart, and the solutions are at the back."
)


def find_chromium() -> str | None:
    """Find Chromium, or a browser that is built on it."""
    named = os.environ.get("DYNMATCH_CHROMIUM")
    return next(filter(None, map(shutil.which, [named] if named else BROWSERS)), None)


@dataclass
class Chapter:
    """A page of the book, or the solutions."""

    name: str
    title: str
    body: Tag
    part: str = ""  # The title of the part that it opens.
    depth: int = 0  # 1 for a page within a chapter.


def parse(html: str) -> BeautifulSoup:
    """Parse a page, or a piece of one."""
    return BeautifulSoup(html, "html.parser")


def anchor(page: str, fragment: str = "") -> str:
    """Name a place in a page, so that it stays unique when the pages are joined."""
    return f"{page}--{fragment}".replace("/", "-").removesuffix("--")


def read_chapter(html: Path, page: str, part: str = "", depth: int = 0) -> Chapter:
    """Read a built page, drop what only a screen needs, and point its links into the one file."""
    file = html / f"{page}.html"
    article = parse(file.read_text(encoding="utf-8")).select_one("article.bd-article")
    for clutter in article.select(".headerlink, .notebook-link, .next-stops, .toctree-wrapper"):
        clutter.decompose()
    for folded in article.select("details.hide"):  # Folded code goes, but its results stay.
        folded.replace_with(*folded.select(".cell_output:has(figure)"))
    for element in article.select("[id]"):
        element["id"] = anchor(page, element["id"])
    for image in article.select("img[src]"):
        image["src"] = (file.parent / unquote(image["src"])).resolve().as_uri()
    for link in article.select("a[href]"):
        url = urlsplit(link["href"])
        if url.scheme:
            continue
        target = (file.parent / url.path).resolve() if url.path else file
        if target.suffix == ".html":
            name = target.relative_to(html).with_suffix("").as_posix()
            link["href"] = f"#{anchor(name, unquote(url.fragment))}"
        else:
            link.unwrap()
    return Chapter(anchor(page), article.h1.get_text(), article, part, depth)


def read_book(html: Path, toc: dict) -> list[Chapter]:
    """Read every page, in the order of the table of contents."""
    chapters = [read_chapter(html, toc["root"])]
    for part in toc.get("parts", [toc]):
        for number, entry in enumerate(part["chapters"]):
            opens = part.get("caption", "") if number == 0 else ""
            chapters.append(read_chapter(html, entry["file"], opens))
            chapters += [read_chapter(html, s["file"], depth=1) for s in entry.get("sections", [])]
    return chapters


def page_number(target: str) -> str:
    """Leave room for the number of the page that a place falls on, which pdf.js fills in."""
    return f'<span class="page-number" data-target="{escape(target)}"></span>'


def gather_solutions(chapters: list[Chapter]) -> Chapter:
    """Move every solution to a last chapter, and say under each exercise where it went."""
    back = parse("<article><h1>Solutions</h1></article>").article
    for chapter in chapters:
        solutions = chapter.body.select("div.solution")
        if solutions:
            back.append(parse(f'<h2 id="solutions-{chapter.name}">{escape(chapter.title)}</h2>'))
        for solution in solutions:
            target = solution["id"]
            note = f'<a href="#{target}">Solution on page {page_number(target)}</a>'
            solution.replace_with(parse(f'<p class="solution-note">{note}</p>'))
            back.append(solution)
    return Chapter("solutions", "Solutions", back)


def sections(chapter: Chapter) -> list[tuple[str, str]]:
    """List the places and titles of a chapter's numbered sections."""
    headings = chapter.body.select("section > h2:has(.section-number)")
    return [(heading.parent["id"], heading.get_text()) for heading in headings]


def contents(chapters: list[Chapter]) -> str:
    """Write the table of contents."""

    def line(target: str, title: str, depth: int) -> str:
        words = f"<span>{escape(title)}</span>{page_number(target)}"
        return f'<a class="depth-{depth}" href="#{target}">{words}</a>'

    lines = []
    for chapter in chapters:
        if chapter.part:
            lines.append(f"<p>{escape(chapter.part)}</p>")
        lines.append(line(chapter.name, chapter.title, chapter.depth))
        lines += [line(target, title, 1) for target, title in sections(chapter)]
    return f'<nav class="book-contents"><h1>Contents</h1>{"".join(lines)}</nav>'


def one_page(html: Path, first: str, chapters: list[Chapter], config: dict) -> str:
    """Join the cover, the contents and the chapters under the style sheets of the first page."""
    file = html / f"{first}.html"
    links = parse(file.read_text(encoding="utf-8")).select("head > link[rel=stylesheet]")
    sheets = [(file.parent / urlsplit(link["href"]).path).resolve() for link in links]
    static = html / "_static"
    head = [f'<link rel="stylesheet" href="{s.as_uri()}">' for s in [*sheets, static / "pdf.css"]]
    head.append('<script>MathJax = {options: {processHtmlClass: "math"}}</script>')
    head += [f'<script defer src="{(static / name).as_uri()}"></script>' for name in SCRIPTS]

    body = [
        f'<header class="cover"><h1>{escape(config["title"])}</h1>'
        f"<p>{escape(config['html']['extra_footer'])}</p><p>{escape(config['author'])}</p></header>",
        contents(chapters),
        f'<p class="on-paper">{escape(ON_PAPER)}</p>',
    ]
    for chapter in chapters:
        # Each chapter has a kind of page of its own, which carries its title at the top.
        title = json.dumps(chapter.title, ensure_ascii=False).replace("<", r"\3c ")
        head.append(f"<style>@page {chapter.name} {{ @top-right {{ content: {title} }} }}</style>")
        body.append(
            f'<div class="chapter" id="{chapter.name}" style="page: {chapter.name}">'
            f"{chapter.body.decode_contents()}</div>"
        )
    return (
        '<!DOCTYPE html><html lang="en" data-theme="light"><head><meta charset="utf-8">'
        f"<title>{escape(config['title'])}</title>{''.join(head)}</head><body>"
        '<div class="bd-content"><article class="bd-article mathjax_ignore">'
        f"{''.join(body)}</article></div></body></html>"
    )


def pages_of(pdf: bytes) -> dict[str, int]:
    """Find the page of every place that a link leads to, counting from 1."""
    reader = PdfReader(BytesIO(pdf))
    return {
        name.removeprefix("/"): reader.get_destination_page_number(place) + 1
        for name, place in reader.named_destinations.items()
    }


def print_with_numbers(browser: Browser, page: str) -> bytes:
    """Print to learn what falls on which page, then again until the printed numbers are true."""
    with tempfile.TemporaryDirectory() as folder, browser.new_page() as tab:
        file = Path(folder, "book.html")
        file.write_text(page, encoding="utf-8")
        tab.emulate_media(media="print")
        print("Drawing the charts and the mathematics.", flush=True)
        tab.goto(file.as_uri(), timeout=600_000)
        tab.evaluate("prepareForPaper()")
        # Where Chromium breaks its pages depends on what it laid out before. They stay put if a
        # page has been printed already, and if each print starts from a fresh layout.
        tab.pdf(page_ranges="1", **PAPER)
        filled_in = None
        for number in range(1, MOST_PRINTS + 1):
            job = "check the page numbers" if filled_in else "learn what falls on which page"
            print(f"Print {number}, to {job}.", flush=True)
            tab.evaluate("layOutAfresh()")
            pdf = tab.pdf(**PAPER)
            pages = pages_of(pdf)
            if pages == filled_in:
                return pdf
            tab.evaluate("pages => fillPageNumbers(pages)", pages)
            filled_in = pages
    sys.exit(f"The page numbers still move after {MOST_PRINTS} prints. Try another Chromium.")


def write_pdf(browser: Browser, html: Path, toc: dict, output: Path) -> int:
    """Print a built book, and return its number of pages."""
    html = html.resolve()
    config = yaml.safe_load((ROOT / "_config.yml").read_text(encoding="utf-8"))
    print("Joining the pages.", flush=True)
    chapters = read_book(html, toc)
    chapters.append(gather_solutions(chapters))
    pdf = print_with_numbers(browser, one_page(html, toc["root"], chapters, config))

    # The bookmarks in a reader's side panel repeat the contents.
    writer, pages = PdfWriter(BytesIO(pdf), incremental=True), pages_of(pdf)

    def bookmark(title: str, target: str, above: IndirectObject | None) -> IndirectObject:
        page = pages[target] - 1
        return writer.add_outline_item(title=title, page_number=page, parent=above, is_open=False)

    parent = None
    for chapter in chapters:
        above = parent if chapter.depth else None
        mark = bookmark(chapter.title, chapter.name, above)
        parent = above or mark
        for target, title in sections(chapter):
            bookmark(title, target, mark)
    writer.write(output)
    return len(writer.pages)


def main() -> int:
    """Print the book, and return the exit status."""
    argparse.ArgumentParser(description=__doc__).parse_args()
    remedy = "Install it (or Chrome), or set DYNMATCH_CHROMIUM to the path of its program."
    chromium = find_chromium()
    if chromium is None:
        sys.exit(f"The PDF needs Chromium, which was not found. {remedy}")
    if not bring_up_to_date():
        return 1
    toc = yaml.safe_load((ROOT / "_toc.yml").read_text(encoding="utf-8"))
    output = BUILD / "dynmatch.pdf"
    with sync_playwright() as playwright:
        try:
            browser = playwright.chromium.launch(executable_path=chromium)
        except Error:
            sys.exit(f"The PDF needs Chromium, but {chromium} did not start as that. {remedy}")
        if int(browser.version.split(".")[0]) < OLDEST_CHROMIUM:
            sys.exit(f"The PDF needs Chromium {OLDEST_CHROMIUM} or later, not {browser.version}.")
        try:
            count = write_pdf(browser, BUILD / "html", toc, output)
        except PermissionError:
            sys.exit(f"{output} cannot be written. If it is open in a reader, close it.")
    print(f"Wrote {count} pages to {output}")
    return 0


if __name__ == "__main__":
    sys.exit(main())
