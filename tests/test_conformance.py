"""Each reference case gives the answer that Novomodelo, or one LP over the horizon, gave."""

import json
import shutil

import numpy as np
import pandas as pd
import pytest

import forebay
from forebay.cli.main import main
from forebay.sddp.options import SHORTCUTS
from tests import literature
from tests.support.engine import assert_every_variant_reaches, prepared
from tests.support.rescale import rescale
from tests.support.shared import CASES, expected, names, needs_cases

pytestmark = needs_cases
SOLVABLE = [name for name in names("conformance") if not name.startswith(("fit-", "unreachable"))]
WHOLE_TREE = {"simulation.enabled": True, "simulation.selection": {"method": "enumerated"}}
# A case's own limit lies far past its optimum. These go all that way, and the rest stop on the gap.
TO_THEIR_LIMIT = SOLVABLE[::8]


def once_optimal(case):
    rules = json.loads((case / "config.json").read_text())["training"]["stopping_rules"]
    return {"gap": 1e-7, "iterations": rules[0]["limit"]}


@pytest.mark.parametrize("name", SOLVABLE)
def test_default_settings_give_the_expected_objective_and_a_plan_that_costs_it(name, tmp_path):
    case = CASES / "conformance" / name
    answer = expected(case)
    best = pytest.approx(answer["objective"], rel=answer["rtol"])
    stop = {} if name in TO_THEIR_LIMIT else once_optimal(case)
    summary = forebay.run(case, tmp_path, settings=WHOLE_TREE, **stop).summary
    assert summary["lower_bound"] == best
    if summary["risk_neutral"]:
        assert summary["simulation"]["mean_cost"] == best
    holds = {check["name"]: check["holds"] for check in summary["checks"]}
    assert holds["energy_balance"]
    assert holds.get("water_balance", True)
    assert holds["simulated_cost"] is not False


@pytest.mark.parametrize("name", SOLVABLE)
def test_other_engine_settings_give_it_too(name, tmp_path):
    case = CASES / "conformance" / name
    answer, stored = expected(case), prepared(case, tmp_path)
    limit = stored.settings.training.stopping_rules[0].limit
    # Neighbours by name are alike, so each of them takes a third of the single shortcuts.
    spared = [own for place, own in enumerate(SHORTCUTS, SOLVABLE.index(name)) if place % 3]
    assert_every_variant_reaches(stored, answer["objective"], answer["rtol"], limit, spared)


@pytest.mark.parametrize("name", [name for name in SOLVABLE if not name.startswith("random-")])
def test_any_units_give_it_too(name, tmp_path):
    source = CASES / "conformance" / name
    case = shutil.copytree(source, tmp_path / "case", copy_function=shutil.copyfile)
    rng = np.random.default_rng(list(name.encode()))
    water, power, money = (10 ** rng.choice([-6.0, 9.0, rng.uniform(-6, 9)]) for _ in range(3))
    if (case / "constraints/generic_constraints.json").exists():
        water = power = 1.0
    if name.startswith("fpha-computed"):
        power = water  # the head is in metres, so gravity ties the two
    rescale(case, water, power, money)
    answer = expected(source)
    best = pytest.approx(answer["objective"] * money, rel=answer["rtol"], abs=0)
    summary = forebay.run(
        case, tmp_path / "run", settings=WHOLE_TREE, **once_optimal(source)
    ).summary
    assert summary["lower_bound"] == best
    assert summary["simulation"]["mean_cost"] == best


def test_an_unreachable_floor_names_the_plant_and_the_stage(tmp_path, capsys):
    assert (
        main(["run", str(CASES / "conformance/unreachable-final-storage"), "--out", str(tmp_path)])
        == 3
    )
    assert "stage 3: hydro 0 (hydro_0), min_storage_hm3" in capsys.readouterr().err


@pytest.mark.parametrize("name", names("conformance", "fit-*"))
def test_fitted_tables_match(name, tmp_path):
    case = CASES / "conformance" / name
    prepared(case, tmp_path / "run")
    assert main(["export", str(tmp_path / "run"), str(tmp_path)]) == 0
    for table in (case / "expected").glob("*.parquet"):
        wanted, found = pd.read_parquet(table), pd.read_parquet(tmp_path / "scenarios" / table.name)
        keys = [key for key in ("hydro_id", "stage_id", "lag") if key in wanted]
        pd.testing.assert_frame_equal(
            *(frame.sort_values(keys, ignore_index=True) for frame in (found, wanted)),
            rtol=1e-6,
            atol=1e-9,
        )
    wanted, found = (
        json.loads((f / "correlation.json").read_text())
        for f in (case / "expected", tmp_path / "scenarios")
    )
    assert found["schedule"] == (wanted.get("schedule") or [])
    assert found["profiles"].keys() == wanted["profiles"].keys()
    for key, profile in wanted["profiles"].items():
        matrices = (p["correlation_groups"][0]["matrix"] for p in (found["profiles"][key], profile))
        np.testing.assert_allclose(*matrices, rtol=1e-6, atol=1e-9)


@pytest.mark.parametrize("name", names("conformance", "fpha-computed-*"))
@pytest.mark.parametrize("unit", [1.0, 1e-6, 1e9])
def test_fitted_planes_match(name, unit, tmp_path):
    case = CASES / "conformance" / name
    copy = shutil.copytree(case, tmp_path / "case", copy_function=shutil.copyfile)
    stored = prepared(rescale(copy, water=unit, power=unit), tmp_path / "run")
    planes = stored.store.read("production_planes")
    for (hydro, stage), rows in pd.read_parquet(case / "expected_planes.parquet").groupby(
        ["hydro_id", "stage_id"]
    ):
        number = planes["set_of"][stage, list(stored.case.hydros.id).index(hydro)]
        found = planes["gamma"][slice(*planes["set_start"][number : number + 2])] / [unit, 1, 1, 1]
        distance = np.abs(
            found[:, None] - rows[["gamma_0", "gamma_v", "gamma_q", "gamma_s"]].to_numpy()
        ).max(axis=2)
        assert max(distance.min(axis=0).max(), distance.min(axis=1).max()) < 1e-7


@pytest.mark.parametrize("name", names("literature", "*.json"))
@pytest.mark.parametrize("options", [{}, {"cuts": "multi"}, {"shortcuts": "on"}], ids=str)
def test_problems_from_the_literature(name, options):
    spec = json.loads((CASES / "literature" / name).read_text())
    answer = spec.pop("expected")
    result = literature.solve(literature.build(spec), **options)
    assert result["status"] == answer["status"]
    if answer["status"] == "optimal":
        assert result["bound"] == pytest.approx(answer["optimum"], abs=answer["tolerance"])
