"""The build, on a sample chapter; and proof that each check of the pages can fail."""

import glob
import os
import shutil

import cells
import inspection
import nbformat
import pandas as pd
import pytest
from inspection import HEADER, spoil


def test_sample_passes_every_check(tab, sample):
    assert inspection.browser_problems(tab, sample) == []
    assert inspection.link_problems(sample) == []
    assert inspection.exhibit_problems(sample) == []
    assert inspection.teaching_problems(sample, exercises=1) == []
    assert inspection.download_problems(sample) == []
    assert inspection.button_problems(sample) == []
    assert inspection.silent_cells(sample) == []
    assert inspection.table_problems(sample) == []
    assert inspection.wording_problems(sample) == []


def test_prose_has_computed_numbers_citations_and_figure_numbers(sample):
    prose = " ".join(inspection.parse(sample).select_one("article").get_text().split())
    assert "The share starts at 60%, at a cost of $5 to $10." in prose
    assert "Figure 1.1 and Table 1.2 show (1.1), after Choo and Siow (2006)." in prose
    assert "Figure 1.3 needs data" in prose


def test_labels_stay_text_in_charts_tooltips_tables_and_captions(tab, sample):
    inspection.show(tab, sample)
    awkward = ["<b>x</b>", "</script>", "O'Brien", "=1+1", "$5 to $10"]
    assert tab.locator("#fig-sample-path .role-legend-label").all_text_contents() == awkward
    assert tab.locator("#tab-sample-path tbody th").all_inner_texts() == sorted(awkward)
    assert "<b>x</b> falls" in tab.locator("#fig-sample-path figcaption").inner_text()
    assert tab.get_by_role("img", name='Five "falling" lines.').count() == 1
    words = tab.get_by_role("img", name='Five "awkward" boxes.').locator("text")
    assert " ".join(words.all_text_contents()) == " st ".join([*awkward, "</svg>"])
    tab.locator("#fig-sample-path .mark-symbol.role-mark path").nth(15).hover()
    tooltip = tab.locator("#vg-tooltip-element").inner_text().split()
    assert tooltip == ["year", "2016", "label", "<b>x</b>", "share", "0.5625"]


def test_the_text_of_charts_and_diagrams_turns_light_in_the_dark_theme(tab, sample):
    tab.emulate_media(color_scheme="dark")
    inspection.show(tab, sample)
    fills = tab.locator(".chart text, .diagram text").evaluate_all(
        "texts => texts.map(text => getComputedStyle(text).fill.match(/\\d+/g).map(Number))"
    )
    assert min(map(min, fills)) > 160


def test_the_longest_line_of_code_fits_on_a_laptop(tab, sample):
    inspection.show(tab, sample)
    comment = tab.get_by_text("This comment is as long as")
    assert len(comment.inner_text()) == cells.LINE_LENGTH
    assert comment.evaluate("line => line.getClientRects().length") == 1


def test_browser_check_finds_each_kind_of_fault(tab, sample):
    page = spoil(
        sample,
        "faults",
        ("</article>", "<script>missing()</script></article>"),
        ("</article>", '<img src="http://127.0.0.1:9/a.png"></article>'),
        ("</article>", '<p style="width: 600px">Wide</p></article>'),
        ("</article>", f"<pre>{'long ' * 50}</pre></article>"),
        ("=1+1</tspan>", f"{'=1+1' * 9}</tspan>"),
        ('class="narrow"', 'class="wide"'),
        (r"\(s_t\)", r"\(\nonsense\)"),
        (r"\(\psi &gt; 0\)", r"\(x_1_2\)"),
        ("Read a share", "Read a share $s$"),
        (">60%<", ">np.float64(0.6)<"),
        ("datum.psi === ", "datum.psi === 1 + 0 * "),
        ('"title": "Share"', '"title": "Share", "axis": {"offset": 500, "format": ".0f"}'),
    )
    found = "\n".join(inspection.browser_problems(tab, page))
    for problem in [
        "console error: missing is not defined",
        "outside request: http://127.0.0.1:9/a.png",
        "too wide for a phone: Wide",
        r"unrendered mathematics: \nonsense",
        "unrendered mathematics: Double subscripts",
        "unrendered mathematics: $s$",
        "unformatted number",
        "dead control: ψ",
        "too small on a phone",
        "repeated tick",
        "crowded diagram",
        "not one layout shown",
        "clipped code: long",
    ]:
        assert problem in found


def test_browser_check_finds_an_empty_chart(tab, sample):
    page = spoil(sample, "empty", ("datum.psi === ", "datum.psi === 9 + "))
    assert 'empty chart: Five "falling" lines.' in inspection.browser_problems(tab, page)


def test_link_check_finds_a_missing_page_and_a_missing_anchor(sample):
    page = spoil(sample, "links", ("#fig-sample-real", "#gone"), ("#tab-sample-path", "gone.html"))
    assert inspection.link_problems(page) == ["broken link: gone.html", "broken link: #gone"]


def test_exhibit_check_finds_missing_labels(sample):
    page = spoil(
        sample,
        "exhibits",
        ("source source-public", ""),
        ("</article>", '<div class="chart"></div><table class="table"></table></article>'),
    )
    assert inspection.exhibit_problems(page) == [
        "a chart is not in a figure",
        "a table has no number",
        "fig-sample-real has no source",
        "a picture has no alternative text",
    ]


