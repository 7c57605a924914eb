"""The report: one HTML file that holds its data, its style and its plotting library."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from importlib.resources import files
from pathlib import Path
from typing import NamedTuple

from forebay.questions import info, named_simulations
from forebay.questions.choices import find_node
from forebay.questions.export.writers import replacing
from forebay.questions.planning.tables import PlanningTables
from forebay.questions.summaries import SimulationSummary
from forebay.report import charts, climate_panels, gap_charts, panels, planning_panels, price_panels
from forebay.report.elements import PageTable, Topic
from forebay.report.since_panel import since_topic
from forebay.report.templates import rendered
from forebay.report.water_map_chart import water_value_map
from forebay.results import verdict
from forebay.results.changes import untrained_warning
from forebay.results.checks import checks_of
from forebay.results.gap import expected_cost
from forebay.results.paths import SimulatedPaths
from forebay.store.fitted import read_regimes, stored_case
from forebay.store.objects import Objects, is_url
from forebay.store.store import Store

FILE = "report.html"


def write_report(
    store: Store,
    out: str | os.PathLike[str] | None = None,
    others: Sequence[Store] = (),
    drawn: Sequence[str] = (),
    node_id: int | None = None,
    since: str | None = None,
) -> str:
    """Write the report, by default into the store, and return where it is."""
    page = _Report(store, others, drawn, node_id).page(since).encode()
    if out is None:
        store.objects.put(FILE, page)
        return f"{store.location}/{FILE}"
    if is_url(out):
        folder, _, name = str(out).rpartition("/")
        Objects(folder).put(name, page)
        return str(out)
    with replacing(Path(out)) as draft:
        draft.write_bytes(page)
    return str(Path(out).resolve())


def _labelled(stores: Sequence[Store]) -> dict[str, Store]:
    """Name each store by its case or else by the shortest end of its path that tells it apart."""
    options = [[store.steps["validate"]["case"] for store in stores]]
    options += [["/".join(s.location.split("/")[-n:]) for s in stores] for n in (1, 2, 3)]
    options.append([f"run {number}" for number in range(1, len(stores) + 1)])
    names = next(names for names in options if len(set(names)) == len(stores) and all(names))
    return dict(zip(names, stores, strict=True))


def _render(**content: object) -> str:
    return rendered(
        "report.html",
        **content,
        style=(files(__package__) / "report.css").read_text("utf-8"),
        script=(files(__package__) / "report.js").read_text("utf-8"),
        plotly=(files("plotly") / "package_data" / "plotly.min.js").read_text("utf-8"),
    )


class _DrawnTopic(NamedTuple):
    topic: Topic
    charts: dict[int, charts.Chart]


@dataclass(frozen=True)
class _Section:
    title: str
    macro: str  # of `panels.html`, which draws each panel that is not empty
    panels: Mapping[str, object]  # by run, or one for all runs under ""
    opens_first_only: bool = False

    @property
    def anchor(self) -> str:
        return self.title.lower().replace(" ", "-")


class _Report:
    def __init__(
        self, store: Store, others: Sequence[Store], drawn: Sequence[str], node_id: int | None
    ) -> None:
        for each in (store, *others):
            each.require("train")
        self._store, self._node_id, self._stores = store, node_id, _labelled([store, *others])
        self._cases = {label: stored_case(each) for label, each in self._stores.items()}
        self._label = next(iter(self._stores))
        case = self._cases[self._label]
        if node_id is not None:
            find_node(case, node_id)
        self._views = {
            label: SimulatedPaths(each, self._cases[label], node_id if each is store else None)
            for label, each in self._stores.items()
            if "simulate" in each.steps
        }
        for name in drawn:
            if name == named_simulations.BACKTEST:
                continue  # it has a section of its own
            self._views[f"what if {name}"] = SimulatedPaths(
                named_simulations.simulation_store(store, name), case
            )
        self._tabled = self._views | {
            f"what if {name}": SimulatedPaths(own, case)
            for name, own in named_simulations.current(store).items()
        }
        self._summaries = {
            label: SimulationSummary.of(paths) for label, paths in self._tabled.items()
        }
        self._planning = {
            label: PlanningTables(self._stores.get(label, store), paths)
            for label, paths in self._views.items()
        }
        self._charts: list[charts.Chart] = []

    def page(self, since: str | None) -> str:
        views, stores = self._views, self._stores
        by_plant = [*charts.plants(views), charts.water_value_curves(stores, self._node_id)]
        by_plant.append(water_value_map(self._store, views.get(self._label)))
        convergence = self._numbered(
            [charts.convergence(stores), gap_charts.by_time(stores), gap_charts.by_stage(stores)]
        )
        irrigation = {run: climate_panels.irrigation_table(paths) for run, paths in views.items()}
        constraints = {run: panels.constraints(paths) for run, paths in views.items()}
        sections = [
            _Section("Decision", "decision", {run: self._decision(run) for run in stores}),
            _Section(
                "Since the run before", "topic", {"": self._drawn(since_topic(self._store, since))}
            ),
            _Section("Side by side", "side_by_side", {"": self._comparison()}),
            _Section("Market", "topic", {run: self._market(run) for run in stores}),
            self._costs(),
            _Section("System", "figures", {"": self._numbered(charts.system(views))}),
            self._by_view("Energy", planning_panels.energy),
            self._by_view("Prices by block", planning_panels.prices_by_block),
            self._by_view("Dry years", planning_panels.dry_years),
            _Section("Plants", "figures", {"": self._numbered(by_plant)}),
            _Section("Irrigation", "table", irrigation),
            _Section("Regimes", "regimes", {run: self._regimes(run) for run in stores}),
            _Section("Backtest", "backtest", {run: self._backtest(run) for run in stores}),
            _Section("Constraints", "constraints", constraints),
            _Section("Convergence", "figures", {"": convergence}),
            _Section("About", "table", {run: self._about(run) for run in stores}),
        ]
        return _render(
            title=" against ".join(stores),
            warnings=[
                f"{label}: {warning}"
                for label, paths in views.items()
                if (warning := untrained_warning(paths.marker))
            ],
            sections=[section for section in sections if any(section.panels.values())],
            charts=[vars(chart) for chart in self._charts],
        )

    def _drawn(self, topic: Topic | None) -> _DrawnTopic | None:
        return _DrawnTopic(topic, self._numbered(topic.charts)) if topic else None

    def _by_view(self, title: str, make: Callable[[PlanningTables], Topic | None]) -> _Section:
        made = {label: self._drawn(make(tables)) for label, tables in self._planning.items()}
        return _Section(title, "topic", made, opens_first_only=True)

    def _market(self, label: str) -> _DrawnTopic | None:
        return self._drawn(price_panels.prices_topic(self._stores[label], self._views.get(label)))

    def _costs(self) -> _Section:
        first = next(iter(self._planning.values()), None)
        title = "Revenue and costs" if first and planning_panels.earns(first) else "Costs"
        topic = planning_panels.costs(self._planning) if first else None
        return _Section(title, "topic", {"": self._drawn(topic)})

    def _decision(self, label: str) -> panels.Decision:
        store, paths = self._stores[label], self._views.get(label)
        training, checks = verdict.on_convergence(store), checks_of(store)
        node_id = self._node_id if store is self._store else None
        expected = expected_cost(store) if node_id is None else None
        cards = panels.cost_and_risk_cards(paths, self._summaries[label], expected) if paths else []
        cards += price_panels.revenue_cards(paths) if paths else []
        cards.append(panels.verdict_card("Training", training))
        cards.append(panels.verdict_card("Lower bound", verdict.on_bound(store)))
        warnings = []
        if note := store.attrs["settings"].get("note"):
            warnings.append(note)
        if paths and not training.settled:
            warnings.append(
                "Training has not settled, so this decision and its prices may yet change much."
            )
        if failed := [check.title.lower() for check in checks if check.holds is False]:
            warnings.append(f"These checks fail: {', '.join(failed)}.")
        return panels.Decision(
            first_stage=panels.first_stage(paths) if paths else None,
            warnings=warnings,
            node_id=node_id,
            cards=cards,
            checks=checks,
        )

    def _comparison(self) -> panels.SideBySide | None:
        notes = {
            label: f"{paths.marker['about']}."
            for label, paths in self._tabled.items()
            if "about" in paths.marker
        }
        if len(self._summaries) < 2 and not notes:
            return None
        if len({(paths.start[0], paths.end[-1]) for paths in self._tabled.values()}) > 1:
            notes["Take care"] = "the horizons differ, so costs and risks are not like for like."
        return panels.side_by_side(self._summaries, notes)

    def _regimes(self, label: str) -> climate_panels.RegimePanel | None:
        if (regimes := read_regimes(self._stores[label])) is None:
            return None
        drawn = self._numbered(climate_panels.regime_charts(regimes, self._views.get(label)))
        return climate_panels.RegimePanel(climate_panels.regime_table(regimes), drawn)

    def _backtest(self, label: str) -> climate_panels.BacktestPanel | None:
        if (own := named_simulations.backtest_store(self._stores[label])) is None:
            return None
        found, paths = own.steps["simulate"]["comparison"], SimulatedPaths(own, self._cases[label])
        drawn = self._numbered(climate_panels.backtest_charts(found, paths))
        return climate_panels.backtest_panel(found, drawn)

    def _about(self, label: str) -> PageTable:
        facts = info.facts(info.describe(self._stores[label]))
        return PageTable(head=(), rows=facts, text_columns=2, folds=False)

    def _numbered(self, made: Iterable[charts.Chart]) -> dict[int, charts.Chart]:
        """Add the charts that show anything to the page's data, and return them by place in it."""
        shown = (chart for chart in made if chart.series)
        numbered = dict(enumerate(shown, start=len(self._charts)))
        self._charts += numbered.values()
        return numbered
