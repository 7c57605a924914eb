"""Jobs that add up parts of a ledger, and a check of their sums against plain lists."""

import os
import signal
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from forebay.sddp.ledger import Extent


@dataclass(frozen=True)
class Sum:
    reads: tuple[Extent, ...] = ()
    seconds: float = 0.0
    # The first worker other than the coordinator to take the job leaves this file, and gets the signal.
    trap: tuple[Path, signal.Signals] | None = None

    @property
    def nominal_seconds(self):
        return self.seconds


class Adder:
    def __init__(self):
        self.weights, self.coordinator = np.arange(1, 5000), os.getpid()

    def __call__(self, job, ledger):
        if job.trap and os.getpid() != self.coordinator and not job.trap[0].exists():
            job.trap[0].write_text(str(os.getpid()))
            os.kill(os.getpid(), job.trap[1])
        time.sleep(job.seconds)
        total = sum(int(ledger.read(extent).view(np.int64).sum()) for extent in job.reads)
        return total * int(self.weights[2]), os.getpid()


class Exercise:
    """Appends, releases and submits at random, with two submissions under way."""

    def __init__(self, executor, seed=0, tables=5):
        self.executor, self.ledger = executor, executor.start(Adder())
        self.rng, self.processes = np.random.default_rng(seed), set()
        self.values, self.starts = [[] for _ in range(tables)], [0] * tables
        self.earlier = None

    def step(self, jobs=4, seconds=0.0, trap=None):
        for table, values in enumerate(self.values):
            new = self.rng.integers(1, 10**6, self.rng.choice([0, 3, 2000]))
            self.ledger.append(table, new)
            values += new.tolist()
        # Odd tables slide, as planes do.
        for table in range(1, len(self.values), 2):
            self.starts[table] = max(len(self.values[table]) - 3000, 0)
        made, expected = [], []
        for _ in range(jobs):
            tables = self.rng.choice(len(self.values), 2).tolist()
            reads = [Extent(t, 8 * self.starts[t], 8 * len(self.values[t])) for t in tables]
            made.append(Sum(tuple(reads), seconds, None if made else trap))
            expected.append(3 * sum(sum(self.values[t][self.starts[t] :]) for t in tables))
        pending = self.executor.submit(made)
        self.finish()
        self.earlier = pending, expected
        for table, start in enumerate(self.starts):
            self.ledger.release(table, 8 * start)

    def finish(self):
        if self.earlier:
            (pending, expected), self.earlier = self.earlier, None
            results = pending()
            assert [total for total, _ in results] == expected
            self.processes |= {process for _, process in results}

    def until_used(self, workers):
        """Go on until this many processes other than the coordinator have run a job."""
        deadline = time.monotonic() + 150
        while len(self.processes - {os.getpid()}) < workers:
            assert time.monotonic() < deadline
            self.step(jobs=2 * workers, seconds=0.02)
        self.finish()
