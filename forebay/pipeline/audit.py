"""Measuring the inflow model, for the run's checks."""

from __future__ import annotations

from dataclasses import asdict
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from forebay.arrays import Array, from_group
from forebay.hydrology.fidelity import InflowBranches, compare_with_record
from forebay.hydrology.openings import Openings
from forebay.pipeline.inputs import Stored
from forebay.prices.link import level_step
from forebay.results.checks import INFLOWS
from forebay.study.graph import Model


def inflow_figures(stored: Stored, model: Model) -> dict[str, Any]:
    """Return the entry for a step's marker."""
    openings = from_group(Openings, stored.store.read("openings"))
    with threadpool_limits(1):
        found = compare_with_record(
            stored.case, stored.settings, model.dynamics, openings, stored.regimes, _by_level(model)
        )
    return {INFLOWS: asdict(found) if found else None}


def _by_level(model: Model) -> InflowBranches | None:
    if (chain := model.prices) is None or chain.inflow_effect is None:
        return None
    shares = chain.usual_probability

    def transition(stage: int, following: int) -> Array:
        """Where the walk turns back to a year's start, the chain's own moves may lead elsewhere."""
        if np.allclose(shares[stage] @ chain.transition[stage], shares[following], atol=1e-6):
            return np.asarray(chain.transition[stage])
        return np.tile(shares[following], (len(chain), 1))

    return InflowBranches(
        shares,
        transition,
        lambda stage, level: level_step(chain, model.dynamics.steps[stage], stage, level),
    )
