"""Write the API reference from the package's ``__all__`` lists, so that it can miss nothing.

Two kinds of line in a page are expanded. ``% api: a b`` becomes the full entries of the modules or
rooms a and b. ``% list: a b`` becomes a table with a line for each name, where a and b may also be
names. Whatever a page names on its own is left out of its module or room.
"""

import inspect
import pkgutil
import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from importlib import import_module
from types import ModuleType

from sphinx.application import Sphinx
from sphinx.errors import SphinxError
from sphinx.pycode import ModuleAnalyzer
from sphinx.util.typing import ExtensionMetadata

from .without_torch import REMEDY, TITLE, has_torch

PACKAGE = "dynmatch_core"
PLACEHOLDER = re.compile(r"^% (?P<kind>api|list): (?P<words>.+)$", re.MULTILINE)
LONGEST_VALUE = 200
NO_TORCH = (
    f"```{{admonition}} {TITLE}\n:class: warning\n"
    f"The entries of `neural` are read from its code, which needs PyTorch. {REMEDY}\n```"
)


@dataclass(frozen=True)
class Export:
    """A name in a module's ``__all__``."""

    module: ModuleType
    name: str

    @property
    def value(self) -> object:
        return getattr(self.module, self.name)

    @property
    def kind(self) -> str:
        """What autodoc calls it."""
        if inspect.isclass(self.value) and self.value.__module__.startswith(PACKAGE):
            return "class"
        return "function" if inspect.isfunction(inspect.unwrap(self.value)) else "data"

    @property
    def path(self) -> str:
        """The shortest way to reach it from the top of the package."""
        parts = self.module.__name__.split(".")
        for depth in range(1, len(parts)):
            outer = import_module(".".join(parts[:depth]))
            if self.name in getattr(outer, "__all__", ()) and vars(outer)[self.name] is self.value:
                return ".".join([*parts[1:depth], self.name])
        return ".".join([*parts[1:], self.name])

    @property
    def target(self) -> str:
        """The name of its entry. Autodoc finds a constant's comment only in its own module."""
        own = f"{self.module.__name__}.{self.name}"
        return own if self.kind == "data" else f"{PACKAGE}.{self.path}"

    def directive(self) -> str:
        """Write its full entry, for autodoc."""
        directive = f".. auto{self.kind}:: {self.target}"
        if self.kind == "class":
            return f"{directive}\n   :members:"
        too_long = self.kind == "data" and len(repr(self.value)) > LONGEST_VALUE
        return f"{directive}\n   :no-value:" if too_long else directive

    def row(self) -> str:
        """Write its name and the first sentence of its docstring as a row of a table."""
        if self.kind == "data":
            comments = ModuleAnalyzer.for_module(self.module.__name__).find_attr_docs()
            text = "\n".join(comments.get(("", self.name), []))
        else:
            text = inspect.getdoc(self.value) or ""
        paragraph = " ".join(text.split("\n\n")[0].split())
        sentence = re.split(r"(?<=\.) (?=[A-Z])", paragraph)[0]
        return f"   * - :py:obj:`{self.path} <{self.target}>`\n     - {sentence}"


def public_modules(name: str) -> Iterator[ModuleType]:
    """Yield a module, or the modules of a package, that have no leading underscore."""
    module = import_module(name)
    if not hasattr(module, "__path__"):
        yield module
    for found in pkgutil.iter_modules(getattr(module, "__path__", [])):
        if not found.name.startswith("_"):
            yield from public_modules(f"{name}.{found.name}")


@cache
def exports(room: str) -> list[Export]:
    """List what a room or module exports, in the order of its source."""
    found = [
        Export(module, name)
        for module in public_modules(f"{PACKAGE}.{room}")
        for name in vars(module)
        if name in getattr(module, "__all__", ())
    ]
    # A function or class that a module only passes on is described where it is defined.
    return [e for e in found if e.kind == "data" or not defined_elsewhere(e)]


def defined_elsewhere(export: Export) -> bool:
    """Whether another public module defines and exports the same thing."""
    home = import_module(export.value.__module__)
    public = "._" not in home.__name__ and export.name in getattr(home, "__all__", ())
    return public and home is not export.module


def look_up(word: str) -> list[Export]:
    """Find the one name, or else the exports of the module or room, that a word stands for."""
    rooms = [module.name for module in pkgutil.iter_modules(import_module(PACKAGE).__path__)]
    rooms = [room for room in rooms if room[0] != "_" and (room != "neural" or has_torch())]
    if named := [export for room in rooms for export in exports(room) if export.path == word]:
        return named
    try:
        return exports(word)
    except ModuleNotFoundError:
        raise SphinxError(f"The API names {word!r}, which {PACKAGE} does not export.") from None


def rst(text: str) -> str:
    """Wrap reStructuredText for a Markdown page."""
    return f"```{{eval-rst}}\n{text}\n```\n"


def entries(chosen: list[Export]) -> str:
    """Write a heading and a docstring for each module, followed by its entries."""
    sections = []
    for module in dict.fromkeys(export.module for export in chosen):
        directives = [f".. automodule:: {module.__name__}", ".. currentmodule:: None"]
        directives += [export.directive() for export in chosen if export.module is module]
        title = module.__name__.removeprefix(f"{PACKAGE}.")
        sections.append(f"## `{title}`\n\n" + rst("\n\n".join(directives)))
    return "\n".join(sections)


def listing(chosen: list[Export]) -> str:
    """Write a table with a line for each name."""
    rows = "\n".join(export.row() for export in chosen)
    return rst(f".. list-table::\n   :class: api-list\n\n{rows}")


def expand(app: Sphinx, page: str, source: list[str]) -> None:
    """Replace a page's placeholders."""
    words = [word for line in PLACEHOLDER.finditer(source[0]) for word in line["words"].split()]
    found = {word: look_up(word) for word in words if has_torch() or not word.startswith("neural")}
    # Each name goes with the narrowest word that covers it.
    owner = {}
    for word in sorted(found, key=lambda word: len(found[word]), reverse=True):
        owner |= dict.fromkeys(found[word], word)

    def write(line: re.Match[str]) -> str:
        words = line["words"].split()
        if not set(words) <= set(found):
            return NO_TORCH
        chosen = [export for word in words for export in found[word] if owner[export] == word]
        return entries(chosen) if line["kind"] == "api" else listing(chosen)

    source[0] = PLACEHOLDER.sub(write, source[0])


def load_package(app: Sphinx, env: object, pages: list[str]) -> None:
    """Import every room now, or the process that reads each page would import torch for itself."""
    if any(page.startswith("book/api") for page in pages):
        look_up("errors")


def setup(app: Sphinx) -> ExtensionMetadata:
    """Register the handlers."""
    app.setup_extension("sphinx.ext.autodoc")
    app.connect("env-before-read-docs", load_package)
    app.connect("source-read", expand)
    return {"parallel_read_safe": True}
