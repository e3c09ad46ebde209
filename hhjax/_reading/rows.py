"""What each row says of a person, and what the rows of a household say together."""

import re
from dataclasses import dataclass, replace
from enum import IntEnum

import numpy as np

from hhjax._data import limits
from hhjax._data.wording import Findings, column_option, count, option, quote, some
from hhjax._reading.dates import Calendar, Days, read_days
from hhjax._reading.headers import plain
from hhjax._reading.options import Options
from hhjax._reading.table import Table
from hhjax._tables.cells import NOT_AVAILABLE, NOT_KNOWN, Codes, Column, number, without_decimals


class Status(IntEnum):
    CASE = 0
    UNDATED = 1
    UNINFECTED = 2
    UNKNOWN = 3
    FAULTY = 4  # already reported


_WORDS = {
    Status.CASE: "case infected confirmed confirmedcase positive pos symptomatic ill index "
    "indexcase primary secondary yes y true t",
    Status.UNDATED: "infectednoonset asymptomatic",
    Status.UNINFECTED: "uninfected notinfected noninfected noncase notacase negative neg "
    "susceptible healthy well no n false f",
    Status.UNKNOWN: "untested nottested inconclusive",
}


@dataclass(frozen=True)
class People:
    table: Table
    calendar: Calendar
    owner: np.ndarray  # [rows] index into `ids`
    onset: np.ndarray  # [rows] NaN where there is none
    follow_up_end: np.ndarray  # [rows] likewise
    status: np.ndarray  # [rows]
    ids: list[str]  # [households]
    size: np.ndarray  # [households]
    unlisted: np.ndarray  # [households] members with no row, in a file that has a row per person
    days_read: bool  # whether every onset and end of follow-up was understood

    def tally(self, rows: np.ndarray) -> np.ndarray:
        """How many of the rows in this mask each household has."""
        return np.bincount(self.owner[rows], minlength=len(self.ids))

    def show(self, household: int) -> str:
        """How a message points to a household."""
        row = int(np.argmax(self.owner == household))
        return f"household {quote(self.ids[household])} ({self.table.row(row)})"


def extremes(values: np.ndarray, owner: np.ndarray, groups: int) -> tuple[np.ndarray, np.ndarray]:
    """Each household's least and greatest value, or NaN where it has none."""
    low, high = np.full(groups, np.inf), np.full(groups, -np.inf)
    given = ~np.isnan(values)
    np.minimum.at(low, owner[given], values[given])
    np.maximum.at(high, owner[given], values[given])
    return np.where(low <= high, low, np.nan), np.where(low <= high, high, np.nan)


def disagreement(table: Table, column: Column, values: np.ndarray, rows: np.ndarray) -> str:
    """Two of a household's rows (a mask) that differ."""
    places = np.flatnonzero(rows & ~np.isnan(values))
    low, high = int(places[values[places].argmin()]), int(places[values[places].argmax()])
    cells = (f"{quote(column[row])} in {table.row(row)}" for row in sorted((low, high)))
    return f"household {quote(table['household'][low])}: {', '.join(cells)}"


def read_people(table: Table, options: Options, findings: Findings) -> People:
    table = _without_empty_status(table, findings)
    households, named = _households(table, findings)
    owner, ids = households.codes, households.texts
    calendar, onsets, ends = read_days(table, options, findings)
    if table.layout.hhdynamics and not (onsets.day < -1).any() and (onsets.day == -1).any():
        onsets = Days(np.where(onsets.day < 0, np.nan, onsets.day), onsets.blank | (onsets.day < 0))
        findings.note("An onset of -1 means no onset, as in the layout of hhdynamics.")
    rows = np.bincount(owner, minlength=len(ids))
    size = _sizes(table, households, named, rows, options, findings)
    _check_repeats(table, owner, named, findings)
    if (column := table.get("status")) is not None:
        status = _stated_status(table, column, onsets, options, findings)
        everyone = bool(np.isin(status, (Status.UNINFECTED, Status.UNKNOWN)).any())
    else:
        everyone = _blanks_are_well(table, onsets.blank & named, rows >= size, options, findings)
        status = np.where(onsets.blank, Status.UNINFECTED if everyone else Status.UNDATED, 0)
    status[~named | (np.isnan(onsets.day) & ~onsets.blank)] = Status.FAULTY
    if table.get("size") is None:
        if everyone:
            findings.note("With no size column, a household's size is its number of rows.")
        else:
            findings.problem(
                "Every row is a case and no column of household sizes was found. Add one, name "
                f"it with {column_option('size')}, or list the uninfected members too."
            )
    elif not everyone:
        findings.note("The file has a row per case: members with no row were not infected.")
    return People(
        table=table,
        calendar=calendar,
        owner=owner,
        onset=np.where(status == Status.CASE, onsets.day, np.nan),
        follow_up_end=ends.day,
        status=status,
        ids=ids,
        size=size,
        unlisted=np.maximum(size - rows, 0) * everyone,
        days_read=all((days.blank | ~np.isnan(days.day)).all() for days in (onsets, ends)),
    )


