"""Water values: the future cost that one more hm3, left at the end of a stage, would save."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from functools import partial

import numpy as np
import pyarrow as pa

from forebay.arrays import Array, from_group, positions
from forebay.case.boundary_cuts import DatedCuts
from forebay.errors import refuse, suggest
from forebay.files.spreadsheets.cells import plain
from forebay.hydrology.model import InflowModel
from forebay.questions.choices import Key, Storage, find_node, find_plant, find_stage, storages_hm3
from forebay.store.fitted import read_prices, stored_case
from forebay.store.policy import StoredPolicy
from forebay.store.store import Store

SIGN = (
    "A positive water value is the future cost that one more hm3, left in the reservoir at the end"
    " of the stage, would save, in the money of that date."
)
MOST_POINTS = 1001
_TIE, _DEAD_END = 1e-10, 1e-6  # relative to the terms of a cut
# Given a node and states by point, returns the future cost at each and its slopes on the states.
Future = Callable[[int, Array], tuple[Array, Array]]


@dataclass(frozen=True)
class Question:
    """What is left out means every stage, node and reservoir, at the mean state of training."""

    stage: Key | date | None = None
    plant: Key | None = None
    node: int | None = None
    storage: Storage = None
    past_inflow_m3s: Mapping[Key, float | Sequence[float]] | None = None
    points: int | None = None  # of a curve from empty to full, with the other reservoirs held
    regime: str | None = None
    price_level: str | None = None


class WaterValues:
    def __init__(self, store: Store) -> None:
        store.require("train")
        self.case, self.policy = stored_case(store), StoredPolicy(store)
        self.prices = read_prices(store)
        self._inflow_model = from_group(InflowModel, store.read("inflow_model"))

    def table(self, question: Question, future: Future | None = None) -> pa.Table:
        """Answer from the cuts, or from `future` if it is given."""
        if question.points is not None and not 2 <= question.points <= MOST_POINTS:
            problem = f"a curve cannot have {question.points} points"
            raise refuse("--points", "", problem, f"Give 2 to {MOST_POINTS}")
        nodes = self.case.nodes
        in_regime = self.policy.in_regime(question.regime, "--regime")
        chosen = np.flatnonzero(in_regime & self._in_level(question.price_level))
        if question.stage is not None:
            chosen = chosen[nodes.stage[chosen] == find_stage(self.case, question.stage)]
            if not len(chosen):
                problem = f"that stage has no level '{question.price_level or question.regime}'"
                raise refuse("--price-level", "", problem, "Leave it out, to see those that it has")
        if question.node is not None:
            if (node := find_node(self.case, question.node)) not in chosen:
                fix = f"Use one of {nodes.id[chosen].tolist()}"
                raise refuse("--node", "", f"the stage has no node {question.node}", fix)
            chosen = np.array([node])
        parts = [part for node in chosen.tolist() for part in self._at(node, question, future)]
        if not parts:
            whose = "no plant has a" if question.plant is None else f"{question.plant} has no"
            fix = "The value of water that passes a plant is the simulation's water_value_per_hm3"
            raise refuse(self.policy.store.location, "", f"{whose} reservoir", fix)
        return pa.concat_tables(parts).combine_chunks()

    def _in_level(self, name: str | None) -> Array:
        """Mark the nodes of a price level; without one, all."""
        if name is None:
            return np.ones(len(self.case.nodes.id), bool)
        names = self.prices.price_level_name.tolist() if self.prices else []
        if self.prices is None or plain(name) not in map(plain, names):
            fix = suggest(name, names, most=15) if names else "Remove it: the run has no [prices]"
            raise refuse("--price-level", "", f"the run has no price level '{name}'", fix)
        return np.asarray(self.prices.node_level == list(map(plain, names)).index(plain(name)))

    def _branch(self, node: int) -> dict[str, str | float]:
        """Return the columns that tell a node from the others of its stage."""
        if self.prices is None:
            return {"regime": regime} if (regime := self.policy.regimes[node]) else {}
        stage, level = self.case.nodes.stage[node], self.prices.node_level[node]
        return {
            "price_level": self.prices.price_level_name[level],
            "price_per_mwh": float(self.prices.price_per_mwh[stage, level]),
        }

    def _at(self, node: int, question: Question, future: Future | None) -> Iterator[pa.Table]:
        case, hydros, stage = self.case, self.case.hydros, self.case.nodes.stage[node]
        layout = self.policy.layout
        if layout["node_floor_cost"][node] == -np.inf and node not in layout["cut_node"]:
            problem = f"stage {case.stages.id[stage]} has no cuts yet"
            raise refuse(self.policy.store.location, "", problem, "Train for longer")
        if not len(hydros.id):
            return
        cuts = self.policy.dated_cuts(node)
        owner = positions(hydros.id, cuts.state_id)
        state = self._state(node, cuts, owner, question)
        columns = np.flatnonzero(cuts.state_kind == "storage")
        if question.plant is not None:
            columns = columns[owner[columns] == find_plant(case, question.plant, "--plant")]
        if not len(columns):
            return
        count, plants = question.points or 1, owner[columns]
        column, plant = np.repeat(columns, count), np.repeat(plants, count)
        volume = state[column]
        if question.points:
            ends = hydros.min_storage_hm3[stage, plants], hydros.max_storage_hm3[stage, plants]
            volume = np.linspace(*ends, count, axis=1).ravel()
        # After the last stage there is nothing to solve, and the cuts are the end value itself.
        evaluate = partial(future, node) if future and node in case.nodes.edge_source else None
        gain, shift = self.policy.scale_of(node)
        cost, slope = (
            _solved(evaluate, (state - shift) / gain, column, volume)
            if evaluate
            else _from_cuts(cuts, state, column, volume)
        )
        least, most = self._explored(node)[:, column]
        dead, full = hydros.dead_storage_hm3[plant], hydros.full_storage_hm3[plant]
        energy = case.production.stored_mwh_per_hm3[stage, plant]
        margin = 1e-6 * full  # trial states are kept in single precision
        rows = {
            "stage": np.full(len(plant), case.stages.id[stage]),
            "node": np.full(len(plant), case.nodes.id[node]),
            **{key: [value] * len(plant) for key, value in self._branch(node).items()},
            "date": np.full(len(plant), case.stages.end[stage]),
            "hydro_id": hydros.id[plant],
            "hydro_name": pa.array(hydros.name[plant].tolist(), pa.string()),
            "storage_hm3": volume,
            "useful_percent": 100 * (volume - dead) / np.where(full > dead, full - dead, np.nan),
            "water_value_per_hm3": 0.0 - slope,
            "water_value_per_mwh": (0.0 - slope) / np.where(energy > 0, energy, np.nan),
            "future_cost": cost,
            "explored": (least - margin <= volume) & (volume <= most + margin),
        }
        yield pa.table(rows)

    def _explored(self, node: int) -> Array:
        """Return the least and the most of each state at which the node's cuts were made."""
        ends = np.full((2, len(self.policy.columns_of(node))), [[np.inf], [-np.inf]])
        if not (self.case.nodes.edge_source == node).any():
            return -ends  # the end value is given, and so holds everywhere
        for cuts in self.policy.cuts(self.policy.layout["cut_node"] == node, trial_states=True):
            ends[0] = np.fmin(ends[0], np.fmin.reduce(cuts.trial_states))
            ends[1] = np.fmax(ends[1], np.fmax.reduce(cuts.trial_states))
        return ends

    def _state(self, node: int, cuts: DatedCuts, owner: Array, question: Question) -> Array:
        case, kind = self.case, cuts.state_kind
        row = self.case.nodes.stage[node] - len(case.stages)
        # Imported cuts may come without trial points.
        usual = np.select(
            [kind == "storage", np.isin(kind, ["inflow_lag", "inflow_running"])],
            [case.hydros.initial_storage_hm3[owner], self._inflow_model.mean_m3s[row, owner]],
        )
        state = np.where(np.isnan(cuts.state_typical), np.nan_to_num(usual), cuts.state_typical)
        for plant, volume in storages_hm3(case, question.storage).items():
            state[(kind == "storage") & (owner == plant)] = volume
        for key, flows in (question.past_inflow_m3s or {}).items():
            own = (kind == "inflow_lag") & (owner == find_plant(case, key, "--past-inflow"))
            lags, values = np.flatnonzero(own), np.atleast_1d(np.asarray(flows, float))
            if len(values) > len(lags) or not np.isfinite(values).all():
                problem = f"the policy reads {len(lags)} past inflows, not {values.tolist()}"
                fix = "Give at most that many finite numbers, the latest first"
                raise refuse("--past-inflow", str(key), problem, fix)
            state[lags[: len(values)]] = values
        return np.asarray(state)


