"""A line list as a table that reads back to the same data."""

from datetime import date
from typing import Any

import numpy as np
import pandas as pd

_STATUSES = np.array(["infected_no_onset", "uninfected", "unknown"])


def to_frame(data: Any) -> pd.DataFrame:
    """See `LineList.to_frame`."""
    ids, size = np.asarray(data.household, dtype=str), np.asarray(data.size)
    owner, status = data.case_household, None
    if data.tested or data.unknown.any() or data.census is not None:
        ids, size, owner, status = _everyone(data)
    # Uninfected households have no last day or covariates of their own.
    infected = owner < len(data.size)
    source = np.where(infected, owner, 0)

    dated = isinstance(data.start, date)
    labels = pd.Series(data.day_labels(), dtype=object if dated else "Int64")
    onset = np.pad(data.case_day - 1, (0, len(owner) - len(data.case_day)), constant_values=-1)
    table = {
        "household": ids[owner],
        "household_size": size[owner],
        "onset": labels.array.take(onset, allow_fill=True),
    }
    if status is not None:
        table["status"] = status
    if data.design == "sampled" or data.days > data.case_day.max():
        table["follow_up_end"] = labels.array.take(data.last_day[source] - 1)
    for name, values in data.covariates.items():
        table[name] = np.where(infected, np.asarray(values)[source], np.nan)
    frame = pd.DataFrame(table)
    if status is not None:
        frame = frame.iloc[np.argsort(owner, kind="stable")].reset_index(drop=True)
    elif not dated:
        frame = frame.astype({"onset": np.int64})
    frame.attrs["hhjax"] = {
        "design": data.design,
        "late_start": int(data.late_start),
        "numeric_covariates": list(data.covariates),
        "undated": None if data.tested or status is None else "ignore",
        # These days have been checked, so none is a code or a typing mistake.
        "date_format": None if dated else "day-number",
        "missing": "none",
        "max_gap": data.days,
    }
    return frame


def _everyone(data: Any) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Ids and sizes of all households, and each person's household and status, cases first."""
    sizes = sorted(data.census or {})
    spared = [(data.census or {})[size] - np.count_nonzero(data.size == size) for size in sizes]
    extra = np.repeat(np.array(sizes, np.int64), np.array(spared, np.int64))
    prefix = "uninfected "
    while any(str(name).startswith(prefix) for name in data.household):
        prefix += "_"
    names = [*map(str, data.household), *(f"{prefix}{k + 1}" for k in range(len(extra)))]
    size = np.concatenate([data.size, extra])
    undated, unknown = np.pad(data.undated, (0, len(extra))), np.pad(data.unknown, (0, len(extra)))
    well = size - undated - unknown - np.bincount(data.case_household, minlength=len(size))
    members = np.concatenate([undated, well, unknown])
    owner = np.repeat(np.tile(np.arange(len(size)), 3), members)
    status = np.repeat(np.repeat(_STATUSES, len(size)), members)
    return (
        np.array(names),
        size,
        np.concatenate([data.case_household, owner]),
        np.concatenate([np.full(len(data.case_day), "case"), status]),
    )
