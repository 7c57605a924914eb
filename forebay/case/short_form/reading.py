"""Reads and checks the short form, so that errors name the files that its author wrote."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from pydantic import BaseModel

from forebay import ceilings
from forebay.arrays import Array
from forebay.case.settings.layers import OWN_FILE
from forebay.case.short_form import schema
from forebay.components.hydro.record import read_history, span_means
from forebay.errors import refuse, suggest
from forebay.files.documents import parse
from forebay.files.fields import Document
from forebay.files.gauges.exports import read_export
from forebay.files.gauges.owners import Owners, Readings
from forebay.files.gauges.wide import read_wide
from forebay.files.layouts import Layout
from forebay.files.reader import Entries, Reader
from forebay.files.spreadsheets.cells import plain, shown
from forebay.files.spreadsheets.sheets import SUFFIXES, read_sheet
from forebay.files.tables import Table, match_columns, series_file, table_file

SECTIONS = tuple(key for key in schema.ShortCase.model_fields if key != "irrigation")
_LISTS: dict[str, type[BaseModel]] = {
    "hydros": schema.ShortHydro,
    "river_nodes": schema.RiverNode,
    "thermals": schema.ShortThermal,
    "buses": schema.ShortBus,
    "lines": schema.ShortLine,
}
_TOTALS = (
    "total",
    "totals",
    "totais",
    "grand_total",
    "total_geral",
    "subtotal",
    "sum",
    "soma",
    "summe",
)
_TEXTS = ("name", "downstream", "bus", "source", "target")


@dataclass(frozen=True)
class Short:
    """A checked short case. Ids are positions in its lists."""

    case: schema.ShortCase
    edges: Array  # the first day of each month, and of the one after the last
    history: Table
    load_mw: Array  # by month and bus
    price_per_mwh: dict[int, Array]  # by month, for each bus that sells energy
    files: dict[str, str]  # where each list, and the load, is written


class _Plant(Document):
    id: int
    name: str


def position(name: str | None, items: list[Any]) -> int | None:
    """Return which item has this name, whatever its case and accents."""
    names = [plain(item.name) for item in items]
    return names.index(plain(name)) if name and plain(name) in names else None


def read_short(reader: Reader, own: Mapping[str, Any]) -> Short:
    findings = reader.findings
    content = {key: value for key, value in own.items() if key in schema.ShortCase.model_fields}
    files = dict.fromkeys([*_LISTS, "load"], OWN_FILE)
    for key in _LISTS:
        with findings.collecting():
            if name := table_file(reader.files, key, SUFFIXES):
                if key in content:
                    raise refuse(name, "", f"{OWN_FILE} lists {key} too", "Keep one of the lists")
                content[key], files[key] = _entries(reader, name, _LISTS[key]), name
    findings.raise_errors()
    case = parse(schema.ShortCase, content, OWN_FILE, findings)
    findings.raise_errors()
    assert case is not None
    _check_study(reader, case)
    if not case.buses:
        case = case.model_copy(update={"buses": [_only_bus(case.study)]})
    _check_lists(reader, case, files)
    findings.raise_errors()
    first = np.datetime64(case.study.start, "M")
    edges = (first + np.arange(case.study.months + 1)).astype("datetime64[D]")
    history = _history(reader, case)
    load_mw = np.zeros(0)
    with findings.collecting():
        files["load"] = series_file(reader.files, "load", SUFFIXES) or OWN_FILE
        load_mw = _load_mw(reader, case, edges, files["load"])
    prices = _prices(reader, case, edges)
    findings.raise_errors()
    return Short(
        case, edges=edges, history=history, load_mw=load_mw, price_per_mwh=prices, files=files
    )


def _only_bus(study: schema.StudySection) -> schema.ShortBus:
    return schema.ShortBus(name="system", load_mw=study.load_mw, price_per_mwh=study.price_per_mwh)


def _entries(reader: Reader, file: str, model: type[BaseModel]) -> list[dict[str, Any]]:
    fields = {key: f for key, f in model.model_fields.items() if key != "recent_inflows_m3s"}
    sheet = read_sheet(file, reader.files.read(file, ceilings.SHEET_BYTES), fields, reader.spelling)
    layout = Layout(
        " ".join(key for key, field in fields.items() if field.is_required()),
        optional=" ".join(key for key, field in fields.items() if not field.is_required()),
    )
    at = match_columns(file, sheet.headings, layout, reader.findings)
    numbers = sheet.numbers([index for key, index in at.items() if key not in _TEXTS])
    entries = []
    for row, number in enumerate(sheet.row_numbers):
        entry = {
            key: shown(sheet.columns[index][row]) if key in _TEXTS else float(numbers[index][row])
            for key, index in at.items()
        }
        if plain(str(entry.get("name"))) in _TOTALS:
            fix = "Remove the row, or give the entry another name"
            raise refuse(
                file, f"row {number}", f"'{entry['name']}' looks like a row of totals", fix
            )
        entries.append({key: v for key, v in entry.items() if v != "" and v == v})
        parse(model, entries[-1], file, reader.findings, f"row {number}")
    return entries


def _check_study(reader: Reader, case: schema.ShortCase) -> None:
    study, error = case.study, reader.findings.error
    if study.start.day != 1 or not 1000 <= study.start.year < 8000:
        problem = f"{study.start} is not the first day of a month in the years 1000 to 7999"
        error(OWN_FILE, "study.start", problem, "Write one such as 2030-01-01")
    for key in ("load_mw", "price_per_mwh"):
        if case.buses and getattr(study, key) is not None:
            error(OWN_FILE, f"study.{key}", "the case has buses", f"Give each bus its own {key}")
    if case.penalties.deficit_cost and case.penalties.deficit_segments:
        error(OWN_FILE, "penalties", "it has both deficit_cost and deficit_segments", "Keep one")


def _check_lists(reader: Reader, case: schema.ShortCase, files: Mapping[str, str]) -> None:
    targets: dict[str, list[Any]] = dict.fromkeys(("bus", "source", "target"), case.buses)
    targets["downstream"] = case.cascade
    for key in _LISTS:
        items = getattr(case, key)
        seen = {plain(plant.name) for plant in case.hydros if key == "river_nodes"}
        if len(items) > ceilings.SHORT_ENTRIES:
            problem = f"{len(items):,} entries exceed the limit of {ceilings.SHORT_ENTRIES:,}"
            raise refuse(files[key], key, problem, "Write the case as a full folder")
        for index, item in enumerate(items):
            name = getattr(item, "name", None)
            faults = _hydro_faults(item) if key in ("hydros", "river_nodes") else []
            if name and plain(name) in seen:
                faults.append(("name", "an earlier entry has this name", "Make it unique"))
            seen.add(plain(name or ""))
            if key == "thermals" and item.min_mw > item.max_mw:
                faults.append(("min_mw", f"{item.min_mw:g} exceeds max_mw", "Correct one of them"))
            for field, known in targets.items():
                wanted = getattr(item, field, None)
                if wanted and position(wanted, known) is None:
                    fix = suggest(wanted, [entry.name for entry in known])
                    faults.append((field, f"there is no '{wanted}'", fix))
            if len(case.buses) > 1 and hasattr(item, "bus") and not item.bus:
                faults.append(("bus", "the case has several buses", "Name the plant's bus"))
            place = f"{key}[{index}]" + (f" ({name})" if name else "")
            for field, problem, fix in faults:
                reader.findings.error(files[key], f"{place}.{field}", problem, fix)


def _hydro_faults(plant: schema.ShortHydro | schema.RiverNode) -> list[tuple[str, str, str]]:
    low, high, start = plant.min_storage_hm3, plant.max_storage_hm3, plant.initial_storage_hm3
    faults = []
    if low > high:
        faults.append(
            ("min_storage_hm3", f"{low:g} exceeds max_storage_hm3", "Correct one of them")
        )
    elif start is None and low < high:
        faults.append(("initial_storage_hm3", "a reservoir needs this key", "Add it"))
    elif start is not None and not low <= start <= high:
        fix = "Give the whole volume in hm3, dead storage included"
        faults.append(("initial_storage_hm3", f"{start:g} is outside {low:g} to {high:g}", fix))
    if isinstance(plant, schema.RiverNode):
        return faults
    turbines = [plant.max_turbined_m3s, plant.max_generation_mw, plant.productivity_mw_per_m3s]
    if turbines.count(None) > 1:
        fix = "Give two of max_turbined_m3s, max_generation_mw and productivity_mw_per_m3s"
        faults.append(("max_turbined_m3s", "the turbines are not described", fix))
    return faults


def _history(reader: Reader, case: schema.ShortCase) -> Table:
    plants = Entries[Any](OWN_FILE, "hydro")
    plants.items = [_Plant(id=index, name=plant.name) for index, plant in enumerate(case.cascade)]
    plants.places = [plant.name for plant in case.cascade]
    before = len(reader.findings.errors)
    history = read_history(reader, plants, "inflows")
    if not history.present:
        fix = "Add it, or inflows.xlsx: a date column, then each plant's monthly flows in m3/s"
        reader.findings.error("inflows.csv", "", "the file is missing", fix)
    elif len(reader.findings.errors) == before:
        lacking, is_plant = ~np.isin(plants.ids, history["entity"]), plants.ids < len(case.hydros)
        if dry := plants.names[lacking & ~is_plant].tolist():
            problem = (
                f"these river nodes have no column, and so no inflow of their own: {', '.join(dry)}"
            )
            reader.findings.notice(history.file, "", problem)
        reader.findings.errors_where(
            lacking & is_plant,
            history.file,
            lambda h: (plants.places[h], "the plant has no flows"),
            "Add a column headed with its name, or set tables.inflow_column; zero must be written out",
        )
        if not lacking[is_plant].any():
            return _with_dry_nodes(history, np.flatnonzero(lacking))
    return history


def _with_dry_nodes(history: Table, dry: Array) -> Table:
    """A river node without flows of its own gets zeros, over the first plant's span and its gaps."""
    first = history.where(history["entity"] == 0)
    edges = np.union1d(first["start_date"], first["end_date"])
    node = dry.repeat(len(edges) - 1)
    zeros = {
        "hydro_id": node,
        "entity": node,
        "start_date": np.tile(edges[:-1], len(dry)),
        "end_date": np.tile(edges[1:], len(dry)),
        "value_m3s": np.zeros(len(node)),
    }
    return replace(
        history,
        columns={name: np.append(history[name], zeros[name]) for name in history.columns},
        row_numbers=np.append(history.row_numbers, np.zeros(len(node), int)),
    )


