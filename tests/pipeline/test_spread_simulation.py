"""Scenarios are followed in blocks, anywhere, and a broken simulation goes on where it was."""

import signal
import subprocess
import sys
from functools import partial

import numpy as np
import pytest

import forebay
from forebay import pipeline
from forebay.parallel import local
from forebay.parallel.compute import Compute
from forebay.pipeline.observer import Observer
from forebay.questions.what_if.simulation import Changes, what_if
from forebay.results.resumption import NOTE
from forebay.sddp.forward import Visit, advance, pick
from forebay.sddp.graph import Detour, Graph, Independent, Node
from forebay.sddp.itinerary import Itinerary
from forebay.sddp.simulation import blocks_of, in_order, paths_per_block
from forebay.store.store import Store
from tests.support.engine import prepared, trainer_for
from tests.support.systems import random_system

STEP = sys.modules["forebay.pipeline.simulate"]
FRESH = {"simulation.scenario_source.inflow.scheme": "out_of_sample"}
# Stops itself with the signal that it is given, once 40 scenarios are written.
DOOMED = """
import os, sys
from forebay.cli.main import main
from forebay.pipeline import simulate
from forebay.results import recorder, resumption

sys.modules[simulate.__module__].paths_per_block = lambda *_, **__: 10
store, number, seconds = sys.argv[1:]
resumption.SECONDS_BETWEEN, write = float(seconds), recorder.Recorder.write

def doomed(self, block):
    write(self, block)
    if block.scenarios.stop == 40:
        os.kill(os.getpid(), int(number))

recorder.Recorder.write = doomed
sys.argv[1:] = ["simulate", store, "--workers", "1"]
sys.exit(main())
"""


class Watcher(Observer):
    def __init__(self, stop_at=None):
        super().__init__()
        self.done, self._stop_at = [], stop_at

    def simulated(self, done, total):
        self.done.append(done)
        if done == self._stop_at:
            raise KeyboardInterrupt


def blocks_have(size, monkeypatch):
    monkeypatch.setattr(STEP, "paths_per_block", lambda *_, **__: size)


def trained(folder, scenarios, **settings):
    case = random_system(0, stages=4, iterations=3).write(folder / "case")
    settings["simulation.selection"] = {"method": "sampled", "num_scenarios": scenarios}
    return forebay.run(case, folder / "run", settings=settings).location


def simulated(location, **options):
    """Return the results and the marker, and leave the store without them."""
    with pipeline.simulate(location, **options).claimed() as store:
        results, marker = store.dataset("simulation").load(), store.steps["simulate"]
        assert store.objects.get(NOTE) is None
        store.discard_from("simulate")
    return results, marker | {"seconds": 0}


@pytest.mark.parametrize("settings", [{}, FRESH])
def test_scenarios_do_not_depend_on_the_blocks(settings, tmp_path, monkeypatch):
    location = trained(tmp_path, 230, **settings)
    blocks_have(200, monkeypatch)
    large, large_marker = simulated(location)
    blocks_have(25, monkeypatch)
    small, small_marker = simulated(location, observer=(watcher := Watcher()))
    assert watcher.done == [*range(25, 230, 25), 230]
    np.testing.assert_array_equal(small.opening, large.opening)
    for name in ("inflow_m3s", "load_mw", "storage_hm3", "total_cost"):
        np.testing.assert_allclose(small[name], large[name], rtol=1e-7, atol=1e-6)
    gross = float(abs((small.cost * small.discount).sum("stage").mean("scenario")).sum())
    for marker in (small_marker, large_marker):
        assert marker["audit"]["gross_cost"] == pytest.approx(gross)


@pytest.mark.parametrize("off_tree", [False, True])
def test_a_block_draws_what_its_paths_draw_in_a_whole_batch(off_tree):
    """On a Markov graph, the order in which paths take from their stream depends on them all."""
    rng, edges = np.random.default_rng(0), [{2: 0.3, 3: 0.7}, {2: 0.6, 3: 0.4}] * 2
    nodes = [
        Node("", None, Independent(1), rng.random((3, 1)), np.full(3, 1 / 3), own) for own in edges
    ]
    graph = Graph(nodes, {0: 0.5, 1: 0.5}, np.zeros(0))

    def sampler(rng, _):
        return Detour(lambda step, node, paths, in_tree: in_tree + rng.random((len(paths), 1)))

    def met(count, before, choose, detour):
        visits, seen = [Visit.start(graph, count)], np.zeros((4, count, 2))
        for step in range(4):
            before(step)
            arrivals = advance(graph, list, visits, step, choose, detour(), lambda n, d, i: i[:, 0])
            visits = []
            for paths, point, points in ((a.paths, a.point_of_path, a.values) for a in arrivals):
                seen[step, paths, 0], seen[step, paths, 1] = points.node, points.inputs[point, 0]
                visits.append(Visit(points.node, paths, point, points.decided, points.exogenous))
        return seen

    stream = np.random.default_rng([7, 5, 200])  # as in earlier releases
    whole = met(
        30,
        lambda _: None,
        lambda at: pick(graph.branches[at.node].probability, stream.random(len(at.paths))),
        lambda: sampler(stream, None) if off_tree else None,
    )
    own = Itinerary(
        graph, [7], range(200, 230), range(210, 220), sampler if off_tree else None, False
    )
    np.testing.assert_array_equal(
        met(10, own.draw, own.branches, lambda: own.detour), whole[:, 10:20]
    )


