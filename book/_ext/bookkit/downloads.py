"""Offer each chapter as a notebook that JupyterLab shows well without any extension.

JupyterLab does not know MyST's directives and roles. So the notebook's prose is taken from the
finished page, where every number, citation and cross-reference has been filled in, and written as
plain Markdown. Its code cells and their outputs are those that the build ran.
"""

import json
import re
from pathlib import Path
from typing import Any

import nbformat
from bs4 import BeautifulSoup, Tag
from docutils import nodes
from joblib import Parallel, delayed
from markdownify import MarkdownConverter
from nbformat import NotebookNode
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook
from sphinx.application import Sphinx
from sphinx.util.typing import ExtensionMetadata

from dynmatch_core._display.markup import split_markup
from dynmatch_core.charts.diagrams import SVG
from dynmatch_core.charts.exhibits import CAPTION, METADATA_KEY
from dynmatch_core.charts.theme import VEGA_LITE

from .chapters import is_chapter
from .launch import install_cell, repository
from .pictures import png

# While the page is converted, a line such as "@@cell 3@@" holds the place of what is not prose.
MARKER = re.compile(r"^@@(cell \d+|solution|end)@@$", re.MULTILINE)
PREFACE = (
    "*This is a chapter of the dynmatch book. {setup} Numbers in the text come from the build and "
    "stay as they are when you change the code. Click a folded cell to open it.*"
)
REFERENCES = """\
# The numbers that the book gives to what the captions refer to.
import json
import os

references = {}
os.environ["DYNMATCH_REFERENCES"] = json.dumps(references)"""
INSTALLS_ITSELF = "Its first cell installs what is missing."
NEEDS_INSTALLING = "It runs wherever the package is installed, as the project's README describes."


class Prose(MarkdownConverter):
    """Sphinx's HTML as Markdown, with mathematics between dollar signs."""

    def convert_span(self, el: Tag, text: str, parent_tags: set[str]) -> str:
        if "math" not in el.get_attribute_list("class"):
            return text
        tex = " ".join(el.get_text().strip()[2:-2].split())
        return "$" + (tex.replace("|", r"\vert ") if "table" in parent_tags else tex) + "$"

    def convert_div(self, el: Tag, text: str, parent_tags: set[str]) -> str:
        classes = el.get_attribute_list("class")
        if "math" in classes:
            return f"\n\n{display_math(el)}\n\n"
        if "solution" in classes:
            return f"\n\n@@solution@@\n\n{text}\n\n@@end@@\n\n"
        if "admonition" in classes and "exercise" not in classes and not MARKER.search(text):
            return self.convert_blockquote(el, text, parent_tags)
        return super().convert_div(el, text, parent_tags)

    def convert_p(self, el: Tag, text: str, parent_tags: set[str]) -> str:
        if "admonition-title" in el.get_attribute_list("class"):
            box, title = el.parent.get_attribute_list("class"), " ".join(text.split())
            text = (
                "" if "solution" in box else f"### {title}" if "exercise" in box else f"**{title}**"
            )
        return super().convert_p(el, text, parent_tags)

    def convert_a(self, el: Tag, text: str, parent_tags: set[str]) -> str:
        # The book's other pages do not travel with the notebook.
        external = "external" in el.get_attribute_list("class")
        return super().convert_a(el, text, parent_tags) if external else text

    def convert_dt(self, el: Tag, text: str, parent_tags: set[str]) -> str:
        return f"\n\n**{text.strip()}**\n\n"

    def convert_dd(self, el: Tag, text: str, parent_tags: set[str]) -> str:
        return f"\n\n{text.strip()}\n\n"

    def escape(self, text: str, parent_tags: set[str]) -> str:
        text = super().escape(text, parent_tags)
        return text.replace("<", "&lt;").replace("$", "<span>&#36;</span>")


def display_math(block: Tag) -> str:
    """Write an equation with the number that it has in the book."""
    number = block.select_one(".eqno")
    tag = rf" \tag{{{number.extract().get_text().strip('()')}}}" if number else ""
    tex = block.get_text().strip().removeprefix(r"\[").removesuffix(r"\]")
    tex = re.sub(r"\\(begin|end)\{equation\*?\}", "", tex)
    tex = re.sub(r"\\(begin|end)\{(split|align\*?)\}", r"\\\1{aligned}", tex)
    tex = " ".join(line.strip() for line in tex.strip().splitlines())
    # The star keeps a renderer from adding a number of its own.
    return rf"\begin{{equation*}} {tex}{tag} \end{{equation*}}"


