"""The value of what a study leaves behind: another study's cuts, or a price for each reservoir."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import replace

import numpy as np

from forebay.arrays import NONE, Array, positions
from forebay.case.boundary_cuts import DatedCuts
from forebay.case.settings.schema import BoundarySettings
from forebay.components.core.case import Case
from forebay.components.hydro.component import INFLOW_LAG, STORAGE
from forebay.components.hydro.names import find_hydro
from forebay.files.findings import Findings
from forebay.study.states import States

SETTING = "policy.boundary"
_MOST_NAMED = 8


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


def _listed(labels: list[str]) -> str:
    labels = list(dict.fromkeys(labels))
    more = f" and {len(labels) - _MOST_NAMED} more" if len(labels) > _MOST_NAMED else ""
    return ", ".join(labels[:_MOST_NAMED]) + more


def in_own_ids(
    cuts: DatedCuts, case: Case, boundary: BoundarySettings, findings: Findings
) -> DatedCuts:
    """Return the cuts with this case's ids, after checking that ids and names tell one story."""
    ids, crossed = cuts.state_id.copy(), []
    for component in (component for component in case.components if component.states):
        plants = case.entities(component)
        own = np.isin(cuts.state_kind, [kind.name for kind in component.states])
        by_name: dict[str, list[int]] = defaultdict(list)
        for name, plant_id in zip(plants.name, plants.id.tolist(), strict=True):
            by_name[name.strip().casefold()].append(plant_id)
        for state in np.flatnonzero(own).tolist():
            named = by_name.get(cuts.state_name[state].strip().casefold(), [])
            if boundary.match == "name":
                ids[state] = named[0] if len(named) == 1 else np.iinfo(np.int32).min
            elif boundary.match is None and named and ids[state] not in named:
                crossed.append(f"{cuts.state_name[state]} (id {ids[state]} there, {named[0]} here)")
    if crossed:
        fix = f"Say which to trust, with --set {SETTING}.match=name or =id"
        findings.error(
            cuts.origin, "", f"plants have other ids than in this case: {_listed(crossed)}", fix
        )
    return replace(cuts, state_id=ids)


def lags_read(cuts: DatedCuts, case: Case) -> Array:
    """Return, by lag and plant, which past inflows the cuts read."""
    lagged = cuts.state_kind == INFLOW_LAG.name
    starts = np.unique(cuts.state_start[lagged])
    plant = positions(case.hydros.id, cuts.state_id)
    used = lagged & cuts.slope.any(axis=0) & (plant != NONE)
    lag = len(starts) - 1 - np.searchsorted(starts, cuts.state_start[used])
    read = np.zeros((lag.max(initial=-1) + 1, len(case.hydros.id)), bool)
    read[lag, plant[used]] = True
    return read


def match_states(
    cuts: DatedCuts, case: Case, states: States, boundary: BoundarySettings, findings: Findings
) -> tuple[Array, Array]:
    """Return the cuts' intercepts, and their slopes on the states that leave the last stage."""
    own, kinds = states.of_stage(-1), case.state_kinds
    kind, start, end = states.state_kind[own], states.start_date[-1, own], states.end_date[-1, own]
    candidates: dict[tuple[str, int], list[int]] = defaultdict(list)
    for index, key in enumerate(zip(kind, states.state_id[own].tolist(), strict=True)):
        candidates[key].append(index)
    slopes, intercept = np.zeros((len(cuts.intercept), len(own))), cuts.intercept.copy()
    valued, unmatched = np.zeros(len(own), bool), []
    for state, key in enumerate(zip(cuts.state_kind, cuts.state_id.tolist(), strict=True)):
        mine = np.array(candidates.get(key, []), int)
        shares = None
        if len(mine):
            span = cuts.state_start[state], cuts.state_end[state]
            shares = kinds[key[0]][1].shares(*span, start[mine], end[mine])
        if shares is not None:
            slopes[:, mine] += cuts.slope[:, state, None] * shares
            valued[mine[shares > 0]] = True
        elif (value := _constant(case, *key)) is not None:
            intercept += cuts.slope[:, state] * value
        elif cuts.slope[:, state].any():
            if (
                boundary.extra == "hold"
                and not boundary.strict
                and not np.isnan(cuts.state_typical[state])
            ):
                intercept += cuts.slope[:, state] * cuts.state_typical[state]
            else:
                unmatched.append(f"{key[0]} of {cuts.state_name[state] or key[1]}")
    if unmatched:
        problem = f"the cuts depend on what this study lacks at its end: {_listed(unmatched)}"
        fix = f"Add it to the case or, for a store's cuts, fix it at its mean there with --set {SETTING}.extra=hold"
        findings.error(cuts.origin, "", problem, fix)
    worthless = [at for at in np.flatnonzero(~valued) if kinds[kind[at]][1].start is not None]
    if len(worthless) and boundary.missing != "zero":
        names = [f"{kind[index]} of {states.state_name[own[index]]}" for index in worthless]
        fix = f"To let it be worth nothing, add --set {SETTING}.missing=zero"
        findings.error(cuts.origin, "", f"the cuts give no value to {_listed(names)}", fix)
    return intercept, slopes


def _constant(case: Case, kind_name: str, entity_id: int) -> float | None:
    """Return the value of what is a state in the cuts, but never changes in this case."""
    component, kind = case.state_kinds.get(kind_name, (None, None))
    if component is None or kind is None or kind.constant is None:
        return None
    entity = int(positions(case.entities(component).id, entity_id))
    return None if entity == NONE else float(kind.constant(case)[entity])
