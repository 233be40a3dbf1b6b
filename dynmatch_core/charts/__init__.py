"""The book's Altair theme, its colours, and its captioned figures, diagrams and tables.

Importing this module switches Altair to the theme, and to an output that JupyterLab draws without
a network. It needs the ``charts`` extra.
"""

try:
    import altair  # noqa: F401
except ImportError as error:
    raise ImportError(
        'dynmatch_core.charts needs Altair. In a clone of dynmatch, run: pip install ".[charts]"'
    ) from error

from .diagrams import Arrow, Box, diagram
from .exhibits import SOURCES as SOURCES
from .exhibits import Exhibit as Exhibit
from .exhibits import figure, needs_data, table
from .plots import channels, lines, scenarios
from .theme import COLOURS, GREY, INK, PALETTE, colour
from .theme import VEGA_LITE as VEGA_LITE

__all__ = [
    "COLOURS", "GREY", "INK", "PALETTE", "Arrow", "Box", "channels", "colour", "diagram", "figure",
    "lines", "needs_data", "scenarios", "table",
]  # fmt: skip
