"""A sampler's draws as ArviZ's object, and what hhjax reads back from one."""

import json
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from hhjax._data.linelist import LineList
from hhjax._data.serial import from_json, to_json
from hhjax._errors import InputError
from hhjax._fitting import diagnostics
from hhjax._fitting.problem import MAX_POINTWISE, Draws, Likelihood, Problem, model_shape
from hhjax._markov.derived import DIMENSIONS, attack_sizes, quantities
from hhjax._markov.models import Model
from hhjax._markov.predictive import observed_secondary_cases, replicate
from hhjax._markov.route import Route, known_households
from hhjax._results.arviz_io import Result, from_groups, to_groups
from hhjax._version import __version__

FORMAT_VERSION = 1
_DRAW = ("chain", "draw")


class Record(NamedTuple):
    """All that a result holds, in one form under either ArviZ."""

    groups: dict[str, Any]  # xarray datasets
    data: LineList
    settings: dict[str, Any]  # the arguments of `fit` as used, and "route" in words
    prior: dict[str, str]
    diagnostics: dict[str, Any]
    findings: list[diagnostics.Finding]

    @property
    def passed(self) -> bool:
        return not any(finding.failed for finding in self.findings)

    @property
    def shape(self) -> Model:
        names = ("model", "latent_stages", "infectious_stages", "change_days")
        return model_shape(*(self.settings[name] for name in names))


def record_of(result: Result) -> Record:
    groups = to_groups(result) if hasattr(result, "groups") else {}
    attrs = groups["posterior"].attrs if "posterior" in groups else {}
    if "hhjax_format" not in attrs:
        raise InputError(
            "This is not a result of hhjax.fit. Pass one, or open one with hhjax.load."
        )
    if attrs["hhjax_format"] > FORMAT_VERSION:
        raise InputError(
            f"This result is in format {attrs['hhjax_format']}, from hhjax "
            f"{attrs['hhjax_version']}; this hhjax reads up to {FORMAT_VERSION}. Upgrade hhjax."
        )
    return Record(
        groups,
        from_json(groups["constant_data"]["linelist"].values.tobytes().decode()),
        json.loads(attrs["settings"]),
        json.loads(attrs["prior"]),
        json.loads(attrs["diagnostics"]),
        [diagnostics.Finding(**finding) for finding in json.loads(attrs["warnings"])],
    )


def keeps_pointwise(likelihood: Likelihood, draws: int) -> bool:
    return draws * len(likelihood.observations) <= MAX_POINTWISE


def _dataset(variables: Mapping[str, tuple], coords: Mapping[str, Any]) -> Any:
    import xarray

    dataset = xarray.Dataset(variables)
    return dataset.assign_coords(
        {
            dim: coords.get(str(dim), np.arange(size))
            for dim, size in dataset.sizes.items()
            if dim != "byte"
        }
    )


def _by_draw(named: Mapping[str, np.ndarray]) -> dict[str, tuple]:
    return {
        name: ((*_DRAW, DIMENSIONS[name]) if value.ndim > 2 else _DRAW, value)
        for name, value in named.items()
    }


def build_result(problem: Problem, draws: Draws, route: Route, settings: dict[str, Any]) -> Result:
    likelihood, data = problem.likelihood, problem.likelihood.data
    chains, length, _ = draws.values.shape
    census = route.census if route.method == "exact" else None
    sizes, labels = attack_sizes(data), []
    coords: dict[str, Any] = {"size": sizes, "covariate": list(data.covariates)}
    observed = {"secondary_cases": observed_secondary_cases(data, sizes)}
    if data.design == "complete":
        labels = [str(label) for label in data.day_labels()]
        coords["period"] = [f"from {labels[day - 1]}" for day in (1, *problem.shape.change_days)]
        coords["day"] = np.arange(data.late_start + 1, data.days + 1)
        observed["new_households"] = data.new_households[data.late_start :]

    # Two hundred replicates are plenty; fewer where each has very many households.
    each = int(np.clip(min(200, 4e6 / len(data.size)) // chains, 1, length))
    models = problem.model_at(draws.values[:, :each].reshape(chains * each, -1))
    replicated = replicate(
        likelihood, models, sizes, census, np.random.default_rng(settings["seed"])
    )
    along = {"secondary_cases": "size", "new_households": "day"}

    groups = {
        "posterior": _by_draw(quantities(problem, draws.values, census)),
        "prior": _by_draw(quantities(problem, problem.prior_draws[0][None], census)),
        "posterior_predictive": {
            name: ((*_DRAW, along[name]), value.reshape(chains, each, -1))
            for name, value in replicated.items()
        },
        "observed_data": {name: (along[name], value) for name, value in observed.items()},
        "constant_data": {
            "case_household": ("case", data.household[data.case_household].astype(object)),
            "case_day": ("case", data.case_day),
            "linelist": ("byte", np.frombuffer(to_json(data).encode(), np.uint8)),
        },
    }
    numbers, findings = diagnostics.convergence(problem, draws)
    checks = {name: (observed[name], replicated[name]) for name in observed}
    findings += diagnostics.prior_findings(problem, draws)
    findings += diagnostics.model_findings(data, route, known_households(settings), checks)
    if keeps_pointwise(likelihood, chains * length):
        terms = draws.by_history
        if terms is None:
            models = problem.model_at(draws.values.reshape(chains * length, -1))
            terms = likelihood(models, likelihood.by_history)
        if route.method != "exact":  # whose posterior these terms do not make
            findings += diagnostics.influence_findings(problem, draws, terms)
        terms = terms[:, likelihood.observations].reshape(chains, length, -1)
        groups["log_likelihood"] = {"cases": ((*_DRAW, "observation"), terms)}
        names = [f"household {name}" for name in data.household]
        names += [f"day {label}" for label in labels[data.late_start :]]
        coords["observation"] = np.array(names, object)
    else:
        message = (
            "Pointwise log-likelihoods were too many to keep. To compare models, use fewer draws."
        )
        findings.append(diagnostics.Finding(message))
    if draws.diverging is not None:
        groups["sample_stats"] = {"diverging": (_DRAW, draws.diverging)}
    if draws.latent is not None:
        groups["latent"] = {
            "infected_at_home": ("case", draws.latent["infected_at_home"]),
            "infectious": ((*_DRAW, "day"), draws.latent["infectious"]),
        }

    datasets = {name: _dataset(variables, coords) for name, variables in groups.items()}
    datasets["posterior"].attrs = {
        "hhjax_format": FORMAT_VERSION,
        "hhjax_version": __version__,
        "method": route.method,
        "sampler": route.sampler,
        "route": str(route),
        "seed": settings["seed"],
        "settings": json.dumps(
            {**settings, "method": route.method, "sampler": route.sampler, "route": str(route)}
        ),
        "prior": json.dumps(problem.prior.describe()),
        "diagnostics": json.dumps(numbers),
        "warnings": json.dumps([finding._asdict() for finding in findings]),
    }
    return from_groups(datasets)
