"""The report's map of water value over time and storage."""

from __future__ import annotations

import numpy as np

from forebay.arrays import Array
from forebay.questions.planning.totals import quotient
from forebay.questions.planning.water_map import POINTS, WaterMap
from forebay.questions.water_values import WaterValues
from forebay.report.charts import GREY, Chart
from forebay.results.labels import labels
from forebay.results.paths import SimulatedPaths
from forebay.store.store import Store

_RESERVOIRS = 12
# Reading the cuts takes the time, so a large policy is drawn for its first stages only.
_SLOPES_READ, _NODES_READ, _FEWEST_STAGES = 3_000_000, 300, 12
_SHARES = np.linspace(0, 100, POINTS)


def water_value_map(store: Store, paths: SimulatedPaths | None) -> Chart:
    note = (
        "What stored water is worth at each date and level, with other reservoirs and past inflows"
        " at their mean in training. It is greyed where training did not go, and the"
        " highest values share the darkest colour."
    )
    chart = Chart(
        "Water value over time and storage", "Storage, % of useful volume", note, "Reservoir"
    )
    water = WaterMap(WaterValues(store))
    if not len(stages := _affordable(water)):
        return chart
    case, hydros, table = water.case, water.case.hydros, water.table(stages)
    useful_hm3 = hydros.full_storage_hm3 - hydros.dead_storage_hm3
    content_mwh = useful_hm3 * case.production.stored_mwh_per_hm3.max(axis=0)
    largest = [plant for plant in np.argsort(-content_mwh, kind="stable") if content_mwh[plant] > 0]
    names, dates = labels(hydros.id, hydros.name), case.stages.end[stages]
    if paths:
        steps = int(stages[-1]) + 1
        simulated_hm3 = paths.spread(paths.reading("storage_hm3"), min(steps, paths.steps))
        filled = 100 * quotient(simulated_hm3 - hydros.dead_storage_hm3, useful_hm3)
        chart.note += (
            " Lines are the simulated storage: the mean, and the middle 90 % of scenarios."
        )
    for plant in largest[:_RESERVOIRS]:
        own = table.filter(table["hydro_id"].to_numpy() == hydros.id[plant])
        if len(own) != len(stages) * POINTS:
            continue
        keys = ("useful_percent", "water_value_per_mwh", "explored")
        share, value, explored = (own[key].to_numpy().reshape(-1, POINTS) for key in keys)
        values, is_explored = _on_one_grid(share, value), _on_one_grid(share, explored) > 0
        levels = _SHARES.tolist()
        chart.add_map(names[plant], "per MWh", dates, levels, values, sure=is_explored)
        if paths:
            ends = paths.end[: filled.shape[1]]
            chart.add(names[plant], "record", "Simulated", GREY, ends, filled[..., plant])
    if len(case.nodes.id) > len(case.stages):
        chart.note += " Where a stage has several nodes, it is their mean by probability."
    if len(stages) < len(water.stages) or len(largest) > _RESERVOIRS:
        chart.note += " The table water_value_map has all stages and reservoirs."
    chart.first = next(iter(chart.series), "")
    return chart


def _affordable(water: WaterMap) -> Array:
    """Return as many stages as are quick to read, spread over no less than the first year."""
    stages, calendar, policy = water.stages, water.case.stages, water.values.policy
    if not len(stages):
        return stages
    slopes = len(policy.layout["cut_node"]) * len(policy.states.state_kind)
    share = min(_SLOPES_READ / slopes, _NODES_READ / len(water.case.nodes.id))
    count = max(int(share * len(stages)), _FEWEST_STAGES)
    in_a_year = int((calendar.end[stages] <= calendar.start[0] + np.timedelta64(366, "D")).sum())
    return stages[: max(count, in_a_year) : max(in_a_year // count, 1)]


def _on_one_grid(shares: Array, values: Array) -> Array:
    """Return values by level and date. A stage's own points span only its limits on storage."""
    columns = [
        np.interp(_SHARES, own.round(9), value, left=np.nan, right=np.nan)
        for own, value in zip(shares, values, strict=True)
    ]
    return np.transpose(columns)
