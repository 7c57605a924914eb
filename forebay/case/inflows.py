"""The inflow history, the flows just before the study, and a supplied inflow model."""

from __future__ import annotations

from datetime import date

import numpy as np

from forebay.arrays import Array, positions, ratio, year_of
from forebay.case import limits
from forebay.case.boundary import Boundary
from forebay.case.model import NONE, Case, Inflows, Stages
from forebay.case.reader import Entries, Reader
from forebay.case.schema.config import Estimation
from forebay.case.schema.hydros import Hydro
from forebay.case.seasons import Period, Seasons, study_periods
from forebay.case.tables import Table

_EPOCH = date(1970, 1, 1)
_PLAUSIBLE_DAYS = (date(500, 1, 1) - _EPOCH).days, (date(9000, 1, 1) - _EPOCH).days


def _day(moment: date) -> int:
    return (moment - _EPOCH).days


def _date(day: float) -> date:
    return date.fromordinal(_EPOCH.toordinal() + int(day))


def read_inflows(
    reader: Reader, plants: Entries[Hydro], boundary: Boundary, stages: Stages
) -> Inflows:
    seasons = Seasons(stages.seasons)
    history = read_history(reader, plants, "scenarios/inflow_history")
    periods = []
    if len(history):
        first, last = history["start_date"].min(), history["end_date"].max()
        periods = list(seasons.between(_date(first), _date(last)))
    flows = _period_means(history, periods, len(plants))
    current = study_periods(stages)[0]
    past, days = _past_means(
        history, boundary, seasons, current, stages.start[0].item(), len(plants)
    )
    ids = np.array([stage["id"] for stage in stages.before] + stages.id.tolist())
    statistics = _model_rows(reader, "scenarios/inflow_seasonal_stats", plants, ids)
    annual = _model_rows(reader, "scenarios/inflow_annual_component", plants, ids)
    lags = _model_rows(reader, "scenarios/inflow_ar_coefficients", plants, ids)
    wrong = (lags["lag"] < 1) | (lags["lag"] > limits.LAG_ORDER)
    fix = f"Use lags from 1 to {limits.LAG_ORDER}"
    lags = lags.reject(reader.findings, wrong, "lag", "there is no lag {}", fix)
    coefficients = np.zeros((len(ids), len(plants), int(lags["lag"].max(initial=0))))
    coefficients[lags["stage"], lags["entity"], lags.ids("lag") - 1] = lags["coefficient"]
    wrong = (annual["annual_std_m3s"] == 0) & (annual["annual_coefficient"] != 0)
    annual.reject(reader.findings, wrong, "annual_std_m3s", "it is 0", "Give a positive value")

    def spread(table: Table, name: str) -> Array:
        values = np.full((len(ids), len(plants)), np.nan)
        values[table["stage"], table["entity"]] = table[name]
        return values

    terms = ("annual_coefficient", "annual_mean_m3s", "annual_std_m3s")
    return Inflows(
        history_start=np.array([period.start for period in periods], "datetime64[D]"),
        history_season=np.array([period.season for period in periods], int),
        history_m3s=flows,
        past_m3s=past[1:],
        running_m3s=np.nan_to_num(past[0]),
        running_days=days,
        mean_m3s=spread(statistics, "mean_m3s"),
        std_m3s=spread(statistics, "std_m3s"),
        coefficients=coefficients,
        annual=np.stack([spread(annual, name) for name in terms], axis=-1),
        coefficients_given=bool(len(lags) or len(annual)),
    )


def fitted_periods(case: Case, estimation: Estimation) -> Array:
    """Mark the periods of the record that a fit may see."""
    years = year_of(case.inflows.history_start)
    window = estimation.history_years
    return (window.first <= years) & (years <= window.to) if window else np.ones(len(years), bool)


def _model_rows(reader: Reader, stem: str, plants: Entries[Hydro], stage_ids: Array) -> Table:
    table = reader.table(stem, "hydro_id", plants)
    table.columns["stage"] = positions(stage_ids, table["stage_id"])
    outside = table["stage"] == NONE
    if (outside & (table["stage_id"] >= 0)).any():
        problem = f"{outside.sum()} rows name stages outside the study and are not used"
        reader.findings.notice(
            table.file, f"row {table.row_numbers[outside][0]}, stage_id", problem
        )
    return table.where(~outside)


