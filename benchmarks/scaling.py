"""What more workers gain: measured where two cores can show it, and replayed where they cannot."""

from __future__ import annotations

import time
from collections.abc import Iterator
from dataclasses import replace
from functools import cache
from itertools import chain

import psutil

import forebay
from benchmarks import own
from benchmarks.clusters import Host, dask_cluster, processor_seconds
from benchmarks.messages import on_real_workers
from benchmarks.peer import CASES, ROOT
from benchmarks.recording import Recording, Step, lengthened, prepared, record, train_for, widened
from benchmarks.replay import Costs, Replay, work_seconds
from forebay.parallel.compute import Compute
from forebay.sddp.stopping import Iteration

PLOT = ROOT / "docs" / "images" / "scaling.png"
CASE, PATHS, OPENINGS, HORIZONS = "national-12-dry", 200, 20, 10
JOBS_RUN_IN_A_LANE = 20
BACKENDS = {"MPI": "#1f6fb2", "Dask": "#c0621a"}  # and their colours
CORES = (8, 16, 32, 64, 128, 256, 512, 1024)
ITERATIONS = {"national-12-dry": 16, "brazil-4": 8}
ITERATIONS_BY_PATHS = {4: 10, 16: 6}
# Assumed: machines of 64 cores, and a 25 Gbit/s link at the coordinator.
MACHINE_CORES, LINK_BYTES_PER_SECOND = 64, 3e9


@cache
def _costs(backend: str) -> Costs:
    costs, _ = on_real_workers(backend, 4, [])
    return costs


def _on_cluster(backend: str, cores: int) -> Replay:
    """One of the cores is the coordinator's."""
    costs = replace(
        _costs(backend),
        link_bytes_per_second=LINK_BYTES_PER_SECOND,
        workers_per_machine=MACHINE_CORES,
    )
    return Replay(cores - 1, costs)


def _without_start(recording: Recording) -> list[list[Step]]:
    """Leave out the coordinator's time before its first job, in which it reads the study."""
    (first, *steps), *later = recording.iterations
    return [[replace(first, seconds=0.0), *steps], *later]


def workers() -> Iterator[str]:
    yield (
        "| Case | One worker, s | Replayed | Two workers, s | Replayed | Two against one"
        " | With start-up | The same cuts |"
    )
    yield "| --- " * 8 + "|"
    for case, iterations in ITERATIONS.items():
        options = "--no-simulate", "--iterations", iterations, "--workers"
        one, two = (own.run(case, f"workers-{count}", *options, count) for count in (1, 2))
        same = forebay.open_run(one["store"]).policy.equals(forebay.open_run(two["store"]).policy)
        steps = list(chain(*_without_start(record(CASES / case, iterations))))
        seconds = [one["train_seconds"], work_seconds(steps), two["train_seconds"]]
        seconds.append(Replay(2, _costs("local")).play(steps))
        training = one["train_seconds"] / two["train_seconds"]
        in_all = one["history"][-1]["seconds"] / two["history"][-1]["seconds"]
        cells = " | ".join(f"{value:.1f}" for value in seconds)
        yield f"| `{case}` | {cells} | {training:.2f} | {in_all:.2f} | {same} |"


def coordinator() -> Iterator[str]:
    """Compare processor times over three iterations of 16 paths, after the first."""
    store, clocks = prepared(widened(CASE, 16, 10)), []
    with dask_cluster(Host(), [Host()] * 4) as cluster:

        def note(done: Iteration) -> None:
            groups = cluster.workers, [psutil.Process()], [cluster.scheduler]
            clocks.append([*(processor_seconds(*group) for group in groups), time.monotonic()])

        with Compute(scheduler=cluster.address) as compute:
            train_for(store, compute, 4, note)
    work, own_work, scheduling, seconds = (
        b - a for a, b in zip(clocks[0], clocks[-1], strict=True)
    )
    yield (
        f"In {seconds:.0f} s, 4 Dask workers used {work:.1f} s, the coordinator {own_work:.2f} s and"
        f" the scheduler {scheduling:.2f} s: a ratio of {work / max(own_work, scheduling):.0f}"
    )


