"""Series laid out wide: columns of time, and then a column of values for each entity or site."""

from __future__ import annotations

import re
from collections.abc import Iterator

import numpy as np

from forebay.arrays import Array, ratio
from forebay.errors import refuse
from forebay.files.findings import Findings
from forebay.files.gauges import calendars, headings
from forebay.files.gauges.columns import Part, choose
from forebay.files.gauges.exports import Export
from forebay.files.gauges.matrices import unfolded
from forebay.files.gauges.missing import bridged, joined, without_codes
from forebay.files.gauges.notes import units_in_notes
from forebay.files.gauges.owners import Owners, Readings
from forebay.files.gauges.timing import Timing, hours_of_day, read_timing
from forebay.files.gauges.units import FLOW, mentions_unit, split_heading
from forebay.files.gauges.values import UnitClaims, converted, read_values, report_conversions
from forebay.files.spreadsheets.cells import month_number, plain, shown
from forebay.files.spreadsheets.sheets import Sheet

_SCALE = re.compile(r"(^|[\s_])[x*/\u00d7] ?10+\b|10\^-?\d")
_PLAIN_WORDS = ("mean", "avg", "average", "daily", "monthly", "obs", "observed", "natural", "local")


def read_wide(export: Export, owners: Owners, findings: Findings) -> Readings:
    """Return the values in m3/s or MW, with short gaps bridged and no row for a long one."""
    file, spelling = export.sheet.file, export.sheet.spelling
    in_notes = units_in_notes(export.notes, owners.quantity)
    found, units = [], {}
    for part in _parts(export, owners, findings):
        sheet = part.sheet
        timing = read_timing(sheet, owners, findings)
        if owners.quantity is FLOW:
            _refuse_coarse(sheet, timing)
        row_days = (timing.end - timing.start) / timing.readings_per_day
        for column, values in read_values(sheet, part.owner, findings).items():
            name, heading = owners.names[part.owner[column]], sheet.headings[column]
            stated = _stated_units(export, sheet, column, owners)
            claims = UnitClaims(
                file, heading, owners.quantity, spelling, stated=stated, in_notes=in_notes
            )
            units[name] = settled = claims.settle()
            if settled is None and plain(heading) in ("volume", "runoff"):
                fix = f"Add it, as in '{heading} (hm3)'"
                raise refuse(file, f"column '{heading}'", "it states no unit", fix)
            values = without_codes(values, sheet.row_numbers, file, name, spelling, findings)
            values = converted(values, settled[0] if settled else None, timing.start, row_days)
            _report_ends(sheet, column, values, timing, findings)
            entity_id = np.full(len(values), float(owners.ids[part.owner[column]]))
            series = Readings(entity_id, timing.start, timing.end, values, sheet.row_numbers)
            found.append(series if timing.readings_per_day == 1 else _daily_means(series))
    report_conversions(file, units, owners.quantity, findings)
    return bridged(joined(found), file, owners, spelling, findings)


def read_within_days(export: Export, owners: Owners) -> Iterator[tuple[Readings, Array]]:
    """Yield each series of several readings a day, in its own unit, and the hour of each reading.

    `read_wide` has reported all that there is to say of the table.
    """
    said = Findings()
    file, spelling = export.sheet.file, export.sheet.spelling
    for part in _parts(export, owners, said):
        sheet = part.sheet
        timing = read_timing(sheet, owners, said)
        if timing.readings_per_day == 1 or (hours := hours_of_day(sheet, owners)) is None:
            continue
        for column, values in read_values(sheet, part.owner, said).items():
            values = without_codes(values, sheet.row_numbers, file, "", spelling, said)
            entity_id = np.full(len(values), float(owners.ids[part.owner[column]]))
            yield Readings(entity_id, timing.start, timing.end, values, sheet.row_numbers), hours


