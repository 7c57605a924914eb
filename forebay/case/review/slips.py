"""Notices of sizes that no real system has, each with the slip of units that would explain it.

Sizes are judged against each other where they can be, as equivalent reservoirs are larger than any
real one. The limits are wide: they pass every plant of Brazil and of New Zealand.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from forebay.arrays import Array, ratio
from forebay.components.core.case import Case
from forebay.components.hydro.records import HM3_PER_M3S_HOUR, nominal_mw_per_m3s
from forebay.components.irrigation import Sites
from forebay.components.pump import Pumps
from forebay.files.findings import Findings
from forebay.files.origins import HISTORY, OWN_FILE

_HYDROS = "system/hydros.json"
_THERMALS = "system/thermals.json"
_SOURCES = "system/non_controllable_sources.json"
_LOAD = "scenarios/load_seasonal_stats.parquet"
_MW_PER_M3S_AND_METRE = 0.00981  # without losses
_HIGHEST_HEAD_M = 2000.0
_LOWEST_HEAD_M = 1.0
_CUBIC_FEET_PER_M3 = 35.3147
_HM3_PER_M3S_YEAR = HM3_PER_M3S_HOUR * 8766


def review_sizes(case: Case, findings: Findings) -> None:
    plants = _Plants.of(case)
    for check in (_heads, _flows, _storages, _demands_for_water):
        check(case, plants, findings)
    _capacity_and_load(case, plants, findings)
    _costs(case, findings)
    _shares_and_hours(case, findings)


@dataclass(frozen=True)
class _Plants:
    """Each hydro plant's greatest sizes over the study."""

    turbined_m3s: Array
    capacity_mw: Array
    productivity: Array
    river_m3s: Array  # the mean natural flow, with that of all plants above
    is_fed: Array  # by a channel or a pump, here or above
    inflow_file: str

    @classmethod
    def of(cls, case: Case) -> _Plants:
        hydros = case.hydros
        own_m3s, file = _mean_inflow_m3s(case)
        fed = np.isin(np.arange(len(own_m3s)), [*hydros.diversion_target, *case[Pumps].destination])
        river_m3s, is_fed = np.zeros(len(own_m3s)), fed.copy()
        for plant in range(len(own_m3s)):
            course = hydros.course(plant)
            river_m3s[course] += own_m3s[plant]
            is_fed[course] |= fed[plant]
        return cls(
            turbined_m3s=hydros.limit("max_turbined_m3s").max(axis=(0, 2)),
            capacity_mw=hydros.limit("max_generation_mw").max(axis=(0, 2)),
            productivity=nominal_mw_per_m3s(case).max(axis=0),
            river_m3s=river_m3s,
            is_fed=is_fed,
            inflow_file=file,
        )


def _mean_inflow_m3s(case: Case) -> tuple[Array, str]:
    """Return each plant's own mean inflow, and the first file that gives any."""
    count = len(case.hydros.id)
    sources = {
        HISTORY: case.inflows.history_m3s,
        "scenarios/external_inflow_scenarios.parquet": case.scenarios.external[..., :count],
        "scenarios/inflow_seasonal_stats.parquet": case.inflows.mean_m3s,
    }
    mean, files = np.full(count, np.nan), []
    for file, values in sources.items():
        periods = tuple(range(values.ndim - 1))
        seen = (~np.isnan(values)).sum(axis=periods)
        if (first := np.isnan(mean) & (seen > 0)).any():
            mean[first] = ratio(np.nansum(values, axis=periods), seen)[first]
            files.append(file)
    return np.nan_to_num(mean), files[0] if files else HISTORY


def notice_first(
    findings: Findings,
    file: str,
    noun: str,
    entities: Any,
    wrong: Array,
    describe: Callable[[int], tuple[str, str]],
) -> None:
    """Give one notice, of the first entity that is wrong. `describe` gives problem and fix."""
    if found := np.flatnonzero(wrong).tolist():
        problem, fix = describe(found[0])
        place = f"{noun} {entities.id[found[0]]} ({entities.name[found[0]]})"
        more = f" and {len(found) - 1} more" if len(found) > 1 else ""
        findings.notice(file, place + more, problem, fix)


