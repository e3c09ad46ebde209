"""`fit_many` against a process for each outbreak: python -m benchmarks.batch_speed

The batch fits all 200, compilation included. Five of them are also fitted by `hhjax fit`, one
process after another, and their mean time stands for the rest.
"""

import tempfile
import time
import warnings

import numpy as np

import hhjax
from benchmarks.fit_speed import command_line
from benchmarks.study import FIVE, table

OUTBREAKS, SINGLES, DRAWS = 200, 5, 250


def main():
    warnings.simplefilter("ignore", hhjax.FitWarning)
    model = hhjax.SIR(0.32, 0.4, 1 / 3)
    datasets = hhjax.simulate(
        model, 3, seed=1, households=100, min_households=100, outbreaks=OUTBREAKS
    )
    start = time.perf_counter()
    fits = hhjax.fit_many(datasets, draws=DRAWS)
    batch = time.perf_counter() - start
    assert not any(isinstance(fit, Exception) for fit in fits)

    seconds, apart = {"empty": [], "warm": []}, 0
    with tempfile.TemporaryDirectory() as folder:
        for i in range(SINGLES):
            datasets[i].to_frame().to_csv(f"{folder}/{i}.csv", index=False)
            for cache, times in seconds.items():
                arguments = [
                    "fit",
                    f"{folder}/{i}.csv",
                    "--out",
                    f"{folder}/{cache}{i}",
                    "--draws",
                    DRAWS,
                ]
                times.append(command_line(arguments, f"{folder}/cache{i}"))
            single = hhjax.load(f"{folder}/warm{i}").posterior
            for name in FIVE:
                apart = max(apart, float(np.abs(single[name] - fits[i].posterior[name]).max()))
    rows = [["fit_many", f"{batch:.0f}", "1"]]
    for cache, times in seconds.items():
        total = OUTBREAKS * np.mean(times)
        rows.append([f"a process each, {cache} cache", f"{total:.0f}", f"{total / batch:.1f}"])
    table([f"{OUTBREAKS} outbreaks", "Seconds", "Times as long"], rows)
    print(f"\nNo draw of a single fit differs from the batch's by more than {apart:.0e}.")


if __name__ == "__main__":
    main()
