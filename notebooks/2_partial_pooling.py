# %% [markdown]
# # Your own numpyro model: regions with partial pooling
#
# Three regions share a disease, so beta and gamma, but mix differently between households. Each
# gets its own alpha, drawn from a common distribution. `hhjax.observe` is the one line that adds a
# region's likelihood.

# %%
import os

import jax
import jax.numpy as jnp
import matplotlib.pyplot as plt
import numpy as np
import numpyro
import numpyro.distributions as dist
from numpyro.infer import MCMC, NUTS, init_to_median

import hhjax

numpyro.enable_x64()
QUICK = "HHJAX_QUICK" in os.environ  # a smaller run, for the test suite

alphas = {"north": 0.25, "south": 0.45} if QUICK else {"north": 0.25, "centre": 0.35, "south": 0.45}
regions = {
    name: hhjax.simulate(hhjax.SIR(alpha, 0.4, 1 / 3), 3, seed=1, households=50, min_households=50)
    for name, alpha in alphas.items()
}


# %%
def pooled(regions):
    beta = numpyro.sample("beta", dist.LogNormal(jnp.log(0.5), 0.7))
    period = numpyro.sample("infectious_period", dist.Gamma(6, 2))
    centre = numpyro.sample("centre_of_log_alpha", dist.Normal(jnp.log(0.3), 0.7))
    spread = numpyro.sample("spread", dist.Gamma(3, 10))
    with numpyro.plate("region", len(regions)):
        alpha = numpyro.sample("alpha", dist.LogNormal(centre, spread))
    for i, (name, data) in enumerate(regions.items()):
        hhjax.observe(name, hhjax.SIR(alpha[i], beta, 1 / period), data, method="bpa")


n = 20 if QUICK else 500
kernel = NUTS(pooled, init_strategy=init_to_median, target_accept_prob=0.9)
mcmc = MCMC(kernel, num_warmup=n, num_samples=n, progress_bar=False)
mcmc.run(jax.random.key(0), regions)
mcmc.print_summary()

# %% [markdown]
# `r_star` is a pure function, so `vmap` carries the draws through it. The model has a value of
# alpha for each region, and so does R*.

# %%
draws = mcmc.get_samples()
r_star = jax.vmap(lambda alpha, beta, period: hhjax.r_star(hhjax.SIR(alpha, beta, 1 / period), 3))(
    draws["alpha"], draws["beta"], draws["infectious_period"]
)
true = [hhjax.r_star(hhjax.SIR(alpha, 0.4, 1 / 3), 3) for alpha in alphas.values()]

_, ax = plt.subplots(figsize=(6, 3.2), layout="constrained")
ax.violinplot(np.asarray(r_star), showextrema=False)
ax.plot(range(1, len(true) + 1), true, "ko", label="truth")
ax.set(xticks=range(1, len(true) + 1), xticklabels=list(regions), ylabel="R*")
ax.legend()
plt.show()
