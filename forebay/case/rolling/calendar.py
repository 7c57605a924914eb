"""The stage in which a study starts, and the case without the stages before it."""

from __future__ import annotations

from dataclasses import fields, is_dataclass, replace
from typing import Any

import numpy as np

from forebay.arrays import NONE
from forebay.calendar.stages import Nodes, Stages
from forebay.case.settings.schema import Horizon
from forebay.components.core.case import Case
from forebay.errors import InputError, refuse
from forebay.files.origins import CONFIG_FILE

# A delivery of a commitment is a stage, or one of those that follow the study.
_STAGE_DIMENSIONS = ("stage", "delivery")
_DROPPED = "dropped"  # marks a pre-study stage that was written as one of the study


def _refusal(problem: str, fix: str) -> InputError:
    return refuse(CONFIG_FILE, "horizon.start", problem, fix)


def first_stage(case: Case, horizon: Horizon | None) -> int:
    """Return the position of the stage in which the study starts."""
    if horizon is None or horizon.start is None:
        return 0
    stages, day = case.stages, np.datetime64(horizon.start)
    if not stages.start[0] <= day < stages.end[-1]:
        problem = (
            f"{day} lies outside the case, which runs from {stages.start[0]} to {stages.end[-1]}"
        )
        raise _refusal(problem, "Give a date within it, or change the case's stages")
    first = int(np.searchsorted(stages.start, day, side="right")) - 1
    if stages.start[first] != day and horizon.align == "exact":
        problem = f"{day} lies inside the stage from {stages.start[first]} to {stages.end[first]}"
        fix = 'Give either date, or set horizon.align = "stage" to start with that stage'
        raise _refusal(problem, fix)
    if stages.cycle_start != NONE and first > stages.cycle_start:
        problem = f"the stages from {stages.start[stages.cycle_start]} on repeat, so none can go"
        raise _refusal(problem, "Write the stages up to that date as a lead-in to the cycle")
    if first and (nodes := int((case.nodes.stage == first).sum())) > 1:
        problem = f"the stage from {stages.start[first]} has {nodes} nodes, of which only one can have come about"
        raise _refusal(problem, "Write the case from that node on")
    return first


def written_count(stages: Stages) -> int:
    """Return how many stages the study has as it was written, with those before the start."""
    return len(stages) + sum(_DROPPED in span for span in stages.before)


def from_stage(case: Case, first: int) -> Case:
    """Return the case from this stage on. Those before it become pre-study stages."""
    records = (record_from_stage(record, first) for record in case.records.values())
    calendar = replace(
        case, stages=_stages_from(case.stages, first), nodes=_nodes_from(case.nodes, first)
    )
    return calendar.with_records(*records)


def record_from_stage(record: Any, first: int) -> Any:
    """Cut a record's arrays by stage. One that lists stages in another way has `from_stage`."""
    changes = {}
    for member in fields(record):
        value, dims = getattr(record, member.name), member.metadata.get("dims", "").split()
        if is_dataclass(value):
            changes[member.name] = record_from_stage(value, first)
        elif value is not None and set(dims) & set(_STAGE_DIMENSIONS):
            kept = (slice(first if name in _STAGE_DIMENSIONS else 0, None) for name in dims)
            changes[member.name] = value[tuple(kept)].copy()
    record = replace(record, **changes)
    return record.from_stage(first) if hasattr(record, "from_stage") else record


def _stages_from(stages: Stages, first: int) -> Stages:
    dropped = [
        {
            "id": int(stages.id[stage]),
            "start": str(stages.start[stage]),
            "end": str(stages.end[stage]),
            "hours": float(stages.hours[stage]),
            "season": int(stages.season[stage]),
            _DROPPED: True,
        }
        for stage in range(first)
    ]
    kept: Stages = record_from_stage(stages, first)
    cycle_start = NONE if stages.cycle_start == NONE else stages.cycle_start - first
    return replace(kept, before=stages.before + dropped, cycle_start=cycle_start)


def _nodes_from(nodes: Nodes, first: int) -> Nodes:
    kept = nodes.stage >= first
    edges, position = kept[nodes.edge_source], np.cumsum(kept) - 1
    return replace(
        nodes,
        id=nodes.id[kept],
        stage=nodes.stage[kept] - first,
        scenario=nodes.scenario[kept],
        discount=nodes.discount[kept],
        edge_source=position[nodes.edge_source[edges]],
        edge_target=position[nodes.edge_target[edges]],
        edge_probability=nodes.edge_probability[edges],
    )
