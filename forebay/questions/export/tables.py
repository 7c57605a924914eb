"""Results as dated long tables, with names and units, made piece by piece."""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa

from forebay.arrays import Array, unit_of
from forebay.case.boundary_cuts import INTERCEPT, as_table
from forebay.components import registry
from forebay.components.irrigation import Sites
from forebay.errors import refuse, suggest
from forebay.questions import price_tables
from forebay.questions.named_simulations import BACKTEST, backtest_store, simulation_store
from forebay.questions.planning.tables import PlanningTables
from forebay.questions.planning.totals import flat_table
from forebay.questions.planning.water_map import WaterMap
from forebay.questions.water_values import Question, WaterValues
from forebay.results.changes import NOT_TRAINED_FOR, untrained_warning
from forebay.results.duals import result_units
from forebay.results.irrigation import expected_supply, supply
from forebay.results.paths import STATISTICS, SimulatedPaths
from forebay.results.revenue import has_market
from forebay.store.fitted import read_prices, read_regimes, stored_case
from forebay.store.policy import StoredPolicy
from forebay.store.store import Store

_ROWS_AT_ONCE = 100_000
_CURVE_POINTS = 11
_BY_STAGE = ("scenario", "stage")
_OF_POLICY = ("convergence", "cuts", "water_values")
_HOLDS = {
    "cost_by_kind": "The discounted cost of each kind, with its spread. Revenue is negative",
    "annual_energy": "The system's supply, use, spill and curtailment in each calendar year",
    "annual_generation": "Each plant's energy and capacity factor in each calendar year",
    "annual_spill": "Each hydro plant's spill in each calendar year",
    "annual_curtailment": "Each source's curtailment in each calendar year",
    "storage_cycles": "How many times each store gives up its content in each calendar year",
    "price_by_block": "Each bus's mean price in each block and calendar year",
    "driest_years": "Each single year of each scenario, from the driest on",
    "water_value_map": "Each reservoir's water value by date and storage, as a mean over nodes",
    "water_values": "Each reservoir's water value by node and storage",
    "convergence": "The bound, the measured costs and the seconds taken, by iteration",
    "cuts": "The intercept and the slopes of each cut",
    "regimes": "The regime of each period of the record",
    "price_levels": "Each price level's chance and price, by stage and block",
    "price_transitions": "The chance of each move from a price level to one of the next stage",
    "revenue": "Sales less purchases in the market, and the captured price, over the horizon",
    "annual_revenue": "Sales less purchases in the market, and the captured price, by calendar year",
    "backtest": "The backtest's figures, by policy and year",
    "total_cost": "Each scenario's discounted cost and its probability",
    "irrigation": "How much of each site's demand is met",
}