def to_markdown(html: Tag) -> str:
    """Convert part of a page."""
    converter = Prose(
        heading_style="atx",
        bullets="-",
        code_language_callback=lambda pre: "python" if pre.select_one("span.n") else "",
    )
    return converter.convert_soup(html).strip()


def cited_works(article: Tag) -> list[str]:
    """List the bibliography's entries that the page cites."""
    return sorted({str(link["title"]) for link in article.select(".bibtex-citation a[title]")})


def code_cell(cell: NotebookNode, captions: dict[str, str]) -> NotebookNode:
    """Fold what the book folds, and give the outputs the book's captions."""
    tags = set(cell.metadata.get("tags", ()))
    hide_all = bool(tags & {"hide-cell", "remove-cell"})
    cell.metadata["jupyter"] = {
        "source_hidden": hide_all or bool(tags & {"hide-input", "remove-input"}),
        "outputs_hidden": hide_all or bool(tags & {"hide-output", "remove-output"}),
    }
    cell.outputs = [output for output in cell.outputs if output.get("name") != "stderr"]
    for output in cell.outputs:
        facts = output.get("metadata", {}).get(METADATA_KEY, {})
        if facts.get("kind") == "caption" and facts["name"] in captions:
            output.data["text/html"] = captions[facts["name"]]
    return cell


def caption_html(figure: Tag) -> str:
    """Write a caption and its sources without the book's links and styles."""
    caption, legend = figure.select("figcaption p")
    for link in figure.select("figcaption a"):
        link.unwrap()
    caption.select_one(".caption-number").decompose()
    labels = "; ".join(source.extract().get_text() for source in legend.select(".source"))
    return CAPTION.format(
        caption=caption.decode_contents(), sources=labels, credit=legend.decode_contents()
    )


def references_cell(soup: BeautifulSoup, executed: NotebookNode) -> list[NotebookNode]:
    """Write a folded cell that gives the captions' references their words, if there are any."""
    words = {}
    for output in (output for cell in executed.cells for output in cell.get("outputs", ())):
        facts = output.get("metadata", {}).get(METADATA_KEY, {})
        if "credit" in facts and (figure := soup.find("figure", id=facts["name"])):
            pieces = [*split_markup(facts["caption"]), *split_markup(facts["credit"])]
            roles = [content for kind, content in pieces if kind == "role"]
            shown = [span.get_text() for span in figure.select("figcaption .role")]
            words |= dict(zip(roles, shown, strict=True))
    metadata = {"tags": ["references"], "jupyter": {"source_hidden": True}}
    code = REFERENCES.format(json.dumps(words, indent=4, ensure_ascii=False))
    return [new_code_cell(code, metadata=metadata)] if words else []


def solution_cells(executed: NotebookNode) -> set[int]:
    """Find the places of the code cells within solutions, whether the page shows them or not."""
    found, inside = set(), False
    for index, cell in enumerate(executed.cells):
        if cell.cell_type == "code" and inside:
            found.add(index)
        elif gates := re.findall(r"\{solution-(start|end)\}", cell.source):
            inside = gates[-1] == "start"
    return found


def read_page(soup: BeautifulSoup) -> tuple[str, dict[str, str]]:
    """Take a page apart into Markdown, with markers for its cells, and its exhibits' captions."""
    article = soup.select_one("article.bd-article")
    references = cited_works(article)
    for clutter in article.select("script, style, .headerlink, .notebook-link, .next-stops"):
        clutter.decompose()
    captions = {}
    for cell in article.select("div.cell"):
        # The number stands in the prose, where running the cell again cannot wipe it out.
        if numbers := [number.get_text().strip() for number in cell.select(".caption-number")]:
            cell.insert_before(soup.new_tag("b", string=", ".join(numbers)))
        captions |= {figure["id"]: caption_html(figure) for figure in cell.select("figure.exhibit")}
        index = next(name for name in cell["class"] if name.startswith("cell-"))
        cell.replace_with(soup.new_tag("p", string=f"@@{index.replace('-', ' ')}@@"))
    text = to_markdown(article)
    if references:
        text += "\n\n## References\n\n" + "\n".join(f"- {entry}" for entry in references)
    return text, captions


