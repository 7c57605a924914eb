"""Tables keyed by stage and block, laid over an entity's own values."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from forebay.arrays import NONE, Array, positions
from forebay.calendar.stages import Stages
from forebay.files.findings import Findings
from forebay.files.reader import Entries, Reader
from forebay.files.tables import Table


def place_in_time(
    table: Table, stages: Stages, findings: Findings, *, spare_stages: bool = False
) -> Table:
    """Add columns `stage` and `block` of positions, NONE where the cell is empty.

    Rows of other stages are errors, or only noticed if the table may hold `spare_stages`.
    """
    table.columns["stage"] = positions(stages.id, table["stage_id"])
    outside = (table["stage"] == NONE) & ~np.isnan(table["stage_id"])
    if spare_stages and outside.any():
        problem = f"{outside.sum()} rows name stages outside the study and are not used"
        findings.notice(table.file, f"row {table.row_numbers[outside][0]}, stage_id", problem)
        table = table.where(~outside)
    else:
        fix = "Use a stage's id from stages.json, or remove the row"
        table = table.reject(findings, outside, "stage_id", "there is no stage {}", fix)
    block = table.columns.get("block_id", np.full(len(table), np.nan))
    table.columns["block"] = np.nan_to_num(block, nan=NONE).astype(int)
    wrong = (block < 0) | (block >= stages.block_count[table["stage"]])
    fix = "Use a block's id from stages.json, or leave it empty for all blocks"
    return table.reject(findings, wrong, "block_id", "its stage has no block {}", fix)


def in_service(entries: Entries[Any], stage_ids: Array) -> Array:
    """Return, by stage and entity, whether entry <= stage id < exit."""
    entry, exit_ = (
        entries.column("entry_stage_id", -np.inf),
        entries.column("exit_stage_id", np.inf),
    )
    return np.asarray((entry <= stage_ids[:, None]) & (stage_ids[:, None] < exit_))


@dataclass(frozen=True)
class StageTable:
    """Resolves a column: a block's row, else a stage's, else a row for all stages, else the base."""

    table: Table
    stages: Stages
    entries: Entries[Any]
    findings: Findings

    @classmethod
    def read(
        cls,
        reader: Reader,
        stem: str,
        column: str,
        entries: Entries[Any],
        stages: Stages,
        *,
        spare_stages: bool = False,
    ) -> StageTable:
        table = reader.table(stem, column, entries)
        table = place_in_time(table, stages, reader.findings, spare_stages=spare_stages)
        return cls(table, stages, entries, reader.findings)

    def by_stage(self, name: str, base: Any) -> Array:
        """Return values by stage and entity, of a column that cannot vary by block."""
        table = self.table
        wrong = ~np.isnan(table[name]) & (table["block"] != NONE)
        fix = "Move the value to a row with an empty block_id"
        table.reject(self.findings, wrong, name, "it holds for a whole stage, not one block", fix)
        return self._stage_rows(name, base)

    def _stage_rows(self, name: str, base: Any) -> Array:
        table = self.table
        values = np.full((len(self.stages), len(self.entries)), base, dtype=float)
        given = ~np.isnan(table[name]) & (table["block"] == NONE)
        always = given & (table["stage"] == NONE)
        values[:, table["entity"][always]] = table[name][always]
        dated = given & ~always
        values[table["stage"][dated], table["entity"][dated]] = table[name][dated]
        return values

    def by_block(self, name: str, base: Any) -> Array:
        """Return values by stage, entity and block."""
        table, blocks = self.table, self.stages.block_hours.shape[1]
        values = np.repeat(self._stage_rows(name, base)[:, :, None], blocks, axis=2)
        given = ~np.isnan(table[name]) & (table["block"] != NONE)
        where = table["stage"][given], table["entity"][given], table["block"][given]
        values[where] = table[name][given]
        return values

    def check_order(self, low: Array, high: Array, lower: str, upper: str) -> None:
        """Report where this table's rows leave a lower limit above the upper one."""
        table = self.table
        touched = np.zeros(low.shape[:2], bool)
        given = ~(np.isnan(table[lower]) & np.isnan(table[upper]))
        touched[table["stage"][given], table["entity"][given]] = True
        low, high = np.atleast_3d(low), np.atleast_3d(high)
        wrong = (low > high) & (self.stages.block_hours[:, None, : low.shape[2]] > 0)

        def describe(stage: int, entity: int) -> tuple[str, str]:
            cell = stage, entity, wrong[stage, entity].argmax()
            place = f"{self.entries.places[entity]}, stage {self.stages.id[stage]}"
            return place, f"{lower} is {low[cell]:g}, above {upper} of {high[cell]:g}"

        fix = "Lower the first or raise the second"
        self.findings.errors_where(wrong.any(axis=2) & touched, table.file, describe, fix)

    def ranges(self, lower: str, upper: str, low: Any, high: Any) -> tuple[Array, Array]:
        """Return a pair of limits by block: checked, and zero while the entity is out of service."""
        low, high = self.by_block(lower, low), self.by_block(upper, high)
        serving = in_service(self.entries, self.stages.id)[:, :, None]
        self.check_order(low * serving, high * serving, lower, upper)
        return low * serving, high * serving

    def complete(self, name: str, absent: float, needed: Array | bool = True) -> Array:
        """Return a series by stage and entity. An entity has rows for all stages, or for none."""
        values = self.by_stage(name, np.nan)
        gaps = np.isnan(values) & ~np.isnan(values).all(axis=0) & needed
        self.findings.errors_where(
            gaps,
            self.table.file,
            lambda t, e: (self.entries.places[e], f"stage {self.stages.id[t]} has no row"),
            "Add the row; a missing one is never read as zero",
        )
        return np.nan_to_num(values, nan=absent)
