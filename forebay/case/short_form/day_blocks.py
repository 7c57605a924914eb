"""The blocks of a short case's day: as they are listed, or cut from the shape of hourly series."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from forebay.arrays import Array
from forebay.calendar.days import HOURS_A_DAY, DayBlocks, StageDays
from forebay.calendar.varying import FILE_KEY
from forebay.case.short_form.assets import Asset, Grid
from forebay.case.short_form.schema import ShortBlock, StudySection
from forebay.errors import refuse
from forebay.files.findings import Findings
from forebay.files.origins import OWN_FILE

_ROUNDING_HOURS = 0.02  # as when a third of 20 hours is written 6.67


def day_blocks(
    study: StudySection,
    listed: Sequence[Asset[ShortBlock]],
    assets: Sequence[Asset[Any]],
    days: StageDays,
    findings: Findings,
) -> DayBlocks:
    """`assets` may hold hourly series, from which `study.blocks_a_day` blocks are cut."""
    if listed and study.blocks_a_day:
        problem = f"{listed[0].file} lists the blocks too"
        raise refuse(OWN_FILE, "study.blocks_a_day", problem, "Keep one of the two")
    whole = _blocks(["all hours"], np.full((1, 1), float(HOURS_A_DAY)), days)
    if listed:
        return _listed(listed, Grid(days, whole, findings))
    if not study.blocks_a_day:
        return whole
    edges = best_spans(_daily_shapes(assets), study.blocks_a_day)
    names = [f"{first:02}-{last:02}" for first, last in pairwise(edges)]
    problem = f"the day is cut into the hours {', '.join(names)}"
    findings.notice(OWN_FILE, "study.blocks_a_day", problem)
    return _blocks(names, np.diff(edges)[None].astype(float), days)


def _blocks(names: list[str], hours_a_day: Array, days: StageDays) -> DayBlocks:
    hours = hours_a_day * days.counts[:, None]
    return DayBlocks(
        np.broadcast_to(np.array(names, object), hours.shape), hours, in_day_order=True
    )


def _listed(blocks: Sequence[Asset[ShortBlock]], grid: Grid) -> DayBlocks:
    for block in blocks:
        block.lay(grid)
        if block.name == FILE_KEY or block.name[:4].isdecimal():
            problem = "as a key it would be read as a file or a date"
            block.report(grid.findings, "name", problem, "Choose another")
    lacking = [block for block in blocks if block.entry.load_factor is None]
    if 0 < len(lacking) < len(blocks):
        problem = "other blocks have this key"
        lacking[0].report(grid.findings, "load_factor", problem, "Give it for all, or for none")
    grid.findings.raise_errors()
    hours = np.hstack([block["hours_a_day"] for block in blocks])
    total = hours.sum(axis=1, keepdims=True)
    if (wrong := np.abs(total[:, 0] - HOURS_A_DAY) > _ROUNDING_HOURS).any():
        problem = f"their hours_a_day add up to {total[wrong.argmax(), 0]:g}"
        if not wrong.all():
            problem += f" in the stage from {grid.days.edges[wrong.argmax()]}"
        raise refuse(blocks[0].file, "blocks", problem, f"Make them add up to {HOURS_A_DAY}")
    return _blocks([block.name for block in blocks], hours * (HOURS_A_DAY / total), grid.days)


def _daily_shapes(assets: Sequence[Asset[Any]]) -> Array:
    """Return the hourly series in MW, or else the hourly prices, by series and stage, and hour."""
    in_mw = [*_hourly(assets, "load_mw"), *_hourly(assets, "profile", times="max_mw")]
    if not (shapes := in_mw or list(_hourly(assets, "price_per_mwh"))):
        problem = "no load, profile or price is given by the hour"
        raise refuse(OWN_FILE, "study.blocks_a_day", problem, "Give one so, or list [[blocks]]")
    return np.asarray(np.nan_to_num(np.vstack(shapes)))


def _hourly(assets: Sequence[Asset[Any]], key: str, times: str = "") -> Iterator[Array]:
    for asset in assets:
        if (given := asset.given.get(key)) and given.is_hourly:
            stages = len(given.values)
            each_hour = DayBlocks(np.zeros(0), np.ones((stages, HOURS_A_DAY)), in_day_order=True)
            by_hour, _ = each_hour.lay(given)
            yield by_hour * asset.given[times].values if times else by_hour


def best_spans(shapes: Array, count: int) -> list[int]:
    """Return the edges of the spans of hours whose means leave the least squared error."""
    error = np.full((HOURS_A_DAY + 1, HOURS_A_DAY + 1), np.inf)
    for first in range(HOURS_A_DAY):
        for last in range(first + 1, HOURS_A_DAY + 1):
            error[first, last] = (last - first) * shapes[:, first:last].var(axis=1).sum()
    # Rounded, so that a tie falls the same way on every machine.
    error = np.round(error / (error[0, HOURS_A_DAY] or 1.0), 9)
    least, starts = error[0], []  # the least error up to each hour, with one span more each time
    for _ in range(count - 1):
        totals = least[:, None] + error
        starts.append(totals.argmin(axis=0))
        least = totals.min(axis=0)
    edges = [HOURS_A_DAY]
    for start in reversed(starts):
        edges.append(int(start[edges[-1]]))
    return [0, *reversed(edges)]
