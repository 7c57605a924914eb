"""A run's summary in words."""

from __future__ import annotations

from typing import Any

from forebay.pipeline.observer import money
from forebay.results.checks import STATES
from forebay.results.gap import gap_in_words, overshoot_in_words
from forebay.results.revenue import capture_in_words, spread_in_words
from forebay.wording import amount, counted, number, percent

Rows = list[tuple[str, str]]


def _with_interval(mean: float, half_width: float | None) -> str:
    return money(mean) + (f" +/- {half_width:.3g} (95 %)" if half_width else "")


def _aligned(rows: Rows) -> list[str]:
    return [f"{label:<16}{text}" for label, text in rows]


def _bound_rows(figures: dict[str, Any], effort: str) -> Rows:
    bound = f"{money(figures['lower_bound'])} ({effort})"
    if figures["bound_is_heuristic"]:
        caveat = f"It may exceed the optimum: {figures['bound_caveat']}."
        return [("Heuristic bound", bound), ("", caveat)]
    return [("Lower bound", bound)]


def _gap_rows(figures: dict[str, Any]) -> Rows:
    lines = ("Gap", gap_in_words(figures)), ("", overshoot_in_words(figures))
    return [(label, text) for label, text in lines if text]


def _policy_cost_rows(figures: dict[str, Any]) -> Rows:
    if figures.get("policy_cost") is None:
        return []
    cost = _with_interval(figures["policy_cost"], figures["policy_cost_half_width"])
    if figures["risk_neutral"]:
        return [("Expected cost", f"{cost}, the bound plus the gap")]
    return [("Policy cost", f"{cost}, the bound plus the gap, as the case weighs risk")]


def gap_lines(figures: dict[str, Any]) -> list[str]:
    bound = _bound_rows(figures, counted(figures["iterations"], "iteration"))
    return _aligned(bound + _gap_rows(figures) + _policy_cost_rows(figures))


def _cost_rows(summary: dict[str, Any]) -> Rows:
    """Of two estimates of one cost, only the tighter is shown."""
    simulation, rows = summary.get("simulation"), Rows()
    by_gap = summary.get("expected_cost_source") == "gap"
    if summary.get("upper_bound") is not None:
        rows = [("Policy cost", f"{money(summary['upper_bound'])} (exact, over the whole tree)")]
    elif by_gap or not summary.get("risk_neutral"):
        rows = _policy_cost_rows(summary)
    if simulation and not by_gap:
        cost = _with_interval(simulation["mean_cost"], simulation["half_width"])
        rows.append(("Simulated cost", f"{cost}, over {simulation['scenarios']} scenarios"))
    elif summary.get("sampled_cost") is not None and not rows:
        cost = _with_interval(summary["sampled_cost"], summary["sampled_cost_half_width"])
        rows.append(("Sampled cost", cost))
    return rows


def _market_rows(summary: dict[str, Any]) -> Rows:
    rows = Rows()
    if revenue := summary.get("revenue"):
        rows.append(
            ("Revenue", f"{amount(revenue['mean'])}, undiscounted; {spread_in_words(revenue)}")
        )
        if (captured := revenue["captured_price_per_mwh"]) is not None:
            rows.append(
                ("Captured price", f"{number(captured)} per MWh, {capture_in_words(revenue)}")
            )
    if prices := summary.get("prices"):
        chances = prices["first_probability"].items()
        first = ", ".join(f"{name} {percent(chance)}" for name, chance in chances if chance >= 5e-3)
        rows.append(("Price levels", f"{len(prices['levels'])}; in the first stage {first}"))
    return rows


def summary_lines(summary: dict[str, Any]) -> list[str]:
    rows = Rows()
    if summary.get("lower_bound") is not None:
        stop = summary.get("stopped_by")
        ending = f", stopped by {stop}" if stop else ""
        effort = f"{summary['iterations']} iterations, {summary['train_seconds']:.1f} s{ending}"
        rows += _bound_rows(summary, effort)
    rows += _gap_rows(summary) + _cost_rows(summary)
    simulation = summary.get("simulation")
    if (summary.get("lower_bound") or 0) < 0:
        rows.append(("", "A negative cost is a net benefit, and its bound is then an upper one."))
    if summary.get("risk_neutral") is False and simulation:
        rows.append(("", "The bound includes risk aversion, and the simulated mean does not."))
    rows += _market_rows(summary)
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
    return _aligned(rows)
