"""Finds the entries of a full case that `forebay.toml` names, and lists the new ones among them."""

from __future__ import annotations

from collections.abc import Mapping
from datetime import date
from typing import Any

from forebay.calendar.values import ValueReader
from forebay.calendar.varying import names_a_file
from forebay.case.additions.schema import CHANGES, MAY_BE_NEW, Sections, parse_entry
from forebay.case.short_form.assets import Asset, Grid
from forebay.case.short_form.lists import read_entries
from forebay.case.short_form.rivers import pump_consumption
from forebay.case.short_form.schema import Outage
from forebay.components.hydro.names import find, find_bus
from forebay.components.pump import FlowRange, Pump
from forebay.components.source import Source
from forebay.errors import refuse
from forebay.files.documents import entry_label, parse
from forebay.files.origins import OWN_FILE
from forebay.files.reader import Entries, Reader
from forebay.files.spreadsheets.cells import plain

Listings = Mapping[str, Entries[Any]]  # by component


def read_changes(
    kind: str, written: list[dict[str, Any]], found: Listings, values: ValueReader, grid: Grid
) -> dict[int, Asset[Any]]:
    """Return one list's entries by their position in the case. A new one is added to the case's."""
    component, _ = CHANGES[kind]
    listed, changes = found[component], dict[int, Asset[Any]]()
    for index, content in enumerate(written):
        with grid.findings.collecting():
            place, name = entry_label(kind, index, content), str(content.get("name", ""))
            is_new = kind in MAY_BE_NEW and plain(name) not in map(plain, listed.names)
            entry = parse_entry(kind, index, content, is_new=is_new, findings=grid.findings)
            if entry is None:
                continue
            asset = Asset.read(values, entry, entry.name, OWN_FILE, place)
            if is_new:
                _add(kind, asset, found, grid)
            at = len(listed) - 1 if is_new else _position(entry.name, listed, f"{place}.name")
            if at in changes:
                raise refuse(
                    OWN_FILE, f"{place}.name", "an earlier entry has this name", "Keep one"
                )
            changes[at] = asset
    return changes


def read_outages(sections: Sections, reader: Reader) -> tuple[list[Outage], str]:
    """Return the outages, and the file that lists them."""
    file, written = OWN_FILE, sections.outages
    if isinstance(written, str):
        if not (names_a_file(written) and written in reader.files):
            problem = f"the case has no table {written}"
            raise refuse(OWN_FILE, "outages", problem, "Name a CSV or xlsx file in its top folder")
        file, written = written, read_entries(reader, written, Outage)
        reader.findings.raise_errors()
    outages = [
        parse(Outage, entry, file, reader.findings, f"outages[{index}]")
        for index, entry in enumerate(written)
    ]
    reader.findings.raise_errors()
    return [outage for outage in outages if outage], file


def _position(name: str, listed: Entries[Any], place: str) -> int:
    return find(name, listed.ids, listed.names, listed.noun, OWN_FILE, place)


def _add(kind: str, asset: Asset[Any], found: Listings, grid: Grid) -> None:
    """List it without capacity, after all others. Its limits are set with the other changes."""
    asset.lay(grid)
    if not asset.is_sound:
        grid.findings.raise_errors()

    buses, hydros = found["bus"], found["hydro"]
    bus = find_bus(asset.entry.bus, buses.ids, buses.names, f"{asset.place}.bus", "plant")

    def hydro_id(key: str) -> int:
        return int(hydros.ids[_position(getattr(asset.entry, key), hydros, f"{asset.place}.{key}")])

    component, _ = CHANGES[kind]
    listed = found[component]
    common: dict[str, Any] = {
        "id": int(listed.ids.max(initial=-1)) + 1,
        "name": asset.name,
        "operational_start_date": date(1900, 1, 1),
        "bus_id": int(buses.ids[bus]),
    }
    entry: Source | Pump
    if kind == "sources":
        entry = Source(
            **common, max_generation_mw=0, allow_curtailment=asset.entry.allow_curtailment
        )
    else:
        entry = Pump(
            **common,
            source_hydro_id=hydro_id("source"),
            destination_hydro_id=hydro_id("target"),
            consumption_mw_per_m3s=pump_consumption(asset, grid),
            flow=FlowRange(min_m3s=0, max_m3s=0),
        )
        if entry.source_hydro_id == entry.destination_hydro_id:
            fix = "Name the place that the water is lifted to"
            raise refuse(OWN_FILE, f"{asset.place}.target", "it is the source too", fix)
    listed.items.append(entry)
    listed.places.append(asset.place)
