"""The report: one HTML file that holds its data, its style and its plotting library."""

from __future__ import annotations

import json
import os
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import asdict
from importlib.resources import files
from pathlib import Path
from string import Template

from forebay.questions import info, named_simulations
from forebay.questions.choices import find_node
from forebay.questions.export.writers import replacing
from forebay.questions.summaries import Outlook
from forebay.report import charts, climate_panels, panels
from forebay.report.markup import Html, joined, table, tag
from forebay.results import verdict
from forebay.results.checks import checks_of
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
) -> str:
    """Write the report, by default into the store, and return where it is."""
    page = _Report(store, others, drawn, node_id).page().encode()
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
        self._outlooks = {label: Outlook.of(paths) for label, paths in self._tabled.items()}
        self._charts: list[charts.Chart] = []

    def page(self) -> str:
        views, stores = self._views, self._stores
        by_plant = [*charts.plants(views), charts.water_value_curves(stores, self._node_id)]
        sections = {
            "Decision": self._by_run(self._decision, stores),
            "Side by side": self._comparison(),
            "Convergence": self._figures([charts.convergence(stores)]),
            "System": self._figures(charts.system(views)),
            "Plants": self._figures(by_plant),
            "Irrigation": self._by_run(
                lambda label: climate_panels.irrigation_table(views[label]), views
            ),
            "Regimes": self._by_run(self._regimes, stores),
            "Backtest": self._by_run(self._backtest, stores),
            "Constraints": self._by_run(lambda label: panels.constraints(views[label]), views),
            "About": self._by_run(self._about, stores),
        }
        shown = {title: content for title, content in sections.items() if content}
        anchors = {title: title.lower().replace(" ", "-") for title in shown}
        data = json.dumps([asdict(chart) for chart in self._charts], separators=(",", ":"))
        own = files(__package__)
        return Template((own / "report.html").read_text("utf-8")).substitute(
            title=joined([" against ".join(stores)]),
            links=joined(tag("a", title, href=f"#{anchors[title]}") for title in shown),
            sections=joined(
                tag("section", tag("h2", title), content, id=anchors[title])
                for title, content in shown.items()
            ),
            # No name can then close the script element that holds the data.
            charts=data.replace("<", "\\u003c"),
            style=(own / "report.css").read_text("utf-8"),
            script=(own / "report.js").read_text("utf-8"),
            plotly=(files("plotly") / "package_data" / "plotly.min.js").read_text("utf-8"),
        )

    def _by_run(self, panel: Callable[[str], Html], labels: Collection[str]) -> Html:
        return joined(
            joined([tag("h3", label, class_="run") if len(labels) > 1 else "", content])
            for label in labels
            if (content := panel(label))
        )

    def _decision(self, label: str) -> Html:
        store, paths = self._stores[label], self._views.get(label)
        training = verdict.on_convergence(store)
        cards = [
            *(panels.outlook_cards(paths, self._outlooks[label]) if paths else []),
            panels.card("Training", training),
            panels.card("Lower bound", verdict.on_bound(store)),
        ]
        checks = checks_of(store)
        failed = ", ".join(check.title.lower() for check in checks if check.holds is False)
        early = "Training has not settled, so this decision and its prices may yet change much."
        unsimulated = "For the decision, its cost and its risks, run `forebay simulate` first."
        through = (
            f"Cost, risk, tables and fans are over the scenarios that pass node {self._node_id}."
        )
        lead, details = (
            panels.first_stage(paths) if paths else (tag("p", unsimulated, class_="lead"), Html())
        )
        return joined(
            [
                lead,
                tag("p", note, class_="warning")
                if (note := store.attrs["settings"].get("note"))
                else "",
                tag("p", early, class_="warning") if paths and not training.settled else "",
                tag("p", f"These checks fail: {failed}.", class_="warning") if failed else "",
                tag("p", through) if store is self._store and self._node_id is not None else "",
                tag("div", *cards, class_="cards"),
                panels.checks_table(checks),
                details,
            ]
        )

    def _comparison(self) -> Html:
        about = {
            label: f"{paths.marker['about']}."
            for label, paths in self._tabled.items()
            if "about" in paths.marker
        }
        if len(self._outlooks) < 2 and not about:
            return Html()
        if len({(paths.start[0], paths.end[-1]) for paths in self._tabled.values()}) > 1:
            about["Take care"] = "the horizons differ, so costs and risks are not like for like."
        return panels.side_by_side(self._outlooks, about)

    def _regimes(self, label: str) -> Html:
        if (regimes := read_regimes(self._stores[label])) is None:
            return Html()
        figures = self._figures(climate_panels.regime_charts(regimes, self._views.get(label)))
        return joined([climate_panels.regime_tables(regimes), figures])

    def _backtest(self, label: str) -> Html:
        if (own := named_simulations.backtest_store(self._stores[label])) is None:
            return Html()
        found, paths = own.steps["simulate"]["comparison"], SimulatedPaths(own, self._cases[label])
        figures = self._figures(climate_panels.backtest_charts(found, paths))
        return joined([climate_panels.backtest_tables(found), figures])

    def _about(self, label: str) -> Html:
        return table((), info.facts(info.describe(self._stores[label])), texts=2, fold=False)

    def _figures(self, made: Iterable[charts.Chart]) -> Html:
        figures = []
        for chart in (chart for chart in made if chart.series):
            heading = tag("header", tag("h3", chart.title))
            plot = tag("div", class_="plot", id=f"chart-{len(self._charts)}")
            note = panels.unbroken(chart.note)
            figures.append(tag("figure", heading, plot, tag("figcaption", note)))
            self._charts.append(chart)
        return tag("div", *figures, class_="grid") if figures else Html()
