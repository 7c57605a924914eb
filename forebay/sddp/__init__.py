"""Stochastic dual dynamic programming for any multistage linear problem. It knows no hydrology."""

from forebay.sddp.algebra import Expression
from forebay.sddp.api import Problem
from forebay.sddp.modelling import Stage, State
from forebay.sddp.risk import Expectation, MeanCVaR, RiskMeasure
from forebay.sddp.solution import Paths, Solution
from forebay.sddp.stopping import (
    BoundStalling,
    Gap,
    Iteration,
    IterationLimit,
    StoppingRule,
    TimeLimit,
)

__all__ = [
    "BoundStalling",
    "Expectation",
    "Expression",
    "Gap",
    "Iteration",
    "IterationLimit",
    "MeanCVaR",
    "Paths",
    "Problem",
    "RiskMeasure",
    "Solution",
    "Stage",
    "State",
    "StoppingRule",
    "TimeLimit",
]
