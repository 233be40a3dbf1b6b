"""List the book's passages for search.js, which puts definitions first and shows each match.

Sphinx's own search ranks whole pages by the stems of words. It cannot say where in a page a word
stands, and it has no snippets in a book that is opened from disk.
"""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from docutils import nodes
from sphinx import addnodes
from sphinx.application import Sphinx
from sphinx.util.typing import ExtensionMetadata

PACKAGE = "dynmatch_core."
#: The passages of each page, which gather as the pages are written.
FOUND: dict[str, list[dict[str, Any]]] = {}


def words(node: nodes.Node) -> str:
    """The text of a node as a reader would type it: TeX is left out, but for plain letters."""
    if isinstance(node, nodes.Text):
        return node.astext()
    if isinstance(node, nodes.math | nodes.math_block):
        return node.astext() if node.astext().isalnum() else " … "
    return "" if isinstance(node, nodes.raw) else "".join(map(words, node.children))


def tidy(node: nodes.Node) -> str:
    """The same, with single spaces."""
    return " ".join(words(node).split())


def ancestors(node: nodes.Element) -> Iterator[nodes.Element]:
    """Yield what holds a node, from the inside out."""
    while (node := node.parent) is not None:
        yield node


def passages(doctree: nodes.document) -> Iterator[dict[str, Any]]:
    """Yield a page's definitions, headings and paragraphs, each with the nearest anchor."""
    for term in doctree.findall(nodes.term):
        if any(isinstance(box, addnodes.glossary) for box in ancestors(term)):
            meaning = term.parent.next_node(nodes.definition)
            # An entry gives a term's other names in italics.
            names = [tidy(term), *map(tidy, meaning.findall(nodes.emphasis))]
            yield {"id": term["ids"][0], "title": tidy(term), "text": tidy(meaning), "names": names}
    for entry in doctree.findall(addnodes.desc):
        if ids := entry[0]["ids"]:
            name, meaning = ids[0].removeprefix(PACKAGE), entry[-1].next_node(nodes.paragraph)
            text = tidy(meaning) if meaning else ""
            yield {"id": ids[0], "title": name, "text": text, "names": [name]}
    for node in doctree.findall(lambda n: isinstance(n, nodes.TextElement)):
        boxes = list(ancestors(node))
        sections = [box for box in boxes if isinstance(box, nodes.section)]
        # The body of an exercise or a theorem is a section too, but has no heading.
        sections = [box for box in sections if isinstance(box[0], nodes.title)]
        listed = any(
            isinstance(box, addnodes.glossary | addnodes.compact_paragraph) for box in boxes
        )
        kinds = nodes.paragraph | nodes.caption | nodes.title | nodes.term
        if sections and not listed and isinstance(node, kinds) and tidy(node):
            entries = [box[0] for box in boxes if isinstance(box, addnodes.desc) and box[0]["ids"]]
            place = (entries or sections)[0]["ids"][0]
            title = place.removeprefix(PACKAGE) if entries else tidy(sections[0][0])
            # A chapter sets a term in bold where it teaches it.
            bold = [] if entries else [tidy(strong) for strong in node.findall(nodes.strong)]
            stressed = [title] if node is sections[0][0] else bold
            yield {"id": place, "title": title, "text": tidy(node), "stressed": stressed}


def gather(app: Sphinx, doctree: nodes.document, page: str) -> None:
    """Note a page's passages, once its references have their words."""
    FOUND[page] = list(passages(doctree))


def write_index(app: Sphinx, error: Exception | None) -> None:
    """Write the passages as a script, since a page that is opened from disk may fetch no file."""
    if error or app.builder.name != "html":
        return
    order = app.env.collect_relations()
    pages = [
        {"address": f"{page}.html", "title": tidy(app.env.titles[page]), "passages": FOUND[page]}
        for page in order
        if page in FOUND
    ]
    script = f"const PAGES = {json.dumps(pages, separators=(',', ':'))};\n"
    Path(app.outdir, "_static", "passages.js").write_text(script, encoding="utf-8")


def setup(app: Sphinx) -> ExtensionMetadata:
    """Register the handlers. The page of results is book/_templates/search.html."""
    app.connect("doctree-resolved", gather, priority=900)
    app.connect("build-finished", write_index)
    return {"parallel_read_safe": True}
