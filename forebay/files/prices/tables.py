"""A table of past prices, or of price scenarios."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from forebay import ceilings
from forebay.arrays import Array
from forebay.errors import refuse, suggest
from forebay.files.findings import Findings
from forebay.files.gauges import codes, headings
from forebay.files.gauges.exports import Export, read_export
from forebay.files.gauges.matrices import unfolded
from forebay.files.gauges.missing import named_codes
from forebay.files.gauges.owners import Owners
from forebay.files.gauges.values import read_values
from forebay.files.layouts import Layout
from forebay.files.origins import OWN_FILE
from forebay.files.parquet import as_sheet, read_parquet
from forebay.files.prices.clock import DAY_MINUTES, MARKET, RowTimes, read_times, time_columns
from forebay.files.spelling import Spelling
from forebay.files.spreadsheets.cells import Cell, plain, shown
from forebay.files.spreadsheets.sheets import Sheet
from forebay.wording import counted

MOST_YEARS = 200
_PRICE_WORDS = ("price", "preco", "precio", "preis", "prix", "pris", "prezzo", "pld", "lmp", "rrp")
_USUAL_HEADINGS = (*_PRICE_WORDS, "price_per_mwh", "day_ahead_price", "spot_price", "scenario")
_SCENARIO = ("scenario", "scenario_id", "scenario_name", "cenario", "escenario", "szenario")
_PROBABILITY = ("probability", "weight")
# Markets have floors such as -500 and -1,000, so only these pass for codes.
_CODES = [-999.0, -9999.0, -99999.0, -999.9, -999.99]
_CURRENCY = re.compile(r"(?:R|NZ|A|US)?[$€£¥]\s*")
_ACCOUNTING_MINUS = re.compile(r"\((\d[\d.,\s]*)\)|(\d[\d.,\s]*)-")
_FIGURE = re.compile(r"[-+\u2212]?[\d.,][\d.,\s'\u2019]*(e[-+]?\d+)?", re.IGNORECASE)
_OTHER_UNIT = re.compile(r"(/|per|_)\s*_?[kg]wh", re.IGNORECASE)
_HOUR_HEADING = re.compile(r"(?:h|he|hour|hora)?_?(\d\d?)(?::00.*|_\d\d?)?")
_LOOKED_AT = 200  # cells of a column, to tell whether it holds numbers


@dataclass(frozen=True)
class PriceSeries:
    """A row of a week or a month gives its price to each of its days."""

    file: str
    names: list[str]
    first_day: np.datetime64
    per_mwh: Array  # by series, day and hour, or with a single entry for a day; NaN if unknown
    weights: Array | None = None  # by series, where the table gives them


def read_past_prices(
    file: str, data: bytes, column: str | None, spelling: Spelling, findings: Findings
) -> PriceSeries:
    export = _export(file, data, column, spelling)
    sheet = export.sheet if column else _hours_down(unfolded(export.sheet, MARKET, findings))
    chosen = _price_column(sheet, _value_columns(sheet), column)
    (values,) = _prices(export, sheet, [chosen], findings)
    series = np.zeros(len(values), int)
    times = read_times(sheet, series, findings)
    return _by_day(file, [sheet.headings[chosen]], series, times, values)


def read_price_scenarios(
    file: str, data: bytes, spelling: Spelling, findings: Findings
) -> PriceSeries:
    """Read a column for each scenario, or a column that names each row's scenario."""
    export = _export(file, data, None, spelling)
    sheet = export.sheet
    if (naming := headings.find(sheet, _SCENARIO, MARKET)) is not None:
        return _long_scenarios(export, naming, findings)
    columns = _value_columns(sheet)
    for other in sorted(set(range(len(sheet.headings))) - {*columns, *time_columns(sheet)}):
        findings.notice(
            file, sheet.place(other), "it holds no numbers, and is taken for no scenario"
        )
    names = [sheet.headings[column] for column in columns]
    if not names or len(set(map(plain, names))) < len(names):
        fix = "Give each scenario a column under a name of its own"
        raise refuse(file, "", "its headings repeat, or name no scenario", fix)
    values = _prices(export, sheet, columns, findings)
    own = read_times(sheet, np.zeros(len(sheet.row_numbers), int), findings)
    minute = None if own.minute is None else np.tile(own.minute, len(names))
    every = RowTimes(np.tile(own.start, len(names)), np.tile(own.end, len(names)), minute)
    series = np.arange(len(names)).repeat(len(own.start))
    return _by_day(file, names, series, every, np.concatenate(values))


