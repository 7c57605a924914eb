"""Statistics of simulated paths, read in pieces so that memory does not grow with the scenarios."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from functools import cached_property

import numpy as np

from forebay.arrays import Array, positions
from forebay.components.core.case import Case
from forebay.errors import refuse
from forebay.results.changes import case_of
from forebay.results.labels import labels
from forebay.store.store import Store

PERCENTILES = (5, 25, 50, 75, 95)
STATISTICS = ("mean", *(f"p{level:02}" for level in PERCENTILES))
_WINDOW_BYTES = 8 << 20
_ROUND_OFF = 1e-9  # as a share of the cost
_STEPS_AT_ONCE = 2400  # of all the scenarios that are read together, where chunks are small
# Reads the values of some scenarios and steps.
Reading = Callable[[slice, slice], Array]


class SimulatedPaths:
    """One simulation. With `node_id`, statistics are over the scenarios that pass that node.

    It is given the run's case, and its `case` is that with whatever a what-if changed.
    """

    def __init__(self, store: Store, case: Case, node_id: int | None = None) -> None:
        self.marker = store.require("simulate")
        self.trained_case, self.case = case, case_of(self.marker, case)
        self.data = store.dataset("simulation")
        self.scenarios, self.steps = self.data.sizes["scenario"], self.data.sizes["stage"]
        rows, self._span = self.data["node"].encoding["chunks"]
        self._batch = rows * max(_STEPS_AT_ONCE // (rows * self._span), 1)
        self.stage: Array = positions(case.stages.id, self["stage_id"])  # of each step, in the case
        self.block_hours = self["block_hours"]
        self.start, self.end = (
            self[f"stage_{edge}"].astype("datetime64[D]") for edge in ("start", "end")
        )
        self.weights = self["probability"]
        if node_id is not None:
            passes = self.ever(lambda rows, steps: self.read("node", rows, steps) == node_id)
            if not passes.any():
                problem = f"no simulated scenario passes node {node_id}"
                raise refuse(store.location, "", problem, "Simulate more scenarios")
            self.weights = self.weights * passes / (self.weights @ passes)

    def __contains__(self, name: str) -> bool:
        return name in self.data.variables

    def __getitem__(self, name: str) -> Array:
        """Read a whole array: a label, or one that is small."""
        return np.asarray(self.data.variables[name].values)

    def dims(self, name: str) -> tuple[str, ...]:
        return tuple(self.data.variables[name].dims)

    def labels(self, dim: str) -> list[str]:
        """Return what to call each entity, with the detail that its kind adds."""
        names = labels(self[dim], self[f"{dim}_name"])
        for own in self.case.components:
            if own.name == dim and own.details:
                details = own.details(self.case)
                return [f"{name}: {detail}" for name, detail in zip(names, details, strict=True)]
        return names

    def read(self, name: str, rows: slice, steps: slice) -> Array:
        """Read a piece. Blocks that a stage lacks are 0."""
        values: Array = self.data.variables[name][rows, steps].values
        return np.where(np.isnan(values), 0, values)

    def reading(self, name: str) -> Reading:
        return lambda rows, steps: self.read(name, rows, steps)

    def level(self, name: str) -> Reading:
        """Return a reading of the result in which blocks are averaged by their hours."""
        if self.dims(name)[-1] != "block":
            return self.reading(name)
        share = self.block_hours / self.block_hours.sum(axis=1, keepdims=True)
        return lambda rows, steps: np.einsum(
            "nseb,sb->nse", self.read(name, rows, steps), share[steps]
        )

    def pieces(self) -> Iterator[tuple[slice, slice]]:
        """Yield the scenarios and the steps of whole chunks, a few at a time."""
        for rows in _slices(self.scenarios, self._batch):
            for steps in _slices(self.steps, self._span):
                yield rows, steps

    def mean(self, reading: Reading) -> Array:
        """Return the expectation by step, and by whatever else the reading has."""
        total = np.zeros(0)
        for rows, steps in self.pieces():
            part = np.tensordot(self.weights[rows], reading(rows, steps), 1)
            if not len(total):
                total = np.zeros((self.steps, *part.shape[1:]))
            total[steps] += part
        return total

    def ever(self, reading: Reading) -> Array:
        """Tell for each scenario whether the reading is true anywhere."""
        found = np.zeros(self.scenarios, bool)
        for rows, steps in self.pieces():
            values = reading(rows, steps)
            found[rows] |= values.reshape(len(values), -1).any(axis=1)
        return found

    def spread(self, reading: Reading, steps: int | None = None) -> Array:
        """Return the mean and then the percentiles, each by step and by the reading's own axes."""
        shape = reading(slice(0, 1), slice(0, 1)).shape[2:]
        found = np.empty((1 + len(PERCENTILES), steps or self.steps, *shape))
        fitting = _WINDOW_BYTES // (8 * self.scenarios * max(math.prod(shape), 1))
        length = int(np.clip(fitting, 1, self._span))
        buffer = np.empty((self.scenarios, length, *shape))
        for window in _slices(found.shape[1], length):
            values = buffer[:, : window.stop - window.start]
            for rows in _slices(self.scenarios, self._batch):
                values[rows] = reading(rows, window)
            for offset, step in enumerate(range(window.start, window.stop)):
                found[:, step] = mean_and_percentiles(values[:, offset], self.weights)
        return found

    @cached_property
    def has_load(self) -> bool:
        return bool(self.mean(self.reading("load_mw")).any())

    @cached_property
    def values_the_end(self) -> bool:
        """Whether the total cost includes a future cost after the last step."""
        future = self.mean(self.reading("future_cost"))
        stages = self.mean(self.reading("stage_cost"))
        # Where nothing is valued, the solver still leaves round-off.
        return bool(abs(future[-1]) > _ROUND_OFF * np.abs(stages).sum())


def mean_and_percentiles(values: Array, weights: Array) -> Array:
    """A percentile is the least value with at least that much weight at or below it."""
    order = np.argsort(values, axis=0)
    covered = np.cumsum(weights[order], axis=0)
    ranks = np.array([(covered < level / 100 - 1e-9).sum(axis=0) for level in PERCENTILES])
    picked = np.take_along_axis(values, np.take_along_axis(order, ranks, 0), 0)
    return np.concatenate([np.tensordot(weights, values, 1)[None], picked])


def quantiles(values: Array, weights: Array, shares: Array) -> Array:
    """Return the least of the values with at least each share of the weight at or below it."""
    values, weights = values[weights > 0], weights[weights > 0]
    order = np.argsort(values)
    ranks = np.searchsorted(np.cumsum(weights[order]), shares - 1e-9)
    return np.asarray(values[order][ranks.clip(max=len(values) - 1)])


def _slices(length: int, size: int) -> list[slice]:
    return [slice(first, min(first + size, length)) for first in range(0, length, size)]
