"""The one module that touches ArviZ, whose two generations differ in nearly every call."""

import warnings
from collections.abc import Mapping
from functools import cache
from typing import Any

import numpy as np

from hhjax._errors import InputError

# An `InferenceData` under ArviZ 0.x and an `xarray.DataTree` under 1.x.
Result = Any


@cache
def _arviz() -> Any:
    # Imported late, as it takes seconds; 0.23 also announces its successor on import.
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", r"\s*ArviZ is undergoing", FutureWarning)
        import arviz
    return arviz


def preload() -> None:
    """Import ArviZ now, for callers that would otherwise wait for it, or race to."""
    _arviz()


def _is_old() -> bool:
    return _arviz().__version__.startswith("0.")


def from_groups(groups: Mapping[str, Any]) -> Result:
    """ArviZ's object, from xarray datasets by name."""
    import xarray

    return _arviz().InferenceData(**groups) if _is_old() else xarray.DataTree.from_dict(groups)


def to_groups(result: Result) -> dict[str, Any]:
    if hasattr(result, "children"):
        return {name: node.to_dataset() for name, node in result.children.items()}
    return {name: result[name] for name in result.groups()}


def ess_and_r_hat(draws: np.ndarray) -> tuple[float, float]:
    """Bulk effective sample size and rank-normalised R-hat of [chains, draws]."""
    if np.ptp(draws) <= 1e-12 * np.abs(draws).max():
        return np.nan, np.nan
    ess = float(_arviz().ess(draws, method="bulk"))
    if len(draws) == 1:
        draws = draws[0, : draws.size // 2 * 2].reshape(2, -1)
    return ess, float(_arviz().rhat(draws))


def pareto_smooth(log_weight: np.ndarray) -> tuple[np.ndarray, float]:
    """Pareto-smoothed weights that sum to 1, and the tail's shape k."""
    relative = np.maximum(log_weight - log_weight.max(), -700)
    with np.errstate(all="ignore"):
        if _is_old():
            smoothed, k = _arviz().psislw(relative)
        else:
            from arviz_stats.base import array_stats

            # This generation expects log-likelihoods, and negates them.
            smoothed, k = array_stats.psislw(-relative)
    weight = np.exp(smoothed - smoothed.max()) * (log_weight > -np.inf)
    return weight / weight.sum(), float(k)


def leave_one_out(result: Result) -> tuple[np.ndarray, np.ndarray]:
    """Each observation's expected log predictive density by PSIS-LOO, and its Pareto k."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Estimated shape parameter")  # `compare` reports it
        try:
            loo = _arviz().loo(result, pointwise=True)
        except ValueError as error:
            if "n_draws_tail" not in str(error):
                raise
            raise InputError("A fit has too few draws to be compared. Fit it with more.") from None
    return np.asarray(loo.loo_i if _is_old() else loo.elpd_i), np.asarray(loo.pareto_k)
