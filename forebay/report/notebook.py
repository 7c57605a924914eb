"""How a run and its answers show in a notebook. Only the store's root is read, so it is quick."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

from forebay.questions import info
from forebay.questions.backtest import comparison_text
from forebay.report.elements import PageTable, Topic
from forebay.report.templates import rendered
from forebay.results.checks import STATES
from forebay.results.gap import gap_in_words, signed_percent
from forebay.wording import amount, counted

_WORST_STAGES = 5


class Shown(dict[str, Any]):
    """A dict that a notebook shows as tables. A copy of it is a plain dict."""

    def __init__(self, content: Mapping[str, Any], topic: Callable[[Any], Topic]) -> None:
        super().__init__(content)
        self._topic = topic

    def _repr_html_(self) -> str:
        keys = f"A dict with the keys {', '.join(map(str, self))}." if self else "An empty dict."
        try:
            return as_html(self._topic(self), keys)
        except KeyError:  # its holder has changed it
            return as_html(Topic(), keys)

    def __reduce__(self) -> tuple[Any, ...]:
        return dict, (dict(self),)


def as_html(topic: Topic, hint: str) -> str:
    return rendered("notebook.html", topic=topic, hint=hint)


def _lines(rows: list[tuple[str, str]]) -> PageTable:
    return PageTable((), rows, text_columns=2)


def of_summary(summary: Mapping[str, Any]) -> Topic:
    rows = [("Store", summary["store"]), ("Steps", ", ".join(summary["steps"]) or "none")]
    if "verdict" in summary:
        effort = (
            f"{counted(summary['iterations'], 'iteration')} in {summary['train_seconds']:.1f} s"
        )
        rows.append(("Training", f"{summary['verdict']}, after {effort}"))
        rows += _bound_and_gap(summary)
    if "expected_cost" in summary:
        cost = _with_interval(summary["expected_cost"], summary["expected_cost_half_width"])
        rows.append(("Expected cost", cost))
    if simulation := summary.get("simulation"):
        cost = _with_interval(simulation["mean_cost"], simulation["half_width"])
        rows.append(
            ("Simulated cost", f"{cost}, over {counted(simulation['scenarios'], 'scenario')}")
        )
    if summary["note"]:
        rows.append(("Note", summary["note"]))
    checks = [(STATES[c["holds"]], c["title"], c["detail"]) for c in summary.get("checks", [])]
    failed = [
        (f"{title} fails", detail) for state, title, detail in checks if state == STATES[False]
    ]
    details = [
        PageTable((), checks, text_columns=3, title="Checks"),
        PageTable((), [(text,) for text in summary["notices"]], title="Notices"),
    ]
    return Topic(tables=[_lines(rows + failed)], details=[own for own in details if own.rows])


def _with_interval(mean: float, half_width: float | None) -> str:
    return f"{amount(mean)} ± {amount(half_width)} (95 %)" if half_width else amount(mean)


def _bound_and_gap(figures: Mapping[str, Any]) -> list[tuple[str, str]]:
    bound = figures["lower_bound"]
    title = "Heuristic bound" if figures["bound_is_heuristic"] else "Lower bound"
    return [
        (title, "none yet" if bound is None else amount(bound)),
        ("Gap", gap_in_words(figures) or "not measured"),
    ]


def of_info(described: dict[str, Any]) -> Topic:
    return Topic(tables=[_lines(info.facts(described))])


def of_gap(found: Mapping[str, Any]) -> Topic:
    rows = _bound_and_gap(found)
    if found["policy_cost"] is not None:
        cost = _with_interval(found["policy_cost"], found["policy_cost_half_width"])
        rows.append(("The policy's cost", cost))
    stages = [stage for stage in found.get("gap_by_stage") or [] if stage["gap"]]
    worst = sorted(stages, key=lambda stage: -stage["gap"])[:_WORST_STAGES]
    lines = [(stage["start"], signed_percent(stage["gap"])) for stage in worst]
    by_stage = [PageTable(("Stages with most of it", "Gap"), lines)] if lines else []
    return Topic(tables=[_lines(rows), *by_stage])


def of_backtest(found: dict[str, Any]) -> Topic:
    return Topic(
        paragraphs=[comparison_text.heading(found), *comparison_text.gains(found), *found["notes"]],
        tables=[PageTable(head, rows) for head, *rows in comparison_text.tables(found)],
    )


def of_what_ifs(markers: Mapping[str, Mapping[str, Any]]) -> Topic:
    rows = [
        (name, marker["about"], f"{marker['scenarios']:,}", amount(marker["mean_cost"]))
        for name, marker in markers.items()
    ]
    head = ("What if", "Changes", "Scenarios", "Mean cost")
    return Topic(tables=[PageTable(head, rows, text_columns=2)] if rows else [])
