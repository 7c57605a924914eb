"""Runs jobs in processes of this machine, which start only once there is enough work for them.

They are plain subprocesses, so that they never import the user's script.
"""

from __future__ import annotations

import json
import os
import subprocess
import sys
import threading
from collections.abc import Sequence
from contextlib import suppress
from queue import SimpleQueue
from typing import IO

from forebay.parallel.builds import own_build
from forebay.parallel.crew import CrewMember, Link, Ticket
from forebay.parallel.dispatch import Dispatcher, log
from forebay.parallel.local_worker import GREETING, read_parcel, write_parcel
from forebay.parallel.orders import Outcome
from forebay.parallel.parcels import ClusterError
from forebay.sddp.executors import Job, Pending, Worker
from forebay.sddp.ledger import Ledger

# A process takes about half a second to start, and a job about a millisecond to send and fetch.
LEAST_WORK_SECONDS, LEAST_JOB_SECONDS = 1.0, 0.003
_SPARE_PROCESSES, _PIPE_BYTES = 8, 2**20
_ONE_THREAD = ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS")
# Ctrl-C reaches every process of the terminal, and is for the coordinator to act on.
_PROGRAM = """
import signal; signal.signal(signal.SIGINT, signal.SIG_IGN)
import json, sys; sys.path[:] = json.loads(sys.argv[1])
from forebay.parallel.local_worker import serve; serve()
"""


def _widen(*pipes: IO[bytes] | None) -> None:
    """Let a whole parcel fit, so that its reader need not be woken again and again."""
    if sys.platform == "linux":
        import fcntl

        for pipe in filter(None, pipes):
            with suppress(OSError):
                fcntl.fcntl(pipe, fcntl.F_SETPIPE_SZ, _PIPE_BYTES)


class _Process:
    def __init__(self, dispatcher: Local) -> None:
        path = json.dumps([os.fspath(entry) for entry in sys.path])
        self._child = subprocess.Popen(
            [sys.executable, "-P", "-c", _PROGRAM, path],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | dict.fromkeys(_ONE_THREAD, "1"),
        )
        _widen(self._child.stdin, self._child.stdout)
        self.name = f"Worker process {self._child.pid}"
        self._parcels: SimpleQueue[bytes | None] = SimpleQueue()
        threading.Thread(target=self._relay, args=[dispatcher], daemon=True).start()

    def send(self, parcel: bytes) -> None:
        self._parcels.put(parcel)

    def _relay(self, dispatcher: Local) -> None:
        orders, answers = self._child.stdin, self._child.stdout
        assert orders and answers
        with suppress(EOFError, OSError), self._child:
            while (line := answers.readline()) and not line.endswith(GREETING):
                pass
            if read_parcel(answers).decode() != own_build():
                dispatcher.work_alone(ClusterError("Forebay has changed on disk"))
            else:
                dispatcher.joined(self)
            while parcel := self._parcels.get():
                write_parcel(orders, parcel)
                dispatcher.answered(self, read_parcel(answers))
        dispatcher.lost(self)

    def end(self) -> None:
        self._parcels.put(None)
        self._child.kill()
        self._child.wait()


class Local(Dispatcher):
    """Keeps up to `workers` jobs running. The coordinator stands in for a missing process."""

    def __init__(self, workers: int) -> None:
        super().__init__()
        self._workers, self._starts_left = workers, workers + _SPARE_PROCESSES
        self._processes: list[_Process] = []
        self._unfinished, self._jobs, self._work_seconds = 0, 0, 0.0

    def start(self, worker: Worker) -> Ledger:
        ledger = super().start(worker)
        self._unfinished, self._jobs, self._work_seconds = 0, 0, 0.0
        return ledger

    def submit(self, jobs: Sequence[Job]) -> Pending:
        with self._changed:
            self._unfinished += len(jobs)
            if not self._load:
                self._jobs += len(jobs)
                self._work_seconds += sum(map(self._pace.expected_seconds, jobs))
            self._hire()
            return super().submit(jobs)

    def _finish(self, ticket: Ticket, done: Outcome, member: CrewMember | None) -> None:
        if not ticket.done:
            self._unfinished -= 1
            if not self._load:
                self._work_seconds += done.seconds - self._pace.expected_seconds(ticket.job)
        super()._finish(ticket, done, member)

    def _hire(self) -> None:
        """Start a process for each job that could run now, if that pays."""
        wanted = min(self._workers, self._unfinished)
        if wanted < 2 or not (self._processes or self._starts_left):
            return
        least_seconds = 0.0 if self._processes else LEAST_WORK_SECONDS
        try:
            if not self._load:
                if self._work_seconds < max(least_seconds, self._jobs * LEAST_JOB_SECONDS):
                    return
                self._publish()
            while len(self._processes) < wanted and self._starts_left:
                self._starts_left -= 1
                self._processes.append(_Process(self))
        except Exception as error:
            self.work_alone(error)

    def _helps(self) -> bool:
        working = sum(member.works for member in self._members.values())
        return working < max(len(self._processes), 1)

    def _cannot_serve(self, link: Link, error: Exception) -> None:
        self.work_alone(error)

    def work_alone(self, error: Exception) -> None:
        with self._changed:
            if self._processes or self._starts_left:
                log.warning("Only one core is used, as other processes cannot help: %r.", error)
            self._dismiss()

    def lost(self, link: Link) -> None:
        with self._changed:
            self._processes = [process for process in self._processes if process is not link]
            super().lost(link)

    def _dismiss(self) -> None:
        processes, members = self._processes, list(self._members.values())
        self._processes, self._starts_left, self._members, self._mirrors = [], 0, {}, {}
        for member in members:
            self._take_back(member)
        for process in processes:
            process.end()
        self._changed.notify_all()

    def joined(self, link: Link) -> None:
        with self._changed:
            if link in self._processes:
                super().joined(link)

    def close(self) -> None:
        with self._changed:
            self._dismiss()
