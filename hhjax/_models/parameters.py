"""The parameters of the household models, as pytrees."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, fields
from functools import partial
from itertools import pairwise
from typing import Any, ClassVar, Self

import jax
import numpy as np

from hhjax._errors import InputError

# A number or a JAX scalar. Typed loosely, since pytree leaves may be anything in a transformation.
Rate = Any

_STATIC = ("infectious_stages", "latent_stages", "change_days")


@dataclass(frozen=True, eq=False)
class Model:
    """What SIR and SEIR share."""

    alpha: Rate = None
    beta: Rate = None
    gamma: Rate = None
    _: KW_ONLY
    size_exponent: Rate = 1.0
    rate_ratios: Mapping[str, Rate] | None = None
    imports: Rate = None
    community: Rate = None
    detection: Rate = None
    infectious_stages: int = 1
    change_days: tuple[int, ...] = ()

    _required: ClassVar[tuple[str, ...]] = ("beta", "gamma")
    # SEIR makes these two fields.
    sigma: ClassVar[Rate] = None
    latent_stages: ClassVar[int] = 0

    def __post_init__(self) -> None:
        if np.iterable(self.alpha) and not isinstance(self.alpha, jax.Array | np.ndarray):
            traced = any(isinstance(value, jax.Array) for value in self.alpha)
            object.__setattr__(self, "alpha", (jax.numpy if traced else np).asarray(self.alpha))
        object.__setattr__(self, "change_days", tuple(int(day) for day in self.change_days))
        object.__setattr__(self, "rate_ratios", dict(self.rate_ratios or {}))
        _check(self)

    def replace(self, **changes: Any) -> Self:
        """A copy with some fields changed, unchecked."""
        return _assemble(type(self), {**vars(self), **changes})


class SIR(Model):
    """The paper's model: people fall ill as they are infected. A pytree; rates are per day.

    Args:
        alpha: rate at which a case makes infectious contacts outside its household. With
            `change_days`, one value per period; without, a number or one value per day. A sampled
            design does not use it.
        beta: rate of infectious contacts inside the household. Each of the other members of a
            household of N receives `beta / (N - 1) ** size_exponent`.
        gamma: one over the mean infectious period.
        size_exponent: 1 shares a case's contacts among its housemates; 0 gives each the full rate.
        rate_ratios: factors on beta, by the names in `LineList.covariates`.
        imports: households a day whose first case comes from elsewhere (complete design).
        community: each member's hazard of infection from outside, from the household's first
            onset on (sampled design).
        detection: probability that an infection shows an onset (sampled design).
        infectious_stages: the Erlang shape of the infectious period; 1 is exponential.
        change_days: the first day of each period of `alpha` after the first, where day 1 is the
            day of the first onset.
    """


@dataclass(frozen=True, eq=False)
class SEIR(Model):
    """`SIR` with a latent period between infection and onset. Takes the same arguments, and:

    Args:
        sigma: one over the mean latent period.
        latent_stages: the Erlang shape of the latent period; 1 is exponential.
    """

    sigma: Rate = None  # type: ignore[misc]
    _: KW_ONLY
    latent_stages: int = 1  # type: ignore[misc]

    _required = ("beta", "gamma", "sigma")


def _check(model: Model) -> None:
    for name in model._required:
        if getattr(model, name) is None:
            raise InputError(f"{type(model).__name__} needs {name}, a rate per day.")
    for name, value in vars(model).items():
        if name.endswith("_stages") and not (isinstance(value, int | np.integer) and value >= 1):
            raise InputError(f"{name} is {value!r}; give a whole number from 1 up.")
    days = model.change_days
    if any(a >= b for a, b in pairwise((1, *days))):
        raise InputError(f"change_days is {days}; give increasing days from 2 up.")
    if days and np.shape(model.alpha)[-1:] != (len(days) + 1,):
        raise InputError(f"change_days makes {len(days) + 1} periods; give alpha a value for each.")
    names = ("alpha", "beta", "gamma", "sigma", "imports", "community", "detection")
    for name, value in {
        **{n: getattr(model, n) for n in names},
        **(model.rate_ratios or {}),
    }.items():
        # JAX values are left alone: samplers try values that the likelihood then rejects.
        if not isinstance(value, int | float | np.number | np.ndarray):
            continue
        if not np.all(np.isfinite(value) & (value >= 0)):
            raise InputError(f"{name} is {value}; it must be finite and not negative.")
        if name in ("gamma", "sigma", "detection") and np.any(value == 0):
            raise InputError(f"{name} is 0; it must be positive.")
        if name == "detection" and np.any(value > 1):
            raise InputError(f"detection is {value}; it is a probability, so at most 1.")


def _assemble(cls: type, values: Mapping[str, Any]) -> Any:
    model: Any = object.__new__(cls)
    vars(model).update(values)
    return model


def _register(cls: type) -> None:
    static = [f.name for f in fields(cls) if f.name in _STATIC]
    leaves = [f.name for f in fields(cls) if f.name not in _STATIC]

    def flatten(model: Model) -> tuple[list[tuple[Any, Any]], tuple[Any, ...]]:
        children = [(jax.tree_util.GetAttrKey(name), getattr(model, name)) for name in leaves]
        return children, tuple(getattr(model, name) for name in static)

    def unflatten(cls: type, aux: tuple[Any, ...], children: Any) -> Any:
        return _assemble(cls, dict(zip(static + leaves, (*aux, *children), strict=True)))

    jax.tree_util.register_pytree_with_keys(cls, flatten, partial(unflatten, cls))


_register(SIR)
_register(SEIR)


def check_single(model: Model) -> None:
    """Refuse a batch of models where one is meant."""
    if any(np.ndim(leaf) for leaf in jax.tree.leaves(model.replace(alpha=None))):
        raise InputError("Each parameter but alpha must be one number. For many use jax.vmap.")


def periods(model: Model, days: int) -> np.ndarray:
    """For each of `days` days, which value of `model.alpha` holds."""
    if model.alpha is None:
        raise InputError("The model has no alpha, which a complete design needs. Give it one.")
    if np.ndim(model.alpha) < 2 and (model.change_days or np.size(model.alpha) == 1):
        return np.searchsorted(model.change_days, np.arange(1, days + 1), side="right")
    if np.shape(model.alpha) != (days,):
        raise InputError(
            f"alpha has shape {np.shape(model.alpha)}, but there are {days} days. Give one value, "
            "one per day, or one per period with change_days. For many models at once use jax.vmap."
        )
    return np.arange(days)
