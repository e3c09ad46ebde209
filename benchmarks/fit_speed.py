"""Each route to a posterior against the peer: python -m benchmarks.fit_speed

Run it on an idle machine: the last two rows are wall time.
"""

import json
import os
import subprocess
import sys
import tempfile
import time

import hhjax
from benchmarks.peer import run_peer, shared_folder
from benchmarks.study import cpu_seconds, table
from hhjax._fitting.diagnostics import convergence
from hhjax._fitting.fit import prepare, sample
from hhjax._sampling.chains import Chains
from hhjax._sampling.mode import laplace


def rate(job):
    """Effective samples per CPU second, with the search for the mode and warm-up; compile time."""
    chains = job.route.sampler == "nuts" and Chains(job.problem, laplace(job.problem), "nuts")

    def run():
        if not chains:
            return sample(job)[0]
        laplace(job.problem)
        return chains.sample(chains=4, draws=job.settings["draws"], seed=0, progress=lambda _: None)

    first = cpu_seconds(run)[1]
    draws, seconds = cpu_seconds(run)
    return convergence(job.problem, draws)[0]["least_ess"] / seconds, first - seconds


def command_line(arguments, cache):
    """The wall seconds of one `hhjax` process."""
    start = time.perf_counter()
    environment = os.environ | {"JAX_COMPILATION_CACHE_DIR": str(cache)}
    command = [sys.executable, "-m", "hhjax", *map(str, arguments)]
    subprocess.run(command, env=environment, check=True, capture_output=True)
    return time.perf_counter() - start


def main():
    file = shared_folder() / "data/paper/outbreak_01.csv"
    start = time.perf_counter()
    peer = run_peer(file, 50_000, 8000)
    overhead = time.perf_counter() - start - peer["cpu_seconds"]
    speed = peer["ess_per_cpu_second"]
    rows = [["peer", f"{speed:.1f}", "1", ""]]
    data = hhjax.read_linelist(file)
    for method, sampler in ("bpa", "importance"), ("corrected", "importance"), ("bpa", "nuts"):
        found, compiling = rate(prepare(data, {"method": method, "sampler": sampler}))
        rows.append(
            [f"{method}, {sampler}", f"{found:,.0f}", f"{found / speed:.0f}", f"{compiling:.1f}"]
        )
    table(["Path", "Effective samples per CPU s", "Times the peer", "Compile (CPU s)"], rows)

    waited = overhead + 1000 / speed
    rows = [["peer, to 1,000", f"{waited:.1f}", "1000", "1"]]
    with tempfile.TemporaryDirectory() as folder:
        for cache in ("empty", "warm"):
            out = f"{folder}/{cache}"
            seconds = command_line(["fit", file, "--out", out, "--draws", 350], f"{folder}/cache")
            ess = json.loads(hhjax.load(out).posterior.attrs["diagnostics"])["least_ess"]
            rows.append(
                [
                    f"hhjax fit, {cache} cache",
                    f"{seconds:.1f}",
                    f"{ess:.0f}",
                    f"{waited / seconds:.1f}",
                ]
            )
    table(["Whole process", "Seconds", "Effective samples", "Times sooner"], rows)


if __name__ == "__main__":
    main()
