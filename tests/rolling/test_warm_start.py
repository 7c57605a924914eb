"""Training that starts from the run before."""

from dataclasses import replace

import numpy as np
import pytest

import forebay
from forebay.pipeline import train, warm_start
from forebay.sddp.pools import Cuts
from forebay.sddp.units import FEASIBILITY, FUTURE_COST
from forebay.store.policy import StoredPolicy
from forebay.store.store import Store
from forebay.study.fingerprint import ending_digest
from tests.rolling.later import later, rows_of, write_rows
from tests.support.oracle import optimum
from tests.support.systems import first_stages, random_system, six_stages

EXACT = 1e-7


@pytest.fixture(scope="module")
def before(tmp_path_factory):
    folder = tmp_path_factory.mktemp("before")
    return forebay.run(six_stages().write(folder / "case"), folder / "run")


def taken(run):
    return Store(run.location).steps["train"][warm_start.WARM_START]


def rolled(system, folder, dropped=1, **options):
    part = later(system, dropped)
    case = system.write(folder / "case")
    seen = write_rows(folder / "seen.csv", rows_of(part))
    run = forebay.run(case, folder / "run", start=part.dates[0], observed=seen, **options)
    return run, optimum(part)


def assert_valid_and_optimal(run, best):
    assert np.all(run.convergence.lower_bound <= best * (1 + EXACT))
    assert run.lower_bound == pytest.approx(best, rel=EXACT)


def test_a_warm_start_keeps_cuts_when_only_the_start_changed(before, tmp_path):
    system = six_stages()
    case = system.write(tmp_path / "same")
    run = forebay.run(case, tmp_path / "a", warm_start=before.location, iterations=1)
    assert run.lower_bound == pytest.approx(before.lower_bound, rel=EXACT)
    system.plants[0].start *= 0.8
    system.plants[0].last_inflow *= 0.5
    run = forebay.run(system.write(tmp_path / "drier"), tmp_path / "b", warm_start=before.location)
    assert run.lower_bound == pytest.approx(optimum(system), rel=EXACT)


def test_retraining_keeps_no_cut(before, tmp_path):
    warm, best = rolled(six_stages(), tmp_path, warm_start=before, retrain=True)
    assert taken(warm)["kept_cuts"] == 0 < taken(warm)["trial_points"]
    assert_valid_and_optimal(warm, best)


def test_all_cuts_outlast_a_later_start(before, tmp_path):
    warm, best = rolled(six_stages(), tmp_path / "warm", warm_start=before)
    cold, _ = rolled(six_stages(), tmp_path / "cold", iterations=1)
    cut_node = Store(before.location).values("policy/cut_node")
    assert (taken(warm)["kept_cuts"], taken(warm)["trial_points"]) == ((cut_node >= 1).sum(), 0)
    assert best - warm.convergence.lower_bound[0] < (best - cold.lower_bound) / 5
    assert_valid_and_optimal(warm, best)


@pytest.mark.parametrize("stage", [2, 3, 5])
def test_cuts_are_kept_only_after_the_last_change(stage, before, tmp_path):
    system = six_stages()
    system.load[stage] *= 0.5  # the old cuts before it now lie too high
    warm, best = rolled(system, tmp_path, warm_start=before)
    cut_node = Store(before.location).values("policy/cut_node")
    assert taken(warm)["kept_cuts"] == (cut_node >= stage).sum()
    assert taken(warm)["trial_points"] > 0
    assert_valid_and_optimal(warm, best)


def test_a_longer_horizon_is_cut_at_the_old_trial_points(tmp_path):
    short = forebay.run(first_stages(six_stages(), 4).write(tmp_path / "short"), tmp_path / "old")
    warm, best = rolled(six_stages(), tmp_path / "warm", warm_start=short)
    cold, _ = rolled(six_stages(), tmp_path / "cold", iterations=1)
    assert warm.convergence.lower_bound[0] > cold.lower_bound
    assert_valid_and_optimal(warm, best)


def test_a_run_of_another_system_does_no_harm(before, tmp_path):
    warm, best = rolled(random_system(3, stages=4, openings=2), tmp_path, warm_start=before)
    assert taken(warm)["kept_cuts"] == 0
    assert_valid_and_optimal(warm, best)