def _long_scenarios(export: Export, naming: int, findings: Findings) -> PriceSeries:
    sheet = export.sheet
    if None in sheet.columns[naming]:
        raise sheet.refusal(naming, None, "names no scenario", "Fill in every row")
    numbers: dict[str, int] = {}
    series = np.array([numbers.setdefault(shown(c), len(numbers)) for c in sheet.columns[naming]])
    weighing = headings.find(sheet, _PROBABILITY, MARKET)
    candidates = [column for column in _value_columns(sheet) if column not in (naming, weighing)]
    (values,) = _prices(export, sheet, [_price_column(sheet, candidates, None)], findings)
    found = _by_day(sheet.file, list(numbers), series, read_times(sheet, series, findings), values)
    if weighing is None:
        return found
    given = sheet.numbers([weighing])[weighing]
    weights = given[np.unique(series, return_index=True)[1]]
    if (wrong := ~(given > 0) | (given != weights[series])).any():
        fix = "Give each scenario one positive probability, in all of its rows"
        raise sheet.refusal(weighing, sheet.columns[weighing][wrong.argmax()], "does not fit", fix)
    return replace(found, weights=weights)


def _export(file: str, data: bytes, column: str | None, spelling: Spelling) -> Export:
    if file.lower().endswith(".parquet"):
        export = Export(as_sheet(file, read_parquet(file, data, Layout("price")), spelling))
    else:
        names = [*_USUAL_HEADINGS, *([column] if column else [])]
        export = read_export(file, data, Owners("market", [-1] * len(names), names, "mw"), spelling)
    if not len(export.sheet.row_numbers):
        raise refuse(file, "", "it has no rows of prices", "Add them under the headings")
    return export


def _hours_down(sheet: Sheet) -> Sheet:
    """Turn a row for each day, with a column for each of its hours, into a row for each hour."""
    hours = {
        column: int(found[1])
        for column, heading in enumerate(sheet.headings)
        if (found := _HOUR_HEADING.fullmatch(plain(heading)))
    }
    if len(set(hours.values())) not in (24, 25) or max(hours.values()) > 25:
        return sheet
    across = sorted(hours, key=hours.__getitem__)[:24]
    rows = np.arange(len(sheet.row_numbers)).repeat(len(across)).tolist()
    times = time_columns(sheet)
    return replace(
        sheet,
        headings=[*(sheet.headings[column] for column in times), "hour", "price"],
        columns=[
            *([sheet.columns[column][row] for row in rows] for column in times),
            [float(hours[column]) for column in across] * len(sheet.row_numbers),
            [cell for day in zip(*(sheet.columns[c] for c in across), strict=True) for cell in day],
        ],
        row_numbers=sheet.row_numbers[rows],
    )


def _bare(cell: Cell) -> Cell:
    """Return a cell without its currency's sign, and with an accountant's minus as a plain one."""
    if not isinstance(cell, str):
        return cell
    text = _CURRENCY.sub("", cell).strip()
    if negative := _ACCOUNTING_MINUS.fullmatch(text[:60]):
        return f"-{negative[1] or negative[2]}"
    return text or None


