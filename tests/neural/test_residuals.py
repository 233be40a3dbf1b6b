"""The loss, at the exact solution: a stand-in for the network answers from `solve_path`."""

import numpy as np
import pytest
import torch

import dynmatch_core as dm
from dynmatch_core.neural._economy import economy_of
from dynmatch_core.neural._residuals import Residuals
from dynmatch_core.paper.synthetic import worked_example


class Oracle:
    sizes = (3, 3)

    def __init__(self, market, nudge=0.0):
        self.market, self.nudge = market, nudge

    def __call__(self, states, context):
        path = dm.solve_path(self.market, *states.detach().numpy().reshape(2, 3), periods=1)
        slope = torch.tensor(np.append(path.utility_men, path.utility_women))
        logits = torch.tensor(path.matching[None]).log()
        logits[..., 0, 0] += self.nudge
        return logits, path.value + (states - states.detach()) @ slope

    def logits(self, couples, states, feasible):
        return couples


def at_the_worked_example(nudge=0.0, **changes):
    market, men, women = worked_example()
    market = market.replace(**changes)
    economy = economy_of([market], 1.0, torch.float64)
    states = torch.tensor(np.append(men, women))[None, None]
    errors = Residuals(Oracle(market, nudge), economy, states, None)
    return errors, lambda form: errors.first_order(form).item()


@pytest.mark.parametrize(
    "singles", [{}, {"single_men": [0.3, -0.5, -0.2], "single_women": [-1.0, 0.0, 0.4]}]
)
def test_the_corrected_residuals_vanish_at_the_optimum(singles):
    errors, term = at_the_worked_example(**singles)
    assert errors.bellman.abs().item() < 1e-7
    assert errors.corrected().abs().max() < 1e-6
    assert term("corrected") < 1e-12


def test_the_printed_residual_is_the_multipliers_at_the_optimum():
    market, men, women = worked_example()
    path = dm.solve_path(market, men, women, periods=1)
    his = np.append(path.utility_men[0] - market.scale_men, 0)
    hers = np.append(path.utility_women[0] - market.scale_women, 0)
    errors, term = at_the_worked_example()
    expected = np.add.outer(his, hers) * (path.matching[0] > 0)
    np.testing.assert_allclose(errors.printed()[0, 0].detach(), expected, atol=1e-6)
    assert term("printed") == pytest.approx((expected**2).sum())


def test_a_wrong_matching_is_first_order_in_one_residual_and_second_order_in_the_other():
    (small, small_term), (large, large_term) = map(at_the_worked_example, (0.01, 0.02))
    assert (large.bellman / small.bellman).item() == pytest.approx(4, rel=0.05)
    assert (large_term("corrected") / small_term("corrected")) ** 0.5 == pytest.approx(2, rel=0.05)
