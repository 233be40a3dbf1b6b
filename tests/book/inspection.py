"""What can be wrong with a built page. Each check returns a list of problems, empty if none."""

import ast
import re
from contextlib import contextmanager
from functools import cache
from urllib.parse import unquote, urlsplit

import jupytext
import nbformat
from bs4 import BeautifulSoup

DESKTOP = {"width": 1280, "height": 900}
PHONE = {"width": 375, "height": 700}
HEADER = """---
file_format: mystnb
kernelspec: {name: python3, display_name: Python, language: python}
---
"""
ADDED = {"install", "references"}  # The tags of the cells that a download adds to a chapter.
RAW_MYST = re.compile(r"\{[a-z][a-z:-]+\}`|^[> ]*(```|:::)\{|^\([\w-]+\)=$|@@", re.MULTILINE)

UNFOLD = "document.querySelectorAll('.toggle-hidden .admonition-title').forEach(e => e.click())"
NEXT_FRAME = "new Promise(done => requestAnimationFrame(() => setTimeout(done)))"
DRAWN = """[...document.querySelectorAll('div.chart')].every(
    chart => !chart.clientWidth || ['drawn', 'failed'].includes(chart.dataset.state))"""
EMPTY_CHARTS = """[...document.querySelectorAll('div.chart')].filter(chart =>
    ![...chart.querySelectorAll('.role-mark > *')].some(mark => {
        const box = mark.getBoundingClientRect();
        return box.width + box.height > 0 && mark.getAttribute('fill') != 'transparent';
    })).map(chart => chart.dataset.alt)"""
PICTURE = """chart => [...chart.querySelectorAll('.role-mark > :not([fill=transparent])')]
    .map(mark => mark.outerHTML).join()"""
# MathJax paints an unknown command red, and puts anything worse in an error box.
BAD_MATH = """[...document.querySelectorAll('article .math')].filter(math =>
    !math.querySelector('mjx-container') ||
    math.querySelector('mjx-merror, mjx-mtext[style*="color: red"]')).map(m => m.textContent)"""
PROSE = """() => {
    const copy = document.querySelector('main').cloneNode(true);
    copy.querySelectorAll('pre, code, script, style, noscript, .math, .chart, .diagram, .sig')
        .forEach(element => element.remove());
    return copy.textContent;
}"""
# Too wide a chart is scaled down, and its labels with it.
SHRUNK_CHARTS = """[...document.querySelectorAll('svg.marks, .diagram svg')].filter(svg =>
    svg.checkVisibility() &&
    svg.getBoundingClientRect().width < 0.75 * svg.getAttribute('width')
    ).map(svg => svg.getAttribute('aria-label'))"""
# A number format with too few digits gives two ticks one label.
TWIN_TICKS = """[...document.querySelectorAll('div.chart .role-axis-label')].filter(axis => {
    const labels = [...axis.querySelectorAll('text:not([opacity="0"])')].map(t => t.textContent);
    return labels.some((label, i) => label && label == labels[i + 1]);
}).map(axis => axis.closest('div.chart').dataset.alt)"""
# The theme clips the page at the window's edge, so look for what sticks out and cannot scroll.
CUT_OFF = """[...document.querySelectorAll('article *')].filter(element => {
    if (element.closest('svg, mjx-assistive-mml') || !element.checkVisibility()) return false;
    if (element.getBoundingClientRect().right <= innerWidth + 1) return false;
    for (let box = element.parentElement; box.tagName != 'ARTICLE'; box = box.parentElement)
        if (['auto', 'scroll'].includes(getComputedStyle(box).overflowX)) return false;
    return true;
}).map(element => element.textContent.slice(0, 60)).slice(0, 3)"""
# Either layout of a diagram must keep its words in their boxes, and apart from each other.
CROWDED_DIAGRAMS = """[...document.querySelectorAll('.diagram svg')].filter(svg => {
    if (!svg.checkVisibility()) return false;
    const places = selector => [...svg.querySelectorAll(selector)].map(e => e.getBBox());
    const overlap = (a, b, slack) =>
        Math.min(a.x + a.width, b.x + b.width) - Math.max(a.x, b.x) > slack &&
        Math.min(a.y + a.height, b.y + b.height) - Math.max(a.y, b.y) > slack;
    const within = (a, b) => a.x >= b.x && a.x + a.width <= b.x + b.width &&
        a.y >= b.y && a.y + a.height <= b.y + b.height;
    const [words, boxes] = [places('text'), places('rect:not(.backdrop)')];
    return words.some((a, i) => words.slice(i + 1).some(b => overlap(a, b, 5)) ||
        boxes.some(box => overlap(a, box, 3) && !within(a, box)));
}).map(svg => svg.getAttribute('aria-label'))"""
HIDDEN_DIAGRAMS = """[...document.querySelectorAll('.diagram')].filter(diagram =>
    [...diagram.children].filter(svg => svg.getBoundingClientRect().height).length != 1
    ).map(diagram => diagram.closest('figure').id)"""
