"""Fitting and sampling, against processes whose parameters are known."""

from datetime import date

import numpy as np
import pytest

import forebay
from forebay import pipeline
from forebay.cli.main import main
from forebay.examples import valley
from forebay.hydrology.moments import Seasonal, annual_means, pearson, spectral_factor
from forebay.hydrology.noise import standard_normal
from forebay.hydrology.par import fit_par, residual_variance
from forebay.hydrology.step import Step
from tests.support.editing import editing


def simulate_par(phi, years, annual=0.0):
    rng = np.random.default_rng(0)
    series = rng.standard_normal(12 * years)
    for t in range(12, len(series)):
        series[t] = (
            phi[t % 12] @ series[[t - 1, t - 2]]
            + annual * series[t - 12 : t].mean()
            + 0.6 * series[t]
        )
    return 1000 + 100 * series[:, None], np.arange(len(series)) % 12


def test_the_fit_recovers_a_periodic_model():
    phi = np.column_stack([np.linspace(0.3, 0.7, 12), np.tile([0.0, 0.25], 6)])
    flows = Seasonal.of(*simulate_par(phi, 4000), 12)
    fit = fit_par(flows, None, 2, np.inf)
    std = flows.std[:, 0]
    natural = (
        fit.coefficients[:, 0] * std[:, None] / np.column_stack([np.roll(std, 1), np.roll(std, 2)])
    )
    np.testing.assert_allclose(natural, phi, atol=0.05)
    np.testing.assert_allclose(
        std * np.sqrt(residual_variance(fit.coefficients)[:, 0]), 60, rtol=0.04
    )


def test_the_fit_recovers_an_annual_term():
    record, season = simulate_par(np.tile([0.4, 0.0], (12, 1)), 4000, annual=0.45)
    flows, annual = Seasonal.of(record, season, 12), Seasonal.of(annual_means(record), season, 12)
    fit = fit_par(flows, annual, 1, np.inf)
    np.testing.assert_allclose(fit.annual * flows.std / annual.std, 0.45, atol=0.08)


def test_a_singular_correlation_is_factored_exactly():
    series = np.random.default_rng(1).standard_normal((4, 9))
    matrix = pearson(series)
    factor = spectral_factor(matrix)
    np.testing.assert_allclose(matrix, np.corrcoef(series.T), atol=1e-12)
    np.testing.assert_allclose(factor @ factor.T, matrix, atol=1e-9)


@pytest.mark.parametrize("method", ["lhs", "qmc_sobol", "qmc_halton"])
def test_stratified_noise_has_one_point_in_each_stratum(method):
    from scipy.special import ndtr

    noise = standard_normal(method, 16, 3, np.random.default_rng(0))
    assert sorted((16 * ndtr(noise[:, 0])).astype(int)) == list(range(16))


def test_lognormal_residuals_keep_the_mean_and_the_spread():
    step = Step(np.zeros(1), np.zeros((0, 1)), np.array([40.0]), True, None, None, None)
    nodes, weights = np.polynomial.hermite_e.hermegauss(40)
    mean, weights = np.full((40, 1), 50.0), weights / weights.sum()
    inflow = step.inflow_m3s(mean, nodes[:, None])[:, 0]
    assert (weights @ inflow, weights @ (inflow - 50) ** 2) == pytest.approx((50, 1600))
    assert inflow.min() > 0
    np.testing.assert_allclose(step.noise_of(mean, inflow[:, None])[10:, 0], nodes[10:])


@pytest.fixture
def example(tmp_path):
    valley.write(tmp_path / "example")
    return tmp_path / "example"


def openings(case, out, **overrides):
    store = pipeline.validate(case, out, overrides=overrides)
    pipeline.fit(store)
    pipeline.sample(store)
    return forebay.open_run(out).openings.noise.values[..., :2]


@pytest.mark.parametrize("method", ["saa", "lhs", "qmc_sobol", "qmc_halton"])
def test_generated_openings_are_seeded_standardised_and_correlated(method, example, tmp_path):
    with editing(example / "stages.json") as content:
        for stage in content["stages"]:
            stage.update(sampling_method=method, num_openings=64)
    first, again, other = (
        openings(example, tmp_path / name, seed=seed)
        for name, seed in zip("abc", (1, 1, 2), strict=True)
    )
    assert np.array_equal(first, again)
    assert not np.allclose(first, other)
    np.testing.assert_allclose([first.mean(axis=1) + 1, first.std(axis=1)], 1)
    assert (first[..., 0] * first[..., 1]).mean() == pytest.approx(0.74, abs=0.08)


def test_historical_paths_replay_the_record(example, tmp_path):
    source = {"inflow": {"scheme": "historical"}, "historical_years": {"from": 2000, "to": 2004}}
    settings = {"simulation.selection": {"method": "replay"}, "simulation.scenario_source": source}
    inflow = forebay.run(
        example, tmp_path / "run", iterations=1, settings=settings
    ).simulation.inflow_m3s
    record = valley.synthetic_inflow_m3s()
    np.testing.assert_allclose(
        inflow, [record[12 * year : 12 * year + 24] for year in range(10, 15)]
    )


def test_out_of_sample_paths_keep_the_fitted_statistics(example, tmp_path):
    settings = {
        "simulation.scenario_source.inflow.scheme": "out_of_sample",
        "simulation.selection.num_scenarios": 400,
    }
    inflow = forebay.run(
        example, tmp_path / "run", iterations=1, settings=settings
    ).simulation.inflow_m3s.values[:, 12:]
    record = valley.synthetic_inflow_m3s().reshape(-1, 12, 2)
    np.testing.assert_allclose(inflow.mean(axis=0), record.mean(axis=0), rtol=0.05)
    np.testing.assert_allclose(inflow.std(axis=0), record.std(axis=0), rtol=0.13)


def test_exported_tables_make_a_case_with_the_same_bound(example, tmp_path):
    first = forebay.run(example, tmp_path / "fitted", iterations=2, simulate=False)
    assert main(["export", first.location, str(example)]) == 0
    with editing(example / "scenarios/inflow_history.parquet") as rows:
        rows[:] = [row for row in rows if row["start_date"] >= date(2029, 1, 1)]
    settings = {"training.scenario_source.openings.source": "file"}
    second = forebay.run(
        example, tmp_path / "given", iterations=2, simulate=False, settings=settings
    )
    assert not second.inflow_model.attrs["fitted"]
    assert second.lower_bound == pytest.approx(first.lower_bound, rel=1e-12)
