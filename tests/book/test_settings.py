"""The book without torch, and with the repository's address."""

import subprocess
import sys

import build
import inspection
import nbformat
import pytest
from _ext.bookkit import launch, running
from inspection import HEADER
from sphinx.errors import ConfigError

NETWORK = """# A network

```{code-cell}
steps = 2 + 3
```

It takes {eval}`steps` steps.

```{code-cell}
from dynmatch_core import charts, neural

raise SystemExit
charts.figure(loss, name="fig-sample-loss")
```

The loss is {eval}`loss`.
"""
PLAIN = """# No network

{numref}`fig-sample-loss` is on the other page.

```{code-cell}
print("import torch", 6 * 7)
```
"""


@pytest.fixture(scope="module")
def html(build_chapter):
    folder, result = build_chapter(
        HEADER + NETWORK,
        HEADER + PLAIN,
        also=["api-neural"],
        DYNMATCH_TORCH="0",
        DYNMATCH_REPOSITORY="https://github.com/owner/name.git",
    )
    assert result.returncode == 0, result.stderr
    return folder / "_build/sample/html"


def text(page):
    return " ".join(inspection.parse(page).select_one("article").get_text().split())


def test_pages_that_need_torch_say_so_at_the_top_and_keep_their_labels(html):
    network = text(html / "notebooks/sample.html")
    assert network.index("Built without PyTorch") < network.index("steps = ")
    assert "It takes 5 steps." in network
    assert "The loss is […]." in network
    assert "Built without PyTorch" in text(html / "book/api/neural.html")
    assert "Figure 1.1 is on the other page" in text(html / "notebooks/sample1.html")
    assert inspection.link_problems(html / "notebooks/sample1.html") == []


def test_the_other_pages_still_run(html):
    assert "import torch 42" in text(html / "notebooks/sample1.html")
    assert inspection.was_run(html / "notebooks/sample1.html")


def test_buttons_open_the_published_notebook_and_load_nothing(tab, html):
    page = html / "notebooks/sample.html"
    assert inspection.browser_problems(tab, page) == []
    assert inspection.button_problems(page) == []
    assert inspection.download_problems(page) == []
    _, colab, binder = (a["href"] for a in inspection.parse(page).select(".notebook-link a"))
    assert colab.startswith("https://colab.research.google.com/github/owner/name/blob/gh-pages/_s")
    assert binder.startswith("https://mybinder.org/v2/gh/owner/name/gh-pages?urlpath=lab%2Ftree%2F")
    assert (html / ".binder/runtime.txt").is_file()
    assert (html / ".nojekyll").is_file()


@pytest.mark.parametrize(
    ("absent", "installed"),
    [
        ([], []),
        (["torch"], [["torch"]]),
        (["dynmatch_core"], [["dynmatch[charts,survey] @ git+https://github.com/owner/name"]]),
    ],
)
def test_the_first_cell_installs_only_what_is_missing(html, monkeypatch, absent, installed):
    calls = []
    monkeypatch.setattr("importlib.util.find_spec", lambda module: module not in absent)
    monkeypatch.setattr(subprocess, "run", lambda command, check: calls.append(command))
    exec(nbformat.read(html / "_sources/notebooks/sample.ipynb", 4).cells[1].source, {})
    assert calls == [[sys.executable, "-m", "pip", "install", "-q", *needs] for needs in installed]


@pytest.mark.parametrize(
    "address",
    [" https://github.com/a/b.c/ ", "https://www.github.com/a/b.c.git", "git@github.com:a/b.c.git"],
)
def test_an_address_may_be_written_as_people_copy_it(monkeypatch, address):
    monkeypatch.setenv("DYNMATCH_REPOSITORY", address)
    assert launch.repository() == "https://github.com/a/b.c"


@pytest.mark.parametrize(
    "address",
    ["a/b", "https://github.com/a", "https://github.com/a/b/tree/main", "https://a:b@c/d"],
)
def test_an_address_that_would_give_dead_buttons_is_refused(monkeypatch, address):
    monkeypatch.setenv("DYNMATCH_REPOSITORY", address)
    with pytest.raises(ConfigError, match="such as"):
        launch.repository()


@pytest.mark.parametrize(
    ("address", "services"),
    [("", []), ("file:///a/b", []), ("https://example.org/a/b", ["Open in Binder"])],
)
def test_there_is_no_button_for_a_service_that_cannot_reach_the_address(address, services):
    assert list(launch.links("notebooks/a", address)) == ["Download the notebook", *services]


def test_the_slowest_chapter_starts_first_and_prose_last():
    pages = ["book/a", "notebooks/a", "notebooks/b", running.SLOWEST]
    first, second, *waiting = running.one_page_at_a_time(pages, 2)
    assert [first, second] == [[running.SLOWEST], ["notebooks/a"]]
    assert waiting.pop() == ["notebooks/b"]


def test_the_book_is_built_again_only_when_something_has_changed(tmp_path, monkeypatch):
    def sphinx(source, html, **options):
        html.mkdir(parents=True)
        builds.append(html)

    builds = []
    monkeypatch.setattr(build, "build_sphinx", sphinx)
    monkeypatch.setattr(build, "ROOT", tmp_path)
    monkeypatch.setattr(build, "BUILD", tmp_path / "_build")
    monkeypatch.setenv("DYNMATCH_DATA", str(tmp_path / "data"))
    for count, new in enumerate(["notebooks/a.md", "dynmatch_core/a.py", "data/a.xls"], start=1):
        (tmp_path / new).parent.mkdir()
        (tmp_path / new).touch()
        assert build.bring_up_to_date() and build.bring_up_to_date()
        assert len(builds) == count