CLIPPED_CODE = """[...document.querySelectorAll('article pre')].filter(
    code => code.scrollWidth > code.clientWidth + 1).map(code => code.textContent.slice(0, 60))"""


def settle(tab):
    """Unfold the solutions, and wait for the mathematics and for every chart."""
    tab.evaluate(UNFOLD)
    tab.evaluate("window.MathJax?.startup?.promise")
    tab.evaluate("new Promise(done => requestAnimationFrame(() => setTimeout(done, 100)))")
    tab.wait_for_function(DRAWN)


def show(tab, path):
    """Open a page from disk, and wait until all of it is there."""
    tab.goto(path.as_uri())
    settle(tab)


@contextmanager
def complaints(tab):
    """Give a list that gathers the console's errors, and the requests that would need a network."""
    problems = []

    def request(request):
        if not request.url.startswith(("file:", "data:", "blob:")):
            problems.append(f"outside request: {request.url}")

    listeners = {
        "request": request,
        "pageerror": lambda error: problems.append(f"console error: {error}"),
        "console": lambda line: line.type == "error" and problems.append(f"console error: {line}"),
    }
    for event, listener in listeners.items():
        tab.on(event, listener)
    try:
        yield problems
    finally:
        for event, listener in listeners.items():
            tab.remove_listener(event, listener)


def browser_problems(tab, path, *checks):
    """Open a page from disk, unfold it, use its controls, then narrow it to a phone's width."""
    with complaints(tab) as problems:
        show(tab, path)
        problems += [f"empty chart: {alt}" for alt in tab.evaluate(EMPTY_CHARTS)]
        problems += [f"clipped code: {text}" for text in tab.evaluate(CLIPPED_CODE)]
        problems += [f"repeated tick: {alt}" for alt in tab.evaluate(TWIN_TICKS)]
        problems += [f"unrendered mathematics: {tex}" for tex in tab.evaluate(BAD_MATH)]
        prose = tab.evaluate(PROSE)
        tex = re.findall(r"\$\$|\$[^\s\d$][^$\n]*\$|\\[a-zA-Z]{2,}|\\[(\[]", prose)
        problems += [f"unrendered mathematics: {text}" for text in tex]
        problems += [f"unformatted number: {text}" for text in re.findall(r"np\.\w+\(", prose)]
        for check in (*checks, dead_controls, diagram_problems):
            problems += check(tab)

        tab.set_viewport_size(PHONE)
        settle(tab)
        if tab.evaluate("document.documentElement.scrollWidth > innerWidth"):
            problems.append("too wide for a phone: the page scrolls sideways")
        problems += [f"too wide for a phone: {text}" for text in tab.evaluate(CUT_OFF)]
        problems += [f"too small on a phone: {alt}" for alt in tab.evaluate(SHRUNK_CHARTS)]
        problems += diagram_problems(tab)
    return problems


