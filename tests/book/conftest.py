"""A browser, the built book, and a small sample book that the tests build for themselves."""

import gc
import os
import shutil
import subprocess
import sys
import warnings
from pathlib import Path

import access
import pdf
import pytest
from inspection import DESKTOP, HEADER

ROOT = Path(__file__).resolve().parents[2]
LINKS = """# Links

See {ref}`ch-sample`, {ref}`these words <ch-sample>` and {ref}`ch-bellman`. {prf:ref}`lem-a`
"""
LEMMA = "# A lemma\n\n```{prf:lemma}\n:label: lem-a\nTrue.\n```\n"
SOCKETS = """# Sockets

```{code-cell}
import ipykernel
facts = ipykernel.get_connection_info(unpack=True)
print(facts["transport"], end="", flush=True)  # Half a line must not become a line.
print(" at", facts["ip"])
```
"""


def skip_outside_ci(reason):
    (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)


@pytest.fixture(scope="module", autouse=True)
def collect_event_loops():
    """nbclient leaves its threads' event loops open. Their warnings must not reach a later test."""
    yield
    with warnings.catch_warnings(action="ignore", category=ResourceWarning):
        gc.collect()


@pytest.fixture(scope="session")
def root():
    return ROOT


@pytest.fixture(scope="session")
def chromium():
    return pdf.find_chromium() or skip_outside_ci("The browser tests need chromium on the PATH.")


@pytest.fixture(scope="session")
def browser(chromium):
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        # The workers fill the cores. An imitated graphics card would only add to their work, and so
        # would optimising the scripts of a page that is open for a few seconds.
        options = ["--disable-gpu", "--js-flags=--single-threaded --max-opt=1"]
        yield playwright.chromium.launch(executable_path=chromium, args=options)


@pytest.fixture(scope="session")
def lasting_tab(browser):
    """One tab serves many tests: a new one would compile Vega, MathJax and axe-core anew."""
    tab = browser.new_page(offline=True)
    tab.set_default_timeout(120_000)
    return tab


@pytest.fixture
def tab(lasting_tab):
    """An empty tab without a network, as wide as a laptop's and in the light theme."""
    lasting_tab.set_viewport_size(DESKTOP)
    lasting_tab.emulate_media(color_scheme="light")
    yield lasting_tab
    lasting_tab.goto("about:blank")


@pytest.fixture(scope="session")
def axe():
    if not access.AXE.is_file():
        skip_outside_ci("The tests of accessibility need axe-core. Run: make axe")
    return access.axe_problems


def built(name, target):
    path = ROOT / "_build" / name
    if not path.exists():
        skip_outside_ci(f"These tests need _build/{name}. Run: make {target}")
    return path


@pytest.fixture(scope="session")
def book():
    return built("html/index.html", "book").parent


@pytest.fixture(scope="session")
def printed_book():
    return built("dynmatch.pdf", "pdf")


@pytest.fixture(scope="session")
def handouts_folder():
    return built("handouts", "handouts")


@pytest.fixture(scope="session")
def build_chapter(tmp_path_factory):
    """Give a function that builds some chapters, in a new folder with the book's machinery."""

    def build(*texts, also=(), **settings):
        folder = tmp_path_factory.mktemp("book")
        shutil.copytree(ROOT / "book", folder / "book")
        if (ROOT / "_build/cache").is_dir():
            shutil.copytree(ROOT / "_build/cache", folder / "_build/cache")
        (folder / "data").mkdir()
        (folder / "notebooks").mkdir()
        for name in ("_config.yml", "Makefile", "notebooks/jupytext.toml"):
            shutil.copy(ROOT / name, folder / name)
        stems = [f"sample{number or ''}" for number in range(len(texts))]
        for stem, text in zip(stems, texts, strict=True):
            (folder / "notebooks" / f"{stem}.md").write_text(text, encoding="utf-8")
        result = subprocess.run(
            [sys.executable, "book/build.py", *stems, *also],
            cwd=folder,
            env=os.environ | {"DYNMATCH_DATA": "data", "DYNMATCH_REPOSITORY": ""} | settings,
            capture_output=True,
            text=True,
            timeout=900,
        )
        return folder, result

    return build


@pytest.fixture(scope="session")
def sample_project(build_chapter):
    """The sample, and pages beside it: enough of them for Sphinx to read them side by side."""
    sample = Path(__file__).with_name("sample.md").read_text("utf-8")
    folder, result = build_chapter(
        sample, HEADER + LINKS, HEADER + SOCKETS, HEADER + LEMMA, HEADER + "# A"
    )
    assert result.returncode == 0, result.stderr
    return folder


@pytest.fixture(scope="session")
def sample(sample_project):
    return sample_project / "_build/sample/html/notebooks/sample.html"
