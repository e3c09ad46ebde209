"""What happens next: the outbreak continued from each household's inferred state."""

import warnings
from datetime import date, timedelta
from numbers import Integral

import jax
import numpy as np
import pandas as pd

from hhjax._errors import FitWarning, InputError
from hhjax._fitting.problem import Evaluation, Likelihood
from hhjax._markov.chain import Structure
from hhjax._markov.derived import models_in
from hhjax._markov.households import types_in
from hhjax._markov.predictive import draw_states, last_states
from hhjax._markov.route import SERIOUS_ERROR, branching_error, known_households
from hhjax._markov.simulation.project import Projection, project
from hhjax._results.arviz_io import Result
from hhjax._results.result import Record, record_of
from hhjax._results.summary import levels

_MOST_DAYS = 365


def forecast(
    result: Result,
    days: int = 7,
    *,
    reduce_between: float = 0.0,
    reduce_within: float = 0.0,
    interval: float = 0.95,
    seed: int = 0,
) -> pd.DataFrame:
    """New cases and newly infected households on the days after the data end.

    Each path takes parameters from the posterior, and each household's hidden state given its
    onsets. The last alpha holds, and susceptible households never run out.

    Args:
        result: of `fit`, for a complete design.
        days: how far ahead.
        reduce_between: the share by which alpha falls from the first forecast day.
        reduce_within: the same for beta.
        interval: the probability in each equal-tailed interval.
        seed: the same seed gives the same forecast.

    Returns:
        A row a day, with the `_median`, `_lower` and `_upper` of `cases`, `households`, and their
        running sums `total_cases` and `total_households`. Paths too large to simulate count as inf.
    """
    record, quantiles = record_of(result), levels(interval)
    if record.data.design == "sampled":
        raise InputError("A sampled design has no alpha, so no forecast. Fit a complete one.")
    if not (isinstance(days, Integral) and 1 <= days <= _MOST_DAYS):
        raise InputError(f"days is {days!r}; give a whole number from 1 to {_MOST_DAYS}.")
    for name, share in ("reduce_between", reduce_between), ("reduce_within", reduce_within):
        if not 0 <= share <= 1:
            raise InputError(f"{name} is {share}; give a share from 0 to 1, such as 0.3.")
    if not (isinstance(seed, Integral) and seed >= 0):
        raise InputError(f"seed is {seed!r}; give a whole number from 0 up.")
    with jax.enable_x64(True):
        paths = forecast_paths(record, days, reduce_between, reduce_within, seed)
    _warn(record, paths)

    series = {"cases": paths.cases, "households": paths.households}
    series |= {f"total_{name}": np.cumsum(values, axis=1) for name, values in series.items()}
    columns = {
        f"{name}_{label}": np.quantile(values, level, axis=0, method="inverted_cdf")
        for name, values in series.items()
        for label, level in zip(("median", "lower", "upper"), quantiles, strict=True)
    }
    start, ahead = record.data.start, range(record.data.days, record.data.days + days)
    labels = [start + timedelta(n) if isinstance(start, date) else start + n for n in ahead]
    return pd.DataFrame(columns, index=pd.Index(labels, name="day"))


def _warn(record: Record, paths: Projection) -> None:
    if not record.passed:
        warnings.warn(
            "The fit failed its diagnostics, so the forecast may be wrong.", FitWarning, 3
        )
    population = known_households(record.settings)
    reached = len(record.data.size) + np.median(paths.households.sum(1))
    if population and (
        reached > 0.1 * population or branching_error(record.data, population) > SERIOUS_ERROR
    ):
        warnings.warn(
            f"The forecast reaches {reached:,.0f} of the population's {population:,} households, "
            "but assumes that they never run out, so it is too high. Forecast fewer days.",
            FitWarning,
            stacklevel=3,
        )


def forecast_paths(
    record: Record, days: int, reduce_between: float, reduce_within: float, seed: int
) -> Projection:
    data, rng = record.data, np.random.default_rng(seed)
    models = models_in(record.groups["posterior"], record.shape)
    count = int(np.clip(2e6 / len(data.size), 100, 1000))
    chosen = np.linspace(0, len(models.beta) - 1, count).astype(int)
    models = jax.tree.map(lambda draws: draws[chosen], models)
    likelihood = Likelihood(jax.tree.map(lambda draws: draws[0], models), data, "bpa")

    def keep(result: Evaluation) -> tuple:
        assert result.parts.latent is not None
        return last_states(likelihood, result), result.parts.latent[:, data.days - 1]

    chances, unseen = likelihood(models, keep)
    states = draw_states(likelihood, models, chances, np.bincount(data.case_household), rng)
    types, type_of = types_in(data)
    people = np.vstack([c.people for c in types.chains(Structure.of(models))])[states]
    rates = jax.vmap(likelihood.packed.households.pair_rate)(models)
    pair_rate = np.asarray(rates)[:, : len(types.size)] * (1 - reduce_within)
    onset = 1 + models.latent_stages
    return project(
        seed=rng,
        horizon=days,
        alpha=models.alpha.reshape(count, -1)[:, -1] * (1 - reduce_between),
        gamma=models.gamma,
        sigma=models.sigma,
        imports=models.imports,
        susceptible=people[..., 0],
        latent=people[..., 1:onset] if models.latent_stages else None,
        infectious=people[..., onset:],
        unseen=rng.poisson(unseen) if models.latent_stages else None,
        pair_rate=pair_rate[:, type_of],
        type_size=types.size,
        type_probability=types.share,
        type_pair_rate=pair_rate,
    )
