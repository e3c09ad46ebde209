"""The rows of the table of parameters that both person-level families have."""

from functools import partial

from hhjax._core.parameters import REAL, Parameter, derived, log_normal

BETA = Parameter(
    "beta",
    "whole hazard from a case to one housemate, in a household of two; not a rate per day",
    prior=log_normal(0.4, 1.25),
    example="0.4",
)
SIZE_EXPONENT = Parameter(
    "size_exponent",
    "how the hazard between two housemates falls with size",
    REAL,
    prior=("Normal", 0.5, 0.75),
)

# Each names a group of ratios, one for each of the data's labels.
_ratio = partial(Parameter, prior=log_normal(1.0, 1.0), form="labels")
RATIOS = (
    _ratio("susceptibility", "factor on every hazard that a person meets"),
    _ratio("infectivity", "factor on the hazard that a case puts on housemates"),
    _ratio("exposure", "factor on the hazard that a person meets at home"),
    _ratio("outside", "factor on the hazard that a person meets outside"),
    _ratio("rate_ratio", "factor on beta", prior=log_normal(1.0, 0.75), field="rate_ratios"),
)

PAIR_RISK = derived("housemate_risk", "chance that one case infects one housemate directly")
INFECTED_AT_HOME = derived("infected_at_home", "share of infections that were caught at home")
