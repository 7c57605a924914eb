"""A run as files: result tables, and its inflow model, openings and cuts as a case holds them."""

from __future__ import annotations

import json
import logging
from collections.abc import Sequence
from datetime import date
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from forebay.arrays import NONE, Array, from_group
from forebay.case.boundary_cuts import as_table, require_one_regime
from forebay.errors import refuse
from forebay.hydrology.model import InflowModel
from forebay.hydrology.openings import Openings
from forebay.questions.export.tables import Tables
from forebay.questions.export.writers import FORMATS, fits_a_sheet, too_long, write_table
from forebay.questions.peer_export import PEER_FORMAT, export_policy
from forebay.store.fitted import read_regimes
from forebay.store.policy import StoredPolicy
from forebay.store.store import Store

WORKBOOK = "results.xlsx"


def export(
    store: Store,
    folder: Path,
    names: Sequence[str] = (),
    kind: str | None = None,
    *,
    separate: bool = False,
    what_if: str | None = None,
    summary: bool = False,
    cuts: date | None = None,
    node_id: int | None = None,
    regime: str | None = None,
) -> list[Path]:
    """Write the named tables or, without any, the scenario files; and the cuts of a date."""
    if kind == PEER_FORMAT:
        if names or what_if or summary or separate:
            raise refuse(
                "--format", "", f"{kind} holds cuts alone", "Export tables in another call"
            )
        return [export_policy(store, folder, cuts, node_id, regime)]
    workbook = None
    if names_a_workbook(folder, kind):
        if separate:
            raise refuse("--separate", "", f"{folder} is one workbook", "Give a folder instead")
        workbook, folder, names, kind = folder, folder.parent, names or ["all"], "xlsx"
    kind = "parquet" if kind is None else kind
    if kind not in FORMATS:
        fix = f"Use {', '.join(FORMATS)} or, for cuts, {PEER_FORMAT}"
        raise refuse("--format", "", f"there is no format '{kind}'", fix)
    if not names and (what_if or summary):
        problem = "--what-if and --summary apply to tables, and none is named"
        raise refuse("--table", "", problem, "Add --table NAME, or --table all")
    if (node_id, regime) != (None, None) and cuts is None:
        option = "--node" if regime is None else "--regime"
        raise refuse(option, "", "it applies to --cuts only", "Add --cuts DATE, or remove it")
    written = [_export_cuts(store, folder, kind, cuts, node_id, regime)] if cuts else []
    if not names and read_regimes(store):
        if not written:
            problem = "the case format has no files for an inflow model with regimes"
            raise refuse(store.location, "", problem, "Name a table, such as --table regimes")
        return written
    if not names:
        return _export_scenarios(store, folder, kind) + written
    tables = Tables(store, what_if, summary)
    if wants_all := "all" in names:
        stores_water = "storage" in store.values("policy/state_kind")
        every = [name for name in tables.names if stores_water or name != "water_values"]
        names = [name for name in names if name not in ("all", *every)] + every
    names = list(dict.fromkeys(names))
    paths = {} if workbook else {name: folder / f"{name}.{kind}" for name in names}
    if wants_all and kind == "xlsx" and not separate and not workbook:
        workbook = folder / WORKBOOK
        # Whatever reads a table's own file, from an earlier export, must not find old numbers there.
        paths = {name: path for name, path in paths.items() if path.is_file()}
    for name, path in paths.items():
        if not fits_a_sheet(tables.least_rows(name)) and kind == "xlsx":
            raise too_long(path)
    files = [write_table(path, tables.pieces(name)) for name, path in paths.items()]
    if workbook:
        from forebay.questions.export.workbook import write_workbook  # openpyxl is slow to load

        files.insert(0, write_workbook(workbook, store, tables, names, must_fit=not wants_all))
    if warning := next(filter(None, map(tables.warning_for, names)), None):
        logging.getLogger("forebay").warning("%s", warning)
    return files + written


def names_a_workbook(path: Path, kind: str | None) -> bool:
    return path.suffix.lower() == ".xlsx" and kind in (None, "xlsx") and not path.is_dir()


def _export_scenarios(store: Store, folder: Path, kind: str) -> list[Path]:
    """Write the inflow model, and the openings if drawn, in the case format's own files."""
    store.require("fit")
    model = from_group(InflowModel, store.read("inflow_model"))
    by_plant = {"hydro_id": model.hydro[:, None], "stage_id": model.stage}
    lags = np.arange(1, model.coefficient.shape[2] + 1)
    annual = ("annual_coefficient", "annual_mean_m3s", "annual_std_m3s")
    tables = {
        "inflow_seasonal_stats": _long(
            ~np.isnan(model.mean_m3s.T),
            **by_plant,
            mean_m3s=model.mean_m3s.T,
            std_m3s=model.std_m3s.T,
        ),
        "inflow_ar_coefficients": _long(
            lags <= model.order.T[..., None],
            **{name: ids[..., None] for name, ids in by_plant.items()},
            lag=lags,
            coefficient=model.coefficient.swapaxes(0, 1),
        ),
        "inflow_annual_component": _long(
            ~np.isnan(model.annual_std_m3s.T),
            **by_plant,
            **{name: getattr(model, name).T for name in annual},
        ),
    }
    if "sample" in store.steps:
        openings = from_group(Openings, store.read("openings"))
        order = np.argsort(openings.series_slot)[(openings.series_slot == NONE).sum() :]
        noise = openings.noise[..., order]
        tables["noise_openings"] = _long(
            ~np.isnan(noise),
            stage_id=openings.stage[:, None, None],
            opening_index=np.arange(noise.shape[1], dtype=np.uint32)[:, None],
            entity_index=np.arange(len(order), dtype=np.uint32),
            value=noise,
        )
    folder = folder / "scenarios"
    written = [write_table(folder / f"{name}.{kind}", [table]) for name, table in tables.items()]
    if len(model.correlation):
        written.append(folder / "correlation.json")
        written[-1].write_text(json.dumps(_correlation(model)))
    return written


def _long(keep: Array, **columns: Array) -> pa.Table:
    flat = {name: np.broadcast_to(values, keep.shape)[keep] for name, values in columns.items()}
    return pa.table(
        {
            name: values.astype(np.int32) if values.dtype.kind == "i" else values
            for name, values in flat.items()
        }
    )


def _correlation(model: InflowModel) -> dict[str, Any]:
    entities = [{"type": "inflow", "id": plant} for plant in model.hydro.tolist()]
    return {
        "method": "spectral",
        "profiles": {
            name: {
                "correlation_groups": [
                    {"name": "default", "entities": entities, "matrix": matrix.tolist()}
                ]
            }
            for name, matrix in zip(model.profile_name, model.correlation, strict=True)
        },
        "schedule": [
            {"stage_id": stage, "profile_name": model.profile_name[profile]}
            for stage, profile in zip(model.stage.tolist(), model.profile_of_stage, strict=True)
            if profile > 0
        ],
    }


def _export_cuts(
    store: Store, folder: Path, kind: str, day: date, node_id: int | None, regime: str | None
) -> Path:
    """Write the cuts that value the state on a date, as the long table that a boundary reads."""
    store.require("train")
    cuts = StoredPolicy(store).cuts_on(np.datetime64(day), node_id, regime, "--")
    require_one_regime(cuts, "Choose one with --regime")
    return write_table(folder / f"cuts-{day}.{kind}", [as_table(cuts)])
