"""The load of each bus: from its key or from the table `load`, and then shaped by the blocks."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from forebay import ceilings
from forebay.arrays import Array, ratio
from forebay.calendar.days import ByParts, Daily, StageDays
from forebay.calendar.steps import Steps
from forebay.calendar.value_tables import BLOCK, ValueTable, Wanted, rows_by_hour
from forebay.calendar.values import ValueReader
from forebay.calendar.varying import FileColumn, Varies
from forebay.case.short_form.assets import Asset, Grid
from forebay.case.short_form.schema import ShortBlock, ShortBus
from forebay.components.hydro.record import span_means
from forebay.errors import refuse
from forebay.files.gauges.exports import Export, read_export
from forebay.files.gauges.owners import Owners, Readings
from forebay.files.gauges.wide import read_wide, read_within_days
from forebay.files.origins import OWN_FILE
from forebay.files.reader import Reader
from forebay.files.spreadsheets.cells import plain
from forebay.files.spreadsheets.sheets import SUFFIXES
from forebay.files.tables import series_file

KEY = "load_mw"
_NOTICED_SHIFT = 0.005  # of the mean load


class ShapedLoad(NamedTuple):
    """A block's load is the level times its factor."""

    level_mw: Array  # by stage
    factor: Array  # by stage and block

    @classmethod
    def of_blocks(cls, block_mw: Array, grid: Grid) -> ShapedLoad:
        level_mw = grid.blocks.mean(block_mw)
        return cls(
            level_mw, np.where(level_mw[:, None] > 0, ratio(block_mw, level_mw[:, None]), 1.0)
        )

    @property
    def block_mw(self) -> Array:
        return np.asarray(self.level_mw[:, None] * self.factor)


def read_load_table(
    reader: Reader, values: ValueReader, buses: Sequence[Asset[ShortBus]], *, by_hour: bool
) -> str:
    """Give the buses the loads that the table `load` has, and return the file that holds loads."""
    file = series_file(reader.files, "load", SUFFIXES)
    if file and values.has_read(file):
        _refuse_unread_loads(values.table(file, file, ""), buses)
    if file is None or values.has_read(file):
        reader.reject_settings("load", "it applies to a table of load, and the case has none")
        return OWN_FILE
    owners = Owners("bus", range(len(buses)), [bus.name for bus in buses], "mw")
    export = read_export(
        file, reader.files.read(file, ceilings.SHEET_BYTES), owners, reader.spelling
    )
    if BLOCK in map(plain, export.sheet.headings):
        reader.reject_settings("load", "it does not apply to a table of load by block")
        tabled = _by_block(file, values, buses)
    else:
        tabled = _by_date(reader, export, owners, values.days)
        if by_hour:
            for readings, hours in read_within_days(export, owners):
                if (bus := int(readings.entity_id[0])) in tabled:
                    tabled[bus] = _with_shape(tabled[bus], readings, hours, values.days)
    for index, load in tabled.items():
        if buses[index].entry.load_mw is not None:
            place = f"{buses[index].place}.{KEY}"
            raise refuse(OWN_FILE, place, f"{file} gives this load too", "Keep one of the two")
        buses[index].given[KEY] = load
    return file


def _refuse_unread_loads(table: ValueTable, buses: Sequence[Asset[ShortBus]]) -> None:
    """A table that a key names is read by keys alone, and a bus with a price may lack a load."""
    for bus in buses:
        if bus.entry.load_mw is None and (len(buses) == 1 or table.has_column(bus.name)):
            problem = f"another key names {table.file}, so it is unclear whether that has the load"
            fix = f'Write {KEY} = {{ file = "{table.file}", column = "..." }}, or {KEY} = 0'
            raise refuse(bus.file, f"{bus.place}.{KEY}", problem, fix)


def _by_block(
    file: str, values: ValueReader, buses: Sequence[Asset[ShortBus]]
) -> dict[int, ByParts]:
    table = values.table(file, file, "")
    return {
        index: values.read(FileColumn(file), Wanted(KEY, bus.name, Varies()), file, "")
        for index, bus in enumerate(buses)
        if len(buses) == 1 or table.has_column(bus.name)
    }


