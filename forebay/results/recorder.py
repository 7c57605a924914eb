"""Streams simulated decisions to the store, so that memory does not grow with the scenarios."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from forebay.arrays import NONE, Array, Group
from forebay.results.audit import Audit
from forebay.results.duals import family_duals, recorded_duals, with_set_prices
from forebay.sddp.simulation import Decisions
from forebay.store.store import Store
from forebay.study.graph import Model

SCENARIOS_PER_BATCH = 200
_GROUP = "simulation"
_BUFFER_BYTES = 48 << 20
_OWN = {
    "node": int,
    "regime": int,
    "opening": int,
    "discount": float,
    "stage_cost": float,
    "future_cost": float,
}


class Recorder:
    """`stages` gives the case's stage at each simulated step; they repeat round a cycle."""

    def __init__(
        self,
        store: Store,
        model: Model,
        stages: Array,
        scenarios: int,
        names: Array | None = None,
        dates: tuple[Array, Array] | None = None,
        audit: Audit | None = None,
    ) -> None:
        self._audit = audit
        self._store, self._model, self._steps = store, model, len(stages)
        self.total_cost, self.probability = np.zeros(scenarios), np.ones(scenarios)
        labels = _labels(model, stages, scenarios, dates)
        if names is not None:
            labels.put("scenario_name", "scenario", names)
        store.write(_GROUP, labels)
        sizes = {v.dims[0]: len(v.values) for v in labels.variables.values()}
        dims = dict.fromkeys(_OWN, "") | {
            name: dims for name, (dims, _, _) in model.outputs[0].layout.items()
        }
        for node in model.graph.nodes:
            duals = recorded_duals(model.study.case, node.problem)
            dims |= {name: dual.dims for name, dual in duals.items()}
        if not model.regimes:
            del dims["regime"]
        shapes = {name: tuple(sizes[dim] for dim in own.split()) for name, own in dims.items()}
        self._shapes = {name: shape for name, shape in shapes.items() if all(shape)}
        batch = min(scenarios, SCENARIOS_PER_BATCH)
        step_bytes = 8 * batch * sum(math.prod(shape) for shape in self._shapes.values())
        self._span = int(np.clip(_BUFFER_BYTES // step_bytes, 1, self._steps))
        for name, shape in self._shapes.items():
            all_dims = ("scenario", "stage", *dims[name].split())
            store.declare(
                f"{_GROUP}/{name}",
                all_dims,
                (scenarios, self._steps, *shape),
                _OWN.get(name, float),
                (batch, self._span, *shape),
            )

    def record(
        self, numbers: Array, steps: Iterable[list[Decisions]], models: Sequence[Model] = ()
    ) -> None:
        """Write one batch of consecutive scenarios, each of which may have a model of its own."""
        buffers: dict[str, Array] = {}
        for step, found in enumerate(steps):
            at = step % self._span
            if at == 0:
                length = min(self._span, self._steps - step)
                buffers.clear()
                for name, shape in self._shapes.items():
                    buffers[name] = np.full(
                        (len(numbers), length, *shape),
                        np.nan if shape and not name.endswith("_dual") else 0,
                        _OWN.get(name, float),
                    )
            by_node = []
            for decisions in found:
                model = models[decisions.paths[0]] if models else self._model
                results = _values(model, with_set_prices(model, decisions))
                by_node.append(results)
                for name, values in results.items():
                    if name in buffers:
                        place: Any = (decisions.paths, at, *map(slice, values.shape[1:]))
                        buffers[name][place] = values
                last = decisions.future_costs * (step == self._steps - 1)
                self.total_cost[numbers[decisions.paths]] += decisions.discount * (
                    decisions.stage_costs + last
                )
                self.probability[numbers[decisions.paths]] = decisions.probability
            if self._audit:
                self._audit.take(numbers, step, _by_path(found, by_node))
            if at == length - 1:
                region = slice(numbers[0], numbers[-1] + 1), slice(step - at, step + 1)
                for name, values in buffers.items():
                    self._store.fill(f"{_GROUP}/{name}", region, values)

    def finish(self) -> None:
        self.probability /= self.probability.sum()
        for name, values in (("total_cost", self.total_cost), ("probability", self.probability)):
            self._store.declare(
                f"{_GROUP}/{name}", ("scenario",), values.shape, float, values.shape
            )
            self._store.fill(f"{_GROUP}/{name}", (), values)


def _values(model: Model, decisions: Decisions) -> dict[str, Array]:
    nodes, node, count = model.study.case.nodes, decisions.node, len(decisions.paths)
    own = {
        "node": np.full(count, nodes.id[node]),
        "regime": np.full(count, model.regimes.of_node(node) if model.regimes else NONE),
        "opening": decisions.outcomes,
        "discount": decisions.discount,
        "stage_cost": decisions.stage_costs,
        "future_cost": decisions.future_costs,
    }
    results = model.outputs[int(nodes.stage[node])].evaluate(decisions.solutions, decisions.duals)
    return results | family_duals(model, decisions) | own


def _by_path(found: list[Decisions], by_node: list[dict[str, Array]]) -> dict[str, Array]:
    """Join the results of a step's nodes, in the order of their paths."""
    order = np.argsort(np.concatenate([decisions.paths for decisions in found]))
    return {
        name: np.concatenate([results[name] for results in by_node])[order] for name in by_node[0]
    }


def _labels(
    model: Model, stages: Array, scenarios: int, dates: tuple[Array, Array] | None
) -> Group:
    case, labels = model.study.case, Group()
    calendar = case.stages
    start, end = dates or step_dates(calendar.start, calendar.end, stages)
    labels.put("scenario", "scenario", np.arange(scenarios))
    labels.put(
        "stage", "stage", np.arange(len(stages)) if dates or model.graph.cyclic else calendar.id
    )
    labels.put("stage_id", "stage", calendar.id[stages])
    labels.put("stage_start", "stage", start)
    labels.put("stage_end", "stage", end)
    labels.put("block", "block", np.arange(calendar.block_hours.shape[1]))
    labels.put("block_hours", "stage block", calendar.block_hours[stages])
    labels.put("cost_kind", "cost_kind", np.array(model.outputs[0].cost_kinds, object))
    for component in case.components:
        if entities := case.entities(component):
            labels.put(component.name, component.name, entities.id)
            labels.put(f"{component.name}_name", component.name, entities.name)
    if model.regimes:
        labels.attrs["regimes"] = model.regimes.regime_name.tolist()
    return labels


def step_dates(start: Array, end: Array, stages: Array) -> tuple[Array, Array]:
    """Return the dates of steps. Whole months stay whole months as a cycle turns through leap years."""
    whole_months = (np.append(start, end).astype("datetime64[M]") == np.append(start, end)).all()
    unit = "datetime64[M]" if whole_months else "datetime64[D]"
    lengths = (end.astype(unit) - start.astype(unit))[stages]
    ends = start[0].astype(unit) + np.cumsum(lengths)
    return (ends - lengths).astype("datetime64[D]"), ends.astype("datetime64[D]")
