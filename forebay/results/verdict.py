"""Whether training has converged, and how far the evidence for that goes."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

from forebay.arrays import NONE
from forebay.results.checks import AUDIT, checks_of, is_on_tree
from forebay.sddp.estimates import CLOSED_GAP, gap_scale, relative_gap
from forebay.store.policy import StoredPolicy
from forebay.store.store import Store
from forebay.wording import amount, counted, percent

LEVEL_RISE = 0.005  # over the last fifth of the iterations
_FEWEST_ITERATIONS = 5


@dataclass(frozen=True)
class Verdict:
    headline: str
    reason: str
    tone: str  # good, unsure or bad
    gap_is_closed: bool = False

    @property
    def settled(self) -> bool:
        return self.tone != "bad" or self.gap_is_closed


def on_bound(store: Store) -> Verdict:
    marker = store.steps["train"]
    if marker["lower_bound"] is None:
        return Verdict("None yet", "Training has not reached a finite bound.", "bad")
    bound = amount(marker["lower_bound"])
    if marker["bound_is_heuristic"]:
        reason = f"Heuristic, so it may exceed the optimum: {marker['bound_caveat']}."
        return Verdict(bound, reason, "unsure")
    cost = "expected cost" if marker.get("risk_neutral") else "cost, as the case weighs risk,"
    reason = f"Valid: no policy has a lower {cost} on the opening tree."
    if marker["lower_bound"] < 0:
        reason += " A negative cost is a benefit."
    return Verdict(bound, reason, "good")


def on_convergence(store: Store) -> Verdict:
    """A closed gap counts as converged only once the run's checks hold."""
    verdict = _on_gap(store)
    if not verdict.gap_is_closed:
        return verdict
    if failed := [check.title.lower() for check in checks_of(store) if check.holds is False]:
        reason = f"{verdict.reason} But these checks fail: {', '.join(failed)}."
        return replace(verdict, headline="Checks fail", reason=reason, tone="bad")
    if AUDIT not in store.steps.get("simulate", {}):
        reason = f"{verdict.reason} To have the plan checked, run `forebay simulate`."
        return replace(verdict, headline="Not checked", reason=reason, tone="unsure")
    return verdict


def _on_gap(store: Store) -> Verdict:
    marker = store.steps["train"]
    effort = counted(marker["iterations"], "iteration")
    if not marker["finished"]:
        return Verdict("Unfinished", f"Training is under way or was stopped, at {effort}.", "bad")
    if marker["lower_bound"] is None:
        return Verdict("Not known", f"There is no bound after {effort}.", "bad")
    if marker.get("notices"):
        return Verdict("Not converged", " ".join(marker["notices"]), "bad")
    rise = _recent_rise(store)
    trend = f"the bound rose {percent(rise)} in the last fifth of {effort}"
    if math.isnan(rise):
        trend = f"a trend cannot be told from {effort}"
    if (known := _tightest_gap(store)) is None:
        reason = f"The gap is not known, and {trend}. `forebay gap` measures it."
        if rise <= LEVEL_RISE:
            return Verdict("Levelled off", reason, "unsure")
        return Verdict("Too early to tell" if math.isnan(rise) else "Still rising", reason, "bad")
    gap, doubt, source = known
    margin = f" ± {percent(doubt)}" if doubt >= 1e-4 else ""
    side = "above" if gap >= -1e-9 else "below"
    reason = f"The {source} is {percent(abs(gap))}{margin} {side} the bound, and {trend}."
    if marker.get("gap_kind") == "from_below":
        reason += " Under risk aversion, that gap is an estimate from below."
    if gap + doubt <= CLOSED_GAP:
        if marker["bound_is_heuristic"] or gap + doubt < -CLOSED_GAP:
            reason += " The bound may overshoot, so a better policy is not ruled out."
            return Verdict("Levelled off", reason, "unsure")
        return Verdict("Converged", reason, "good", gap_is_closed=True)
    if gap > CLOSED_GAP or not rise <= LEVEL_RISE:
        return Verdict("Not converged", f"{reason} Train for longer.", "bad")
    return Verdict("Levelled off", f"{reason} More paths would tell more.", "unsure")


class _Gap(NamedTuple):
    share: float
    half_width: float
    source: str


def _tightest_gap(store: Store) -> _Gap | None:
    """Stores of earlier releases have at most an exact cost, or a simulation."""
    marker, simulated = store.steps["train"], store.steps.get("simulate", {})
    bound, known = marker["lower_bound"], []
    if marker.get("upper_bound") is not None:
        return _Gap(relative_gap(marker["upper_bound"], bound), 0.0, "policy's exact cost")
    if marker.get("gap_half_width") is not None:
        known.append(_Gap(marker["gap"], marker["gap_half_width"], "policy's cost"))
    if simulated.get("half_width") is not None and _simulation_shows_gap(store):
        cost = simulated["mean_cost"]
        half_width = simulated["half_width"] / gap_scale(cost, bound)
        known.append(_Gap(relative_gap(cost, bound), half_width, "simulated cost"))
    return min(known, key=lambda gap: gap.half_width, default=None)


def _recent_rise(store: Store) -> float:
    bounds = store.values("convergence/lower_bound")
    if len(bounds) < _FEWEST_ITERATIONS:
        return math.nan
    earlier = bounds[-1 - len(bounds) // 5]
    return -relative_gap(float(earlier), float(bounds[-1]))


def _simulation_shows_gap(store: Store) -> bool:
    """A mean cost has no risk aversion, and round a cycle it ends on the cuts' own estimate."""
    has_end = StoredPolicy(store).layout.attrs["cycle_start"] == NONE
    return bool(store.steps["train"].get("risk_neutral")) and has_end and is_on_tree(store)
