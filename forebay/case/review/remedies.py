"""Notices of remedies that cost less than they can gain, and so become a source."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from forebay.arrays import NONE, Array, ratio
from forebay.case.ending import TIE, EndValues
from forebay.case.settings.schema import Settings
from forebay.components.core.case import Case
from forebay.components.hydro.names import plant_label
from forebay.components.hydro.records import (
    CONSTANT,
    HM3_PER_M3S_HOUR,
    TURBINE_LIMITS,
    nominal_mw_per_m3s,
)
from forebay.components.irrigation import Sites
from forebay.components.pump import Pumps
from forebay.files.findings import Findings

FILE = "penalties.json"
_DEFICIT = "bus.deficit_segments"
_WATER_PRICE = "inflow_nonnegativity_cost"


class _Remedy(NamedTuple):
    penalty: str
    action: str
    gain: Array  # by stage and plant, in the penalty's unit; 0 where the remedy is not at hand


def review_prices(
    case: Case, settings: Settings, ending: EndValues | None, findings: Findings
) -> None:
    thermals, shape = case.thermals, case.hydros.phase.shape
    deficit = float(case.buses.deficit_cost_per_mwh.max(initial=0))
    dearest = (thermals.cost_per_mwh * (thermals.max_mw.max(axis=2) > 0)).max(initial=0)
    if deficit < dearest:
        problem = (
            f"the dearest deficit, {deficit:g}, is cheaper than a thermal plant at {dearest:g}"
        )
        findings.notice(FILE, _DEFICIT, problem, "Load will be shed first")
    _selling_deficit(case, findings)
    ending = ending or EndValues(np.zeros((1, shape[1])), np.zeros((1, shape[1])))
    # What money of the last stage is worth at each stage.
    discount = np.append(np.cumprod(case.stages.discount[-2::-1])[::-1], 1.0)[:, None]
    kept = discount * ending.worth_keeping(_most_worth_within(case, deficit))
    held = _most_above(case, kept)
    held_per_mwh = ratio(held, nominal_mw_per_m3s(case))
    if held_per_mwh.max(initial=0) > deficit * (1 + TIE):
        plant = plant_label(case, held_per_mwh.max(axis=0).argmax())
        problem = f"at {deficit:g}, load is shed to keep the water of {plant} for the study's end"
        findings.notice(FILE, _DEFICIT, problem, _raise_above(held_per_mwh.max()))

    remedies = list(_breaches(case, kept, held, held_per_mwh))
    planed = case.production.model != CONSTANT
    gain = np.where(planed, np.maximum(deficit, held_per_mwh), 0.0)
    remedies.append(_Remedy("fpha_violation_cost", "may generate without water", gain))
    if settings.modeling.inflow_non_negativity.method == "penalty":
        remedies.append(_buying(case, deficit, ending, discount))
    for penalty, action, gain in remedies:
        price = case.hydros.penalty(penalty)
        if (cheap := price * (1 + TIE) < gain).any():
            stage, index = np.unravel_index(np.where(cheap, gain, 0).argmax(), shape)
            problem = f"at {price[stage, index]:g}, {plant_label(case, int(index))} {action}"
            findings.notice(FILE, f"hydro.{penalty}", problem, _raise_above(gain[stage, index]))


def _selling_deficit(case: Case, findings: Findings) -> None:
    """A deficit is not capped at the load, so a cheap one is energy to sell or to send away."""
    contracts, buses = case.contracts, case.buses
    sells = ~contracts.imports[:, None] & (contracts.min_mw < contracts.max_mw)
    best = np.where(sells, -contracts.price_per_mwh, 0.0).max(initial=0)
    cheapest = buses.deficit_cost_per_mwh[buses.deficit_depth_mw > 0].min(initial=np.inf)
    if cheapest < best:
        problem = f"at {cheapest:g}, a deficit is energy to sell for {best:g}, even without load"
        findings.notice(FILE, _DEFICIT, problem, _raise_above(best))
    dearest = buses.deficit_cost_per_mwh.max(initial=0)
    is_cheap = (buses.deficit_cost_per_mwh < dearest)[:, :, None]
    cheap_mw = np.where(is_cheap, buses.tier_depth_mw, 0.0).sum(axis=2).max(axis=(0, 2))
    load_mw = (buses.load_mean_mw[:, :, None] * buses.load_factor).max(axis=(0, 2))
    is_joined = np.isin(np.arange(len(buses.id)), [*case.lines.source_bus, *case.lines.target_bus])
    beyond = np.flatnonzero(is_joined & np.isfinite(cheap_mw) & (cheap_mw > load_mw * (1 + TIE)))
    if beyond.size:
        bus = beyond[0]
        problem = (
            f"bus {buses.id[bus]} ({buses.name[bus]}) has {cheap_mw[bus]:g} MW of cheap tiers but at"
            f" most {load_mw[bus]:g} MW of load, and sends the rest to other buses as energy"
        )
        fix = "Make the tiers shallower, give each a load_share, or give the bus its own"
        findings.notice(FILE, _DEFICIT, problem, fix)


def _most_worth_within(case: Case, deficit: float) -> float:
    """Return what 1 m3/s for an hour can save at most, with the margin of a default price."""
    floored = case.hydros.limit("min_outflow_m3s").any(axis=(0, 2))
    shortfalls = case.hydros.penalty("outflow_violation_below_cost")[-1, floored].sum()
    return float(1.1 * (deficit * nominal_mw_per_m3s(case)[-1].sum() + shortfalls))


def _raise_above(value: float) -> str:
    return f"Raise it above {value:g}"


def _buying(case: Case, deficit: float, ending: EndValues, discount: Array) -> _Remedy:
    """Water for sale without limit must cost more than the best use that it can be put to."""
    stored = discount * ending.steepest
    in_transit = discount * ending.in_transit.max(axis=0, initial=0)
    rates, averted = nominal_mw_per_m3s(case), np.zeros(stored.shape)
    for plant in range(len(case.hydros.id)):
        averted[:, plant] = deficit * rates[:, case.hydros.course(plant)].sum(axis=1)
    # On the way to a reservoir it generates at each plant down to it, but no further.
    averted_below = np.where(case.hydros.downstream == NONE, 0, averted[:, case.hydros.downstream])
    left_over = np.maximum(
        np.where(stored > 0, stored - averted, -np.inf),
        np.where(in_transit > 0, in_transit - averted_below, -np.inf),
    )
    earned = case[Sites].benefit_per_hm3.max(initial=0) * HM3_PER_M3S_HOUR
    uses = {
        "buys water rather than shed load": averted,
        "buys water to irrigate with": np.full(averted.shape, earned),
        "buys water for its value at the study's end": np.maximum(
            averted + _most_below(case, left_over, by_river=True), _most_below(case, stored)
        ),
    }
    action = max(uses, key=lambda use: uses[use].max(initial=0))
    return _Remedy(_WATER_PRICE, action, np.max(list(uses.values()), axis=0))


def _breaches(case: Case, kept: Array, held: Array, held_per_mwh: Array) -> Iterator[_Remedy]:
    """Yield the limits whose breach leaves more water at the end, or leaves it in a better place."""
    hydros, why = case.hydros, "for the value of water at the study's end"
    reached = _most_below(case, kept)
    unused, moved = np.maximum(held, reached), reached - kept

    def has_floor(name: str) -> Array:
        by_group = case.groups.limits[TURBINE_LIMITS.index(name)].any(axis=2)
        found = np.asarray(hydros.limit(name).any(axis=2))
        np.logical_or.at(found.T, case.groups.hydro, by_group.T)
        return found

    floored = hydros.limit("min_outflow_m3s").any(axis=2)
    capped = np.isfinite(hydros.limit("max_outflow_m3s")).any(axis=2)
    evaporates = (hydros.evaporation_base_m3s != 0) | (hydros.evaporation_slope != 0)
    moved_per_hm3 = moved / HM3_PER_M3S_HOUR
    limits = {
        "outflow_violation_below_cost": ("minimum outflow", floored, held),
        "outflow_violation_above_cost": ("maximum outflow", capped, moved),
        "turbined_violation_below_cost": ("minimum flow", has_floor("min_turbined_m3s"), held),
        "generation_violation_below_cost": (
            "minimum generation",
            has_floor("min_generation_mw"),
            held_per_mwh,
        ),
        "water_withdrawal_violation_neg_cost": ("withdrawal", hydros.withdrawal_m3s != 0, unused),
        "evaporation_violation_neg_cost": ("evaporation", evaporates, unused),
        "storage_violation_below_cost": ("minimum storage", hydros.fills, moved_per_hm3),
        "filling_target_violation_cost": ("filling target", hydros.fills, moved_per_hm3),
    }
    for penalty, (limit, holds, gain) in limits.items():
        yield _Remedy(penalty, f"breaks its {limit} {why}", np.where(holds, gain, 0.0))


def _links(case: Case, by_river: bool) -> tuple[Array, Array]:
    """Return the plants at the two ends of each way that water can take."""
    hydros, every = case.hydros, np.arange(len(case.hydros.id))
    sources, targets = every, hydros.downstream
    if not by_river:
        sources = np.concatenate([every, every, case[Pumps].source])
        targets = np.concatenate([targets, hydros.diversion_target, case[Pumps].destination])
    return sources[targets != NONE], targets[targets != NONE]


def _spread(values: Array, origins: Array, takers: Array) -> Array:
    """Let each taker have the value of its origin, where that is greater, until none changes."""
    values = values.copy()
    while (values[:, origins] > values[:, takers]).any():
        np.maximum.at(values.T, takers, values.T[origins])
    return values


def _most_below(case: Case, values: Array, *, by_river: bool = False) -> Array:
    """Return, by stage and plant, the greatest value among the plants that its water can reach."""
    sources, targets = _links(case, by_river)
    return _spread(values, targets, sources)


def _most_above(case: Case, values: Array) -> Array:
    return _spread(values, *_links(case, by_river=True))
