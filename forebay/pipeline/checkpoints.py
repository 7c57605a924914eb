"""Commits training's progress, so that a stopped run goes on exactly as an unbroken one would."""

from __future__ import annotations

import math
import time
from typing import Any

from forebay.pipeline.observer import Observer
from forebay.results.run import finite
from forebay.sddp.pools import Cuts
from forebay.sddp.stopping import Iteration
from forebay.sddp.training import Trainer
from forebay.store import policy as stored
from forebay.store.encoding import Entries
from forebay.store.store import Store

SECONDS_BETWEEN = 10.0


class Checkpoints:
    """Holds the state at the end of the last whole iteration until it is committed."""

    def __init__(
        self, store: Store, trainer: Trainer, marker: dict[str, Any], observer: Observer
    ) -> None:
        self._store, self._trainer, self._marker, self._observer = store, trainer, marker, observer
        self._policy = stored.StoredPolicy(store)
        self._cuts: list[Cuts] = []
        self._history: list[Iteration] = []
        self._seconds: list[float] = []
        self._memory: Entries = []
        self._last: Iteration | None = None
        self._saved_at = self._noted_at = time.monotonic()
        self._saving = False

    def restore(self) -> None:
        trainer = self._trainer
        for cuts in self._policy.cuts():
            trainer.policy.add(cuts)
        trainer.history = stored.read_history(self._store)
        trainer.recall(stored.load_memory(self._store, len(trainer.history)))
        self._last = trainer.history[-1] if trainer.history else None

    def note(self, done: Iteration | None) -> None:
        """Take what an iteration made, and commit if the next would end too long after the last commit."""
        made, self._trainer.maker.new_cuts = self._trainer.maker.new_cuts, []
        memory, now = self._trainer.memory(), time.monotonic()
        self._saving = True
        self._cuts += made
        self._memory = memory
        if done:
            self._history.append(done)
            self._seconds.append(self._observer.seconds())
            self._last = done
        self._saving = False
        if 2 * now - self._noted_at - self._saved_at > SECONDS_BETWEEN:
            self.save()
        self._noted_at = time.monotonic()

    def rescue(self) -> None:
        """Commit on the way out of a failure, unless it struck while this state was changing."""
        if not self._saving and self._history:
            self.save()

    def save(self, **results: Any) -> None:
        self._saving = True
        store, last = self._store, self._last
        number = last.number if last else 0
        self._policy.append(self._cuts)
        stored.append_history(store, self._history, self._seconds)
        if self._memory:
            stored.save_memory(store, number, self._memory)
        progress = {
            "finished": False,
            "iterations": number,
            "lower_bound": finite(last.bound if last else -math.inf),
            "train_seconds": last.seconds if last else 0.0,
        }
        store.commit("train", self._marker | progress | results)
        stored.drop_other_memories(store, number)
        self._cuts, self._history, self._seconds, self._memory = [], [], [], []
        self._saved_at, self._saving = time.monotonic(), False
