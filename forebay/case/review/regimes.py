"""Checks of `[regimes]` against a case, and the gauge and the labels that it names."""

from __future__ import annotations

import re

import numpy as np

from forebay.arrays import NONE, Array
from forebay.calendar.seasons import Seasons
from forebay.case.settings.layers import OWN_FILE
from forebay.case.settings.regimes import RegimeSettings
from forebay.case.settings.schema import Settings
from forebay.components.core.case import Case
from forebay.components.hydro.names import find_hydro
from forebay.errors import suggest
from forebay.files.findings import Findings

_ROUNDING = 5e-3  # in a row of probabilities, as printed


def check_regimes(case: Case, settings: Settings, findings: Findings) -> None:
    if settings.regimes is None:
        return
    _check_given(settings.regimes, findings)
    inflows, stages = case.inflows, case.stages
    recorded = not np.isnan(inflows.history_m3s).all()
    obstacles = (
        (not recorded, "the case has no inflow history", "Add one"),
        (
            inflows.coefficients_given,
            "the case gives AR coefficients, which hold for all regimes together",
            "Remove them, so that they are fitted",
        ),
        (case.nodes.declared, "stages.json declares nodes of its own", "Remove those or this"),
        (
            settings.training_source.schemes["inflow"] == "external",
            "training takes external inflows in place of a model",
            "Choose another training.scenario_source.inflow.scheme",
        ),
    )
    for applies, problem, fix in obstacles:
        if applies:
            findings.error(OWN_FILE, "regimes", problem, fix)
    if (stage := first_partial_stage(case)) is not None:
        problem = f"stage {stages.id[stage]} is not one whole season, such as a month"
        fix = "Use regimes in a monthly study, and end this one on its cuts with --boundary"
        findings.error(OWN_FILE, "regimes", problem, fix)
    if recorded:
        gauge_weight(case, settings.regimes, findings)


def first_partial_stage(case: Case) -> int | None:
    """Return the first stage that is not exactly one period of the record."""
    stages, seasons = case.stages, Seasons(case.stages.seasons)
    for stage, (start, end) in enumerate(
        zip(stages.start.tolist(), stages.end.tolist(), strict=True)
    ):
        period = seasons.period_of(start)
        if period[:2] != (start, end) or stages.season[stage] not in (NONE, period.season):
            return stage
    return None


def _check_given(regimes: RegimeSettings, findings: Findings) -> None:
    def report(key: str, problem: str, fix: str) -> None:
        findings.error(OWN_FILE, f"regimes.{key}", problem, fix)

    if (count := regimes.given_count) is None:
        return
    names = regimes.names_of(count)
    if regimes.names and not len(set(names)) == len(names) == count:
        report("names", f"these are not {count} different names", "Name each regime once")
    if (rows := regimes.transition) is not None:
        if {len(rows), *map(len, rows)} != {count}:
            report("transition", f"it is not {count} by {count}", "Give a row for each regime")
        for number, row in enumerate(rows):
            if abs(sum(row) - 1) > _ROUNDING:
                fix = "Give the probabilities of leaving for each regime, which sum to 1"
                report(f"transition[{number}]", f"it sums to {sum(row):g}", fix)
    for day, name in (regimes.history or {}).items():
        if _day(day) is None:
            report(f"history.{day}", "this is no date", "Write it as 1971, 1971-06 or 1971-06-01")
        elif name not in names:
            fix = f"Use one of {', '.join(names)}, or list your own in regimes.names"
            report(f"history.{day}", f"there is no regime '{name}'", fix)
    if count > 1 and regimes.initial not in (None, *names):
        initial = regimes.initial or ""
        report("initial", f"there is no regime '{initial}'", suggest(initial, names))


def _day(text: str) -> np.datetime64 | None:
    try:
        valid = re.fullmatch(r"\d{4}(-\d\d){0,2}", text)
        return np.datetime64(text).astype("datetime64[D]") if valid else None
    except ValueError:
        return None


def given_labels(regimes: RegimeSettings, starts: Array) -> Array | None:
    """Return the regime that the user gives periods that start so; NONE before the first date."""
    if not regimes.history:
        return None
    names = regimes.names_of(regimes.given_count or 1)
    labels = np.full(len(starts), NONE)
    for day, name in sorted(regimes.history.items()):
        labels[starts >= _day(day)] = names.index(name)
    return labels


def gauge_weight(case: Case, regimes: RegimeSettings, findings: Findings) -> Array:
    """Mark the recorded plants whose inflows pass the gauge; without one, all of them."""
    hydros, recorded = case.hydros, np.asarray(~np.isnan(case.inflows.history_m3s).all(axis=0))
    if regimes.gauge is None:
        return recorded * 1.0
    gauge = find_hydro(hydros, regimes.gauge, "regimes.gauge", findings)
    passes = np.array([gauge in hydros.course(plant) for plant in range(len(recorded))])
    if gauge != NONE and not (passes & recorded).any():
        problem = f"no plant at or above {regimes.gauge} has a record"
        findings.error(OWN_FILE, "regimes.gauge", problem, "Choose another")
    return np.asarray((passes & recorded) * 1.0)
