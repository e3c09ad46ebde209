"""The types of household in a population, and all their chains laid end to end.

One flat array of states serves every mix of sizes and covariates, so a compiled program does not
grow with the number of types.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from hhjax._core.padding import Padding, pad
from hhjax._data.linelist import LineList
from hhjax._errors import InputError
from hhjax._markov.chain import RATE_KINDS, Chain, Structure, chain, transition_rates
from hhjax._markov.models import Model

Sizes = int | Mapping[int, float] | LineList

NODES = 16  # pair rates that stand for any number of them


class Types(NamedTuple):
    """The distinct kinds of household."""

    size: np.ndarray  # sets the contact rate
    members: np.ndarray  # those in the chain: all but members of unknown status
    covariates: dict[str, np.ndarray]
    share: np.ndarray  # among newly infected households (pi)
    own: bool = False  # whether these are a line list's households, one by one

    def chains(self, structure: Structure) -> list[Chain]:
        return [chain(int(members), structure) for members in self.members]


def types_in(data: LineList, model: Model | None = None) -> tuple[Types, np.ndarray]:
    """The types of household in the data, and each household's.

    If `model` has a beta for each household, each is a type of its own.
    """
    rows = np.column_stack([data.size, data.size - data.unknown, *data.covariates.values()])
    own = model is not None and np.ndim(model.beta) == 1
    if own:
        type_of, counts = np.arange(len(rows)), np.ones(len(rows))
    else:
        rows, type_of, counts = np.unique(rows, axis=0, return_inverse=True, return_counts=True)
    covariates = dict(zip(data.covariates, rows[:, 2:].T.astype(float), strict=True))
    size, members = rows[:, :2].T.astype(int)
    return Types(size, members, covariates, counts / counts.sum(), own), type_of.ravel()


def types_of(sizes: Sizes, model: Model | None = None) -> Types:
    """The types of newly infected household, for a size, a census of sizes, or data."""
    if isinstance(sizes, LineList):
        return types_in(sizes, model)[0]
    census: Any = {sizes: 1.0} if isinstance(sizes, int | np.integer) else sizes
    if not (
        isinstance(census, Mapping)
        and all(
            isinstance(n, int | np.integer) and n >= 1 and 0 <= w < np.inf
            for n, w in census.items()
        )
        and sum(census.values()) > 0
    ):
        raise InputError(
            f"Cannot take {sizes!r} as household sizes. Give a whole number from 1 up, a dict of "
            "size to share of households such as {2: 0.6, 4: 0.4}, or a line list."
        )
    size = np.array(sorted(n for n, weight in census.items() if weight > 0))
    people = size * np.array([census[n] for n in size], float)
    return Types(size, size, {}, people / people.sum())


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Households:
    """The chains of all types, end to end. The last state is padding, with no transitions."""

    size: Any  # [types]
    covariates: dict[str, Any]  # [types] each
    share: Any  # [types]
    start: Any  # [types, 2]
    unseen: Any  # the states before any onset has shown
    type_of: Any  # [states]
    shown: Any  # [states]
    infectious: Any  # [states]
    rank: Any  # [states] within its own chain
    to: Any  # [states, width]
    count: Any  # [states, width]
    kind: Any  # [states, width]
    grid: "Households | None"  # if there are very many types, `NODES` for each number of members
    on_grid: Any  # [types] which of those sets of nodes
    depth: int = field(metadata={"static": True})  # no path through a chain is longer
    longest: int = field(metadata={"static": True})  # no chain has more states
    structure: Structure = field(metadata={"static": True})
    own: bool = field(metadata={"static": True})  # as in `Types`

    def _beta(self, model: Model) -> jax.Array:
        if jnp.ndim(model.beta) == 0:
            return model.beta
        spare = len(self.share) - len(model.beta)
        if not self.own or spare < 0:
            raise InputError(
                f"beta has {len(model.beta)} values. That needs a line list with as many "
                "households, packed with such a model. For many models at once use jax.vmap."
            )
        # Only the padded number of households is known before the program runs.
        fits = (self.share > 0).sum() == len(model.beta)
        return jnp.where(fits, jnp.pad(model.beta, (0, spare)), jnp.nan)

    def pair_rate(self, model: Model) -> jax.Array:
        """For each type, the rate at which a case infects one given housemate."""
        rate = self._beta(model) * jnp.maximum(self.size - 1.0, 1.0) ** -model.size_exponent
        for name, value in self.covariates.items():
            rate *= (model.rate_ratios or {})[name] ** value
        return rate

    def rates(self, model: Model, pair_rate: jax.Array | None = None) -> jax.Array:
        """[states, width] the rate of each transition: the off-diagonal of the paper's Q."""
        pair_rate = self.pair_rate(model) if pair_rate is None else pair_rate
        return transition_rates(model, pair_rate, self.kind, self.count)

    def mixture(self, model: Model) -> tuple["Households", jax.Array, jax.Array]:
        """Types, pair rates and weights over which to average a smooth function of a short time.

        Very many types are replaced by Chebyshev nodes in log(1 + contact rate), which span the
        rates of each size. Their weights, of either sign, interpolate the function.
        """
        pair_rate = self.pair_rate(model)
        if self.grid is None:
            return self, pair_rate, self.share
        members, real = self.grid.size[::NODES], self.share > 0
        u = jnp.log1p(jnp.where(real, pair_rate, 0) * members[self.on_grid])
        group, fixed = jnp.where(real, self.on_grid, -1), jax.lax.stop_gradient(u)
        high = jnp.maximum(jax.ops.segment_max(fixed, group, len(members)), 0)
        low = jnp.minimum(jax.ops.segment_min(fixed, group, len(members)), high)
        half = jnp.maximum(high - low, 0.05) / 2
        x = jnp.where(real, (u - low[self.on_grid]) / half[self.on_grid] - 1, 0)

        def recur(last: tuple, _: None) -> tuple:
            return (last[1], 2 * x * last[1] - last[0]), last[0]

        chebyshev = jax.lax.scan(recur, (jnp.ones_like(x), x), length=NODES)[1]
        moments = jax.ops.segment_sum((self.share[None, :] * chebyshev).T, group, len(members))
        nodes = np.polynomial.chebyshev.chebpts1(NODES)
        weights = moments @ np.linalg.inv(np.polynomial.chebyshev.chebvander(nodes, NODES - 1))
        rates = jnp.expm1(low[:, None] + half[:, None] * (nodes[None, :] + 1)) / members[:, None]
        return self.grid, rates.ravel(), weights.ravel()

    def start_distribution(self, model: Model, rates: jax.Array) -> jax.Array:
        """[states] each type's state just after the first onset that it shows."""
        shown = 1.0 if model.detection is None else model.detection
        real = self.share > 0
        mass = jnp.zeros(self.shown.shape).at[self.start[:, 0]].add(real * shown)
        if model.detection is None:
            return mass
        mass = mass.at[self.start[:, 1]].add(real * (1 - shown))
        rates, to = rates[self.unseen], self.to[self.unseen]
        leaving = rates.sum(1, keepdims=True)
        jump = rates / jnp.where(leaving > 0, leaving, 1)

        def step(_: int, mass: jax.Array) -> jax.Array:
            return (mass * (self.shown > 0)).at[to].add(mass[self.unseen, None] * jump)

        mass = jax.lax.fori_loop(0, self.depth, step, mass) * (self.shown > 0)
        seen = jax.ops.segment_sum(mass, self.type_of, len(self.share))
        return mass / jnp.where(real, seen, 1)[self.type_of]


