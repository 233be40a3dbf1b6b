"""Build the book, run the tests and do the other jobs, as in: python tasks.py book

Each task works alone: it first installs the versions in constraints.txt into .venv.
Further arguments go to the task's program, as in: python tasks.py test tests/model -x
"""

from __future__ import annotations  # An old Python must get far enough to be told so.

import argparse
import hashlib
import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parent
#: The Pythons for which everything in constraints.txt has a wheel.
SERVED = ["3.11", "3.12", "3.13", "3.14"]
AXE = "axe-core@4.14.1"
UV = "uv==0.13.15"


def run(*command: str | Path, remedy: str = "") -> None:
    """Run a program in the project's folder, and stop if it fails."""
    status = subprocess.run([str(word) for word in command], cwd=ROOT).returncode
    if status:
        sys.exit(remedy or status)


def environment(folder: Path) -> Path:
    """Return the Python of a virtual environment, which is created if it is missing."""
    python = folder / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
    exists = any(python.parent.glob("pip*")) and python.exists()
    probe = [str(python) if exists else sys.executable, "-c", "import sys; print(sys.version)"]
    version = ".".join(subprocess.check_output(probe, text=True).split(".")[:2])
    if version not in SERVED:
        sys.exit(
            f"The locked versions need Python {SERVED[0]} to {SERVED[-1]}, and "
            + (
                f"{folder} has {version}. Delete that folder.\n"
                if exists
                else f"this is {version}.\n"
            )
            + "Name another Python, as in one of these:\n"
            "    make book PYTHON=python3.12\n"
            "    python3.12 tasks.py book\n"
            "    py -3.12 tasks.py book      (Windows)\n"
            "Or let conda bring one: conda env create -f environment.yml"
        )
    if not exists:
        run(sys.executable, "-m", "venv", folder)
    return python


def pip_install(python: Path, *arguments: str | Path, remedy: str = "") -> None:
    """Install from wheels alone, so that a missing one fails at once and nothing is compiled."""
    options = ["--quiet", "--only-binary", ":all:", "--no-compile", "--disable-pip-version-check"]
    run(python, "-m", "pip", "install", *options, *arguments, remedy=remedy)


def locked_python() -> Path:
    """Return the Python of .venv, and install the project there unless it is up to date."""
    python, stamp = environment(ROOT / ".venv"), ROOT / ".venv" / "installed"
    torch = os.environ.get("DYNMATCH_TORCH") != "0"
    extras = "book,dev,survey,neural" if torch else "book,dev,survey"
    files = b"".join((ROOT / name).read_bytes() for name in ("pyproject.toml", "constraints.txt"))
    wanted = f"{hashlib.sha256(files).hexdigest()} {extras}"
    # An environment with torch serves a task without it too.
    if stamp.exists() and stamp.read_text().startswith(wanted):
        return python

    print(f"Installing the extras {extras} into .venv.", flush=True)
    remedy = "The installation failed; see above."
    if torch and sys.platform == "linux":
        print("PyPI's torch brings 3 GB of CUDA. The README has two ways round that.", flush=True)
    if torch:
        remedy += " If there is no torch for this computer, set DYNMATCH_TORCH=0 or add --no-torch."
    pip_install(python, "-c", "constraints.txt", "--editable", f".[{extras}]", remedy=remedy)
    stamp.write_text(wanted)
    return python


def pages(pattern: str) -> list[str]:
    """Expand a pattern, which the shell of Windows would not do."""
    return sorted(page.relative_to(ROOT).as_posix() for page in ROOT.glob(pattern))


def pages_with_cells() -> list[str]:
    """The chapters, and the other pages that run code."""
    others = [page for page in pages("book/*.md") if b"{code-cell}" in (ROOT / page).read_bytes()]
    return [*pages("notebooks/*.md"), *others]


def install(python: Path, arguments: list[str]) -> None:
    """Install everything into .venv, and do no more"""


