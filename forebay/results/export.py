"""A run's inflow model, openings and cuts, as files that a case can hold."""

from __future__ import annotations

import json
from datetime import date
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from forebay.arrays import Array, from_group
from forebay.case.cuts import as_table
from forebay.case.model import NONE
from forebay.hydrology.model import InflowModel
from forebay.hydrology.openings import Openings
from forebay.store.policy import StoredPolicy
from forebay.store.store import Store


def export_scenarios(store: Store, folder: Path) -> list[Path]:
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
    folder.mkdir(parents=True, exist_ok=True)
    written = [folder / f"{name}.parquet" for name in tables]
    for path, table in zip(written, tables.values(), strict=True):
        pq.write_table(table, path, compression="zstd")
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


def export_cuts(store: Store, folder: Path, day: date, node_id: int | None = None) -> Path:
    """Write the cuts that value the state on a date, as the long table that a boundary reads."""
    store.require("train")
    policy = StoredPolicy(store)
    folder.mkdir(parents=True, exist_ok=True)
    path = folder / f"cuts-{day}.parquet"
    pq.write_table(
        as_table(policy.dated_cuts(*policy.node_at(np.datetime64(day), node_id))),
        path,
        compression="zstd",
    )
    return path