def test_processes_give_the_numbers_of_one(tmp_path, monkeypatch):
    location = trained(tmp_path, 600, **FRESH)
    blocks_have(10, monkeypatch)
    monkeypatch.setattr(local, "LEAST_WORK_SECONDS", 0.0)
    monkeypatch.setattr(local.Local, "_helps", lambda self: not self._processes)
    alone, marker = simulated(location, compute=Compute(workers=1))
    with Compute(workers=2) as compute:
        shared, shared_marker = simulated(location, compute=compute)
        assert compute.executor()._processes
    assert shared.identical(alone) and shared_marker == marker


@pytest.mark.parametrize(
    ("number", "seconds_between", "next_written"),
    [(signal.SIGKILL, 0, 40), (signal.SIGTERM, 1e9, 50)],
)
def test_a_killed_simulation_goes_on(number, seconds_between, next_written, tmp_path, monkeypatch):
    location = trained(tmp_path, 65, **FRESH)
    blocks_have(10, monkeypatch)
    unbroken, marker = simulated(location)
    command = [sys.executable, "-c", DOOMED, location, str(int(number)), str(seconds_between)]
    assert subprocess.run(command, capture_output=True, check=False).returncode
    assert "simulation" not in Store(location)
    resumed, resumed_marker = simulated(location, observer=(watcher := Watcher()))
    assert watcher.done[0] == next_written
    assert resumed.identical(unbroken) and resumed_marker == marker


def test_what_was_written_for_other_inputs_or_is_damaged_is_not_kept(tmp_path, monkeypatch):
    location = trained(tmp_path, 30)
    blocks_have(10, monkeypatch)

    def first_written(change):
        with pytest.raises(KeyboardInterrupt):
            pipeline.simulate(location, observer=Watcher(stop_at=20))
        simulated(location, overrides=change(), observer=(watcher := Watcher()))
        return watcher.done[0]

    def train_on():
        limit = [{"type": "iteration_limit", "limit": 4}]
        pipeline.train(location, overrides={"training.stopping_rules": limit})

    assert first_written(lambda: None) == 30
    assert first_written(train_on) == 10
    assert first_written(lambda: Store(location).objects.put(NOTE, b"torn")) == 10
    assert first_written(lambda: FRESH) == 10


def test_a_what_if_goes_on_only_from_the_same_question(tmp_path, monkeypatch):
    ask = partial(what_if, Store(trained(tmp_path, 30)), "dry")
    blocks_have(10, monkeypatch)
    unbroken = ask(Changes(storage="10%")).dataset("simulation").load()
    for storage, first in (("10%", 30), ("20%", 10)):
        with pytest.raises(KeyboardInterrupt):
            ask(Changes(storage=storage), observer=Watcher(stop_at=20))
        resumed = ask(Changes(storage="10%"), observer=(watcher := Watcher()))
        assert watcher.done[0] == first
        assert resumed.dataset("simulation").load().identical(unbroken)


@pytest.mark.parametrize(("steps", "solve_seconds"), [(12, 0.05), (120, 0.05), (120, 0.005)])
def test_blocks_of_large_lps_fill_the_workers_and_take_seconds(steps, solve_seconds):
    for count, least in ((8, 2), (50, 4), (2000, 200), (100_001, 256)):
        size = paths_per_block(count, steps, steps * solve_seconds, most=1000)
        blocks = list(blocks_of(count, size))
        assert len(blocks) >= least and size * steps * solve_seconds <= 10
        assert [path for paths, _ in blocks for path in paths] == list(range(count))
        assert all(paths[0] in batch and paths[-1] in batch for paths, batch in blocks)


def test_only_so_many_blocks_are_under_way(case, tmp_path):
    stored = prepared(case, tmp_path / "run")
    policy, made = trainer_for(stored, stored.model(), {}).policy, []

    def works():
        for number in range(20):
            made.append(number)
            yield lambda _, number=number: number

    assert max(len(made) - number for number in in_order(policy, works(), 0.0, ahead=4)) == 4
    assert len(made) == 20
