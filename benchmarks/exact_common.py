"""What the benchmarks and tests of the exact method share."""

import time

import arviz
import jax
import numpy as np
import pandas as pd

import hhjax
from hhjax._core.priors import default_prior
from hhjax._markov.exact import sample_exact

PAPER = hhjax.SIR(alpha=0.32, beta=0.4, gamma=1 / 3)


def timed(data, census, kernel, prior=None, shape=None, **settings):
    """A run, the smallest bulk ESS of its rates and periods, and the CPU seconds.

    The time is over all threads, includes warm-up and leaves out compilation.
    """
    prior = prior or default_prior()
    common = {"census": census, "kernel": kernel, "seed": 1, "shape": shape}
    sample_exact(data, prior, **common, chains=1, draws=1, warmup=0, thin=1)
    start = time.process_time()
    result = sample_exact(data, prior, **common, **settings)
    seconds = time.process_time() - start
    return result, min(float(arviz.ess(x)) for x in result.values.values()), seconds


def reference_rows(shared):
    """The exact reference posteriors, by file and population."""
    rows = pd.read_csv(shared / "reference" / "posteriors.csv").query("method == 'exact'")
    return {
        (file, int(households)): group.set_index("parameter")
        for (file, households), group in rows.groupby(["file", "population_households"])
    }


def against_reference(rates, reference):
    """Errors of the mean, in reference sd, and of the sd, relative; with the draws of each."""
    with jax.enable_x64(True):
        thresholds = jax.jit(
            jax.vmap(
                lambda *x: (hhjax.r_star(hhjax.SIR(*x), 3), hhjax.growth_rate(hhjax.SIR(*x), 3))
            )
        )
        derived = thresholds(*(rates[name].ravel() for name in ("alpha", "beta", "gamma")))
    r_star, r = np.reshape(derived, (2, *rates["alpha"].shape))
    draws = {**rates, "R_star": r_star, "r": r}
    return {
        name: (
            (draws[name].mean() - row["mean"]) / row.sd,
            draws[name].std() / row.sd - 1,
            draws[name],
        )
        for name, row in reference.iterrows()
    }
