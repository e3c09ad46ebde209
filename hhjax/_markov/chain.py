"""The Markov chain of one household, as data: states, transitions, and what each state shows.

Everything downstream reads only a `Chain`, so a new disease model is a change to `_moves` and
`_rate_table`.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from math import comb
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from hhjax._errors import InputError
from hhjax._markov.models import Model

MAX_STATES = 20_000

# A transition's rate is a count (of people, or of pairs) times one entry of the rate table. The
# entry is a cause times the chance of an outcome: an onset may be shown or stay hidden.
CONTACT, COMMUNITY, PROGRESS, RECOVER = range(4)
SILENT, SHOWN, HIDDEN = range(3)
RATE_KINDS = 4 * 3


class Structure(NamedTuple):
    """What decides a model's states and transitions, as against their rates."""

    latent_stages: int
    infectious_stages: int
    hidden: bool
    community: bool

    @classmethod
    def of(cls, model: Model) -> "Structure":
        return cls(
            model.latent_stages,
            model.infectious_stages,
            model.detection is not None,
            model.community is not None,
        )


@dataclass(frozen=True, eq=False)
class Chain:
    """States, sorted by onsets shown and then hidden, and their transitions, padded with zeros."""

    people: np.ndarray  # [states, compartments] susceptible, each latent and infectious stage
    shown: np.ndarray  # [states] onsets shown so far (the paper's w)
    undated: np.ndarray  # [states] onsets that stayed hidden
    infectious: np.ndarray  # [states]
    active: np.ndarray  # [states] whether any transition is left
    to: np.ndarray  # [states, width]
    count: np.ndarray  # [states, width]
    kind: np.ndarray  # [states, width] column of the rate table
    start: np.ndarray  # [2] the state at the first case's onset, if shown and if hidden
    rank: np.ndarray  # [states] a numbering in which every transition goes up

    def level(self, shown: int, most_undated: int = MAX_STATES) -> np.ndarray:
        """The states with this many onsets shown. A limit on hidden ones keeps the first few."""
        states = np.arange(*np.searchsorted(self.shown, [shown, shown + 1]))
        return states[self.undated[states] <= most_undated]


State = tuple[int, ...]  # the people in each compartment, then the onsets shown


def _moves(state: State, structure: Structure) -> Iterator[tuple[State, int, int]]:
    """Each transition out of `state`: where to, its count and its kind."""
    *people, shown = state
    onset = 1 + structure.latent_stages
    causes = [(0, CONTACT, people[0] * sum(people[onset:]))]
    if structure.community and shown:
        causes.append((0, COMMUNITY, people[0]))
    causes += [(c, PROGRESS if c < onset else RECOVER, people[c]) for c in range(1, len(people))]
    for compartment, cause, count in causes:
        if not count:
            continue
        after = [*people, 0]
        after[compartment] -= 1
        after[compartment + 1] += 1
        outcomes = [SHOWN, HIDDEN] if structure.hidden else [SHOWN]
        for outcome in outcomes if compartment + 1 == onset else [SILENT]:
            yield (*after[:-1], shown + (outcome == SHOWN)), count, 3 * cause + outcome


def _rate_table(model: Model, pair_rate: jax.Array) -> jax.Array:
    """[types, RATE_KINDS], from the rate between two members of each type of household."""
    others = (
        0.0 if model.community is None else model.community,
        model.latent_stages * model.sigma if model.latent_stages else 0.0,
        model.infectious_stages * model.gamma,
    )
    causes = jnp.stack(jnp.broadcast_arrays(pair_rate, *others), axis=1)
    shown = 1.0 if model.detection is None else model.detection
    outcomes = jnp.stack([1.0, shown, 1 - shown])
    return (causes[:, :, None] * outcomes[None, None, :]).reshape(-1, RATE_KINDS)


def _count_states(members: int, structure: Structure) -> int:
    compartments = 2 + structure.latent_stages + structure.infectious_stages
    states = comb(members + compartments - 1, members)
    past_onset = members * (structure.infectious_stages + 1) / compartments
    return round(states * (1 + past_onset * structure.hidden))


@lru_cache(maxsize=256)
def chain(members: int, structure: Structure) -> Chain:
    """The chain of a household, from the onset of its first case."""
    if (needed := _count_states(members, structure)) > MAX_STATES:
        largest = max(
            n for n in range(min(members, 300)) if _count_states(n, structure) <= MAX_STATES
        )
        raise InputError(
            f"Under this model a household of {members} has about {needed:,} states, and the "
            f"limit is {MAX_STATES:,}, which allows households of up to {largest}. Use fewer "
            "stages, or leave out the largest households."
        )
    first = (members - 1, *[0] * structure.latent_stages, 1)
    first += (0,) * (structure.infectious_stages - 1)
    starts = [(*first, 1), (*first, int(not structure.hidden))]
    moves: dict[State, list[tuple[State, int, int]]] = {}
    waiting = list(starts)
    while waiting:
        if (state := waiting.pop()) not in moves:
            moves[state] = list(_moves(state, structure))
            waiting += [move[0] for move in moves[state]]

    onset = 1 + structure.latent_stages
    states = sorted(moves, key=lambda state: (state[-1], -sum(state[:onset]), state))
    index = {state: i for i, state in enumerate(states)}
    edges = np.zeros((len(states), max(map(len, moves.values())), 3), int)
    for i, state in enumerate(states):
        for j, (after, count, kind) in enumerate(moves[state]):
            edges[i, j] = index[after], count, kind
    people, shown = np.array(states)[:, :-1], np.array(states)[:, -1]
    left = people @ np.arange(people.shape[1], 0, -1)  # each transition takes one off
    return Chain(
        people=people,
        shown=shown,
        undated=members - people[:, :onset].sum(1) - shown,
        infectious=people[:, onset:].sum(1),
        active=edges[:, 0, 1] > 0,
        to=edges[..., 0],
        count=edges[..., 1],
        kind=edges[..., 2],
        start=np.array([index[state] for state in starts]),
        rank=np.argsort(np.argsort(-left, kind="stable")),
    )


def transition_rates(
    model: Model, pair_rate: jax.Array, kind: jax.Array, count: jax.Array
) -> jax.Array:
    """The rate of each transition. `kind` counts along the flattened tables of all types."""
    return _rate_table(model, pair_rate).ravel()[kind] * count
