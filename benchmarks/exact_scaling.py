"""The tree kernel from 400 to 4,000 households, and on a slow outbreak of 200 days.

Run as `python -m benchmarks.exact_scaling`. Time per effective sample and memory should grow at
most 12 times. Memory is what XLA allots one chain: arguments, results and scratch.
"""

import sys

import arviz
import jax
import numpy as np

import hhjax
from benchmarks.exact_common import PAPER, timed
from hhjax._markov import exact
from hhjax.kernels import make_target


def chain_bytes(data, census):
    with jax.enable_x64(True):
        target = make_target(data, census=census)
        chain = exact._begin("tree", np.uint64(0), target)
        use = (
            exact._runner("tree")
            .advance.lower(chain, (target, exact._Plan(1, 0)), 0, 0)
            .compile()
            .memory_analysis()
        )
    return use.argument_size_in_bytes + use.output_size_in_bytes + use.temp_size_in_bytes


def measure(model, population, **stop):
    census = {3: population}
    data = hhjax.simulate(model, 3, seed=1, population_households=population, **stop)
    result, ess, seconds = timed(data, census, "tree", chains=4, draws=1000)
    r_hat, memory = (
        max(float(arviz.rhat(x)) for x in result.values.values()),
        chain_bytes(data, census),
    )
    print(
        f"{len(data.size)} of {population} households, {len(data.case_day)} cases, "
        f"{data.days} days: ESS {ess:.0f}, R-hat {r_hat:.3f}, "
        f"{1000 * seconds / ess:.2f} CPU ms per effective sample, {memory / 1e6:.2f} MB",
        flush=True,
    )
    return np.array([seconds / ess, memory]), ess > 400 and r_hat < 1.01


def main():
    small, passed = measure(PAPER, 50_000, households=400, min_households=400)
    # In the same population the larger outbreak is also ten times as depleted.
    for population in (50_000, 500_000):
        large, mixed = measure(PAPER, population, households=4000, min_households=4000)
        print("  growth: time {:.1f}, memory {:.1f}".format(*(large / small)))
        passed &= mixed and bool(np.all(large <= 12 * small))
    passed &= measure(PAPER.replace(alpha=0.19), 50_000, days=200, min_households=500)[1]
    sys.exit(int(not passed))


if __name__ == "__main__":
    main()
