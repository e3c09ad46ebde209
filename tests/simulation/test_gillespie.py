"""The simulator against the model's events drawn one at a time."""

import random
from collections import Counter
from math import ceil, floor

import numpy as np
import pytest
from scipy import stats

from hhjax import SEIR, SIR, simulate
from hhjax._markov.simulation import engine


def assert_alike(first, second):
    """A chi-squared test of two samples of outcomes, with the rare ones pooled."""
    first, second = Counter(first), Counter(second)
    table = np.array([(first[key], second[key]) for key in first | second])
    rare = table.sum(1) < 20
    table = np.vstack([table[~rare], table[rare].sum(0)])
    assert len(table) > 3
    assert stats.chi2_contingency(table[table.any(1)]).pvalue > 1e-4


def progress_rates(model):
    """The rate of leaving each state: susceptible, the stages, recovered."""
    waits, stages = model.latent_stages, model.infectious_stages
    return [0, *(waits * model.sigma for _ in range(waits)), *[stages * model.gamma] * stages, 0]


def finite_outbreak(model, sizes, alpha, rng):
    """The (day, household size) of each onset."""
    home = [h for h, size in enumerate(sizes) for _ in range(size)]
    people, leave, ill = range(len(home)), progress_rates(model), model.latent_stages + 1
    state, time = [0] * len(home), 1 - rng.random()
    seed = rng.choice(people)
    state[seed], onsets = ill, [(1, sizes[home[seed]])]
    while time < len(alpha):
        force = [0.0] * len(sizes)
        for h in (home[p] for p in people if ill <= state[p] < len(leave) - 1):
            for other, size in enumerate(sizes):
                if other != h:
                    force[other] += alpha[floor(time)] / (len(home) - sizes[h])
                elif size > 1:
                    force[other] += model.beta / (size - 1)
        rates = [leave[state[p]] if state[p] else force[home[p]] for p in people]
        wait = rng.expovariate(sum(rates)) if any(rates) else np.inf
        if time + wait > floor(time) + 1:
            time = floor(time) + 1
            continue
        time, (person,) = time + wait, rng.choices(people, rates)
        state[person] += 1
        if state[person] == ill:
            onsets.append((ceil(time), sizes[home[person]]))
    return onsets


@pytest.mark.parametrize(
    "model",
    [
        SIR([2.5, 0.3, 1.5], 2.0, 1.0),
        SEIR([3.0, 0.5, 2.0], 2.0, 0.7, 3.0, latent_stages=2, infectious_stages=2),
    ],
)
def test_a_tiny_population(model, monkeypatch):
    monkeypatch.setattr(engine, "BATCH_PEOPLE", 60_000)  # so that batches split on the way
    rng, alpha = random.Random(1), model.alpha.tolist()
    plain = [finite_outbreak(model, [1, 2, 2, 4], alpha, rng) for _ in range(3000)]
    runs = simulate(model, {1: 1, 2: 2, 4: 1}, seed=1, population_households=4, outbreaks=3000)
    ours = [list(zip(d.case_day, d.size[d.case_household], strict=True)) for d in runs]
    for outcome in (
        lambda onsets: tuple(sum(day <= last for day, _ in onsets) for last in (1, 3)),
        lambda onsets: sum(day == 2 for day, _ in onsets),
        lambda onsets: tuple(sorted(size for _, size in onsets)),
    ):
        assert_alike(map(outcome, plain), map(outcome, ours))


def recruited_household(model, size, last_day, rng):
    """Shown onset days and the number of undated infections, or None if nothing shows."""
    leave, ill = progress_rates(model), model.latent_stages + 1
    state, time, days, undated, person = [ill] + [0] * (size - 1), 0.0, [], 0, 0
    while not days or time <= last_day:
        if state[person] == ill and rng.random() < model.detection:
            time = time if days else 1 - rng.random()
            days.append(ceil(time))
        elif state[person] == ill:
            undated += 1
        force = model.beta / (size - 1) * sum(ill <= s < len(leave) - 1 for s in state)
        rates = [leave[s] if s else force + model.community * bool(days) for s in state]
        if not any(rates):
            break
        time += rng.expovariate(sum(rates))
        (person,) = rng.choices(range(size), rates)
        state[person] += 1
    return (tuple(days), undated) if days else None


def test_a_sampled_study():
    model = SEIR(beta=1.0, gamma=0.5, sigma=0.8, latent_stages=2, detection=0.6, community=0.1)
    rng = random.Random(2)
    plain = filter(None, (recruited_household(model, 4, 4, rng) for _ in range(15_000)))
    data = simulate(model, 4, seed=2, design="sampled", households=15_000, follow_up_days=3)
    days = [() for _ in data.size]
    for home, day in zip(data.case_household.tolist(), data.case_day.tolist(), strict=True):
        days[home] += (day,)
    assert_alike(plain, zip(days, data.undated.tolist(), strict=True))


def test_a_large_population_is_like_the_infinite_limit():
    def outcomes(**options):
        runs = simulate(SIR(0.5, 0.6, 0.4), {2: 1, 4: 1}, days=8, outbreaks=1500, **options)
        return [int(2 * np.log2(len(data.case_day))) for data in runs]

    assert_alike(outcomes(seed=3), outcomes(seed=4, population_households=10**8))
