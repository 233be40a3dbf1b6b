import runpy
import sys

import numpy as np
import pytest
import torch

import dynmatch_core as dm
from dynmatch_core import neural
from dynmatch_core._solver import finite

QUICK = {"steps": 10, "hidden": (8,), "batch": 16, "progress": False}
MEN, WOMEN = [0.3, 0.2], [0.1, 0.2, 0.15]


def test_the_policy_is_near_the_exact_solution_in_each_regime(markets):
    policy = neural.train_policy(markets, steps=1500, hidden=(32, 32), batch=96, progress=False)
    rng = np.random.default_rng(1)
    states = [(0.55 * rng.dirichlet([2, 2]), 0.45 * rng.dirichlet([2, 2, 2])) for _ in range(8)]
    for regime, market in markets.items():
        for men, women in [*states, ([0.5, 0.0], [0.2, 0.3, 0.0])]:
            exact = dm.solve_path(market, men, women, periods=1)
            assert np.abs(policy.matching(men, women, regime) - exact.matching[0]).max() < 0.002
            assert policy.value(men, women, regime) == pytest.approx(exact.value, rel=0.01)
        exact = dm.solve_path(market, MEN, WOMEN, periods=1)
        his, hers = policy.utilities(MEN, WOMEN, regime)
        np.testing.assert_allclose(his, exact.utility_men[0], atol=0.1)
        np.testing.assert_allclose(hers, exact.utility_women[0], atol=0.1)


def test_a_shrinking_market_in_counts_is_learned_by_following_it():
    market = dm.Market(
        [[1.0]], kernel_men=[[[0.9], [0.6]]], kernel_women=[[[0.7]], [[0.9]]], discount=0.8
    )
    options = {"steps": 600, "hidden": (16, 16), "batch": 64, "progress": False}
    policy = neural.train_policy(market, totals=(4e6, 6e6), learning_rate=0.03, **options)
    exact = dm.solve_path(market, [5e6], [4.5e6], periods=1)
    np.testing.assert_allclose(policy.matching([5e6], [4.5e6]), exact.matching[0], atol=2e4)
    assert policy.value([5e6], [4.5e6]) == pytest.approx(exact.value, rel=0.01)


def test_the_printed_loss_leads_away_from_the_exact_value(markets):
    options = QUICK | {"steps": 200, "hidden": (16,)}
    policy = neural.train_policy(markets["calm"], first_order="printed", **options)
    assert policy.history.loss.iloc[-1] < policy.history.loss.iloc[0]
    assert (
        abs(policy.value(MEN, WOMEN) / dm.solve_path(markets["calm"], MEN, WOMEN).value - 1) > 0.05
    )


def test_training_never_solves_the_model(markets, monkeypatch):
    monkeypatch.setattr(finite, "System", None)
    with pytest.raises(TypeError):
        dm.solve_path(markets["calm"], MEN, WOMEN)
    assert neural.train_policy(markets, **QUICK).history.step.tolist() == [0, 10]


def test_the_seed_decides_everything_and_global_state_is_untouched(markets):
    before = torch.get_rng_state(), torch.get_num_threads()
    with torch.no_grad():
        runs = [neural.train_policy(markets, seed=seed, **QUICK) for seed in (3, 3, 4)]
    first, again, other = (run.value(MEN, WOMEN, "calm") for run in runs)
    assert first == again != other
    assert torch.equal(before[0], torch.get_rng_state()) and before[1] == torch.get_num_threads()


def test_the_stopping_rule_waits_for_its_patience(markets):
    options = QUICK | {"steps": 500, "tolerance": 1e3, "patience": 2, "optimiser": "adam"}
    policy = neural.train_policy(markets, **options)
    assert policy.history.step.tolist() == [0, 50, 100]
    assert "stopping rule" in repr(policy)


def test_the_loss_weights_its_terms(markets):
    history = neural.train_policy(markets, w1=2.0, w2=0.5, **QUICK).history
    np.testing.assert_allclose(history.loss, 2 * history.bellman + history.first_order / 2, 1e-5)


def test_only_the_progress_bar_is_printed(markets, capsys, monkeypatch):
    monkeypatch.delenv("TQDM_DISABLE", raising=False)
    neural.train_policy(markets, **QUICK)
    assert capsys.readouterr() == ("", "")
    neural.train_policy(markets, **QUICK | {"progress": True})
    assert "10/10" in capsys.readouterr().err
    monkeypatch.setenv("TQDM_DISABLE", "1")
    neural.train_policy(markets, **QUICK | {"progress": True})
    assert capsys.readouterr() == ("", "")


@pytest.mark.parametrize("rate", [100.0, 1e6, 1e30])
def test_divergence_raises_with_a_remedy(markets, rate):
    with pytest.raises(dm.ConvergenceError, match="Lower learning_rate"):
        neural.train_policy(markets, learning_rate=rate, **QUICK)


@pytest.mark.parametrize(
    "change",
    [
        {"markets": {}},
        {"markets": {"high": 1.0}},
        {"steps": 0},
        {"seed": -1},
        {"hidden": 64},
        {"hidden": (0,)},
        {"w1": 0, "w2": 0},
        {"w2": np.nan},
        {"first_order": "exact"},
        {"totals": (0.6, 0.4)},
        {"learning_rate": 0},
        {"optimiser": "sgd"},
        {"device": "abacus"},
        {"device": "cuda:99"},
    ],
    ids=str,
)
def test_bad_input_is_named(markets, change):
    with pytest.raises(dm.InputError, match=next(iter(change))):
        neural.train_policy(**{"markets": markets} | QUICK | change)


def test_a_job_past_the_limit_is_refused_with_its_size(markets):
    with pytest.raises(dm.InputError, match="GB"):
        neural.train_policy(markets, batch=10**9)


def test_regimes_must_have_the_same_types(markets):
    other = markets["calm"].replace(types_men=["c", "d"])
    with pytest.raises(dm.InputError, match="same types"):
        neural.train_policy(markets | {"other": other}, **QUICK)


def test_without_torch_the_message_has_the_install_command(monkeypatch):
    monkeypatch.setitem(sys.modules, "torch", None)
    with pytest.raises(ModuleNotFoundError, match=r'pip install "\.\[neural\]"'):
        runpy.run_path(neural.__file__)
