"""The simulator against results derived by hand."""

from math import comb

import numpy as np
import pytest
from scipy import stats
from scipy.linalg import expm

from hhjax import SEIR, SIR, simulate

PAPER = SIR(0.32, 0.4, 1 / 3)


def final_sizes(size, pair_rate, gamma, stages=1):
    """The chances of 1 to `size` cases, by Ball's triangular equations."""
    n, chances = size - 1, []
    for j in range(size):
        escape = (1 + (n - j) * pair_rate / (stages * gamma)) ** -stages
        known = sum(comb(n - k, j - k) * p / escape ** (k + 1) for k, p in enumerate(chances))
        chances.append((comb(n, j) - known) * escape ** (j + 1))
    return np.array(chances)


def cases_in(data):
    return np.bincount(data.case_household)


def assert_frequencies(values, chances):
    counts = np.bincount(values, minlength=len(chances))
    assert stats.chisquare(counts, np.asarray(chances) * len(values)).pvalue > 1e-4


def assert_mean(values, expected):
    error = np.std(values, axis=0) / np.sqrt(len(values))
    assert np.all(np.abs(np.mean(values, axis=0) - expected) < 4 * error)


def finished_households(model, sizes, design, **options):
    """A line list of many independent households, and which have had time to finish."""
    if design == "sampled":
        options |= {"households": 40_000, "follow_up_days": 200, "design": design}
        return simulate(model, sizes, seed=1, **options), True
    data = simulate(model.replace(alpha=0, imports=500), sizes, seed=1, days=120, **options)
    return data, data.first_day <= 70


@pytest.mark.parametrize("design", ["complete", "sampled"])
@pytest.mark.parametrize(
    "model",
    [
        SIR(beta=1.2, gamma=1.0),
        SIR(beta=0.3, gamma=0.8, infectious_stages=3, size_exponent=0.3),
        SEIR(beta=2.5, gamma=2.0, sigma=0.9, infectious_stages=2, latent_stages=3),
    ],
)
def test_final_sizes_and_size_bias(model, design):
    data, done = finished_households(model, {1: 4, 2: 3, 4: 2, 7: 1}, design)
    assert_frequencies(np.searchsorted([1, 2, 4, 7], data.size), np.array([4, 6, 8, 7]) / 25)
    for size in (2, 4, 7):
        rate = model.beta / (size - 1) ** model.size_exponent
        chances = final_sizes(size, rate, model.gamma, model.infectious_stages)
        assert_frequencies(cases_in(data)[done & (data.size == size)] - 1, chances)


@pytest.mark.parametrize("design", ["complete", "sampled"])
def test_covariates_scale_beta(design):
    model = SIR(beta=1.0, gamma=1.0, rate_ratios={"arm=2": 0.5, "arm=3": 3.0, "age": 1.5})
    data, done = finished_households(model, 3, design, covariates={"arm=3": 0.2, "age": [-1, 2]})
    arm = (data.covariates["arm=2"] + 2 * data.covariates["arm=3"]).astype(int)
    assert_frequencies(arm, [0.4, 0.4, 0.2])
    for level, ratio in enumerate([1, 0.5, 3]):
        for age in (-1, 2):
            rows = done & (arm == level) & (data.covariates["age"] == age)
            assert_frequencies(cases_in(data)[rows] - 1, final_sizes(3, ratio * 1.5**age / 2, 1))


def test_households_infected_match_r_star():
    cases = [final_sizes(n, 0.8 / (n - 1), 1) @ np.arange(1, n + 1) for n in (2, 5)]
    r_star = 0.3 * np.average(cases, weights=[2 * 3, 5 * 1])
    runs = simulate(SIR(0.3, 0.8, 1.0), {2: 3, 5: 1}, seed=2, days=300, outbreaks=4000)
    assert_mean([len(data.size) for data in runs], 1 / (1 - r_star))


def test_growth_rate_at_the_papers_parameters():
    data = simulate(PAPER, seed=3, households=100_000, min_households=100_000)
    new = data.new_households
    assert np.log(new[-5:].sum() / new[-20:-15].sum()) / 15 == pytest.approx(0.190, abs=0.004)


@pytest.mark.parametrize("daily", [False, True])
def test_daily_means_with_stages_imports_and_changing_alpha(daily):
    """People who live alone have linear mean equations: E1, E2, I1, I2, onsets, and a constant."""
    alpha, sigma, gamma, imports = [1.5] * 3 + [0.0] * 2 + [0.8] * 3, 1.2, 0.7, 20_000.0
    state, onsets = np.eye(6)[5], []
    for value in alpha:
        rates = np.diag([-2 * sigma] * 2 + [-2 * gamma] * 2 + [0, 0])
        rates[1, 0] = rates[2, 1] = rates[4, 1] = 2 * sigma
        rates[3, 2], rates[0, 2:4], rates[[2, 4], 5] = 2 * gamma, value, imports
        state = expm(rates) @ state
        onsets.append(state[4])
    schedule = {"alpha": alpha} if daily else {"alpha": [1.5, 0, 0.8], "change_days": (4, 6)}
    stages = {"latent_stages": 2, "infectious_stages": 2}
    model = SEIR(beta=1, gamma=gamma, sigma=sigma, imports=imports, **stages, **schedule)
    data = simulate(model, 1, seed=4, days=None if daily else 8)
    np.testing.assert_allclose(data.new_households, np.diff(onsets, prepend=0), rtol=0.03)


def test_the_seed_is_uniform_in_day_one():
    runs = simulate(SIR(2.0, 0.0, 1.0), 1, seed=5, days=1, outbreaks=1500)
    # After a time t there have been 1 + 2 (e^t - 1) cases, on average.
    assert_mean([len(data.size) for data in runs], 1 + 2 * (np.e - 2))


def test_community_infection_starts_at_the_first_shown_onset():
    model = SIR(beta=0.0, gamma=1.0, community=0.3, detection=0.5)
    data = simulate(model, 2, seed=6, design="sampled", households=30_000, follow_up_days=2)
    escaped = (np.exp(-0.3 * 2) - np.exp(-0.3 * 3)) / 0.3
    outcome = cases_in(data) - 1 + 2 * data.undated
    assert_frequencies(outcome, [escaped, (1 - escaped) / 2, (1 - escaped) / 2])


def test_recruitment_favours_households_with_more_cases():
    model = SIR(beta=1.0, gamma=1.0, detection=0.3)
    data, _ = finished_households(model, {1: 3, 3: 1}, "sampled")
    weights = np.array([0.3, *(final_sizes(3, 0.5, 1) * (1 - 0.7 ** np.arange(1, 4)))])
    assert_frequencies((data.size == 3) * (cases_in(data) + data.undated), weights / weights.sum())


def test_co_primary_cases_fall_ill_on_the_first_day():
    model = SEIR(beta=0.0, gamma=1.0, sigma=0.1)
    options = {"households": 10_000, "follow_up_days": 9, "co_primary": 0.3}
    data = simulate(model, {1: 1, 3: 1}, seed=7, design="sampled", **options)
    assert (data.case_day == 1).all()
    assert_frequencies(cases_in(data)[data.size == 3] - 1, [0.7, 0.3])
