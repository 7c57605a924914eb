"""The rows of an export that has several sites or parameters, shared among plants or buses."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterable, Mapping

from forebay.errors import refuse
from forebay.files.findings import Findings
from forebay.files.gauges import headings
from forebay.files.gauges.owners import Owners
from forebay.files.gauges.units import FLOW
from forebay.files.spreadsheets.cells import plain, shown
from forebay.files.spreadsheets.sheets import Sheet, setting_fix

# Discharge as the Water Survey of Canada, the US Geological Survey and NVE number it.
_DISCHARGE = ("1", "60", "1001")
OTHER_MEASURE = re.compile(
    r"level|stage|height|elevation|rain|precip|temp|storage|cota|nivel|chuva|vannstand|pegel|price"
)
_SHOWN = 6


def _code(text: str) -> str:
    """Return a site or a parameter for comparison. Spreadsheets drop leading zeros."""
    return re.sub(r"^(usgs_)?0*(?=\d)", "", plain(text))


def _groups(sheet: Sheet, column: int) -> dict[str, list[int]]:
    rows = defaultdict(list)
    for row, cell in enumerate(sheet.columns[column]):
        rows[shown(cell)].append(row)
    return dict(rows)


def listed(texts: Iterable[str]) -> str:
    names = [f"'{text[:60]}'" for text in texts]
    return ", ".join(names[:_SHOWN]) + (", ..." if len(names) > _SHOWN else "")


def _names_an_owner(sheet: Sheet, owners: Owners) -> bool:
    return any(owners.of_heading(heading)[0] for heading in sheet.headings)


def _repeats_dates(sheet: Sheet, owners: Owners) -> bool:
    times = headings.find_all(sheet, (*headings.TIME, *headings.CLOCK), owners)
    stamps = set(zip(*(sheet.columns[column] for column in times), strict=True))
    return len(stamps) < len(sheet.row_numbers)


def of_the_quantity(sheet: Sheet, owners: Owners) -> Sheet:
    """Keep the rows of discharge, in an export that has water levels too."""
    column = headings.find(sheet, headings.PARAMETER, owners)
    if column is None or (_names_an_owner(sheet, owners) and not _repeats_dates(sheet, owners)):
        return sheet
    groups = _groups(sheet, column)
    codes = _DISCHARGE if owners.quantity is FLOW else ()
    wanted = [text for text in groups if _code(text) in codes or _is_quantity(text, owners)]
    if len(groups) == 1 and not re.search(rf"^\d+$|{OTHER_MEASURE.pattern}", plain(*groups)):
        return sheet
    if groups and len(wanted) != 1:
        problem = f"it is unclear which of {listed(groups)} is the {owners.quantity.key}"
        fix = "Keep those rows alone, and remove this column"
        raise refuse(sheet.file, sheet.place(column), problem, fix)
    return sheet.rows([row for text in wanted for row in groups[text]])


def _is_quantity(text: str, owners: Owners) -> bool:
    words = set(re.split(r"[\W_]+", plain(text))) - {"value", "valor"}
    return bool(words & set(owners.quantity.headings)) and not OTHER_MEASURE.search(plain(text))


def most_checked(sheet: Sheet, owners: Owners) -> Sheet:
    """Brazil's water agency gives a date twice, raw and checked. Keep the checked row."""
    if (level := headings.find(sheet, headings.CONSISTENCY, owners)) is None:
        return sheet
    times = [sheet.columns[column] for column in headings.find_all(sheet, headings.TIME, owners)]
    stamps, levels = list(zip(*times, strict=True)), list(map(shown, sheet.columns[level]))
    best: dict[object, str] = {}
    for stamp, found in zip(stamps, levels, strict=False):
        best[stamp] = max(found, best.get(stamp, ""))
    return sheet.rows([row for row, stamp in enumerate(stamps) if levels[row] == best[stamp]])


def site_column(
    sheet: Sheet, owners: Owners, chosen: Mapping[int, str], findings: Findings
) -> int | None:
    """Return the column by which the rows are to be shared among the owners, if they are."""
    candidates = {c: _groups(sheet, c) for c in headings.find_all(sheet, headings.SITE, owners)}
    # A column that counts the rows is often headed 'id'.
    candidates = {
        c: sites for c, sites in candidates.items() if len(sites) < len(sheet.row_numbers)
    }
    if chosen and not candidates:
        problem = f"tables.{owners.quantity.key}_site is set, but it has no column of sites"
        raise refuse(sheet.file, "", problem, "Head that column 'site', or remove the setting")
    wanted = {*map(_code, chosen.values()), *owners.keys}

    def merit(column: int) -> tuple[int, int]:
        return len(wanted & set(map(_code, candidates[column]))), len(candidates[column])

    if not candidates:
        return None
    best = max(candidates, key=merit)
    known, count = merit(best)
    if chosen:
        return best
    is_named = _names_an_owner(sheet, owners)
    if (known and not is_named) or (count > 1 and _repeats_dates(sheet, owners)):
        return best
    if count > 1:
        problem = f"the rows of {listed(candidates[best])} are read as one record"
        setting = f"{owners.quantity.key}_site"
        fix = setting_fix(sheet.spelling, setting, "Remove the others") + " to read only one"
        findings.notice(sheet.file, sheet.place(best), problem, fix)
    return None


def rows_by_site(
    sheet: Sheet, column: int, owners: Owners, chosen: Mapping[int, str], findings: Findings
) -> dict[int, list[int]]:
    groups, place = _groups(sheet, column), sheet.place(column)
    codes = {site: _code(site) for site in groups}
    found, used = {}, set()
    for position, name in enumerate(owners.names):
        wanted = _code(chosen.get(position, name))
        if sites := [site for site, code in codes.items() if code == wanted]:
            found[position] = sorted(row for site in sites for row in groups[site])
            used.update(sites)
        elif position in chosen:
            problem = f"it has no site '{chosen[position]}', which is set for {name}"
            raise refuse(sheet.file, place, problem, f"Use one of {listed(groups)}")
    example = f'{owners.quantity.key}_site = {{ "{owners.names[0]}" = "{next(iter(groups))}" }}'
    if not found:
        fix = setting_fix(sheet.spelling, example, f"Put each {owners.noun}'s name in that column")
        problem = f"it is unclear which {owners.noun} the sites {listed(groups)} belong to"
        raise refuse(sheet.file, place, problem, fix)
    if unread := [site for site in groups if site not in used]:
        findings.notice(sheet.file, place, f"the rows of {listed(unread)} are not read")
    return found
