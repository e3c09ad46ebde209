"""What follows from the parameters alone: R*, the growth rate, attack rates, generation time."""

from collections.abc import Callable

import jax
import jax.numpy as jnp

from hhjax._data.linelist import LineList
from hhjax._errors import InputError
from hhjax._markov.chain import Structure
from hhjax._markov.households import (
    Households,
    Sizes,
    check_betas,
    check_covariates,
    lay_out,
    types_of,
)
from hhjax._markov.models import Model, check_single


def r_star(model: Model, sizes: Sizes) -> jax.Array:
    """The household reproduction number R*: how many households one infected household infects.

    Args:
        model: `SIR` or `SEIR`. The result has the shape of its `alpha`.
        sizes: one household size; a dict of size to share of the population's households, of
            which larger ones are infected more often; or a line list, whose infected households
            stand for those to come. Without a line list, covariates are at their baseline, and
            beta must be one number.
    """
    return _r_star(*_prepare(model, sizes))


def growth_rate(model: Model, sizes: Sizes) -> jax.Array:
    """The early exponential growth rate r, per day; negative if R* < 1. Arguments as `r_star`."""
    return _growth_rate(*_prepare(model, sizes))


def _prepare(model: Model, sizes: Sizes) -> tuple[Model, Households]:
    if model.alpha is None:
        raise InputError("R* and r depend on alpha, which the model does not have. Give it one.")
    check_single(model)
    types = types_of(sizes, model)
    if isinstance(sizes, LineList):
        check_covariates(model, types.covariates)
        check_betas(model, sizes)
        types = types._replace(members=types.size)
    model = undisturbed(model)
    return model, lay_out(types, Structure.of(model))


def undisturbed(model: Model) -> Model:
    """The model of a household left to itself, with every infection counted."""
    return model.replace(detection=None, community=None)


def _discounted_time(households: Households, rates: jax.Array, leaving: jax.Array) -> jax.Array:
    """For each type E[int I(t) e^(-rt) dt], where `leaving` is each state's exit rate plus r."""
    active = households.count[:, 0] > 0
    stay = active / jnp.where(active, leaving, 1)

    # The chain never returns to a state, so this back-substitution is exact after `depth` sweeps.
    def sweep(_: int, value: jax.Array) -> jax.Array:
        return stay * (households.infectious + (rates * value[households.to]).sum(1))

    value = jax.lax.fori_loop(0, households.depth, sweep, jnp.zeros_like(stay))
    return value[households.start[:, 0]]


def _infectious_time(model: Model, households: Households) -> jax.Array:
    rates = households.rates(model)
    return _discounted_time(households, rates, rates.sum(1))


def reproduction_number(model: Model, households: Households) -> jax.Array:
    return model.alpha * (households.share @ _infectious_time(model, households))


def attack_rate(model: Model, households: Households) -> jax.Array:
    """For each type, the expected share of the first case's housemates that end up infected."""
    cases = model.gamma * _infectious_time(model, households)
    return (cases - 1) / jnp.maximum(households.size - 1, 1)


def generation_time(model: Model) -> jax.Array:
    """Mean time from a case's infection to its contacts, were susceptibles never used up."""
    stages = model.infectious_stages
    latent = 1 / model.sigma if model.latent_stages else 0.0
    return latent + (stages + 1) / (2 * stages * model.gamma)


def malthusian(model: Model, households: Households) -> jax.Array:
    """The root r of E[int alpha I(t) e^(-rt) dt] = 1, with t counted from infection."""
    rates = households.rates(model)
    stages = model.latent_stages
    progress = stages * model.sigma if stages else jnp.inf
    # The integral diverges at r = -slowest, so solve for y = log(r + slowest), which has no edge.
    slowest = jax.lax.stop_gradient(jnp.minimum(model.infectious_stages * model.gamma, progress))
    excess = rates.sum(1) - slowest

    def solve(alpha: jax.Array) -> jax.Array:
        # At 0 the root is the pole itself, where there is no derivative.
        alpha = jnp.maximum(alpha, jnp.finfo(alpha.dtype).eps ** 0.75) + jnp.where(
            alpha < 0, jnp.nan, 0
        )

        def log_ratio(y: jax.Array) -> jax.Array:
            time = households.share @ _discounted_time(households, rates, excess + jnp.exp(y))
            delay = stages * jnp.log((progress - slowest + jnp.exp(y)) / progress) if stages else 0
            return jnp.log(alpha * time) - delay

        # No more than the whole household is infectious, which bounds r.
        highest = jax.lax.stop_gradient(jnp.log(slowest + alpha * households.size.max()))
        y = jax.lax.custom_root(
            log_ratio,
            jnp.log(slowest).astype(excess.dtype),
            lambda f, y: _decreasing_root(f, y, highest),
            lambda slope, value: value / slope(jnp.ones_like(value)),
        )
        return jnp.exp(y) - slowest

    return jnp.vectorize(solve)(jnp.asarray(model.alpha, excess.dtype))


def _decreasing_root(f: Callable, guess: jax.Array, high: jax.Array) -> jax.Array:
    """Newton's method, bisecting whenever a step leaves the bracket."""
    eps = jnp.finfo(guess.dtype).eps

    def step(carry: tuple) -> tuple:
        y, low, high, _, count = carry
        value, slope = jax.jvp(f, (y,), (jnp.ones_like(y),))
        # So near the pole that the value overflows, the root lies to the right.
        low, high = jnp.where(value < 0, low, y), jnp.where(value < 0, y, high)
        newton = y - value / slope
        inside = (low <= newton) & (newton <= high)
        after = jnp.where(inside, newton, (low + high) / 2)
        # Newton's error is about the square of its last step.
        return after, low, high, jnp.where(inside, (after - y) ** 2, high - low), count + 1

    def unfinished(carry: tuple) -> jax.Array:
        return (carry[3] > eps) & (carry[4] < 60)

    start = guess, guess + jnp.log(4 * eps), high.astype(guess.dtype), jnp.ones_like(guess), 0
    return jax.lax.while_loop(unfinished, step, start)[0]


_r_star = jax.jit(reproduction_number)
_growth_rate = jax.jit(malthusian)
