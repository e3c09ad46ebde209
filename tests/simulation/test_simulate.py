"""The simulator's stopping rules, options and refusals."""

import jax.numpy as jnp
import numpy as np
import pytest

from hhjax import SEIR, SIR, InputError, simulate
from hhjax._data.serial import to_json
from hhjax._markov.simulation import complete
from hhjax._markov.simulation.population import census_counts

PAPER = SIR(0.32, 0.4, 1 / 3)
COMPLETE = {"households": 60, "min_households": 60}
SAMPLED = {"design": "sampled", "households": 60, "follow_up_days": 7}


def cases(data):
    return data.case_household.tolist(), data.case_day.tolist(), data.size.tolist()


@pytest.mark.parametrize("study", [COMPLETE, COMPLETE | {"population_households": 99}, SAMPLED])
def test_the_seed_fixes_the_result(study):
    first, again, other = (to_json(simulate(PAPER, seed=seed, **study)) for seed in (1, 1, 2))
    assert first == again != other


@pytest.mark.parametrize("study", [COMPLETE, SAMPLED])
@pytest.mark.parametrize(
    "neutral",
    [{"imports": 0.0}, {"community": 0.0}, {"detection": 1.0}, {"beta": jnp.asarray(0.4)}],
)
def test_neutral_values_change_nothing(study, neutral):
    model = PAPER.replace(**neutral)
    assert cases(simulate(model, seed=1, **study)) == cases(simulate(PAPER, seed=1, **study))


def test_other_ways_to_write_the_same_model():
    def run(model, sizes=3):
        return cases(simulate(model, sizes, seed=1, days=20, min_households=20))

    assert run(PAPER) == run(SIR([0.32, 0.32], 0.4, 1 / 3, change_days=(5,)))
    assert run(PAPER) == run(SIR([0.32] * 20, 0.4, 1 / 3))
    assert run(PAPER) == run(SIR(0.32, 0.2, 1 / 3, size_exponent=0))
    assert run(PAPER) == run(PAPER, {3: 0.2, 5: 0})


@pytest.mark.parametrize(
    "model",
    [SEIR(0.32, 0.4, 1 / 3, 1e6), SIR(0.32, 0.4, 1 / 3, rate_ratios={"arm=2": 1.0})],
)
def test_neutral_features_with_their_own_random_numbers(model):
    runs = (simulate(m.replace(imports=10_000), seed=1, days=5) for m in (model, PAPER))
    np.testing.assert_allclose(*(np.bincount(data.case_day) for data in runs), rtol=0.05)


def test_stopping_rules():
    runs = simulate(PAPER, seed=1, days=15, households=20, outbreaks=200)
    for data in runs:
        assert data.new_households[:-1].sum() < 20
        assert data.days == 15 or (data.days < 15 and len(data.size) >= 20)
    assert 20 < sum(data.days < 15 for data in runs) < 180


def test_an_outbreak_that_dies_out_is_watched_to_the_default_day():
    data = simulate(SIR(0.0, 0.4, 0.3), seed=1, households=10)
    assert (data.days, len(data.size)) == (365, 1)
    assert "1 of the 10 households" in data.notes[0]


def test_a_finite_population_runs_out():
    data = simulate(SIR(30, 0, 0.1), {1: 1, 4: 2}, seed=1, days=50, population_households=30)
    assert data.census == {1: 10, 4: 20}
    assert (len(data.size), len(data.case_day)) == (30, 90)


def test_imports_in_a_finite_population_deplete_it():
    model = SEIR(0.0, 0.0, 1.0, 0.1, imports=2000)
    data = simulate(model, 2, seed=1, days=10, population_households=10_000)
    assert len(data.case_day) == pytest.approx(20_000 * (1 - np.exp(-1)), rel=0.02)


def test_census_counts_use_the_largest_remainders():
    assert census_counts({1: 0.26, 2: 0.37, 3: 0.36, 9: 0.01}, 10) == {1: 3, 2: 4, 3: 3}
    assert census_counts({4: 1, 2: 1}, 5) == {2: 3, 4: 2}
    assert census_counts(3, 7) == {3: 7}


