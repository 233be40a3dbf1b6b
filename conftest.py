"""Share the tests out among the workers, and skip those of a room whose extra is left out."""

import os
import sys
from importlib.util import find_spec

import pytest

# jsonschema would spend seconds on this grammar of addresses, which nothing here uses.
sys.modules.setdefault("rfc3987_syntax", None)

#: The longest groups start first, so that the short ones even out the workers at the end.
LONGEST = ["tests/book/test_pages.py", "sample", "tests/book", "tests/package/test_installed.py"]


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(config, items):
    """Keep each file on one worker, and all files that need the sample book on the same."""
    if not hasattr(config, "workerinput"):
        return
    sampled = {item.path for item in items if "sample_project" in getattr(item, "fixturenames", ())}

    def group(item):
        return "sample" if item.path in sampled else item.nodeid.partition("::")[0]

    for item in items:
        item.add_marker(pytest.mark.xdist_group(group(item)))
    items.sort(key=lambda item: [not group(item).startswith(start) for start in LONGEST])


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
