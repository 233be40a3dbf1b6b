"""Build the book, or a few of its pages. A failing cell or a warning fails the build.

``python book/build.py`` writes _build/html. ``python book/build.py bellman`` writes
_build/bellman/html, with that chapter alone. The result is that of ``jupyter-book build``, whose
command line cannot run chapters side by side.
"""

import argparse
import multiprocessing
import shutil
import sys
from pathlib import Path

import yaml
from jupyter_book.sphinx import build_sphinx

ROOT = Path(__file__).resolve().parent.parent


def excerpt_toc(stems: list[str], folder: Path) -> Path:
    """Write a table of contents with these pages and the bibliography."""
    pages = {
        page.stem: f"{page.parent.name}/{page.stem}"
        for parent in ("notebooks", "book")
        for page in sorted((ROOT / parent).glob("*.md"))
    }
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


def main() -> int:
    """Build, and return the exit status."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("stems", nargs="*", help="the pages to build; by default, all")
    parser.add_argument("--output", type=Path, help="the folder to build in")
    options = parser.parse_args()
    stems = options.stems
    folder = (options.output or ROOT.joinpath("_build", *stems[:1])).resolve()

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
        jobs=2,
    )
    if status:
        # A process that is running another chapter survives Sphinx's signal, and would block exit.
        for reader in multiprocessing.active_children():
            reader.kill()
        print("The build failed; see above.", file=sys.stderr)
        return 1
    page = (
        next((folder / "html").glob(f"*/{stems[0]}.html")) if stems else folder / "html/index.html"
    )
    print(f"Open {page}")
    return 0


if __name__ == "__main__":
    sys.exit(main())
