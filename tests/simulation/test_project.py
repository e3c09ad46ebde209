"""Continuing an outbreak from a known state."""

import numpy as np
import pytest
from scipy.linalg import expm

from hhjax import SEIR, InputError, simulate
from hhjax._markov.simulation import engine
from hhjax._markov.simulation.project import project

ALONE = {"type_size": [1], "type_probability": [1.0], "type_pair_rate": 0.0}


def assert_mean(values, expected, variance=0.0):
    error = np.sqrt(values.var(0) / len(values) + variance)
    assert np.all(np.abs(values.mean(0) - expected) < 4 * error)


def test_it_continues_as_simulate_does(monkeypatch):
    """Imports from an empty state are an outbreak less its seed, whose share is 1 in 3,000."""
    monkeypatch.setattr(engine, "BATCH_PEOPLE", 400_000)
    model = SEIR(0.5, 0.9, 0.4, 1.5, imports=3000, latent_stages=2, infectious_stages=3)
    runs = simulate(model, {2: 1, 4: 1}, seed=1, days=6, outbreaks=4)
    result = project(
        seed=2,
        horizon=6,
        alpha=0.5,
        gamma=0.4,
        sigma=1.5,
        imports=30,
        susceptible=0,
        latent=np.zeros((400, 0, 2)),
        infectious=np.zeros((400, 0, 3)),
        pair_rate=0,
        type_size=[2, 4],
        type_probability=[1 / 3, 2 / 3],
        type_pair_rate=[0.9, 0.3],
    )
    for ours, theirs in (
        (result.cases, [np.bincount(data.case_day - 1) for data in runs]),
        (result.households, [data.new_households for data in runs]),
    ):
        assert_mean(ours, np.mean(theirs, 0) / 100, ours.var(0) / 400)


def test_each_stage_goes_on_from_where_it_is():
    """Two sets of parameters, interleaved, against the mean equations of E1, E2, I1, I2, onsets."""
    sets = np.array([[0.6, 0.5, 0.4], [0.2, 0.9, 1.1]])
    alpha, gamma, sigma = np.tile(sets, (3000, 1)).T
    result = project(
        seed=3,
        horizon=4,
        alpha=alpha,
        gamma=gamma,
        sigma=sigma,
        susceptible=0,
        latent=[[1, 3], [0, 0]],
        infectious=np.tile([[0, 2], [1, 2]], (6000, 1, 1)),
        unseen=[4, 1],
        pair_rate=5.0,
        **ALONE,
    )
    for k, (a, g, s) in enumerate(sets):
        rates = np.diag([-2 * s, -2 * s, -2 * g, -2 * g, 0])
        rates[1, 0] = rates[2, 1] = rates[4, 1] = 2 * s
        rates[3, 2], rates[0, 2:4] = 2 * g, a
        cases = np.diff([expm(rates * day)[4] @ [5, 4, 1, 4, 0] for day in range(5)])
        rates[0, 2:4] = 0
        at_home = np.diff([expm(rates * day)[4] @ [1, 3, 0, 0, 0] for day in range(5)])
        assert_mean(result.cases[k::2], cases)
        assert_mean(result.households[k::2], cases - at_home)


def test_seen_households_spread_at_their_own_rates():
    rate = np.array([0.2, 1.5, 9.0])
    result = project(
        seed=4,
        horizon=3,
        alpha=0,
        gamma=0.5,
        susceptible=[1, 1, 4],
        infectious=np.tile([[1], [1], [0]], (8000, 1, 1)),
        pair_rate=rate,
        **ALONE,
    )
    total = rate[:2] + 0.5
    infected = (rate[:2] / total * -np.expm1(-np.outer(np.arange(4), total))).sum(1)
    assert_mean(result.cases, np.diff(infected))
    assert not result.households.any()


STATE = {"seed": 5, "horizon": 20, "gamma": 0.5, "susceptible": 0, "pair_rate": 0} | ALONE


def test_explosive_draws_become_infinite_and_leave_the_rest_alone():
    result = project(alpha=[0.1, 1.5, 1e9], infectious=np.full((3, 1, 1), 20), cap=5000, **STATE)
    finite = np.isfinite(result.cases)
    assert finite[0].all() and not finite[2].any()
    days = finite[1].sum()
    assert 2 < days < 10 and finite[1, :days].all()
    assert 1000 < result.cases[1, :days].sum() <= 5000
    np.testing.assert_array_equal(result.cases, result.households)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"alpha": [1, 2]}, "alpha has shape"),
        ({"alpha": np.nan}, "finite"),
        ({"sigma": 1.0}, "both sigma and latent"),
        ({"susceptible": 0.5}, "whole numbers"),
        ({"infectious": [1]}, "shape"),
    ],
)
def test_bad_states(changes, message):
    with pytest.raises(InputError, match=message):
        project(**(STATE | {"alpha": 0.1, "infectious": np.ones((3, 1, 1))} | changes))
