"""Forward-backward over lanes of days. It knows no model, only a matrix for each day.

Histories lie end to end in lanes of equal length. A history's first matrix has all its rows equal,
so it forgets what came before it, going forwards and backwards alike, and no step needs a reset.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp


class Filtered(NamedTuple):
    state: jax.Array  # [steps, lanes, states] P(state after the step | history so far): f_t
    chance: jax.Array  # [steps, lanes] P(what the step shows | history before it)


def _times(vector: jax.Array, matrix: jax.Array) -> jax.Array:
    # Written out, XLA fuses it with the look-up; as a dot it would first copy out every matrix.
    return (vector[..., :, None] * matrix).sum(-2)


def _apply(matrix: jax.Array, vector: jax.Array) -> jax.Array:
    return (matrix * vector[..., None, :]).sum(-1)


def _first(lanes: int, like: jax.Array) -> jax.Array:
    return jnp.zeros((lanes, like.shape[-1]), like.dtype).at[:, 0].set(1)


def forward(matrices: jax.Array, step: jax.Array) -> Filtered:
    """Filter with `matrices` [kinds, states, states], chosen by `step` [steps, lanes]."""

    def advance(state: jax.Array, step: jax.Array) -> tuple[jax.Array, Filtered]:
        joint = _times(state, matrices[step])
        chance = joint.sum(-1)
        # An impossible history scores -inf, and must not take the rest of its lane with it.
        state = jnp.where(
            (chance > 0)[:, None],
            joint / jnp.where(chance > 0, chance, 1)[:, None],
            _first(len(step), matrices),
        )
        return state, Filtered(state, chance)

    return jax.lax.scan(advance, _first(step.shape[1], matrices), step)[1]


class Smoothed(NamedTuple):
    before: jax.Array  # [steps, lanes, states] f_(t-1), over the step's chance
    after: jax.Array  # [steps, lanes, states] b_t, scaled so that f_t . b_t = 1
    scale: jax.Array  # [steps, lanes] one over the step's chance


def smooth(matrices: jax.Array, step: jax.Array, filtered: Filtered) -> Smoothed:
    scale = 1 / jnp.where(filtered.chance > 0, filtered.chance, 1)

    def retreat(future: jax.Array, day: tuple) -> tuple[jax.Array, jax.Array]:
        step, scale = day
        return _apply(matrices[step], future) * scale[:, None], future

    last = jnp.ones_like(filtered.state[0])
    after = jax.lax.scan(retreat, last, (step, scale), reverse=True)[1]
    before = jnp.concatenate([_first(step.shape[1], matrices)[None], filtered.state[:-1]])
    return Smoothed(before * scale[..., None], after, scale)


def expectation(weighted: jax.Array, step: jax.Array, smoothed: Smoothed) -> jax.Array:
    """[steps, lanes] E[X | whole history], given the matrices of E[X; end state | start state]."""
    return (_times(smoothed.before, weighted[step]) * smoothed.after).sum(-1)


def lagged_covariance(
    matrices: jax.Array,
    weighted: jax.Array,
    step: jax.Array,
    smoothed: Smoothed,
    counted: jax.Array,
) -> jax.Array:
    """[steps, lanes, lags] Cov(X at a step, X so many steps earlier | history), from lag 1.

    Earlier steps that are not `counted` give 0, and so do those of another history.
    """
    plain, weighted = matrices[step], weighted[step]
    mean = (_times(smoothed.before, weighted) * smoothed.after).sum(-1)
    centred = weighted - mean[..., None, None] * plain
    within = counted[..., None] * smoothed.scale[..., None]
    # Steps and lanes go last, where the lag loop runs along them in vector registers.
    carried = jnp.moveaxis(_times(smoothed.before, centred) * counted[..., None], -1, 0)
    closing = jnp.moveaxis(_apply(centred, smoothed.after) * within, -1, 0)
    onward = jnp.moveaxis(plain * within[..., None], (-2, -1), (0, 1))

    def lag(carried: jax.Array, _: None) -> tuple[jax.Array, jax.Array]:
        carried = jnp.pad(carried[:, :-1], ((0, 0), (1, 0), (0, 0)))
        return _sum_leading(carried[:, None] * onward), _sum_leading(carried * closing)

    return jnp.moveaxis(jax.lax.scan(lag, carried, length=len(step) - 1)[1], 0, -1)


def _sum_leading(x: jax.Array) -> jax.Array:
    # XLA's CPU reduction over a short leading axis is several times slower than adding slices.
    return sum(x[1:], x[0]) if len(x) <= 12 else x.sum(0)
