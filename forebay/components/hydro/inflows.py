"""The inflow history, the flows just before the study, and a supplied inflow model."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from forebay import ceilings
from forebay.arrays import NONE, Array, positions, year_of
from forebay.calendar.seasons import Seasons, study_periods
from forebay.calendar.stages import Stages
from forebay.components.core.case import Case
from forebay.components.core.conditions import Conditions
from forebay.components.hydro.record import (
    as_date,
    past_means,
    period_means,
    read_history,
    recent_windows,
    report_partial_end,
)
from forebay.components.hydro.records import Inflows
from forebay.components.hydro.schema import Hydro
from forebay.files.reader import Entries, Reader
from forebay.files.tables import Table

if TYPE_CHECKING:
    from forebay.case.settings.schema import Estimation


def read_inflows(
    reader: Reader, plants: Entries[Hydro], boundary: Conditions, stages: Stages
) -> Inflows:
    seasons = Seasons(stages.seasons)
    history = read_history(reader, plants, "scenarios/inflow_history")
    if not history.present:
        reader.reject_settings("inflow", "it applies to the inflow history, and the case has none")
    periods = []
    if len(history):
        first, last = history["start_date"].min(), history["end_date"].max()
        periods = list(seasons.between(as_date(first), as_date(last)))
    flows = period_means(history, periods, len(plants))
    current = study_periods(stages)[0]
    earlier = seasons.before(current, ceilings.LAG_ORDER)
    recent = recent_windows(reader, plants, boundary, history)
    past, days = past_means(
        history, recent, [current, *earlier], stages.start[0].item(), len(plants)
    )
    report_partial_end(reader, plants, history, recent, earlier[0])
    ids = np.array([stage["id"] for stage in stages.before] + stages.id.tolist())
    statistics = _model_rows(reader, "scenarios/inflow_seasonal_stats", plants, ids)
    annual = _model_rows(reader, "scenarios/inflow_annual_component", plants, ids)
    lags = _model_rows(reader, "scenarios/inflow_ar_coefficients", plants, ids)
    wrong = (lags["lag"] < 1) | (lags["lag"] > ceilings.LAG_ORDER)
    fix = f"Use lags from 1 to {ceilings.LAG_ORDER}"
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
