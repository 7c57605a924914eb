"""How a run shows in a notebook."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

from forebay.questions import info, named_simulations
from forebay.questions.backtest import comparison_text
from forebay.report.elements import PageTable
from forebay.report.templates import rendered
from forebay.results.checks import STATES
from forebay.results.gap import gap_in_words
from forebay.results.revenue import spread_in_words
from forebay.results.summary import summary_of
from forebay.store.store import Store
from forebay.wording import amount, counted


def run_as_html(store: Store) -> str:
    summary, described = summary_of(store), info.describe(store)
    checks = [(STATES[c["holds"]], c["title"], c["detail"]) for c in summary.get("checks", [])]
    details = [
        PageTable((), checks, text_columns=3, title="Checks"),
        _what_ifs(described["what_ifs"]),
        *_backtest(store),
        PageTable((), info.facts(described), text_columns=2, title="About"),
    ]
    return rendered(
        "notebook.html",
        outcome=PageTable((), list(_outcome(summary)), text_columns=2),
        details=[table for table in details if table.rows],
    )


def _outcome(summary: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
    yield "Store", summary["store"]
    yield "Steps", ", ".join(summary["steps"]) or "none"
    if "verdict" in summary:
        effort = counted(summary["iterations"], "iteration")
        yield (
            "Training",
            f"{summary['verdict']}, after {effort} in {summary['train_seconds']:.1f} s",
        )
        bound = summary["lower_bound"]
        title = "Heuristic bound" if summary["bound_is_heuristic"] else "Lower bound"
        yield title, "none yet" if bound is None else amount(bound)
        yield "Gap", gap_in_words(summary) or "not measured"
    if summary.get("expected_cost_source") == "gap":
        cost = _with_interval(summary["expected_cost"], summary["expected_cost_half_width"])
        yield "Expected cost", f"{cost}: the bound plus the gap"
    if simulation := summary.get("simulation"):
        cost = _with_interval(simulation["mean_cost"], simulation["half_width"])
        yield "Simulated cost", f"{cost}, over {counted(simulation['scenarios'], 'scenario')}"
    if revenue := summary.get("revenue"):
        yield "Revenue", f"{amount(revenue['mean'])}, undiscounted; {spread_in_words(revenue)}"
    if summary["note"]:
        yield "Note", summary["note"]
    for check in summary.get("checks", []):
        if check["holds"] is False:
            yield f"{check['title']} fails", check["detail"]


def _with_interval(mean: float, half_width: float | None) -> str:
    return f"{amount(mean)} ± {amount(half_width)} (95 %)" if half_width else amount(mean)


def _what_ifs(markers: Mapping[str, Mapping[str, Any]]) -> PageTable:
    rows = [
        (name, marker["about"], _with_interval(marker["mean_cost"], marker["half_width"]))
        for name, marker in markers.items()
        if not marker["stale"]
    ]
    return PageTable(("Name", "Changes", "Mean cost"), rows, text_columns=2, title="What-ifs")


def _backtest(store: Store) -> Iterator[PageTable]:
    if own := named_simulations.backtest_store(store):
        found = own.steps["simulate"]["comparison"]
        head, *rows = comparison_text.tables(found)[0]
        yield PageTable(head, rows, title=f"Backtest: {comparison_text.heading(found)}")
