"""A study as a row per person. Nothing is dropped or guessed here: each model takes what it can."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import date
from enum import IntEnum

import numpy as np

# What a person-level covariate may multiply.
FACTORS = ("susceptibility", "infectivity", "exposure", "outside")


class Infection(IntEnum):
    NO = 0
    YES = 1
    UNKNOWN = 2


@dataclass(frozen=True, eq=False)
class Covariate:
    """A person-level covariate: categories (bands and combinations too), or a number."""

    name: str  # as in "age", or "age*vaccinated"
    levels: tuple[str, ...]  # the baseline first; empty for a number
    values: np.ndarray  # [people] an index into `levels`, -1 if missing; or the number
    # [people] the first day on which the value holds, before which the person is at the baseline.
    starts: np.ndarray | None = None

    @property
    def labels(self) -> tuple[str, ...]:
        """The names of its effects, such as "age=child"."""
        return tuple(f"{self.name}={level}" for level in self.levels[1:]) or (self.name,)


@dataclass(frozen=True, eq=False, kw_only=True)
class People:
    """Every member of every household, listed in the file or not, sorted by household.

    All days are on one clock, as floats, with NaN where the file gives none.
    """

    household_id: np.ndarray  # [households] as text; infected or not, dated or not
    frequency: np.ndarray  # [households] how many households each stands for
    household: np.ndarray  # [people] index into `household_id`
    person: np.ndarray  # [people] ids as text; "" where there is none
    infection: np.ndarray  # [people] an `Infection`
    symptomatic: np.ndarray  # [people] 1, 0, or -1 where the file does not say
    onset_earliest: np.ndarray  # [people] equal to `onset_latest` for a dated onset
    onset_latest: np.ndarray  # [people]
    follow_up_start: np.ndarray  # [people] the first day at risk
    follow_up_end: np.ndarray  # [people] the last day observed
    reported: np.ndarray  # [people] the day on which the case was reported
    index: np.ndarray  # [people] whether the household was recruited through this person
    primary: np.ndarray  # [people] whether the file flags this person as infected first
    start: date | int = 1  # what the source calls day 1
    effects: Mapping[str, tuple[Covariate, ...]] = field(default_factory=dict)  # by factor
    # [households] each, named as in `LineList.covariates`.
    household_covariates: Mapping[str, np.ndarray] = field(default_factory=dict)

    @property
    def size(self) -> np.ndarray:
        return np.bincount(self.household, minlength=len(self.household_id))
