import jax
import numpy as np
import pytest

import hhjax


def test_models_are_pytrees_with_stages_as_structure():
    model = hhjax.SEIR(0.3, 0.4, 0.5, 0.2, latent_stages=2, rate_ratios={"arm=3": 0.7})
    negated = jax.tree.map(lambda x: -x, model)
    assert (negated.sigma, negated.rate_ratios, negated.latent_stages) == (-0.2, {"arm=3": -0.7}, 2)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"gamma": None}, "needs gamma"),
        ({"gamma": 0}, "must be positive"),
        ({"beta": -1}, "not negative"),
        ({"alpha": np.nan}, "finite"),
        ({"alpha": [0.3, -0.1], "change_days": [4]}, "not negative"),
        ({"detection": 1.2}, "at most 1"),
        ({"infectious_stages": 0}, "whole number"),
        ({"change_days": [5]}, "2 periods"),
        ({"alpha": [1, 2, 3], "change_days": [5, 4]}, "increasing"),
    ],
)
def test_impossible_values_are_refused(arguments, message):
    with pytest.raises(hhjax.InputError, match=message):
        hhjax.SIR(**{"alpha": 0.3, "beta": 0.4, "gamma": 0.3} | arguments)
