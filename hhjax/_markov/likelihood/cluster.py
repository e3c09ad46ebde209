"""The households that one newly seen household founds before its first day is out (G + 1)."""

import jax
import jax.numpy as jnp
import numpy as np

from hhjax._core.autodiff import by_forward_mode
from hhjax._markov.households import Households
from hhjax._markov.likelihood.operators import MAX_RATE
from hhjax._markov.models import Model


def toeplitz(series: jax.Array, size: int) -> jax.Array:
    """The matrix that multiplies a power series by `series`, both cut to `size` terms."""
    shift = np.arange(size)[None, :] - np.arange(size)[:, None]
    inside = (shift >= 0) & (shift < len(series))
    return jnp.where(inside, series[np.where(inside, shift, 0)], 0)


def _moved(y: tuple, h: jax.Array, slope: tuple) -> tuple:
    return jax.tree.map(lambda y, k: y + h * k, y, slope)


def cluster_pmfs(model: Model, households: Households, terms: int) -> jax.Array:
    """[periods, terms] `cluster_pmf` for each value of alpha."""
    if jnp.ndim(model.alpha) == 0:
        return cluster_pmf(model, households, terms)[None]
    return jax.vmap(lambda a: cluster_pmf(model.replace(alpha=a), households, terms))(model.alpha)


def cluster_pmf(model: Model, households: Households, terms: int) -> jax.Array:
    """P(G = k) for k below `terms`, for a first onset at a uniform time and a scalar alpha.

    Let g_k(t, z) generate the first onsets, over all generations, within time t of a household
    being in state k, and let e do so for a household just infected. Then
    dg/dt = Q g + alpha I g (e - 1), which is integrated here as a power series in z. Cutting the
    series leaves the terms that remain exact.
    """
    stages = model.latent_stages

    @by_forward_mode
    def run(model: Model, households: Households) -> jax.Array:
        rates = households.rates(model)
        outside = model.alpha * households.infectious
        leaving = rates.sum(1) + outside
        progress = stages * model.sigma if stages else 0.0
        mix = jnp.zeros_like(leaving).at[households.start[:, 0]].add(households.share)

        def slope(y: tuple) -> tuple:
            g, latent, _ = y
            fresh = mix @ g
            # A household's first onset counts one, after its first case passes each latent stage.
            passing = jnp.concatenate([latent, jnp.pad(fresh[:-1], (1, 0))[None]])
            change = outside[:, None] * (g @ toeplitz(passing[0], terms)) - leaving[:, None] * g
            for slot in range(rates.shape[1]):
                change += rates[:, slot, None] * g[households.to[:, slot]]
            return change, progress * (passing[1:] - latent), fresh

        # Steps for accuracy at the usual rates and in the last terms, and for stability in the
        # busiest state. The count is not rounded, and the last step is short, so that the result
        # has no jumps.
        usual = model.alpha + model.gamma * model.infectious_stages + progress
        usual += (households.pair_rate(model) * (households.size - 1)) @ households.share
        busiest = jnp.maximum(leaving.max(), progress)
        steps = jax.lax.stop_gradient(
            jnp.maximum(min(terms**2 / 64, terms / 2) + 4 * usual, 0.6 * busiest)
        )
        feasible = (jnp.maximum(usual, busiest) < MAX_RATE) & (model.alpha >= 0)

        def advance(n: jax.Array, y: tuple) -> tuple:
            h = jnp.minimum(1, steps - n) / steps
            trial = total = y
            for weight, offset in ((1 / 6, 0.5), (1 / 3, 0.5), (1 / 3, 1.0), (1 / 6, 0.0)):
                k = slope(trial)
                total, trial = _moved(total, h * weight, k), _moved(y, h * offset, k)
            return total

        one = jnp.zeros(terms, leaving.dtype).at[0].set(1)
        y = jnp.tile(one, (len(leaving), 1)), jnp.tile(one, (stages, 1)), jnp.zeros_like(one)
        passes = jnp.where(feasible, jnp.ceil(steps), 0).astype(int)
        return jnp.where(feasible, jax.lax.fori_loop(0, passes, advance, y)[2], jnp.nan)

    return run(model.replace(imports=None), households)
