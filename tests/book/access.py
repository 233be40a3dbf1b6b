"""What keeps a reader with a keyboard or a screen reader from an open page."""

from pathlib import Path

AXE = Path(__file__).parents[2] / "_build/axe/node_modules/axe-core/axe.min.js"
RUN_AXE = Path(__file__).with_name("axe.js").read_text("utf-8")
FOCUS = """() => {
    const element = document.activeElement, style = getComputedStyle(element);
    const label = element.getAttribute('aria-label') || element.textContent;
    return {
        tag: element.tagName.toLowerCase(),
        name: label.trim().replace(/\\s+/g, ' '),
        outlined: style.outlineStyle != 'none' && parseFloat(style.outlineWidth) >= 2,
        formula: Boolean(element.closest('span.math')),
    };
}"""


def axe_problems(tab):
    """Run axe-core in the light theme, and its rules about colour again in the dark one."""
    if not tab.evaluate("'axe' in window"):
        tab.add_script_tag(url=AXE.as_uri())
    return tab.evaluate(RUN_AXE)


def tab_stops(tab, most=300):
    """Press Tab until the focus leaves the page, and describe each stop."""
    stops = []
    for _ in range(most):
        tab.keyboard.press("Tab")
        if (stop := tab.evaluate(FOCUS))["tag"] == "body":
            return stops
        stops.append(stop)
    raise AssertionError("The focus never leaves the page.")
