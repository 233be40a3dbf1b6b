"""Write the API reference from the package's ``__all__`` lists, so that it can miss nothing."""

import inspect
import pkgutil
from collections.abc import Iterator
from importlib import import_module
from types import ModuleType

from sphinx.application import Sphinx
from sphinx.util.typing import ExtensionMetadata

PACKAGE = "dynmatch_core"
PLACEHOLDER = "% api: "
LONGEST_VALUE = 200


def public_modules(name: str) -> Iterator[ModuleType]:
    """Yield a module, or the modules of a package, that have no leading underscore."""
    module = import_module(name)
    if not hasattr(module, "__path__"):
        yield module
    for found in pkgutil.iter_modules(getattr(module, "__path__", [])):
        if not found.name.startswith("_"):
            yield from public_modules(f"{name}.{found.name}")


def shortest_home(module: ModuleType, name: str) -> str:
    """Find the outermost package that exports this object."""
    parts = module.__name__.split(".")
    for depth in range(1, len(parts)):
        package = import_module(".".join(parts[:depth]))
        if name in getattr(package, "__all__", ()) and vars(package)[name] is vars(module)[name]:
            return package.__name__
    return module.__name__


def entry(module: ModuleType, name: str) -> str:
    """Write the autodoc directive for one exported name."""
    value = getattr(module, name)
    if inspect.isclass(value) and value.__module__.startswith(PACKAGE):
        return f".. autoclass:: {shortest_home(module, name)}.{name}\n   :members:"
    if inspect.isfunction(inspect.unwrap(value)):
        return f".. autofunction:: {shortest_home(module, name)}.{name}"
    option = "\n   :no-value:" if len(repr(value)) > LONGEST_VALUE else ""
    return f".. autodata:: {module.__name__}.{name}{option}"


def section(module: ModuleType) -> str:
    """Write a module's heading, its docstring, and its exports in the order of its source."""
    names = [name for name in vars(module) if name in getattr(module, "__all__", ())]
    if not names:
        return ""
    directives = [f".. automodule:: {module.__name__}", ".. currentmodule:: None"]
    body = "\n\n".join(directives + [entry(module, name) for name in names])
    title = f"`{module.__name__.removeprefix(f'{PACKAGE}.')}`"
    return f"### {title}\n\n```{{eval-rst}}\n{body}\n```\n"


def expand(app: Sphinx, page: str, source: list[str]) -> None:
    """Replace each line ``% api: a b`` by the sections of modules a and b, or of packages.

    A module appears once, where it is first named, so a line can put some before the rest.
    """
    seen: set[ModuleType] = set()
    lines = []
    for line in source[0].split("\n"):
        if not line.startswith(PLACEHOLDER):
            lines.append(line)
            continue
        for name in line.removeprefix(PLACEHOLDER).split():
            modules = [m for m in public_modules(f"{PACKAGE}.{name}") if m not in seen]
            seen.update(modules)
            lines += map(section, modules)
    source[0] = "\n".join(lines)


def drop_borrowed_docstring(
    app: Sphinx, what: str, name: str, value: object, options: object, lines: list[str]
) -> None:
    """Keep a constant without a comment of its own from showing the docstring of its type."""
    if what == "data" and lines[:1] == (type(value).__doc__ or "").splitlines()[:1]:
        lines.clear()


def setup(app: Sphinx) -> ExtensionMetadata:
    """Register the handlers."""
    app.setup_extension("sphinx.ext.autodoc")
    app.connect("autodoc-process-docstring", drop_borrowed_docstring, priority=100)
    app.connect("source-read", expand)
    return {"parallel_read_safe": True}
