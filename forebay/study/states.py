"""What each dimension of the state means: its kind, its owner, and its dates at each stage."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from forebay.arrays import Array, array_over
from forebay.calendar.seasons import Seasons
from forebay.components.core.case import Case
from forebay.components.core.study import Study
from forebay.components.hydro.component import INFLOW_LAG, RUNNING_INFLOW
from forebay.lp.builder import StateKey
from forebay.study.graph import Model
from forebay.study.stage import build_stage


@dataclass(frozen=True)
class States:
    """The states that leave any stage. Dates are NaT where a stage does not have the state."""

    state_kind: Array = array_over("state")
    state_id: Array = array_over("state")
    state_name: Array = array_over("state")
    state_offset: Array = array_over("state")  # stages ahead, or periods back
    start_date: Array = array_over("stage state")
    end_date: Array = array_over("stage state")

    def of_stage(self, stage: int) -> Array:
        """Return where a stage's decided and then exogenous states lie among all."""
        return np.flatnonzero(~np.isnat(self.end_date[stage]))

    @property
    def keys(self) -> list[tuple[str, int, int]]:
        return list(
            zip(self.state_kind, self.state_id.tolist(), self.state_offset.tolist(), strict=True)
        )


def describe_states(model: Model) -> States:
    study, dynamics = model.study, model.dynamics
    case, seasons = study.case, Seasons(study.case.stages.seasons)
    plants = len(case.hydros.id)
    decided = sorted({key for keys in model.state_keys for key in keys})
    slots = [(INFLOW_LAG.name, lag + 1) for lag in range(dynamics.lags)]
    if dynamics.has_running_mean:
        slots.append((RUNNING_INFLOW.name, 0))
    keys = decided + [
        StateKey(kind, plant, offset) for kind, offset in slots for plant in range(plants)
    ]
    position = {key: index for index, key in enumerate(decided)}
    dates = np.full((2, len(case.stages), len(keys)), np.datetime64("NaT"), "datetime64[D]")
    for stage, end in enumerate(case.stages.end):
        for key in model.state_keys[stage]:
            dates[:, stage, position[key]] = _span(study, stage, key)
        current = dynamics.steps[stage].next_period
        spans = [period[:2] for period in seasons.before(current, dynamics.lags)]
        if dynamics.has_running_mean:
            spans.append((min(current.start, end.item()), end.item()))
        dates[:, stage, len(decided) :] = np.repeat(
            np.array(spans, "datetime64[D]").reshape(-1, 2), plants, axis=0
        ).T
    return _described(case, keys, dates)


def final_states(study: Study) -> States:
    """Return the decided states that leave the last stage, which takes no inflow model."""
    last = len(study.case.stages) - 1
    keys = sorted(build_stage(study, last).state_out)
    spans = np.array([_span(study, last, key) for key in keys], "datetime64[D]").reshape(-1, 2)
    return _described(study.case, keys, spans.T[:, None])


def _span(study: Study, stage: int, key: StateKey) -> tuple[np.datetime64, np.datetime64]:
    if clock := study.case.state_kinds[key.kind][1].timeline:
        timeline, step = clock(study), stage + 1 + key.ahead
        return timeline.start[step], timeline.end[step]
    return study.case.stages.end[stage], study.case.stages.end[stage]


def _described(case: Case, keys: list[StateKey], dates: Array) -> States:
    kinds = case.state_kinds
    owners = [case.entities(kinds[key.kind][0]) for key in keys]
    return States(
        state_kind=np.array([key.kind for key in keys], object),
        state_id=np.array(
            [owner.id[key.entity] for owner, key in zip(owners, keys, strict=True)], int
        ),
        state_name=np.array(
            [owner.name[key.entity] for owner, key in zip(owners, keys, strict=True)], object
        ),
        state_offset=np.array([key.ahead for key in keys], int),
        start_date=dates[0],
        end_date=dates[1],
    )


def state_scale(model: Model, states: States) -> tuple[Array, Array]:
    """Return, by node and state, what turns it into users' terms: shift + gain x state.

    Under regimes a lag is a neutral inflow. It is shown as the inflow that it is in the node's regime.
    """
    case, regimes, lags = model.study.case, model.regimes, model.dynamics.lags
    gain = np.ones((len(case.nodes.id), len(states.state_kind)))
    shift, lagged = np.zeros(gain.shape), states.state_kind == INFLOW_LAG.name
    if regimes and lags:
        seasons = Seasons(case.stages.seasons)
        for node, step in enumerate(model.steps):
            behind = [period.season for period in seasons.before(step.next_period, lags)]
            own = regimes.scale(regimes.of_node(node), behind)
            gain[node, lagged], shift[node, lagged] = (values.ravel() for values in own)
    return gain, shift
