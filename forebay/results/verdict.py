"""Whether training has converged, and how far the evidence for that goes."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

from forebay.arrays import NONE
from forebay.results.checks import AUDIT, checks_of, is_on_tree
from forebay.sddp.estimates import relative_gap
from forebay.store.policy import StoredPolicy
from forebay.store.store import Store
from forebay.wording import amount, counted, percent

CLOSED_GAP = 0.01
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
    bound = marker["lower_bound"]
    rise = _recent_rise(store)
    trend = f"the bound rose {percent(rise)} in the last fifth of {effort}"
    if math.isnan(rise):
        trend = f"a trend cannot be told from {effort}"
    if obstacle := _why_no_gap(store):
        reason = f"No gap can be measured, since {obstacle}. {trend[0].upper()}{trend[1:]}."
        if rise <= LEVEL_RISE:
            return Verdict("Levelled off", reason, "unsure")
        return Verdict("Too early to tell" if math.isnan(rise) else "Still rising", reason, "bad")
    cost, half_width, source = marker.get("upper_bound"), 0.0, "policy's exact cost"
    if cost is None:
        simulated = store.steps["simulate"]
        cost, half_width = simulated["mean_cost"], simulated["half_width"]
        source = "simulated cost"
    gap, doubt = relative_gap(cost, bound), relative_gap(bound + half_width, bound)
    margin = f" ± {percent(doubt)}" if doubt >= 1e-4 else ""
    side = "above" if gap >= -1e-9 else "below"
    reason = f"The {source} is {percent(abs(gap))}{margin} {side} the bound, and {trend}."
    if doubt and abs(gap) <= doubt:
        within = f"within its sampling error of {percent(doubt)}"
        reason = f"The {source} agrees with the bound {within}, and {trend}."
    if abs(gap) + doubt <= CLOSED_GAP:
        return Verdict("Converged", reason, "good", gap_is_closed=True)
    if gap - doubt > CLOSED_GAP or not rise <= LEVEL_RISE:
        return Verdict("Not converged", f"{reason} Train for longer.", "bad")
    return Verdict("Levelled off", f"{reason} More scenarios would tell more.", "unsure")


def _recent_rise(store: Store) -> float:
    bounds = store.values("convergence/lower_bound")
    if len(bounds) < _FEWEST_ITERATIONS:
        return math.nan
    earlier = bounds[-1 - len(bounds) // 5]
    return -relative_gap(float(earlier), float(bounds[-1]))


def _why_no_gap(store: Store) -> str | None:
    marker = store.steps["train"]
    if marker["bound_is_heuristic"]:
        return "the bound is heuristic"
    if marker.get("upper_bound") is not None:
        return None
    if not marker.get("risk_neutral"):
        return "the bound includes risk aversion and a mean cost does not"
    if StoredPolicy(store).layout.attrs["cycle_start"] != NONE:
        return "the horizon has no end"
    if "simulate" not in store.steps:
        return "the policy has not been simulated"
    if not is_on_tree(store):
        return "the simulated scenarios are not drawn from the opening tree"
    if store.steps["simulate"]["half_width"] is None:
        return "one scenario gives no interval"
    return None
