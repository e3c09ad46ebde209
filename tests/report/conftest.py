import warnings
from dataclasses import replace
from datetime import date

import numpy as np
import pytest

import hhjax


def fit(data, **options):
    with warnings.catch_warnings(action="ignore", category=hhjax.FitWarning):
        return hhjax.fit(data, draws=200, progress=False, **options)


@pytest.fixture(scope="session")
def complete():
    data = hhjax.simulate(hhjax.SIR(0.32, 0.4, 1 / 3), seed=1, households=60, min_households=60)
    return fit(replace(data, start=date(1861, 10, 30)), method="bpa")


@pytest.fixture(scope="session")
def sampled():
    """With a fixed parameter, and with text that could be taken for code."""
    model = hhjax.SIR(beta=0.4, gamma=1 / 3)
    data = hhjax.simulate(model, seed=1, design="sampled", households=16, follow_up_days=7)
    data = replace(
        data,
        household=np.array([f"<script>$\\x{i}$\x07" for i in range(16)]),
        covariates={"arm=<script>$\\y$": np.arange(16) % 2.0},
        notes=("<script>alert(1)</script>",),
    )
    return fit(data, prior={"infectious_period": 3})
