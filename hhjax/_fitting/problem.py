"""A posterior to be explored: data, a model's shape, a prior and a likelihood."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from numpyro.distributions import Distribution, biject_to

from hhjax._core.compute import RowWise, tuned_jit
from hhjax._core.priors import Prior, make_prior
from hhjax._data.linelist import LineList
from hhjax._errors import InputError
from hhjax._markov.likelihood.pack import Index, Packed, pack
from hhjax._markov.likelihood.parts import Method, Parts, likelihood_parts
from hhjax._markov.models import SEIR, SIR, Model

# Pointwise log-likelihoods are kept up to this many numbers (160 MB).
MAX_POINTWISE = 20_000_000


def model_shape(
    kind: str, latent_stages: int | None, infectious_stages: int, change_days: Sequence[int]
) -> Model:
    """A model with the right structure, and rates to be replaced."""
    shared: dict[str, Any] = {"infectious_stages": infectious_stages, "change_days": change_days}
    alpha = np.ones(len(change_days) + 1) if change_days else 1.0
    if kind == "seir":
        stages = 1 if latent_stages is None else latent_stages
        return SEIR(alpha, 1.0, 1.0, 1.0, latent_stages=stages, **shared)
    if kind != "sir":
        raise InputError(f"model is {kind!r}; choose 'sir' or 'seir'.")
    if latent_stages is not None:
        raise InputError("latent_stages needs a latent period: choose model='seir' (--model seir).")
    return SIR(alpha, 1.0, 1.0, **shared)


def specify(
    data: LineList,
    model: str = "sir",
    prior: Mapping[str, Any] | None = None,
    estimate: Iterable[str] = (),
    latent_stages: int | None = None,
    infectious_stages: int = 1,
    alpha_changes: Sequence[Any] = (),
) -> tuple[Model, Prior]:
    """The model's shape and its prior, from the arguments of `fit`."""
    if not isinstance(data, LineList):
        raise InputError(
            f"The data are a {type(data).__name__}. Read them with hhjax.read_linelist first."
        )
    if np.ndim(alpha_changes) == 0:
        alpha_changes = [] if alpha_changes is None else [alpha_changes]
    if len(alpha_changes) and data.design == "sampled":
        raise InputError("A sampled design has no alpha to change. Leave out alpha_changes.")
    days = sorted(data.day_number(when) for when in alpha_changes)
    if days and (days[0] == 1 or len(set(days)) < len(days)):
        raise InputError("alpha_changes must be different days, all after the first onset.")
    shape = model_shape(model, latent_stages, infectious_stages, days)
    estimate = [estimate] if isinstance(estimate, str) else list(estimate or ())
    if data.undated.any():
        estimate.append("detection")
    terms = make_prior(
        prior,
        design=data.design,
        latent=model == "seir",
        estimate=estimate,
        periods=len(days) + 1,
        covariates=list(data.covariates),
    )
    if data.undated.any() and terms.terms["detection"] == 1:
        raise InputError(
            "detection is fixed at 1, but some infections showed no onset. Let it be estimated, "
            "or read the data with undated='ignore' (--undated ignore)."
        )
    return shape, terms


def to_model(shape: Model, values: Mapping[str, Any], xp: Any = jnp) -> Model:
    """The model at the values of a prior's terms, all of one shape."""
    gamma = values["gamma"] if "gamma" in values else 1 / values["infectious_period"]
    alphas = [values[f"alpha[{p + 1}]"] for p in range(len(values)) if f"alpha[{p + 1}]" in values]
    fields = {
        "alpha": xp.stack(alphas, axis=-1) if alphas else values.get("alpha"),
        "beta": values["beta"] if "beta" in values else values["beta_over_gamma"] * gamma,
        "gamma": gamma,
        "size_exponent": values.get("size_exponent", xp.ones_like(gamma)),
        "rate_ratios": {
            name.removeprefix("rate_ratio[")[:-1]: value
            for name, value in values.items()
            if name.startswith("rate_ratio[")
        },
        **{name: values.get(name) for name in ("imports", "community", "detection")},
    }
    if shape.latent_stages:
        fields["sigma"] = values["sigma"] if "sigma" in values else 1 / values["latent_period"]
    return shape.replace(**fields)


def constrain(
    point: jax.Array, terms: tuple[Distribution, ...]
) -> tuple[jax.Array, jax.Array, jax.Array]:
    """A point of the unbounded space as values of the free terms, their log prior, and the log
    Jacobian."""
    values, density, jacobian = [], jnp.zeros(()), jnp.zeros(())
    for z, term in zip(point, terms, strict=True):
        transform = biject_to(term.support)
        values.append(transform(z))
        density += term.log_prob(values[-1])
        jacobian += transform.log_abs_det_jacobian(z, values[-1])
    return jnp.stack(values), density, jacobian


