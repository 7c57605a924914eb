"""The stages of a short case: months or weeks, each with its season."""

from __future__ import annotations

from calendar import month_name
from collections.abc import Mapping
from datetime import date, timedelta
from typing import Any

import numpy as np

from forebay import ceilings
from forebay.arrays import Array
from forebay.calendar.days import WEEKS_A_YEAR, StageDays, iso_week
from forebay.case.settings.layers import merge, nested, own_settings
from forebay.case.short_form.schema import StudySection
from forebay.errors import refuse
from forebay.files.access import CaseFiles
from forebay.files.findings import Findings
from forebay.files.gauges.calendars import weeks_from_january
from forebay.files.origins import OWN_FILE
from forebay.files.reader import Reader

_WEEKS_A_MONTH = 6  # that it may touch


def stage_days(study: StudySection) -> StageDays:
    _check(study)
    count = study.months or study.weeks or 0
    edges = _edges(study, np.arange(count + 1))
    if study.months:
        return StageDays(edges)
    if study.to_month_end:
        end = ((edges[-1] - 1).astype("datetime64[M]") + 1).astype("datetime64[D]")
        edges = _edges(study, np.arange(count + _WEEKS_A_MONTH))
        edges = np.append(edges[edges < end], end)
    if _restarts_each_year(study):
        return StageDays(edges, (_first_week(study) + np.arange(len(edges) - 1)) % WEEKS_A_YEAR)
    return StageDays(edges, iso_week(edges[:-1] + 3))


def length_to_keep(files: CaseFiles, overrides: Mapping[str, Any], start: date) -> dict[str, int]:
    """Return the setting that gives a sound short case as many stages from this date as it has."""
    own = own_settings(Reader(files, Findings()))
    merge(own, nested(overrides))
    study = StudySection.model_validate(own["study"])
    passed = int((_edges(study, np.arange(1, ceilings.STAGES)) <= np.datetime64(start)).sum())
    if study.months:
        return {"study.months": study.months + passed}
    return {"study.weeks": (study.weeks or 0) + passed}


def edges_before(study: StudySection, count: int) -> Array:
    """Return the first days of so many months or weeks before the study, and then its own."""
    return _edges(study, np.arange(-count, 1))


def has_weekly_seasons(study: StudySection) -> bool:
    return bool(study.weeks) and study.seasons != "months"


def stage_seasons(study: StudySection, days: StageDays) -> Array:
    """Return them as `stages.json` has them, in which weeks start on Monday."""
    if days.stage_week is not None and has_weekly_seasons(study):
        return days.stage_week if _restarts_each_year(study) else iso_week(days.edges[:-1])
    middle = days.edges[:-1] + days.counts // 2
    return np.asarray(middle.astype("datetime64[M]").astype(int) % 12)


def season_definitions(study: StudySection) -> dict[str, Any]:
    if not has_weekly_seasons(study):
        months = [{"id": m, "month_start": m + 1, "label": month_name[m + 1]} for m in range(12)]
        return {"cycle_type": "monthly", "seasons": months}
    weeks = []
    for week in range(WEEKS_A_YEAR):
        first = date(2001, 1, 1) + timedelta(weeks=week)
        last = first + timedelta(days=6) if week < WEEKS_A_YEAR - 1 else date(2001, 12, 31)
        weeks.append({"id": week, "label": f"W{week + 1}", "month_start": first.month})
        if _restarts_each_year(study):
            weeks[-1] |= {"day_start": first.day, "month_end": last.month, "day_end": last.day}
    return {"cycle_type": "custom" if _restarts_each_year(study) else "weekly", "seasons": weeks}


def first_weekday(study: StudySection) -> int:
    """Return the day on which the seasons start, if they are weeks of seven days; Monday is 0."""
    return (
        study.start.weekday() if has_weekly_seasons(study) and not _restarts_each_year(study) else 0
    )


def _restarts_each_year(study: StudySection) -> bool:
    return study.week_numbering == "from_january_1"


def _first_week(study: StudySection) -> int:
    return min((study.start - date(study.start.year, 1, 1)).days // 7, WEEKS_A_YEAR - 1)


def _edges(study: StudySection, stages: Array) -> Array:
    if study.months:
        return np.asarray((np.datetime64(study.start, "M") + stages).astype("datetime64[D]"))
    if not _restarts_each_year(study):
        return np.asarray(np.datetime64(study.start, "D") + 7 * stages)
    years, weeks = np.divmod(_first_week(study) + stages, WEEKS_A_YEAR)
    starts, _ = weeks_from_january(study.start.year + years, weeks + 1)
    return starts.astype(int).astype("datetime64[D]")


def _check(study: StudySection) -> None:
    if study.months and study.weeks:
        raise refuse(OWN_FILE, "study.weeks", "the study has months too", "Keep one of the two")
    if not (study.months or study.weeks):
        raise refuse(OWN_FILE, "study.months", "this key is required", "Add it, or study.weeks")
    of_weeks = {
        "week_numbering": study.week_numbering,
        "to_month_end": study.to_month_end,
        "seasons": study.seasons == "weeks",
    }
    for key, is_set in of_weeks.items():
        if is_set and study.months:
            raise refuse(OWN_FILE, f"study.{key}", "the study has no weeks", "Remove it")
    if (study.months and study.start.day != 1) or not 1000 <= study.start.year < 8000:
        wanted = "the first day of a month " if study.months else ""
        problem = f"{study.start} is not {wanted}in the years 1000 to 7999"
        raise refuse(OWN_FILE, "study.start", problem, "Write one such as 2030-01-01")
    if (first := edges_before(study, 0)[0]) != np.datetime64(study.start):
        problem = f"{study.start} starts none of the weeks that are counted from 1 January"
        raise refuse(OWN_FILE, "study.start", problem, f"Its week starts on {first}")
