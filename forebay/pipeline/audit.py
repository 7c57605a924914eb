"""Measuring the inflow model, for the run's checks."""

from __future__ import annotations

from dataclasses import asdict
from typing import Any

from threadpoolctl import threadpool_limits

from forebay.arrays import from_group
from forebay.hydrology.fidelity import compare_with_record
from forebay.hydrology.openings import Openings
from forebay.pipeline.inputs import Stored
from forebay.results.checks import INFLOWS
from forebay.study.graph import Model


def inflow_figures(stored: Stored, model: Model) -> dict[str, Any]:
    """Return the entry for a step's marker."""
    openings = from_group(Openings, stored.store.read("openings"))
    with threadpool_limits(1):
        found = compare_with_record(
            stored.case, stored.settings, model.dynamics, openings, stored.regimes
        )
    return {INFLOWS: asdict(found) if found else None}
