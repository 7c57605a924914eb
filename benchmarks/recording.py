"""Records a real run's schedule: each job's processor time and bytes, and what it had to wait for."""

from __future__ import annotations

import gc
import json
import pickle
import shutil
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import astuple, dataclass, field, replace
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.peer import CASES, WORK
from forebay import pipeline
from forebay.arrays import Array
from forebay.parallel.compute import Compute
from forebay.parallel.mirrors import Original
from forebay.parallel.parcels import to_bytes
from forebay.pipeline.observer import Observer
from forebay.sddp.executors import Executor, Job, Pending, Worker
from forebay.sddp.ledger import Ledger
from forebay.sddp.passes import BackwardPass, ForwardPass
from forebay.sddp.stopping import Iteration
from forebay.store.store import Store

_FORWARD, _BACKWARD = ForwardPass.__name__, BackwardPass.__name__


@dataclass(frozen=True)
class Piece:
    """A job. Its seconds are processor time, with unpacking it and packing its result."""

    seconds: float
    packing_seconds: float  # the coordinator's, for the job and its result
    bytes_out: int
    bytes_back: int


@dataclass
class Step:
    """The coordinator waits for its oldest submissions, works, and then submits jobs, if any."""

    waits: int = 0
    seconds: float = 0.0
    ledger_bytes: int = 0
    kind: str = ""
    pieces: list[Piece] = field(default_factory=list)


@dataclass
class Recording:
    iterations: list[list[Step]] = field(default_factory=list)
    bounds: list[float] = field(default_factory=list)
    other_seconds: float = 0.0  # of the coordinator's other threads, which write checkpoints


class _CountingLedger(Original):
    appended_bytes = 0

    def append(self, table: int, data: Array) -> None:
        super().append(table, data)
        self.appended_bytes += data.nbytes


class Recorder:
    """An executor that runs jobs in the calling thread.

    Of a wide pass it may run a sample only, and answer each other job with a copy of one of those.
    The coordinator then does all of its real work, but the policy is of no use.
    """

    def __init__(self, most_run: int = 0) -> None:
        self._most_run, self._rng = most_run, np.random.default_rng(0)

    def start(self, worker: Worker) -> Ledger:
        # A longer horizon has no more of the objects made so far, so their cost must not scale.
        gc.freeze()
        self._worker, self._ledger = worker, _CountingLedger()
        self._steps: list[Step] = []
        self._step, self._clock = Step(), time.thread_time()
        return self._ledger

    def _lap_seconds(self) -> float:
        before, self._clock = self._clock, time.thread_time()
        return self._clock - before

    def _end_step(self) -> Step:
        step, self._step = self._step, Step()
        step.seconds += self._lap_seconds()
        step.ledger_bytes, self._ledger.appended_bytes = self._ledger.appended_bytes, 0
        self._steps.append(step)
        return step

    def submit(self, jobs: Sequence[Job]) -> Pending:
        step = self._end_step()
        step.kind = type(getattr(jobs[0], "work", None)).__name__ if jobs else ""

        def wait() -> list[Any]:
            if self._step.waits:
                self._end_step()
            self._step.seconds += self._lap_seconds()
            self._step.waits += 1
            return self._run(jobs, step)

        return wait

    def _run(self, jobs: Sequence[Job], step: Step) -> list[Any]:
        is_sampled = self._most_run and step.kind in (_FORWARD, _BACKWARD)
        most_run = self._most_run if is_sampled else len(jobs)
        answers: list[tuple[bytes, float]] = []
        done: dict[int, tuple[Any, Piece]] = {}
        for turn, index in enumerate(self._rng.permutation(len(jobs)).tolist()):
            self._lap_seconds()
            order = to_bytes(jobs[index])
            packing_seconds = self._lap_seconds()
            if turn < most_run:
                answer = to_bytes(self._worker(pickle.loads(order), self._ledger))
                answers.append((answer, self._lap_seconds()))
            answer, seconds = answers[turn % len(answers)]
            result = pickle.loads(answer)
            packing_seconds += self._lap_seconds()
            done[index] = result, Piece(seconds, packing_seconds, len(order), len(answer))
        step.pieces = [done[index][1] for index in range(len(jobs))]
        return [done[index][0] for index in range(len(jobs))]

    def take_steps(self) -> list[Step]:
        self._end_step()
        steps, self._steps = self._steps, []
        return steps


