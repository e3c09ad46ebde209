"""Priors: the defaults, the forms that people may give them in, and their checks."""

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any, TypeAlias

import jax
import numpy as np
import numpyro.distributions as dist

from hhjax._errors import InputError

Term: TypeAlias = dist.Distribution | float

# Each rate may be given on either of two scales, but on one only.
_ALTERNATIVES = (
    ("beta", "beta_over_gamma"),
    ("gamma", "infectious_period"),
    ("sigma", "latent_period"),
)
_OPTIONAL = {
    "complete": ("size_exponent", "imports"),
    "sampled": ("size_exponent", "community", "detection"),
}
_NUMBER = r"\s*([-+]?(?:\d+(?:\.\d+)?|\.\d+)(?:[eE][-+]?\d+)?)\s*"


@dataclass(frozen=True, eq=False)
class Prior:
    """Independent terms by name, each a scalar distribution or a fixed value."""

    terms: dict[str, Term]

    @property
    def free(self) -> dict[str, dist.Distribution]:
        return {name: t for name, t in self.terms.items() if isinstance(t, dist.Distribution)}

    def describe(self) -> dict[str, str]:
        return {name: _describe(term) for name, term in self.terms.items()}


def distribution(spec: tuple[Any, ...]) -> dist.Distribution:
    """The numpyro distribution that a row of the table names."""
    return getattr(dist, spec[0])(*spec[1:])


def _defaults(latent: bool) -> dict[str, Term]:
    if not latent:
        return {
            "alpha": dist.Uniform(0.05, 1.0),
            "beta_over_gamma": dist.Uniform(0.25, 4.0),
            "infectious_period": dist.Uniform(0.25, 7.0),
        }
    # No hard bounds: the paper's suit influenza, and would cut off measles or COVID-19.
    return {
        "alpha": dist.LogNormal(math.log(0.3), 1.0),
        "beta_over_gamma": dist.LogNormal(math.log(1.2), 1.0),
        "infectious_period": dist.LogNormal(math.log(4.0), 0.7),
        "latent_period": dist.LogNormal(math.log(4.0), 0.7),
    }


def _optional_default(name: str) -> Term:
    return {
        "size_exponent": dist.Normal(1.0, 0.75),
        "imports": dist.LogNormal(math.log(0.3), 1.25),
        "community": dist.LogNormal(math.log(0.002), 1.25),
        "detection": dist.Uniform(0.0, 1.0),
        "rate_ratio": dist.LogNormal(0.0, 0.75),
    }[name]


def default_prior() -> Prior:
    """The paper's prior."""
    return Prior(_defaults(latent=False))


def make_prior(
    given: Mapping[str, Any] | None,
    *,
    design: str,
    latent: bool,
    estimate: Iterable[str] = (),
    periods: int = 1,
    covariates: Sequence[str] = (),
) -> Prior:
    """The defaults for a model, overridden by what the user gave."""
    given = dict(given or {})
    terms = _defaults(latent)
    optional = _OPTIONAL[design]
    for name in estimate:
        if name not in optional:
            raise InputError(
                f"Cannot estimate {name!r} in a {design} design. Choose from {', '.join(optional)}."
                + _elsewhere(name, design)
            )
        terms[name] = _optional_default(name)

    alpha = terms.pop("alpha")
    groups = {"rate_ratio": [f"rate_ratio[{name}]" for name in covariates]}
    terms |= dict.fromkeys(groups["rate_ratio"], _optional_default("rate_ratio"))
    if design == "complete":
        groups["alpha"] = [f"alpha[{p + 1}]" for p in range(periods)] if periods > 1 else ["alpha"]
        terms = dict.fromkeys(groups["alpha"], alpha) | terms

    known = {*terms, *optional, *(name for name, members in groups.items() if members)}
    for pair in _ALTERNATIVES:
        if all(name in given for name in pair):
            raise InputError(f"The prior has both {pair[0]} and {pair[1]}. Give one of them.")
        if pair[1] in terms:
            known.add(pair[0])
            if pair[0] in given:
                del terms[pair[1]]
    # A whole group first, so that a prior on one of its members wins.
    for name in sorted(given, key=lambda name: name not in groups):
        if name not in known:
            raise InputError(
                f"The prior names {name!r}, which this model does not have. "
                f"It has {', '.join(sorted(known))}.{_elsewhere(name, design)}"
            )
        terms |= dict.fromkeys(groups.get(name, [name]), _term(name, given[name]))
    prior = Prior(terms)
    if not prior.free:
        raise InputError("The prior fixes every parameter. Give at least one a range.")
    return prior


