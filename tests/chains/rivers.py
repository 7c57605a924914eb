"""A system with every state that a chain hands on, and its optimum as one LP over the whole tree."""

import copy
import math
from dataclasses import dataclass, field

import numpy as np

from tests.support.oracle import MILLION, Lp, risk
from tests.support.systems import (
    DEFICIT,
    EXCESS_COST,
    PENALTIES,
    System,
    month,
    random_system,
)

STAGES, SPLIT = 5, 3
ANTICIPATED, LEAD, COMMITTED_MW = 1, 2, 12.0
RELEASED_M3S = 30.0  # before the study


@dataclass
class Chain(System):
    """The second plant's inflow follows that of two months before, and the others' last month's."""

    travel_hours: dict = field(default_factory=dict)  # by plant id
    later_dates: list = field(default_factory=list)  # where the longer study's stages end
    names: dict = field(default_factory=dict)

    def first(self, stages):
        part = copy.deepcopy(self)
        part.dates, part.noise = self.dates[: stages + 1], self.noise[:stages]
        part.later_dates = self.dates[stages + 1 :]
        return part

    def lag_of(self, plant):
        return 2 if plant is self.plants[1] else 1

    def _spans(self, ends, first_id):
        days = [self.dates[-1], *ends]
        return [
            {"id": first_id + n, "start_date": days[n], "end_date": days[n + 1]}
            for n in range(len(ends))
        ]

    def documents(self):
        files = super().documents()
        stages, start = files["stages.json"], files["boundary_conditions.json"]
        january = {"start_date": month(0), "end_date": month(1)}
        stages["pre_study_stages"].insert(0, {"id": -2, "season_id": 0, **january})
        stages["post_study_water_stages"] = self._spans(
            [month(2 + self.stages + n) for n in (1, 2)], 20
        )
        for plant, entry, listed in zip(
            self.plants, start["hydros"], files["system/hydros.json"]["hydros"], strict=True
        ):
            listed["name"] = self.names.get(plant.id, listed["name"])
            entry["recent_inflows"].insert(0, january | {"value_m3s": 2 * plant.last_inflow})
            if hours := self.travel_hours.get(plant.id):
                listed["travel_time_hours"] = hours
                entry["past_defluences"] = [
                    {"start_date": month(0), "end_date": month(2), "value_m3s": RELEASED_M3S}
                ]
        thermal = files["system/thermals.json"]["thermals"][ANTICIPATED]
        thermal["anticipated_config"] = {"lead_stages": LEAD}
        thermal["name"] = self.names.get("thermal", thermal["name"])
        windows = [
            {"start_date": self.dates[t], "end_date": self.dates[t + 1], "value_mw": COMMITTED_MW}
            for t in range(min(LEAD, self.stages))
        ]
        start["thermals"] = [{"thermal_id": ANTICIPATED, "commitments": windows}]
        if later := self._spans(self.later_dates[:LEAD], self.stages):
            stages["post_study_thermal_stages"] = later
            start["thermals"][0]["post_study_bounds"] = [
                {
                    "stage_id": span["id"],
                    "cost_per_mwh": thermal["cost_per_mwh"],
                    **thermal["generation"],
                }
                for span in later
            ]
        return files

    def tables(self):
        tables = super().tables()
        tables["scenarios/inflow_seasonal_stats"] += [
            {"hydro_id": p.id, "stage_id": -2, "mean_m3s": p.mean[0], "std_m3s": p.std[0]}
            for p in self.plants
        ]
        rows = tables["scenarios/inflow_ar_coefficients"]
        for row in [row for row in rows if row["hydro_id"] == self.plants[1].id]:
            rows.append(row | {"lag": 2})
            row["coefficient"] = 0.0
        return tables


def chain(seed=6, **changes):
    """Two reservoirs send water, by different travel times, to a third."""
    base = random_system(seed, stages=STAGES, openings=2, plants=3, rate=0.4, iterations=80)
    system = Chain(**vars(base), travel_hours={0: 1000.0, 1: 200.0})
    system.block_shares, system.block_factors, system.load_std = [1.0], [1.0], 0.0
    system.thermals = [(0, cost, 1.5 * most) for _, cost, most in system.thermals]
    system.load = system.load * [1.7, 0.0]
    system.line_mw = 0.0
    for plant in system.plants:
        plant.bus, plant.planes, plant.min_outflow = 0, [], 0.0
        plant.downstream = 2 if plant.id < 2 else None
        plant.std = 0.25 * plant.mean
    system.plants[2].max_flow = 400.0  # or it would spill all that reaches it
    vars(system).update(changes)
    return system


