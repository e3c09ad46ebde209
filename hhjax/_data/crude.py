"""The crude figures that WHO's household protocol asks for. No model stands behind them."""

import math
import textwrap
from collections.abc import Iterator
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from hhjax._data.people import Covariate, Infection, People, extremes
from hhjax._data.wording import count

_Z = NormalDist().inv_cdf(0.975)
_LARGEST_SIZE = 6  # larger households are one group


class Share(NamedTuple):
    """A proportion, with a 95% interval that allows for clustering in households."""

    value: float
    low: float
    high: float

    def __str__(self) -> str:
        return f"{self.value:.1%} ({100 * self.low:.1f} to {100 * self.high:.1f})"


class Group(NamedTuple):
    label: str
    contacts: float  # fractional where it is unknown which case was the primary
    infected: float
    infection_rate: Share
    clinical_rate: Share | None  # None if the data say nothing of symptoms


class Crude(NamedTuple):
    households: int
    groups: list[Group]  # all contacts first
    symptomatic: Share | None  # among infected contacts; None unless some had no symptoms
    serial_intervals: dict[int, int]  # days from the primary case's onset, and how many contacts
    untested: int  # members of unknown status, who are left out

    def table(self) -> list[list[str]]:
        """The header, then a row for each group."""
        rows = [
            ["group", "contacts", "infected", "secondary infection rate", "clinical attack rate"]
        ]
        rows += [
            [label, f"{contacts:,.0f}", f"{infected:,.0f}", *map(str, rates)]
            for label, contacts, infected, *rates in self.groups
        ]
        return rows if self.groups[0].clinical_rate else [row[:-1] for row in rows]

    def sentences(self) -> list[str]:
        """What goes under the table."""
        said = [
            "Contacts are the members other than primary cases. These rates count every later "
            "infection, wherever it was caught, and are adjusted for nothing. Their 95% intervals "
            "allow for clustering in households."
        ]
        if self.untested:
            said.append(f"They leave out {count(self.untested, 'member')} of unknown status.")
        if self.symptomatic:
            said.append(f"Of infected contacts, {self.symptomatic} had symptoms on record.")
        if self.serial_intervals:
            days = np.repeat(list(self.serial_intervals), list(self.serial_intervals.values()))
            low, median, high = np.percentile(days, [25, 50, 75])
            said.append(
                f"Serial intervals seen, from the primary case to {count(len(days), 'contact')}: "
                f"median {median:g} days (quartiles {low:g} to {high:g}), mean {days.mean():.1f}, "
                f"range {days.min()} to {days.max()}. Later generations lengthen them, and the end "
                "of follow-up shortens them."
            )
        return said

    def __str__(self) -> str:
        rows = self.table()
        first, *widths = (max(map(len, column)) + 2 for column in zip(*rows, strict=True))
        lines = [
            "  " + row[0].ljust(first - 2) + "".join(map(str.rjust, row[1:], widths))
            for row in rows
        ]
        words = textwrap.fill(" ".join(self.sentences()), 88)
        return "\n".join(
            [f"Crude figures from {count(self.households, 'household')}", *lines, words]
        )


def crude(people: People) -> Crude | None:
    """The figures of a recruited study; None if it has no contact of known status."""
    home, primary = people.household, primary_cases(people)
    recruited = people.tally(people.infected) > 0
    known = people.infection != Infection.UNKNOWN
    contact = (1 - primary) * (known & recruited[home])
    if not contact.any():
        return None
    recorded = (people.symptomatic == 1) | (people.symptomatic < 0) & ~np.isnan(
        people.onset_earliest
    )
    ill = people.infected & recorded
    symptoms = (ill | people.infected & (people.symptomatic == 0)).any()
    often = people.frequency[home]
    groups = [
        Group(
            label,
            float(who @ often),
            float(who @ (often * people.infected)),
            share(people, who, people.infected),
            share(people, who, ill) if symptoms else None,
        )
        for label, mask in _groups(people, primary)
        if (who := contact * mask).any()
    ]
    infected = contact * people.infected
    onset = np.where(people.dated, people.onset_latest, np.nan)
    gap = onset - extremes(np.where(primary == 1, onset, np.nan), home, len(recruited))[0][home]
    seen = (primary == 0) & ~np.isnan(gap)
    days, place = np.unique(gap[seen].astype(int), return_inverse=True)
    return Crude(
        int(people.frequency @ recruited),
        groups,
        share(people, infected, ill) if symptoms and (infected * ~ill).any() else None,
        dict(zip(days.tolist(), np.bincount(place, often[seen]).astype(int).tolist(), strict=True)),
        int(often @ (~known & recruited[home])),
    )


