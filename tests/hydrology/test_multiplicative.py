"""Multiplicative residuals: valid cuts, the tree's mean, and no negative flow."""

import math
from datetime import date

import numpy as np
import pytest

import forebay
from forebay.hydrology.draws import Draws
from tests.support import oracle
from tests.support.editing import editing, write_table
from tests.support.engine import assert_every_variant_reaches, prepared
from tests.support.rivers import (
    MULTIPLICATIVE,
    UNROUNDED,
    full_case,
    generated,
    notices,
    rivers,
    short_case,
)
from tests.support.systems import month, random_system

EXACT = MULTIPLICATIVE | UNROUNDED
WEEKS = [date(2031, 3, 1), date(2031, 3, 16), date(2031, 4, 1), date(2031, 4, 12), date(2031, 5, 1)]


def by_formula(system, stage):
    """Return the oracle's inflows: the PAR(1)'s conditional mean times a lognormal of mean 1."""
    day = system.dates[stage]

    def inflows(regime, before, last_month, noise):
        found = []
        for index, plant in enumerate(system.plants):
            mean, std, phi = (v[day.month - 1] for v in (plant.mean, plant.std, plant.phi))
            variance = math.log(1 + std**2 * (1 - phi**2) / (mean**2 + (std * phi) ** 2))
            factor = math.exp(math.sqrt(variance) * noise[index] - variance / 2)
            found.append(oracle.inflow_of(plant, day, last_month[index], 0.0) * factor)
        return np.array(found)

    return inflows


@pytest.mark.parametrize(
    "changes",
    [{"cvar": (0.6, 0.4)}, {"dates": WEEKS, "stages": 4, "openings": 2}],
    ids=["CVaR", "weeks"],
)
def test_every_engine_reaches_the_extensive_form_optimum(changes, tmp_path):
    system = random_system(3, plants=2, **changes)
    for noise in system.noise:
        noise += 0.2 - noise.mean(axis=0)  # off centre, so that it is used as written
    chain = [(by_formula(system, stage), [[1.0]]) for stage in range(system.stages)]
    stored = prepared(system.write(tmp_path / "case"), tmp_path / "run", **MULTIPLICATIVE)
    assert_every_variant_reaches(stored, oracle.optimum(system, chain), 1e-6, 80)


@pytest.mark.parametrize("months", [1, 3])
def test_a_fitted_model_has_a_valid_bound_although_truncation_is_on(months, tmp_path):
    system = full_case(
        tmp_path / "case", rivers(0)[:, 1:], [month(months * t) for t in range(4)], 3
    )
    system.method = "none"
    settings = EXACT | {
        "modeling.inflow_non_negativity.method": "truncation",
        "estimation": {"max_order": 2, "order_selection": "pacf_annual"},
        "simulation": {"enabled": True, "selection": {"method": "enumerated"}},
    }
    run = forebay.run(
        tmp_path / "case", tmp_path / "run", settings=dict(reversed(settings.items()))
    )
    tree = run.simulation.inflow_m3s.values
    assert len(np.unique(tree[:, 2, 0])) == 27, "the lags must matter"

    def children(stage):
        def inflows(regime, before, last, noise):
            rows = tree[np.isclose(tree[:, stage - 1], last).all(axis=1)] if stage else tree
            opening = np.flatnonzero((system.noise[stage] == noise).all(axis=1))[0]
            return np.unique(rows[:, stage], axis=0)[opening]

        return inflows

    optimum = oracle.optimum(system, [(children(stage), [[1.0]]) for stage in range(3)])
    assert not run.summary["bound_is_heuristic"]
    assert run.lower_bound == pytest.approx(optimum, rel=1e-6)


@pytest.mark.parametrize("method", ["saa", "lhs", "historical_residuals"])
@pytest.mark.parametrize("openings", [1, 2, 7])
def test_the_factors_of_a_stage_average_exactly_one(method, openings, tmp_path):
    full_case(tmp_path / "case", rivers(1), [month(t) for t in range(9)], openings)
    with editing(tmp_path / "case/stages.json") as content:
        for stage in content["stages"]:
            stage["sampling_method"] = method
    model = prepared(tmp_path / "case", tmp_path / "run", **EXACT).model()
    state = model.graph.initial_exogenous[None]
    for node, step in zip(model.graph.nodes, model.steps, strict=True):
        inflows = node.process.inputs(state, node.draws[None])[0, :, :3]
        np.testing.assert_allclose(inflows.mean(axis=0), step.expected_m3s(state)[0], rtol=1e-12)
        assert inflows.min() >= 0


