"""Columns that play no role, but contradict how the file was read."""

import re

import numpy as np

from hhjax._data.wording import Findings, column_option, entry, option, quote, some
from hhjax._reading.dates import read_column
from hhjax._reading.options import Options
from hhjax._reading.repeats import varies
from hhjax._reading.rows import Rows
from hhjax._reading.vocabulary import Status, usual_status
from hhjax._tables.cells import Codes, Column, groups, number, plain

_VERDICT = re.compile("classif|result|status|definition|diagnos|pcr|confirm")
_OTHERS = re.compile(r"contact|second|member|other|case\d|\d$")


def check_unused(rows: Rows, options: Options, findings: Findings) -> None:
    table = rows.table
    if "status" not in table.roles and "status" not in options.columns:
        _statuses(rows, findings)
    if options.status_codes and "status" not in table.roles:
        findings.problem(f"For status_codes, name the column with {column_option('status')}.")
    for kind, column in table.spare:
        if check := {"onset": _onsets, "count": _counts, "frequency": _frequencies}.get(kind):
            check(rows, column, options, findings)
    if "person" not in table.roles and rows.everyone and options.repeated is None:
        _visits(rows, findings)


def _or_ignore(column: Column) -> str:
    return f"If it is not, give {option('ignore_columns', column.header)}."


def _statuses(rows: Rows, findings: Findings) -> None:
    table, blank = rows.table, Codes(()).blank
    said = []
    for column in table.spares("status"):
        texts = [text for text in column.texts if not blank(text)]
        odd = [text for text in texts if usual_status(text) is None]
        verdict = _VERDICT.search(plain(column.header)) or any(map(_is_class, texts))
        if len(texts) <= 12 and (not odd or (verdict and len(texts) > 1)):
            said.append((column, column.map(_meaning, np.int8)))
    # One negative test does not contradict a case, if another is positive.
    positive = np.any([meaning <= Status.UNDATED for _, meaning in said], axis=0)
    for column, meaning in said:
        against = rows.infected & (meaning == Status.UNINFECTED) & ~positive
        against |= (rows.status == Status.UNINFECTED) & (meaning <= Status.UNDATED)
        odd = meaning == Status.FAULTY
        if np.unique(groups(column.codes, rows.infected)).size > 2:  # or it only echoes the onsets
            against |= odd & rows.infected & ~positive
        findings.each(
            against,
            f"{quote(column.header)} was not used, but looks like a status or a test result, and "
            "disagrees with reading everyone who has an onset, and nobody else, as a case. If it "
            f"is one, give {column_option('status', column.header)}. {_or_ignore(column)}",
            table.show(column),
        )
        if against.any():
            return


def _is_class(text: str) -> bool:
    return plain(text) in ("confirmed", "probable", "suspected", "notacase", "discarded")


def _meaning(text: str) -> Status:
    usual = usual_status(text)
    return (
        usual if usual is not None else Status.UNKNOWN if Codes(()).blank(text) else Status.FAULTY
    )


def _onsets(rows: Rows, column: Column, options: Options, findings: Findings) -> None:
    table = rows.table
    if "onset" not in table.roles:
        return
    days = read_column(table, column, "", rows.calendar, options, Findings(findings.source))
    given = ~np.isnan(days.day)
    if not given.any() or 2 * given.sum() < (~days.blank).sum():
        return
    if not rows.calendar.dated and np.isin(days.day[given], (0, 1)).all():
        return
    header, main = column.header, table["onset"].header
    remedy = f"If it holds the onsets, give {column_option('onset', header)}."
    if re.search("index|primary", plain(header)):
        against = given & (rows.tally(days.day == rows.onset) == 0)[rows.owner]
        against &= 2 * against.sum() > given.sum()
        remedy = "If the rows are contacts alone, add a row for each index case."
    elif _OTHERS.search(plain(header)) and not rows.everyone:
        against = given & (days.day != rows.onset)
        both = column_option("onset", f"{main}+{header}")
        remedy = f"If it holds other members' onsets, give {both}."
    elif "onset" in table.vague:
        against = given & (days.day != rows.onset)
    elif "status" in table.roles or "onset" in options.columns:
        return
    else:
        against = given & (rows.status == Status.UNINFECTED)
    findings.each(
        against,
        f"{quote(header)} was not used, but looks like onsets that {quote(main)} lacks. {remedy} "
        + _or_ignore(column),
        table.show(column),
    )


def _counts(rows: Rows, column: Column, options: Options, findings: Findings) -> None:
    values = column.map(number, float)
    given = ~np.isnan(values)
    if rows.everyone or "cases" in rows.table.roles or (values[given] % 1 != 0).any():
        return
    so_far = np.zeros(len(values))  # a case's number within its household
    order = np.lexsort((values, rows.owner))
    so_far[order] = np.arange(len(order)) - np.searchsorted(rows.owner[order], rows.owner[order])
    cases, size = rows.tally(rows.infected)[rows.owner], rows.size[rows.owner]
    alike = (1, cases, cases - 1, size, so_far + 1)
    if any((values == each)[given].all() for each in alike) or (values > size).mean() > 0.2:
        return
    findings.each(
        given & (values != 1),
        f"{quote(column.header)} was not used, but looks like the number of cases that each row "
        f"stands for. If it is, give {column_option('cases', column.header)}. {_or_ignore(column)}",
        rows.table.show(column),
    )


def _frequencies(rows: Rows, column: Column, options: Options, findings: Findings) -> None:
    values = column.map(number, float)
    whole = (values >= 0).all() and (values % 1 == 0).all()
    if whole and np.ptp(values) and not varies(column, rows.owner).any():
        findings.each(
            values != 1,
            f"{quote(column.header)} was not used, but looks like the number of households that "
            f"each stands for. If it is, give {column_option('households', column.header)}. "
            + _or_ignore(column),
            rows.table.show(column),
        )


def _visits(rows: Rows, findings: Findings) -> None:
    table = rows.table
    for column in table.spares("visit")[:1]:
        findings.each(
            varies(column, rows.owner) & (rows.status != Status.CASE),
            f"{quote(column.header)} was not used, but looks like a visit, so a person may have "
            f"several rows. If so, name who is who among {some(table.unused, 8)} with "
            f"{entry('columns', 'person', 'HEADER')}. {_or_ignore(column)}",
            table.show(column),
        )
