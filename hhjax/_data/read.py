"""Read a clean line list."""

from os import PathLike

import numpy as np
import pandas as pd

from hhjax._data.linelist import Design, LineList, assemble


def read_linelist(
    source: str | PathLike[str] | pd.DataFrame,
    *,
    design: Design | None = None,
    end: int | None = None,
    follow_up_days: int | None = None,
    late_start: int = 0,
) -> LineList:
    """Read a row per case or a row per person, with day numbers or ISO dates."""
    frame = source if isinstance(source, pd.DataFrame) else pd.read_csv(source, dtype={0: str})
    design = design or frame.attrs.get("hhjax", {}).get("design", "complete")
    owner, ids = pd.factorize(frame["household"].astype(str))
    size = np.bincount(owner)
    if "household_size" in frame:
        size[owner] = frame["household_size"]
    ill = frame["onset"].notna().to_numpy()
    onset, start = frame["onset"][ill], 1
    if onset.dtype.kind not in "iuf":
        dates = pd.to_datetime(onset)
        onset, start = (dates - dates.min()).dt.days + 1, dates.min().date()
    day = onset.to_numpy(int)
    last = np.full(len(ids), day.max())
    if follow_up_days is not None:
        np.minimum.at(last, owner[ill], day)
        last += follow_up_days
    elif end is not None:
        last[:] = end
    elif "follow_up_end" in frame:
        last[owner] = frame["follow_up_end"]
    return assemble(
        design=design,
        household=np.asarray(ids),
        size=size,
        last_day=last,
        case_household=owner[ill],
        case_day=day,
        start=start,
        late_start=late_start,
    )
