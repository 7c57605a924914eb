"""Policies under regimes, against one LP whose inflows follow the paper's equation."""

import numpy as np
import pytest

import forebay
from tests.support.climates import as_history, switching, with_record
from tests.support.editing import editing
from tests.support.engine import assert_every_variant_reaches, prepared
from tests.support.oracle import optimum
from tests.support.systems import month, random_system

FIRST_YEAR, MOVES = 1971, np.array([[0.7, 0.3], [0.4, 0.6]])
REGIME, FLOWS = switching(0, 60, spread=0.25)
MONTH = np.arange(len(REGIME)) % 12
GIVEN = {"history": as_history(REGIME, FIRST_YEAR) | {"2031": "dry"}, "transition": MOVES.tolist()}
# By regime, month and plant.
MEAN, STD = (
    np.array(
        [[how(FLOWS[(j == REGIME) & (m == MONTH)], axis=0) for m in range(12)] for j in (0, 1)]
    )
    for how in (np.mean, np.std)
)
Z = (FLOWS - MEAN[REGIME, MONTH]) / STD[REGIME, MONTH]


def inflows_in(m):
    phi = (Z[m::12] * Z[m - 1 :: 12]).mean(axis=0)

    def inflows(regime, before, last_m3s, noise):
        surprise = phi * (last_m3s - MEAN[before, m - 1]) / STD[before, m - 1]
        return MEAN[regime, m] + STD[regime, m] * (surprise + np.sqrt(1 - phi**2) * noise[:2])

    return inflows


def small(stages=3, **changes):
    """A system that starts in March, after a February that was dry."""
    system = random_system(2, stages=stages, openings=2, plants=2, **changes)
    for plant, flow in zip(system.plants, MEAN[0, 1] - 0.5 * STD[0, 1], strict=True):
        plant.last_inflow = flow
    return system


def written(system, folder, **regimes):
    return with_record(system, folder, FLOWS, FIRST_YEAR, regimes=GIVEN | regimes)


def best(system, transition=MOVES, start=None):
    chain = [(inflows_in(day.month - 1), transition) for day in system.dates[:-1]]
    if start is not None:
        chain[0] = chain[0][0], np.eye(2)[[start, start]]
    return optimum(system, chain)


@pytest.mark.parametrize("cvar", [None, (0.6, 0.3)])
def test_the_bound_is_the_extensive_form_optimum(cvar, tmp_path):
    system = small(cvar=cvar)
    stored = prepared(written(system, tmp_path / "case"), tmp_path / "run")
    assert_every_variant_reaches(stored, best(system), 1e-7, 300)


def test_so_it_is_from_a_given_regime_that_is_never_left(tmp_path):
    system, moves = small(), np.array([[0.7, 0.3], [0.0, 1.0]])
    case = written(system, tmp_path / "case", transition=moves.tolist(), initial="wet")
    run = forebay.run(case, tmp_path / "run", settings={"simulation.enabled": True})
    assert run.lower_bound == pytest.approx(best(system, moves, start=1), rel=1e-7)
    assert (run.simulation.regime == 1).all()


def test_one_regime_gives_exactly_the_par_policy(tmp_path):
    case = with_record(small(), tmp_path / "case", FLOWS, FIRST_YEAR)
    par, one, two = (
        forebay.run(
            case,
            tmp_path / str(count),
            iterations=8,
            settings={"regimes": count and {"count": count}},
        )
        for count in (None, 1, 2)
    )
    assert one.policy.identical(par.policy)
    assert two.lower_bound != pytest.approx(par.lower_bound, rel=1e-3)


def test_one_solve_cuts_every_regime_and_workers_change_nothing(tmp_path):
    case, settings = written(small(), tmp_path / "case"), {"engine.paths_per_unit": 1}
    one, two, on_dask = (
        forebay.run(case, tmp_path / str(n), iterations=5, settings=settings, **compute)
        for n, compute in enumerate([{"workers": 1}, {"workers": 2}, {"backend": "dask"}])
    )
    assert one.policy.identical(two.policy)
    assert one.policy.identical(on_dask.policy)
    counts = np.bincount(one.policy.cut_node)
    assert counts[0::2].tolist() == counts[1::2].tolist()


