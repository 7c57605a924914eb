"""The optimum of a short case, as one LP over its tree. It shares no code with Forebay.

It takes the sections of `forebay.toml` as dicts, and reads their values day by day.
"""

import itertools
import math
from datetime import date, timedelta

from tests.support.oracle import MILLION, Lp


def stage_days(study):
    start = date.fromisoformat(study["start"])
    if "weeks" in study:
        edges = [start + timedelta(weeks=n) for n in range(study["weeks"] + 1)]
    else:
        months = range(start.month - 1, start.month + study["months"])
        edges = [date(start.year + m // 12, m % 12 + 1, 1) for m in months]
    return [[a + timedelta(n) for n in range((b - a).days)] for a, b in itertools.pairwise(edges)]


def on_day(written, day, block):
    if isinstance(written, list):
        return written[day.month - 1]
    if not isinstance(written, dict):
        return written
    if block in written:
        return on_day(written[block], day, block)
    return written[max(since for since in written if since <= day.isoformat())]


class Moment:
    """One block of one stage."""

    def __init__(self, case, days, block):
        self.case, self.days, self.block = case, days, block["name"]
        self.hours_a_day = self.mean(block, "hours_a_day")
        self.hours = self.hours_a_day * len(days)

    def mean(self, entry, key, default=None):
        if key not in entry:
            return default
        return sum(on_day(entry[key], day, self.block) for day in self.days) / len(self.days)

    def left(self, entry, capacity, limit):
        """The mean over the days of a limit that outages may lower."""
        total = 0.0
        for day in map(date.isoformat, self.days):
            lost = sum(
                outage.get("lost_mw", math.inf)
                for outage in self.case.get("outages", [])
                if entry["name"] == outage.get("plant", outage.get("line"))
                and outage["start_date"] <= day < outage.get("end_date", "9999")
            )
            total += min(limit, max(capacity - lost, 0))
        return total / len(self.days)


def limited(lp, at, place, name, flow, cost, usual=None):
    """Keep a flow within its limits, or pay for the miss where that has a price."""
    for end, side, sign in (("min", "below", 1), ("max", "above", -1)):
        if (limit := at.mean(place, f"{end}_{name}_m3s")) is not None:
            price = at.mean(place, f"{name}_violation_{side}_cost", usual)
            miss = lp.var(0, 0 if price is None else math.inf)
            cost.append((at.hours * (price or 0), miss))
            lp.row([(1, miss), *((sign, column) for column in flow)], sign * limit, math.inf)


def rivers(lp, at, power, cost):
    """Return each place's net inflow in m3/s, as terms."""
    case, penalties = at.case, at.case["penalties"]
    places = case.get("hydros", []) + case.get("river_nodes", [])
    net = {place["name"]: [] for place in places}
    for place in places:
        rate = at.mean(place, "productivity_mw_per_m3s", 0)
        most_mw = at.mean(place, "max_generation_mw", 0)
        turbined = lp.var(0, at.left(place, most_mw, most_mw) / rate if rate else 0)
        spilled, diverted = lp.var(), lp.var(0, math.inf if "diversion_to" in place else 0)
        if rate:
            power[place["bus"]].append((rate, turbined))
            spill_cost = at.mean(place, "spillage_cost", at.mean(penalties, "spillage_cost"))
            cost.append((at.hours * spill_cost, spilled))
        cost.append((at.hours * at.mean(place, "diversion_cost", 0.01), diverted))
        usual = at.mean(penalties, "outflow_violation_below_cost")
        limited(lp, at, place, "outflow", [turbined, spilled], cost, usual)
        limited(lp, at, place, "turbined", [turbined], cost, usual)
        limited(lp, at, place, "spillage", [spilled], cost)
        limited(lp, at, place, "diversion", [diverted], cost)
        for flow, way in (
            (turbined, "downstream"),
            (spilled, "downstream"),
            (diverted, "diversion_to"),
        ):
            net[place["name"]].append((-1, flow))
            if way in place:
                net[place[way]].append((1, flow))
    for pump in case.get("pumps", []):
        rate, most_mw = pump["consumption_mw_per_m3s"], at.mean(pump, "max_mw")
        pumped = lp.var(0, at.left(pump, most_mw, most_mw) / rate)
        power[pump["bus"]].append((-rate, pumped))
        net[pump["source"]].append((-1, pumped))
        net[pump["target"]].append((1, pumped))
    return net


def grid(lp, at, block, noise, power, cost):
    case, penalties = at.case, at.case["penalties"]
    for plant in case.get("thermals", []):
        most = at.mean(plant, "max_mw")
        limits = (at.left(plant, most, limit) for limit in (at.mean(plant, "min_mw", 0), most))
        power[plant["bus"]].append((1, burnt := lp.var(*limits)))
        cost.append((at.hours * at.mean(plant, "cost_per_mwh"), burnt))
    for source, draw in zip(case.get("sources", []), noise, strict=True):
        most = at.mean(source, "max_mw")
        best = max(Moment(case, at.days, other).mean(source, "profile") for other in case["blocks"])
        luck = min(max(1 + at.mean(source, "uncertainty", 0) * draw, 0), 1 / best)
        offer = at.left(source, most, most) * at.mean(source, "profile") * luck
        least = 0 if source.get("allow_curtailment", True) else offer
        power[source["bus"]].append((1, lp.var(least, offer)))
    for line in case.get("lines", []):
        for key, start, end in (("max_mw", "source", "target"), ("reverse_mw", "target", "source")):
            most = at.mean(line, key, at.mean(line, "max_mw"))
            power[line[start]].append((-1, sent := lp.var(0, at.left(line, most, most))))
            power[line[end]].append((1, sent))
            cost.append((at.hours * at.mean(penalties, "exchange_cost"), sent))
    for bus in case["buses"]:
        load, own = (
            at.mean(bus, "load_mw", 0) * at.mean(block, "load_factor", 1),
            power[bus["name"]],
        )
        for tier in bus.get("deficit_segments") or penalties["deficit_segments"]:
            share = at.mean(tier, "load_share")
            own.append(
                (1, shed := lp.var(0, at.mean(tier, "depth_mw") if share is None else share * load))
            )
            cost.append((at.hours * at.mean(tier, "cost"), shed))
        if (price := at.mean(bus, "price_per_mwh")) is not None:
            sold, bought = lp.var(), lp.var(0, at.mean(bus, "max_purchase_mw", 0))
            own += [(-1, sold), (1, bought)]
            cost += [(-at.hours * price, sold), (at.hours * price, bought)]
        cost.append((at.hours * at.mean(penalties, "excess_cost"), excess := lp.var()))
        lp.row([*own, (-1, excess)], load, load)


def operate(lp, case, days, storage, noise):
    """Add one stage, and return its cost terms and its final storages."""
    cost, moments, nets = [], [], []
    for block in case["blocks"]:
        at, power = Moment(case, days, block), {bus["name"]: [] for bus in case["buses"]}
        nets.append(rivers(lp, at, power, cost))
        grid(lp, at, block, noise, power, cost)
        moments.append(at)
    ends, pumped = {}, {pump[end] for pump in case.get("pumps", []) for end in ("source", "target")}
    for place in case.get("hydros", []) + case.get("river_nodes", []):
        name, day_hm3 = place["name"], 0.0036 * 24
        low, high = (
            on_day(place.get(f"{end}_storage_hm3", 0), days[-1], "") for end in ("min", "max")
        )
        ends[name], bought = lp.var(low, high), lp.var()
        cost.append((24 * len(days) * case["penalties"]["inflow_nonnegativity_cost"], bought))
        inflow, steady = at.mean(place, "inflow_m3s", 0), lp.var(-math.inf)
        lp.row([(1, steady), (-1, bought)], inflow, inflow)
        # What a day's blocks add to the reservoir, one after another.
        gains = [
            [(0.0036 * own.hours_a_day * sign, flow) for sign, flow in [*net[name], (1, steady)]]
            for own, net in zip(moments, nets, strict=True)
        ]
        drift = lp.var(-math.inf)
        lp.row([(-1, drift), *(term for gain in gains for term in gain)])
        lp.row([(1, ends[name]), (-1, storage[name]), (-len(days), drift)])
        if place.get("daily_cycle", name in pumped and low < high):
            for first in range(len(gains)):
                for last in range(first + 1, len(gains)):
                    share = sum(0.0036 * own.hours_a_day for own in moments[first:last]) / day_hm3
                    run = [term for gain in gains[first:last] for term in gain]
                    lp.row([*run, (-share, drift)], low - high, high - low)
    return cost, ends


def optimum(case, noise):
    """`noise` is by stage, opening and source."""
    lp, stages = Lp(), stage_days(case["study"])

    def future(stage, storage, chance):
        terms = []
        for draw in noise[stage]:
            cost, ends = operate(lp, case, stages[stage], storage, draw)
            terms += [
                (price * chance / len(noise[stage]) / MILLION, column) for price, column in cost
            ]
            if stage + 1 < len(stages):
                terms += future(stage + 1, ends, chance / len(noise[stage]))
        return terms

    places = case.get("hydros", []) + case.get("river_nodes", [])
    start = {p["name"]: lp.var(*[p.get("initial_storage_hm3", 0)] * 2) for p in places}
    total = lp.var(-math.inf)
    lp.row([(-1, total), *future(0, start, 1.0)])
    return lp.minimum(total)
