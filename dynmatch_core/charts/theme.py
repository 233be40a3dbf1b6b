"""The book's colours and its Altair theme."""

import json
import re
import sys
from collections.abc import Iterable, Mapping
from itertools import cycle
from typing import Any

import altair as alt
import pandas as pd
from altair.vegalite.v6.display import html_renderer

__all__ = ["COLOURS", "GREY", "INK", "PALETTE", "colour"]

# JupyterLab draws this type with the Vega that it ships, so it needs no network.
VEGA_LITE = "application/vnd.vegalite.v5+json"

# book/_static/book.css gives these four other values in the dark theme.
INK = "#1f2933"
"""The colour of text and of marks that stand for no category. It turns light on a dark page."""
GREY = "#7b8794"
"""The colour of reference lines and of series in the background."""
LABEL = "#52606d"
_GRID = "#e4e7eb"

PALETTE = ("#2a7ac0", "#e69f00", "#009e73", "#cc79a7", "#d55e00", "#6cc0ee", "#7b8794", "#d9cb4a")
"""Colours for other categories, after Okabe and Ito's palette for colour-blind readers."""

_REGIMES = {"low": PALETTE[1], "high": PALETTE[0]}
_ERAS = {"before": GREY, "flash": _REGIMES["low"], "after": _REGIMES["high"]}
_TYPES = {"U": "#1fa187", "C": "#aa4499", "CH": "#d1495b", "CW": "#6f5bd0"}
_COUPLES = {f"{t}-{t}": _TYPES[t] for t in _TYPES} | {"CH-CW": "#88ccee", "CW-CH": "#ddc24a"}
_PEOPLE = {"men": "#3a9fbf", "women": "#d55e00", "single": GREY}
COLOURS = _REGIMES | _ERAS | _TYPES | _COUPLES | _PEOPLE
"""The one colour of each regime, type, couple type (the man's type first) and sex."""

# Heat maps. A signed quantity fades into the page at zero, whether the page is light or dark.
_SEQUENTIAL = {"scheme": "viridis"}
_DIVERGING = ["#2a7ac0", "#2a7ac088", "#8888880f", "#d55e0088", "#d55e00"]

_SYNONYMS = {"man": "men", "woman": "women", "singles": "single"}
FONT = "'Source Sans Pro', 'Segoe UI', 'Helvetica Neue', Arial, sans-serif"


@alt.theme.register("dynmatch", enable=True)
def _theme() -> alt.theme.ThemeConfig:
    text = {"labelColor": LABEL, "labelFontSize": 13, "titleColor": INK, "titleFontSize": 14}
    config: Any = {
        "font": FONT,
        "background": "white",
        "view": {"continuousWidth": 560, "continuousHeight": 280, "stroke": None},
        "axis": text
        | {"gridColor": _GRID, "domainColor": GREY, "tickColor": GREY, "titleFontWeight": 500}
        | {"titlePadding": 10, "labelPadding": 4, "labelOverlap": True, "labelSeparation": 6},
        "axisX": {"grid": False, "labelAngle": 0},
        "axisY": {"domain": False, "ticks": False},
        "axisYQuantitative": {"tickCount": 6},
        "axisYDiscrete": {"labelOverlap": False, "labelLimit": 240},
        "legend": text | {"orient": "top", "offset": 24, "titleFontWeight": 500, "labelLimit": 320},
        "header": text | {"labelColor": INK, "labelFontSize": 14, "labelFontWeight": 600},
        "title": {"color": INK, "subtitleColor": LABEL, "fontSize": 14, "fontWeight": 600},
        "range": {
            "category": list(PALETTE),
            "heatmap": _SEQUENTIAL,
            "ramp": _SEQUENTIAL,
            "diverging": _DIVERGING,
        },
        "mark": {"color": PALETTE[0], "tooltip": True},
        "line": {"strokeWidth": 2.25, "strokeJoin": "round"},
        "point": {"filled": True, "size": 45},
        "rule": {"color": GREY},
        "text": {"color": INK, "fontSize": 13},
    }
    return {"config": config}


def _has_columns(spec: dict[str, Any]) -> bool:
    """Whether a chart has panels side by side."""
    keys = {*spec, *spec.get("encoding", ())}
    side_by_side = keys & {"hconcat", "concat", "repeat", "facet", "column"}
    return bool(side_by_side) or any(map(_has_columns, spec.get("vconcat", ())))


def chart_output(spec: dict[str, Any], **_: object) -> dict[str, Any]:
    """Wrap a Vega-Lite specification as a cell's output."""
    if _has_columns(spec):  # The book fits panels to its page; a notebook takes this width.
        config = spec.get("config", {})
        view = config.get("view", {}) | {"continuousWidth": 230}
        spec = spec | {"config": config | {"view": view}}
    text = {"text/plain": spec.get("description", "A Vega-Lite chart")}
    if "google.colab" not in sys.modules:
        return {VEGA_LITE: spec} | text
    # Colab gets Altair's own HTML, in which no label may end the script that holds it.
    written = json.dumps(spec)
    html = str(html_renderer(spec)["text/html"]).replace(written, written.replace("<", "\\u003c"))
    return {"text/html": html} | text


alt.renderers.register("dynmatch", chart_output)
alt.renderers.enable("dynmatch")


def colour(
    field: str, values: Iterable[Any], *, like: Mapping[Any, str] | None = None, **options: Any
) -> alt.Color:
    """Colour a chart by a column, giving each regime, type and couple type its usual colour.

    Parameters
    ----------
    field
        The column's name.
    values
        Its values, in the legend's order. Repeats are ignored, so the column itself will do.
        A value is known by its first word, as in ``"low cost"`` or ``"CW–CH couples"``. Any other
        value takes a free colour of `PALETTE`.
    like
        For values with other names: the key of `COLOURS` that each stands for, or a colour.
    **options
        Passed to ``altair.Color``, such as ``title`` or ``legend``.

    Examples
    --------
    >>> encoding = colour("policy", ["high cost", "no ban"], like={"no ban": "low"})
    >>> encoding.to_dict()["scale"]["range"] == [COLOURS["high"], COLOURS["low"]]
    True
    """
    domain = pd.Series(list(values)).drop_duplicates().tolist()
    # First the values that have a colour of their own, which only one of them may take.
    chosen: list[str | None] = []
    for value in domain:
        if like and value in like:
            chosen.append(COLOURS.get(like[value], like[value]))
        else:
            usual = _usual_colour(str(value))
            chosen.append(None if usual in chosen else usual)
    # Then the others, from what is left of the palette.
    free = cycle([shade for shade in PALETTE if shade not in chosen] or PALETTE)
    scale = alt.Scale(domain=domain, range=[shade or next(free) for shade in chosen])
    settings: dict[str, Any] = {"title": None, "scale": scale} | options
    return alt.Color(field=field.removesuffix(":N"), type="nominal", **settings)


def _usual_colour(label: str) -> str | None:
    """Find the colour of a label's couple type or, failing that, of its first word."""
    words = re.findall(r"\w+", label) or [""]
    first = words[0].lower()
    keys = ("-".join(words[:2]), words[0], _SYNONYMS.get(first, first))
    return next((COLOURS[key] for key in keys if key in COLOURS), None)
