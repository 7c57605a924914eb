"""Water value over time and storage. A stage's nodes are averaged by the chance of being at each."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
import pyarrow as pa

from forebay.arrays import Array
from forebay.questions.water_values import Question, WaterValues
from forebay.store.fitted import read_regimes

POINTS = 21
_PLACE = ("stage", "date", "hydro_id", "hydro_name", "storage_hm3", "useful_percent")
_VALUES = ("water_value_per_hm3", "water_value_per_mwh")


class WaterMap:
    def __init__(self, values: WaterValues) -> None:
        self.values, self.case = values, values.case
        self._chance = _node_chances(values)

    @property
    def stages(self) -> Array:
        """Those whose end is valued by cuts, at every node that can be reached."""
        nodes, layout = self.case.nodes, self.values.policy.layout
        if "storage" not in self.values.policy.states.state_kind:
            return np.zeros(0, int)
        lacks_cuts = ~np.isin(np.arange(len(nodes.id)), layout["cut_node"]) & (self._chance > 0)
        return np.setdiff1d(nodes.stage[self._chance > 0], nodes.stage[lacks_cuts])

    def table(self, stages: Iterable[int]) -> pa.Table:
        return pa.concat_tables(self.at(stage, Question(points=POINTS)) for stage in stages)

    def at(self, stage: int, question: Question) -> pa.Table:
        """Answer for one stage. A storage is explored if it is at any of the stage's nodes."""
        nodes = np.flatnonzero((self.case.nodes.stage == stage) & (self._chance > 0))
        chances = self._chance[nodes] / self._chance[nodes].sum()
        tables = [
            self.values.table(replace(question, node=node_id))
            for node_id in self.case.nodes.id[nodes].tolist()
        ]
        columns = {name: tables[0][name] for name in _PLACE}
        columns |= {name: chances @ [own[name].to_numpy() for own in tables] for name in _VALUES}
        return pa.table(columns | {"explored": np.any([own["explored"] for own in tables], axis=0)})


def _node_chances(values: WaterValues) -> Array:
    """Return the chance of passing each node, in a cycle's first turn."""
    nodes, regimes = values.case.nodes, read_regimes(values.policy.store)
    first, chance = nodes.stage == 0, np.zeros(len(nodes.id))
    chance[first] = regimes.first_probability if regimes else 1 / first.sum()
    if chain := values.prices:
        chance[first] = chain.first_probability[chain.present[0]]
    source, target = nodes.edge_source, nodes.edge_target
    leaving = np.bincount(source, nodes.edge_probability, len(nodes.id))
    for stage in range(len(values.case.stages) - 1):
        own = nodes.stage[source] == stage
        onward = chance[source[own]] * nodes.edge_probability[own] / leaving[source[own]]
        np.add.at(chance, target[own], onward)
    return chance
