"""Moves of the rates: given the hidden epidemic, and together with it."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.linalg import solve_triangular

from hhjax.kernels import _random
from hhjax.kernels._general import density, grid
from hhjax.kernels._general.density import Hidden, Rates, Summary
from hhjax.kernels._general.target import GeneralTarget
from hhjax.kernels._sweeps import apart, at, sums

_PAST = 0.7  # the furthest that a step aims past the mode, as a share of the way there
# These were tuned on simulated outbreaks. They affect only how often a rescaling is accepted.
_TRADE, _STRETCH = 2.7, 1.5  # step lengths, over the root of the number of stages passed
_GAMMA_FOLLOWS, _SIGMA_FOLLOWS = 1.2, 1.3


def _information(summary: Summary, target: GeneralTarget) -> Array:
    """About the likelihood's curvature in a point: the events that inform each pair of rates."""
    prior, factors = target.prior, target.design.shape[1]
    events = {
        "gamma": target.infectious_stages * target.cases,
        "sigma": target.latent_stages * jnp.sum(target.household >= 0),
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


def _shifted(point: Array, shifts: dict[str, Array], target: GeneralTarget) -> Array:
    """The point with these added to the logs of the rates, as far as the prior leaves them free."""
    names = target.prior.names
    return point + target.prior.point(jnp.stack([shifts.get(n, jnp.zeros(())) for n in names]))


def _trade(
    step: Array, hidden: Hidden, rates: Rates, target: GeneralTarget
) -> tuple[Hidden, dict[str, Array], Array]:
    """Move every infection along the interval between the two onsets, so that latent time becomes
    infectious time. Also what to add to the logs of the rates, and the log Jacobian."""
    link, begin = density.linked(hidden, target), at(hidden.onset, hidden.infector)
    infection, count = hidden.infection[: target.slots], jnp.maximum(link.sum(), 1)
    interval, age = apart((jnp.where(link, hidden.onset - begin, 1.0), infection - begin))
    mean, part = jnp.sum(link * interval) / count, jnp.where(link, age / interval, 0.5)
    tilt = 2 * step * interval / (interval + mean)
    total = 1 + part * (jnp.exp(tilt) - 1)
    moved = apart(interval * part * jnp.exp(tilt) / total)
    old, new, jacobian = sums(link * age, link * moved, link * (tilt - 2 * jnp.log(total)))
    old, new, stages = old / count, new / count, target.infectious_stages
    # Growth shortens the intervals seen, as if it added a constant to each rate.
    gamma = _GAMMA_FOLLOWS * (stages + 1) / (2 * stages) * (1 / new - 1 / old)
    sigma = _SIGMA_FOLLOWS * (1 / (mean - new) - 1 / (mean - old))
    shifts = {"gamma": jnp.log1p(gamma / rates.gamma), "sigma": jnp.log1p(sigma / rates.sigma)}
    infection = hidden.infection.at[: target.slots].set(jnp.where(link, begin + moved, infection))
    return hidden._replace(infection=infection), shifts, jacobian - sum(shifts.values())


def rescale(
    seed: Array, heading: Array, point: Array, hidden: Hidden, target: GeneralTarget
) -> tuple[Array, Hidden, Array]:
    """Change the periods' rates together with the hidden times that would hold them back.

    If both periods are free they trade time. Either way the times that no contact pins down are
    scaled with their rate. The opposite heading undoes it, so the third result is the log Jacobian.
    """
    link, rates = density.linked(hidden, target), density.rates_at(point, target)
    stages = target.infectious_stages + max(target.latent_stages, 1)
    # Short steps now and then, for a tight prior.
    length = jnp.minimum(4 * _random.uniform_at(seed, 0), 0.7 + 0.6 * _random.uniform_at(seed, 1))
    step = heading * length / jnp.sqrt(target.cases * stages / 2 + 10)
    if {"gamma", "sigma"} <= {target.prior.names[i] for i in target.prior.free}:
        proposal, shifts, jacobian = _trade(_TRADE * step, hidden, rates, target)
    else:
        shifts = dict.fromkeys(("gamma", "sigma"), _STRETCH * step)
        proposal, jacobian = hidden, jnp.zeros(())
    moved = _shifted(point, shifts, target)
    new = density.rates_at(moved, target)
    slower, longer = apart((rates.gamma / new.gamma, rates.sigma / new.sigma))

    tail = hidden.recovery - density.last_contacts(hidden, link, target)
    tail *= jnp.where(target.real, slower, 1)
    recovery = density.last_contacts(proposal, link, target) + tail
    jacobian += target.cases * jnp.log(slower)
    if target.latent_stages:
        loose = density.for_people(~link, True, target) & (target.household >= 0)
        shift = loose * density.latent_periods(hidden, target) * (longer - 1)
        proposal = proposal._replace(infection=proposal.infection - shift)
        jacobian += loose.sum() * jnp.log(longer)
    return moved, proposal._replace(recovery=recovery), jacobian


def exposures(point: Array, summary: Summary, ripened: Array, target: GeneralTarget) -> Array:
    """[periods + 1] logs of about what multiplies each alpha, and beta, in the log density."""
    others = grid.by_period(summary.busy * ripened, target) / target.bins
    outside = summary.outside_time + target.untouched * target.share * others
    log_pair = density.rates_at(point, target).log_pair - target.prior.logs(point)[target.periods]
    at_home = jnp.sum(jnp.exp(log_pair) * summary.home_time)
    return jnp.log(jnp.maximum(jnp.append(outside, at_home), 0) + 1)


def follow(old: Array, new: Array, change: Array, target: GeneralTarget) -> Array:
    """`new`, with alpha and beta set to expect as many infections as at `old`.

    `change` is that in their `exposures`.
    """
    count, logs = target.periods + 1, target.prior.logs
    shifts = (logs(old) - logs(new))[:count] - change
    return _shifted(new, dict(zip(target.prior.names, shifts, strict=False)), target)