def _heads(case: Case, plants: _Plants, findings: Findings) -> None:
    rate, flow, power = plants.productivity, plants.turbined_m3s, plants.capacity_mw
    head_m = rate / _MW_PER_M3S_AND_METRE
    runs = (flow > 0) & (power > 0) & (rate > 0)

    def impossible_head(h: int) -> tuple[str, str]:
        problem = f"{rate[h]:.3g} MW per m3/s takes a head of {head_m[h]:,.0f} m or more"
        if head_m[h] > _HIGHEST_HEAD_M:
            fix = "Is its capacity in kW rather than MW, or its head given as its productivity"
            return f"{problem}, which no plant has", f"{fix}? Give MW and m3/s"
        problem = f"{rate[h]:.3g} MW per m3/s is what a head of only {head_m[h]:.2g} m gives"
        if head_m[h] > 0.7:
            return problem, "Is it the productivity per metre of head? Multiply it by the net head"
        return problem, "Is its capacity in GW, or its turbine flow in l/s? Give MW and m3/s"

    odd_head = runs & ((head_m > _HIGHEST_HEAD_M) | (head_m <= _LOWEST_HEAD_M))
    notice_first(findings, _HYDROS, "hydro", case.hydros, odd_head, impossible_head)

    def mismatch(h: int) -> tuple[str, str]:
        problem = (
            f"its capacity is {power[h]:g} MW, but its {flow[h]:g} m3/s give"
            f" {flow[h] * rate[h]:.4g} MW"
        )
        slip = "in kW" if power[h] > flow[h] * rate[h] else "in GW, or the flow in cfs or l/s"
        return problem, f"Is the capacity {slip}? Give MW and m3/s"

    times = ratio(power, flow * rate)
    apart = ((times > 200) & ~_is_no_limit(power)) | ((times < 1 / 25) & ~_is_no_limit(flow))
    notice_first(findings, _HYDROS, "hydro", case.hydros, runs & ~odd_head & apart, mismatch)


def _is_no_limit(values: Array) -> Array:
    """Tell the figures that people write for no limit, such as 1e6 and 99999."""
    digits = np.log10(np.clip(values, 1, 1e15) + 0.5)
    return np.asarray((digits > 2.9) & (np.abs(digits - digits.round()) < 1e-3))


def _flows(case: Case, plants: _Plants, findings: Findings) -> None:
    river, turbined = plants.river_m3s, plants.turbined_m3s
    diverted = case.hydros.limit("max_diversion_m3s").max(axis=(0, 2))
    times = ratio(river, np.where(turbined > 0, turbined + diverted, 0.0))

    def flooded(h: int) -> tuple[str, str]:
        problem = (
            f"its mean flow of {river[h]:,.4g} m3/s is {times[h]:,.0f} times the {turbined[h]:g}"
            " that its turbines take"
        )
        fix = f"Set inflow_unit under [tables] in {OWN_FILE}, or convert them"
        if plants.inflow_file != HISTORY:
            fix = "Give them in m3/s"
        if times[h] < 150:
            slip = f"cfs (cubic feet a second), and so {river[h] / _CUBIC_FEET_PER_M3:.3g} m3/s"
        elif times[h] < 10_000:
            slip = f"l/s, and so {river[h] / 1000:.3g} m3/s"
        else:
            slip = "m3 a day or a month"
        return problem, f"Are the flows in {slip}? {fix}"

    def dry(h: int) -> tuple[str, str]:
        problem = f"its mean flow is {river[h]:.3g} m3/s, but its turbines take {turbined[h]:g}"
        slip = "in thousands of m3/s or in km3, or the turbines' in l/s or cfs"
        return problem, f"Are the flows {slip}? Give both in m3/s"

    # A small plant may stand on a great river, but seldom do most of a system's.
    too_wet = times > (5 if _median_of_positive(times) > 5 else 25)
    notice_first(findings, plants.inflow_file, "hydro", case.hydros, too_wet, flooded)
    filled = np.where(plants.is_fed | _is_no_limit(turbined), 0.0, ratio(river, turbined))
    least = 1 / 25 if _median_of_positive(filled) < 1 / 25 else 1 / 200
    too_dry = (filled > 0) & (filled < least)
    notice_first(findings, plants.inflow_file, "hydro", case.hydros, too_dry, dry)


def _median_of_positive(values: Array) -> float:
    return float(np.median(values[values > 0])) if (values > 0).any() else 1.0


