"""A browser, the built book, and a small sample book that the tests build for themselves."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]


def skip_outside_ci(reason):
    (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)


@pytest.fixture(scope="session")
def root():
    return ROOT


@pytest.fixture(scope="session")
def chromium():
    found = next(filter(None, map(shutil.which, ["chromium", "chromium-browser"])), None)
    return found or skip_outside_ci("The browser tests need chromium on the PATH.")


@pytest.fixture(scope="module")
def browser(chromium):
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium)


@pytest.fixture(scope="session")
def book():
    html = ROOT / "_build" / "html"
    if not (html / "index.html").exists():
        skip_outside_ci("The tests of the built pages need the book. Run: make book")
    return html


@pytest.fixture(scope="session")
def build_chapter(tmp_path_factory):
    """Give a function that builds some chapters, in a new folder with the book's machinery."""

    def build(*texts):
        folder = tmp_path_factory.mktemp("book")
        shutil.copytree(ROOT / "book", folder / "book")
        (folder / "data").mkdir()
        (folder / "notebooks").mkdir()
        for name in ("_config.yml", "Makefile", "notebooks/jupytext.toml"):
            shutil.copy(ROOT / name, folder / name)
        stems = [f"sample{number or ''}" for number in range(len(texts))]
        for stem, text in zip(stems, texts, strict=True):
            (folder / "notebooks" / f"{stem}.md").write_text(text, encoding="utf-8")
        result = subprocess.run(
            [sys.executable, "book/build.py", *stems],
            cwd=folder,
            env=os.environ | {"DYNMATCH_DATA": "data"},
            capture_output=True,
            text=True,
            timeout=900,
        )
        return folder, result

    return build


@pytest.fixture(scope="session")
def sample_project(build_chapter):
    folder, result = build_chapter(Path(__file__).with_name("sample.md").read_text("utf-8"))
    assert result.returncode == 0, result.stderr
    return folder


@pytest.fixture(scope="session")
def sample(sample_project):
    return sample_project / "_build/sample/html/notebooks/sample.html"
