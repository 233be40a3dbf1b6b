"""The sample chapter by keyboard, and on a phone."""

import access
import inspection
import pytest


@pytest.fixture
def opened(tab, sample):
    inspection.show(tab, sample)


def test_every_tab_stop_shows_its_focus_and_none_is_an_inline_formula(tab, sample):
    tab.goto(sample.as_uri())  # Unfolding the solution would move the place that Tab starts from.
    tab.wait_for_function(inspection.DRAWN)
    tab.evaluate("MathJax.startup.promise")
    stops = access.tab_stops(tab)
    assert {"summary", "button", "input", "a"} <= {stop["tag"] for stop in stops}
    assert [stop for stop in stops if stop["formula"] or not stop["outlined"]] == []


def test_a_fold_is_named_by_its_title_and_opens_by_keyboard(tab, opened):
    button = tab.get_by_role("button", name="Solution to Exercise 1.1 (The slope)")
    for expanded in ("false", "true"):
        button.press("Enter")
        assert button.get_attribute("aria-expanded") == expanded


def test_axe_finds_faint_text_in_either_theme_and_a_nameless_button(tab, sample, axe):
    faults = '<p style="color: #333">Dark</p><p style="color: #eee">Light</p><button></button>'
    page = inspection.spoil(sample, "faint", ("</article>", f"{faults}</article>"))
    inspection.show(tab, page)
    assert [problem.partition(":")[0] for problem in axe(tab)] == [
        "light theme, button-name",
        "light theme, color-contrast",
        "dark theme, color-contrast",
    ]


def test_axe_finds_one_faint_text_among_many_like_it(tab, opened, axe):
    """The faint one is neither the first nor the longest, and is faint in the dark theme only."""
    box = '<div style="position: relative">{}<p style="position: relative" {}>{}</p></div>'.format
    under = '<div id="under" style="position: absolute; inset: 0"></div>'
    tokens = '<span class="n">name</span> <span class="nb">_</span> <span class="nb">len</span>'
    plain = box("", "", "A sound paragraph.")
    html = plain + box(under, 'id="odd"', "Faint") + plain
    html += f'<div class="highlight" id="code"><pre>{tokens}</pre></div>'
    for fault, text in [
        ("#odd {color: #333}", "Faint"),
        ("div:has(> #odd) {background: #ccc}", "Faint"),
        ("#under {background: #ccc}", "Faint"),
        ("#code .nb {color: #333}", "len"),
    ]:
        spoilt = f"{html}<style>[data-theme=dark] {fault}</style>"
        tab.evaluate("html => (document.body.innerHTML = html)", spoilt)
        (problem,) = axe(tab)
        assert problem.startswith("dark theme, color-contrast") and f">{text}<" in problem


def test_a_slider_keeps_its_setting_when_the_width_changes(tab, opened):
    chart = tab.locator("#fig-sample-path .chart")
    chart.locator("input[type=range]").press("End")
    tab.set_viewport_size(inspection.PHONE)
    inspection.settle(tab)
    assert chart.locator("input[type=range]").input_value() == "2"
    kept = chart.evaluate(inspection.PICTURE)
    chart.locator("input[type=range]").press("Home")
    chart.locator("input[type=range]").press("End")
    tab.wait_for_timeout(200)
    assert chart.evaluate(inspection.PICTURE) == kept


def test_a_wide_table_scrolls_by_keyboard_and_keeps_its_row_labels(tab, opened):
    tab.set_viewport_size(inspection.PHONE)
    inspection.settle(tab)
    box = tab.locator("#tab-sample-path .exhibit-body")
    assert box.get_attribute("tabindex") == "0"
    before = box.locator("tbody th").first.bounding_box()["x"]
    assert box.evaluate("box => (box.scrollLeft = 200, box.scrollLeft)") == 200
    assert box.locator("tbody th").first.bounding_box()["x"] == pytest.approx(before, abs=1)


def test_the_contents_close_after_a_tap(tab, opened):
    tab.set_viewport_size(inspection.PHONE)
    tab.locator("button.secondary-toggle:visible").click()
    link = tab.locator("nav.page-toc a", has_text="Further reading")
    link.click()
    link.wait_for(state="hidden")
    assert tab.url.endswith("#further-reading")
