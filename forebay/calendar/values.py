"""Reads the keys of an entry that may change with time, in whichever form each is written."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from pydantic import BaseModel

from forebay import ceilings
from forebay.arrays import Array
from forebay.calendar.days import WEEKS_A_YEAR, ByParts, Daily, DayBlocks, StageDays
from forebay.calendar.stages import Stages
from forebay.calendar.steps import Steps
from forebay.calendar.value_tables import OWN_HEADINGS, ValueTable, Wanted
from forebay.calendar.varying import ByBlockName, FileColumn, FromDates, Written, varying_keys
from forebay.errors import refuse, suggest
from forebay.files.gauges.exports import read_export
from forebay.files.gauges.owners import Owners
from forebay.files.origins import OWN_FILE
from forebay.files.reader import Reader
from forebay.files.spreadsheets.cells import plain
from forebay.files.spreadsheets.sheets import SUFFIXES


class ValueReader:
    """`names` are those of the case's entries. Each file is parsed once, however many read it."""

    def __init__(
        self, reader: Reader, days: StageDays, names: Sequence[str], blocks: Sequence[str]
    ) -> None:
        self.days, self._reader, self._blocks = days, reader, list(blocks)
        self._names = [*names, *blocks]
        self._tables: dict[str, ValueTable] = {}

    def of_entry(self, entry: BaseModel, owner: str, file: str, place: str) -> dict[str, ByParts]:
        """Return the keys that the entry gives. One that is wrong is reported, and left out."""
        found = {}
        for key, rule in varying_keys(type(entry)).items():
            if (written := getattr(entry, key)) is not None:
                with self._reader.findings.collecting():
                    found[key] = self.read(
                        written, Wanted(key, owner, rule), file, f"{place}.{key}"
                    )
        return found

    def read(self, written: Written, wanted: Wanted, file: str, place: str) -> ByParts:
        days = self.days
        if isinstance(written, ByBlockName):
            return self._by_block(written, wanted, file, place)
        if isinstance(written, FileColumn):
            daily = self.table(written.file, file, place).read(written, wanted, self._blocks, days)
        elif isinstance(written, FromDates):
            start = np.array(list(written.values), "datetime64[D]").astype(float)
            steps = Steps.until_next(start, np.array(list(written.values.values())))
            daily = Daily(steps.at(days.days.astype(int))[:, None])
        elif not isinstance(written, list):
            return ByParts.steady(written, len(days))
        elif wanted.rule.lists_stages and len(written) == len(days) and not days.is_year_long:
            return ByParts.steady(np.array(written), len(days))
        elif len(written) in (12, WEEKS_A_YEAR):
            season = days.month_of_day if len(written) == 12 else days.week_of_day
            daily = Daily(np.array(written)[season, None])
        else:
            fix = "Give one, twelve from January to December, 52 for the weeks of a year, or dates"
            if wanted.rule.lists_stages:
                fix += f", or one for each of the {len(days)} stages"
            raise refuse(file, place, f"it has {len(written)} values", fix)
        found = ByParts.of(daily, days, at_end=wanted.rule.at_end)
        if wanted.rule.by_block or found.is_whole_day:
            return found
        if found.blocks:
            problem = f"it holds for all blocks of a stage, but {daily.file} gives it by block"
            raise refuse(file, place, problem, "Give one value for each date")
        mean, known = found.values.mean(axis=1, keepdims=True), found.known.min(axis=1)[:, None]
        return replace(found, values=mean, known=known)

    def has_read(self, name: str) -> bool:
        return name.lower() in map(str.lower, self._tables)

    def table(self, name: str, file: str, place: str) -> ValueTable:
        """Return the table of this name, which the key at this place asks for."""
        files = self._reader.files
        if name not in files:
            tables = [other for other in files.names() if other.endswith(SUFFIXES)]
            fix = suggest(name, tables, otherwise="Put it in the case's top folder")
            raise refuse(file, place, f"the case has no file {name}", fix)
        if name not in self._tables:
            known = [*self._names, *OWN_HEADINGS]
            owners = Owners("entry", range(-len(known), 0), known, "mw")
            data = files.read(name, ceilings.SHEET_BYTES)
            export = read_export(name, data, owners, self._reader.spelling)
            self._tables[name] = ValueTable(export, self._names, self._reader.findings)
        return self._tables[name]

    def _by_block(self, written: ByBlockName, wanted: Wanted, file: str, place: str) -> ByParts:
        parts = []
        for name, inner in written.values.items():
            if (
                isinstance(inner, FileColumn)
                and not inner.column
                and self.table(inner.file, file, place).has_column(name)
            ):
                inner = replace(inner, column=name)
            parts.append(part := self.read(inner, wanted, file, f"{place}.{name}"))
            if not part.is_whole_day:
                problem = f"{part.file} has several values a day, and this is for one block"
                raise refuse(
                    file, f"{place}.{name}", problem, f'Write {wanted.key} = "{part.file}"'
                )
        values = np.hstack([part.values for part in parts])
        return ByParts(values, np.hstack([part.known for part in parts]), tuple(written.values))


