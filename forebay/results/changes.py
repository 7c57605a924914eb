"""What a what-if changes in the case. Its marker keeps that, so its results are read with its case."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from forebay.arrays import Array, positions
from forebay.components.core.case import Case
from forebay.components.core.component import Component
from forebay.components.hydro.records import RELEASE_LIMITS, TURBINE_LIMITS
from forebay.results.periods import Spans

LOAD, FUEL_PRICE, OUTAGE = "load", "fuel_price", "outage"
# The keys of a what-if's marker.
CHANGES, START, NOT_TRAINED_FOR = "changes", "initial_storage_hm3", "not_trained_for"
# The limits, by stage and entity, that an outage lowers. Those of hydro plants are more involved.
_CAPACITIES = {
    "thermal": ("min_mw", "max_mw", "committed_mw", "after_min_mw", "after_max_mw"),
    "line": ("direct_mw", "reverse_mw"),
    "source": ("capacity_mw",),
    "battery": ("max_mw",),
    "pump": ("min_m3s", "max_m3s"),
}
KINDS = {LOAD: ("bus",), FUEL_PRICE: ("thermal",), OUTAGE: ("hydro", *_CAPACITIES)}


@dataclass(frozen=True)
class SystemChange:
    """On its days, a quantity is scale x the case's + shift. An outage's is the capacity."""

    what: str
    kind: str  # the component's name
    ids: list[int]
    scale: float
    shift: float = 0.0
    start_date: str | None = None
    end_date: str | None = None  # the first day that is not changed

    def on(self, days: Array) -> Array:
        """Tell on which of these days it holds."""
        holds = np.ones(len(days), bool)
        if self.start_date:
            holds &= days >= np.datetime64(self.start_date)
        if self.end_date:
            holds &= days < np.datetime64(self.end_date)
        return holds


def untrained_warning(marker: Mapping[str, Any]) -> str | None:
    """Return what must be said beside the results of a what-if that changed the system."""
    if not (changed := marker.get(NOT_TRAINED_FOR)):
        return None
    return (
        f"The policy was not trained for this what-if's {changed}. It meets each stage as changed,"
        " but values water as if all later ones were not, so a policy trained for them may do better."
    )


def case_of(marker: Mapping[str, Any], case: Case) -> Case:
    """Return the case that the simulation with this marker followed, given the run's own."""
    if START in marker:
        start_hm3 = np.array(marker[START], float)
        case = case.with_records(replace(case.hydros, initial_storage_hm3=start_hm3))
    return with_changes(case, [SystemChange(**change) for change in marker.get(CHANGES, [])])


def with_changes(case: Case, changes: Sequence[SystemChange]) -> Case:
    """Where two change the same thing on the same day, the later one holds."""
    for what, kind in dict.fromkeys((change.what, change.kind) for change in changes):
        component = next(own for own in case.components if own.name == kind)
        own = [change for change in changes if (change.what, change.kind) == (what, kind)]
        scale, shift = _by_stage(case, component, own)
        if what == LOAD:
            case = _with_load(case, scale, shift)
        elif what == FUEL_PRICE:
            case = _with_fuel_prices(case, scale, shift)
        elif kind == "hydro":
            case = _with_hydro_outages(case, scale)
        else:
            case = case.with_records(_derated(case, case.entities(component), kind, scale))
    return case


def _by_stage(
    case: Case, component: Component, changes: Sequence[SystemChange]
) -> tuple[Array, Array]:
    """Return the mean scale and shift over each stage's days, by stage and entity.

    Thermal plants also have the stages after the study, for which they may be committed.
    """
    after = case.stages.thermal_after if component.name == "thermal" else []
    starts, ends = (
        np.append(own, np.array([span[edge] for span in after], "datetime64[D]"))
        for edge, own in (("start", case.stages.start), ("end", case.stages.end))
    )
    dates = [day for change in changes for day in (change.start_date, change.end_date) if day]
    pieces = Spans.between(np.unique([*starts, *ends, *np.array(dates, "datetime64[D]")]))
    ids = case.entities(component).id
    scale, shift = np.ones((len(pieces), len(ids))), np.zeros((len(pieces), len(ids)))
    for change in changes:
        place = np.ix_(change.on(pieces.start), positions(ids, change.ids))
        scale[place], shift[place] = change.scale, change.shift
    stages = Spans(starts, ends)
    # In whole days, so that a stage that is wholly out has a scale of exactly 0.
    days = (stages.share_in(pieces) * stages.days[:, None]).round()
    return days @ scale / stages.days[:, None], days @ shift / stages.days[:, None]


def _with_load(case: Case, scale: Array, shift_mw: Array) -> Case:
    """Every draw of the load changes alike, so scenarios stay those of the run."""
    buses, external = case.buses, case.scenarios.external.copy()
    loads = case.series["load"]
    external[..., loads] = external[..., loads] * scale[:, None] + shift_mw[:, None]
    mean_mw = buses.load_mean_mw * scale + shift_mw
    changed = replace(buses, load_mean_mw=mean_mw, load_std_mw=buses.load_std_mw * scale)
    if (share := buses.deficit_load_share) is not None:
        load_mw = mean_mw.clip(min=0)[:, :, None] * buses.load_factor
        depth_mw = np.where(share > 0, share * load_mw[:, :, None], buses.tier_depth_mw)
        changed = replace(changed, deficit_block_depth_mw=depth_mw)
    return case.with_records(changed, replace(case.scenarios, external=external))


def _with_fuel_prices(case: Case, scale: Array, shift_per_mwh: Array) -> Case:
    thermals = case.thermals
    prices = np.vstack([thermals.cost_per_mwh, thermals.after_cost_per_mwh]) * scale + shift_per_mwh
    during, after = np.split(prices, [len(case.stages)])
    return case.with_records(replace(thermals, cost_per_mwh=during, after_cost_per_mwh=after))


def _scaled(limit: Array, share_left: Array) -> Array:
    """Scale limits by stage, entity and any further axes. Any share of no limit is no limit."""
    share_left = share_left.reshape(*share_left.shape, *[1] * (limit.ndim - 2))
    return np.asarray(np.where(share_left > 0, limit, 0.0) * share_left)


def _derated(case: Case, record: Any, kind: str, share_left: Array) -> Any:
    during, after = np.split(share_left, [len(case.stages)])
    rows = {"stage": during, "post_stage": after, "delivery": share_left}
    changed = {
        member.name: _scaled(getattr(record, member.name), rows[member.metadata["dims"].split()[0]])
        for member in fields(record)
        if member.name in _CAPACITIES[kind]
    }
    return replace(record, **changed)


def _with_hydro_outages(case: Case, share_left: Array) -> Case:
    """Only the turbines stop: the reservoir and the spillway work on, and outflow limits hold."""
    hydros, groups = case.hydros, case.groups
    limits = hydros.limits.copy()
    for name in TURBINE_LIMITS:
        limits[RELEASE_LIMITS.index(name)] = _scaled(hydros.limit(name), share_left)
    of_groups = np.array([_scaled(limit, share_left[:, groups.hydro]) for limit in groups.limits])
    return case.with_records(replace(hydros, limits=limits), replace(groups, limits=of_groups))