def _from_cuts(cuts: DatedCuts, state: Array, column: Array, volume: Array) -> tuple[Array, Array]:
    """Return the future cost and its slope with one state moved at a time; NaN past a dead end."""
    at_state = cuts.intercept + cuts.slope @ state
    size_at_state = np.abs(cuts.intercept) + np.abs(cuts.slope) @ np.abs(state)
    cost, slope = np.empty((2, len(column)))
    for own in (column == index for index in np.unique(column)):
        slopes = cuts.slope[:, column[own][0]]
        height = at_state + (volume[own] - state[column[own]])[:, None] * slopes
        bounding = np.where(cuts.feasibility, -np.inf, height)
        top = bounding.max(axis=1, keepdims=True)
        # Where cuts meet, the one that holds for more water is the one with the highest slope.
        size = size_at_state + np.abs(volume[own, None] * slopes)
        top_size = np.take_along_axis(size, bounding.argmax(axis=1)[:, None], axis=1)
        tied = bounding >= top - _TIE * top_size
        dead_end = (cuts.feasibility & (height > _DEAD_END * size)).any(axis=1)
        cost[own] = np.where(dead_end, np.nan, top[:, 0])
        slope[own] = np.where(dead_end, np.nan, np.where(tied, slopes, -np.inf).max(axis=1))
    return cost, slope


def _solved(
    evaluate: Callable[[Array], tuple[Array, Array]], state: Array, column: Array, volume: Array
) -> tuple[Array, Array]:
    states = np.tile(state, (len(column), 1))
    states[np.arange(len(column)), column] = volume
    distinct, point = np.unique(states, axis=0, return_inverse=True)
    cost, slopes = evaluate(distinct)
    return cost[point.ravel()], slopes[point.ravel(), column]
