"""Data as arrays: `pack`, and what JAX can then do."""

import subprocess
import sys

import jax
import numpy as np
import pytest

import hhjax

MODEL = hhjax.SIR(0.32, 0.4, 1 / 3)


@pytest.fixture(scope="module")
def outbreaks():
    return hhjax.simulate(MODEL, 3, seed=5, households=40, min_households=40, outbreaks=50)


FRESH = """
import hhjax, jax
jax.config.update("jax_enable_x64", True)
raw = hhjax.LineList.from_counts([[1, 2], [1]], 3)
assert jax.jit(lambda x, data: x * len(data.size))(1, raw) == 2
model, traces = hhjax.SIR(0.32, 0.4, 1 / 3), []
@jax.jit
def likelihood(model, packed):
    traces.append(1)
    return hhjax.bpa_log_likelihood(model, packed)
both = hhjax.simulate(model, 3, seed=1, households=100, min_households=100, outbreaks=2)
a, b = (likelihood(model, hhjax.pack(model, data)) for data in both)
assert a != b and len(traces) == 1, traces
"""


def test_in_a_fresh_process_a_second_data_set_is_not_traced():
    subprocess.run([sys.executable, "-c", FRESH], check=True)


def test_vmap_over_fifty_data_sets_equals_fifty_calls(outbreaks):
    stacked = hhjax.pack(MODEL, outbreaks)
    together = jax.vmap(hhjax.bpa_log_likelihood, (None, 0))(MODEL, stacked)
    each = [jax.tree.map(lambda x, i=i: x[i], stacked) for i in range(50)]
    np.testing.assert_allclose(together, [hhjax.bpa_log_likelihood(MODEL, p) for p in each])
    for i in (0, 49):
        assert abs(together[i] - hhjax.bpa_log_likelihood(MODEL, outbreaks[i])) < 1e-4
    within, count = hhjax.within_log_likelihood(MODEL, each[0]), len(outbreaks[0].size)
    np.testing.assert_allclose(within[:count], hhjax.within_log_likelihood(MODEL, outbreaks[0]))
    assert not within[count:].any()


def test_mistakes_with_packed_data_are_named(outbreaks):
    study = hhjax.simulate(MODEL, seed=1, design="sampled", households=5, follow_up_days=3)
    with pytest.raises(hhjax.InputError, match="cannot be stacked"):
        hhjax.pack(MODEL, [outbreaks[0], study])
    with pytest.raises(hhjax.InputError, match=r"jax\.vmap"):
        hhjax.bpa_log_likelihood(MODEL, hhjax.pack(MODEL, outbreaks[:2]))
    with pytest.raises(hhjax.InputError, match="another kind of model"):
        hhjax.bpa_log_likelihood(hhjax.SEIR(1, 1, 1, 1), hhjax.pack(MODEL, outbreaks[0]))
    with pytest.raises(hhjax.InputError, match="has no 'gama'"):
        MODEL.replace(gama=1)


@pytest.mark.parametrize("name", ["alpha", "beta", "gamma", "size_exponent"])
def test_an_impossible_value_never_gets_a_finite_likelihood(outbreaks, name):
    values = [np.nan, np.inf] + [-0.1] * (name != "size_exponent") + [0.0] * (name == "gamma")
    for value in values:
        assert hhjax.bpa_log_likelihood(MODEL.replace(**{name: value}), outbreaks[0]) == -np.inf


def test_nor_does_a_probability_above_one():
    model = hhjax.SIR(beta=0.4, gamma=0.3, detection=0.9)
    study = hhjax.simulate(model, 2, seed=1, design="sampled", households=5, follow_up_days=3)
    assert (hhjax.within_log_likelihood(model.replace(detection=1.01), study) == -np.inf).all()
