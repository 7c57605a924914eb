"""The report's charts, as plain series that the page's script draws."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from forebay.arrays import Array
from forebay.components.core.case import Case
from forebay.questions.planning.flows import givers, takers
from forebay.questions.summaries import sheds_load
from forebay.questions.water_values import SIGN, Question, WaterValues
from forebay.results.labels import labels
from forebay.results.paths import Reading, SimulatedPaths, mean_and_percentiles
from forebay.store.store import Store

ALL_PLANTS = "All plants"
_ROUNDING = 1e-9  # of the largest value in a line
FAN = "The line is the mean; the bands hold the middle 50 % and 90 % of scenarios."
_CURVE_POINTS, _CURVE_STAGES, _CURVES = 21, 4, 8
GREY = -1
_DARKEST_PERCENTILE, _LEAST_RANGE = 92, 0.01
_MIX_COLOURS = {1: 2, 2: 1}  # by height, so that wind is green and fuel orange


@dataclass
class Chart:
    """`series` holds a list for each choice of the picker, or one under "" without a picker."""

    title: str
    unit: str
    note: str
    picker: str = ""
    x_title: str = ""
    first: str = ""  # the choice that is shown at first, if not the first in the list
    axes: list[list[Any]] = field(default_factory=list)  # x values, which series share
    series: dict[str, list[dict[str, Any]]] = field(default_factory=dict)

    def add(self, choice: str, kind: str, name: str, colour: int, x: Array, y: Array) -> None:
        axis = x.astype(str).tolist() if x.dtype.kind == "M" else _short(x)
        if axis not in self.axes:
            self.axes.append(axis)
        series = {"kind": kind, "name": name, "colour": colour, "x": self.axes.index(axis)}
        self.series.setdefault(choice, []).append(series | {"y": _short(y)})

    def add_map(
        self, choice: str, name: str, x: Array, rows: list[Any], z: Array, sure: Array | None = None
    ) -> None:
        """Add colours for values by row and x. Those that are not `sure` are greyed."""
        self.add(choice, "map", name, GREY, x, z)
        marks = None if sure is None else sure.astype(int).tolist()
        self.series[choice][-1] |= {"rows": rows, "sure": marks, "scale": _colour_scale(z)}


def _colour_scale(values: Array) -> list[Any]:
    """A few extreme values would leave all others one colour, and round-off must get no colours."""
    known = values[np.isfinite(values)] if np.isfinite(values).any() else np.zeros(1)
    low = np.floor(known.min() / _LEAST_RANGE) * _LEAST_RANGE
    tops = (np.percentile(known, _DARKEST_PERCENTILE), known.max(), low + 1)
    return _short(np.array([low, next(top for top in tops if top - low > 2 * _LEAST_RANGE)]))


def _short(values: Array) -> list[Any]:
    """Keep five digits, which is more than a plot shows and keeps the file small."""
    if values.ndim > 1:
        return [_short(row) for row in values]
    sizes = np.abs(values)
    is_rounding = sizes < _ROUNDING * sizes[np.isfinite(sizes)].max(initial=0)
    shown = np.where(is_rounding, 0.0, values).tolist()
    return [float(f"{value:.5g}") if abs(value) < np.inf else None for value in shown]


def convergence(stores: dict[str, Store]) -> Chart:
    chart = Chart("Bound by iteration", "currency", "", x_title="Iteration")
    notes = ["The bound rises as cuts are added."]
    for colour, (label, store) in enumerate(stores.items()):
        history, marker = store.read("convergence"), store.steps["train"]
        prefix = f"{label}: " if len(stores) > 1 else ""
        bound = "Heuristic bound" if marker["bound_is_heuristic"] else "Lower bound"
        for kind, name, column in (
            ("line", bound, "lower_bound"),
            ("dots", "Sampled cost", "sampled_cost"),
            ("dash", "Exact policy cost", "exact_cost"),
        ):
            if np.isfinite(history[column]).any():
                chart.add("", kind, prefix + name, colour, history["iteration"], history[column])
        if np.isfinite(history["sampled_cost"]).any():
            notes.append("Dots are the mean cost of an iteration's few sampled paths.")
        if marker.get("risk_neutral") is False:
            notes.append("The bound includes risk aversion, so a mean cost need not meet it.")
    chart.note = " ".join(dict.fromkeys(notes))
    return chart


def _with_total(reading: Reading) -> Reading:
    def both(rows: slice, steps: slice) -> Array:
        values = reading(rows, steps)
        return np.concatenate([values.sum(axis=2, keepdims=True), values], axis=2)

    return both


def _fans(
    chart: Chart,
    views: dict[str, SimulatedPaths],
    name: str,
    *,
    total: bool = False,
    scale: float = 1.0,
) -> Chart:
    """Add a fan for each entity of each view and, with `total`, for their sum."""
    for colour, (label, paths) in enumerate(views.items()):
        if name not in paths:
            continue
        _scenario, _stage, entity, *_ = paths.dims(name)
        reading = paths.level(name)
        choices = [ALL_PLANTS, *paths.labels(entity)] if total else paths.labels(entity)
        spread = paths.spread(_with_total(reading) if total else reading) * scale
        dates = paths.end if name.startswith("stor") else paths.start
        for index, choice in enumerate(choices):
            shown = label if len(views) > 1 else "Simulated"
            chart.add(choice, "fan", shown, colour, dates, spread[..., index])
    return chart


def stored_energy(views: dict[str, SimulatedPaths]) -> Chart:
    energy = Chart("Stored energy", "GWh", f"Useful water, valued down each cascade. {FAN}")
    _fans(energy, views, "stored_energy_mwh", total=True, scale=1e-3)
    energy.series = {"": energy.series[ALL_PLANTS]} if energy.series else {}
    if not all(paths.values_the_end for paths in views.values()):
        energy.note += " Water is worth nothing after the last stage, so late stages draw it down."
    return energy


def marginal_price(views: dict[str, SimulatedPaths]) -> Chart:
    note = f"The cost of one more MWh, averaged over the stage's hours. {FAN}"
    return _fans(Chart("Marginal price", "currency/MWh", note, "Bus"), views, "price_per_mwh")


def system(views: dict[str, SimulatedPaths]) -> Iterator[Chart]:
    yield from (stored_energy(views), marginal_price(views), _mix(views))
    risk = Chart("Risk of deficit", "% of scenarios", "Scenarios that shed any load in the stage.")
    for colour, (label, paths) in enumerate(views.items()):
        if paths.has_load:
            risk.add("", "line", label, colour, paths.start, 100 * paths.mean(_sheds(paths)))
    yield risk
    note = f"Positive in the direction of the arrow. {FAN}"
    yield _fans(Chart("Exchanges", "MW", note, "Line"), views, "exchange_mw")


def _sheds(paths: SimulatedPaths) -> Reading:
    return lambda rows, steps: sheds_load(paths, rows, steps)


def _mix(views: dict[str, SimulatedPaths]) -> Chart:
    note = "Expected generation. What lies above the dashed lines is lost or in excess."
    chart = Chart("Generation mix", "MW", note, "Run" if len(views) > 1 else "")
    for label, paths in views.items():
        choice = label if chart.picker else ""
        for _, layer, _, power_mw in givers(paths):
            colour = _MIX_COLOURS.get(layer.height, layer.height)
            mean_mw = paths.mean(power_mw).sum(axis=1)
            if paths.has_load or mean_mw.any():
                chart.add(choice, "stack", layer.title, colour, paths.start, mean_mw)
        load_mw = paths.mean(paths.level("load_mw")).sum(axis=1)
        if paths.has_load:
            chart.add(choice, "dash", "Load", GREY, paths.start, load_mw)
        if taken := {
            title.lower(): paths.mean(power).sum(axis=1) for title, power in takers(paths)
        }:
            name = ", ".join(["load", *taken] if paths.has_load else taken).capitalize()
            chart.add(choice, "short dash", name, GREY, paths.start, load_mw + sum(taken.values()))
    return chart


def plants(views: dict[str, SimulatedPaths]) -> Iterator[Chart]:
    storage = Chart(
        "Storage", "hm³", f"At the end of each stage, between its dotted limits. {FAN}", "Plant"
    )
    _fans(storage, views, "storage_hm3", total=True)
    generation = Chart("Hydro generation", "MW", FAN, "Plant")
    _fans(generation, views, "hydro_generation_mw", total=True)
    note = f"Local inflow. {FAN} Grey lines are the record's mean and middle 90 %, by season."
    inflow = Chart("Inflow against history", "m³/s", note, "Plant")
    if views and storage.series:
        paths = next(iter(views.values()))
        _add_storage_limits(storage, paths)
        _add_history(inflow, paths)
        if not inflow.series:
            inflow.title, inflow.note = "Inflow", f"Local inflow. {FAN} The case has no record."
    yield from (storage, generation, _fans(inflow, views, "inflow_m3s", total=True))


def _add_storage_limits(chart: Chart, paths: SimulatedPaths) -> None:
    hydros = paths.case.hydros
    for name, limit in (("Maximum", hydros.max_storage_hm3), ("Minimum", hydros.min_storage_hm3)):
        values = np.column_stack([limit.sum(axis=1), limit])[paths.stage]
        for index, choice in enumerate([ALL_PLANTS, *labels(hydros.id, hydros.name)]):
            chart.add(choice, "limit", name, GREY, paths.end, values[:, index])


def _add_history(chart: Chart, paths: SimulatedPaths) -> None:
    case = paths.case
    record = np.column_stack([case.inflows.history_m3s.sum(axis=1), case.inflows.history_m3s])
    seasons, at = np.unique(case.stages.season[paths.stage], return_inverse=True)
    for index, choice in enumerate([ALL_PLANTS, *labels(case.hydros.id, case.hydros.name)]):
        spread = np.full((6, len(seasons)), np.nan)
        for column, season in enumerate(seasons):
            flows = record[case.inflows.history_season == season, index]
            if len(flows := flows[~np.isnan(flows)]):
                weights = np.full(len(flows), 1 / len(flows))
                spread[:, column] = mean_and_percentiles(flows, weights)
        if np.isfinite(spread).any():
            chart.add(choice, "record", "History", GREY, paths.start, spread[:, at])


def useful_mwh(case: Case) -> Array:
    """Return the energy that each reservoir's useful volume holds, in the first stage."""
    useful_hm3 = case.hydros.full_storage_hm3 - case.hydros.dead_storage_hm3
    return np.asarray(useful_hm3 * case.production.stored_mwh_per_hm3[0])


