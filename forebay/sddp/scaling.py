"""The unit in which the solver counts each column, whatever unit the problem was written in.

A solver's tolerances are absolute, so they mean something only where coefficients are near 1 and
quantities moderate. Each family of rows or columns gets one unit, by a robust fit of logarithms
to all that the graph says of it. A change of the problem's units moves the fit by just as much.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import spsolve

from forebay.arrays import Array
from forebay.sddp.graph import Graph, Node
from forebay.sddp.problem import INFINITE, Family, StageProblem, realise

# A typical quantity is about this large for the solver.
TYPICAL_SIZE = 256.0
# How much each kind of evidence weighs. A quantity that must be met says how large things are. A
# mere limit may be a huge number that stands for none, so it decides only where nothing else does.
_COEFFICIENT, _REQUIREMENT, _LIMIT, _NOTHING = 2.0, 1.0, 1e-3, 1e-9
_ROUNDS = 12
_GROUND = 0  # the group whose unit is 1, against which sizes are measured


@dataclass(frozen=True)
class _Evidence:
    """Each entry says: the unit of `group` is that of `other`, times 2 to this power."""

    group: Array
    other: Array
    power: Array
    weight: Array

    @classmethod
    def of(cls, group: Array, other: Array | int, ratio: Array, weight: float) -> _Evidence:
        group, other, ratio = np.broadcast_arrays(group, other, np.abs(ratio))
        known = (ratio > 0) & (ratio < np.inf)
        return cls(group[known], other[known], np.log2(ratio[known]), np.full(known.sum(), weight))

    @classmethod
    def of_sizes(cls, group: Array, sizes: Array, weight: float) -> _Evidence:
        sizes = np.where(np.abs(sizes) < INFINITE, sizes, 0.0)
        return cls.of(group, _GROUND, sizes / TYPICAL_SIZE, weight)

    @classmethod
    def pooled(cls, parts: list[_Evidence]) -> _Evidence:
        """Return the median of each set of entries that speak of the same groups alike."""
        group, other, power, weight = (
            np.concatenate([getattr(part, name) for part in parts])
            for name in ("group", "other", "power", "weight")
        )
        order = np.lexsort((power, weight, other, group))
        changes = np.diff([group[order], other[order], weight[order]], prepend=-1).any(axis=0)
        first = np.flatnonzero(changes)
        count = np.diff(first, append=len(order))
        middle = order[first + (count - 1) // 2]
        return cls(group[middle], other[middle], power[middle], weight[middle])


class _Groups:
    """Numbers the rows and the columns that share a unit: those of one name, in any node."""

    def __init__(self) -> None:
        self._numbers: dict[tuple[str, str, int], int] = {("", "", 0): _GROUND}

    def __len__(self) -> int:
        return len(self._numbers)

    def _number(self, *key: str | int) -> int:
        return self._numbers.setdefault(key, len(self._numbers))  # type: ignore[arg-type]

    def of(self, kind: str, families: list[Family]) -> Array:
        found = []
        for family in families:
            if family.own_units:
                owners = np.unravel_index(family.members, family.shape)[0].tolist()
                found += [self._number(kind, family.name, owner) for owner in owners]
            else:
                found += [self._number(kind, family.name, 0)] * len(family.members)
        return np.array(found, int)


def typical_problem(graph: Graph, node: Node) -> StageProblem:
    """Return the node's LP with the largest that each of its inputs becomes written in."""
    inputs = node.process.inputs(graph.initial_exogenous[None], node.draws[None])[0]
    sizes = np.where(np.abs(inputs) < INFINITE, np.abs(inputs), 0.0)
    largest = inputs[sizes.argmax(axis=0), np.arange(inputs.shape[1])]
    problem, states = node.problem, node.problem.state_in
    typical = realise(problem, np.zeros(len(states)), largest)
    typical.lower[states], typical.upper[states] = problem.lower[states], problem.upper[states]
    return typical


def _of_problem(problem: StageProblem, rows: Array, columns: Array) -> Iterator[_Evidence]:
    entries = problem.matrix.tocoo()
    yield _Evidence.of(rows[entries.row], columns[entries.col], entries.data, _COEFFICIENT)
    for group, lower, upper in (
        (rows, problem.row_lower, problem.row_upper),
        (columns, problem.lower, problem.upper),
    ):
        yield _Evidence.of_sizes(group, np.maximum(lower, -upper).clip(min=0), _REQUIREMENT)
        yield _Evidence.of_sizes(group, lower, _LIMIT)
        yield _Evidence.of_sizes(group, upper, _LIMIT)


def _fitted_powers(evidence: _Evidence, count: int) -> Array:
    """Minimise the weighted misses, by reweighted least squares. Past a factor of 2, a miss counts
    by its size and not its square, so that a few odd numbers cannot drag a unit away."""
    every = np.arange(len(evidence.power))
    signs = np.repeat([1.0, -1.0], len(every))
    places = np.tile(every, 2), np.append(evidence.group, evidence.other)
    design = sparse.csr_array((signs, places), shape=(len(every), count))[:, 1:]
    # Groups that no size reaches can have any unit, as long as they keep their ratios.
    links = sparse.coo_array((evidence.weight, (evidence.group, evidence.other)), (count, count))
    part = connected_components(links, directed=False)[1]
    adrift = sparse.diags_array(_NOTHING * (part != part[_GROUND])[1:])
    weight = evidence.weight
    for _ in range(_ROUNDS):
        weighted = design.T @ sparse.diags_array(weight)
        powers = spsolve((weighted @ design + adrift).tocsc(), weighted @ evidence.power)
        weight = evidence.weight / np.maximum(np.abs(design @ powers - evidence.power), 1)
    return np.append(0.0, powers)


def column_units(graph: Graph, typical: list[StageProblem]) -> list[tuple[Array, Array | None]]:
    """Return, for each node, the units of its LP's columns and of its relaxation's."""
    groups = _Groups()
    columns = [groups.of("column", node.problem.columns) for node in graph.nodes]
    parts = []
    for index, (node, problem) in enumerate(zip(graph.nodes, typical, strict=True)):
        own = columns[index]
        found = [*_of_problem(problem, groups.of("row", problem.rows), own)]
        for child in node.edges:
            entering = columns[child][graph.nodes[child].problem.state_in]
            found.append(_Evidence.of(own[problem.state_out], entering, np.ones(1), _COEFFICIENT))
        if index in graph.root_edges:
            found.append(
                _Evidence.of_sizes(own[problem.state_in], graph.initial_state, _REQUIREMENT)
            )
        parts.append(_Evidence.pooled(found))
    relaxed = [
        groups.of("column", node.relaxation.columns) if node.relaxation else None
        for node in graph.nodes
    ]
    units = np.ones(len(groups))
    if len(groups) > 1:
        units = 2.0 ** _fitted_powers(_Evidence.pooled(parts), len(groups))
    return [
        (units[own], None if cheaper is None else units[cheaper])
        for own, cheaper in zip(columns, relaxed, strict=True)
    ]
