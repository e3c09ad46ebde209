import numpyro.distributions as dist
import pytest

import hhjax
from hhjax._core.priors import Unknowns, make_prior
from hhjax._markov.table import TABLE


def prior(given, design="sampled", **options):
    without = ["sigma", "presymptomatic_period", "presymptomatic_infectivity"]
    return make_prior(given, Unknowns(TABLE, design, without=without, **options))


def terms(given, **options):
    return prior(given, **options).terms


@pytest.mark.parametrize(
    ("name", "given", "mean", "sd"),
    [
        ("infectious_period", "2..8", 5, 3**0.5),
        ("infectious_period", (2, 8), 5, 3**0.5),
        ("infectious_period", " 5 +- 2", 5, 2),
        ("detection", "0.7+-0.1", 0.7, 0.1),
        ("size_exponent", "-0.5+-1", -0.5, 1),
    ],
)
def test_priors_in_everyday_terms(name, given, mean, sd):
    term = terms({name: given})[name]
    assert (float(term.mean), float(term.variance)) == pytest.approx((mean, sd**2))


def test_a_rate_replaces_its_other_scale_and_a_member_beats_its_group():
    given = {"alpha[2]": 0.1, "alpha": "0.3", "gamma": 0.5}
    found = terms(given, design="complete", labels={"alpha": "12"})
    assert (found["alpha[1]"], found["alpha[2]"], found["gamma"]) == (0.3, 0.1, 0.5)
    assert "infectious_period" not in found


def test_asking_for_a_scale_does_not_undo_a_prior_on_the_other():
    found = make_prior({"beta": 0.4}, Unknowns(TABLE, "sampled"), ["beta_over_gamma"]).terms
    assert found["beta"] == 0.4 and "beta_over_gamma" not in found


def test_priors_that_differ_are_described_differently():
    kinds = [
        dist.TruncatedNormal(3, 1, low=0),
        dist.TruncatedNormal(4, 1, low=0),
        dist.TruncatedCauchy(4, 1, low=0),
        dist.TransformedDistribution(dist.Normal(1, 1), dist.transforms.ExpTransform()),
        dist.TransformedDistribution(dist.Normal(2, 1), dist.transforms.ExpTransform()),
    ]
    described = {prior({"gamma": d}).describe()["gamma"] for d in kinds}
    assert len(described) == 5
    assert "LeftTruncatedDistribution(base_dist=Normal(loc=3, scale=1), low=0)" in described


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"gama": 1}, "does not have. It has"),
        ({"alpha": 1}, "say nothing about transmission between"),
        ({"latent_period": 3}, "model='seir'"),
        ({"gamma": 1, "infectious_period": 1}, "Give one of them"),
        ({"gamma": dist.Normal(1, 1)}, "truncate"),
        ({"gamma": dist.Poisson(1)}, "continuous"),
        ({"gamma": "8..2"}, "LOW below HIGH"),
        ({"gamma": "2-8"}, "Cannot read"),
        ({"gamma": float("nan")}, "lies between"),
        ({"gamma": ("a", "b")}, "Give a number"),
        ({"detection": (0.5, 70)}, "between 0 and 1"),
        ({"detection": "0.7+-0.6"}, "No prior"),
        ({"gamma": 1, "beta": 1}, "fixes every parameter"),
    ],
)
def test_bad_priors_are_refused(given, message):
    with pytest.raises(hhjax.InputError, match=message):
        terms(given)
