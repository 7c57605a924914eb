"""Notices of loops that gain from nothing: pumps, trade, and stores that blocks do not limit."""

from __future__ import annotations

import numpy as np

from forebay.arrays import NONE, Array
from forebay.case.review.slips import notice_first
from forebay.components.core.case import Case
from forebay.components.generic.expressions.evaluation import Evaluator
from forebay.components.generic.records import Constraints
from forebay.components.hydro.names import plant_label
from forebay.components.hydro.records import HM3_PER_M3S_HOUR, nominal_mw_per_m3s
from forebay.components.pump import Pumps
from forebay.files.findings import Findings

_PUMPS = "system/pumping_stations.json"
_CONTRACTS = "system/energy_contracts.json"
_MOST_MW_PER_M3S = 25.0  # a lift of 2,000 m
# A day's cycle is taken to discharge for its shortest block, and for no less than this.
_LEAST_PEAK_HOURS = 4.0


def review_loops(case: Case, findings: Findings) -> None:
    _pumps(case, findings)
    _small_stores(case, findings)
    _trade(case, findings)


def _pumps(case: Case, findings: Findings) -> None:
    hydros, pumps = case.hydros, case[Pumps]
    rates = nominal_mw_per_m3s(case).max(axis=0)
    ways = [(h, int(below), float(rates[h])) for h, below in enumerate(hydros.downstream)]
    ways += [(h, int(below), 0.0) for h, below in enumerate(hydros.diversion_target)]
    ways = [way for way in ways if way[1] != NONE]
    used, regained = pumps.consumption_mw_per_m3s, np.full(len(pumps.id), -np.inf)
    # A sound pump joins the ways of the next, so that loops through several are found too.
    for p in np.flatnonzero(pumps.max_m3s.any(axis=(0, 2))):
        regained[p] = _most_gained(ways, len(rates), pumps.destination[p])[pumps.source[p]]
        if regained[p] <= used[p]:
            ways.append((pumps.source[p], pumps.destination[p], -used[p]))

    def makes_energy(p: int) -> tuple[str, str]:
        problem = (
            f"it pumps 1 m3/s with {used[p]:g} MW, and that water generates {regained[p]:.4g} MW"
            " on its way back, so the loop makes energy"
        )
        fix = "Divide the productivity by the round-trip efficiency; was it multiplied?"
        return problem, f"{fix} Raise consumption_mw_per_m3s above {regained[p]:.4g}"

    notice_first(findings, _PUMPS, "station", pumps, regained > used * (1 + 1e-9), makes_energy)

    def too_high(p: int) -> tuple[str, str]:
        problem = f"{used[p]:g} MW per m3/s would lift water by over 2,000 m"
        return problem, "Is it in kW, or the station's whole power? Give MW per m3/s"

    notice_first(findings, _PUMPS, "station", pumps, used > _MOST_MW_PER_M3S, too_high)


def _most_gained(ways: list[tuple[int, int, float]], plants: int, start: int) -> Array:
    """Return the most MW that 1 m3/s yields from `start` to each plant; -inf if it cannot get there."""
    gained = np.full(plants, -np.inf)
    gained[start] = 0.0
    sources, targets, gains = np.reshape(ways, (-1, 3)).T
    for _ in range(plants):
        before = gained.copy()
        np.maximum.at(gained, targets.astype(int), before[sources.astype(int)] + gains)
        if (gained == before).all():
            break
    return gained


def _small_stores(case: Case, findings: Findings) -> None:
    stages, hydros, pumps = case.stages, case.hydros, case[Pumps]
    parallel = (stages.block_count > 1) & ~stages.chronological
    if not parallel.any():
        return
    shares = (stages.block_hours / stages.hours[:, None])[parallel]
    peak_hours = max(24 * shares[shares > 0].min(), _LEAST_PEAK_HOURS)
    useful_hm3 = hydros.full_storage_hm3 - hydros.dead_storage_hm3
    turbined_m3s = hydros.limit("max_turbined_m3s").max(axis=(0, 2))
    for p, (lower, upper) in enumerate(zip(pumps.source, pumps.destination, strict=True)):
        if lower not in hydros.course(upper):
            continue
        pumped_m3s = pumps.max_m3s[parallel, p].max()
        daily_hm3 = HM3_PER_M3S_HOUR * min(
            turbined_m3s[upper] * peak_hours, pumped_m3s * (24 - peak_hours)
        )
        # A lower basin of no size stands for a river or the sea.
        store = lower if 0 < useful_hm3[lower] < useful_hm3[upper] else upper
        if hydros.daily_cycle is not None and hydros.daily_cycle[store]:
            continue
        if useful_hm3[store] < 0.99 * daily_hm3 and not _is_limited(case, p):
            problem = (
                f"its size of {useful_hm3[store]:g} hm3 does not limit it: parallel blocks balance"
                f" water over the whole stage only, so it may cycle {daily_hm3:.3g} hm3 a day or more"
            )
            fix = (
                "If the blocks are in the order of a day, give it daily_cycle = true under [[hydros]]"
                ' in forebay.toml. Or set block_mode to "chronological" in stages.json, for one cycle a'
                f" stage, or cap pumping_volume({pumps.id[p]}) in a generic constraint at its size times the days"
            )
            findings.notice("system/hydros.json", plant_label(case, store), problem, fix)


def _is_limited(case: Case, pump: int) -> bool:
    evaluator = Evaluator(case)
    with np.errstate(all="ignore"):
        forms = [evaluator.relation(text)[0] for text in case[Constraints].expression]
    return any(
        (key.variable, key.entity) == ("pumping_volume", pump)
        for form in forms
        for key in form.terms
    )


def _trade(case: Case, findings: Findings) -> None:
    contracts, hours = case.contracts, case.stages.block_hours[:, None]
    price, imports = contracts.price_per_mwh, contracts.imports
    is_open = (contracts.max_mw > 0) & (hours > 0)
    # A market may turn negative for some hours, so it is the sum over all that tells.
    total = np.where(is_open, price * hours, 0.0).sum(axis=(0, 2))

    def wrong_sign(c: int) -> tuple[str, str]:
        if imports[c]:
            problem = "this import has a negative price, so the system is paid to take energy"
            return problem, "Is the sign wrong? What the system pays is positive"
        problem = "this export has a positive price, so the system pays to sell energy"
        return problem, "Is the sign wrong? Revenue is a negative price_per_mwh"

    backwards = np.where(imports, total < 0, total > 0)
    notice_first(findings, _CONTRACTS, "contract", contracts, backwards, wrong_sign)

    is_free = is_open & (contracts.min_mw < contracts.max_mw) & ~backwards[:, None]
    bought = np.where(is_free & imports[:, None], price, np.inf)
    sold = np.where(is_free & ~imports[:, None], -price, -np.inf)
    supplier = np.full(len(imports), NONE)
    for export in np.flatnonzero(~imports):
        margin = (sold[:, export, None] - bought).max(axis=(0, 2))
        margin[contracts.bus != contracts.bus[export]] = 0.0
        supplier[export] = margin.argmax() if margin.max() > 0 else NONE

    def resold(c: int) -> tuple[str, str]:
        problem = (
            f"it sells for more than {contracts.name[supplier[c]]} buys at the same bus and time,"
            " so energy is imported only to be exported"
        )
        return problem, "Are the two prices swapped? Otherwise that margin is part of every cost"

    notice_first(findings, _CONTRACTS, "contract", contracts, supplier != NONE, resold)
