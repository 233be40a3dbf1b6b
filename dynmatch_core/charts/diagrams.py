"""Diagrams of boxes and arrows, drawn as SVG."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from html import escape
from itertools import combinations

import numpy as np

from ..errors import InputError
from ._geometry import Points, Rectangle, loop, place_label, route
from ._lettering import Lettering
from .exhibits import Exhibit
from .theme import COLOURS, FONT, GREY, INK, LABEL

__all__ = ["Arrow", "Box", "diagram"]

SVG = "image/svg+xml"
NARROW_SVG = "text/vnd.dynmatch.narrow-svg"  # The layout for a phone, which only the book shows.

_PAGE, _PHONE = 780, 370  # Widths in pixels.
_TITLE_SIZE, _TEXT_SIZE = 16, 14
_PADDING = 10
_HEAD = 9  # The length of an arrow's head.


@dataclass(frozen=True)
class Box:
    """A box of a `diagram`.

    Attributes
    ----------
    title, text
        Its heading, and a few words below that.
    at
        Its column and row, counted from the top left. Halves are allowed.
    colour
        A key of `COLOURS`, such as ``"U"`` or ``"low"``, or a colour such as ``"#2a7ac0"``.
    """

    title: str
    text: str = ""
    _: KW_ONLY
    at: tuple[float, float]
    colour: str = GREY


@dataclass(frozen=True)
class Arrow:
    """An arrow of a `diagram`. It curves to avoid a box, or an arrow that comes the other way.

    Attributes
    ----------
    start, end
        The names of two boxes. The same name twice makes a loop.
    label
        A few words to set beside it.
    both, dashed
        Whether it has a head at each end, and whether its line is broken.
    """

    start: str
    end: str
    label: str = ""
    _: KW_ONLY
    both: bool = False
    dashed: bool = False


def diagram(
    boxes: Mapping[str, Box], arrows: Sequence[Arrow] = (), *, name: str, caption: str, alt: str
) -> Exhibit:
    r"""Draw boxes on a grid, with arrows between them, as a captioned figure.

    Text wraps by itself. In it, ``$...$`` marks simple mathematics: Greek letters, subscripts and
    superscripts. On a phone the book may swap the rows and the columns.

    Parameters
    ----------
    boxes
        The boxes, by the names that the arrows use. A page has room for five columns.
    arrows
        The arrows.
    name, caption, alt
        As in `figure`.

    Examples
    --------
    >>> boxes = {"U": Box("Cohabiting", at=(0, 0)), "C": Box("Married", at=(1, 0))}
    >>> arrows = [Arrow("U", "C", r"marry, $\mu_t$"), Arrow("C", "C", "stay")]
    >>> diagram(boxes, arrows, name="fig-flows", caption="Cohabitants marry.",
    ...         alt="An arrow leads from cohabiting to married.").kind
    'figure'
    """
    _check_places(boxes, arrows)

    # A phone gets whichever is narrower: the drawing as it is, or with rows and columns swapped.
    swapped = {key: replace(box, at=(box.at[1], box.at[0])) for key, box in boxes.items()}
    layouts = [_fit(boxes, arrows, _PHONE), _fit(swapped, arrows, _PHONE)]
    narrow = min(layouts, key=lambda drawing: max(drawing.frame.width, _PHONE))
    body = {
        SVG: _fit(boxes, arrows, _PAGE).svg("wide", alt),
        NARROW_SVG: narrow.svg("narrow", alt),
        "text/plain": alt,
    }
    return Exhibit("figure", name, caption, "diagram", "", alt, body)


def _check_places(boxes: Mapping[str, Box], arrows: Sequence[Arrow]) -> None:
    if not boxes:
        raise InputError("boxes is empty. Give a dictionary from names to boxes.")
    ends = {end for arrow in arrows for end in (arrow.start, arrow.end)}
    if unknown := sorted(ends - set(boxes), key=str):
        raise InputError(f"The arrows name {unknown}, but the boxes are {list(boxes)}.")
    for one, other in combinations(boxes, 2):
        if np.abs(np.subtract(boxes[one].at, boxes[other].at)).max() < 1 - 1e-9:
            raise InputError(
                f"The boxes {one!r} and {other!r} overlap. Put them a column or a row apart."
            )


def _shade(colour: str) -> str:
    shade = COLOURS.get(colour, colour)
    if not re.fullmatch("#[0-9a-fA-F]{6}", str(shade)):
        raise InputError(f"colour is {colour!r}. Use one of {list(COLOURS)}, or '#rrggbb'.")
    return shade


@dataclass(frozen=True)
class _Drawing:
    shapes: str
    frame: Rectangle

    def svg(self, layout: str, alt: str) -> str:
        width, height = round(self.frame.width), round(self.frame.height)
        corner = self.frame.centre - complex(width, height) / 2
        x, y = round(corner.real), round(corner.imag)
        size = f'width="{width}" height="{height}"'
        # The backdrop is for a dark notebook. The book hides it, and recolours the text.
        return (
            f'<svg xmlns="http://www.w3.org/2000/svg" class="{layout}" {size} '
            f'viewBox="{x} {y} {width} {height}" role="img" aria-label="{escape(alt)}" '
            f'font-family="{FONT}" text-anchor="middle">'
            f'<rect class="backdrop" x="{x}" y="{y}" {size} fill="white"/>{self.shapes}</svg>'
        )


def _fit(boxes: Mapping[str, Box], arrows: Sequence[Arrow], width: int) -> _Drawing:
    """Wrap the text ever more tightly, until the drawing is narrow enough."""
    for line_length in (28, 22, 18, 15, 12):
        drawing = _draw(boxes, arrows, line_length)
        if drawing.frame.width <= width:
            break
    return drawing


def _draw(boxes: Mapping[str, Box], arrows: Sequence[Arrow], line_length: int) -> _Drawing:
    titles = {key: Lettering(box.title, _TITLE_SIZE, line_length) for key, box in boxes.items()}
    texts = {key: Lettering(box.text, _TEXT_SIZE, line_length + 2) for key, box in boxes.items()}
    spans = [np.abs(np.subtract(boxes[arrow.start].at, boxes[arrow.end].at)) for arrow in arrows]
    labels = [
        Lettering(arrow.label, _TEXT_SIZE, 28 if columns > 1 else 2 * line_length // 3)
        for arrow, (columns, _) in zip(arrows, spans, strict=True)
    ]

    # 1. All boxes have one size. The gaps have room for the labels of arrows between neighbours.
    width = max(words.width for words in [*titles.values(), *texts.values()]) + 2 * _PADDING
    height = max(titles[key].height + texts[key].height for key in boxes) + 2 * _PADDING
    across, down = 34.0, 44.0
    for (columns, rows), label in zip(spans, labels, strict=True):
        if 0 < columns <= 1 and rows < 1:
            across = max(across, label.width + 2 * _PADDING)
        if 0 < rows <= 1:
            down = max(down, label.height + 4 * _PADDING)
    places = {
        key: Rectangle(
            complex(box.at[0] * (width + across), box.at[1] * (height + down)), width, height
        )
        for key, box in boxes.items()
    }
    shapes = [_box(places[key], titles[key], texts[key], box.colour) for key, box in boxes.items()]
    taken = np.concatenate([place.points() for place in places.values()])

    # 2. Arrows between boxes go first, so that loops can take the sides that stay free.
    curves = {}
    pairs = {(arrow.start, arrow.end) for arrow in arrows}
    for arrow in sorted(arrows, key=lambda arrow: arrow.start == arrow.end):
        if arrow.start == arrow.end:
            curves[arrow] = loop(places[arrow.start], taken)
        else:
            others = [place for key, place in places.items() if key not in (arrow.start, arrow.end)]
            opposed = (arrow.end, arrow.start) in pairs
            curves[arrow] = route(places[arrow.start], places[arrow.end], others, opposed=opposed)
        shapes.append(_arrow(curves[arrow], arrow))
        taken = np.append(taken, curves[arrow])

    # 3. Each label goes where it covers the least of what is drawn.
    filled = list(places.values())
    for arrow, label in zip(arrows, labels, strict=True):
        place = place_label(curves[arrow], label.width, label.height, filled, taken)
        shapes.append(label.svg(place.centre - 0.5j * label.height, LABEL))
        filled.append(place)
        taken = np.append(taken, place.points())

    low = complex(taken.real.min(), taken.imag.min())
    high = complex(taken.real.max(), taken.imag.max())
    size = high - low + complex(_PADDING, _PADDING)
    return _Drawing("".join(shapes), Rectangle((low + high) / 2, size.real, size.imag))


def _box(place: Rectangle, title: Lettering, text: Lettering, colour: str) -> str:
    corner = place.centre - complex(place.width, place.height) / 2
    top = place.centre - 0.5j * (title.height + text.height)
    return (
        f'<rect x="{corner.real:.1f}" y="{corner.imag:.1f}" width="{place.width:.1f}" '
        f'height="{place.height:.1f}" rx="7" fill="{_shade(colour)}" fill-opacity="0.13" '
        f'stroke="{_shade(colour)}" stroke-width="1.5"/>'
        + title.svg(top, INK, weight=600)
        + text.svg(top + 1j * title.height, INK)
    )


def _arrow(curve: Points, arrow: Arrow) -> str:
    def listed(points: Points) -> str:
        return " ".join(f"{point.real:.1f},{point.imag:.1f}" for point in points)

    heads = ""
    for _ in range(2 if arrow.both else 1):
        # A head takes the place of the line's last stretch. Then the line is turned round.
        tip = curve[-1]
        curve = curve[abs(curve - tip) > _HEAD][::-1]
        wing = 0.45j * (tip - curve[0])
        corners = np.array([tip, curve[0] + wing, curve[0] - wing])
        heads += f'<polygon points="{listed(corners)}" fill="{LABEL}"/>'
    dashes = ' stroke-dasharray="5 4"' if arrow.dashed else ""
    line = curve[np.linspace(0, len(curve) - 1, 40).astype(int)]
    return (
        f'<polyline points="{listed(line)}" fill="none" stroke="{LABEL}" '
        f'stroke-width="1.5"{dashes}/>{heads}'
    )
