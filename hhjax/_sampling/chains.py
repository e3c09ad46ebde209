"""Markov chains on a likelihood: numpyro's NUTS, and the paper's random-walk Metropolis."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from numpyro.infer.hmc import hmc
from numpyro.infer.util import ParamInfo

from hhjax._core.compute import in_threads, tuned_jit
from hhjax._fitting.problem import Draws, Problem

_CHUNK = 25  # draws between reports of progress
_WARMUP = 150
_WALK_THINNING = 10


class Chains:
    """Chains in coordinates where the Laplace approximation is standard, so they need little
    warm-up. One instance compiles once."""

    def __init__(
        self,
        problem: Problem,
        start: tuple[np.ndarray, np.ndarray],
        sampler: str,
        careful: bool = False,
    ) -> None:
        """`careful` takes shorter steps, for a posterior known to be far from normal."""
        self.problem, self.sampler, self.careful = problem, sampler, careful
        self.mode, self.root = start[0], np.linalg.cholesky(start[1])
        self.given = jax.device_put((self.mode, self.root, problem.likelihood.packed))
        self._init_nuts, self._nuts = hmc(potential_fn_gen=self._potential, algo="NUTS")
        self._advance = tuned_jit(self._chunk)

    def _potential(self, mode: jax.Array, root: jax.Array, packed: Any) -> Callable:
        return lambda x: -self.problem.log_density(mode + root @ x, packed)

    def _init(self, key: jax.Array, x: np.ndarray, density: float) -> Any:
        if self.sampler == "metropolis":
            return key, jnp.asarray(x), jnp.asarray(density)
        # A zero first gradient only blunts one warm-up step, and saves compiling it separately.
        start = ParamInfo(jnp.asarray(x), jnp.asarray(-density), jnp.zeros_like(x))
        return self._init_nuts(
            start,
            _WARMUP,
            step_size=0.7,
            adapt_mass_matrix=False,
            target_accept_prob=0.9 if self.careful else 0.75,
            max_tree_depth=8,
            trajectory_length=None,
            model_args=self.given,
            rng_key=key,
        )

    def _walk(self, state: tuple, given: tuple) -> tuple[tuple, tuple]:
        potential = self._potential(*given)
        key, *keys = jax.random.split(state[0], 3)
        size = len(self.mode)
        jumps = 2.38 / np.sqrt(size) * jax.random.normal(keys[0], (_WALK_THINNING, size))

        def step(here: tuple, random: tuple) -> tuple[tuple, jax.Array]:
            there = here[0] + random[0], -potential(here[0] + random[0])
            accept = there[1] - here[1] > -random[1]
            return jax.tree.map(lambda a, b: jnp.where(accept, a, b), there, here), accept

        slack = jax.random.exponential(keys[1], (_WALK_THINNING,))
        here, accepted = jax.lax.scan(step, state[1:], (jumps, slack))
        return (key, *here), (here[0], accepted.mean(), False)

    def _chunk(self, state: Any, given: tuple) -> tuple[Any, tuple]:
        def draw(state: Any, _: None) -> tuple[Any, tuple]:
            if self.sampler == "metropolis":
                return self._walk(state, given)
            state = self._nuts(state, given)
            return state, (state.z, state.accept_prob, state.diverging)

        return jax.lax.scan(draw, state, length=_CHUNK)

    def sample(
        self, *, chains: int, draws: int, seed: int, progress: Callable[[float], None]
    ) -> Draws:
        spread = 1.5 * np.random.default_rng(seed).standard_normal((chains, len(self.mode)))
        for _ in range(30):  # draw in any start at which the data are impossible
            density = self.problem.evaluate(self.mode + spread @ self.root.T)[0]
            if np.isfinite(density).all():
                break
            spread[~np.isfinite(density)] /= 2
        keys = jax.random.split(jax.random.key(seed), chains)
        states = [self._init(*start) for start in zip(keys, spread, density, strict=True)]
        # Weak types would differ from one chunk to the next, and compile the program again.
        states = jax.tree.map(
            lambda x: x.astype(x.dtype) if jax.typeof(x).weak_type else x, jax.device_put(states)
        )
        chunks = -(-(_WARMUP + draws) // _CHUNK)
        traces: list[list] = [[] for _ in states]

        def advance(chain: int) -> None:
            states[chain], trace = self._advance(states[chain], self.given)
            traces[chain].append(jax.device_get(trace))

        advance(0)  # alone, to compile once
        for done in range(1, chunks + 1):
            in_threads(advance, [chain for chain in range(chains) if len(traces[chain]) < done])
            progress(done / chunks)
        x, accepted, diverging = (
            np.array([np.concatenate([chunk[i] for chunk in trace]) for trace in traces])[
                :, _WARMUP : _WARMUP + draws
            ]
            for i in range(3)
        )
        points = self.mode + x.reshape(chains * draws, -1) @ self.root.T
        return Draws(
            self.problem.constrain(points)[0].reshape(chains, draws, -1),
            {"acceptance": float(accepted.mean()), "divergences": int(diverging.sum())},
            diverging=diverging if self.sampler == "nuts" else None,
        )
