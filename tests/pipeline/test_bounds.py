"""What is said about bounds, and when training stops."""

import pytest

import forebay
from tests.support.systems import random_system

LOGNORMAL = {"modeling.inflow_residual.distribution": "lognormal_3p"}


def summary(system, tmp_path, **options):
    return forebay.run(system.write(tmp_path / "case"), tmp_path / "run", **options).summary


@pytest.mark.parametrize(
    ("method", "settings", "remedy"),
    [
        ("truncation", {}, "method=penalty"),
        ("truncation_with_penalty", {}, "method=penalty"),
        ("penalty", LOGNORMAL, "distribution=multiplicative"),
    ],
)
def test_a_bound_that_may_overshoot_is_marked_everywhere(
    method, settings, remedy, tmp_path, caplog
):
    found = summary(random_system(0, method=method), tmp_path, iterations=2, settings=settings)
    assert found["bound_is_heuristic"]
    assert found["verdict"] not in ("Converged", "Not checked")
    for text in (
        found["bound_caveat"],
        caplog.text,
        forebay.open_run(tmp_path / "run").policy.attrs["bound_caveat"],
    ):
        assert remedy in text


@pytest.mark.parametrize("reason", ["no lags", "one path"])
def test_truncation_alone_leaves_the_bound_valid(reason, tmp_path):
    system = random_system(0, method="truncation", openings=1 if reason == "one path" else 3)
    for plant in system.plants:
        plant.phi *= reason != "no lags"
    assert not summary(system, tmp_path, iterations=2, settings=LOGNORMAL)["bound_is_heuristic"]


@pytest.mark.parametrize("cvar", [None, (0.5, 0.3)])
@pytest.mark.parametrize("shortcuts", ["on", "off"])
def test_the_sampled_cost_has_an_interval_and_the_run_a_gap(cvar, shortcuts, tmp_path):
    found = summary(
        random_system(0, cvar=cvar),
        tmp_path,
        iterations=3,
        settings={"engine.shortcuts": shortcuts},
    )
    assert found["sampled_cost"] > 0
    assert found["sampled_cost_half_width"] > 0
    assert found["gap"] >= 0


def rules(*extra, mode="any"):
    limit = {"type": "iteration_limit", "limit": 200}
    return {"training.stopping_rules": [limit, *extra], "training.stopping_mode": mode}


STALL = {"type": "bound_stalling", "iterations": 5, "tolerance": 1e-9}
SHORT = {"type": "time_limit", "seconds": 1e-6}


@pytest.mark.parametrize(
    ("settings", "reason", "least"),
    [
        (rules(STALL), "bound_stalling", 6),
        (rules(SHORT, STALL), "time_limit", 1),
        (rules(SHORT, STALL, mode="all"), "all rules", 6),
        (rules({"type": "gap", "relative_tolerance": 150}), "gap", 1),
    ],
)
def test_each_stopping_rule_ends_training(settings, reason, least, tmp_path):
    found = summary(random_system(0), tmp_path, settings=settings)
    assert found["stopped_by"] == reason
    assert least <= found["iterations"] < 200


def test_a_gap_rule_stops_under_cvar(tmp_path):
    found = summary(random_system(0, cvar=(0.5, 0.3)), tmp_path, gap=0.01)
    assert found["stopped_by"] == "gap"
    assert found["gap"] + found["gap_half_width"] <= 1e-4
