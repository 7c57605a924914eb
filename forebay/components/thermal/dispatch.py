"""Thermal generation, and the commitments of plants that are dispatched ahead of time."""

from __future__ import annotations

import numpy as np

from forebay.arrays import NONE, Array
from forebay.calendar.timeline import Timeline
from forebay.components.core.study import Study, StudyStage
from forebay.components.load_balance import feed_power
from forebay.components.thermal.reading import delivery_timeline
from forebay.lp.builder import StageBuilder, StateKey


def deliveries(study: Study) -> Timeline:
    thermals = study.case.thermals
    return delivery_timeline(study.case.stages, thermals.lead_stages, thermals.lead_hours)


def add_thermals(lp: StageBuilder, stage: StudyStage) -> None:
    """An anticipated plant's mean generation equals the MW committed for the stage.

    A commitment is paid when it is made, at the cost, hours and discount of its delivery, and is
    a state until then.
    """
    thermals, timeline, t = stage.case.thermals, stage.study.derived(deliveries), stage.index
    generation = lp.columns(
        "thermal_generation", stage.by_block(thermals.min_mw), stage.by_block(thermals.max_mw)
    )
    decided_at = np.tile(np.arange(t, len(timeline.hours)), (len(thermals.id), 1))
    for plant in np.flatnonzero((thermals.lead_stages > 0) | (thermals.lead_hours > 0)).tolist():
        decided_at[plant] = timeline.decision_steps(
            thermals.lead_stages[plant], thermals.lead_hours[plant]
        )[t:]
    # Columns now run over deliveries from this stage on, as far as any is decided.
    decided_at = decided_at[:, : (decided_at <= t).sum(axis=1).max(initial=1)]
    steps = t + np.arange(decided_at.shape[1])
    low, high, cost = _delivery_terms(stage, steps)

    incoming = lp.columns("commitment_in", -np.inf, np.inf, decided_at < t)
    # What was committed before the study stands, even outside the limits of its delivery.
    given_mw = np.where(decided_at == NONE, thermals.committed_mw[steps].T, low)
    low, high = np.minimum(low, given_mw), np.maximum(high, given_mw)
    outgoing = lp.columns("commitment", low[:, 1:], high[:, 1:], decided_at[:, 1:] <= t)
    lp.carry(lp.state_in, incoming, lambda plant, ahead: StateKey("commitment", plant, ahead))
    lp.carry(lp.state_out, outgoing, lambda plant, ahead: StateKey("commitment", plant, ahead))
    lp.rows("commitment_carry", outgoing - incoming[:, 1:], 0.0, 0.0, decided_at[:, 1:] < t)
    prepaid = decided_at[:, 0] < t
    mean_mw = (generation * (stage.block_hours / stage.hours)).sum(1)
    lp.rows("delivery", mean_mw - incoming[:, 0], 0.0, 0.0, prepaid)

    new = decided_at[:, 1:] == t
    discount = np.cumprod(timeline.discount[steps[:-1]])
    lp.charge("commitment", outgoing * (new * cost[:, 1:] * timeline.hours[steps[1:]] * discount))
    lp.charge(
        "thermal", generation * ((thermals.cost_per_mwh[t] * ~prepaid)[:, None] * stage.block_hours)
    )
    lp["anticipated_decision"] = (outgoing * (new & (np.cumsum(new, axis=1) == 1))).sum(1)
    feed_power(lp, stage, generation, thermals.bus)
    lp.report("thermal_generation_mw", "thermal block", generation)
    lp.report("commitment_mw", "thermal", lp["anticipated_decision"])


def _delivery_terms(stage: StudyStage, steps: Array) -> Array:
    """Return the least MW, the most MW and the cost of each plant's delivery at these steps."""
    stages, thermals = stage.case.stages, stage.case.thermals
    found = []
    for at in stage.study.derived(deliveries).stage[steps]:
        if at < len(stages):
            share = stages.block_hours[at] / stages.hours[at]
            found.append(
                [
                    thermals.min_mw[at] @ share,
                    thermals.max_mw[at] @ share,
                    thermals.cost_per_mwh[at],
                ]
            )
        else:
            after = (thermals.after_min_mw, thermals.after_max_mw, thermals.after_cost_per_mwh)
            found.append([values[at - len(stages)] for values in after])
    return np.moveaxis(np.array(found), 0, -1)
