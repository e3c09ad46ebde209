"""A line list as JSON text, so that stored results hold their data without a pickle."""

import json
from datetime import date

import numpy as np

from hhjax._data.linelist import LineList
from hhjax._errors import InputError

_COUNTS = ("size", "last_day", "case_household", "case_day", "undated", "unknown")


def to_json(data: LineList) -> str:
    """Everything in `data`, in ASCII."""
    census = data.census
    record = {name: np.asarray(getattr(data, name)).tolist() for name in _COUNTS} | {
        "design": data.design,
        "household": [str(name) for name in data.household],
        "tested": bool(data.tested),
        "covariates": {name: np.asarray(x).tolist() for name, x in data.covariates.items()},
        "start": data.start.isoformat() if isinstance(data.start, date) else int(data.start),
        "late_start": int(data.late_start),
        "census": None if census is None else [[int(k), int(n)] for k, n in census.items()],
        "notes": list(data.notes),
    }
    return json.dumps(record, separators=(",", ":"))


def from_json(text: str) -> LineList:
    """The line list that `to_json` wrote."""
    try:
        record = json.loads(text)
        start, census = record["start"], record["census"]
        return LineList(
            design=record["design"],
            household=np.array(record["household"], dtype=str),
            tested=record["tested"],
            covariates={name: np.array(x, float) for name, x in record["covariates"].items()},
            start=date.fromisoformat(start) if isinstance(start, str) else start,
            late_start=record["late_start"],
            census=None if census is None else dict(census),
            notes=tuple(record["notes"]),
            **{name: np.array(record[name], np.int64) for name in _COUNTS},
        )
    except (ValueError, KeyError, TypeError, AttributeError, OverflowError) as error:
        raise InputError(f"The stored line list is damaged ({error}). Run the fit again.") from None
