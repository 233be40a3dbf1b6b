import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
import torch

from dynmatch_core import ConvergenceError, InputError
from dynmatch_core.neural import sinkhorn

MODES = [{}, {"iterations": 4}, {"iterations": 25, "newton": True}]


def problem(seed, batch=(), shape=(2, 3), size=2.0, spread=1.0):
    rng = np.random.default_rng(seed)
    logits = rng.uniform(-size, size, (*batch, shape[0] + 1, shape[1] + 1))
    logits[..., 0, 1] = -np.inf
    return logits, *(np.exp(-spread * rng.random((*batch, n))) for n in shape)


def test_one_type_a_side_solves_its_quadratic():
    # mu = c (M - mu) (F - mu), with c = exp(Y11 - Y10 - Y01)
    c, men, women = np.exp(1.5 - 0.2 + 0.4), 0.7, 0.4
    couples = np.roots([c, -c * (men + women) - 1, c * men * women]).min()
    found = sinkhorn([[1.5, 0.2], [-0.4, 9.0]], [men], [women])
    np.testing.assert_allclose(found, [[couples, men - couples], [women - couples, 0]], atol=1e-11)


def test_it_is_the_nearest_feasible_matching():
    logits, men, women = problem(0)
    logits[0, 1], logits[-1, -1] = 0.3, 0.0
    mu = cp.Variable(logits.shape)
    margins = [cp.sum(mu[:-1], axis=1) == men, cp.sum(mu[:, :-1], axis=0) == women]
    cp.Problem(cp.Minimize(cp.sum(cp.kl_div(mu, np.exp(logits)))), margins).solve(cp.CLARABEL)
    found = sinkhorn(logits, men, women).numpy()
    np.testing.assert_allclose(found.ravel()[:-1], mu.value.ravel()[:-1], atol=1e-4)


@pytest.mark.parametrize("size", [2.0, 50.0, 1000.0])
@pytest.mark.parametrize("spread", [1.0, 21.0])
@pytest.mark.parametrize("shape", [(1, 2), (3, 3), (7, 4)])
def test_margins_hold_and_closed_cells_stay_empty(size, spread, shape):
    logits, men, women = problem(1, (40,), shape, size, spread)
    mu = sinkhorn(logits, men, women).numpy()
    np.testing.assert_allclose(mu[:, :-1].sum(axis=2), men, rtol=1e-10)
    np.testing.assert_allclose(mu[:, :, :-1].sum(axis=1), women, rtol=1e-10)
    assert (mu[:, 0, 1] == 0).all() and (mu[:, -1, -1] == 0).all()


@pytest.mark.parametrize("couple", [-1000.0, 60.0, 1000.0])
@pytest.mark.parametrize("total", [1e-9, 1.0, 1e7])
def test_sexes_of_equal_size_with_no_singles_to_spare(couple, total):
    logits = torch.zeros(3, 3, dtype=torch.float64)
    logits[:2, :2] = couple
    mu = sinkhorn(logits.requires_grad_(), [0.3 * total, 0.2 * total], [0.25 * total] * 2)
    expected = np.outer([0.3, 0.2], [0.5, 0.5]) * (couple > 0)
    np.testing.assert_allclose(mu[:2, :2].detach() / total, expected, atol=1e-8)
    mu[0, 0].backward()
    assert logits.grad.isfinite().all()


@pytest.mark.parametrize("mode", MODES)
def test_extreme_logits_give_finite_values_and_gradients(mode):
    arguments = [torch.tensor(x, requires_grad=True) for x in problem(2, (200,), size=1000.0)]
    mu = sinkhorn(*arguments, **mode)
    mu.square().sum().backward()
    assert mu.isfinite().all() and all(x.grad.isfinite().all() for x in arguments)


def test_a_fixed_count_is_that_many_plain_sweeps():
    logits, men, women = problem(3)
    mu = np.exp(logits)
    mu[-1, -1] = 0
    for _ in range(3):
        mu[:-1] *= (men / mu[:-1].sum(axis=1))[:, None]
        mu[:, :-1] *= women / mu[:, :-1].sum(axis=0)
    np.testing.assert_allclose(sinkhorn(logits, men, women, iterations=3), mu, rtol=1e-12)


