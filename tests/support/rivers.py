"""Invented records of small, flashy and ephemeral rivers, and cases on them."""

import numpy as np
import pandas as pd

import forebay
from forebay.arrays import from_group
from forebay.files.findings import Findings
from forebay.hydrology.fidelity import compare_with_record
from forebay.hydrology.openings import Openings
from tests.support.climates import with_record
from tests.support.editing import editing, write_table
from tests.support.systems import random_system

RIVERS = ("small", "flashy", "ephemeral")
MULTIPLICATIVE = {"modeling.inflow_residual.distribution": "multiplicative"}
UNROUNDED = {"estimation.round_steady_seasons": False}


def rivers(seed, years=40):
    """Return monthly flows of the three rivers, which share wet and dry spells of years."""
    rng, months = np.random.default_rng(seed), 12 * years
    z = 0.6 * rng.standard_normal((months, 1)) + 0.8 * rng.standard_normal((months, 3))
    for t in range(1, months):
        z[t] = 0.7 * z[t - 1] + np.sqrt(1 - 0.7**2) * z[t]
    z += np.repeat(rng.choice([-0.6, 0.6], years // 4 + 1), 48)[:months, None]
    wet = np.cos(2 * np.pi * np.arange(months) / 12)
    return np.column_stack(
        [
            0.35 * np.exp(0.4 * wet + 0.25 * z[:, 0]),
            30 * np.exp(0.8 * wet + 0.9 * z[:, 1]),
            np.maximum(3 * wet + 1.5 * z[:, 2], 0) ** 2,
        ]
    )


def short_case(folder, flows, months=24, **settings):
    """Write the short form, with a record that ends as the study starts."""
    names = RIVERS[: flows.shape[1]]
    dates = pd.date_range(end="2029-12-01", periods=len(flows), freq="MS", name="date")
    plant = {"max_storage_hm3": 50, "initial_storage_hm3": 20, "max_turbined_m3s": 60}
    return forebay.write_case(
        folder,
        start="2030-01",
        months=months,
        load=80,
        hydros=pd.DataFrame([{"name": n, "productivity_mw_per_m3s": 1, **plant} for n in names]),
        thermals=pd.DataFrame([{"name": "Gas", "max_mw": 80, "cost_per_mwh": 100}]),
        inflows=pd.DataFrame(flows, index=dates, columns=names),
        settings=settings,
    )


def full_case(folder, flows, dates, openings=4):
    """Write a Novomodelo folder with these stages, which draws its openings; return its system too."""
    system = random_system(0, len(dates) - 1, openings, flows.shape[1], dates=dates, load_std=0.0)
    training = system.documents()["config.json"]["training"] | {"scenario_source": None}
    first_year = dates[0].year - 1 - len(flows) // 12
    with_record(system, folder, flows, first_year, training=training)
    (folder / "scenarios/noise_openings.parquet").unlink()
    return system


def generated(stored, paths=2000, turns=1, fresh=False):
    """Return inflows by path, step and plant, from the graph that training is given."""
    graph, rng = stored.model().graph, np.random.default_rng(0)
    plants, stages = len(stored.case.hydros.id), len(stored.case.stages)
    count = len(graph.nodes) // stages
    chances = np.tile(stored.regimes.first_probability if stored.regimes else [1.0], (paths, 1))
    state, found = np.tile(graph.initial_exogenous, (paths, 1)), []
    for stage in [*range(stages)] * turns:
        regime = (rng.random((paths, 1)) > chances.cumsum(axis=1)[:, :-1]).sum(axis=1)
        found.append(np.empty((paths, plants)))
        for own in np.unique(regime):
            node, here = graph.nodes[count * stage + own], regime == own
            draws = node.draws[rng.permutation(here.sum()) % len(node.draws)]
            if fresh:
                draws[:, :plants] = rng.standard_normal((here.sum(), plants))
            inputs = node.process.inputs(state[here], draws[:, None])[:, 0]
            found[-1][here], state[here] = (
                inputs[:, :plants],
                node.process.advance(state[here], inputs),
            )
        if stored.regimes:
            chances = stored.regimes.chain.transition[regime]
    return np.stack(found, axis=1)


def fidelity(stored):
    openings = from_group(Openings, stored.store.read("openings"))
    dynamics = stored.dynamics(Findings())
    return compare_with_record(stored.case, stored.settings, dynamics, openings, stored.regimes)


def notices(stored, step="fit"):
    return "\n".join(stored.store.steps[step]["notices"])


def with_evaporation(folder, area_km2):
    """Give the first plant a lake of one area, and return the depth that it loses in each month."""
    depths_mm = 20.0 + 15 * np.arange(12)
    with editing(folder / "system/hydros.json") as content:
        content["hydros"][0]["evaporation"] = {"coefficients_mm": depths_mm.tolist()}
    rows = [
        {"hydro_id": 0, "volume_hm3": volume, "height_m": 100 + volume / 100, "area_km2": area_km2}
        for volume in (0.0, 1000.0)
    ]
    write_table(folder / "system/hydro_geometry.parquet", rows)
    return depths_mm
