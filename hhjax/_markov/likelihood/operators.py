"""One day of the household chain: the blocks of e^Q, and of its integrals, that the data need.

Given the onsets shown, little of a household's state is hidden, so a day's step is a small block
from the states with w onsets to those with w'. Every needed row of e^Q, of every type of
household, is laid into one vector and advanced together by uniformisation. That has no LAPACK call
to deadlock under vmap, and adds only positive terms, so the rarest entries are as exact as the
rest.
"""

from functools import lru_cache
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from scipy import sparse

from hhjax._core.autodiff import by_forward_mode
from hhjax._core.padding import Padding, pad
from hhjax._errors import InputError
from hhjax._markov.chain import Chain
from hhjax._markov.households import Households, offsets
from hhjax._markov.models import Model

# Past this many events a day in one household the likelihood is NaN, where it would take for ever.
MAX_RATE = 5_000.0
MAX_ENTRIES = 30_000_000
ZERO, ONE = 0, 1  # the first two entries are constants
ANY = 1_000  # more than any household has members


class Step(NamedTuple):
    """What a household is seen to do on one day."""

    type: int
    before: int  # onsets shown by the start of the day; 0 on its first day
    after: int  # and by the end
    more: int  # whether another onset is still to come
    period: int  # on a first day, which growth rate weights the time of the first onset
    undated: int = ANY  # the most hidden infections that the final count allows
    final: int = 0  # whether this is no day but that count, of exactly `undated`


class Entries(NamedTuple):
    """The needed entries of e^Q, each with the entries of its row that lead to it."""

    state: Any  # [entries] the column, as a state of `Households`
    source: Any  # [entries, width]
    edge: Any  # [entries, width] the transition from the source, in the flattened rates
    initial: Any  # [entries] 1 on the diagonal
    period: Any  # [entries] for first days; else -1
    jumps: Any  # the most transitions that any day needs


class _Rows(NamedTuple):
    entry: np.ndarray  # [rows, states] the entry, or -1 if out of reach
    state: np.ndarray
    initial: np.ndarray
    edges: np.ndarray  # [3, edges] target entry, source entry, slot among the source's transitions


@lru_cache(maxsize=512)
def _rows(chain: Chain, before: int, highest: int, undated: int) -> _Rows:
    """The rows from level `before`, as far as level `highest`. From level 0 there is one row."""
    n = int(np.searchsorted(chain.shown, highest + 1))
    level = chain.level(before or 1, undated)
    if len(level) * n > MAX_ENTRIES:
        raise _too_large(len(level) * n)
    allowed = (chain.count[:n] > 0) & (chain.to[:n] < n) & (chain.undated[chain.to[:n]] <= undated)
    graph = sparse.csr_array(
        (allowed[allowed], (allowed.nonzero()[0], chain.to[:n][allowed])), (n, n)
    )
    rows = np.arange(len(level)) * (before > 0)
    start = sparse.csr_array((np.ones(len(level), bool), (rows, level)), (rows[-1] + 1, n))
    reached = start
    while (further := reached + reached @ graph).nnz > reached.nnz:
        reached = further
    row, state = reached.toarray().nonzero()
    index = np.full(reached.shape, -1, np.int32)
    index[row, state] = np.arange(len(row))
    source, slot = allowed[state].nonzero()
    target = index[row[source], chain.to[state[source], slot]]
    initial = start.toarray()[row, state] * float(before > 0)
    return _Rows(index, state, initial, np.stack([target, source, slot]))


def _too_large(entries: int) -> InputError:
    return InputError(
        f"This model needs {entries:,} transition probabilities for these households, and the "
        f"limit is {MAX_ENTRIES:,}. Use fewer stages, or leave out the largest households."
    )


def level_size(chain: Chain, step: Step) -> int:
    return max(len(chain.level(shown, step.undated)) for shown in (step.before or 1, step.after))


def _rows_key(step: Step) -> tuple[int, int, int, int]:
    return step.type, step.before, step.period, step.undated if step.before else ANY


