"""The report's sections on costs, energy, prices by block and dry years, from the planner's tables."""

from __future__ import annotations

from calendar import isleap
from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import groupby
from operator import itemgetter
from typing import Any

import numpy as np

from forebay.questions.planning.annual import hours_by_block_name
from forebay.questions.planning.costs import END_VALUE
from forebay.questions.planning.tables import PlanningTables
from forebay.questions.planning.totals import quotient, summed
from forebay.report.charts import GREY, Chart
from forebay.report.elements import Cell, MeanAndRange, Noted, PageTable, Topic
from forebay.results.labels import labels
from forebay.results.paths import STATISTICS, SimulatedPaths, mean_and_percentiles, quantiles
from forebay.wording import amount, number, percent

Row = Mapping[str, Any]
_MOST_YEARS, _DRY_YEARS, _DRY_LINES, _BLOCK_LINES, _KINDS_DRAWN = 10, 5, 3, 8, 6
_SHARES = np.linspace(0, 1, 101)
_RANGE = "The range under a mean holds 90 % of scenarios."


def _rows(tables: PlanningTables, name: str) -> list[Row]:
    return tables.table(name).to_pylist() if name in tables.names else []


def earns(tables: PlanningTables) -> bool:
    """Tell whether costs are better read as revenue."""
    return bool(tables.paths.weights @ tables.paths["total_cost"] < 0)


def costs(views: Mapping[str, PlanningTables]) -> Topic:
    """Each simulation has a column. A lone one has the kinds' shares beside it."""
    first = next(iter(views.values()))
    sign, total = (-1, "Net revenue") if earns(first) else (1, "Total cost")
    found = [{row["title"]: row for row in _rows(own, "cost_by_kind")} for own in views.values()]
    gross = sum(abs(row["mean"]) for row in found[0].values())

    def figures(row: Row | None) -> Cell:
        if row is None:
            return "0"
        ends = sorted([sign * row["p05"], sign * row["p95"]])
        return MeanAndRange(*map(amount, (sign * row["mean"], *ends)))

    def in_all(paths: SimulatedPaths) -> Row:
        spread = mean_and_percentiles(paths["total_cost"], paths.weights)
        return dict(zip(STATISTICS, spread, strict=True))

    head, lines = ["", *views], [[total, *(figures(in_all(own.paths)) for own in views.values())]]
    for title in dict.fromkeys(title for own in found for title in own):
        lines.append([title, *(figures(own.get(title)) for own in found)])
    if len(views) == 1:
        head = ["", "Mean", "Share"]
        shares = [percent(abs(row["mean"]) / gross) if gross else "" for row in found[0].values()]
        lines = [[*line, share] for line, share in zip(lines, ["", *shares], strict=True)]
    note = (
        f"Simulated and discounted to the start. {'Costs are' if sign < 0 else 'Revenue is'} negative."
        f" {_RANGE} Only the means add up."
    )
    if END_VALUE in first.costs.kinds:
        note += " What follows the last stage is not simulated, but valued as the policy does."
    table = PageTable(head, lines, note=note, leads_with_total=True)
    return Topic(tables=[table], charts=[_cost_distribution(views)], side_by_side=len(views) < 3)


def _cost_distribution(views: Mapping[str, PlanningTables]) -> Chart:
    is_revenue = earns(next(iter(views.values())))
    word, sign = ("net revenue", -1) if is_revenue else ("cost", 1)
    note = f"Read across from a {word} to the share of scenarios that stay at or under it."
    chart = Chart(f"Distribution of {word}", "currency", note, "Kind", "% of scenarios")
    for colour, (label, tables) in enumerate(views.items()):
        found, weights = tables.costs, tables.paths.weights
        if np.count_nonzero(weights) < 2:
            continue
        kinds = dict(zip(found.titles[:_KINDS_DRAWN], found.discounted.T, strict=False))
        for choice, values in ({"All kinds": tables.paths["total_cost"]} | kinds).items():
            levels = quantiles(sign * values, weights, _SHARES)
            chart.add(choice, "line", label, colour, 100 * _SHARES, levels)
    return chart


def _year_title(row: Row) -> str:
    is_whole = row["days"] == (366 if isleap(row["year"]) else 365)
    return str(row["year"]) if is_whole else f"{row['year']} ({row['days']} days)"


def _with_range(row: Row) -> Cell:
    return MeanAndRange(number(row["mean"]), number(row["p05"]), number(row["p95"]))


def _with_share(column: str) -> Callable[[Row], Cell]:
    def cell(row: Row) -> Cell:
        share = row[column]
        return Noted(number(row["mean"]), "" if share is None else percent(round(share, 6)))

    return cell


def _grouped(rows: Sequence[Row], *keys: str) -> list[list[Row]]:
    """Return the years of each entity, which a table keeps together."""
    return [list(own) for _, own in groupby(rows, itemgetter(*keys))]