def test_an_inflow_that_is_given_has_no_slope_on_the_lags(case, tmp_path):
    node = prepared(case, tmp_path / "run", **MULTIPLICATIVE).model().graph.nodes[1]
    draws = node.draws.copy()
    Draws.unpack(draws).given[:, 0] = 40.0
    low, high = (
        node.process.inputs(np.full((1, 3), lag), draws[None])[0, :, :3] for lag in (10, 11)
    )
    gains = node.process.input_gains(draws)[:, :3]
    np.testing.assert_allclose(high - low, gains * node.process.step.psi[0], atol=1e-12)
    assert not gains[:, 0].any()


def test_a_record_with_negative_flows_keeps_its_mean_spread_and_about_their_share(tmp_path):
    record = 20 * rivers(2)[:, :1] - np.array([7.0, 14.0])
    stored = prepared(short_case(tmp_path / "case", record, months=12), tmp_path / "run")
    made = generated(stored, turns=4, fresh=True)[:, 12:].reshape(-1, 2)
    np.testing.assert_allclose(
        made.mean(axis=0), record.mean(axis=0), atol=0.03 * record[:, 0].std()
    )
    np.testing.assert_allclose(made.std(axis=0), record.std(axis=0), rtol=0.03)
    np.testing.assert_allclose((made < 0).mean(axis=0), (record < 0).mean(axis=0), atol=0.04)


def test_truncation_of_a_negative_record_names_both_remedies(tmp_path):
    case = short_case(tmp_path / "case", 20 * rivers(2)[:, :1] - 7, months=3)
    settings = {"modeling.inflow_non_negativity.method": "truncation"}
    caveats = [
        forebay.run(case, tmp_path / name, iterations=1, simulate=False, settings=own).summary
        for name, own in {
            "a": settings,
            "b": settings | {"modeling.inflow_residual.distribution": "normal"},
        }.items()
    ]
    assert caveats[0]["bound_caveat"].endswith(
        "use --set modeling.inflow_non_negativity.method=penalty"
    )
    assert "distribution=multiplicative and --set" in caveats[1]["bound_caveat"]


def test_given_means_below_the_records_give_no_negative_flow(tmp_path):
    full_case(tmp_path / "case", 100 * rivers(3)[:, :1], [month(t) for t in range(7)])
    rows = [
        {"hydro_id": 0, "stage_id": stage, "mean_m3s": mean, "std_m3s": 10.0}
        for stage, mean in enumerate([60.0, 60.0, 5.0, 60.0, 4.0, 60.0])
    ]
    write_table(tmp_path / "case/scenarios/inflow_seasonal_stats.parquet", rows)
    stored = prepared(tmp_path / "case", tmp_path / "run", **EXACT)
    made = generated(stored, paths=20000, fresh=True)
    assert made.min() >= 0
    assert made[:, 4].mean() == pytest.approx(4, rel=0.1)


def test_given_coefficients_that_allow_negative_flows_draw_a_notice(system, tmp_path):
    system.plants[1].phi[3] = -0.5
    stored = prepared(system.write(tmp_path / "case"), tmp_path / "run", **MULTIPLICATIVE)
    assert "negative coefficient or constant" in notices(stored, "sample")


def test_cuts_of_other_residuals_are_no_warm_start(tmp_path):
    # With one opening both models give the same inflows in the tree, and differ only off it.
    case = short_case(tmp_path / "case", rivers(0)[:, :1], months=3, **{"study.openings": 1})
    normal = {"modeling.inflow_residual.distribution": "normal"}
    first = forebay.run(case, tmp_path / "a", iterations=1, simulate=False, settings=normal)
    with pytest.raises(forebay.InputError, match="cuts may be invalid"):
        forebay.run(case, tmp_path / "b", warm_start=first, settings={"training.enabled": False})
