"""The features that a mixed case may have. Each changes a draft, and later ones see the earlier."""

from __future__ import annotations

import numpy as np

from benchmarks.mixed_cases import Draft, Feature

BOUNDS = "constraints/hydro_bounds"
INFLOWS = "scenarios/inflow_seasonal_stats"


def discount(d: Draft) -> None:
    d.calendar["policy_graph"]["annual_discount_rate"] = d.draw(0.05, 0.3)
    d.stages[d.stage_id()]["annual_discount_rate_override"] = d.draw(0, 0.4)


def chronological(d: Draft) -> None:
    for stage in d.stages:
        stage["block_mode"] = d.pick("chronological", "chronological", "parallel")


def random_inflow(d: Draft) -> None:
    for stage in d.stages[:3]:
        stage["num_openings"] = 2
    for row in d.tables[INFLOWS]:
        row["std_m3s"] = row["mean_m3s"] * d.draw(0.2, 0.9)
    d.method = d.pick("penalty", "truncation", "truncation_with_penalty")


def lags(d: Draft) -> None:
    d.method = "penalty"
    before = d.span(-1)
    d.calendar["pre_study_stages"] = [before | {"id": -1, "season_id": d.dates[-1].month - 1}]
    for row in d.tables[INFLOWS]:
        row["std_m3s"] = row["std_m3s"] or d.draw(5, 15)
        keys = {key: row[key] for key in ("hydro_id", "stage_id")}
        d.row("scenarios/inflow_ar_coefficients", **keys, lag=1, coefficient=d.draw(0.2, 0.7))
    for h, start in enumerate(d.start):
        d.row(INFLOWS, hydro_id=h, stage_id=-1, mean_m3s=d.draw(30, 60), std_m3s=d.draw(12, 25))
        start["recent_inflows"] = [before | {"value_m3s": d.draw(25, 70)}]
    for stage in d.stages:
        stage["state_variables"] = {"storage": True, "inflow_lags": True}


def random_load(d: Draft) -> None:
    d.stages[1]["num_openings"] = 2
    for row in d.tables["scenarios/load_seasonal_stats"]:
        row["std_mw"] = d.draw(5, 20) * (row["bus_id"] == 0)


def cvar(d: Draft) -> None:
    for stage in d.stages:
        stage["risk_measure"] = {"cvar": {"alpha": d.draw(0.2, 0.8), "lambda": d.draw(0.1, 0.9)}}


def soft_limits(d: Draft) -> None:
    plant = d.pick(*d.hydros)
    plant["outflow"] = {"min_outflow_m3s": d.draw(30, 70), "max_outflow_m3s": d.draw(75, 110)}
    plant = d.pick(*d.hydros)
    floors = {"min_turbined_m3s": d.draw(20, 60), "min_generation_mw": d.draw(10, 45)}
    for holder in (plant["generation"], plant["unit_groups"][0]):
        holder.update(floors)


def two_buses(d: Draft) -> None:
    groups = d.pick(*d.hydros)["unit_groups"]
    whole, share = dict(groups[0]), d.draw(0.3, 0.7)
    limits = [key for key in whole if key.startswith(("min", "max"))]
    groups[0].update({key: whole[key] * share for key in limits})
    other = {"id": 1, "name": "g1", "bus_id": 1 - whole["bus_id"]}
    groups.append(other | {key: whole[key] * (1 - share) for key in limits})


def _geometry(d: Draft, h: int) -> None:
    if all(row["hydro_id"] != h for row in d.tables.get("system/hydro_geometry", [])):
        for volume, height, area in ((0, 160, 4), (150, 180, 22), (320, 190, 33), (500, 196, 40)):
            point = {"volume_hm3": volume, "height_m": height, "area_km2": area * d.draw(1, 1.1)}
            d.row("system/hydro_geometry", hydro_id=h, **point)


def _planed(d: Draft, h: int, source: str) -> None:
    d.hydros[h]["generation"]["model"] = "fpha"
    d.hydros[h]["specific_productivity_mw_per_m3s_per_m"] = 0.0088
    d.hydros[h]["tailrace"] = {"type": "polynomial", "coefficients": [100.0, d.draw(0.005, 0.03)]}
    d.hydros[h]["efficiency"] = {"type": "constant", "value": d.draw(0.85, 0.93)}
    d.hydros[h]["hydraulic_losses"] = {"type": "constant", "value_m": d.draw(0.5, 2)}
    d.models[h] = {"model": "fpha", "fpha_config": {"source": source}}
    _geometry(d, h)


