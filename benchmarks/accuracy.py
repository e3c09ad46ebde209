"""The likelihood methods against the exact posterior: python -m benchmarks.accuracy"""

import numpy as np

import hhjax
from benchmarks.peer import shared_folder
from benchmarks.study import FIVE, LABELS, Fits, cut, moments, resumable, table

EACH = 4


def simulated(model, sizes, **options):
    return hhjax.simulate(model, sizes, seed=1, outbreaks=EACH, **options)


def scenarios(paper):
    reach = {"households": 150, "min_households": 150}
    return {
        "paper's, 100 households": [cut(data, 100) for data in paper],
        "paper's, 400 households": paper,
        "sizes 1 to 6": simulated(
            hhjax.SIR(0.3, 0.5, 0.3), {1: 28, 2: 35, 3: 15, 4: 13, 5: 6, 6: 3}, **reach
        ),
        "fast (r = 0.58)": simulated(hhjax.SIR(0.6, 0.6, 0.3), 3, **reach),
        "slow (r = 0.05)": simulated(hhjax.SIR(0.21, 0.4, 1 / 3), 3, days=64, **reach),
        "dying (R* = 0.85)": simulated(hhjax.SIR(0.15, 0.4, 1 / 3), 3, days=64, min_households=25),
    }


def posteriors(name, datasets, method):
    """[data sets, quantities, mean and sd]"""
    fits = Fits(datasets, method=method)
    found = resumable(
        f"accuracy {name} {method}", range(len(datasets)), lambda i: moments(fits.draws(i)[0])
    )
    return np.array([[each[quantity] for quantity in FIVE] for each in found])


def main():
    shared = shared_folder()
    paper = [hhjax.read_linelist(shared / f"data/paper/outbreak_{n:02}.csv") for n in range(1, 11)]
    rows = []
    for name, datasets in scenarios(paper).items():
        exact = posteriors(name, datasets, "exact")
        for method in ("bpa", "corrected"):
            found = posteriors(name, datasets, method)
            error = np.sqrt((((found - exact)[..., 0] / exact[..., 1]) ** 2).mean(0))
            width = np.median((found / exact)[..., 1], axis=0)
            rows.append(
                [name, method, *(f"{e:.2f}, {w:.2f}" for e, w in zip(error, width, strict=True))]
            )
    print("Each cell: rms error of the mean in exact sd, and the median of sd over exact sd.")
    table(["Outbreaks", "Method", *LABELS.values()], rows)


if __name__ == "__main__":
    main()
