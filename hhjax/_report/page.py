"""The report: one HTML file that needs nothing else."""

import os
import re
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
import pandas as pd

from hhjax._data.describe import overview
from hhjax._files import atomic
from hhjax._report import words
from hhjax._report.figures import pictures
from hhjax._results.arviz_io import Result
from hhjax._results.result import Record, record_of
from hhjax._results.summary import levels, summary
from hhjax._sampling.importance import MAX_PARETO_K


def write_report(result: Result, path: str | os.PathLike[str], *, interval: float = 0.95) -> None:
    """Write a result of `fit` as one self-contained HTML page, replacing any file at `path`.

    `interval` is the probability in each equal-tailed interval.
    """
    page = render(result, summary(result, interval))
    with atomic(Path(path)) as (scratch,):
        scratch.write_bytes(page)


def render(result: Result, table: pd.DataFrame) -> bytes:
    """The page, for a result and its `summary`."""
    record, interval = record_of(result), float(table["interval"].iloc[0])
    attrs, data = record.groups["posterior"].attrs, record.data
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("hhjax._report", "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"number": words.number, "meaning": words.meaning}
    households, cases = np.bincount(data.size), np.bincount(data.size[data.case_household])
    page = environment.get_template("page.html").render(
        record=record,
        version=attrs["hhjax_version"],
        interval=words.percent(interval),
        verdict=words.verdict(record),
        answers=words.answers(record, table),
        assumptions=words.assumptions(record),
        facts=[line.split(":", 1) for line in overview(data).split("\n")],
        sizes=[(size, households[size], cases[size]) for size in np.flatnonzero(households)],
        rows=list(table.itertuples()),
        numbers=_diagnostics(record),
        latent=_latent(record, interval),
        pictures=pictures(record, list(table.index[table["sd"] > 1e-12]), interval),
        command=attrs.get("command"),
        call=_python_call(record),
    )
    return page.encode(errors="backslashreplace")


def _diagnostics(record: Record) -> list[tuple[str, str]]:
    labels = {
        "least_ess": "Smallest effective sample size",
        "largest_r_hat": "Largest R-hat",
        "pareto_k": "Pareto k of the importance weights",
        "divergences": "Divergent transitions",
    }
    if "importance_ess" in record.diagnostics:  # resampled draws have no chains to disagree
        del labels["largest_r_hat"]
    numbers = record.diagnostics
    if numbers.get("pareto_k", 0) > MAX_PARETO_K and record.passed:
        labels["pareto_k"] += " (high, but harmless: no weight is large)"
    return [
        (label, f"{numbers[name]:{'.3f' if name in ('largest_r_hat', 'pareto_k') else ',.0f'}}")
        for name, label in labels.items()
        if name in numbers
    ]


def _latent(record: Record, interval: float) -> dict[str, Any] | None:
    if "latent" not in record.groups:
        return None
    latent = record.groups["latent"]
    last = latent["infectious"].values[..., -1]
    return {
        "at_home": round(float(latent["infected_at_home"].sum())),
        "cases": len(record.data.case_day),
        "infectious": np.quantile(last, levels(interval), method="inverted_cdf").tolist(),
    }


def _python_call(record: Record) -> str:
    settings = record.settings
    names = "model", "method", "sampler", "latent_stages", "infectious_stages"
    given = {name: settings[name] for name in names if settings[name] not in (None, "within")}
    if settings["change_days"]:
        labels = record.data.day_labels()
        given["alpha_changes"] = [str(labels[day - 1]) for day in settings["change_days"]]
    if settings["population_households"]:
        given["population_households"] = settings["population_households"]
        if settings["census"]:
            given["population_sizes"] = dict(settings["census"])
    given |= {name: settings[name] for name in ("chains", "draws", "seed")}
    lines = ["import hhjax", "import numpyro.distributions as dist", "", "hhjax.fit(", "    data,"]
    lines += [*(f"    {name}={value!r}," for name, value in given.items()), "    prior={"]
    for name, term in record.prior.items():
        if term.startswith("fixed at "):
            lines.append(f"        {name!r}: {term.removeprefix('fixed at ')},")
        elif re.match(r"\w+\(\w+=", term):
            lines.append(f"        {name!r}: dist.{term},")
        else:
            lines.append(f"        {name!r}: ...,  # your own {term}")
    return "\n".join([*lines, "    },", ")"])