def test_teaching_check_finds_missing_parts(sample):
    page = spoil(
        sample,
        "bare",
        ("Learning goals", "Goals"),
        ("solution dropdown", "solution"),
        ("</span>Further reading", "</span>More"),
    )
    assert inspection.teaching_problems(page) == [
        "no learning goals",
        "no prerequisites",
        "no further reading",
        "no 3 exercises",
        "no folded solution to ex-sample-slope",
        "no check in the solution to ex-sample-slope",
    ]


def test_reading_checks_find_silent_cells_untidy_tables_and_the_core(sample):
    silent = '<div class="cell"><pre>{}</pre></div>'.format
    frame = pd.DataFrame({"a": [0.1466, 2.508e-05]}).rename_axis(index="man", columns="woman")
    table = f'<div class="cell_output">{frame.to_html(float_format="{:.4g}".format)}</div>'
    faults = f"{silent('assert 1 == 1')}{silent('x = 1')}{table} <p>The core agrees.</p>"
    page = spoil(sample, "reading", ("</article>", f"{faults}</article>"))
    assert inspection.silent_cells(page) == ["shows nothing: assert 1 == 1"]
    assert inspection.table_problems(page) == [
        "stray header: [['woman', 'a'], ['man', '']]",
        "two number formats: ['0.1466', '2.508e-05']",
    ]
    assert len(inspection.wording_problems(page)) == 1


def test_button_check_finds_a_dead_button(sample, tmp_path):
    shutil.copytree(sample.parent.parent / "_sources", tmp_path / "_sources")
    page = tmp_path / "notebooks/sample.html"
    page.parent.mkdir()
    page.write_text('<p class="notebook-link"><a href="https://example.org/a.md">Run</a></p>')
    assert inspection.button_problems(page) == [
        "no button to download",
        "Run leads elsewhere",
        "Run opens a notebook that installs nothing",
    ]


def test_download_check_finds_raw_myst_and_lost_code(sample, tmp_path):
    shutil.copytree(sample.parent.parent / "_sources", tmp_path / "_sources")
    file = tmp_path / "_sources/notebooks/sample.ipynb"
    nbformat.write(nbformat.v4.new_notebook(cells=[nbformat.v4.new_markdown_cell("{eq}`a`")]), file)
    assert inspection.download_problems(tmp_path / "notebooks/sample.html") == [
        "raw MyST: {eq}`",
        "the code differs from the chapter's",
    ]


def test_a_bare_reference_gives_the_chapters_number_and_keeps_its_title_as_a_tooltip(sample):
    page = sample.with_name("sample1.html")
    sentence = "See Chapter\N{NO-BREAK SPACE}1, these words and [ch-bellman]."
    article = inspection.parse(page).select_one("article")
    assert sentence in article.get_text()
    assert (
        article.select_one("a[title='A sample of everything']")["href"] == "sample.html#ch-sample"
    )

    download = page.parent / article.select_one("a[download]")["href"]
    assert any("Chapter\N{NO-BREAK SPACE}1" in c.source for c in nbformat.read(download, 4).cells)


def test_pages_read_side_by_side_can_cite_each_other(sample):
    assert "sample3.html#lem-a" in sample.with_name("sample1.html").read_text("utf-8")


@pytest.mark.skipif(os.name != "posix", reason="Windows has no socket files.")
def test_a_chapters_kernel_needs_no_port_and_leaves_no_socket(sample):
    """Two kernels that start together can be given the same port."""
    page = inspection.parse(sample.with_name("sample2.html"))
    transport, stem = page.select_one(".cell_output").get_text().strip().split(" at ")
    assert transport == "ipc"
    assert glob.glob(f"{stem}-*") == []


def test_a_failing_cell_fails_the_build_and_stops_the_chapter_beside_it(build_chapter):
    failing = "# A\n```{code-cell}\n:tags: [remove-cell]\nimport time\ntime.sleep(3)\n1 / 0\n```\n"
    endless = "# B\n```{code-cell}\nimport time\ntime.sleep(1700)\n```\n"
    _, result = build_chapter(HEADER + failing, HEADER + endless, "# C", "# D", "# E")
    assert result.returncode == 1
    assert "ZeroDivisionError" in result.stderr


def test_warnings_of_sphinx_and_of_cells_fail_the_build(build_chapter):
    cell = "```{code-cell}\nimport warnings\nwarnings.warn('careful')\n```\n"
    _, result = build_chapter(HEADER + "# A\n{numref}`fig-sample-gone`\n\n" + cell)
    assert result.returncode == 1
    assert "fig-sample-gone" in result.stderr
    assert "stderr was found" in result.stderr


def test_cells_are_linted_with_the_line_numbers_of_their_page(root):
    page = root / "notebooks/a.md"
    text = "# A\n\n```{code-cell} ipython3\n:tags: [hide-input]\n\nx=1\n```\n\n"
    text += "```{code-cell}\nx + y\n```\n"
    assert cells.formatted(text, page) == text.replace("x=1", "x = 1")
    assert cells.problems(text, page).endswith("a.md:10:5: F821 Undefined name `y`\n")
    assert cells.problems(text.replace("+ y", "+ x"), page) == ""