def _without_empty_status(table: Table, findings: Findings) -> Table:
    column = table.get("status")
    if column is None or any(text.casefold() not in NOT_AVAILABLE for text in column.texts):
        return table
    findings.note(f"The column {quote(column.header)} is empty and was passed over.")
    roles = {role: place for role, place in table.layout.roles.items() if role != "status"}
    return replace(table, layout=replace(table.layout, roles=roles))


def _households(table: Table, findings: Findings) -> tuple[Column, np.ndarray]:
    """The ids, and which rows have a usable one."""
    column = table["household"]
    # "1.0" is a spreadsheet's 1, unless ids such as "1.1" show that the point is part of the name.
    if not any(re.fullmatch(r"\d+[.,]\d*[1-9]\d*", text) for text in column.texts):
        column = column.rewrite(without_decimals)
    blank = column.map(lambda text: text.casefold() in NOT_AVAILABLE, bool)
    findings.each(
        blank,
        "Some rows have no household id. Give one on every row, or delete the row.",
        table.row,
    )
    total = column.map(lambda text: text.casefold() in ("total", "total:", "grand total"), bool)
    findings.each(total, "A row of totals is not a person. Delete it.", table.show())
    findings.each(
        column.map(lambda text: len(text) > limits.ID_LENGTH, bool),
        f"Some household ids are longer than {limits.ID_LENGTH} characters, which is the limit.",
        table.show(),
    )
    findings.each(
        column.map(lambda text: "E+" in text and not np.isnan(number(text)), bool),
        "A spreadsheet has rounded some long household ids, so different ones may have merged. "
        "Export them again as text.",
        table.show(),
    )
    findings.each(
        column.map(lambda text: bool(re.search(r"[\x00-\x08\x0e-\x1f\x7f]", text)), bool),
        "Some household ids hold control characters, which may split one household in two. "
        "Type them again.",
        table.row,
    )
    seen: dict[str, str] = {}
    alike = set()
    for text in column.texts:
        other = seen.setdefault(text.casefold().lstrip("0").replace(" ", ""), text)
        if other != text:
            alike |= {other, text}
    if alike:
        pairs = sorted(alike, key=lambda text: (text.casefold().lstrip("0"), text))
        findings.note(
            "Ids that differ only in case, spaces or leading zeros were kept as different "
            f"households: {some(pairs, 6)}."
        )
    return column, ~blank & ~total


def _sizes(
    table: Table,
    households: Column,
    named: np.ndarray,
    rows: np.ndarray,
    options: Options,
    findings: Findings,
) -> np.ndarray:
    column, owner = table.get("size"), households.codes
    if column is None:
        return rows
    blank = column.map(Codes(options.missing).blank, bool)
    values = np.where(blank | ~named, np.nan, column.map(number, float))
    faulty = named & ~blank & ~((values >= 1) & (values <= limits.SIZE) & (values % 1 == 0))
    findings.each(
        faulty,
        f"Some cells in {quote(column.header)} are not household sizes: whole numbers from 1 to "
        f"{limits.SIZE:,} that count every member, the cases included.",
        table.show(column),
    )
    values[faulty] = np.nan
    low, high = extremes(values, owner, len(rows))
    findings.each(
        low < high,
        "Some households have conflicting sizes. Give each one size, or two households two ids.",
        lambda household: disagreement(table, column, values, owner == household),
    )
    stated = np.bincount(owner[~blank], minlength=len(rows)) > 0
    findings.each(named & ~stated[owner], "Some households have no size. Fill it in.", table.show())
    findings.each(
        rows > high,
        "Some households have more cases or people than members. Correct the size, or delete "
        "repeated rows.",
        lambda household: (
            f"household {quote(households.texts[household])} has size {high[household]:.0f} but "
            f"{rows[household]} rows, the last being "
            f"{table.row(int(np.flatnonzero(owner == household)[-1]))}"
        ),
    )
    if filled := np.count_nonzero(blank & stated[owner]):
        findings.note(f"Took {count(filled, 'blank size')} from the household's other rows.")
    return np.where(np.isnan(high), rows, high).astype(np.int64)


