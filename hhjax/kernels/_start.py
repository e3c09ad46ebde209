"""A valid first state for any line list, and the choice of the seed case."""

from collections.abc import Mapping
from typing import Any

import jax.numpy as jnp
from jax import Array
from jax.core import Tracer

from hhjax._errors import InputError
from hhjax.kernels import _random
from hhjax.kernels._prior import RatePrior
from hhjax.kernels._rates import NAMES
from hhjax.kernels._target import Target


def start(
    position: Mapping[str, Any], target: Target, rng_key: Array | None
) -> tuple[Array, Array, Array, Array]:
    """Rates, infection times, recovery times and infectors that have positive probability."""
    rate_seed, time_seed = _random.split(_random.from_key(rng_key), 2)
    rates = _first_rates(rate_seed, position, target.prior)
    slot = jnp.arange(target.slots, dtype=jnp.int32)
    real = slot < target.cases
    jitter, wait = _random.uniform(time_seed, 2, target.slots)
    before, through = target.cases_by[target.day - 1], target.cases_by[target.day]
    infection = target.day - 1 + (slot - before + jitter) / (through - before)
    infection = jnp.where(real, infection, target.end)
    # The infector is the previous housemate, or after a long gap the previous case.
    home = (
        rates[1] * target.pair * jnp.exp(-rates.sum() * (infection - infection[target.earlier[0]]))
    )
    away = rates[0] * target.share * (through - before) / rates[2]
    at_home = (target.rank > 0) & (home >= away)
    infector = jnp.where(at_home, target.earlier[0], jnp.maximum(slot - 1, 0))
    infector = jnp.where(real, infector, slot)
    recovery = infection.at[infector].max(infection) - jnp.log(wait) / rates[2]
    return rates, infection, jnp.minimum(recovery, target.end), infector


def _first_rates(seed: Array, position: Mapping[str, Any], prior: RatePrior) -> Array:
    """The given rates, and for the others a draw that spans a factor of 10 if the prior allows."""
    for name, value in position.items():
        if name not in NAMES:
            raise InputError(f"The position has {name!r}; give only alpha, beta and gamma.")
        if not isinstance(value, Tracer) and not 0 < float(value) < jnp.inf:
            raise InputError(f"The position has {name} = {value}; give a positive rate per day.")
    usual = jnp.array([0.1, 0.4 if prior.ratio else 0.1, 0.1])
    low = jnp.maximum(prior.low, jnp.minimum(usual, prior.high / 10))
    high = jnp.minimum(prior.high, 10 * low)
    x = low * (high / low) ** _random.uniform(seed, 1, 3)[0]
    drawn = prior.rates(x.at[2].set(jnp.where(prior.fixed[2], x[2], position.get("gamma", x[2]))))
    rates = jnp.array([position.get(name, drawn[i]) for i, name in enumerate(NAMES)], float)
    return prior.rates(prior.coordinates(rates.at[2].set(drawn[2])))


def propose_seed(
    seed: Array, infection: Array, beta: Array, target: Target
) -> tuple[Array, Array, Array]:
    """The first two cases, and whether they trade infection times, making the second the seed.

    No other move can change the seed. It is a person uniform in the population, so its household's
    size enters only through what happens before the second case.
    """
    first = jnp.argmin(infection)
    second = jnp.argmin(infection.at[first].set(jnp.inf))
    at_home = beta * (target.pair > 0)
    ratio = jnp.exp((infection[second] - infection[first]) * (at_home[first] - at_home[second]))
    ratio *= target.weight[second] / target.weight[first]
    possible = (infection[second] < 1) & (target.household[first] != target.household[second])
    # Barker's rule, since always accepting would only alternate between the two.
    accept = possible & (_random.uniform_at(seed, 0) * (1 + ratio) < ratio)
    return first.astype(jnp.int32), second.astype(jnp.int32), accept
