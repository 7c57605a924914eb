"""Each of a run's checks holds on a sound run, and fails on one that has its fault."""

from collections import defaultdict
from dataclasses import replace

import numpy as np
import pytest

import forebay
from forebay.cli.summary import summary_lines
from forebay.components import line
from forebay.components.hydro.cascade import HydroStage
from forebay.components.load_balance import EnergyAudit
from forebay.examples import write_example
from forebay.pipeline import prepare
from forebay.pipeline.inputs import Stored, settings_for
from forebay.results.checks import MOST_MISS
from forebay.sddp.policy import Policy
from forebay.store.store import Store
from tests.pipeline.test_plan import tied_system
from tests.results.runs import WHOLE_TREE, run_system
from tests.support.systems import random_system


def failing(run):
    return {check["name"] for check in run.summary["checks"] if check["holds"] is False}


def sound_system(**changes):
    system = random_system(0, **{"iterations": 20} | changes)
    for plant in system.plants:
        plant.min_outflow, plant.std = 0.0, 0.3 * plant.std
    return system


def test_a_sound_run_is_converged_only_once_it_is_checked(tmp_path):
    unchecked = run_system(sound_system(), tmp_path, settings=WHOLE_TREE, simulate=False)
    assert unchecked.summary["gap"] == pytest.approx(0, abs=1e-9)
    assert unchecked.summary["verdict"] == "Not checked"
    summary = run_system(sound_system(), tmp_path, settings=WHOLE_TREE).summary
    assert summary["verdict"] == "Converged"
    assert {check["name"]: check["holds"] for check in summary["checks"]} == {
        "inflow_mean": None,
        "water_balance": True,
        "energy_balance": True,
        "penalty_share": True,
        "simulated_cost": True,
    }


def test_a_leak_in_the_lp_fails_the_water_balance(tmp_path, monkeypatch):
    volume_hm3 = HydroStage.volume_hm3
    monkeypatch.setattr(HydroStage, "volume_hm3", lambda *given: volume_hm3(*given) * 1.0001)
    run = run_system(sound_system(), tmp_path, settings=WHOLE_TREE)
    assert failing(run) == {"water_balance"}
    assert run.summary["verdict"] == "Checks fail"


def test_round_off_at_an_idle_producer_is_no_miss_of_the_energy_balance(named):
    store = Store(named.location)
    study = Stored.of(store, settings_for(store, "simulate", None)[0]).model().study
    first = named.simulation.isel(stage=0, scenario=[0])
    idle = defaultdict(lambda: np.zeros((1, 0, first.sizes["block"])))  # of kinds that it lacks
    idle |= {name: np.zeros(first[name].shape) for name in first.data_vars}
    for made_mw, holds in ((1e-13, True), (1e-3, False)):
        idle["hydro_generation_mw"][:] = made_mw
        assert (EnergyAudit(study, [0]).miss(0, idle) <= MOST_MISS) == holds


def test_power_from_nowhere_fails_the_energy_balance(tmp_path, monkeypatch):
    feed = line.feed_power
    monkeypatch.setattr(line, "feed_power", lambda lp, at, mw, bus: feed(lp, at, mw + 0.01, bus))
    assert failing(run_system(sound_system(), tmp_path, settings=WHOLE_TREE)) == {"energy_balance"}


def test_bought_water_is_named_with_its_share_of_the_cost(tmp_path):
    system = sound_system()
    system.plants[0].mean -= 150
    run = run_system(system, tmp_path, settings=WHOLE_TREE)
    result = run.simulation
    by_kind = (result.cost * result.discount * result.probability).sum(["scenario", "stage"])
    share = float(by_kind.sel(cost_kind="added_inflow") / by_kind.sum())
    assert failing(run) == {"penalty_share"}
    assert f"bought water (added inflow) {100 * share:.1f} %" in "".join(summary_lines(run.summary))


def test_a_plan_that_strays_from_the_trained_one_fails(tmp_path, monkeypatch):
    def prefer_nothing(self, states):
        self.preferred = [0 * state for state in self.preferred]

    monkeypatch.setattr(Policy, "prefer", prefer_nothing)
    run = run_system(tied_system(0, monkeypatch), tmp_path, iterations=20)
    assert run.summary["gap"] == pytest.approx(0, abs=1e-9)
    assert "simulated_cost" in failing(run)


def test_a_bound_above_the_simulated_cost_fails(tmp_path, monkeypatch):
    add = Policy.add
    monkeypatch.setattr(
        Policy, "add", lambda self, cuts: add(self, replace(cuts, intercept=cuts.intercept + 1e7))
    )
    assert "simulated_cost" in failing(run_system(sound_system(iterations=4), tmp_path, 40))


@pytest.mark.parametrize(
    ("factors", "failed"),
    [
        ({}, set()),
        ({"mean_m3s": 1.05}, {"inflow_mean"}),
        ({"residual_ratio": 0.2}, {"inflow_spread", "inflow_drought"}),
    ],
)
def test_a_model_that_strays_from_the_record_fails(factors, failed, tmp_path, monkeypatch):
    build = prepare.build_model

    def distorted(*arguments, **options):
        model = build(*arguments, **options)
        return replace(model, **{key: by * getattr(model, key) for key, by in factors.items()})

    monkeypatch.setattr(prepare, "build_model", distorted)
    write_example("valley", tmp_path / "case")
    settings = {"modeling.inflow_residual.distribution": "normal"}
    run = forebay.run(
        tmp_path / "case", tmp_path / "run", iterations=1, simulate=False, settings=settings
    )
    assert failing(run) == failed
