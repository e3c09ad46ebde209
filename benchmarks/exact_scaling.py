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
from hhjax._inference import exact
from hhjax.kernels import make_target

CENSUS = {3: 50_000}


def chain_bytes(data):
    with jax.enable_x64(True):
        target = make_target(data, census=CENSUS)
        chain = exact._begin("tree", np.uint64(0), target)
        use = exact._advance.lower("tree", chain, target, 0, 0, 1, 0).compile().memory_analysis()
    return use.argument_size_in_bytes + use.output_size_in_bytes + use.temp_size_in_bytes


def measure(model, **stop):
    data = hhjax.simulate(model, 3, seed=1, population_households=CENSUS[3], **stop)
    result, ess, seconds = timed(data, CENSUS, "tree", chains=4, draws=1000)
    r_hat, memory = max(float(arviz.rhat(x)) for x in result.rates.values()), chain_bytes(data)
    print(
        f"{len(data.size)} households, {len(data.case_day)} cases, {data.days} days: "
        f"ESS {ess:.0f}, R-hat {r_hat:.3f}, {1000 * seconds / ess:.2f} CPU ms per effective "
        f"sample, {memory / 1e6:.2f} MB",
        flush=True,
    )
    return np.array([seconds / ess, memory]), ess > 400 and r_hat < 1.01


def main():
    small, large = (measure(PAPER, households=n, min_households=n)[0] for n in (400, 4000))
    print("growth: time {:.1f}, memory {:.1f}".format(*(large / small)))
    _, mixed = measure(PAPER.replace(alpha=0.19), days=200, min_households=500)
    sys.exit(int(not (mixed and np.all(large <= 12 * small))))


if __name__ == "__main__":
    main()
