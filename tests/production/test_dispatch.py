"""The dispatcher, with threads that stand for workers on several machines."""

import itertools
import pickle
import threading
import time
from queue import SimpleQueue

import numpy as np
import pytest

from forebay.errors import InputError, refuse
from forebay.parallel import crew, dispatch, mirrors, orders, pace, tables
from forebay.parallel.dispatch import Dispatcher
from forebay.parallel.parcels import ClusterError
from forebay.sddp.ledger import Extent
from tests.production.services import until
from tests.production.toy import Adder, Exercise, Sum


class Cluster(Dispatcher):
    def start(self, worker):
        ledger = super().start(worker)
        self._publish()
        return ledger


class Thread:
    """A link whose `before(order)` may wait, or raise ConnectionError to die."""

    def __init__(self, cluster, machine, before=lambda order: None):
        self.name, self.orders, self.station = f"A worker of {machine}", [], orders.Station()
        self._cluster, self._before, self._parcels = cluster, before, SimpleQueue()
        self.send = self._parcels.put
        threading.Thread(target=self._serve, name=machine, daemon=True).start()
        cluster.joined(self)

    def _serve(self):
        while True:
            parcel = self._parcels.get()
            self.orders.append(pickle.loads(parcel))
            try:
                self._before(self.orders[-1])
            except ConnectionError:
                return self._cluster.lost(self)
            self._cluster.answered(self, self.station.answer(parcel))

    def given(self, kind):
        return [order for order in self.orders if isinstance(order, kind)]


@pytest.fixture
def cluster(monkeypatch):
    monkeypatch.setattr(orders, "own_machine", lambda: threading.current_thread().name)
    monkeypatch.setattr(mirrors, "own_machine", lambda: "home")
    monkeypatch.setattr(mirrors, "MOST_FILL_BYTES", 30_000)
    return Cluster()


@pytest.fixture
def impatient(monkeypatch):
    monkeypatch.setattr(pace, "LEAST_PATIENCE_SECONDS", 0.3)
    monkeypatch.setattr(dispatch, "WARMING_SECONDS", 0.0)


def once(kind, action):
    """Return a `before` that acts on the first order of a kind, whichever worker gets it."""
    first = threading.Lock()
    return lambda order: isinstance(order, kind) and first.acquire(blocking=False) and action()


def die():
    raise ConnectionError


def test_each_byte_goes_once_to_each_other_machine(cluster):
    exercise = Exercise(cluster)
    teams = {name: [Thread(cluster, name) for _ in range(3)] for name in ("home", "east", "west")}
    exercise.ledger.append(9, np.zeros(1000))
    while not all(worker.given(orders.Work) for team in teams.values() for worker in team):
        exercise.step(jobs=12, seconds=0.002)
    exercise.finish()
    for name, team in teams.items():
        assert len({worker.station.tables.address.name for worker in team}) == 1
        fills = [fill for worker in team for fill in worker.given(orders.Fill)]
        pieces = [(t, start, start + len(data)) for f in fills for t, start, data in f.pieces]
        pieces.sort()
        assert bool(pieces) == (name != "home")
        assert all(a[0] != b[0] or a[2] <= b[1] for a, b in itertools.pairwise(pieces))
        assert all(table != orders.FIRST_TABLE + 9 for table, _, _ in pieces), "no job reads it"


@pytest.mark.parametrize("shared", [True, False])
@pytest.mark.parametrize("seed", range(3))
def test_workers_join_and_die_at_random(seed, shared, cluster, monkeypatch):
    if not shared:
        for module in (orders, mirrors):
            monkeypatch.setattr(
                module, "new_tables", lambda: tables.PrivateTables(str(time.time_ns()))
            )
    monkeypatch.setattr(dispatch, "_MOST_DEATHS", 1000)
    rng = np.random.default_rng(seed)
    Thread(cluster, "east")
    for _ in range(2):
        exercise = Exercise(cluster, seed)
        for _ in range(25):
            Thread(
                cluster,
                rng.choice(["home", "east", "west"]),
                lambda _: rng.random() < 0.1 and die(),
            )
            exercise.step()
    exercise.finish()


