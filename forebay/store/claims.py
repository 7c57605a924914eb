"""The right to write a store, held by one process at a time.

Claims are numbered objects, each made only if absent, and the highest number holds. No clocks are
compared: a rival leaves a knock beside the claim, and watches whether the holder answers by
rewriting it. In a bucket the holder otherwise only looks, since each write may be kept as a version.
"""

from __future__ import annotations

import json
import os
import socket
import threading
import time
import uuid
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any

from forebay.errors import ForebayError, InputError, InputIssue
from forebay.store.objects import Objects

RENEWAL_SECONDS, LEASE_SECONDS = 2.0, 20.0
FOLDER = "claims"
_KNOCK = ".knock"
_RELEASED = b'{"released": true}'
_WATCH_SECONDS, _LONGEST_LOOK_SECONDS = 0.25, 2.0


class StoreInUse(InputError):
    """Another run is writing the store."""


class Claim:
    def __init__(self, objects: Objects, folder: str = FOLDER) -> None:
        self._objects, self._medium, self._location = objects, objects.medium, objects.location
        self._folder = folder
        self._holder = {"host": socket.gethostname(), "pid": os.getpid(), "machine": _machine()}
        self._lock, self._ended = threading.Lock(), threading.Event()
        self._answered: set[str] = set()
        self._knocks: list[str] = []
        earlier = self._keys()
        self._number = _highest(earlier) + 1
        self._key = _key(folder, self._number)
        try:
            self._take(_key(folder, self._number - 1) if self._number > 1 else None)
        except StoreInUse:
            self._medium.delete(self._knocks)
            raise
        # Only now may the knock go: a holder that saw neither it nor this claim would write on.
        self._medium.delete([*earlier, *self._knocks])
        self._keeper = threading.Thread(target=self._keep, name="forebay-claim", daemon=True)
        self._keeper.start()

    def _keys(self) -> list[str]:
        return list(self._objects.sizes(self._folder))

    def _take(self, last_key: str | None) -> None:
        previous = self._outlast(last_key) if last_key else None
        self._renewed_at = time.monotonic()
        if not self._medium.create(self._key, self._record()):
            raise self._in_use(self._medium.get(self._key))
        woken = self._medium.get(last_key) if last_key else None
        if woken not in (previous, _RELEASED) or _highest(self._keys()) != self._number:
            self._medium.delete([self._key])
            raise self._in_use(woken)

    def _record(self) -> bytes:
        return json.dumps(self._holder | {"beat": uuid.uuid4().hex}).encode()

    def _outlast(self, key: str) -> bytes | None:
        """Wait until the claim is known to be dead, and return it. Refuse if it is alive."""
        first, silent_seconds = self._medium.get(key), 0.0
        if first is None:
            raise self._in_use(None)  # its successor has just removed it
        while first != _RELEASED and not _has_died(_parsed(first)):
            if silent_seconds >= LEASE_SECONDS:
                break
            if not self._knocks:
                self._knocks.append(f"{self._folder}/{uuid.uuid4().hex}{_KNOCK}")
                self._medium.put(self._knocks[0], b"{}")
            looked_at = time.monotonic()
            time.sleep(_WATCH_SECONDS)
            if (now := self._medium.get(key)) == _RELEASED:
                return now
            if now != first:
                raise self._in_use(now)
            # While the storage was away, the holder could not have answered.
            silent_seconds += min(time.monotonic() - looked_at, _LONGEST_LOOK_SECONDS)
        return first

    def _in_use(self, record: bytes | None) -> StoreInUse:
        holder = _parsed(record)
        who = f" (process {holder['pid']} on {holder.get('host')})" if "pid" in holder else ""
        problem = f"it is in use by another run{who}"
        return StoreInUse(
            InputIssue(self._location, "", problem, "Wait for that run, or choose another store")
        )

    def _keep(self) -> None:
        while not self._ended.wait(RENEWAL_SECONDS):
            # A failure shows at the next write, once the lease has run low.
            with suppress(ForebayError):
                self.renew()

    def renew(self) -> None:
        """Answer any rival, and fail if one has taken the store over.

        A rival that has not knocked by now must still wait for a whole lease.
        """
        with self._lock:
            asked_at, keys = time.monotonic(), self._keys()
            knocks = {key for key in keys if key.endswith(_KNOCK)}
            # A shared disk may show a new file late, so there the claim is rewritten unasked.
            is_due = knocks - self._answered or self._objects.folder
            if is_due and _highest(keys) == self._number and not self._ended.is_set():
                self._medium.put(self._key, self._record())
                self._answered, keys = knocks, self._keys()
            if _highest(keys) != self._number:
                self._renewed_at = -LEASE_SECONDS
                problem = "another run took it over while this one was silent"
                raise StoreInUse(InputIssue(self._location, "", problem, "Let that run finish"))
            self._renewed_at = asked_at

    def check(self) -> None:
        """Make sure that no rival can have given this claim up for dead."""
        while time.monotonic() - self._renewed_at > LEASE_SECONDS / 2:
            self.renew()

    def release(self, *, reachable: bool = True) -> None:
        """Without `reachable`, leave the claim to lapse, since a write would only wait again."""
        self._ended.set()
        if reachable:
            self._keeper.join()
            with suppress(ForebayError):
                self._medium.put(self._key, _RELEASED)


def is_held(objects: Objects) -> bool | None:
    """Tell at a glance whether a run is writing; None if only its own machine could tell."""
    number = _highest(objects.sizes(FOLDER))
    record = objects.get(_key(FOLDER, number)) if number else _RELEASED
    holder = _parsed(record)
    if record == _RELEASED or _has_died(holder):
        return False
    return True if _is_here(holder) else None


def _highest(keys: Iterable[str]) -> int:
    """Return the number of the claim that holds; 0 if there is none."""
    names = (key.rpartition("/")[2].removesuffix(".json") for key in keys)
    return max((int(name) for name in names if name.isdecimal()), default=0)


def _key(folder: str, number: int) -> str:
    return f"{folder}/{number}.json"


def _parsed(record: bytes | None) -> dict[str, Any]:
    with suppress(ValueError):
        if isinstance(holder := json.loads(record or b""), dict):
            return holder
    return {}


def _machine() -> str | None:
    """Name the set of processes whose ids mean the same as ours; None where that is unknown."""
    try:
        boot = Path("/proc/sys/kernel/random/boot_id").read_text().strip()
        return f"{socket.gethostname()} {boot} {os.readlink('/proc/self/ns/pid')}"
    except OSError:
        return None


def _is_here(holder: dict[str, Any]) -> bool:
    return bool(holder.get("machine")) and holder["machine"] == _machine()


def _has_died(holder: dict[str, Any]) -> bool:
    if not _is_here(holder):
        return False
    try:
        os.kill(holder["pid"], 0)
        return Path(f"/proc/{holder['pid']}/stat").read_text().rpartition(") ")[2][0] == "Z"
    except OSError as error:
        return isinstance(error, ProcessLookupError)
