"""Seeded small cases that mix features, for comparing Forebay with Novomodelo."""

from __future__ import annotations

import json
from collections.abc import Callable, Collection
from datetime import date, timedelta
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

Entry = dict[str, Any]
SINCE = {"operational_start_date": "2000-01-01"}
HYDRO_COSTS = {
    "spillage_cost": 0.02,
    "turbined_cost": 0.05,
    "diversion_cost": 0.03,
    "storage_violation_below_cost": 9e5,
    "filling_target_violation_cost": 2e4,
    "turbined_violation_below_cost": 310.0,
    "outflow_violation_below_cost": 420.0,
    "outflow_violation_above_cost": 260.0,
    "generation_violation_below_cost": 370.0,
    "fpha_violation_cost": 15000.0,
    "evaporation_violation_cost": 7000.0,
    "water_withdrawal_violation_cost": 2600.0,
    "inflow_nonnegativity_cost": 9000.0,
}


class Draft:
    """A case being drawn: three plants in a row, three thermals and two buses, to begin with."""

    def __init__(self, seed: int) -> None:
        self.rng = np.random.default_rng(seed)
        self.count, self.blocks = self.pick(3, 4), self.pick(1, 2, 3)
        first = np.datetime64("2031-01") + self.pick(*range(12))
        # The month before the study comes last, so that index -1 finds it.
        self.dates: list[date] = [(first + t).item() for t in (*range(self.count + 4), -1)]
        self.stages = [self._stage(t) for t in range(self.count)]
        self.calendar: Entry = {
            "season_definitions": {
                "cycle_type": "monthly",
                "seasons": [{"id": m, "label": f"m{m}", "month_start": m + 1} for m in range(12)],
            },
            "policy_graph": {"type": "finite_horizon", "annual_discount_rate": 0.0},
            "stages": self.stages,
        }
        self.hydros = [self._hydro(h) for h in range(3)]
        self.models: list[Entry] = [
            {"model": "constant_productivity", "productivity_mw_per_m3s": self.draw(0.5, 0.9)}
            for _ in self.hydros
        ]
        self.start: list[Entry] = [
            {"hydro_id": h, "storage_hm3": self.draw(90, 280)} for h in range(3)
        ]
        self.thermals = [
            self.entity(i, bus_id=i % 2, cost_per_mwh=self.draw(cost, 1.4 * cost))
            | {"generation": {"min_mw": 0.0, "max_mw": self.draw(45, 80)}}
            for i, cost in enumerate((40, 110, 290))
        ]
        self.commitments: list[Entry] = []
        capacity = {"direct_mw": self.draw(20, 70), "reverse_mw": self.draw(20, 70)}
        self.lines = [self.entity(0, source_bus_id=0, target_bus_id=1, capacity=capacity)]
        self.documents: dict[str, Entry] = {}
        self.tables: dict[str, list[Entry]] = {}
        self.constraints: list[Entry] = []
        self.method, self.openings = "penalty", "file"
        for t in range(self.count):
            for h in range(3):
                flow = {"mean_m3s": self.draw(25, 70), "std_m3s": 0.0}
                self.row("scenarios/inflow_seasonal_stats", hydro_id=h, stage_id=t, **flow)
            for b in range(2):
                load = {"mean_mw": self.draw(150, 200), "std_mw": 0.0}
                self.row("scenarios/load_seasonal_stats", bus_id=b, stage_id=t, **load)
        self.documents["scenarios/load_factors.json"] = {
            "load_factors": [e for b in range(2) for e in self.factors(bus_id=b)]
        }

    def draw(self, low: float, high: float) -> float:
        return round(float(self.rng.uniform(low, high)), 3)

    def pick(self, *options: Any) -> Any:
        return options[self.rng.integers(len(options))]

    def stage_id(self) -> int:
        return int(self.rng.integers(self.count))

    def row(self, table: str, **cells: Any) -> None:
        self.tables.setdefault(table, []).append(cells)

    def entity(self, number: int, **fields: Any) -> Entry:
        return {"id": number, "name": f"e{number}", **SINCE, **fields}

    def span(self, t: int) -> Entry:
        return {"start_date": self.dates[t], "end_date": self.dates[t + 1]}

    def days_before(self, days: int) -> Entry:
        return {"start_date": self.dates[0] - timedelta(days), "end_date": self.dates[0]}

    def factors(self, **owner: int) -> list[Entry]:
        return [
            owner
            | {
                "stage_id": t,
                "block_factors": [
                    {"block_id": k, "factor": self.draw(0.8, 1.2)} for k in range(self.blocks)
                ],
            }
            for t in range(self.count)
        ]

    def rule(self, expression: str, by_block: bool = False, **more: str) -> None:
        """Add a soft generic constraint that holds at every stage."""
        number, basis = len(self.constraints), self.pick("per_hour", "per_unit")
        penalty = self.draw(50, 400) * (1 if basis == "per_hour" else 300)
        slack = {"enabled": True, "penalty": penalty, "penalty_basis": basis}
        entry = {"id": number, "name": f"c{number}", "expression": expression, "slack": slack}
        self.constraints.append(entry | more)
        for t in range(self.count):
            block = self.pick(None, *range(self.blocks)) if by_block else None
            bounds = {"block_id": block, "bound_lower": None, "bound_upper": None}
            self.row(
                "constraints/generic_constraint_bounds", constraint_id=number, stage_id=t, **bounds
            )

    def _stage(self, t: int) -> Entry:
        shares = self.rng.uniform(1, 3, self.blocks)
        hours = 24 * (self.dates[t + 1] - self.dates[t]).days * shares / shares.sum()
        return self.span(t) | {
            "id": t,
            "season_id": self.dates[t].month - 1,
            "blocks": [
                {"id": k, "name": f"b{k}", "hours": h} for k, h in enumerate(hours.tolist())
            ],
            "num_openings": 1,
        }

    def _hydro(self, number: int) -> Entry:
        turbines = {
            "min_turbined_m3s": 0.0,
            "max_turbined_m3s": self.draw(90, 130) + 30 * number,
            "min_generation_mw": 0.0,
            "max_generation_mw": self.draw(70, 130),
        }
        return self.entity(
            number,
            downstream_id=self.pick(*range(number + 1, 3)) if number < 2 else None,
            reservoir={
                "min_storage_hm3": self.draw(30, 80),
                "max_storage_hm3": self.draw(300, 450),
            },
            outflow={"min_outflow_m3s": 0.0},
            generation={"model": "constant_productivity", **turbines},
            unit_groups=[{"id": 0, "name": "g0", "bus_id": self.pick(0, 1), **turbines}],
        )

    def _write_openings(self) -> None:
        loads = self.tables["scenarios/load_seasonal_stats"]
        series = 3 + len({row["bus_id"] for row in loads if row["std_mw"]})
        series += "scenarios/non_controllable_stats" in self.tables
        for t, stage in enumerate(self.stages):
            for opening, entity in np.ndindex(stage["num_openings"], series):
                keys = {"stage_id": t, "opening_index": opening, "entity_index": entity}
                self.row("scenarios/noise_openings", **keys, value=self.draw(-1.5, 1.5))

    def write(self, folder: Path) -> None:
        if self.openings == "file":
            self._write_openings()
        passes = 4 if any(stage["num_openings"] > 1 for stage in self.stages) else 1
        tiers = [{"depth_mw": 20.0, "cost": 800.0}, {"depth_mw": None, "cost": 1700.0}]
        models = [
            {
                "hydro_id": h,
                "selection_mode": "stage_ranges",
                "stage_ranges": [{"start_stage_id": 0, **m}],
            }
            for h, m in enumerate(self.models)
        ]
        documents = self.documents | {
            "config.json": {
                "training": {
                    "selection": {"method": "sampled", "forward_passes": passes},
                    "stopping_rules": [{"type": "iteration_limit", "limit": 30}],
                    "scenario_source": {"seed": 1, "openings": {"source": self.openings}},
                },
                "simulation": {"enabled": False},
                "modeling": {"inflow_non_negativity": {"method": self.method}},
            },
            "stages.json": self.calendar,
            "penalties.json": {
                "bus": {"deficit_segments": tiers, "excess_cost": 0.7},
                "line": {"exchange_cost": 0.04},
                "hydro": HYDRO_COSTS,
                "non_controllable_source": {"curtailment_cost": 0.2},
            },
            "boundary_conditions.json": {"hydros": self.start, "thermals": self.commitments},
            "system/buses.json": {"buses": [self.entity(b) for b in range(2)]},
            "system/lines.json": {"lines": self.lines},
            "system/hydros.json": {"hydros": self.hydros},
            "system/thermals.json": {"thermals": self.thermals},
            "system/hydro_production_models.json": {"production_models": models},
        }
        if self.constraints:
            documents["constraints/generic_constraints.json"] = {"constraints": self.constraints}
        for name in ("system", "scenarios", "constraints"):
            (folder / name).mkdir(parents=True, exist_ok=True)
        for name, content in documents.items():
            (folder / name).write_text(json.dumps(content, default=str, indent=1))
        for name, rows in self.tables.items():
            keys = dict.fromkeys(key for row in rows for key in row)
            columns = {key: pa.array([row.get(key) for row in rows], _kind(key)) for key in keys}
            pq.write_table(pa.table(columns), folder / f"{name}.parquet", compression="zstd")


def _kind(column: str) -> pa.DataType:
    if column.endswith("_id") or column == "lag":
        return pa.int32()
    if column.endswith("_date"):
        return pa.date32()
    return pa.uint32() if column.endswith("_index") else pa.float64()


Feature = Callable[[Draft], None]


def write_mixed(
    seed: int, folder: Path, features: Collection[Feature], share: float = 0.3
) -> list[str]:
    """Write a case with about this share of the features, and return their names."""
    draft = Draft(seed)
    chosen = [feature for feature in features if draft.rng.random() < share]
    for feature in chosen:
        feature(draft)
    draft.write(folder)
    return [feature.__name__ for feature in chosen]