def _parts(export: Export, owners: Owners, findings: Findings) -> list[Part]:
    # A column may be chosen from beside a matrix, such as the monthly means beside the days.
    is_chosen = getattr(export.sheet.spelling, f"{owners.quantity.key}_column", None)
    whole = export.sheet if is_chosen else unfolded(export.sheet, owners, findings)
    return choose(whole, owners, findings)


def _refuse_coarse(sheet: Sheet, timing: Timing) -> None:
    """Quarters or years would pass for single months with gaps between them."""
    steps = np.diff(np.unique(calendars.month_of(timing.start)))
    if len(steps) and steps.min() > 1:
        fix = "Give the flows by month, week or day"
        raise refuse(sheet.file, "", f"its rows are {steps.min()} months apart", fix)


def _stated_units(
    export: Export, sheet: Sheet, column: int, owners: Owners
) -> list[tuple[str, str]]:
    heading = sheet.headings[column]
    named, unit = owners.of_heading(heading)
    stated = [(unit, "the heading")]
    if not named:
        stated.append((_likely_unit(split_heading(heading)[0], owners, bool(unit)), "the heading"))
    if heading in export.sheet.headings:
        stated += export.units_under(heading)
    else:  # the values of a matrix
        for above, text in export.units_row:
            if mentions_unit(text) and (month_number(above) or re.search(r"\d$", above)):
                stated += export.units_under(above)
    for other in headings.find_all(sheet, headings.UNIT, owners):
        texts = [t for t in dict.fromkeys(map(shown, sheet.columns[other])) if not t.isdecimal()]
        stated += [(text, f"the column '{sheet.headings[other]}'") for text in texts]
    parameters = [
        text.zfill(5)
        for other in headings.find_all(sheet, headings.PARAMETER, owners)
        for text in set(map(shown, sheet.columns[other]))
    ]
    if not named and (usgs := headings.USGS_SERIES.fullmatch(plain(heading))) and "_" in usgs[0]:
        parameters.append(usgs["parameter"])
        if usgs["parameter"] not in headings.USGS_UNITS:
            stated.append((f"parameter {usgs['parameter']}", "the heading"))
    for code in sorted(headings.USGS_UNITS.keys() & parameters):
        stated.append((headings.USGS_UNITS[code], f"the USGS parameter {code}"))
    return stated


def _likely_unit(name: str, owners: Owners, has_unit: bool) -> str:
    """Return what may be a unit or a scale in the rest of a heading, as in 'flow_xyz' or 'x 10'."""
    key = plain(name)
    if scale := _SCALE.search(name) or (has_unit and re.search(r"[\s_]100+$", name)):
        return scale[0].strip(" _")
    if has_unit or key in owners.quantity.headings:
        return ""
    if mentions_unit(name):
        return name
    for known in (*owners.keys, *owners.quantity.headings):
        if key.startswith(f"{known}_"):
            rest = key.removeprefix(f"{known}_")
            is_plain = set(rest.split("_")) <= {*owners.quantity.headings, *_PLAIN_WORDS}
            return "" if is_plain or re.match(r"(at|near|\d+)(_|$)", rest) else rest
    return ""


def _report_ends(
    sheet: Sheet, column: int, values: Array, timing: Timing, findings: Findings
) -> None:
    known = ~np.isnan(values)
    if not known.any():
        return
    first, last = timing.start[known].min(), timing.end[known].max()
    if first > timing.start.min() or last < timing.end.max():
        since, until = (np.datetime64(int(day), "D") for day in (first, last - 1))
        problem = f"it has values only from {since} to {until}"
        findings.notice(sheet.file, sheet.place(column), problem)


def _daily_means(readings: Readings) -> Readings:
    readings = readings.where(~np.isnan(readings.value))
    _, first, day = np.unique(readings.start, return_index=True, return_inverse=True)
    days = readings.where(first)
    means = ratio(np.bincount(day, readings.value), np.bincount(day))
    return Readings(days.entity_id, days.start, days.end, means, days.row_numbers)
