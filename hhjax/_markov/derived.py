"""The quantities reported for each draw: the parameters, and what follows from them."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from hhjax._core.compute import RowWise
from hhjax._core.padding import Padding
from hhjax._data.linelist import LineList
from hhjax._fitting.problem import Problem
from hhjax._markov import thresholds
from hhjax._markov.chain import Structure
from hhjax._markov.households import Households, Types, lay_out, types_in, types_of
from hhjax._markov.models import Model

# Variables that have a dimension beyond chain and draw. The first three only if alpha changes.
DIMENSIONS = {
    "alpha": "period",
    "R_star": "period",
    "r": "period",
    "rate_ratio": "covariate",
    "attack_rate": "size",
}
_SCALARS = ("beta", "gamma", "sigma", "size_exponent", "imports", "community", "detection")


def attack_sizes(data: LineList) -> list[int]:
    return [int(size) for size in np.unique(data.size) if size > 1] or [2]


def baseline_types(data: LineList) -> Types:
    """A household of each size, with every member, whose attack rates are reported."""
    return types_of(dict.fromkeys(attack_sizes(data), 1.0))


def _from_chains(model: Model, given: tuple[Households | None, Households]) -> dict[str, Any]:
    population, by_size = given
    found = {"attack_rate": thresholds.attack_rate(model, by_size)}
    if population is not None:
        found["R_star"] = thresholds.reproduction_number(model, population)
        found["r"] = thresholds.malthusian(model, population)
    return found


def quantities(
    problem: Problem, values: np.ndarray, census: Mapping[int, int] | None
) -> dict[str, np.ndarray]:
    """By name, [chains, draws, ...] for `values` [chains, draws, free terms]."""
    data = problem.likelihood.data
    models = problem.model_at(values.reshape(-1, values.shape[-1]))
    plain = thresholds.undisturbed(models).replace(change_days=())
    structure, sizes = Structure.of(plain), attack_sizes(data)
    shape = problem.likelihood.index.sizes
    padding = Padding({name: shape[name] for name in ("types", "members", "width")})
    population = None
    if data.design == "complete":
        types = types_of(census) if census else types_in(data)[0]
        population = lay_out(types, structure, padding)
    by_size = lay_out(baseline_types(data), structure, padding)
    found = RowWise(_from_chains, (population, by_size), block=500)(plain)

    named = {"alpha": models.alpha, **{name: getattr(models, name) for name in _SCALARS}}
    if "size_exponent" not in problem.prior.terms:
        del named["size_exponent"]
    if data.covariates:
        ratios = models.rate_ratios or {}
        named["rate_ratio"] = np.stack([ratios[name] for name in data.covariates], axis=-1)
    named |= {
        "R_star": found.get("R_star"),
        "r": found.get("r"),
        "infectious_period": 1 / models.gamma,
        "latent_period": 1 / models.sigma if models.latent_stages else None,
        "generation_time": thresholds.generation_time(models),
        "attack_rate": found["attack_rate"][:, : len(sizes)],
    }
    return {
        name: np.reshape(draws, values.shape[:2] + draws.shape[1:])
        for name, draws in named.items()
        if draws is not None
    }


def models_in(posterior: Any, shape: Model) -> Model:
    """The reverse: a result's draws as one model, with draws along the first axis."""

    def draws(name: str) -> np.ndarray | None:
        if name not in posterior:
            return None
        return posterior[name].values.reshape(-1, *posterior[name].shape[2:])

    fields: dict[str, Any] = {name: draws(name) for name in ("alpha", *_SCALARS)}
    if fields["size_exponent"] is None:
        fields["size_exponent"] = np.ones_like(fields["beta"])
    if not shape.latent_stages:
        del fields["sigma"]
    if (ratios := draws("rate_ratio")) is not None:
        fields["rate_ratios"] = dict(
            zip(map(str, posterior["covariate"].values), ratios.T, strict=True)
        )
    return shape.replace(**fields)
