"""The book's Sphinx extension: numbered charts and tables, offline scripts, notebook downloads."""

from sphinx.application import Sphinx
from sphinx.util.typing import ExtensionMetadata

PARTS = (
    "api",
    "assets",
    "chapter_links",
    "citations",
    "docstrings",
    "downloads",
    "excerpt",
    "exhibits",
    "kernels",
    "launch",
    "routes",
    "running",
    "search",
    "without_torch",
)


def setup(app: Sphinx) -> ExtensionMetadata:
    """Load each part as an extension of its own."""
    for part in PARTS:
        app.setup_extension(f"{__name__}.{part}")
    return {"parallel_read_safe": True}
