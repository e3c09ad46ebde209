"""A line list, its population and a prior for the paper's SIR model, packed as padded arrays."""

from collections import Counter
from collections.abc import Mapping
from numbers import Integral
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array

from hhjax._core.padding import Padding, pad
from hhjax._data.linelist import LineList
from hhjax._errors import InputError
from hhjax.kernels._prior import RatePrior, rate_prior


class Target(NamedTuple):
    """Arrays run over slots: the cases in line-list order, then at least one of padding.

    Padding is infected and recovers at T, so it is never infectious. Tables point to the last
    slot where there is nobody.
    """

    prior: RatePrior
    cases: Array
    households: Array  # infected ones (the paper's M)
    end: Array  # T
    share: Array  # one over the number of people; 0 in the infinite limit
    seed_unknown: Array  # whether several households have a case on day 1
    day: Array  # [slots]
    household: Array  # [slots]; -1 for padding
    rank: Array  # [slots] earlier cases in the household
    spared: Array  # [slots] housemates not yet infected just after this case
    pair: Array  # [slots] 1 / (N - 1), or 0 for someone who lives alone
    weight: Array  # [slots] this case meets each outsider at rate alpha * share * weight
    earlier: Array  # [width - 1, slots] the household's earlier cases, nearest first
    later: Array  # [width - 1, slots] its later cases, nearest first
    first_case: Array  # [slots] of each household
    cases_by: Array  # [padded days] cases up to the end of day 0, 1, ...

    @property
    def slots(self) -> int:
        return self.day.shape[-1]


def pack_plain(
    data: LineList, people: int | None, prior: Mapping[str, Any], padding: Padding
) -> Target:
    share = 0.0 if people is None else 1 / people
    house, cases = data.case_household, len(data.case_day)
    slots = padded_cases(cases + 1, padding)
    counts = np.bincount(house, minlength=len(data.size))
    by_house = np.argsort(house, kind="stable")
    starts = np.cumsum(counts) - counts
    place = np.argsort(by_house)
    rank = place - starts[house]
    size = data.size[house]
    steps = np.arange(1, padding.fine("housemates", counts.max(), least=3))[:, None]

    def by_slot(values: np.ndarray, fill: float, dtype: type = np.int32) -> np.ndarray:
        return pad(values.T.astype(dtype), slots, value=fill).T

    def housemates(offset: np.ndarray) -> np.ndarray:
        exists = (rank + offset >= 0) & (rank + offset < counts[house])
        return by_slot(np.where(exists, by_house[(place + offset) % cases], slots - 1), slots - 1)

    days = np.arange(padding.coarse("days", data.days + 1, least=64))
    arrays = {
        "cases": np.int32(cases),
        "households": np.int32(len(counts)),
        "end": np.float64(data.days),
        "share": np.float64(share),
        "seed_unknown": np.bool_(data.new_households[0] > 1),
        "day": by_slot(data.case_day, data.days),
        "household": by_slot(house, -1),
        "rank": by_slot(rank, 0),
        "spared": by_slot(size - rank - 1, 0, float),
        "pair": by_slot((size > 1) / np.maximum(size - 1, 1), 0, float),
        "weight": by_slot(1 / (1 - share * size), 0, float),
        "earlier": housemates(-steps),
        "later": housemates(steps),
        "first_case": by_slot(by_house[starts], slots - 1),
        "cases_by": np.searchsorted(data.case_day, days, side="right").astype(np.int32),
    }
    return Target(prior=rate_prior(prior), **jax.device_put(arrays))


def padded_cases(needed: int, padding: Padding) -> int:
    """32, 128, 256, 384, 512, 768, 1024, 1152, ...: coarse where compiling is the main cost.

    Checkpoints hold arrays of these sizes.
    """
    if needed <= 1024:
        return padding.fine(
            "cases", needed, least=32 if needed <= 32 else 128 if needed <= 128 else 256
        )
    step = Padding().coarse("cases", needed) // 16
    return padding.exactly("cases", -(-needed // step) * step)


def check_data(data: LineList) -> None:
    if not isinstance(data, LineList):
        raise InputError(f"The data are a {type(data).__name__}; read them with read_linelist.")
    if data.design != "complete":
        raise InputError(
            "The exact method needs a complete design, with every infected household on one "
            "calendar. Fit a sampled design with the default method."
        )
    if data.late_start:
        raise InputError(
            "The exact method traces every case back to one seed, so it cannot allow for a late "
            'start. Use method="corrected".'
        )
    if not len(data.case_day) or data.case_day[0] != 1:
        raise InputError("The exact method needs a case on day 1. Start on the first onset's day.")


def count_people(data: LineList, census: Mapping[int, int]) -> int:
    """The population's size, once the census is found to hold the infected households."""
    if not isinstance(census, Mapping):
        raise InputError(f"census is {census!r}; give households by size, such as {{3: 50000}}.")
    for size, count in census.items():
        if not (isinstance(size, Integral) and isinstance(count, Integral)) or (
            size < 1 or count < 0
        ):
            raise InputError(
                f"The census has {count!r} households of size {size!r}. Give whole numbers, with "
                "sizes from 1 up and counts from 0 up."
            )
    for size, infected in sorted(Counter(data.size.tolist()).items()):
        if census.get(size, 0) < infected:
            raise InputError(
                f"The population has {census.get(size, 0)} households of size {size}, but "
                f"{infected} are infected. Count the infected households in it too."
            )
    if sum(census.values()) < 2:
        raise InputError("The population is one household, so alpha has no meaning. Give more.")
    return sum(int(size) * int(count) for size, count in census.items())
