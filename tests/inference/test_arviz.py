"""ArviZ's own functions work on a fit."""

from dataclasses import replace
from datetime import date

import arviz
import matplotlib
import numpy as np
import pytest
from scipy import stats

import hhjax

OLD = arviz.__version__.startswith("0.")
pytestmark = pytest.mark.filterwarnings("ignore::hhjax.FitWarning")


def test_loo_pit(fitted):
    pit = (
        arviz.loo_pit(fitted, y="cases") if OLD else arviz.loo_pit(fitted, var_names="cases").cases
    )
    assert pit.shape == fitted.observed_data["cases"].shape
    # ArviZ 0.x smooths counts along the observations, which spoils their uniformity.
    assert np.isfinite(pit).all() if OLD else stats.kstest(pit, "uniform").pvalue > 0.01


def test_each_replicate_comes_from_its_own_draw(fitted, outbreak):
    drawn = fitted.posterior_predictive["cases"].values[..., : len(outbreak.size)].sum(-1)
    attack = fitted.posterior["attack_rate"].values
    assert np.corrcoef(drawn.ravel(), attack.ravel())[0, 1] > 0.3


def test_predictive_plots(fitted):
    matplotlib.use("agg")
    if OLD:
        assert arviz.plot_ppc(fitted, var_names="cases", num_pp_samples=5).lines
    else:
        assert "predictive_markers" in arviz.plot_ppc_rootogram(fitted, var_names="cases").viz


def test_prior_sensitivity(outbreak):
    result = hhjax.fit(outbreak, method="bpa", prior={"alpha": "0.6+-0.03"}, draws=250)
    prior = stats.gamma(400, scale=0.6 / 400).logpdf(result.posterior["alpha"])
    np.testing.assert_allclose(result.log_prior["alpha"], prior, atol=1e-9)
    if not OLD:
        assert arviz.psense(result, var_names="alpha")["alpha"] > 0.05


@pytest.mark.parametrize("start", [date(2024, 3, 1), date(1665, 9, 6)])
def test_days_are_dates_when_the_file_had_them(outbreak, start, tmp_path):
    result = hhjax.fit(replace(outbreak, start=start), method="bpa", draws=100)
    hhjax.save(result, tmp_path / "posterior.nc")
    for each in result, hhjax.load(tmp_path):
        days = each.posterior_predictive["day"].values
        assert (days[0], len(days)) == (np.datetime64(start), outbreak.days)
