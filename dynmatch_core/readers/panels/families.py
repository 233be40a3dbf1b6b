"""A panel's histories, grouped into families that can be redrawn as wholes.

Partners' histories are not independent, and new partners chain couples together: a woman, her
first husband, his second wife, and so on. A *family* is everyone on such a chain.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.sparse import coo_array, csr_array
from scipy.sparse.csgraph import connected_components

from ...data.register import Register
from ._records import Integers
from ._years import PersonYear
from .panel import open_panel

_LARGEST_SHARE = 0.01  # of the sample, in one family
_WOMAN = 1


class Families:
    """Reads a panel once, and counts registers from families drawn with replacement."""

    def __init__(self, file: Any, **options: Any) -> None:
        with open_panel(file, **options) as panel:
            self._years = list(panel.years())
        self._count = panel.count
        self.register = panel.count(self._years)
        family = find_families(self._years, panel.people)
        self.number = int(family.max()) + 1
        # Both rows of a couple must count equally often. If a cut parts them, they follow her.
        self._family_of_rows = [
            family[np.where((year.sex == _WOMAN) | (year.partner < 0), year.person, year.partner)]
            for year in self._years
        ]

    def redraw(self, rng: np.random.Generator) -> Register:
        """The register of as many families as the panel has, drawn with replacement."""
        times = np.bincount(rng.integers(self.number, size=self.number), minlength=self.number)
        register = self._count(
            replace(year, weight=year.weight * times[family])
            for year, family in zip(self._years, self._family_of_rows, strict=True)
        )
        # Being drawn twice is no survey weight, so the unit stays the panel's own.
        return register.replace(unit=self.register.unit)


def find_families(years: Sequence[PersonYear], people: int) -> Integers:
    """Each person's family, numbered from 0. Someone who is never in the sample has -1.

    Over many years one chain can swallow much of the sample, and leave too little to redraw. So a
    family of more than 1% of the sample is cut at its shortest partnerships, until none is left.
    """
    # 1. Link each woman to her partners, by the number of years that they share.
    sampled = np.zeros(people, dtype=bool)
    together = csr_array((people, people), dtype=np.int16)
    for year in years:
        sampled[year.person] = True
        rows = (year.sex == _WOMAN) & (year.partner >= 0)
        ones = np.ones(rows.sum(), dtype=np.int16)
        together += coo_array((ones, (year.person[rows], year.partner[rows])), together.shape)
    links = together.tocoo()
    woman, man, length = links.row, links.col, links.data

    # 2. Find the chains. In those that are too long, cut the links of one year, then of two, ...
    largest = max(_LARGEST_SHARE * sampled.sum(), 2)
    for shortest in range(1, len(years) + 2):
        graph = coo_array((length, (woman, man)), together.shape)
        chain = connected_components(graph, directed=False)[1]
        too_long = np.bincount(chain)[chain[woman]] > largest
        if not too_long.any():
            break
        keep = ~too_long | (length > shortest)
        woman, man, length = woman[keep], man[keep], length[keep]

    # 3. Number the chains that have someone in the sample.
    family = np.full(people, -1, dtype=np.int32)
    family[sampled] = np.unique(chain[sampled], return_inverse=True)[1]
    return family
