# %% [markdown]
# # Many fits at once, and planning a study
#
# How would the estimate of R* have changed as an outbreak's records came in? We cut one line list
# on successive days and give them all to `fit_many`, which compiles once for those of like size.

# %%
import os
import warnings

import matplotlib.pyplot as plt
import pandas as pd

import hhjax

QUICK = "HHJAX_QUICK" in os.environ  # a smaller run, for the test suite

truth = hhjax.SIR(alpha=0.32, beta=0.4, gamma=1 / 3)
households = 50 if QUICK else 300
whole = hhjax.simulate(truth, 3, seed=3, households=households, min_households=households)
days = range(whole.days - (1 if QUICK else 12), whole.days + 1)
so_far = {day: hhjax.read_linelist(whole.to_frame(), until=day) for day in days}

with warnings.catch_warnings(record=True) as doubts:
    warnings.simplefilter("always", hhjax.FitWarning)
    fits = hhjax.fit_many(so_far, draws=150 if QUICK else 250)
for doubt in doubts:
    print(doubt.message)

# %%
r_star = pd.DataFrame({day: hhjax.summary(fit).loc["R_star"] for day, fit in fits.items()}).T
_, ax = plt.subplots(figsize=(7, 3.2), layout="constrained")
ax.fill_between(r_star.index, r_star["lower"], r_star["upper"], alpha=0.25, label="95% interval")
ax.plot(r_star["median"], label="median")
ax.axhline(hhjax.r_star(truth, 3), color="black", linestyle=":", label="truth")
ax.set(xlabel="Last day of data", ylabel="R*")
ax.legend()
plt.show()

# %% [markdown]
# ## How many households do we need?
#
# `plan_study` simulates studies of each size, fits them in a batch, and reports how wide their
# intervals are. Widths fall with about the square root of the number of households.

# %%
sizes, outbreaks = ([30], 2) if QUICK else ([50, 100, 200], 10)
plan = hhjax.plan_study(truth, 3, households=sizes, outbreaks=outbreaks)
plan["width"].unstack()[["R_star", "r", "attack_rate[3]"]].round(3)