def offsets(chains: list[Chain]) -> np.ndarray:
    """Where each chain's states begin in `Households`, and last their total."""
    return np.cumsum([0, *(len(c.shown) for c in chains)])


def lay_out(types: Types, structure: Structure, padding: Padding | None = None) -> Households:
    padding = padding or Padding()
    households = _end_to_end(types, structure, padding)
    members, which = np.unique(types.members, return_inverse=True)
    if not padding.exactly("grid", len(which) > 2 * NODES * len(members)):
        return households
    members = np.repeat(pad(members, padding.exactly("grids", len(members)), value=1), NODES)
    nodes = Types(members, members, {}, np.ones(len(members)))
    grid = _end_to_end(nodes, structure, padding, "grid ")
    return replace(households, grid=grid, on_grid=pad(which, len(households.share)))


def _end_to_end(types: Types, structure: Structure, padding: Padding, name: str = "") -> Households:
    chains = types.chains(structure)
    first = offsets(chains)
    n_types = len(chains) if name else padding.coarse("types", len(chains))
    n_states = padding.fine(name + "states", first[-1] + 1)
    width = padding.exactly("width", max(c.to.shape[1] for c in chains))
    largest = padding.exactly("members", types.members.max())

    def by_state(parts: list[np.ndarray]) -> np.ndarray:
        joined = np.zeros((n_states, width)[: parts[0].ndim], np.int32)
        for begin, part in zip(first, parts, strict=False):
            joined[begin:][tuple(map(slice, part.shape))] = part
        return joined

    start = np.array([c.start + first[t] for t, c in enumerate(chains)], np.int32)
    unseen = np.concatenate([c.level(0) + first[t] for t, c in enumerate(chains)])
    return Households(
        unseen=pad(unseen, padding.fine(name + "unseen", len(unseen)), value=n_states - 1),
        size=pad(types.size, n_types, value=1).astype(float),
        covariates={name: pad(value, n_types) for name, value in types.covariates.items()},
        share=pad(types.share, n_types),
        start=pad(start, n_types),
        type_of=by_state([np.full(len(c.shown), t) for t, c in enumerate(chains)]),
        shown=by_state([c.shown for c in chains]),
        infectious=by_state([c.infectious for c in chains]).astype(float),
        rank=by_state([c.rank for c in chains]),
        to=by_state([c.to + first[t] for t, c in enumerate(chains)]),
        count=by_state([c.count for c in chains]).astype(float),
        kind=by_state([c.kind + RATE_KINDS * t for t, c in enumerate(chains)]),
        grid=None,
        on_grid=None,
        depth=largest * (1 + structure.latent_stages + structure.infectious_stages),
        longest=len(chain(largest, structure).shown),
        structure=structure,
        own=types.own,
    )


def check_covariates(model: Model, names: Mapping[str, Any]) -> None:
    if set(model.rate_ratios or {}) != set(names):
        raise InputError(
            f"The model has rate_ratios for {sorted(model.rate_ratios or {})}, but the data have "
            f"the covariates {sorted(names)}. Give one ratio for each covariate."
        )


def check_betas(model: Model, data: LineList) -> None:
    if np.shape(model.beta) not in ((), data.size.shape):
        raise InputError(
            f"beta has shape {np.shape(model.beta)}, but there are {len(data.size)} households. "
            "Give one value, or one for each of data.household. For many models at once use "
            "jax.vmap."
        )
