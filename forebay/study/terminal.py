"""The value of what a study leaves behind: another study's cuts, or a price for each reservoir."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from forebay.arrays import NONE, Array, positions
from forebay.case.boundary_cuts import DatedCuts
from forebay.case.settings.schema import BoundarySettings
from forebay.components.core.case import Case
from forebay.components.hydro.component import INFLOW_LAG, RUNNING_INFLOW, STORAGE, TRANSIT
from forebay.components.hydro.names import find_hydro
from forebay.components.hydro.records import ABSENT
from forebay.components.thermal.component import COMMITMENT
from forebay.components.thermal.reading import delivery_timeline
from forebay.files.findings import Findings
from forebay.study.finer_lags import known_periods, shares_of_span
from forebay.study.states import States
from forebay.study.unmatched import Unmatched, report_unmatched


def water_value_cuts(case: Case, values_per_hm3: dict[str, float], findings: Findings) -> DatedCuts:
    """Return the one cut that credits each reservoir's useful volume at its price."""
    hydros, place = case.hydros, "policy.terminal_water_value_per_hm3"
    value = np.zeros(len(hydros.id))
    for name, price in values_per_hm3.items():
        value[find_hydro(hydros, name, place, findings)] = price
    end = np.full(len(value), case.stages.end[-1])
    return DatedCuts(
        feasibility=np.zeros(1, bool),
        regime=np.array([""], object),
        intercept=np.array([value @ hydros.dead_storage_hm3]),
        slope=-value[None],
        state_kind=np.full(len(value), STORAGE.name, object),
        state_id=hydros.id,
        state_name=hydros.name,
        state_start=end,
        state_end=end,
        state_typical=np.full(len(value), np.nan),
        date=str(case.stages.end[-1]),
        origin=place,
        caveat=None,
    )


def lags_read(cuts: DatedCuts, case: Case) -> Array:
    """Return, by lag and plant, which past inflows the cuts read."""
    lagged = cuts.state_kind == INFLOW_LAG.name
    starts = np.unique(cuts.state_start[lagged])
    plant = positions(case.hydros.id, cuts.state_id)
    used = lagged & cuts.slope.any(axis=0) & (plant != NONE)
    own = known_periods(case.stages)
    pairs = []
    for state in np.flatnonzero(used):
        start, end = cuts.state_start[state], cuts.state_end[state]
        if (shares := shares_of_span(start, end, *own)) is None:
            pairs.append((len(starts) - 1 - np.searchsorted(starts, start), plant[state]))
        else:
            pairs += [(lag, plant[state]) for lag in np.flatnonzero(shares)]
    lag, owner = np.array(pairs, int).reshape(-1, 2).T
    read = np.zeros((lag.max(initial=-1) + 1, len(case.hydros.id)), bool)
    read[lag, owner] = True
    return read


@dataclass(frozen=True)
class Match:
    """Cuts in terms of the states that leave the last stage, and what found no counterpart."""

    intercept: Array
    slopes: Array
    unmatched: Unmatched


def match_states(
    cuts: DatedCuts, case: Case, states: States, boundary: BoundarySettings, findings: Findings
) -> tuple[Array, Array]:
    """Return the cuts' intercepts, and their slopes on the states that leave the last stage."""
    found = match(cuts, case, states)
    report_unmatched(found.unmatched, boundary, findings)
    if boundary.extra != "hold":
        return found.intercept, found.slopes
    held = found.unmatched.lacking
    return found.intercept + cuts.slope[:, held] @ cuts.state_typical[held], found.slopes


def match(cuts: DatedCuts, case: Case, states: States) -> Match:
    own, kinds = states.of_stage(-1), case.state_kinds
    kind, start, end = states.state_kind[own], states.start_date[-1, own], states.end_date[-1, own]
    ids = states.state_id[own].tolist()
    candidates: dict[tuple[str, int], list[int]] = defaultdict(list)
    for index, key in enumerate(zip(kind, ids, strict=True)):
        candidates[key].append(index)
    slopes, intercept = np.zeros((len(cuts.intercept), len(own))), cuts.intercept.copy()
    valued, lacking = np.zeros(len(own), bool), []
    for state, key in enumerate(zip(cuts.state_kind, cuts.state_id.tolist(), strict=True)):
        mine = np.array(candidates.get(key, []), int)
        shares = None
        if len(mine):
            span = cuts.state_start[state], cuts.state_end[state]
            shares = kinds[key[0]][1].shares(*span, start[mine], end[mine])
        if shares is None and key[0] == INFLOW_LAG.name and cuts.slope[:, state].any():
            mine = np.array([*mine, *candidates.get((RUNNING_INFLOW.name, key[1]), [])], int)
            span = cuts.state_start[state], cuts.state_end[state]
            shares = shares_of_span(*span, start[mine], end[mine])
        if shares is not None:
            slopes[:, mine] += cuts.slope[:, state, None] * shares
            valued[mine[shares > 0]] = True
        elif (value := _constant(case, *key)) is not None:
            intercept += cuts.slope[:, state] * value
        elif cuts.slope[:, state].any():
            lacking.append(state)
    unvalued = [
        at
        for at in np.flatnonzero(~valued).tolist()
        if kinds[kind[at]][1].start is not None
        and not _is_settled(case, kind[at], ids[at], start[at])
    ]
    unmatched = Unmatched(cuts, case, states, np.array(lacking, int), own[unvalued])
    return Match(intercept, slopes, unmatched)


def _constant(case: Case, kind_name: str, entity_id: int) -> float | None:
    """Return the value of what is a state in the cuts, but never changes in this case."""
    component, kind = case.state_kinds.get(kind_name, (None, None))
    if component is None or kind is None:
        return None
    if (entity := int(positions(case.entities(component).id, entity_id))) == NONE:
        return None
    if kind is TRANSIT:
        return 0.0  # without a travel time, what the plant releases has arrived
    return None if kind.constant is None else float(kind.constant(case)[entity])


def _is_settled(case: Case, kind_name: str, entity_id: int, start: np.datetime64) -> bool:
    """Tell whether no decision moves this state, so that it needs no value."""
    if kind_name == STORAGE.name:
        return bool((case.hydros.phase[:, positions(case.hydros.id, entity_id)] == ABSENT).all())
    if kind_name != COMMITMENT.name:
        return False
    thermals = case.thermals
    plant = int(positions(thermals.id, entity_id))
    timeline = delivery_timeline(case.stages, thermals.lead_stages, thermals.lead_hours)
    step = int(np.searchsorted(timeline.start, start))
    decided_at = timeline.decision_steps(thermals.lead_stages[plant], thermals.lead_hours[plant])
    after = step - len(case.stages), plant
    return bool(
        decided_at[step] == NONE or thermals.after_min_mw[after] == thermals.after_max_mw[after]
    )
