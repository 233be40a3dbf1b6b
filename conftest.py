"""Share the tests out among the workers, and skip those of a room whose extra is left out."""

import os
import sys
from importlib.util import find_spec

import pytest

# jsonschema would spend seconds on this grammar of addresses, which nothing here uses.
sys.modules.setdefault("rfc3987_syntax", None)

#: What is long starts first, so that the short files even out the workers at the end.
LONGEST = ["sample", "tests/package/test_installed.py", "tests/book", "built"]
LONGEST += ["tests/neural", "tests/solver", "tests/estimation"]


def group(item, sampled):
    """Name the tests that run on one worker with this one, since they share something costly."""
    file, needs = item.nodeid.partition("::")[0], getattr(item, "fixturenames", ())
    if item.path in sampled:
        return "sample"  # The sample book is built once.
    if "book" in needs:
        # Each built page is parsed once, but any worker's tab can open it.
        return None if "tab" in needs else "built"
    return "tests/neural" if file.startswith("tests/neural") else file


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(config, items):
    if not hasattr(config, "workerinput"):
        return
    sampled = {item.path for item in items if "sample_project" in getattr(item, "fixturenames", ())}
    places = {}
    for item in items:
        if name := group(item, sampled):
            item.add_marker(pytest.mark.xdist_group(name))
        places[item] = [not (name or item.nodeid).startswith(start) for start in LONGEST]
    items.sort(key=places.get)


def why_skipped(room):
    if room == "neural" and os.environ.get("DYNMATCH_TORCH") == "0":
        return "DYNMATCH_TORCH=0 leaves torch out."
    library, extra = {"neural": ("torch", "neural"), "charts": ("altair", "book")}.get(
        room, ("", "")
    )
    if library and not find_spec(library):
        return f'These tests need {library}: pip install ".[{extra}]"'
    return None


class SkippedFolder(pytest.Collector):
    """A plain collector, since for a Directory pytest would import the folder's conftest.py."""

    def collect(self):
        pytest.skip(f"{self.nodeid}: {why_skipped(self.path.name)}")


def pytest_collect_directory(path, parent):
    if why_skipped(path.name):
        return SkippedFolder.from_parent(parent, name=path.name, path=path)
    return None
