import numpy as np
import pytest
import torch

import dynmatch_core as dm
from dynmatch_core import neural
from dynmatch_core.estimation.criterion import Problem
from dynmatch_core.neural._alternation import Alternation, Criterion
from dynmatch_core.neural._learner import Loss
from dynmatch_core.neural._soap import Soap

MODEL = {"scales": 1.0, "psi": {("C", "C"): 0.05}}
TRUTH = {"surplus U-U": -1.12, "surplus C-C": 3.31}
SMALL = {"hidden": (32, 16), "batch": 48, "progress": False}


@pytest.fixture(scope="module")
def register():
    return dm.synthetic_register(model="two-type")


def test_it_finds_the_truth_from_zero(register):
    fit = neural.estimate_zigzag(register, rounds=24, inner_steps=15, **SMALL, **MODEL)
    assert isinstance(fit, dm.Fit) and fit.converged
    assert fit.history[list(TRUTH)].iloc[0].tolist() == [0, 0]
    assert fit.params.to_dict() == pytest.approx(TRUTH, abs=0.1)
    assert fit.markets["low"].surplus[1, 1] == pytest.approx(fit.params["surplus C-C"] - 0.05)
    assert "zig-zag (inputs)" in repr(fit)


@pytest.mark.parametrize(("method", "cosine"), [("retained", 0.7), ("inputs", 0.98)])
def test_its_gradient_points_the_way_of_the_exact_one(register, method, cosine):
    at = {"surplus U-U": -0.8, "surplus C-C": 2.5}
    model = MODEL | {"single_men": {"C": -2.5}}  # which turns the exact gradient round
    found = neural.zigzag_gradients(register, at=at, method=method, steps=200, draws=1, **model)
    exact, draw = (row / np.linalg.norm(row) for row in found.to_numpy())
    assert list(found.index) == ["exact", "draw 1"]
    assert exact @ draw > cosine


def test_without_retained_steps_the_criterion_ignores_the_parameters(register):
    problem, theta = Problem(register, dm.Specification(**MODEL)), np.zeros(2)
    zigzag = Alternation(problem, theta, "retained", Loss(1, 1, "corrected"), (8,), 16, 2, 0)
    rates = np.full(3, 1e-3)
    assert not zigzag.train(theta, rates, 0.1, 0).d_ckl.any()
    assert zigzag.train(theta, rates, 0.1, 2).d_ckl.all()


def test_retained_steps_have_the_derivative_of_the_minimiser():
    # The minimiser of |w - 3 theta|^2 moves by 3 for each unit of theta.
    theta = torch.tensor(1.0, requires_grad=True)
    weight = torch.zeros(2, 2, requires_grad=True)
    optimiser = Soap([weight], rotate=False)
    for _ in range(300):
        gradient = weight.detach() + optimiser.traces[0] - 3 * theta
        optimiser.step([gradient], gradient.norm().item(), 0.1)
    (slope,) = torch.autograd.grad(optimiser.traces[0].mean(), theta)
    assert weight.mean().item() == pytest.approx(3, abs=0.01)
    assert slope.item() == pytest.approx(3, abs=0.01)


@pytest.mark.parametrize(
    "options",
    [
        {"trend": True, "jumps": {("CH", "CH"): 0.3}, "psi": {("CW", "CW"): "free"}},
        {"basis": "assortative", "shared": {"married": ["scale CH", "scale CW"]}},
        {"trend": True, "single_men": {"CH": "free"}, "single_women": {"CW": -0.4, "U": "free"}},
    ],
)
def test_both_estimators_read_a_specification_alike(options):
    problem = Problem(dm.synthetic_register(), dm.Specification(**options))
    theta = np.random.default_rng(0).normal(size=len(problem.labels))
    criterion = Criterion(problem, 0 * theta, inputs=True)
    economy = criterion.economy(torch.tensor(theta)[None, None], torch.tensor([[7]]), torch.float64)
    for r, regime in enumerate(criterion.regimes):
        market = problem.markets(theta, regime)[7 if "trend" in options else 0]
        payoff = economy.payoff[r, 0]
        surplus = np.nan_to_num(market.surplus, neginf=0)
        np.testing.assert_allclose(payoff[:-1, :-1], surplus, atol=1e-12)
        np.testing.assert_allclose(payoff[:-1, -1], market.single_men, atol=1e-12)
        np.testing.assert_allclose(payoff[-1, :-1], market.single_women, atol=1e-12)
        assert payoff[-1].any() == ("single_women" in options)
        np.testing.assert_allclose(economy.scales[0, 0, :3], market.scale_men)


def test_stopping_early_warns_and_only_the_audit_uses_the_exact_solver(register, monkeypatch):
    points, evaluate = [], Problem.evaluate
    monkeypatch.setattr(Problem, "evaluate", lambda p, x: points.append(x.copy()) or evaluate(p, x))
    monkeypatch.setattr(neural.zigzag, "_WARM_UP", 1)
    start = {"surplus C-C": 1.0}
    with pytest.warns(dm.EstimationWarning) as caught:
        fit = neural.estimate_zigzag(
            register, method="retained", start=start, rounds=2, inner_steps=2, **SMALL, **MODEL
        )
    assert not fit.converged and "without converging" in str(caught[0].message)
    assert fit.history["surplus C-C"].iloc[0] == 1.0
    assert all(np.array_equal(point, fit.params) for point in points[1:])


def test_a_sample_that_changes_is_warned_of_as_in_the_exact_estimator(register, monkeypatch):
    monkeypatch.setattr(dm.Register, "sample_warning", lambda _: "A top-up joins.")
    monkeypatch.setattr(neural.zigzag, "_WARM_UP", 1)
    with pytest.warns(dm.EstimationWarning) as caught:
        neural.estimate_zigzag(register, rounds=1, inner_steps=1, **SMALL, **MODEL)
    assert (str(caught[0].message), caught[0].filename) == ("A top-up joins.", __file__)


def test_divergence_raises_with_a_remedy(register):
    with pytest.raises(dm.ConvergenceError, match="Lower learning_rate"):
        neural.estimate_zigzag(register, learning_rate=1e3, rounds=2, **SMALL, **MODEL)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"method": "exact"}, "method"),
        ({"alpha": -1}, "alpha"),
        ({"rounds": 0}, "rounds"),
        ({"start": [1, 2]}, "start"),
        ({"start": {"surplus X-X": 1}}, "start names"),
        ({"scale": 1.0}, "Did you mean 'scales'"),
        ({"fixed": {"surplus": 1.0}}, "Every parameter is fixed"),
        ({"basis": {"one": np.eye(2), "same": 2 * np.eye(2)}}, "cannot identify"),
    ],
)
def test_bad_input_is_named(register, change, message):
    with pytest.raises(dm.InputError, match=message):
        neural.estimate_zigzag(register, **MODEL | change)
