"""The long run beside the first release: time to its bound, and the gap against time."""

from __future__ import annotations

import json
import math
import subprocess
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import forebay
from benchmarks import own, past, peer
from benchmarks.bound import spread

PLOT = peer.ROOT / "docs" / "images" / "gap-against-time.png"
Result = dict[str, Any]


class Race(NamedTuple):
    release_seconds: int
    own_seconds: int  # enough to pass the release's bound
    gap_paths: int


RACES = {
    "national-12": Race(300, 100, 32),
    "national-12-dry": Race(300, 100, 32),
    "brazil-4": Race(180, 25, 256),
}
_CURVE_SHARES = (1 / 8, 1 / 3, 1)  # of a run's time


def _release_run(case: str, seed: int) -> Result:
    """The run is kept for reuse."""
    store = peer.WORK / "release" / f"{case}-{seed}"
    record = store.with_suffix(".json")
    if not record.exists():
        options = f"--seed={seed}", f"--time-limit={RACES[case].release_seconds}", "--no-simulate"
        command = [own.first_release(), "run", peer.CASES / case, "--out", store, "--json"]
        done = subprocess.run([*map(str, command), *options], capture_output=True, check=True)
        record.write_bytes(done.stdout)
    return dict(json.loads(record.read_text()))


def _own_run(case: str, seed: int) -> Result:
    options = f"--seed={seed}", f"--time-limit={RACES[case].own_seconds}", "--no-simulate"
    return own.run(case, f"race-{case}-{seed}", *options, "--set=training.gap_paths=0")


def _last_within(result: Result, seconds: float) -> Result:
    history = result["history"]
    return dict(next((e for e in reversed(history) if e["seconds"] <= seconds), history[0]))


def _gaps(result: Result, entries: Sequence[Result], paths: int) -> list[Result]:
    iterations = [entry["iteration"] for entry in entries]
    found = past.gaps(Path(result["store"]), iterations, paths)
    return [
        entry | {"gap": gap.share, "gap_half_width": gap.half_width_share}
        for entry, gap in zip(entries, found, strict=True)
    ]


def _pooled(points: Sequence[Result]) -> str:
    half_width = math.hypot(*(point["gap_half_width"] for point in points)) / len(points)
    return f"{np.mean([point['gap'] for point in points]):.0%} ± {half_width:.0%}"


def measure(seeds: Sequence[int] = peer.SEEDS) -> Iterator[str]:
    yield "| Case | The release's bound, 10⁹ | Today, s | Times sooner | Its gap | Today's gap |"
    yield "| --- | --- | --- | --- | --- | --- |"
    for case, race in RACES.items():
        old, new = [], []
        for seed in seeds:
            theirs, ours = _release_run(case, seed), _own_run(case, seed)
            last = _last_within(theirs, race.release_seconds)
            if (reached := own.first_reaching(ours, last["lower_bound"])) is None:
                raise RuntimeError(f"{case}, seed {seed}: the release's bound was not reached")
            old += _gaps(theirs, [last], race.gap_paths)
            new += _gaps(ours, [reached], race.gap_paths)
        cells = (
            spread([entry["lower_bound"] / 1e9 for entry in old], 2),
            spread([entry["seconds"] for entry in new], 0),
            spread([a["seconds"] / b["seconds"] for a, b in zip(old, new, strict=True)]),
            _pooled(old),
            _pooled(new),
        )
        yield f"| `{case}` | {' | '.join(cells)} |"


def curves(cases: Sequence[str] = ("national-12-dry", "brazil-4")) -> Iterator[str]:
    """Plot seed 42's gaps against time. It needs the runs of the parts `release` and `peer-gap`."""
    yield "| Case | Program | Seconds | Bound, 10⁹ | Gap |"
    yield "| --- | --- | --- | --- | --- |"
    lines: dict[str, dict[str, list[Result]]] = {}
    for case in cases:
        theirs = json.loads((peer.WORK / f"peer-gap-{case}.json").read_text())
        # As if it used both cores fully, so that a busy machine does not count against it.
        theirs = [point | {"seconds": point["cpu_seconds"] / 2} for point in theirs]
        lines[case] = {"Novomodelo": theirs}
        ours = forebay.open_run(peer.WORK / "own" / f"race-{case}-42").summary
        for name, result in (
            ("Forebay's first release", _release_run(case, 42)),
            ("Forebay", ours),
        ):
            seconds = result["history"][-1]["seconds"]
            entries = [_last_within(result, share * seconds) for share in _CURVE_SHARES]
            lines[case][name] = _gaps(result, entries, RACES[case].gap_paths)
        for name, points in lines[case].items():
            for point in points:
                figures = f"{point['seconds']:.0f} | {point['lower_bound'] / 1e9:.1f}"
                yield f"| `{case}` | {name} | {figures} | {_pooled([point])} |"
    draw(lines)


def draw(lines: dict[str, dict[str, list[Result]]]) -> None:
    from matplotlib.figure import Figure
    from matplotlib.ticker import LogLocator

    figure = Figure(figsize=(10, 3.6), layout="constrained")
    for axes, (case, programs) in zip(figure.subplots(1, len(lines)), lines.items(), strict=True):
        colours = "#c0621a", "#8a8f98", "#1f6fb2"
        for (name, points), colour in zip(programs.items(), colours, strict=True):
            seconds, gap, half_width = (
                np.array([point[key] for point in points])
                for key in ("seconds", "gap", "gap_half_width")
            )
            style = {"color": colour, "marker": "o", "capsize": 3, "elinewidth": 0.8}
            axes.errorbar(seconds, 100 * gap, 100 * half_width, label=name, **style)
        axes.set(title=case, xscale="log", xlabel="seconds on two cores", ylim=(0, 210))
        axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        axes.xaxis.set_major_formatter("{x:g}")
        axes.minorticks_off()
        axes.grid(alpha=0.3)
    figure.axes[0].set_ylabel("gap, % of the bound")
    figure.axes[-1].legend()
    figure.savefig(PLOT, dpi=90)
