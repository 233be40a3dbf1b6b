"""Routes through the book that skip chapters. Each stop ends with a link to the next.

``book_routes`` in _config.yml lists each route's chapters. ``{{route NAME}}`` in a page becomes
their links, so that the front page and the chapters cannot disagree.
"""

import re
from itertools import pairwise

from docutils import nodes
from sphinx.application import Sphinx
from sphinx.util.nodes import make_refnode
from sphinx.util.typing import ExtensionMetadata

PLACEHOLDER = re.compile(r"\{\{route ([^}]+)\}\}")


def list_stops(app: Sphinx, page: str, source: list[str]) -> None:
    """Replace a page's placeholders by the titles of the stops, each a link."""

    def stops(found: re.Match[str]) -> str:
        stems = app.config.book_routes[found[1]]
        if app.config.book_excerpt:  # An excerpt lacks the stops, so it only names them.
            return " → ".join(stems)
        return " → ".join(f"{{doc}}`/notebooks/{stem}`" for stem in stems)

    source[0] = PLACEHOLDER.sub(stops, source[0])


def link_next_stops(app: Sphinx, doctree: nodes.document, page: str) -> None:
    """End a chapter with a line for each route that goes on from it."""
    box = nodes.container(classes=["next-stops"])
    for route, stems in app.config.book_routes.items():
        following = dict(pairwise(f"notebooks/{stem}" for stem in stems)).get(page)
        if following in app.env.titles:
            title = nodes.Text(app.env.titles[following].astext())
            link = make_refnode(app.builder, page, following, "", title)
            box += nodes.paragraph("", f"Next on the route “{route}”: ", link)
    if box.children:
        doctree += box


def setup(app: Sphinx) -> ExtensionMetadata:
    """Register the setting and the handlers."""
    app.add_config_value("book_routes", {}, "env")
    app.connect("source-read", list_stops)
    app.connect("doctree-resolved", link_next_stops)
    return {"parallel_read_safe": True}