def _by_date(reader: Reader, export: Export, owners: Owners, days: StageDays) -> dict[int, ByParts]:
    file, series = export.sheet.file, read_wide(export, owners, reader.findings)
    if (wrong := series.value < 0).any():
        place = f"row {series.row_numbers[wrong.argmax()]}"
        raise refuse(file, place, "the load is negative", "Give each month's mean, from 0")
    load_mw = np.zeros((len(days), len(owners.names)))
    tabled = np.unique(series.entity_id).astype(int).tolist()
    for bus in tabled:
        own = series.where(series.entity_id == bus)
        own = own.where(np.argsort(own.start))
        if (overlaps := own.start[1:] < own.end[:-1]).any():
            place = f"row {own.row_numbers[overlaps.argmax() + 1]}"
            raise refuse(
                file, place, "it overlaps the row before it", "Date the rows at even steps"
            )
        own = replace(own, end=days.stretched(own.start, own.end))
        load_mw[:, bus] = span_means(own, days.edges.astype(float))
    noun, stages = "week", [f"the week from {day}" for day in days.edges]
    if days.stage_week is None:
        noun, stages = "month", days.edges.astype("datetime64[M]").astype(str).tolist()
    fix = f"Give all of the {noun}; an empty cell or a code such as -9999 is never read as zero"
    if len(series.end) and series.end.max() <= days.edges[0].astype(int):
        fix = f'For its mean year, write {KEY} = {{ file = "{file}", seasonal = true }}'
    reader.findings.errors_where(
        np.isnan(load_mw),
        file,
        lambda t, b: (owners.names[b], f"there is no load for {stages[t]}"),
        fix,
    )
    return {bus: replace(ByParts.steady(load_mw[:, bus], len(days)), file=file) for bus in tabled}


def _with_shape(mean: ByParts, readings: Readings, hours: Array, days: StageDays) -> ByParts:
    """Spread each stage's mean over the day, as the readings are."""
    parts = []
    for rows in rows_by_hour(mean.file, hours):
        day, first = np.unique(readings.start[rows], return_index=True)
        parts.append(Steps(day, day + 1, readings.value[rows[first]]).at(days.days.astype(int)))
    shape = ByParts.of(Daily(np.column_stack(parts)), days).values
    values = mean.values * ratio(shape, shape.mean(axis=1, keepdims=True))
    return ByParts(values, np.where(np.isnan(values), 0.0, 1.0), file=mean.file)


def shaped_loads(
    buses: Sequence[Asset[ShortBus]], blocks: Sequence[Asset[ShortBlock]], grid: Grid
) -> list[ShapedLoad]:
    """A load that is given by block or by the hour keeps its own shape."""
    has_factors = bool(blocks) and "load_factor" in blocks[0]
    factor = np.hstack([block["load_factor"] for block in blocks]) if has_factors else grid.full(1)
    loads, is_used = [], False
    for bus in buses:
        if KEY in bus and not bus.given[KEY].is_whole_day:
            loads.append(ShapedLoad.of_blocks(bus[KEY], grid))
            if has_factors:
                problem = "it has its own shape over the day, so no load_factor applies to it"
                grid.findings.notice(bus.file, f"{bus.place}.{KEY}", problem)
            continue
        if KEY not in bus and "price_per_mwh" not in bus:
            heading = bus.name if len(buses) > 1 else KEY
            fix = f"Give it, even if 0, or a column in load.csv headed '{heading}'"
            bus.report(grid.findings, KEY, "there is no load", fix)
        loads.append(ShapedLoad(bus.values.get(KEY, grid.full(0))[:, 0], factor))
        is_used |= bool(loads[-1].level_mw.any())
    mean = grid.blocks.mean(factor)
    if is_used and abs((worst := mean[np.abs(mean - 1).argmax()]) - 1) > _NOTICED_SHIFT:
        problem = (
            f"over the day their load_factor averages {worst:.4g}, and so scales the mean load"
        )
        fix = f"If {KEY} is to be the mean, divide each by that"
        grid.findings.notice(blocks[0].file, "blocks", problem, fix)
    return loads
