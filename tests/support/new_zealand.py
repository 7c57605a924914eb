"""New Zealand's year, translated from its full case into the short form."""

import json
import re

import pandas as pd

import forebay

_RULE = re.compile(r"hydro_(spillage|diversion)\((\d+)\) (<=|>=) (\S+)")


def _document(folder, name):
    return json.loads((folder / f"{name}.json").read_text())


def _by_date(table, starts, column):
    """One value if it never changes, and else a dated Series."""
    values = table.set_index("stage_id")[column].astype(float)
    return values.iloc[0] if values.nunique() == 1 else values.set_axis(starts[values.index])


def _rivers(folder, starts, bus_names):
    listed = _document(folder, "system/hydros")["hydros"]
    names = {plant["id"]: plant["name"] for plant in listed}
    storage = {
        h["hydro_id"]: h["storage_hm3"] for h in _document(folder, "boundary_conditions")["hydros"]
    }
    rates = {
        model["hydro_id"]: model["stage_ranges"][0]["productivity_mw_per_m3s"]
        for model in _document(folder, "system/hydro_production_models")["production_models"]
    }
    bounds = pd.read_csv(folder / "constraints/hydro_bounds.csv").groupby("hydro_id")
    places = {}
    for plant in listed:
        number, own = plant["id"], bounds.get_group(plant["id"])
        places[number] = {
            "name": plant["name"],
            "downstream": names.get(plant["downstream_id"]),
            "max_storage_hm3": _by_date(own, starts, "max_storage_hm3"),
            "initial_storage_hm3": storage[number],
        }
        if diversion := plant.get("diversion"):
            places[number] |= {
                "diversion_to": names[diversion["downstream_id"]],
                "diversion_cost": 0,
            }
        if rates[number]:
            places[number] |= {
                "bus": bus_names[plant["unit_groups"][0]["bus_id"]],
                "productivity_mw_per_m3s": rates[number],
                "max_generation_mw": _by_date(own, starts, "max_generation_mw"),
            }
    for rule in _document(folder, "constraints/generic_constraints")["constraints"]:
        flow, number, sense, limit = _RULE.fullmatch(rule["expression"]).groups()
        if flow == "spillage" and not rates[int(number)]:
            flow = "outflow"
        end, side = ("max", "above") if sense == "<=" else ("min", "below")
        places[int(number)] |= {
            f"{end}_{flow}_m3s": float(limit),
            f"{flow}_violation_{side}_cost": rule["slack"]["penalty"],
        }
    return (
        [place for number, place in places.items() if rates[number]],
        [place for number, place in places.items() if not rates[number]],
    )


def _loads(folder, starts, blocks):
    """Return each bus's MW, by date and block."""
    level = pd.read_csv(folder / "scenarios/load_seasonal_stats.csv", index_col=[0, 1]).mean_mw
    by_bus = {}
    for entry in _document(folder, "scenarios/load_factors")["load_factors"]:
        bus, stage = entry["bus_id"], entry["stage_id"]
        row = [level[bus, stage] * block["factor"] for block in entry["block_factors"]]
        by_bus.setdefault(bus, {})[starts[stage]] = row
    return {
        bus: pd.DataFrame.from_dict(rows, "index", columns=blocks) for bus, rows in by_bus.items()
    }


def write_short(full, folder, settings):
    stages = _document(full, "stages")["stages"]
    starts = pd.DatetimeIndex([stage["start_date"] for stage in stages])
    hours = pd.DataFrame(
        [{b["name"]: b["hours"] for b in stage["blocks"]} for stage in stages], starts
    )
    hours_a_day = 24 * hours.div(hours.sum(axis=1), axis=0)
    bus_names = {bus["id"]: bus["name"] for bus in _document(full, "system/buses")["buses"]}
    loads = _loads(full, starts, list(hours))
    bounds = pd.read_csv(full / "constraints/thermal_bounds.csv").groupby("thermal_id")
    thermals, tiers = [], {bus: [] for bus in bus_names}
    for plant in _document(full, "system/thermals")["thermals"]:
        own, bus = bounds.get_group(plant["id"]), plant["bus_id"]
        if plant["name"].startswith("Shed_"):
            most_mw = own.pivot(index="stage_id", columns="block_id", values="max_generation_mw")
            share = most_mw.to_numpy() / loads[bus]
            tiers[bus].append({"cost": plant["cost_per_mwh"], "load_share": share})
        else:
            thermals.append(
                {"name": plant["name"], "bus": bus_names[bus]}
                | {"max_mw": _by_date(own, starts, "max_generation_mw")}
                | {"cost_per_mwh": _by_date(own, starts, "cost_per_mwh")}
            )
    penalties = _document(full, "penalties")
    last_tier = {"cost": penalties["bus"]["deficit_segments"][0]["cost"]}
    hydros, river_nodes = _rivers(full, starts, bus_names)
    free = ("excess_cost", "exchange_cost", "spillage_cost")
    return forebay.write_case(
        folder,
        start=starts[0],
        weeks=len(stages),
        blocks=[{"name": name, "hours_a_day": hours_a_day[name]} for name in hours],
        hydros=hydros,
        river_nodes=river_nodes,
        thermals=thermals,
        buses=[
            {"name": name, "load_mw": loads[bus]}
            | {"deficit_segments": [*sorted(tiers[bus], key=lambda tier: tier["cost"]), last_tier]}
            for bus, name in bus_names.items()
        ],
        lines=[
            {"source": bus_names[line["source_bus_id"]], "target": bus_names[line["target_bus_id"]]}
            | {"max_mw": line["capacity"]["direct_mw"]}
            for line in _document(full, "system/lines")["lines"]
        ],
        inflows=full / "scenarios/inflow_history.csv",
        settings={
            "study.week_numbering": "from_january_1",
            "penalties": dict.fromkeys(free, 0) | {"inflow_nonnegativity_cost": 1e5},
            "estimation": {"max_order": 2, "round_steady_seasons": True},
            "modeling.inflow_residual.distribution": "normal",
            "policy.boundary.path": str(full / "terminal/cuts.csv"),
        }
        | settings,
    )
