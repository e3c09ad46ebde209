"""Calibration with unseen infections: python -m benchmarks.calibration_unseen [RUNS [STUDY ...]]

As in `calibration`, the truth is drawn from the prior and ranked in the posterior. These
likelihoods are dearer, so each posterior takes a few hundred values and not a whole fit: points of
the prior are picked by a quadratic fitted to the values so far, and then weighted exactly.
"""

import sys
from functools import cache

import jax
import numpy as np
from scipy import special, stats

import hhjax
from benchmarks.calibration import counts
from benchmarks.study import resumable, table
from hhjax._core.compute import RowWise
from hhjax._core.family import Likelihood
from hhjax._core.padding import Padding
from hhjax._likelihoods import widest
from hhjax._markov import thresholds
from hhjax._markov.chain import Structure
from hhjax._markov.family import FAMILY
from hhjax._markov.households import lay_out
from hhjax._markov.types import types_in, types_of

RUNS, LEAST_ESS, SIZES = 300, 100, {1: 3, 2: 3, 3: 2}
SIR, SEPIR = hhjax.SIR(1, 1, 1), hhjax.SEPIR(1, 1, 1, 1, 1)
AT_HOME = {"beta_over_gamma": (0.5, 3), "infectious_period": (1.5, 5)}
EARLY = AT_HOME | {
    "incubation_period": (2, 5),
    "presymptomatic_over_incubation": (0.2, 0.7),
    "presymptomatic_infectivity": (0.5, 2),
}
OUTBREAK = {"households": 60, "days": 32}
STUDY = {"design": "sampled", "households": 100, "follow_up_days": 10}
STUDIES = {
    "detection": (SIR, {"alpha": (0.2, 0.7), **AT_HOME, "detection": (0.3, 0.9)}, OUTBREAK),
    "sepir_complete": (SEPIR, {"alpha": (0.15, 0.6), **EARLY}, OUTBREAK),
    "sepir_sampled": (SEPIR.replace(alpha=None), EARLY, STUDY),
}


def models_at(study, points):
    shape, prior, _ = STUDIES[study]
    models = FAMILY.model_at(shape, dict(zip(prior, points.T, strict=True)))
    return jax.tree.map(lambda leaf: np.broadcast_to(leaf, points.shape[:-1]) * 1.0, models)


@cache
def from_prior(study):
    """Each run's truth and data, and the floors under which they share one program."""
    (_, prior, options), rng, kept = STUDIES[study], np.random.default_rng(2017), []
    while len(kept) < RUNS:
        truth = rng.uniform(*np.transpose(list(prior.values())))
        data = hhjax.simulate(models_at(study, truth), SIZES, seed=rng, **options)
        if 10 <= len(data.size) <= 100:
            kept.append((truth, data))
    return kept, widest([likelihood(study, *run).sizes for run in kept])


def likelihood(study, truth, data, floors=None):
    how = FAMILY.how(data.design, None, None)
    return Likelihood(FAMILY, models_at(study, truth), data, how, floors)


@cache
def pool(study):
    """Points of the prior, and the terms of a quadratic in their logarithms."""
    low, high = np.transpose(list(STUDIES[study][1].values()))
    points = low + (high - low) * stats.qmc.Sobol(len(low), rng=0).random(2**15)
    x = np.column_stack([np.ones(len(points)), stats.zscore(np.log(points))])
    i, j = np.triu_indices(x.shape[1])
    return points, x[:, i] * x[:, j]


def posterior(study, fit, rng):
    """Points and their weights."""
    points, terms = pool(study)
    chance, mixture = np.full(len(points), 1 / len(points)), 0
    chosen, values = np.zeros(0, int), np.zeros(0)
    for count in (48, 80, 96, 96, 96, 192, 384):
        new = np.searchsorted(np.cumsum(chance), (np.arange(count) + rng.random()) / count)
        found = fit(models_at(study, points[new]), lambda result: result.total)
        chosen, values = np.append(chosen, new), np.append(values, found)
        mixture += count * chance
        weight = special.softmax(values - np.log(mixture[chosen]))
        if 1 / (weight @ weight) >= LEAST_ESS:
            break
        trust = 1 / (4 + values.max() - values)
        quadratic = np.linalg.lstsq(terms[chosen] * trust[:, None], values * trust)[0]
        chance = special.softmax(0.8 * (terms @ quadratic))
    return points[chosen], weight


def growth(model, households):
    return thresholds.reproduction_number(model, households), thresholds.malthusian(
        model, households
    )


def one_run(study, run):
    kept, floors = from_prior(study)
    truth, data = kept[run]
    fit = likelihood(study, truth, data, floors)
    points, weight = posterior(study, fit, np.random.default_rng(run))
    points = np.vstack([truth, points])
    models = models_at(study, points)
    found = dict(zip(STUDIES[study][1], points.T, strict=True)) | {"beta": models.beta}
    if models.presymptomatic_stages:
        found["presymptomatic_share"] = thresholds.presymptomatic_share(models)
        found["generation_time"] = thresholds.generation_time(models)
    if data.design == "complete":
        structure, types = Structure.of(models), types_in(data, fit.shape)[0]
        census = types_of(SIZES)._replace(seen_only=False)
        drawn, true = (
            RowWise(growth, lay_out(each, structure, Padding(floors)), block=32)(rows)
            for each, rows in ((types, models), (census, models_at(study, truth[None])))
        )
        # The truth is that of the whole population, whose sizes the fit does not know.
        for name, values, value in zip(("R_star", "r"), drawn, true, strict=True):
            found[name] = np.append(value, values[1:])
    ranks = {name: float(weight @ (values[1:] < values[0])) for name, values in found.items()}
    return {"ranks": ranks, "ess": float(1 / (weight @ weight)), "values": len(weight)}


def main(runs, chosen):
    rows = []
    for study in chosen:
        done = resumable(f"unseen_{study}", range(runs), lambda run, s=study: one_run(s, run))
        print(f"{study}: the least ESS is {min(run['ess'] for run in done):.0f}")
        for name in done[0]["ranks"]:
            ranks = np.array([run["ranks"][name] for run in done])
            covers = (f"{np.mean(np.abs(ranks - 0.5) <= width / 2):.1%}" for width in (0.5, 0.9))
            rows.append([study, name, *covers, f"{stats.chisquare(counts(ranks)).pvalue:.3f}"])
    table(["Study", "Quantity", "50% covers", "90% covers", "Uniformity p"], rows)


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else RUNS, sys.argv[2:] or list(STUDIES))
