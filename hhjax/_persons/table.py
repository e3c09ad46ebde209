"""The rows of the table of parameters that both person-level families have."""

from hhjax._core.parameters import REAL, Parameter, log_normal

BETA = Parameter(
    "beta",
    "whole hazard from a case to one housemate, in a household of two; not a rate per day",
    prior=log_normal(0.4, 1.25),
)
SIZE_EXPONENT = Parameter(
    "size_exponent",
    "how the hazard between two housemates falls with size",
    REAL,
    prior=("Normal", 0.5, 0.75),
)

_RATIO = log_normal(1.0, 1.0)
# Each names a group of ratios, one for each of the data's labels.
RATIOS = (
    Parameter("susceptibility", "factor on every hazard that a person meets", prior=_RATIO),
    Parameter("infectivity", "factor on the hazard that a case puts on housemates", prior=_RATIO),
    Parameter("exposure", "factor on the hazard that a person meets at home", prior=_RATIO),
    Parameter("outside", "factor on the hazard that a person meets outside", prior=_RATIO),
    Parameter("rate_ratio", "factor on beta", prior=log_normal(1.0, 0.75), field="rate_ratios"),
)
