"""Any multistage linear problem, trained by the same engine as a hydrothermal study."""

from __future__ import annotations

import logging
import warnings
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from forebay.sddp import stopping
from forebay.sddp.estimates import CLOSED_GAP
from forebay.sddp.executors import Serial
from forebay.sddp.floor_check import broken_floor
from forebay.sddp.graph import Graph, Independent, Node
from forebay.sddp.modelling import Stage, compile_stage, sums_to_one
from forebay.sddp.options import Options
from forebay.sddp.policy import Policy
from forebay.sddp.risk import Expectation, RiskMeasure
from forebay.sddp.solution import Solution, in_users_terms
from forebay.sddp.stopping import Iteration, StoppingRule
from forebay.sddp.training import Trainer

MOST_TREE_NODES = 200_000
_DEFAULT_RULES = stopping.Gap(relative=CLOSED_GAP), stopping.IterationLimit(1_000)
log = logging.getLogger("forebay")


class Problem:
    """A multistage linear problem: a graph of stage LPs that hand their states on.

    A node sees its outcome and then decides. Its value is the best of: objective + discount x risk
    of its children's values. Units are your own, as long as a name has one unit in all nodes.

    Args:
        initial_state: Each state's name, and its value before the first node.
        sense: `"min"` for costs, or `"max"` for rewards.
        future_bound: A bound on every node's discounted future, in the objective's unit: from
            below if the problem minimises, and from above if it maximises. Without it one is
            derived from the variables' bounds; a cycle needs it where that fails.
        first_risk: How the outcomes of the first nodes are weighed.

    Raises:
        ValueError: If `sense` is neither of the two.

    Examples:
        ```python
        from forebay.sddp import IterationLimit, Problem

        problem = Problem({"stock": 0})
        for price in (1, 3):
            stage = problem.stage()
            stock, buy = stage.state("stock", upper=10), stage.variable("buy")
            demand = stage.random([2, 6])
            stage.constrain("balance", stock.outgoing == stock.incoming + buy - demand)
            stage.objective(price * buy)

        solution = problem.train(IterationLimit(10))
        print(solution.bound, solution.simulate(100).total.mean())
        ```
    """

    def __init__(
        self,
        initial_state: Mapping[str, float],
        *,
        sense: Literal["min", "max"] = "min",
        future_bound: float | None = None,
        first_risk: RiskMeasure = Expectation(),  # noqa: B008
    ) -> None:
        if sense not in ("min", "max"):
            raise ValueError(f"sense must be 'min' or 'max', not {sense!r}")
        self._initial, self._sign = dict(initial_state), 1.0 if sense == "min" else -1.0
        self._future_bound, self._first_risk = future_bound, first_risk
        self._stages: dict[str, Stage] = {}
        self._edges: dict[Stage | None, dict[Stage, float]] = defaultdict(dict)

    def node(
        self,
        name: str,
        *,
        probabilities: Sequence[float] | None = None,
        discount: float = 1.0,
        risk: RiskMeasure = Expectation(),  # noqa: B008
    ) -> Stage:
        """Add a node, to be joined to others by `edge`: in a tree, a Markov chain or a cycle.

        Args:
            name: A name of its own, for messages and simulated paths.
            probabilities: Of the node's outcomes. By default they are equally likely.
            discount: The factor on all that follows the node.
            risk: How the outcomes of the nodes that follow are weighed.

        Returns:
            The node, to be filled with variables, rows and an objective.

        Raises:
            ValueError: If the name is taken, the discount is not positive, or the probabilities
                do not sum to 1.

        Examples:
            ```python
            endless = Problem({"stock": 0})
            year = endless.node("year", discount=0.9)
            endless.edge(None, year)
            endless.edge(year, year)
            ```
        """
        if name in self._stages:
            raise ValueError(f"there is a node '{name}' already")
        self._stages[name] = Stage(name, probabilities, discount, risk)
        return self._stages[name]

    def edge(self, parent: Stage | None, child: Stage, probability: float = 1.0) -> None:
        """Join two nodes. A cycle needs a discount below 1.

        Args:
            parent: The earlier node, or `None` to make the child a first node.
            child: The node that may follow it.
            probability: The chance that it does. Those out of one parent must sum to 1.

        Raises:
            ValueError: If a node belongs to another problem.
        """
        if any(
            stage is not None and self._stages.get(stage.name) is not stage
            for stage in (parent, child)
        ):
            raise ValueError("an edge must join nodes of this problem")
        self._edges[parent][child] = probability

    def stage(
        self,
        *,
        probabilities: Sequence[float] | None = None,
        discount: float = 1.0,
        risk: RiskMeasure = Expectation(),  # noqa: B008
    ) -> Stage:
        """Add a node that follows the last one added.

        Args:
            probabilities: Of the node's outcomes. By default they are equally likely.
            discount: The factor on all that follows the node.
            risk: How the outcomes of the nodes that follow are weighed.

        Returns:
            The node, to be filled with variables, rows and an objective.

        Raises:
            ValueError: If the discount is not positive, or the probabilities do not sum to 1.
        """
        last = next(reversed(self._stages.values()), None)
        added = self.node(
            f"stage {len(self._stages)}", probabilities=probabilities, discount=discount, risk=risk
        )
        self.edge(last, added)
        return added

    def train(
        self,
        *stop: StoppingRule,
        forward_passes: int | Literal["all"] = 1,
        seed: int = 0,
        cuts: Literal["single", "multi"] = "single",
        shortcuts: Literal["auto", "on", "off"] = "auto",
    ) -> Solution:
        """Train a new policy, in this thread.

        Args:
            *stop: Stopping rules. Training ends when any is met. Without one, it ends at a gap
                of 1 %, or after 1,000 iterations.
            forward_passes: The paths sampled in each iteration, or `"all"` for the complete tree,
                of up to 200,000 stage problems.
            seed: Of the sampled paths.
            cuts: `"single"`, or `"multi"` for a cut for each outcome.
            shortcuts: `"on"`, `"off"` for the textbook method, or `"auto"` to choose by the
                problem's size. None changes the optimum.

        Returns:
            The policy, with its bound and history.

        Raises:
            ValueError: If the graph, its states or an argument are wrong.
            forebay.InfeasibleError: If there is no plan. It lists the rows and bounds in conflict.
            forebay.SolverError: If a node's LP is unbounded, or cannot be solved.

        Warns:
            UserWarning: If the policy's own cost shows `future_bound` to be false.

        Examples:
            ```python
            from forebay.sddp import Gap, TimeLimit

            exact = problem.train(Gap(relative=1e-6), TimeLimit(60), forward_passes="all")
            ```
        """
        stop = stop or _DEFAULT_RULES
        if cuts not in ("single", "multi") or shortcuts not in ("auto", "on", "off"):
            raise ValueError("cuts are single or multi; shortcuts are auto, on or off")
        graph = self._graph()
        if forward_passes == "all" and graph.tree_size() > MOST_TREE_NODES:
            raise ValueError(
                f"the complete tree has over {MOST_TREE_NODES:,} stage problems; sample it instead"
            )
        if forward_passes != "all" and forward_passes < 1:
            raise ValueError("forward_passes must be 1 or more, or 'all'")
        paths = None if forward_passes == "all" else forward_passes
        options = Options.choose(
            graph, paths, [seed], multi_cut=cuts == "multi", shortcuts=shortcuts
        )
        policy = Policy(graph, options, Serial())
        if graph.cyclic and np.isinf(policy.floors).any():
            raise ValueError(
                "no bound on the future could be derived round the cycle; give future_bound"
            )
        rules = [
            rule if type(rule).__module__ == stopping.__name__ else _InOwnSense(rule, self._sign)
            for rule in stop
        ]
        with in_users_terms(graph):
            trainer = Trainer(policy)
            history = list(trainer.iterate(rules))
            trainer.require_bounded()
            trainer.close(rules)
            if trainer.is_exact and not history[-1].gap_paths:
                history[-1] = trainer.measured()
            _doubt_convergence(trainer, rules, by_default=stop is _DEFAULT_RULES)
            if self._future_bound is not None:
                self._doubt_future_bound(trainer, seed)
        policy.reach = 0.0
        history = [_signed(done, self._sign) for done in history]
        return Solution(policy, history, self._sign)

    def _doubt_future_bound(self, trainer: Trainer, seed: int) -> None:
        if found := broken_floor(trainer, seed):
            node = trainer.graph.nodes[found.node]
            worth = self._sign * node.discount * found.future_cost
            warnings.warn(
                f"future_bound={self._future_bound:g} {'is' if found.proven else 'looks'} false:"
                f" after {node.name}, the policy's own discounted future comes to"
                f" {worth:.6g}{'' if found.proven else ' on sampled paths'}. The bound and the"
                " policy cannot be trusted. Give a looser future_bound, or none.",
                stacklevel=3,
            )

    def _graph(self) -> Graph:
        stages, names = list(self._stages.values()), list(self._initial)
        number = {stage: index for index, stage in enumerate(stages)}

        def edges(parent: Stage | None) -> dict[int, float]:
            out = self._edges[parent]
            if (out or parent is None) and not sums_to_one(np.array(list(out.values()))):
                raise ValueError(
                    f"the edges out of {parent.name if parent else 'the start'} must sum to 1"
                )
            return {
                number[child]: chance / sum(out.values()) for child, chance in out.items() if chance
            }

        for stage in stages:
            if stage._states.keys() != self._initial.keys():
                raise ValueError(
                    f"{stage.name} has the states {list(stage._states)}, but the problem has {names}"
                )
        compiled = [compile_stage(stage, names, self._sign) for stage in stages]
        # No state can arrive outside what some node may hand on; knowing so helps to derive a bound.
        initial = np.array(list(self._initial.values()), float)
        low = np.min([initial, *(c.problem.lower[c.problem.state_out] for c in compiled)], axis=0)
        high = np.max([initial, *(c.problem.upper[c.problem.state_out] for c in compiled)], axis=0)
        nodes = []
        for stage, (problem, draws, probabilities, numbers) in zip(stages, compiled, strict=True):
            problem.lower[problem.state_in], problem.upper[problem.state_in] = low, high
            out, bound = edges(stage), self._future_bound
            floor = self._sign * bound / stage._discount if out and bound is not None else None
            process = Independent(problem.input_count)
            nodes.append(
                Node(
                    name=stage.name,
                    problem=problem,
                    process=process,
                    draws=draws,
                    probabilities=probabilities,
                    edges=out,
                    discount=stage._discount,
                    risk=stage._risk,
                    future_floor=floor,
                    outcome_numbers=numbers,
                )
            )
        graph = Graph(nodes, edges(None), initial, root_risk=self._first_risk)
        if graph.has_undiscounted_cycle() or (
            graph.cyclic and any(node.discount > 1 for node in nodes)
        ):
            raise ValueError(
                "every cycle needs a discount below 1, and none above, or its value has no limit"
            )
        return graph


