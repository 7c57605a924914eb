"""Each single year of each scenario, from the driest on, with what the policy made of it."""

from __future__ import annotations

import numpy as np
import pyarrow as pa

from forebay.arrays import Array
from forebay.components.hydro.records import HM3_PER_M3S_HOUR
from forebay.questions.planning.totals import (
    by_scenario,
    flat_table,
    over_hours,
    quotient,
    summed,
)
from forebay.results.paths import Reading, SimulatedPaths
from forebay.results.periods import Spans, years_from

_ENERGIES = {
    "hydro_gwh": "hydro_generation_mw",
    "thermal_gwh": "thermal_generation_mw",
    "deficit_gwh": "deficit_mw",
}


def driest_years(paths: SimulatedPaths) -> pa.Table:
    """Years count from the study's start, so that each has every season once.

    They are ranked by the energy of their inflow an hour or, where water makes none, by its volume.
    """
    years = years_from(paths.start[0], paths.end[-1])
    shares = Spans(paths.start, paths.end).share_in(years)
    hours = paths.block_hours.sum(axis=1) @ shares

    def total(reading: Reading) -> Array:
        return by_scenario(paths, summed(reading), shares)[..., 0]

    mwh_per_m3s_hour = HM3_PER_M3S_HOUR * paths.case.production.stored_mwh_per_hm3[paths.stage]
    inflow_gwh = total(over_hours(paths, "inflow_m3s", mwh_per_m3s_hour / 1e3))
    inflow_hm3 = total(over_hours(paths, "inflow_m3s", HM3_PER_M3S_HOUR))
    wetness = (inflow_gwh if mwh_per_m3s_hour.any() else inflow_hm3) / hours
    chance = np.broadcast_to(paths.weights[:, None] / len(years), wetness.shape)
    columns = {"scenario": paths["scenario"][:, None]}
    if "scenario_name" in paths:
        columns["scenario_name"] = paths["scenario_name"][:, None]
    columns |= {
        "start_date": years.start,
        "end_date": years.end,
        "share_as_dry": _share_at_or_below(wetness, chance),
        "inflow_share_of_mean": quotient(wetness, (chance * wetness).sum()),
        "inflow_gwh": inflow_gwh,
        "inflow_hm3": inflow_hm3,
    }
    for column, name in _ENERGIES.items():
        if name in paths:
            columns[column] = total(over_hours(paths, name, 1e-3))
    load_mwh = total(over_hours(paths, "load_mw"))
    stage_cost = paths.reading("stage_cost")
    columns |= {
        "price_per_mwh": quotient(total(_load_at_its_price(paths)), load_mwh),
        "cost": total(lambda rows, steps: stage_cost(rows, steps)[..., None]),
        "lowest_stored_gwh": _lowest_stored_mwh(paths, years) / 1e3,
    }
    kept = chance > 0
    return flat_table(columns, kept).take(np.argsort(wetness[kept], kind="stable"))


def _share_at_or_below(values: Array, chance: Array) -> Array:
    order = np.argsort(values, axis=None)
    last_equal = np.searchsorted(values.ravel()[order], values, side="right") - 1
    return np.asarray(np.cumsum(chance.ravel()[order])[last_equal])


def _load_at_its_price(paths: SimulatedPaths) -> Reading:
    def reading(rows: slice, steps: slice) -> Array:
        load_mw, price = (paths.read(name, rows, steps) for name in ("load_mw", "price_per_mwh"))
        return np.asarray(np.einsum("nseb,sb->nse", load_mw * price, paths.block_hours[steps]))

    return reading


def _lowest_stored_mwh(paths: SimulatedPaths, years: Spans) -> Array:
    """Return the least at the end of any stage that ends in the year; NaN if none does."""
    ends_in = (paths.end[:, None] > years.start) & (paths.end[:, None] <= years.end)
    lowest = np.full((paths.scenarios, len(years)), np.nan)
    for rows, steps in paths.pieces():
        stored = paths.read("stored_energy_mwh", rows, steps).sum(axis=2)
        for year in np.flatnonzero(ends_in[steps].any(axis=0)):
            least = stored[:, ends_in[steps, year]].min(axis=1)
            lowest[rows, year] = np.fmin(lowest[rows, year], least)
    return lowest
