"""Generation, spill, curtailment, storage cycles and prices by calendar year.

Nothing is scaled up: a part year has the totals of its own days.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa

from forebay.arrays import Array, by_owner, ratio, year_of
from forebay.components.core.study import Study, StudyStage
from forebay.components.hydro.records import HM3_PER_M3S_HOUR, OPERATING, nominal_mw_per_m3s
from forebay.components.pump import Pumps
from forebay.questions.planning.flows import Giver, givers, takers
from forebay.questions.planning.totals import (
    Totals,
    flat_table,
    over_hours,
    quotient,
    statistics,
    summed,
    totals,
)
from forebay.results.paths import Reading, SimulatedPaths, mean_and_percentiles
from forebay.results.periods import Spans, calendar_years

_GWH_PER_MWH = 1e-3


class Annual:
    """`study` is the run's own, whose capacities an outage in a what-if does not lower."""

    def __init__(self, paths: SimulatedPaths, study: Study) -> None:
        self._paths, self._study = paths, study
        self._years = calendar_years(paths.start[0], paths.end[-1])
        self._shares = Spans(paths.start, paths.end).share_in(self._years)  # by step and year
        self._step_hours = paths.block_hours.sum(axis=1, keepdims=True)

    def _table(self, who: dict[str, Any], what: dict[str, Any], keep: Any = True) -> pa.Table:
        """Lay out labels by entity and figures by year and entity, with an entity's years together."""
        when = {"year": year_of(self._years.start), "days": self._years.days.astype(int)}
        columns = {name: np.reshape(values, (-1, 1)) for name, values in who.items()}
        figures = {name: np.transpose(values) for name, values in what.items()}
        return flat_table(columns | when | figures, np.reshape(keep, (-1, 1)))

    def _energy_gwh(self, power_mw: Reading) -> Totals:
        return totals(self._paths, power_mw, self._shares * self._step_hours * _GWH_PER_MWH)

    def _totals(self, reading: Reading) -> Totals:
        return totals(self._paths, reading, self._shares)

    @cached_property
    def _given(self) -> list[tuple[Giver, Totals]]:
        return [(giver, self._energy_gwh(giver.power_mw)) for giver in givers(self._paths)]

    @cached_property
    def _spilled_gwh(self) -> Totals:
        rate = nominal_mw_per_m3s(self._study.case)[self._paths.stage] * _GWH_PER_MWH
        return self._totals(over_hours(self._paths, "spillage_m3s", rate))

    @cached_property
    def _curtailed_gwh(self) -> Totals:
        return self._energy_gwh(self._paths.level("curtailment_mw"))

    def energy(self) -> pa.Table:
        """The whole system's, by what gives it, takes it or lets it go."""
        paths = self._paths
        items = [("supply", giver.layer.title, found) for giver, found in self._given]
        uses = [
            ("Load", paths.level("load_mw")),
            *takers(paths),
            ("Excess", paths.level("excess_mw")),
        ]
        items += [("use", title, self._energy_gwh(summed(power))) for title, power in uses]
        if "spillage_m3s" in paths:
            items.append(("unused", "Spill", self._spilled_gwh))
        if "curtailment_mw" in paths:
            items.append(("unused", "Curtailment", self._curtailed_gwh))
        sides, titles, found = zip(*items, strict=True)
        spread = mean_and_percentiles(np.dstack([own.of_all for own in found]), paths.weights)
        return self._table({"side": sides, "item": titles}, statistics(spread, "GWh"))

    def generation(self) -> pa.Table:
        return pa.concat_tables(self._generation())

    def _generation(self) -> Iterator[pa.Table]:
        hours = self._shares.T @ self._step_hours
        for giver, found in self._given:
            if not giver.component.capacity_mw:
                continue
            by_step_mw = self._capacity_mw(giver)[self._paths.stage]
            rated_mw = np.array([by_step_mw[own > 0].max(axis=0) for own in self._shares.T])
            rated_mw[np.isinf(rated_mw)] = np.nan
            entities = self._paths.case.entities(giver.component)
            who = {"id": entities.id[giver.members], "name": entities.name[giver.members]}
            what = {
                "capacity_mw": rated_mw,
                "capacity_factor": quotient(found.mean / _GWH_PER_MWH, rated_mw * hours),
            }
            yield self._table(
                {"kind": giver.component.name} | who,
                what | statistics(found.spread, "GWh"),
                keep=by_step_mw.any(axis=0),
            )

    def _capacity_mw(self, giver: Giver) -> Array:
        """Return each plant's highest limit in each of the case's stages."""
        case, component = self._study.case, giver.component
        if component.name == "source":
            # Its limits follow its profile. Factors that all stay under 1 mean it is not all built.
            in_use = case.stages.block_hours[:, None] > 0
            peak = np.where(in_use, case.sources.factor, 0.0).max(axis=2).clip(max=1)
            return np.asarray(case.sources.capacity_mw * ratio(peak, peak.max(axis=0)))
        assert component.capacity_mw is not None
        stages = (StudyStage(self._study, index) for index in range(len(case.stages)))
        limits_mw = np.array([component.capacity_mw(stage).max(axis=1) for stage in stages])
        if component.name == "hydro":
            return np.where(case.hydros.phase == OPERATING, limits_mw, 0.0)
        return limits_mw

    def spill(self) -> pa.Table:
        """Water that passes a place without turbines is no spill."""
        paths, hydros = self._paths, self._paths.case.hydros
        spilled, turbined = (
            self._totals(over_hours(paths, name, HM3_PER_M3S_HOUR))
            for name in ("spillage_m3s", "turbined_m3s")
        )
        what = {
            "share_of_outflow": quotient(spilled.mean, spilled.mean + turbined.mean),
            "energy_gwh": self._spilled_gwh.mean,
        }
        return self._table(
            {"hydro_id": hydros.id, "hydro_name": hydros.name},
            what | statistics(spilled.spread, "hm3"),
            keep=nominal_mw_per_m3s(self._study.case).any(axis=0),
        )

    def curtailment(self) -> pa.Table:
        sources, curtailed = self._paths.case.sources, self._curtailed_gwh
        delivered = self._energy_gwh(self._paths.level("source_generation_mw"))
        share = quotient(curtailed.mean, curtailed.mean + delivered.mean)
        return self._table(
            {"source_id": sources.id, "source_name": sources.name},
            {"share_of_available": share} | statistics(curtailed.spread, "GWh"),
        )

    def cycles(self) -> pa.Table:
        """A cycle is the drawing of as much as the store holds."""
        paths, parts = self._paths, []
        if "storage_hm3" in paths:
            hydros = paths.case.hydros
            useful_hm3 = hydros.full_storage_hm3 - hydros.dead_storage_hm3
            spread = ratio(self._totals(self._drawn_hm3).spread, useful_hm3)
            who = {"kind": "hydro", "id": hydros.id, "name": hydros.name}
            parts.append(self._table(who, statistics(spread, "cycles"), keep=useful_hm3 > 0))
        if "battery_cycles" in paths:
            spread = self._totals(paths.reading("battery_cycles")).spread
            who = {"kind": "battery", "id": paths["battery"], "name": paths["battery_name"]}
            parts.append(self._table(who, statistics(spread, "cycles")))
        return pa.concat_tables(parts)

    def _drawn_hm3(self, rows: slice, steps: slice) -> Array:
        """Return each stage's fall in storage, counting what was pumped in and let out again."""
        paths, case = self._paths, self._paths.case
        edges = paths.read("storage_hm3", rows, slice(max(steps.start - 1, 0), steps.stop))
        if steps.start == 0:
            start = np.broadcast_to(case.hydros.initial_storage_hm3, edges[:, :1].shape)
            edges = np.concatenate([start, edges], axis=1)
        fall_hm3 = -np.diff(edges, axis=1)
        if "pumped_m3s" in paths:
            pumped_hm3 = over_hours(paths, "pumped_m3s", HM3_PER_M3S_HOUR)(rows, steps)
            into = by_owner(pumped_hm3.swapaxes(1, 2), case[Pumps].destination, fall_hm3.shape[2])
            fall_hm3 += into.swapaxes(1, 2)
        return np.asarray(fall_hm3.clip(min=0))

    def prices(self) -> pa.Table:
        """Each is the mean over the year's hours of the blocks of one name."""
        paths, parts = self._paths, []
        for name, hours in hours_by_block_name(paths).items():
            year_hours = self._shares.T @ hours.sum(axis=1, keepdims=True)
            spread = quotient(self._totals(_price_times(paths, hours)).spread, year_hours)
            table = self._table(
                {"bus_id": paths["bus"], "bus_name": paths["bus_name"], "block_name": name},
                {"block_hours": year_hours} | statistics(spread, "currency/MWh"),
            )
            parts.append(table.filter(table["block_hours"].to_numpy() > 0))
        return pa.concat_tables(parts).sort_by("bus_id")


def hours_by_block_name(paths: SimulatedPaths) -> dict[str, Array]:
    """Return, by step and block, the hours of each name's blocks. Stages may order them otherwise."""
    names, hours = paths.case.stages.block_name[paths.stage], paths.block_hours
    return {name: np.where(names == name, hours, 0.0) for name in dict.fromkeys(names[hours > 0])}


def _price_times(paths: SimulatedPaths, weights: Array) -> Reading:
    """Return a reading of each bus's prices, summed with these weights by step and block."""
    return lambda rows, steps: np.einsum(
        "nseb,sb->nse", paths.read("price_per_mwh", rows, steps), weights[steps]
    )
