"""Plots of a fit. Each draws on `ax`, or on a new pyplot figure, and returns the axes."""

from datetime import date
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import dates, ticker
from matplotlib.axes import Axes
from scipy.ndimage import gaussian_filter, gaussian_filter1d

from hhjax._data.linelist import LineList
from hhjax._errors import InputError
from hhjax._results.arviz_io import Result
from hhjax._results.result import Record, record_of
from hhjax._results.summary import levels, scalars

__all__ = [
    "cases_by_day",
    "contours",
    "forecast",
    "infectious",
    "new_households",
    "prior_posterior",
    "secondary_cases",
    "timeline",
]

_DARK, _LIGHT, _GREY, _DATA = "#1f5f8b", "#a9cce3", "#8a949c", "#b4451f"


def timeline(result: Result | LineList, ax: Axes | None = None, *, households: int = 50) -> Axes:
    """Onsets in the first `households` households, a line each; larger points are more cases."""
    data = _data(result)
    if households < 1:
        raise InputError(f"households is {households}; give a whole number from 1 up.")
    shown = min(households, len(data.size))
    kept = data.case_household < shown
    (row, day), cases = np.unique(
        [data.case_household[kept], data.case_day[kept]], axis=1, return_counts=True
    )
    last = np.zeros(shown, int)
    np.maximum.at(last, row, day)
    ax = _axes(ax)
    rows = np.arange(1, shown + 1)
    ax.hlines(rows, _x(data, data.first_day[:shown]), _x(data, last), color=_LIGHT, linewidth=1)
    ax.scatter(_x(data, day), row + 1, s=10 * cases, color=_DARK, linewidths=0, zorder=3)
    if shown <= 20:
        names = [_plain(name, 16) for name in data.household[:shown]]
        ax.set_yticks(rows, names, parse_math=False)
    ax.set_ylabel(
        "Household"
        if shown == len(data.size)
        else f"First {shown} of {len(data.size):,} households"
    )
    return _calendar(ax, data, int(day.max()))


def cases_by_day(result: Result | LineList, ax: Axes | None = None) -> Axes:
    """Onsets each day, split into those on a household's first day and those after it."""
    data, ax = _data(result), _axes(ax)
    first = data.case_day == data.first_day[data.case_household]
    cases = np.bincount(data.case_day - 1, minlength=data.days)
    opening = np.bincount(data.case_day[first] - 1, minlength=data.days)
    edges = _x(data, np.arange(data.days + 1) + 0.5)
    ax.stairs(cases, edges, fill=True, color=_LIGHT, label="Later in the household")
    ax.stairs(opening, edges, fill=True, color=_DARK, label="On a household's first day")
    return _calendar(_counts(ax, "Cases"), data, data.days)


def prior_posterior(result: Result, ax: Axes | None = None, *, parameter: str = "beta") -> Axes:
    """The prior and posterior densities of one quantity, named as a row of `summary`."""
    record = _record(result)
    posterior = dict(scalars(record.groups["posterior"]))
    if parameter not in posterior:
        raise InputError(f"This fit has no {parameter!r}. It has {', '.join(posterior)}.")
    after = posterior[parameter].ravel()
    before = dict(scalars(record.groups["prior"]))[parameter].ravel()
    before = before[np.isfinite(before)]
    ax = _axes(ax)
    if np.ptp(after) <= 1e-12 * np.abs(after).max():
        ax.axvline(after[0], color=_DARK, label="Fixed")
    else:
        low, high = np.quantile(after, [0.002, 0.998])
        # As much of the prior as leaves the posterior wide enough to see.
        wide = np.clip(np.quantile(before, [0.005, 0.98]), 3 * low - 2 * high, 3 * high - 2 * low)
        span = min(low, wide[0]), max(high, wide[1])
        ax.plot(*_density(before, *span), color=_GREY, linestyle="--", label="Prior")
        ax.fill_between(*_density(after, *span), color=_DARK, alpha=0.6, lw=0, label="Posterior")
    ax.set_xlabel(_plain(parameter, 40), parse_math=False)
    ax.set_ylim(bottom=0)
    ax.set_yticks([])
    ax.spines["left"].set_visible(False)
    ax.xaxis.set_major_locator(ticker.MaxNLocator(4))
    return _legend(ax)


