"""Which column of a record is each plant's or bus's."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from difflib import get_close_matches
from enum import IntEnum

from forebay.errors import InputError, refuse, suggest
from forebay.files.findings import Findings
from forebay.files.gauges import headings
from forebay.files.gauges.owners import Owners
from forebay.files.gauges.stations import (
    OTHER_MEASURE,
    listed,
    most_checked,
    of_the_quantity,
    rows_by_site,
    site_column,
)
from forebay.files.gauges.units import is_any_unit, split_heading
from forebay.files.spreadsheets.cells import plain, shown
from forebay.files.spreadsheets.sheets import Sheet, setting_fix


class HeadingMatch(IntEnum):
    """How well a heading fits a plant; the least is the best."""

    CHOSEN = 0
    NAMED = 1
    NAMED_IN_OTHER_UNIT = 2
    USUAL_HEADING = 3  # such as 'flow', where there is one plant
    QUANTITY = 4  # such as 'discharge (cfs)' there, or 'Highmoor inflow'
    UNKNOWN_UNIT = 5
    ONLY_COLUMN = 6


@dataclass(frozen=True)
class Part:
    """Rows that share their dates, and the position of the owner of each column that is read."""

    sheet: Sheet
    owner: Mapping[int, int]


def choose(sheet: Sheet, owners: Owners, findings: Findings) -> list[Part]:
    columns, sites = (_setting(sheet, owners, kind) for kind in ("column", "site"))
    sheet = of_the_quantity(sheet, owners)
    site = site_column(sheet, owners, sites, findings)
    if site is None:
        sheet = most_checked(sheet, owners)
        return [Part(sheet, _by_heading(sheet, owners, columns, findings))]
    parts = []
    for position, rows in rows_by_site(sheet, site, owners, sites, findings).items():
        own = most_checked(sheet.rows(rows), owners)
        one = Owners(owners.noun, [owners.ids[position]], [owners.names[position]], owners.unit)
        chosen = {0: columns[position]} if position in columns else {}
        found = _by_heading(own, one, chosen, findings, of_site=True)
        parts.append(Part(own, dict.fromkeys(found, position)))
    return parts


def _setting(sheet: Sheet, owners: Owners, kind: str) -> dict[int, str]:
    """Return the column or site that the settings give each owner, by its position."""
    key = f"{owners.quantity.key}_{kind}"
    choice = getattr(sheet.spelling, key, None) or {}
    if isinstance(choice, str):
        has_sites = kind == "column" and headings.find(sheet, headings.SITE, owners) is not None
        if len(owners.ids) > 1 and not has_sites:
            fix = f'Say whose it is, as in {key} = {{ "{owners.names[0]}" = "{choice}" }}'
            raise refuse(
                "forebay.toml", f"tables.{key}", f"the case has more than one {owners.noun}", fix
            )
        return dict.fromkeys(range(len(owners.ids)), choice)
    found = {}
    for name, value in choice.items():
        if len(matches := owners.named_or_numbered(name)) != 1:
            problem = f"it names {'more than one' if matches else 'no'} {owners.noun}"
            raise refuse(
                "forebay.toml", f"tables.{key}.{name}", problem, suggest(name, owners.names)
            )
        found[matches[0]] = value
    return found


def _is_usual(heading: str, owners: Owners) -> bool:
    name, unit_text = split_heading(heading)
    unit = owners.quantity.unit(unit_text)
    is_plain = not unit_text or bool(unit and unit.is_base)
    return is_plain and plain(name) in owners.quantity.usual_headings


def _named_with_quantity(heading: str, owners: Owners) -> list[int]:
    """Return whom a heading such as 'Highmoor inflow' or 'Q_Highmoor' names."""
    words = plain(split_heading(heading)[0]).split("_")
    for word, rest in ((words[-1], words[:-1]), (words[0], words[1:])):
        if word in owners.quantity.headings and (named := owners.named("_".join(rest))):
            return named
    return []


def _fits(heading: str, owners: Owners) -> Iterator[tuple[int, HeadingMatch]]:
    named, unit_text = owners.of_heading(heading)
    unit = owners.quantity.unit(unit_text)
    if named and (not unit_text or (unit and unit.is_base)):
        yield from ((position, HeadingMatch.NAMED) for position in named)
    elif named:
        fit = HeadingMatch.NAMED_IN_OTHER_UNIT if unit else HeadingMatch.UNKNOWN_UNIT
        yield from ((position, fit) for position in named)
    elif described := _named_with_quantity(heading, owners):
        yield from ((position, HeadingMatch.QUANTITY) for position in described)
    elif len(owners.ids) == 1:
        usgs = headings.USGS_SERIES.fullmatch(plain(heading))
        if usgs and "_" in usgs[0]:
            is_mean = usgs["statistic"] in (None, *headings.USGS_MEAN)
            if usgs["parameter"] in headings.USGS_UNITS and is_mean:
                yield 0, HeadingMatch.QUANTITY
        elif _is_usual(heading, owners):
            yield 0, HeadingMatch.USUAL_HEADING
        elif plain(split_heading(heading)[0]) in owners.quantity.headings:
            yield 0, HeadingMatch.QUANTITY if unit or not unit_text else HeadingMatch.UNKNOWN_UNIT
        elif not OTHER_MEASURE.search(plain(heading)) and (unit or not is_any_unit(unit_text)):
            yield 0, HeadingMatch.ONLY_COLUMN


def _by_heading(
    sheet: Sheet,
    owners: Owners,
    chosen: Mapping[int, str],
    findings: Findings,
    of_site: bool = False,
) -> dict[int, int]:
    taken = headings.find_all(sheet, (*headings.TIME, *headings.CLOCK, *headings.LABELS), owners)
    free = [
        column
        for column, heading in enumerate(sheet.headings)
        if column not in taken
        and (owners.of_heading(heading)[0] or not headings.is_qualifier(heading))
        and (not of_site or any(cell is not None for cell in sheet.columns[column]))
    ]
    offers: dict[int, list[tuple[HeadingMatch, int]]] = defaultdict(list)
    for position, wanted in chosen.items():
        offers[position] = [
            (HeadingMatch.CHOSEN, column) for column in _chosen(sheet, owners, wanted)
        ]
    reserved = {column for offered in offers.values() for _, column in offered}
    for column in (column for column in free if column not in reserved):
        fits = list(_fits(sheet.headings[column], owners))
        if len(fits) > 1:
            fix = "Head it with an id or a name that only one of them has"
            raise refuse(
                sheet.file, sheet.place(column), f"it fits more than one {owners.noun}", fix
            )
        for position, fit in fits:
            if fit is not HeadingMatch.ONLY_COLUMN or _has_figures(sheet, column):
                offers[position].append((fit, column))
    found: dict[int, int] = {}
    for position, offered in offers.items():
        best = min(offered)[0]
        column, *rivals = [column for fit, column in offered if fit is best]
        name = owners.names[position]
        if rivals:
            raise _ask_for_column(sheet, owners, name, [column, *rivals])
        if column in found:
            problem = f"it is set for both {owners.names[found[column]]} and {name}"
            raise refuse(sheet.file, sheet.place(column), problem, "Give each its own column")
        if best is HeadingMatch.ONLY_COLUMN:
            problem = (
                f"it is the only column of values, so it is read as the {owners.quantity.key} of"
                f" {name}, in {owners.quantity.base} unless a unit is stated"
            )
            findings.notice(sheet.file, sheet.place(column), problem)
        found[column] = position
    unread = [column for column in free if column not in found]
    if unread and not found and len(owners.ids) == 1:
        raise _ask_for_column(sheet, owners, owners.names[0], unread)
    _report_unread(sheet, owners, unread, found, findings)
    return dict(sorted(found.items()))


def _has_figures(sheet: Sheet, column: int) -> bool:
    return any(re.fullmatch(r"[-+\d.,' eE]*\d", shown(cell)) for cell in sheet.columns[column])


def _chosen(sheet: Sheet, owners: Owners, wanted: str) -> list[int]:
    for spell in (str, plain, lambda heading: plain(split_heading(heading)[0])):
        key = wanted if spell is str else plain(wanted)
        if found := [c for c, heading in enumerate(sheet.headings) if spell(heading) == key]:
            return found
    problem = f"it has no column '{wanted}', which tables.{owners.quantity.key}_column names"
    raise refuse(sheet.file, "", problem, f"Use one of {listed(sheet.headings)}")


def _ask_for_column(sheet: Sheet, owners: Owners, name: str, columns: list[int]) -> InputError:
    names = [sheet.headings[column] for column in columns]
    setting = f'{owners.quantity.key}_column = {{ "{name}" = "{names[0]}" }}'
    fix = f"Head only that one '{name}'"
    if sheet.spelling and len(set(names)) == len(names):
        fix = f"{setting_fix(sheet.spelling, setting, '')}, or head only that one '{name}'"
    problem = (
        f"it is unclear which column holds the {owners.quantity.key} of {name}: {listed(names)}"
    )
    return refuse(sheet.file, "", problem, fix)


def _report_unread(
    sheet: Sheet, owners: Owners, unread: list[int], found: Mapping[int, int], findings: Findings
) -> None:
    absent = {plain(n): n for index, n in enumerate(owners.names) if index not in found.values()}
    for column in unread:
        heading, problem = sheet.headings[column], f"no {owners.noun} has this name or id"
        if named := owners.of_heading(heading)[0]:
            problem = f"{owners.names[named[0]]} has another column"
        elif near := get_close_matches(plain(split_heading(heading)[0]), absent, n=1, cutoff=0.7):
            raise refuse(
                sheet.file,
                sheet.place(column),
                problem,
                f"Did you mean '{absent[near[0]]}'? Correct it",
            )
        findings.notice(sheet.file, sheet.place(column), f"{problem}, so it is not read")
