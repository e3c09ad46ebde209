"""Which column plays which role."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from hhjax._data.wording import Findings, column_option, quote, some
from hhjax._reading.options import Options

# For each role, groups of headers from the surest to the least sure, as `plain` spells them.
_USUAL = {
    "household": (
        "household householdid hhid hh idhousehold idhh",
        "householdno householdnumber householdnum householdnr householdcode householdidentifier "
        "householdname hhno hhnumber hhnum hhnr hhcode hid",
        "house houseid houseno housenumber home homeid",
        "family familyid familyno familynumber",
    ),
    "size": (
        "householdsize hhsize sizeofhousehold",
        "size",
        "householdmembers hhmembers members nmembers nummembers numberofmembers noofmembers "
        "numberinhousehold noinhousehold peopleinhousehold residents occupants hsize",
        "housesize familysize",
    ),
    "onset": (
        "onset",
        "onsetdate dateofonset dateonset symptomonset symptomonsetdate dateofsymptomonset "
        "datesymptomonset onsetofsymptoms illnessonset illnessonsetdate dateofillnessonset "
        "symptomsonset symptomstart symptomstartdate onsetdt dtonset onsetdatetime",
        "onsetday dayofonset dayonset onsettime symptomonsetday",
        "day date",
    ),
    "status": ("status inf infectionstatus", "infected infection casestatus isinfected"),
    "person": (
        "person personid member memberid individual individualid participant participantid",
        "personno personnumber memberno membernumber pid subject subjectid patientid caseid",
        "id",
    ),
    "follow_up_end": (
        "followupend followupenddate followupendday endoffollowup endfollowup",
        "lastfollowup lastfollowupdate dateoflastfollowup fuend",
        "end enddate endday",
    ),
    "index_case": ("indexcase isindex isindexcase",),
}
_HHDYNAMICS = {"hhid", "member", "size", "end", "inf", "onset"}
_REQUIRED = {"household": "household ids", "onset": "onsets"}


@dataclass(frozen=True)
class Covariate:
    name: str
    place: int
    numeric: bool
    baseline: str | None = None


@dataclass(frozen=True)
class Layout:
    """The places of the columns that are read."""

    roles: dict[str, int]
    covariates: list[Covariate]
    hhdynamics: bool

    @property
    def places(self) -> list[int]:
        return sorted({*self.roles.values(), *(each.place for each in self.covariates)})


def plain(header: str) -> str:
    """A header without its case, spaces and punctuation."""
    return re.sub(r"[\W_]+", "", header.casefold())


def likeness(row: Sequence[str], options: Options) -> int:
    """How much a row looks like the header: 2 if it names both of the required columns."""
    return sum(bool(_candidates(role, row, options)) for role in _REQUIRED)


def find_layout(headers: Sequence[str], options: Options, findings: Findings) -> Layout:
    roles = {}
    present = f"The columns are {some([header for header in headers if header], 20) or 'unnamed'}."
    for role in _USUAL:
        places, named = _candidates(role, headers, options), options.columns.get(role)
        if len(places) == 1:
            roles[role] = places[0]
        elif places and role != "index_case":
            findings.problem(
                f"The columns {some([headers[place] for place in places])} could each be the "
                f"{role}. Give them different headers, and choose with {column_option(role)}."
            )
        elif named:
            findings.problem(f"There is no column {quote(named)} for the {role}. {present}")
        elif role in _REQUIRED:
            findings.problem(
                f"No column of {_REQUIRED[role]} was found. {present} "
                f"Name it with {column_option(role)}."
            )
    if len(set(roles.values())) < len(roles):
        findings.problem("One column is given two roles in columns (--columns).")
    covariates = []
    for numeric, specs in ((False, options.covariates), (True, options.numeric_covariates)):
        for spec in specs:
            found = _covariates(spec, numeric, headers)
            if not found:
                findings.problem(f"Covariate {quote(spec)} must match one column. {present}")
            covariates += found
    if len({each.place for each in covariates}) < len(covariates):
        findings.problem("One column is given twice as a covariate.")
    findings.stop_if_any()
    used = (
        f"{role} from {quote(headers[at])}" for role, at in roles.items() if role != "index_case"
    )
    findings.note(f"Columns read: {', '.join(used)}.")
    return Layout(roles, covariates, set(map(plain, headers)) >= _HHDYNAMICS)


def _named(name: str, headers: Sequence[str]) -> list[int]:
    exact = [place for place, header in enumerate(headers) if header == name]
    return exact or [
        place for place, each in enumerate(headers) if plain(each) == plain(name) != ""
    ]


def _candidates(role: str, headers: Sequence[str], options: Options) -> list[int]:
    if role in options.columns:
        return _named(options.columns[role], headers) if options.columns[role] else []
    taken = {place for name in options.columns.values() for place in _named(name, headers)}
    # A hint in brackets, as in "Onset (dd/mm/yyyy)", is no part of the name.
    names = [plain(re.split(r"[(\[]", header)[0]) for header in headers]
    for group in _USUAL[role]:
        usual = group.split()
        places = [place for place, name in enumerate(names) if name in usual and place not in taken]
        if places:
            return places
    return []


def _covariates(spec: str, numeric: bool, headers: Sequence[str]) -> list[Covariate]:
    name, _, baseline = (part.strip() for part in spec.partition("="))
    if numeric or spec in headers:
        name, baseline = spec, ""
    places = _named(name, headers)
    if len(places) == 1:
        return [Covariate(name, places[0], numeric or "=" in name, baseline or None)]
    if places or numeric or baseline:
        return []
    # `LineList.to_frame` writes a 0/1 column for each level, such as "arm=3".
    indicators = [(at, each) for at, each in enumerate(headers) if each.startswith(f"{name}=")]
    return [Covariate(header, place, numeric=True) for place, header in indicators]
