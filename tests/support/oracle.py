"""A system's optimum as one LP over its whole scenario tree. It shares no code with Forebay."""

import math

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

from tests.support.systems import DEFICIT, EXCESS_COST, EXCHANGE_COST, PENALTIES

MILLION = 1e6


class Lp:
    def __init__(self):
        self.bounds, self.entries, self.ranges = [], [], []

    def var(self, low=0.0, high=math.inf):
        self.bounds.append((low, math.inf if high is None else high))
        return len(self.bounds) - 1

    def row(self, terms, low=0.0, high=0.0):
        self.entries += [(len(self.ranges), column, value) for value, column in terms]
        self.ranges.append((low, high))

    def minimum(self, column):
        rows, columns, values = zip(*self.entries, strict=True)
        matrix = sparse.coo_array(
            (values, (rows, columns)), shape=(len(self.ranges), len(self.bounds))
        )
        cost = np.arange(len(self.bounds)) == column
        limits = LinearConstraint(matrix, *np.transpose(self.ranges))
        result = milp(cost * MILLION, constraints=limits, bounds=Bounds(*np.transpose(self.bounds)))
        assert result.status in (0, 2), result.message
        return result.fun


def risk(lp, system, values, chances):
    """Return a variable at least (1 - weight) x mean + weight x CVaR, after Rockafellar and Uryasev."""
    weight, tail = system.cvar or (0.0, 1.0)
    total, threshold = lp.var(-math.inf), lp.var(-math.inf)
    terms = [(-1, total), (weight, threshold)]
    for value, chance in zip(values, chances, strict=True):
        beyond = lp.var()
        lp.row([(1, beyond), (1, threshold), (-1, value)], 0, math.inf)
        terms += [((1 - weight) * chance, value), (weight * chance / tail, beyond)]
    lp.row(terms)
    return total


def operate(lp, system, stage, storage, inflows, load_noise):
    """Add one stage's operation, and return its cost terms and final storages."""
    hours, cost = system.hours(stage), []
    last = stage == system.stages - 1
    ends = [
        lp.var(p.final_floor if last and p.final_floor else p.dead, p.full) for p in system.plants
    ]
    water = {p.id: [(1, ends[i]), (-1, storage[i])] for i, p in enumerate(system.plants)}
    for block, span in enumerate(hours):
        power = [[], []]
        for i, plant in enumerate(system.plants):
            turbined, spilled, short = lp.var(0, plant.max_flow), lp.var(), lp.var()
            made = lp.var(0, plant.max_flow * plant.productivity)
            for release in (turbined, spilled):
                water[plant.id].append((0.0036 * span, release))
                if plant.downstream is not None:
                    water[plant.downstream].append((-0.0036 * span, release))
            lp.row([(1, turbined), (1, spilled), (1, short)], plant.min_outflow, math.inf)
            over = lp.var()
            for g0, gv, gq, gs in plant.planes:
                head = [(-gv / 2, ends[i]), (-gv / 2, storage[i]), (-gq, turbined), (-gs, spilled)]
                lp.row([(1, made), (-1, over), *head], -math.inf, g0)
            if not plant.planes:
                lp.row([(1, made), (-plant.productivity, turbined)])
            priced = {
                "turbined": turbined,
                "spillage": spilled,
                "outflow_violation_below": short,
                "fpha_violation": over,
            }
            cost += [(span * PENALTIES[f"{name}_cost"], column) for name, column in priced.items()]
            power[plant.bus].append((1, made))
        for bus, price, most in system.thermals:
            power[bus].append((1, burnt := lp.var(0, most)))
            cost.append((span * price, burnt))
        for bus, most in enumerate((system.line_mw, system.line_mw / 2)):
            power[bus].append((-1, sent := lp.var(0, most)))
            power[1 - bus].append((1, sent))
            cost.append((span * EXCHANGE_COST, sent))
        for bus in range(2):
            for tier in DEFICIT:
                power[bus].append((1, shed := lp.var(0, tier["depth_mw"])))
                cost.append((span * tier["cost"], shed))
            cost.append((span * EXCESS_COST, excess := lp.var()))
            load = (
                max(system.load[stage, bus] + system.load_std * load_noise * (bus == 0), 0)
                * system.block_factors[block]
            )
            lp.row([*power[bus], (-1, excess)], load, load)
    for plant, inflow in zip(system.plants, inflows, strict=True):
        bought = lp.var(0, math.inf if system.method == "penalty" else 0)
        cost.append((sum(hours) * PENALTIES["inflow_nonnegativity_cost"], bought))
        volume = 0.0036 * sum(hours)
        lp.row([*water[plant.id], (-volume, bought)], volume * inflow, volume * inflow)
    return cost, ends


