"""The report's section on what has changed since the run before."""

from __future__ import annotations

import logging
import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from forebay.arrays import Array
from forebay.errors import ForebayError
from forebay.questions.planning.flows import givers, takers
from forebay.questions.planning.totals import quotient, summed
from forebay.questions.since import DatedRun, Join, changed_settings, earlier_run, is_same_system
from forebay.report import charts
from forebay.report.elements import Cell, MeanAndRange, Noted, PageTable, Topic
from forebay.results import verdict
from forebay.results.gap import gap_in_words, signed_percent
from forebay.results.paths import STATISTICS, Reading
from forebay.results.periods import Spans
from forebay.store.store import Store
from forebay.wording import amount, counted, listed_names, number, percent

_MEAN, _LOW, _HIGH = (STATISTICS.index(name) for name in ("mean", "p05", "p95"))
_HEAD = ("Before", "Now", "Change")
_MOST_NAMES, _MAIN_BUSES = 6, 4
_SHOWN = 5e-3  # anything smaller is written as 0


def since_topic(store: Store, named: str | None) -> Topic | None:
    """A run before that cannot be read costs the report only this section's figures."""
    location = named
    try:
        if (location := named or earlier_run(store)) is None:
            return None
        before = Store(location)
        if before.location == store.location and not named:
            return None
        return _Comparison(DatedRun(before), DatedRun(store)).topic()
    except (ForebayError, OSError) as error:
        text = f"The run before{f', {location},' if location else ''} is gone or cannot be read"
        logging.getLogger("forebay").warning("%s: %s", text, error)
        return Topic(paragraphs=[f"{text}, so nothing is compared with it."])


class _Column(NamedTuple):
    """One quantity of both runs, each by statistic and entity."""

    title: str
    before: Array
    now: Array
    when: str = ""


def _cell(spread: Array, show: Callable[[float], str] = number) -> Cell:
    return MeanAndRange(*(show(spread[index]) for index in (_MEAN, _LOW, _HIGH)))


def _change(before: float, now: float, show: Callable[[float], str] = number) -> Cell:
    if not math.isfinite(now - before):
        return ""
    if abs(now - before) < _SHOWN:
        return "none"
    text = f"{'+' if now > before else '-'}{show(abs(now - before))}"
    if abs(before) < _SHOWN or before * now < 0:
        return text
    return Noted(text, f"{100 * (now - before) / abs(before):+z,.1f} %")


def _days(span: Spans) -> str:
    return f"{span.start[0]} to {span.end[0]}"


def _bound(run: DatedRun) -> Cell:
    bound = amount(run.bound_from(run.start))
    return Noted(bound, "heuristic") if run.training["bound_is_heuristic"] else bound


def _gap(run: DatedRun) -> Cell:
    gap, doubt = run.training.get("gap"), run.training.get("gap_half_width")
    if gap is None or not gap_in_words(run.training):
        return "not measured"
    notes = [f"± {percent(doubt)}"] if doubt else []
    if run.training.get("gap_kind") == "from_below":
        notes.append("from below")
    return Noted(signed_percent(gap), ", ".join(notes))


def _effort(run: DatedRun) -> Cell:
    done = f"{counted(run.training['iterations'], 'iteration')}, {run.training['train_seconds']:,.0f} s"
    return Noted(verdict.on_convergence(run.store).headline, done)


