"""How the residuals steer each iteration's effort."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest

from forebay.sddp import IterationLimit, schedule, sweeps
from forebay.sddp.centroids import Centroids
from forebay.sddp.division import lanes_of, legs_of
from forebay.sddp.merging import bias_along
from forebay.sddp.options import Effort
from forebay.sddp.pools import Cuts
from forebay.study.states import describe_states
from tests.support.engine import prepared, trainer_for
from tests.support.oracle import optimum
from tests.support.systems import random_system

MERGED = {"shortcuts": "off", "relaxed_start": True}


def trainer_of(system, folder, engine, **settings):
    stored = prepared(system.write(folder / "case"), folder / "run", **settings)
    return trainer_for(stored, stored.model(), engine)


def efforts(trainer, iterations):
    found = [trainer.schedule.effort([])]
    for _ in trainer.iterate([IterationLimit(iterations - 1)]):
        found.append(trainer.schedule.effort(trainer.history))
    return found


def test_passes_widen_while_the_gap_is_open_and_end_as_the_case_asks(tmp_path):
    system, paths = random_system(2, stages=4), {"training.selection.forward_passes": 2}
    trainer = trainer_of(system, tmp_path, {"shortcuts": "off", "wide_passes": True}, **paths)
    widths = [effort.paths or 2 for effort in efforts(trainer, 40)]
    assert widths[0] == widths[-1] == min(widths) == 2
    assert max(widths) == 32
    assert trainer.history[-1].bound == pytest.approx(optimum(system), rel=2e-3)


def test_a_small_study_starts_with_the_textbook_passes(tmp_path):
    system = random_system(2, stages=12, cvar=(0.5, 0.3))
    found = efforts(
        trainer_of(system, tmp_path, {}, **{"training.selection.forward_passes": 1}), 10
    )
    assert [(effort.paths, effort.follow_risk) for effort in found[:8]] == [(1, False)] * 8
    assert (found[9].paths, found[9].follow_risk) == (4, True)


def test_merged_blocks_are_left_sooner_where_they_hide_more(tmp_path):
    merged_iterations = {}
    for name, factors in (("flat", [1.0, 1.0]), ("peaked", [2.4, 0.4])):
        system = random_system(2, stages=12, block_factors=factors)
        paths = {"training.selection.forward_passes": 4}
        found = efforts(trainer_of(system, tmp_path / name, MERGED, **paths), 16)
        merged_iterations[name] = sum(effort.relaxed for effort in found)
    assert 0 < merged_iterations["peaked"] < merged_iterations["flat"] / 2


def test_the_bias_is_nil_where_all_blocks_are_alike(tmp_path):
    trainer = trainer_of(random_system(2, block_factors=[1.0, 1.0]), tmp_path, MERGED)
    walks = trainer.sweeper.sweep(1, Effort(relaxed=True), np.inf).walks
    assert bias_along(trainer.policy, walks) == pytest.approx(0, abs=1e-6 * walks[0].costs.max())


def test_a_tree_that_is_cut_in_parts_reaches_the_optimum(tmp_path, monkeypatch):
    monkeypatch.setattr(sweeps, "_PART_SECONDS", 0.001)
    system = random_system(3, cvar=(0.5, 0.4))
    trainer = trainer_of(system, tmp_path, {}, **{"training.selection": {"method": "enumerated"}})
    *_, last = trainer.iterate([IterationLimit(25)])
    assert last.bound == pytest.approx(optimum(system), rel=1e-7)
    assert sum(cuts.iteration == 25 and cuts.node == 1 for cuts in trainer.policy.new_cuts) > 1


def test_each_path_and_step_is_in_one_job(tmp_path):
    options, rng = trainer_of(random_system(0), tmp_path, {}).options, np.random.default_rng(0)
    for paths, per_unit in product([1, 3, 31, 32, 200, 1000], [1, 64]):
        lanes = lanes_of(paths, replace(options, paths_per_unit=per_unit))
        blocks = [block for lane in lanes for block in lane]
        assert np.concatenate([block.paths for block in blocks]).tolist() == list(range(paths))
        legs = legs_of(rng.exponential(0.01, 40).tolist(), len(blocks))
        assert [step for leg in legs[::-1] for step in range(40)[leg]] == list(range(40))


def test_no_boundary_cut_is_too_old_to_count(tmp_path, monkeypatch):
    monkeypatch.setattr(schedule, "_NEWEST_CUTS", 1)
    values = {"policy.terminal_water_value_per_hm3": {"plant 0": 4e6}}
    stored = prepared(random_system(2).write(tmp_path / "case"), tmp_path / "run", **values)
    model = stored.model()
    (cuts,) = stored.terminal_cuts(model, describe_states(model))
    bounds = []
    for idle in ([], [replace(cuts, intercept=cuts.intercept - 1e12)] * 2):
        trainer = trainer_for(stored, model, {"shortcuts": "on"})
        for each in (cuts, *idle):
            trainer.policy.add(each)
        bounds.append(next(trainer.iterate([IterationLimit(1)])).bound)
    assert bounds[1] == pytest.approx(bounds[0], rel=1e-9)


def test_centres_are_means_of_trial_points_grouped_by_their_future_cost(tmp_path):
    graph = trainer_of(random_system(0, plants=1), tmp_path, {}).graph
    ranks = np.random.default_rng(0).permutation(10)
    states = np.column_stack([200 + ranks, 2 * ranks]).astype(np.float32)
    centroids = Centroids(graph)
    centroids.note([Cuts(0, np.zeros(10, int), ranks**2.0, np.zeros((10, 2)), states)])
    (visit,) = centroids.visits()
    np.testing.assert_allclose(visit.decided[:, 0], [201.5, 205, 207.5, 209])
    np.testing.assert_allclose(visit.exogenous[:, 0], [3, 10, 15, 18])
