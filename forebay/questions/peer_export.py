"""A date's cuts as a policy folder of Novomodelo.

Novomodelo loads only what its own version wrote, so its package does the writing.
"""

from __future__ import annotations

import json
import os
import shutil
import subprocess
import sys
from datetime import UTC, date, datetime
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

from forebay.arrays import NONE, Array, from_group, positions
from forebay.calendar.seasons import Seasons
from forebay.case.boundary_cuts import ARRIVAL, DatedCuts, require_one_regime
from forebay.case.bridge import INSTALL, find_bridge
from forebay.case.peer_policy import CYCLES, KINDS
from forebay.components.core.case import Case
from forebay.components.hydro.component import INFLOW_LAG, STORAGE, TRANSIT
from forebay.components.thermal.component import COMMITMENT
from forebay.errors import refuse
from forebay.hydrology.model import InflowModel
from forebay.store.fitted import stored_case
from forebay.store.policy import StoredPolicy
from forebay.store.store import Store
from forebay.study.unmatched import listed

PEER_FORMAT = "novomodelo"
VARIABLE = "FOREBAY_NOVOMODELO_PYTHON"
_USE_TABLE = "Export the cuts as a table, which Forebay reads"

Slot = dict[str, Any]


def export_policy(
    store: Store, folder: Path, day: date | None, node_id: int | None, regime: str | None
) -> Path:
    if day is None:
        problem = f"the format {PEER_FORMAT} holds the cuts of one date"
        raise refuse("--format", "", problem, "Add --cuts DATE, on which the other study ends")
    store.require("train")
    cuts = StoredPolicy(store).cuts_on(np.datetime64(day), node_id, regime, "--")
    require_one_regime(cuts, "Novomodelo's policy has none, so choose one with --regime")
    _check_it_fits(cuts)
    case = stored_case(store)
    slots, slopes = _slots(cuts, case)
    pool = {
        "stage_id": 0,
        "node_id": 0,
        "graph_stage_id": 0,
        "priced_state_date": _packed(day),
        "cost_scale_factor": 1.0,
        "state_dimension": len(slots),
        "capacity": len(cuts.intercept),
        "entity_manifest": slots,
    }
    request = json.dumps({"pool": pool, "metadata": _metadata(store, case)})
    values = np.column_stack([cuts.intercept, *slopes])
    target = folder / f"cuts-{day}"
    _write(target, f"{request}\n".encode() + values.tobytes())
    return target


def _check_it_fits(cuts: DatedCuts) -> None:
    foreign = ~np.isin(cuts.state_kind, [*KINDS, TRANSIT.name]) & cuts.slope.any(axis=0)
    if foreign.any():
        names = [
            f"{cuts.state_kind[at]} of {cuts.state_name[at]}" for at in np.flatnonzero(foreign)
        ]
        problem = f"its cuts of {cuts.date} read what Novomodelo has no state for: {listed(names)}"
        raise refuse(cuts.origin, "", problem, _USE_TABLE)
    if count := cuts.feasibility.sum():
        problem = f"{count} of its cuts of {cuts.date} are feasibility cuts, which Novomodelo lacks"
        fix = (
            f"Give the later stages' hard limits a price, and train again. Or: {_USE_TABLE.lower()}"
        )
        raise refuse(cuts.origin, "", problem, fix)
    # Without trial points, these are NaN and pass.
    usual = (cuts.intercept + cuts.slope @ cuts.state_typical).max()
    if usual < -1e-9 * np.abs(cuts.intercept).max():
        problem = f"its future cost on {cuts.date} is negative, and Novomodelo would take it for 0"
        raise refuse(cuts.origin, "", problem, _USE_TABLE)


def _packed(day: date | np.datetime64) -> int:
    return int(str(day).replace("-", ""))


