"""The exact posterior: what a draw of each kernel records, and what is made of the records."""

import hashlib
from collections.abc import Callable, Mapping
from functools import cache, partial
from numbers import Integral
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from hhjax._core.padding import Padding
from hhjax._data.linelist import LineList
from hhjax._errors import InputError
from hhjax._sampling.checkpoint import Checkpoint
from hhjax._sampling.runner import Runner
from hhjax.kernels import _random, _rates, _sweeps, paper, tree
from hhjax.kernels._target import Target, pack

if TYPE_CHECKING:
    from hhjax._core.priors import Prior

_KERNELS: dict[str, Any] = {"tree": tree, "paper": paper}
_MOVES = ("shift_infection", "relabel_infection", "shift_recovery", "insert", "remove")
_CHUNK_WORK = 5_000_000  # steps times slots in one compiled call, so that a stop takes effect soon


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
    floors: Mapping[str, int] | None = None,
) -> ExactDraws:
    """Sample the exact SIR posterior, in float64.

    Each chain makes `thin` steps a draw, and discards `warmup` draws before it keeps `draws`. The
    result depends on neither the number of cores nor on where the run was stopped and resumed.
    `progress` is called on the caller's thread with the fraction done. `floors` are least padded
    sizes, for outbreaks that are to share one compiled program.
    """
    if kernel not in _KERNELS:
        raise InputError(f'kernel is {kernel!r}; give "tree" or "paper".')
    with jax.enable_x64(True):
        target = pack(data, census, prior.terms, Padding(floors))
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
        if checkpoint is not None:
            run["data"] = _digest(data.case_day, data.case_household, data.size, data.days)
            run["population"] = round(1 / float(target.share)) if census else "infinite"
            kinds = [f"{name} {type(prior.terms[name]).__name__}" for name in sorted(prior.terms)]
            run["prior"] = _digest(kinds, *jax.tree.leaves(target.prior))
        seeds = np.random.SeedSequence(seed).generate_state(chains, np.uint64)
        finished, (rates, infectious) = _runner(kernel).run(
            [_begin(kernel, each, target) for each in seeds],
            (target, run["thin"], run["warmup"]),
            warmup=run["warmup"],
            draws=draws,
            chunk=max(_CHUNK_WORK // (thin * max(target.slots, 256)), 1),
            keep=lambda records: (records[0], records[1][:, 1 : data.days + 1]),
            progress=progress,
            checkpoint=None if checkpoint is None else Checkpoint(Path(checkpoint), run),
        )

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


def _key(seed: Array, step: Array | int) -> Array:
    """A step's key depends on its number alone, so chunks may fall anywhere."""
    words = lax.bitcast_convert_type(_random.bits(seed, step), jnp.uint32)
    return jax.random.wrap_key_data(words, impl="threefry2x32")


@partial(jax.jit, static_argnums=0)
def _begin(kernel: str, seed: Array, target: Target) -> _Chain:
    state = _KERNELS[kernel].init({}, target, _key(seed, 0))
    info = tree.Info(*jnp.zeros(3)) if kernel == "tree" else paper.Info(*jnp.zeros((2, 5)))
    return _Chain(seed, state, jnp.zeros(target.slots, int), info)


@cache
def _runner(kernel: str) -> Runner:
    # XLA's own defaults take longer to compile these sweeps, but run them a tenth faster.
    return Runner(partial(_draw, kernel), jax.jit)


def _draw(
    kernel: str, chain: _Chain, number: Array, given: tuple[Target, Array, Array]
) -> tuple[_Chain, tuple[Array, Array]]:
    target, thin, warmup = given
    step, keep = _KERNELS[kernel].build_kernel(), number >= warmup

    def one_step(number: Array, chain: _Chain) -> _Chain:
        state, info = step(_key(chain.seed, number + 1), chain.state, target)
        info = jax.tree.map(lambda total, new: total + keep * new, chain.info, info)
        return chain._replace(state=state, info=info)

    chain = lax.fori_loop(number * thin, (number + 1) * thin, one_step, chain)
    state = chain.state
    at_home = _sweeps.at_home(state.infector, target) if kernel == "tree" else state.at_home
    day = jnp.ceil(state.recovery).astype(jnp.int32)
    recovered = jnp.zeros_like(target.cases_by).at[day].add(state.recovery < target.end)
    infectious = (target.cases_by - jnp.cumsum(recovered)).astype(jnp.int32)
    chain = chain._replace(at_home=chain.at_home + (keep & at_home))
    return chain, (_rates.to_vector(state.position), infectious)
