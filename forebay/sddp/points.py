"""Where a node is solved, and what comes of it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from forebay.arrays import Array
from forebay.sddp.units import Conflict, Whole

OFF_TREE = -1  # as an outcome: a draw that is none of its node's


@dataclass(frozen=True)
class Points:
    """Where to solve one node. Neighbouring points of one slot share a unit and a warm start."""

    node: int
    decided: Array
    exogenous: Array
    inputs: Array
    outcomes: Array  # or OFF_TREE
    slots: Array

    @classmethod
    def in_one_slot(
        cls, node: int, decided: Array, exogenous: Array, inputs: Array, outcomes: Array
    ) -> Points:
        slots = np.zeros(len(outcomes), int)
        return cls(node, decided, exogenous, inputs, outcomes=outcomes, slots=slots)

    def where(self, chosen: Array) -> Points:
        arrays = self.decided, self.exogenous, self.inputs, self.outcomes, self.slots
        return Points(self.node, *(array[chosen] for array in arrays))


@dataclass(frozen=True)
class Values:
    """The results at some points."""

    points: Points
    values: Array
    # The stage cost and the cuts of the plan taken, which need not be the best.
    policy_values: Array
    stage_costs: Array
    decided_out: Array
    exogenous_out: Array
    planes: Array  # constant, and slopes on the decided state, the exogenous one and the inputs
    boxed: Array  # where the LP is unbounded so far, and gave a trial point only
    conflicts: dict[int, Conflict]
    solutions: list[Whole]  # by unit, if asked for

    @property
    def feasible(self) -> Array:
        feasible = np.ones(len(self.values), bool)
        feasible[list(self.conflicts)] = False
        return feasible

    def update(self, chosen: Array, newer: Values) -> None:
        """Replace the results of the chosen points by those of a later solve."""
        if not newer.conflicts:
            for name in (
                "values",
                "policy_values",
                "stage_costs",
                "decided_out",
                "planes",
                "boxed",
            ):
                getattr(self, name)[chosen] = getattr(newer, name)
