"""A warning points at the user's own line, however deep in the package it arises."""

import numpy as np
import pandas as pd
import pytest

import dynmatch_core as dm
from dynmatch_core.errors import warn

WIVES_FIRST = pd.DataFrame(
    np.eye(2), pd.Index(["a", "b"], name="wife"), pd.Index(["a", "b"], name="husband")
)


@pytest.mark.parametrize(
    ("call", "category"),
    [
        (lambda: dm.solve_static(WIVES_FIRST, [1, 1], [1, 1]), UserWarning),
        (lambda: dm.estimate_static([[4.5, 2], [2, 0]], {"constant": 1}), dm.EstimationWarning),
        (lambda: dm.synthetic_register().correct_timing(), dm.EstimationWarning),
    ],
)
def test_a_warning_names_the_line_that_called_the_package(call, category):
    with pytest.warns(category) as caught:
        call()
    places = {(each.category, each.filename, each.lineno) for each in caught}
    assert places == {(category, __file__, call.__code__.co_firstlineno)}


def test_each_text_gets_a_warning_and_an_empty_one_gets_none():
    with pytest.warns(dm.EstimationWarning) as caught:
        warn("One.", None, "", "Two.")
    assert [str(each.message) for each in caught] == ["One.", "Two."]
