"""A backtest in figures: each policy year by year, and how far apart the policies are."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from forebay.arrays import Array
from forebay.components.battery.records import batteries_of
from forebay.components.hydro.records import HM3_PER_M3S_HOUR
from forebay.components.irrigation import Sites
from forebay.results.irrigation import supply
from forebay.results.labels import labels
from forebay.results.paths import SimulatedPaths
from forebay.results.revenue import Trade, has_market
from forebay.wording import finite

FORESIGHT = "perfect foresight"
_DRIEST_YEARS = 5
_BLOCK_YEARS, _RESAMPLES, _FEWEST_YEARS = 5, 2000, 10


class EndWorth(NamedTuple):
    """What is left at a year's end counts at these values, for every policy."""

    per_hm3: Array  # by hydro plant
    per_mwh: Array  # by battery


def compare(paths: SimulatedPaths, year_of_step: Array, worth: EndWorth) -> dict[str, Any]:
    """Each scenario is a policy: the run's own, then any other, then any perfect foresight."""
    case, names = paths.case, paths["scenario_name"].tolist()
    years, yearly = _by_year(paths, year_of_step, worth)
    inflow_hm3, irrigation = yearly.pop("inflow_hm3")[0], supply(paths)
    trade = Trade.of(paths, year_of_step) if has_market(paths) else None
    if trade:
        yearly |= {"revenue": trade.revenue, "sold_gwh": trade.sold_mwh / 1e3}
    policies = [
        {
            "name": name,
            "mean": {key: float(values[index].mean()) for key, values in yearly.items()},
            "energy_quantiles_gwh": {
                f"p{level:02}": float(np.percentile(yearly["energy_gwh"][index], level))
                for level in (0, 5, 10, 25)
            },
            "irrigation": {key: values[index].tolist() for key, values in irrigation.items()},
            "by_year": {key: values[index].tolist() for key, values in yearly.items()},
        }
        for index, name in enumerate(names)
    ]
    if trade:
        whole = trade.over_all_years()
        for index, policy in enumerate(policies):
            policy["captured_price_per_mwh"] = finite(whole.captured_price_per_mwh[index, 0])
            policy["mean_price_per_mwh"] = float(whole.mean_price_per_mwh[index, 0])
    best = len(names) - 1 if names[-1] == FORESIGHT else None
    has_other = len(names) - (best is not None) > 1
    # Known inflows are the same in every year, of which none is then dry.
    inflows_differ = "inflow_m3s" in paths and (len(years) == 1 or _differ_by_year(paths))
    driest_years = years[np.argsort(inflow_hm3, kind="stable")[:_DRIEST_YEARS]].tolist()
    return {
        "years": years.tolist(),
        "inflow_hm3": inflow_hm3.tolist(),
        "driest_years": driest_years if inflows_differ else [],
        "hydros": labels(case.hydros.id, case.hydros.name),
        "sites": case[Sites].name.tolist(),
        "end_value_per_hm3": worth.per_hm3.tolist(),
        "end_value_per_mwh": worth.per_mwh.tolist(),
        "policies": policies,
        "gains": {
            key: _gain(sign * yearly[key], best)
            for key, sign in (("net_cost", -1), ("net_energy_gwh", 1))
            # A seller gives up energy on purpose, for a better price.
            if has_other and (trade is None or key == "net_cost")
        },
    }


def _differ_by_year(paths: SimulatedPaths) -> bool:
    flows_m3s = paths["inflow_m3s"][0]
    _, first, stage = np.unique(paths.stage, return_index=True, return_inverse=True)
    return not np.allclose(flows_m3s, flows_m3s[first[stage]])


def _by_year(
    paths: SimulatedPaths, year_of_step: Array, worth: EndWorth
) -> tuple[Array, dict[str, Array]]:
    """Return the years, and figures by policy and year. Net ones count the change in storage."""
    case, (years, first) = paths.case, np.unique(year_of_step, return_index=True)
    hours, last = paths.block_hours[:, None], np.append(first[1:], paths.steps) - 1

    def total(name: str, factor: Any = 1.0) -> Array:
        if name not in paths:  # the case has no hydro plant
            return np.zeros((paths.scenarios, len(years)))
        values = np.nan_to_num(paths[name]) * factor
        return np.add.reduceat(values.reshape(*values.shape[:2], -1).sum(axis=2), first, axis=1)

    start_hm3 = np.tile(case.hydros.initial_storage_hm3, (paths.scenarios, 1, 1))
    stored_hm3 = np.zeros((paths.scenarios, len(years), 0))
    if "storage_hm3" in paths:
        stored_hm3 = np.diff(paths["storage_hm3"][:, last], axis=1, prepend=start_hm3)
    stored_gwh = stored_hm3 @ case.production.stored_mwh_per_hm3[paths.stage[-1]] / 1e3
    stored_value = stored_hm3 @ worth.per_hm3
    if batteries := batteries_of(case):
        last_block = case.stages.block_count[paths.stage[-1]] - 1
        level_mwh = paths["battery_stored_mwh"][:, last][..., last_block]
        start_mwh = np.tile(batteries.initial_mwh, (paths.scenarios, 1, 1))
        stored_value += np.diff(level_mwh, axis=1, prepend=start_mwh) @ worth.per_mwh
    turbines = case.hydros.limit("max_turbined_m3s")[paths.stage] > 0
    cost, energy_gwh = total("stage_cost"), total("hydro_generation_mw", hours / 1e3)
    return years, {
        "inflow_hm3": total("inflow_m3s", HM3_PER_M3S_HOUR * hours.sum(axis=2)),
        "cost": cost,
        "net_cost": cost - stored_value,
        "energy_gwh": energy_gwh,
        "net_energy_gwh": energy_gwh + stored_gwh,
        "spill_hm3": total("spillage_m3s", HM3_PER_M3S_HOUR * hours * turbines),
        "deficit_gwh": total("deficit_mw", hours / 1e3),
    }


def _gain(merit: Array, best: int | None) -> dict[str, Any]:
    """Return what the first policy gains a year on the second, and that as a share of the best's gain.

    Intervals come from resampling blocks of years, since storage and droughts link one to the next.
    """
    count, rng = merit.shape[1], np.random.default_rng(0)
    starts = rng.integers(count, size=(_RESAMPLES, -(-count // _BLOCK_YEARS), 1))
    picks = ((starts + np.arange(_BLOCK_YEARS)) % count).reshape(_RESAMPLES, -1)[:, :count]
    gains = (merit - merit[1])[:, np.vstack([np.arange(count), picks])].mean(axis=2)

    def estimate(values: Array) -> dict[str, float | None]:
        low, high = (
            np.percentile(values[1:], [2.5, 97.5]) if count >= _FEWEST_YEARS else [np.nan] * 2
        )
        return {"value": finite(values[0]), "low": finite(low), "high": finite(high)}

    found = {"per_year": estimate(gains[0])}
    # Without a gap there is no share of it, and a resample may have none where the record does.
    room = 1e-7 * np.abs(merit).mean()
    if best is not None and gains[best, 0] > room:
        found["gap_closed"] = estimate(gains[0] / np.maximum(gains[best], room))
    return found
