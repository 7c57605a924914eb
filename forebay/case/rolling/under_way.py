"""What was set going before the start: water in transit, and commitments."""

from __future__ import annotations

import numpy as np

from forebay.arrays import NONE, Array
from forebay.case.rolling.observations import COMMITTED, OUTFLOW, Observations, of_plant
from forebay.components.core.case import Case
from forebay.components.thermal.reading import delivery_timeline
from forebay.files.findings import Findings
from forebay.files.origins import CONFIG_FILE
from forebay.wording import listed_names


def past_releases(
    written: Case, first: int, observed: Observations, findings: Findings
) -> list[list[float]]:
    """Return the releases that are still under way, as `Hydros` holds them."""
    hydros, start = written.hydros, written.stages.start[first]
    releases, assumed = [], []
    for plant in np.flatnonzero(hydros.travel_hours).tolist():
        own, travel_hours = of_plant(observed.outflow_m3s, plant), hydros.travel_hours[plant]
        since = np.maximum(24 * (own.start - start.astype(int)), -travel_hours)
        until = np.minimum(24 * (own.end - start.astype(int)), 0.0)
        spans = np.column_stack([since, until, own.value])[until > since]
        if not len(spans):
            releases += [release for release in hydros.past_releases if release[0] == plant]
            assumed.append(hydros.name[plant])
        elif (hours := (spans[:, 1] - spans[:, 0]).sum()) < travel_hours - 1e-6:
            problem = f"its {OUTFLOW} covers {hours:g} of the {travel_hours:g} hours of travel"
            fix = f"Give it for all of that time before {start}"
            findings.error(observed.file, hydros.name[plant], problem, fix)
        else:
            releases += [[plant, *span] for span in spans.tolist()]
    if assumed and first:
        problem = f"the water in transit from {listed_names(assumed)} is taken to be as at the case's own start"
        fix = f"Give their {OUTFLOW} with --observed"
        findings.notice(CONFIG_FILE, "horizon.start", problem, fix)
    return releases


def commitments_mw(
    written: Case, case: Case, first: int, observed: Observations, findings: Findings
) -> Array:
    """Return the MW, by delivery and plant, that were decided before `case` starts."""
    thermals, stages = case.thermals, case.stages
    leads = thermals.lead_stages, thermals.lead_hours
    timeline, as_written = (delivery_timeline(own.stages, *leads) for own in (case, written))
    committed_mw, assumed = np.zeros((len(timeline.hours), len(thermals.id))), []
    since, until = timeline.start.astype(int), timeline.end.astype(int)
    for plant, name in enumerate(thermals.name):
        own, lead = of_plant(observed.committed_mw, plant), (leads[0][plant], leads[1][plant])
        if not any(lead):
            if len(own.value):
                problem = f"{name} is not committed ahead of time"
                findings.error(
                    observed.file, f"row {own.row_numbers[0]}", problem, "Remove the row"
                )
            continue
        given_mw = written.thermals.committed_mw[as_written.decision_steps(*lead) == NONE, plant]
        for step in np.flatnonzero(timeline.decision_steps(*lead) == NONE).tolist():
            days = (np.minimum(own.end, until[step]) - np.maximum(own.start, since[step])).clip(
                min=0
            )
            low_mw, high_mw = _limits_mw(case, timeline.stage[step], plant)
            if days.any():
                value_mw = days @ own.value / (until[step] - since[step])
                if step < len(stages) and not low_mw * (1 - 1e-6) <= value_mw <= high_mw * (
                    1 + 1e-6
                ):
                    problem = (
                        f"{value_mw:g} MW are committed from {timeline.start[step]},"
                        f" outside the plant's limits of {low_mw:g} to {high_mw:g}"
                    )
                    findings.error(observed.file, name, problem, "Commit a value within the limits")
            elif first + step < len(given_mw):
                value_mw = given_mw[first + step]
            else:
                value_mw = np.clip(given_mw[-1] if len(given_mw) else 0.0, low_mw, high_mw)
                assumed.append(name)
            committed_mw[step, plant] = value_mw
    if assumed:
        problem = (
            f"what {listed_names(list(dict.fromkeys(assumed)))} have committed since the case's own"
            " start is not known, and is taken to stay as it was"
        )
        findings.notice(
            CONFIG_FILE, "horizon.start", problem, f"Give their {COMMITTED} with --observed"
        )
    return committed_mw


def _limits_mw(case: Case, stage: int, plant: int) -> tuple[float, float]:
    stages, thermals = case.stages, case.thermals
    if (after := stage - len(stages)) >= 0:
        return thermals.after_min_mw[after, plant], thermals.after_max_mw[after, plant]
    share = stages.block_hours[stage] / stages.hours[stage]
    return thermals.min_mw[stage, plant] @ share, thermals.max_mw[stage, plant] @ share