def planes(d: Draft) -> None:
    # Novomodelo refuses a case that has both given and fitted planes.
    d.pick(_given_planes, _fitted_planes)(d)


def _given_planes(d: Draft) -> None:
    _planed(d, 1, "precomputed")
    for plane, gamma in enumerate(
        ((0, 0, d.draw(0.7, 0.9), -0.01), (d.draw(3, 9), 0.03, 0.5, -0.05))
    ):
        terms = dict(zip(("gamma_0", "gamma_v", "gamma_q", "gamma_s"), gamma, strict=True))
        d.row("system/fpha_hyperplanes", hydro_id=1, stage_id=None, plane_id=plane, **terms)
    if d.pick(False, True):
        influence = [{"hydro_id": 0, "factor": d.draw(0.2, 0.9)}]
        kind = d.pick("outflow_influences", "incremental_inflow_influences")
        d.hydros[1]["tailrace_flow"] = {"own_outflow_factor": d.draw(0.6, 1), kind: influence}


def _fitted_planes(d: Draft) -> None:
    _planed(d, d.pick(0, 2), "computed")


def evaporation(d: Draft) -> None:
    _geometry(d, h := d.pick(0, 1, 2))
    d.hydros[h]["evaporation"] = {"coefficients_mm": [d.draw(-30, 190) for _ in range(12)]}


def withdrawal(d: Draft) -> None:
    h = d.pick(0, 1, 2)
    for t in range(d.count):
        d.row(BOUNDS, hydro_id=h, stage_id=t, water_withdrawal_m3s=d.draw(-5, 25))


def diversion(d: Draft) -> None:
    d.hydros[0]["diversion"] = {"downstream_id": d.pick(1, 2), "max_flow_m3s": d.draw(10, 40)}


def spillage_limits(d: Draft) -> None:
    d.hydros[2]["spillage"] = {"min_spillage_m3s": d.draw(1, 6), "max_spillage_m3s": 900.0}
    d.method = "penalty"  # the floor is hard, so water must be for sale


def travel_time(d: Draft) -> None:
    d.hydros[0]["travel_time_hours"] = d.draw(30, 400)
    d.start[0]["past_defluences"] = [d.days_before(20) | {"value_m3s": d.draw(20, 90)}]
    d.calendar["post_study_water_stages"] = [d.span(d.count) | {"id": 50}]


def pumping(d: Draft) -> None:
    ends = {"source_hydro_id": 2, "destination_hydro_id": d.pick(0, 1), "bus_id": d.pick(0, 1)}
    flow = {"min_m3s": 0.0, "max_m3s": d.draw(10, 40)}
    station = d.entity(0, **ends, consumption_mw_per_m3s=d.draw(0.3, 1), flow=flow)
    d.documents["system/pumping_stations.json"] = {"pumping_stations": [station]}
    if d.pick(False, True):
        d.rule(d.pick("pumping_power(0) <= 6", "pumping_flow(0) >= 5", "pumping_volume(0) <= 20"))


def contracts(d: Draft) -> None:
    deals = [
        d.entity(i, bus_id=d.pick(0, 1), type=kind, price_per_mwh=price)
        | {"limits": {"min_mw": d.draw(0, 3), "max_mw": d.draw(5, 12)}}
        for i, (kind, price) in enumerate(
            (("import", d.draw(60, 300)), ("export", -d.draw(20, 90)))
        )
    ]
    d.documents["system/energy_contracts.json"] = {"contracts": deals}
    keys = {"contract_id": 0, "stage_id": d.stage_id(), "block_id": d.pick(None, 0)}
    d.row("constraints/contract_bounds", **keys, max_mw=d.draw(4, 30), price_per_mwh=d.draw(30, 90))
    if d.pick(False, True):
        d.rule("contract_import(0) - contract_export(1) <= 2", by_block=True)


