"""The report's words and tables."""

from __future__ import annotations

import numpy as np

from forebay.arrays import Array
from forebay.components.core.case import NONE
from forebay.questions.choices import labels
from forebay.questions.summaries import Outlook, comparison
from forebay.report.markup import Html, joined, table, tag
from forebay.results import violations
from forebay.results.checks import STATES, Check
from forebay.results.paths import SimulatedPaths
from forebay.results.verdict import Verdict
from forebay.results.wording import amount, counted, number, percent

_MOST_LIMITS = 100
_TONES = {True: "good", False: "bad", None: "unsure"}


def unbroken(text: str) -> str:
    return text.replace(" %", "\N{NO-BREAK SPACE}%")


def note(text: str) -> Html:
    return tag("p", text, class_="note")


def card(title: str, verdict: Verdict) -> Html:
    parts = tag("h3", title), tag("strong", verdict.headline), tag("p", unbroken(verdict.reason))
    return tag("div", *parts, class_=f"card {verdict.tone}")


def checks_table(checks: list[Check]) -> Html:
    items = (
        tag(
            "li",
            tag("b", STATES[check.holds]),
            tag("strong", check.title),
            tag("span", unbroken(check.detail)),
            class_=_TONES[check.holds],
        )
        for check in checks
    )
    return tag("ul", *items, class_="checks") if checks else Html()


def outlook_cards(paths: SimulatedPaths, outlook: Outlook) -> list[Html]:
    scenarios = counted(outlook.scenarios, "scenario")
    basis = f"The mean of {scenarios}"
    if outlook.half_width_cost:
        basis = f"± {amount(outlook.half_width_cost)} (95 % interval), over {scenarios}"
    basis += ", discounted to the start."
    if paths.values_the_end:
        endless = paths.case.stages.cycle_start != NONE
        basis += f" It includes {'an estimate of all' if endless else 'the value set on what'}"
        basis += f" {'that follows' if endless else 'is left on'} {paths.end[-1]}."
    risk = f"None of the {scenarios} sheds load."
    if outlook.half_width_cost:
        at_most = 1 - 0.05 ** (1 / outlook.scenarios)
        risk += f" With 95 % confidence, the risk is under {percent(at_most)}."
    if outlook.deficit_probability:
        risk = f"of scenarios shed load by {paths.end[-1]}"
        if paths.start[-1] >= paths.start[0] + np.timedelta64(365, "D"):
            risk += f", and {percent(outlook.first_year_deficit_probability)} in the first year"
        risk += f". On average {number(outlook.deficit_mwh / 1e3)} GWh go unserved."
    title = "Expected cost" if outlook.mean_cost >= 0 else "Expected net benefit"
    return [
        card(title, Verdict(amount(abs(outlook.mean_cost)), basis, "plain")),
        card("Risk of deficit", Verdict(percent(outlook.deficit_probability), risk, "plain")),
    ]


def first_stage(paths: SimulatedPaths) -> tuple[Html, Html]:
    """Return what to release and generate now: in a sentence, and plant by plant."""
    case, hydros = paths.case, paths.case.hydros

    def now(name: str) -> Array:
        """Return the mean and the percentiles, by entity."""
        return paths.spread(paths.level(name), 1)[:, 0]

    def with_range(spread: Array) -> Html:
        mean, low, high = (number(spread[index]) for index in (0, 1, -1))
        return joined([mean, tag("small", f"{low} to {high}") if low != high else ""])

    parts, totals = [], []
    if "storage_hm3" in paths:
        power, turbined, spilled = map(now, ("hydro_generation_mw", "turbined_m3s", "spillage_m3s"))
        storage, value = now("storage_hm3"), now("water_value_per_hm3")
        energy, names = case.production.stored_mwh_per_hm3[0], labels(hydros.id, hydros.name)
        head = (
            "Hydro plant",
            "Generate, MW",
            "Turbine, m³/s",
            "Spill or pass, m³/s",
            "End storage, hm³",
        )
        rows = [
            (
                names[plant],
                *(with_range(values[:, plant]) for values in (power, turbined, spilled, storage)),
                with_range(value[:, plant] / energy[plant]) if energy[plant] > 0 else "n/a",
            )
            for plant in np.argsort(-power[0], kind="stable")
        ]
        parts.append(table((*head, "Water value, per MWh"), rows))
        totals.append(f"{number(power[0].sum())} MW hydro")
    pair = []
    if "thermal_generation_mw" in paths:
        power, price = now("thermal_generation_mw"), case.thermals.cost_per_mwh[0]
        names = labels(case.thermals.id, case.thermals.name)
        thermals = [
            (names[plant], with_range(power[:, plant]), number(price[plant]))
            for plant in np.lexsort((price, -power[0].round(3)))
        ]
        pair.append(table(("Thermal plant", "Generate, MW", "Cost, per MWh"), thermals))
        totals.append(f"{number(power[0].sum())} MW thermal")
    if "source_generation_mw" in paths:
        totals.append(f"{number(now('source_generation_mw')[0].sum())} MW non-controllable")
    by_bus = [now(name) for name in ("load_mw", "deficit_mw", "price_per_mwh")]
    buses = [
        (name, *(with_range(values[:, bus]) for values in by_bus))
        for bus, name in enumerate(labels(case.buses.id, case.buses.name))
    ]
    pair.append(table(("Bus", "Load, MW", "Deficit, MW", "Price, per MWh"), buses))
    load_mw, short_mw = (values[0].sum() for values in by_bus[:2])
    shed = f", of which {number(short_mw)} MW is shed" if number(short_mw) != "0" else ""
    lead = f"From {paths.start[0]} to {paths.end[0]}, generate {', '.join(totals) or 'nothing'}" + (
        f", for a load of {number(load_mw)} MW{shed}." if load_mw else "."
    )
    ranges = (
        "Figures are means over the stage's hours and the scenarios. Where the decision depends on"
        " the stage's own inflow or load, the range below it holds 90 % of scenarios."
    )
    details = [*parts, tag("div", *pair, class_="grid"), note(ranges)]
    return tag("p", lead, class_="lead"), joined(details)


def side_by_side(outlooks: dict[str, Outlook], about: dict[str, str]) -> Html:
    notes = (note(f"{label}: {text}") for label, text in about.items())
    return joined([table(("", *outlooks), comparison(outlooks), fold=False), *notes])


def constraints(paths: SimulatedPaths) -> Html:
    def listed(found: list[violations.CostlyLimit], cost: str, about: str, nothing: str) -> Html:
        rows = [
            (
                limit.owner,
                limit.kind,
                amount(limit.cost) + f" per {limit.unit}" * bool(limit.unit),
                percent(limit.share),
                limit.worst_start,
            )
            for limit in found[:_MOST_LIMITS]
        ]
        if len(found) > _MOST_LIMITS:
            about += f" These are the first {_MOST_LIMITS} of {len(found)}."
        head = ("Where", "What", cost, "Share of stages", "Worst stage")
        return joined([table(head, rows, texts=2), note(about)]) if rows else tag("p", nothing)

    savings = (
        "What one unit more room in every stage would save at the margin, expected and discounted."
        " Units differ from row to row."
    )
    violated, binding = violations.violated(paths), violations.binding(paths)
    total = amount(sum(limit.cost for limit in violated))
    penalties = (
        f"Penalties over the horizon, expected and discounted: {total} of the expected cost."
    )
    return joined(
        [
            tag("h3", "Violated"),
            listed(violated, "Cost", penalties, "No scenario pays a penalty."),
            tag("h3", "Binding"),
            listed(binding, "Saving", savings, "No line, flow limit or own constraint binds."),
        ]
    )
