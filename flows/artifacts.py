"""A run's convergence and summary, as Prefect artifacts."""

from __future__ import annotations

import hashlib
import re
from typing import Any

from forebay.tasks.steps import retried
from prefect.artifacts import create_markdown_artifact, create_table_artifact

from forebay.api import open_run
from forebay.pipeline.observer import money
from forebay.results.gap import gap_in_words

_MOST_ROWS = 500
_FIGURES = {
    "lower_bound": "Lower bound",
    "upper_bound": "Policy cost, exact",
    "sampled_cost": "Sampled cost",
    "iterations": "Iterations",
    "train_seconds": "Training, seconds",
    "stopped_by": "Stopped by",
    "boundary": "Boundary",
}


@retried
def publish(store: str) -> None:
    summary = open_run(store).summary
    words = re.sub(r"[^a-z0-9]+", "-", store.lower())[-40:].strip("-")
    key = f"{words}-{hashlib.sha256(store.encode()).hexdigest()[:6]}".lstrip("-")
    history = summary["history"]
    # Counting back from the end keeps the last iteration in a thinned table.
    rows = history[:: -(len(history) // _MOST_ROWS + 1)][::-1]
    create_table_artifact(rows, key=f"convergence-{key}", description=f"Convergence of {store}")
    create_markdown_artifact(
        _markdown(summary), key=f"summary-{key}", description=f"Summary of {store}"
    )


def _markdown(summary: dict[str, Any]) -> str:
    labels = _FIGURES | (
        {"lower_bound": "Heuristic bound"} if summary["bound_is_heuristic"] else {}
    )
    rows = {label: summary.get(key) for key, label in labels.items()}
    rows["Gap"] = gap_in_words(summary)
    if simulation := summary.get("simulation"):
        rows["Simulated cost"] = simulation["mean_cost"]
        rows["Its 95 % half width"] = simulation["half_width"]
        rows["Scenarios"] = simulation["scenarios"]
    lines = [f"# `{summary['store']}`", "", "| Figure | Value |", "| --- | --- |"]
    lines += [
        f"| {label} | {money(value) if isinstance(value, float) else value} |"
        for label, value in rows.items()
        if value is not None
    ]
    notices = filter(None, [summary["bound_caveat"], *summary["notices"]])
    return "\n".join([*lines, "", *(f"- {notice}" for notice in notices)])
