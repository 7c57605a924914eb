"""A what-if's inflows given in Python, as the file that the command would read."""

from __future__ import annotations

import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import pandas as pd

from forebay import arguments
from forebay.case import frames
from forebay.case.model import Case
from forebay.errors import InputError, refuse
from forebay.results.choices import find_plant

_NAME, _SOLE = "inflows", "inflow"


def is_path(inflows: Any) -> bool:
    return isinstance(inflows, str | os.PathLike)


@contextmanager
def as_file(case: Case, inflows: Any) -> Iterator[Path]:
    """Yield a file of the inflows. Errors about one that is made here name the argument."""
    if is_path(inflows):
        yield Path(arguments.local_path(inflows, _NAME))
        return
    frame = _table(case, frames.unwrapped(inflows))
    with TemporaryDirectory() as folder:
        path = Path(folder, f"{_NAME}.csv")
        path.write_bytes(frames.csv_bytes(frame, "date"))
        try:
            yield path
        except InputError as error:
            own = (replace(i, file=_NAME) if i.file == str(path) else i for i in error.issues)
            raise InputError(*own) from None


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
    if {"stage_id", "value_m3s"} <= set(frame.columns) and "scenario_id" not in frame:
        return frame.assign(scenario_id=0)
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
    plants = [find_plant(case, heading, _NAME) for heading in frame.columns]
    stage, plant = np.meshgrid(ids, case.hydros.id[plants], indexing="ij")
    flows = frame.astype(object).to_numpy()
    long = {"stage_id": stage.ravel(), "hydro_id": plant.ravel(), "value_m3s": flows.ravel()}
    return pd.DataFrame(long).assign(scenario_id=0)
