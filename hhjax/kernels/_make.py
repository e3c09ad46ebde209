"""From a line list and a model to what the kernels sample."""

from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Any

import jax
import numpy as np

from hhjax._core.arguments import whole
from hhjax._core.padding import Padding
from hhjax._core.parameters import PAPER_PRIOR
from hhjax._core.priors import distribution
from hhjax._data.linelist import LineList
from hhjax._errors import InputError
from hhjax.kernels._general.target import GeneralTarget, pack_general
from hhjax.kernels._target import Target, check_data, count_people, pack_plain

MOST_STAGES = 50
_PLAIN = {"alpha", "beta", "gamma", *PAPER_PRIOR}


def make_target(
    data: LineList,
    *,
    census: Mapping[int, int] | None = None,
    prior: Mapping[str, Any] | None = None,
    latent_stages: int | None = None,
    infectious_stages: int = 1,
    change_days: Sequence[int] = (),
) -> Target | GeneralTarget:
    """Pack an exact posterior for `tree`, or that of the paper's SIR model for `paper` too.

    The result is a pytree whose fields are private. Outbreaks of about the same size get the same
    shapes, so a jitted function that takes it as an argument is compiled once for all of them.

    Args:
        data: a line list of complete design.
        census: households by size in the whole population, the infected ones included, such as
            `{3: 50_000}` or `data.census`. None is the infinite limit.
        prior: a numpyro distribution or a fixed value for `alpha`, for `beta` or
            `beta_over_gamma`, and for `gamma` or `infectious_period`. None is the paper's prior.
            A term for `sigma` or `latent_period`, `imports`, `size_exponent` or `rate_ratio` adds
            that to the model. `alpha[2]` or `rate_ratio[arm=3]` names one member of a group.
        latent_stages: the Erlang shape of the latent period; by default 1.
        infectious_stages: the Erlang shape of the infectious period.
        change_days: the first day of each period of alpha after the first.
    """
    return pack(data, census, prior, latent_stages, infectious_stages, change_days)


def pack(
    data: LineList,
    census: Mapping[int, int] | None = None,
    prior: Mapping[str, Any] | None = None,
    latent_stages: int | None = None,
    infectious_stages: int = 1,
    change_days: Sequence[int] = (),
    floors: Mapping[str, int] | None = None,
) -> Target | GeneralTarget:
    """`make_target`, with least padded sizes."""
    if jax.dtypes.canonicalize_dtype(float) != np.float64:
        raise InputError(
            "The exact kernels need float64, or event times would tie. First call "
            'jax.config.update("jax_enable_x64", True).'
        )
    check_data(data)
    people = None if census is None else count_people(data, census)
    if prior is None:
        prior = {name: distribution(spec) for name, spec in PAPER_PRIOR.items()}
    latent = "sigma" in prior or "latent_period" in prior
    if latent_stages is not None and not latent:
        raise InputError("latent_stages needs a term for sigma or latent_period in the prior.")
    waits = whole("latent_stages", 1 if latent_stages is None else latent_stages, 1, MOST_STAGES)
    stages = whole("infectious_stages", infectious_stages, 1, MOST_STAGES)
    days = [whole("A day in change_days", day, 2, data.days) for day in change_days]
    if any(a >= b for a, b in pairwise(days)):
        raise InputError(f"change_days is {days}; give increasing days.")
    if set(prior) <= _PLAIN and stages == 1 and not days:
        return pack_plain(data, people, prior, Padding(floors))
    return pack_general(data, people, prior, waits * latent, stages, days, Padding(floors))
