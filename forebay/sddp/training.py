"""The training loop: forward and backward passes, and the bound."""

from __future__ import annotations

import math
import time
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from forebay.arrays import Array
from forebay.sddp.branching import every_outcome
from forebay.sddp.diagnosis import Cause, NoPlan, UnsolvedStage
from forebay.sddp.estimates import MeasuredGap, mean_with_interval
from forebay.sddp.forward import Visit
from forebay.sddp.gap_watch import GapWatch, with_gap
from forebay.sddp.graph import ROOT
from forebay.sddp.options import Effort
from forebay.sddp.policy import Policy
from forebay.sddp.preference import Preference
from forebay.sddp.risk import weigh
from forebay.sddp.scaling import TYPICAL_SIZE
from forebay.sddp.schedule import Schedule, is_climbing
from forebay.sddp.stopping import Iteration, StoppingRule, TimeLimit, may_read_gap
from forebay.sddp.sweeps import Sweeper
from forebay.sddp.units import StageFailure, WarmStart
from forebay.sddp.walks import Walk, tree_value

# Where an LP is unbounded for want of cuts, its trial point lies twice as far out each iteration.
_FIRST_REACH, _MOST_DOUBLINGS = 8 * TYPICAL_SIZE, 24
# The closing pass has the paths of so many iterations, or of all that there were.
_CLOSING_ITERATIONS = 8
_BOUND_SOLVES = 5  # in one job, for each path that a unit takes