def contours(result: Result, ax: Axes | None = None) -> Axes:
    """The regions that hold 50% and 95% of the joint posterior of R* and r, for each period."""
    posterior = _complete(result, "R* or r").groups["posterior"]
    ax = _axes(ax)
    periods = list(posterior["period"].values) if "period" in posterior.dims else ["Median"]
    xs, ys = (posterior[name].values.reshape(-1, len(periods)).T for name in ("R_star", "r"))
    for i, (period, x, y) in enumerate(zip(periods, xs, ys, strict=True)):
        colour = (_DARK, _DATA, "#2e7d4f", "#7b4f9d", "#8a6d00")[i % 5]
        if np.ptp(x) > 1e-9 and np.ptp(y) > 1e-9 and len(x) >= 50:
            *grid, heights = _joint_density(x, y)
            ax.contourf(*grid, levels=[*heights, np.inf], colors=[(colour, 0.2), (colour, 0.5)])
            # With gamma fixed the regions are too thin to see without an outline.
            ax.contour(*grid, levels=heights, colors=colour, linewidths=[0.5, 1.2])
        ax.plot(np.median(x), np.median(y), "o", color=colour, markersize=4, label=str(period))
    ax.use_sticky_edges = False
    ends = [np.quantile(values, [0.001, 0.999]) for values in (xs, ys)]
    ax.axvline(1, color=_GREY, linewidth=0.8, linestyle=":")
    ax.axhline(0, color=_GREY, linewidth=0.8, linestyle=":")
    for limit, (low, high) in zip(("xlim", "ylim"), ends, strict=True):
        margin = 0.1 * (high - low) or 0.1
        ax.set(**{limit: (low - margin, high + margin)})
    ax.set(xlabel="Household reproduction number R*", ylabel="Growth rate r, per day")
    return _legend(ax)


def new_households(result: Result, ax: Axes | None = None, *, interval: float = 0.95) -> Axes:
    """Newly infected households each day, against the model's prediction from the days before."""
    record = _complete(result, "new households a day")
    seen = record.groups["observed_data"]["new_households"]
    x, ax = _x(record.data, seen["day"].values), _axes(ax)
    drawn = record.groups["posterior_predictive"]["new_households"]
    _band(ax, x, _quantiles(drawn, interval), f"Predicted, {_percent(interval)}")
    ax.plot(x, seen.values, "o", color=_DATA, markersize=3.5 if len(x) < 100 else 2, label="Seen")
    return _calendar(_counts(ax, "New households"), record.data, record.data.days)


def secondary_cases(result: Result, ax: Axes | None = None, *, interval: float = 0.95) -> Axes:
    """Onsets after a household's first day, per household of each size, seen and predicted."""
    record, ax = _record(result), _axes(ax)
    seen = record.groups["observed_data"]["secondary_cases"]
    sizes = seen["size"].values
    households = np.array([max(np.count_nonzero(record.data.size == n), 1) for n in sizes])
    drawn = record.groups["posterior_predictive"]["secondary_cases"]
    median, lower, upper = _quantiles(drawn, interval) / households
    x, label = np.arange(len(sizes)), f"Predicted, {_percent(interval)}"
    ax.bar(x, upper - lower, 0.5, lower, color=_LIGHT, label=label)
    ax.hlines(median, x - 0.25, x + 0.25, color=_DARK)
    ax.plot(x, seen.values / households, "o", color=_DATA, markersize=5, label="Seen")
    step = 1 + len(sizes) // 14
    ax.set_xticks(x[::step], map(str, sizes[::step]))
    ax.set(xlabel="Household size", ylabel="Secondary cases per household")
    ax.set(xlim=(-0.8, len(sizes) - 0.2), ylim=(0, 1.08 * ax.get_ylim()[1]))
    return _legend(ax)


def infectious(result: Result, ax: Axes | None = None, *, interval: float = 0.95) -> Axes:
    """How many people were infectious at the end of each day. Only the exact method knows."""
    record = _record(result)
    if "latent" not in record.groups:
        raise InputError("Only the exact method infers recoveries. Fit with method='exact'.")
    data, ax = record.data, _axes(ax)
    band = _quantiles(record.groups["latent"]["infectious"], interval)
    _band(ax, _x(data, np.arange(data.days) + 1), band, f"Inferred, {_percent(interval)}")
    return _calendar(_counts(ax, "People infectious"), data, data.days)


def forecast(
    result: Result,
    ax: Axes | None = None,
    *,
    table: pd.DataFrame | None = None,
    households: bool = False,
) -> Axes:
    """Cases a day, or with `households` new households, and then their forecast.

    `table` is from `hhjax.forecast`; by default, that of the next 7 days.
    """
    data = _complete(result, "forecast").data
    if table is None:
        from hhjax._analysis.forecast import forecast as make

        table = make(result)
    name, ax = "households" if households else "cases", _axes(ax)
    seen = np.bincount(data.first_day if households else data.case_day, minlength=data.days + 1)
    edges = _x(data, np.arange(data.days + 1) + 0.5)
    ax.stairs(seen[1:], edges, fill=True, color=_GREY, label="Seen")
    band = (table[f"{name}_{part}"].to_numpy(float) for part in ("median", "lower", "upper"))
    _band(ax, _x(data, data.days + 1 + np.arange(len(table))), band, "Forecast")
    _counts(ax, "New households" if households else "Cases")
    return _calendar(ax, data, data.days + len(table))


def _record(result: Result) -> Record:
    return result if isinstance(result, Record) else record_of(result)


def _data(result: Result | LineList) -> LineList:
    return result if isinstance(result, LineList) else _record(result).data


