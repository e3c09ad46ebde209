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


def earlier_covariance(
    matrices: jax.Array,
    weighted: jax.Array,
    step: jax.Array,
    smoothed: Smoothed,
    label: jax.Array,
    labels: int,
) -> jax.Array:
    """[steps, lanes, labels] Cov(X at a step, X at its history's earlier step with each label).

    A label of -1 marks a history's first step, which is left out.
    """
    plain, weighted = matrices[step], weighted[step]
    mean = (_times(smoothed.before, weighted) * smoothed.after).sum(-1)
    centred = weighted - mean[..., None, None] * plain
    scale = (label >= 0) * smoothed.scale
    opening = _times(smoothed.before, centred)
    closing = _apply(centred, smoothed.after) * scale[..., None]

    def advance(carried: jax.Array, day: tuple) -> tuple[jax.Array, jax.Array]:
        onward, opening, closing, label = day
        here = label[:, None, None] == jnp.arange(labels)[None, None, :]
        after = jnp.where(here, opening[..., None], _contract(onward, carried))
        return after, _contract(closing[..., None], carried)[:, 0]

    carried = jnp.zeros((*opening.shape[1:], labels), opening.dtype)
    days = plain * scale[..., None, None], opening, closing, label
    return jax.lax.scan(advance, carried, days)[1]


def _contract(a: jax.Array, b: jax.Array) -> jax.Array:
    """[lanes, i, j] and [lanes, i, k] to [lanes, j, k]."""
    if a.shape[1] > 8:
        return jnp.einsum("lij,lik->ljk", a, b)
    # For tiny matrices, adding slices is several times quicker than XLA's batched product.
    terms = [a[:, i, :, None] * b[:, i, None, :] for i in range(a.shape[1])]
    return sum(terms[1:], terms[0])
