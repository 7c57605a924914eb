"""Lines, non-controllable sources, contracts, deficit, and the load balance of each bus."""

from __future__ import annotations

import numpy as np

from forebay.arrays import Array
from forebay.components.core.study import StudyStage
from forebay.lp.builder import StageBuilder
from forebay.lp.terms import Terms


def add_sources(lp: StageBuilder, stage: StudyStage) -> Terms:
    """0 <= generation <= capacity x availability x block factor, or equal to it if must-run.

    The curtailment cost is a reward on what is delivered.
    """
    sources, t = stage.case.sources, stage.index
    full_mw = sources.capacity_mw[t, :, None] * stage.by_block(sources.factor)
    random = stage.study.is_random("ncs", sources.std)[t, :, None] & (full_mw > 0)
    usual_mw = full_mw * sources.mean[t, :, None].clip(max=1)
    must_run = ~sources.curtailable[:, None]
    generation = lp.columns(
        "source_generation", usual_mw * (must_run & ~random), np.where(random, full_mw, usual_mw)
    )
    share = lp.columns("availability", 0.0, 1.0, random.any(axis=1))
    lp.supply(share, lambda data: data.availability, "lower", "upper")
    lp["curtailment"] = curtailed = share[:, None] * full_mw + usual_mw * ~random - generation
    lp.rows("source_offer", curtailed, 0.0, np.where(must_run, 0.0, np.inf), random)
    lp.charge(
        "curtailment",
        generation * (-sources.curtailment_cost_per_mwh[t, :, None] * stage.block_hours),
    )
    lp.report("source_generation_mw", "source block", generation)
    lp.report("curtailment_mw", "source block", curtailed)
    return generation.sum_into(sources.bus, len(stage.case.buses.id))


def add_lines(lp: StageBuilder, stage: StudyStage) -> Terms:
    """Each direction has its own flow, measured where it is sent, in MW."""
    lines, buses = stage.case.lines, len(stage.case.buses.id)
    direct = lp.columns("line_direct", 0.0, stage.by_block(lines.direct_mw))
    reverse = lp.columns("line_reverse", 0.0, stage.by_block(lines.reverse_mw))
    lp.charge(
        "exchange",
        (direct + reverse) * (lines.cost_per_mwh[stage.index, :, None] * stage.block_hours),
    )
    lp["exchange"] = direct - reverse
    lp.report("exchange_mw", "line block", lp["exchange"])
    kept: Array = 1 - lines.loss_share[:, None] * stage.study.settings.modeling.line_losses
    into_target = (direct * kept - reverse).sum_into(lines.target_bus, buses)
    return into_target + (reverse * kept - direct).sum_into(lines.source_bus, buses)


def add_contracts(lp: StageBuilder, stage: StudyStage) -> Terms:
    """Prices are added as written, so an export's revenue is a negative price."""
    contracts = stage.case.contracts
    traded = lp.columns(
        "contract", stage.by_block(contracts.min_mw), stage.by_block(contracts.max_mw)
    )
    lp.charge("contract", traded * (stage.by_block(contracts.price_per_mwh) * stage.block_hours))
    lp.report("contract_mw", "contract block", traded)
    return (traded * np.where(contracts.imports, 1.0, -1.0)[:, None]).sum_into(
        contracts.bus, len(stage.case.buses.id)
    )


def add_load_balance(lp: StageBuilder, stage: StudyStage) -> None:
    """generation + imports - pumping + deficit - excess = load x block factor, in MW."""
    case, t, hours = stage.case, stage.index, stage.block_hours
    buses, count = case.buses, len(case.buses.id)
    depth_mw = buses.tier_depth_mw[t, :, :, : stage.blocks].swapaxes(1, 2)  # by bus, block and tier
    tiers = lp.columns("deficit_tier", 0.0, depth_mw, depth_mw > 0)
    lp.charge("deficit", tiers * (buses.deficit_cost_per_mwh[:, None, :] * hours[:, None]))
    lp["deficit"] = tiers.sum(2)
    excess = lp.columns("excess", np.zeros((count, stage.blocks)), np.inf)
    lp.charge("excess", excess * (buses.excess_cost_per_mwh[t, :, None] * hours))

    random = stage.study.is_random("load", buses.load_std_mw)[t]
    level = lp.columns("load", 0.0, np.inf, random)
    lp.supply(level, lambda data: data.load_mw, "lower", "upper")
    load = (level + buses.load_mean_mw[t] * ~random)[:, None] * stage.by_block(buses.load_factor)
    lp["pumping_power"] = lp["pumped"] * case.pumps.consumption_mw_per_m3s[:, None]
    supply = (
        lp["cell_generation"].sum_into(stage.study.cell_bus, count)
        + lp["thermal_generation"].sum_into(case.thermals.bus, count)
        - lp["pumping_power"].sum_into(case.pumps.bus, count)
        + add_sources(lp, stage)
        + add_lines(lp, stage)
        + add_contracts(lp, stage)
    )
    duals = lp.rows("load_balance", supply + lp["deficit"] - excess - load, 0.0, 0.0)
    lp.report("load_mw", "bus block", load)
    lp.report("deficit_mw", "bus block", lp["deficit"])
    lp.report("excess_mw", "bus block", excess)
    lp.report("price_per_mwh", "bus block", duals * (1 / hours), dual=True)
