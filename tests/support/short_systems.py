"""Random short cases in which nearly every limit and cost changes with time."""

from datetime import date, timedelta

import numpy as np
import tomli_w

from forebay.case.loading import read_case
from forebay.files.access import local_files

BLOCKS = ("night", "day", "evening")


def write_toml(folder, sections, **tables):
    folder.mkdir(exist_ok=True)
    (folder / "forebay.toml").write_text(tomli_w.dumps(sections))
    for stem, text in tables.items():
        (folder / f"{stem}.csv").write_text(text)
    return folder


def read(folder, **overrides):
    return read_case(local_files(folder), overrides)


def source_noise(run):
    """Return the openings of a run's sources, by stage, opening and source."""
    openings = run.openings
    return openings.noise.values[:, :, openings.series_kind.values == "ncs"]


def random_case(seed, *, weekly, market=False, stages=3):
    rng = np.random.default_rng(seed)
    start = date(2031, 1, 20) + timedelta(int(rng.integers(7))) if weekly else date(2031, 12, 1)
    days = stages * (7 if weekly else 30)
    size = days / 20  # of a reservoir that matters

    def some_day():
        return (start + timedelta(int(rng.integers(1, days)))).isoformat()

    def by_stage(low, high):
        values = rng.uniform(low, high, 12).round(3).tolist()
        dated = {"2020-01-01": values[0], some_day(): values[1], some_day(): values[2]}
        return [values[0], values, dated][rng.integers(3)]

    def by_block(low, high):
        return (
            {name: by_stage(low, high) for name in BLOCKS}
            if rng.integers(2)
            else by_stage(low, high)
        )

    def outage(**keys):
        first = date.fromisoformat(some_day())
        return keys | {"start_date": str(first), "end_date": str(first + timedelta(days // 4))}

    def tiers():
        return [
            {"load_share": by_block(0.03, 0.08), "cost": by_stage(150, 190)},
            {"depth_mw": by_block(2, 6), "cost": 400.0},
            {"cost": by_stage(900, 1100)},
        ]

    lake = {
        "name": "Lake",
        "bus": "hills",
        "downstream": "Weir",
        "diversion_to": "Pond",
        "min_storage_hm3": by_stage(size, 4 * size),
        "max_storage_hm3": by_stage(20 * size, 30 * size),
        "initial_storage_hm3": 16 * size,
        "inflow_m3s": by_stage(15, 45),
        "max_generation_mw": by_block(35, 60),
        "productivity_mw_per_m3s": 1.1,
        "min_outflow_m3s": by_block(5, 25),
        "max_spillage_m3s": by_block(0, 2),
        "spillage_violation_above_cost": by_stage(1, 4),
        "min_diversion_m3s": by_block(1, 3),
        "max_diversion_m3s": by_block(4, 9),
        "diversion_violation_below_cost": by_stage(20, 120),
    }
    pond = {
        "name": "Pond",
        "bus": "hills",
        "downstream": "Weir",
        "max_storage_hm3": 0.15,
        "initial_storage_hm3": 0.1,
        "inflow_m3s": 0.0,
        "max_generation_mw": 40.0,
        "productivity_mw_per_m3s": 1.4,
        "min_turbined_m3s": by_block(0, 1),
    }
    town = {"name": "town", "load_mw": by_stage(110, 150), "deficit_segments": tiers()}
    hills = {"name": "hills", "load_mw": by_stage(5, 15)}
    if market:
        prices = {"night": by_stage(-20, 5), "day": by_stage(30, 60), "evening": by_stage(90, 140)}
        hills |= {"price_per_mwh": prices, "max_purchase_mw": by_block(10, 30)}
    return {
        "study": {"start": str(start), "weeks" if weekly else "months": stages}
        | {"openings": 2, "iterations": 25, "scenarios": 0},
        "blocks": [
            {"name": "night", "hours_a_day": 7.5, "load_factor": by_stage(0.4, 0.6)},
            {"name": "day", "hours_a_day": 12.5, "load_factor": 1.1},
            {"name": "evening", "hours_a_day": 4, "load_factor": by_stage(1.4, 1.6)},
        ],
        "buses": [town, hills],
        "lines": [
            {"name": "Link", "source": "hills", "target": "town", "max_mw": by_block(60, 110)}
        ],
        "hydros": [lake, pond],
        "river_nodes": [
            {"name": "Weir", "max_outflow_m3s": by_block(35, 50), "outflow_violation_above_cost": 9}
        ],
        "pumps": [
            {"name": "Pump", "bus": "hills", "source": "Weir", "target": "Pond"}
            | {"max_mw": by_block(20, 35), "consumption_mw_per_m3s": 1.75}
        ],
        "thermals": [
            {"name": "Coal", "bus": "town", "cost_per_mwh": by_stage(20, 40)}
            | {"min_mw": by_block(5, 15), "max_mw": by_block(45, 60)},
            {"name": "Gas", "bus": "town", "cost_per_mwh": by_stage(80, 140), "max_mw": 45.0},
        ],
        "sources": [
            {"name": "Wind", "bus": "hills", "max_mw": by_stage(30, 50)}
            | {"profile": by_block(0.2, 0.8), "uncertainty": by_stage(0.2, 0.5)},
            {"name": "Sun", "bus": "town", "max_mw": 30.0, "allow_curtailment": False}
            | {"profile": {"night": 0, "day": by_stage(0.3, 0.7), "evening": 0.05}},
        ],
        "outages": [
            outage(plant="Coal"),
            outage(plant="Coal", lost_mw=20),
            outage(plant="Lake", lost_mw=15),
            outage(plant="Wind", lost_mw=25),
            outage(plant="Pump"),
            outage(line="Link", lost_mw=45),
        ],
        "penalties": {
            "deficit_segments": tiers(),
            "excess_cost": by_stage(25, 30),
            "exchange_cost": by_stage(0.1, 1),
            "spillage_cost": by_stage(0.01, 0.5),
            "outflow_violation_below_cost": 2000.0,
            "inflow_nonnegativity_cost": 30_000.0,
        },
    }
