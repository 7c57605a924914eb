"""The right to write a store, held by one process at a time.

Claims are numbered objects, each made only if absent, and the highest number holds. Its holder
rewrites it every few seconds. No clocks are compared: a rival watches whether it changes.
"""

from __future__ import annotations

import json
import os
import socket
import threading
import time
import uuid
from contextlib import suppress
from pathlib import Path
from typing import Any

from forebay.errors import ForebayError, InputError, InputIssue
from forebay.store.objects import Objects

RENEWAL_SECONDS, LEASE_SECONDS = 2.0, 20.0
_FOLDER = "claims"
_RELEASED = b'{"released": true}'


class StoreInUse(InputError):
    """Another run is writing the store."""


class Claim:
    def __init__(self, objects: Objects) -> None:
        self._objects, self._medium, self._location = objects, objects.medium, objects.location
        self._holder = {"host": socket.gethostname(), "pid": os.getpid(), "machine": _machine()}
        self._lock, self._ended = threading.Lock(), threading.Event()
        numbers = _numbers(objects)
        self._number = max(numbers, default=0) + 1
        previous = self._outlast(_key(self._number - 1)) if numbers else None
        self._renewed_at = time.monotonic()
        if not self._medium.create(_key(self._number), self._record()):
            raise self._in_use(self._medium.get(_key(self._number)))
        woken = self._medium.get(_key(self._number - 1)) if numbers else None
        if woken not in (previous, _RELEASED) or max(_numbers(self._objects)) != self._number:
            self._medium.delete([_key(self._number)])
            raise self._in_use(woken)
        self._medium.delete([_key(number) for number in numbers])
        self._keeper = threading.Thread(target=self._keep, name="forebay-claim", daemon=True)
        self._keeper.start()

    def _record(self) -> bytes:
        return json.dumps(self._holder | {"beat": uuid.uuid4().hex}).encode()

    def _outlast(self, key: str) -> bytes | None:
        """Wait until the claim is known to be dead, and return it. Refuse if it is alive."""
        first, deadline = self._medium.get(key), time.monotonic() + LEASE_SECONDS
        while first != _RELEASED and not _has_died(_parsed(first)) and time.monotonic() < deadline:
            time.sleep(0.25)
            if (now := self._medium.get(key)) == _RELEASED:
                return now
            if now != first:
                raise self._in_use(now)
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
        """Show a sign of life, and fail if another run has taken the store over."""
        with self._lock:
            asked_at = time.monotonic()
            self._medium.put(_key(self._number), self._record())
            if max(_numbers(self._objects), default=0) != self._number:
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
                self._medium.put(_key(self._number), _RELEASED)


def is_held(objects: Objects) -> bool | None:
    """Tell at a glance whether a run is writing; None if only its own machine could tell."""
    numbers = _numbers(objects)
    record = objects.get(_key(max(numbers))) if numbers else _RELEASED
    holder = _parsed(record)
    if record == _RELEASED or _has_died(holder):
        return False
    return True if _is_here(holder) else None


def _numbers(objects: Objects) -> list[int]:
    names = (key.rpartition("/")[2].removesuffix(".json") for key in objects.sizes(_FOLDER))
    return [int(name) for name in names if name.isdecimal()]


def _key(number: int) -> str:
    return f"{_FOLDER}/{number}.json"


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
