"""What the samplers take and give."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

# The log density at each of [points, dimensions], which may be NaN where it cannot be computed.
LogDensity = Callable[[np.ndarray], np.ndarray]


class Draws(NamedTuple):
    points: np.ndarray  # [chains, draws, dimensions] in the unbounded space
    stats: dict[str, Any]  # numbers that describe the run
    kept: Any = None  # [chains * draws, ...] by-products of the density, if had at no cost
    diverging: np.ndarray | None = None  # [chains, draws]
    latent: Any = None  # what only a family's own sampler knows