def diagram_problems(tab):
    """Look at the diagrams as they are laid out at the window's present width."""
    problems = [f"crowded diagram: {alt}" for alt in tab.evaluate(CROWDED_DIAGRAMS)]
    return problems + [f"not one layout shown: {name}" for name in tab.evaluate(HIDDEN_DIAGRAMS)]


def dead_controls(tab):
    """Move every slider to both ends and try every option: the picture must change."""
    problems = []
    for chart in tab.locator("div.chart").all():
        for control in chart.locator(".vega-bind").all():
            pictures = set()
            for _ in settings(control):
                tab.evaluate(NEXT_FRAME)
                pictures.add(chart.evaluate(PICTURE))
                problems += [f"empty chart: {alt}" for alt in tab.evaluate(EMPTY_CHARTS)]
            if len(pictures) < 2:
                problems.append(f"dead control: {control.inner_text()}")
    return problems


def settings(control):
    """Put a control in each of its settings, yielding after each."""
    for slider in control.locator("input[type=range]").all():
        yield slider.press("Home")
        yield slider.press("End")
    for menu in control.locator("select").all():
        for index in range(menu.locator("option").count()):
            yield menu.select_option(index=index)
    for button in control.locator("input[type=radio], input[type=checkbox]").all():
        yield
        yield button.click()


@cache
def parse(path):
    return BeautifulSoup(path.read_text(encoding="utf-8"), "html.parser")


@cache
def anchors(path):
    return {"", *(element["id"] for element in parse(path).select("[id]"))}


def link_problems(path):
    """Find links and images whose file or anchor is not in the book."""
    problems = []
    for element in parse(path).select("a[href], img[src]"):
        address = element.get("href") or element.get("src")
        link = urlsplit(address)
        if link.scheme or link.netloc:
            continue
        target = (path.parent / unquote(link.path)).resolve() if link.path else path
        if not target.is_file() or (
            target.suffix == ".html" and unquote(link.fragment) not in anchors(target)
        ):
            problems.append(f"broken link: {address}")
    return problems


def exhibit_problems(path):
    """Find charts without a figure, and figures without a number, source or alternative text."""
    article = parse(path).select_one("article")
    problems = []
    for chart in article.select("div.chart"):
        if not chart.find_parent("figure") and not chart.find_parent(class_="solution"):
            problems.append("a chart is not in a figure")
    if path.parent.name == "notebooks":  # In an appendix, the heading above a table names it.
        for table in article.select("table.table"):
            if not table.select_one(".caption-number"):
                problems.append("a table has no number")
    for figure in article.select("figure:not(:has(.needs-torch))"):
        for part, selector in [("number", ".caption-number"), ("source", ".source")]:
            if not figure.select_one(selector):
                problems.append(f"{figure.get('id')} has no {part}")
    for picture in article.select("div.chart, .diagram svg, img"):
        if not any(picture.get(name, "").strip() for name in ("data-alt", "aria-label", "alt")):
            problems.append("a picture has no alternative text")
    return problems


def teaching_problems(path, *, exercises=3):
    """Find what a chapter lacks of the parts that every chapter has."""
    article = parse(path).select_one("article")
    boxes = [box.get_text(" ", strip=True) for box in article.select("div.admonition")]
    goals = next((box for box in boxes if box.startswith("Learning goals")), "")
    headings = " ".join(heading.get_text() for heading in article.select("h2"))
    asked = {box["id"] for box in article.select("div.exercise")}
    solved = {
        link["href"].rpartition("#")[2]: link.find_parent("div")
        for link in article.select("div.solution.dropdown > .admonition-title a")
    }
    wanted = {
        "learning goals": goals,
        "prerequisites": "Prerequisites:" in goals,
        "summary": "What to remember" in headings,
        "further reading": "Further reading" in headings,
        f"{exercises} exercises": len(asked) >= exercises,
    }
    for label in asked:
        cells = solved[label].select("div.cell_input") if label in solved else []
        wanted[f"folded solution to {label}"] = label in solved
        wanted[f"check in the solution to {label}"] = any("assert" in c.get_text() for c in cells)
    return [f"no {part}" for part, found in wanted.items() if not found]