def water_value_curves(stores: dict[str, Store], node_id: int | None) -> Chart:
    note = (
        f"{SIGN} Other reservoirs and past inflows are at their mean in training."
        " Curves are dotted where training did not go, and a steep end may leave the frame."
    )
    chart = Chart("Water value", "currency/MWh", note, "Reservoir", "Storage, % of useful volume")
    colour = 0
    for position, (label, store) in enumerate(stores.items()):
        values = WaterValues(store)
        case = values.case
        if "storage" not in values.policy.states.state_kind:
            continue
        names = dict(zip(case.hydros.id, labels(case.hydros.id, case.hydros.name), strict=True))
        shown = _shown_nodes(values, None if position else node_id, _CURVE_STAGES // len(stores))
        for node in shown:
            table = values.table(Question(node=int(case.nodes.id[node]), points=_CURVE_POINTS))
            stage = case.nodes.stage[node]
            name = str(case.stages.end[stage])
            if len(stores) > 1:
                name = f"{label}: {name}"
            if (case.nodes.stage == stage).sum() > 1:
                name += ", " + (values.policy.regimes[node] or f"node {case.nodes.id[node]}")
            columns = ("hydro_id", "useful_percent", "water_value_per_mwh", "explored")
            curves = [table[key].to_numpy().reshape(-1, _CURVE_POINTS) for key in columns]
            for plant, share, value, explored in zip(*curves, strict=True):
                if np.isfinite(value + share).any():
                    both = np.array([value, np.where(explored, value, np.nan)])
                    chart.add(names[plant[0]], "curve", name, colour, share.round(2), both)
            colour += 1
        largest = names[case.hydros.id[useful_mwh(case).argmax()]]
        chart.first = chart.first or (largest if largest in chart.series else "")
    return chart


def _shown_nodes(values: WaterValues, node_id: int | None, stages: int) -> Sequence[int]:
    """Return the given node or else those of a few early stages, where the curves matter most."""
    nodes = values.case.nodes
    with_cuts = np.unique(values.policy.layout["cut_node"])
    if node_id is not None:
        return list(with_cuts[nodes.id[with_cuts] == node_id].tolist())
    early = np.unique(nodes.stage[with_cuts])[:12]
    stages = min(stages, _CURVES * len(np.unique(nodes.stage)) // len(nodes.id))
    chosen = early[:: max(-(-len(early) // max(stages, 1)), 1)]
    return list(with_cuts[np.isin(nodes.stage[with_cuts], chosen)][:_CURVES].tolist())
