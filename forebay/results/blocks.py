"""From the decisions of a block of scenarios to finished chunks of results, where they were made."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from forebay.arrays import NONE, Array
from forebay.results.audit import Audit, Audited
from forebay.results.duals import family_duals, recorded_duals, with_set_prices
from forebay.sddp.desk import Desk
from forebay.sddp.simulation import Decisions, ScenarioBlock
from forebay.store.chunks import packed
from forebay.study.graph import Model

_BUFFER_BYTES = 48 << 20
_OWN = {
    "node": int,
    "regime": int,
    "price_level": int,
    "opening": int,
    "discount": float,
    "stage_cost": float,
    "future_cost": float,
}


class RecordedQuantity(NamedTuple):
    """One result of a scenario and a step."""

    dims: tuple[str, ...]
    shape: tuple[int, ...]
    dtype: type
    blank: float  # where a stage lacks a block


@dataclass(frozen=True)
class ChunkLayout:
    """A chunk of each result holds one block of scenarios, over one span of steps."""

    quantities: dict[str, RecordedQuantity]
    steps: int
    per_block: int

    @property
    def span(self) -> int:
        step_bytes = self.per_block * bytes_per_step(self.quantities)
        return int(np.clip(_BUFFER_BYTES // step_bytes, 1, self.steps))

    def chunk_shape(self, name: str) -> tuple[int, ...]:
        return self.per_block, self.span, *self.quantities[name].shape


def quantities_of(model: Model, sizes: dict[str, int]) -> dict[str, RecordedQuantity]:
    """Return the results that the model has any of, given the size of each dimension."""
    dims = dict.fromkeys(_OWN, "") | {
        name: dims for name, (dims, _, _) in model.outputs[0].layout.items()
    }
    for node in model.graph.nodes:
        duals = recorded_duals(model.study.case, node.problem)
        dims |= {name: dual.dims for name, dual in duals.items()}
    if not model.regimes:
        del dims["regime"]
    if not model.prices:
        del dims["price_level"]
    found = {}
    for name, own in dims.items():
        if all(shape := tuple(sizes[dim] for dim in own.split())):
            blank = np.nan if shape and not name.endswith("_dual") else 0
            found[name] = RecordedQuantity(tuple(own.split()), shape, _OWN.get(name, float), blank)
    return found


def bytes_per_step(quantities: dict[str, RecordedQuantity]) -> int:
    return 8 * sum(math.prod(quantity.shape) for quantity in quantities.values())


class Finished(NamedTuple):
    """The results of a block of scenarios."""

    scenarios: range
    chunks: dict[tuple[str, int], bytes]  # by result, and by the number of the span
    total_cost: Array
    weight: Array
    audited: Audited | None


def tabulated(
    layout: ChunkLayout,
    scenarios: range,
    steps: Iterable[list[Decisions]],
    models: Sequence[Model],
    audit: Audit | None = None,
) -> Finished:
    """Return the results of each step's decisions. There is one model, or one for each scenario."""
    count, span = len(scenarios), layout.span
    chunks: dict[tuple[str, int], bytes] = {}
    total_cost, weight = np.zeros(count), np.ones(count)
    buffers: dict[str, Array] = {}
    for step, found in enumerate(steps):
        number, at = divmod(step, span)
        if at == 0:
            buffers.clear()
            for name, own in layout.quantities.items():
                buffers[name] = np.full(layout.chunk_shape(name), own.blank, own.dtype)
        by_node = []
        for decisions in found:
            model = models[decisions.paths[0] if len(models) > 1 else 0]
            by_node.append(_values(model, with_set_prices(model, decisions)))
            for name, values in by_node[-1].items():
                if name in buffers:
                    place: Any = (decisions.paths, at, *map(slice, values.shape[1:]))
                    buffers[name][place] = values
            costs = decisions.stage_costs
            if step == layout.steps - 1:
                costs = costs + decisions.future_costs
            total_cost[decisions.paths] += decisions.discount * costs
            weight[decisions.paths] = decisions.probability
        if audit:
            audit.take(step, _by_path(found, by_node))
        if at == span - 1 or step == layout.steps - 1:
            chunks |= {(name, number): packed(values) for name, values in buffers.items()}
    return Finished(scenarios, chunks, total_cost, weight, audit.found(weight) if audit else None)


class Context(NamedTuple):
    """What every worker holds for a simulation."""

    model: Model
    stages: Array  # the case's stage at each step


def simulated(block: ScenarioBlock, layout: ChunkLayout, desk: Desk) -> Finished:
    """Follow a block of scenarios on a desk that has such a context."""
    model, stages = desk.context
    steps = block.follow(desk, desk.sampler)
    return tabulated(layout, block.paths, steps, [model], Audit(model.study, stages))


def _values(model: Model, decisions: Decisions) -> dict[str, Array]:
    nodes, node, count = model.study.case.nodes, decisions.node, len(decisions.paths)
    own = {
        "node": np.full(count, nodes.id[node]),
        "regime": np.full(count, model.regimes.of_node(node) if model.regimes else NONE),
        "price_level": np.full(count, model.views[node].price_level),
        "opening": decisions.outcomes,
        "discount": decisions.discount,
        "stage_cost": decisions.stage_costs,
        "future_cost": decisions.future_costs,
    }
    results = model.outputs_of(node).evaluate(decisions.solutions, decisions.duals)
    return results | family_duals(model, decisions) | own


def _by_path(found: list[Decisions], by_node: list[dict[str, Array]]) -> dict[str, Array]:
    """Join the results of a step's nodes, in the order of their paths."""
    order = np.argsort(np.concatenate([decisions.paths for decisions in found]))
    return {
        name: np.concatenate([results[name] for results in by_node])[order] for name in by_node[0]
    }
