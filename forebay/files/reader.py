"""The shared state of reading one case: its files, its findings and the ids seen so far."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from operator import attrgetter
from typing import Any, Generic, TypeVar

import numpy as np
from pydantic import BaseModel

from forebay.arrays import NONE, Array, positions
from forebay.errors import suggest
from forebay.files.access import CaseFiles
from forebay.files.documents import entry_label, load_json, parse
from forebay.files.findings import Findings
from forebay.files.gauges.owners import Owners
from forebay.files.layouts import HISTORIES, HISTORY_LAYOUT, Layout
from forebay.files.spelling import Spelling
from forebay.files.tables import Table, read_table

Model = TypeVar("Model", bound=BaseModel)
_AS_WRITTEN = Spelling.model_construct(no_data=[], bridge_days=0)


@dataclass
class Entries(Generic[Model]):
    """The sound entries of a JSON list, each with its place in the file."""

    file: str
    noun: str
    items: list[Model] = field(default_factory=list)
    places: list[str] = field(default_factory=list)
    # Ids of entries that failed the schema: a reference to one is not reported as dangling.
    broken_ids: list[Any] = field(default_factory=list)
    unreadable: bool = False

    def __len__(self) -> int:
        return len(self.items)

    def __iter__(self) -> Iterator[tuple[str, Model]]:
        return zip(self.places, self.items, strict=True)

    @property
    def ids(self) -> Array:
        return self.column("id", dtype=np.int64)

    @property
    def names(self) -> Array:
        return self.column("name", dtype=object)

    def column(self, path: str, default: Any = np.nan, dtype: Any = float) -> Array:
        """Return one dotted field of every entry, with the default where any step is null."""

        def value(item: Any) -> Any:
            for step in path.split("."):
                if (item := getattr(item, step, None)) is None:
                    return default
            return item

        return np.array([value(item) for item in self.items], dtype=dtype)

    def is_dangling(self, wanted: Array) -> Array:
        known = np.isin(wanted, [*self.ids, *self.broken_ids])
        return ~known & (not self.unreadable)

    @property
    def id_fix(self) -> str:
        ids = ", ".join(map(str, self.ids[:12])) + (", ..." if len(self) > 12 else "")
        return f"Use one of {ids}, or add it to {self.file}" if ids else f"Add it to {self.file}"


class Reader:
    """`expanded` files were made from a short case, whose record is converted and bridged."""

    def __init__(
        self,
        files: CaseFiles,
        findings: Findings,
        layouts: Mapping[str, Layout] | None = None,
        *,
        expanded: bool = False,
    ) -> None:
        self.layouts = dict.fromkeys(HISTORIES, HISTORY_LAYOUT) | dict(layouts or {})
        self.files = files
        self.findings = findings
        self.expanded = expanded
        self.spelling = Spelling()

    def content(self, file: str, required: bool) -> dict[str, Any] | None:
        if file in self.files:
            with self.findings.collecting():
                return load_json(self.files, file)
        elif required:
            self.findings.error(file, "", "the file is missing", "Add it to the case")
        return None

    def document(self, file: str, model: type[Model], required: bool = False) -> Model | None:
        content = self.content(file, required)
        return None if content is None else parse(model, content, file, self.findings)

    def entries(
        self, file: str, key: str, noun: str, model: type[Model], required: bool = False
    ) -> Entries[Model]:
        """Read a file that holds one list, sorted by id if its entries have one."""
        found = Entries[Model](file, noun)
        content = self.content(file, required)
        if content is None:
            found.unreadable = required or file in self.files
            return found
        for other in content.keys() - {key}:
            self.findings.error(file, other, "Forebay knows no such key", suggest(other, [key]))
        if not isinstance(content.get(key), list):
            self.findings.error(file, key, "this list is required", "Add it, even if empty")
            found.unreadable = True
            return found
        sound = []
        for index, entry in enumerate(content[key]):
            place = entry_label(key, index, entry)
            if (item := parse(model, entry, file, self.findings, place)) is not None:
                sound.append((place, item))
            elif isinstance(entry, dict) and isinstance(entry.get("id"), int):
                found.broken_ids.append(entry["id"])
        if "id" in model.model_fields:
            kept = self.unique(file, [place for place, _ in sound], [i for _, i in sound], "id")
            sound = sorted((sound[index] for index in kept), key=lambda pair: vars(pair[1])["id"])
        found.places, found.items = [place for place, _ in sound], [item for _, item in sound]
        return found

    def unique(self, file: str, places: Sequence[str], items: Sequence[Any], key: str) -> list[int]:
        """Report entries that repeat an earlier one's key, and return the others' indices."""
        first: dict[Any, int] = {}
        for index, value in enumerate(map(attrgetter(key), items)):
            if first.setdefault(value, index) != index:
                problem = f"{value!r} is also the {key} of {places[first[value]]}"
                self.findings.error(file, f"{places[index]}.{key}", problem, "Make it unique")
        return list(first.values())

    def find(self, file: str, place: str, wanted: int, targets: Entries[Any]) -> int:
        """Return the position of the entity with this id, or report it and return NONE."""
        position = int(positions(targets.ids, wanted))
        if position == NONE and targets.is_dangling(np.array(wanted)):
            self.findings.error(file, place, f"there is no {targets.noun} {wanted}", targets.id_fix)
        return position

    def references(self, entries: Entries[Any], path: str, targets: Entries[Any]) -> Array:
        """Return the position that each entry's field points to; NONE for a null."""
        wanted = entries.column(path)
        found = positions(targets.ids, wanted)
        for index in np.flatnonzero((found == NONE) & ~np.isnan(wanted)).tolist():
            self.find(entries.file, f"{entries.places[index]}.{path}", int(wanted[index]), targets)
        return found

    def check_order(self, entries: Entries[Any], lower: str, upper: str) -> None:
        low, high = entries.column(lower), entries.column(upper)
        self.findings.errors_where(
            low > high,
            entries.file,
            lambda i: (f"{entries.places[i]}.{lower}", f"{low[i]:g} exceeds {upper}, {high[i]:g}"),
            "Lower the first or raise the second",
        )

    def reject_settings(self, prefix: str, problem: str) -> None:
        """Refuse the `tables` settings of a table that the case does not have."""
        for key in (f"{prefix}_unit", f"{prefix}_column", f"{prefix}_site"):
            if getattr(self.spelling, key):
                self.findings.error("forebay.toml", f"tables.{key}", problem, "Remove it")

    def table(self, stem: str, column: str = "", targets: Entries[Any] | None = None) -> Table:
        """Read a table. With targets, column `entity` holds the position of each row's id."""
        owners = None
        if targets is not None and stem in HISTORIES:
            owners = Owners("hydro", targets.ids.tolist(), targets.names.tolist(), "m3s")
        spelling = _AS_WRITTEN if self.expanded else self.spelling
        table = read_table(self.files, stem, self.layouts[stem], self.findings, spelling, owners)
        if targets is None:
            return table
        problem = f"there is no {targets.noun} {{}}"
        table.reject(
            self.findings, targets.is_dangling(table[column]), column, problem, targets.id_fix
        )
        table.columns["entity"] = positions(targets.ids, table[column])
        return table.where(table["entity"] != NONE)