def was_run(path):
    """Whether all of a page's code ran, which it does not if it needs torch and there is none."""
    return "Built without PyTorch" not in parse(path).select_one("article").get_text()


def silent_cells(path):
    """Find visible cells that check or call something, and show nothing for it."""
    problems = []
    for cell in parse(path).select("article div.cell:not(:has(.cell_output, details))"):
        code = cell.select_one("pre").get_text()
        statements = ast.parse(code).body
        work = [s for s in statements if not isinstance(s, ast.FunctionDef | ast.ClassDef)]
        checks = any(isinstance(node, ast.Assert) for s in work for node in ast.walk(s))
        if checks or isinstance(statements[-1], ast.Expr):
            problems.append(f"shows nothing: {code.strip().splitlines()[-1]}")
    return problems if was_run(path) else []


def table_problems(path):
    """Find pandas' second row of headers, and columns that mix decimals with powers of ten."""
    problems = []
    for table in parse(path).select("article .cell_output table"):
        head = [[cell.get_text() for cell in row.select("th")] for row in table.select("thead tr")]
        if len(head) > 1 and not head[-1][-1].strip():
            problems.append(f"stray header: {head}")
        rows = [[cell.get_text() for cell in row.select("td")] for row in table.select("tbody tr")]
        for column in zip(*rows, strict=False):
            numbers = [x for x in column if re.fullmatch(r"[-−+]?\d+\.\d+(e[-−+]\d+)?", x)]
            if len({"e" in number for number in numbers}) > 1:
                problems.append(f"two number formats: {numbers}")
    return problems


def wording_problems(path):
    """Find our package called "the core", which in matching theory is the set of stable matches."""
    texts = [
        " ".join(part.get_text().split())
        for part in parse(path).select("article :is(p, pre, th, td)")
    ]
    ours = [text for text in texts if not re.search("Shapley|stable", text)]
    return [text for text in ours if re.search(r"\b[Tt]he core\b", text)]


def button_problems(path):
    """Find buttons that lead to no notebook of this book, or to one that installs nothing."""
    notebook = f"_sources/notebooks/{path.stem}.ipynb"
    cells = nbformat.read(path.parent.parent / notebook, 4).cells
    first = next(cell for cell in cells if cell.cell_type == "code")
    buttons = {a.get_text(): unquote(a["href"]) for a in parse(path).select(".notebook-link a")}
    problems = [] if "Download the notebook" in buttons else ["no button to download"]
    for label, address in buttons.items():
        if not address.endswith(f"/{notebook}"):
            problems.append(f"{label} leads elsewhere")
        if urlsplit(address).scheme and "install" not in first.metadata.get("tags", ()):
            problems.append(f"{label} opens a notebook that installs nothing")
    return problems


def download_problems(path):
    """Find faults in a chapter's notebook: lost or altered code, and MyST that was left raw."""
    folder = path.parent.parent / "_sources" / "notebooks"
    notebook = nbformat.read(folder / f"{path.stem}.ipynb", 4)
    nbformat.validate(notebook)

    def sources(notebook, kind):
        own = [cell for cell in notebook.cells if not ADDED & set(cell.metadata.get("tags", ()))]
        return [cell.source for cell in own if cell.cell_type == kind]

    prose = "\n".join(sources(notebook, "markdown"))
    problems = [f"raw MyST: {match[0]}" for match in RAW_MYST.finditer(prose)]
    if sources(notebook, "code") != sources(jupytext.read(folder / f"{path.stem}.md"), "code"):
        problems.append("the code differs from the chapter's")
    return problems


def spoil(sample, name, *changes):
    """Write a copy of the sample page with some text replaced."""
    html = sample.read_text("utf-8")
    for old, new in changes:
        assert old in html
        html = html.replace(old, new, 1)
    copy = sample.with_name(f"{name}.html")
    copy.write_text(html, "utf-8")
    return copy
