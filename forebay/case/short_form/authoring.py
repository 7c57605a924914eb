"""Writing cases: the short form from data frames, and a full folder from the short form."""

from __future__ import annotations

import json
import os
import tomllib
from collections.abc import Iterator, Mapping
from datetime import date
from pathlib import Path
from typing import Any

from forebay import arguments
from forebay.case.loading import full_form, read_case
from forebay.case.settings.layers import FILE, OWN_FILE, merge
from forebay.case.short_form.expand import take_own_settings
from forebay.case.short_form.formats import json_bytes, toml_bytes
from forebay.case.short_form.horizon import length_to_keep
from forebay.case.short_form.reading import SECTIONS
from forebay.errors import InputIssue, refuse
from forebay.files.access import CaseFiles
from forebay.files.findings import Findings
from forebay.files.spreadsheets.sheets import SUFFIXES

# Settings that Novomodelo reads too. The others stay in forebay.toml.
_SHARED = (
    "estimation.",
    "training.",
    "modeling.inflow_",
    "simulation.enabled",
    "simulation.scenario_source.",
    "simulation.selection.num_scenarios",
)
_PATHS = (
    "policy.boundary.path",
    "policy.boundary.plants",
    "policy.warm_start.path",
    "observed.path",
)
_HOW_WRITTEN = ("decimal", "date_order", "two_digit_years_from", "weeks")


def require_empty(folder: Path) -> None:
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise refuse(str(folder), "", "it exists and is not an empty folder", "Choose a new one")


def write_files(folder: Path, files: Mapping[str, bytes]) -> None:
    for name, data in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(data)


def write_full_case(source: CaseFiles, folder: Path) -> list[InputIssue]:
    """Write a short case out as a folder that Novomodelo reads too, and return its notices."""
    if FILE in source:
        raise refuse(source.location, "", "it is a full case already", "Give it to `forebay run`")
    require_empty(folder)
    read = read_case(source)
    notices = read.notices
    if read.settings.horizon and read.settings.horizon.keep == "length":
        problem = "it is left out, so a later start shortens the full case"
        notices.append(InputIssue(OWN_FILE, "horizon.keep", problem))
    files = full_files(source, folder)
    write_files(folder, files)
    own = tomllib.loads(files.get(OWN_FILE, b"").decode())
    if extras := [key for key in SECTIONS if key in own]:
        problem = (
            "only Forebay reads these sections, and Novomodelo would solve the case without them"
        )
        notices.append(InputIssue(str(folder / OWN_FILE), ", ".join(extras), problem))
    return notices


def full_files(source: CaseFiles, folder: Path) -> dict[str, bytes]:
    """Return a short case's full form, with its paths counted from the folder that will hold it."""
    read, longer = read_case(source), dict[str, int]()
    if (horizon := read.settings.horizon) and horizon.keep == "length" and horizon.start:
        longer = length_to_keep(source, {}, horizon.start)
    files, own, _ = full_form(source, longer, Findings(), read.ending)
    own.get("horizon", {}).pop("keep", None)  # a full case has only the stages that are written
    content = {name: files.read(name) for name in files.names()}
    config, rest = json.loads(content[FILE]), dict[str, Any]()
    shared: dict[str, Any] = {}
    for path, value in _leaves(own):
        key = ".".join(path)
        if key in _PATHS and "://" not in value and value.lower() not in content:
            value = os.path.relpath(os.path.join(source.location, value), folder.resolve())
        for step in reversed(path):
            value = {step: value}
        merge(shared if key.startswith(_SHARED) else rest, value)
    merge(config, shared)
    merge(rest, take_own_settings(config))
    # The record is converted and rid of its codes, but its gaps must stay. Prices are as written.
    tables = rest.pop("tables", {})
    if "no_data" in tables:
        merge(rest, {"tables": {"no_data": tables["no_data"] if "prices" in rest else []}})
    if "bridge_days" in tables:
        merge(rest, {"tables": {"bridge_days": tables["bridge_days"]}})
    if any(name.endswith(SUFFIXES) for name in content):  # tables that settings name, as they were
        merge(rest, {"tables": {key: tables[key] for key in _HOW_WRITTEN if key in tables}})
    return content | {FILE: json_bytes(config)} | ({OWN_FILE: toml_bytes(rest)} if rest else {})


