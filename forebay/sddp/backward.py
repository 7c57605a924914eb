"""From trial points to cuts."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from forebay.arrays import Array
from forebay.sddp.diagnosis import Cause
from forebay.sddp.forward import Visit, pick
from forebay.sddp.options import Effort
from forebay.sddp.policy import Points, Policy, Task, Values
from forebay.sddp.pools import Cuts, PlanePool
from forebay.sddp.risk import weigh
from forebay.sddp.units import FEASIBILITY, FUTURE_COST

# Outcomes that the risk measure ignores keep this share of their probability of being drawn.
_LEAST_SHARE = 0.1


@dataclass(frozen=True)
class _Child:
    node: int
    inputs: Array  # by trial point, outcome and input
    solved: Array  # by trial point and outcome
    bounded: bool


class CutMaker:
    """Adds cuts to a policy, and keeps the planes that spare it solves."""

    def __init__(self, policy: Policy) -> None:
        self.policy, self.graph = policy, policy.graph
        options, width = policy.options, len(self.graph.initial_exogenous)
        self.planes = {
            index: PlanePool(
                len(node.problem.state_in) + width, node.problem.input_count, options.plane_window
            )
            for index, node in enumerate(self.graph.nodes)
            if node.problem.only_bounds_vary and (options.plane_reuse or options.risk_sampling)
        }
        self.iteration = 0
        self.new_cuts: list[Cuts] = []

    def remember(self, values: Values) -> None:
        node = values.points.node
        if node in self.planes and self.policy.is_bounded(node):
            self.planes[node].rows.append(values.planes[values.feasible])

    def _inputs(self, child: int, visit: Visit) -> Array:
        node = self.graph.nodes[child]
        return node.process.inputs(visit.exogenous, node.draws[None])

    def _estimates(self, child: int, visit: Visit, inputs: Array) -> Array | None:
        if child not in self.planes or not len(self.planes[child].rows.view):
            return None
        return self.planes[child].best(np.hstack([visit.decided, visit.exogenous]), inputs)[1]

    def draw_by_risk(self, visit: Visit, quantiles: Array) -> Array:
        """Draw each path's branch by the weight that the stored planes give it in the risk."""
        branches = self.graph.branches[visit.node]
        estimates = [
            self._estimates(child, visit, self._inputs(child, visit)) for child, _ in branches.spans
        ]
        known = [values for values in estimates if values is not None]
        if len(known) < len(estimates):
            return pick(branches.probability, quantiles)
        values = np.hstack(known)
        weights = np.maximum(
            weigh(branches.risk, values, branches.probability), _LEAST_SHARE * branches.probability
        )
        order = np.argsort(values, axis=1, kind="stable")[visit.point_of_path]
        paths = np.arange(len(order))
        return np.asarray(
            order[paths, pick(weights[visit.point_of_path[:, None], order], quantiles)]
        )

    def _to_solve(
        self, visit: Visit, child: int, inputs: Array, effort: Effort, rng: np.random.Generator
    ) -> tuple[Array, Array]:
        """Choose outcomes spread evenly, by weight, from the cheapest to the dearest.

        Returns trial points and outcomes, in an order in which each solve is near the last.
        """
        points, outcomes = inputs.shape[:2]
        count = math.ceil(effort.solved_share * outcomes)
        estimates = self._estimates(child, visit, inputs) if outcomes > 1 else None
        ranks = np.tile(np.arange(outcomes), (points, 1))
        order = ranks if estimates is None else np.argsort(estimates, axis=1, kind="stable")
        chosen = np.ones(ranks.shape, bool)
        if count < outcomes and child in self.planes:
            weights = np.broadcast_to(self.graph.nodes[child].probabilities, ranks.shape)
            if estimates is not None and effort.follow_risk:
                risky = weigh(self.graph.branches[visit.node].risk, estimates, weights[0])
                weights = np.maximum(risky, _LEAST_SHARE * weights)
            quantiles = (np.arange(count) + rng.random((points, 1))) / count
            rows = np.arange(points)[:, None]
            chosen[:] = False
            chosen[rows, pick(weights[rows, order][:, None], quantiles)] = True
        point, rank = np.nonzero(chosen)
        return point, order[point, rank]

    def cut(
        self, visit: Visit, first_slot: int, effort: Effort, rng: np.random.Generator
    ) -> Task[None]:
        """Solve the visit's children at its trial points, and cut every node that has those children."""
        policy, children, batches = self.policy, [], []
        for index, _ in self.graph.branches[visit.node].spans:
            inputs = self._inputs(index, visit)
            point, outcome = self._to_solve(visit, index, inputs, effort, rng)
            solved = np.full(inputs.shape[:2], -1)
            solved[point, outcome] = np.arange(len(point))
            children.append(_Child(index, inputs, solved, policy.is_bounded(index)))
            slots = first_slot + point // policy.options.paths_per_unit
            batches.append(
                Points(
                    index,
                    visit.decided[point],
                    visit.exogenous[point],
                    inputs[point, outcome],
                    outcome,
                    slots,
                )
            )
        results = yield from policy.solve(batches, relaxed=effort.relaxed)

        states = np.hstack([visit.decided, visit.exogenous])
        usable = np.full(len(states), all(child.bounded for child in children))
        for child, values in zip(children, results, strict=True):
            if child.bounded:
                self.remember(values)
            if values.conflicts:
                self._cut_off(visit.node, values)
                usable &= ~np.isin(child.solved, list(values.conflicts)).any(axis=1)
        if usable.any():
            parts = [
                self._outcome_planes(*pair, states, usable)
                for pair in zip(children, results, strict=True)
            ]
            heights, slopes = (np.concatenate(part, axis=1) for part in zip(*parts, strict=True))
            for node in self.graph.siblings[visit.node]:
                self._bound_future(node, states[usable], heights, slopes)

    def _state_slopes(self, child: int, planes: Array) -> Array:
        """Return slopes on the whole state: the inputs move with its exogenous part."""
        node = self.graph.nodes[child]
        inputs_from = planes.shape[1] - node.problem.input_count
        slopes = planes[:, 1:inputs_from].copy()
        slopes[:, len(node.problem.state_in) :] += node.process.input_slopes(
            planes[:, inputs_from:]
        )
        return slopes

    def _outcome_planes(
        self, child: _Child, values: Values, states: Array, usable: Array
    ) -> tuple[Array, Array]:
        """Return each outcome's value and slopes, from its solve or else from the best stored plane."""
        solved = child.solved[usable]
        heights, planes = values.values[solved], values.planes[solved]
        if (solved < 0).any():
            pool = self.planes[child.node]
            best, estimates = pool.best(states[usable], child.inputs[usable])
            stand_in = (solved < 0) | (estimates > heights)
            heights[stand_in], planes[stand_in] = (
                estimates[stand_in],
                pool.rows.view[best[stand_in]],
            )
        slopes = self._state_slopes(child.node, planes.reshape(solved.size, -1))
        return heights, slopes.reshape(*solved.shape, -1)

    def _bound_future(self, node: int, states: Array, heights: Array, slopes: Array) -> None:
        branches = self.graph.branches[node]
        weights = weigh(branches.risk, heights, branches.probability)
        mean_height, mean_slopes = (
            (weights * heights).sum(axis=1),
            (weights[:, None] @ slopes)[:, 0],
        )
        self._add(node, np.full(len(states), FUTURE_COST), mean_height, mean_slopes, states)
        if self.policy.options.multi_cut and heights.shape[1] > 1:
            targets = np.tile(np.arange(1, heights.shape[1] + 1), len(states))
            repeated = np.repeat(states, heights.shape[1], axis=0)
            self._add(node, targets, heights.ravel(), slopes.reshape(heights.size, -1), repeated)

    def _cut_off(self, node: int, values: Values) -> None:
        """Forbid the states at which an outcome was infeasible."""
        points, failed = values.points, list(values.conflicts)
        slopes = self._state_slopes(points.node, values.planes[failed])
        size = np.abs(slopes[:, : points.decided.shape[1]]).max(axis=1, initial=0)
        size = np.where(size > 1e-9, size, 1.0)
        states = np.hstack([points.decided, points.exogenous])[failed]
        for parent in self.graph.siblings[node]:
            for number, point in enumerate(failed, len(self.policy.cuts[parent])):
                self.policy.causes[parent, number] = Cause(
                    points.node, int(points.outcomes[point]), values.conflicts[point]
                )
            self._add(
                parent,
                np.full(len(failed), FEASIBILITY),
                values.values[failed] / size,
                slopes / size[:, None],
                states,
            )

    def _add(self, node: int, targets: Array, heights: Array, slopes: Array, states: Array) -> None:
        intercepts = heights - (slopes * states).sum(axis=1)
        # Any point serves as a trial point, so single precision is enough to keep one.
        self.take(
            Cuts(node, targets, intercepts, slopes, states.astype(np.float32), self.iteration)
        )

    def take(self, cuts: Cuts) -> None:
        self.policy.add(cuts)
        self.new_cuts.append(cuts)