def test_cuts_outlast_a_boundary_that_has_only_gained_cuts(tmp_path):
    case, weeks = six_stages().write(tmp_path / "long"), first_stages(six_stages(), 3)
    rough = forebay.run(case, tmp_path / "rough", iterations=2)
    finer = forebay.run(case, tmp_path / "finer", warm_start=rough)
    first = forebay.run(weeks.write(tmp_path / "weeks"), tmp_path / "first", boundary=rough)
    second = forebay.run(tmp_path / "weeks", tmp_path / "second", boundary=finer, warm_start=first)
    assert taken(second)["trial_points"] == 0
    assert_valid_and_optimal(second, optimum(six_stages()))
    back = forebay.run(tmp_path / "weeks", tmp_path / "back", boundary=rough, warm_start=second)
    assert taken(back)["kept_cuts"] == 0
    assert_valid_and_optimal(back, first.lower_bound)


def test_cuts_that_are_nowhere_the_highest_do_not_pile_up(before, tmp_path, monkeypatch):
    monkeypatch.setattr(warm_start, "_FEW_CUTS", 10)
    case, runs = six_stages().write(tmp_path / "case"), [before]
    for week in range(2):
        runs.append(forebay.run(case, tmp_path / str(week), warm_start=runs[-1], iterations=1))
    assert taken(runs[2])["kept_cuts"] < taken(runs[1])["kept_cuts"] / 2
    assert runs[2].lower_bound == pytest.approx(before.lower_bound, rel=EXACT)


def test_a_policy_is_not_taken_over_untrained_where_its_cuts_may_be_invalid(before, tmp_path):
    system = six_stages()
    system.load[4] *= 0.5
    with pytest.raises(forebay.InputError, match=r"inputs after stage 3 differ.*Enable training"):
        rolled(system, tmp_path, warm_start=before, settings={"training.enabled": False})


def test_cuts_are_not_kept_when_the_same_boundary_is_read_in_another_way(before, tmp_path):
    """The water of a plant that the study lacks is first worth nothing, and then held."""
    half = first_stages(six_stages(), 3)
    half.plants.pop(0)
    half.noise = [noise[:, 1:] for noise in half.noise]
    case = half.write(tmp_path / "case")

    def run(name, extra, **options):
        settings = {"policy.boundary.extra": extra}
        return forebay.run(case, tmp_path / name, boundary=before, settings=settings, **options)

    empty, held = run("empty", "zero"), run("held", "hold")
    assert empty.lower_bound > 1.01 * held.lower_bound
    assert_valid_and_optimal(run("warm", "hold", warm_start=empty), held.lower_bound)


def test_cuts_are_not_kept_when_a_boundary_gains_its_first_value(tmp_path):
    """Limits alone leave the end worth 0, so a cut that is added to them can lower it."""
    case = first_stages(six_stages(), 3).write(tmp_path / "case")
    old = forebay.run(case, tmp_path / "old", iterations=1)
    last, width = len(old.policy.node) - 1, len(old.policy.state)
    credit = Cuts(last, np.array([FUTURE_COST]), np.array([-1e6]), *np.zeros((2, 1, width)))
    limit = replace(credit, target=np.array([FEASIBILITY]))
    policy = StoredPolicy(Store(old.location))
    assert warm_start._inherited_ends(policy, [limit]) == {last: ""}
    assert warm_start._inherited_ends(policy, [credit]) == {last: ending_digest(credit)}


def test_no_cut_at_other_past_inflows_spoils_a_valid_bound(tmp_path, caplog):
    """With one opening a stage, truncation leaves the bound valid, but only at that run's inflows."""
    system = replace(six_stages(), method="truncation", iterations=15)
    system.noise = [np.zeros_like(noise[:1]) for noise in system.noise]
    for plant in system.plants:
        plant.phi[:] = 0.9
    wet = forebay.run(system.write(tmp_path / "wet"), tmp_path / "old")
    for plant in system.plants:
        plant.last_inflow = -5 * plant.mean.max()
    case = system.write(tmp_path / "dry")
    cold = forebay.run(case, tmp_path / "cold")
    warm = forebay.run(case, tmp_path / "warm", warm_start=wet)
    assert "The warm start is not used" in caplog.text
    assert not warm.summary["bound_is_heuristic"]
    assert_valid_and_optimal(warm, cold.lower_bound)


def test_a_section_beside_a_full_case_is_too_late_for_a_single_step(before):
    with pytest.raises(forebay.InputError, match="outages: this key is read with the case"):
        train(before.location, overrides={"outages": []})
