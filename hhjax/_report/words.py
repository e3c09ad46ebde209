"""A result in plain words, for the page and the terminal alike."""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd

from hhjax._markov.route import known_households
from hhjax._results.result import Record

NO_GROWTH = (
    "These households were recruited through a case, so they say nothing about how fast infection "
    "passes between households. There is therefore no alpha, R* or growth rate r."
)
_MEANINGS = {
    "alpha": "contacts a day outside the household",
    "beta": "contacts a day inside the household",
    "gamma": "recovery rate, per day",
    "sigma": "rate of onset, per day",
    "size_exponent": "how contacts thin with size",
    "imports": "imported households a day",
    "community": "daily hazard from outside",
    "detection": "chance of showing an onset",
    "rate_ratio": "factor on beta",
    "R_star": "households infected per household",
    "r": "growth rate, per day",
    "infectious_period": "mean, in days",
    "latent_period": "mean, in days",
    "generation_time": "mean, in days",
    "attack_rate": "share of housemates infected",
    "doubling_time": "days",
    "halving_time": "days",
}


class Card(NamedTuple):
    title: str
    value: str
    detail: str


class Answer(NamedTuple):
    heading: str
    text: str
    cards: list[Card]


def number(value: float, digits: int = 3) -> str:
    if math.isnan(value):
        return ""
    if math.isinf(value):
        return "inf" if value > 0 else "-inf"
    if abs(value) >= 10 ** (digits - 1):
        return f"{value:,.0f}"
    return f"{value:#.{digits}g}".rstrip(".") if value else "0"


def percent(share: float) -> str:
    return f"{100 * share:g}%"


def meaning(parameter: str) -> str:
    return _MEANINGS.get(parameter.partition("[")[0], "")


def _chance(share: float) -> str:
    """Draws cannot show certainty."""
    return "over 99%" if share > 0.99 else "under 1%" if share < 0.01 else f"{share:.0%}"


def _range(row: pd.Series, form: str = "") -> str:
    lower, upper = (format(x, form) if form else number(x) for x in (row["lower"], row["upper"]))
    if row["lower"] == row["upper"]:
        return "fixed by the prior"
    return f"{percent(row['interval'])} interval {lower} to {upper}"


def _pace(r: pd.Series) -> tuple[str, Card]:
    """Doubling or halving time, from the growth rate's row of the summary."""

    def days(rate: float) -> str:
        return number(math.log(2) / abs(rate), 2) if rate else "inf"

    if r["lower"] > 0 or r["upper"] < 0:
        verb, noun = ("double", "Doubling") if r["lower"] > 0 else ("halve", "Halving")
        fast, slow = sorted((r["lower"], r["upper"]), key=abs, reverse=True)
        spread = f"{percent(r['interval'])} interval {days(fast)} to {days(slow)}"
        text = f"Cases {verb} every {days(r['median'])} days ({spread})."
        return text, Card(f"{noun} time", f"{days(r['median'])} days", spread)
    spread = f"from halving every {days(r['lower'])} days to doubling every {days(r['upper'])} days"
    text = f"The {percent(r['interval'])} interval runs {spread}, and includes no change."
    return text, Card("Doubling or halving", "Unclear", spread)


def _growth(table: pd.DataFrame, suffix: str, draws: np.ndarray) -> Answer:
    r_star, r = table.loc[f"R_star{suffix}"], table.loc[f"r{suffix}"]
    state = "growing" if r["lower"] > 0 else "shrinking" if r["upper"] < 0 else ""
    if suffix:
        heading = f"From {suffix[6:-1]}: {state or 'growth or decline is unclear'}"
    else:
        heading = (
            f"The outbreak is {state}" if state else "The outbreak may be growing or shrinking"
        )
    chance, (pace, card) = _chance(float(np.mean(draws > 1))), _pace(r)
    text = (
        f"Each infected household infects {number(r_star['median'])} other households on "
        f"average (R*; {_range(r_star)}). The probability that R* exceeds 1, so that the "
        f"outbreak can keep growing, is {chance}. {pace}"
    )
    cards = [
        Card("R*", number(r_star["median"]), _range(r_star)),
        Card("Chance that R* > 1", chance, "above 1, an outbreak can grow"),
    ]
    return Answer(heading, text, [*cards, card])