def _doubt_convergence(trainer: Trainer, rules: list[StoppingRule], *, by_default: bool) -> None:
    """Warn where training ended as if it were done, and the gap says otherwise."""
    stalling = (rule for rule in rules if isinstance(rule, stopping.BoundStalling))
    stalled = any(rule.is_met(trainer.history) for rule in stalling)
    if (
        (stalled or by_default)
        and (gap := trainer.final_gap(rules))
        and not gap.share <= CLOSED_GAP
    ):
        state = "the policy can still meet a node without a plan"
        if not gap.infeasible_paths:
            state = f"the gap is still {gap.share:.1%} +/- {gap.half_width_share:.1%}"
        ending = "The bound has stalled" if stalled else "Training has reached its limit"
        log.warning("%s, but %s. To go on until it closes, stop on Gap alone.", ending, state)


def _signed(done: Iteration, sign: float) -> Iteration:
    return replace(
        done,
        bound=sign * done.bound,
        sampled_cost=sign * done.sampled_cost,
        exact_cost=sign * done.exact_cost,
        policy_cost=sign * done.policy_cost,
    )


@dataclass(frozen=True)
class _InOwnSense:
    """Shows a user's rule the history in the problem's own sense; the engine always minimises."""

    rule: StoppingRule
    sign: float

    def is_met(self, history: Sequence[Iteration]) -> bool:
        return self.rule.is_met(
            history if self.sign > 0 else [_signed(done, self.sign) for done in history]
        )
