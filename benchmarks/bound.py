"""Time to the peer's lower bound."""

from __future__ import annotations

import math
from collections.abc import Iterator
from statistics import median
from typing import Any

from benchmarks import own, peer

CASES = ("national-12", "national-12-dry", "brazil-4")
Pair = tuple[dict[str, Any], dict[str, Any]]


def spread(values: list[float], digits: int = 1) -> str:
    return f"{median(values):.{digits}f} ({min(values):.{digits}f} to {max(values):.{digits}f})"


def measure() -> Iterator[str]:
    """Both programs run to the case's iteration limit, on the same openings and seeds."""
    yield "| Case | Peer's selection | Peer, s | Forebay, s | Times sooner | Final bound / peer's |"
    yield "| --- | --- | --- | --- | --- | --- |"
    runs: dict[str, list[Pair]] = {}
    for case in CASES:
        runs[case] = [
            (
                peer.training_run(case, seed),
                own.run(case, f"{case}-{seed}", "--seed", seed, "--no-simulate"),
            )
            for seed in peer.SEEDS
        ]
        theirs = [p["history"][-1]["seconds"] for p, _ in runs[case]]
        reached = [own.first_reaching(ours, p["lower_bound"]) for p, ours in runs[case]]
        mine = [entry["seconds"] if entry else math.inf for entry in reached]
        sooner = [a / b for a, b in zip(theirs, mine, strict=True)]
        final = [ours["lower_bound"] / p["lower_bound"] for p, ours in runs[case]]
        cells = (
            runs[case][0][0]["selection"],
            spread(theirs, 0),
            spread(mine),
            spread(sooner),
            spread(final, 3),
        )
        yield f"| `{case}` | {' | '.join(cells)} |"
