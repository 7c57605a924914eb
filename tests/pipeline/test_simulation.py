"""Simulated operation balances, and its prices are the slopes of the optimum."""

import copy

import numpy as np
import pytest

import forebay
from forebay.results import blocks
from tests.support.oracle import optimum
from tests.support.systems import random_system


def simulated(system, folder, scenarios=12, **settings):
    selection = {"method": "sampled", "num_scenarios": scenarios}
    settings = {"simulation": {"enabled": True, "selection": selection}} | settings
    return forebay.run(
        system.write(folder / "case"), folder / "run", settings=settings
    ).simulation.load()


@pytest.mark.parametrize("seed", range(4))
def test_water_energy_and_money_balance(seed, tmp_path):
    system = random_system(seed, stages=5, iterations=8)
    scheme = {"simulation.scenario_source.inflow.scheme": "out_of_sample"} if seed % 2 else {}
    result = simulated(system, tmp_path, **scheme)
    hm3 = 0.0036 * result.block_hours
    released = ((result.turbined_m3s + result.spillage_m3s) * hm3).sum("block")
    gain = (result.inflow_m3s + result.added_inflow_m3s) * hm3.sum("block") - released
    for plant in system.plants:
        arrives = sum(released.sel(hydro=p.id) for p in system.plants if p.downstream == plant.id)
        level = plant.start + (gain.sel(hydro=plant.id) + arrives).cumsum("stage")
        np.testing.assert_allclose(result.storage_hm3.sel(hydro=plant.id), level, atol=1e-6)
    for bus, inward in ((0, -1), (1, 1)):
        hydro = result.hydro_generation_mw.sel(
            hydro=[p.id for p in system.plants if p.bus == bus]
        ).sum("hydro")
        thermal = result.thermal_generation_mw.sel(
            thermal=[i for i, t in enumerate(system.thermals) if t[0] == bus]
        )
        local = (result.deficit_mw - result.excess_mw - result.load_mw).sel(bus=bus)
        np.testing.assert_allclose(
            hydro + thermal.sum("thermal") + inward * result.exchange_mw.sel(line=0) + local,
            0,
            atol=1e-6,
        )
    fuel = (result.thermal_generation_mw * result.block_hours).sum("block").values @ [
        t[1] for t in system.thermals
    ]
    np.testing.assert_allclose(result.cost.sel(cost_kind="thermal"), fuel, rtol=1e-9)
    np.testing.assert_allclose(result.cost.sum("cost_kind"), result.stage_cost, rtol=1e-8)
    np.testing.assert_allclose(
        (result.stage_cost * result.discount).sum("stage"), result.total_cost, rtol=1e-9
    )
    assert result.inflow_m3s.std("scenario").min() > 0


def test_prices_and_water_values_are_slopes_of_the_optimum(tmp_path):
    system = random_system(2, openings=1, load_std=0.0)
    system.plants[0].planes = []
    first, step = simulated(system, tmp_path, 1).isel(scenario=0, stage=0), 1e-3
    for index in range(len(system.plants)):
        wetter = copy.deepcopy(system)
        wetter.plants[index].start += step
        assert first.water_value_per_hm3[index] == pytest.approx(
            (optimum(system) - optimum(wetter)) / step, rel=1e-3
        )
    busier = copy.deepcopy(system)
    busier.load[0, 1] += step
    per_mw = (first.price_per_mwh.sel(bus=1) * first.block_hours).values @ system.block_factors
    assert per_mw == pytest.approx((optimum(busier) - optimum(system)) / step, rel=1e-3)


def test_results_do_not_depend_on_how_they_are_buffered(tmp_path, monkeypatch):
    system = random_system(0, stages=5, iterations=3)
    at_once = simulated(system, tmp_path / "a", 230)
    monkeypatch.setattr(blocks, "_BUFFER_BYTES", 50_000)
    in_pieces = simulated(system, tmp_path / "b", 230)
    assert in_pieces.storage_hm3.encoding["chunks"][1] < 5
    assert at_once.identical(in_pieces)
    assert np.isfinite(in_pieces.storage_hm3).all()
