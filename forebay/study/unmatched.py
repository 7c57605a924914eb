"""What one of two chained studies has and the other lacks, and what that is worth."""

from __future__ import annotations

import math
from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from forebay.arrays import NONE, Array, positions, ratio
from forebay.case.boundary_cuts import ARRIVAL, DatedCuts
from forebay.case.settings.schema import BoundarySettings
from forebay.components import registry
from forebay.components.core.case import Case
from forebay.components.hydro.component import STORAGE, TRANSIT
from forebay.components.thermal.component import COMMITMENT
from forebay.files.findings import Findings
from forebay.study.states import States
from forebay.wording import amount

SETTING = "policy.boundary"
_MOST_NAMED = 8
_PAIR_THEM = f"a table in {SETTING}.plants, which `forebay match` suggests"


def listed(labels: list[str]) -> str:
    labels = list(dict.fromkeys(labels))
    more = f" and {len(labels) - _MOST_NAMED} more" if len(labels) > _MOST_NAMED else ""
    return ", ".join(labels[:_MOST_NAMED]) + more


@dataclass(frozen=True, kw_only=True)
class Worth:
    """The future cost that one plant's states of one kind save. NaN is unknown."""

    term: str
    plant: str
    unit: str
    per_unit: float
    in_all: float

    def __str__(self) -> str:
        figures = [
            f"{amount(value)} {words}"
            for value, words in ((self.per_unit, f"per {self.unit}"), (self.in_all, "in all"))
            if math.isfinite(value)
        ]
        label = f"{self.term} of {self.plant}"
        return f"{label} (about {', '.join(figures)})" if figures else label


@dataclass(frozen=True)
class Unmatched:
    cuts: DatedCuts
    case: Case
    states: States
    lacking: Array  # among the cuts' states: those that they read and this study lacks
    unvalued: Array  # among this study's states: those that it decides and the cuts do not read

    def usual_values(self, states: Array) -> Array:
        """Return what a unit of each of the cuts' states saves, in the median cut."""
        slopes = self.cuts.slope[np.ix_(~self.cuts.feasibility, states)]
        return -np.median(slopes, axis=0) if slopes.size else np.full(len(states), np.nan)

    def worth_lacking(self) -> list[Worth]:
        cuts, kinds = self.cuts, registry.state_kinds() | {ARRIVAL: TRANSIT}
        by_plant = defaultdict(list)
        for state in self.lacking.tolist():
            plant = cuts.state_name[state] or f"id {cuts.state_id[state]}"
            by_plant[kinds[cuts.state_kind[state]], plant].append(state)
        found = []
        for (kind, plant), states in by_plant.items():
            values = self.usual_values(np.array(states))
            found.append(
                Worth(
                    term=kind.name,
                    plant=plant,
                    unit=kind.unit.strip("()"),
                    per_unit=float(values.mean() if kind is TRANSIT else values.sum()),
                    in_all=float(values @ cuts.state_typical[states]),
                )
            )
        return _largest_first(found)

    def worth_unvalued(self) -> list[Worth]:
        """The cuts say nothing of these, so each is priced as the energy that it stands for."""
        states, by_plant = self.states, defaultdict(list)
        for state in self.unvalued.tolist():
            by_plant[states.state_kind[state], states.state_id[state]].append(state)
        found, per_mwh = [], self._stored_energy_per_mwh() if by_plant else math.nan
        for (kind, _), own in by_plant.items():
            mwh_per_unit, units = np.transpose([self._energy_and_range(state) for state in own])
            found.append(
                Worth(
                    term=kind,
                    plant=states.state_name[own[0]],
                    unit=self.case.state_kinds[kind][1].unit,
                    per_unit=per_mwh
                    * (mwh_per_unit.mean() if kind == TRANSIT.name else mwh_per_unit.sum()),
                    in_all=per_mwh * mwh_per_unit @ units,
                )
            )
        return _largest_first(found)

    def _stored_energy_per_mwh(self) -> float:
        """Return the cuts' value of all the valued reservoirs, over the energy that they hold."""
        hydros, cuts = self.case.hydros, self.cuts
        plant = positions(hydros.id, cuts.state_id)
        states = np.flatnonzero((cuts.state_kind == STORAGE.name) & (plant != NONE))
        useful_hm3 = (hydros.full_storage_hm3 - hydros.dead_storage_hm3)[plant[states]]
        mwh = self.case.production.stored_mwh_per_hm3[-1, plant[states]] @ useful_hm3
        return float(ratio(self.usual_values(states) @ useful_hm3, mwh)) if mwh > 0 else math.nan

    def _energy_and_range(self, state: int) -> tuple[float, float]:
        """Return the MWh in a unit of one of this study's states, and the units that it may vary by."""
        case, states = self.case, self.states
        component, kind = case.state_kinds[states.state_kind[state]]
        plant = int(positions(case.entities(component).id, states.state_id[state]))
        hydros, mwh_per_hm3 = case.hydros, case.production.stored_mwh_per_hm3[-1]
        if kind is STORAGE:
            useful_hm3 = hydros.full_storage_hm3 - hydros.dead_storage_hm3
            return mwh_per_hm3[plant], useful_hm3[plant]
        if kind is TRANSIT:
            below = hydros.downstream[plant]
            return 0.0 if below == NONE else mwh_per_hm3[below], math.nan
        if kind is COMMITMENT:
            start, end = states.start_date[-1, state], states.end_date[-1, state]
            starts = [np.datetime64(span["start"]) for span in case.stages.thermal_after]
            after = starts.index(start)
            range_mw = case.thermals.after_max_mw[after] - case.thermals.after_min_mw[after]
            return (end - start) / np.timedelta64(1, "h"), range_mw[plant]
        return 1.0 if kind.unit == "MWh" else math.nan, math.nan


def _largest_first(found: list[Worth]) -> list[Worth]:
    return sorted(found, key=lambda w: tuple(-np.nan_to_num(np.abs([w.in_all, w.per_unit]))))


def report_unmatched(unmatched: Unmatched, boundary: BoundarySettings, findings: Findings) -> None:
    """Refuse what the settings do not provide for, and give notice of the rest."""
    origin = unmatched.cuts.origin
    if len(unmatched.lacking):
        names = listed(list(map(str, unmatched.worth_lacking())))
        problem = f"the cuts depend on what this study lacks at its end: {names}"
        can_hold = not np.isnan(unmatched.cuts.state_typical[unmatched.lacking]).any()
        if boundary.extra == "zero" and not boundary.strict:
            findings.notice(origin, "", problem, "Each counts as 0")
        elif boundary.extra == "hold" and can_hold and not boundary.strict:
            findings.notice(origin, "", problem, "Each is held at its mean in the other study")
        else:
            if boundary.strict:
                otherwise = f"set {SETTING}.strict=false and choose {SETTING}.extra"
            elif can_hold:
                otherwise = f"fix it at its mean there with --set {SETTING}.extra=hold"
            else:
                otherwise = f"count it as 0 with --set {SETTING}.extra=zero, as its mean is unknown"
            fix = f"Add it to the case, pair it by {_PAIR_THEM}, or {otherwise}"
            findings.error(origin, "", problem, fix)
    if len(unmatched.unvalued):
        problem = f"the cuts give no value to {listed(list(map(str, unmatched.worth_unvalued())))}"
        if boundary.missing == "zero":
            findings.notice(
                origin, "", problem, f"Each is worth nothing, unless paired by {_PAIR_THEM}"
            )
        else:
            fix = f"Pair it by {_PAIR_THEM}, or let it be worth nothing with --set {SETTING}.missing=zero"
            findings.error(origin, "", problem, fix)
