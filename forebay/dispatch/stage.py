"""Builds one stage's LP from the constraint families, in the order in which they need each other."""

from __future__ import annotations

from forebay.dispatch.builder import StageBuilder
from forebay.dispatch.consumption import add_evaporation, add_irrigation, add_withdrawal
from forebay.dispatch.context import Stage, Study
from forebay.dispatch.generation import add_generation
from forebay.dispatch.generic import add_generic_constraints
from forebay.dispatch.inflow import add_inflow
from forebay.dispatch.network import add_load_balance
from forebay.dispatch.releases import add_releases
from forebay.dispatch.storage import add_storage
from forebay.dispatch.thermals import add_thermals
from forebay.dispatch.transit import add_transit
from forebay.dispatch.turbines import Turbines
from forebay.dispatch.water import add_water_balance


def build_stage(study: Study, index: int) -> StageBuilder:
    lp, stage = StageBuilder(), Stage(study, index)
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
