"""The way by which a fit reaches its posterior."""

from collections.abc import Mapping
from typing import NamedTuple

from hhjax._errors import InputError

SAMPLERS = ("importance", "nuts", "metropolis")  # of a likelihood
_NAMES = {
    "bpa": "the paper's branching-process likelihood",
    "corrected": "the corrected branching-process likelihood",
    "within": "the within-household likelihood",
    "exact": "the exact posterior",
    "importance": "importance sampling",
    "nuts": "NUTS",
    "metropolis": "random-walk Metropolis",
    "tree": "sweeps over the transmission tree",
    "paper": "the paper's data-augmented MCMC",
}


class Route(NamedTuple):
    method: str
    sampler: str
    census: Mapping[int, int] | None = None  # the population's households by size, if known
    reason: str = ""

    def __str__(self) -> str:
        return f"Fitted {_NAMES[self.method]} by {_NAMES[self.sampler]}. {self.reason}".strip()

    def because(self, reason: str) -> "Route":
        return self._replace(reason=f"{self.reason} {reason}".strip())


def check_sampler(sampler: str | None, allowed: tuple[str, ...] = SAMPLERS) -> str:
    if sampler not in (None, *allowed):
        raise InputError(f"sampler is {sampler!r}; for this method choose from {allowed}.")
    return sampler or allowed[0]
