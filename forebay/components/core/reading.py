"""What a component is given to read its part of a case with."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from forebay.arrays import Array, Record
from forebay.calendar.stage_tables import StageTable
from forebay.calendar.stages import Nodes, Stages
from forebay.components.core.conditions import Conditions
from forebay.components.core.penalties import PenaltiesFile
from forebay.files.reader import Entries, Reader

if TYPE_CHECKING:
    from forebay.case.settings.schema import Settings


@dataclass(frozen=True)
class CaseReading:
    reader: Reader
    stages: Stages
    nodes: Nodes
    settings: Settings
    penalties: PenaltiesFile
    conditions: Conditions
    entries: Mapping[str, Entries[Any]]  # of every component that has a listing, by its name
    records: dict[type, Any] = field(default_factory=dict)  # of the components read so far

    def __getitem__(self, kind: type[Record]) -> Record:
        found: Record = self.records[kind]
        return found

    def positions(self, owner: str, path: str, target: str) -> Array:
        """Return where the entity lies, among the target's, that each entry's field names."""
        return self.reader.references(self.entries[owner], path, self.entries[target])

    def table(self, stem: str, owner: str, *, spare_stages: bool = False) -> StageTable:
        """Read a table whose first key is the id of one of the owner's entities."""
        key, entries = self.reader.layouts[stem].key_columns[0], self.entries[owner]
        return StageTable.read(
            self.reader, stem, key, entries, self.stages, spare_stages=spare_stages
        )
