"""The prior of a person-level model on one data set."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import numpyro.distributions as dist

from hhjax._core.priors import Prior, Unknowns, make_prior
from hhjax._data.people import People
from hhjax._persons.kinds import covariates
from hhjax._persons.model import labels


def person_prior(people: People, unknowns: Unknowns, options: Mapping[str, Any]) -> Prior:
    """`make_prior`, with a ratio for each of the data's labels and defaults that suit the data."""
    given, defaults = dict(options["prior"] or {}), dict(unknowns.defaults)
    if len(set(people.size) - {1}) < 2 and "size_exponent" not in options["estimate"]:
        defaults["size_exponent"] = 1.0  # with one size, only beta could answer for it
    for factor, each in covariates(people):
        # A ratio of 3 is believable for a category or for a typical difference, not for each year.
        if not each.levels and factor not in given and (spread := np.nanstd(each.values)) > 1:
            wide = dist.LogNormal(0.0, float(f"{1 / spread:.2g}"))
            given.setdefault(f"{factor}[{each.name}]", wide)
    unknowns = replace(unknowns, labels=labels(people), defaults=defaults)
    return make_prior(given, unknowns, options["estimate"])
