"""A figure or table with its caption and source, and how a notebook shows it.

A notebook and the book's build receive the same outputs. JupyterLab draws them as they are; the
build reads their metadata and makes a numbered figure or table.
"""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import altair as alt
import pandas as pd

from .._display.markup import inline_html, literal_html
from .._display.tables import Format, table_html
from ..errors import InputError
from .theme import chart_output

__all__ = ["figure", "needs_data", "table"]

METADATA_KEY = "dynmatch"
SOURCES = {
    "public": "public data",
    "synthetic": "synthetic data",
    "reported": "reported in the paper",
    "diagram": "diagram, no data",
}
CAPTION = (
    '<p style="max-width: 46em">{caption}<br><small><b>Source: {sources}.</b> {credit}</small></p>'
)


@dataclass(frozen=True)
class Exhibit:
    """A figure or table. End a notebook's cell with it, or pass it to ``display``."""

    kind: str
    name: str
    caption: str
    sources: Sequence[str]  # keys of SOURCES, kept as a tuple; one key may stand alone
    credit: str
    alt: str
    body: dict[str, Any] = field(repr=False)

    def __post_init__(self) -> None:
        source = self.sources
        vars(self)["sources"] = (source,) if isinstance(source, str) else tuple(source)
        if not self.sources or not set(self.sources) <= set(SOURCES):
            raise InputError(f"source is {source!r}. Use one or more of {list(SOURCES)}.")
        if not re.fullmatch(r"[a-z][a-z0-9]*(-[a-z0-9]+)*", self.name):
            raise InputError(f"name is {self.name!r}. Use lower-case letters, digits and hyphens.")
        if not self.caption.strip():
            raise InputError(f"caption is empty. Say what the {self.kind} finds.")
        if self.kind == "figure" and not self.alt.strip():
            raise InputError("alt is empty. Say what the figure shows, for those who can't see it.")

    def _ipython_display_(self) -> None:
        from IPython.display import publish_display_data

        facts = {key: value for key, value in vars(self).items() if key != "body"}
        labels = "; ".join(SOURCES[source] for source in self.sources)
        caption = CAPTION.format(
            caption=inline_html(self.caption), sources=labels, credit=inline_html(self.credit)
        )
        publish_display_data(self.body, {METADATA_KEY: facts})
        publish_display_data(
            {"text/html": caption, "text/plain": f"{self.caption} Source: {labels}."},
            {METADATA_KEY: {"kind": "caption", "name": self.name}},
        )


def figure(
    chart: alt.TopLevelMixin,
    *,
    name: str,
    caption: str,
    source: str | Sequence[str],
    alt: str,
    credit: str = "",
) -> Exhibit:
    """Give a chart its caption, source and alternative text.

    In the book the result is a numbered figure; in a notebook, the chart above its caption.

    Parameters
    ----------
    chart
        An Altair chart. Without a width, it fills the book's page.
    name
        The label that cross-references use, such as ``"fig-bellman-path"``.
    caption
        The finding. ``$...$`` is mathematics and backticks mark code; the rest stays text.
    source
        ``"public"``, ``"synthetic"`` or ``"reported"`` (in the paper), or a list of them.
    alt
        What the chart shows, for a reader who cannot see it.
    credit
        Who published the data.

    Examples
    --------
    >>> chart = alt.Chart(pd.DataFrame({"share": [0.4, 0.6]})).mark_tick().encode(x="share")
    >>> figure(chart, name="fig-shares", caption="Two shares.", source="synthetic",
    ...        alt="Ticks at 0.4 and 0.6.").sources
    ('synthetic',)
    """
    body = chart_output(chart.to_dict() | {"description": alt})
    return Exhibit("figure", name, caption, source, credit, alt, body)


def table(
    frame: pd.DataFrame | pd.Series,
    *,
    name: str,
    caption: str,
    source: str | Sequence[str],
    formats: Format | Mapping[Any, Format] | None = None,
    index: bool | None = None,
    markup: bool = True,
    credit: str = "",
) -> Exhibit:
    """Give a data frame its caption and source. In the book the result is a numbered table.

    Parameters
    ----------
    frame
        The table. Rows and columns may have several levels.
    name, caption, source, credit
        As in `figure`.
    formats
        How to write numbers: ``".2f"``, ``"{:+.1%}"`` or a function, for the whole table or in a
        dictionary by column. By default each column gets one format that suits its numbers.
    index
        Whether to show the row labels. By default they are shown unless they are unnamed integers.
    markup
        Whether ``$...$`` and backticks in labels and cells mark mathematics and code. HTML always
        stays text.

    Examples
    --------
    >>> shares = pd.DataFrame({"share": [0.25]}, index=["U"])
    >>> shown = table(shares, name="tab-shares", caption="A quarter.", source="synthetic",
    ...               formats=".0%")
    >>> "25%" in shown.body["text/html"]
    True
    """
    frame = frame.to_frame() if isinstance(frame, pd.Series) else frame
    by_column = formats if isinstance(formats, Mapping) else dict.fromkeys(frame.columns, formats)
    if unknown := [label for label in by_column if label not in list(frame.columns)]:
        raise InputError(f"formats names {unknown}, but the columns are {list(frame.columns)}.")
    if index is None:
        index = frame.index.name is not None or not pd.api.types.is_integer_dtype(frame.index)
    render = inline_html if markup else literal_html
    html = table_html(frame, by_column, index=index, render=render)
    body = {"text/html": html, "text/plain": frame.to_string(index=index)}
    return Exhibit("table", name, caption, source, credit, "", body)


def needs_data(what: str, *, name: str) -> Exhibit:
    """Stand in for a figure or table whose public data have not been downloaded.

    Parameters
    ----------
    what
        What would be shown, such as ``"Marriage rates in eight countries"``.
    name
        The label of the missing figure, or of the missing table if it starts with ``tab-``.

    Examples
    --------
    >>> needs_data("The Dutch counts", name="tab-counts").kind
    'table'
    """
    kind = "table" if name.startswith("tab-") else "figure"
    notice = (
        f"This {kind} needs the public data. Download them with <code>make data</code>, or set "
        "<code>DYNMATCH_DATA</code> to the folder that holds them. Then run this chapter again."
    )
    plain = re.sub("</?code>", "", notice)
    body = {"text/html": f'<p class="needs-data">{notice}</p>', "text/plain": plain}
    caption = f"{what[:1].upper()}{what[1:].rstrip('.')}."
    return Exhibit(kind, name, caption, "public", "", plain, body)
