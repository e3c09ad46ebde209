"""The chance of a day's count of new households, and what the count says about the day's force.

The force Lambda is gamma with a given mean and scale (variance over mean; 0 is the paper's fixed
force). It starts a Poisson number of clusters, each of G + 1 households.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.scipy.special import gammaln, logsumexp

from hhjax._likelihood.autodiff import safe_log
from hhjax._likelihood.cluster import toeplitz

_NODES = 32


class Scored(NamedTuple):
    log_chance: jax.Array
    mean: jax.Array  # of the force, given the count
    variance: jax.Array


def convolution_powers(cluster: jax.Array, limit: int) -> jax.Array:
    """[n, m] the chance that n clusters hold n + m households: the paper's matrix M, sheared."""
    matrix = toeplitz(cluster, limit)
    none = jnp.zeros(limit, cluster.dtype).at[0].set(1)
    return jax.lax.scan(lambda row, _: (row @ matrix, row), none, length=limit + 1)[1]


def log_cluster_chances(powers: jax.Array, period: jax.Array, count: jax.Array) -> jax.Array:
    """[days, n] log P(n clusters hold the day's count), from each period's `powers`."""
    n = jnp.arange(powers.shape[1])[None, :]
    extra = count[:, None] - n
    inside = (extra >= 0) & (extra < powers.shape[2])
    return safe_log(jnp.where(inside, powers[period[:, None], n, jnp.where(inside, extra, 0)], 0))


def by_table(log_chances: jax.Array, mean: jax.Array, scale: jax.Array | None) -> Scored:
    """Sum over the number of clusters. Exact however far into the tail, at a cubic cost."""
    n = jnp.arange(len(log_chances), dtype=log_chances.dtype)
    if scale is None:
        log_prior = jnp.where(n > 0, n * safe_log(mean), 0) - mean - gammaln(n + 1)
        return Scored(_log_total(log_prior + log_chances), mean, jnp.zeros_like(mean))
    # The negative binomial as a running product, which stays exact as the scale tends to 0.
    ratios = safe_log((mean + n[:-1] * scale) / ((1 + scale) * n[1:]))
    log_joint = jnp.pad(jnp.cumsum(ratios), (1, 0)) - mean * jnp.log1p(scale) / scale + log_chances
    log_chance = _log_total(log_joint)
    weight = jnp.exp(log_joint - jnp.where(log_chance == -jnp.inf, 0, log_chance))
    clusters = weight @ n
    shrink = scale / (1 + scale)
    after = mean / (1 + scale) + shrink * clusters
    return Scored(log_chance, after, shrink * after + shrink**2 * (weight @ (n - clusters) ** 2))


def _log_total(log_terms: jax.Array) -> jax.Array:
    impossible = jnp.all(log_terms == -jnp.inf)
    return jnp.where(impossible, -jnp.inf, logsumexp(jnp.where(impossible, 0, log_terms)))


def by_contour(
    cluster: jax.Array, count: jax.Array, mean: jax.Array, scale: jax.Array | None
) -> Scored:
    """Cauchy's integral of the generating function, at a cost that does not grow with the count.

    On the circle through the saddle point the count is at the centre of a tilted distribution,
    where the integrand is one narrow bell and the trapezium rule converges exponentially.
    """
    k = jnp.arange(1, len(cluster) + 1, dtype=cluster.dtype)
    count = count.astype(cluster.dtype)
    log_cluster = safe_log(cluster)
    # The integral is the same on any circle, so the choice of circle needs no derivative.
    log_radius, spread = _saddle(
        *jax.lax.stop_gradient((log_cluster, count, mean, 0.0 if scale is None else scale))
    )
    tilted = jnp.exp(log_cluster + k * log_radius)
    points = jnp.maximum(2 * _NODES - 1, 10 * spread)  # around the circle; most add nothing
    angle = 2 * jnp.pi * jnp.arange(_NODES) / points
    turn = jnp.exp(1j * angle)
    generating = turn * jnp.polyval(tilted[::-1].astype(turn.dtype), turn, unroll=16)
    if scale is None:
        exponent, pull = mean * (generating - 1), jnp.ones_like(generating)
    else:
        exponent = -mean / scale * jnp.log1p(scale * (1 - generating))
        pull = 1 / (1 + scale * (1 - generating))
    peak = exponent[0].real
    terms = jnp.exp(exponent - peak - 1j * count * angle) * jnp.where(angle > 0, 2, 1) / points
    total = terms.sum().real
    first = (terms @ pull).real / total
    spread_of_pull = (terms @ (pull - first) ** 2).real / total
    variance = 0.0 if scale is None else mean * scale * (first**2 + spread_of_pull)
    return Scored(
        peak - count * log_radius + jnp.log(total),
        mean * first,
        variance + mean**2 * spread_of_pull,
    )


def _saddle(
    log_cluster: jax.Array, count: jax.Array, mean: jax.Array, scale: jax.Array
) -> tuple[jax.Array, jax.Array]:
    """The log radius that tilts the distribution's mean to `count`, and its sd when so tilted."""
    k = jnp.arange(1, len(log_cluster) + 1, dtype=log_cluster.dtype)
    log_terms = log_cluster + jnp.log((mean * k + count * scale) / (count * (1 + scale)))

    # The terms must sum to 1. Their log sum is convex in s, and the start lies to the right of
    # the root, so Newton's steps descend to it without overshooting.
    def newton(_: int, s: jax.Array) -> jax.Array:
        terms = jnp.exp(log_terms + k * s)
        return s - jnp.log(terms.sum()) * terms.sum() / (terms @ k)

    s = jax.lax.fori_loop(0, 6, newton, jnp.min(-log_terms / k))
    tilted = jnp.exp(log_cluster + k * s)
    return s, jnp.sqrt(count * (tilted @ k**2) / (tilted @ k) + count**2 * scale / mean)
