"""Writes blocks of results to the store as they come, so that memory does not grow with them."""

from __future__ import annotations

import numpy as np

from forebay.arrays import Array, Group
from forebay.results.audit import Audited
from forebay.results.blocks import ChunkLayout, Finished, quantities_of
from forebay.results.resumption import Written
from forebay.store.store import Store
from forebay.study.graph import Model

GROUP = "simulation"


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
        *,
        warning: str | None = None,
    ) -> None:
        self._store, self._steps = store, len(stages)
        self._labels = _labels(model, stages, scenarios, dates)
        if names is not None:
            self._labels.put("scenario_name", "scenario", names)
        if warning:
            self._labels.attrs["warning"] = warning
        sizes = {v.dims[0]: len(v.values) for v in self._labels.variables.values()}
        self.quantities = quantities_of(model, sizes)
        self.written = Written(0, np.zeros(scenarios), np.ones(scenarios), None)

    def start(self, per_block: int) -> ChunkLayout:
        """Declare the results, for blocks of so many scenarios."""
        layout = self._layout = ChunkLayout(self.quantities, self._steps, per_block)
        self._store.write(GROUP, self._labels)
        for name, own in self.quantities.items():
            self._store.declare(
                f"{GROUP}/{name}",
                ("scenario", "stage", *own.dims),
                (len(self.written.weight), self._steps, *own.shape),
                own.dtype,
                layout.chunk_shape(name),
            )
        return layout

    def write(self, block: Finished) -> None:
        """Write the next block."""
        first, stop = block.scenarios.start, block.scenarios.stop
        row, written = first // self._layout.per_block, self.written
        self._store.put_chunks(
            {(f"{GROUP}/{name}", (row, span)): data for (name, span), data in block.chunks.items()}
        )
        written.total_cost[first:stop], written.weight[first:stop] = block.total_cost, block.weight
        audited: Audited | None = block.audited
        if audited and written.audited:
            audited = written.audited.joined(audited)
        # One assignment, so that an interrupt leaves the block wholly in or wholly out.
        self.written = written._replace(done=stop, audited=audited)

    def finish(self) -> None:
        weight = self.written.weight
        totals = {"total_cost": self.written.total_cost, "probability": weight / weight.sum()}
        for name, values in totals.items():
            self._store.declare(f"{GROUP}/{name}", ("scenario",), values.shape, float, values.shape)
            self._store.fill(f"{GROUP}/{name}", (), values)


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
