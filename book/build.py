"""Build the book, or a few of its pages. A failing cell or a warning fails the build.

``python book/build.py`` writes _build/html. ``python book/build.py bellman`` writes
_build/bellman/html, with that chapter alone. The result is that of ``jupyter-book build``, whose
command line cannot run chapters side by side.

Three environment variables change the book. DYNMATCH_DATA names the folder of the public data.
DYNMATCH_TORCH=0 stops a page where it first imports PyTorch, as if it were not installed.
DYNMATCH_REPOSITORY, the repository's address, gives each chapter buttons for Colab and Binder.
"""

import argparse
import hashlib
import multiprocessing
import os
import shutil
import sys
from importlib.util import find_spec
from pathlib import Path

import yaml
from joblib import cpu_count as cores

from dynmatch_core.paper import public

# Jupyter Book imports jsonschema, which would spend seconds on a grammar that nothing here uses.
sys.modules.setdefault("rfc3987_syntax", None)
from jupyter_book.sphinx import build_sphinx  # noqa: E402

ROOT = Path(__file__).resolve().parent.parent
BUILD = ROOT / "_build"
STAMP = "html/.fingerprint"
MOST_JOBS = 8  # A running chapter takes up to 1 GB.
SOURCES = [
    "_*.yml",
    "notebooks/*.md",
    "book/**/*.md",
    "book/**/*.bib",
    "book/answer.py",
    "book/_ext/**/*.py",
    "book/_static/*",
    "book/_templates/*",
    "dynmatch_core/**/*.py",
]


def all_pages() -> dict[str, str]:
    """Map the short name of each page to its path."""
    files = sorted([*ROOT.glob("notebooks/*.md"), *ROOT.glob("book/**/*.md")])
    pages = {}
    for file in files:
        page = file.relative_to(ROOT).with_suffix("").as_posix()
        pages[page.partition("/")[2].replace("/", "-")] = page  # book/api/model is api-model.
    return pages


def excerpt_toc(stems: list[str], folder: Path) -> Path:
    """Write a table of contents with these pages and the bibliography."""
    pages = all_pages()
    if unknown := [stem for stem in stems if stem not in pages]:
        sys.exit(f"There is no page {', '.join(unknown)}. Choose from: {', '.join(pages)}.")
    root = "index" if "index" in stems else "references"
    others = [stem for stem in dict.fromkeys([*stems, "references"]) if stem != root]
    toc: dict[str, object] = {"format": "jb-book", "root": pages[root]}
    if others:
        toc |= {"options": {"numbered": 2}, "chapters": [{"file": pages[s]} for s in others]}
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "_toc.yml").write_text(yaml.safe_dump(toc), encoding="utf-8")
    return folder / "_toc.yml"


def fingerprint() -> str:
    """Sum up all that the book is made from: its sources, the public data and the settings."""
    digest = hashlib.sha256()
    for file in sorted(file for pattern in SOURCES for file in ROOT.glob(pattern)):
        digest.update(file.name.encode() + file.read_bytes())
    data = sorted((file.name, file.stat().st_size) for file in public.folder().glob("*.*"))
    torch = os.environ.get("DYNMATCH_TORCH", "").strip() != "0" and bool(find_spec("torch"))
    digest.update(repr([data, torch, os.environ.get("DYNMATCH_REPOSITORY", "")]).encode())
    return digest.hexdigest()


def bring_up_to_date() -> bool:
    """Build the whole book unless it is built already, and say whether it is now there."""
    stamp = BUILD / STAMP
    if stamp.is_file() and stamp.read_text(encoding="utf-8") == fingerprint():
        return True
    print("The book is missing or out of date, so it is built first.")
    return build([], BUILD)


def build(stems: list[str], folder: Path) -> bool:
    """Build these pages, or all if none is named, and say whether that went well."""
    made_from = fingerprint()  # Before the build, as a page may be edited while it runs.
    for stale in ("html", ".doctrees", "jupyter_execute"):
        shutil.rmtree(folder / stale, ignore_errors=True)
    toc = excerpt_toc(stems, folder) if stems else ROOT / "_toc.yml"
    status = build_sphinx(
        ROOT,
        folder / "html",
        noconfig=True,
        path_config=ROOT / "_config.yml",
        confoverrides={
            "external_toc_path": str(toc),
            "latex_individualpages": False,
            "book_excerpt": stems,
        },
        freshenv=True,
        warningiserror=True,
        keep_going=True,
        quiet=bool(stems),
        jobs=min(max(cores(), 2), MOST_JOBS),
    )
    if status:
        # A process that is running another chapter survives Sphinx's signal, and would block exit.
        for reader in multiprocessing.active_children():
            reader.kill()
        print("The build failed; see above.", file=sys.stderr)
        return False
    if not stems:
        (folder / STAMP).write_text(made_from, encoding="utf-8")
    return True


def main() -> int:
    """Build, and return the exit status."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("stems", nargs="*", help="the pages to build; by default, all")
    parser.add_argument("--output", type=Path, help="the folder to build in")
    options = parser.parse_args()
    stems = options.stems
    folder = (options.output or BUILD.joinpath(*stems[:1])).resolve()
    if not build(stems, folder):
        return 1
    page = all_pages()[stems[0]] if stems else "index"
    print(f"Open {folder / 'html' / page}.html")
    return 0


if __name__ == "__main__":
    sys.exit(main())