@pytest.mark.parametrize("kind", [orders.Open, orders.Fill, orders.Load, orders.Work])
def test_a_frozen_worker_holds_up_no_other_and_does_no_harm_when_it_thaws(
    kind, cluster, impatient, caplog
):
    thaw = threading.Event()
    exercise, freeze = Exercise(cluster), once(kind, thaw.wait)
    team = [Thread(cluster, "east", freeze) for _ in range(2)]
    for _ in range(8):
        exercise.step()
    exercise.finish()
    if kind is orders.Work:
        assert "A worker of east has not answered" in caplog.text
        assert "redone elsewhere" in caplog.text
    thaw.set()
    for _ in range(8):
        exercise.step()
    exercise.finish()
    assert any(worker.given(kind) for worker in team)


def test_a_slow_worker_rests_until_it_is_the_only_one(cluster, impatient):
    exercise, dying = Exercise(cluster), threading.Event()
    slow = Thread(cluster, "home", once(orders.Work, lambda: time.sleep(1.5)))
    Thread(cluster, "home", lambda order: dying.is_set() and die())
    while not slow.given(orders.Work):
        exercise.step(seconds=0.005)
    deadline = time.monotonic() + 2
    while time.monotonic() < deadline:
        exercise.step(seconds=0.005)
    assert len(slow.given(orders.Work)) == 1
    dying.set()
    exercise.step()
    exercise.finish()
    assert len(slow.given(orders.Work)) > 1


def test_the_silence_of_an_only_worker_is_reported(cluster, impatient, caplog, monkeypatch):
    monkeypatch.setattr(dispatch, "SILENCE_SECONDS", 0.0)
    exercise = Exercise(cluster)
    Thread(cluster, "home", once(orders.Work, lambda: until(lambda: caplog.text, "a warning", 20)))
    exercise.step()
    exercise.finish()
    assert "has not answered" in caplog.text


def test_a_job_that_kills_every_worker_ends_the_run(cluster):
    cluster.start(Adder())
    for _ in range(10):
        Thread(cluster, "home", lambda order: isinstance(order, orders.Work) and die())
    with pytest.raises(ClusterError, match="keep dying"):
        cluster.submit([Sum()])()


def test_short_jobs_travel_together(cluster):
    cluster.start(Adder())
    worker = Thread(cluster, "home")
    assert len(cluster.submit([Sum()] * 500)()) == 500
    assert len(worker.given(orders.Work)) < 100


def test_the_first_jobs_error_is_raised_as_it_is(cluster):
    def worker(job, ledger):
        time.sleep(job.seconds)
        raise refuse("risk", "", f"job {job.seconds}")

    cluster.start(worker)
    for _ in range(2):
        Thread(cluster, "east")
    with pytest.raises(InputError, match=r"job 0\.1"):
        cluster.submit([Sum((Extent(0, 0, 0),), 0.1), Sum()])()


def test_workers_pause_while_many_results_lie_uncollected(cluster, monkeypatch):
    monkeypatch.setattr(crew, "BACKLOG_BYTES", 0)
    monkeypatch.setattr(crew, "BACKLOG_BYTES_PER_WORKER", 2500)
    monkeypatch.setattr(dispatch, "LEAST_BATCH_SECONDS", 1e-9)
    cluster.start(lambda job, ledger: bytes(1000))
    worker = Thread(cluster, "home")
    waiting = [cluster.submit([Sum()]) for _ in range(20)]
    for collected, pending in enumerate(waiting, 1):
        assert pending() == [bytes(1000)]
        time.sleep(0.01)
        assert len(worker.given(orders.Work)) <= collected + 3
