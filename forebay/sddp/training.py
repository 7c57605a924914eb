"""The training loop: forward and backward passes, and the bound."""

from __future__ import annotations

import math
import time
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from forebay.arrays import Array
from forebay.sddp.backward import CutMaker
from forebay.sddp.diagnosis import Cause, NoPlan
from forebay.sddp.estimates import mean_with_interval
from forebay.sddp.forward import Leaves, Visit, advance, pick
from forebay.sddp.graph import ROOT, Sampler
from forebay.sddp.options import OPERATION, Effort, effort_after, is_climbing
from forebay.sddp.policy import Points, Policy, Task, UnsolvedStage
from forebay.sddp.preference import Preference
from forebay.sddp.risk import weigh
from forebay.sddp.scaling import TYPICAL_SIZE
from forebay.sddp.stopping import AllOf, Gap, Iteration, StoppingRule, TimeLimit
from forebay.sddp.units import StageFailure, WarmStart
from forebay.sddp.walks import Walk, costs_paid, tree_value

# Paths are split over this many lanes, which take turns so that workers never wait for the cuts.
_LANES = 2
_MOST_STEPS = 5_000
# Where an LP is unbounded for want of cuts, its trial point lies twice as far out each iteration.
_FIRST_REACH, _MOST_DOUBLINGS = 8 * TYPICAL_SIZE, 24
# The closing pass has the paths of so many iterations, or of all that there were.
_CLOSING_ITERATIONS = 8
_TRAINING_STREAM, _MEASURING_STREAM, _RETRAINING_STREAM, _CLOSING_STREAM = 2, 3, 4, 6


def _needs_gap(rules: Sequence[StoppingRule]) -> bool:
    return any(
        _needs_gap(rule.rules) if isinstance(rule, AllOf) else isinstance(rule, Gap)
        for rule in rules
    )


