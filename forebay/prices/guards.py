"""Checks that no remedy of the LP is a better trade than the market, at the prices that it meets."""

from __future__ import annotations

import numpy as np

from forebay.arrays import Array
from forebay.components.core.case import Case
from forebay.components.market.records import Markets
from forebay.files.findings import Findings

_FILE = "penalties.json"


def check_remedies(case: Case, price_per_mwh: Array, stage: Array, findings: Findings) -> None:
    """Prices are by row and block, and `stage` is that of each row."""
    contracts, buses, (contract,) = case.contracts, case.buses, case[Markets].contract
    ends_mw = np.array([contracts.min_mw[stage, contract], contracts.max_mw[stage, contract]])
    sale_mw = ends_mw * -contracts.into_bus[contract]
    is_real = case.stages.block_hours[stage] > 0
    sells, buys = is_real & (sale_mw.max(axis=0) > 0), is_real & (sale_mw.min(axis=0) < 0)

    # A deficit is not capped at the load, and lines bring it from any bus.
    highest = price_per_mwh[sells].max(initial=-np.inf)
    cheapest = buses.deficit_cost_per_mwh[np.isinf(buses.deficit_depth_mw)].min(initial=np.inf)
    if cheapest < highest:
        problem = f"at {cheapest:g}, a deficit is energy from nowhere to sell for {highest:g}"
        findings.error(_FILE, "bus.deficit_segments", problem, f"Raise it above {highest:g}")

    excess_cost = buses.excess_cost_per_mwh[stage, contracts.bus[contract], None]
    is_dumped = price_per_mwh < -excess_cost
    for trades, report, outcome in (
        (buys, findings.error, "is bought at {:g} only to be thrown away"),
        (sells & _must_run(case, stage), findings.notice, "that must be made is not sold at {:g}"),
    ):
        if (is_dumped & trades).any():
            lowest = price_per_mwh[is_dumped & trades].min()
            problem = f"excess costs so little that energy {outcome.format(lowest)}"
            report(_FILE, "bus.excess_cost", problem, f"Raise it above {-lowest:g}")
            break


def _must_run(case: Case, stage: Array) -> Array:
    """Tell by row and block whether any plant may have to generate, whatever the price."""
    floors = [case.hydros.limit(name) for name in ("min_generation_mw", "min_turbined_m3s")]
    floors_mw = np.concatenate([*floors, case.thermals.min_mw], axis=1)[stage]
    return np.asarray(floors_mw.any(axis=1) | bool(len(case.sources.id)))
