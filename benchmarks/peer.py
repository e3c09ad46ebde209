"""The yardstick for speed: a compiled single-site sampler, kept with the reference data."""

import json
import os
import subprocess
import sys
from pathlib import Path


def shared_folder() -> Path:
    """The reference data. Without them the benchmark says so and ends, with exit code 0."""
    folder = Path(os.environ.get("HHJAX_SHARED", Path(__file__).parents[2] / "shared"))
    if not (folder / "reference").is_dir():
        print("Skipped: the reference data are absent. Set HHJAX_SHARED to their folder.")
        sys.exit(0)
    return folder


def run_peer(linelist: Path, population_households: int, sweeps: int) -> dict:
    """Run the peer in a process of its own; 0 households is the infinite limit. Needs numba.

    Returns `mean` and `sd` of (alpha, beta, gamma), `min_ess`, `cpu_seconds` (compilation left
    out) and `ess_per_cpu_second`. The peer discards its first 200 sweeps.
    """
    script = shared_folder() / "peer" / "single_site.py"
    command = [sys.executable, "-B", script, linelist, population_households, sweeps]
    done = subprocess.run(list(map(str, command)), stdout=subprocess.PIPE, text=True, check=True)
    return json.loads(done.stdout.splitlines()[-1])


def yardstick() -> float:
    """The peer's effective samples per CPU second on the paper's first outbreak, here and now."""
    script = shared_folder() / "peer" / "yardstick.py"
    return json.loads(subprocess.check_output([sys.executable, "-B", script]))["ess_per_cpu_second"]
