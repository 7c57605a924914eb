"""Keeping a folder of dated runs: their records, their copies of inputs, and the pointer."""

from __future__ import annotations

import hashlib
import json
import random
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict, replace
from datetime import UTC, datetime

from forebay.errors import InputError, StorageError, refuse
from forebay.store.claims import Claim, StoreInUse
from forebay.store.latest import (
    POINTER,
    RECORDS,
    Pointer,
    RunRecord,
    finished_runs,
    read_pointer,
    read_record,
    record_key,
)
from forebay.store.objects import Objects

_LOCK_PATIENCE_SECONDS = 300.0


class DatedRuns:
    def __init__(self, out: str) -> None:
        self.objects = Objects(out, create=True)
        self.out = self.objects.location
        self._is_locked = False

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Be the only one to change records and the pointer, or to prune. Locks may be nested."""
        if self._is_locked:
            yield
            return
        claim = self._claim()
        self._is_locked, self.objects.before_write = True, claim.renew
        try:
            yield
        finally:
            self._is_locked, self.objects.before_write = False, lambda: None
            claim.release()

    def _claim(self) -> Claim:
        deadline = time.monotonic() + _LOCK_PATIENCE_SECONDS
        while time.monotonic() < deadline:
            with suppress(StoreInUse):
                return Claim(self.objects, f"{RECORDS}/claims")
            time.sleep(random.uniform(0.05, 0.5))
        raise StorageError(f"{self.out}: another process keeps its records locked.")

    def begin(
        self, run: str, studies: dict[str, dict[str, str]], parameters_hash: str = ""
    ) -> RunRecord:
        record = RunRecord(
            run=run,
            state="running",
            studies=studies,
            began_at=_now(),
            parameters_hash=parameters_hash,
        )
        with self.locked():
            self._put(record_key(run), record)
        return record

    def keep_copy(self, run: str, file_name: str, data: bytes) -> str:
        """Keep an input with the run's record. The copy's location changes with its content."""
        key = f"{RECORDS}/{run}/{hashlib.sha256(data).hexdigest()[:12]}/{file_name}"
        self.objects.put(key, data, durable=True)
        return f"{self.out}/{key}"

    def finish(self, run: str) -> None:
        """Call this once all of the run's stores are complete. It may be repeated."""
        with self.locked():
            if (record := read_record(self.out, run)) is None:
                raise refuse(self.out, record_key(run), "this record is gone", "Run again")
            if record.state != "finished":
                done = replace(
                    record, state="finished", ended_at=_now(), cause=None, bad_input=False
                )
                self._put(record_key(run), done)
            self._point_to(next(finished_runs(self.out)))

    def _point_to(self, newest: RunRecord) -> None:
        with suppress(InputError):  # a damaged pointer is replaced
            if (pointer := read_pointer(self.out)) and pointer.run >= newest.run:
                return
        ended_at = newest.ended_at or _now()
        self._put(
            POINTER, Pointer(run=newest.run, studies=list(newest.studies), finished_at=ended_at)
        )

    def fail(self, run: str, cause: str, *, bad_input: bool = False) -> None:
        """Note why a run has ended, perhaps before it began. One that has finished stays so."""
        with self.locked():
            unbegun = RunRecord(run=run, state="failed", studies={}, began_at=_now())
            record = read_record(self.out, run) or unbegun
            if record.state != "finished":
                bad_input = bad_input or record.bad_input
                failed = replace(
                    record, state="failed", ended_at=_now(), cause=cause, bad_input=bad_input
                )
                self._put(record_key(run), failed)

    def _put(self, key: str, document: Pointer | RunRecord) -> None:
        self.objects.put(key, json.dumps(asdict(document), indent=2).encode(), durable=True)
        self.objects.medium.sync()


def _now() -> str:
    return datetime.now(UTC).isoformat(timespec="seconds")
