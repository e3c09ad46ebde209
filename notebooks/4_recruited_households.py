# %% [markdown]
# # A study of recruited households, with a latent period and a trial arm
#
# Households are recruited through a case and followed for ten days. Half wear masks, which truly
# cuts transmission at home by 40%. One infection in five shows no onset, and is found by a test.

# %%
import os

import matplotlib.pyplot as plt

import hhjax

QUICK = "HHJAX_QUICK" in os.environ  # a smaller run, for the test suite

truth = hhjax.SEIR(
    beta=0.5, gamma=1 / 3, sigma=1 / 2, detection=0.8, rate_ratios={"arm=masks": 0.6}
)
sizes = 2 if QUICK else {2: 0.4, 3: 0.3, 4: 0.2, 5: 0.1}
study = hhjax.simulate(truth, sizes, seed=1, design="sampled", households=400, follow_up_days=10)
rows = study.to_frame()
rows.head(8)

# %% [markdown]
# That table is what a study's spreadsheet looks like. We say that the design is sampled, and which
# column is a covariate. Priors go in days: here a latent period of 2 days, give or take 1.

# %%
data = hhjax.read_linelist(rows, design="sampled", covariates="arm")
draws = 150 if QUICK else 500
seir = hhjax.fit(data, model="seir", prior={"latent_period": "2+-1"}, draws=draws)
hhjax.summary(seir).round(2)

# %% [markdown]
# The undated infections brought in a detection probability. There is no alpha, R* or r: how
# households came to be recruited says nothing about how they infect one another.

# %%
_, axes = plt.subplots(1, 2, figsize=(10, 3.4), layout="constrained")
hhjax.plots.prior_posterior(seir, parameter="rate_ratio[arm=masks]", ax=axes[0])
hhjax.plots.secondary_cases(seir, ax=axes[1])
plt.show()

# %% [markdown]
# Was the latent period needed? Leave-one-out cross-validation compares the two models.

# %%
hhjax.compare({"SEIR": seir, "SIR": hhjax.fit(data, draws=draws)}).round(1)