def sources(d: Draft) -> None:
    source = d.entity(0, bus_id=d.pick(0, 1), max_generation_mw=d.draw(20, 50))
    source["allow_curtailment"] = d.pick(False, True)
    d.documents["system/non_controllable_sources.json"] = {"non_controllable_sources": [source]}
    d.documents["scenarios/non_controllable_factors.json"] = {
        "non_controllable_factors": d.factors(ncs_id=0)
    }
    for t in range(d.count):
        share = {"mean": d.draw(0.3, 0.8), "std": d.draw(0, 0.3)}
        d.row("scenarios/non_controllable_stats", ncs_id=0, stage_id=t, **share)


def anticipated(d: Draft) -> None:
    lead = d.pick(1, 2)
    by_hours = {"lead_time_hours": 730.0 * lead + 200}
    d.thermals[1]["anticipated_config"] = d.pick({"lead_stages": lead}, by_hours)
    past = [d.span(t) | {"value_mw": d.draw(0, 40)} for t in range(lead)]
    d.commitments.append({"thermal_id": 1, "commitments": past})
    if d.pick(False, True):
        after = range(d.count, d.count + lead)
        d.calendar["post_study_thermal_stages"] = [d.span(t) | {"id": t} for t in after]
        d.commitments[0]["post_study_bounds"] = [
            {"stage_id": t, "cost_per_mwh": d.draw(50, 150), "min_mw": d.draw(0, 9), "max_mw": 40.0}
            for t in after
        ]


def entry_and_exit(d: Draft) -> None:
    key = d.pick("entry_stage_id", "exit_stage_id")
    d.pick(d.thermals[0], d.thermals[2], d.lines[0])[key] = d.pick(1, 2)


def late_plant(d: Draft) -> None:
    d.hydros[1]["entry_stage_id"] = 2
    # Novomodelo refuses to send pumped or delayed water to a plant that is not in service.
    if "travel_time_hours" in d.hydros[0]:
        d.hydros[0]["downstream_id"] = 2
    for station in d.documents.get("system/pumping_stations.json", {}).get("pumping_stations", []):
        station["destination_hydro_id"] = 0
    if d.pick(False, True):
        rate = d.draw(35, 45)
        d.hydros[1]["filling"] = {"start_stage_id": d.pick(0, 1), "filling_min_rate_m3s": rate}
        d.start[1]["storage_hm3"] = 0.0


def overrides(d: Draft) -> None:
    def when() -> dict[str, int | None]:
        return {"stage_id": d.stage_id(), "block_id": d.pick(None, d.blocks - 1)}

    d.row("constraints/thermal_bounds", thermal_id=0, **when(), max_generation_mw=d.draw(5, 40))
    d.row("constraints/line_bounds", line_id=0, **when(), direct_mw=d.draw(0, 20))
    d.row(BOUNDS, hydro_id=2, **when(), max_turbined_m3s=d.draw(62, 90))
    d.row(BOUNDS, hydro_id=0, stage_id=d.stage_id(), max_storage_hm3=d.draw(120, 250))
    costs = {"turbined_cost": d.draw(1, 9), "spillage_cost": d.draw(0.1, 0.9)}
    d.row(
        "constraints/penalty_overrides_hydro", hydro_id=d.pick(0, 2), stage_id=d.stage_id(), **costs
    )


def generic_flows(d: Draft) -> None:
    h = d.pick(0, 1, 2)
    expression = d.pick(
        f"hydro_generation({h}) + 0.5 * thermal_generation(0) <= 60",
        f"hydro_turbined({h}) - 0.6 * hydro_inflow({h}) <= 10",
        f"hydro_outflow({h}) >= 75",
        f"hydro_spillage({h}) + hydro_diversion({h}) >= 4",
        f"hydro_generation({h}, bus={d.hydros[h]['unit_groups'][0]['bus_id']}) <= 20",
        "line_exchange(source_bus=1, target_bus=0) >= 12",
        "line_direct(0) + line_reverse(0) + bus_deficit(0) + bus_excess(1) <= 9",
    )
    d.rule(expression, by_block=True)


def generic_volumes(d: Draft) -> None:
    spec = {"tag": d.pick("accumulated_productivity", "equivalent_productivity"), "hydro_id": 0}
    d.documents["constraints/generic_parameters.json"] = {
        "scalar_parameters": [{"id": 0, "name": "rho", "kind": "computed", "computed_spec": spec}]
    }
    expression = d.pick(
        "@rho * hydro_useful_volume_final(0) >= 120",
        "hydro_storage_initial(2) - hydro_storage_final(2) <= 30 * @rho",
        "hydro_outflow_volume(0) + hydro_diversion_volume(0) <= 150 * @rho",
        "hydro_storage(0) + hydro_storage(2) >= 330",
    )
    d.rule(expression)


