"""Contracts to buy or to sell energy at a bus."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Literal

import numpy as np

from forebay.arrays import Array, array_over
from forebay.components.contract.markets import market_prices
from forebay.components.core.blocks import Blocks, Merged
from forebay.components.core.component import (
    Component,
    ConstraintVariable,
    LimitNames,
    Listing,
    MixLayer,
    Reference,
    Results,
    Supply,
    in_block,
)
from forebay.components.core.reading import CaseReading
from forebay.components.core.study import Study, StudyStage
from forebay.components.load_balance import feed_power
from forebay.files.fields import Commissioned, Id, PowerRange
from forebay.files.layouts import BY_BLOCK, Layout
from forebay.lp.builder import StageBuilder
from forebay.lp.terms import Terms

FILE, BOUNDS = "system/energy_contracts.json", "constraints/contract_bounds"


class Contract(Commissioned):
    bus_id: Id
    type: Literal["import", "export"]
    price_per_mwh: float
    limits: PowerRange


@dataclass(frozen=True, kw_only=True)
class Contracts:
    id: Array = array_over("contract")
    name: Array = array_over("contract")
    bus: Array = array_over("contract")
    imports: Array = array_over("contract")
    min_mw: Array = array_over("stage contract block")
    max_mw: Array = array_over("stage contract block")
    price_per_mwh: Array = array_over("stage contract block")

    @property
    def into_bus(self) -> Array:
        """1 for an import and -1 for an export, with an axis for the blocks."""
        return np.where(self.imports, 1.0, -1.0)[:, None]


def _read(reading: CaseReading) -> list[Contracts]:
    contracts = reading.entries["contract"]
    bounds = reading.table(BOUNDS, "contract")
    low, high = bounds.ranges(
        "min_mw", "max_mw", contracts.column("limits.min_mw"), contracts.column("limits.max_mw")
    )
    return [
        Contracts(
            id=contracts.ids,
            name=contracts.names,
            bus=reading.positions("contract", "bus_id", "bus"),
            imports=contracts.column("type", dtype=object) == "import",
            min_mw=low,
            max_mw=high,
            price_per_mwh=bounds.by_block("price_per_mwh", contracts.column("price_per_mwh")),
        )
    ]


def _add_to(lp: StageBuilder, stage: StudyStage) -> None:
    """Prices are added as written, so an export's revenue is a negative price."""
    contracts = stage.case.contracts
    traded = lp.columns(
        "contract", stage.by_block(contracts.min_mw), stage.by_block(contracts.max_mw)
    )
    lp.charge("contract", traded * (stage.by_block(contracts.price_per_mwh) * stage.block_hours))
    lp.report("contract_mw", "contract block", traded)
    feed_power(lp, stage, traded * contracts.into_bus, contracts.bus)


def _merge_blocks(study: Study, blocks: Blocks) -> Merged:
    contracts, prices = study.case.contracts, study.case.contracts.price_per_mwh
    merged = replace(blocks.averaged(contracts, "min_mw", "max_mw"), price_per_mwh=prices[..., :1])
    return Merged([merged], blocks.alike(prices))


def _traded(imported: bool, lp: StageBuilder, stage: StudyStage, key: Reference) -> Terms:
    """An export imports nothing, and an import exports nothing."""
    fits = stage.case.contracts.imports[key.entity] == imported
    return in_block(lp["contract"][key.entity] * (1.0 if fits else 0.0), key)


def _power_mw(stage: StudyStage, results: Results) -> Iterator[Supply]:
    contracts = stage.case.contracts
    yield Supply(results["contract_mw"] * contracts.into_bus, contracts.bus)


def _capacity_mw(stage: StudyStage) -> Array:
    contracts = stage.case.contracts
    return np.asarray(stage.by_block(contracts.max_mw)[contracts.imports])


CONTRACT = Component(
    name="contract",
    noun="contract",
    records={"contract": Contracts},
    listing=Listing(FILE, "contracts", Contract, ranges=("limits.{}_mw",)),
    tables={
        BOUNDS: Layout(
            "contract_id stage_id", "", "min_mw max_mw price_per_mwh", BY_BLOCK, "price_per_mwh"
        )
    },
    read=_read,
    add_to=_add_to,
    merge_blocks=_merge_blocks,
    limits={
        "contract": LimitNames("min_mw", "max_mw", (FILE, f"{BOUNDS}.parquet"), hides_zero=True)
    },
    variables={
        "contract_import": ConstraintVariable("block", partial(_traded, True)),
        "contract_export": ConstraintVariable("block", partial(_traded, False)),
    },
    power_mw=_power_mw,
    capacity_mw=_capacity_mw,
    set_prices=market_prices,
    mix=MixLayer("Imports", "contract_mw", 3, lambda case: case.contracts.imports),
)