def _storages(case: Case, plants: _Plants, findings: Findings) -> None:
    hydros = case.hydros
    useful_hm3 = hydros.full_storage_hm3 - hydros.dead_storage_hm3
    flow_m3s = np.maximum(plants.river_m3s, plants.turbined_m3s)
    years = ratio(useful_hm3, flow_m3s * _HM3_PER_M3S_YEAR)

    def huge(h: int) -> tuple[str, str]:
        problem = f"its {useful_hm3[h]:,.6g} hm3 hold {years[h]:,.0f} years of its flow"
        slip = "m3" if years[h] > 5000 else "thousands of m3 or in acre-feet"
        return problem, f"Is the storage in {slip}? Give it in hm3, which are millions of m3"

    notice_first(findings, _HYDROS, "hydro", hydros, (years > 20) & ~plants.is_fed, huge)

    def tiny(h: int) -> tuple[str, str]:
        problem = (
            f"its {useful_hm3[h]:g} hm3 hold {years[h] * 8766:.2g} hours of its flow,"
            " and no reservoir of the case holds more"
        )
        return problem, "Is the storage in km3? Give it in hm3, of which 1 km3 has 1,000"

    natural = np.where(plants.is_fed, 0.0, years)
    if 0 < natural.max(initial=0) < 12 / 8766 and case.stages.hours.min() > 24:
        notice_first(findings, _HYDROS, "hydro", hydros, natural == natural.max(), tiny)

    def as_share(h: int) -> tuple[str, str]:
        start = hydros.initial_storage_hm3[h]
        problem = f"it starts with {start:g} of its {hydros.full_storage_hm3[h]:g} hm3"
        return problem, "Is that a share of the reservoir? Give the volume in hm3"

    start_hm3 = hydros.initial_storage_hm3
    is_share = (hydros.dead_storage_hm3 < start_hm3) & (start_hm3 <= 1) & (useful_hm3 > 100)
    notice_first(findings, "boundary_conditions.json", "hydro", hydros, is_share, as_share)


def _demands_for_water(case: Case, plants: _Plants, findings: Findings) -> None:
    hydros, sites = case.hydros, case[Sites]
    river_m3s = np.where(plants.is_fed, 0.0, plants.river_m3s)
    demands = {
        "minimum outflow": hydros.limit("min_outflow_m3s").mean(axis=(0, 2)),
        "withdrawal": hydros.withdrawal_m3s.mean(axis=0),
    }
    for name, demand_m3s in demands.items():

        def beyond(h: int, name: str = name, demand_m3s: Array = demand_m3s) -> tuple[str, str]:
            problem = (
                f"its {name} of {demand_m3s[h]:,.4g} m3/s is far above its mean flow,"
                f" {river_m3s[h]:.3g}"
            )
            return problem, "Is it in cfs or l/s? Give it in m3/s"

        wrong = ratio(demand_m3s, np.maximum(river_m3s, plants.turbined_m3s / 10)) > 5
        notice_first(findings, _HYDROS, "hydro", hydros, wrong & (river_m3s > 0), beyond)

    times = ratio(sites.demand_m3s.mean(axis=0), river_m3s[sites.source])

    def thirsty(s: int) -> tuple[str, str]:
        problem = f"its demand is {times[s]:,.0f} times the mean flow at its source"
        return problem, "Is it in m3, or in thousands of them? Give hm3 a month"

    notice_first(findings, OWN_FILE, "site", sites, times > 50, thirsty)


def _capacity_and_load(case: Case, plants: _Plants, findings: Findings) -> None:
    thermals, contracts, stages = case.thermals, case.contracts, case.stages
    offers = (
        thermals.max_mw,
        case.hydros.limit("max_generation_mw"),
        case.sources.capacity_mw[:, :, None],
        contracts.max_mw[:, contracts.imports],
    )
    capacity_mw = np.sum([offer.max(axis=2).sum(axis=1) for offer in offers], axis=0)
    load_mw = case.buses.load_mean_mw.sum(axis=1)
    if (beyond := np.flatnonzero(load_mw > 2 * capacity_mw)).size:
        t = beyond[0]
        problem = f"the load of {load_mw[t]:g} MW is over twice all capacity, {capacity_mw[t]:g} MW"
        fix = "Check its unit"
        if load_mw[t] > 20 * capacity_mw[t]:
            fix = (
                f"Is it in kW, or in MWh a stage ({load_mw[t] / stages.hours[t]:.4g} MW),"
                " or are the capacities in GW? Give mean MW"
            )
        findings.notice(_LOAD, f"stage {stages.id[t]}", problem, fix)
    sold_mw = contracts.max_mw[:, ~contracts.imports].max(axis=2).sum(axis=1)
    most_mw = float((load_mw + sold_mw).max())
    fleets: list[tuple[str, str, Any, Array]] = [
        (_HYDROS, "hydro", case.hydros, np.minimum(plants.capacity_mw, _by_flow_mw(plants))),
        (_THERMALS, "thermal", thermals, thermals.max_mw.max(axis=(0, 2))),
        (_SOURCES, "source", case.sources, case.sources.capacity_mw.max(axis=0)),
    ]
    for file, noun, fleet, size_mw in fleets:

        def oversized(index: int, size_mw: Array = size_mw) -> tuple[str, str]:
            problem = f"its {size_mw[index]:,.6g} MW dwarf the greatest load, {most_mw:g} MW"
            return problem, "Is its capacity in kW, or the load in GW? Give both in MW"

        wrong = (ratio(size_mw, most_mw) > 100) & ~(_is_no_limit(size_mw) & (noun == "thermal"))
        notice_first(findings, file, noun, fleet, wrong, oversized)


