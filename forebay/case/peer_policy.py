"""Novomodelo's policy folder: FlatBuffers files, read by the field ids of its `policy.fbs`."""

from __future__ import annotations

import struct
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import date
from enum import IntEnum
from functools import lru_cache
from pathlib import PurePosixPath
from typing import Any

import flatbuffers
import numpy as np
from flatbuffers import number_types as types

from forebay.arrays import Array
from forebay.calendar.seasons import Period, Seasons
from forebay.calendar.stages import Stages
from forebay.case.boundary_cuts import ARRIVAL, DatedCuts
from forebay.components.hydro.component import INFLOW_LAG, STORAGE
from forebay.components.thermal.component import COMMITMENT
from forebay.errors import refuse
from forebay.files.access import File

MANIFEST = "manifest.bin"
FORMAT_VERSION = 4
# By their codes in the schema.
KINDS = (STORAGE.name, INFLOW_LAG.name, COMMITMENT.name, ARRIVAL)
CYCLES = ("monthly", "weekly", "custom")
_IDENTIFIER = b"CBVF"
_LARGEST_FILE_BYTES = 2 << 30  # all that FlatBuffers can address
_LONGEST_LAG = 1000

_Manifest = IntEnum("_Manifest", {"format_version": 0, "nodes": 5, "season_manifest": 19})
_Node = IntEnum("_Node", {"stage_id": 1, "pool_id": 2})
_Seasons = IntEnum("_Seasons", {"cycle_code": 0, "hydro_orders": 2})
_Orders = IntEnum("_Orders", {"orders": 1})
_Pool = IntEnum(
    "_Pool",
    {"cuts": 4, "entity_manifest": 7, "cost_scale_factor": 8, "node_id": 9, "priced_date": 11},
)
_Piece = IntEnum("_Piece", {"intercept": 4, "coefficients": 5, "is_active": 6})
_Slot = IntEnum(
    "_Slot",
    {"type": 0, "entity_id": 1, "subindex": 2, "reference_date": 6, "start": 7, "end": 8},
)
_TrialStates = IntEnum("_TrialStates", {"data": 3})


