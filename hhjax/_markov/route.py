"""Which method and sampler a fit takes, and why."""

from collections.abc import Mapping
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np

from hhjax._core.priors import Prior
from hhjax._data.linelist import LineList
from hhjax._errors import InputError
from hhjax._markov.likelihood.parts import Method
from hhjax._markov.models import Model
from hhjax._markov.simulation.population import census_counts

# In posterior sd. Half an sd takes a 95% interval's coverage to 92%.
NEGLIGIBLE_ERROR, SERIOUS_ERROR = 0.1, 0.5

_NAMES = {
    "bpa": "the paper's branching-process likelihood",
    "corrected": "the corrected branching-process likelihood",
    "within": "the within-household likelihood",
    "exact": "the exact posterior",
    "importance": "importance sampling",
    "nuts": "NUTS",
    "metropolis": "random-walk Metropolis",
    "tree": "sweeps over the transmission tree",
    "paper": "the paper's data-augmented MCMC",
}


class Route(NamedTuple):
    method: str
    sampler: str
    census: Mapping[int, int] | None
    reason: str = ""

    def __str__(self) -> str:
        return f"Fitted {_NAMES[self.method]} by {_NAMES[self.sampler]}. {self.reason}".strip()


def likelihood_for(data: LineList, method: str | None) -> Method:
    if method not in (None, "bpa", "corrected", "exact"):
        raise InputError(f"method is {method!r}; choose 'bpa', 'corrected' or 'exact'.")
    if data.design == "sampled":
        if method is not None:
            raise InputError(
                f"method={method!r} is for a complete design. A sampled one has only the "
                "within-household likelihood, which is exact: leave the method out."
            )
        return "within"
    return "bpa" if method == "bpa" else "corrected"


def population_census(
    data: LineList, households: int | None, sizes: Mapping[int, float] | None
) -> Mapping[int, int] | None:
    """Households by size in the whole population, if that is known."""
    if households is None:
        if sizes is not None:
            raise InputError("population_sizes needs population_households too. Give both.")
        return data.census
    if data.design == "sampled":
        raise InputError("A sampled design does not use the population. Leave it out.")
    if not isinstance(households, Integral) or households < max(len(data.size), 2):
        raise InputError(
            f"population_households is {households!r}, but {len(data.size)} households are "
            "infected. Give the number in the whole population, the infected ones included."
        )
    if sizes is not None:
        return census_counts(sizes, households)
    if data.census is not None and sum(data.census.values()) == households:
        return data.census
    seen = np.unique(data.size)
    return {int(seen[0]): int(households)} if len(seen) == 1 else None


def known_households(settings: Mapping[str, Any]) -> int:
    """The households in a fit's whole population, or 0 if that is not known."""
    return settings["population_households"] or sum(n for _, n in settings["census"] or ())


def branching_error(data: LineList, households: int) -> float:
    """About how many posterior sd a branching process understates the rates by.

    Most of it comes from households infected twice, which look like long infectious periods. The
    factor is measured, at the paper's parameters, by benchmarks/paper_study.py.
    """
    infected = len(data.size)
    return 1.5 * infected / households * infected**0.5


def _beyond_exact(data: LineList, shape: Model, prior: Prior) -> list[str]:
    features = {
        "a latent period": shape.latent_stages > 0,
        "infectious stages": shape.infectious_stages > 1,
        "changes in alpha": bool(shape.change_days),
        "covariates": bool(data.covariates),
        "a late start": data.late_start > 0,
        "imports": "imports" in prior.terms,
        "a size exponent": "size_exponent" in prior.terms,
    }
    return [name for name, present in features.items() if present]


def choose_route(
    data: LineList,
    shape: Model,
    prior: Prior,
    method: str | None,
    sampler: str | None,
    households: int | None,
    sizes: Mapping[int, float] | None,
) -> Route:
    likelihood = likelihood_for(data, method)
    census = population_census(data, households, sizes)
    beyond, reason = _beyond_exact(data, shape, prior), ""
    if method is None and likelihood != "within":
        if sampler in ("tree", "paper"):
            method = "exact"
        elif sampler is None and census and not beyond:
            total = sum(census.values())
            if branching_error(data, total) > NEGLIGIBLE_ERROR:
                method = "exact"
                reason = (
                    f"{len(data.size) / total:.2%} of households are infected, enough to bias a "
                    "branching process."
                )
    if method == "exact" and beyond:
        raise InputError(
            f"The exact method covers the paper's SIR model, without {' or '.join(beyond)}. "
            "Use method='corrected' (--method corrected), which covers it, or leave it out."
        )
    if method == "exact" and households is not None and census is None:
        raise InputError(
            "Households differ in size, so the exact method needs the population's sizes too: "
            "give population_sizes={2: 0.6, 4: 0.4} (--population-sizes 2=0.6,4=0.4), or list "
            "the uninfected households in the file."
        )
    allowed = ("tree", "paper") if method == "exact" else ("importance", "nuts", "metropolis")
    if sampler not in (None, *allowed):
        raise InputError(f"sampler is {sampler!r}; for this method choose from {allowed}.")
    return Route(method or likelihood, sampler or allowed[0], census, reason)
