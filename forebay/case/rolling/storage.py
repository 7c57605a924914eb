"""What reservoirs and batteries hold as a study starts, from observations."""

from __future__ import annotations

import numpy as np

from forebay.arrays import Array
from forebay.case.rolling.observations import ENERGY, STORAGE, Observations, of_plant
from forebay.components.battery.records import Batteries
from forebay.components.core.case import Case
from forebay.components.hydro.record import as_date
from forebay.components.hydro.records import ABSENT
from forebay.files.findings import Findings
from forebay.files.gauges.owners import Readings
from forebay.files.origins import CONFIG_FILE
from forebay.wording import listed_names

# Of the full reservoir. A gauge may read this far outside its range; more is a wrong number.
_TOLERATED_SHARE = 0.02
_MOST_DAYS_BETWEEN = 45  # two readings, for a storage that is interpolated
_HOW_TO_GIVE = {
    STORAGE: "Give the whole volume in hm3, dead storage included",
    ENERGY: "Give the MWh that it can deliver",
}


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
        if (own.end == day).any():
            used = own.where(own.end == day)
        elif limits[0] == limits[1]:
            continue
        elif may_interpolate and (around := _either_side(own, day)) is not None:
            used = around
            interpolated.append(name)
        else:
            # The case's own storage is of this very date, unless the start has moved.
            if first or (len(own.end) and not may_interpolate):
                _report_none(observed.file, STORAGE, name, own, day, findings)
            else:
                missing.append(name)
            continue
        within_hm3 = _within(observed.file, STORAGE, name, used, limits, findings)
        if limits[0] < limits[1]:
            storage_hm3[plant] = np.interp(day, used.end, within_hm3)
    _report_interpolated(observed.file, STORAGE, interpolated, start, findings)
    if missing:
        problem = f"none is given for {listed_names(missing)} on {start}, so the case's own stands"
        findings.notice(observed.file, f"column '{STORAGE}'", problem)
    return storage_hm3


def starting_energy_mwh(
    written: Case, first: int, observed: Observations, may_interpolate: bool, findings: Findings
) -> Array:
    """Return each battery's level at the start. One that has no readings keeps its `initial_mwh`."""
    batteries, start, file = written[Batteries], written.stages.start[first], observed.file
    day, energy_mwh = float(start.astype(int)), batteries.initial_mwh.copy()
    most_mwh = batteries.capacity_mwh[max(first - 1, 0) : first + 1].max(axis=0)
    missing, interpolated = [], []
    for battery, name in enumerate(batteries.name):
        own = of_plant(observed.energy_mwh, battery)
        if not batteries.carries[battery]:
            if len(own.end):
                problem = f"{name} ends each day as it began, so it is not used"
                fix = "To let it carry energy from stage to stage, give it initial_mwh"
                findings.notice(file, f"row {own.row_numbers[0]}, {ENERGY}", problem, fix)
            continue
        if (own.end == day).any():
            used = own.where(own.end == day)
        elif may_interpolate and (around := _either_side(own, day)) is not None:
            used = around
            interpolated.append(name)
        else:
            if len(own.end) and (first or not may_interpolate):
                _report_none(file, ENERGY, name, own, day, findings)
            else:
                missing.append(name)
            continue
        within_mwh = _within(file, ENERGY, name, used, (0.0, most_mwh[battery]), findings)
        energy_mwh[battery] = np.interp(day, used.end, within_mwh)
    _report_interpolated(file, ENERGY, interpolated, start, findings)
    if missing and first:
        problem = f"the study starts on {start} with the initial_mwh of {listed_names(missing)}"
        fix = f"Give today's {ENERGY} with --observed"
        findings.notice(CONFIG_FILE, "horizon.start", problem, fix)
    return energy_mwh


def _range_hm3(case: Case, first: int) -> tuple[Array, Array]:
    """Return what each reservoir can hold, whatever rules of operation ask of it."""
    hydros = case.hydros
    low_hm3 = np.minimum(hydros.dead_storage_hm3, hydros.min_storage_hm3.min(axis=0))
    high_hm3 = np.maximum(hydros.full_storage_hm3, hydros.max_storage_hm3[first])
    return np.where(hydros.fills, 0.0, low_hm3), high_hm3


def _either_side(series: Readings, day: float) -> Readings | None:
    series = series.where(np.abs(series.end - day) <= _MOST_DAYS_BETWEEN)
    after = int(np.searchsorted(series.end, day))
    return series.where(slice(after - 1, after + 1)) if 0 < after < len(series.end) else None


def _report_interpolated(
    file: str, column: str, names: list[str], start: np.datetime64, findings: Findings
) -> None:
    if names:
        problem = f"none is dated {start}, so that of {listed_names(names)} is interpolated"
        findings.notice(file, f"column '{column}'", problem)


def _report_none(
    file: str, column: str, name: str, own: Readings, day: float, findings: Findings
) -> None:
    problem, fix = f"it has no {column} on {as_date(day)}", "Add a row that ends on that date"
    if len(own.end) and own.end[-1] < day:
        problem = (
            f"its {column} stops on {as_date(own.end[-1])}, short of the start on {as_date(day)}"
        )
        fix = "Add the later observations; a row's end_date is the first day after its period"
    findings.error(file, name, problem, fix)


def _within(
    file: str,
    column: str,
    name: str,
    used: Readings,
    limits: tuple[float, float],
    findings: Findings,
) -> Array:
    low, high = limits
    within = used.value.clip(low, high)
    for row, value, kept in zip(used.row_numbers, used.value, within, strict=True):
        place, off = f"row {row}, {column}", abs(value - kept)
        problem = f"{value:g} lies outside the range of {name}, {low:g} to {high:g}"
        if off <= 1e-6 * high:
            continue
        if low == high:
            findings.notice(file, place, f"{name} stores nothing in the case, so it is not used")
        elif off > _TOLERATED_SHARE * high:
            findings.error(file, place, problem, _HOW_TO_GIVE[column])
        else:
            findings.notice(file, place, f"{problem}, and is taken as {kept:g}")
    return np.asarray(within)
