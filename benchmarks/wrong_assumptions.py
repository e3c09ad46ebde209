"""What a wrong model costs: python -m benchmarks.wrong_assumptions

Outbreaks at the paper's parameters are stopped at 200 infected households, and fitted as SIR.
"""

import numpy as np

import hhjax
from benchmarks.study import FIVE, LABELS, Fits, resumable, table
from hhjax._data.linelist import assemble

RUNS = 40
SIR, SEIR = hhjax.SIR(0.32, 0.4, 1 / 3), hhjax.SEIR(0.32, 0.4, 1 / 3, sigma=0.5)


def outbreaks(model, **options):
    return hhjax.simulate(
        model, 3, seed=1, households=200, min_households=200, outbreaks=RUNS, **options
    )


def missing(data, share, rng):
    seen = rng.random(len(data.case_day)) > share
    cases = {"case_household": data.case_household[seen], "case_day": data.case_day[seen]}
    return assemble(design="complete", size=data.size, last_day=data.days, **cases)


def main():
    rng = np.random.default_rng(1)
    right, village = outbreaks(SIR), outbreaks(SIR, population_households=1200)
    print(f"The village is {np.mean([len(d.case_day) for d in village]) / 3600:.0%} infected.")
    studies = {
        "nothing wrong": (SIR, right, "corrected"),
        "a latent period of 2 days": (SEIR, outbreaks(SEIR), "corrected"),
        "30% of cases missed": (SIR, [missing(data, 0.3, rng) for data in right], "corrected"),
        "10% of people infected": (SIR, village, "corrected"),
        "the same, exact method": (SIR, village, "exact"),
    }
    rows = []
    for name, (model, datasets, method) in studies.items():
        fits = Fits(datasets, method=method, chains=1, draws=400)

        def one(i, fits=fits):
            draws = fits.draws(i)[0]
            return [np.quantile(draws[q], [0.5, 0.05, 0.95]).tolist() for q in FIVE]

        median, lower, upper = np.moveaxis(resumable(f"wrong {name}", range(RUNS), one), -1, 0)
        truth = np.array([0.32, 0.4, 1 / 3, hhjax.r_star(model, 3), hhjax.growth_rate(model, 3)])
        bias, covered = (
            np.median(median / truth - 1, axis=0),
            np.mean((lower < truth) & (truth < upper), 0),
        )
        rows.append([name, *(f"{b:+.0%}, {c:.0%}" for b, c in zip(bias, covered, strict=True))])
    print("Each cell: the median error of the estimate, and how often the 90% interval covers.")
    table(["Truth", *LABELS.values()], rows)


if __name__ == "__main__":
    main()
