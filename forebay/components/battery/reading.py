"""The `[[batteries]]` of `forebay.toml`, laid over the stages."""

from __future__ import annotations

import numpy as np

from forebay.arrays import NONE
from forebay.calendar.values import over_stages
from forebay.components.battery.records import Batteries, Battery
from forebay.components.battery.waste import default_cost_per_mwh
from forebay.components.bus.records import Buses
from forebay.components.core.case import Case
from forebay.components.core.reading import CaseReading
from forebay.components.hydro.names import find_bus
from forebay.files.documents import entry_label
from forebay.files.findings import Findings
from forebay.files.origins import OWN_FILE
from forebay.files.spreadsheets.cells import plain


def read_batteries(reading: CaseReading) -> list[Batteries]:
    entries, findings = reading.settings.batteries, reading.reader.findings
    if not entries:
        return []
    places = [entry_label("batteries", index, entry) for index, entry in enumerate(entries)]
    names = [plain(entry.name) for entry in entries]
    for index, place in enumerate(places):
        if names[index] in names[:index]:
            problem = "an earlier battery has this name"
            findings.error(OWN_FILE, f"{place}.name", problem, "Make it unique")
    _report_order(reading)
    listed = list(zip(places, entries, strict=True))
    buses = [_bus(entry, reading[Buses], place, findings) for place, entry in listed]
    values = over_stages(reading.reader, reading.stages, listed)
    left_out = np.full(reading.stages.block_hours.shape, np.nan)
    max_mw, capacity_mwh, cost_per_mwh = (
        np.column_stack([own.get(key, left_out)[:, 0] for own in values])
        for key in ("max_mw", "capacity_mwh", "cost_per_mwh")
    )
    initial_mwh = np.array([entry.initial_mwh or 0.0 for entry in entries])
    findings.errors_where(
        initial_mwh > capacity_mwh[0],
        OWN_FILE,
        lambda b: (
            f"{places[b]}.initial_mwh",
            f"{initial_mwh[b]:g} exceeds capacity_mwh, which starts at {capacity_mwh[0, b]:g}",
        ),
        "Correct one of them",
    )
    efficiency = np.array([entry.round_trip_efficiency for entry in entries])
    if not findings.errors:
        others = Case.of(reading.stages, reading.nodes, (), reading.records.values())
        default = default_cost_per_mwh(others, efficiency)
        cost_per_mwh = np.where(np.isnan(cost_per_mwh), default, cost_per_mwh)
    batteries = Batteries(
        id=np.arange(len(entries)),
        name=np.array([entry.name for entry in entries], object),
        bus=np.array(buses),
        round_trip_efficiency=efficiency,
        carries=np.array([entry.initial_mwh is not None for entry in entries]),
        initial_mwh=initial_mwh,
        max_mw=max_mw,
        capacity_mwh=capacity_mwh,
        cost_per_mwh=cost_per_mwh,
    )
    return [batteries]


def _report_order(reading: CaseReading) -> None:
    """Up to three blocks allow the same cycles in any order."""
    stages = reading.stages
    if not reading.reader.expanded and (~stages.chronological & (stages.block_count > 3)).any():
        problem = "they take the blocks of stages.json, by id, to follow each other through a day"
        fix = "Blocks that are sorted by load have one peak, and so allow one cycle a day"
        reading.reader.findings.notice(OWN_FILE, "batteries", problem, fix)


def _bus(entry: Battery, buses: Buses, place: str, findings: Findings) -> int:
    with findings.collecting():
        return find_bus(entry.bus, buses.id, buses.name, f"{place}.bus", "battery")
    return NONE
