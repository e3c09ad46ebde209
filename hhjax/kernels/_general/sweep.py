"""One sweep: moves of the hidden epidemic, each tested on the whole density, then of the rates."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from hhjax.kernels import _random
from hhjax.kernels._general import density, grid, infectors, rates, times
from hhjax.kernels._general.density import Hidden, Rates, Summary
from hhjax.kernels._general.target import GeneralTarget

# A look only works out the density. The moves from _BORROW to _ONSETS need a guide.
_LOOK, _INFECTORS, _BORROW, _RECOVERIES, _ONSETS, _INFECTIONS, _SEED, _RESCALE = range(8)
_DEPLETED = 0.02  # the share of people ill, above which a guide allows for depletion


class _Place(NamedTuple):
    """A state, with what has been worked out from it."""

    point: Array
    hidden: Hidden
    summary: Summary
    exposures: Array
    density: Array


def _schedule(seed: Array, target: GeneralTarget) -> Array:
    """The moves of one sweep. The last is drawn from those that are seldom needed."""
    walk = _INFECTIONS if target.latent_stages else _ONSETS
    seldom = jnp.array([_BORROW, _BORROW, _ONSETS, _ONSETS, _SEED, walk])
    drawn = seldom[(_random.uniform_at(seed, 0) * len(seldom)).astype(jnp.int32)]
    return jnp.array([_LOOK, *[_INFECTORS, _RECOVERIES, _RESCALE] * 2, drawn])


def _guides(
    seed: Array, move: Array, place: _Place, now: Rates, target: GeneralTarget
) -> tuple[Array, Array]:
    """The hazard and reach of a typical epidemic, since a guide may not depend on what moves."""
    known, ripened = place.summary.known, density.ripe(now.sigma, target)
    if not target.latent_stages:
        noon = place.hidden._replace(
            infection=density.for_people(target.day - 0.5, target.end, target)
        )
        known = lax.cond(move == _ONSETS, lambda: density.susceptible(noon, target), lambda: known)

    def depleted() -> tuple[Array, Array]:
        hazard = density.pressure(times.typical(seed, now, target), now, target)
        return hazard, density.exposed_share(hazard, ripened)

    hazard, share = lax.cond(
        target.cases * target.share > _DEPLETED, depleted, lambda: (0 * grid.nodes(target), ripened)
    )
    return hazard, density.pressure(known + target.untouched * share, now, target)


def _move_hidden(
    seed: Array, move: Array, place: _Place, target: GeneralTarget
) -> tuple[Hidden, Array]:
    seeds, hidden, now = _random.split(seed, 3), place.hidden, density.rates_at(place.point, target)
    hazard, reach = lax.cond(
        (move >= _BORROW) & (move <= _ONSETS),
        lambda: _guides(seeds[0], move, place, now, target),
        lambda: (density.pressure(place.summary.busy, now, target),) * 2,
    )

    def choose() -> tuple[Hidden, Array]:
        loans = lax.cond(
            move == _BORROW,
            lambda: infectors.lend(seeds[2], hidden, reach, now, target),
            lambda: infectors.no_loans(hidden, target),
        )
        return infectors.choose(seeds[1], hidden, hazard, loans, move != _BORROW, now, target)

    def stay() -> tuple[Hidden, Array]:
        return hidden, jnp.zeros(())

    def walk() -> tuple[Hidden, Array]:
        return times.infections(seeds[1], hidden, hazard, now, target)

    moves = [
        stay,
        choose,  # for two moves, so that it is compiled once
        lambda: times.recoveries(seeds[1], hidden, reach, now, target),
        lambda: times.onsets(seeds[1], hidden, hazard, reach, now, target),
        walk if target.latent_stages else stay,
        lambda: times.swap_seed(hidden, target),
    ]
    return lax.switch(move - (move >= _BORROW), moves)


def sweep(
    seed: Array, point: Array, hidden: Hidden, heading: Array, target: GeneralTarget
) -> tuple[Array, Hidden, Array, Array]:
    """The new point, epidemic and heading, and the share of the rates' moves that were accepted.

    A rescaling goes the way of `heading`, 1 or -1, which turns only when one is rejected.
    """
    plan_seed, rate_seed, move_seed = _random.split(seed, 3)
    schedule = _schedule(plan_seed, target)

    def step(carry: tuple[_Place, Array], turn: Array) -> tuple[tuple[_Place, Array], Array]:
        (place, heading), move = carry, schedule[turn]
        seeds, rescales = _random.split(_random.bits(move_seed, turn), 2), move == _RESCALE
        point, hidden, offset = lax.cond(
            rescales,
            lambda: rates.rescale(seeds[0], heading, place.point, place.hidden, target),
            lambda: (place.point, *_move_hidden(seeds[0], move, place, target)),
        )
        summary = density.summarise(hidden, target)
        ripened = density.ripe(density.rates_at(point, target).sigma, target)
        exposures = rates.exposures(point, summary, ripened, target)
        followed = rates.follow(place.point, point, exposures - place.exposures, target)
        point = jnp.where(rescales, followed, point)
        value = density.log_density(point, summary, ripened, target)
        accept = jnp.log(_random.uniform_at(seeds[1], 0)) < value - place.density + offset
        new = _Place(point, hidden, summary, exposures, value)
        place = lax.cond(accept | (move == _LOOK), lambda: new, lambda: place)
        return (place, jnp.where(rescales & ~accept, -heading, heading)), accept & rescales

    blank = jax.tree.map(jnp.zeros_like, jax.eval_shape(density.summarise, hidden, target))
    place = _Place(point, hidden, blank, jnp.zeros(target.periods + 1), jnp.zeros(()))
    (place, heading), rescaled = lax.scan(step, (place, heading), jnp.arange(len(schedule)))
    if len(point):
        point = rates.update(rate_seed, place.point, place.summary, target)
    accepted = rescaled.sum() + (point != place.point).any()
    return point, place.hidden, heading, accepted / (1.0 + jnp.sum(schedule == _RESCALE))