def _largest_first(entities: list[list[Row]], column: str = "mean") -> list[list[Row]]:
    return sorted(entities, key=lambda years: -sum(row[column] for row in years))


def _ever(years: Sequence[Row]) -> bool:
    return any(number(row["mean"]) != "0" for row in years)


def _by_year(
    head: Sequence[str],
    entities: Sequence[Sequence[Row]],
    start: Callable[[Sequence[Row]], Sequence[str]],
    cell: Callable[[Row], Cell],
    **options: Any,
) -> PageTable:
    """Return a row for each entity: the cells that `start` gives, and then one a year."""
    titles = {row["year"]: _year_title(row) for years in entities for row in years}
    shown = sorted(titles)[:_MOST_YEARS]
    if len(titles) > len(shown):
        options["note"] += f" These are the first {len(shown)} years; the export has all."
    rows = []
    for years in entities:
        cells = {row["year"]: cell(row) for row in years}
        rows.append([*start(years), *(cells.get(year, "") for year in shown)])
    return PageTable([*head, *(titles[year] for year in shown)], rows, **options)


def _names(entities: Sequence[Sequence[Row]], id_key: str, name_key: str) -> Callable[[Row], str]:
    """Return what tells each entity from the others of its kind."""
    names: dict[tuple[str | None, int], str] = {}
    for kind in {years[0].get("kind") for years in entities}:
        own = [years[0] for years in entities if years[0].get("kind") == kind]
        ids, given = (np.array([row[key] for row in own], object) for key in (id_key, name_key))
        names |= {(kind, i): name for i, name in zip(ids, labels(ids, given), strict=True)}
    return lambda row: names[row.get("kind"), row[id_key]]


def energy(tables: PlanningTables) -> Topic:
    items = _grouped(_rows(tables, "annual_energy"), "side", "item")
    sides = {"supply": "Supply", "use": "Use", "unused": "Not used"}
    system = _by_year(
        ("GWh", ""),
        list(filter(_ever, items)),
        lambda years: [sides[years[0]["side"]], years[0]["item"]],
        _with_range,
        text_columns=2,
        folds=False,
        note=f"By calendar year; a part year is not scaled up. {_RANGE}"
        " Spill is what the water would have made at the plant that it passed.",
    )
    details = [_spill(tables), _curtailment(tables), _cycles(tables)]
    return Topic(
        tables=[table for table in (system, _generation(tables)) if table.rows],
        details=[table for table in details if table.rows],
        side_by_side=len(system.head) <= 3,
    )


def _generation(tables: PlanningTables) -> PageTable:
    plants = _largest_first(_grouped(_rows(tables, "annual_generation"), "kind", "id"))
    name = _names(plants, "id", "name")
    kinds = {own.name: own.mix.title for own in tables.paths.case.components if own.mix}

    def start(years: Sequence[Row]) -> list[str]:
        capacity_mw = max(
            np.nan if row["capacity_mw"] is None else row["capacity_mw"] for row in years
        )
        return [name(years[0]), kinds[years[0]["kind"]], number(capacity_mw)]

    note = "Mean GWh, and under it the capacity factor: of the plant's highest limit in that year."
    head = ("GWh by plant", "Kind", "Capacity, MW")
    return _by_year(head, plants, start, _with_share("capacity_factor"), text_columns=2, note=note)


def _spill(tables: PlanningTables) -> PageTable:
    plants = _grouped(_rows(tables, "annual_spill"), "hydro_id")
    name = _names(plants, "hydro_id", "hydro_name")
    return _by_year(
        ("hm³",),
        _largest_first(list(filter(_ever, plants)), "energy_gwh"),
        lambda years: [name(years[0])],
        _with_share("share_of_outflow"),
        title="Spill, by plant",
        note="The mean, and under it its share of the outflow. The most energy lost comes first.",
    )


def _curtailment(tables: PlanningTables) -> PageTable:
    sources = _grouped(_rows(tables, "annual_curtailment"), "source_id")
    name = _names(sources, "source_id", "source_name")
    return _by_year(
        ("GWh",),
        _largest_first(list(filter(_ever, sources))),
        lambda years: [name(years[0])],
        _with_share("share_of_available"),
        title="Curtailment, by source",
        note="The mean, and under it its share of what was available.",
    )


def _cycles(tables: PlanningTables) -> PageTable:
    stores = _grouped(_rows(tables, "storage_cycles"), "kind", "id")
    name = _names(stores, "id", "name")
    return _by_year(
        ("Cycles",),
        _largest_first(stores),
        lambda years: [name(years[0])],
        _with_range,
        title="Storage cycles",
        note="How many times each gives up its whole useful content. A reservoir's are counted"
        f" between the ends of stages, with any water that is pumped in and let out again. {_RANGE}",
    )