@pytest.mark.parametrize("mode", MODES)
def test_gradients_match_finite_differences(mode):
    arguments = [torch.tensor(x, requires_grad=True) for x in problem(4, (2,))]
    assert torch.autograd.gradcheck(lambda *x: sinkhorn(*x, **mode), arguments, fast_mode=True)


def test_second_derivatives_match_finite_differences():
    arguments = [torch.tensor(x, requires_grad=True) for x in problem(5)]
    assert torch.autograd.gradgradcheck(sinkhorn, arguments, fast_mode=True)


@pytest.mark.parametrize("mode", MODES)
def test_a_type_without_mass_is_as_if_it_did_not_exist(mode):
    logits, men, women = problem(6, shape=(3, 3))
    men[1] = women[2] = 0
    arguments = [torch.tensor(x, requires_grad=True) for x in (logits, men, women)]
    mu = sinkhorn(*arguments, **mode)
    mu.square().sum().backward()
    assert all(x.grad.isfinite().all() for x in arguments)
    assert not mu[1].any() and not mu[:, 2].any()
    rest = np.ix_([0, 2, 3], [0, 1, 3])
    without = sinkhorn(logits[rest], men[[0, 2]], women[:2], **mode)
    np.testing.assert_allclose(mu.detach().numpy()[rest], without, atol=1e-11)


def test_with_no_women_all_men_are_single():
    found = sinkhorn(np.ones((3, 2)), [1, 2], [0])
    np.testing.assert_allclose(found, [[0, 1], [0, 2], [0, 0]], rtol=1e-12)


def test_swapping_the_sexes_transposes_and_batches_broadcast():
    logits, men, women = problem(7, (5,))
    kept = logits.copy()
    mu = sinkhorn(logits, men[0], women)
    np.testing.assert_allclose(sinkhorn(logits.swapaxes(1, 2), women, men[0]).mT, mu, atol=1e-10)
    np.testing.assert_allclose(sinkhorn(logits[3], men[0], women[3]), mu[3], atol=1e-10)
    np.testing.assert_array_equal(logits, kept)


def test_float32_and_labelled_arguments():
    logits, men, women = problem(8)
    expected = sinkhorn(logits, men, women)
    single = sinkhorn(*(torch.tensor(x, dtype=torch.float32) for x in (logits, men, women)))
    np.testing.assert_allclose(single, expected, atol=1e-6)
    frame = pd.DataFrame(logits, ["a", "b", "single"], ["p", "q", "r", "single"])
    shuffled = pd.Series(men, ["a", "b"])[::-1], pd.Series(women, ["p", "q", "r"])[::-1]
    np.testing.assert_array_equal(sinkhorn(frame, *shuffled), expected)


def test_missing_the_tolerance_raises():
    with pytest.raises(ConvergenceError, match="max_iterations"):
        sinkhorn(*problem(9, (20,), size=1000.0), max_iterations=2)
    nobody_single = [[0.0, -np.inf], [-np.inf, 0.0]]
    with pytest.raises(ConvergenceError, match="cannot stay single"):
        sinkhorn(nobody_single, [1.0], [2.0], max_iterations=50)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"logits": np.zeros((2, 2))}, "logits has shape"),
        ({"logits": [[np.nan, 0], [0, 0], [0, 0]]}, "NaN"),
        ({"logits": [[np.inf, 0], [0, 0], [0, 0]]}, r"\+inf"),
        ({"logits": [[0, 0], [-np.inf, -np.inf], [0, 0]]}, "men of type 1"),
        ({"logits": "many"}, "logits must be real numbers"),
        ({"logits": torch.zeros(1).expand(10**9, 3, 2)}, "GB"),
        ({"men": [1, -1]}, "men holds a negative"),
        ({"women": 1.0}, "women must hold"),
        ({"men": np.ones((4, 2)), "women": np.ones((3, 1))}, "do not broadcast"),
        ({"iterations": 0}, "iterations"),
        ({"tolerance": 0}, "tolerance"),
    ],
)
def test_bad_input_is_named(change, message):
    with pytest.raises(InputError, match=message):
        sinkhorn(**{"logits": np.zeros((3, 2)), "men": [1, 1], "women": [1]} | change)
