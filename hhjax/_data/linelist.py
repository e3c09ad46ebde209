"""The checked line list that every other layer reads."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import date, datetime, timedelta
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal, NamedTuple, get_args

import numpy as np
from numpy.typing import ArrayLike

from hhjax._data.people import Infection, People, extremes
from hhjax._data.wording import count
from hhjax._errors import InputError

if TYPE_CHECKING:
    import pandas as pd

Design = Literal["complete", "sampled", "cohort"]

_PER_HOUSEHOLD = ("size", "last_day", "undated", "unknown")
_VIEW = ("household", *_PER_HOUSEHOLD, "case_household", "case_day", "covariates")


class _Source(NamedTuple):
    """The full table, and the very arrays made from it, to tell when `replace` changes one."""

    people: People
    view: tuple[Any, ...]
    start: date | int


class _ReadOnly(Mapping[str, np.ndarray]):
    def __init__(self, items: Mapping[str, np.ndarray]) -> None:
        self._items = dict(items)

    def __getitem__(self, name: str) -> np.ndarray:
        return self._items[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._items)

    def __len__(self) -> int:
        return len(self._items)

    def __repr__(self) -> str:
        return repr(self._items)


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class LineList:
    """Who fell ill, on which day, in which household. Made by `read_linelist` and `simulate`.

    `people` has a row for every member of every household. The arrays here are a view of it: the
    households with at least one dated onset, if any, in order of first onset. Their days count
    from 1, which is the first onset of all or, in a sampled design, each household's own.
    """

    design: Design
    household: np.ndarray  # [households] ids, as text
    size: np.ndarray  # [households] members, those of unknown status included
    last_day: np.ndarray  # [households] last day observed; all equal in a complete design
    case_household: np.ndarray  # [cases] index into `household`; sorted by day, then household
    case_day: np.ndarray  # [cases]
    undated: np.ndarray  # [households] infections with no dated onset
    unknown: np.ndarray  # [households] members left out of the chain; 0 in a complete design
    # Whether members with no onset were tested, so that `undated` counts every such infection.
    tested: bool = False
    # A column of the design matrix per name: "arm=3" for a level, "age" for a number.
    covariates: Mapping[str, np.ndarray] = field(default_factory=dict)
    start: date | int = 1  # what the source calls day 1 (complete design)
    late_start: int = 0  # first days whose new households are taken as given, not explained
    census: Mapping[int, int] | None = None  # households by size, if uninfected ones were listed
    notes: tuple[str, ...] = ()  # every choice made in reading, in plain words
    doubts: tuple[str, ...] = ()  # what looks wrong in the data, and could change the answer
    _source: _Source | None = None

    def __post_init__(self) -> None:
        if self._source and any(
            getattr(self, name) is not made
            for name, made in zip(_VIEW, self._source.view, strict=True)
        ):
            if self._source.people.effects:
                raise InputError(
                    "A line list with person-level covariates cannot be changed by household. "
                    "Change its `to_frame()`, and read that."
                )
            object.__setattr__(self, "_source", None)
        fault = _fault(self)
        if fault:
            raise InputError(f"Not a valid line list: {fault}.")
        # What is computed from a line list is cached, and would go stale if it could change.
        if not isinstance(self.covariates, _ReadOnly):
            object.__setattr__(self, "covariates", _ReadOnly(self.covariates))
        for value in (*vars(self).values(), *self.covariates.values()):
            if isinstance(value, np.ndarray):
                value.setflags(write=False)

    def __repr__(self) -> str:
        if not len(self.size) or self.design == "cohort":
            people = self.people
            households = count(people.frequency.sum(), "household")
            infections = count(people.frequency @ people.tally(people.infected), "infection")
            return f"<LineList: {self.design} design, {households}, {infections}>"
        days = ("" if self.design == "complete" else "up to ") + count(self.days, "day")
        households, cases = count(len(self.size), "household"), count(len(self.case_day), "case")
        return f"<LineList: {self.design} design, {households}, {cases}, {days}>"

    @classmethod
    def from_counts(cls, vectors: Iterable[ArrayLike], size: ArrayLike) -> "LineList":
        """Build a complete design from the paper's w vectors.

        Each vector holds one household's cumulative cases, from the day of its first onset to the
        last day of observation. `size` is one size for all, or one for each vector.
        """
        try:
            counts = [np.asarray(vector, dtype=float) for vector in vectors]
            sizes = np.broadcast_to(np.asarray(size, dtype=float), len(counts))
        except (TypeError, ValueError):
            raise InputError(
                "Give a list of vectors of counts, and one size for all or one for each vector."
            ) from None
        if not counts:
            raise InputError("There are no vectors: give one for each infected household.")
        for number, (w, members) in enumerate(zip(counts, sizes, strict=True), start=1):
            if not (members >= 1 and members.is_integer()):
                raise InputError(f"Household {number}: {members:g} is not a household size.")
            if (
                w.ndim != 1
                or not w.size
                or w[0] < 1
                or (w != w.round()).any()
                or (w > members).any()
            ):
                raise InputError(
                    f"Household {number}: its vector must hold whole numbers of cases from 1 to "
                    f"its size, {members:g}, and begin on the day of its first onset."
                )
            if (np.diff(w) < 0).any():
                raise InputError(f"Household {number}: its counts fall. Give cumulative counts.")
        days = max(map(len, counts))
        onsets = [
            np.repeat(np.arange(days - len(w), days) + 1, np.diff(w, prepend=0).astype(int))
            for w in counts
        ]
        return assemble(
            design="complete",
            size=sizes,
            last_day=days,
            case_household=np.repeat(np.arange(len(counts)), [len(each) for each in onsets]),
            case_day=np.concatenate(onsets),
        )

    @cached_property
    def people(self) -> People:
        """A row per person. In a complete design its days are those of the arrays here."""
        if self._source is None:
            return _members(self)
        people, _, start = self._source
        if start == self.start:
            return people
        return replace(people.from_day(int(_first_onset(people))), start=self.start)

    @property
    def days(self) -> int:
        """The last day observed (the paper's T)."""
        return int(self.last_day.max(initial=0))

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

    def day_number(self, when: date | str | int) -> int:
        """The day, counted from 1, of a date, ISO text, or one of the source's day numbers."""
        if self.design == "sampled":
            raise InputError(
                f"{when} has no place in a sampled design, where each household has its own clock."
            )
        if not self.days:
            raise InputError(f"{when} has no place in data with no dated onset.")
        moment = _date_or_number(when)
        if isinstance(self.start, date):
            if not isinstance(moment, date):
                raise InputError(f"The data have dates, so give one like {self.start}, not {when}.")
            day = (moment - self.start).days + 1
        else:
            if not isinstance(moment, int):
                raise InputError(f"The data have day numbers, so give a whole number, not {when}.")
            day = moment - self.start + 1
        if not 1 <= day <= self.days:
            labels = self.day_labels()
            raise InputError(f"{when} is outside the days observed, {labels[0]} to {labels[-1]}.")
        return day

    def day_labels(self) -> list[date] | list[int]:
        """What the source calls each day from the first to the last: dates or day numbers."""
        if isinstance(self.start, date):
            return [self.start + timedelta(day) for day in range(self.days)]
        return list(range(self.start, self.start + self.days))

    def to_frame(self) -> "pd.DataFrame":
        """A table that `read_linelist` reads back to the same data.

        It has a row per case where that says everything, and otherwise a row per person. Its
        `attrs` carry the options that read it, which a CSV file does not keep.
        """
        from hhjax._data.frame import to_frame

        return to_frame(self)


def from_people(people: People, design: Design, **others: Any) -> LineList:
    """The line list of these people. `others` are `tested`, `late_start`, `census` and the texts.

    A household's last day is its members' latest, and an onset in a window counts as undated.
    `hhjax._data.gaps` says what such a view by household leaves out.
    """
    dated = people.dated
    undated = people.tally(people.infected & ~dated)
    others.setdefault("tested", bool(undated.any()))
    if not dated.any():
        view = dict.fromkeys(_VIEW, np.zeros(0, np.int64))
        view |= {"household": np.zeros(0, str), "covariates": _ReadOnly({})}  # type: ignore[dict-item]
        source = _Source(people, tuple(view.values()), people.start)
        return LineList(design=design, start=people.start, _source=source, **view, **others)  # type: ignore[arg-type]
    if design == "complete":
        people = people.from_day(int(_first_onset(people)))
    last = np.fmax(
        extremes(people.follow_up_end, people.household, len(undated))[1],
        extremes(people.onset_latest[dated], people.household[dated], len(undated))[1],
    )
    kept = people.tally(dated) > 0
    data = assemble(
        design=design,
        household=people.household_id,
        size=people.size,
        last_day=np.nanmax(last) if design == "complete" else np.nan_to_num(last),
        case_household=people.household[dated],
        case_day=people.onset_latest[dated],
        undated=undated,
        unknown=people.tally(people.infection == Infection.UNKNOWN),
        covariates={
            name: values
            for name, values in people.household_covariates.items()
            # A level that only households outside the view have is no part of it.
            if "=" not in name or values[kept].any() or not np.nan_to_num(values).any()
        },
        start=people.start,
        **others,
    )
    view = tuple(getattr(data, name) for name in _VIEW)  # type: ignore[assignment]
    object.__setattr__(data, "_source", _Source(people, view, data.start))  # type: ignore[arg-type]
    return data


def _first_onset(people: People) -> float:
    dated = people.dated
    return people.onset_latest[dated].min() if dated.any() else 1


def _members(data: LineList) -> People:
    """The people that the arrays imply. One household stands for a census's others of its size."""
    listed = np.bincount(data.size, minlength=max(data.census or [0]) + 1)
    spared = {n: k - listed[n] for n, k in sorted((data.census or {}).items()) if k > listed[n]}
    size = np.concatenate([data.size, np.fromiter(spared, np.int64)])

    def padded(values: np.ndarray, fill: float = 0) -> np.ndarray:
        return np.pad(values, (0, len(spared)), constant_values=fill)

    household = np.repeat(np.arange(len(size)), size)
    place = np.arange(len(household)) - (np.cumsum(size) - size)[household]
    cases = np.bincount(data.case_household, minlength=len(size))
    dated = place < cases[household]
    infected = place < (cases + padded(data.undated))[household]
    unknown = place >= (size - padded(data.unknown))[household]
    onset = np.full(len(household), np.nan)
    onset[dated] = data.case_day[np.argsort(data.case_household, kind="stable")]
    return People(
        household_id=np.array([*data.household, *(f"uninfected, size {n}" for n in spared)], str),
        frequency=np.array([1] * len(data.size) + list(spared.values())),
        household=household,
        infection=np.where(unknown, Infection.UNKNOWN, infected),
        symptomatic=np.where(dated, 1, np.where(infected, 0, -1)),
        onset_earliest=onset,
        onset_latest=onset,
        follow_up_end=padded(data.last_day, data.days)[household],
        start=data.start,
        household_covariates={
            name: padded(np.asarray(values, float), np.nan)
            for name, values in data.covariates.items()
        },
    )


def assemble(
    *,
    design: Design,
    size: ArrayLike,
    last_day: ArrayLike,
    case_household: ArrayLike,
    case_day: ArrayLike,
    household: Sequence[str] | np.ndarray | None = None,
    undated: ArrayLike = 0,
    unknown: ArrayLike = 0,
    covariates: Mapping[str, ArrayLike] | None = None,
    start: date | int = 1,
    **others: Any,
) -> LineList:
    """Sort raw arrays into a `LineList`, leaving out the households that have no case.

    Days may have any origin, and `start` is what the source calls day 1 of the days given.
    `last_day`, `undated` and `unknown` may be scalars. Ids default to "1", "2", ... in the order
    given. `others` are the remaining fields of `LineList`.
    """
    sizes = np.asarray(size).astype(np.int64)
    owner, day = np.asarray(case_household, np.int64), np.asarray(case_day, np.int64)
    if not day.size:
        raise InputError("There are no cases, so there is nothing to analyse.")
    first = np.full(len(sizes), day.max())
    np.minimum.at(first, owner, day)
    kept = np.flatnonzero(np.bincount(owner, minlength=len(sizes)))
    ids = (kept + 1).astype(str) if household is None else np.asarray(household)[kept].astype(str)
    shift = first - 1 if design == "sampled" else np.full(len(sizes), day.min() - 1)
    # Shorter ids first, so that "9" comes before "10".
    order = np.lexsort((ids, np.strings.str_len(ids), (first - shift)[kept]))
    kept = kept[order]
    place = np.zeros(len(sizes), np.int64)
    place[kept] = np.arange(len(kept))
    owner, day = place[owner], day - shift[owner]
    cases = np.lexsort((owner, day))

    def take(values: ArrayLike, dtype: type = np.int64) -> np.ndarray:
        return np.broadcast_to(np.asarray(values), sizes.shape)[kept].astype(dtype)

    if design == "sampled":
        start = 1
    elif isinstance(start, date):
        start += timedelta(int(shift[0]))
    else:
        start = int(start + shift[0])
    return LineList(
        design=design,
        household=ids[order],
        size=sizes[kept],
        last_day=take(last_day) - shift[kept],
        case_household=owner[cases],
        case_day=day[cases],
        undated=take(undated),
        unknown=take(unknown),
        covariates={name: take(values, float) for name, values in (covariates or {}).items()},
        start=start,
        **others,
    )


def _date_or_number(when: object) -> date | int | None:
    if isinstance(when, date) and when == when:  # pandas' NaT is a date that equals nothing
        return when.date() if isinstance(when, datetime) else when
    text = str(when).strip()
    try:
        return int(text.removesuffix(".0"))
    except ValueError:
        try:
            return date.fromisoformat(text.replace("T", " ").partition(" ")[0])
        except ValueError:
            return None


def _fault(data: LineList) -> str | None:
    """The first promise of `LineList` that these arrays break."""
    if data.design not in get_args(Design):
        return f"the design is {data.design!r}, not 'complete', 'sampled' or 'cohort'"
    if data._source and not len(data.household):
        return None
    households, cases = len(data.household), len(data.case_day)
    lengths = dict.fromkeys(_PER_HOUSEHOLD, households) | {
        "case_household": cases,
        "case_day": cases,
    }
    for name, length in lengths.items():
        values = np.asarray(getattr(data, name))
        if values.shape != (length,) or values.dtype.kind not in "iu" or (values < 0).any():
            return f"`{name}` must hold {length} whole numbers, none negative"
    for name, values in data.covariates.items():
        if np.shape(values) != (households,) or not np.isfinite(values).all():
            return f"covariate {name!r} must hold a finite number for each household"
    owner, day = np.asarray(data.case_household), np.asarray(data.case_day)
    onsets = np.bincount(owner, minlength=households)
    if not cases or len(onsets) > households or not onsets.all():
        return "every household needs a case, and every case a household"
    if (onsets + data.undated + data.unknown > data.size).any():
        return "a household has more cases and members of unknown status than members"
    if (day < 1).any() or (day > data.last_day[owner]).any():
        return "an onset lies outside the days observed"
    if (np.diff(day.astype(np.int64) * households + owner) < 0).any():
        return "cases must be sorted by day, then household"
    first = data.first_day
    if first[0] != 1 or (np.diff(first) < 0).any():
        return "households must be in order of first onset, from day 1"
    if data.design == "sampled":
        return "each sampled household starts on its own day 1" if first[-1] != 1 else None
    if data.design == "cohort":
        return None
    if (data.last_day != data.days).any():
        return "the households of a complete design share one last day"
    if np.any(data.unknown):
        return "a complete design has no members of unknown status in infected households"
    if np.any(data.undated) and not data.tested:
        return "a complete design has undated infections only where members were `tested`"
    return "`late_start` must not be negative" if data.late_start < 0 else None
