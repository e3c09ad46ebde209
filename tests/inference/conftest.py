import warnings

import pytest

import hhjax

TRUTH = hhjax.SIR(0.32, 0.4, 1 / 3)


@pytest.fixture(scope="session")
def outbreak():
    return hhjax.simulate(TRUTH, 3, seed=3, households=50, min_households=50)


@pytest.fixture(scope="session")
def fitted(outbreak):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", hhjax.FitWarning)
        return hhjax.fit(outbreak, method="bpa", draws=250, progress=False)
