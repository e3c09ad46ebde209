"""Onsets that have happened, but are not yet in the file.

One from so many days before the file was closed is in it with the chance that the delay is no
longer. The likelihood takes that as a detection probability that falls over the last days.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from hhjax._data.linelist import LineList
from hhjax._data.wording import count, option
from hhjax._errors import InputError
from hhjax._markov.models import Model

COMPLETE = 0.99  # a day counts as complete once so much of it is estimated to be reported
_NONE = 1e-9  # stands for a share of 0, so that every day's chain has a first onset


def completeness(model: Model) -> jax.Array:
    """[..., copies] the share reported of the days before the last ones, and of each of those."""
    within = jnp.cumsum(model.reporting_delay, axis=-1)[..., ::-1]
    within = jnp.maximum(within / within[..., :1], _NONE)
    if model.reporting_slowness is None:
        return within
    return jnp.maximum(within ** jnp.expand_dims(model.reporting_slowness, -1), _NONE)


def closing_day(data: LineList) -> int:
    """The day on which the file was closed: the last one observed, unless reports came later."""
    return int(np.nanmax(data.people.reported, initial=data.days))


def copy_of_day(model: Model, data: LineList) -> np.ndarray:
    """[days] each one's place in `completeness`."""
    if model.reporting_delay is None:
        return np.zeros(data.days, int)
    since = closing_day(data) - np.arange(1, data.days + 1)
    return np.maximum(np.shape(model.reporting_delay)[-1] - 1 - since, 0)


def check_reports(model: Model, data: LineList) -> None:
    if model.reporting_delay is None:
        return
    if data.design != "complete":
        raise InputError(
            "reporting_delay is modelled in the complete design only. Recruited households are "
            "followed to a known end: leave it out."
        )
    if isinstance(model.reporting_delay, jax.core.Tracer):
        return
    last, shortest = data.case_day.max(), np.flatnonzero(model.reporting_delay)[0]
    if closing_day(data) - last < shortest:
        labels = data.day_labels()
        raise InputError(
            f"reporting_delay takes at least {count(shortest, 'day')}, but household "
            f"{data.household[data.case_household[-1]]} has an onset on {labels[last - 1]} in a "
            f"file that ends on {labels[-1]}. Give the day on which the file was closed, with "
            f"{option('end', 'DAY')}, or correct the delay."
        )


class Estimate(NamedTuple):
    chances: np.ndarray  # of a delay of 0, 1, 2, ... days
    error: float  # the relative sd of minus the log of the last days' completeness


def estimate_delay(data: LineList) -> Estimate | None:
    """From the dates of report, or None if they leave no day incomplete.

    Recent onsets can show short delays only. So for each delay d, of the cases that had time for it
    and took no longer, find the share that took d.
    """
    people, closed = data.people, closing_day(data)
    known = people.dated & ~np.isnan(people.reported)
    delay = (people.reported - people.onset_latest)[known].astype(int)
    since = (closed - people.onset_latest[known]).astype(int)
    days = delay.max(initial=0) + 1
    took = np.bincount(delay, minlength=days)
    could = np.cumsum(took) - np.cumsum(np.bincount(since + 1, minlength=days)[:days])
    # Half a case more keeps a short delay possible although nobody has had it.
    steps = np.log1p(took / (could - took + 0.5))[1:]
    variances = (took / ((could + 0.5) * (could - took + 0.5)))[1:]
    hazard = np.append(np.cumsum(steps[::-1])[::-1], 0)
    longest = int(np.argmax(hazard <= -np.log(COMPLETE)))
    if longest <= closed - data.days:
        return None
    # What matters is the hazard summed over the recent cases, to which each step adds its part.
    weight = np.cumsum(np.bincount(since, minlength=days)[: days - 1] + 1e-3)
    within = np.append(np.exp(-hazard[:longest]), 1)
    error = np.sqrt(weight**2 @ variances) / (weight @ steps)
    return Estimate(np.diff(within, prepend=0), float(error))
