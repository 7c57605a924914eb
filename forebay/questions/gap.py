"""The gap of a stored policy, measured afresh."""

from __future__ import annotations

from typing import Any

from forebay import ceilings
from forebay.errors import refuse
from forebay.hydrology.noise import stream
from forebay.parallel.compute import Compute
from forebay.pipeline.gap import measure_stored
from forebay.sddp.gap import ON_REQUEST
from forebay.store.store import Store


def stored_gap(
    store: Store, paths: int | None, seed: int | None, compute: Compute
) -> dict[str, Any]:
    """Return what `forebay gap --json` prints. Nothing is written."""
    marker = store.require("train")
    if paths is not None and paths > ceilings.GAP_PATHS:
        problem = f"{paths:,} is past the limit of {ceilings.GAP_PATHS:,}"
        raise refuse("paths", "", problem, "Give fewer")
    if marker["lower_bound"] is None:
        problem = "training has not reached a finite bound, so there is no gap"
        raise refuse(store.location, "", problem, "Run `forebay train` for an iteration or more")
    facts = ("lower_bound", "iterations", "bound_is_heuristic", "bound_caveat")
    known = {"status": "done", "store": store.location} | {key: marker[key] for key in facts}
    return known | measure_stored(store, ON_REQUEST.with_paths(paths), stream(seed), compute)
