"""Small studies typed by hand, and their likelihood by brute force."""

import itertools
from dataclasses import replace
from decimal import Decimal, localcontext

import numpy as np

from hhjax._data.people import Covariate, Infection
from hhjax._persons.population import Members

LEVELS = {"a": 0, "c": 1, "e": 2, "?": -1}
RESULTS = {"-": Infection.NO, "?": Infection.UNKNOWN}


def people(households, factors=("susceptibility", "infectivity"), **fields):
    """Each household is like "aP c+ ?-": adult, child, elder or missing, then what is known.

    + and - are results and ? is untested. P is the primary case and the index; p is the primary
    case alone, and i the index alone.
    """
    rows = [(h, *word) for h, text in enumerate(households) for word in text.split()]
    household, age, mark = map(np.array, zip(*rows, strict=True))
    ages = Covariate("age", ("adult", "child", "elder"), np.array([LEVELS[x] for x in age]))
    members = Members(np.bincount(household), household, dict.fromkeys(factors, (ages,)), {})
    known = {
        "infection": np.array([RESULTS.get(x, Infection.YES) for x in mark], np.int8),
        "primary": np.isin(mark, ["P", "p"]),
        "index": np.isin(mark, ["P", "i"]),
    }
    return replace(members.people(**known), **fields)


def ball(outside, meets, puts, given, shape):
    """The chance of each set of people infected, by Ball's equations at 80 digits."""
    with localcontext(prec=80):
        outside, meets, puts = ([Decimal(float(x)) for x in xs] for xs in (outside, meets, puts))
        free = [j for j in range(len(meets)) if j not in given]

        def escape(who, cases):
            total = sum((meets[j] for j in who), Decimal(0))
            log = -sum((outside[j] for j in who), Decimal(0))
            for i in (*cases, *given):
                x = puts[i] * total
                log -= x if shape is None else Decimal(shape) * (1 + x / Decimal(shape)).ln()
            return log.exp()

        chance = {}
        for size in range(len(free) + 1):
            for cases in map(frozenset, itertools.combinations(free, size)):
                rest = [j for j in free if j not in cases]
                smaller = sum(p / escape(rest, some) for some, p in chance.items() if some < cases)
                chance[cases] = (1 - smaller) * escape(rest, cases)
        return {cases | set(given): float(p) for cases, p in chance.items()}


def brute_force(model, text, recruited, shares=None):
    """One household's log-likelihood: every age, primary case and true status in turn."""
    ages, marks = zip(*text.split(), strict=True)
    everyone = range(len(marks))
    given = [j for j in everyone if marks[j] in "Pp" and recruited]
    index = {j for j in everyone if marks[j] == "i" and recruited}
    tested = [j for j in everyone if marks[j] != "?" and j not in {*given, *index}]
    sensitivity, specificity = model.sensitivity or 1, model.specificity or 1
    pair = model.beta / max(len(marks) - 1, 1) ** model.size_exponent
    seen = needed = 0
    for filled in itertools.product(*("ace" if age == "?" else age for age in ages)):
        prior = np.prod([shares[x] for x, age in zip(filled, ages, strict=True) if age == "?"])
        labels = [{"a": "", "c": "age=child", "e": "age=elder"}[x] for x in filled]
        s, a, e, o = (
            np.array([effect.get(label, 1.0) for label in labels])
            for effect in (model.susceptibility, model.infectivity, model.exposure, model.outside)
        )
        unknown = recruited and not given
        starts = [([j], s[j] * o[j] / (s @ o)) for j in everyone] if unknown else [(given, 1)]
        for first, weight in starts:
            ends = ball(model.community * s * o, s * e, pair * a, first, model.infectiousness_shape)
            for cases, chance in ends.items():
                chance *= prior * weight * (index <= cases)
                plus = {j: sensitivity if j in cases else 1 - specificity for j in tested}
                seen += chance * np.prod([1 - p if marks[j] == "-" else p for j, p in plus.items()])
                nobody = np.prod([1 - p for p in plus.values()]) if unknown and not index else 0
                needed += chance * (1 - nobody)
    return np.log(seen / needed)
