"""The likelihoods as numpyro distributions, and `observe`, which puts them in a model."""

from dataclasses import replace
from functools import partial
from typing import Any, Literal

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
from numpyro.distributions import Distribution, constraints
from numpyro.distributions.util import validate_sample

from hhjax._data.linelist import LineList
from hhjax._errors import InputError
from hhjax._markov.likelihood import any_history, between
from hhjax._markov.likelihood.api import as_floats, compiled_parts, packed_for
from hhjax._markov.likelihood.cluster import cluster_pmfs
from hhjax._markov.likelihood.pack import Packed
from hhjax._markov.likelihood.parts import Method, Parts
from hhjax._markov.models import Model

__all__ = ["HouseholdOnsets", "NewHouseholds", "observe"]


def observe(
    name: str,
    model: Model,
    data: LineList,
    *,
    method: Literal["bpa", "corrected"] | None = None,
    predict: bool = False,
) -> None:
    """Add the likelihood of `data` to a numpyro model.

    Makes the site `name`, a `HouseholdOnsets`, and for a complete design also
    `name + "_new_households"`, a `NewHouseholds`.

    Args:
        method: for a complete design, "corrected" (the default) or the paper's "bpa".
        predict: leave the sites unobserved, so that `Predictive` simulates them.
    """
    onsets = HouseholdOnsets(model, data, method=method)
    onsets._shared = onsets._parts  # one pass of the filter serves both sites
    with numpyro.plate(f"{name}_household", len(data.size)):
        numpyro.sample(name, onsets, obs=None if predict else onsets.observed)
    if data.design == "complete":
        counts = NewHouseholds(model, data, method=method)
        counts._shared = onsets._shared
        with numpyro.plate(f"{name}_day", counts.batch_shape[0]):
            numpyro.sample(
                f"{name}_new_households", counts, obs=None if predict else counts.observed
            )


class _GivenData(Distribution):
    pytree_data_fields = ("model",)
    pytree_aux_fields = ("data", "method")
    _shared: Parts | None = None

    def __init__(
        self,
        model: Model,
        data: LineList,
        *,
        method: Literal["bpa", "corrected"] | None = None,
        validate_args: bool | None = None,
    ) -> None:
        if method not in (None, "bpa", "corrected"):
            raise InputError(f"method is {method!r}; choose 'bpa' or 'corrected'.")
        sampled = getattr(data, "design", None) == "sampled" and isinstance(self, HouseholdOnsets)
        self.method: Method = method or ("within" if sampled else "corrected")
        self.model, self.data = model, data
        packed_for(model, data, self.method)
        shape = self.observed.shape
        super().__init__(shape[:1], shape[1:], validate_args=validate_args)

    @property
    def observed(self) -> np.ndarray:
        """The value that the line list itself holds."""
        raise NotImplementedError

    @property
    def _packed(self) -> Packed:
        return packed_for(self.model, self.data, self.method)[0]

    @property
    def _parts(self) -> Parts:
        return self._shared or compiled_parts(self.model, self._packed, self.method)

    def _is_observed(self, value: Any) -> bool:
        return not isinstance(value, jax.core.Tracer) and np.array_equal(value, self.observed)

    def _each_value(self, score: Any, value: Any) -> jax.Array:
        value = jnp.broadcast_to(value, jnp.broadcast_shapes(jnp.shape(value), self.shape()))
        leading = value.shape[: value.ndim - len(self.shape())]
        scores = jax.lax.map(score, value.reshape(-1, *self.shape()))
        return jnp.where(self.support(value), scores.reshape(leading + self.batch_shape), -jnp.inf)

    def _each_key(self, draw: Any, key: Any, sample_shape: tuple[int, ...]) -> jax.Array:
        keys = jax.random.split(key, int(np.prod(sample_shape)))
        return jax.vmap(draw)(keys).reshape(self.shape(sample_shape))


class HouseholdOnsets(_GivenData):
    """The onsets on each day in each of a line list's households: the paper's L_w.

    A value is [households, days] counts. Sizes, covariates and each household's first and last
    day come from `data`, and in a sampled design so does its count on the first day. Where the
    data were tested and the model has `detection`, one more column holds the undated infections.
    Arguments as for `observe`.
    """

    support = constraints.independent(constraints.nonnegative_integer, 1)

    @property
    def observed(self) -> np.ndarray:
        return any_history.daily_onsets(self.model, self.data)

    def _repertoire(self) -> any_history.Repertoire:
        return any_history.repertoire(self.model, self.data, self.method)

    @validate_sample
    def log_prob(self, value: Any) -> jax.Array:
        if self._is_observed(value):
            return self._parts.within[packed_for(self.model, self.data, self.method)[1].history]
        score = partial(_score_histories, self.model, self._repertoire(), method=self.method)
        return self._each_value(score, value)

    def sample(self, key: Any, sample_shape: tuple[int, ...] = ()) -> jax.Array:
        steps, days = self._repertoire(), self.data.days
        return self._each_key(
            lambda key: _sample_histories(key, self.model, steps, days, self.method),
            key,
            sample_shape,
        )


class NewHouseholds(_GivenData):
    """The number of households first seen on each day: the paper's L_b.

    A value is a count for each day from `data.late_start` on, and its law is given the histories
    of the households in `data`, which drawn counts do not change. Under the corrected likelihood
    each day's term is also given the counts before it. Arguments as for `observe`.
    """

    support = constraints.nonnegative_integer

    @property
    def observed(self) -> np.ndarray:
        return self.data.new_households[self._days]

    @property
    def _days(self) -> slice:
        return slice(self.data.late_start, self.data.days)

    def _any_counts(self) -> tuple[between.Calendar, jax.Array, Any, Any]:
        """The between-household terms' inputs, with room for counts unlike those observed."""
        calendar, parts = self._packed.calendar, self._parts
        assert calendar is not None
        terms, table = max(calendar.terms, 64), max(calendar.table, 128)
        calendar = replace(calendar, terms=terms, table=table, contour=True)
        clusters = _cluster_pmfs(as_floats(self.model), self._packed.households, terms)
        return calendar, clusters, parts.force, parts.covariance

    @validate_sample
    def log_prob(self, value: Any) -> jax.Array:
        if self._is_observed(value):
            return jnp.asarray(self._parts.between)[self._days]
        calendar, *forces = self._any_counts()

        def score(counts: jax.Array) -> jax.Array:
            counts = jnp.maximum(counts, 0).astype(jnp.int32)
            count = jnp.zeros_like(calendar.count).at[self._days].set(counts)
            return _score_counts(replace(calendar, count=count), *forces)[self._days]

        return self._each_value(score, value)

    def sample(self, key: Any, sample_shape: tuple[int, ...] = ()) -> jax.Array:
        given = self._any_counts()
        return self._each_key(
            lambda key: _sample_counts(key, *given)[self._days], key, sample_shape
        )


@partial(jax.jit, static_argnames="method")
def _score_histories(model: Model, steps: Any, value: jax.Array, method: Method) -> jax.Array:
    return any_history.score_histories(as_floats(model), steps, value, method)


@partial(jax.jit, static_argnums=(3, 4))
def _sample_histories(key: Any, model: Model, steps: Any, days: int, method: Method) -> jax.Array:
    return any_history.sample_histories(key, as_floats(model), steps, days, method)


_cluster_pmfs = jax.jit(cluster_pmfs, static_argnums=2)
_score_counts = jax.jit(between.score_counts)
_sample_counts = jax.jit(between.sample_counts)
