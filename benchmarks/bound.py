"""Time to the peer's lower bound, and the plot of bound against time."""

from __future__ import annotations

import math
from collections.abc import Iterator
from statistics import median
from typing import Any

from benchmarks import own, peer

CASES = ("national-12", "national-12-dry", "brazil-4")
PLOT = peer.ROOT / "docs" / "images" / "bound-against-time.png"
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
    _draw(runs)


def _draw(runs: dict[str, list[Pair]]) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(11, 3.4), layout="constrained")
    for axes, (case, pairs) in zip(figure.subplots(1, len(runs)), runs.items(), strict=True):
        for number, pair in enumerate(pairs):
            for result, name, colour in zip(
                pair, ("Novomodelo", "Forebay"), ("#c0621a", "#1f6fb2"), strict=True
            ):
                seconds = [entry["seconds"] for entry in result["history"]]
                bounds = [entry["lower_bound"] / 1e9 for entry in result["history"]]
                axes.plot(
                    seconds, bounds, color=colour, linewidth=1.3, label=None if number else name
                )
        axes.set(title=case, xscale="log", xlabel="seconds from the start of the command")
        axes.grid(alpha=0.3)
    figure.axes[0].set_ylabel("lower bound, 10⁹")
    figure.axes[0].legend()
    PLOT.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(PLOT, dpi=90)
