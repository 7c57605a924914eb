"""Small random hydrothermal systems, as plain numbers that can be written out as a case."""

import copy
from dataclasses import dataclass, field
from datetime import date

import numpy as np

from tests.support.editing import write_json, write_table

SINCE = {"operational_start_date": "2000-01-01"}
PENALTIES = {
    "spillage_cost": 0.02,
    "turbined_cost": 0.03,
    "diversion_cost": 0.02,
    "storage_violation_below_cost": 1e6,
    "filling_target_violation_cost": 1e5,
    "turbined_violation_below_cost": 400.0,
    "outflow_violation_below_cost": 450.0,
    "outflow_violation_above_cost": 380.0,
    "generation_violation_below_cost": 500.0,
    "fpha_violation_cost": 16000.0,
    "evaporation_violation_cost": 6000.0,
    "water_withdrawal_violation_cost": 2800.0,
    "inflow_nonnegativity_cost": 3500.0,
}
DEFICIT = [{"depth_mw": 15.0, "cost": 700.0}, {"depth_mw": None, "cost": 1500.0}]
EXCESS_COST, EXCHANGE_COST = 0.5, 0.04


def month(index):
    return date(2031 + index // 12, index % 12 + 1, 1)


@dataclass
class Plant:
    id: int
    bus: int
    downstream: int | None  # an id
    dead: float
    full: float
    start: float
    max_flow: float
    productivity: float
    min_outflow: float
    mean: np.ndarray  # by calendar month, as are std and phi
    std: np.ndarray
    phi: np.ndarray
    last_inflow: float
    planes: list = field(default_factory=list)
    final_floor: float | None = None


@dataclass
class System:
    plants: list
    thermals: list  # of (bus, cost, MW)
    dates: list
    block_shares: list
    load: np.ndarray  # by stage and bus
    load_std: float  # on bus 0
    block_factors: list
    line_mw: float
    noise: list  # by stage: openings by plant, and then the load's
    rate: float = 0.1
    cvar: tuple | None = None  # weight and tail
    method: str = "penalty"
    iterations: int = 60

    @property
    def stages(self):
        return len(self.dates) - 1

    def hours(self, stage):
        return [
            24 * (self.dates[stage + 1] - self.dates[stage]).days * share
            for share in self.block_shares
        ]

    def write(self, folder):
        for name, content in self.documents().items():
            write_json(folder / name, content)
        for name, rows in self.tables().items():
            if rows:
                write_table(folder / f"{name}.parquet", rows)
        return folder

    def before(self):
        first = self.dates[0]
        return month((first.year - 2031) * 12 + first.month - 2), first.replace(day=1)

    def documents(self):
        start, end = self.before()
        risk = (
            {"cvar": {"lambda": self.cvar[0], "alpha": self.cvar[1]}}
            if self.cvar
            else "expectation"
        )
        stages = [
            {
                "id": t,
                "start_date": self.dates[t],
                "end_date": self.dates[t + 1],
                "season_id": self.dates[t].month - 1,
                "blocks": [
                    {"id": k, "name": f"b{k}", "hours": h} for k, h in enumerate(self.hours(t))
                ],
                "num_openings": len(self.noise[t]),
                "risk_measure": risk,
                "state_variables": {"storage": True, "inflow_lags": True},
            }
            for t in range(self.stages)
        ]
        factors = [{"block_id": k, "factor": factor} for k, factor in enumerate(self.block_factors)]
        return {
            "config.json": {
                "training": {
                    "selection": {"method": "sampled", "forward_passes": 4},
                    "stopping_rules": [{"type": "iteration_limit", "limit": self.iterations}],
                    "scenario_source": {"openings": {"source": "file"}},
                },
                "modeling": {"inflow_non_negativity": {"method": self.method}},
            },
            "stages.json": {
                "season_definitions": {
                    "cycle_type": "monthly",
                    "seasons": [
                        {"id": m, "label": f"m{m}", "month_start": m + 1} for m in range(12)
                    ],
                },
                "policy_graph": {"type": "finite_horizon", "annual_discount_rate": self.rate},
                "pre_study_stages": [
                    {"id": -1, "start_date": start, "end_date": end, "season_id": start.month - 1}
                ],
                "stages": stages,
            },
            "penalties.json": {
                "bus": {"deficit_segments": DEFICIT, "excess_cost": EXCESS_COST},
                "line": {"exchange_cost": EXCHANGE_COST},
                "hydro": PENALTIES,
                "non_controllable_source": {"curtailment_cost": 0},
            },
            "boundary_conditions.json": {
                "hydros": [
                    {
                        "hydro_id": p.id,
                        "storage_hm3": p.start,
                        "recent_inflows": [
                            {"start_date": start, "end_date": end, "value_m3s": p.last_inflow}
                        ],
                    }
                    for p in self.plants
                ]
            },
            "system/buses.json": {
                "buses": [{"id": b, "name": f"bus {b}", **SINCE} for b in range(2)]
            },
            "system/lines.json": {
                "lines": [
                    {
                        "id": 0,
                        "name": "tie",
                        **SINCE,
                        "source_bus_id": 0,
                        "target_bus_id": 1,
                        "capacity": {"direct_mw": self.line_mw, "reverse_mw": self.line_mw / 2},
                    }
                ]
            },
            "system/thermals.json": {
                "thermals": [
                    {
                        "id": i,
                        "name": f"thermal {i}",
                        **SINCE,
                        "bus_id": bus,
                        "cost_per_mwh": cost,
                        "generation": {"min_mw": 0, "max_mw": mw},
                    }
                    for i, (bus, cost, mw) in enumerate(self.thermals)
                ]
            },
            "system/hydros.json": {"hydros": [hydro_entry(plant) for plant in self.plants]},
            "system/hydro_production_models.json": {
                "production_models": [production_entry(p) for p in self.plants]
            },
            "scenarios/load_factors.json": {
                "load_factors": [
                    {"bus_id": b, "stage_id": t, "block_factors": factors}
                    for b in range(2)
                    for t in range(self.stages)
                ]
            },
        }

    def tables(self):
        seasons = {-1: self.before()[0].month - 1} | {
            t: self.dates[t].month - 1 for t in range(self.stages)
        }
        pairs = [
            ({"hydro_id": p.id, "stage_id": t}, p, m)
            for p in self.plants
            for t, m in seasons.items()
        ]
        slots = [
            *np.argsort([p.id for p in self.plants]),
            *([len(self.plants)] if self.load_std else []),
        ]
        return {
            "scenarios/inflow_seasonal_stats": [
                key | {"mean_m3s": p.mean[m], "std_m3s": p.std[m]} for key, p, m in pairs
            ],
            "scenarios/inflow_ar_coefficients": [
                key | {"lag": 1, "coefficient": p.phi[m]}
                for key, p, m in pairs
                if p.phi[m] and key["stage_id"] >= 0
            ],
            "scenarios/load_seasonal_stats": [
                {
                    "bus_id": b,
                    "stage_id": t,
                    "mean_mw": self.load[t, b],
                    "std_mw": self.load_std * (b == 0),
                }
                for b in range(2)
                for t in range(self.stages)
            ],
            "scenarios/noise_openings": [
                {"stage_id": t, "opening_index": o, "entity_index": e, "value": noise[slot]}
                for t in range(self.stages)
                for o, noise in enumerate(self.noise[t])
                for e, slot in enumerate(slots)
            ],
            "system/fpha_hyperplanes": [
                {"hydro_id": p.id, "stage_id": None, "plane_id": i}
                | dict(zip(("gamma_0", "gamma_v", "gamma_q", "gamma_s"), plane, strict=True))
                for p in self.plants
                for i, plane in enumerate(p.planes)
            ],
            "constraints/hydro_bounds": [
                {"hydro_id": p.id, "stage_id": self.stages - 1, "min_storage_hm3": p.final_floor}
                for p in self.plants
                if p.final_floor
            ],
        }


def hydro_entry(plant):
    limits = {
        "min_turbined_m3s": 0,
        "max_turbined_m3s": plant.max_flow,
        "min_generation_mw": 0,
        "max_generation_mw": plant.max_flow * plant.productivity,
    }
    return {
        "id": plant.id,
        "name": f"plant {plant.id}",
        **SINCE,
        "downstream_id": plant.downstream,
        "reservoir": {"min_storage_hm3": plant.dead, "max_storage_hm3": plant.full},
        "outflow": {"min_outflow_m3s": plant.min_outflow},
        "generation": {"model": "fpha" if plant.planes else "constant_productivity", **limits},
        "unit_groups": [{"id": 0, "name": "all", "bus_id": plant.bus, **limits}],
    }


def production_entry(plant):
    model = {"model": "constant_productivity", "productivity_mw_per_m3s": plant.productivity}
    if plant.planes:
        model = {"model": "fpha", "fpha_config": {"source": "precomputed"}}
    return {
        "hydro_id": plant.id,
        "selection_mode": "stage_ranges",
        "stage_ranges": [{"start_stage_id": 0, **model}],
    }


def random_system(seed, stages=3, openings=3, plants=3, **changes):
    """Return a cascade with PAR(1) inflows, two buses and two blocks, short enough of water to matter."""
    rng = np.random.default_rng(seed)
    made = []
    for index in range(plants):
        dead, rate, flow = rng.uniform(20, 100), rng.uniform(0.4, 1.1), rng.uniform(90, 160)
        full = dead + (0 if index == 1 and seed % 2 else rng.uniform(150, 450))
        mean = rng.uniform(20, 70, 12)
        planes = [(0.0, 0.0, rate, -0.01), (0.1 * rate * flow, 0.02, 0.7 * rate, -0.04)]
        made.append(
            Plant(
                id=index,
                bus=int(rng.integers(2)),
                downstream=int(rng.integers(index + 1, plants)) if index < plants - 1 else None,
                dead=dead,
                full=full,
                start=dead + (full - dead) * rng.uniform(0.2, 0.9),
                max_flow=flow,
                productivity=rate,
                min_outflow=float(rng.choice([0, 25])),
                mean=mean,
                std=mean * rng.uniform(0.3, 0.7, 12),
                phi=rng.uniform(0.2, 0.8, 12),
                last_inflow=rng.uniform(20, 70),
                planes=planes if index == 0 else [],
            )
        )
    system = System(
        plants=made,
        thermals=[
            (index % 2, cost * rng.uniform(0.8, 1.2), rng.uniform(20, 45))
            for index, cost in enumerate((40, 110, 300))
        ],
        dates=[month(2 + index) for index in range(stages + 1)],
        block_shares=[0.3, 0.7],
        load=rng.uniform(40, 60, (stages, 2)) * plants + 15,
        load_std=12.0,
        block_factors=[1.25, 0.9],
        line_mw=rng.uniform(20, 60),
        noise=[rng.standard_normal((openings, plants + 1)) for _ in range(stages)],
    )
    vars(system).update(changes)
    return system


def six_stages():
    return random_system(6, stages=6, openings=2, plants=2, rate=0.4, iterations=80)


def first_stages(system, count):
    part = copy.deepcopy(system)
    part.dates, part.noise = part.dates[: count + 1], part.noise[:count]
    return part
