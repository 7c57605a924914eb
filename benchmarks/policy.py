"""Simulation speed, and the two policies' costs at the same bound on the same scenarios."""

from __future__ import annotations

import shutil
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

import forebay
from benchmarks import own, peer
from forebay.sddp.estimates import mean_with_interval

CASES = ("national-12-dry", "national-12", "brazil-4")


def _peer_table(output: Path, name: str, columns: list[str]) -> pa.Table:
    files = sorted((output / "simulation" / name).glob("*/*.parquet"))
    return pa.concat_tables(pq.ParquetFile(file).read(columns) for file in files)


def _with_peer_scenarios(case: str, output: Path) -> Path:
    """Return a copy of the case that holds the inflows which the peer simulated."""
    keys = ["stage_id", "scenario_id", "hydro_id"]
    flows = _peer_table(output, "hydros", [*keys, "incremental_inflow_m3s"])
    flows = flows.group_by(keys).aggregate([("incremental_inflow_m3s", "max")])
    copy = peer.WORK / "cases" / case
    shutil.rmtree(copy, ignore_errors=True)
    for source in (peer.CASES / case).rglob("*.*"):
        target = copy / source.relative_to(peer.CASES / case)
        target.parent.mkdir(parents=True, exist_ok=True)
        target.write_bytes(source.read_bytes())
    table = flows.rename_columns({"incremental_inflow_m3s_max": "value_m3s"})
    pq.write_table(table, copy / "scenarios" / "external_inflow_scenarios.parquet")
    return copy


def measure() -> Iterator[str]:
    """Forebay replays the peer's inflows: on first reaching its bound, and at the case's limit."""
    yield (
        "| Case | Scenarios | Scenarios a second / peer's | Peer's mean cost"
        " | Forebay's minus that, at the same bound | At the same iteration limit |"
    )
    yield "| --- | --- | --- | --- | --- | --- |"
    seed = peer.SEEDS[0]
    replay = [
        "--set",
        "simulation.scenario_source.inflow.scheme=external",
        "--set",
        "simulation.selection.method=replay",
    ]
    for case in CASES:
        theirs, output = peer.training_run(case, seed), peer.WORK / "peer" / f"{case}-{seed}"
        costs = _peer_table(output, "costs", ["scenario_id", "immediate_cost", "discount_factor"])
        their_costs = np.bincount(
            costs["scenario_id"], np.multiply(costs["immediate_cost"], costs["discount_factor"])
        )
        copy = _with_peer_scenarios(case, output)
        store = peer.WORK / "own" / f"{case}-paired"
        own.forebay("validate", copy, "--out", store, "--overwrite", "--seed", seed, *replay)
        for step in ("fit", "sample"):
            own.forebay(step, store)
        whole = forebay.open_run(peer.WORK / "own" / f"{case}-{seed}").summary
        reached = own.first_reaching(whole, theirs["lower_bound"]) or whole["history"][-1]
        mean, seconds, paired = their_costs.mean(), [], []
        for last in (reached, whole["history"][-1]):
            own.forebay("train", store, "--iterations", last["iteration"])
            seconds.append(own.forebay("simulate", store)["simulation"]["seconds"])
            ours = forebay.open_run(store).simulation.total_cost.values
            difference, half_width = mean_with_interval(ours - their_costs)
            paired.append(f"{difference / mean:+.1%} ± {half_width / mean:.1%}")
        speed = (theirs["seconds"] - theirs["history"][-1]["seconds"]) / seconds[-1]
        yield f"| `{case}` | {len(their_costs)} | {speed:.1f} | {mean:.4g} | {' | '.join(paired)} |"