@cache
def _prior_sampler() -> Any:
    def sample(key: jax.Array, terms: tuple[Distribution, ...]) -> tuple[jax.Array, jax.Array]:
        keys = jax.random.split(key, len(terms))
        values = [term.sample(key, (1000,)) for key, term in zip(keys, terms, strict=True)]
        points = [biject_to(t.support).inv(x) for x, t in zip(values, terms, strict=True)]
        return jnp.stack(values, axis=1), jnp.stack(points, axis=1)

    return tuned_jit(sample)


class Evaluation(NamedTuple):
    total: Any
    parts: Parts
    rates: Any  # [states, width] of the chain's transitions


def _evaluate(model: Model, packed: Packed, method: Method) -> Evaluation:
    parts = likelihood_parts(model, packed, method)
    return Evaluation(parts.total(packed), parts, packed.households.rates(model))


class Likelihood:
    """One data set's likelihood, for batches of models. Use it with float64 enabled."""

    def __init__(
        self, shape: Model, data: LineList, method: Method, floors: Mapping[str, int] | None = None
    ) -> None:
        self.data, self.method = data, method
        self.packed: Packed
        self.index: Index
        self.packed, self.index = pack(shape, data, between=method != "within", floors=floors)

    @cached_property
    def _rows(self) -> RowWise:
        return RowWise(_evaluate, self.packed, self.method)

    def __call__(self, models: Model, keep: Any) -> Any:
        # The packed calendar holds the periods, so other dates can share the program.
        return self._rows(models.replace(change_days=()), keep)

    def by_history(self, result: Evaluation) -> np.ndarray:
        """The terms of each distinct history, then of each day."""
        within = np.asarray(result.parts.within[:, : len(self.index.last)])
        if result.parts.between is None:
            return within
        return np.hstack([within, result.parts.between[:, self.data.late_start : self.data.days]])

    @cached_property
    def observations(self) -> np.ndarray:
        """For each household and then each day, its column of `by_history`."""
        days = 0 if self.method == "within" else self.data.days - self.data.late_start
        return np.append(self.index.history, len(self.index.last) + np.arange(days))


@dataclass(frozen=True, eq=False)
class Problem:
    shape: Model
    prior: Prior
    likelihood: Likelihood

    @classmethod
    def of(
        cls,
        data: LineList,
        shape: Model,
        prior: Prior,
        method: Method,
        floors: Mapping[str, int] | None = None,
    ) -> "Problem":
        shape = to_model(shape, dict.fromkeys(prior.terms, 1.0), np)
        return cls(shape, prior, Likelihood(shape, data, method, floors))

    @cached_property
    def terms(self) -> tuple[Distribution, ...]:
        return tuple(self.prior.free.values())

    def model_at(self, values: Any, xp: Any = np) -> Model:
        """The model at values [..., free terms] of the free terms."""
        named = {name: values[..., i] for i, name in enumerate(self.prior.free)}
        fixed = {name: term for name, term in self.prior.terms.items() if name not in named}
        named |= {name: xp.full(values.shape[:-1], term) for name, term in fixed.items()}
        return to_model(self.shape, named, xp)

    @cached_property
    def prior_draws(self) -> tuple[np.ndarray, np.ndarray]:
        """A thousand values of the free terms, and the same as unbounded points."""
        values, points = _prior_sampler()(jax.random.key(0), self.terms)
        # A vague prior draws values that underflow, or that no search should start from.
        return np.asarray(values), np.nan_to_num(np.asarray(points)).clip(-12, 12)

    @cached_property
    def constrain(self) -> RowWise:
        return RowWise(constrain, self.terms, block=512)

    def evaluate(self, points: np.ndarray, pointwise: bool = False) -> tuple[np.ndarray, Any]:
        """The log posterior density at unbounded points, and if asked its terms `by_history`."""
        values, density, jacobian = self.constrain(points)

        def keep(result: Evaluation) -> tuple:
            return result.total, self.likelihood.by_history(result) if pointwise else None

        with np.errstate(divide="ignore", over="ignore", invalid="ignore"):
            total, terms = self.likelihood(self.model_at(values), keep)
            return total + density + jacobian, terms

    def log_density(self, point: jax.Array, packed: Packed, jacobian: bool = True) -> jax.Array:
        """The same for one point, as a function that JAX can trace."""
        values, density, log_jacobian = constrain(point, self.terms)
        parts = likelihood_parts(self.model_at(values, jnp), packed, self.likelihood.method)
        return parts.total(packed) + density + (log_jacobian if jacobian else 0)


class Draws(NamedTuple):
    """What a sampler gives back."""

    values: np.ndarray  # [chains, draws, free terms]
    stats: dict[str, Any]  # numbers that describe the run
    by_history: np.ndarray | None = None  # [chains * draws, terms], if it has them at no cost
    diverging: np.ndarray | None = None  # [chains, draws]
    latent: Mapping[str, np.ndarray] | None = None  # what only the exact method knows
