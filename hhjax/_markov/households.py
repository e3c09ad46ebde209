"""The types of household in a population, and all their chains laid end to end.

One flat array of states serves every mix of sizes and covariates, so a compiled program does not
grow with the number of types.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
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

# A line list may be passed through jit as it is: it is packed on the host while tracing.
jax.tree_util.register_static(LineList)


class Types(NamedTuple):
    """The distinct kinds of household."""

    size: np.ndarray  # sets the contact rate
    members: np.ndarray  # those in the chain: all but members of unknown status
    covariates: dict[str, np.ndarray]
    share: np.ndarray  # among newly infected households (pi)

    def chains(self, structure: Structure) -> list[Chain]:
        return [chain(int(members), structure) for members in self.members]


def types_in(data: LineList) -> tuple[Types, np.ndarray]:
    """The types of household in the data, and each household's."""
    table = np.column_stack([data.size, data.size - data.unknown, *data.covariates.values()])
    rows, type_of, counts = np.unique(table, axis=0, return_inverse=True, return_counts=True)
    covariates = dict(zip(data.covariates, rows[:, 2:].T.astype(float), strict=True))
    size, members = rows[:, :2].T.astype(int)
    return Types(size, members, covariates, counts / counts.sum()), type_of.ravel()


def types_of(sizes: Sizes) -> Types:
    """The types of newly infected household, for a size, a census of sizes, or data."""
    if isinstance(sizes, LineList):
        return types_in(sizes)[0]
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
    to: Any  # [states, width]
    count: Any  # [states, width]
    kind: Any  # [states, width]
    depth: int = field(metadata={"static": True})  # no path through a chain is longer

    def pair_rate(self, model: Model) -> jax.Array:
        """For each type, the rate at which a case infects one given housemate."""
        rate = model.beta * jnp.maximum(self.size - 1.0, 1.0) ** -model.size_exponent
        for name, value in self.covariates.items():
            rate *= (model.rate_ratios or {})[name] ** value
        return rate

    def rates(self, model: Model) -> jax.Array:
        """[states, width] the rate of each transition: the off-diagonal of the paper's Q."""
        return transition_rates(model, self.pair_rate(model), self.kind, self.count)

    def start_distribution(self, model: Model) -> jax.Array:
        """[states] each type's state just after the first onset that it shows."""
        shown = 1.0 if model.detection is None else model.detection
        real = self.share > 0
        mass = jnp.zeros(self.shown.shape).at[self.start[:, 0]].add(real * shown)
        if model.detection is None:
            return mass
        mass = mass.at[self.start[:, 1]].add(real * (1 - shown))
        rates, to = self.rates(model)[self.unseen], self.to[self.unseen]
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
    chains = types.chains(structure)
    first = offsets(chains)
    n_types = padding.coarse("types", len(chains))
    n_states = padding.fine("states", first[-1] + 1)
    width = padding.exactly("width", max(c.to.shape[1] for c in chains))
    largest = padding.exactly("members", types.members.max())

    def by_state(parts: list[np.ndarray]) -> np.ndarray:
        parts = [pad(part, len(part), width) if part.ndim == 2 else part for part in parts]
        return pad(np.concatenate(parts), n_states).astype(np.int32)

    start = np.array([c.start + first[t] for t, c in enumerate(chains)], np.int32)
    unseen = np.concatenate([c.level(0) + first[t] for t, c in enumerate(chains)])
    return Households(
        unseen=pad(unseen, padding.fine("unseen", len(unseen)), value=n_states - 1),
        size=pad(types.size, n_types, value=1).astype(float),
        covariates={name: pad(value, n_types) for name, value in types.covariates.items()},
        share=pad(types.share, n_types),
        start=pad(start, n_types),
        type_of=by_state([np.full(len(c.shown), t) for t, c in enumerate(chains)]),
        shown=by_state([c.shown for c in chains]),
        infectious=by_state([c.infectious for c in chains]).astype(float),
        to=by_state([c.to + first[t] for t, c in enumerate(chains)]),
        count=by_state([c.count for c in chains]).astype(float),
        kind=by_state([c.kind + RATE_KINDS * t for t, c in enumerate(chains)]),
        depth=largest * (1 + structure.latent_stages + structure.infectious_stages),
    )


def check_covariates(model: Model, names: Mapping[str, Any]) -> None:
    if set(model.rate_ratios or {}) != set(names):
        raise InputError(
            f"The model has rate_ratios for {sorted(model.rate_ratios or {})}, but the data have "
            f"the covariates {sorted(names)}. Give one ratio for each covariate."
        )