def plan_entries(
    chains: list[Chain], steps: list[Step], households: Households, padding: Padding
) -> tuple[Entries, list[np.ndarray]]:
    """The entries that `steps` need, and for each step its block of indices into them."""
    highest: dict[tuple[int, int, int, int], int] = {}
    for step in steps:
        if not step.final:
            key = _rows_key(step)
            highest[key] = max(highest.get(key, 0), step.after)
    first_state = offsets(chains)
    n_states, out_width = households.to.shape
    state, initial, period = [np.full(2, n_states - 1)], [np.zeros(2)], [np.full(2, -1)]
    edges, placed, total = [], {}, 2
    for key, top in highest.items():
        rows = _rows(chains[key[0]], key[1], top, key[3])
        placed[key] = rows, total
        state.append(rows.state + first_state[key[0]])
        initial.append(rows.initial)
        period.append(np.full(len(rows.state), -1 if key[1] else key[2]))
        edges.append(rows.edges + np.array([[total], [total], [0]]))
        if (total := total + len(rows.state)) > MAX_ENTRIES:
            raise _too_large(total)

    def block(step: Step) -> np.ndarray:
        chain = chains[step.type]
        columns = chain.level(step.after, step.undated)
        if step.final:
            return np.diag(np.where(chain.undated[columns] == step.undated, ONE, ZERO))
        rows, base = placed[_rows_key(step)]
        index = rows.entry[:, columns]
        # Dropping the states that cannot give the coming onset changes no probability, but keeps
        # those that can from underflowing beside them over a long gap.
        possible = (index >= 0) & (chain.active[columns] | (not step.more))
        return np.where(possible, index + base, ZERO)

    all_states = np.concatenate(state)
    target, source, slot = np.concatenate(edges, axis=1)
    order = np.argsort(target, kind="stable")
    target, source, slot = target[order], source[order], slot[order]
    rank = np.arange(len(target)) - np.searchsorted(target, target)
    n = padding.fine("entries", total, 64)
    sources = np.full((n, padding.exactly("inflow", rank.max(initial=1) + 1)), ZERO, np.int32)
    transitions = np.full_like(sources, n_states * out_width - 1)
    sources[target, rank] = source
    transitions[target, rank] = all_states[source] * out_width + slot
    stages = chains[0].people.shape[1]
    entries = Entries(
        state=pad(all_states, n, value=n_states - 1).astype(np.int32),
        source=sources,
        edge=transitions,
        initial=pad(np.concatenate(initial), n),
        period=pad(np.concatenate(period), n, value=-1).astype(np.int32),
        jumps=np.int32(stages * max(step.after - step.before for step in steps)),
    )
    return entries, [block(step) for step in steps]


def _advance(model: Model, moments: int, x: jax.Array, infectious: jax.Array) -> jax.Array:
    """How the integrals in `x` change, apart from the chain's own transitions.

    Infectious time enters the first latent stage, passes along the stages as the people that it
    infects do, and collects at the end. Van Loan's block matrix is the case with no stages.
    """
    if not moments:
        return jnp.zeros_like(x)
    stages = model.latent_stages
    flows = [infectious * x[:, 0], *(stages * model.sigma * x[:, j + 1] for j in range(stages))]
    change = [jnp.zeros_like(infectious), *(flows[j] - flows[j + 1] for j in range(stages))]
    change.append(flows[-1])
    if moments == 2:
        change.append(2 * infectious * x[:, 1:-1].sum(1))
    return jnp.stack(change, axis=1)


def day_entries(
    model: Model, households: Households, entries: Entries, growth: jax.Array, moments: int
) -> jax.Array:
    """[entries, channels] what one day does.

    Channel 0 is the probability: e^Q, or on a first day the paper's u, with the first onset's
    time weighted by e^(growth t). With `moments` of 1, further channels hold that times the
    day's infectious time, split by how far the people it infects have come by midnight: each
    latent stage, then past onset. With 2, a last one holds it times that time's square.
    """
    channels = 1 + (model.latent_stages + 1) * (moments > 0) + (moments == 2)

    @by_forward_mode
    def run(model: Model, growth: jax.Array, households: Households, entries: Entries) -> jax.Array:
        rates = households.rates(model)
        leaving = rates.sum(1)[entries.state]
        arriving = rates.ravel()[entries.edge]
        infectious = households.infectious[entries.state]
        r = growth[jnp.maximum(entries.period, 0)]
        # (e^r - 1) / r, which makes the weights of the onset's time a density.
        small = jnp.abs(r) < 1e-4
        total = jnp.where(small, 1 + r / 2 + r**2 / 6, jnp.expm1(r) / jnp.where(small, 1, r))
        entering = households.start_distribution(model)[entries.state] * (entries.period >= 0)

        progress = model.latent_stages * model.sigma if model.latent_stages and moments else 0.0
        clock = jax.lax.stop_gradient(jnp.maximum(leaving.max() + progress, 1.0))
        busiest = clock + jax.lax.stop_gradient(jnp.maximum(r.max(), 0))
        feasible = (busiest < MAX_RATE) & (rates.min() >= 0)
        terms = jnp.where(feasible, entries.jumps + busiest + 6 * jnp.sqrt(busiest) + 6, 0)
        is_probability = (jnp.arange(channels) == 0)[None, :]

        def term(n: jax.Array, carry: tuple) -> tuple:
            x, entering, log_weight, result = carry
            change = (arriving[:, :, None] * x[entries.source]).sum(1)
            change += _advance(model, moments, x, infectious) + entering[:, None] * is_probability
            return (
                x * (1 - leaving / clock)[:, None] + change / clock,
                entering * (1 + r / clock),
                log_weight + jnp.log(clock / (n + 1)),
                result + jnp.exp(log_weight) * x,
            )

        x = (entries.initial[:, None] * is_probability).astype(rates.dtype)
        start = x, entering / total, -clock, jnp.zeros_like(x)
        result = jax.lax.fori_loop(0, terms.astype(int), term, start)[-1]
        return jnp.where(feasible, result.at[ONE, 0].set(1), jnp.nan)

    return run(model.replace(alpha=None, imports=None), growth, households, entries)
