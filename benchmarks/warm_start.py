"""A month later: a cold run beside warm ones that get a fifth of its training time."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

import forebay
from benchmarks import peer
from forebay.examples import write_example
from forebay.store.fitted import stored_case
from forebay.store.store import Store

# The iterations of a cold run, and the paths on which each gap is measured.
STUDIES = {"valley": (12, 200), "brazil-4": (10, 32), "national-12-dry": (20, 16)}
_FOLDER = peer.WORK / "own" / "warm-start"
_SETTINGS = {"training.gap_paths": 0, "simulation.selection.num_scenarios": 1}


def _observe_first_stage(run: forebay.Run, file: Path) -> str:
    """Write what one scenario met in the first stage as observations, and return the next date."""
    case, met = stored_case(Store(run.location)), run.simulation.isel(scenario=0, stage=0)
    start, end = str(case.stages.start[0]), str(case.stages.end[0])
    columns = {"inflow_m3s": met.inflow_m3s.values, "storage_hm3": met.storage_hm3.values}
    pd.DataFrame({"start_date": start, "end_date": end, "plant": case.hydros.id} | columns).to_csv(
        file, index=False
    )
    return end


def _study(name: str) -> Iterator[str]:
    (iterations, paths), case = STUDIES[name], peer.CASES / name
    if name == "valley" and not (case := _FOLDER / name).exists():
        write_example(name, case)

    def run(kind: str, **options: Any) -> forebay.Run:
        out = _FOLDER / f"{name}-{kind}"
        return forebay.run(case, out, workers=1, overwrite=True, settings=_SETTINGS, **options)

    def row(title: str, done: forebay.Run) -> str:
        gap, seconds = done.gap(paths=paths, workers=1), done.summary["train_seconds"]
        share = f"{100 * gap['gap']:.3g} % ± {100 * gap['gap_half_width']:.2g} %"
        return f"| `{name}` | {title} | {seconds:.1f} | {done.lower_bound:.4g} | {share} |"

    before, observed = run("before", iterations=iterations), _FOLDER / f"{name}.csv"
    yield row("The month before", before)
    later = {
        "start": _observe_first_stage(before, observed),
        "observed": observed,
        "simulate": False,
    }
    cold = run("cold", iterations=iterations, **later)
    yield row("Cold", cold)
    warm = later | {"warm_start": before, "time_limit": cold.summary["train_seconds"] / 5}
    yield row("Cuts kept", run("kept", **warm))
    yield row("Cuts made anew", run("anew", retrain=True, **warm))


def measure(names: Sequence[str] = tuple(STUDIES)) -> Iterator[str]:
    _FOLDER.mkdir(parents=True, exist_ok=True)
    yield "| Case | Run | Training, s | Bound | Gap |"
    yield "| --- | --- | --- | --- | --- |"
    for name in names:
        yield from _study(name)
