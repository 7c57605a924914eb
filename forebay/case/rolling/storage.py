"""The storage with which a study starts, from observations."""

from __future__ import annotations

import numpy as np

from forebay.arrays import Array
from forebay.case.rolling.observations import STORAGE, Observations, of_plant
from forebay.components.core.case import Case
from forebay.components.hydro.record import as_date
from forebay.components.hydro.records import ABSENT
from forebay.files.findings import Findings
from forebay.files.gauges.owners import Readings
from forebay.wording import listed_names

# Of the full reservoir. A gauge may read this far outside its range; more is a wrong number.
_TOLERATED_SHARE = 0.02
_MOST_DAYS_BETWEEN = 45  # two readings, for a storage that is interpolated


def starting_storage_hm3(
    written: Case, first: int, observed: Observations, may_interpolate: bool, findings: Findings
) -> Array:
    """Return each plant's storage at the start of the stage at this position."""
    hydros, start = written.hydros, written.stages.start[first]
    day, storage_hm3 = float(start.astype(int)), hydros.initial_storage_hm3.copy()
    low_hm3, high_hm3 = _range_hm3(written, first)
    exists = hydros.phase[max(first - 1, 0)] != ABSENT
    missing, interpolated = [], []
    for plant in np.flatnonzero(exists).tolist():
        own, name = of_plant(observed.storage_hm3, plant), hydros.name[plant]
        limits = low_hm3[plant], high_hm3[plant]
        around = np.abs(own.end - day) <= _MOST_DAYS_BETWEEN
        if (own.end == day).any():
            used = own.where(own.end == day)
        elif limits[0] == limits[1]:
            continue
        elif may_interpolate and (used := _either_side(own.where(around), day)) is not None:
            interpolated.append(name)
        else:
            # The case's own storage is of this very date, unless the start has moved.
            if first or (len(own.end) and not may_interpolate):
                _report_none(observed.file, name, own, day, findings)
            else:
                missing.append(name)
            continue
        within_hm3 = _within(observed.file, name, used, *limits, findings)
        if limits[0] < limits[1]:
            storage_hm3[plant] = np.interp(day, used.end, within_hm3)
    if interpolated:
        problem = f"none is dated {start}, so that of {listed_names(interpolated)} is interpolated"
        findings.notice(observed.file, f"column '{STORAGE}'", problem)
    if missing:
        problem = f"none is given for {listed_names(missing)} on {start}, so the case's own stands"
        findings.notice(observed.file, f"column '{STORAGE}'", problem)
    return storage_hm3


def _range_hm3(case: Case, first: int) -> tuple[Array, Array]:
    """Return what each reservoir can hold, whatever rules of operation ask of it."""
    hydros = case.hydros
    low_hm3 = np.minimum(hydros.dead_storage_hm3, hydros.min_storage_hm3.min(axis=0))
    high_hm3 = np.maximum(hydros.full_storage_hm3, hydros.max_storage_hm3[first])
    return np.where(hydros.fills, 0.0, low_hm3), high_hm3


def _either_side(series: Readings, day: float) -> Readings | None:
    after = int(np.searchsorted(series.end, day))
    return series.where(slice(after - 1, after + 1)) if 0 < after < len(series.end) else None


def _report_none(file: str, name: str, own: Readings, day: float, findings: Findings) -> None:
    problem, fix = f"it has no {STORAGE} on {as_date(day)}", "Add a row that ends on that date"
    if len(own.end) and own.end[-1] < day:
        problem = (
            f"its {STORAGE} stops on {as_date(own.end[-1])}, short of the start on {as_date(day)}"
        )
        fix = "Add the later observations; a row's end_date is the first day after its period"
    findings.error(file, name, problem, fix)


def _within(
    file: str, name: str, used: Readings, low_hm3: float, high_hm3: float, findings: Findings
) -> Array:
    within_hm3 = used.value.clip(low_hm3, high_hm3)
    for row, value, kept in zip(used.row_numbers, used.value, within_hm3, strict=True):
        place, off_hm3 = f"row {row}, {STORAGE}", abs(value - kept)
        problem = f"{value:g} lies outside the range of {name}, {low_hm3:g} to {high_hm3:g}"
        if off_hm3 <= 1e-6 * high_hm3:
            continue
        if low_hm3 == high_hm3:
            findings.notice(file, place, f"{name} stores nothing in the case, so it is not used")
        elif off_hm3 > _TOLERATED_SHARE * high_hm3:
            findings.error(
                file, place, problem, "Give the whole volume in hm3, dead storage included"
            )
        else:
            findings.notice(file, place, f"{problem}, and is taken as {kept:g}")
    return np.asarray(within_hm3)
