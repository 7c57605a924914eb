"""Memory and long runs."""

from __future__ import annotations

import json
import multiprocessing
import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np
import psutil
from threadpoolctl import threadpool_limits

from benchmarks import own, peer
from benchmarks.recording import prepared
from forebay.case.settings.layers import with_overrides
from forebay.parallel.compute import Compute
from forebay.pipeline.inputs import Stored
from forebay.sddp.policy import Policy
from forebay.sddp.pools import Cuts
from forebay.sddp.stopping import IterationLimit
from forebay.sddp.training import Trainer

GB = 1e9
SYNTHETIC_CUTS, _BLENDS_AT_ONCE = 10_000, 500


def national() -> Iterator[str]:
    result = own.run("national", "national", "--workers", 2)
    seconds, peak_gb, bound = result["seconds"], result["peak_bytes"] / GB, result["lower_bound"]
    yield f"national as configured: {seconds:.0f} s, {peak_gb:.2f} GB, bound {bound:.4g}"


def optimum() -> Iterator[str]:
    result = own.run("national-12-mean", "mean", "--no-simulate")
    best = json.loads((peer.CASES / "national-12-mean" / "expected.json").read_text())["objective"]
    near = own.first_reaching(result, best * (1 - 1e-5))
    yield f"national-12-mean: within 1e-5 at {near}; ends {result['lower_bound'] / best - 1:+.1e} from the optimum"


def _trainer(case: str, compute: Compute) -> Trainer:
    store = prepared(peer.CASES / case)
    stored = Stored.of(store, with_overrides(store.attrs["settings"], {}))
    model = stored.model(relax=True)
    options = stored.options(model)
    return Trainer(Policy(model.graph, options, compute.executor()))


def long_run() -> Iterator[str]:
    """A solve that fails raises, so reaching the end shows that none did."""
    yield "| Iterations | Cuts | An iteration, s | Its solves | Memory beside the cuts, GB |"
    yield "| --- | --- | --- | --- | --- |"
    with Compute(workers=1) as compute, threadpool_limits(1):
        trainer, clock = _trainer("brazil-4", compute), [time.process_time()]
        for done in trainer.iterate([IterationLimit(100)]):
            trainer.policy.new_cuts.clear()  # as a checkpoint would
            clock.append(time.process_time())
            if done.number in (10, 25, 50, 100):
                cuts, cut_bytes = _pool_size(trainer)
                seconds = (clock[-1] - clock[-6]) / 5
                solves = np.mean([last.solves for last in trainer.history[-5:]])
                other_gb = (psutil.Process().memory_info().rss - cut_bytes) / GB
                yield f"| {done.number} | {cuts:,} | {seconds:.2f} | {solves:,.0f} | {other_gb:.2f} |"


def _pool_size(trainer: Trainer) -> tuple[int, int]:
    tables = trainer.policy.tables.cuts.values()
    return sum(table.stop for table in tables), sum(table.extent.stop for table in tables)


def large_pool() -> Iterator[str]:
    """Pad each stage's pool with blends of its real cuts, which are valid too, and train on."""
    for backend in ("local", "dask"):
        # A process of its own, since a peak cannot be reset.
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            yield pool.submit(_memory_with_large_pool, backend).result()


def _memory_with_large_pool(backend: str) -> str:
    rng, me = np.random.default_rng(0), psutil.Process()
    with Compute(backend, 4) as compute, threadpool_limits(1):
        trainer = _trainer("national-12-dry", compute)
        list(trainer.iterate([IterationLimit(1)]))
        policy = trainer.policy
        for node in {cuts.node for cuts in policy.new_cuts}:
            real = [cuts for cuts in policy.new_cuts if cuts.node == node]
            for _ in range(SYNTHETIC_CUTS // _BLENDS_AT_ONCE):
                policy.add(_blends(real, rng))
        list(trainer.iterate([IterationLimit(2)]))
        family = [me, *me.children(recursive=True)]
        own_gb, *workers_gb = (_status_bytes(process, "VmHWM") / GB for process in family)
        private_gb = sum(_status_bytes(process, "RssAnon") for process in family) / GB
        cuts, cut_bytes = _pool_size(trainer)
        return (
            f"{backend}: {cuts:,} cuts of {cut_bytes / GB:.2f} GB. Peaks: coordinator {own_gb:.2f} GB,"
            f" largest worker {max(workers_gb):.2f} GB. All together: {_shared_bytes(family) / GB:.2f} GB"
            f" shared and {private_gb:.2f} GB private"
        )


def _blends(real: list[Cuts], rng: np.random.Generator) -> Cuts:
    slopes = np.vstack([cuts.slopes for cuts in real])
    weights = rng.dirichlet(np.full(len(slopes), 0.1), _BLENDS_AT_ONCE)
    return replace(
        real[0],
        target=np.zeros(_BLENDS_AT_ONCE, int),
        intercept=weights @ np.concatenate([cuts.intercept for cuts in real]),
        slopes=weights @ slopes,
        trial_states=weights @ np.vstack([cuts.trial_states for cuts in real]),
    )


def _status_bytes(process: psutil.Process, name: str) -> int:
    lines = Path(f"/proc/{process.pid}/status").read_text().splitlines()
    return next(1024 * int(line.split()[1]) for line in lines if line.startswith(f"{name}:"))


def _shared_bytes(family: list[psutil.Process]) -> int:
    """Return the memory of the ledgers that these processes have open, each counted once."""
    files = {}
    for process in family:
        for descriptor in Path(f"/proc/{process.pid}/fd").iterdir():
            with suppress(FileNotFoundError):
                if "memfd:forebay" in (name := str(descriptor.readlink())):
                    files[name] = 512 * descriptor.stat().st_blocks
    return sum(files.values())