def prices_by_block(tables: PlanningTables) -> Topic | None:
    paths = tables.paths
    blocks = hours_by_block_name(paths)
    if paths.block_hours.shape[1] < 2:
        return None
    buses = dict(zip(paths["bus"].tolist(), paths.labels("bus"), strict=True))
    table = _by_year(
        ("Bus", "Block"),
        _grouped(_rows(tables, "price_by_block"), "bus_id", "block_name"),
        lambda years: [buses[years[0]["bus_id"]], years[0]["block_name"]],
        _with_range,
        text_columns=2,
        note=f"Per MWh, over the block's hours in each calendar year. {_RANGE}",
    )
    chart = Chart("Price by block", "currency/MWh", "The mean over scenarios.", "Bus")
    mean = paths.mean(paths.reading("price_per_mwh"))
    by_name = [
        quotient(np.einsum("seb,sb->es", mean, hours), hours.sum(axis=1))
        for hours in blocks.values()
    ]
    for bus, prices in zip(buses.values(), np.swapaxes(by_name, 0, 1), strict=True):
        if len(blocks) > _BLOCK_LINES:
            chart.add_map(bus, "Price", paths.start, list(blocks), prices)
            continue
        for colour, (name, own) in enumerate(zip(blocks, prices, strict=True)):
            chart.add(bus, "line", name, colour, paths.start, own)
    return Topic(tables=[table], charts=[chart], side_by_side=len(table.head) <= 5)


def dry_years(tables: PlanningTables) -> Topic | None:
    if "driest_years" not in tables.names:
        return None
    paths, every = tables.paths, tables.table("driest_years")
    if len(every) < 2 or np.ptp(every["inflow_hm3"].to_numpy()) == 0:
        return None
    driest = list(_distinct(every.to_batches(100)))
    columns: dict[str, tuple[str, Callable[[float], str]]] = {
        "inflow_share_of_mean": ("Inflow, of the mean", percent),
        "share_as_dry": ("Years as dry", percent),
        "hydro_gwh": ("Hydro, GWh", number),
        "thermal_gwh": ("Thermal, GWh", number),
        "deficit_gwh": ("Deficit, GWh", number),
        "lowest_stored_gwh": ("Least stored, GWh", number),
        "price_per_mwh": ("Price, per MWh", number),
        "cost": ("Net revenue", lambda cost: amount(-cost)) if earns(tables) else ("Cost", amount),
    }
    shown = [key for key in columns if driest[0].get(key) is not None]
    weights = paths.weights[every["scenario"].to_numpy()]
    usual = {key: np.average(every[key].to_numpy(), weights=weights) for key in shown}
    rows: list[list[Cell]] = [
        [
            "The mean",
            *("" if key == "share_as_dry" else columns[key][1](usual[key]) for key in shown),
        ]
    ]
    rows += [
        [
            Noted(_scenario(row), f"{row['start_date']} to {row['end_date']}"),
            *("n/a" if row[key] is None else columns[key][1](row[key]) for key in shown),
        ]
        for row in driest
    ]
    note = (
        f"The driest of {len(every):,} simulated years, by the energy of their inflow. Years count from"
        " the start, and a shorter study is taken whole. Money is not discounted."
    )
    head = ["", *(columns[key][0] for key in shown)]
    table = PageTable(head, rows, note=note, leads_with_total=True)
    return Topic(tables=[table], charts=[_through_dry_years(paths, driest[:_DRY_LINES])])


def _distinct(batches: Sequence[Any]) -> Iterator[Row]:
    """Yield the first few years. In a tree, many scenarios share their first one."""
    seen = set()
    for row in (row for batch in batches for row in batch.to_pylist()):
        if (key := (row["start_date"], row["inflow_hm3"], row["cost"])) not in seen:
            seen.add(key)
            yield row
        if len(seen) == _DRY_YEARS:
            return


def _scenario(row: Row) -> str:
    return f"Scenario {row.get('scenario_name', row['scenario'])}"


def _through_dry_years(paths: SimulatedPaths, years: Sequence[Row]) -> Chart:
    note = "Each whole scenario, with its dry year drawn solid, beside the mean of all."
    chart = Chart("Stored energy through the driest years", "GWh", note)
    stored_mwh = summed(paths.reading("stored_energy_mwh"))
    for colour, row in enumerate(years):
        scenario = slice(row["scenario"], row["scenario"] + 1)
        whole = stored_mwh(scenario, slice(None))[0, :, 0] / 1e3
        start, end = np.datetime64(row["start_date"]), np.datetime64(row["end_date"])
        dry = np.where((start <= paths.end) & (paths.end <= end), whole, np.nan)
        name = f"{_scenario(row)}, from {row['start_date']}"
        chart.add("", "curve", name, colour, paths.end, np.array([whole, dry]))
    chart.add("", "dash", "Mean", GREY, paths.end, paths.mean(stored_mwh)[:, 0] / 1e3)
    return chart
