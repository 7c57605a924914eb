"""What a user's constraint may read of a hydro plant."""

from __future__ import annotations

from functools import partial

import numpy as np

from forebay.arrays import NONE, Array
from forebay.components.core.case import Case
from forebay.components.core.component import ConstraintVariable, Reference, in_block
from forebay.components.core.study import StudyStage
from forebay.components.hydro.cascade import Cascade
from forebay.components.hydro.records import HM3_PER_M3S_HOUR
from forebay.lp.builder import StageBuilder
from forebay.lp.terms import Terms


def _by_bus(name: str, lp: StageBuilder, stage: StudyStage, key: Reference) -> Terms:
    """Return a plant's turbined flow or generation: all of it, or the part on one bus."""
    if key.bus == NONE:
        whole = "turbined" if name == "turbined" else "hydro_generation"
        return in_block(lp[whole][key.entity], key)
    cascade = stage.study.derived(Cascade)
    cell = np.flatnonzero((cascade.cell_hydro == key.entity) & (cascade.cell_bus == key.bus))[0]
    return in_block(lp[f"cell_{name}"][cell], key)


def _lacks_bus(case: Case, key: Reference) -> str | None:
    groups = case.groups
    if key.bus == NONE or key.bus in groups.bus[groups.hydro == key.entity]:
        return None
    return f"hydro {case.hydros.id[key.entity]} has no unit group on bus {case.buses.id[key.bus]}"


def volume_of(name: str) -> ConstraintVariable:
    """Return the variable for the stage's volume, in hm3, of one of the LP's flows."""

    def terms(lp: StageBuilder, stage: StudyStage, key: Reference) -> Terms:
        return (lp[name][key.entity] * (HM3_PER_M3S_HOUR * stage.block_hours)).sum(0)

    return ConstraintVariable("stage", terms)


def _storage(
    lp: StageBuilder, stage: StudyStage, key: Reference, *, initial: bool, useful: bool
) -> Terms:
    if key.block == NONE:
        edge = 0 if initial else -1
    else:
        period = stage.period_of_block[key.block]
        edge = period if initial else period + 1
    dead_hm3 = float(stage.case.hydros.dead_storage_hm3[key.entity]) if useful else 0.0
    return lp["storage"][key.entity, edge] - dead_hm3


def _evaporation(lp: StageBuilder, stage: StudyStage, key: Reference) -> Terms:
    if key.block == NONE:
        share: Array = stage.period_hours / stage.hours
        return (lp["evaporation"][key.entity] * share).sum(0)
    return lp["evaporation"][key.entity, stage.period_of_block[key.block]]


VARIABLES = {
    "hydro_storage": ConstraintVariable("stage", partial(_storage, initial=False, useful=False)),
    "hydro_withdrawal": ConstraintVariable.of("withdrawal", "stage"),
    "hydro_outflow_volume": volume_of("outflow"),
    "hydro_diversion_volume": volume_of("diversion"),
    "hydro_evaporation": ConstraintVariable("boundary", _evaporation),
    **{
        f"hydro_{volume}_{edge}": ConstraintVariable(
            "boundary", partial(_storage, initial=edge == "initial", useful=volume != "storage")
        )
        for volume in ("storage", "useful_volume")
        for edge in ("initial", "final")
    },
    "hydro_inflow": ConstraintVariable.of("total_inflow"),
    **{
        f"hydro_{flow}": ConstraintVariable.of(flow)
        for flow in ("spillage", "diversion", "outflow")
    },
    **{
        f"hydro_{name}": ConstraintVariable(
            "block", partial(_by_bus, name), takes_bus=True, check=_lacks_bus
        )
        for name in ("turbined", "generation")
    },
}