class _Enough(Exception):
    pass


def widened(case: str, paths: int, openings: int, *, exact: bool = False) -> Path:
    """Return a copy of a case with so many forward paths, sampled openings and, if `exact`, no merged blocks."""
    folder = WORK / "cases" / f"{case}-{paths}x{openings}{'-exact' if exact else ''}"
    left_out = shutil.ignore_patterns("noise_openings.parquet")
    shutil.copytree(
        CASES / case, folder, ignore=left_out, copy_function=shutil.copyfile, dirs_exist_ok=True
    )
    config, stages = (json.loads((folder / n).read_text()) for n in ("config.json", "stages.json"))
    config["training"]["selection"]["forward_passes"] = paths
    config["training"]["scenario_source"].pop("openings", None)
    for stage in stages["stages"]:
        stage["num_openings"] = openings
    (folder / "config.json").write_text(json.dumps(config))
    (folder / "stages.json").write_text(json.dumps(stages))
    if exact:
        (folder / "forebay.toml").write_text("[engine]\nrelaxed_start = false\n")
    return folder


def prepared(case: Path) -> Store:
    store = pipeline.validate(case, WORK / "own" / f"{case.name}-bare", overwrite=True)
    return pipeline.sample(pipeline.fit(store))


def train_for(
    store: Store, compute: Compute, iterations: int, after_each: Callable[[Iteration], None]
) -> None:
    """Train as the command does, but leave out all that follows the last iteration."""

    class Watcher(Observer):
        def iteration(self, done: Iteration, limit: int | None, heuristic: bool) -> None:
            after_each(done)
            if done.number == iterations:
                raise _Enough

    with suppress(_Enough):
        pipeline.train(store, compute=compute, observer=Watcher())


def record(case: Path, iterations: int, most_run: int = 0) -> Recording:
    """Return a new recording, or the one that an earlier part has left. Delete that to renew it."""
    saved = WORK / f"recording-{case.name}-{iterations}.pickle"
    if saved.exists():
        kept: Recording = pickle.loads(saved.read_bytes())
        return kept
    recorder, recording = Recorder(most_run), Recording()

    class Recorded(Compute):
        def executor(self) -> Executor:
            return recorder

    def note(done: Iteration) -> None:
        recording.iterations.append(recorder.take_steps())
        recording.bounds.append(done.bound)

    store = prepared(case)
    other_seconds = time.process_time() - time.thread_time()
    train_for(store, Recorded(), iterations, note)
    recording.other_seconds = time.process_time() - time.thread_time() - other_seconds
    saved.write_bytes(pickle.dumps(recording))
    return recording


def lengthened(steps: list[Step], times: int) -> list[Step]:
    """Return an iteration over a horizon that is so many times as long.

    A forward job takes that much longer, and so does taking over its result. The backward pass has
    that many more rounds.
    """
    submissions, takers = [s for s in steps if s.kind], [s for s in steps if s.waits]
    taker_of = {id(step): taker for step, taker in zip(submissions, takers, strict=True)}
    after_forward = {id(taker_of[id(step)]) for step in submissions if step.kind == _FORWARD}
    longer = []
    for kind, group in groupby(steps, lambda step: step.kind):
        run = list(group)
        for step in run:
            factor = times if id(step) in after_forward else 1
            pieces = step.pieces
            if kind == _FORWARD:
                pieces = [Piece(*(times * size for size in astuple(piece))) for piece in pieces]
            longer.append(
                Step(step.waits, factor * step.seconds, factor * step.ledger_bytes, kind, pieces)
            )
        if kind == _BACKWARD:
            again = [replace(taker_of[id(step)], kind=kind, pieces=step.pieces) for step in run]
            longer += again * (times - 1)
    return longer