def _at_home(record: Record, table: pd.DataFrame) -> Answer:
    data = record.data
    if data.size.max() == 1:
        return Answer("Within households", "Everyone lives alone, so the data cannot say.", [])
    size = int(np.bincount(data.size[data.size > 1]).argmax())
    attack, period = table.loc[f"attack_rate[{size}]"], table.loc["infectious_period"]
    text = (
        f"In a household of {size}, the commonest size with housemates, one case leads to the "
        f"infection of {attack['median']:.0%} of the others ({_range(attack, '.0%')})"
        f"{', with covariates at their baseline' if data.covariates else ''}. "
        f"A case is infectious for {number(period['median'])} days on average ({_range(period)})."
    )
    cards = [
        Card(f"Attack rate, household of {size}", f"{attack['median']:.0%}", _range(attack, ".0%")),
        Card("Infectious period", f"{number(period['median'])} days", _range(period)),
    ]
    if "latent_period" in table.index:
        row = table.loc["latent_period"]
        cards.append(Card("Latent period", f"{number(row['median'])} days", _range(row)))
        text += f" Onset comes {number(row['median'])} days after infection ({_range(row)})."
    return Answer("Within households", text, cards)


def _ratios(record: Record, table: pd.DataFrame) -> Answer:
    sentences, cards = [], []
    for name, values in record.data.covariates.items():
        row = table.loc[f"rate_ratio[{name}]"]
        ratio = number(row["median"])
        if np.isin(values, (0, 1)).all():
            effect = f"With {name}, transmission at home is {ratio} times the baseline's"
        else:
            effect = f"Each unit of {name} multiplies transmission at home by {ratio}"
        doubt = ", so it may make no difference" if row["lower"] < 1 < row["upper"] else ""
        sentences.append(f"{effect} ({_range(row)}){doubt}.")
        cards.append(Card(name, ratio, _range(row)))
    return Answer("Rate ratios", " ".join(sentences), cards)


def answers(record: Record, table: pd.DataFrame) -> list[Answer]:
    """What the fit found. `table` is its `summary`."""
    found, posterior = [], record.groups["posterior"]
    if record.data.design == "complete":
        draws = posterior["R_star"].values
        if draws.ndim == 2:
            found.append(_growth(table, "", draws))
        else:
            for i, period in enumerate(posterior["period"].values):
                found.append(_growth(table, f"[{period}]", draws[..., i]))
    found.append(_at_home(record, table))
    if record.data.covariates:
        found.append(_ratios(record, table))
    if record.data.design == "sampled":
        found.append(Answer("Between households", NO_GROWTH, []))
    return found


def verdict(record: Record) -> str:
    if not record.passed:
        return "The fit failed its diagnostics. Do not rely on these estimates."
    worth = record.diagnostics["least_ess"]
    return f"The fit passed its diagnostics: the draws are worth {worth:,.0f} independent ones."


def assumptions(record: Record) -> list[str]:
    data, settings, prior = record.data, record.settings, record.prior

    def period(stages: int) -> str:
        return "exponentially distributed" if stages == 1 else f"Erlang with {stages} stages"

    if settings["latent_stages"]:
        found = [
            f"After a latent period ({period(settings['latent_stages'])}), a person falls ill and "
            "becomes infectious at the same moment."
        ]
    else:
        found = ["People fall ill and become infectious as soon as they are infected (SIR)."]
    sharing = "is shared among a case's housemates"
    if "size_exponent" in prior:
        sharing = "scales with household size by the size exponent"
    found += [
        f"The infectious period is {period(settings['infectious_stages'])}, and recovery gives "
        "immunity. Everyone starts susceptible, and members of a household are alike.",
        f"The contact rate at home, beta, {sharing}.",
    ]
    if "detection" not in prior:
        found.append("Every infection shows an onset, which is recorded on the right day.")
    elif data.tested:
        found.append("Some infections show no onset; testing found them all.")
    else:
        found.append("Some infections show no onset, and are never seen.")
    if data.design == "sampled":
        return [
            *found,
            "Recruitment did not depend on what happened after a household's first day.",
            "Members can also be infected from outside, at a steady community hazard."
            if "community" in prior
            else "After a household's first day, nobody in it is infected from outside.",
        ]
    if settings["method"] == "exact" and (households := known_households(settings)):
        found.append(
            f"The population is {households:,} households that mix evenly. R* and r describe the "
            "start, before susceptible households ran short."
        )
    else:
        found.append("Each contact outside the household reaches a new, susceptible household.")
    found.append(
        "Transmission between households is steady within each period."
        if settings["change_days"]
        else "Transmission is steady: the estimates average over any change in behaviour."
    )
    if data.late_start:
        found.append(f"Households first infected in the first {data.late_start} days are given.")
    found.append(
        "Every infected household is in the data, and some were infected from elsewhere."
        if "imports" in prior
        else "Every infected household is in the data, and none is imported after the start."
    )
    return found
