"""The cost of a minute's policy beside the first release's, paired over the same scenarios."""

from __future__ import annotations

import subprocess
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

import forebay
from benchmarks import own, peer
from forebay.arrays import Array
from forebay.sddp.estimates import mean_with_interval

CASE, SECONDS = "national-12-dry", 60
_DECK = (
    "--set=modeling.inflow_non_negativity.method=truncation",
    "--set=modeling.inflow_residual.distribution=lognormal_3p",
)
_POLICIES = "The first release", "Today, without keeping to explored states", "Today"


def _stores(seed: int, scenarios: int) -> list[Path]:
    """Train and simulate each policy. Today's two have the same cuts."""
    release = own.first_release()
    old, plain, new = (
        peer.WORK / "own" / f"operation-{name}-{seed}" for name in ("release", "plain", "today")
    )
    options = *_DECK, f"--seed={seed}", f"--set=simulation.selection.num_scenarios={scenarios}"
    timed = *options, f"--time-limit={SECONDS}"
    command = [release, "run", peer.CASES / CASE, "--out", old, "--overwrite", *timed]
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, check=False)
    if done.returncode:
        raise RuntimeError(done.stderr.strip().splitlines()[-1])
    own.run(CASE, new.name, *timed)
    untrained = "--set=training.enabled=false", "--set=engine.keep_to_explored=false"
    own.run(CASE, plain.name, *options, *untrained, f"--warm-start={new}")
    return [old, plain, new]


def _costs(stores: Sequence[Path]) -> Array:
    """Return each policy's cost by scenario, as a share of the first one's mean."""
    results = [forebay.open_run(store).simulation for store in stores]
    for other in results[1:]:
        np.testing.assert_allclose(
            other.inflow_m3s, results[0].inflow_m3s, atol=1e-6, err_msg="other scenarios"
        )
    costs = np.array([result.total_cost.values for result in results])
    return np.asarray(costs / costs[0].mean())


def measure(seeds: Sequence[int] = peer.SEEDS, scenarios: int = 200) -> Iterator[str]:
    costs = np.hstack([_costs(_stores(seed, scenarios)) for seed in seeds])
    worst = np.sort(costs, axis=1)[:, -(costs.shape[1] // 4) :].mean(axis=1)
    yield f"| After {SECONDS} s | Mean cost against the release's | Of the dearest quarter |"
    yield "| --- | --- | --- |"
    for policy in range(1, len(_POLICIES)):
        mean, half_width = mean_with_interval(costs[policy] - costs[0])
        tail = worst[policy] / worst[0] - 1
        yield f"| {_POLICIES[policy]} | {mean:+.1%} ± {half_width:.1%} | {tail:+.1%} |"
