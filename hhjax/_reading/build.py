"""From people to the line list: the design, and who counts as what under it."""

from datetime import date

import numpy as np

from hhjax._data import limits
from hhjax._data.linelist import LineList, assemble
from hhjax._data.wording import Findings, count, option
from hhjax._reading.covariates import read_covariates
from hhjax._reading.options import Options
from hhjax._reading.rows import People, Status
from hhjax._reading.suspects import check_codes, check_gaps, why_sampled
from hhjax._reading.window import last_days


def build(people: People, options: Options, findings: Findings) -> LineList:
    """Run every check that the problems so far leave possible, and raise them all together."""
    if np.isnan(people.onset).all():
        findings.stop_if_any()
        raise findings.error("Nobody in it has an onset, so there is nothing to analyse.")
    coded = check_codes(people, options, findings)
    sampled = _is_sampled(people, coded, options, findings)
    undated, tested = _undated(people, sampled, options, findings)
    if coded:  # what follows would only report the same cells again
        findings.stop_if_any()
    check_gaps(people, sampled, options, findings)
    last = last_days(people, sampled, options, findings)
    cases = people.onset <= last[people.owner]
    kept = people.tally(cases) > 0
    findings.each(
        kept & (people.size > limits.INFECTED_SIZE),
        f"Some infected households have more than {limits.INFECTED_SIZE} members, which is the "
        "limit. Correct the size or, if this is an institution, remove it.",
        lambda household: f"{people.show(household)} has {people.size[household]:,}",
    )
    unknown = _unknown(people, kept, sampled, options, findings)
    covariates = read_covariates(people, kept, options, findings)
    census = _census(people, kept, sampled, findings)
    if options.late_start and not sampled:
        days = int(last[0] - np.nanmin(people.onset)) + 1
        if options.late_start >= days > 0:
            findings.problem(f"late_start (--late-start) must be under the {days} days observed.")
        findings.note(
            f"Surveillance began late: households first infected in the first "
            f"{count(options.late_start, 'day')} are taken as given."
        )
    findings.stop_if_any()
    if not cases.any():
        raise findings.error("No onset falls within follow-up, so there is nothing to analyse.")
    place = np.cumsum(kept) - 1
    return assemble(
        design="sampled" if sampled else "complete",
        household=[people.ids[household] for household in np.flatnonzero(kept)],
        size=people.size[kept],
        last_day=last[kept],
        case_household=place[people.owner[cases]],
        case_day=people.onset[cases],
        undated=undated[kept],
        unknown=unknown[kept],
        tested=tested,
        covariates={name: values[kept] for name, values in covariates.items()},
        start=date.min if people.calendar.dated else 1,  # date.min has ordinal 1
        late_start=options.late_start,
        census=census,
        notes=tuple(findings.notes),
    )


def _is_sampled(people: People, coded: bool, options: Options, findings: Findings) -> bool:
    sampled, reason = options.design == "sampled", None if coded else why_sampled(people)
    if reason and options.design is None:
        findings.problem(
            f"It looks like a study of recruited households: {reason}. State the design: "
            f"{option('design', 'sampled')} if so, or {option('design', 'complete')} if it "
            "holds every infected household of one outbreak, on one calendar."
        )
        return True  # so that the same run lists what a sampled design will need
    if reason and not sampled:
        findings.note(f"Read as a complete design, as asked, although {reason}.")
    elif options.design is None:
        findings.note(
            "Read as a complete design: every infected household of one outbreak. If households "
            f"were recruited, give {option('design', 'sampled')}."
        )
    if sampled and options.late_start:
        findings.problem("late_start (--late-start) applies only to a complete design.")
    for name in ("follow_up_days", "uneven_follow_up", "after_follow_up"):
        if not sampled and getattr(options, name) is not None:
            findings.problem(
                f"{name} (--{name.replace('_', '-')}) applies only to recruited households. "
                f"Leave it out, or give {option('design', 'sampled')}."
            )
    return sampled


def _undated(
    people: People, sampled: bool, options: Options, findings: Findings
) -> tuple[np.ndarray, bool]:
    """The undated infections that are used, and whether they are all such infections."""
    rows = people.status == Status.UNDATED
    infections = count(rows.sum(), "infection")
    if options.undated == "ignore":
        if rows.any():
            findings.note(
                f"Ignored {infections} with no onset, as asked: those people count as not "
                "infected, which understates transmission."
            )
        return np.zeros_like(people.size), False
    if not sampled:
        findings.each(
            rows,
            "Some infections have no onset, which a complete design cannot use. Fill in their "
            f"onsets, count them as not infected with {option('undated', 'ignore')}, or study "
            f"spread within households alone with {option('design', 'sampled')}.",
            people.table.show(),
        )
        return np.zeros_like(people.size), False
    tested = people.table.get("status") is not None or bool(rows.any())
    if tested:
        findings.note(
            f"The file lists {infections} with no onset. Members with no onset are taken to have "
            f"been tested, so that it lists them all; if not, give {option('undated', 'ignore')}."
        )
    return people.tally(rows), tested


def _unknown(
    people: People, kept: np.ndarray, sampled: bool, options: Options, findings: Findings
) -> np.ndarray:
    unknown = (people.tally(people.status == Status.UNKNOWN) + people.unlisted) * kept
    if not unknown.any():
        return unknown
    members = f"{count(unknown.sum(), 'member')} of unknown status"
    if unlisted := people.unlisted[kept].sum():
        members += f" ({unlisted:,} counted in a size but given no row)"
    if options.unknown == "uninfected":
        findings.note(f"Counted {members} as not infected, as asked.")
        return np.zeros_like(unknown)
    if sampled:
        findings.note(
            f"Kept {members} in the household's size, which sets the contact rate, but they "
            f"neither infect nor are infected. Or else give {option('unknown', 'uninfected')}."
        )
    else:
        findings.each(
            unknown > 0,
            f"Infected households have {members}, which a complete design cannot use. Fill in "
            f"their status, or count them as not infected with {option('unknown', 'uninfected')}.",
            people.show,
        )
    return unknown


def _census(
    people: People, kept: np.ndarray, sampled: bool, findings: Findings
) -> dict[int, int] | None:
    """Households by size if uninfected ones are listed, with a note on all that are left out."""
    dated = people.tally(people.status == Status.CASE) > 0
    undated = people.tally(people.status == Status.UNDATED) > 0
    spared = ~dated & ~undated
    for left_out, reason in (
        (dated & ~kept, "whose first onset comes after the last day"),
        (undated & ~dated, "whose only infections have no onset"),
        (spared & sampled, "with no known infection"),
    ):
        if left_out.any():
            households = count(left_out.sum(), "household")
            findings.note(
                f"Left out {households} {reason}."
                if sampled
                else f"Counted {households} {reason} as not infected."
            )
    if sampled or not spared.any():
        return None
    findings.note(
        f"The file lists {count(spared.sum(), 'household')} with no known infection, so its "
        f"{len(spared):,} households are recorded as the whole population."
    )
    sizes, households_of = np.unique(people.size, return_counts=True)
    return dict(zip(sizes.tolist(), households_of.tolist(), strict=True))