class _Comparison:
    def __init__(self, before: DatedRun, now: DatedRun) -> None:
        self._before, self._now, self._runs = before, now, (before, now)
        later = before if before.start > now.start else now
        self._day, self._recent = later.start, later.recent_days
        self._first = Spans(later.steps.start[:1], later.steps.end[:1])
        self._shared = Spans.between(np.array([self._day, min(before.end, now.end)]))

    def topic(self) -> Topic:
        before, now = self._runs
        where = f"The run before is {before.store.location}, from {before.start} to {before.end}."
        if not is_same_system(before, now):
            return Topic(paragraphs=[f"{where} It is of another system, so nothing is compared."])
        start, first = self._table("At the start", self._start_rows()), self._first_rows()
        tables = [start, self._table(f"From {_days(self._first)}", first), self._training()]
        return Topic(
            paragraphs=[" ".join([where, *self._remarks()])],
            tables=[table for table in (*tables, self._settings()) if table.rows],
            side_by_side=True,
            charts=list(self._charts()),
            details=[table for table in self._by_entity() if table.rows],
        )

    def _remarks(self) -> Iterator[str]:
        before, now = self._runs
        if self._day >= min(before.end, now.end):
            yield "The two share no dates, so their plans are not compared."
        elif before.start != now.start:
            days = int((now.start - before.start).astype(int))
            yield (
                f"This one starts {abs(days)} days {'later' if days > 0 else 'earlier'}, so each figure"
                " is set beside what the other run expected for the same dates."
            )
            if not all(self._day in run.steps.start for run in self._runs):
                yield "Their stages differ, so figures are shared out by days."
        if before.paths is None or now.paths is None:
            yield "Prices and decisions are compared only where both runs are simulated."
        else:
            yield "A range holds 90 % of scenarios."
        for kind in ("hydro", "thermal", "bus"):
            for run, other, word in ((now, before, "New"), (before, now, "Gone")):
                if alone := [name for name in run.names(kind) if name not in other.names(kind)]:
                    yield f"{word} ({kind}): {listed_names(alone, _MOST_NAMES)}."

    def _table(self, title: str, rows: Iterator[_Column]) -> PageTable:
        lines = [
            (
                Noted(row.title, row.when),
                _cell(row.before),
                _cell(row.now),
                _change(row.before[_MEAN], row.now[_MEAN]),
            )
            for row in rows
            if np.isfinite([row.before[_MEAN], row.now[_MEAN]]).any()
        ]
        return PageTable((title, *_HEAD), lines)

    def _start_rows(self) -> Iterator[_Column]:
        if not self._now.names("hydro"):
            return
        # Both runs' water is valued alike, so that only its amount differs.
        case, names = self._now.case, self._now.names("hydro")
        shared = [name for name in names if name in self._before.names("hydro")]
        own = [names.index(name) for name in shared]
        gwh_per_hm3 = case.production.stored_mwh_per_hm3[0, own] / 1e3
        empty_gwh = gwh_per_hm3 @ case.hydros.dead_storage_hm3[own]

        def total(run: DatedRun, weights: Array) -> Join:
            plants = list(map(run.names("hydro").index, shared))
            return lambda values: values[..., plants] @ weights[:, None]

        def stored_gwh(run: DatedRun, day: np.datetime64) -> Array:
            return np.asarray(run.storage_hm3(day, total(run, gwh_per_hm3))[:, 0] - empty_gwh)

        def inflow_m3s(run: DatedRun, span: Spans) -> Array:
            return run.inflow_m3s(span, total(run, np.ones(len(shared))))[:, 0]

        (old, new), stored, inflow = self._runs, "Stored energy, GWh", "Recent inflow, m³/s"
        day, recent = self._day, self._recent
        yield _Column(stored, stored_gwh(old, day), stored_gwh(new, day), f"on {day}")
        yield _Column(inflow, inflow_m3s(old, recent), inflow_m3s(new, recent), _days(recent))
        if old.start != new.start:
            when = "at each run's own start"
            yield _Column(stored, stored_gwh(old, old.start), stored_gwh(new, new.start), when)
            flows = inflow_m3s(old, old.recent_days), inflow_m3s(new, new.recent_days)
            yield _Column(inflow, *flows, when)

    def _first_rows(self) -> Iterator[_Column]:
        if any(run.shares_of(self._first) is None for run in self._runs):
            return
        before, now = (self._system_in_first_stage(run) for run in self._runs)
        nothing = np.zeros(len(STATISTICS))
        for title in dict.fromkeys([*now, *before]):
            row = _Column(title, before.get(title, nothing), now.get(title, nothing))
            if np.abs([row.before, row.now]).max() >= _SHOWN:
                yield row

    def _system_in_first_stage(self, run: DatedRun) -> dict[str, Array]:
        paths, shares = run.paths, run.shares_of(self._first)
        assert paths is not None and shares is not None
        readings: dict[str, Reading] = {"Load, MW": paths.level("load_mw")}
        if "inflow_m3s" in paths:
            readings["Inflow, m³/s"] = paths.level("inflow_m3s")
        readings |= {f"{giver.layer.title}, MW": giver.power_mw for giver in givers(paths)}
        readings |= {f"{taker.title}, MW": taker.power_mw for taker in takers(paths)}
        found = {title: run.weighted(summed(own), shares)[:, 0] for title, own in readings.items()}
        by_bus, names = run.mean_over(self._first, "price_per_mwh", "bus"), run.names("bus")
        prices = {
            f"Price at {bus}, per MWh": by_bus[:, names.index(bus)] for bus in self._main_buses()
        }
        return prices | self._main_water_value(run) | found

    def _main_water_value(self, run: DatedRun) -> dict[str, Array]:
        """Return that of the reservoir, of those in both runs, that holds the most energy."""
        names, content_mwh = self._now.names("hydro"), charts.useful_mwh(self._now.case)
        content_mwh = np.where(np.isin(names, self._before.names("hydro")), content_mwh, 0.0)
        if not content_mwh.any():
            return {}
        name = names[content_mwh.argmax()]
        per_hm3 = run.mean_over(self._first, "water_value_per_hm3", "hydro")
        per_mwh = quotient(per_hm3, run.case.production.stored_mwh_per_hm3[0])
        return {f"Water value of {name}, per MWh": per_mwh[:, run.names("hydro").index(name)]}

    def _main_buses(self) -> list[str]:
        """Return those of both runs that have the most load. All are in the table by bus."""
        names, load_mw = self._now.names("bus"), self._now.case.buses.load_mean_mw[0]
        ranked = (names[bus] for bus in np.argsort(-load_mw, kind="stable"))
        return [name for name in ranked if name in self._before.names("bus")][:_MAIN_BUSES]

    def _training(self) -> PageTable:
        before, now = self._runs
        ends_alike = before.case.stages.end[-1] == now.case.stages.end[-1]
        is_alike = ends_alike and before.start == now.start
        old, new = (run.bound_from(run.start) for run in self._runs)
        change = _change(old, new, amount) if is_alike else "other dates"
        rows: list[list[Cell]] = [["Bound", _bound(before), _bound(now), change]]
        money: dict[Noted, list[tuple[float, float]]] = {}  # each with its half width
        if ends_alike and not is_alike:
            title = Noted("Bound, like for like", f"from {self._day} on")
            money[title] = [(run.bound_from(self._day), 0.0) for run in self._runs]
        if self._shared.days[0] > 0:
            title = Noted("Cost, before discount", _days(self._shared))
            money[title] = [run.cost_of(self._shared) for run in self._runs]
        for title, both in money.items():
            (old, _), (new, _) = both
            if math.isfinite(old + new):
                cells = [
                    Noted(amount(cost), f"± {amount(doubt)}" if doubt else "")
                    for cost, doubt in both
                ]
                rows.append([title, *cells, _change(old, new, amount)])
        rows += [
            ["Gap", _gap(before), _gap(now), ""],
            ["Training", _effort(before), _effort(now), ""],
        ]
        return PageTable(("Cost and training", *_HEAD), rows)

    def _settings(self) -> PageTable:
        rows = changed_settings(self._before.store, self._now.store) or [("None differs", "", "")]
        return PageTable(("Setting", "Before", "Now"), rows, text_columns=3)

    def _charts(self) -> Iterator[charts.Chart]:
        before, now = self._before.paths, self._now.paths
        if before and now and self._shared.days[0] > 0:
            views = {"Now": now, "Before": before}
            for chart in (charts.stored_energy(views), charts.marginal_price(views)):
                yield replace(chart, title=f"{chart.title}, now and before")

    def _of_both(self, title: str, ask: Callable[[DatedRun], Array]) -> _Column:
        return _Column(title, ask(self._before), ask(self._now))

    def _by_entity(self) -> Iterator[PageTable]:
        def in_first(title: str, name: str, kind: str) -> _Column:
            return self._of_both(title, lambda run: run.mean_over(self._first, name, kind))

        of_hydro, of_bus = partial(in_first, kind="hydro"), partial(in_first, kind="bus")
        days = _days(self._first)
        start = [
            self._of_both("Storage, hm³", lambda run: run.storage_hm3(self._day)),
            self._of_both("Recent inflow, m³/s", lambda run: run.inflow_m3s(self._recent)),
        ]
        title = f"Storage on {self._day} and inflow from {_days(self._recent)}, by plant"
        yield self._entity_table(title, "hydro", start)
        prices = [of_bus("Price, per MWh", "price_per_mwh"), of_bus("Load, MW", "load_mw")]
        yield self._entity_table(f"Prices from {days}, by bus", "bus", prices)
        yield self._water_values(of_hydro("Simulated, per MWh", "water_value_per_hm3"))
        decisions = [
            of_hydro("Generate, MW", "hydro_generation_mw"),
            of_hydro("Spill or pass, m³/s", "spillage_m3s"),
        ]
        yield self._entity_table(f"Hydro plants from {days}", "hydro", decisions)
        burnt = in_first("Generate, MW", "thermal_generation_mw", "thermal")
        yield self._entity_table(f"Thermal plants from {days}", "thermal", [burnt])

    def _water_values(self, simulated: _Column) -> PageTable:
        """At one storage, the two policies' values differ only by what they foresee."""
        before, now = self._runs
        columns, note = [simulated], f"Simulated values are those from {_days(self._first)}."
        days = np.intersect1d(before.valued_days, now.valued_days)
        if len(days):
            expected_hm3 = now.storage_hm3(days[0])[_MEAN]
            at_hm3 = np.where(
                np.isnan(expected_hm3), now.case.hydros.initial_storage_hm3, expected_hm3
            )
            storage = dict(zip(now.names("hydro"), at_hm3.tolist(), strict=True))
            title = "At the same storage, per MWh"
            columns.append(self._of_both(title, lambda run: run.water_values(days[0], storage)))
            note += (
                f" The others are each policy's own for {days[0]}, at the storage that this run expects"
                " then: they show what has changed beside the storage."
            )
        rates = [run.case.production.stored_mwh_per_hm3[0] for run in self._runs]
        per_mwh = [
            _Column(own.title, quotient(own.before, rates[0]), quotient(own.now, rates[1]))
            for own in columns
        ]
        return replace(self._entity_table("Water values, by plant", "hydro", per_mwh), note=note)

    def _entity_table(self, title: str, kind: str, columns: list[_Column]) -> PageTable:
        """Return a row for each entity of both runs, the most changed in the first column first."""
        before, now = (run.names(kind) for run in self._runs)
        columns = [
            own for own in columns if np.isfinite(own.before).any() and np.isfinite(own.now).any()
        ]
        ranked = []
        for name in (name for name in now if name in before) if columns else ():
            pairs = [
                (own.before[:, before.index(name)], own.now[:, now.index(name)]) for own in columns
            ]
            cells: list[Cell] = [name]
            for old, new in pairs:
                cells += [_cell(old), _cell(new), _change(old[_MEAN], new[_MEAN])]
            old, new = pairs[0]
            ranked.append((-np.nan_to_num(abs(new[_MEAN] - old[_MEAN])), cells))
        head = [
            "",
            *(text for own in columns for text in (f"{own.title}: before", "Now", "Change")),
        ]
        rows = [cells for _, cells in sorted(ranked, key=lambda entry: entry[0])]
        return PageTable(head, rows, title=title)
