"""Transmission lines between two buses."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from pydantic import Field

from forebay.arrays import Array, array_over
from forebay.calendar.stage_tables import in_service
from forebay.components.core.blocks import Merged
from forebay.components.core.case import Case
from forebay.components.core.component import (
    Component,
    ConstraintVariable,
    Dual,
    LimitNames,
    Listing,
    Results,
    Supply,
)
from forebay.components.core.reading import CaseReading
from forebay.components.core.study import Study, StudyStage
from forebay.components.load_balance import feed_power
from forebay.files.fields import Commissioned, Document, Id, NonNegative
from forebay.files.findings import Findings
from forebay.files.layouts import BY_BLOCK, Layout
from forebay.lp.builder import StageBuilder
from forebay.lp.prices import Prices

if TYPE_CHECKING:
    from forebay.case.settings.schema import Settings


FILE, BOUNDS = "system/lines.json", "constraints/line_bounds"


class LineCapacity(Document):
    direct_mw: NonNegative
    reverse_mw: NonNegative


class Line(Commissioned):
    source_bus_id: Id
    target_bus_id: Id
    capacity: LineCapacity
    losses_percent: float = Field(0.0, ge=0, lt=100)
    exchange_cost: NonNegative | None = None


@dataclass(frozen=True, kw_only=True)
class Lines:
    id: Array = array_over("line")
    name: Array = array_over("line")
    source_bus: Array = array_over("line")
    target_bus: Array = array_over("line")
    loss_share: Array = array_over("line")
    direct_mw: Array = array_over("stage line block")
    reverse_mw: Array = array_over("stage line block")
    cost_per_mwh: Array = array_over("stage line")


def _read(reading: CaseReading) -> list[Lines]:
    lines = reading.entries["line"]
    for place, line in lines:
        if line.source_bus_id == line.target_bus_id:
            problem = f"both ends are bus {line.source_bus_id}"
            reading.reader.findings.error(lines.file, place, problem, "Join two different buses")
    bounds = reading.table(BOUNDS, "line")
    costs = reading.table("constraints/penalty_overrides_line", "line", spare_stages=True)
    serving = in_service(lines, reading.stages.id)[:, :, None]
    return [
        Lines(
            id=lines.ids,
            name=lines.names,
            source_bus=reading.positions("line", "source_bus_id", "bus"),
            target_bus=reading.positions("line", "target_bus_id", "bus"),
            loss_share=lines.column("losses_percent") / 100,
            direct_mw=bounds.by_block("direct_mw", lines.column("capacity.direct_mw")) * serving,
            reverse_mw=bounds.by_block("reverse_mw", lines.column("capacity.reverse_mw")) * serving,
            cost_per_mwh=costs.by_stage(
                "exchange_cost", lines.column("exchange_cost", reading.penalties.line.exchange_cost)
            ),
        )
    ]


def _review(case: Case, settings: Settings, findings: Findings) -> None:
    if case.lines.loss_share.any() and not settings.modeling.line_losses:
        fix = "To model them, set line_losses = true under [modeling] in forebay.toml"
        problem = "losses are left out of the dispatch, as in Novomodelo"
        findings.notice(FILE, "losses_percent", problem, fix)


def kept_share(stage: StudyStage) -> Array:
    """Return what arrives of each MW that is sent, by line and an axis for the blocks."""
    loss_share = stage.case.lines.loss_share[:, None]
    return (
        1 - loss_share if stage.study.settings.modeling.line_losses else np.ones(loss_share.shape)
    )


def _add_to(lp: StageBuilder, stage: StudyStage) -> None:
    """Each direction has its own flow, measured where it is sent, in MW."""
    lines = stage.case.lines
    direct = lp.columns("line_direct", 0.0, stage.by_block(lines.direct_mw))
    reverse = lp.columns("line_reverse", 0.0, stage.by_block(lines.reverse_mw))
    lp.charge(
        "exchange",
        (direct + reverse) * (lines.cost_per_mwh[stage.index, :, None] * stage.block_hours),
    )
    lp["exchange"] = direct - reverse
    lp.report("exchange_mw", "line block", lp["exchange"])
    kept = kept_share(stage)
    feed_power(lp, stage, direct * kept - reverse, lines.target_bus)
    feed_power(lp, stage, reverse * kept - direct, lines.source_bus)


def _power_mw(stage: StudyStage, results: Results) -> Iterator[Supply]:
    lines, sent, loss = stage.case.lines, results["exchange_mw"], 1 - kept_share(stage)
    # Flows both ways at once lose power that their net, which is all that results keep, hides.
    hidden_mw = loss * np.minimum(stage.by_block(lines.direct_mw), stage.by_block(lines.reverse_mw))
    yield Supply(sent - loss * sent.clip(min=0), lines.target_bus, unseen_use=hidden_mw)
    yield Supply(loss * sent.clip(max=0) - sent, lines.source_bus, unseen_use=hidden_mw)


def _capacity_dual(study: Study, prices: Prices) -> Array:
    """Prices alone would not do: their difference may be due to one of the user's constraints."""
    return prices.by_column(prices.of_capacities, "line_direct", "line_reverse")


def _routes(case: Case) -> list[str]:
    names, lines = case.buses.name, case.lines
    ends = zip(names[lines.source_bus], names[lines.target_bus], strict=True)
    return [f"{source} → {target}" for source, target in ends]


LINE = Component(
    name="line",
    noun="line",
    records={"line": Lines},
    listing=Listing(FILE, "lines", Line, required=True),
    tables={
        BOUNDS: Layout("line_id stage_id", "", "direct_mw reverse_mw", BY_BLOCK),
        "constraints/penalty_overrides_line": Layout("line_id stage_id", "", "exchange_cost"),
    },
    read=_read,
    review=_review,
    add_to=_add_to,
    merge_blocks=lambda study, blocks: Merged(
        [blocks.averaged(study.case.lines, "direct_mw", "reverse_mw")]
    ),
    limits={
        "line_direct": LimitNames("", "direct_mw", (FILE, f"{BOUNDS}.parquet")),
        "line_reverse": LimitNames("", "reverse_mw", (FILE, f"{BOUNDS}.parquet")),
    },
    variables={
        "line_direct": ConstraintVariable.of("line_direct"),
        "line_reverse": ConstraintVariable.of("line_reverse"),
        "line_exchange": ConstraintVariable.of("exchange"),
    },
    duals={"line_capacity": Dual("line block", "currency/MW", "line_direct", _capacity_dual)},
    savings={"line_capacity_dual": ("Line capacity", "MW")},
    power_mw=_power_mw,
    details=_routes,
)
