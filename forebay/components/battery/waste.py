"""Where energy is worth less than nothing, a battery gains by cycling only to lose it.

A real one would not do so to save a token cost of spill or curtailment, so by default its own
cost is a token too, and just larger.
"""

from __future__ import annotations

import numpy as np

from forebay.arrays import Array, ratio
from forebay.components.core.case import Case
from forebay.components.hydro.records import nominal_mw_per_m3s

# As shares of a stage's dearest price: the least cost that breaks a tie, and the largest token.
_LEAST_SHARE, _TOKEN_SHARE = 1e-7, 1e-2
_MARGIN = 1.1


def gain_per_mwh_discharged(worth_of_waste: Array, efficiency: Array) -> Array:
    """Return by stage and battery what cycling earns, given by stage what a MWh wasted does."""
    return np.outer(worth_of_waste, 1 / efficiency - 1)


def default_cost_per_mwh(case: Case, efficiency: Array) -> Array:
    """Return it by stage and battery. It is 0 wherever cycling in vain costs money anyway."""
    dearest = _dearest_per_mwh(case)[:, None]
    savings = disposal_savings_per_mwh(case)
    token = np.where(savings <= _TOKEN_SHARE * dearest, savings, 0.0).max(axis=1, initial=0)
    cost = np.maximum(_MARGIN * gain_per_mwh_discharged(token, efficiency), _LEAST_SHARE * dearest)
    return np.where(_may_have_surplus(case)[:, None] | (efficiency == 1), cost, 0.0)


def disposal_savings_per_mwh(case: Case) -> Array:
    """Return by stage what each plant or source saves if a MWh is made, not spilt or curtailed."""
    hydros, sources = case.hydros, case.sources
    per_m3s = hydros.penalty("spillage_cost") - hydros.penalty("turbined_cost")
    spill = ratio(per_m3s, nominal_mw_per_m3s(case)) if _has_water(case) else np.zeros_like(per_m3s)
    curtailment = np.where(sources.curtailable, sources.curtailment_cost_per_mwh, 0.0)
    return np.where(_may_have_surplus(case)[:, None], np.hstack([spill, curtailment]), 0.0)


def _has_water(case: Case) -> bool:
    """It has, unless it gives its inflows and all are zero."""
    flows_m3s = np.append(case.inflows.history_m3s, case.inflows.mean_m3s)
    given_m3s = flows_m3s[~np.isnan(flows_m3s)]
    return bool(given_m3s.any() or not len(given_m3s))


def _dearest_per_mwh(case: Case) -> Array:
    """Return by stage the dearest fuel or trade; without any, a tenth of the dearest deficit."""
    trade = np.abs(case.contracts.price_per_mwh).max(axis=(1, 2), initial=0)
    dearest = np.maximum(case.thermals.cost_per_mwh.max(axis=1, initial=0), trade)
    deficit = case.buses.deficit_cost_per_mwh.max(initial=0)
    return np.asarray(np.where(dearest > 0, dearest, deficit / 10))


def _may_have_surplus(case: Case) -> Array:
    """Tell by stage whether some bus, in some block, can have more free power than use for it."""
    buses, sources, thermals, contracts = case.buses, case.sources, case.thermals, case.contracts
    free_thermal_mw = np.where(
        thermals.cost_per_mwh[..., None] > 0, thermals.min_mw, thermals.max_mw
    )
    sells = ~contracts.imports[:, None] & (contracts.price_per_mwh < 0)
    free_import_mw = np.where(contracts.price_per_mwh > 0, contracts.min_mw, contracts.max_mw)
    traded_mw = np.where(contracts.imports[:, None], free_import_mw, 0.0)
    low_load_mw = (buses.load_mean_mw - 3 * buses.load_std_mw).clip(min=0)
    surplus_mw = -low_load_mw[..., None] * buses.load_factor
    for bus, power_mw in (
        (case.groups.bus, case.groups.limit("max_generation_mw")),
        (sources.bus, sources.capacity_mw[..., None] * sources.factor),
        (thermals.bus, free_thermal_mw),
        (contracts.bus, np.where(sells, -contracts.max_mw, traded_mw)),
    ):
        np.add.at(surplus_mw.swapaxes(0, 1), bus, power_mw.swapaxes(0, 1))
    is_real = case.stages.block_hours[:, None] > 0
    return np.asarray(((surplus_mw > 0) & is_real).any(axis=(1, 2)))
