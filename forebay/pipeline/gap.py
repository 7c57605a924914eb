"""A study's gap, as its store and its JSON hold it."""

from __future__ import annotations

import math
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from forebay.errors import InputError
from forebay.parallel.compute import Compute
from forebay.pipeline.failures import explained
from forebay.pipeline.inputs import Stored, settings_for
from forebay.pipeline.simulate import loaded_policy
from forebay.sddp.estimates import MeasuredGap
from forebay.sddp.gap import Budget, GapMeter
from forebay.sddp.training import Trainer
from forebay.store.memory import Memory
from forebay.store.store import Store
from forebay.study.graph import Model
from forebay.wording import finite


def gap_figures(measured: MeasuredGap | None, model: Model) -> dict[str, Any]:
    """Return values that JSON can hold. Without a measurement, the same keys hold None."""
    blank = MeasuredGap("exact", math.nan, np.zeros(0), math.nan, math.nan, paths=0)
    figures: dict[str, Any] = {
        key: finite(value) if isinstance(value, float) else value
        for key, value in (measured or blank).figures().items()
    }
    figures |= {"gap_by_stage": None, "risk_neutral": model.graph.risk_neutral}
    if measured is None:
        return figures | {"gap": None, "gap_kind": None}
    if not measured.infeasible_paths:
        stages, nodes = model.study.case.stages, model.study.case.nodes
        shares = np.bincount(nodes.stage, measured.excess_by_node, len(stages)) / measured.scale
        figures["gap_by_stage"] = [
            {"stage": int(stage), "start": str(start), "gap": float(share)}
            for stage, start, share in zip(stages.id, stages.start, shares, strict=True)
        ]
    return figures


def measure_stored(
    store: Store, budget: Budget, keys: Sequence[int], compute: Compute | None
) -> dict[str, Any]:
    """Measure the policy of the store's last commit, which must have a finite bound."""
    marker = store.steps["train"]
    stored = Stored.of(store, settings_for(store, "train", None)[0])
    model = stored.model()
    failing = explained(model, store, "The policy met a dead end", "Train for longer.")
    with failing, loaded_policy(stored, model, compute) as policy:
        # Bases and planes only save work, and a run that is under way may have replaced them.
        with suppress(InputError):
            memory = Memory(store.objects).load(marker["iterations"])
            aids = [(label, arrays) for label, arrays in memory if label[0] in ("warm", "planes")]
            Trainer(policy).recall(aids)
        return gap_figures(GapMeter(policy).measure(marker["lower_bound"], budget, keys), model)
