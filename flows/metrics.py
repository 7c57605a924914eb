"""Prometheus metrics. They are read from the stores, so it does not matter where a step runs."""

from __future__ import annotations

import math
import time
from collections.abc import Iterator
from datetime import datetime
from typing import Any, NamedTuple

from forebay.flows.restarts import study_names
from forebay.flows.watch import Watched, runs_in
from prefect.client.schemas.objects import StateType
from prometheus_client.core import GaugeMetricFamily
from prometheus_client.registry import Collector

from forebay.results.checks import checks_of
from forebay.store import latest
from forebay.store.store import Store

_HELP = {
    "last_success_timestamp_seconds": "When the latest finished run ended; 0 if none has.",
    "last_success_gap_ratio": "Its gap, as a share of the bound.",
    "last_success_failed_checks": "How many of its own checks it fails.",
    "run_scheduled_timestamp_seconds": "The scheduled time of the newest run that has begun.",
    "run_state": "1 for that run's state, and 0 for the others.",
    "run_steps_done": "How many of validate, fit, sample, train and simulate it has completed.",
    "run_progress_ratio": "Its training so far, as a share of the nearest limit.",
    "run_iterations": "Its iterations so far.",
    "run_train_seconds": "Its time spent training.",
    "run_lower_bound": "Its bound, in the case's currency.",
    "run_gap_ratio": "Its gap where last measured, as a share of the bound.",
    "read_timestamp_seconds": "When the schedule's stores were last read.",
}


class Sample(NamedTuple):
    name: str
    value: float | None
    labels: dict[str, str]


class Metrics(Collector):
    """A scrape gets what was last read, and so never waits for storage."""

    def __init__(self) -> None:
        self._samples: dict[str, list[Sample]] = {}

    def refresh(self, schedule: Watched) -> None:
        read = _of_dated(schedule) if schedule.parameters.get("dated") else _of_undated(schedule)
        self._samples[schedule.name] = [*read, Sample("read_timestamp_seconds", time.time(), {})]

    def collect(self) -> Iterator[GaugeMetricFamily]:
        families = {name: GaugeMetricFamily(f"forebay_{name}", _HELP[name]) for name in _HELP}
        for schedule, samples in list(self._samples.items()):
            for name, value, labels in samples:
                if value is not None:
                    family = families[name]
                    family.add_sample(family.name, {"schedule": schedule} | labels, value)
        yield from families.values()


def _of_dated(schedule: Watched) -> Iterator[Sample]:
    out = schedule.parameters["out"].rstrip("/")
    pointer = latest.read_pointer(out)
    ended = datetime.fromisoformat(pointer.finished_at).timestamp() if pointer else 0.0
    yield Sample("last_success_timestamp_seconds", ended, {})
    if pointer:
        for store, labels in _stores(f"{out}/{pointer.run}", pointer.studies):
            yield Sample("last_success_gap_ratio", _gap(store), labels)
            failed = [check for check in checks_of(store) if check.holds is False]
            yield Sample("last_success_failed_checks", len(failed), labels)
    names = latest.recorded_runs(out)
    if record := latest.read_record(out, names[0]) if names else None:
        if scheduled := latest.scheduled_time(record.run):
            yield Sample("run_scheduled_timestamp_seconds", scheduled.timestamp(), {})
        for state in ("running", "finished", "failed"):
            yield Sample("run_state", 1 if record.state == state else 0, {"state": state})
        for store, labels in _stores(f"{out}/{record.run}", list(record.studies)):
            yield from _progress(store, labels)


def _of_undated(schedule: Watched) -> Iterator[Sample]:
    """Its runs share their stores and leave no records, so only Prefect knows of a success."""
    done = runs_in(schedule, [StateType.COMPLETED], 1)
    ended = done[0].end_time.timestamp() if done and done[0].end_time else 0.0
    yield Sample("last_success_timestamp_seconds", ended, {})
    given = schedule.parameters
    for store, labels in _stores(given["out"].rstrip("/"), study_names(given) or [latest.ONLY]):
        yield from _progress(store, labels)


def _stores(folder: str, studies: list[str]) -> Iterator[tuple[Store, dict[str, str]]]:
    for study in studies:
        if latest.has_root(location := f"{folder}/{study}".rstrip("/")):
            yield Store(location), {"study": study}


def _progress(store: Store, labels: dict[str, str]) -> Iterator[Sample]:
    done = [marker for marker in store.steps.values() if marker.get("finished", True)]
    train = store.steps.get("train", {})
    figures = {
        "run_steps_done": len(done),
        "run_progress_ratio": _share_trained(train, store) if train else 0.0,
        "run_iterations": train.get("iterations", 0),
        "run_train_seconds": train.get("train_seconds", 0.0),
        "run_lower_bound": train.get("lower_bound"),
        "run_gap_ratio": _gap(store),
    }
    return (Sample(name, value, labels) for name, value in figures.items())


def _share_trained(train: dict[str, Any], store: Store) -> float | None:
    if train["finished"]:
        return 1.0
    rules = store.attrs["settings"]["training"]["stopping_rules"]
    shares = [train["iterations"] / r["limit"] for r in rules if r["type"] == "iteration_limit"]
    shares += [train["train_seconds"] / r["seconds"] for r in rules if r["type"] == "time_limit"]
    return min(max(shares), 1.0) if shares else None


def _gap(store: Store) -> float | None:
    if (final := store.steps.get("train", {}).get("gap")) is not None:
        return float(final)
    if "convergence/gap" not in store:
        return None
    measured = [gap for gap in store.values("convergence/gap").tolist() if math.isfinite(gap)]
    return measured[-1] if measured else None