class _Table:
    """A FlatBuffers table, whose fields are asked for by id."""

    def __init__(self, data: bytes, pointer: int) -> None:
        self._table = flatbuffers.Table(data, pointer + struct.unpack_from("<I", data, pointer)[0])

    def _offset(self, field: int) -> int:
        return int(self._table.Offset(4 + 2 * field))

    def number(self, field: int, kind: Any = types.Int32Flags, default: Any = 0) -> Any:
        offset = self._offset(field)
        return self._table.Get(kind, self._table.Pos + offset) if offset else default

    def day(self, field: int) -> date | None:
        packed = self.number(field)
        return date(packed // 10000, packed // 100 % 100, packed % 100) if packed > 0 else None

    def numbers(self, field: int, kind: Any = types.Float64Flags) -> Array:
        offset = self._offset(field)
        return np.asarray(self._table.GetVectorAsNumpy(kind, offset) if offset else [])

    def table(self, field: int) -> _Table | None:
        offset = self._offset(field)
        return _Table(self._table.Bytes, self._table.Pos + offset) if offset else None

    def tables(self, field: int) -> list[_Table]:
        if not (offset := self._offset(field)):
            return []
        first, count = self._table.Vector(offset), self._table.VectorLen(offset)
        return [_Table(self._table.Bytes, first + 4 * index) for index in range(count)]


@dataclass(frozen=True)
class PolicyFolder:
    location: str
    files: Mapping[str, File]
    plant_names: Mapping[tuple[str, int], str]  # by "hydro" or "thermal" and id, where known

    @contextmanager
    def _opened(self, name: str) -> Iterator[_Table]:
        file, fix = f"{self.location}/{name}", "Copy the folder again, or write it again"
        if name not in self.files:
            raise refuse(file, "", "this file of the policy is missing", fix)
        data = self.files[name].read(file, _LARGEST_FILE_BYTES)
        if data[4:8] != _IDENTIFIER:
            raise refuse(file, "", "it is no file of a Novomodelo policy", fix)
        try:
            yield _Table(data, 0)
        except (struct.error, TypeError, ValueError, IndexError, OverflowError) as error:
            raise refuse(file, "", "it is damaged or cut short", fix) from error

    def cuts_at_end(self, stages: Stages, node_id: int | None) -> DatedCuts:
        """Return the active cuts for the date on which the stages end, in currency."""
        end = stages.end[-1].item()
        with self._opened(MANIFEST) as manifest:
            if (version := manifest.number(_Manifest.format_version)) != FORMAT_VERSION:
                problem = f"its format is version {version}, and Forebay reads {FORMAT_VERSION}"
                raise refuse(self.location, "", problem, "Write it with Novomodelo 0.23")
            pools_by_stage = self._pools_by_stage(manifest)
            cycle, has_memory = _inflow_model(manifest)
        name = self._pool_on(end, node_id, pools_by_stage)
        with self._opened(name) as pool:
            slots = pool.tables(_Pool.entity_manifest)
            intercept, slope = self._pieces(pool, len(slots), end)
            kinds = np.array(
                [KINDS[slot.number(_Slot.type, types.Uint8Flags)] for slot in slots], object
            )
            ids = np.array([slot.number(_Slot.entity_id) for slot in slots], int)
            lagged = kinds == INFLOW_LAG.name
            reads_lags = bool(slope[:, lagged].any())
            seasons = self._seasons(cycle, Seasons(stages.seasons), reads_lags)
            spans = self._spans(slots, kinds, np.asarray(slope.any(axis=0)), end, seasons)
        held = ~np.isnat(spans[:, 0])
        caveat = None
        if has_memory and not lagged.any():
            caveat = "Novomodelo left the inflow lags out of its cuts (state_variables.inflow_lags)"
        elif reads_lags and seasons.period_of(end).start < end:
            caveat = "Novomodelo's cuts leave out the inflow of the season that is under way"
        owners = np.where(kinds == COMMITMENT.name, "thermal", "hydro").tolist()
        names = [self.plant_names.get(key, "") for key in zip(owners, ids.tolist(), strict=True)]
        return DatedCuts(
            feasibility=np.zeros(len(intercept), bool),
            regime=np.full(len(intercept), "", object),
            intercept=intercept,
            slope=np.ascontiguousarray(slope[:, held]),
            state_kind=kinds[held],
            state_id=ids[held],
            state_name=np.array(names, object)[held],
            state_start=spans[held, 0],
            state_end=spans[held, 1],
            state_typical=self._mean_trial_state(name, len(slots))[held],
            date=str(end),
            origin=self.location,
            caveat=caveat,
        )

    def _seasons(self, cycle: str | None, own: Seasons, reads_lags: bool) -> Seasons:
        """Return the periods that its lags count. The policy names their cycle, and no more."""
        if cycle in (None, own.cycle) or not reads_lags:
            return own
        if cycle == "monthly":
            return Seasons(None)
        problem = f"its past inflows are {cycle}, but this study's seasons are {own.cycle}"
        raise refuse(self.location, "", problem, "Give both the same season_definitions")

    def _pools_by_stage(self, manifest: _Table) -> list[list[str]]:
        """Return the pools' files in the order of the stages. An authored policy has no graph."""
        stage_of = {
            f"{node.number(_Node.pool_id):03d}": node.number(_Node.stage_id)
            for node in manifest.tables(_Manifest.nodes)
        }
        listed = {path.stem for path in map(PurePosixPath, self.files) if path.match("cuts/*.bin")}
        found = defaultdict(list)
        for pool in sorted(listed | stage_of.keys()):
            found[stage_of.get(pool)].append(f"cuts/{pool}.bin")
        return [found[stage] for stage in sorted(found, key=lambda stage: stage or 0)]

    def _pool_on(self, end: date, node_id: int | None, pools_by_stage: list[list[str]]) -> str:
        @lru_cache(None)
        def heading(name: str) -> tuple[date, int]:
            with self._opened(name) as pool:
                priced = pool.day(_Pool.priced_date) or date.min
                return priced, pool.number(_Pool.node_id, default=-1)

        # A national policy fills gigabytes, so few of its pools are fetched.
        stage = bisect_left(pools_by_stage, end, key=lambda pools: heading(pools[0])[0])
        likely = pools_by_stage[stage] if stage < len(pools_by_stage) else []
        every = [name for pools in pools_by_stage for name in pools]
        dated = [name for name in likely if heading(name)[0] == end] or [
            name for name in every if heading(name)[0] == end
        ]
        if not dated:
            dates = {heading(name)[0] for name in every} - {date.min}
            fix = "Write it again, with a priced_state_date on its pools"
            if dates:
                nearest = min(sorted(dates), key=lambda day: abs(day - end))
                fix = f"End the study where one does, such as on {nearest}"
            problem = f"none of its stages ends on {end}, so it has no cuts for that date"
            raise refuse(self.location, "", problem, fix)
        chosen = [name for name in dated if node_id in (None, heading(name)[1])]
        if len(chosen) != 1:
            problem = f"on {end} it has the nodes {[heading(name)[1] for name in dated]}"
            raise refuse(self.location, "", problem, "Choose one with policy.boundary.node")
        return chosen[0]

    def _pieces(self, pool: _Table, width: int, end: date) -> tuple[Array, Array]:
        active = [p for p in pool.tables(_Pool.cuts) if p.number(_Piece.is_active, types.BoolFlags)]
        if not active:
            problem = f"it has no cuts on {end}, so water would be worth nothing there"
            raise refuse(
                self.location, "", problem, "Use a trained study that goes on past that date"
            )
        scale = pool.number(_Pool.cost_scale_factor, types.Float64Flags)
        intercept = np.array(
            [piece.number(_Piece.intercept, types.Float64Flags) for piece in active]
        )
        slope = np.array([piece.numbers(_Piece.coefficients) for piece in active])
        faults = {
            "does not say which state each coefficient is of": slope.shape[1] != width,
            "has no cost_scale_factor": not 0 < scale < np.inf,
            "holds a value that is no number": not np.isfinite(intercept.sum() + slope.sum()),
        }
        for fault, is_found in faults.items():
            if is_found:
                raise refuse(self.location, "", f"its pool of {end} {fault}", "Write it again")
        return intercept * scale, slope * scale

    def _spans(
        self, slots: list[_Table], kinds: Array, is_read: Array, end: date, seasons: Seasons
    ) -> Array:
        """Return each slot's first day and its end, or NaT for one that holds nothing."""
        lags = {
            at: slots[at].number(_Slot.subindex)
            for at in np.flatnonzero(kinds == INFLOW_LAG.name).tolist()
        }
        if not all(1 <= lag <= _LONGEST_LAG for lag in lags.values()):
            raise ValueError("a lag is out of range")
        periods = seasons.before(seasons.period_of(end), max(lags.values(), default=0))
        spans: list[tuple[date | None, date | None]] = []
        for at, slot in enumerate(slots):
            if kinds[at] == STORAGE.name:
                spans.append((end, end))
            elif at in lags:
                period = periods[lags[at] - 1]
                if is_read[at]:
                    self._check_lag(slot.day(_Slot.reference_date), lags[at], period)
                spans.append((period.start, period.end))
            elif (
                (first := slot.day(_Slot.start)) and (last := slot.day(_Slot.end)) and first < last
            ):
                spans.append((first, last))
            else:
                spans.append((None, None))
        return np.array(spans, "datetime64[D]").reshape(-1, 2)

    def _check_lag(self, stamp: date | None, lag: int, period: Period) -> None:
        if stamp not in (None, period.start):
            problem = f"its inflow lag {lag} starts on {stamp}, and not on {period.start}"
            raise refuse(self.location, "", problem, "Give both the same season_definitions")

    def _mean_trial_state(self, pool_name: str, width: int) -> Array:
        name = pool_name.replace("cuts/", "states/")
        if name in self.files and width:
            with self._opened(name) as states:
                if len(points := states.numbers(_TrialStates.data).reshape(-1, width)):
                    return np.asarray(points.mean(axis=0))
        return np.full(width, np.nan)


def _inflow_model(manifest: _Table) -> tuple[str | None, bool]:
    """Return the cycle of the policy's seasons, and whether any of its inflows has lags."""
    if (seasons := manifest.table(_Manifest.season_manifest)) is None:
        return None, False
    cycle = dict(enumerate(CYCLES)).get(seasons.number(_Seasons.cycle_code, types.Uint8Flags, 255))
    plants = seasons.tables(_Seasons.hydro_orders)
    return cycle, any(plant.numbers(_Orders.orders, types.Uint32Flags).any() for plant in plants)