def read_history(reader: Reader, plants: Entries[Hydro], stem: str) -> Table:
    """Return the history sorted by plant and date. Each plant's record must be unbroken."""
    table = reader.table(stem, "hydro_id", plants)
    findings = reader.findings
    wrong = table["end_date"] <= table["start_date"]
    table = table.reject(findings, wrong, "end_date", "{} is not after start_date", "Correct it")
    wrong = (table["start_date"] < _PLAUSIBLE_DAYS[0]) | (table["end_date"] > _PLAUSIBLE_DAYS[1])
    table = table.reject(findings, wrong, "start_date", "{} is no plausible date", "Correct it")
    table = table.where(np.lexsort((table["start_date"], table["entity"])))
    previous_end = np.roll(table["end_date"], 1)
    step = (table["start_date"] - previous_end) * (np.diff(table["entity"], prepend=NONE) == 0)

    def describe(row: int) -> tuple[str, str]:
        first, last = sorted((_date(previous_end[row]), _date(table["start_date"][row])))
        kind = "a gap" if step[row] > 0 else "an overlap"
        place = f"row {table.row_numbers[row]}, start_date"
        return (
            place,
            f"the record of {plants.places[table['entity'][row]]} has {kind} from {first} to {last}",
        )

    fix = "Give every day of the record one value; a missing one is never read as zero"
    findings.errors_where(step != 0, table.file, describe, fix)
    return table


def _period_means(history: Table, periods: list[Period], count: int) -> Array:
    """Return day-weighted means by period and plant; NaN where a record does not cover one."""
    means = np.full((len(periods), count), np.nan)
    if not periods:
        return means
    edges = np.array([_day(period.start) for period in periods] + [_day(periods[-1].end)])
    limits_of = np.searchsorted(history["entity"], np.arange(count + 1))
    for plant in np.flatnonzero(np.diff(limits_of)).tolist():
        rows = slice(limits_of[plant], limits_of[plant + 1])
        start, end, flow = (history[name][rows] for name in ("start_date", "end_date", "value_m3s"))
        volume = np.concatenate([[0.0], np.cumsum(flow * (end - start))])
        at_edges = np.interp(edges, np.append(start, end[-1]), volume, left=np.nan, right=np.nan)
        means[:, plant] = np.diff(at_edges) / np.diff(edges)
        # A row that is exactly one period keeps its value to the last bit.
        slot = np.searchsorted(edges, start).clip(max=len(periods) - 1)
        exact = (edges[slot] == start) & (edges[slot + 1] == end)
        means[slot[exact], plant] = flow[exact]
    return means


def _past_means(
    history: Table, boundary: Boundary, seasons: Seasons, current: Period, start: date, count: int
) -> tuple[Array, Array]:
    """Return the means of the period in progress and of earlier ones, and the first's known days."""
    earlier = seasons.before(current, limits.LAG_ORDER)
    origin = _day(earlier[-1].start)
    daily = np.full((count, _day(start) - origin), np.nan)
    names = ("entity", "start_date", "end_date", "value_m3s")
    recent = history.where(history["end_date"] > origin)
    windows = list(zip(*(recent[name].tolist() for name in names), strict=True))
    windows += [
        (plant, _day(window.start_date), _day(window.end_date), window.value_m3s)
        for plant, entry in boundary.hydros.items()
        for window in entry.recent_inflows
    ]
    for plant, first, last, flow in windows:
        daily[plant, max(int(first) - origin, 0) : max(int(last) - origin, 0)] = flow
    spans = [daily[:, _day(p.start) - origin : _day(p.end) - origin] for p in (current, *earlier)]
    known = np.array([(~np.isnan(span)).sum(axis=1) for span in spans])
    means = ratio([np.nansum(span, axis=1) for span in spans], known)
    return np.where(known > 0, means, np.nan), known[0]
