"""The report's charts of the gap."""

from __future__ import annotations

import math

import numpy as np

from forebay.report.charts import Chart
from forebay.store.policy import read_history
from forebay.store.store import Store

_UNIT = "% of the bound"


def by_time(stores: dict[str, Store]) -> Chart:
    note = "How far the policy's cost lay above the bound, with its 95 % interval."
    chart = Chart("Gap by time", _UNIT, note, x_title="Seconds of training")
    for colour, (label, store) in enumerate(stores.items()):
        marker = store.steps["train"]
        measured = {
            done.seconds: (done.gap, done.gap_half_width)
            for done in read_history(store)
            if not math.isnan(done.gap)
        }
        if marker.get("gap_half_width") is not None:
            measured[marker["train_seconds"]] = marker["gap"], marker["gap_half_width"]
        if len(measured) > 1:
            shares = np.array(list(measured.values())).T
            chart.add("", "interval", label, colour, np.array(list(measured)), 100 * shares)
    return chart


def by_stage(stores: dict[str, Store]) -> Chart:
    note = "How much more each stage cost than the cuts before it foresaw. These sum to the gap."
    chart = Chart("Gap by stage", _UNIT, note)
    for colour, (label, store) in enumerate(stores.items()):
        stages = store.steps["train"].get("gap_by_stage") or []
        if any(stage["gap"] for stage in stages):
            starts = np.array([stage["start"] for stage in stages], "datetime64[D]")
            shares = np.array([stage["gap"] for stage in stages])
            chart.add("", "line", label, colour, starts, 100 * shares)
    return chart
