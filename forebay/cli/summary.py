"""A run's summary in words."""

from __future__ import annotations

from typing import Any

from forebay.pipeline.observer import money
from forebay.results.checks import STATES


def _with_interval(mean: float, half_width: float | None) -> str:
    return money(mean) + (f" +/- {half_width:.3g} (95 %)" if half_width else "")


def summary_lines(summary: dict[str, Any]) -> list[str]:
    rows = []
    if summary.get("lower_bound") is not None:
        stop = summary.get("stopped_by")
        ending = f", stopped by {stop}" if stop else ""
        label = "Heuristic bound" if summary["bound_is_heuristic"] else "Lower bound"
        effort = f"{summary['iterations']} iterations, {summary['train_seconds']:.1f} s{ending}"
        rows.append((label, f"{money(summary['lower_bound'])} ({effort})"))
        if summary["bound_is_heuristic"]:
            rows.append(("", f"It may exceed the optimum: {summary['bound_caveat']}."))
    simulation = summary.get("simulation")
    if summary.get("upper_bound") is not None:
        rows.append(
            ("Policy cost", f"{money(summary['upper_bound'])} (exact, over the whole tree)")
        )
    elif summary.get("sampled_cost") is not None and not simulation:
        rows.append(
            (
                "Sampled cost",
                _with_interval(summary["sampled_cost"], summary["sampled_cost_half_width"]),
            )
        )
    if summary.get("gap") is not None and (summary["upper_bound"] is not None or not simulation):
        rows.append(
            (
                "Gap",
                f"{summary['gap']:.4%}"
                + (", by the sampled cost" if summary["upper_bound"] is None else ""),
            )
        )
    if simulation:
        cost = _with_interval(simulation["mean_cost"], simulation["half_width"])
        rows.append(("Simulated cost", f"{cost}, over {simulation['scenarios']} scenarios"))
    if (summary.get("lower_bound") or 0) < 0:
        rows.append(("", "A negative cost is a net benefit, and its bound is then an upper one."))
    if summary.get("risk_neutral") is False and summary["upper_bound"] is None:
        rows.append(
            ("", "The bound includes risk aversion and a mean cost does not, so they have no gap.")
        )
    if simulation:
        rows.append(("Verdict", summary["verdict"]))
    for index, check in enumerate(summary.get("checks", ())):
        line = f"{STATES[check['holds']]:<6}{check['title']}. {check['detail']}"
        rows.append(("" if index else "Checks", line))
    if summary.get("boundary"):
        rows.append(("Boundary", summary["boundary"]))
    if len(summary.get("regimes", ())) > 1:
        rows.append(("Regimes", ", ".join(summary["regimes"])))
    if summary["note"]:
        rows.append(("Note", summary["note"]))
    rows.append(("Store", summary["store"]))
    return [f"{label:<16}{text}" for label, text in rows]
