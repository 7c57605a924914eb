"""Sweeps that are wide enough for a cluster hand back less, and must still reach the optimum."""

import pytest

from forebay.sddp import IterationLimit, division
from forebay.sddp.executors import Serial
from tests.support.engine import prepared, trainer_for
from tests.support.oracle import optimum
from tests.support.systems import random_system


class Counting(Serial):
    under_way = most_under_way = 0

    def submit(self, jobs):
        pending = super().submit(jobs)
        self.under_way += len(jobs)
        self.most_under_way = max(self.most_under_way, self.under_way)

        def wait():
            self.under_way -= len(jobs)
            return pending()

        return wait


def test_a_sweep_of_many_blocks_has_all_under_way_and_reaches_the_optimum(tmp_path, monkeypatch):
    monkeypatch.setattr(division, "_CLUSTER_BLOCKS", 8)
    monkeypatch.setattr(division, "_BLOCKS_WITH_BASES", 1)
    system = random_system(1, stages=3, openings=3, plants=2)
    paths = {"training.selection.forward_passes": 8}
    stored = prepared(system.write(tmp_path / "case"), tmp_path / "run", **paths)
    executor, best = Counting(), optimum(system)
    trainer = trainer_for(
        stored, stored.model(), {"shortcuts": "on", "paths_per_unit": 1}, executor
    )
    for done in trainer.iterate([IterationLimit(80)]):
        assert done.bound <= best + 1e-7 * abs(best), "a cut is invalid"
        if done.bound >= best - 1e-4 * abs(best):
            break
    assert done.bound == pytest.approx(best, rel=1e-4)
    assert executor.most_under_way >= 8