def test_missed_days_hide_whole_households():
    model = SIR(0.4, 0.5, 0.3, imports=5)
    whole = simulate(model, seed=1, days=12)
    late = simulate(model, seed=1, days=7, missed_days=5, late_start=3)
    seen = whole.first_day[whole.case_household] > 5
    assert late.case_day.tolist() == (whole.case_day[seen] - 5).tolist()
    assert (late.days, late.late_start, late.start) == (7, 3, 1)


def test_change_days_count_from_the_first_onset_seen():
    model = SIR([0.3, 0.0], 0.0, 0.1, change_days=(4,))
    runs = simulate(model, 1, seed=1, days=6, missed_days=3, outbreaks=300)
    assert {data.days for data in runs} == {6}
    assert max(data.case_day.max() for data in runs) == 3


def test_follow_up_and_testing():
    model, study = PAPER.replace(detection=0.5), SAMPLED | {"follow_up_days": [0, 6]}
    tested, untested = (simulate(model, seed=1, tested=t, **study) for t in (True, False))
    assert set(tested.last_day) == {1, 7}
    assert tested.tested and tested.undated.any()
    assert not untested.tested and not untested.undated.any()
    assert cases(tested) == cases(untested)
    assert [len(data.size) for data in simulate(model, seed=1, outbreaks=3, **study)] == [60] * 3


@pytest.mark.parametrize(
    "model", [PAPER, SIR(40, 1, 1), SIR(1e30, 1, 1), PAPER.replace(imports=1e30)]
)
def test_an_explosion_is_refused(model, monkeypatch):
    monkeypatch.setattr(complete, "MAX_PEOPLE", 5000)
    with pytest.raises(InputError, match="explodes"):
        simulate(model, seed=1, days=300, outbreaks=30)


@pytest.mark.parametrize(
    ("changes", "options", "message"),
    [
        ({}, {}, "when to stop"),
        ({}, {"days": 2.5}, "days is 2.5"),
        ({}, {"days": 5, "seed": None}, "seed is None"),
        ({}, {"days": 5, "seed": -1}, "seed is -1"),
        ({}, {"days": 5, "sizes": 0}, "household size"),
        ({}, {"days": 5, "sizes": {2: -1}}, "not negative"),
        ({}, {"days": 5, "sizes": {}}, "no households"),
        ({}, {"days": 5, "outbreaks": 0}, "outbreaks is 0"),
        ({}, {"days": 5, "design": "other"}, "design is"),
        ({}, {"days": 5, "population_households": 1}, "population_households is 1"),
        ({}, {"households": 9, "population_households": 5}, "population has 5"),
        ({}, {"households": 9, "min_households": 10}, "min_households is 10"),
        ({}, {"days": 5, "covariates": {"age": [1]}}, "among the model's"),
        ({}, {"days": 5, "follow_up_days": 3}, "sampled design has follow_up_days"),
        ({}, SAMPLED | {"days": 5}, "complete design has days"),
        ({}, SAMPLED | {"follow_up_days": None}, "needs households"),
        ({}, SAMPLED | {"follow_up_days": []}, "follow_up_days is"),
        ({}, SAMPLED | {"co_primary": 2}, "from 0 to 1"),
        ({"alpha": None}, {"days": 5}, "no alpha"),
        ({"alpha": np.ones(3)}, {"days": 5}, "5 days"),
        ({"alpha": 0}, {"days": 2, "min_households": 2}, "Lower min_households"),
        ({"beta": jnp.nan}, {"days": 5}, "beta is nan"),
        ({"gamma": jnp.ones(2)}, {"days": 5}, "one number"),
        ({"community": 0.5}, {"days": 5}, "sampled design has community"),
        ({"imports": 0.5}, SAMPLED, "complete design has imports"),
        ({"detection": 1e-12}, SAMPLED, "Raise detection"),
        ({"rate_ratios": {"age": 2}}, {"days": 5}, "numeric covariate"),
        ({"rate_ratios": {"a=1": 2}}, {"days": 5, "covariates": {"a=1": 1.5}}, "more than 1"),
    ],
)
def test_bad_arguments(changes, options, message):
    with pytest.raises(InputError, match=message):
        simulate(PAPER.replace(**changes), **({"seed": 1} | options))