def over_stages(
    reader: Reader, stages: Stages, entries: Sequence[tuple[str, Any]]
) -> list[dict[str, Array]]:
    """Return the varying keys, by stage and block, of named entries of `forebay.toml`.

    Each entry comes with its place. A key that is wrong is reported, and left out.
    """
    days = StageDays.of(stages)
    blocks = DayBlocks(stages.block_name, stages.block_hours, in_day_order=False)
    values = ValueReader(reader, days, [entry.name for _, entry in entries], blocks.distinct_names)
    found: list[dict[str, Array]] = []
    for place, entry in entries:
        found.append({})
        for key, given in values.of_entry(entry, entry.name, OWN_FILE, place).items():
            with reader.findings.collecting():
                found[-1][key] = on_blocks(given, blocks, days, OWN_FILE, f"{place}.{key}")
    return found


def on_blocks(
    given: ByParts,
    blocks: DayBlocks,
    days: StageDays,
    file: str,
    place: str,
    base: Array | None = None,
) -> Array:
    """Return values by stage and block. Days without one have the base, or else are an error."""
    names = blocks.distinct_names
    keys = [plain(name) for name in given.blocks]
    for name, key in zip(given.blocks, keys, strict=True):
        if key not in map(plain, names):
            raise refuse(
                given.file or file, place, f"there is no block '{name}'", suggest(name, names)
            )
        if keys.count(key) > 1:
            raise refuse(given.file or file, place, f"it names block '{name}' twice", "Keep one")
    if given.is_hourly and not blocks.has_clock:
        problem = f"{given.file} is by the hour, but the blocks of a full case have no times of day"
        fix = (
            f"Give it a column 'block', with {', '.join(names)}; or if they follow one another from"
            " midnight, set study.blocks_in_day_order = true"
        )
        raise refuse(file, place, problem, fix)
    values, known = blocks.lay(given)
    if (known == 1).all():
        return values
    if base is not None:
        with np.errstate(invalid="ignore"):  # a base may be infinite
            mixed = known * values + (1 - known) * base
        return np.where(known == 1, values, np.where(known == 0, base, mixed))
    lacking = (known < 1) & (blocks.hours > 0)
    if not lacking.any():
        return np.nan_to_num(values)
    stage, block = np.argwhere(lacking)[0]
    if given.blocks and plain(name := blocks.names[stage, block]) not in keys:
        raise refuse(file, place, f"it has no value for block '{name}'", "Give each block one")
    span = f"{days.edges[stage]} to {days.edges[stage + 1] - 1}"
    problem = f"{given.file or 'it'} lacks a value for some or all of {span}"
    if not given.file:
        raise refuse(file, place, problem, f"Begin it on {days.edges[0]} or earlier")
    fix = (
        "Cover the whole study; an empty cell is never read as zero. For the mean year of a record"
        f' write {{ file = "{given.file}", seasonal = true }}'
    )
    raise refuse(file, place, problem, fix)