def inflow_of(plant, day, last_month, noise):
    now, then = day.month - 1, day.month - 2
    surprise = plant.phi[now] * (last_month - plant.mean[then]) / plant.std[then]
    return plant.mean[now] + plant.std[now] * (
        surprise + math.sqrt(1 - plant.phi[now] ** 2) * noise
    )


def optimum(system, chain=None, water_values=None, first=0):
    """Return the optimum, or None if there is no plan.

    With `chain`, a list by stage of (inflows by regime, transition matrix into them), a Markov
    chain sets the inflows. A function in place of the inflows gets the regime, the one before it,
    last month's inflows and the noise. `water_values` credit each plant's final useful volume.
    """
    lp = Lp()

    def future(stage, storage, last_month, so_far, regime):
        start, end = system.dates[stage : stage + 2]
        days = (end - start).days
        values, chances = [], []
        regimes = enumerate(chain[stage][1][regime]) if chain else [(0, 1.0)]
        for (next_regime, chance), noise in ((r, n) for r in regimes for n in system.noise[stage]):
            inflows = np.array(
                [inflow_of(p, start, last_month[i], noise[i]) for i, p in enumerate(system.plants)]
            )
            if chain:
                given = chain[stage][0]
                inflows = (
                    given(next_regime, regime, last_month, noise)
                    if callable(given)
                    else given[next_regime]
                )
            cost, ends = operate(lp, system, stage, storage, inflows, noise[-1])
            discount = (1 + system.rate) ** (-days / 365.25)
            value, total = lp.var(-math.inf), so_far + inflows * days
            terms = [(price / MILLION, column) for price, column in cost]
            if stage + 1 < system.stages:
                closed = (
                    (total / ((end - start.replace(day=1)).days), 0)
                    if end.day == 1
                    else (last_month, total)
                )
                terms.append((discount, future(stage + 1, ends, *closed, next_regime)))
            elif water_values:
                for plant, final, price in zip(system.plants, ends, water_values, strict=True):
                    worth = discount * price / MILLION
                    terms += [(-worth, final), (worth, lp.var(plant.dead, plant.dead))]
            lp.row([(-1, value), *terms])
            values.append(value)
            chances.append(chance / len(system.noise[stage]))
        return risk(lp, system, values, chances)

    storage = [lp.var(plant.start, plant.start) for plant in system.plants]
    return lp.minimum(future(0, storage, [plant.last_inflow for plant in system.plants], 0, first))


def hindsight(system, stages, inflows, end_values):
    """Return the least undiscounted cost of these stages in turn, less the worth of water gained."""
    lp, terms = Lp(), []
    start = storage = [lp.var(plant.start, plant.start) for plant in system.plants]
    for stage, flows in zip(stages, inflows, strict=True):
        cost, storage = operate(lp, system, stage, storage, flows, 0.0)
        terms += cost
    for first, last, value in zip(start, storage, end_values, strict=True):
        terms += [(value, first), (-value, last)]
    total = lp.var(-math.inf)
    lp.row([(-1, total), *((price / MILLION, column) for price, column in terms)])
    return lp.minimum(total)
