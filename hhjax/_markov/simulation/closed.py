"""Continue an outbreak in a finite population from a given state, using up its susceptibles."""

from typing import NamedTuple

import numpy as np

from hhjax._markov.simulation.engine import Batch, World
from hhjax._markov.simulation.population import Population
from hhjax._markov.simulation.project import (
    LARGEST_CAP,
    SMALLEST_CAP,
    START_PEOPLE,
    Projection,
    _tally,
)


class Start(NamedTuple):
    """States and their rates. Types are the infected households one by one, then the others."""

    alpha: np.ndarray  # [draws]
    gamma: np.ndarray  # [draws]
    sigma: np.ndarray | None  # [draws]
    imports: np.ndarray  # [draws]
    pair_rate: np.ndarray  # [draws, types]
    people: np.ndarray  # [draws, infected households, susceptible + stages + recovered]
    unseen: np.ndarray  # [draws, latent stages] people who live in the other households


def project_closed(
    rng: np.random.Generator, horizon: int, start: Start, size: np.ndarray, count: np.ndarray
) -> Projection:
    """The `horizon` days after each state, among `count` households of each type and `size`."""
    draws, seen, compartments = start.people.shape
    waits, everyone = start.unseen.shape[1], int(size @ count)
    cap = int(np.clip(everyone, SMALLEST_CAP, LARGEST_CAP))
    result = Projection(np.zeros((draws, horizon)), np.zeros((draws, horizon)), cap)
    chunk = max(START_PEOPLE // int(size[:seen].sum()), 1)
    for first in range(0, draws, chunk):
        rows = slice(first, first + chunk)
        part = Start(*(None if x is None else x[rows] for x in start))  # type: ignore[arg-type]
        world = World(
            rng=rng,
            population=Population(size, size * count, part.pair_rate, people=everyone),
            alpha=part.alpha[:, None],
            period=np.zeros(horizon, np.int64),
            gamma=part.gamma,
            sigma=part.sigma,
            imports=part.imports,
            infectious_stages=compartments - waits - 2,
            latent_stages=waits,
            cap=cap,
        )
        for batch in _resume(world, part).finish():
            _tally(batch, result.cases[rows], result.households[rows])
    return result


def _resume(world: World, start: Start) -> Batch:
    """A batch at time 0 that has reached every household in which anyone was infected."""
    population, (draws, seen, compartments) = world.population, start.people.shape
    batch, ends = Batch(world, np.arange(draws)), np.cumsum(population.weight)
    # People are numbered by type, then household, and in a household by compartment.
    others = population.people - ends[seen - 1]
    chosen = [world.rng.choice(others, n, replace=False) for n in start.unseen.sum(1)]
    who = np.concatenate(
        [np.tile(np.arange(ends[seen - 1]), draws), ends[seen - 1] + np.concatenate(chosen)]
    )
    draw, stage = (
        np.concatenate(parts)
        for parts in zip(_each(start.people, 0), _each(start.unseen, 1), strict=True)
    )
    kind = np.searchsorted(ends, who, side="right")
    member = (who - (ends - population.weight)[kind]) % population.size[kind]
    keys, first, home = np.unique(
        draw * population.people + who - member, return_index=True, return_inverse=True
    )
    homes = batch.add_homes(
        draw[first], population.size[kind[first]], start.pair_rate[draw[first], kind[first]]
    )
    homes["place"], homes["first"] = (who - member)[first], np.where(kind[first] < seen, -1, 0)
    batch._reached = dict(zip(keys.tolist(), range(len(keys)), strict=True))

    person, waits = homes["row"][home] + member, world.latent_stages
    waiting, ill = (stage > 0) & (stage <= waits), (stage > waits) & (stage < compartments - 1)
    batch.set_onsets(person[waiting], world.latent(draw[waiting], stage[waiting] - 1))
    batch.people["latent"][person[waiting]] = np.inf  # no later contact may bring the onset forward
    batch.set_onsets(person[ill], np.zeros(ill.sum()))
    batch.people["duration"][person[ill]] = world.duration(draw[ill], stage[ill] - waits - 1)
    batch.people["onset"][person[stage == compartments - 1]] = -1
    return batch


def _each(counts: np.ndarray, first: int) -> tuple[np.ndarray, np.ndarray]:
    """The draw and compartment of each person counted in [draws, ..., compartments]."""
    index = np.unravel_index(np.repeat(np.arange(counts.size), counts.ravel()), counts.shape)
    return index[0], index[-1] + first