def _check_repeats(table: Table, owner: np.ndarray, named: np.ndarray, findings: Findings) -> None:
    column = table.get("person")
    if column is None:
        return
    given = np.flatnonzero(named & column.map(lambda t: t.casefold() not in NOT_AVAILABLE, bool))
    key = column.codes[given].astype(np.int64)
    # Where nearly every id is different they name people across the file, not within a household.
    if len(given) < 20 or len(column.texts) < 0.9 * len(given):
        key = key * len(owner) + owner[given]
    _, first, group = np.unique(key, return_index=True, return_inverse=True)
    findings.each(
        first[group] != np.arange(len(key)),
        f"Some people appear twice. Keep one row for each or, if {quote(column.header)} does not "
        f"identify people, pass it over with {column_option('person', '')}.",
        lambda at: (
            f"{table.show(column)(given[at])} is also in {table.row(given[first[group[at]]])}"
        ),
    )


def _stated_status(
    table: Table, column: Column, onsets: Days, options: Options, findings: Findings
) -> np.ndarray:
    words = {word: status for status, group in _WORDS.items() for word in group.split()}
    codes = Codes(options.missing)

    def meaning(text: str) -> Status:
        if number(text) in (0, 1):
            return Status.CASE if number(text) else Status.UNINFECTED
        if plain(text) in words and "?" not in text:
            return words[plain(text)]
        return Status.UNKNOWN if codes.blank(text) else Status.FAULTY

    status = column.map(meaning, np.int8)
    findings.each(
        status == Status.FAULTY,
        f"Some cells in {quote(column.header)} are not case, infected_no_onset, uninfected, "
        "unknown, 1 or 0. Correct them, or pass the column over with "
        f"{column_option('status', '')}.",
        table.show(column),
    )
    dated = ~np.isnan(onsets.day)
    status[dated & column.map(lambda text: text.casefold() in NOT_AVAILABLE, bool)] = Status.CASE
    clash = dated & (status != Status.CASE) & (status != Status.FAULTY)
    findings.each(
        clash,
        "Some people have an onset, but a status that is not a case's. Correct one or the other; "
        f"if the onset is a code for none, give {option('missing', 'CODE')}.",
        lambda row: f"{table.show(column)(row)} with onset {quote(table['onset'][row])}",
    )
    status[clash] = Status.FAULTY
    status[onsets.blank & (status == Status.CASE)] = Status.UNDATED
    return status


def _blanks_are_well(
    table: Table, blank: np.ndarray, full: np.ndarray, options: Options, findings: Findings
) -> bool:
    """With no status column: whether the file has a row per person, not a row per case."""
    if not blank.any() or (options.undated == "use" and table.get("size") is not None):
        return False
    if not full.all():
        if full.mean() > 0.5 and options.undated is None:
            findings.problem(
                f"All households but {(~full).sum():,} have a row for every member, so a blank "
                "onset could be an uninfected person or an undated case. Add a "
                f"status column, or give {option('undated', 'ignore')} if they are uninfected or "
                f"{option('undated', 'use')} if they are cases."
            )
        return False
    codes = Codes(options.missing)
    findings.each(
        table["onset"].map(lambda text: text.casefold() in NOT_KNOWN and text not in codes, bool),
        "Some onsets are marked as not known, which may not mean uninfected. Add a status column "
        f"or, if these people were not infected, give {option('missing', 'CODE')}.",
        table.show(table["onset"]),
    )
    findings.note(
        "The file has a row per person and no status column, so a blank onset "
        f"({count(blank.sum(), 'row')}) was read as no onset: not infected."
    )
    return True
