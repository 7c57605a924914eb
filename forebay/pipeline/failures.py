"""The engine's failures, in the user's terms."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial

from forebay.errors import InfeasibleError, SolverError
from forebay.sddp.diagnosis import NoPlan, UnsolvedStage
from forebay.store.store import Store
from forebay.study.explain import describe
from forebay.study.graph import Model


@contextmanager
def explained(model: Model, store: Store, headline: str, fix: str) -> Iterator[None]:
    try:
        yield
    except NoPlan as failure:
        limits = failure.explain(model.graph, partial(describe, model.study), "opening")
        raise InfeasibleError(f"{headline}: {limits}\n{fix}") from None
    except UnsolvedStage as failure:
        key = f"failures/node-{failure.node}.lp"
        store.objects.put(key, failure.lp_text.encode())
        opening = (
            f"opening {failure.outcome}" if failure.outcome >= 0 else "a draw from outside the tree"
        )
        cause = (
            "A flow that earns money has no limit"
            if failure.status == "unbounded"
            else "Costs or limits that differ by over twelve orders of magnitude are the usual cause"
        )
        raise SolverError(
            f"{model.graph.nodes[failure.node].name}, {opening}: the LP is {failure.status} after every remedy."
            f" {cause}. It is saved as {store.location}/{key}."
        ) from None
