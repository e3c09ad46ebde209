"""Running the exact kernels: chains on threads, in chunks, with checkpoints."""

import hashlib
import os
import time
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from numbers import Integral
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from hhjax._data.linelist import LineList
from hhjax._errors import InputError
from hhjax._sampling import checkpoint as checkpoints
from hhjax.kernels import _random, _rates, _sweeps, make_target, paper, tree
from hhjax.kernels._target import Target

if TYPE_CHECKING:
    from hhjax._core.priors import Prior

_KERNELS: dict[str, Any] = {"tree": tree, "paper": paper}
_MOVES = ("shift_infection", "relabel_infection", "shift_recovery", "insert", "remove")
_CHUNK = 100  # the most draws from one compiled call
_CHUNK_WORK = 5_000_000  # and about the most steps times slots, so that a stop takes effect soon
_SAVE_SECONDS = 5.0


class ExactDraws(NamedTuple):
    """What `sample_exact` returns."""

    rates: dict[str, np.ndarray]  # alpha, beta and gamma, each [chains, draws]
    infected_at_home: np.ndarray  # [cases] probability, in line-list order
    infectious: np.ndarray  # [chains, draws, days] at the end of each day
    stats: dict[str, float]  # acceptance rates after warm-up
    settings: dict[str, int]  # warmup (in draws) and thin (steps a draw)


class _Chain(NamedTuple):
    """All that a chain carries from chunk to chunk. Per-case results are running totals."""

    seed: Array
    state: Any
    at_home: Array
    info: Any


def sample_exact(
    data: LineList,
    prior: "Prior",
    *,
    census: Mapping[int, int] | None,
    kernel: Literal["tree", "paper"],
    chains: int,
    draws: int,
    seed: int,
    warmup: int | None = None,
    thin: int | None = None,
    checkpoint: Path | None = None,
    progress: Callable[[float], None] | None = None,
) -> ExactDraws:
    """Sample the exact SIR posterior, in float64.

    Each chain makes `thin` steps a draw, and discards `warmup` draws before it keeps `draws`. The
    result depends on neither the number of cores nor on where the run was stopped and resumed.
    `progress` is called on the caller's thread with the fraction done.
    """
    if kernel not in _KERNELS:
        raise InputError(f'kernel is {kernel!r}; give "tree" or "paper".')
    with jax.enable_x64(True):
        target = make_target(data, census=census, prior=prior.terms)
        if thin is None:
            thin = _default_thin(kernel, data, float(target.share))
        run: dict[str, Any] = {
            "kernel": kernel,
            "chains": _whole("chains", chains, 1),
            "draws": _whole("draws", draws, 1),
            "seed": _whole("seed", seed, 0),
            "warmup": _whole("warmup", 100 if warmup is None else warmup, 0),
            "thin": _whole("thin", thin, 1),
        }
        path = None if checkpoint is None else Path(checkpoint)
        if path is not None:
            run["data"] = _digest(data.case_day, data.case_household, data.size, data.days)
            run["population"] = round(1 / float(target.share)) if census else "infinite"
            kinds = [f"{name} {type(prior.terms[name]).__name__}" for name in sorted(prior.terms)]
            run["prior"] = _digest(kinds, *jax.tree.leaves(target.prior))
        finished, rates, infectious = _run(target, run, path, progress)

    cases = len(data.case_day)
    at_home = sum(np.asarray(chain.at_home)[:cases] for chain in finished) / (chains * draws)
    # The data do not say which of a household's cases on one day came first.
    _, group = np.unique(data.case_household * (data.days + 1) + data.case_day, return_inverse=True)
    info = jax.tree.map(lambda *totals: sum(map(np.asarray, totals)), *(c.info for c in finished))
    return ExactDraws(
        rates={name: rates[..., i].copy() for i, name in enumerate(_rates.NAMES)},
        infected_at_home=(np.bincount(group, at_home) / np.bincount(group))[group],
        infectious=infectious,
        stats=_acceptance(info, chains * draws * run["thin"]),
        settings={"warmup": run["warmup"], "thin": run["thin"]},
    )


def _default_thin(kernel: str, data: LineList, share: float) -> int:
    if kernel == "paper":  # a step changes one event, so its memory grows with the cases
        return max(100, 10 * len(data.case_day))
    # Contacts wasted on earlier cases tie the recoveries down, and slow the chain.
    return round(10 * (1 + 4 * share * len(data.case_day)))


def _whole(name: str, value: Any, least: int) -> int:
    if not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{name} is {value!r}; give a whole number from {least} up.")
    return int(value)


def _digest(*values: Any) -> str:
    text = repr([np.asarray(value).tolist() for value in values])
    return hashlib.sha256(text.encode()).hexdigest()


def _acceptance(info: Any, steps: int) -> dict[str, float]:
    if isinstance(info, tree.Info):
        return {f"accept_{name}": float(total / steps) for name, total in info._asdict().items()}
    return {
        f"accept_{name}": float(accepted / proposed) if proposed else float("nan")
        for name, accepted, proposed in zip(_MOVES, info.accepted, info.proposed, strict=True)
    }


