"""The arguments of `fit`, checked as far as they can be without a model."""

from collections.abc import Mapping
from numbers import Integral
from typing import Any

import numpy as np

from hhjax._errors import InputError

# Every family takes these.
_SHARED: dict[str, Any] = {
    "model": None,
    "method": None,
    "sampler": None,
    "exponential": None,
    "chains": 4,
    "draws": 1000,
    "seed": 0,
    "checkpoint": None,
}
# A user's numpyro model says these itself.
_OF_THE_MODEL: dict[str, Any] = {
    "prior": None,
    "estimate": (),
    "latent_stages": None,
    "presymptomatic_stages": None,
    "infectious_stages": 1,
    "alpha_changes": (),
    "reporting_delay": None,
    "profile": None,
    "outside_series": None,
}
DEFAULTS = _SHARED | _OF_THE_MODEL | {"population_households": None, "population_sizes": None}


def with_defaults(options: Mapping[str, Any]) -> dict[str, Any]:
    if unknown := sorted(set(options) - set(DEFAULTS)):
        raise InputError(f"fit has no option {unknown[0]!r}. It has {', '.join(DEFAULTS)}.")
    full: dict[str, Any] = DEFAULTS | dict(options)
    # Lists, as a batch reads them again for each data set.
    for name in ("estimate", "alpha_changes"):
        value = () if full[name] is None else full[name]
        full[name] = list(value) if np.iterable(value) and not isinstance(value, str) else [value]
    for name, least in (("chains", 1), ("draws", 10), ("seed", 0)):
        if not (isinstance(full[name], Integral) and least <= full[name] < 2**63):
            raise InputError(f"{name} is {full[name]!r}; give a whole number from {least} up.")
    if callable(full["model"]) and (given := _given(full, _OF_THE_MODEL)):
        raise InputError(f"Your numpyro model sets its own {given[0]}. Leave that out of fit.")
    return full


def _given(options: Mapping[str, Any], names: Any) -> list[str]:
    """Those that are not at their defaults."""

    def unset(value: Any, default: Any) -> bool:
        empty = isinstance(value, list | tuple | Mapping) and not value
        return value is None or empty or (np.ndim(value) == 0 and value == default)

    return [name for name in names if not unset(options[name], DEFAULTS[name])]


def refuse_others(options: Mapping[str, Any], taken: tuple[str, ...], model: str) -> None:
    """Refuse the options of other families than the one that takes `taken`."""
    others = [name for name in DEFAULTS if name not in (*_SHARED, "prior", "estimate", *taken)]
    for name in _given(options, others):
        raise InputError(
            f"The {model} model has no use for {name} (--{name.replace('_', '-')}). Leave it out, "
            "or choose another model."
        )