def book(python: Path, arguments: list[str]) -> None:
    """Run every chapter and write _build/html/index.html"""
    run(python, "book/build.py", *arguments)


def chapter(python: Path, arguments: list[str]) -> None:
    """Build one page quickly"""
    if not arguments:
        sys.exit("Name the page: python tasks.py chapter bellman, or make chapter CHAPTER=bellman")
    book(python, arguments)


def pdf(python: Path, arguments: list[str]) -> None:
    """Print the book to _build/dynmatch.pdf, with Chromium"""
    run(python, "book/pdf.py", *arguments)


def handouts(python: Path, arguments: list[str]) -> None:
    """Write the chapters to _build/handouts as notebooks without solutions"""
    run(python, "book/handouts.py", *arguments)


def problems(python: Path, arguments: list[str]) -> None:
    """Write problem sets for a seed to _build/problems, as in: problems heron-41"""
    run(python, "book/problems.py", "problems", *arguments)


def answers(python: Path, arguments: list[str]) -> None:
    """Write the answers for the same seed to _build/answers"""
    run(python, "book/problems.py", "answers", *arguments)


def test(python: Path, arguments: list[str]) -> None:
    """Run the tests, and open the built book in Chromium if both are there"""
    # The workers fill the cores, so that more threads would only wait for one another.
    os.environ.update({f"{name}_NUM_THREADS": "1" for name in ("OMP", "OPENBLAS", "MKL")})
    workers = ["-n", "auto", "--maxprocesses=4", "--dist=loadgroup", "--no-loadscope-reorder"]
    run(python, "-m", "pytest", *workers, *arguments)  # conftest.py forms and orders the groups.


def lint(python: Path, arguments: list[str]) -> None:
    """Check the code, the chapters' cells and the types"""
    run(python, "-m", "ruff", "check", ".")
    run(python, "-m", "ruff", "format", "--check", ".")
    run(python, "book/cells.py", *(arguments or pages_with_cells()))
    run(python, "-m", "mypy")


def format(python: Path, arguments: list[str]) -> None:
    """Format the code and the chapters' cells"""
    run(python, "-m", "ruff", "format", ".")
    run(python, "book/cells.py", "--format", *(arguments or pages_with_cells()))


def lab(python: Path, arguments: list[str]) -> None:
    """Pair the chapters with .ipynb files and open JupyterLab"""
    run(python, "-m", "jupytext", "--quiet", "--sync", *pages("notebooks/*.md"))
    signal.signal(signal.SIGINT, lambda *_: None)  # JupyterLab answers Ctrl-C with a question.
    run(python, "-m", "jupyterlab", *arguments, "notebooks")


def data(python: Path, arguments: list[str]) -> None:
    """Download the public data"""
    script = "from dynmatch_core.paper import public; print('The data are in', public.download())"
    run(python, "-c", script)


def bench(python: Path, arguments: list[str]) -> None:
    """Time the solvers beside their peers"""
    run(python, "benchmarks/run.py", *arguments)


def pin(python: Path, arguments: list[str]) -> None:
    """Add every public name and argument to tests/package/released.txt"""
    run(python, "tests/package/pin.py")


def lowest(arguments: list[str]) -> None:
    """Test the package at the lowest versions that it allows, on Python 3.11 or 3.12"""
    folder = ROOT / "_build" / "lowest"
    python = environment(folder)
    import tomllib  # An old Python has none, and has been refused by now.

    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    extras = project["optional-dependencies"]
    # Ask for each bound itself: a resolver would step over one that cannot be installed.
    bounds = dict(line.split(">=") for line in project["dependencies"] + extras["survey"])
    pins = [f"{name}=={version}" for name, version in bounds.items()]
    tools = [name for name in extras["dev"] if name not in ("mypy", "pandas-stubs", "ruff")]
    # Everything else stays at its locked version, so that only our own change can fail this run.
    locked = (ROOT / "constraints.txt").read_text("utf-8").splitlines()
    others = folder / "constraints.txt"
    others.write_text("\n".join(line for line in locked if line.split("==")[0] not in bounds))
    pip_install(python, "-c", others, "--editable", ".", *pins, *tools)
    test(python, ["--ignore=tests/book", "--ignore=tests/package/test_installed.py", *arguments])


