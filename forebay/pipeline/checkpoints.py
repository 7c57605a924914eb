"""Commits training's progress, so that a stopped run goes on exactly as an unbroken one would."""

from __future__ import annotations

import math
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from forebay.pipeline.inputs import CAUTION
from forebay.pipeline.observer import Observer
from forebay.sddp.pools import Cuts
from forebay.sddp.stopping import Iteration
from forebay.sddp.training import Trainer
from forebay.store import policy as stored
from forebay.store.memory import Entries, Memory
from forebay.store.store import Store
from forebay.wording import finite

# With two seconds for the write itself, at most ten seconds of finished iterations are at risk.
SECONDS_BETWEEN = 8.0


@dataclass
class _Progress:
    """What was made since the last commit, up to the end of a whole iteration."""

    cuts: list[Cuts]
    history: list[Iteration]
    seconds: list[float]
    memory: Entries
    noted_at: float


class Checkpoints:
    """A thread of its own writes, so training does not wait and no signal cuts a write short."""

    def __init__(
        self, store: Store, trainer: Trainer, marker: dict[str, Any], observer: Observer
    ) -> None:
        self._store, self._trainer, self._marker, self._observer = store, trainer, marker, observer
        self._policy, self._memory = stored.StoredPolicy(store), Memory(store.objects)
        self._lock, self._ended = threading.Lock(), threading.Event()
        self._unsaved: _Progress | None = None
        self._last: Iteration | None = None
        self._failure: Exception | None = None
        self._safe_at = time.monotonic()
        self._cpu_seconds = 0.0

    def restore(self) -> None:
        trainer = self._trainer
        trainer.history = stored.read_history(self._store)
        trainer.preference.start_from(self._policy.preferred())  # for a checkpoint without its own
        trainer.recall(self._memory.load(len(trainer.history)))
        self._last = trainer.history[-1] if trainer.history else None
        # An unbroken run would have had no closing pass here. The commit frees its cuts' rows.
        if self._policy.drop_cuts_after(len(trainer.history)):
            self.save()
        for cuts in self._policy.cuts(trial_states=trainer.options.keep_to_explored):
            trainer.policy.add(cuts)
        self._safe_at = time.monotonic()

    def note(self, done: Iteration | None) -> None:
        """Take what an iteration made or, without one, the cuts that training starts from."""
        if self._failure:
            raise self._failure
        made, self._trainer.policy.new_cuts = self._trainer.policy.new_cuts, []
        memory, now = self._trainer.memory(), time.monotonic()
        history, seconds = ([done], [self._observer.seconds()]) if done else ([], [])
        with self._lock:
            old = self._unsaved or _Progress([], [], [], [], now)
            # One assignment, so that an interrupt leaves the iteration wholly in or wholly out.
            self._unsaved = _Progress(
                old.cuts + made, old.history + history, old.seconds + seconds, memory, now
            )

    @contextmanager
    def saving(self) -> Iterator[None]:
        """Commit at intervals, and once more on the way out of a failure or an interrupt."""
        failed = threading.Event()
        writer = threading.Thread(target=self._write, args=[failed], name="forebay-checkpoints")
        writer.start()
        try:
            yield
        except BaseException:
            failed.set()
            raise
        finally:
            self._ended.set()
            writer.join()
        if self._failure:
            raise self._failure

    def _write(self, failed: threading.Event) -> None:
        try:
            while not self._ended.wait(
                max(self._safe_at + SECONDS_BETWEEN - time.monotonic(), SECONDS_BETWEEN / 80)
            ):
                if self._unsaved:
                    self.save()
            if failed.is_set() and self._unsaved and self._unsaved.history:
                self.save()
        except Exception as error:
            self._failure = error

    def finish(self, **results: Any) -> None:
        """Commit the policy as it was last measured."""
        self._policy.put_preferred(self._trainer.policy.preferred)
        if caution := self._trainer.policy.caution:
            results[CAUTION] = caution
        self.save(self._trainer.policy.new_cuts, finished=True, **results)

    def save(self, closing_cuts: Sequence[Cuts] = (), **results: Any) -> None:
        store, started = self._store, time.thread_time()
        with self._lock:
            new, self._unsaved = self._unsaved, None
        if new:
            self._last = new.history[-1] if new.history else self._last
            self._policy.append(new.cuts)
            stored.append_history(store, new.history, new.seconds)
            self._memory.save(self._last.number if self._last else 0, new.memory)
            self._safe_at = new.noted_at
        self._policy.append(closing_cuts)
        last = self._last
        progress = {
            "finished": False,
            "iterations": last.number if last else 0,
            "lower_bound": finite(last.bound if last else -math.inf),
            "train_seconds": last.seconds if last else 0.0,
            "checkpoint_cpu_seconds": self._cpu_seconds + time.thread_time() - started,
        }
        store.commit("train", self._marker | progress | results)
        self._memory.drop_unused()
        self._cpu_seconds += time.thread_time() - started
