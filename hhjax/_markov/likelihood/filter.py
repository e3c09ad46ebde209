"""Backward and forward passes over the graph of histories. They know no model, only its edges."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp

from hhjax._core.autodiff import safe_log, take
from hhjax._markov.likelihood.graph import Graph

_ROW = 16  # XLA adds longer rows into an array by a slower route
_MANY = 256  # edges


def _collect(values: jax.Array, index: jax.Array, size: int) -> jax.Array:
    """The sum of the values, or rows, at each index."""
    parts = values.shape[-1] // _ROW
    if values.ndim == 2 and parts > 1 and values.shape[1] % _ROW == 0:
        index = (index[:, None] * parts + jnp.arange(parts, dtype=index.dtype)[None, :]).ravel()
        return _collect(values.reshape(-1, _ROW), index, size * parts).reshape(size, -1)
    total = jnp.zeros((size, *values.shape[1:]), values.dtype)
    return total.at[index].add(values, mode="promise_in_bounds", wrap_negative_indices=False)


class Futures(NamedTuple):
    """The chances of all that is still to be seen. Each node has a scale of its own."""

    log_chance: jax.Array  # [histories]
    slot: jax.Array  # [days, slots]
    edge: jax.Array  # [days, edges] from the slot that it enters, on the scale of that it leaves


def backward(graph: Graph, chance: jax.Array) -> Futures:
    """`chance` is [days, edges]."""
    slots, nodes, beginnings = graph.node.shape[1], graph.next.shape[1], graph.weight.shape[1]

    def retreat(carry: tuple, today: tuple) -> tuple[tuple, tuple]:
        chance, slot, to, node, following = today
        edge, owed = take(carry[0], to), take(carry[1], following)
        future = _collect(chance * edge, slot, slots)
        scale = _collect(jax.lax.stop_gradient(future), node, nodes)
        scale = jnp.where(scale > 0, scale, 1)
        return (future / take(scale, node), owed + jnp.log(scale)), (
            future,
            edge,
            owed[:beginnings],
        )

    end = graph.ending.astype(chance.dtype), jnp.zeros(nodes, chance.dtype)
    days = chance, graph.slot, graph.to, graph.node, graph.next
    future, edge, owed = jax.lax.scan(retreat, end, days, reverse=True)[1]
    first, owed = (take(x.ravel(), graph.beginning) for x in (future[:, :beginnings], owed))
    return Futures(safe_log(first) + owed, future, edge)


def _inverse(x: jax.Array) -> jax.Array:
    """0 where it would overflow. Rescaled first, as its derivative squares the denominator."""
    fine = x > jnp.finfo(x.dtype).tiny ** 0.8
    rough = jax.lax.stop_gradient(1 / jnp.where(fine, x, 1))
    return jnp.where(fine, rough / jnp.where(fine, x * rough, 1), 0)


def tilts(graph: Graph, futures: Futures) -> jax.Array:
    """[days, edges] times an edge's chance, the chance of taking it given the whole history."""
    days, slots = futures.slot.shape
    flat = graph.slot + slots * jnp.arange(days, dtype=graph.slot.dtype)[:, None]
    return futures.edge * take(_inverse(futures.slot).ravel(), flat)


def forward(graph: Graph, moves: jax.Array) -> jax.Array:
    """[days, edges] the expected households in the slot that each leaves, given their `moves`."""
    slots, beginnings = graph.node.shape[1], graph.weight.shape[1]

    def advance(present: jax.Array, today: tuple) -> tuple[jax.Array, jax.Array]:
        moves, slot, to, weight = today
        leaving = take(present + jnp.pad(weight, (0, slots - beginnings)), slot)
        return _collect(leaving * moves, to, slots), leaving

    days = moves, graph.slot, graph.to, graph.weight.astype(moves.dtype)
    return jax.lax.scan(advance, jnp.zeros(slots, moves.dtype), days)[1]


def expected_at_end(graph: Graph, moves: jax.Array, values: jax.Array) -> jax.Array:
    """[histories, k] the mean, given each, of `values` [slots, k] at the state that it ends in."""

    def retreat(ahead: jax.Array, today: tuple) -> tuple[jax.Array, jax.Array]:
        moves, slot, to = today
        ahead = _collect(moves[:, None] * take(ahead, to), slot, len(ahead))
        return ahead, ahead[: graph.weight.shape[1]]

    days = moves, graph.slot, graph.to
    first = jax.lax.scan(retreat, values.astype(moves.dtype), days, reverse=True)[1]
    return take(first.reshape(-1, values.shape[1]), graph.beginning)


def covariance(
    graph: Graph,
    moves: jax.Array,
    leaving: jax.Array,
    moments: tuple[jax.Array, jax.Array],
    window: int,
) -> jax.Array:
    """[windows, days, days] of a daily total X over all households. Windows overlap, and add up.

    They are as in `Graph.begun`, and what lies beyond one's end is left out. `moments` are `moves`
    times the mean of X, and of its square, along each edge.
    """
    slots, columns = graph.node.shape[1], jnp.arange(window)
    stride = len(moves) // len(graph.begun)

    def retreat(ahead: jax.Array, today: tuple) -> tuple[jax.Array, tuple]:
        """`ahead` is [slots, window]: E[X on each later day | slot]."""
        column, (moves, first, leaving, slot, to, busy) = today
        product = _collect(leaving * first, to, slots) @ ahead
        here = (columns == column)[None, :]

        def along(n: int) -> jax.Array:
            rows = jnp.where(here, first[:n, None], moves[:n, None] * take(ahead, to[:n]))
            return _collect(rows, slot[:n], slots)

        if len(to) < _MANY:
            ahead = along(len(to))
        else:  # most days of a growing outbreak are nearly all padding
            ahead = jax.lax.cond(busy, partial(along, len(to)), partial(along, len(to) // 6))
        return ahead, (product, ahead[: graph.weight.shape[1]])

    def one_window(ahead: jax.Array, given: tuple) -> tuple[jax.Array, jax.Array]:
        (*days, weight, square), begun = given
        ahead, (product, mean) = jax.lax.scan(
            retreat, ahead, (columns[:stride], days), reverse=True
        )
        mean, spare = mean.reshape(-1, window)[begun], (0, window - stride)
        weight = weight.ravel()[begun] * (begun >= 0)
        half = jnp.pad(product, (spare, (0, 0))) + jnp.diag(jnp.pad(square, spare) / 2)
        earlier = jnp.pad(ahead[:, : window - stride], ((0, 0), (stride, 0)))
        return earlier, half + half.T - (mean * weight[:, None]).T @ mean

    square, weight = (leaving * moments[1]).sum(1), graph.weight.astype(moves.dtype)
    busy = graph.entry[:, graph.entry.shape[1] // 6] > 0
    days = moves, moments[0], leaving, graph.slot, graph.to, busy, weight, square
    windows = tuple(x.reshape(-1, stride, *x.shape[1:]) for x in days)
    end = jnp.zeros((slots, window), moves.dtype)
    return jax.lax.scan(one_window, end, (windows, graph.begun), reverse=True)[1]
