"""Both kernels against the exact reference posteriors: `python -m benchmarks.exact_reference`.

Means should lie within 0.1 sd and sds within 5%. The paper's kernel at 400 households is too slow
for that, and is held to three times its Monte Carlo error.
"""

import sys

import arviz
import numpy as np

import hhjax
from benchmarks.exact_common import against_reference, reference_rows, timed
from benchmarks.peer import shared_folder

REFERENCE_ERROR = 0.02  # in sd


def main():
    shared, passed, at_home = shared_folder(), True, {}
    for kernel in sys.argv[1:] or ("tree", "paper"):
        for (file, households), reference in reference_rows(shared).items():
            data = hhjax.read_linelist(shared / "data" / file)
            rough = kernel == "paper" and len(data.size) > 100
            draws = 400 if rough else 4000
            result, ess, seconds = timed(data, {3: households}, kernel, chains=4, draws=draws)
            print(f"{kernel}, {file}: ESS {ess:.0f} in {seconds:.0f} CPU s")
            chances = result.latent["infected_at_home"][1]
            gap = chances - at_home.setdefault(file, chances)
            if gap.any():
                print(
                    f"  P(infected at home) less the other kernel's: at most {abs(gap).max():.3f}, "
                    f"{gap.sum():+.2f} over all cases"
                )
            for name, (mean, sd, x) in against_reference(result.values, reference).items():
                errors = np.ravel([arviz.mcse(x, method=m) for m in ("mean", "sd")]) / x.std()
                limits = 3 * np.hypot(errors, REFERENCE_ERROR) if rough else (0.1, 0.05)
                good = abs(mean) < limits[0] and abs(sd) < limits[1]
                passed &= good
                print(
                    f"  {name:7} mean {mean:+.3f} +- {errors[0]:.3f} sd, "
                    f"sd {sd:+.1%} +- {errors[1]:.1%}{'' if good else '  FAILED'}",
                    flush=True,
                )
    sys.exit(int(not passed))


if __name__ == "__main__":
    main()
