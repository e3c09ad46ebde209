"""The tree kernel's updates of the hidden epidemic. Each acts on all cases at once.

Housemates keep their line-list order in time. That loses nothing, since cases of one household
and one day are exchangeable.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from hhjax.kernels import _random, _start
from hhjax.kernels._target import Target

_TRIES = 4  # outside infectors considered for each case in a sweep
_UNROLL = 6  # loops over housemates fuse when unrolled, but large households would compile slowly


def sums(*arrays: Array) -> tuple[Array, ...]:
    """The sum of each array, in one pass."""
    return lax.reduce(
        tuple(array.astype(float) for array in arrays),
        (0.0,) * len(arrays),
        lambda a, b: tuple(x + y for x, y in zip(a, b, strict=True)),
        (0,),
    )


def _at(values: Array, index: Array) -> Array:
    """`values[index]` for an index known to be in range, which saves the checks."""
    return values.at[index].get(mode="promise_in_bounds", wrap_negative_indices=False)


def _fold(step: Any, start: Any, rows: Any) -> Any:
    return lax.scan(lambda carry, row: (step(carry, row), None), start, rows, unroll=_UNROLL)[0]


def swap_seed(
    seed: Array, rates: Array, infection: Array, infector: Array, target: Target
) -> tuple[Array, Array]:
    """Perhaps let the second case be the seed, and infect the first."""
    first, second, accept = _start.propose_seed(seed, infection, rates[1], target)
    both = jnp.stack([first, second])
    return (
        jnp.where(accept, infection.at[both].set(infection[both[::-1]]), infection),
        jnp.where(accept, infector.at[both].set(second), infector),
    )


def infectors(
    seed: Array, rates: Array, infection: Array, recovery: Array, infector: Array, target: Target
) -> Array:
    """Choose among all infectious housemates and a few outsiders, by importance weight.

    An outside infector stays among the candidates, which makes this a Gibbs step on the choice
    given the candidates (conditional importance resampling).
    """
    alpha, beta, gamma = rates
    pick, *tries = _random.uniform(seed, _TRIES + 1, target.slots)
    # Count back from the end of the case's day. Half of the proposals fall within about one median
    # infectious period, so the hit rate does not fall as the outbreak lengthens.
    known = _at(target.cases_by, target.day)
    recent = jnp.minimum(jnp.round(0.7 / gamma), target.end).astype(jnp.int32)
    scale = known - _at(target.cases_by, jnp.maximum(target.day - 1 - recent, 0)) + 1.0
    reach = known / (known + scale)
    # A household's first case has no infector at home, so its outside rate needs no scale.
    outside_rate = jnp.where(target.rank > 0, alpha * target.share, 1.0) / _TRIES
    from_outside = _at(target.household, infector) != target.household

    def infectious(case: Array) -> Array:
        return (_at(infection, case) < infection) & (infection < _at(recovery, case))

    candidates, total = [], jnp.zeros(target.slots)
    for attempt, u in enumerate(tries):
        back = (scale * u * reach / (1 - u * reach)).astype(jnp.int32)
        case = jnp.maximum(known - 1 - back, 0)
        if attempt == 0:
            case = jnp.where(from_outside, infector, case)
        weight = outside_rate * _at(target.weight, case)
        weight *= _inverse_proposal(known - 1 - case, scale, reach)
        possible = infectious(case) & (_at(target.household, case) != target.household)
        total += jnp.where(possible, weight, 0.0)
        candidates.append((case, total))

    def add_housemate(total: Array, case: Array) -> tuple[Array, Array]:
        total += jnp.where(infectious(case), beta * target.pair, 0.0)
        return total, total

    def choose(chosen: Array, candidate: tuple[Array, Array]) -> Array:
        return jnp.where(threshold < candidate[1], candidate[0], chosen)

    total, totals = lax.scan(add_housemate, total, target.earlier, unroll=_UNROLL)
    threshold = pick * total
    # Backwards, so that the first to pass the threshold wins. The seed has none, and stays.
    chosen = _fold(choose, infector, (target.earlier[::-1], totals[::-1]))
    for candidate in reversed(candidates):
        chosen = choose(chosen, candidate)
    return chosen


def _inverse_proposal(back: Array, scale: Array, reach: Array) -> Array:
    """One over the probability of counting `back`, where P(back < b) = b / (b + scale) / reach."""
    return (scale + back) * (scale + back + 1) * (reach / scale)


class Wasted(NamedTuple):
    """What matters of the outside contacts that fell on people already infected."""

    count: Array
    first: Array  # [slots] the first that each case made or received, or T
    last: Array  # [slots] the last that it made, or 0


def wasted_contacts(
    seed: Array, rates: Array, infection: Array, recovery: Array, target: Target
) -> Wasted:
    """Draw them afresh. Given them, a finite population has the density of an infinite one.

    Contacts with anyone who is ever a case form one Poisson process along the infectious periods
    laid end to end. It is drawn in blocks until it runs out, so there is no cap on their number.
    """
    none = Wasted(jnp.zeros(()), jnp.full(target.slots, target.end), jnp.zeros(target.slots))
    block = max(16, target.slots // 64)

    def draw() -> Wasted:
        rate = rates[0] * target.share * target.cases * target.weight
        ends = jnp.cumsum(rate * (recovery - infection))

        def extend(carry: tuple[Array, Array, Wasted]) -> tuple[Array, Array, Wasted]:
            done, reached, wasted = carry
            gap, whom = _random.uniform(_random.bits(seed, done), 2, block)
            points = reached - jnp.cumsum(jnp.log(gap))
            source = jnp.minimum(jnp.searchsorted(ends, points), target.cases - 1)
            time = recovery[source] - (ends[source] - points) / rate[source]
            met = (whom * target.cases).astype(jnp.int32)
            keep = (points < ends[-1]) & (infection[met] < time) & (infection[source] < time)
            keep &= target.household[met] != target.household[source]
            early = jnp.where(keep, time, target.end)
            first = wasted.first.at[source].min(early).at[met].min(early)
            last = wasted.last.at[source].max(jnp.where(keep, time, 0.0))
            return done + 1, points[-1], Wasted(wasted.count + keep.sum(), first, last)

        begin = (jnp.int32(0), jnp.zeros(()), none)
        return lax.while_loop(lambda carry: carry[1] < ends[-1], extend, begin)[2]

    return lax.cond(target.share > 0, draw, lambda: none)


def infections(
    seed: Array,
    rates: Array,
    infection: Array,
    recovery: Array,
    infector: Array,
    first_wasted: Array,
    target: Target,
) -> Array:
    """Metropolis steps on infection times, which only order constraints couple."""
    alpha, beta, gamma = rates
    move_seed, coin_seed = _random.split(seed, 2)
    place, test = _random.uniform(move_seed, 2, target.slots)
    slot = jnp.arange(target.slots, dtype=jnp.int32)
    infected = infector != slot
    dawn = target.day - 1.0
    after_infector = jnp.where(infected, _at(infection, infector), 0.0)
    after_housemate = jnp.where(target.rank > 0, _at(infection, target.earlier[0]), 0.0)
    before = first_wasted.at[infector].min(jnp.where(infected, infection, target.end))
    before = jnp.minimum(before, _at(infection, target.later[0]))

    # Of two cases ordered within one day, the earlier one's coin says which may move.
    def heads(case: Array) -> Array:
        return (_random.bits(coin_seed, case) >> 63) == 1

    held = (before < target.day) & ~heads(slot)
    held |= (after_infector > dawn) & heads(infector)
    held |= (after_housemate > dawn) & heads(target.earlier[0])

    low = jnp.maximum(dawn, jnp.maximum(after_infector, after_housemate))
    high = jnp.minimum(
        jnp.minimum(target.day, before), jnp.minimum(recovery, _at(recovery, infector))
    )
    proposal = low + place * (high - low)

    def add_exposure(exposure: Array, case: Array) -> Array:
        until = jnp.where(case < target.cases, _at(recovery, case), 0.0)
        return exposure + jnp.minimum(until, proposal) - jnp.minimum(until, infection)

    exposure = _fold(add_exposure, jnp.zeros(target.slots), target.earlier)
    log_ratio = (proposal - infection) * (alpha + gamma + beta * target.pair * target.spared)
    log_ratio -= beta * target.pair * exposure
    accept = ~held & (slot < target.cases) & (low < proposal) & (proposal < high)
    return jnp.where(accept & (test < jnp.exp(log_ratio)), proposal, infection)


def recoveries(
    seed: Array, rates: Array, infection: Array, last_contact: Array, target: Target
) -> Array:
    """Exact draws, given that each case made no further contact before it recovered.

    The density is gamma times survival under a total rate that drops as each housemate is
    infected. What survives to T is the probability of still being infectious.
    """
    alpha, beta, gamma = rates
    edges = jnp.concatenate([_at(infection, target.later), jnp.full((1, target.slots), target.end)])

    def add_segment(carry: Any, edge: Array) -> tuple[Any, Any]:
        begin, spared, survival, mass = carry
        rate = alpha + gamma + beta * target.pair * jnp.maximum(spared, 0)
        finish = jnp.maximum(begin, edge)
        left = survival * jnp.exp(-rate * (finish - begin))
        total = mass + gamma / rate * (survival - left)
        return (finish, spared - 1, left, total), (total, (begin, rate, survival, mass))

    begin = (last_contact, target.spared, jnp.ones(target.slots), jnp.zeros(target.slots))
    (*_, censored, recovered), (totals, segments) = lax.scan(
        add_segment, begin, edges, unroll=_UNROLL
    )
    threshold = _random.uniform(seed, 1, target.slots)[0] * (recovered + censored)

    def choose(chosen: Any, row: Any) -> Any:
        passed, segment = row
        return tuple(
            jnp.where(passed < threshold, a, b) for a, b in zip(segment, chosen, strict=True)
        )

    time, rate, survival, mass = _fold(
        choose, tuple(s[0] for s in segments), (totals[:-1], tuple(s[1:] for s in segments))
    )
    time -= jnp.log(jnp.maximum(1 - (threshold - mass) * rate / (gamma * survival), 0)) / rate
    return jnp.where(threshold < recovered, jnp.minimum(time, target.end), target.end)


def pair_time(infection: Array, recovery: Array, target: Target) -> Array:
    """Each case's infectious time, weighted by the share of its housemates still susceptible."""

    def subtract(time: Array, case: Array) -> Array:
        return time - jnp.maximum(recovery - _at(infection, case), 0)

    return target.pair * _fold(subtract, target.spared * (recovery - infection), target.later)
