"""The likelihood, put together from its parts. A pure function of a model and packed data."""

from typing import Literal, NamedTuple

import jax
import jax.numpy as jnp

from hhjax._core.autodiff import safe_log
from hhjax._errors import InputError
from hhjax._markov.chain import Structure
from hhjax._markov.households import Households, check_covariates
from hhjax._markov.likelihood import between, filter
from hhjax._markov.likelihood.cluster import cluster_pmfs
from hhjax._markov.likelihood.operators import Exponential, day_entries
from hhjax._markov.likelihood.pack import Lanes, Packed
from hhjax._markov.models import Model
from hhjax._markov.thresholds import malthusian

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

    def total(self, packed: Packed) -> jax.Array:
        within = packed.weight @ self.within
        return within if self.between is None else within + self.between.sum()


def _infectious_time(
    table: jax.Array, lanes: Lanes, filtered: filter.Filtered, days: int, stages: int
) -> tuple[jax.Array, jax.Array | None]:
    """By day, the mean of infectious time [days, stages + 1], and if in `table` its covariance."""
    smoothed = filter.smooth(table[0], lanes.step, filtered)
    moments = jnp.stack([filter.expectation(t, lanes.step, smoothed) for t in table[1:]], axis=-1)

    def by_day(values: jax.Array) -> jax.Array:
        rows = (values * lanes.weight[..., None]).reshape(lanes.day.size, -1)
        return jax.ops.segment_sum(rows, lanes.day.ravel(), days)

    time = moments[..., : stages + 1]
    # The first onsets that a household causes on its own first day belong to G.
    mean = by_day(time.at[..., -1].multiply(lanes.later))
    if len(table) == stages + 2:
        return mean, None
    variance = (moments[..., -1] - time.sum(-1) ** 2) * lanes.later
    label = jnp.where(lanes.later, lanes.day, -1)
    earlier = by_day(
        filter.earlier_covariance(table[0], table[1:-1].sum(0), lanes.step, smoothed, label, days)
    )
    return mean, earlier + earlier.T + jnp.diag(by_day(variance[..., None])[:, 0])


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
    growth = growth_rates(model, households, method)
    moments = ("within", "bpa", "corrected").index(method)
    entries = day_entries(model, households, packed.entries, growth, moments, exponential).T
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
    time, spread = jax.tree.map(lambda *values: sum(values), *times)
    force, latent = between.first_onsets(model, alpha[:, None] * time)
    if model.imports is not None:
        force += model.imports
    clusters = cluster_pmfs(model, households, calendar.terms)
    covariance = None if spread is None else between.force_covariance(model, alpha, spread)
    if covariance is None:
        terms = between.with_long_clusters(model, households, calendar, clusters, force)
    else:
        terms = between.score_counts(calendar, clusters, force, covariance)
    return parts._replace(
        between=terms, force=force, covariance=covariance, latent=latent, clusters=clusters
    )