def _leaves(tree: Mapping[str, Any], *path: str) -> Iterator[tuple[tuple[str, ...], Any]]:
    for key, value in tree.items():
        if isinstance(value, Mapping) and value:  # an empty [regimes] still turns them on
            yield from _leaves(value, *path, key)
        elif value is not None:
            yield (*path, key), value


def write_case(
    folder: str | os.PathLike[str],
    *,
    start: str | date,
    months: int | None = None,
    weeks: int | None = None,
    hydros: Any = None,
    inflows: Any = None,
    load: Any = None,
    thermals: Any = None,
    buses: Any = None,
    lines: Any = None,
    blocks: Any = None,
    sources: Any = None,
    pumps: Any = None,
    batteries: Any = None,
    river_nodes: Any = None,
    outages: Any = None,
    prices: Any = None,
    price_scenarios: Any = None,
    settings: Mapping[str, Any] | None = None,
) -> Path:
    """Check a case that is given as tables, and write it in the short form.

    A table is a data frame, a list of dicts, a dict of columns, one dict or the path of a file.
    Its columns are the short form's keys, whose names carry their units. The cell of a limit, cost
    or price may also hold a list by season, a dated Series, a dict by block, or a dated frame
    with a column for each block.

    Args:
        folder: A new or empty folder.
        start: The first day, such as `"2030-01"` or `"2030-01-07"`, a date, a Timestamp or a Period.
        months: The number of monthly stages.
        weeks: The number of weekly stages, in place of `months`.
        hydros: A table with a row for each hydro plant.
        inflows: The record of each plant's own inflow in m³/s, with a column for each plant and
            dates as the index or a column. A Series will do for a lone plant.
        load: Mean MW: one value, twelve from January, one for each stage, a dated Series or
            frame, which may be hourly, or a dict by bus. Leave it out if `buses` gives it, or
            energy has a price.
        thermals: A table with a row for each thermal plant.
        buses: A table with a row for each bus. Without it there is one bus.
        lines: A table with a row for each line.
        blocks: A table with a row for each block, in the order of a day.
        sources: A table with a row for each wind or solar plant.
        pumps: A table with a row for each pump.
        batteries: A table with a row for each battery.
        river_nodes: A table with a row for each place on a river that has no plant.
        outages: A table with a row for each outage of a plant or a line.
        prices: The market's past prices per MWh, as a dated Series or frame, by the hour, day,
            week or month. Energy then sells at an uncertain price.
        price_scenarios: Dated prices over the study, with a column for each scenario.
        settings: Further keys of `forebay.toml`, such as `{"study.openings": 20}`.

    Returns:
        The case's folder, to give to `forebay.run`.

    Raises:
        InputError: If the case is wrong, or the folder is not empty. Nothing is written then.

    Examples:
        ```python
        import pandas as pd

        lake = {"name": "Highmoor", "max_storage_hm3": 3000, "initial_storage_hm3": 1500}
        case = forebay.write_case(
            "one-lake",
            start="2030-01",
            months=24,
            hydros=[lake | {"max_turbined_m3s": 420, "max_generation_mw": 378}],
            thermals=[{"name": "Gas", "max_mw": 150, "cost_per_mwh": 110}],
            inflows=pd.read_csv("valley/inflows.csv", index_col="date")[["Highmoor"]],
            load=260,
        )
        ```
    """
    from forebay.case.short_form.from_frames import Draft

    path = Path(arguments.local_folder(folder, "folder"))
    require_empty(path)
    draft = Draft.of(start, months, weeks, settings)
    lists = {
        "blocks": blocks,
        "hydros": hydros,
        "river_nodes": river_nodes,
        "thermals": thermals,
        "sources": sources,
        "pumps": pumps,
        "batteries": batteries,
        "buses": buses,
        "lines": lines,
        "outages": outages,
    }
    for name, rows in lists.items():
        if rows is not None:
            draft.add_entries(name, rows)
    if inflows is not None:
        draft.add_inflows(inflows)
    if load is not None:
        draft.add_load(load)
    if prices is not None:
        draft.add_prices("prices", prices, "history")
    if price_scenarios is not None:
        draft.add_prices("price_scenarios", price_scenarios, "scenarios")
    read_case(CaseFiles.of(str(path.resolve()), draft.files()))
    write_files(path, draft.files())
    return path