def _by_flow_mw(plants: _Plants) -> Array:
    """Return what each plant's turbine flow gives; nothing where its head has had a notice."""
    possible = plants.productivity <= _HIGHEST_HEAD_M * _MW_PER_M3S_AND_METRE
    return np.where(possible, plants.turbined_m3s * plants.productivity, 0.0)


def _costs(case: Case, findings: Findings) -> None:
    thermals, contracts = case.thermals, case.contracts
    cost = thermals.cost_per_mwh.max(axis=0)
    price = np.abs(contracts.price_per_mwh).max(axis=(0, 2))
    deficit = case.buses.deficit_cost_per_mwh.max(initial=0)
    lists: list[tuple[str, str, Any, Array]] = [
        (_THERMALS, "thermal", thermals, cost),
        ("system/energy_contracts.json", "contract", contracts, price),
    ]
    for file, noun, entities, values in lists:

        def per_kwh(index: int, values: Array = values) -> tuple[str, str]:
            problem = (
                f"its price of {values[index]:g} per MWh is tiny beside the deficit's {deficit:g}"
            )
            return problem, f"Is it per kWh? That is {1000 * values[index]:g} per MWh"

        # Smaller figures than these are written on purpose, to break ties.
        wrong = (values > 0.015) & (values < 1) & (1000 * values <= deficit)
        notice_first(findings, file, noun, entities, wrong, per_kwh)


def _shares_and_hours(case: Case, findings: Findings) -> None:
    stages, sources, buses = case.stages, case.sources, case.buses
    calendar_hours = 24 * (stages.end - stages.start).astype(float)
    times = stages.hours / calendar_hours
    if (odd := np.flatnonzero((times < 1 / 5) | (times > 5))).size:
        t = odd[0]
        problem = f"its blocks last {stages.hours[t]:g} hours, but its dates {calendar_hours[t]:g}"
        fix = "Are they days, shares or the hours of one day? Give each block's hours in the stage"
        findings.notice("stages.json", f"stage {stages.id[t]}", problem, fix)
    if (rate := stages.annual_rate.max()) >= 1:
        problem = f"{rate:g} is a rate of {rate:.0%} a year"
        fix = f"Is it in percent? Write {rate / 100:g}"
        findings.notice("stages.json", "annual_discount_rate", problem, fix)
    factor = (buses.load_factor * stages.block_hours[:, None]).sum(axis=2) / stages.hours[:, None]
    factor = np.where(buses.load_mean_mw > 0, factor, 1.0)
    worst = np.where(factor.max(axis=0) > 2, factor.max(axis=0), factor.min(axis=0))

    def unbalanced(b: int) -> tuple[str, str]:
        problem = f"its factors average {worst[b]:.3g} over a stage's hours, and scale its load so"
        return problem, "Are they percentages, MW or shares of energy? They should average 1"

    wrong = (worst > 2) | (worst < 0.5)
    notice_first(findings, "scenarios/load_factors.json", "bus", buses, wrong, unbalanced)
    available = sources.mean.max(axis=0)

    def over_full(s: int) -> tuple[str, str]:
        problem = f"its mean of {available[s]:g} is a share of its capacity, and counts as 1"
        return problem, "Is it in MW or in percent? Give a share from 0 to 1"

    file = "scenarios/non_controllable_stats.parquet"
    notice_first(findings, file, "source", sources, available > 1.5, over_full)
