"""Runs the command line with a checkpoint at each iteration, and dies by SIGKILL at a given moment.

Usage: doomed.py WHAT COUNT ARGUMENTS..., where WHAT is `solve` or the start of a key in the store.
"""

import itertools
import os
import signal
import sys
import time
from pathlib import Path

from forebay.cli.main import main
from forebay.pipeline import checkpoints
from forebay.sddp.executors import Serial
from forebay.store.objects import Objects

what, count, events = sys.argv[1], int(sys.argv[2]), itertools.count(1)
put, submit, note = Objects.put, Serial.submit, checkpoints.Checkpoints.note
write_bytes = Path.write_bytes


def die():
    os.kill(os.getpid(), signal.SIGKILL)


def write_half(path, data):
    write_bytes(path, data[: len(data) // 2])
    die()


def put_or_die(self, key, data, **options):
    if key.startswith(what) and next(events) == count:
        if count % 2:
            Path.write_bytes = write_half
        put(self, key, data, **options)
        die()
    put(self, key, data, **options)


def submit_or_die(self, units):
    if what == "solve" and next(events) == count:
        die()
    return submit(self, units)


def note_and_wait(self, done):
    note(self, done)
    while done and self._unsaved:
        time.sleep(0.001)


checkpoints.SECONDS_BETWEEN = 0.01
Objects.put, Serial.submit, checkpoints.Checkpoints.note = put_or_die, submit_or_die, note_and_wait
sys.exit(main(sys.argv[3:]))
