"""What the statistical studies share: resumable runs, quick fits and tables."""

import json
import time
from pathlib import Path

import jax
import numpy as np

from hhjax._data.linelist import assemble
from hhjax._fitting.batch import shared_shapes
from hhjax._fitting.job import prepare, sample

RUNS = Path(__file__).parent / "runs"
FIGURES = Path(__file__).parents[1] / "docs" / "figures"
FIVE = ("alpha", "beta", "gamma", "R_star", "r")
LABELS = {"alpha": "α", "beta": "β", "gamma": "γ", "R_star": "R*", "r": "r"}
COLOURS = {"bpa": "#0072B2", "corrected": "#009E73", "exact": "#D55E00"}

jax.config.update("jax_enable_x64", True)


def resumable(name, keys, compute):
    """`compute(key)` for each key, kept in runs/NAME.jsonl. Delete that to start over."""
    path = RUNS / f"{name}.jsonl"
    RUNS.mkdir(exist_ok=True)
    text = path.read_text() if path.exists() else ""
    whole = text[: text.rfind("\n") + 1]  # a kill may have cut the last line short
    done = dict(json.loads(line) for line in whole.splitlines())
    if whole != text:
        path.write_text(whole)
    for key in keys:
        if str(key) not in done:
            line = json.dumps([str(key), compute(key)])
            done[str(key)] = json.loads(line)[1]
            with path.open("a") as file:
                file.write(line + "\n")
    return [done[str(key)] for key in keys]


class Fits:
    """The posteriors that `fit_many` would give, without building ArviZ objects."""

    def __init__(self, datasets, **options):
        self.datasets, self.options, self.floors = datasets, options, None

    def job(self, key, **options):
        if self.floors is None:
            keys = self.datasets if isinstance(self.datasets, dict) else range(len(self.datasets))
            self.floors = shared_shapes({k: prepare(self.datasets[k], self.options) for k in keys})
        return prepare(self.datasets[key], self.options | options, self.floors[key])

    def draws(self, key, **options):
        """Each quantity's [chains, draws, ...], and the sampler that gave them."""
        job, draws = sample(self.job(key, **options))
        return quantities(job, draws), job.route.sampler


def quantities(job, draws):
    """What the summary lists, each [chains, draws, ...]."""
    likelihood, lead = job.problem.likelihood, draws.points.shape[:2]
    models = job.problem.at(draws.points.reshape(-1, draws.points.shape[2])).model
    found = likelihood.family.quantities(likelihood, models, job.route)
    return {name: x.values.reshape(lead + x.values.shape[1:]) for name, x in found.items()}


def cut(data, households):
    """The line list at the end of the day on which that many households have been infected."""
    return until(data, data.first_day[households - 1])


def until(data, last):
    seen = data.case_day <= last
    return assemble(
        design="complete",
        size=data.size,
        last_day=last,
        case_household=data.case_household[seen],
        case_day=data.case_day[seen],
    )


def cpu_seconds(function, repeats=1):
    """The last result, and the median CPU time of a call over all threads."""
    times = []
    for _ in range(repeats):
        start = time.process_time()
        result = jax.block_until_ready(function())
        times.append(time.process_time() - start)
    return result, float(np.median(times))


def moments(draws, names=FIVE):
    return {name: [float(np.mean(draws[name])), float(np.std(draws[name]))] for name in names}


def table(header, rows):
    print()
    for row in (header, ["---"] * len(header), *rows):
        print("| " + " | ".join(map(str, row)) + " |", flush=True)


def save_figure(figure, name):
    FIGURES.mkdir(exist_ok=True)
    figure.savefig(FIGURES / f"{name}.png", dpi=110)