def replay_check() -> Iterator[str]:
    """Play a recording of 16 paths on real workers, whose jobs only wait."""
    first, second, *_ = _without_start(record(widened(CASE, 16, 10), ITERATIONS_BY_PATHS[16]))
    yield (
        "| Backend | Workers | Real, s | Replayed, s | Coordinator's time for a job, ms"
        " | For a MB, ms | Delay, ms |"
    )
    yield "| --- " * 7 + "|"
    for backend in ("local", "dask", "mpi"):
        for count in (8, 16):
            costs, seconds = on_real_workers(backend, count, first + second)
            replayed = Replay(count, costs).play(first + second)
            each = costs.order_seconds, 1e6 * costs.seconds_per_byte, costs.delay_seconds
            cells = " | ".join(f"{1e3 * value:.2f}" for value in each)
            yield f"| {backend} | {count} | {seconds:.2f} | {replayed:.2f} | {cells} |"


def many_cores() -> Iterator[str]:
    speed_ups: dict[tuple[str, str], list[float]] = {}
    for name, exact in (("merged blocks", False), ("exact LPs", True)):
        recording = record(widened(CASE, PATHS, OPENINGS, exact=exact), 1, JOBS_RUN_IN_A_LANE)
        steps = lengthened(_without_start(recording)[-1], HORIZONS)
        alone, ledger_gb = work_seconds(steps), sum(step.ledger_bytes for step in steps) / 1e9
        yield (
            f"With {name}, one core takes {alone:,.0f} s and adds {ledger_gb:.1f} GB to the ledger."
            f" Checkpoints take {HORIZONS * recording.other_seconds:.0f} s beside that."
        )
        yield f"| Cores | {' | '.join(f'{b}, s | Efficiency | Coordinator busy' for b in BACKENDS)} |"
        yield "| ---: " * 7 + "|"
        for cores in CORES:
            cells = []
            for backend in BACKENDS:
                replay = _on_cluster(backend.lower(), cores)
                seconds = replay.play(steps)
                speed_ups.setdefault((backend, name), []).append(alone / seconds)
                shares = alone / seconds / cores, replay.busy_seconds / seconds
                cells += [f"{seconds:,.1f}", *(f"{100 * share:.0f} %" for share in shares)]
            yield f"| {cores:,} | {' | '.join(cells)} |"
    yield from (f"{backend}: {_costs(backend.lower())}" for backend in BACKENDS)
    _draw(speed_ups)


def time_to_bound() -> Iterator[str]:
    """More paths keep more cores busy, but each cut then knows less of the others."""
    recordings = {
        paths: record(widened(CASE, paths, 10), iterations)
        for paths, iterations in ITERATIONS_BY_PATHS.items()
    }
    bound = min(recording.bounds[-1] for recording in recordings.values())
    counts = [cores for cores in CORES if cores <= 128]
    yield f"Seconds to a bound of {bound:.4g}"
    yield f"| Paths | Iterations | 1 core | {' | '.join(map(str, counts))} |"
    yield "| ---: " * (3 + len(counts)) + "|"
    for paths, recording in recordings.items():
        needed = next(n for n, found in enumerate(recording.bounds, 1) if found >= bound)
        steps = list(chain(*_without_start(recording)[:needed]))
        times = [work_seconds(steps), *(_on_cluster("mpi", cores).play(steps) for cores in counts)]
        yield f"| {paths} | {needed} | {' | '.join(f'{seconds:.1f}' for seconds in times)} |"


def _draw(speed_ups: dict[tuple[str, str], list[float]]) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(6.4, 3.8), layout="constrained")
    axes = figure.subplots()
    axes.plot(CORES, CORES, color="grey", linestyle=":", label="no loss")
    for (backend, name), found in speed_ups.items():
        style = "o-" if name == "exact LPs" else "s--"
        axes.plot(CORES, found, style, color=BACKENDS[backend], ms=4, label=f"{backend}, {name}")
    axes.set(xscale="log", yscale="log", xlabel="cores", ylabel="speed-up of an iteration")
    axes.set_title(f"Simulated: {PATHS} paths, {OPENINGS} openings, {12 * HORIZONS} stages")
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_ticks(CORES, [f"{cores:,}" for cores in CORES])
    axes.minorticks_off()
    axes.grid(alpha=0.3)
    axes.legend()
    figure.savefig(PLOT, dpi=100)
