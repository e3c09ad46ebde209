"""What a reader should be told before trusting a fit, in plain words."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from hhjax._core.priors import bounds
from hhjax._data.linelist import LineList
from hhjax._fitting.problem import Draws, Problem
from hhjax._markov.route import SERIOUS_ERROR, Route, branching_error
from hhjax._results.arviz_io import ess_and_r_hat

MAX_R_HAT = 1.01
MIN_ESS = 400


class Finding(NamedTuple):
    message: str
    failed: bool = False  # the draws themselves cannot be trusted


def convergence(problem: Problem, draws: Draws) -> tuple[dict[str, Any], list[Finding]]:
    names = list(problem.prior.free)
    ess, r_hat = np.array([ess_and_r_hat(draws.values[..., i]) for i in range(len(names))]).T
    # A chain that never moved has neither.
    ess, r_hat = np.nan_to_num(ess, nan=0), np.nan_to_num(r_hat, nan=np.inf)
    weighted = "importance_ess" in draws.stats
    least = min(ess.min(), draws.stats.get("importance_ess", np.inf))
    findings = []
    # Resampled draws have no chains to disagree, so there R-hat is noise.
    if r_hat.max() > MAX_R_HAT and not weighted:
        findings.append(
            f"The chains disagree about {names[r_hat.argmax()]} (R-hat {r_hat.max():.3f}, above "
            f"{MAX_R_HAT}), so the estimates may be wrong. Run again with more draws."
        )
    if least < MIN_ESS:
        findings.append(
            f"The draws of {names[ess.argmin()]} are worth only {least:.0f} independent ones, "
            f"and intervals need {MIN_ESS}. Run again with more draws."
        )
    if divergences := draws.stats.get("divergences"):
        findings.append(
            f"NUTS lost its way in {divergences} draws, and may have missed part of the "
            "posterior. Try a narrower prior, or a simpler model."
        )
    numbers = {
        **draws.stats,
        "least_ess": float(least),
        "largest_r_hat": min(float(r_hat.max()), 1e9),
    }
    return numbers, [Finding(message, failed=True) for message in findings]


def prior_findings(problem: Problem, draws: Draws) -> Iterator[Finding]:
    for i, (name, term) in enumerate(problem.prior.free.items()):
        values, prior = draws.values[..., i].ravel(), np.sort(problem.prior_draws[0][:, i])
        # Under the prior alone these ranks would be uniform, with a standard deviation of 0.289.
        ranks = np.searchsorted(prior, values) / len(prior)
        if ranks.std() > 0.24 and abs(ranks.mean() - 0.5) < 0.12:
            yield Finding(
                f"The data say little about {name}: its estimate is mostly the prior's. "
                "Check that the prior is what you believe."
            )
            continue
        natural = {"detection": (0, 1), "size_exponent": ()}.get(name, (0,))
        for side, bound in zip(("lower", "upper"), bounds(term), strict=True):
            # True once the density at the bound is about a third of a bell curve's peak.
            pressed = np.mean(np.abs(values - bound) < 0.2 * values.std()) > 0.025
            if pressed and bound not in natural:
                yield Finding(
                    f"The posterior of {name} presses against its prior's {side} bound of "
                    f"{bound:g}, which cuts off values that the data allow. Widen the prior "
                    f"(--prior {name}=LOW..HIGH) unless that bound is certain."
                )


def influence_findings(problem: Problem, draws: Draws, terms: np.ndarray) -> Iterator[Finding]:
    """Households that sway an estimate by themselves. `terms` is [draws, histories and days].

    The covariance of a parameter with a household's log-likelihood is, to first order, how far the
    posterior mean would move were the household left out.
    """
    data, names = problem.likelihood.data, list(problem.prior.free)
    values = draws.values.reshape(len(terms), -1)
    standard = (values - values.mean(0)) / np.maximum(values.std(0), 1e-300)
    shift = np.abs(terms.T @ standard)[problem.likelihood.observations[: len(data.size)]]
    shift /= len(terms)
    for household in np.argsort(-shift.max(1))[:3]:
        if shift[household].max() > 1:
            yield Finding(
                f"Household {data.household[household]} alone moves the estimate of "
                f"{names[shift[household].argmax()]} by about {shift[household].max():.1f} "
                "standard deviations. Check its dates. A late case there may have been infected "
                "outside, which a complete design allows only with a known population and the "
                "exact method, and a sampled one with --estimate community."
            )


def model_findings(
    data: LineList, route: Route, households: int, checks: Mapping[str, tuple]
) -> Iterator[Finding]:
    """`checks` holds, by name, an observed array and its replicates."""
    if households and route.method != "exact" and branching_error(data, households) > SERIOUS_ERROR:
        yield Finding(
            f"{len(data.size) / households:.1%} of the population's households are infected. This "
            "method assumes that they never run out and that none is infected twice, so alpha, "
            "gamma and r come out too low. Use method='exact' (--method exact; SIR only), or fit "
            "the early days (--until)."
        )
    labels = {
        "secondary_cases": "secondary cases by household size",
        "new_households": "new households a day",
    }
    for name, (observed, replicated) in checks.items():
        scale = replicated.var(0) + 0.5
        misfit = ((np.vstack([observed, replicated]) - replicated.mean(0)) ** 2 / scale).sum(1)
        if len(replicated) >= 100 and misfit[0] > misfit[1:].max():
            yield Finding(
                f"The model does not reproduce the {labels[name]}: the data are further from its "
                f"predictions than all {len(replicated)} data sets drawn from it. The intervals "
                "do not allow for that. See the predictive checks in the report."
            )
