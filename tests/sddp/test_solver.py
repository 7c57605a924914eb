"""The solving of single units: rounding, failures and large pools."""

import numpy as np
import pytest

import forebay
from forebay.sddp import IterationLimit, Problem, highs, pools
from forebay.sddp.executors import Serial
from forebay.sddp.options import Options
from forebay.sddp.points import Points
from forebay.sddp.policy import Policy
from tests.support.engine import prepared, trainer_for
from tests.support.oracle import optimum


@pytest.mark.parametrize(("owed", "feasible"), [(-1e-4, True), (-0.1, False)])
def test_rounding_in_a_state_is_forgiven_and_a_real_miss_is_not(owed, feasible):
    problem = Problem({"large": 50_000, "owed": 0})
    stage = problem.stage()
    stage.state("large")
    stage.constrain("deliver", stage.variable("made") == stage.state("owed", -50_000).incoming)
    graph = problem._graph()
    policy = Policy(graph, Options.choose(graph, 1, [0]), Serial())
    nothing, first = np.zeros((1, 0)), np.zeros(1, int)
    points = Points(0, np.array([[50_000, owed]]), nothing, nothing, first, first)
    (values,) = policy.solve([points])
    assert values.feasible[0] == feasible


def stall_after_each_load(monkeypatch):
    """Give HiGHS no pivots, as if it were stalling."""
    load = highs.Highs.load

    def starved(self, *arguments, **options):
        load(self, *arguments, **options)
        self.native.setOptionValue("simplex_iteration_limit", 0)

    monkeypatch.setattr(highs.Highs, "load", starved)


def test_a_stalled_solve_is_rescued_by_a_remedy(system, case, tmp_path, monkeypatch):
    stall_after_each_load(monkeypatch)
    run = forebay.run(case, tmp_path / "run", iterations=30)
    assert run.lower_bound == pytest.approx(optimum(system), rel=1e-7)


def test_an_lp_that_no_remedy_solves_is_saved_with_readable_names(case, tmp_path, monkeypatch):
    stall_after_each_load(monkeypatch)
    monkeypatch.setattr(highs, "REMEDIES", {"in vain": {"simplex_iteration_limit": 0}})
    monkeypatch.setattr(highs, "LOOSER", [])
    with pytest.raises(forebay.SolverError, match=r"stage 0, opening \d: the LP is not solved"):
        forebay.run(case, tmp_path / "run")
    saved = (tmp_path / "run/failures/node-0.lp").read_text()
    assert "water_balance_0_0" in saved
    assert "future_cost" in saved


def test_offering_few_cuts_of_a_large_pool_reaches_the_same_optimum(
    system, case, tmp_path, monkeypatch
):
    monkeypatch.setattr(pools, "CUTS_PER_UNIT", 12)
    stored = prepared(case, tmp_path / "run")
    trainer = trainer_for(stored, stored.model(), {})
    bounds = [done.bound for done in trainer.iterate([IterationLimit(60)])]
    assert trainer.policy.cut_count(1) > 100
    assert bounds[-1] == pytest.approx(optimum(system), rel=1e-7)
