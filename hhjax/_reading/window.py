"""The last day on which each household is observed, and the onsets that fall after it."""

import numpy as np

from hhjax._data import limits
from hhjax._data.wording import Findings, column_option, count, option, quote
from hhjax._reading.options import Options
from hhjax._reading.rows import People, disagreement, extremes


def last_days(people: People, sampled: bool, options: Options, findings: Findings) -> np.ndarray:
    """Each household's last day, on the file's calendar. Later onsets are reported or noted."""
    end, until = (_option_day(name, people, options, findings) for name in ("end", "until"))
    first, _ = extremes(people.onset, people.owner, len(people.ids))
    if sampled:
        last = _follow_up(people, first, end, until, options, findings)
    else:
        last = np.full(len(first), _outbreak_end(people, end, until, findings))
    if not np.isnan(until):
        later = (people.onset > until) & (people.onset <= last[people.owner])
        last = np.fmin(last, until)
        findings.note(
            f"Analysed up to {people.calendar.label(until)}, as asked, which sets aside "
            f"{count(later.sum(), 'later onset')}."
        )
    length = last - (first if sampled else np.nanmin(first)) + 1
    if (length > limits.DAYS).any():
        longest = int(np.nanargmax(length))
        subject = people.show(longest) if sampled else "the outbreak"
        findings.problem(
            f"Observation of {subject} lasts {length[longest]:,.0f} days, and the limit is "
            f"{limits.DAYS:,}. Check the dates, or analyse a part with {option('until', 'DAY')}."
        )
    return last


def _option_day(name: str, people: People, options: Options, findings: Findings) -> float:
    text, calendar = getattr(options, name), people.calendar
    if text is None:
        return np.nan
    day, first = calendar.day(text.strip()), np.nanmin(people.onset)
    if np.isnan(day):
        kind = "a date" if calendar.dated else "a day number"
        raise findings.error(
            f"As in the file, {name} (--{name}) must be {kind} like {calendar.label(first)}, "
            f"not {quote(text)}."
        )
    if day < first:
        raise findings.error(
            f"The first onset, on {calendar.label(first)}, comes after {option(name, text)}."
        )
    return day


def _outbreak_end(people: People, end: float, until: float, findings: Findings) -> float:
    label, latest = people.calendar.label, np.nanmax(people.onset)
    listed = np.unique(people.follow_up_end[~np.isnan(people.follow_up_end)])
    reason = "as given"
    if len(listed) == 1 and np.isnan(end):
        end, reason = listed[0], "the file's end of follow-up"
    elif len(listed):
        findings.note("The file's ends of follow-up were not used: all households share one end.")
    if np.isnan(end):
        if np.isnan(until):
            findings.note(
                f"Observation was taken to end on the last onset, {label(latest)}. Quiet days "
                f"after it would lower the growth rate r: if there were any, give "
                f"{option('end', 'DAY')}."
            )
        return np.fmax(latest, until)
    findings.each(
        people.onset > end,
        f"Some onsets come after the end of observation, {label(end)}. Correct them or the end, "
        f"or set later onsets aside by giving {option('until', 'DAY')} in place of the end.",
        people.table.show(people.table["onset"]),
    )
    if until > end:
        findings.problem(f"Observation ends on {label(end)}, before until (--until).")
    quiet = count(int(end - latest), "day")
    findings.note(f"Observation ends on {label(end)}, {reason}, {quiet} after the last onset.")
    return end


def _follow_up(
    people: People,
    first: np.ndarray,
    end: float,
    until: float,
    options: Options,
    findings: Findings,
) -> np.ndarray:
    table, infected = people.table, ~np.isnan(first)
    last = _listed_ends(people, infected, options, findings)
    unless = "" if np.isnan(last).all() else ", or to the end in the file where that is sooner"
    if options.follow_up_days is not None:
        last = np.fmin(last, first + options.follow_up_days)
        days = count(options.follow_up_days, "day")
        findings.note(f"Each household was followed for {days} after its first onset{unless}.")
    if not np.isnan(end):
        last = np.fmin(last, end)
        findings.note(f"No household was followed past {people.calendar.label(end)}.")
    days_option = option("follow_up_days", "DAYS")
    if np.isnan(last).all():
        raise findings.error(
            "A sampled design needs each household's end of follow-up. Give the days observed "
            f"after its first onset with {days_option}, or a column with "
            f"{column_option('follow_up_end')}."
        )
    findings.each(
        infected & np.isnan(last),
        f"Some households have no end of follow-up. Fill it in, or give {days_option}.",
        people.show,
    )
    late = people.onset > last[people.owner]
    if options.after_follow_up is None:
        findings.each(
            late & ~(people.onset > until),
            "Some onsets come after their household's follow-up ended. Correct them, lengthen "
            f"follow-up, or set them aside with {option('after_follow_up', 'ignore')}.",
            lambda row: (
                f"{table.show(table['onset'])(row)}, followed until "
                f"{people.calendar.label(last[people.owner[row]])}"
            ),
        )
    if late.any():
        findings.note(
            f"Set aside {count(late.sum(), 'onset')} after the end of follow-up: those members "
            "count as not infected while they were followed."
        )
    return last


def _listed_ends(
    people: People, infected: np.ndarray, options: Options, findings: Findings
) -> np.ndarray:
    ends, owner = people.follow_up_end, people.owner
    earliest, latest = extremes(ends, owner, len(infected))
    column = people.table.get("follow_up_end")
    if column is None:
        return latest
    uneven = infected & (earliest < latest)
    if options.uneven_follow_up is None:
        findings.each(
            uneven,
            "Follow-up ends on different days within some households, and the model needs one. "
            f"Choose with {option('uneven_follow_up', 'earliest')}, when all were still "
            f"followed, or {option('uneven_follow_up', 'latest')}.",
            lambda household: disagreement(people.table, column, ends, owner == household),
        )
    elif uneven.any():
        findings.note(
            f"Follow-up ends on different days within {count(uneven.sum(), 'household')}; the "
            f"{options.uneven_follow_up} was used."
        )
    if blank := np.count_nonzero(np.isnan(ends) & (infected & ~np.isnan(latest))[owner]):
        findings.note(
            f"Took {count(blank, 'blank end')} of follow-up from the household's other rows."
        )
    return earliest if options.uneven_follow_up == "earliest" else latest
