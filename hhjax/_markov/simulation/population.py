"""Who can be infected: the sizes and covariates of the households in a population."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any

import numpy as np

from hhjax._core.arguments import number, numbers, whole
from hhjax._errors import InputError
from hhjax._markov.models import Model

MAX_SIZE = 100
MAX_POPULATION = 10**10

Sizes = int | Mapping[int, float]
Shares = Mapping[str, float | Sequence[float] | np.ndarray]


def census_weights(sizes: Sizes) -> dict[int, float]:
    """The sizes that occur, in order, with their weights."""
    weights = {
        whole("A household size in sizes", size, 1, MAX_SIZE): number(f"sizes[{size}]", weight)
        for size, weight in (sizes.items() if isinstance(sizes, Mapping) else [(sizes, 1)])
    }
    if not any(weights.values()):
        raise InputError("sizes has no households. Give a size, or shares such as {2: 6, 4: 4}.")
    return {size: weights[size] for size in sorted(weights) if weights[size]}


def census_counts(sizes: Sizes, population_households: int) -> dict[int, int]:
    """Whole numbers of households by size, by largest remainders; ties go to the smaller size."""
    total = whole("population_households", population_households, 2, MAX_POPULATION)
    weights = {size: Fraction(weight) for size, weight in census_weights(sizes).items()}
    exact = {size: total * weight / sum(weights.values()) for size, weight in weights.items()}
    counts = {size: int(share) for size, share in exact.items()}
    by_remainder = sorted(exact, key=lambda size: counts[size] - exact[size])
    for size in by_remainder[: total - sum(counts.values())]:
        counts[size] += 1
    return {size: count for size, count in counts.items() if count}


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


@dataclass
class Population:
    """The types of household. In a finite one, people are numbered by type, then household."""

    size: np.ndarray  # [types]
    weight: np.ndarray  # [types] people: a count if the population is finite, else in proportion
    pair_rate: np.ndarray  # [outbreaks, types] before covariates
    covariates: Covariates = field(default_factory=lambda: Covariates({}))
    people: int = 0  # 0 in the infinite limit

    def draw(
        self,
        rng: np.random.Generator,
        count: int,
        place: np.ndarray | int = 0,
        size: np.ndarray | int = 0,
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Uniform people from outside the households of `size` whose first member is `place`.

        Returns their households' types and first members, and their own ranks in those.
        """
        ends = np.cumsum(self.weight)
        if not self.people:
            zeros = np.zeros(count, np.int64)
            return np.searchsorted(ends / ends[-1], rng.random(count), side="right"), zeros, zeros
        person = rng.integers(self.people - size, size=count)
        person += (person >= place) * size
        kind = np.searchsorted(ends, person, side="right")
        member = (person - (ends - self.weight)[kind]) % self.size[kind]
        return kind, person - member, member

    def fastest_within(self, outbreaks: np.ndarray) -> np.ndarray:
        """The highest rate at which a case in a new household contacts all its housemates."""
        return (self.pair_rate[outbreaks] * (self.size - 1)).max(1) * self.covariates.largest_factor


def populate(
    model: Model, census: Mapping[int, float], finite: bool, shares: Shares | None
) -> Population:
    """The population of one outbreak of `model`, from a census of households by size."""
    size = np.array(list(census))
    exponent = number("size_exponent", model.size_exponent, -20, 20)
    rate = number("beta", model.beta) / np.maximum(size - 1.0, 1) ** exponent
    homes = np.array(list(census.values()))
    weight = size * (homes if finite else homes / homes.max())
    covariates = Covariates(model.rate_ratios or {}, shares)
    return Population(size, weight, rate[None], covariates, int(weight.sum()) if finite else 0)
