"""Data drawn again from the fitted model, to set beside the real data. It compiles nothing."""

from collections.abc import Mapping

import numpy as np

from hhjax._data.linelist import LineList
from hhjax._fitting.problem import Evaluation, Likelihood
from hhjax._markov.chain import Structure
from hhjax._markov.households import offsets, types_in
from hhjax._markov.models import Model


def _first_day_cases(data: LineList) -> np.ndarray:
    first = data.case_day == data.first_day[data.case_household]
    return np.bincount(data.case_household[first], minlength=len(data.size))


def last_states(likelihood: Likelihood, result: Evaluation) -> np.ndarray:
    """[draws, histories, states] the chances of each history's hidden state when it ends."""
    group, step, lane = likelihood.index.last.T
    states = result.parts.states
    chances = np.zeros((len(result.total), len(group), max(s.shape[-1] for s in states)))
    for g, filtered in enumerate(states):
        here = group == g
        chances[:, here, : filtered.shape[-1]] = filtered[:, step[here], lane[here]]
    return chances


def draw_states(
    likelihood: Likelihood,
    shape: Model,
    chances: np.ndarray,
    shown: np.ndarray,
    rng: np.random.Generator,
) -> np.ndarray:
    """[draws, households] states of the packed chains, for households that have `shown` onsets."""
    types, type_of = types_in(likelihood.data)
    chains = types.chains(Structure.of(shape))
    levels = [np.searchsorted(c.shown, np.arange(types.members.max() + 1)) for c in chains]
    first = offsets(chains)[type_of] + np.array(levels)[type_of, shown]
    return np.array([first + _choose(row[likelihood.index.history], rng) for row in chances])


def _choose(weights: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    cumulative = np.cumsum(weights, axis=1)
    return (cumulative < rng.random((len(weights), 1)) * cumulative[:, -1:]).sum(1)


def _by_size(data: LineList, values: np.ndarray, sizes: list[int]) -> np.ndarray:
    return np.stack([values[..., data.size == size].sum(-1) for size in sizes], axis=-1)


def observed_secondary_cases(data: LineList, sizes: list[int]) -> np.ndarray:
    """By size of household, the onsets after each household's first day."""
    return _by_size(data, np.bincount(data.case_household) - _first_day_cases(data), sizes)


def _secondary_cases(
    likelihood: Likelihood, states: np.ndarray, rates: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Run each household's chain from the end of its first day to the end of its follow-up."""
    data, households = likelihood.data, likelihood.packed.households
    state = states.ravel().copy()
    draw = np.repeat(np.arange(len(states)), states.shape[1])
    left = np.tile(data.last_day - data.first_day, len(states)).astype(float)
    running = np.arange(len(state))
    while len(running):
        moves = rates[draw[running], state[running]]
        with np.errstate(divide="ignore"):
            left[running] -= rng.exponential(size=len(running)) / moves.sum(1)
        in_time = left[running] > 0
        running = running[in_time]
        state[running] = households.to[state[running], _choose(moves[in_time], rng)]
    return households.shown[state].reshape(states.shape) - households.shown[states]


def _new_households(
    likelihood: Likelihood, kept: dict, census: Mapping[int, int] | None, rng: np.random.Generator
) -> np.ndarray:
    data, calendar = likelihood.data, likelihood.packed.calendar
    assert calendar is not None
    force = kept["force"][:, : data.days]
    if kept["variance"] is not None:
        scale = np.maximum(kept["variance"][:, : data.days] / np.maximum(force, 1e-100), 1e-10)
        force = rng.gamma(force / scale, scale)
    if census:
        reached = np.cumsum(np.bincount(data.first_day, data.size, data.days + 1))[:-1]
        force = force * (1 - reached / sum(size * n for size, n in census.items()))
    pmf = np.maximum(kept["clusters"][:, calendar.period[: data.days]], 0)
    counts = rng.poisson(force[..., None] * pmf) @ np.arange(1, pmf.shape[-1] + 1)
    counts[:, 0] += 1 + _choose(pmf[:, 0], rng)
    return counts[:, data.late_start :]


def replicate(
    likelihood: Likelihood,
    models: Model,
    sizes: list[int],
    census: Mapping[int, int] | None,
    rng: np.random.Generator,
) -> dict[str, np.ndarray]:
    """For each model, secondary cases by size, and each day's new households given the real
    households before it."""
    data = likelihood.data

    def keep(result: Evaluation) -> dict:
        parts = result.parts
        spread = parts.covariance
        return {
            "chances": parts.openings[:, likelihood.index.opening],
            "rates": result.rates,
            "force": parts.force,
            "variance": None if spread is None else np.diagonal(spread, axis1=1, axis2=2).copy(),
            "clusters": parts.clusters,
        }

    kept = likelihood(models, keep)
    states = draw_states(likelihood, models, kept["chances"], _first_day_cases(data), rng)
    secondary = _secondary_cases(likelihood, states, kept["rates"], rng)
    drawn = {"secondary_cases": _by_size(data, secondary, sizes)}
    if data.design == "complete":
        drawn["new_households"] = _new_households(likelihood, kept, census, rng)
    return drawn
