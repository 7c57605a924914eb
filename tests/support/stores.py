"""A system with batteries, and its optimum as one LP in which every single day has its own levels.

It shares no code with Forebay.
"""

import math
from typing import NamedTuple

import numpy as np
import tomli_w

from tests.support.oracle import MILLION, Lp, risk
from tests.support.systems import (
    DEFICIT,
    EXCESS_COST,
    EXCHANGE_COST,
    PENALTIES,
    random_system,
)

WHOLE_TREE = {"simulation": {"enabled": True, "selection": {"method": "enumerated"}}}


class Block(NamedTuple):
    """The columns of one block, for a test's own rules."""

    hours: float
    load_mw: float  # of both buses
    thermals: list
    hydro: int
    levels: list  # of each battery, on the last day


def day_system(seed, stages=3, **changes):
    """One reservoir with independent inflows, under a day of four blocks with two peaks."""
    system = random_system(seed, stages=stages, openings=2, plants=1, iterations=60)
    vars(system.plants[0]).update(planes=[], min_outflow=0.0, phi=np.zeros(12), max_flow=60.0)
    system.block_shares = [0.3, 0.15, 0.35, 0.2]
    system.block_factors = [0.4, 1.3, 0.55, 1.45]
    system.load = system.load * 0.7
    vars(system).update(changes)
    return system


def random_batteries(seed):
    rng = np.random.default_rng(seed)
    daily = {"name": "Daily", "bus": "bus 0", "capacity_mwh": rng.uniform(20, 60)}
    long = {"name": "Long", "bus": "bus 1", "capacity_mwh": rng.uniform(300, 3000)}
    long["initial_mwh"] = long["capacity_mwh"] * rng.uniform(0, 0.6)
    return [
        battery
        | {
            "max_mw": rng.uniform(5, 15),
            "round_trip_efficiency": rng.uniform(0.6, 0.95),
            "cost_per_mwh": rng.uniform(0, 3),
        }
        for battery in (daily, long)
    ]


def write(system, batteries, folder, **settings):
    system.write(folder)
    content = {"batteries": batteries, **WHOLE_TREE, **settings}
    (folder / "forebay.toml").write_text(tomli_w.dumps(content))
    return folder


def at(battery, key, system, stage):
    """A list is by calendar month."""
    value = battery[key]
    return value[system.dates[stage].month - 1] if isinstance(value, list) else value


def cycle(lp, system, stage, battery, carried, days):
    """Return each block's charge, discharge and last level."""
    most, size = (at(battery, key, system, stage) for key in ("max_mw", "capacity_mwh"))
    flows = [(lp.var(), lp.var()) for _ in system.block_shares]
    first = level = lp.var(0, size)
    for charge, discharge in flows:
        lp.row([(1, charge), (1, discharge)], 0, most)
    if "initial_mwh" in battery:
        shrinkage = max(at(battery, "capacity_mwh", system, max(stage - 1, 0)) - size, 0)
        lp.row([(1, carried), (-1, first)], 0, shrinkage)
    for _ in range(days):
        levels = []
        for (charge, discharge), hours in zip(flows, system.hours(stage), strict=True):
            span, before, level = hours / days, level, lp.var(0, size)
            stored = span * battery["round_trip_efficiency"]
            lp.row([(1, before), (stored, charge), (-span, discharge), (-1, level)])
            levels.append(level)
    if "initial_mwh" not in battery:
        lp.row([(1, first), (-1, level)])
    return flows, levels


def run_stage(lp, system, batteries, stage, state, noise, chronological):
    """Return the stage's cost terms, its final state and its blocks."""
    (plant,), month = system.plants, system.dates[stage].month - 1
    hours = system.hours(stage)
    days = 1 if chronological else round(sum(hours) / 24)
    cycles = [
        cycle(lp, system, stage, battery, carried, days)
        for battery, carried in zip(batteries, state[1:], strict=True)
    ]
    inflow, bought = plant.mean[month] + plant.std[month] * noise[0], lp.var()
    cost, blocks = [(sum(hours) * PENALTIES["inflow_nonnegativity_cost"], bought)], []
    storage = state[0]
    for block, span in enumerate(hours):
        turbined, spilled = lp.var(0, plant.max_flow), lp.var()
        is_edge = chronological or block == len(hours) - 1
        before, storage = storage, lp.var(plant.dead, plant.full) if is_edge else lp.var(-math.inf)
        flows = [
            (0.0036 * span * sign, q) for sign, q in [(1, turbined), (1, spilled), (-1, bought)]
        ]
        lp.row([(1, storage), (-1, before), *flows], *[0.0036 * span * inflow] * 2)
        cost += [(span * PENALTIES["turbined_cost"], turbined)]
        cost += [(span * PENALTIES["spillage_cost"], spilled)]
        into = {0: [], 1: []}
        into[plant.bus].append((plant.productivity, turbined))
        burnt = [lp.var(0, most) for _, _, most in system.thermals]
        for (bus, price, _), column in zip(system.thermals, burnt, strict=True):
            into[bus].append((1, column))
            cost.append((span * price, column))
        for battery, (by_block, _) in zip(batteries, cycles, strict=True):
            charge, discharge = by_block[block]
            into[int(battery["bus"][-1])] += [(-1, charge), (1, discharge)]
            cost.append((span * at(battery, "cost_per_mwh", system, stage), discharge))
        east, west = lp.var(0, system.line_mw), lp.var(0, system.line_mw / 2)
        cost += [(span * EXCHANGE_COST, east), (span * EXCHANGE_COST, west)]
        loads = system.load[stage] + [system.load_std * noise[-1], 0]
        loads = loads.clip(min=0) * system.block_factors[block]
        for bus, sign in enumerate((-1, 1)):
            shed, excess = [lp.var(0, tier["depth_mw"]) for tier in DEFICIT], lp.var()
            cost += [(span * tier["cost"], part) for tier, part in zip(DEFICIT, shed, strict=True)]
            cost.append((span * EXCESS_COST, excess))
            rest = [(sign, east), (-sign, west), (-1, excess), *((1, part) for part in shed)]
            lp.row([*into[bus], *rest], loads[bus], loads[bus])
        blocks.append(Block(span, loads.sum(), burnt, turbined, [own[block] for _, own in cycles]))
    return cost, [storage, *(levels[-1] for _, levels in cycles)], blocks


def optimum(system, batteries, rules=None, chronological=False):
    """`rules(lp, stage, blocks, final_storage)` adds rows, and returns further cost terms."""
    lp = Lp()

    def future(stage, state):
        values, openings = [], system.noise[stage]
        for noise in openings:
            cost, ends, blocks = run_stage(
                lp, system, batteries, stage, state, noise, chronological
            )
            cost += rules(lp, stage, blocks, ends[0]) if rules else []
            terms = [(price / MILLION, column) for price, column in cost]
            if stage + 1 < system.stages:
                years = sum(system.hours(stage)) / 24 / 365.25
                terms.append(((1 + system.rate) ** -years, future(stage + 1, ends)))
            values.append(lp.var(-math.inf))
            lp.row([(-1, values[-1]), *terms])
        return risk(lp, system, values, [1 / len(openings)] * len(openings))

    starts = [system.plants[0].start, *(battery.get("initial_mwh", 0) for battery in batteries)]
    return lp.minimum(future(0, [lp.var(start, start) for start in starts]))
