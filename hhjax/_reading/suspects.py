"""Values that are legal, but more likely mean something other than what they say."""

import numpy as np

from hhjax._data.wording import Findings, option, quote
from hhjax._reading.options import Options
from hhjax._reading.rows import People, extremes
from hhjax._tables.cells import Codes

_CODES = (88, 99, 777, 888, 998, 999, 8888, 9998, 9999, 99999, -1, -8, -9, -88, -99, -999, -9999)


def why_sampled(people: People) -> str | None:
    """What suggests that the households were recruited, each on its own clock."""
    first, _ = extremes(people.onset, people.owner, len(people.ids))
    ends = people.follow_up_end[~np.isnan(people.follow_up_end)]
    if ends.size and np.ptp(ends):
        return "its ends of follow-up differ"
    if people.table.layout.hhdynamics:
        return "it has the layout of hhdynamics"
    first = first[~np.isnan(first)]
    if people.calendar.dated or not first.size:
        return None
    if first.min() < 0:
        return "it has negative day numbers"
    length = np.nanmax(people.onset) - first.min()
    if length > 0 and (
        _mostly_equal(first) or (len(first) >= 10 and np.ptp(first) <= min(3, length / 2))
    ):
        return "its households all start on about the same day number"
    if (column := people.table.get("index_case")) is not None:
        index = column.map(lambda text: text.casefold() in ("1", "1.0", "true", "yes", "y"), bool)
        if _mostly_equal(people.onset[index & ~np.isnan(people.onset)]):
            return "its index cases fall ill on the same day number"
    return None


def _mostly_equal(days: np.ndarray) -> bool:
    return len(days) >= 3 and int(np.unique(days, return_counts=True)[1].max()) >= 0.8 * len(days)


def check_codes(people: People, options: Options, findings: Findings) -> bool:
    """Report day numbers, such as 999, that look like a code for "never". True if there are any."""
    onset = people.onset
    days, rows = np.unique(onset[~np.isnan(onset)], return_counts=True)
    if people.calendar.dated or len(days) < 2 or "none" in Codes(options.missing):
        return False
    ordinary = days[~np.isin(days, _CODES)]
    low, high = (ordinary[0], ordinary[-1]) if ordinary.size else (0, 0)
    suspect = [
        day
        for day, times in zip(days, rows, strict=True)
        if day in _CODES
        and (
            day > high + 14
            or day < low - 14
            or (day < -1 and low >= 0 and not (days == -1).any())
            or (day == -1 and low >= 1 and times > 1)
        )
    ]
    # Everybody listed, nobody spared, and a heap on day 0 or -1: those are the uninfected.
    dated = people.tally(~np.isnan(onset))
    if days[0] in (0, -1) and rows[0] == rows.max() > 1 and (dated == people.size).all():
        suspect.append(days[0])
    found = np.isin(onset, suspect) & ~(
        (onset > 0) & (onset <= people.follow_up_end) & (people.follow_up_end < onset + 60)
    )
    if found.any():
        code = int(onset[found].max())
        findings.each(
            found,
            f"The onset {code} looks like a code for 'never' or 'not known'. If it is, give "
            f"{option('missing', code)}; if it is a real day, give {option('missing', 'none')}.",
            people.table.show(people.table["onset"]),
        )
    return bool(found.any())


def check_gaps(people: People, sampled: bool, options: Options, findings: Findings) -> None:
    """Report days that lie far from the rest, as those with a mistyped year do."""
    onset, table = people.onset, people.table
    cause = "a year may be mistyped" if people.calendar.dated else "a number may be mistyped"
    remedy = (
        f"so {cause}. Correct it; if it is a code, give {option('missing', 'CODE')}; if the gap is "
        f"real, allow it with {option('max_gap', 'DAYS')}."
    )
    if not sampled:
        days, rows = np.unique(onset[~np.isnan(onset)], return_counts=True)
        cluster = np.cumsum(np.diff(days, prepend=days[0]) > options.max_gap)
        main = days[cluster == np.bincount(cluster, rows).argmax()]
        span = f"{people.calendar.label(main[0])} to {people.calendar.label(main[-1])}"
        findings.each(
            (onset < main[0]) | (onset > main[-1]),
            f"Some onsets lie over {options.max_gap} days from the rest ({span}), {remedy}",
            table.show(table["onset"]),
        )
        return
    # Recruitment may pause between seasons, so only gaps within a household count.
    first, last = extremes(onset, people.owner, len(people.ids))
    order = np.lexsort((onset, people.owner))
    jump = (np.diff(onset[order]) > options.max_gap) & (np.diff(people.owner[order]) == 0)
    findings.each(
        jump,
        f"Some onsets in one household lie over {options.max_gap} days apart, {remedy}",
        lambda at: (
            f"{table.show(table['onset'])(order[at])}, and "
            f"{quote(table['onset'][order[at + 1]])} in {table.row(order[at + 1])}"
        ),
    )
    followed = people.follow_up_end - first[people.owner]
    if (column := table.get("follow_up_end")) is not None and not np.isnan(followed).all():
        findings.each(
            (followed > np.nanmedian(followed) + options.max_gap)
            & (last - first <= options.max_gap)[people.owner],
            f"Some follow-up lasts over {options.max_gap} days longer than is usual here, {remedy}",
            table.show(column),
        )
