"""The words and tables of the report's panels, which `panels.html` lays out."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from forebay.arrays import NONE, Array
from forebay.questions.planning.flows import givers, takers
from forebay.questions.summaries import SimulationSummary, comparison
from forebay.report.elements import Card, MeanAndRange, PageTable
from forebay.results import violations
from forebay.results.checks import Check
from forebay.results.gap import ExpectedCost
from forebay.results.labels import labels
from forebay.results.paths import Reading, SimulatedPaths
from forebay.results.verdict import Verdict
from forebay.wording import amount, counted, number, percent

_MOST_LIMITS = 100


@dataclass(frozen=True)
class FirstStage:
    """What to release and generate now: in a sentence, and plant by plant."""

    sentence: str
    hydros: PageTable | None
    thermals: PageTable | None
    others: PageTable | None
    buses: PageTable


@dataclass(frozen=True)
class Decision:
    first_stage: FirstStage | None  # None before the policy is simulated
    warnings: list[str]
    node_id: int | None  # that the scenarios are narrowed to
    cards: list[Card]
    checks: list[Check]


@dataclass(frozen=True)
class SideBySide:
    table: PageTable
    notes: dict[str, str]


@dataclass(frozen=True)
class LimitTables:
    violated: PageTable
    binding: PageTable


def verdict_card(title: str, verdict: Verdict) -> Card:
    return Card(title, verdict.headline, verdict.reason, verdict.tone)


def cost_and_risk_cards(
    paths: SimulatedPaths, summary: SimulationSummary, expected: ExpectedCost | None
) -> list[Card]:
    scenarios = counted(summary.scenarios, "scenario")
    cost, basis = summary.mean_cost, f"The mean of {scenarios}"
    if expected and expected.source == "gap":
        cost, basis = expected.cost, "The bound plus the gap"
        if expected.half_width:
            basis = f"± {amount(expected.half_width)} (95 % interval): the bound plus the gap"
    elif summary.half_width_cost:
        basis = f"± {amount(summary.half_width_cost)} (95 % interval), over {scenarios}"
    basis += ", discounted to the start."
    if paths.values_the_end:
        if paths.case.stages.cycle_start != NONE:
            basis += f" It includes an estimate of all that follows {paths.end[-1]}."
        else:
            basis += f" It includes the value set on what is left on {paths.end[-1]}."
    risk = f"None of the {scenarios} sheds load."
    if summary.half_width_cost:
        at_most = 1 - 0.05 ** (1 / summary.scenarios)
        risk += f" With 95 % confidence, the risk is under {percent(at_most)}."
    if summary.deficit_probability:
        risk = f"of scenarios shed load by {paths.end[-1]}"
        if paths.start[-1] >= paths.start[0] + np.timedelta64(365, "D"):
            risk += f", and {percent(summary.first_year_deficit_probability)} in the first year"
        risk += f". On average {number(summary.deficit_mwh / 1e3)} GWh go unserved."
    title = "Expected cost" if cost >= 0 else "Expected net benefit"
    cards = [Card(title, amount(abs(cost)), basis)]
    if paths.has_load:
        cards.append(Card("Risk of deficit", percent(summary.deficit_probability), risk))
    return cards


@dataclass(frozen=True)
class _Spread:
    """A quantity by entity: its mean, and the range that holds 90 % of scenarios."""

    mean: Array
    low: Array
    high: Array

    def cell(self, entity: int, per: float = 1.0) -> MeanAndRange:
        return MeanAndRange(
            *(number(own[entity] / per) for own in (self.mean, self.low, self.high))
        )


def _now(paths: SimulatedPaths, name: str) -> _Spread:
    return _in_first_stage(paths, paths.level(name))


def _in_first_stage(paths: SimulatedPaths, reading: Reading) -> _Spread:
    mean, low, *_, high = paths.spread(reading, 1)[:, 0]
    return _Spread(mean, low, high)


def first_stage(paths: SimulatedPaths) -> FirstStage:
    return FirstStage(
        sentence=_first_stage_in_words(paths),
        hydros=_hydro_table(paths) if "storage_hm3" in paths else None,
        thermals=_thermal_table(paths) if "thermal_generation_mw" in paths else None,
        others=_other_plants(paths),
        buses=_bus_table(paths),
    )


def _first_stage_in_words(paths: SimulatedPaths) -> str:
    def total(power_mw: Reading) -> str:
        return number(paths.spread(power_mw, 1)[0, 0].sum())

    given = [
        f"{total(giver.power_mw)} MW {giver.layer.title.lower()}"
        for giver in givers(paths)
        if giver.layer.result != "deficit_mw"
    ]
    taken = []
    if (load := total(paths.level("load_mw"))) != "0":
        shed = total(paths.level("deficit_mw"))
        taken.append(
            f"a load of {load} MW" + ("" if shed == "0" else f", of which {shed} MW is shed")
        )
    for title, power_mw in takers(paths):
        if (size := total(power_mw)) != "0":
            taken.append(f"{size} MW of {title.lower()}")
    text = f"From {paths.start[0]} to {paths.end[0]}, supply {', '.join(given) or 'nothing'}"
    return f"{text}, for {' and '.join(taken)}." if taken else f"{text}."


def _other_plants(paths: SimulatedPaths) -> PageTable | None:
    """Return the table of the kinds that have none of their own."""
    ranked = []
    for component, layer, members, power_mw in givers(paths):
        if component.capacity_mw and component.name not in ("hydro", "thermal"):
            names, power = paths.labels(component.name), _in_first_stage(paths, power_mw)
            ranked += [
                (-power.mean[place], (names[member], layer.title, power.cell(place)))
                for place, member in enumerate(members)
            ]
    rows = [row for _, row in sorted(ranked, key=lambda entry: entry[0])]
    return PageTable(("Other supply", "Kind", "MW"), rows, text_columns=2) if rows else None


def _hydro_table(paths: SimulatedPaths) -> PageTable:
    hydros, mwh_per_hm3 = paths.case.hydros, paths.case.production.stored_mwh_per_hm3[0]
    power, value = _now(paths, "hydro_generation_mw"), _now(paths, "water_value_per_hm3")
    columns = {
        "Generate, MW": power,
        "Turbine, m³/s": _now(paths, "turbined_m3s"),
        "Spill or pass, m³/s": _now(paths, "spillage_m3s"),
        "End storage, hm³": _now(paths, "storage_hm3"),
    }
    names = labels(hydros.id, hydros.name)
    rows: list[tuple[str | MeanAndRange, ...]] = [
        (
            names[plant],
            *(column.cell(plant) for column in columns.values()),
            value.cell(plant, per=mwh_per_hm3[plant]) if mwh_per_hm3[plant] > 0 else "n/a",
        )
        for plant in np.argsort(-power.mean, kind="stable")
    ]
    return PageTable(("Hydro plant", *columns, "Water value, per MWh"), rows)


def _thermal_table(paths: SimulatedPaths) -> PageTable:
    thermals, power = paths.case.thermals, _now(paths, "thermal_generation_mw")
    names, price = labels(thermals.id, thermals.name), thermals.cost_per_mwh[0]
    rows = [
        (names[plant], power.cell(plant), number(price[plant]))
        for plant in np.lexsort((price, -power.mean.round(3)))
    ]
    return PageTable(("Thermal plant", "Generate, MW", "Cost, per MWh"), rows)


def _bus_table(paths: SimulatedPaths) -> PageTable:
    buses = paths.case.buses
    columns = [_now(paths, name) for name in ("load_mw", "deficit_mw", "price_per_mwh")]
    rows: list[tuple[str | MeanAndRange, ...]] = [
        (name, *(column.cell(bus) for column in columns))
        for bus, name in enumerate(labels(buses.id, buses.name))
    ]
    return PageTable(("Bus", "Load, MW", "Deficit, MW", "Price, per MWh"), rows)


def side_by_side(summaries: dict[str, SimulationSummary], notes: dict[str, str]) -> SideBySide:
    return SideBySide(PageTable(("", *summaries), comparison(summaries), folds=False), notes)


def constraints(paths: SimulatedPaths) -> LimitTables:
    violated, binding = violations.violated(paths), violations.binding(paths)
    total = amount(sum(limit.cost for limit in violated))
    penalties = (
        f"Penalties over the horizon, expected and discounted: {total} of the expected cost."
    )
    savings = (
        "What one unit more room in every stage would save at the margin, expected and discounted."
        " Units differ from row to row."
    )
    return LimitTables(
        violated=_limit_table(violated, "Cost", penalties),
        binding=_limit_table(binding, "Saving", savings),
    )


def _limit_table(limits: list[violations.CostlyLimit], cost_title: str, note: str) -> PageTable:
    rows = [
        (
            limit.owner,
            limit.kind,
            f"{amount(limit.cost)} per {limit.unit}" if limit.unit else amount(limit.cost),
            percent(limit.share),
            limit.worst_start,
        )
        for limit in limits[:_MOST_LIMITS]
    ]
    if len(limits) > _MOST_LIMITS:
        note += f" These are the first {_MOST_LIMITS} of {len(limits)}."
    head = ("Where", "What", cost_title, "Share of stages", "Worst stage")
    return PageTable(head, rows, text_columns=2, note=note)
