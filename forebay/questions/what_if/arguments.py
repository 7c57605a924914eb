"""A what-if's inflows. Values given in Python go through a file, so that one reader checks all."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import pandas as pd

from forebay import arguments
from forebay.arrays import Array
from forebay.components.core.case import Case
from forebay.errors import InputError, InputIssue, refuse
from forebay.files import frames
from forebay.files.findings import Findings
from forebay.files.gauges.units import FLOW, is_any_unit, split_heading
from forebay.questions.choices import find_plant
from forebay.questions.what_if import series

_NAME, _SOLE = "inflows", "inflow"


def read(
    case: Case, stages: Array, inflows: Any, findings: Findings
) -> tuple[series.GivenInflows, str]:
    """Return the series in a file or in values, and what to call them."""
    if isinstance(inflows, str | os.PathLike):
        path = Path(arguments.local_path(inflows, _NAME))
        return series.from_file(case, stages, path, findings), f"inflows from {path.name}"
    frame = _table(case, frames.unwrapped(inflows))
    with TemporaryDirectory() as folder:
        path = Path(folder, f"{_NAME}.csv")
        path.write_bytes(frames.csv_bytes(frame, "date"))
        try:
            given = series.from_file(case, stages, path, findings)
        except InputError as error:
            raise InputError(*_about_the_argument(error.issues, path)) from None
    findings.notices = _about_the_argument(findings.notices, path)
    return given, "given inflows"


def _about_the_argument(issues: Iterable[InputIssue], path: Path) -> list[InputIssue]:
    return [replace(issue, file=_NAME) if issue.file == str(path) else issue for issue in issues]


def _table(case: Case, inflows: Any) -> pd.DataFrame:
    stages, plants = len(case.stages), case.hydros.id
    if getattr(inflows, "ndim", None) == 3:
        return _several(case, inflows)
    if isinstance(inflows, pd.Series) and _names_plants(case, inflows):
        inflows = inflows.to_dict()
    if isinstance(inflows, Mapping):
        if all(isinstance(arguments.scalar(plant), str | int) for plant in inflows):
            inflows = {
                plant: _over_stages(flow, inflows, stages) for plant, flow in inflows.items()
            }
    elif not arguments.is_many(inflows):
        fix = "Give a data frame, a Series, a dict by plant, or the path of a file"
        inflows = [arguments.number(inflows, _NAME, fix)] * stages
    frame = frames.series(inflows, _NAME, _SOLE)
    if list(frame.columns) == [_SOLE]:
        if len(plants) != 1:
            fix = "Give a frame with a column for each, or a dict by plant"
            raise refuse(_NAME, "", f"it is one series, and the case has {len(plants)} plants", fix)
        frame = frame.set_axis([str(plants[0])], axis=1)
    elif _is_matrix(inflows):
        if frame.shape[1] != len(plants):
            fix = "Give a row for each stage and a column for each plant, in the case's order"
            raise refuse(_NAME, "", f"it has {frame.shape[1]} columns", fix)
        frame = frame.set_axis(list(map(str, plants)), axis=1)
    if "value_m3s" in frame:
        lacks_scenario = "stage_id" in frame and "scenario_id" not in frame
        return frame.assign(scenario_id=0) if lacks_scenario else frame
    for heading in ("stage", "stage_id"):
        if heading in frame and "hydro_id" not in frame:
            frame = frame.set_index(heading)
    if frame.index.name in ("stage", "stage_id"):
        if sorted(map(str, frame.index)) != sorted(map(str, case.stages.id)):
            fix = f"Give each of the stages {case.stages.id[0]} to {case.stages.id[-1]} once"
            raise refuse(_NAME, str(frame.index.name), "these are not the case's stages", fix)
        frame = frame.set_axis(frame.index.astype(int).rename(None))
    return frame if frames.is_dated(frame) else _by_stage(case, frame)


def _several(case: Case, flows: Any) -> pd.DataFrame:
    """Read an array by scenario, stage and plant, such as a simulation's `inflow_m3s`."""
    if set(getattr(flows, "dims", ())) == {"scenario", "stage", "hydro"}:
        flows = flows.transpose("scenario", "stage", "hydro")
    if not len(flows):
        raise refuse(_NAME, "", "it has no scenarios", "Give at least one")
    tables = (_table(case, frames.unwrapped(one)) for one in flows)
    numbered = [table.assign(scenario_id=number) for number, table in enumerate(tables)]
    return pd.concat(numbered, ignore_index=True)


def _is_matrix(inflows: Any) -> bool:
    return isinstance(inflows, list | tuple | np.ndarray) and isinstance(
        inflows[0], list | tuple | np.ndarray
    )


def _names_plants(case: Case, flows: pd.Series[Any]) -> bool:
    return set(flows.index) == set(case.hydros.name)


def _over_stages(flow: Any, columns: Mapping[Any, Any], stages: int) -> Any:
    """A single flow holds throughout. Beside columns of flows, pandas sees to that."""
    has_rows = any(arguments.is_many(c) or isinstance(c, Mapping) for c in columns.values())
    return flow if has_rows else [flow] * stages


def _by_stage(case: Case, frame: pd.DataFrame) -> pd.DataFrame:
    """Lay rows without dates over the stages, in the long layout."""
    ids = case.stages.id
    if len(frame) != len(ids):
        fix = f"Give one for each of the {len(ids)} stages, or index them by date"
        raise refuse(_NAME, "", f"it has {len(frame)} rows, and no dates", fix)
    if set(frame.index) == set(ids.tolist()):
        frame = frame.reindex(ids)
    plants = [_plant_of(case, heading, frame.shape[1]) for heading in frame.columns]
    stage, plant = np.meshgrid(ids, case.hydros.id[plants], indexing="ij")
    flows = frame.astype(object).to_numpy()
    long = {"stage_id": stage.ravel(), "hydro_id": plant.ravel(), "value_m3s": flows.ravel()}
    return pd.DataFrame(long).assign(scenario_id=0)


def _plant_of(case: Case, heading: str, columns: int) -> int:
    """A lone column is a lone plant's, whatever its heading, unless that names another unit."""
    name, written = split_heading(heading)
    if heading in case.hydros.name.tolist() or not is_any_unit(written):
        name = heading
    elif not ((unit := FLOW.unit(written)) and unit.is_base):
        fix = "Give m3/s, or index the flows by date to have them converted"
        raise refuse(_NAME, f"column '{heading}'", f"it is in {written}, and has no dates", fix)
    return 0 if columns == len(case.hydros.id) == 1 else find_plant(case, name, _NAME)