def test_a_study_cut_in_two_hands_each_regime_its_own_cuts(tmp_path):
    system = small(stages=4, iterations=200)
    whole = forebay.run(written(system, tmp_path / "whole"), tmp_path / "a")
    assert whole.lower_bound == pytest.approx(best(system), rel=1e-7)
    system.dates, system.noise = system.dates[:3], system.noise[:2]
    case = written(system, tmp_path / "half")
    half = forebay.run(case, tmp_path / "b", boundary=whole.location, iterations=40)
    assert half.lower_bound == pytest.approx(whole.lower_bound, rel=1e-6)
    with pytest.raises(forebay.InputError, match=r"policy\.boundary\.regime=NAME"):
        forebay.run(case, tmp_path / "c", boundary=whole.location, settings={"regimes": None})
    plain = [
        forebay.run(
            case,
            tmp_path / name,
            boundary=whole.location,
            iterations=20,
            settings={"regimes": None, "policy.boundary.regime": name},
        ).lower_bound
        for name in ("dry", "wet")
    ]
    assert plain[0] > plain[1]


def test_water_values_by_regime_are_finite_differences_of_the_optimum(tmp_path):
    system = small(iterations=150)
    run = forebay.run(written(system, tmp_path / "case"), tmp_path / "run")
    rest = small()
    rest.dates, rest.load, rest.noise = rest.dates[1:], rest.load[1:], rest.noise[1:]
    chain = [(inflows_in(day.month - 1), MOVES) for day in rest.dates[:-1]]
    for regime, name in enumerate(("dry", "wet")):
        flows = MEAN[regime, 2] + 0.3 * STD[regime, 2]
        found = run.water_values(0, regime=name, past_inflow_m3s=dict(enumerate(flows)), solve=True)
        for plant, flow, volume in zip(rest.plants, flows, found.storage_hm3, strict=True):
            plant.last_inflow, plant.start = flow, volume
        here = optimum(rest, chain, first=regime)
        rest.plants[0].start += 0.01
        saving = (here - optimum(rest, chain, first=regime)) / 0.01
        assert found.regime.tolist() == [name] * 2
        assert found.future_cost[0] == pytest.approx(here, rel=1e-3)
        assert found.water_value_per_hm3[0] == pytest.approx(saving, rel=0.02)
        from_cuts = run.water_values(0, regime=name, past_inflow_m3s=dict(enumerate(flows)))
        assert 0.98 * here < from_cuts.future_cost[0] <= here * (1 + 1e-7)


def test_a_cycle_is_the_fixed_point_of_its_own_year(tmp_path):
    system = random_system(2, stages=12, openings=1, plants=2, rate=20.0, iterations=60)
    case = written(system, tmp_path / "case")
    with editing(case / "stages.json") as stages:
        stages["policy_graph"]["type"] = "cyclic"
    cyclic = forebay.run(case, tmp_path / "cyclic")
    once = forebay.run(written(system, tmp_path / "once"), tmp_path / "a", boundary=cyclic.location)
    alone = forebay.run(tmp_path / "once", tmp_path / "b")
    assert once.lower_bound == pytest.approx(cyclic.lower_bound, rel=3e-3)
    assert alone.lower_bound < 0.97 * cyclic.lower_bound


def test_on_given_inflows_the_regime_follows_the_flows(tmp_path):
    regime, flows = switching(1, 40)
    system = random_system(2, stages=12, plants=2)
    system.dates = [month(index) for index in range(13)]
    case = with_record(system, tmp_path / "case", flows, 1980, regimes={"count": 2})
    run = forebay.run(case, tmp_path / "run", iterations=3)
    followed = run.what_if("record", history=True).regime.values
    assert (followed.ravel() == regime).mean() > 0.97
    replay = {
        "scenario_source": {"inflow": {"scheme": "historical"}},
        "selection": {"method": "replay"},
    }
    again = forebay.run(
        case, tmp_path / "run", iterations=3, settings={"simulation": replay | {"enabled": True}}
    )
    assert (again.simulation.regime.values == followed).all()
