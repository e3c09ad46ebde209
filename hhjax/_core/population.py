"""What every simulator is told of its households: their sizes, and how covariates are spread."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from hhjax._core.arguments import number, numbers, whole
from hhjax._errors import InputError

MAX_SIZE = 100

Sizes = int | Mapping[int, float]
Shares = Mapping[str, float | Sequence[float] | np.ndarray]


def census_weights(sizes: Sizes, largest: int = MAX_SIZE) -> dict[int, float]:
    """The sizes that occur, in order, with their weights."""
    weights = {
        whole("A household size in sizes", size, 1, largest): number(f"sizes[{size}]", weight)
        for size, weight in (sizes.items() if isinstance(sizes, Mapping) else [(sizes, 1)])
    }
    if not any(weights.values()):
        raise InputError("sizes has no households. Give a size, or shares such as {2: 6, 4: 4}.")
    return {size: weights[size] for size in sorted(weights) if weights[size]}


class Covariates:
    """How covariates are spread over households: independently of size and of each other."""

    def __init__(self, ratios: Mapping[str, Any], shares: Shares | None = None) -> None:
        shares = {} if shares is None else shares
        if not isinstance(shares, Mapping) or not set(shares) <= set(ratios):
            raise InputError(
                f"covariates is {shares!r}; give a dict whose names are among the model's "
                f"rate_ratios, {list(ratios)}."
            )
        self.names = sorted(ratios)
        self.ratios = np.array([number(f"rate_ratios[{n!r}]", ratios[n]) for n in self.names])
        factors: dict[str, list[str]] = {}
        # Each variable is its columns, the rows that they can hold, and those rows' chances.
        self._variables: list[tuple[list[int], np.ndarray, np.ndarray | None]] = []
        self.largest_factor = 1.0
        for name in self.names:
            if "=" in name:
                factors.setdefault(name.partition("=")[0], []).append(name)
                continue
            values = numbers(f"covariates[{name!r}]", shares.get(name, []), low=-np.inf)
            if values.ndim != 1 or not values.size:
                raise InputError(
                    f"{name!r} is a numeric covariate, so give a list of values for households to "
                    f"draw from, such as covariates={{{name!r}: [0, 1, 2]}}."
                )
            self._add([name], values[:, None], None)
        for factor, levels in factors.items():
            given = {n: number(f"covariates[{n!r}]", shares[n]) for n in levels if n in shares}
            rest = 1 - sum(given.values())
            if rest < -1e-9:
                raise InputError(f"The shares of {factor!r} in covariates add up to more than 1.")
            each = max(rest, 0) / (len(levels) - len(given) + 1)
            chances = np.array([*(given.get(name, each) for name in levels), each])
            self._add(levels, np.eye(len(levels) + 1, len(levels)), chances)

    def _add(self, names: list[str], rows: np.ndarray, chances: np.ndarray | None) -> None:
        columns = [self.names.index(name) for name in names]
        with np.errstate(over="ignore", divide="ignore"):
            self.largest_factor *= np.prod(self.ratios[columns] ** rows, axis=1).max()
        if not np.isfinite(self.largest_factor):
            raise InputError(f"The covariate {names[0]!r} makes beta infinite. Rescale its values.")
        self._variables.append((columns, rows, chances))

    def draw(self, rng: np.random.Generator, count: int) -> tuple[np.ndarray, np.ndarray]:
        """[count, names] covariates, and the factor that they put on each household's beta."""
        values = np.zeros((count, len(self.names)))
        for columns, rows, chances in self._variables:
            values[:, columns] = rows[rng.choice(len(rows), count, p=chances)]
        return values, np.prod(self.ratios**values, axis=1)
