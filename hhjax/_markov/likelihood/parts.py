"""The likelihood, put together from its parts. A pure function of a model and packed data."""

from typing import Literal, NamedTuple

import jax
import jax.numpy as jnp

from hhjax._core.autodiff import safe_log
from hhjax._errors import InputError
from hhjax._markov.chain import Structure
from hhjax._markov.households import Households
from hhjax._markov.likelihood import between, filter, latency
from hhjax._markov.likelihood.between import Followed
from hhjax._markov.likelihood.cluster import cluster_pmfs
from hhjax._markov.likelihood.operators import Exponential, day_entries
from hhjax._markov.likelihood.pack import Lanes, Packed
from hhjax._markov.likelihood.unseen import Unseen, through_unseen
from hhjax._markov.models import Model
from hhjax._markov.thresholds import malthusian
from hhjax._markov.types import check_covariates

Method = Literal["within", "bpa", "corrected"]


class Parts(NamedTuple):
    within: jax.Array  # [histories] log L_w of one household with each history
    states: tuple[jax.Array, ...]  # the filtered states of each group of lanes
    openings: jax.Array  # [openings, states] the paper's u o z_1
    between: jax.Array | None = None  # [days] the terms of log L_b
    force: jax.Array | None = None  # [days] E[Lambda_t | household data]
    covariance: jax.Array | None = None  # [days, days] of Lambda_t, when corrected
    latent: jax.Array | None = None  # [days, stages] households infected but not yet seen
    clusters: jax.Array | None = None  # [periods, terms] P(G = k)
    followed: Followed | None = None  # when corrected
    unseen: Unseen | None = None

    def total(self, packed: Packed) -> jax.Array:
        within = packed.weight @ self.within
        return within if self.between is None else within + self.between.sum()


def _infectious_time(
    table: jax.Array, lanes: Lanes, filtered: filter.Filtered, days: int, stages: int
) -> tuple[jax.Array, jax.Array, jax.Array | None]:
    """By day, the mean of infectious time [days, stages + 1]; the part left out of it, which acts
    on a household's own first day; and if in `table` the covariance."""
    smoothed = filter.smooth(table[0], lanes.step, filtered)
    moments = jnp.stack([filter.expectation(t, lanes.step, smoothed) for t in table[1:]], axis=-1)

    def by_day(values: jax.Array) -> jax.Array:
        rows = (values * lanes.weight[..., None]).reshape(lanes.day.size, -1)
        return jax.ops.segment_sum(rows, lanes.day.ravel(), days)

    time = moments[..., : stages + 1]
    # The first onsets that a household causes on its own first day belong to G.
    mean = by_day(time.at[..., -1].multiply(lanes.later))
    first_day = by_day(time[..., -1:] * ~lanes.later[..., None])[:, 0]
    if len(table) == stages + 2:
        return mean, first_day, None
    variance = (moments[..., -1] - time.sum(-1) ** 2) * lanes.later
    label = jnp.where(lanes.later, lanes.day, -1)
    earlier = by_day(
        filter.earlier_covariance(table[0], table[1:-1].sum(0), lanes.step, smoothed, label, days)
    )
    return mean, first_day, earlier + earlier.T + jnp.diag(by_day(variance[..., None])[:, 0])


def growth_rates(model: Model, households: Households, method: Method) -> jax.Array:
    """What weights the time of a first onset within its day: 0, then a rate for each period."""
    if method == "corrected":
        return jnp.append(0.0, malthusian(model, households))
    return jnp.zeros(1 if method == "within" else 1 + jnp.size(model.alpha))


def likelihood_parts(
    model: Model, packed: Packed, method: Method, exponential: Exponential | None = None
) -> Parts:
    households, calendar = packed.households, packed.calendar
    check_covariates(model, households.covariates)
    if households.structure != Structure.of(model):
        raise InputError(
            "The data were packed for a model with other stages or features. Pack them with a "
            "model like the one that you evaluate."
        )
    households = households.as_infected(model)
    growth = growth_rates(model, households, method)
    moments = ("within", "bpa", "corrected").index(method)
    stepped = households.recent or households
    entries = day_entries(model, stepped, packed.entries, growth, moments, exponential).T
    tables = [entries[:, lanes.blocks] for lanes in packed.lanes]
    groups = [
        (table, lanes, filter.forward(table[0], lanes.step))
        for table, lanes in zip(tables, packed.lanes, strict=True)
    ]
    within = sum(
        jax.ops.segment_sum(safe_log(f.chance).ravel(), lanes.history.ravel(), len(packed.weight))
        for _, lanes, f in groups
    )
    openings = entries[0, packed.openings]
    if packed.given is not None:
        # With no such first day to condition on, the data are impossible rather than undefined.
        chance = openings.sum(1)[packed.given]
        within -= jnp.log(jnp.where(chance > 0, chance, 1)) * (packed.weight > 0)
    parts = Parts(jnp.asarray(within), tuple(filtered.state for *_, filtered in groups), openings)
    if method == "within" or calendar is None:
        return parts

    alpha = calendar.daily_alpha(model)
    times = [_infectious_time(*group, len(alpha), model.latent_stages) for group in groups]
    time, first_day, varies = jax.tree.map(lambda *values: sum(values), *times)
    force, latent = latency.emerging(model, alpha[:, None] * time)
    if model.imports is not None:
        force += model.imports
    covariance = None if varies is None else latency.force_covariance(model, alpha, varies)
    unseen = spread = followed = None
    if packed.unseen is not None:
        given = packed.unseen, households.share, calendar, force, alpha * first_day, covariance
        unseen = through_unseen(model, *given, exponential)
        force, covariance, spread = unseen[:3]
    clusters = cluster_pmfs(model, households, calendar.terms, calendar.recent)
    if covariance is None:
        terms = between.with_long_clusters(model, households, calendar, clusters, force)
    else:
        followed = between.uncertain_force(calendar, clusters, force, covariance, spread)
        terms = followed.scores
    if unseen is not None:  # what testing found is part of the last day's data
        tested = terms[calendar.days] + unseen.score
        terms = terms.at[calendar.days].set(0).at[calendar.last].add(tested)
    return Parts(*parts[:3], terms, force, covariance, latent, clusters, followed, unseen)
