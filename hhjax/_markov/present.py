"""Where an outbreak stands at the end of its last day: who is infected, seen or not."""

from typing import Any, NamedTuple

import numpy as np

from hhjax._core.family import Evaluation, Likelihood
from hhjax._markov.chain import Structure
from hhjax._markov.likelihood.parts import Parts
from hhjax._markov.models import Model
from hhjax._markov.predictive import choose, first_states
from hhjax._markov.types import types_in

_EVER, _STILL = -2, -1  # the calendar's counts of unseen households


class Present(NamedTuple):
    """One draw of it for each model. The households seen come first, and padding is empty."""

    people: np.ndarray  # [draws, households, compartments]
    type_of: np.ndarray  # [draws, households]
    latent: np.ndarray  # [draws, stages] households whose first case is not yet infectious


def _last_states(fit: Likelihood, parts: Parts) -> np.ndarray:
    """[draws, histories, states] the chances of each history's hidden state when it ends."""
    group, step, lane = fit.packing.index.last.T
    width = max(filtered.shape[-1] for filtered in parts.states)
    chances = np.zeros((len(parts.within), len(group), width))
    for g, filtered in enumerate(parts.states):
        here = group == g
        chances[:, here, : filtered.shape[-1]] = filtered[:, step[here], lane[here]]
    return chances


def _factor(parts: Parts, column: int, rng: np.random.Generator) -> np.ndarray:
    """[draws] how far the days' counts move an expected number of unseen households."""
    if parts.followed is None or parts.unseen is None or parts.force is None:
        return np.ones(len(parts.within))
    mean, variance = parts.followed.mean[:, column], parts.followed.variance[:, column]
    scale = np.maximum(variance / np.maximum(mean, 1e-100), 1e-10)
    return rng.gamma(mean / scale, scale) / np.maximum(parts.force[:, column], 1e-100)


def _unseen(fit: Likelihood, parts: Parts, column: int, rng: Any) -> tuple[np.ndarray, np.ndarray]:
    """Households in each unseen state [draws, types, states], and in each latent stage."""
    assert parts.latent is not None
    latent, chains = parts.latent[:, fit.data.days - 1], fit.packing.arrays.unseen
    if parts.unseen is None:
        return np.zeros((len(latent), 0, 0), int), rng.poisson(latent)
    latent = latent + parts.unseen.latent * _factor(parts, _STILL, rng)[:, None]
    expected = np.maximum(parts.unseen.states, 0)
    if fit.packing.arrays.households.seen_only:
        counts = rng.poisson(expected * _factor(parts, column, rng)[:, None, None])
    else:
        counts = np.zeros(expected.shape, int)
        for kind, found in np.argwhere(chains.silent):
            chances = expected[:, kind] * chains.found[kind, :, found]
            chances /= chances.sum(1, keepdims=True)
            counts[:, kind] += rng.multinomial(int(chains.silent[kind, found]), chances)
    return counts, rng.poisson(latent)


def _seen(fit: Likelihood) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """All packed states' people, and each seen household's type and first possible last state."""
    types, type_of = types_in(fit.data, fit.shape)
    people = np.vstack([chain.people for chain in types.chains(Structure.of(fit.shape))])
    return people, type_of, first_states(fit, np.bincount(fit.data.case_household))


def _each_block(fit: Likelihood, models: Model, seed: int, draw: Any) -> Any:
    def keep(result: Evaluation) -> Any:
        # Blocks run in any order, so each has a generator of its own.
        words = np.ascontiguousarray(result.total, np.float64).view(np.uint32)
        return draw(result.extras, np.random.default_rng([seed, *words]))

    return fit(models, keep)


def draw_present(fit: Likelihood, models: Model, seed: int) -> Present:
    """Unseen households that are over are left out."""
    people, type_of, first = _seen(fit)

    def draw(parts: Parts, rng: np.random.Generator) -> tuple:
        states = first + choose(_last_states(fit, parts), fit.packing.index.history, rng)
        return states, *_unseen(fit, parts, _STILL, rng)

    states, counts, latent = _each_block(fit, models, seed, draw)
    seen = Present(people[states], np.broadcast_to(type_of, states.shape), latent)
    if not counts.size:
        return seen
    inside = fit.packing.arrays.unseen.people
    counts = (counts * inside[..., 1:].any(-1)).reshape(len(counts), -1)
    # One past the last state stands for padding.
    listed = np.full((len(counts), counts.sum(1).max()), counts.shape[1])
    for row, each in zip(listed, counts, strict=True):
        row[: each.sum()] = np.repeat(np.arange(len(each)), each)
    flat = np.pad(inside.reshape(-1, inside.shape[-1]), ((0, 1), (0, 0)))
    kinds = np.where(listed < counts.shape[1], listed // inside.shape[1], 0)
    return Present(np.hstack([seen.people, flat[listed]]), np.hstack([seen.type_of, kinds]), latent)


def infections(fit: Likelihood, models: Model) -> np.ndarray:
    """[draws] all who have been infected so far, those not yet infectious included."""
    people, _, first = _seen(fit)
    index, chains = fit.packing.index, fit.packing.arrays.unseen
    example, weight = np.unique(index.history, return_index=True, return_counts=True)[1:]
    in_unseen = fit.packing.arrays.households.size[:, None] - chains.people[..., 0]

    def draw(parts: Parts, rng: np.random.Generator) -> np.ndarray:
        chances = _last_states(fit, parts)
        states = np.minimum(first[example, None] + np.arange(chances.shape[2]), len(people) - 1)
        spared = (
            rng.multinomial(weight, chances / chances.sum(2, keepdims=True)) * people[states, 0]
        )
        counts, latent = _unseen(fit, parts, _EVER, rng)
        unseen = (counts * in_unseen).sum((1, 2)) + latent.sum(1)
        return fit.data.size.sum() - spared.sum((1, 2)) + unseen

    return _each_block(fit, models, 0, draw)
