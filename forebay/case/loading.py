"""A case folder to a validated `Case` and its settings."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

from forebay.case.boundary_cuts import DatedCuts
from forebay.case.decks import convert, deck_kind
from forebay.case.ending import EndValues
from forebay.case.market import read_short_market
from forebay.case.novomodelo import read_full
from forebay.case.review import strays
from forebay.case.review.remedies import review_prices
from forebay.case.rolling.start import Fetch, at_start
from forebay.case.settings.layers import OWN_FILE, merge, nested, own_settings, read_spelling
from forebay.case.settings.schema import Settings
from forebay.case.short_form.expand import expand
from forebay.case.short_form.expand import origins as short_origins
from forebay.case.short_form.extras import extra_sections
from forebay.case.short_form.horizon import length_to_keep
from forebay.case.short_form.penalties import with_default_penalties
from forebay.case.short_form.reading import SECTIONS, read_short
from forebay.components import registry
from forebay.components.core.case import Case
from forebay.components.core.conditions import FILE as BOUNDARY_FILE
from forebay.components.core.conditions import OLDER_FILE
from forebay.components.core.reading import CaseReading
from forebay.errors import InputError, InputIssue, refuse, suggest
from forebay.files.access import CaseFiles, files_of
from forebay.files.findings import Findings
from forebay.files.origins import CONFIG_FILE, OVERRIDES, Origins
from forebay.files.reader import Reader
from forebay.files.spreadsheets.sheets import SUFFIXES

_TABLES = (".parquet", *SUFFIXES)
# Keys of the short form that stand for a whole file of the full one.
_MADE_FROM = {
    "study.load_mw": "scenarios/load_seasonal_stats.parquet",
    "study.price_per_mwh": "system/energy_contracts.json",
    "hydros": "system/hydros.json",
    "thermals": "system/thermals.json",
}


@dataclass(frozen=True)
class Validated:
    case: Case
    settings: Settings
    notices: list[InputIssue]
    origins: Origins
    boundary: DatedCuts | None = None
    ending: EndValues | None = None
    as_written: Case | None = None  # if `case` starts later, or from observations


def read_case(
    files: CaseFiles,
    overrides: Mapping[str, Any] | None = None,
    read_cuts: Callable[[Case, Settings], DatedCuts | None] | None = None,
    fetch: Fetch | None = None,
) -> Validated:
    """Read and check a case, a short case or a deck. Raises `InputError` with every problem found.

    `read_cuts` fetches the cuts that the study ends on, which may lie in another store.
    Without `fetch`, no table of observations is read.
    """
    read = _read(files, overrides or {}, None, fetch)
    try:
        boundary = read_cuts(read.case, read.settings) if read_cuts else None
    except InputError as error:
        raise read.origins.of_error(error) from None
    ending = EndValues.of(read.case, read.settings, boundary)
    if ending and read.origins.short:
        # Its default prices depend on the ending, which takes a case to read.
        read = _read(files, overrides or {}, ending, fetch)
    findings = Findings()
    review_prices(read.case, read.settings, ending, findings)
    notices = read.notices + read.origins.of_issues(findings.notices)
    return replace(read, notices=notices, boundary=boundary, ending=ending)


def _read(
    files: CaseFiles, overrides: Mapping[str, Any], ending: EndValues | None, fetch: Fetch | None
) -> Validated:
    case, reading, origins = _read_as_written(files, overrides, ending)
    horizon = reading.settings.horizon
    if horizon and horizon.keep == "length":
        if not origins.short:
            problem = "only a short case can go on past the stages that are written"
            fix = 'Set it to "end", and add stages to the case as time passes'
            raise origins.of_error(refuse(CONFIG_FILE, "horizon.keep", problem, fix))
        if horizon.start:
            longer = {**overrides, **length_to_keep(files, overrides, horizon.start)}
            case, reading, _ = _read_as_written(files, longer, ending)
    try:
        case, as_written = at_start(case, reading, fetch)
    except InputError as error:
        raise origins.of_error(error) from None
    notices = origins.of_issues(reading.reader.findings.notices)
    observed, boundary = reading.settings.observed, reading.settings.policy.boundary
    tables = [observed.path] if observed else []
    tables += [boundary.path, boundary.plants or boundary.path] if boundary else []
    for table in tables:
        # It may lie in the case's folder, where it would pass for a stray.
        stray = os.path.relpath(os.path.join(files.location, table), files.location)
        notices = [notice for notice in notices if notice.file != stray.lower()]
    return Validated(case, reading.settings, notices, origins, as_written=as_written)


def _read_as_written(
    files: CaseFiles, overrides: Mapping[str, Any], ending: EndValues | None
) -> tuple[Case, CaseReading, Origins]:
    findings = Findings()
    origins = Origins().with_layer(OVERRIDES, nested(overrides))
    try:
        files, own, origins = full_form(files, overrides, findings, ending)
        if origins.short:
            overrides = {k: v for k, v in overrides.items() if k.partition(".")[0] not in SECTIONS}
        case, reading = read_full(
            Reader(files, findings, registry.layouts(), expanded=origins.short), own, overrides
        )
    except InputError as error:
        raise origins.of_error(error) from None
    return case, reading, origins


def full_form(
    files: CaseFiles,
    overrides: Mapping[str, Any],
    findings: Findings,
    ending: EndValues | None = None,
) -> tuple[CaseFiles, dict[str, Any], Origins]:
    """Return the files in full, the settings of `forebay.toml`, and where each thing was written."""
    reader = Reader(files, findings)
    own = own_settings(reader)
    origins = Origins().with_layer(OWN_FILE, own).with_layer(OVERRIDES, nested(overrides))
    if "config.json" in files or "stages.json" in files:
        strays.check_full_folders(files, findings)
        return files, own, replace(origins, files=_other_formats(files))
    findings.raise_errors()
    if kind := deck_kind(files):
        converted = files_of(convert(files, kind, findings, origins.keys))
        # Keys of forebay.toml may name tables that lie in the deck's folder.
        tables = {name: file for name, file in files.top.items() if name.lower().endswith(_TABLES)}
        return CaseFiles(files.location, tables | converted), own, origins
    if OWN_FILE not in files:
        problem = f"this is no case: it holds no config.json, no {OWN_FILE} and no deck"
        fix = "Give a case's folder; `forebay init` writes one"
        if inner := strays.inner_case(files):
            fix = f"There is {inner}: give its folder, or move it up"
        raise refuse(files.location, "", problem, fix)
    reader.spelling = read_spelling(reader, own, overrides)
    merge(own, {key: value for key, value in nested(overrides).items() if key in SECTIONS})
    for key in [key for key in own if key not in (*SECTIONS, *Settings.model_fields)]:
        fix = suggest(key, [*SECTIONS, *Settings.model_fields])
        findings.error(OWN_FILE, key, "Forebay knows no such key", fix)
    has_load = "buses" in origins.keys or "study.load_mw" in origins.keys
    strays.check_short_folders(files, [*own, "load"] if has_load else own, findings)
    case = read_short(reader, own, read_short_market(reader, own, overrides))
    strays.report_unread_short(files, findings)
    case = replace(case, case=with_default_penalties(case.case, ending, findings))
    settings = {key: own[key] for key in own if key not in SECTIONS} | extra_sections(case.case)
    sources = short_origins(case)
    sources |= {name: OVERRIDES for key, name in _MADE_FROM.items() if key in overrides}
    origins = replace(origins, short=True, files=sources)
    return CaseFiles.of(files.location, expand(case)), settings, origins


def _other_formats(files: CaseFiles) -> dict[str, str]:
    """Return the files that stand in for those that the checks name."""
    found = {
        f"{stem}.parquet": name
        for name in files.names()
        if (stem := name.rpartition(".")[0]) in registry.layouts()
        and f"{stem}.parquet" not in files
    }
    if BOUNDARY_FILE not in files and OLDER_FILE in files:
        found[BOUNDARY_FILE] = OLDER_FILE
    return found
