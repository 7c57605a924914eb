"""Runs jobs on MPI ranks. Rank 0 coordinates and owns the store, and the others take its orders."""

from __future__ import annotations

import atexit
import signal
import sys
import threading
import time
import traceback
from contextlib import suppress
from functools import cache
from queue import Empty, SimpleQueue
from typing import NoReturn

from forebay.parallel.builds import own_build, require_own_build
from forebay.parallel.dispatch import Dispatcher, log
from forebay.parallel.mpi_post import Post
from forebay.parallel.orders import Station
from forebay.sddp.executors import Worker
from forebay.sddp.ledger import Ledger

# Among more ranks, those that wait while rank 0 is in a job lose more than it adds.
MOST_RANKS_WITH_A_SOLVING_LEADER = 8
FAREWELL_SECONDS = 10.0
_FAREWELL = b""
_LEADERS_LEAST_NAP_SECONDS = 5e-4


@cache
def leader() -> Mpi:
    """Return the executor on rank 0. Any other rank serves it from here on, and exits with it."""
    post = Post()
    builds = post.gather(own_build())
    if post.rank:
        _serve(post)
    executor = Mpi(post)
    atexit.register(executor.dismiss)
    require_own_build({f"MPI rank {rank}": build for rank, build in enumerate(builds)})
    return executor


class _Rank:
    def __init__(self, rank: int, outbox: SimpleQueue[tuple[int, bytes]]) -> None:
        self.name, self._rank, self._outbox = f"MPI rank {rank}", rank, outbox

    def send(self, parcel: bytes) -> None:
        self._outbox.put((self._rank, parcel))


class Mpi(Dispatcher):
    def __init__(self, post: Post) -> None:
        super().__init__()
        self.exit_code = 0  # for the launcher, should the ranks have to be ended by force
        self._post, self._ended = post, False
        self._outbox: SimpleQueue[tuple[int, bytes]] = SimpleQueue()
        self._present = {rank: _Rank(rank, self._outbox) for rank in range(1, post.size)}
        for link in self._present.values():
            self.joined(link)
        self._carrier = threading.Thread(target=self._carry, name="forebay-mpi", daemon=True)
        self._carrier.start()

    def start(self, worker: Worker) -> Ledger:
        ledger = super().start(worker)
        self._publish()
        return ledger

    def _helps(self) -> bool:
        return self._post.size <= MOST_RANKS_WITH_A_SOLVING_LEADER or not self._any_works()

    def _carry(self) -> None:
        try:
            while self._present and not self._ended:
                with suppress(Empty):
                    nap_seconds = max(self._post.nap_seconds(), _LEADERS_LEAST_NAP_SECONDS)
                    self._post.send(*self._outbox.get(timeout=nap_seconds))
                    while True:
                        self._post.send(*self._outbox.get_nowait())
                for rank, parcel in self._post.collect():
                    if parcel == _FAREWELL:
                        del self._present[rank]
                    else:
                        self.answered(self._present[rank], parcel)
        except Exception as error:
            self.fail(error)

    def dismiss(self) -> None:
        """End the other ranks: by an order or, if one does not answer, by force."""
        with self._changed:
            self._forget_study()
        for link in list(self._present.values()):
            link.send(_FAREWELL)
        self._carrier.join(FAREWELL_SECONDS)
        self._ended = True
        self._carrier.join()
        for link in self._present.values():
            log.warning("%s does not answer, so all ranks are ended by force.", link.name)
            self._post.abort(self.exit_code)


def _serve(post: Post) -> NoReturn:
    # A queue signals every rank. Rank 0 then checkpoints, and ends the others.
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, signal.SIG_IGN)
    station, dismissed = Station(), False
    try:
        while not dismissed or post.is_sending:
            if not (parcels := post.collect()):
                time.sleep(post.nap_seconds())
            for _, parcel in parcels:
                dismissed = parcel == _FAREWELL
                post.send(0, _FAREWELL if dismissed else station.answer(parcel))
    except BaseException:
        traceback.print_exc()
        post.abort(1)
    sys.exit(0)
