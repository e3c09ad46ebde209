"""The flags that say how to read a file, and `hhjax check`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from hhjax._cli.options import flag, pairs, with_flags
from hhjax._cli.terminal import say


def reading_flags(
    design: Annotated[
        str | None,
        flag("complete|sampled", "Every infected household of an outbreak, or recruited ones."),
    ] = None,
    columns: Annotated[
        list[str] | None,
        flag(
            "ROLE=HEADER",
            "The column for household, size, onset, status, person or follow_up_end. Repeatable.",
        ),
    ] = None,
    sheet: Annotated[str | None, flag("NAME", "A workbook's sheet, by name or from 1.")] = None,
    encoding: Annotated[str | None, flag("NAME", "A text file's encoding, as cp1252.")] = None,
    date_format: Annotated[
        str | None,
        flag("FORM", "day-first, month-first, year-first, spreadsheet, day-number, or as %d%m%Y."),
    ] = None,
    missing: Annotated[
        list[str] | None, flag("CODE", "A code for no value, such as 999, or none. Repeatable.")
    ] = None,
    max_gap: Annotated[
        int | None, flag("DAYS", "The longest believable gap between onsets; by default 120.")
    ] = None,
    end: Annotated[
        str | None, flag("DAY", "The last day of observation; by default the last onset.")
    ] = None,
    until: Annotated[str | None, flag("DAY", "Set aside onsets after this day.")] = None,
    late_start: Annotated[
        int | None, flag("DAYS", "Take the new households of these first days as given.")
    ] = None,
    follow_up_days: Annotated[
        int | None, flag("DAYS", "Days observed after each household's first onset (sampled).")
    ] = None,
    uneven_follow_up: Annotated[
        str | None, flag("earliest|latest", "The end to use where members' ends differ.")
    ] = None,
    after_follow_up: Annotated[
        str | None, flag("ignore", "Set aside onsets after follow-up ended.")
    ] = None,
    covariates: Annotated[
        list[str] | None, flag("COLUMN[=BASELINE]", "A household-level category. Repeatable.")
    ] = None,
    numeric_covariates: Annotated[
        list[str] | None, flag("COLUMN", "A household-level number. Repeatable.")
    ] = None,
    undated: Annotated[
        str | None, flag("use|ignore", "What to do with infections that have no onset.")
    ] = None,
    unknown: Annotated[
        str | None, flag("uninfected", "Count members of unknown status as uninfected.")
    ] = None,
) -> dict[str, Any]:
    """The options of `read_linelist`."""
    given = dict(locals())
    given["columns"] = pairs("--columns", columns, "onset=date_ill", last=False)
    return {name: value for name, value in given.items() if value not in (None, [], {})}


@with_flags(reading=reading_flags)
def check(
    file: Annotated[Path, typer.Argument(help="A CSV, TSV, xlsx or Parquet line list.")],
    reading: dict[str, Any],
) -> None:
    """Show how a line list is understood. Nothing is fitted."""
    from hhjax._data.describe import describe
    from hhjax._reading.read import read_linelist

    say(describe(read_linelist(file, **reading)))
