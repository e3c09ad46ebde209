"""From a line list to a posterior."""

import hashlib
import json
import os
import sys
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from inspect import signature
from numbers import Integral
from pathlib import Path
from typing import Any, Literal, NamedTuple

import jax
import numpy as np

from hhjax._data.linelist import LineList
from hhjax._data.serial import to_json
from hhjax._errors import FitWarning, InputError
from hhjax._fitting.problem import Draws, Problem, specify
from hhjax._markov.chain import Structure
from hhjax._markov.derived import baseline_types
from hhjax._markov.route import Route, choose_route, likelihood_for
from hhjax._results.arviz_io import Result
from hhjax._results.result import build_result, keeps_pointwise, record_of
from hhjax._sampling.chains import Chains
from hhjax._sampling.importance import Unreliable, importance_sample
from hhjax._sampling.mode import laplace
from hhjax._sampling.progress import progress_bar
from hhjax._version import __version__


def fit(
    data: LineList,
    *,
    model: Literal["sir", "seir"] = "sir",
    method: Literal["bpa", "corrected", "exact"] | None = None,
    sampler: Literal["importance", "nuts", "metropolis", "tree", "paper"] | None = None,
    prior: Mapping[str, Any] | None = None,
    estimate: Iterable[str] = (),
    latent_stages: int | None = None,
    infectious_stages: int = 1,
    alpha_changes: Sequence[Any] = (),
    population_households: int | None = None,
    population_sizes: Mapping[int, float] | None = None,
    chains: int = 4,
    draws: int = 1000,
    seed: int = 0,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: bool = True,
) -> Result:
    """The posterior of a household model, as ArviZ's object. It runs in float64.

    Doubts about the result are raised as `FitWarning`, and kept in it.

    Args:
        data: from `read_linelist` or `simulate`. Its covariates get rate ratios, and its undated
            infections a detection probability.
        model: "seir" adds a latent period.
        method: for a complete design. By default the corrected likelihood, or the exact method if
            enough of a known population is infected to matter. "bpa" is the paper's approximation.
        sampler: for a likelihood "importance" (the default, which falls back to NUTS), "nuts" or
            "metropolis"; for the exact method "tree" (the default) or "paper".
        prior: by name, a numpyro distribution, a (low, high) range, a fixed number, or text such
            as "2..8" or "5+-2" (mean and sd). Names are alpha; beta or beta_over_gamma; gamma or
            infectious_period; sigma or latent_period; rate_ratio; and those of `estimate`.
        estimate: further parameters, with default priors: "size_exponent"; "imports" (complete
            design); "community" and "detection" (sampled).
        latent_stages: Erlang shape of the latent period; by default 1.
        infectious_stages: Erlang shape of the infectious period.
        alpha_changes: dates, or day numbers as in the file, from which alpha takes a new value.
        population_households: households in the whole population. By default those in the file
            if it lists uninfected ones, and otherwise infinitely many.
        population_sizes: size to share of those households, where sizes differ.
        chains: chains, or for importance sampling the groups that its draws are dealt into.
        draws: draws kept from each chain.
        seed: the same seed, data and settings give the same draws.
        checkpoint: a file from which an interrupted exact run resumes.
        progress: show a progress bar, and say which route was taken, on standard error.
    """
    options = {name: value for name, value in locals().items() if name not in ("data", "progress")}
    with jax.enable_x64(True), progress_bar("Fitting", progress) as report:
        result = run(prepare(data, options), report)
    record = record_of(result)
    if progress:
        print(record.settings["route"], file=sys.stderr)
    for finding in record.findings:
        warnings.warn(finding.message, FitWarning, stacklevel=2)
    return result


class Job(NamedTuple):
    problem: Problem
    route: Route
    settings: dict[str, Any]
    checkpoint: Path | None