def primary_cases(people: People) -> np.ndarray:
    """[people] 1 for a primary case, or a share of 1 for each case that may have been it.

    They are those flagged; or else an index with no date; or else the first to fall ill, going by
    the middle of each window; or else any of the infected.
    """
    home, infected = people.household, people.infected
    middle = (np.fmin(people.onset_earliest, people.onset_latest) + people.onset_latest) / 2
    middle = np.where(infected, middle, np.nan)
    earliest = middle == extremes(middle, home, len(people.household_id))[0][home]
    weight = np.zeros(len(home))
    for who, certain in (
        (people.primary & infected, True),
        (people.index & infected & np.isnan(people.onset_earliest), True),
        (earliest & people.dated, True),
        (earliest, False),
        (infected, False),
    ):
        who = who & (people.tally(weight > 0) == 0)[home]
        weight[who] = 1 if certain else 1 / people.tally(who)[home[who]]
    return weight


def t_quantile(freedom: float) -> float:
    """Student's t at 97.5%, by Newton's method, so that `check` need not import SciPy."""
    k, t = min(freedom, 1e6), _Z
    peak = math.exp(math.lgamma((k + 1) / 2) - math.lgamma(k / 2)) / math.sqrt(k * math.pi)
    nodes, weights = np.polynomial.legendre.leggauss(48)
    for _ in range(10):
        x = t * np.append((nodes + 1) / 2, 1)
        density = peak * np.exp(-(k + 1) / 2 * np.log1p(x**2 / k))
        t += (0.475 - t / 2 * weights @ density[:-1]) / density[-1]
    return t


def share(people: People, who: np.ndarray, event: np.ndarray) -> Share:
    """Wilson's interval, at the sample size that the variance between households implies."""
    homes, often = len(people.household_id), people.frequency
    size, hits = (np.bincount(people.household, x, homes) for x in (who, who * event))
    total, clusters = often @ size, often @ (size > 0)
    p = min(often @ hits / total, 1.0)
    variance = often @ (hits - p * size) ** 2 / total**2 * clusters / max(clusters - 1, 1)
    # With no variance to go by, each household counts as one observation.
    n = min(total, p * (1 - p) / variance if variance > 1e-20 else clusters)
    n *= (_Z / t_quantile(max(clusters - 1, 1))) ** 2
    centre, half = p + _Z**2 / (2 * n), _Z * np.sqrt(p * (1 - p) / n + (_Z / (2 * n)) ** 2)
    low, high = np.clip((centre + np.array([-half, half])) / (1 + _Z**2 / n), 0, 1)
    return Share(float(p), float(low), float(high))


def levels(people: People, covariate: Covariate) -> Iterator[tuple[str, np.ndarray]]:
    """Each level's label and people. One that starts on a day counts if follow-up reaches that."""
    values = covariate.values
    if covariate.starts is not None:
        never = (covariate.starts > people.follow_up_end) | np.isposinf(covariate.starts)
        values = np.where(never & (values > 0), 0, values)
    for code, level in enumerate(covariate.levels):
        yield f"{covariate.name}={level}", values == code
    if covariate.levels and (values < 0).any():
        yield f"{covariate.name} missing", values < 0


def groups_of(people: People, factors: tuple[str, ...]) -> dict[str, np.ndarray]:
    """[people] masks by label, for the categories that bear on these factors."""
    listed = (each for factor in factors for each in people.effects.get(factor, ()))
    return {label: mask for each in listed for label, mask in levels(people, each)}


def household_groups(people: People) -> dict[str, np.ndarray]:
    """[people] masks by label, for the households' categories and then their sizes."""
    found, given = {}, people.household_covariates
    for name in dict.fromkeys(label.partition("=")[0] for label in given if "=" in label):
        own = {label: x for label, x in given.items() if label.startswith(f"{name}=")}
        found[f"{name} at its baseline"] = np.sum(list(own.values()), axis=0) == 0
        found |= {label: x == 1 for label, x in own.items()}
    size = np.minimum(people.size, _LARGEST_SIZE)
    for n in np.unique(size) if len(set(size)) > 1 else ():
        found[f"household of {n}{' or more' * int(n == _LARGEST_SIZE)}"] = size == n
    return {label: mask[people.household] for label, mask in found.items()}


def _groups(people: People, primary: np.ndarray) -> Iterator[tuple[str, np.ndarray]]:
    yield "all contacts", np.ones(len(primary), bool)
    yield from groups_of(people, ("susceptibility", "exposure", "outside")).items()
    sole = (primary == 1) & (people.tally(primary > 0) == 1)[people.household]
    for label, mask in groups_of(people, ("infectivity",)).items():
        yield f"primary case's {label}", (people.tally(sole & mask) > 0)[people.household]
    yield from household_groups(people).items()
