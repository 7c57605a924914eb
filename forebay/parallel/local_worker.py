"""A worker process of the local backend. It takes orders on its input and answers on its output."""

from __future__ import annotations

import os
import sys
import threading
import time
from contextlib import suppress
from typing import IO

from forebay.parallel.builds import own_build
from forebay.parallel.orders import Station

# What comes before this line was printed by the interpreter's own start.
GREETING = b"forebay worker\n"
_SIZE_BYTES, _PARENT_CHECK_SECONDS = 8, 0.5


def write_parcel(pipe: IO[bytes], parcel: bytes) -> None:
    pipe.write(len(parcel).to_bytes(_SIZE_BYTES))
    pipe.write(parcel)
    pipe.flush()


def read_parcel(pipe: IO[bytes]) -> bytes:
    return _read(pipe, int.from_bytes(_read(pipe, _SIZE_BYTES)))


def _read(pipe: IO[bytes], size: int) -> bytes:
    if len(data := pipe.read(size)) < size:
        raise EOFError
    return data


def _end_with(parent: int) -> None:
    # A closed pipe would be noticed only after the job at hand.
    while os.getppid() == parent:
        time.sleep(_PARENT_CHECK_SECONDS)
    os._exit(0)


def serve() -> None:
    threading.Thread(target=_end_with, args=[os.getppid()], daemon=True).start()
    answers, station = os.fdopen(os.dup(1), "wb"), Station()
    os.dup2(2, 1)  # a user's code may print
    with suppress(EOFError, BrokenPipeError):
        answers.write(GREETING)
        write_parcel(answers, own_build().encode())
        while True:
            parcel = station.answer(read_parcel(sys.stdin.buffer))
            sys.stdout.flush()
            write_parcel(answers, parcel)
    os._exit(0)
