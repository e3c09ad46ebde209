"""The move of all the rates given the hidden epidemic."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.linalg import solve_triangular

from hhjax.kernels import _random
from hhjax.kernels._general import density
from hhjax.kernels._general.density import Summary
from hhjax.kernels._general.target import GeneralTarget

_PAST = 0.7  # the furthest that a step aims past the mode, as a share of the way there


def _information(summary: Summary, target: GeneralTarget) -> Array:
    """About the likelihood's curvature in a point: the events that inform each pair of rates."""
    prior, factors = target.prior, target.design.shape[1]
    events = {
        "gamma": target.infectious_stages * target.cases,
        "sigma": target.latent_stages * summary.waits,
        "imports": summary.roots - 1,
    }
    counts = [*summary.outside, *(events.get(name, 0) for name in prior.names[target.periods :])]
    at_home = np.array([target.periods, *range(len(counts) - factors, len(counts))])
    design = jnp.concatenate([jnp.ones((target.slots, 1)), target.design], axis=1)
    matrix = jnp.diag(jnp.array(counts, float))
    matrix = matrix.at[np.ix_(at_home, at_home)].set((design.T * summary.at_home) @ design)
    slopes = np.linalg.inv(prior.to_terms)[:, prior.free]
    return slopes.T @ matrix @ slopes


def update(seed: Array, point: Array, summary: Summary, target: GeneralTarget) -> Array:
    """A Metropolis-Hastings step on all the rates, towards or past the mode that Newton predicts.

    Most steps over-relax. The rest are short Langevin steps, which work far from the mode.
    """
    prior, information = target.prior, _information(summary, target)
    seeds = _random.split(seed, 2)
    radius, angle = _random.uniform(seeds[0], 2, len(point))
    noise = jnp.sqrt(-2 * jnp.log(radius)) * jnp.cos(2 * jnp.pi * angle)
    kind, length, test = (_random.uniform_at(seeds[1], i) for i in range(3))
    bold = kind < 0.75
    drift = jnp.where(bold, 1 + _PAST * jnp.minimum(2 * length, 1), 0.02**length)
    spread = jnp.sqrt(drift * jnp.where(bold, 2 - drift, 2))

    def log_density(x: Array) -> Array:
        ripened = density.ripe(density.rates_at(x, target).sigma, target)
        return density.log_density(x, summary, ripened, target)

    def look(carry: tuple[Array, Array], _: None) -> tuple[tuple[Array, Array], tuple]:
        """At one end of the step: the density, and that of proposing the other end."""
        here, other = carry
        value, slope = jax.value_and_grad(log_density)(here)
        bend = jax.jvp(jax.grad(prior.log_density), (here,), (jnp.ones_like(here),))[1]
        # Steps shorten near a bound, so that one rate pressing on it does not stop the others.
        room = jnp.minimum(here - prior.low[prior.free], prior.high[prior.free] - here)
        root = jnp.linalg.cholesky(information + jnp.diag(jnp.maximum(-bend, 0.5) + 2 / room**2))
        push = drift * solve_triangular(root, slope, lower=True)
        forward = here + solve_triangular(root.T, push + spread * noise)
        other = jnp.where(jnp.isnan(other), forward, other)
        miss = (root.T @ (other - here) - push) / spread
        return (other, here), (other, value + jnp.log(jnp.diag(root)).sum() - miss @ miss / 2)

    ends, weights = lax.scan(look, (point, jnp.full_like(point, jnp.nan)), length=2)[1]
    return jnp.where(jnp.log(test) < weights[1] - weights[0], ends[0], point)
