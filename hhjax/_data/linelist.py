"""The checked line list that every other layer reads."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import date
from typing import Literal

import numpy as np

Design = Literal["complete", "sampled"]


@dataclass(frozen=True, eq=False, kw_only=True)
class LineList:
    """Who fell ill, on which day, in which household. Made by `read_linelist` and `simulate`.

    It holds the households with at least one dated onset, in order of first onset. Days count
    from 1: in a complete design day 1 is the outbreak's first onset, and in a sampled design each
    household's own.
    """

    design: Design
    household: np.ndarray  # [households] ids, as text
    size: np.ndarray  # [households] members, those of unknown status included
    last_day: np.ndarray  # [households] last day observed; all equal in a complete design
    case_household: np.ndarray  # [cases] index into `household`; sorted by day, then household
    case_day: np.ndarray  # [cases]
    undated: np.ndarray  # [households] infections that showed no onset; 0 in a complete design
    unknown: np.ndarray  # [households] members left out of the chain; 0 in a complete design
    # Whether members with no onset were tested, so that `undated` counts every such infection.
    tested: bool = False
    # A column of the design matrix per name: "arm=3" for a level, "age" for a number.
    covariates: Mapping[str, np.ndarray] = field(default_factory=dict)
    start: date | int = 1  # what the source calls day 1 (complete design)
    late_start: int = 0  # first days whose new households are taken as given, not explained
    census: Mapping[int, int] | None = None  # households by size, if uninfected ones were listed
    notes: tuple[str, ...] = ()  # every choice made in reading, in plain words

    @property
    def days(self) -> int:
        """The last day observed (the paper's T)."""
        return int(self.last_day.max())

    @property
    def first_day(self) -> np.ndarray:
        """Each household's day of first onset."""
        first = self.last_day.copy()
        np.minimum.at(first, self.case_household, self.case_day)
        return first

    @property
    def new_households(self) -> np.ndarray:
        """Households with their first onset on each day (the paper's H_t)."""
        return np.bincount(self.first_day - 1, minlength=self.days)
