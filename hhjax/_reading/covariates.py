"""Household-level covariates, as columns of a design matrix."""

import math

import numpy as np

from hhjax._data import limits
from hhjax._data.wording import Findings, option, quote, some
from hhjax._reading.headers import Covariate
from hhjax._reading.options import Options
from hhjax._reading.rows import People, disagreement, extremes
from hhjax._tables.cells import NOT_AVAILABLE, Codes, Column, number, without_decimals


def read_covariates(
    people: People, kept: np.ndarray, options: Options, findings: Findings
) -> dict[str, np.ndarray]:
    """A value for each household; only those in the mask `kept` are checked."""
    # 0 may be the code for no onset, but in a covariate it is a value.
    codes = Codes(code for code in options.missing if code not in ("0", "1", "none"))
    table, matrix = people.table, {}
    for covariate in table.layout.covariates:
        column = table.columns[covariate.place].rewrite(without_decimals)
        blank = column.map(lambda text: text.casefold() in NOT_AVAILABLE or text in codes, bool)
        used = ~blank & kept[people.owner]
        cells = column.map(_quantity, float) if covariate.numeric else column.codes
        findings.each(
            used & np.isnan(cells),
            f"Some cells in {quote(column.header)} are not plain numbers. Correct them or, for "
            f"categories, give {option('covariates', covariate.name)}.",
            table.show(column),
        )
        findings.each(
            kept & (people.tally(used) == 0),
            f"Some households have no value of {quote(covariate.name)}. Fill it in or drop them.",
            people.show,
        )
        values = _per_household(people, column, np.where(used, cells, np.nan), findings)
        if covariate.numeric:
            matrix[covariate.name] = values
            if "=" not in covariate.name:
                findings.note(f"The effect of {quote(covariate.name)} is per unit, from 0.")
        else:
            matrix |= _indicators(covariate, column, values, findings)
    return matrix


def _quantity(text: str) -> float:
    if text.casefold() in ("true", "false"):
        return float(text.casefold() == "true")
    return number(text)


def _per_household(
    people: People, column: Column, cells: np.ndarray, findings: Findings
) -> np.ndarray:
    low, high = extremes(cells, people.owner, len(people.ids))
    findings.each(
        low < high,
        f"{quote(column.header)} varies within some households, and a covariate must have one "
        "value for each household.",
        lambda household: disagreement(people.table, column, cells, people.owner == household),
    )
    return high


def _indicators(
    covariate: Covariate, column: Column, values: np.ndarray, findings: Findings
) -> dict[str, np.ndarray]:
    name = covariate.name
    code = {column.texts[int(code)]: code for code in np.unique(values[~np.isnan(values)])}
    levels = sorted(code, key=lambda text: (np.nan_to_num(number(text), nan=math.inf), text))
    if not levels:
        return {}
    baseline = without_decimals(covariate.baseline or levels[0])
    listing = f"Among the infected households {quote(name)} has {some(levels, 8)}"
    if len(levels) > limits.LEVELS:
        findings.problem(
            f"{listing}, and the limit is {limits.LEVELS} levels. If it is a quantity, give "
            f"{option('numeric_covariates', name)}."
        )
    elif len(levels) == 1:
        findings.problem(f"{listing} alone, so there is nothing to compare. Leave it out.")
    elif len({level.casefold() for level in levels}) < len(levels):
        findings.problem(f"{listing}, some differing only in case. Spell each level one way.")
    elif baseline not in levels:
        findings.problem(f"{listing}, so {quote(baseline)} cannot be its baseline.")
    else:
        findings.note(f"Levels of {quote(name)} are compared with {quote(baseline)}.")
        return {f"{name}={level}": values == code[level] for level in levels if level != baseline}
    return {}
