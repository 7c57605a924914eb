"""A market's results. Its column and its cost are those of its contract."""

from __future__ import annotations

from typing import TYPE_CHECKING

from forebay.components.core.blocks import nothing_to_merge
from forebay.components.core.case import Case
from forebay.components.core.component import Component
from forebay.components.core.study import StudyStage
from forebay.components.market.reading import read_market
from forebay.components.market.records import Markets
from forebay.files.findings import Findings
from forebay.files.origins import OWN_FILE
from forebay.lp.builder import StageBuilder
from forebay.lp.terms import Terms

if TYPE_CHECKING:
    from forebay.case.settings.schema import Settings


def _add_to(lp: StageBuilder, stage: StudyStage) -> None:
    contracts, own = stage.case.contracts, stage.case[Markets].contract
    price_per_mwh = (stage.by_block(contracts.price_per_mwh) * contracts.into_bus)[own]
    sale_mw = (lp["contract"] * -contracts.into_bus)[own]
    lp.report("market_price_per_mwh", "market block", Terms.of(price_per_mwh))
    lp.report("market_sale_mw", "market block", sale_mw)
    revenue = sale_mw * (price_per_mwh * stage.block_hours)
    lp.report("market_revenue", "market", revenue.sum(axis=1))


def _review(case: Case, settings: Settings, findings: Findings) -> None:
    if settings.regimes is not None:
        problem = "price levels and [regimes] cannot both part a stage into nodes"
        fix = "Remove one of them; without regimes, prices keep their own link to inflow"
        findings.error(OWN_FILE, "prices", problem, fix)
    if case.nodes.declared:
        problem = "stages.json declares nodes of its own, and price levels need the graph"
        findings.error(OWN_FILE, "prices", problem, "Remove those or this")


MARKET = Component(
    name="market",
    noun="market",
    records={"market": Markets},
    read=read_market,
    review=_review,
    add_to=_add_to,
    merge_blocks=nothing_to_merge,
    units={"market_revenue": "currency"},
)