def _load_mw(reader: Reader, case: schema.ShortCase, edges: Array, file: str) -> Array:
    names, months = [bus.name for bus in case.buses], edges[:-1].astype("datetime64[M]")
    load_mw = np.full((len(months), len(names)), np.nan)
    tabled: Any = []
    if file != OWN_FILE:
        owners = Owners("bus", range(len(names)), names, "mw")
        data = reader.files.read(file, ceilings.SHEET_BYTES)
        export = read_export(file, data, owners, reader.spelling)
        series = read_wide(export, owners, reader.findings)
        if (wrong := series.value < 0).any():
            place = f"row {series.row_numbers[wrong.argmax()]}"
            raise refuse(file, place, "the load is negative", "Give each month's mean, from 0")
        tabled = np.unique(series.entity_id).astype(int)
        for index in tabled:
            own = series.where(series.entity_id == index)
            load_mw[:, index] = _monthly_load_mw(file, own, edges)
    else:
        reader.reject_settings("load", "it applies to a table of load, and the case has none")
    for index, bus in enumerate(case.buses):
        given = bus.load_mw
        if given is None and bus.price_per_mwh is not None and index not in tabled:
            given = [0.0]
        place = f"buses[{index}] ({bus.name}).load_mw" if len(names) > 1 else "study.load_mw"
        if given is not None and index in tabled:
            raise refuse(OWN_FILE, place, f"{file} gives this load too", "Keep one of the two")
        if given is not None and len(given) not in (1, 12):
            fix = "Give one, or twelve from January to December, or a row a month in load.csv"
            raise refuse(OWN_FILE, place, f"it has {len(given)} values", fix)
        if given is not None:
            load_mw[:, index] = np.resize(given, 12)[months.astype(int) % 12]
        elif index not in tabled:
            fix = f"Give it, even if 0, or a column in load.csv headed '{bus.name if len(names) > 1 else 'load_mw'}'"
            raise refuse(OWN_FILE, place, "there is no load", fix)
    reader.findings.errors_where(
        np.isnan(load_mw),
        file,
        lambda t, b: (names[b], f"there is no load for {months[t]}"),
        "Give all of the month; an empty cell or a code such as -9999 is never read as zero",
    )
    return load_mw


def _monthly_load_mw(file: str, series: Readings, edges: Array) -> Array:
    series = series.where(np.argsort(series.start))
    if (overlaps := series.start[1:] < series.end[:-1]).any():
        place = f"row {series.row_numbers[overlaps.argmax() + 1]}"
        raise refuse(file, place, "it overlaps the row before it", "Date the rows at even steps")
    return span_means(series, edges.astype(float))


def _prices(reader: Reader, case: schema.ShortCase, edges: Array) -> dict[int, Array]:
    found, month = {}, edges[:-1].astype("datetime64[M]").astype(int) % 12
    for index, bus in enumerate(case.buses):
        if (given := bus.price_per_mwh) is None:
            continue
        if len(given) in (1, 12):
            found[index] = np.resize(given, 12)[month]
        elif len(given) == len(month):
            found[index] = np.array(given)
        else:
            owner = (
                "study" if case.study.price_per_mwh is not None else f"buses[{index}] ({bus.name})"
            )
            fix = f"Give one, twelve from January to December, or one for each of the {len(month)} months"
            reader.findings.error(
                OWN_FILE, f"{owner}.price_per_mwh", f"it has {len(given)} values", fix
            )
    return found
