"""What one value of the likelihood costs: python -m benchmarks.likelihood_speed"""

import resource
import subprocess
import sys
import time

import jax
import numpy as np

import hhjax
from benchmarks import plain_recipe
from benchmarks.study import cpu_seconds, table
from hhjax._fitting.problem import Likelihood
from hhjax._markov.likelihood.api import compiled_parts

PAPER = hhjax.SIR(0.32, 0.4, 1 / 3)
LARGE_FIT = """
import hhjax
model = hhjax.SIR(0.32, 0.4, 1 / 3)
data = hhjax.simulate(model, 3, seed=1, households=100_000, min_households=400)
print(hhjax.summary(hhjax.fit(data, method="bpa", draws=250)).head(5))
"""


def cost(data, method, rows, model=PAPER):
    """A value, and the CPU seconds for compiling and for each value, as the samplers pay them."""
    likelihood = Likelihood(model, data, method)
    models = jax.tree.map(lambda x: np.full(rows, x), model)

    def values():
        return likelihood(models, lambda result: result.total)

    first = cpu_seconds(values)[1]
    found, seconds = cpu_seconds(values, 3)
    return found[0], first - seconds, seconds / rows


def panjer(count, mean, cluster):
    """log P(count) of a compound Poisson, rescaled as it goes: a check on the contour integral."""
    weights, recent, log_scale = mean * np.arange(1, len(cluster) + 1) * cluster, [1.0], -mean
    for h in range(1, count + 1):
        recent = np.append(weights[: len(recent)] @ recent / h, recent[: len(cluster) - 1])
        log_scale += np.log(recent.max())
        recent /= recent.max()
    return log_scale + np.log(recent[0])


def main():
    usual = hhjax.simulate(PAPER, 3, seed=1, households=400, min_households=400)
    large = hhjax.simulate(PAPER, 3, seed=1, households=100_000, min_households=400)
    slow_model = hhjax.SIR(0.19, 0.4, 1 / 3)
    slow = hhjax.simulate(slow_model, 3, seed=1, days=200, min_households=400)

    counts, rng = plain_recipe.cumulative_counts(usual), np.random.default_rng(0)
    value, plain = cpu_seconds(
        lambda: plain_recipe.log_likelihood(0.32, 0.4, 1 / 3, 3, counts, rng), 9
    )
    rows = [["plain NumPy", len(usual.size), usual.days, f"{value:.2f}", "", f"{plain * 1e3:.1f}"]]
    each = {}
    for data, n, model in (usual, 1024, PAPER), (large, 64, PAPER), (slow, 16, slow_model):
        for method in ("bpa", "corrected"):
            value, compiling, each[data, method] = cost(data, method, n, model)
            cells = f"{value:.2f}", f"{compiling:.1f}", f"{each[data, method] * 1e3:.2f}"
            rows.append([method, len(data.size), data.days, *cells])
    table(["Likelihood", "Households", "Days", "Value", "Compile (CPU s)", "CPU ms a value"], rows)
    print(f"\nThe BPA is {plain / each[usual, 'bpa']:.0f} times as fast as the plain recipe.")
    hhjax.bpa_log_likelihood(PAPER, usual)
    call = cpu_seconds(lambda: hhjax.bpa_log_likelihood(PAPER, usual), 200)[1]
    print(
        f"One bpa_log_likelihood call from Python: {call * 1e3:.2f} ms, {plain / call:.0f} times."
    )
    print(
        f"The large outbreak costs {each[large, 'bpa'] / each[usual, 'bpa']:.0f} times the usual."
    )

    parts = jax.device_get(compiled_parts(PAPER, Likelihood(PAPER, large, "bpa").packed, "bpa"))
    days = list(zip(large.new_households, parts.force, parts.between, strict=False))[1:]
    error = max(abs(term - panjer(h, force, parts.clusters[0])) for h, force, term in days)
    print(
        f"Its terms, up to {large.new_households.max()} a day, are within {error:.0e} of Panjer's."
    )
    start = time.perf_counter()
    subprocess.run([sys.executable, "-c", LARGE_FIT], check=True)
    peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1024
    print(f"A whole fit of it: {time.perf_counter() - start:.0f} s, {peak:.0f} MB at most.")


if __name__ == "__main__":
    main()
