"""Reads and checks the short form, so that errors name the files that its author wrote."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

from forebay import ceilings
from forebay.calendar.values import ValueReader
from forebay.calendar.varying import names_a_file
from forebay.case.market import ShortMarket
from forebay.case.settings.layers import OWN_FILE
from forebay.case.short_form import schema
from forebay.case.short_form.extras import batteries_as_written
from forebay.case.short_form.flows import read_record
from forebay.case.short_form.horizon import has_weekly_seasons, stage_days
from forebay.case.short_form.lists import check_names, read_entries
from forebay.case.short_form.loads import read_load_table
from forebay.case.short_form.system import System, lay_system, name_of, read_assets
from forebay.errors import refuse
from forebay.files.documents import parse
from forebay.files.findings import Findings
from forebay.files.reader import Reader
from forebay.files.spreadsheets.sheets import SUFFIXES
from forebay.files.tables import Table, table_file

SECTIONS = tuple(key for key in schema.ShortCase.model_fields if key not in schema.HEEDED_SETTINGS)


@dataclass(frozen=True)
class Short:
    """A checked short case."""

    case: System
    history: Table
    files: dict[str, str]  # where each list, and the load, is written
    tables: dict[str, bytes]  # that its settings name, and so the full case needs


def read_short(reader: Reader, own: Mapping[str, Any], market: ShortMarket | None = None) -> Short:
    findings = reader.findings
    case, files = _read_lists(reader, own)
    _check_study(case, findings)
    check_names(case, files, findings)
    with findings.collecting():
        days = stage_days(case.study)
    findings.raise_errors()
    named = [key for key in schema.LISTS if key not in ("blocks", "outages")]
    names = [name_of(entry) for key in named for entry in getattr(case, key)]
    values = ValueReader(reader, days, names, [block.name for block in case.blocks])
    assets = read_assets(case, files, values)
    cascade = [*assets["hydros"], *assets["river_nodes"]]
    history = read_record(reader, cascade, by_week=has_weekly_seasons(case.study))
    with findings.collecting():
        by_hour = bool(case.blocks or case.study.blocks_a_day)
        files["load"] = read_load_table(reader, values, assets["buses"], by_hour=by_hour)
    if market:
        market.open_at_bus(assets["buses"], len(days))
    system = lay_system(case, assets, files, values, findings)
    settings = [own[key] for key in own if key not in (*SECTIONS, "policy")]
    settings += batteries_as_written(system)
    tables = {
        name: reader.files.read(name, ceilings.SHEET_BYTES)
        for name in _file_names(settings)
        if name in reader.files
    }
    if market:
        system, tables = replace(system, market_range=market.range_per_mwh), tables | market.tables
    return Short(system, history, files, tables)


def _read_lists(reader: Reader, own: Mapping[str, Any]) -> tuple[schema.ShortCase, dict[str, str]]:
    """Return the case as it is written, and the file of each list."""
    findings = reader.findings
    content = {key: value for key, value in own.items() if key in schema.ShortCase.model_fields}
    files = dict.fromkeys(schema.LISTS, OWN_FILE)
    named = {name.lower() for name in _file_names(own)}
    for key, model in schema.LISTS.items():
        with findings.collecting():
            # A file such as thermals.csv may hold their dated values, if a key says so.
            if (name := _table_of(key, reader)) and name not in named:
                if key in content:
                    raise refuse(name, "", f"{OWN_FILE} lists {key} too", "Keep one of the lists")
                content[key], files[key] = read_entries(reader, name, model), name
    findings.raise_errors()
    case = parse(schema.ShortCase, content, OWN_FILE, findings)
    findings.raise_errors()
    assert case is not None
    return case, files


def _table_of(key: str, reader: Reader) -> str | None:
    # A sources.txt says where the data are from, and is no table that was saved in the wrong form.
    found = [name for name in reader.files.names() if name.startswith(f"{key}.")]
    return None if found == ["sources.txt"] else table_file(reader.files, key, SUFFIXES)


def _check_study(case: schema.ShortCase, findings: Findings) -> None:
    for key in schema.KEYS_OF_ONLY_BUS:
        if case.buses and getattr(case.study, key) is not None:
            fix = f"Give each bus its own {key}"
            findings.error(OWN_FILE, f"study.{key}", "the case has buses", fix)
    if not (case.hydros or case.thermals or case.sources or case.batteries):
        fix = "Add [[hydros]], [[thermals]] or [[sources]]"
        findings.error(OWN_FILE, "hydros", "the case has no plant", fix)


def _file_names(content: Any) -> Iterator[str]:
    if isinstance(content, str) and names_a_file(content):
        yield content.strip()
    elif isinstance(content, Mapping | list):
        for inner in content.values() if isinstance(content, Mapping) else content:
            yield from _file_names(inner)
