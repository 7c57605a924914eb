"""From trial points to cuts."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from forebay.arrays import Array
from forebay.sddp.desk import Desk
from forebay.sddp.diagnosis import Cause
from forebay.sddp.forward import Visit, pick
from forebay.sddp.options import Effort
from forebay.sddp.points import Points, Values
from forebay.sddp.pools import Cuts
from forebay.sddp.risk import weigh
from forebay.sddp.units import FEASIBILITY, FUTURE_COST

# Outcomes that the risk measure ignores keep this share of their probability of being drawn.
_LEAST_SHARE = 0.1
# Looking ahead adds a cut only if it lifts the future cost by this share.
_WORTH_A_CUT = 3e-3
_WORTH_A_CLOSING_CUT, _CLOSING_ROUNDS = 2e-4, 2


@dataclass(frozen=True)
class _Child:
    node: int
    inputs: Array  # by trial point, outcome and input
    solved: Array  # by trial point and outcome
    bounded: bool


def _together(visits: list[Visit]) -> Visit:
    """Return the first visit, with the trial points of all."""
    if len(visits) == 1:
        return visits[0]
    decided, exogenous = zip(*((visit.decided, visit.exogenous) for visit in visits), strict=True)
    return replace(visits[0], decided=np.vstack(decided), exogenous=np.vstack(exogenous))


class CutMaker:
    """Makes cuts on a desk, sparing solves where the planes can stand in."""

    def __init__(self, desk: Desk, iteration: int = 0) -> None:
        self.desk, self.graph, self.iteration = desk, desk.graph, iteration

    def _inputs(self, child: int, exogenous: Array) -> Array:
        node = self.graph.nodes[child]
        return node.process.inputs(exogenous, node.draws[None])

    def estimate(
        self, node: int, decided: Array, exogenous: Array
    ) -> list[tuple[Array, Array]] | None:
        """Return each child's best planes and their heights, by state and outcome, if all have some."""
        children = [child for child, _ in self.graph.branches[node].spans]
        if not children or not all(map(self.desk.has_planes, children)):
            return None
        states = np.hstack([decided, exogenous])
        return [
            self.desk.planes(child).best(states, self._inputs(child, exogenous))
            for child in children
        ]

    def _importance(self, node: int, values: Array, probabilities: Array) -> Array:
        """Return how much each outcome matters to the bound."""
        weights = weigh(self.graph.branches[node].risk, values, probabilities)
        return np.asarray(np.maximum(weights, _LEAST_SHARE * probabilities))

    def draw_by_risk(self, visit: Visit, quantiles: Array) -> Array:
        """Draw each path's branch by the weight that the stored planes give it in the risk."""
        branches = self.graph.branches[visit.node]
        if (estimates := self.estimate(visit.node, visit.decided, visit.exogenous)) is None:
            return pick(branches.probability, quantiles)
        values = np.hstack([heights for _, heights in estimates])
        weights = self._importance(visit.node, values, branches.probability)
        order = np.argsort(values, axis=1, kind="stable")[visit.point_of_path]
        rank = pick(weights[visit.point_of_path[:, None], order], quantiles)
        return np.asarray(order[np.arange(len(order)), rank])

    def _to_solve(
        self,
        visit: Visit,
        child: int,
        inputs: Array,
        share: Array,
        effort: Effort,
        rng: np.random.Generator,
    ) -> tuple[Array, Array]:
        """Choose outcomes spread evenly, by weight, from the cheapest to the dearest.

        The children divide one count of solves, by each trial point's `share` for this one, but
        get one at least. Returns trial points and outcomes, in an order in which each solve is near the last.
        """
        points, outcomes = inputs.shape[:2]
        count = int(outcomes**effort.solved_power)
        order = np.tile(np.arange(outcomes), (points, 1))
        weights = np.broadcast_to(self.graph.nodes[child].probabilities, order.shape)
        if outcomes > 1 and self.desk.has_planes(child):
            _, values = self.desk.planes(child).best(
                np.hstack([visit.decided, visit.exogenous]), inputs
            )
            order = np.argsort(values, axis=1, kind="stable")
            if effort.follow_risk:
                weights = self._importance(visit.node, values, weights[0])
        chosen = np.full(order.shape, count == outcomes or not self.desk.keeps_planes(child))
        if not chosen.all():
            wanted = np.maximum(count * share, 1)[:, None]
            quantiles = (np.arange(count) + rng.random((points, 1))) / wanted
            rows, due = np.arange(points)[:, None], quantiles < 1
            ranks = pick(weights[rows, order][:, None], np.where(due, quantiles, 0.0))
            chosen[np.nonzero(due)[0], ranks[due]] = True
        point, rank = np.nonzero(chosen)
        return point, order[point, rank]

    def _look_ahead(self, values: Values, least_lift: float) -> Array:
        """Cut a node at its solutions from its children's planes alone; tell where that lifts it."""
        node, decided, exogenous = values.points.node, values.decided_out, values.exogenous_out
        usable = not values.conflicts and not values.boxed.any() and self.desk.is_bounded(node)
        if not usable or (estimates := self.estimate(node, decided, exogenous)) is None:
            return np.zeros(len(decided), bool)
        branches = self.graph.branches[node]
        heights = np.hstack([found for _, found in estimates])
        weights = weigh(branches.risk, heights, branches.probability)
        height = (weights * heights).sum(axis=1)
        known = (values.values - values.stage_costs) / self.graph.nodes[node].discount
        lifted: Array = height - known > least_lift * np.abs(height)
        if lifted.any():
            states = np.hstack([decided, exogenous])[lifted]
            slopes = np.zeros(states.shape)
            for (child, span), (best, _) in zip(branches.spans, estimates, strict=True):
                planes = self._with_gains(child, self.desk.planes(child).rows.take(best[lifted]))
                planes = weights[lifted, None, span] @ planes
                slopes += self._state_slopes(child, planes[:, 0])
            self._add(node, np.full(len(states), FUTURE_COST), height[lifted], slopes, states)
        return lifted

    def solve(self, batches: list[Points], effort: Effort) -> list[Values]:
        """Solve the points and, where looking ahead then cuts a solution off, solve again."""
        results = self.desk.solve(batches, effort=effort)
        least_lift = _WORTH_A_CLOSING_CUT if effort.closing else _WORTH_A_CUT
        for _ in range(_CLOSING_ROUNDS if effort.closing else effort.lookahead):
            found = [(values, self._look_ahead(values, least_lift)) for values in results]
            if not (again := [(values, lifted) for values, lifted in found if lifted.any()]):
                break
            points = [values.points.where(lifted) for values, lifted in again]
            redone = self.desk.solve(points, effort=effort)
            for (values, lifted), better in zip(again, redone, strict=True):
                values.update(lifted, better)
        return results

    def cut(self, visits: list[Visit], effort: Effort, rng: np.random.Generator) -> float:
        """Solve the children of some siblings at their trial points, and cut all the siblings.

        Returns the mean residual: how far the cuts lift the first one's future cost at those points.
        """
        desk, visit, children, batches = self.desk, _together(visits), [], []
        for index, _ in self.graph.branches[visit.node].spans:
            inputs = self._inputs(index, visit.exogenous)
            chances = [self.graph.nodes[each.node].edges[index] for each in visits]
            share = np.repeat(chances, [len(each.decided) for each in visits])
            point, outcome = self._to_solve(visit, index, inputs, share, effort, rng)
            solved = np.full(inputs.shape[:2], -1)
            solved[point, outcome] = np.arange(len(point))
            children.append(_Child(index, inputs, solved, desk.is_bounded(index)))
            slots = point // desk.options.paths_per_unit
            at = visit.decided[point], visit.exogenous[point], inputs[point, outcome]
            batches.append(Points(index, *at, outcome, slots))
        results = self.solve(batches, effort)

        states = np.hstack([visit.decided, visit.exogenous])
        usable = np.full(len(states), all(child.bounded for child in children))
        for child, values in zip(children, results, strict=True):
            if child.bounded:
                desk.remember(values)
            if values.conflicts:
                self._cut_off(visit.node, values)
            if (valueless := np.flatnonzero(values.boxed | ~values.feasible)).size:
                usable &= ~np.isin(child.solved, valueless).any(axis=1)
        if not usable.any():
            return 0.0
        parts = [
            self._outcome_planes(*pair, states, usable)
            for pair in zip(children, results, strict=True)
        ]
        heights, slopes = (np.concatenate(part, axis=1) for part in zip(*parts, strict=True))
        known = desk.cuts(visit.node).future_cost(states[usable], effort.newest_cuts)
        made = {
            node: self._bound_future(node, states[usable], heights, slopes)
            for node in self.graph.siblings[visit.node]
        }
        return float((made[visit.node] - known.clip(min=desk.floor(visit.node))).clip(min=0).mean())

    def _with_gains(self, child: int, planes: Array, outcomes: Array | None = None) -> Array:
        """Scale, in place, the input slopes of planes that stand for these outcomes, or for all."""
        node = self.graph.nodes[child]
        gains = node.process.input_gains(node.draws if outcomes is None else node.draws[outcomes])
        planes[..., planes.shape[-1] - node.problem.input_count :] *= gains
        return planes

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
            pool = self.desk.planes(child.node)
            best, estimates = pool.best(states[usable], child.inputs[usable])
            stand_in = (solved < 0) | (estimates > heights)
            heights[stand_in], planes[stand_in] = (
                estimates[stand_in],
                pool.rows.take(best[stand_in]),
            )
        planes = self._with_gains(child.node, planes)
        slopes = self._state_slopes(child.node, planes.reshape(solved.size, -1))
        return heights, slopes.reshape(*solved.shape, -1)

    def _bound_future(self, node: int, states: Array, heights: Array, slopes: Array) -> Array:
        """Cut the node at the states, and return the cuts' heights there."""
        branches = self.graph.branches[node]
        weights = weigh(branches.risk, heights, branches.probability)
        mean_height, mean_slopes = (
            (weights * heights).sum(axis=1),
            (weights[:, None] @ slopes)[:, 0],
        )
        self._add(node, np.full(len(states), FUTURE_COST), mean_height, mean_slopes, states)
        if self.desk.options.multi_cut and heights.shape[1] > 1:
            targets = np.tile(np.arange(1, heights.shape[1] + 1), len(states))
            repeated = np.repeat(states, heights.shape[1], axis=0)
            self._add(node, targets, heights.ravel(), slopes.reshape(heights.size, -1), repeated)
        return np.asarray(mean_height)

    def _cut_off(self, node: int, values: Values) -> None:
        """Forbid the states at which an outcome was infeasible."""
        points, failed = values.points, list(values.conflicts)
        planes = self._with_gains(points.node, values.planes[failed], points.outcomes[failed])
        slopes = self._state_slopes(points.node, planes)
        states = np.hstack([points.decided, points.exogenous])[failed]
        for parent in self.graph.siblings[node]:
            for number, point in enumerate(failed, len(self.desk.cuts(parent))):
                self.desk.made.causes[parent, number] = Cause(
                    points.node, int(points.outcomes[point]), values.conflicts[point]
                )
            self._add(
                parent, np.full(len(failed), FEASIBILITY), values.values[failed], slopes, states
            )

    def _add(self, node: int, targets: Array, heights: Array, slopes: Array, states: Array) -> None:
        intercepts = heights - (slopes * states).sum(axis=1)
        # Any point serves as a trial point, so single precision is enough to keep one.
        self.desk.add(
            Cuts(
                node=node,
                target=targets,
                intercept=intercepts,
                slopes=slopes,
                trial_states=states.astype(np.float32),
                iteration=self.iteration,
            )
        )
