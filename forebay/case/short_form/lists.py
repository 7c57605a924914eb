"""The short form's lists of entries: reading one from a table, and checking their names."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple, get_args

import numpy as np
from pydantic import BaseModel

from forebay import ceilings
from forebay.calendar.varying import names_a_file, varying_keys
from forebay.case.short_form import schema
from forebay.components.battery.records import Battery
from forebay.errors import refuse, suggest
from forebay.files.documents import entry_label, parse
from forebay.files.findings import Findings
from forebay.files.layouts import Layout
from forebay.files.reader import Reader
from forebay.files.spreadsheets.cells import plain, shown
from forebay.files.spreadsheets.sheets import Sheet, read_sheet
from forebay.files.tables import match_columns

_TOTALS = (
    *("total", "totals", "totais", "grand_total", "total_geral"),
    *("subtotal", "sum", "soma", "summe"),
)
_TEXTS = ("name", "downstream", "diversion_to", "bus", "source", "target", "plant", "line")
_NOT_IN_A_CELL = ("recent_inflows_m3s", "deficit_segments")


class NameFault(NamedTuple):
    key: str
    problem: str
    fix: str


def position(name: str | None, items: Sequence[Any]) -> int | None:
    """Return which item has this name, whatever its case and accents."""
    names = [plain(item.name) for item in items]
    return names.index(plain(name)) if name and plain(name) in names else None


def read_entries(reader: Reader, file: str, model: type[BaseModel]) -> list[dict[str, Any]]:
    """Read a table with a row for each entry, as `forebay.toml` would hold them."""
    fields = {key: f for key, f in model.model_fields.items() if key not in _NOT_IN_A_CELL}
    sheet = read_sheet(file, reader.files.read(file, ceilings.SHEET_BYTES), fields, reader.spelling)
    layout = Layout(
        " ".join(key for key, field in fields.items() if field.is_required()),
        optional=" ".join(key for key, field in fields.items() if not field.is_required()),
    )
    at = match_columns(file, sheet.headings, layout, reader.findings)
    columns = _columns(sheet, at, model)
    entries = []
    for row, number in enumerate(sheet.row_numbers):
        entry = {key: cells[row] for key, cells in columns.items() if cells[row] is not None}
        if plain(str(entry.get("name"))) in _TOTALS:
            fix = "Remove the row, or give the entry another name"
            raise refuse(
                file, f"row {number}", f"'{entry['name']}' looks like a row of totals", fix
            )
        entries.append(entry)
        parse(model, entry, file, reader.findings, f"row {number}")
    return entries


def _columns(sheet: Sheet, at: Mapping[str, int], model: type[BaseModel]) -> dict[str, list[Any]]:
    """Return each key's cells by its type, with None for an empty one."""
    kinds = {key: (kind := model.model_fields[key].annotation, *get_args(kind)) for key in at}
    words = [key for key in at if key in _TEXTS or bool in kinds[key]]
    found: dict[str, list[Any]] = {
        key: [shown(cell) or None for cell in sheet.columns[at[key]]] for key in words
    }
    dated = [key for key in at if key.endswith("_date")]
    days = sheet.days([at[key] for key in dated])
    for key in dated:
        found[key] = [
            None if np.isnan(d) else str(np.datetime64(int(d), "D")) for d in days[at[key]]
        ]
    numeric = [key for key in at if key not in found]
    for key in numeric:
        # A cell may name the file that holds the key's values.
        cells = sheet.columns[at[key]]
        may_vary = key in varying_keys(model)
        found[key] = [cell if may_vary and names_a_file(shown(cell)) else None for cell in cells]
        rest = [None if name else cell for name, cell in zip(found[key], cells, strict=True)]
        sheet = sheet.with_column(at[key], rest)
    numbers = sheet.numbers([at[key] for key in numeric])
    for key in numeric:
        for row in np.flatnonzero(~np.isnan(numbers[at[key]])):
            found[key][row] = float(numbers[at[key]][row])
    return found


def check_names(case: schema.ShortCase, files: Mapping[str, str], findings: Findings) -> None:
    """Report names that are used twice, and those that no entry has."""
    for key in schema.LISTS:
        items = getattr(case, key)
        if len(items) > ceilings.SHORT_ENTRIES and key != "outages":
            problem = f"{len(items):,} entries exceed the limit of {ceilings.SHORT_ENTRIES:,}"
            raise refuse(files[key], key, problem, "Write the case as a full folder")
    for key in schema.LISTS:
        seen = {plain(plant.name) for plant in case.hydros if key == "river_nodes"}
        for index, item in enumerate(getattr(case, key)):
            faults = list(_reference_faults(item, case))
            if name := plain(getattr(item, "name", None) or ""):
                if name in seen:
                    faults.append(
                        NameFault("name", "an earlier entry has this name", "Make it unique")
                    )
                seen.add(name)
            for field, problem, fix in faults:
                findings.error(files[key], f"{entry_label(key, index, item)}.{field}", problem, fix)


def _reference_faults(item: BaseModel, case: schema.ShortCase) -> Iterator[NameFault]:
    buses = case.buses or [schema.ShortBus(name=schema.ONLY_BUS)]
    ends: Sequence[Any] = case.cascade if isinstance(item, schema.ShortPump) else buses
    targets: dict[str, Sequence[Any]] = {"bus": buses, "source": ends, "target": ends}
    targets |= dict.fromkeys(("downstream", "diversion_to"), case.cascade)
    for key, known in targets.items():
        wanted = getattr(item, key, None)
        if wanted and position(wanted, known) is None:
            yield NameFault(
                key, f"there is no '{wanted}'", suggest(wanted, [e.name for e in known])
            )
    if len(case.buses) > 1 and hasattr(item, "bus") and not item.bus:
        noun = "battery" if isinstance(item, Battery) else "plant"
        yield NameFault("bus", "the case has several buses", f"Name the {noun}'s bus")
    if isinstance(item, schema.ShortPump) and plain(item.source) == plain(item.target):
        yield NameFault(
            "target", "it is the source too", "Name the place that the water is lifted to"
        )
    if isinstance(item, schema.RiverNode) and plain(item.diversion_to or "") == plain(item.name):
        yield NameFault("diversion_to", "it diverts to itself", "Name another place")