def renumbered(system):
    ids = {0: 12, 1: 11, 2: 0}
    system = copy.deepcopy(system)
    system.names = {ids[plant.id]: f"plant {plant.id}" for plant in system.plants}
    system.travel_hours = {ids[plant]: hours for plant, hours in system.travel_hours.items()}
    for plant in system.plants:
        plant.id, plant.downstream = ids[plant.id], ids.get(plant.downstream)
    return system


def unsplit_optimum(system, early_room_hm3=0.0):
    """The second plant may hold so much more than it says, until the split."""
    lp, plants = Lp(), system.plants
    edges = [24.0 * (day - system.dates[0]).days for day in system.dates]

    def fixed(value):
        return lp.var(value, value)

    def discount(first, last):
        return (1 + system.rate) ** (-(edges[last] - edges[first]) / 24 / 365.25)

    def operate(t, storage, inflows, releases, committed):
        """`releases` gains this stage's, as the plant, the hours that it spans and its m3/s."""
        hours, cost, power = edges[t + 1] - edges[t], [], []
        room = [0.0, early_room_hm3 if t < SPLIT else 0.0, 0.0]
        ends = [lp.var(p.dead, p.full + more) for p, more in zip(plants, room, strict=True)]
        for plant in plants:
            turbined, spilled = lp.var(0, plant.max_flow), lp.var()
            releases += [(plant, edges[t], edges[t + 1], flow) for flow in (turbined, spilled)]
            cost += [(hours * PENALTIES["turbined_cost"], turbined)]
            cost += [(hours * PENALTIES["spillage_cost"], spilled)]
            power.append((plant.productivity, turbined))
        for plant, before, after, inflow in zip(plants, storage, ends, inflows, strict=True):
            bought = lp.var()
            cost.append((hours * PENALTIES["inflow_nonnegativity_cost"], bought))
            water = [(1 / 0.0036, after), (-1 / 0.0036, before), (-hours, bought)]
            for sender, first, last, flow in releases:
                if sender is plant and first == edges[t]:
                    water.append((hours, flow))
                if sender.downstream == plant.id:
                    delay = system.travel_hours.get(sender.id, 0.0)
                    arriving = min(last + delay, edges[t + 1]) - max(first + delay, edges[t])
                    water.append((-max(arriving, 0.0), flow))
            lp.row(water, hours * inflow, hours * inflow)
        for index, (_, price, most) in enumerate(system.thermals):
            if index != ANTICIPATED:
                power.append((1, burnt := lp.var(0, most)))
                cost.append((hours * price, burnt))
                continue
            power.append((1, committed[t]))
            if (due := t + LEAD) < system.stages:
                committed.append(lp.var(0, most))
                cost.append(
                    ((edges[due + 1] - edges[due]) * price * discount(t, due), committed[due])
                )
        for tier in DEFICIT:
            power.append((1, shed := lp.var(0, tier["depth_mw"])))
            cost.append((hours * tier["cost"], shed))
        cost.append((hours * EXCESS_COST, excess := lp.var()))
        lp.row([*power, (-1, excess)], system.load[t, 0], system.load[t, 0])
        return cost, ends

    def inflow(plant, t, past, noise):
        now, lag = system.dates[t].month - 1, system.lag_of(plant)
        surprise = (past[-lag] - plant.mean[now - lag]) / plant.std[now - lag]
        phi = plant.phi[now]
        return plant.mean[now] + plant.std[now] * (phi * surprise + math.sqrt(1 - phi**2) * noise)

    def future(t, storage, past, releases, committed):
        values = []
        for noise in system.noise[t]:
            inflows = [inflow(p, t, past[:, i], noise[i]) for i, p in enumerate(plants)]
            sent, ordered = list(releases), list(committed)
            cost, ends = operate(t, storage, inflows, sent, ordered)
            terms = [(price / MILLION, column) for price, column in cost]
            if t + 1 < system.stages:
                later = future(t + 1, ends, np.vstack([past, inflows]), sent, ordered)
                terms.append((discount(t, t + 1), later))
            values.append(lp.var(-math.inf))
            lp.row([(-1, values[-1]), *terms])
        return risk(lp, system, values, [1 / len(values)] * len(values))

    past = np.outer([2, 1], [plant.last_inflow for plant in plants])
    earlier = [
        (p, -24.0 * 59, 0.0, fixed(RELEASED_M3S)) for p in plants if p.id in system.travel_hours
    ]
    storage = [fixed(plant.start) for plant in plants]
    return lp.minimum(future(0, storage, past, earlier, [fixed(COMMITTED_MW)] * LEAD))
