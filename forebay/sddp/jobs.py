"""A job: some work on a desk, with the snapshot of the policy that it is to see."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Generic, NamedTuple, TypeVar

from forebay.sddp.desk import Additions, Desk, Installed, Snapshot
from forebay.sddp.diagnosis import NoPlan, UnsolvedStage
from forebay.sddp.ledger import Extent, LedgerReader

Result = TypeVar("Result", covariant=True)


@dataclass(frozen=True)
class DeskJob(Generic[Result]):
    work: Callable[[Desk], Result]  # it travels by pickle
    snapshot: Snapshot
    nominal_seconds: float
    learns: bool  # whether the policy takes over what the work adds to its desk

    @property
    def reads(self) -> list[Extent]:
        return self.snapshot.tables.extents


class Done(NamedTuple):
    result: Any
    made: Additions
    failure: NoPlan | UnsolvedStage | None


@dataclass(frozen=True)
class DeskWorker:
    installed: Installed

    def __call__(self, job: DeskJob[Any], ledger: LedgerReader) -> Done:
        desk = Desk(self.installed, job.snapshot, ledger)
        try:
            result = job.work(desk)
        except (NoPlan, UnsolvedStage) as failure:
            return Done(None, Additions(), failure)
        made = desk.made
        if not job.learns:
            made = Additions(solves=made.solves, work_seconds=made.work_seconds)
        return Done(result, made, None)
