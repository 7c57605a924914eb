"""Regimes against plain PAR, in backtests of the example basin and of Brazil's record."""

from __future__ import annotations

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from statistics import mean
from typing import Any

import forebay
from benchmarks import own, peer
from forebay.examples import write_example

BASIN = peer.WORK / "cases" / "river-basin"
BRAZIL = peer.CASES / "brazil-4", "--set", "regimes.count=3"
STUDIES = {
    "`river-basin`": (BASIN,),
    "`brazil-4`, in sample": BRAZIL,
    "`brazil-4`, held out": (*BRAZIL, "--fit-years", "1931-1985"),
}


def _compare(study: str, seed: int) -> dict[str, Any]:
    out = peer.WORK / "own" / f"regimes-{list(STUDIES).index(study)}-{seed}"
    options = "--overwrite", "--seed", seed, "--set", "simulation.enabled=false"
    found = own.forebay("compare", *STUDIES[study], "--out", out, *options)
    seconds = [forebay.open_run(out / name).summary["train_seconds"] for name in ("regimes", "par")]
    return found | {"time_ratio": seconds[0] / seconds[1]}


def measure() -> Iterator[str]:
    """These LPs are small and take one core each, so two comparisons run at a time."""
    write_example("river-basin", BASIN)
    yield (
        "| Case | Seed | Net cost a year, millions: regimes, PAR, foresight | Cost gap closed"
        " | Energy gap closed | NMCRPS: regimes, PAR | Training time / PAR's |"
    )
    yield "| --- | --- | --- | --- | --- | --- | --- |"
    runs = [(study, seed) for study in STUDIES for seed in peer.SEEDS]
    with ThreadPoolExecutor(2) as pool:
        for run, found in zip(runs, pool.map(lambda run: _compare(*run), runs), strict=True):
            policies = found["policies"]
            shares = (gain["gap_closed"] for gain in found["gains"].values())
            scores = (mean(filter(None, policy["nmcrps"])) for policy in policies[:2])
            cells = (
                *map(str, run),
                "; ".join(f"{policy['mean']['net_cost'] / 1e6:,.1f}" for policy in policies),
                *("{value:.0%} ({low:.0%} to {high:.0%})".format(**share) for share in shares),
                "; ".join(f"{score:.3f}" for score in scores),
                f"{found['time_ratio']:.1f}",
            )
            yield f"| {' | '.join(cells)} |"
