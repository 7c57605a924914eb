"""What a store knows of its policy's gap and expected cost."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

from forebay.results.checks import is_on_tree
from forebay.store.store import Store
from forebay.wording import counted, percent

GAP_PATHS_SETTING = "gap_paths_setting"  # the key of what was asked for, in the train marker
_ROUNDING = 1e-7  # of the bound


class ExpectedCost(NamedTuple):
    cost: float
    half_width: float | None
    source: str  # "gap" or "simulation"


def expected_cost(store: Store) -> ExpectedCost | None:
    """Return the simulated mean or the bound plus the gap, whichever is known more closely.

    The two are of one quantity only without risk aversion, and on the opening tree.
    """
    train, simulated = store.steps["train"], store.steps.get("simulate")
    measured = None
    if train.get("risk_neutral") and train.get("policy_cost") is not None:
        measured = ExpectedCost(train["policy_cost"], train["policy_cost_half_width"], "gap")
    if simulated is None:
        return measured
    sampled = ExpectedCost(simulated["mean_cost"], simulated["half_width"], "simulation")
    if measured is None or measured.half_width is None or not is_on_tree(store):
        return sampled
    is_tighter = sampled.half_width is None or measured.half_width < sampled.half_width
    return measured if is_tighter else sampled


def gap_in_words(figures: Mapping[str, Any]) -> str | None:
    """Describe the gap among a run's figures in a line; None if it was not measured."""
    if failed := figures.get("gap_infeasible_paths"):
        return f"none, since the policy met no plan on {counted(failed, 'path')}"
    # A store of an earlier release has no kind, but may have an exact cost.
    kind = figures.get("gap_kind", None if figures.get("upper_bound") is None else "exact")
    if kind is None or figures["gap"] is None:
        return None
    gap = signed_percent(figures["gap"])
    if kind == "exact":
        return f"{gap} (exact)"
    basis = f"from {counted(figures['gap_paths'], 'path')}"
    if figures["gap_half_width"] is not None:
        gap += f" +/- {percent(figures['gap_half_width'])}"
        basis = f"95 %, {basis}"
    if kind == "from_below":
        basis += "; an estimate from below"
    if figures["gap_upper"] is not None:
        basis += f", and at most {signed_percent(figures['gap_upper'])}"
    return f"{gap} ({basis})"


def overshoot_in_words(figures: Mapping[str, Any]) -> str | None:
    """Say so if the policy surely costs less than the bound, which a valid bound never allows."""
    gap, half_width = figures.get("gap"), figures.get("gap_half_width")
    if gap is None or half_width is None or gap + half_width >= -_ROUNDING:
        return None
    if figures["gap_kind"] == "from_below":
        return "The cuts lie above what follows them, so the bound may overshoot the optimum."
    least = percent(-gap - half_width)
    return f"The policy costs less than the bound, which overshoots the optimum by {least} or more."


def signed_percent(share: float) -> str:
    if abs(share) < _ROUNDING:
        return "0 %"
    return f"{100 * share:.2g} %" if 1e-6 <= abs(share) < 1e-3 else percent(share)
