"""Measures a stage's messages and coordination, and prints the estimate in docs/hpc.md.

mpiexec -n 2 python -m benchmarks.scaling CASE mpi
python -m benchmarks.scaling CASE dask
"""

from __future__ import annotations

import math
import pickle
import statistics
import sys
import tempfile
import time
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from forebay import pipeline
from forebay.parallel.compute import Compute
from forebay.parallel.parcels import tabulate, to_bytes
from forebay.pipeline.inputs import Stored, settings_for
from forebay.sddp.policy import Points, Policy
from forebay.sddp.pools import Cuts
from forebay.sddp.units import Executor, Serial, Unit

PATHS, OPENINGS, STAGES, SOLVE_SECONDS = 200, 20, 120, 0.025
BYTES_PER_SECOND = 3e9  # assumed: a 25 Gbit/s link at the coordinator
NODE = 3


class Step(NamedTuple):
    units: list[Unit]
    unit_bytes: int  # there and back
    table_bytes: int
    coordinator_seconds: float


def measure_stage(policy: Policy, openings: int) -> Step:
    graph, node = policy.graph, policy.graph.nodes[NODE]
    paths, outcomes = np.divmod(np.arange(PATHS * openings), openings)
    inputs = node.process.inputs(graph.initial_exogenous[None], node.draws[None])[0]
    decided, exogenous = (
        np.tile(state, (len(paths), 1)) for state in (graph.initial_state, graph.initial_exogenous)
    )
    exogenous = exogenous * (1 + paths[:, None] / 1e4)  # each path has lags of its own
    points = Points(NODE, decided, exogenous, inputs[outcomes % len(inputs)], outcomes, paths)
    # One real solve gives every unit a warm start, and a result of the true size.
    warming = policy.solve([points.where(paths == 0)])
    results = policy.executor.submit(next(warming))()
    with suppress(StopIteration):
        warming.send(results)
    answer, started, task = to_bytes(results[0]), time.process_time(), policy.solve([points])
    units = next(task)
    tables, light = tabulate(units)
    sent = [len(to_bytes(unit)) for unit in light]
    table_bytes = len(to_bytes(tables))
    with suppress(StopIteration):
        task.send([pickle.loads(answer) for _ in units])
    seconds = time.process_time() - started
    print(
        f"  {len(units)} units: {np.mean(sent) / 1e3:.0f} kB out and {len(answer) / 1e3:.0f} kB back"
        f" each, slopes {table_bytes / 1e6:.1f} MB, coordinator {seconds:.2f} s"
    )
    return Step(units, sum(sent) + len(units) * len(answer), table_bytes, seconds)


def round_seconds(executor: Executor, unit: Unit) -> float:
    """Return the median time of a round that solves nothing, with a unit for each of two workers."""
    idle = replace(unit, cuts=replace(unit.cuts, numbers=np.zeros(0, int), levels=np.zeros(0)))
    idle = replace(idle, cuts=replace(idle.cuts, slopes=unit.cuts.slopes[:0], target=np.zeros(0)))
    no_work: Any = bool
    executor.start(no_work)
    times = []
    for _ in range(200):
        started = time.perf_counter()
        executor.submit([idle, idle])()
        times.append(time.perf_counter() - started)
    return statistics.median(times)


def iteration_seconds(steps: list[Step], cores: int, barrier_seconds: float) -> float:
    total, hops = 0.0, math.log2(cores)
    for units, unit_bytes, table_bytes, coordinator_seconds in steps:
        total += math.ceil(len(units) / cores) * len(units[0].states) * SOLVE_SECONDS
        total += (unit_bytes + hops * table_bytes) / BYTES_PER_SECOND
        total += coordinator_seconds + hops * barrier_seconds
    return STAGES * total


def main(case: str, backend: str) -> None:
    with Compute(backend, 2 if backend == "dask" else None) as compute, threadpool_limits(1):
        with tempfile.TemporaryDirectory() as folder:
            store = pipeline.sample(pipeline.fit(pipeline.validate(case, folder)))
            stored = Stored.of(store, settings_for(store, "train", None)[0])
            model = stored.model()
        policy, steps = Policy(model.graph, stored.options(model), Serial()), {}
        pool, rng = policy.cuts[NODE], np.random.default_rng(0)
        width = pool.decided_slopes.shape[1] + pool.exogenous_slopes.shape[1]
        for cuts in (1000, 10000):
            new = cuts - len(pool)
            slopes = -rng.random((new, width))
            policy.add(Cuts(NODE, np.zeros(new, int), np.zeros(new), slopes, slopes))
            print(f"{cuts} cuts a stage, {width} states")
            steps[cuts] = [measure_stage(policy, openings) for openings in (1, OPENINGS)]
        barrier_seconds = round_seconds(compute.executor(True), steps[1000][0].units[0])
    print(f"An empty round on {backend}: {barrier_seconds * 1e3:.2f} ms")
    alone = STAGES * PATHS * (1 + OPENINGS) * SOLVE_SECONDS
    for cores in (64, 128, 256, 512, 1024) if backend == "mpi" else ():
        times = [iteration_seconds(own, cores, barrier_seconds) for own in steps.values()]
        cells = " | ".join(f"{t:,.0f} s | {alone / t:.0f}" for t in times)
        print(f"| {cores:,} | {alone / cores:.0f} s | {cells} |")


if __name__ == "__main__":
    main(*sys.argv[1:])
