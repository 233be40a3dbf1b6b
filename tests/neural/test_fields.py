"""No field of a market is ignored: the network handles it, or refuses it at every door."""

import dataclasses

import pytest
import torch

import dynmatch_core as dm
from dynmatch_core import neural
from dynmatch_core.neural import _economy
from dynmatch_core.neural._economy import economy_of

QUICK = {"steps": 1, "hidden": (4,), "batch": 4, "progress": False}


@pytest.fixture
def choosing(markets):
    wedding = dm.Choice(
        man="a",
        woman="p",
        scale=0.1,
        payoff={"wait": 0.0, "marry": -1.0},
        next_men={"wait": [0.9, 0], "marry": [0, 0.9]},
        next_women={"wait": [0.9, 0, 0], "marry": [0, 0.9, 0]},
    )
    return markets["calm"].replace(choices=[wedding])


def test_choices_are_refused_in_training(markets, choosing):
    with pytest.raises(dm.InputError, match=r"'market' has choices.*solve_path"):
        neural.train_policy(choosing, **QUICK)
    with pytest.raises(dm.InputError, match="'later' has choices"):
        neural.train_policy(markets | {"later": choosing}, **QUICK)


def test_choices_cannot_be_put_into_a_policy_or_its_file(markets, choosing, tmp_path):
    policy = neural.train_policy(markets, **QUICK)
    with pytest.raises(dm.InputError, match="'calm' has choices"):
        dataclasses.replace(policy, markets=markets | {"calm": choosing})
    policy.markets["calm"] = choosing
    with pytest.raises(dm.InputError, match="'calm' has choices"):
        policy.save(tmp_path / "policy.npz")
    assert not list(tmp_path.iterdir())


def test_a_field_that_no_format_lists_is_refused_by_name(markets, policy, tmp_path, monkeypatch):
    # To the network, entry_men is then as a field that Market has gained since.
    known = tuple(name for name in _economy.FORMATS[_economy.LATEST] if name != "entry_men")
    monkeypatch.setitem(_economy.FORMATS, _economy.LATEST, known)
    register = dm.synthetic_register(model="two-type")
    for door in (
        lambda: neural.train_policy(markets, **QUICK),
        lambda: policy.save(tmp_path / "policy.npz"),
        lambda: neural.estimate_zigzag(register, scales=1.0),
        lambda: neural.zigzag_gradients(register, scales=1.0, at={}),
    ):
        with pytest.raises(dm.InputError, match="has entry_men, which the network does not"):
            door()


@pytest.mark.parametrize("name", _economy.FORMATS[_economy.LATEST])
def test_every_field_that_is_let_in_reaches_the_tensors(markets, name):
    market = markets["<i>lean</i>"]
    halved = market.replace(**{name: getattr(market, name) / 2})
    before, after = (economy_of([each], 1.0, torch.float64) for each in (market, halved))
    assert not all(map(torch.equal, before, after))