def _elsewhere(name: str, design: str) -> str:
    if name in ("sigma", "latent_period"):
        return " For a latent period choose model='seir' (--model seir)."
    if design == "complete" and name in _OPTIONAL["sampled"]:
        return (
            f" {name} is modelled only within households: read the data with design='sampled' "
            "(--design sampled), which gives no alpha, R* or r."
        )
    if design == "sampled" and name in ("alpha", "imports"):
        return " Recruited households say nothing about transmission between households."
    return ""


def _term(name: str, given: Any) -> Term:
    term = _parse(name, given) if isinstance(given, str) else given
    if isinstance(term, tuple | list) and len(term) == 2:
        try:
            low, high = map(float, term)
        except (TypeError, ValueError):
            raise InputError(
                f"The range for {name} is {given!r}. Give a number for each end."
            ) from None
        if not -math.inf < low < high < math.inf:
            raise InputError(f"The range for {name} is {low:g} to {high:g}. Give LOW below HIGH.")
        term = dist.Uniform(low, high)
    if isinstance(term, Real):
        term = low = high = float(term)
    elif isinstance(term, dist.Distribution) and term.shape() == () and not term.is_discrete:
        low, high = bounds(term)
    else:
        raise InputError(
            f"The prior for {name} is {given!r}. Give a number, a (low, high) range, or a "
            "continuous numpyro distribution of one number."
        )
    least = -math.inf if name == "size_exponent" else 0.0
    most = 1.0 if name == "detection" else math.inf
    may_be_zero = name in ("size_exponent", "imports", "community")
    if not least <= low <= high <= most or low == math.inf or (high == 0 and not may_be_zero):
        raise InputError(
            f"The prior for {name} reaches from {low:g} to {high:g}, but {name} lies between "
            f"{least:g} and {most:g}. Give a range inside that, or truncate the distribution."
        )
    return term


def _parse(name: str, text: str) -> Any:
    if match := re.fullmatch(_NUMBER, text):
        return float(match[1])
    if match := re.fullmatch(rf"{_NUMBER}\.\.{_NUMBER}", text):
        return match.groups()
    if match := re.fullmatch(rf"{_NUMBER}(?:\+-|±){_NUMBER}", text):
        mean, sd = map(float, match.groups())
        if sd > 0 and name == "size_exponent":
            return dist.Normal(mean, sd)
        if name == "detection" and 0 < sd**2 < mean * (1 - mean):
            weight = mean * (1 - mean) / sd**2 - 1
            return dist.Beta(mean * weight, (1 - mean) * weight)
        if name != "detection" and sd > 0 and mean > 0:
            return dist.Gamma((mean / sd) ** 2, mean / sd**2)
        raise InputError(f"No prior for {name} has mean {mean:g} and sd {sd:g}. Check them both.")
    raise InputError(
        f"Cannot read the prior {text!r} for {name}. Write a fixed value (3), a range (2..8), "
        "or a mean and standard deviation (5+-2)."
    )


def bounds(term: dist.Distribution) -> tuple[float, float]:
    """The ends of a scalar distribution's support."""
    support = term.support
    return (
        float(getattr(support, "lower_bound", -math.inf)),
        float(getattr(support, "upper_bound", math.inf)),
    )


def _describe(term: Term) -> str:
    return _spell(term) if isinstance(term, dist.Distribution) else f"fixed at {term:g}"


def _spell(thing: Any) -> str:
    """A distribution in full, down to those that it wraps: resuming a batch relies on it."""
    if isinstance(thing, list | tuple):
        return f"[{', '.join(map(_spell, thing))}]"
    if isinstance(thing, int | float | np.number | np.ndarray | jax.Array):
        return " ".join(f"{number:.7g}" for number in np.ravel(thing))
    fields = vars(thing) if hasattr(thing, "__dict__") else {}
    names = list(getattr(thing, "arg_constraints", None) or ())
    wraps = "Truncated" in type(thing).__name__
    if wraps or not names or not set(names) <= set(fields):
        names = sorted(name for name in fields if name[0] != "_" and name != "domain")
    inside = ", ".join(f"{name}={_spell(fields[name])}" for name in names)
    return f"{type(thing).__name__}({inside})"