class Trainer:
    def __init__(self, policy: Policy, sampler: Sampler | None = None) -> None:
        self.policy, self.graph, self.options = policy, policy.graph, policy.options
        self.history: list[Iteration] = []
        self.maker = CutMaker(policy)
        self.unbounded: int | None = None  # a node whose LP was so in the last iteration
        self._sampler, self.preference = sampler, Preference(policy)
        self._one_path = self.graph.one_path and not sampler
        self.is_exact = self._one_path or self.options.forward_passes is None
        self._recent: dict[tuple[int, int], Array] = {}  # mean trial point, by node and lane
        paths, per_unit = self.options.forward_passes, self.options.paths_per_unit
        if paths is None:
            self._lanes = [np.arange(Leaves(self.graph).count)]
        else:
            slots = np.array_split(np.arange(-(-paths // per_unit)), _LANES)
            self._lanes = [
                np.arange(s[0] * per_unit, min((s[-1] + 1) * per_unit, paths))
                for s in slots
                if len(s)
            ]

    def iterate(self, rules: Sequence[StoppingRule]) -> Iterator[Iteration]:
        """Train until any rule is met, yielding after each iteration."""
        must_measure = _needs_gap(rules)
        origin = time.monotonic() - (self.history[-1].seconds if self.history else 0.0)
        deadline = origin + min(
            (r.seconds for r in rules if isinstance(r, TimeLimit)), default=math.inf
        )

        def is_over() -> bool:
            return bool(self.history) and any(rule.is_met(self.history) for rule in rules)

        while not is_over():
            number = self.maker.iteration = len(self.history) + 1
            effort, solves = self._begin(number, must_measure), self.policy.solves
            walks = self.policy.run(
                self._lane(lane, number, effort, deadline) for lane in range(len(self._lanes))
            )
            bound = self.policy.run([self._bound(effort.relaxed)])[0]
            bound = max(bound, self.history[-1].bound) if self.history else bound
            done = Iteration(
                number, time.monotonic() - origin, bound, solves=self.policy.solves - solves
            )
            self.history.append(self._with_costs(done, walks, effort.measures_policy))
            if self.is_exact and must_measure and is_over():
                # That cost was of the policy before this iteration's cuts, which is not the one kept.
                self.history[-1] = self.measured()
            if number > self._patience:
                self.require_bounded()
            yield self.history[-1]

    def _begin(self, number: int, must_measure: bool) -> Effort:
        self.policy.reach = _FIRST_REACH * 2 ** min(number, _MOST_DOUBLINGS)
        self.unbounded = None
        if is_climbing(self.history):
            self.preference.follow_trial_points()
        effort = effort_after(self.history, self.options, must_measure)
        # Breaking ties takes a second solve, which pays once passes are to be the policy's own.
        faithful = must_measure or self.is_exact or effort.solved_power == 1
        return replace(effort, break_ties=effort.measures_policy and faithful)

    @property
    def _patience(self) -> int:
        """The iterations within which cuts must have bounded every LP."""
        return 100 + 20 * len(self.graph.initial_state) * len(self.graph.nodes)

    def require_bounded(self) -> None:
        if self.unbounded is not None and self.history[-1].bound == -math.inf:
            raise UnsolvedStage(StageFailure(self.unbounded, 0, np.zeros(0), "unbounded", ""), -1)

    def close(self, rules: Sequence[StoppingRule]) -> None:
        """Turn what the planes know into cuts, along the policy's own paths.

        While the bound still climbs, older cuts lie well below the newest, and the policy drifts to
        wherever only old ones hold. These cuts count as of an iteration that never ends.
        """
        effort = effort_after(self.history, self.options, must_measure=False)
        late = any(isinstance(rule, TimeLimit) and rule.is_met(self.history) for rule in rules)
        pays = effort.lookahead and self.options.forward_passes and not effort.relaxed
        if late or _needs_gap(rules) or not pays:
            return
        self.maker.iteration = number = len(self.history) + 1
        effort = Effort(closing=True, select_cuts=effort.select_cuts)
        copies, horizon = min(len(self.history), _CLOSING_ITERATIONS), 0.5 * self.graph.cyclic
        self.policy.run(
            self._forward(lane, effort, self._rng(_CLOSING_STREAM, number, lane), horizon, copies)
            for lane in range(len(self._lanes))
        )

    def measured(self) -> Iteration:
        """Return the last iteration, with the cost of the policy as it now stands."""
        last = self.history[-1]
        if self.graph.cyclic:
            return last
        lanes = range(1 if self._one_path else len(self._lanes))
        rngs = [self._rng(_MEASURING_STREAM, last.number, lane) for lane in lanes]
        # Measuring must leave no trace, or a run that stopped here would not go on as others do.
        warm, self.policy.warm = self.policy.warm, dict(self.policy.warm)
        walks = self.policy.run(
            self._forward(lane, OPERATION, rng, 0.0, learn=False) for lane, rng in enumerate(rngs)
        )
        self.policy.warm = warm
        unmeasured = Iteration(last.number, last.seconds, last.bound, solves=last.solves)
        return self._with_costs(unmeasured, walks, True)

    def whole_tree(self) -> Walk:
        """Follow the policy along every path."""
        rng = self._rng(_MEASURING_STREAM, 0, 0)
        return self.policy.run([self._forward(None, OPERATION, rng, 0.0, learn=False)])[0]

    def retrain(self, trial_states: Sequence[tuple[int, Array]]) -> None:
        """Make cuts at given states of given nodes, in the order given."""
        rng = self._rng(_RETRAINING_STREAM, 0, 0)
        for node, states in trial_states:
            problem = self.graph.nodes[node].problem
            out = problem.state_out
            decided = states[:, : len(out)].clip(problem.lower[out], problem.upper[out])
            every = np.arange(len(states))
            visit = Visit(node, every, every, decided, states[:, len(out) :])
            self.policy.run([self.maker.cut([visit], 0, Effort(), rng)])

    def _rng(self, *keys: int) -> np.random.Generator:
        return np.random.default_rng([*self.options.seed, *keys])

    def _first_slot(self, lane: int) -> int:
        return int(self._lanes[lane][0]) // self.options.paths_per_unit

    def _lane(self, lane: int, number: int, effort: Effort, deadline: float) -> Task[Walk]:
        for sweep in range(effort.sweeps):
            rng = self._rng(_TRAINING_STREAM, number, lane, sweep)
            # Round a cycle, a pass goes on until the discount is 1/2; every second pass to 1/4, every
            # fourth to 1/16 and so on, which reaches any steady state at little average cost.
            horizon = 0.5 ** min(number & -number, 64) if self.graph.cyclic else 0.0
            walk = yield from self._forward(lane, effort, rng, horizon)
            self.preference.note_trial_points(walk)
            if self._one_path and effort.measures_policy:
                self.preference.note_plan(walk)
            # The outcome that stopped a path must be among those solved.
            thorough = replace(effort, solved_power=1.0) if np.isnan(walk.costs).any() else effort
            thorough = replace(thorough, break_ties=False)
            for visits in reversed(walk.visits):
                siblings: dict[int, list[Visit]] = {}
                for visit in visits:
                    if self.graph.nodes[visit.node].edges and len(visit.paths):
                        siblings.setdefault(self.graph.siblings[visit.node][0], []).append(visit)
                for group in siblings.values():
                    yield from self.maker.cut(group, self._first_slot(lane), thorough, rng)
            if time.monotonic() > deadline:
                break
        return walk

    def _forward(
        self,
        lane: int | None,
        effort: Effort,
        rng: np.random.Generator,
        horizon: float,
        copies: int = 1,
        learn: bool = True,
    ) -> Task[Walk]:
        """Follow a lane's paths or, without one, all. With `learn`, later passes gain from it."""
        graph, per_unit = self.graph, self.options.paths_per_unit
        leaves = Leaves(graph) if lane is None or self.options.forward_passes is None else None
        lane = lane or 0
        numbers = np.arange(leaves.count) if leaves else self._lanes[lane].repeat(copies)
        detour = self._sampler(rng, numbers) if self._sampler and not leaves else None
        walk, discount = Walk(np.zeros(len(numbers))), np.ones(len(numbers))

        def choose(visit: Visit) -> Array:
            if leaves:
                taken = leaves(visit)
            elif effort.follow_risk and not detour:
                taken = self.maker.draw_by_risk(visit, rng.random(len(visit.paths)))
            else:
                taken = pick(graph.branches[visit.node].probability, rng.random(len(visit.paths)))
            walk.branches[-1][visit.paths] = taken
            return taken

        def slots(node: int, decided: Array, inputs: Array) -> Array:
            return self._first_slot(lane) + np.arange(len(decided)) // (per_unit * copies)

        visits = [Visit.start(graph, len(numbers))]
        solve = partial(self.maker.solve if effort.closing else self.policy.solve, effort=effort)
        while (
            visits and discount.max() >= horizon and (len(walk.visits) < _MOST_STEPS or not horizon)
        ):
            walk.branches.append(np.zeros(len(numbers), int))
            step = len(walk.visits)
            arrivals = yield from advance(graph, solve, visits, step, choose, detour, slots)
            visits = []
            for arrival in arrivals:
                values = arrival.values
                costs = np.where(values.feasible, costs_paid(graph, values), np.nan)
                costs = costs[arrival.point_of_path]
                walk.costs[arrival.paths] += discount[arrival.paths] * costs
                discount[arrival.paths] *= graph.nodes[values.points.node].discount * ~np.isnan(
                    costs
                )
                visits.append(arrival.survivors())
                if learn:
                    self.maker.remember(values)
                    visits[-1] = self._damped(visits[-1], lane, effort.damping)
                    if values.boxed.any():
                        self.unbounded = values.points.node
            walk.visits.append(visits)
            if leaves:
                walk.arrivals.append(arrivals)
        return walk

    def _damped(self, visit: Visit, lane: int, weight: float) -> Visit:
        """Pull trial points toward recent ones, since an LP swings to wherever cuts are fewest."""
        if not self.options.damping or not len(visit.paths):
            return visit
        keys = [(visit.node, other) for other in range(len(self._lanes))]
        if weight and (recent := [self._recent[key] for key in keys if key in self._recent]):
            visit = replace(
                visit, decided=(1 - weight) * visit.decided + weight * np.mean(recent, axis=0)
            )
        self._recent[visit.node, lane] = visit.decided.mean(axis=0)
        return visit

    def _bound(self, relaxed: bool) -> Task[float]:
        """Solve every outcome of the first nodes, and return their risk."""
        graph, policy, start = self.graph, self.policy, Visit.start(self.graph, 1)
        branches, batches = graph.branches[ROOT], []
        for child, _ in branches.spans:
            node = graph.nodes[child]
            every = np.arange(len(node.draws))
            inputs = node.process.inputs(start.exogenous, node.draws[None])[0]
            slots = -1 - every // self.options.paths_per_unit
            batches.append(
                Points(
                    node=child,
                    decided=start.decided.repeat(len(every), axis=0),
                    exogenous=start.exogenous.repeat(len(every), axis=0),
                    inputs=inputs,
                    outcomes=every,
                    slots=slots,
                )
            )
        results = yield from policy.solve(batches, Effort(relaxed=relaxed))
        for result in results:
            for point, conflict in result.conflicts.items():
                raise NoPlan(Cause(result.points.node, point, conflict), policy.causes)
        if boxed := [result.points.node for result in results if result.boxed.any()]:
            self.unbounded = boxed[0]
        if boxed or not all(policy.is_bounded(child) for child, _ in branches.spans):
            return -math.inf
        values = np.concatenate([result.values for result in results])
        return float(weigh(branches.risk, values[None], branches.probability)[0] @ values)

    def _with_costs(self, done: Iteration, walks: list[Walk], measured: bool) -> Iteration:
        costs = np.concatenate([walk.costs for walk in walks])
        if failed := int(np.isnan(costs).sum()):
            return replace(done, infeasible_paths=failed)
        if not measured or self.graph.cyclic:
            return done
        if not self.is_exact:
            mean, half_width = mean_with_interval(costs)
            return replace(done, sampled_cost=mean, half_width=half_width)
        sampled = self.options.forward_passes is not None
        cost = float(costs[0]) if sampled else tree_value(self.graph, walks[0])
        if abs(cost - done.bound) <= self.policy.cost_rounding:
            cost = done.bound  # or a relative gap could never close on an optimum of 0
        if sampled:
            return replace(done, sampled_cost=cost, half_width=0.0, exact_cost=cost)
        return replace(done, exact_cost=cost)

    def memory(self) -> list[tuple[list[Any], list[Array]]]:
        """Return all that, beside the cuts and the history, shapes later iterations.

        The arrays are never changed afterwards, so the result is a cheap snapshot.
        """
        return [
            (["preference"], self.preference.memory()),
            *((["warm", *key], list(warm)) for key, warm in self.policy.warm.items()),
            *((["recent", *key], [state]) for key, state in self._recent.items()),
            *((["planes", node], [pool.rows.view]) for node, pool in self.maker.planes.items()),
        ]

    def recall(self, memory: Sequence[tuple[list[Any], list[Array]]]) -> None:
        for (kind, *key), arrays in memory:
            if kind == "warm":
                node, slot, relaxed = key
                self.policy.warm[node, slot, relaxed] = WarmStart(*arrays)
            elif kind == "preference":
                self.preference.recall(arrays)
            elif kind == "recent":
                self._recent[key[0], key[1]] = arrays[0]
            else:
                self.maker.planes[key[0]].rows.append(arrays[0])