def _complete(result: Result, what: str) -> Record:
    record = _record(result)
    if record.data.design == "sampled":
        raise InputError(f"A sampled design has no {what}. That needs a complete design.")
    return record


def _axes(ax: Axes | None) -> Axes:
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(figsize=(6, 4), layout="constrained")[1]
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def _plain(text: str, most: int) -> str:
    """Users' text, short enough for a label and without the characters that SVG forbids."""
    text = "".join(c if c.isprintable() else " " for c in str(text))
    return text if len(text) <= most else text[: most - 1] + "…"


def _percent(share: float) -> str:
    return f"{100 * share:g}%"


def _x(data: LineList, days: np.ndarray) -> np.ndarray:
    start = dates.date2num(data.start) if isinstance(data.start, date) else data.start
    return start - 1 + days


def _calendar(ax: Axes, data: LineList, last: int) -> Axes:
    if isinstance(data.start, date):
        ax.xaxis_date()
        ax.xaxis.set_major_formatter(dates.DateFormatter("%d %b" if last < 366 else "%d %b %y"))
        step = 1 + last // 5
        step = step if step < 5 else 7 * -(-step // 7)
        ax.set_xticks(_x(data, np.arange(1, last + 1, step)))
        ax.set_xlabel(f"Date, from {data.start.isoformat()}")
    else:
        ax.xaxis.set_major_locator(ticker.MaxNLocator(7, integer=True, min_n_ticks=1))
        ax.set_xlabel(
            "Day" if data.design == "complete" else "Day (1 is a household's first onset)"
        )
    margin = 0.5 + last / 100
    ax.set_xlim(*_x(data, np.array([1 - margin, last + margin])))
    return ax


def _counts(ax: Axes, label: str) -> Axes:
    top = max(ax.get_ylim()[1], 1)
    ax.set(ylabel=label, ylim=(-0.02 * top, top))
    ax.yaxis.set_major_locator(ticker.MaxNLocator(5, integer=True))
    return _legend(ax)


def _legend(ax: Axes) -> Axes:
    # Above the axes, where it can hide no data.
    place: dict[str, Any] = {"loc": "lower left", "bbox_to_anchor": (0, 1), "borderaxespad": 0}
    ax.legend(ncols=2, frameon=False, fontsize="small", handlelength=1.4, columnspacing=1, **place)
    return ax


def _quantiles(variable: Any, interval: float) -> np.ndarray:
    return np.quantile(variable.values, levels(interval), axis=(0, 1))


def _band(ax: Axes, x: np.ndarray, band: Any, label: str) -> None:
    median, lower, upper = band
    edges = np.append(x - 0.5, x[-1] + 0.5)
    # A path too large to simulate is inf: its band runs to the top.
    top = 1.2 * max(np.max(v, where=np.isfinite(v), initial=1) for v in (lower, median, upper))
    lower, upper = np.minimum(lower, top), np.minimum(upper, top)
    ax.stairs(upper, edges, baseline=lower, fill=True, color=_LIGHT, label=label)
    ax.plot(x, median, color=_DARK, linewidth=1.2)


def _density(draws: np.ndarray, low: float, high: float) -> tuple[np.ndarray, np.ndarray]:
    """A smoothed histogram, reflected at the draws' ends so that a hard bound stays sharp."""
    low, high = max(low, draws.min()), min(high, draws.max())
    if not low < high:
        return np.array([]), np.array([])
    counts, edges = np.histogram(draws, 120, (low, high))
    width = edges[1] - edges[0]
    spread = np.ptp(np.quantile(draws, [0.25, 0.75])) / 1.35
    sigma = np.clip(spread * len(draws) ** -0.2 / width, 1, 30)
    return edges[1:] - width / 2, gaussian_filter1d(counts / (len(draws) * width), sigma)


def _joint_density(x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, ...]:
    """A grid, the density on it, and the heights that enclose 95% and 50% of the draws."""
    # R* and r lie along a narrow curved ridge, so smooth along it and across it.
    trend = np.polynomial.Polynomial.fit(np.arcsinh(x), y, 2)
    across = y - trend(np.arcsinh(x))
    edges = []
    for values in (x, across):
        low, high = np.quantile(values, [0.002, 0.998])
        margin = 0.2 * (high - low) + 1e-9
        edges.append(np.linspace(low - margin, high + margin, 71))
    counts = np.histogram2d(x, across, edges)[0]
    density = gaussian_filter(counts, 3.0, mode="constant")
    order = np.argsort(-density, axis=None)
    held = np.cumsum(counts.ravel()[order]) / len(x)
    heights = density.ravel()[order][np.searchsorted(held, [0.95, 0.5])]
    heights[1] = max(heights[1], heights[0] * 1.001)
    u, v = np.meshgrid(*((e[1:] + e[:-1]) / 2 for e in edges), indexing="ij")
    return u, v + trend(np.arcsinh(u)), density, heights