def lock(arguments: list[str]) -> None:
    """Write constraints.txt for every platform; with --upgrade, at the newest versions"""
    python = environment(ROOT / "_build" / "lock")
    pip_install(python, UV)
    options = ["--universal", "--all-extras", "--python-version", SERVED[0], "--only-binary=:all:"]
    options += ["--fork-strategy=fewest"]  # One version for every Python, wherever one will do.
    options += ["--output-file=constraints.txt", "--quiet", "--no-annotate"]
    options += ["--custom-compile-command=python tasks.py lock"]
    run(python, "-m", "uv", "pip", "compile", "pyproject.toml", *options, *arguments)


def axe(arguments: list[str]) -> None:
    """Install axe-core with npm, for the tests of accessibility"""
    npm = shutil.which("npm") or sys.exit("axe-core is installed with npm. Install Node.js first.")
    run(npm, "install", "--silent", "--no-save", "--prefix", ROOT / "_build" / "axe", AXE)


def clean(arguments: list[str]) -> None:
    """Remove what the build and the tests wrote; keep .venv and your notebooks"""
    for name in ("_build", "build", "dist", ".mypy_cache", ".pytest_cache", ".ruff_cache"):
        if (ROOT / name).is_symlink():
            (ROOT / name).unlink()
        elif (ROOT / name).exists():
            shutil.rmtree(ROOT / name)


IN_VENV = {
    task.__name__: task
    for task in (
        book,
        test,
        chapter,
        pdf,
        handouts,
        problems,
        answers,
        data,
        lab,
        lint,
        format,
        bench,
        pin,
        install,
    )
}
APART = {task.__name__: task for task in (lowest, lock, axe, clean)}


def main() -> None:
    """Do the task that the command line names."""
    tasks = {**IN_VENV, **APART}
    parser = argparse.ArgumentParser(
        description=__doc__,
        epilog="tasks:\n" + "\n".join(f"  {name:9} {task.__doc__}" for name, task in tasks.items()),
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    parser.add_argument("task", nargs="?", choices=tasks, metavar="task", help="one of those below")
    parser.add_argument(
        "--no-torch", action="store_true", help="leave torch out, as DYNMATCH_TORCH=0 does"
    )
    parser.add_argument(
        "--no-install", action="store_true", help="use this Python as it is, in place of .venv"
    )
    options, arguments = parser.parse_known_args()

    if options.no_torch:
        os.environ["DYNMATCH_TORCH"] = "0"
    if os.environ.get("DYNMATCH_TORCH", "") not in ("", "0", "1"):
        parser.error("DYNMATCH_TORCH must be 0, to leave torch out, or 1.")
    if os.environ.get("DYNMATCH_DATA"):  # Notebooks run in their own folder.
        folder = Path(os.environ["DYNMATCH_DATA"]).expanduser()
        os.environ["DYNMATCH_DATA"] = str(folder.absolute())

    # pip compiles nothing here, and a task starts Python many times. Where this variable is set,
    # as in many containers, every one of them would compile NumPy, pandas and the rest afresh.
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)

    if options.task in IN_VENV:
        python = Path(sys.executable) if options.no_install else locked_python()
        os.environ["PATH"] = os.pathsep.join([str(python.parent), *os.get_exec_path()])
        IN_VENV[options.task](python, arguments)
    elif options.task in APART:
        APART[options.task](arguments)
    else:
        parser.print_help()


if __name__ == "__main__":
    try:
        main()
    except KeyboardInterrupt:
        sys.exit(130)
