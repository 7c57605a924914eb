"""A stored run's policy as it stood after an earlier iteration."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from threadpoolctl import threadpool_limits

from forebay.parallel.compute import Compute
from forebay.pipeline.inputs import Stored, caution_of, settings_for
from forebay.sddp.estimates import MeasuredGap
from forebay.sddp.gap import GapMeter, Survey
from forebay.sddp.policy import Policy
from forebay.store.memory import Memory
from forebay.store.policy import StoredPolicy
from forebay.store.store import Store
from forebay.study.graph import Model


class Past(NamedTuple):
    """The policy starts without cuts, and `advance` brings it up to an iteration."""

    store: Store
    model: Model
    policy: Policy

    def advance(self, since: int, iteration: int) -> None:
        kept = StoredPolicy(self.store)
        made = kept.layout["cut_iteration"]
        for cuts in kept.cuts((made > since) & (made <= iteration), trial_states=True):
            self.policy.add(cuts)

    def gap(self, iteration: int, paths: int) -> MeasuredGap:
        """The same paths serve for every iteration and every run of a seed."""
        bound = float(self.store.values("convergence/lower_bound")[iteration - 1])
        return GapMeter(self.policy).follow(Survey(paths, True, 0.0), bound, [0])


@contextmanager
def past_of(folder: Path) -> Iterator[Past]:
    store = Store(folder)
    stored = Stored.of(store, settings_for(store, "train", None)[0])
    model, caution = stored.model(outputs=True), caution_of(store)
    options = replace(stored.options(model), keep_to_explored=caution > 0)
    with threadpool_limits(1), Compute() as compute:
        policy = Policy(model.graph, options, compute.executor())
        policy.caution = caution
        policy.prefer(StoredPolicy(store).preferred())
        # The last planes guess the branches that are not drawn. They leave the policy as it is.
        memory = Memory(store.objects).load(store.steps["train"]["iterations"])
        for (kind, *key), arrays in memory:
            if kind == "planes":
                policy.add_planes(key[0], arrays[0])
        yield Past(store, model, policy)


def gaps(folder: Path, iterations: list[int], paths: int) -> list[MeasuredGap]:
    """Return the gap after each of these rising iterations."""
    with past_of(folder) as past:
        found = []
        for since, iteration in zip([-1, *iterations], iterations, strict=False):
            past.advance(since, iteration)
            found.append(past.gap(iteration, paths))
        return found