def generic_load(d: Draft) -> None:
    if d.pick(False, True):
        d.rule("thermal_generation(2) >= 0.15 * bus_load_value(0)")
    else:
        d.rule("thermal_generation(2) >= 25", active_when="bus_load_value(0) > 175")


def plant_minimum_over_buses(d: Draft) -> None:
    two_buses(d)
    split = next(plant["id"] for plant in d.hydros if len(plant["unit_groups"]) > 1)
    d.row(BOUNDS, hydro_id=split, stage_id=1, min_turbined_m3s=89.0)
    d.rule(f"hydro_turbined({split}) <= 10")


def withdrawal_term(d: Draft) -> None:
    for t in range(d.count):
        d.row(BOUNDS, hydro_id=0, stage_id=t, water_withdrawal_m3s=15.0)
    d.rule("hydro_withdrawal(0) + hydro_storage(0) >= 200")


def curtailment_term(d: Draft) -> None:
    sources(d)
    d.rule("non_controllable_curtailment(0) >= 3")


def bounds_on_random_source(d: Draft) -> None:
    sources(d)
    d.row("constraints/ncs_bounds", ncs_id=0, stage_id=1, available_generation_mw=2.0)


def historical_residuals(d: Draft) -> None:
    one_generated_opening(d)
    for stage in d.stages:
        stage |= {"sampling_method": "historical_residuals", "num_openings": 3}
    first = np.datetime64(d.dates[0], "M") - 36
    for h, month in np.ndindex(3, 36):
        span = {"start_date": (first + month).item(), "end_date": (first + month + 1).item()}
        d.row("scenarios/inflow_history", hydro_id=h, **span, value_m3s=d.draw(25, 70))
    for row in d.tables[INFLOWS]:
        keys = {key: row[key] for key in ("hydro_id", "stage_id")}
        d.row("scenarios/inflow_ar_coefficients", **keys, lag=1, coefficient=0.0)


def lags_left_out_of_cuts(d: Draft) -> None:
    random_inflow(d)
    lags(d)
    for stage in d.stages:
        del stage["state_variables"]


def diversion_after_filling(d: Draft) -> None:
    d.hydros[1] |= {
        "entry_stage_id": 1,
        "filling": {"start_stage_id": 0, "filling_min_rate_m3s": 40.0},
    }
    d.hydros[1]["diversion"] = {"downstream_id": 2, "max_flow_m3s": 30.0}
    d.start[1]["storage_hm3"] = 0.0
    d.rule("hydro_diversion(1) >= 5")


def evaporation_beyond_its_range(d: Draft) -> None:
    _geometry(d, 0)
    d.hydros[0]["evaporation"] = {"coefficients_mm": [150.0] * 12}
    d.rule("1000 * hydro_evaporation(0) " + d.pick(">= 9000", "<= -3000"))


def one_generated_opening(d: Draft) -> None:
    d.openings = "generated"
    for row in d.tables[INFLOWS]:
        row["std_m3s"] = 10.0


def one_generated_opening_of_load(d: Draft) -> None:
    d.openings = "generated"
    for row in d.tables["scenarios/load_seasonal_stats"]:
        row["std_mw"] = 10.0


MIXED: tuple[Feature, ...] = (
    *(discount, chronological, random_inflow, lags, random_load, cvar, soft_limits, two_buses),
    *(planes, evaporation, withdrawal, diversion, spillage_limits),
    *(travel_time, pumping, contracts, sources, anticipated, entry_and_exit, late_plant),
    *(overrides, generic_flows, generic_volumes, generic_load),
)
# Corners that are tried one at a time. docs/switching.md says what each program does in them.
CORNERS: tuple[Feature, ...] = (
    *(plant_minimum_over_buses, withdrawal_term, curtailment_term, bounds_on_random_source),
    *(historical_residuals, lags_left_out_of_cuts, diversion_after_filling),
    *(evaporation_beyond_its_range, one_generated_opening, one_generated_opening_of_load),
)
