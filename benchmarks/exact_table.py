"""Both kernels' effective samples per CPU second: `python -m benchmarks.exact_table`.

One outbreak at the paper's parameters, in 50,000 households of 3, is cut at five sizes.
"""

import numpy as np

import hhjax
from benchmarks.exact_common import PAPER, timed
from benchmarks.exact_joint import line_list


def cut(data, households):
    """The line list at the end of the day on which that many households are infected."""
    days = data.first_day[households - 1]
    seen = data.case_day <= days
    sizes = data.size[: np.sum(data.first_day <= days)]
    return line_list(data.case_household[seen], data.case_day[seen], sizes, days)


def main():
    whole = hhjax.simulate(
        PAPER, 3, seed=1, households=400, min_households=400, population_households=50_000
    )
    print("| Households | Cases | `tree` | `paper` |\n| --- | --- | --- | --- |")
    for households in (50, 100, 200, 300, 400):
        data, cells = cut(whole, households), []
        for kernel, draws in (("tree", 2000), ("paper", 400)):
            _, ess, seconds = timed(data, {3: 50_000}, kernel, chains=1, draws=draws)
            cells.append(f"{ess / seconds:,.{int(ess < 10 * seconds)}f} (ESS {ess:,.0f})")
        print(f"| {len(data.size)} | {len(data.case_day)} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
