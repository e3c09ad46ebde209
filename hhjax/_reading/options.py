"""The options of `read_linelist`, checked before any file is opened."""

import codecs
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from hhjax._data import limits
from hhjax._data.linelist import Design
from hhjax._data.wording import quote, some
from hhjax._errors import InputError
from hhjax._tables.cells import as_text

ROLES = ("household", "size", "onset", "status", "person", "follow_up_end")
DATE_FORMATS = ("day-first", "month-first", "year-first", "spreadsheet", "day-number")

_CHOICES = {
    "design": ("complete", "sampled"),
    "uneven_follow_up": ("earliest", "latest"),
    "after_follow_up": ("ignore",),
    "undated": ("use", "ignore"),
    "unknown": ("uninfected",),
}


@dataclass(frozen=True, kw_only=True)
class Options:
    """See `read_linelist`. Cell-like values are held as the text that a file would have."""

    design: Design | None
    columns: Mapping[str, str]  # "" for a role that no column is to play
    sheet: str | None
    encoding: str | None
    date_format: str | None
    missing: tuple[str, ...]
    max_gap: int
    end: str | None
    until: str | None
    late_start: int
    follow_up_days: int | None
    uneven_follow_up: str | None
    after_follow_up: str | None
    covariates: tuple[str, ...]
    numeric_covariates: tuple[str, ...]
    undated: str | None
    unknown: str | None


def check_options(given: dict[str, Any]) -> Options:
    for name, choices in _CHOICES.items():
        value = given[name]
        if value is not None and not (isinstance(value, str) and value in choices):
            raise _refusal(name, " or ".join(map(repr, choices)), value)
    checked: dict[str, Any] = dict(given, columns=_columns(given["columns"]))
    for name in ("sheet", "encoding", "date_format", "end", "until"):
        checked[name] = None if given[name] is None else as_text(given[name])
    for name in ("missing", "covariates", "numeric_covariates"):
        checked[name] = _texts(given[name])
    for name in ("max_gap", "late_start", "follow_up_days"):
        value = given[name]
        if value is None and name == "follow_up_days":
            continue
        most = 10**9 if name == "max_gap" else limits.DAYS - 1
        if isinstance(value, bool) or not isinstance(value, int | float | np.integer | np.floating):
            raise _refusal(name, "a whole number of days", value)
        if not 0 <= value <= most or value % 1:
            raise _refusal(name, f"a whole number of days from 0 to {most:,}", value)
        checked[name] = int(value)
    form = checked["date_format"]
    if form is not None and form not in DATE_FORMATS and "%" not in form:
        raise _refusal("date_format", f"one of {some(DATE_FORMATS)} or like '%d.%m.%Y'", form)
    if checked["encoding"] is not None:
        try:
            "a".encode(checked["encoding"])
            checked["encoding"] = codecs.lookup(checked["encoding"]).name
        except (LookupError, ValueError):
            raise _refusal("encoding", "a name like 'cp1252'", given["encoding"]) from None
    return Options(**checked)


def _refusal(name: str, wanted: str, value: object) -> InputError:
    return InputError(f"{name} (--{name.replace('_', '-')}) must be {wanted}, not {quote(value)}.")


def _texts(value: object) -> tuple[str, ...]:
    if value is None:
        return ()
    values = value if isinstance(value, Iterable) and not isinstance(value, str) else [value]
    return tuple(dict.fromkeys(as_text(each).strip() for each in values))


def _columns(columns: object) -> dict[str, str]:
    if columns is None:
        return {}
    if not isinstance(columns, Mapping):
        raise _refusal("columns", "a mapping like {'onset': 'Date ill'}", columns)
    for role in columns:
        if role not in ROLES:
            raise InputError(f"In columns (--columns), {quote(role)} is none of {some(ROLES, 9)}.")
    return {role: as_text(header).strip() for role, header in columns.items()}
