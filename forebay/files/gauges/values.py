"""A record's cells as values in m3/s or MW: its words for no data, and its unit."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from forebay.arrays import Array
from forebay.errors import InputError, refuse
from forebay.files.findings import Findings
from forebay.files.gauges.codes import ZERO_WORDS, is_no_data_word
from forebay.files.gauges.units import Measure, Quantity, is_any_unit
from forebay.files.spelling import Spelling
from forebay.files.spreadsheets.sheets import Sheet, setting_fix


def read_values(sheet: Sheet, columns: Collection[int], findings: Findings) -> dict[int, Array]:
    """Read columns of numbers, with NaN for an empty cell or a word that means no data."""
    named = sheet.spelling.no_data if sheet.spelling else None
    own_words = {code.casefold() for code in named or () if isinstance(code, str)}
    for column in columns:
        meaning: dict[object, float | None] = {}
        for text in {cell for cell in sheet.columns[column] if isinstance(cell, str)}:
            if text.casefold() in own_words or is_no_data_word(text):
                meaning[text] = None
            elif text.lower() in ZERO_WORDS:
                meaning[text] = 0.0
                findings.notice(sheet.file, sheet.place(column), f"'{text}' is read as 0")
        if meaning:
            sheet = sheet.with_column(column, [meaning.get(c, c) for c in sheet.columns[column]])
    return sheet.numbers(columns)


@dataclass
class UnitClaims:
    """What a file and the settings say of one column's unit."""

    file: str
    heading: str
    quantity: Quantity
    spelling: Spelling | None
    stated: list[tuple[str, str]] = field(default_factory=list)  # each text, and where it stands
    in_notes: Sequence[str] = ()

    def settle(self) -> tuple[Measure, str] | None:
        """Return the unit and where it is stated, if it is. Claims must agree."""
        key = f"{self.quantity.key}_unit"
        known = []
        if given := getattr(self.spelling, key, None):
            if (unit := self.quantity.unit(given)) is None:
                problem = f"'{given}' is no unit of {self.quantity.key} that Forebay knows"
                raise refuse("forebay.toml", f"tables.{key}", problem, self._use_known)
            known.append((unit, f"tables.{key}"))
        for text, source in self.stated:
            if unit := self.quantity.unit(text):
                known.append((unit, source))
            elif text and (not given or is_any_unit(text)):
                raise self._unknown(text, source)
        known += self._from_notes([unit for unit, _ in known])
        for unit, source in known[1:]:
            if not unit.is_like(known[0][0]):
                first, origin = known[0]
                problem = f"its unit is {first.name} by {origin}, but {unit.name} by {source}"
                raise self._refusal(problem, "Correct or remove the one that is wrong")
        return known[0] if known else None

    def _from_notes(self, stated: list[Measure]) -> list[tuple[Measure, str]]:
        """Notes may speak of other columns too, so one unit of theirs that agrees is enough."""
        source = "the notes above the table"
        units = list(filter(None, map(self.quantity.unit, self.in_notes)))
        if stated and (not units or any(unit.is_like(stated[0]) for unit in units)):
            return []
        if self.in_notes and not units:
            raise self._unknown(self.in_notes[0], source)
        # "In hm3" says less than "in hm3 a day".
        return [(unit, source) for unit in sorted(units, key=lambda unit: unit.per == "period")]

    @property
    def _use_known(self) -> str:
        return f"Use one such as {self.quantity.examples}"

    def _unknown(self, text: str, source: str) -> InputError:
        problem = (
            f"'{text[:60]}', in {source}, is no unit of {self.quantity.key} that Forebay knows"
        )
        fix = self._use_known
        if self.spelling and not is_any_unit(text):
            setting = f"{self.quantity.key}_unit"
            fix += f". {setting_fix(self.spelling, setting, '')} if it is no unit at all"
        return self._refusal(problem, fix)

    def _refusal(self, problem: str, fix: str) -> InputError:
        return refuse(self.file, f"column '{self.heading}'", problem, fix)


def converted(values: Array, unit: Measure | None, start: Array, days: Array) -> Array:
    if unit is None or unit.is_base:
        return values
    return np.asarray(values * unit.factors(start, days))


def report_conversions(
    file: str,
    units: Mapping[str, tuple[Measure, str] | None],
    quantity: Quantity,
    findings: Findings,
) -> None:
    """Give one notice for all owners whose values were converted alike."""
    alike: dict[tuple[Measure, str], list[str]] = {}
    for name, settled in units.items():
        if settled and not settled[0].is_base:
            alike.setdefault(settled, []).append(name)
    for (unit, source), names in alike.items():
        if unit.per in ("period", "month", "week"):
            how = f"each over the days of its {'row' if unit.per == 'period' else unit.per}"
        else:
            how = f"times {unit.factors(np.zeros(1), np.ones(1))[0]:.6g}"
        problem = f"the values are in {unit.name}, by {source}, and are converted to {quantity.base} ({how})"
        place = ", ".join(names[:4]) + (f" and {len(names) - 4} more" if len(names) > 4 else "")
        findings.notice(file, place, problem)
    if alike and (silent := [name for name, settled in units.items() if settled is None]):
        problem = f"no unit is stated, so the values are read as {quantity.base}, unlike the others"
        findings.notice(file, ", ".join(silent[:4]), problem, "Put the unit in the heading")
