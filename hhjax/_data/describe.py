"""How a line list was understood, as plain text."""

import textwrap
from collections.abc import Sequence

import numpy as np

from hhjax._data.linelist import LineList

_DESIGNS = {
    "complete": "complete (every infected household is seen, on one calendar)",
    "sampled": "sampled (recruited households, each on its own clock)",
}


def describe(data: LineList) -> str:
    """The design, households, cases, sizes, cases by day and notes."""
    parts = [overview(data), _by_size(data), _by_day(data)]
    if data.notes:
        notes = (textwrap.fill(f"- {note}", 88, subsequent_indent="  ") for note in data.notes)
        parts.append("\n".join(["Notes", *notes]))
    return "\n\n".join(parts)


def overview(data: LineList) -> str:
    facts = {
        "Design": _DESIGNS[data.design],
        "Households": f"{len(data.size):,} infected, with {data.size.sum():,} members",
        "Cases": f"{len(data.case_day):,}",
    }
    if data.design == "complete":
        labels = data.day_labels()
        facts["Days"] = f"{data.days:,}, from {labels[0]} to {labels[-1]}"
    else:
        low, high = data.last_day.min() - 1, data.days - 1
        span = f"{low}" if low == high else f"{low} to {high}"
        facts["Follow-up"] = f"{span} days after each household's first onset"
    if data.tested:
        facts["Undated"] = f"{data.undated.sum():,} (infected, with no onset)"
    if data.unknown.any():
        facts["Unknown"] = f"{data.unknown.sum():,} (members of unknown status)"
    if data.census is not None:
        facts["Population"] = f"{sum(data.census.values()):,} households, uninfected ones included"
    lines = [f"{name + ':':<12}{fact}" for name, fact in facts.items()]
    for name, values in data.covariates.items():
        if np.isin(values, (0, 1)).all():
            fact = f"in {np.count_nonzero(values):,} of the households"
        else:
            fact = f"from {np.min(values):g} to {np.max(values):g}"
        lines.append(f"{'Covariate:':<12}{name!r} {fact}")
    return "\n".join(lines)


def _by_size(data: LineList) -> str:
    households, cases = np.bincount(data.size), np.bincount(data.size[data.case_household])
    sizes = np.flatnonzero(households)
    return _table("Household sizes", size=sizes, households=households[sizes], cases=cases[sizes])


def _by_day(data: LineList) -> str:
    cases = np.bincount(data.case_day - 1, minlength=data.days)
    if data.design == "sampled":
        followed = np.bincount(data.last_day - 1)[::-1].cumsum()[::-1]
        title = "Cases by day (day 1 is each household's first onset)"
        return _table(title, day=data.day_labels(), cases=cases, households_followed=followed)
    return _table(
        "Cases by day", day=data.day_labels(), cases=cases, new_households=data.new_households
    )


def _table(title: str, **columns: Sequence[object] | np.ndarray) -> str:
    cells = [[name.replace("_", " "), *map(str, values)] for name, values in columns.items()]
    widths = [max(map(len, column)) + 2 for column in cells]
    rows = ("".join(map(str.rjust, row, widths)) for row in zip(*cells, strict=True))
    return "\n".join([title, *rows])
