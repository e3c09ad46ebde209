# %% [markdown]
# # A first fit
#
# We simulate an outbreak whose parameters we know, fit it, and check the fit. For your own data,
# replace the simulation with `hhjax.read_linelist("cases.csv")`.

# %%
import os

import arviz as az
import matplotlib.pyplot as plt

import hhjax

QUICK = "HHJAX_QUICK" in os.environ  # a smaller run, for the test suite

truth = hhjax.SIR(alpha=0.32, beta=0.4, gamma=1 / 3)
households = 50 if QUICK else 200
data = hhjax.simulate(truth, 3, seed=3, households=households, min_households=households)
hhjax.plots.timeline(data)
plt.show()

# %% [markdown]
# With no options, `fit` uses the paper's prior and the corrected likelihood. The truth is
# R* = 1.80 and r = 0.19.

# %%
result = hhjax.fit(data, draws=150 if QUICK else 1000)
hhjax.summary(result).round(3)

# %% [markdown]
# The result is ArviZ's own object, so its diagnostics and plots apply.

# %%
az.summary(result, var_names=["alpha", "beta", "gamma", "R_star", "r"], kind="diagnostics")

# %%
az.plot_pair(result, var_names=["alpha", "beta", "gamma"])
plt.show()

# %%
az.loo(result)

# %% [markdown]
# Does the model reproduce the data, and what comes next?

# %%
_, axes = plt.subplots(1, 3, figsize=(13, 3.6), layout="constrained")
hhjax.plots.contours(result, ax=axes[0])
hhjax.plots.new_households(result, ax=axes[1])
hhjax.plots.secondary_cases(result, ax=axes[2])
plt.show()

# %%
hhjax.forecast(result, days=2 if QUICK else 7).filter(like="total")
