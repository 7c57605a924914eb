"""The study that these tests run in many ways, and the comparison of its results."""

import json

import numpy as np

import forebay
from forebay.store.objects import Objects
from tests.production.services import Process, program
from tests.support.climates import as_history, switching, with_record
from tests.support.systems import random_system

ITERATIONS = 4
# Every path is a job of its own, and training leans on its planes and warm starts.
SETTINGS = {
    "simulation.enabled": True,
    "simulation.selection": {"method": "sampled", "num_scenarios": 9},
    "engine.shortcuts": "on",
    "engine.paths_per_unit": 1,
}
FLAGS = [f"--set={key}={json.dumps(value)}" for key, value in SETTINGS.items()]


def write_case(folder):
    system = random_system(1, stages=4, openings=6, cvar=(0.4, 0.3), iterations=ITERATIONS)
    return system.write(folder)


def write_regime_case(folder):
    system = random_system(2, stages=4, openings=3, plants=2, iterations=ITERATIONS)
    regime, flows = switching(0, 60, spread=0.25)
    history = as_history(regime, 1971) | {"2031": "dry"}
    return with_record(system, folder, flows, 1971, regimes={"history": history})


def upload(folder, url):
    objects = Objects(url)
    for path in folder.rglob("*.*"):
        objects.put(path.relative_to(folder).as_posix(), path.read_bytes())
    return url


def arguments(case, out, *more):
    return ["run", str(case), "--out", str(out), *FLAGS, *map(str, more)]


def start(case, out, log, *more, env=None):
    return Process([program("forebay"), *arguments(case, out, *more)], log, env)


def assert_same_numbers(store, expected):
    found = forebay.open_run(store)
    assert found.policy.sizes["cut"] > 0
    # That hash covers where any boundary cuts came from.
    first, second = (run.policy.drop_vars("node_future_hash").load() for run in (found, expected))
    assert first.identical(second)
    assert found.simulation.load().identical(expected.simulation.load())
    np.testing.assert_array_equal(found.convergence.lower_bound, expected.convergence.lower_bound)
