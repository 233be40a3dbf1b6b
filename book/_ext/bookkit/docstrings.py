"""Keep out of the API's entries what Sphinx would add to a docstring, or misread in it."""

from sphinx.application import Sphinx
from sphinx.util.typing import ExtensionMetadata


def drop_borrowed_docstring(
    app: Sphinx, what: str, name: str, value: object, options: object, lines: list[str]
) -> None:
    """Keep a constant without a comment of its own from showing the docstring of its type."""
    if what == "data" and lines[:1] == (type(value).__doc__ or "").splitlines()[:1]:
        lines.clear()


def keep_first_line_whole(
    app: Sphinx, what: str, name: str, value: object, options: object, lines: list[str]
) -> None:
    """Give a property an empty type, or Napoleon takes the words before any colon for one."""
    if what in ("property", "attribute", "data") and lines and lines[0]:
        lines[0] = f": {lines[0]}"


def skip_bare_field(
    app: Sphinx, what: str, name: str, value: object, skip: bool, options: object
) -> bool | None:
    """Leave out a named tuple's field that has no words of its own. The signature lists it."""
    return str(value.__doc__).startswith("Alias for field number") or None


def hide_private_signature(
    app: Sphinx, what: str, name: str, value: object, options: object, signature: str, result: str
) -> tuple[str, None] | None:
    """Show no arguments for a class that takes private ones, since only the package makes it."""
    private = what == "class" and any(start in (signature or "") for start in ("(_", ", _"))
    return ("", None) if private else None


def setup(app: Sphinx) -> ExtensionMetadata:
    """Register the handlers. Napoleon's own has the priority 500."""
    app.setup_extension("sphinx.ext.autodoc")
    app.connect("autodoc-process-docstring", drop_borrowed_docstring, priority=100)
    app.connect("autodoc-process-docstring", keep_first_line_whole, priority=400)
    app.connect("autodoc-skip-member", skip_bare_field)
    app.connect("autodoc-process-signature", hide_private_signature)
    return {"parallel_read_safe": True}