def make_notebook(page: Path, executed: NotebookNode) -> NotebookNode:
    """Join a built page's prose with the executed code cells. Solutions are tagged as such."""
    soup = BeautifulSoup(page.read_text(encoding="utf-8"), "html.parser")
    references = references_cell(soup, executed)  # While the page still has its figures.
    text, captions = read_page(soup)
    title, _, text = text.partition("\n")
    preface = PREFACE.format(setup=INSTALLS_ITSELF if repository() else NEEDS_INSTALLING)
    cells = [new_markdown_cell(f"{title}\n\n{preface}")]
    if repository():
        cells.append(install_cell(executed.cells, repository()))
    cells += references
    for index in solution_cells(executed):
        executed.cells[index].metadata.setdefault("tags", []).append("solution")

    # Go through the page, and at each marker put in what it stands for.
    waiting = [(i, cell) for i, cell in enumerate(executed.cells) if cell.cell_type == "code"]
    pieces = ["", *MARKER.split(text)]
    tags = []
    for marker, prose in zip(pieces[::2], map(str.strip, pieces[1::2]), strict=True):
        if marker.startswith("cell"):
            # Cells that the page leaves out still have to run, in their turn.
            while waiting and waiting[0][0] <= int(marker.split()[1]):
                cells.append(code_cell(waiting.pop(0)[1], captions))
        elif marker == "solution":  # JupyterLab folds everything up to the next heading.
            folded = {"jp-MarkdownHeadingCollapsed": True, "tags": ["solution-title"]}
            cells.append(new_markdown_cell("#### Solution", metadata=folded))
            tags = ["solution"]
        elif marker == "end":
            tags = []
            if prose and not prose.startswith("#"):
                prose = f"#### After the exercise\n\n{prose}"
        sections = filter(None, re.split(r"\n\n(?=##+ )", prose))
        cells += [new_markdown_cell(section, metadata={"tags": tags}) for section in sections]
    cells += [code_cell(cell, captions) for _, cell in waiting]
    kept = {key: executed.metadata[key] for key in ("kernelspec", "language_info")}
    return new_notebook(cells=cells, metadata=kept)


def mark_cells(app: Sphinx, doctree: nodes.document) -> None:
    """Note each cell's place in the notebook."""
    for cell in doctree.findall(nodes.container):
        if cell.get("nb_element") == "cell_code":
            cell["classes"].append(f"cell-{cell['cell_index']}")


def add_button(app: Sphinx, page: str, template: str, context: dict[str, Any], _: object) -> None:
    """Have the theme list the notebook in its download menu."""
    if is_chapter(page):
        context["ipynb_source"] = f"{page}.ipynb"


def add_pictures(app: Sphinx, cells: list[NotebookNode]) -> None:
    """Give each chart a picture, which JupyterLab shows until the notebook is run or trusted."""
    shown = [output.get("data", {}) for cell in cells for output in cell.get("outputs", ())]
    charts = [(data, data[kind]) for data in shown for kind in (VEGA_LITE, SVG) if kind in data]
    fonts = str(Path(app.outdir, "_static", "fonts"))
    draw = Parallel(n_jobs=1 if app.config.book_excerpt else app.parallel)
    pictures = draw(delayed(png)(chart, fonts) for _, chart in charts)
    for (data, _), picture in zip(charts, pictures, strict=True):
        data["image/png"] = picture


def write_notebooks(app: Sphinx, error: Exception | None) -> None:
    """Write every chapter's notebook beside its source."""
    if error or app.builder.name != "html":
        return
    notebooks = {}
    for page in filter(is_chapter, app.env.found_docs):
        executed = nbformat.read(Path(app.env.mystnb_config.output_folder, f"{page}.ipynb"), 4)
        notebooks[page] = make_notebook(Path(app.outdir, f"{page}.html"), executed)
    add_pictures(app, [cell for notebook in notebooks.values() for cell in notebook.cells])
    for page, notebook in notebooks.items():
        nbformat.write(notebook, Path(app.outdir, "_sources", f"{page}.ipynb"))


def setup(app: Sphinx) -> ExtensionMetadata:
    """Register the handlers."""
    app.connect("doctree-read", mark_cells)
    app.connect("html-page-context", add_button, priority=400)
    app.connect("build-finished", write_notebooks, priority=600)  # After the fonts.
    return {"parallel_read_safe": True}
