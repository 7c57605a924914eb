"""Jobs that only wait and carry bytes, so that a few cores can stand in for many."""

from __future__ import annotations

import time
from dataclasses import dataclass

from forebay.sddp.ledger import Extent, LedgerReader


@dataclass(frozen=True)
class Wait:
    nominal_seconds: float = 0.0
    load: bytes = b""
    bytes_back: int = 0
    reads: tuple[Extent, ...] = ()


def wait(job: Wait, ledger: LedgerReader) -> bytes:
    if job.nominal_seconds:
        time.sleep(job.nominal_seconds)
    return bytes(job.bytes_back)
