"""Units as they travel between processes.

Units of one node mostly hold the same cuts, whose slopes are most of their bytes. So the slopes
go once, in a table for each node, and a unit only points into it.
"""

from __future__ import annotations

import pickle
from collections.abc import Sequence
from dataclasses import replace
from typing import TypeAlias

import numpy as np

from forebay.arrays import Array
from forebay.errors import ForebayError
from forebay.sddp.units import Solved, StageFailure, Unit, Worker

# By node: rising cut numbers, and their slopes.
Tables: TypeAlias = dict[int, tuple[Array, Array]]
Outcome: TypeAlias = Solved | StageFailure


class ClusterError(ForebayError):
    """The cluster failed, through no fault of the study. Trying again may help."""


def to_bytes(value: object) -> bytes:
    return pickle.dumps(value, protocol=5)


def tabulate(units: Sequence[Unit]) -> tuple[Tables, list[Unit]]:
    """Return the units' slopes, and the units without them."""
    tables = {}
    for node in {unit.node for unit in units}:
        own = [unit.cuts for unit in units if unit.node == node]
        size = 1 + max(int(cuts.numbers.max(initial=-1)) for cuts in own)
        known, slopes = np.zeros(size, bool), np.empty((size, own[0].slopes.shape[1]))
        for cuts in own:
            new = ~known[cuts.numbers]
            slopes[cuts.numbers[new]], known[cuts.numbers] = cuts.slopes[new], True
        tables[node] = np.flatnonzero(known), slopes[known]
    nothing = np.zeros(0)
    return tables, [replace(unit, cuts=replace(unit.cuts, slopes=nothing)) for unit in units]


def solve(worker: Worker, tables: Tables, unit: Unit) -> Outcome:
    numbers, slopes = tables[unit.node]
    cuts = replace(unit.cuts, slopes=slopes[np.searchsorted(numbers, unit.cuts.numbers)])
    try:
        return worker(replace(unit, cuts=cuts))
    except StageFailure as failure:
        return failure


def solved(outcomes: Sequence[Outcome]) -> list[Solved]:
    """Return the results, or raise the failure that a single process would have met first."""
    results = []
    for outcome in outcomes:
        if isinstance(outcome, StageFailure):
            raise outcome
        results.append(outcome)
    return results
