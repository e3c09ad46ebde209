"""One sweep: moves of the hidden epidemic, each tested on the whole density, then of the rates."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from hhjax.kernels import _random
from hhjax.kernels._general import density, firsts, grid, infectors, periods, rates, times
from hhjax.kernels._general.density import Hidden, Rates, Summary
from hhjax.kernels._general.target import GeneralTarget

# The moves from _BORROW to _ONSETS need a guide. Those from _SUM_OUT on are not tested.
_INFECTORS, _BORROW, _RECOVERIES, _ONSETS, _INFECTIONS, _SEED = range(6)
_TRADE, _STRETCH, _SUM_OUT, _PUT_BACK = range(6, 10)
_DEPLETED = 0.02  # the share of people ill, above which a guide allows for depletion


class _Place(NamedTuple):
    """A state, with what has been worked out from it."""

    point: Array
    hidden: Hidden
    summed: Array  # [slots] the cases whose infection is summed out
    summary: Summary
    exposures: Array
    density: Array


def _schedule(seed: Array, target: GeneralTarget) -> Array:
    """The moves of one sweep. The last is drawn from those that are seldom needed."""
    if target.latent_stages:
        usual = [_SUM_OUT, _TRADE, _STRETCH, _TRADE, _PUT_BACK, _RECOVERIES, _INFECTORS]
        seldom = [_BORROW, _SEED, *[_ONSETS] * 2, *[_INFECTIONS] * 4]
    else:  # nothing is summed out, so the first move only finds the density
        usual = [_SUM_OUT, *[_INFECTORS, _RECOVERIES, _TRADE] * 2]
        seldom = [_BORROW, _BORROW, _SEED, *[_ONSETS] * 3]
    drawn = (_random.uniform_at(seed, 0) * len(seldom)).astype(jnp.int32)
    return jnp.array([*usual, jnp.array(seldom)[drawn]])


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

    def walk() -> tuple[Hidden, Array]:
        return times.infections(seeds[1], hidden, hazard, now, target)

    moves = [
        choose,  # for two moves, so that it is compiled once
        lambda: times.recoveries(seeds[1], hidden, reach, now, target),
        lambda: times.onsets(seeds[1], hidden, hazard, reach, now, target),
        walk if target.latent_stages else lambda: (hidden, jnp.zeros(())),
        lambda: times.swap_seed(hidden, target),
    ]
    return lax.switch(move - (move >= _BORROW), moves)


def _propose(
    seed: Array, move: Array, heading: Array, place: _Place, target: GeneralTarget
) -> tuple[Array, Hidden, Array, Array]:
    """The point, the epidemic, who is summed out, and what to add to the log density's change."""
    point, hidden, summed = place[:3]
    now, zero = density.rates_at(point, target), jnp.zeros(())

    def move_hidden() -> tuple[Array, Hidden, Array, Array]:
        moved, offset = _move_hidden(seed, move, place, target)
        return point, moved, summed, offset

    def rescale() -> tuple[Array, Hidden, Array, Array]:
        there, moved, offset = periods.rescale(seed, heading, move == _TRADE, *place[:3], target)
        if target.latent_stages:  # the way back must sum out the same cases
            smooth = firsts.smooth(density.rates_at(there, target), target)
            offset = jnp.where(smooth == firsts.smooth(now, target), offset, -jnp.inf)
        return there, moved, summed, offset

    def put_back() -> tuple[Array, Hidden, Array, Array]:
        whole = firsts.draw(seed, hidden, summed, place.summary.busy, now, target)
        return point, whole, jnp.zeros_like(summed), zero

    moves = [move_hidden, rescale, lambda: (point, hidden, summed, zero)]
    if target.latent_stages:
        moves[2:] = lambda: (point, *firsts.sum_out(hidden, now, target), zero), put_back
    return lax.switch(sum(1 * (move >= x) for x in (_TRADE, _SUM_OUT, _PUT_BACK)), moves)


def sweep(
    seed: Array, point: Array, hidden: Hidden, heading: Array, target: GeneralTarget
) -> tuple[Array, Hidden, Array, Array]:
    """The new point, epidemic and heading, and the share of the rates' moves that were accepted.

    A trade goes the way of `heading`, 1 or -1, which turns only when one is rejected.
    """
    plan_seed, rate_seed, move_seed = _random.split(seed, 3)
    schedule = _schedule(plan_seed, target)
    rescales = (schedule == _TRADE) | (schedule == _STRETCH)

    def step(carry: tuple[_Place, Array], turn: Array) -> tuple[tuple[_Place, Array], Array]:
        (place, heading), move = carry, schedule[turn]
        seeds = _random.split(_random.bits(move_seed, turn), 2)
        way = jnp.where(move == _TRADE, heading, jnp.sign(_random.uniform_at(seeds[1], 1) - 0.5))
        point, hidden, summed, offset = _propose(seeds[0], move, way, place, target)
        summary = density.summarise(hidden, summed, target)
        ripened = density.ripe(density.rates_at(point, target).sigma, target)
        exposures = periods.exposures(summary, ripened, target)
        followed = periods.follow(point, exposures - place.exposures, target)
        point = jnp.where(rescales[turn], followed, point)
        value = density.log_density(point, summary, ripened, target)
        if target.latent_stages:
            given = hidden, summed, summary.busy, density.rates_at(point, target), target
            value += lax.cond(summed.any(), lambda: firsts.log_density(*given), lambda: 0.0)
        accept = jnp.log(_random.uniform_at(seeds[1], 0)) < value - place.density + offset
        new = _Place(point, hidden, summed, summary, exposures, value)
        place = lax.cond(accept | (move >= _SUM_OUT), lambda: new, lambda: place)
        return (place, jnp.where((move == _TRADE) & ~accept, -heading, heading)), accept

    nobody = jnp.zeros(target.slots, bool)
    blank = jax.tree.map(jnp.zeros_like, jax.eval_shape(density.summarise, hidden, nobody, target))
    place = _Place(point, hidden, nobody, blank, jnp.zeros(target.periods), jnp.zeros(()))
    (place, heading), accepted = lax.scan(step, (place, heading), jnp.arange(len(schedule)))
    if len(point):
        point = rates.update(rate_seed, place.point, place.summary, target)
    accepted = jnp.sum(accepted & rescales) + (point != place.point).any()
    return point, place.hidden, heading, accepted / (1.0 + rescales.sum())
