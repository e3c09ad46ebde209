"""The tree kernel against the peer, at 400 infected households of 50,000. The target is 25 times.

Run as `python -m benchmarks.exact_speed [PEER_SWEEPS]`.
"""

import sys

import jax

import hhjax
from benchmarks.exact_common import timed
from benchmarks.peer import run_peer, shared_folder


def main():
    path = shared_folder() / "data" / "paper" / "outbreak_01.csv"
    peer = run_peer(path, 50_000, int(sys.argv[1]) if len(sys.argv) > 1 else 6000)
    _, ess, seconds = timed(hhjax.read_linelist(path), {3: 50_000}, "tree", chains=4, draws=1000)
    for name, effective, cpu in (
        ("peer", peer["min_ess"], peer["cpu_seconds"]),
        ("tree", ess, seconds),
    ):
        print(f"{name}: ESS {effective:.0f} in {cpu:.1f} CPU s = {effective / cpu:.1f} a second")
    ratio = ess / seconds / peer["ess_per_cpu_second"]
    print(f"ratio {ratio:.0f} (JAX {jax.__version__})")
    sys.exit(int(ratio < 25))


if __name__ == "__main__":
    main()
