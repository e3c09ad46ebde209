"""The one way in for users' data."""

import os
from collections.abc import Iterable, Mapping
from contextlib import suppress
from datetime import date
from pathlib import Path
from typing import Literal

import pandas as pd

from hhjax._data.linelist import Design, LineList
from hhjax._data.wording import Findings
from hhjax._errors import InputError
from hhjax._reading.build import build
from hhjax._reading.options import check_options
from hhjax._reading.rows import read_people
from hhjax._reading.table import read_table

_MAX_GAP = 120  # a mistyped year leaves a longer gap in any outbreak of under eight months


def read_linelist(
    source: str | os.PathLike[str] | pd.DataFrame,
    *,
    design: Design | None = None,
    columns: Mapping[str, str | None] | None = None,
    sheet: str | int | None = None,
    encoding: str | None = None,
    date_format: str | None = None,
    missing: str | float | Iterable[str | float] | None = None,
    max_gap: int | None = None,
    end: date | str | int | None = None,
    until: date | str | int | None = None,
    late_start: int | None = None,
    follow_up_days: int | None = None,
    uneven_follow_up: Literal["earliest", "latest"] | None = None,
    after_follow_up: Literal["ignore"] | None = None,
    covariates: str | Iterable[str] | None = None,
    numeric_covariates: str | Iterable[str] | None = None,
    undated: Literal["use", "ignore"] | None = None,
    unknown: Literal["uninfected"] | None = None,
) -> LineList:
    """Read and check a line list: a row per case with a size column, or a row per person.

    Every choice made in reading is in the result's `notes`.

    Args:
        source: A DataFrame, or the path of a CSV, TSV, xlsx or Parquet file.
        design: "complete" (every infected household of one outbreak) or "sampled" (recruited
            households). By default complete, and a file that looks sampled is refused.
        columns: Headers by role, where they are not the usual ones. The roles are household, size,
            onset, status, person and follow_up_end. None or "" leaves a role without a column.
        sheet: A workbook's sheet, by name or counting from 1.
        encoding: A text file's encoding, if it is not UTF-8 and has no byte-order mark.
        date_format: "day-first", "month-first", "year-first", "spreadsheet" (serial numbers),
            "day-number", or a pattern such as "%d%m%Y".
        missing: Further codes for no value, such as 999. "none" says that such numbers are days.
        max_gap: The longest gap between onsets, in days, that is not taken for a typing mistake.
            By default 120.
        end: The last day of observation, a date or a day number as in the file. By default the
            last onset. A later onset is an error.
        until: Analyse only up to this day, and set later onsets aside.
        late_start: Complete design: the first days, whose new households are taken as given.
        follow_up_days: Sampled design: the days observed after each household's first onset.
        uneven_follow_up: Sampled design: which end to use where a household's members differ.
        after_follow_up: Sampled design: "ignore" sets aside onsets after follow-up ended.
        covariates: Household-level columns of categories: "arm", or "arm=1" to pick the baseline.
        numeric_covariates: Household-level columns of numbers, whose effect is per unit.
        undated: Infections with no onset. A sampled design uses them and a complete one refuses
            them, unless "ignore" counts them as not infected. "use" says that blank onsets are
            such infections, in a file with sizes and no status column.
        unknown: Members of unknown status. A sampled design counts them only in the household's
            size and a complete one refuses them, unless "uninfected" counts them as that.

    Raises:
        InputError: Listing every problem found, with its rows and the remedy.
    """
    given = dict(locals())
    del given["source"]
    defaults = {"max_gap": _MAX_GAP, "late_start": 0}
    opened: Path | pd.DataFrame
    if isinstance(source, pd.DataFrame):
        opened, name = source, "the DataFrame"
        defaults |= _carried(source, given)
    elif isinstance(source, str | os.PathLike):
        name = os.fsdecode(source)
        opened = Path(os.path.expanduser(name))
    else:
        raise InputError(f"Give the path of a file or a DataFrame, not a {type(source).__name__}.")
    options = check_options(
        {key: defaults.get(key) if x is None else x for key, x in given.items()}
    )
    findings = Findings(name)
    with suppress(MemoryError):
        people = read_people(read_table(opened, options, findings), options, findings)
        return build(people, options, findings)
    raise findings.error("There is not enough memory. Keep only the infected households.")


def _carried(frame: pd.DataFrame, given: Mapping[str, object]) -> dict:
    """The options that `LineList.to_frame` left on a frame, less those that no longer apply."""
    carried = frame.attrs.get("hhjax")
    if not isinstance(carried, dict):
        return {}
    carried = dict(carried)
    if given["design"] == "sampled":
        carried.pop("late_start", None)
    names = carried.pop("numeric_covariates", ())
    if given["covariates"] is None:
        carried["numeric_covariates"] = [name for name in names if name in frame.columns]
    return carried