def _run(
    target: Target, run: dict[str, Any], path: Path | None, progress: Callable[[float], None] | None
) -> tuple[list[_Chain], np.ndarray, np.ndarray]:
    """Advance all chains a chunk at a time, from the checkpoint if there is one."""
    kernel, warmup, thin = run["kernel"], run["warmup"], run["thin"]
    total, days = warmup + run["draws"], int(target.end)
    seeds = np.random.SeedSequence(run["seed"]).generate_state(run["chains"], np.uint64)
    chains = [_begin(kernel, seed, target) for seed in seeds]
    rates = np.zeros((run["chains"], run["draws"], 3))
    infectious = np.zeros((run["chains"], run["draws"], days), np.int32)
    done = 0
    if path is not None and path.exists():
        done, (rates, infectious, *leaves) = checkpoints.read(path, run)
        chains = jax.tree.unflatten(jax.tree.structure(chains), jax.device_put(leaves))
    # One name for both, so that an interrupt cannot fall between their updates.
    reached = (done, chains)

    def save() -> None:
        if path is not None:
            arrays = [rates, infectious, *map(np.asarray, jax.tree.leaves(reached[1]))]
            checkpoints.write(path, run, reached[0], arrays)

    def advance(chain: _Chain, first: int, count: int) -> Any:
        with jax.enable_x64(True):  # threads do not inherit it
            return jax.block_until_ready(
                _advance(kernel, chain, target, first, count, thin, warmup)
            )

    if done < total:
        save()  # a path that cannot be written should fail now, not after the work
    saved, saved_at = done, time.monotonic()
    chunk = int(np.clip(_CHUNK_WORK // (thin * max(target.slots, 256)), 1, _CHUNK))
    _advance(kernel, chains[0], target, 0, 0, thin, warmup)  # compile once, not on every thread
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    try:
        with ThreadPoolExecutor(min(len(chains), cores or 1)) as pool:
            while done < total:
                count = min(chunk, (warmup if done < warmup else total) - done)
                results = list(pool.map(partial(advance, first=done, count=count), chains))
                if done >= warmup:
                    kept = slice(done - warmup, done - warmup + count)
                    for i, (_, new_rates, new_infectious) in enumerate(results):
                        rates[i, kept] = np.asarray(new_rates)[:count]
                        infectious[i, kept] = np.asarray(new_infectious)[:count, 1 : days + 1]
                done, chains = reached = (done + count, [result[0] for result in results])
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
    return chains, rates, infectious


def _key(seed: Array, step: Array | int) -> Array:
    """A step's key depends on its number alone, so chunks may fall anywhere."""
    words = lax.bitcast_convert_type(_random.bits(seed, step), jnp.uint32)
    return jax.random.wrap_key_data(words, impl="threefry2x32")


@partial(jax.jit, static_argnums=0)
def _begin(kernel: str, seed: Array, target: Target) -> _Chain:
    state = _KERNELS[kernel].init({}, target, _key(seed, 0))
    info = tree.Info(*jnp.zeros(3)) if kernel == "tree" else paper.Info(*jnp.zeros((2, 5)))
    return _Chain(seed, state, jnp.zeros(target.slots, int), info)


@partial(jax.jit, static_argnums=0)
def _advance(
    kernel: str, chain: _Chain, target: Target, first: int, count: int, thin: int, warmup: int
) -> tuple[_Chain, Array, Array]:
    """Make `count` draws from draw `first` on. No count is static, so none causes a compilation."""
    step = _KERNELS[kernel].build_kernel()
    keep = first >= warmup

    def one_step(number: Array, chain: _Chain) -> _Chain:
        state, info = step(_key(chain.seed, number + 1), chain.state, target)
        info = jax.tree.map(lambda total, new: total + keep * new, chain.info, info)
        return chain._replace(state=state, info=info)

    def one_draw(i: Array, carry: tuple[_Chain, Array, Array]) -> tuple[_Chain, Array, Array]:
        chain, rates, infectious = carry
        chain = lax.fori_loop((first + i) * thin, (first + i + 1) * thin, one_step, chain)
        state = chain.state
        at_home = _sweeps.at_home(state.infector, target) if kernel == "tree" else state.at_home
        day = jnp.ceil(state.recovery).astype(jnp.int32)
        recovered = jnp.zeros_like(target.cases_by).at[day].add(state.recovery < target.end)
        return (
            chain._replace(at_home=chain.at_home + (keep & at_home)),
            rates.at[i].set(_rates.to_vector(state.position)),
            infectious.at[i].set(target.cases_by - jnp.cumsum(recovered)),
        )

    rates, infectious = jnp.zeros((_CHUNK, 3)), jnp.zeros((_CHUNK, len(target.cases_by)), jnp.int32)
    return lax.fori_loop(0, count, one_draw, (chain, rates, infectious))