class Tables:
    """With `summary`, a simulated result has its mean and percentiles in place of scenarios."""

    def __init__(self, store: Store, what_if: str | None = None, summary: bool = False) -> None:
        store.require("train")
        self._store, self._what_if, self._summary = store, what_if, summary
        self._simulated = simulation_store(store, what_if)

    @cached_property
    def _paths(self) -> SimulatedPaths:
        return SimulatedPaths(self._simulated, stored_case(self._store))

    @cached_property
    def _planning(self) -> PlanningTables:
        return PlanningTables(self._store, self._paths)

    @cached_property
    def _water_map(self) -> WaterMap:
        return WaterMap(WaterValues(self._store))

    @cached_property
    def summarised(self) -> Tables:
        return Tables(self._store, self._what_if, summary=True)

    @cached_property
    def _of_run(self) -> list[str]:
        """The tables that are the same whichever simulation is chosen."""
        own = list(_OF_POLICY)
        if len(self._water_map.stages):
            own.append("water_value_map")
        if read_regimes(self._store):
            own.append("regimes")
        if read_prices(self._store):
            own += price_tables.OF_CHAIN
        if backtest_store(self._store):
            own.append("backtest")
        return own

    @cached_property
    def _planned(self) -> list[str]:
        # A backtest's scenarios are policies, over which a mean says nothing.
        has_scenarios = "simulate" in self._simulated.steps and self._what_if != BACKTEST
        return self._planning.names if has_scenarios else []

    @cached_property
    def by_stage(self) -> list[str]:
        """The simulated results, which run over scenarios and stages."""
        if "simulate" not in self._simulated.steps:
            return []
        variables = self._paths.data.data_vars
        return sorted(name for name in variables if variables[name].dims[:2] == _BY_STAGE)

    @cached_property
    def names(self) -> list[str]:
        own = [*self._planned, *self._of_run]
        if "simulate" in self._simulated.steps:
            own.append("total_cost")
            if has_market(self._paths):
                own += price_tables.OF_REVENUE
            if len(self._paths.case[Sites].id):
                own.append("irrigation")
        return own + self.by_stage

    @property
    def facts(self) -> list[tuple[str, str]]:
        """Labelled lines on where the results come from."""
        marker = self._simulated.steps.get("simulate", {})
        rows = [("Store", self._store.location)]
        if "about" in marker:
            rows.append(("Results of", f"what if {self._what_if}: {marker['about']}"))
        if warning := untrained_warning(marker):
            rows.append(("Take care", warning))
        return rows

    def warning_for(self, name: str) -> str | None:
        marker = self._simulated.steps.get("simulate", {})
        return None if name in self._of_run else untrained_warning(marker)

    def holds(self, name: str) -> str:
        """Say in a line what the table holds."""
        if name not in self.by_stage:
            return _HOLDS.get(name, name.replace("_", " ").capitalize())
        dims, unit = self._paths.dims(name), _unit(name)
        what = "Mean and percentiles over scenarios" if self._summary else "Values"
        listed = ", ".join(dim for dim in dims if not (self._summary and dim == "scenario"))
        return f"{what} by {listed}" + (f", in {unit}" if unit else "")

    def least_rows(self, name: str) -> int:
        """Return a number of rows that the table is known to have, without making it."""
        if name == BACKTEST:
            simulation_store(self._store, BACKTEST)  # this says why there is none
        if name not in self.names:
            fix = suggest(name, self.names, most=100)
            if "simulate" not in self._simulated.steps:
                fix += "; for simulated results, run `forebay simulate` first"
            raise refuse("--table", "", f"the run has no table '{name}'", fix)
        if name not in self.by_stage:
            return 0
        paths = self._paths
        sizes = dict(paths.data[name].sizes)
        steps = int((paths.block_hours > 0).sum()) if sizes.pop("block", 0) else paths.steps
        scenarios = 1 if self._summary else paths.scenarios
        return scenarios * steps * math.prod(list(sizes.values())[2:])

    def pieces(self, name: str) -> Iterator[pa.Table]:
        """Each row of a what-if that changed the system says what the policy was not trained for."""
        self.least_rows(name)
        for piece in self._pieces(name):
            if self.warning_for(name):
                changed = pa.repeat(self._paths.marker[NOT_TRAINED_FOR], len(piece))
                piece = piece.append_column(NOT_TRAINED_FOR, changed)
            yield piece

    def _pieces(self, name: str) -> Iterator[pa.Table]:
        if name in self._planned:
            yield self._planning.table(name)
        elif name == "water_value_map":
            yield self._water_map.table(self._water_map.stages)
        elif name == "convergence":
            history = self._store.read("convergence")
            columns = {key: history[key] for key in ("iteration", *sorted(history.variables))}
            heuristic = self._store.steps["train"]["bound_is_heuristic"]
            yield flat_table(
                columns | {"bound_is_heuristic": np.full(len(columns["iteration"]), heuristic)}
            )
        elif name == "cuts":
            yield from self._cuts()
        elif name == "water_values":
            yield WaterValues(self._store).table(Question(points=_CURVE_POINTS))
        elif name == "total_cost":
            paths = self._paths
            costs = {"probability": paths["probability"], "value": paths[name]}
            units = {"unit": np.full(paths.scenarios, "currency", object)}
            yield flat_table(self._labels("scenario") | costs | units)
        elif name == "regimes":
            yield self._regimes()
        elif name in price_tables.OF_CHAIN:
            yield price_tables.of_chain(self._store, name)
        elif name in price_tables.OF_REVENUE:
            yield price_tables.of_revenue(self._paths, name, summary=self._summary)
        elif name == "backtest":
            yield self._backtest()
        elif name == "irrigation":
            yield self._irrigation()
        elif self._summary:
            spread = self._paths.spread(self._paths.reading(name))
            yield self._long(name, {}, dict(zip(STATISTICS, spread, strict=True)))
        else:
            yield from self._by_scenario(name)

    def _regimes(self) -> pa.Table:
        regimes = read_regimes(self._store)
        assert regimes is not None
        names = regimes.regime_name
        columns = {
            "start_date": regimes.period_start,
            "flow_index": regimes.index,
            "regime_in_hindsight": names[regimes.decoded],
            "regime_at_the_time": names[regimes.filtered.argmax(axis=1)],
        }
        chances = zip(names, regimes.filtered.T, strict=True)
        return flat_table(columns | {f"probability_{name}": values for name, values in chances})

    def _backtest(self) -> pa.Table:
        found = simulation_store(self._store, "backtest").steps["simulate"]["comparison"]
        years = {"year": found["years"], "inflow_hm3": found["inflow_hm3"]}
        return pa.concat_tables(
            pa.table({"policy": [policy["name"]] * len(found["years"])} | years | policy["by_year"])
            for policy in found["policies"]
        )

    def _irrigation(self) -> pa.Table:
        if self._summary:
            return flat_table(self._labels("site") | expected_supply(self._paths))
        found = supply(self._paths)
        places = zip(("scenario", "site"), np.indices(found["reliability"].shape), strict=True)
        labels = {key: v[at.ravel()] for dim, at in places for key, v in self._labels(dim).items()}
        return flat_table(labels | {key: values.ravel() for key, values in found.items()})

    def _cuts(self) -> Iterator[pa.Table]:
        policy = StoredPolicy(self._store)
        layout, term_units = policy.layout, {INTERCEPT: "currency"}
        term_units |= {
            name: f"currency/{kind.unit}" for name, kind in registry.state_kinds().items()
        }
        bounded = np.isfinite(layout["node_floor_cost"])
        for node in np.union1d(layout["cut_node"], np.flatnonzero(bounded)).tolist():
            cuts = as_table(policy.dated_cuts(node))
            terms = cuts["term"].combine_chunks().dictionary_encode()
            units = pa.array([term_units[term] for term in terms.dictionary.to_pylist()])
            ids = {
                "node": layout["node"][node],
                "stage": layout["stage"][layout["node_stage"][node]],
            }
            for key, value in (
                ids | {"regime": name} if (name := policy.regimes[node]) else ids
            ).items():
                cuts = cuts.add_column(0, key, pa.array(np.full(len(cuts), value)))
            yield cuts.append_column("unit", units.take(terms.indices))

    def _by_scenario(self, name: str) -> Iterator[pa.Table]:
        for rows, steps in self._paths.pieces():
            values = self._paths.read(name, rows, steps)
            count = max(_ROWS_AT_ONCE // values[0].size, 1)
            for first in range(0, len(values), count):
                starts = {"scenario": rows.start + first, "stage": steps.start}
                yield self._long(name, starts, {"value": values[first : first + count]})

    def _long(self, name: str, starts: dict[str, int], values: dict[str, Array]) -> pa.Table:
        """Flatten arrays that begin at these places of the result's dimensions."""
        paths, shape = self._paths, next(iter(values.values())).shape
        dims = paths.dims(name)[-len(shape) :]
        places = zip(dims, np.indices(shape).reshape(len(shape), -1), strict=True)
        at = {dim: index + starts.get(dim, 0) for dim, index in places}
        columns: dict[str, Any] = {
            key: pa.array(labels.tolist()).take(at[dim])
            for dim in dims
            for key, labels in self._labels(dim).items()
        }
        keep = np.ones(math.prod(shape), bool)
        if "block" in at:
            columns["block_hours"] = paths.block_hours[at["stage"], at["block"]]
            keep = columns["block_hours"] > 0
        columns |= {key: array.ravel() for key, array in values.items()}
        unit = pa.scalar(_unit(name), pa.string())
        return pa.table(columns | {"unit": pa.repeat(unit, len(keep))}).filter(keep)

    def _labels(self, dim: str) -> dict[str, Array]:
        paths, named = self._paths, f"{dim}_name"
        if dim == "stage":
            return {"stage": paths["stage"], "start_date": paths.start, "end_date": paths.end}
        if named not in paths:
            return {dim: paths[dim]}
        return {dim if dim == "scenario" else f"{dim}_id": paths[dim], named: paths[named]}


def _unit(name: str) -> str | None:
    return result_units().get(name) or unit_of(name)