def _slots(cuts: DatedCuts, case: Case) -> tuple[list[Slot], list[Array]]:
    """Return Novomodelo's name for each state, and the slopes on it."""
    slots, slopes, hydros = [], [], case.hydros

    def add(kind: str, plant_id: int, subindex: int, slope: Array, **days: np.datetime64) -> None:
        slot = {"entity_type": KINDS.index(kind), "entity_id": int(plant_id), "subindex": subindex}
        slots.append(slot | {"was_active": True} | {key: _packed(day) for key, day in days.items()})
        slopes.append(slope)

    def of_kind(kind: str) -> Array:
        return np.flatnonzero(cuts.state_kind == kind)

    # It wants the storage of every plant, even of one that has no reservoir.
    stored = dict(zip(cuts.state_id[of_kind(STORAGE.name)], of_kind(STORAGE.name), strict=True))
    for plant_id in hydros.id:
        slope = cuts.slope[:, stored[plant_id]] if plant_id in stored else np.zeros(len(cuts.slope))
        add(STORAGE.name, plant_id, 0, slope)
    lagged = of_kind(INFLOW_LAG.name)
    for lag, start in enumerate(np.unique(cuts.state_start[lagged])[::-1], 1):
        for state in lagged[cuts.state_start[lagged] == start]:
            add(
                INFLOW_LAG.name,
                cuts.state_id[state],
                lag,
                cuts.slope[:, state],
                reference_date=start,
            )

    sent = of_kind(TRANSIT.name)
    receivers = hydros.downstream[positions(hydros.id, cuts.state_id[sent])]
    for receiver in np.unique(receivers[receivers != NONE]):
        own = sent[receivers == receiver]
        for order, start in enumerate(np.unique(cuts.state_start[own]), 1):
            senders = own[cuts.state_start[own] == start]
            # Only the sum arrives, so each sender's slope is valid for it, and the largest is best.
            slope, end = cuts.slope[:, senders].max(axis=1), cuts.state_end[senders[0]]
            add(
                ARRIVAL,
                int(hydros.id[receiver]),
                order,
                slope,
                interval_start=start,
                interval_end=end,
            )

    committed = of_kind(COMMITMENT.name)
    for plant_id in np.unique(cuts.state_id[committed]):
        for order, state in enumerate(committed[cuts.state_id[committed] == plant_id]):
            span = {
                "interval_start": cuts.state_start[state],
                "interval_end": cuts.state_end[state],
            }
            add(COMMITMENT.name, plant_id, order, cuts.slope[:, state], **span)
    return slots, slopes


def _metadata(store: Store, case: Case) -> dict[str, Any]:
    iterations = int(store.steps["train"]["iterations"])
    metadata = {
        "created_at": datetime.now(UTC).strftime("%Y-%m-%dT%H:%M:%SZ"),
        "num_stages": 1,
        "producer": {
            "completed_iterations": iterations,
            "max_iterations": iterations,
            "final_lower_bound": float(store.values("convergence/lower_bound")[-1]),
            "forward_passes": 0,
            "warm_start_cuts": 0,
            "rng_seed": 0,
            "cost_scale_factor": 1.0,
        },
    }
    if case.stages.seasons is None:
        return metadata
    # It compares the orders of the inflow model, season by season, with those of its own study.
    model = from_group(InflowModel, store.read("inflow_model"))
    seasons = sorted(season["id"] for season in case.stages.seasons["seasons"])
    orders = [
        model.order[model.stage_season == season].max(axis=0, initial=0) for season in seasons
    ]
    by_plant = zip(model.hydro.tolist(), np.transpose(orders).tolist(), strict=True)
    return metadata | {
        "season_manifest": {
            "cycle_code": CYCLES.index(Seasons(case.stages.seasons).cycle),
            "n_seasons": len(seasons),
            "hydro_orders": [{"hydro_id": plant, "orders": own} for plant, own in by_plant],
        }
    }


def peer_python() -> str | None:
    """Return an interpreter that has Novomodelo's package. The bridge's own does."""
    if given := os.environ.get(VARIABLE):
        return given
    if find_spec("novomodelo"):
        return sys.executable
    if bridge := find_bridge():
        beside = Path(bridge).resolve().parent
        return shutil.which("python", path=beside)
    return None


def _write(target: Path, request: bytes) -> None:
    fix = f"Run `{INSTALL}`, which brings it, or set {VARIABLE} to a Python that has novomodelo-python"
    if (python := peer_python()) is None:
        raise refuse(
            "--format", "", "Novomodelo's package writes this format, and is not installed", fix
        )
    target.parent.mkdir(parents=True, exist_ok=True)
    command = [python, "-I", str(Path(__file__).with_name("peer_writer.py")), str(target)]
    try:
        done = subprocess.run(command, input=request, capture_output=True, check=False)
    except OSError as error:
        raise refuse(python, "", f"it does not start: {error.strerror}", fix) from error
    if done.returncode:
        said = "".join(done.stderr.decode(errors="replace").strip().splitlines()[-1:])
        problem = f"Novomodelo's package, under {python}, did not write it: {said}"
        raise refuse(
            str(target), "", problem, "Check the folder, and that the package is of version 0.23"
        )