def with_defaults(options: Mapping[str, Any]) -> dict[str, Any]:
    """Arguments of `fit`, checked as far as they can be without data, and filled in."""
    parameters = signature(fit).parameters
    full = {name: p.default for name, p in parameters.items() if name not in ("data", "progress")}
    if unknown := sorted(set(options) - set(full)):
        raise InputError(f"fit has no option {unknown[0]!r}. It has {', '.join(full)}.")
    full |= options
    # A list, as a batch reads it again for each data set.
    estimate = full["estimate"]
    full["estimate"] = [estimate] if isinstance(estimate, str) else list(estimate or ())
    for name, least in (("chains", 1), ("draws", 10), ("seed", 0)):
        if not (isinstance(full[name], Integral) and least <= full[name] < 2**63):
            raise InputError(f"{name} is {full[name]!r}; give a whole number from {least} up.")
    return full


def prepare(
    data: LineList, options: Mapping[str, Any], floors: Mapping[str, int] | None = None
) -> Job:
    """Check the arguments of `fit` and pack the data. Nothing is compiled yet."""
    o = with_defaults(options)
    names = "model", "prior", "estimate", "latent_stages", "infectious_stages", "alpha_changes"
    shape, prior = specify(data, *(o[name] for name in names))
    households = o["population_households"]
    route = choose_route(
        data, shape, prior, o["method"], o["sampler"], households, o["population_sizes"]
    )
    if o["checkpoint"] is not None and route.method != "exact":
        raise InputError("Only the exact method keeps a checkpoint. Leave it out, or choose that.")
    settings = {
        "model": o["model"],
        "latent_stages": int(shape.latent_stages) or None,
        "infectious_stages": int(shape.infectious_stages),
        "change_days": list(shape.change_days),
        "population_households": households and int(households),
        "census": route.census and sorted([int(size), int(n)] for size, n in route.census.items()),
        **{name: int(o[name]) for name in ("chains", "draws", "seed")},
    }
    baseline_types(data).chains(Structure.of(shape))  # too large is refused now, not after the fit
    whole = json.dumps([to_json(data), settings, prior.describe(), route[:2], __version__])
    settings["fingerprint"] = hashlib.sha256(whole.encode()).hexdigest()
    problem = Problem.of(data, shape, prior, likelihood_for(data, o["method"]), floors)
    return Job(problem, route, settings, o["checkpoint"] and Path(o["checkpoint"]))


def run(job: Job, progress: Callable[[float], None] = lambda done: None) -> Result:
    draws, route = sample(job, progress)
    return build_result(job.problem, draws, route, job.settings)


def sample(job: Job, progress: Callable[[float], None] = lambda done: None) -> tuple[Draws, Route]:
    """The draws, and the route that gave them."""
    problem, route = job.problem, job.route
    size = {name: job.settings[name] for name in ("chains", "draws", "seed")}
    if route.method == "exact":
        return _exact(job, size, progress), route
    start = laplace(problem)
    if route.sampler == "importance":
        pointwise = keeps_pointwise(problem.likelihood, size["chains"] * size["draws"])
        try:
            return importance_sample(
                problem, start, pointwise=pointwise, progress=progress, **size
            ), route
        except Unreliable as why:
            route = route._replace(
                sampler="nuts", reason=f"Importance sampling was set aside: {why}."
            )
    chains = Chains(problem, start, route.sampler, careful=route != job.route)
    return chains.sample(progress=progress, **size), route


def _exact(job: Job, size: dict[str, int], progress: Callable[[float], None]) -> Draws:
    from hhjax._markov.exact import sample_exact  # blackjax takes a second to import

    prior, kernel = job.problem.prior, job.route.sampler
    found = sample_exact(
        job.problem.likelihood.data,
        prior,
        census=job.route.census,
        kernel="paper" if kernel == "paper" else "tree",
        checkpoint=job.checkpoint,
        progress=progress,
        **size,
    )
    beta, gamma = found.rates["beta"], found.rates["gamma"]
    named = {**found.rates, "beta_over_gamma": beta / gamma, "infectious_period": 1 / gamma}
    return Draws(
        np.stack([named[name] for name in prior.free], axis=-1),
        {**found.stats, **found.settings},
        latent={"infected_at_home": found.infected_at_home, "infectious": found.infectious},
    )
