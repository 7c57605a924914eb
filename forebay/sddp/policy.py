"""A policy as the coordinator holds it: it hands out jobs, and takes over what they make."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Generator, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, TypeAlias, TypeVar

import numpy as np

from forebay.arrays import Array
from forebay.sddp.desk import Desk, Installed, Snapshot, WarmKey
from forebay.sddp.diagnosis import Cause, NoPlan
from forebay.sddp.executors import Executor, Pending
from forebay.sddp.graph import Graph, Node, Sampler
from forebay.sddp.jobs import DeskJob, DeskWorker, Done
from forebay.sddp.models import build_worker
from forebay.sddp.options import TEXTBOOK, Effort, Options, nominal_solve_seconds
from forebay.sddp.points import Points, Values
from forebay.sddp.pools import Cuts
from forebay.sddp.tables import NodeTables
from forebay.sddp.units import WarmStart

_ROUNDING = 1e-6  # of a cost, in the solver's units
Result = TypeVar("Result")
# A task hands out jobs, and is resumed with their results.
Task: TypeAlias = Generator[list[DeskJob[Any]], list[Any], Result]


class Policy:
    def __init__(
        self,
        graph: Graph,
        options: Options,
        executor: Executor,
        sampler: Sampler | None = None,
        context: Any = None,
    ) -> None:
        """The sampler and the context go to each worker once, for jobs to find on their desks."""
        self.graph, self.options, self.executor, self.sampler = graph, options, executor, sampler
        stages = build_worker(graph, options)
        self.floors = np.array([model.future.floor for model in stages.exact])
        self.cost_rounding = _ROUNDING * stages.exact[0].reduced.cost_unit
        # By whether the LP is the relaxed one, and by node.
        self.solve_seconds = np.array(
            [
                [nominal_solve_seconds(model.lp) for model in models]
                for models in (stages.exact, stages.relaxed)
            ]
        )
        self.tables = NodeTables.empty(graph, with_trial_states=options.keep_to_explored)
        self.new_cuts: list[Cuts] = []  # for whoever stores them to take away
        self.causes: dict[tuple[int, int], Cause] = {}  # of feasibility cuts, by node and number
        self.warm: dict[WarmKey, WarmStart] = {}
        # Where a node's cuts leave it a choice, it ends as near to this state as it can.
        self.preferred = [_first_preference(graph, node) for node in graph.nodes]
        self.caution = 0.0  # how firmly it keeps to explored states, from 0 to 1
        self.reach = 0.0  # see `Unit`; only training allows any
        self.solves, self.work_seconds = 0, 0.0  # the seconds are nominal
        installed = Installed(graph, options, stages, self.solve_seconds, sampler, context)
        self.ledger = executor.start(DeskWorker(installed))

    def add(self, cuts: Cuts) -> None:
        """Add cuts that are stored already."""
        self.tables.add_cuts(self.ledger, cuts)

    def take(self, cuts: Cuts) -> None:
        """Add cuts that are yet to be stored."""
        self.add(cuts)
        self.new_cuts.append(cuts)

    def add_planes(self, node: int, planes: Array) -> None:
        self.tables.add_planes(self.ledger, node, planes, self.options.plane_window)

    def planes(self, node: int) -> Array:
        return self.tables.planes[node].read(self.ledger).copy()

    def cut_count(self, node: int) -> int:
        return self.tables.cuts[node].stop

    def prefer(self, states: Mapping[int, Array]) -> None:
        """Set the preferred state of some nodes."""
        for node, state in states.items():
            self.preferred[node] = state

    def is_bounded(self, node: int) -> bool:
        """Tell whether the node's LP values are lower bounds yet."""
        return bool(self.floors[node] > -np.inf or self.tables.cuts[node].bounds_future)

    def snapshot(self, nodes: Iterable[int] | None = None) -> Snapshot:
        """Return the policy as it stands, for jobs that need only these nodes, or all."""
        tables = self.tables.of(range(len(self.graph.nodes)) if nodes is None else nodes)
        keys = [(node, 0, relaxed) for node in tables.cuts for relaxed in (False, True)]
        return Snapshot(
            tables=tables,
            warm={key: self.warm[key] for key in keys if key in self.warm},
            preferred={node: self.preferred[node] for node in tables.cuts},
            reach=self.reach,
            caution=self.caution,
        )

    def spread(
        self, works: Sequence[Callable[[Desk], Result]], nominal_seconds: float
    ) -> list[Result]:
        """Do each work, of about so many seconds, as a job that leaves the policy as it is."""
        snapshot = self.snapshot()
        return self.do([DeskJob(work, snapshot, nominal_seconds, learns=False) for work in works])

    def solve(
        self, batches: list[Points], effort: Effort = TEXTBOOK, keep: bool = False
    ) -> list[Values]:
        """Solve each batch as a job, and keep its basis; `keep` returns whole solutions."""
        jobs = [
            DeskJob(
                work=partial(Desk.solve, batches=[points], effort=effort, keep=keep),
                snapshot=self.snapshot([points.node]),
                nominal_seconds=len(points.slots)
                * self.solve_seconds[int(effort.relaxed), points.node],
                learns=True,
            )
            for points in batches
        ]
        return [values for (values,) in self.do(jobs)]

    def do(self, jobs: Sequence[DeskJob[Result]]) -> list[Result]:
        return self.collect(jobs, self.executor.submit(jobs))

    def run(self, tasks: Iterable[Task[Result]]) -> list[Result]:
        """Run tasks side by side, resuming them in strict rotation.

        While one waits, the others' jobs keep the workers busy; and since the order is fixed,
        what each sees of the others' cuts does not depend on timing.
        """
        queue: deque[tuple[int, Task[Result], list[DeskJob[Any]], Pending | None]] = deque(
            (index, task, [], None) for index, task in enumerate(tasks)
        )
        results: list[Any] = [None] * len(queue)
        while queue:
            index, task, jobs, pending = queue.popleft()
            try:
                jobs = task.send(self.collect(jobs, pending)) if pending else next(task)
            except StopIteration as stop:
                results[index] = stop.value
            else:
                queue.append((index, task, jobs, self.executor.submit(jobs)))
        self.tables.release_old_planes(self.ledger)
        return results

    def collect(self, jobs: Sequence[DeskJob[Result]], pending: Pending) -> list[Result]:
        """Wait for submitted jobs, and take over what they made, in their order."""
        finished: list[Done] = pending()
        for job, done in zip(jobs, finished, strict=True):
            if isinstance(done.failure, NoPlan):
                raise NoPlan(done.failure.chain[0], self.causes)
            if done.failure:
                raise done.failure
            self._take_over(job.snapshot.tables, done)
        return [done.result for done in finished]

    def _take_over(self, seen: NodeTables, done: Done) -> None:
        made = done.made

        def renumbered(node: int, numbers: Any) -> Any:
            """The job's own cuts come after those that other jobs have added meanwhile."""
            first_own = seen.cuts[node].stop
            return np.where(
                numbers < first_own, numbers, numbers + self.cut_count(node) - first_own
            )

        for (node, slot, relaxed), warm in made.warm.items():
            if slot == 0:
                self.warm[node, 0, relaxed] = warm._replace(cuts=renumbered(node, warm.cuts))
        for (node, number), cause in made.causes.items():
            cuts = renumbered(cause.node, np.array(cause.conflict.cuts, int)).tolist()
            conflict = replace(cause.conflict, cuts=cuts)
            self.causes[node, int(renumbered(node, number))] = replace(cause, conflict=conflict)
        for cuts in made.cuts:
            self.take(cuts)
        for node, planes in made.planes.items():
            self.add_planes(node, planes)
        self.solves += made.solves
        self.work_seconds += made.work_seconds


def _first_preference(graph: Graph, node: Node) -> Array:
    width = len(node.problem.state_out)
    return graph.initial_state if width == len(graph.initial_state) else np.zeros(width)
