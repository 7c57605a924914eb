"""Simulation speed, and the two policies' costs at the same bound on the same scenarios."""

from __future__ import annotations

import shutil
from collections.abc import Iterator
from pathlib import Path
from statistics import median

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

import forebay
from benchmarks import own, peer
from forebay.arrays import Array
from forebay.sddp.estimates import mean_with_interval

CASES = ("national-12-dry", "national-12", "brazil-4")
_REPLAY = (
    "--set=simulation.scenario_source.inflow.scheme=external",
    '--set=simulation.selection={"method":"replay"}',
)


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


def _compare(case: str, seed: int) -> tuple[float, Array, float]:
    """Return the simulation's speed-up, the paired differences by stop, and training's speed-up."""
    theirs, output = peer.training_run(case, seed), peer.WORK / "peer" / f"{case}-{seed}"
    costs = _peer_table(output, "costs", ["scenario_id", "immediate_cost", "discount_factor"])
    their_costs = np.bincount(
        costs["scenario_id"], np.multiply(costs["immediate_cost"], costs["discount_factor"])
    )
    copy, differences, sooner = _with_peer_scenarios(case, output), [], []
    whole = forebay.open_run(peer.WORK / "own" / f"{case}-{seed}").summary
    reached = own.first_reaching(whole, theirs["lower_bound"]) or whole["history"][-1]
    store = peer.WORK / "own" / f"{case}-paired"
    shutil.rmtree(store, ignore_errors=True)
    for last in (reached, whole["history"][-1]):
        options = "--seed", seed, "--iterations", last["iteration"], *_REPLAY
        trained = own.forebay("run", copy, "--out", store, "--no-simulate", *options)
        sooner.append(theirs["history"][-1]["seconds"] / trained["seconds"])
        simulated = own.forebay("run", copy, "--out", store, *options)["simulation"]
        ours = forebay.open_run(store).simulation.total_cost.values
        differences.append((ours - their_costs) / their_costs.mean())
    speed = (theirs["seconds"] - theirs["history"][-1]["seconds"]) / simulated["seconds"]
    return speed, np.array(differences), sooner[0]


def measure() -> Iterator[str]:
    """Forebay replays the peer's inflows: on first reaching its bound, and at the case's limit.

    It needs the runs of the part `bound`.
    """
    yield (
        "| Case | Scenarios | Scenarios a second / peer's | Cost against the peer's, at the same bound"
        " | Times sooner | Cost at the same iteration limit |"
    )
    yield "| --- | --- | --- | --- | --- | --- |"
    for case in CASES:
        by_seed = [_compare(case, seed) for seed in peer.SEEDS]
        speeds, differences, sooner = zip(*by_seed, strict=True)
        pooled = np.hstack(differences)
        early, late = ("{:+.1%} ± {:.1%}".format(*mean_with_interval(row)) for row in pooled)
        cells = pooled.shape[1], f"{median(speeds):.1f}", early, f"{median(sooner):.1f}", late
        yield f"| `{case}` | {' | '.join(map(str, cells))} |"
