"""Workers, memory and long runs."""

from __future__ import annotations

import json
import math
import multiprocessing
import time
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import psutil
from threadpoolctl import threadpool_limits

import forebay
from benchmarks import own, peer
from forebay import pipeline
from forebay.case.settings.layers import with_overrides
from forebay.parallel.compute import Compute
from forebay.pipeline.inputs import Stored
from forebay.sddp.policy import Policy
from forebay.sddp.pools import Cuts
from forebay.sddp.stopping import IterationLimit
from forebay.sddp.training import Trainer

GB = 1e9
SYNTHETIC_CUTS = 10_000


def workers() -> Iterator[str]:
    options = "--no-simulate", "--iterations", 12, "--workers"
    one, two = (own.run("national-12-dry", f"workers-{count}", *options, count) for count in (1, 2))
    same = forebay.open_run(one["store"]).policy.equals(forebay.open_run(two["store"]).policy)
    training = one["train_seconds"] / two["train_seconds"]
    in_all = one["history"][-1]["seconds"] / two["history"][-1]["seconds"]
    yield f"Two workers against one: {training:.2f} in training, {in_all:.2f} with start-up"
    yield f"The same cuts: {same}"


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
    store = pipeline.validate(peer.CASES / case, peer.WORK / "own" / f"{case}-bare", overwrite=True)
    stored = Stored.of(
        pipeline.sample(pipeline.fit(store)), with_overrides(store.attrs["settings"], {})
    )
    model = stored.model(relax=True)
    options = stored.options(model)
    return Trainer(Policy(model.graph, options, compute.executor(options.large)))


def long_run() -> Iterator[str]:
    """A solve that fails raises, so reaching the end shows that none did."""
    yield (
        "| Iterations | Cuts | An iteration of the first kind, s | As scheduled, s | Its solves"
        " | Memory beside the cuts, GB |"
    )
    yield "| --- | --- | --- | --- | --- | --- |"
    with Compute(workers=1) as compute, threadpool_limits(1):
        trainer, clock = _trainer("brazil-4", compute), [time.process_time()]
        for done in trainer.iterate([IterationLimit(500)]):
            trainer.maker.new_cuts.clear()  # as a checkpoint would
            clock.append(time.process_time())
            if done.number in (10, 50, 100, 250, 500):
                cuts, cut_bytes = _pool_size(trainer)
                seconds = (clock[-1] - clock[-6]) / 5
                solves = np.mean([last.solves for last in trainer.history[-5:]])
                other_gb = (psutil.Process().memory_info().rss - cut_bytes) / GB
                times = f"{_first_kind_seconds(trainer):.2f} | {seconds:.2f}"
                yield f"| {done.number} | {cuts:,} | {times} | {solves:,.0f} | {other_gb:.2f} |"


def _first_kind_seconds(trainer: Trainer) -> float:
    """Time iterations that solve as few openings as the first ones, on a forked copy of the run."""

    def probe() -> None:
        trainer.history = []
        trainer.options = replace(trainer.options, seed=[len(trainer.policy.cuts[0])])
        clock = [time.process_time() for _ in trainer.iterate([IterationLimit(4)])]
        seconds.value = (clock[-1] - clock[0]) / 3

    context = multiprocessing.get_context("fork")
    seconds = context.Value("d", math.nan)
    child = context.Process(target=probe)
    child.start()
    child.join()
    return float(seconds.value)


def _pool_size(trainer: Trainer) -> tuple[int, int]:
    pools = trainer.policy.cuts
    parts = ((p.decided_slopes, p.exogenous_slopes, p.intercept, p.target) for p in pools)
    return sum(map(len, pools)), sum(array.nbytes for arrays in parts for array in arrays)


def large_pool() -> Iterator[str]:
    """Pad each stage's pool with blends of its real cuts, which are valid too, and train on Dask."""
    rng, me = np.random.default_rng(0), psutil.Process()
    with Compute("dask", 2) as compute, threadpool_limits(1):
        trainer = _trainer("national-12-dry", compute)
        for iterations in (2, 3):
            list(trainer.iterate([IterationLimit(iterations)]))
            pools = trainer.policy.cuts
            worker_bytes = max(child.memory_info().rss for child in me.children(recursive=True))
            cuts, cut_bytes = _pool_size(trainer)
            yield (
                f"{cuts:,} cuts of {cut_bytes / GB:.2f} GB: coordinator {me.memory_info().rss / GB:.2f} GB,"
                f" largest worker {worker_bytes / GB:.2f} GB"
            )
            for node, pool in enumerate(pools):
                if 0 < len(pool) < SYNTHETIC_CUTS:
                    blend = rng.dirichlet(np.full(len(pool), 0.1), SYNTHETIC_CUTS)
                    slopes = blend @ np.hstack([pool.decided_slopes, pool.exogenous_slopes])
                    pool.add(
                        Cuts(
                            node,
                            np.zeros(SYNTHETIC_CUTS, int),
                            blend @ pool.intercept,
                            slopes,
                            slopes[:, :0],
                        )
                    )
