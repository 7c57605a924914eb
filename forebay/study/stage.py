"""Builds one stage's LP from the constraint families, in the order in which they need each other."""

from __future__ import annotations

from forebay.components.core.study import Study, StudyStage
from forebay.components.generic.rows import add_generic_constraints
from forebay.components.hydro.balance import add_water_balance
from forebay.components.hydro.consumption import add_evaporation, add_irrigation, add_withdrawal
from forebay.components.hydro.generation import add_generation
from forebay.components.hydro.local_inflow import add_inflow
from forebay.components.hydro.releases import add_releases
from forebay.components.hydro.storage import add_storage
from forebay.components.hydro.transit import add_transit
from forebay.components.hydro.turbines import Turbines
from forebay.components.network_lp import add_load_balance
from forebay.components.thermal.dispatch import add_thermals
from forebay.lp.builder import StageBuilder


def build_stage(study: Study, index: int) -> StageBuilder:
    lp, stage = StageBuilder(), StudyStage(study, index)
    turbines = Turbines.of(stage)
    add_inflow(lp, stage)
    add_storage(lp, stage)
    add_releases(lp, stage, turbines)
    add_generation(lp, stage, turbines)
    add_transit(lp, stage)
    add_evaporation(lp, stage)
    add_withdrawal(lp, stage)
    add_irrigation(lp, stage)
    add_water_balance(lp, stage)
    add_thermals(lp, stage)
    add_load_balance(lp, stage)
    add_generic_constraints(lp, stage)
    return lp
