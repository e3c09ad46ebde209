"""The one runner of Markov chains. It knows no model.

Chains run on threads, a chunk of draws at a time, from one compiled program. Their draws depend on
neither the chunks, the number of cores, nor where a run was stopped and resumed.
"""

import time
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from hhjax._core.compute import in_threads, tuned_jit
from hhjax._sampling.checkpoint import Checkpoint

LONGEST_CHUNK = 100
_SAVE_SECONDS = 5.0


class Runner:
    """Runs `draw(state, number, given) -> (state, record)`, all of them pytrees.

    `number` counts draws from 0, warm-up included. Randomness must come from it or the state. An
    instance compiles once for each shape of state and `given`, whatever the lengths of its runs.
    """

    def __init__(
        self, draw: Callable[[Any, Array, Any], tuple[Any, Any]], jit: Callable = tuned_jit
    ) -> None:
        # Jitted, so that finding the records' shapes does not trace it a second time.
        self.advance = jit(partial(_advance, jax.jit(draw)))

    def run(
        self,
        states: Sequence[Any],
        given: Any,
        *,
        warmup: int,
        draws: int,
        chunk: int = 25,
        keep: Callable[[Any], Any] = lambda records: records,
        progress: Callable[[float], None] | None = None,
        checkpoint: Checkpoint | None = None,
    ) -> tuple[list[Any], Any]:
        """Each chain's last state, and the records after warm-up as [chains, draws, ...] arrays.

        Use it with float64 enabled. `keep` may trim a chunk's records, [draws, ...], on the host.
        `progress` is called on the caller's thread with the share done, after each `chunk` draws.
        """
        # Weak types would differ from one chunk to the next, and compile the program again.
        chains = jax.tree.map(
            lambda x: x.astype(x.dtype) if jax.typeof(x).weak_type else x,
            jax.device_put(list(states)),
        )

        def advance(state: Any, first: int, count: int) -> tuple[Any, Any]:
            state, records = self.advance(state, given, first, count)
            return state, keep(jax.tree.map(lambda x: np.asarray(x)[:count], records))

        # An empty chunk, alone, or each thread would compile the program for itself.
        kept = jax.tree.map(
            lambda x: np.zeros((len(chains), draws, *x.shape[1:]), x.dtype),
            advance(chains[0], 0, 0)[1],
        )
        done, total = 0, warmup + draws
        if checkpoint is not None and checkpoint.path.exists():
            done, (kept, chains) = checkpoint.read((kept, chains))
            chains = jax.device_put(chains)
        # One name for both, so that an interrupt cannot fall between their updates.
        reached = (done, chains)

        def save() -> None:
            if checkpoint is not None:
                checkpoint.write(reached[0], (kept, reached[1]))

        if done < total:
            save()  # a path that cannot be written should fail now, not after the work
        saved, saved_at = done, time.monotonic()
        try:
            while done < total:
                count = min(chunk, LONGEST_CHUNK, (warmup if done < warmup else total) - done)
                results = in_threads(partial(advance, first=done, count=count), chains)
                for i, (_, records) in enumerate(results if done >= warmup else ()):
                    for whole, part in zip(*map(jax.tree.leaves, (kept, records)), strict=True):
                        whole[i, done - warmup : done - warmup + count] = part
                done, chains = reached = (done + count, [state for state, _ in results])
                if time.monotonic() - saved_at > _SAVE_SECONDS:
                    save()
                    saved, saved_at = done, time.monotonic()
                if progress is not None and done < total:
                    progress(done / total)
        finally:
            if reached[0] > saved:
                save()
        if progress is not None:
            progress(1.0)
        return chains, kept


def _advance(draw: Callable, state: Any, given: Any, first: Array, count: Array) -> tuple[Any, Any]:
    """Make `count` draws from number `first` on. Neither is static, so neither compiles again."""

    def one(i: Array, carry: tuple[Any, Any]) -> tuple[Any, Any]:
        state, record = draw(carry[0], jnp.asarray(first + i, int), given)
        return state, jax.tree.map(lambda rows, row: rows.at[i].set(row), carry[1], record)

    shapes = jax.eval_shape(draw, state, jnp.zeros((), int), given)[1]
    records = jax.tree.map(lambda x: jnp.zeros((LONGEST_CHUNK, *x.shape), x.dtype), shapes)
    return lax.fori_loop(0, count, one, (state, records))
