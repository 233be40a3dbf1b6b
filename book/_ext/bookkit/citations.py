"""Citations as economists write them: Choo and Siow (2006), or (Becker, 1973; Choo, 2006)."""

from dataclasses import dataclass, field

import pybtex.plugin
from pybtex.style.formatting.plain import Style
from sphinx.application import Sphinx
from sphinx.util.typing import ExtensionMetadata
from sphinxcontrib.bibtex.plugin import register_plugin
from sphinxcontrib.bibtex.style.referencing import BracketStyle
from sphinxcontrib.bibtex.style.referencing.author_year import AuthorYearReferenceStyle


def _round() -> BracketStyle:
    return BracketStyle(left="(", right=")", sep="; ")


@dataclass
class RoundBrackets(AuthorYearReferenceStyle):
    """The author-year style, with round brackets."""

    bracket_parenthetical: BracketStyle = field(default_factory=_round)
    bracket_textual: BracketStyle = field(default_factory=_round)


class SurnameFirst(Style):
    """The plain bibliography, with each name written as it is sorted."""

    default_name_style = "lastfirst"


def setup(app: Sphinx) -> ExtensionMetadata:
    """Register the styles that _config.yml names."""
    pybtex.plugin.register_plugin(
        "pybtex.style.formatting", "surname_first", SurnameFirst, force=True
    )
    register_plugin("sphinxcontrib.bibtex.style.referencing", "round", RoundBrackets, force=True)
    return {"parallel_read_safe": True}
