"""Starting the exact LP from its relaxation's basis."""

from dataclasses import replace

import numpy as np
import pytest

from forebay.sddp import guide, highs
from forebay.sddp.models import build_worker
from forebay.sddp.units import FUTURE_COST, CutRows, Unit
from tests.support.engine import assert_every_variant_reaches, prepared
from tests.support.oracle import optimum
from tests.support.shared import CASES, needs_cases
from tests.support.systems import random_system


@pytest.mark.parametrize("far", [0.0, 0.3])
def test_training_reaches_the_optimum_whichever_basis_it_starts_from(far, tmp_path, monkeypatch):
    monkeypatch.setattr(guide, "LEAST_ROWS", 0)
    monkeypatch.setattr(guide, "_FAR", far)
    system = random_system(seed=2)
    stored = prepared(system.write(tmp_path / "case"), tmp_path / "run")
    assert_every_variant_reaches(stored, optimum(system), rtol=1e-7, iterations=60)


@needs_cases
def test_a_large_stage_gets_the_same_values_in_fewer_pivots(tmp_path, monkeypatch):
    stored = prepared(CASES / "national-12-dry", tmp_path / "run")
    model = stored.model(relax=True)
    graph, worker = model.graph, build_worker(model.graph, stored.options(model))
    node, rng = graph.nodes[1], np.random.default_rng(7)
    lp = node.problem
    low, high = np.nan_to_num([lp.lower[lp.state_in], lp.upper[lp.state_in]], posinf=0, neginf=0)
    states = low + rng.random((3, len(low))) * (high - low)
    inputs = node.process.inputs(graph.initial_exogenous[None], node.draws[None])[0, :3]
    slopes = -rng.uniform(2e4, 2e5, (20, len(low)))
    levels = np.tile(5e10 - slopes @ states.mean(axis=0), (3, 1))
    unit = Unit(1, states, inputs, CutRows(np.arange(20), np.full(20, FUTURE_COST), slopes, levels))
    run, pivots = highs.Highs.run, []

    def counted(self):
        status = run(self)
        pivots[-1] += (
            self.native.getInfoValue("simplex_iteration_count")[1] * self.native.getNumRow()
        )
        return status

    monkeypatch.setattr(highs.Highs, "run", counted)
    values = []
    for each in (worker, replace(worker, guides={})):
        pivots.append(0)
        values.append(each(unit).values)
    assert values[0] == pytest.approx(values[1], rel=1e-9)
    assert pivots[0] < 0.7 * pivots[1]


def test_a_basis_of_another_size_is_set_aside(case, tmp_path):
    """Checkpoints of earlier releases hold such ones."""
    stored = prepared(case, tmp_path / "run")
    model = stored.model()
    graph, worker = model.graph, build_worker(model.graph, stored.options(model))
    node, states = graph.nodes[0], np.tile(graph.initial_state, (30, 1))
    inputs = node.process.inputs(graph.initial_exogenous[None], node.draws[None])[0].repeat(10, 0)
    none = CutRows(np.zeros(0, int), np.zeros(0, int), states[:0], np.zeros((30, 0)))
    solved = worker(unit := Unit(0, states, inputs, none))
    longer = solved.warm._replace(columns=np.append(np.zeros(40, np.int8), solved.warm.columns))
    assert worker(replace(unit, warm=longer)).values == pytest.approx(solved.values)