def _value_columns(sheet: Sheet) -> list[int]:
    def holds_numbers(cells: Sequence[Cell]) -> bool:
        sample = map(_bare, cells[:: max(len(cells) // _LOOKED_AT, 1)])
        return any(isinstance(c, float) or _FIGURE.fullmatch(shown(c)[:60]) for c in sample)

    times = time_columns(sheet)
    return [c for c, cells in enumerate(sheet.columns) if c not in times and holds_numbers(cells)]


def _price_column(sheet: Sheet, candidates: list[int], chosen: str | None) -> int:
    names = [sheet.headings[column] for column in candidates]
    if chosen is not None:
        fits = headings.headed(sheet, chosen, candidates)
        if len(fits) != 1:
            problem = f"{sheet.file} has {'several' if fits else 'no'} such columns of numbers"
            raise refuse(OWN_FILE, "prices.column", problem, suggest(chosen, names))
        return fits[0]
    if not candidates:
        fix = "Give a column headed 'price', with plain numbers per MWh"
        raise refuse(sheet.file, "", "it has no column of prices", fix)
    priced = [c for c in candidates if any(w in plain(sheet.headings[c]) for w in _PRICE_WORDS)]
    if len(fits := priced or candidates) > 1:
        listed = ", ".join(f"'{sheet.headings[column]}'" for column in fits[:8])
        fix = "Keep one of them or, for a history, name yours as column under [prices]"
        raise refuse(sheet.file, "", f"any of the columns {listed} may hold the price", fix)
    return fits[0]


def _prices(export: Export, sheet: Sheet, columns: list[int], findings: Findings) -> list[Array]:
    """Return each column's values, with NaN where there is none."""
    _require_mwh(export, sheet, columns)
    for column in columns:
        sheet = sheet.with_column(column, list(map(_bare, sheet.columns[column])))
    named, found = named_codes(sheet.spelling), []
    for column, values in read_values(sheet, columns, findings).items():
        if (is_code := codes.matches(values, _CODES if named is None else named)).any():
            problem = (
                f"{values[is_code][0]:g} is read as no data in {counted(int(is_code.sum()), 'row')},"
                f" from row {sheet.row_numbers[is_code][0]}"
            )
            fix = "If it is a true price, set no_data = [] under [tables] in forebay.toml"
            findings.notice(sheet.file, sheet.place(column), problem, fix if named is None else "")
        found.append(np.where(is_code, np.nan, values))
    return found


def _require_mwh(export: Export, sheet: Sheet, columns: list[int]) -> None:
    """A price per kWh may be in cents, so it is not converted."""
    stated = [sheet.headings[column] for column in columns]
    stated += [text for heading in list(stated) for text, _ in export.units_under(heading)]
    for column in headings.find_all(sheet, headings.UNIT, MARKET):
        stated += dict.fromkeys(map(shown, sheet.columns[column]))
    if not any("mwh" in text.lower() for text in stated):
        stated += [note for note in export.notes if "mwh" not in note.lower()]
    if other := next((text for text in stated if _OTHER_UNIT.search(text)), None):
        fix = "Give prices per MWh, in the currency of the case's costs"
        raise refuse(sheet.file, "", f"'{other[:60]}' is no price per MWh", fix)


def _by_day(
    file: str, names: list[str], series: Array, times: RowTimes, values: Array
) -> PriceSeries:
    known = ~np.isnan(values)
    if lacking := sorted(set(range(len(names))) - set(series[known].tolist())):
        raise refuse(file, names[lacking[0]], "it has no prices", "Fill it in, or remove it")
    first, last = times.start[known].min(), times.end[known].max()
    slots = 1 if times.minute is None else 24
    shape = len(names), int(last - first), slots
    if shape[1] > 366 * MOST_YEARS or np.prod(shape) > ceilings.ARRAY_CELLS:
        since, until = (np.datetime64(int(day), "D") for day in (first, last - 1))
        problem = (
            f"its {len(names):,} series from {since} to {until} exceed the limit of"
            f" {MOST_YEARS} years, or of {ceilings.ARRAY_CELLS:,} days or hours in all"
        )
        raise refuse(file, "", problem, "Check its dates, or shorten it")
    begin = (series * shape[1] + times.start - first) * slots
    length = times.end - times.start
    if times.minute is not None:
        hour = times.minute.clip(max=DAY_MINUTES - 1) // 60
        step = np.diff(np.unique(hour), append=hour.min() + 24).min()
        begin, length = begin + hour, np.minimum(step, 24 - hour)
    begin, length, values = begin[known], length[known], values[known]
    row = np.arange(len(begin)).repeat(length)
    cell = begin[row] + np.arange(len(row)) - (np.cumsum(length) - length)[row]
    count, total = (np.bincount(cell, w, np.prod(shape)) for w in (None, values[row]))
    per_mwh = np.where(count > 0, total / count.clip(min=1), np.nan).reshape(shape)
    return PriceSeries(file, names, np.datetime64(int(first), "D"), per_mwh)