class Trainer:
    def __init__(self, policy: Policy, gap_paths: int | None = None) -> None:
        self.policy, self.graph, self.options = policy, policy.graph, policy.options
        self.history: list[Iteration] = []
        self.unbounded: int | None = None  # a node whose LP was so in the last iteration
        self.preference = Preference(policy)
        self.sweeper = Sweeper(policy, self.preference)
        self.schedule = Schedule(policy)
        self.is_exact = self.sweeper.one_path or self.options.forward_passes is None
        self.watch = GapWatch(policy, gap_paths)
        self._last_gap: MeasuredGap | None = None  # of the last iteration
        self._stopped_on_gap = False
        self._retrain_seconds = 0.0

    def iterate(self, rules: Sequence[StoppingRule]) -> Iterator[Iteration]:
        """Train until any rule is met, yielding after each iteration."""
        watching = [rule for rule in rules if may_read_gap(rule)]
        blind = [rule for rule in rules if not may_read_gap(rule)]
        origin = time.monotonic() - (
            self.history[-1].seconds if self.history else self._retrain_seconds
        )
        deadline = origin + min(
            (r.seconds for r in rules if isinstance(r, TimeLimit)), default=math.inf
        )

        def is_over() -> bool:
            if any(rule.is_met(self.history) for rule in watching):
                self._stopped_on_gap = self.history[-1].gap_paths > 0
                return True
            return any(rule.is_met(self.history) for rule in blind)

        self._stopped_on_gap = False
        while not (self.history and is_over()):
            number = len(self.history) + 1
            effort, solves = self._begin(number), self.policy.solves
            swept = self.sweeper.sweep(number, effort, deadline)
            walks = swept.walks
            self.unbounded = next((w.unbounded for w in walks if w.unbounded is not None), None)
            bound = self._bound(effort.relaxed)
            bound = max(bound, self.history[-1].bound) if self.history else bound
            done = Iteration(
                number=number,
                seconds=time.monotonic() - origin,
                bound=bound,
                solves=self.policy.solves - solves,
                work_seconds=float(self.policy.work_seconds),
            )
            self.history.append(self._with_costs(done, walks, effort.measures_policy))
            self.preference.note_progress(self.history)
            self.schedule.note(self.history, effort, swept)
            self._last_gap = self.watch.after(self.history, rules) if watching else None
            if self._last_gap:
                done = with_gap(self.history[-1], self._last_gap)
                self.history[-1] = replace(done, seconds=time.monotonic() - origin)
            if number > self._patience:
                self.require_bounded()
            yield self.history[-1]

    def _begin(self, number: int) -> Effort:
        self.policy.reach = _FIRST_REACH * 2 ** min(number, _MOST_DOUBLINGS)
        if is_climbing(self.history):
            self.preference.follow_trial_points()
        effort = self.schedule.effort(self.history)
        # Breaking ties takes a second solve, which pays once passes are to be the policy's own.
        faithful = self.is_exact or effort.solved_power == 1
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
        effort = self.schedule.effort(self.history)
        late = any(isinstance(rule, TimeLimit) and rule.is_met(self.history) for rule in rules)
        pays = effort.lookahead and self.options.forward_passes and not effort.relaxed
        if late or self._stopped_on_gap or not pays:
            return
        paths = min(len(self.history), _CLOSING_ITERATIONS) * (self.options.forward_passes or 0)
        paths = max(paths, effort.paths or 0)
        closing = replace(effort, closing=True, damping=0.0, follow_risk=False, cautious=False)
        self.sweeper.close(len(self.history) + 1, paths, closing)

    def final_gap(self, rules: Sequence[StoppingRule]) -> MeasuredGap | None:
        """Return the gap of the policy that is kept; None without a finite bound."""
        if not self.history or self.history[-1].bound == -math.inf:
            return None
        if self._stopped_on_gap:
            # After a crash just then, the same draws give the same measurement again.
            return self._last_gap or self.watch.after(self.history, rules)
        return self.watch.final(self.history[-1])

    def measured(self) -> Iteration:
        """Return the last iteration, with the cost of the policy as it now stands."""
        last = self.history[-1]
        if self.graph.cyclic:
            return last
        paths = 1 if self.sweeper.one_path else self.options.forward_passes
        walks = self.sweeper.follow(last.number, self.options.forward_passes and paths)
        unmeasured = replace(
            last,
            sampled_cost=math.nan,
            half_width=math.nan,
            exact_cost=math.nan,
            infeasible_paths=0,
        )
        return self._with_costs(unmeasured, walks, True)

    def whole_tree(self) -> Walk:
        """Follow the policy along every path."""
        return self.sweeper.follow(0, None)[0]

    def retrain(self, trial_states: Mapping[int, Array]) -> None:
        """Make cuts at given states of given nodes, in the order given.

        A node's first few are whole, and leave the planes from which the later ones profit.
        """
        effort = replace(self.schedule.effort(self.history), lookahead=False)
        began = time.monotonic()
        for node, states in trial_states.items():
            if len(states):
                self.preference.start_from(
                    {node: Visit.at(self.graph, node, states).decided.mean(axis=0)}
                )
            first, own = 0, replace(effort, solved_power=1.0)
            while first < len(states):
                last = 2 * first + self.options.paths_per_unit
                self.sweeper.cut_at(Visit.at(self.graph, node, states[first:last]), own)
                first, own = last, effort
        self._retrain_seconds = time.monotonic() - began

    def _bound(self, relaxed: bool) -> float:
        """Solve every outcome of the first nodes, and return their risk."""
        graph, policy = self.graph, self.policy
        branches, batches = graph.branches[ROOT], []
        for child, _ in branches.spans:
            points = every_outcome(graph, child, graph.initial_state, graph.initial_exogenous)
            pieces = math.ceil(len(points.outcomes) / (_BOUND_SOLVES * self.options.paths_per_unit))
            batches += [points.where(part) for part in np.array_split(points.outcomes, pieces)]
        results = policy.solve(batches, Effort(relaxed=relaxed))
        for result in results:
            for point, conflict in result.conflicts.items():
                outcome = int(result.points.outcomes[point])
                raise NoPlan(Cause(result.points.node, outcome, conflict), policy.causes)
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

        No array is changed afterwards. Only the planes are copied, since the ledger frees old ones.
        """
        return [
            (["preference"], self.preference.memory()),
            (["schedule"], self.schedule.memory()),
            (["work"], [np.array([self.policy.work_seconds])]),
            *((["warm", *key], list(warm)) for key, warm in self.policy.warm.items()),
            *((["recent", *key], [state]) for key, state in self.sweeper.recent.items()),
            *((["centres", n], [found]) for n, found in self.sweeper.centroids.states.items()),
            *((["planes", n], [self.policy.planes(n)]) for n in range(len(self.graph.nodes))),
        ]

    def recall(self, memory: Sequence[tuple[list[Any], list[Array]]]) -> None:
        for (kind, *key), arrays in memory:
            if kind == "warm":
                node, slot, relaxed = key
                self.policy.warm[node, slot, relaxed] = WarmStart(*arrays)
            elif kind == "preference":
                self.preference.recall(arrays)
            elif kind == "schedule":
                self.schedule.recall(arrays)
            elif kind == "recent":
                self.sweeper.recent[key[0], key[1]] = arrays[0]
            elif kind == "centres":
                self.sweeper.centroids.states[key[0]] = arrays[0]
            elif kind == "work":
                self.policy.work_seconds = float(arrays[0][0])
            else:
                self.policy.add_planes(key[0], arrays[0])
