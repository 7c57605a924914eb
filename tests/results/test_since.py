"""What the report says has changed since the run before, against the two runs' own data."""

import shutil
from datetime import date

import numpy as np
import pandas as pd
import pytest

import forebay
from forebay.cli.main import main
from forebay.store.dated import DatedRuns
from tests.results.pages import figures, rows, section
from tests.results.runs import run_system
from tests.support.small import PARTS
from tests.support.systems import random_system

ANCHOR = "since-the-run-before"
SEEN = {"Upper": (33.0, 250.0), "Lower": (7.0, 60.0)}  # m3/s and hm3


def near(values):
    return pytest.approx([float(value) for value in values], rel=1e-3, abs=6e-3)


def in_millions(values):
    """They are shown to two decimals."""
    return pytest.approx([float(value) for value in values], rel=1e-3, abs=5001)


def later_run(folder, name, start, **options):
    seen = [
        {
            "start_date": "2031-03-01",
            "end_date": start,
            "plant": plant,
            "inflow_m3s": m3s,
            "storage_hm3": hm3,
        }
        for plant, (m3s, hm3) in SEEN.items()
    ]
    pd.DataFrame(seen).to_csv(table := folder / f"{name}.csv", index=False)
    return forebay.run(
        folder / "case", folder / name, start=start, observed=table, workers=1, **options
    )


@pytest.fixture(scope="module")
def march(tmp_path_factory):
    folder = tmp_path_factory.mktemp("since")
    parts = PARTS | {
        "months": 5,
        "settings": PARTS["settings"] | {"study.annual_discount_rate": 0.3},
    }
    case = forebay.write_case(folder / "case", **parts)
    return folder, forebay.run(case, folder / "march", workers=1)


@pytest.fixture(scope="module")
def april(march):
    folder, before = march
    return later_run(folder, "april", "2031-04-01", warm_start=before, seed=3)


def test_a_moved_start_is_set_beside_what_was_expected_for_the_same_dates(march, april):
    before, shown = march[1], section(april.report(), ANCHOR)
    old, new = (run.simulation.load().mean("scenario") for run in (before, april))
    assert "starts 31 days later" in shown
    assert figures(shown, "Upper", 0)[:5] == near(
        [old.storage_hm3[0, 0], 250, 250 - old.storage_hm3[0, 0], old.inflow_m3s[0, 0], 33]
    )
    stored_gwh = np.array([250, 60]) @ april.case.production_stored_mwh_per_hm3.values[0] / 1e3
    assert figures(shown, "Stored energy")[:2] == near(
        [old.stored_energy_mwh[0].sum() / 1e3, stored_gwh]
    )
    for title, name in (("Price at", "price_per_mwh"), ("Thermal, MW", "thermal_generation_mw")):
        assert figures(shown, title)[:2] == near([old[name][1].sum(), new[name][0].sum()])
    rate = float(april.case.production_stored_mwh_per_hm3[0, 0])
    simulated = [old.water_value_per_hm3[1, 0] / rate, new.water_value_per_hm3[0, 0] / rate]
    assert figures(shown, "Water value of Upper")[:2] == near(simulated)
    assert figures(shown, "Cost, before")[:2] == in_millions(
        [old.stage_cost[1:].sum(), new.stage_cost.sum()]
    )
    foreseen = old.future_cost[0] * 1.3 ** (31 / 365.25)
    assert figures(shown, "Bound, like for like")[:2] == in_millions([foreseen, april.lower_bound])
    assert ["seed", "not set", "3"] in rows(shown)
    assert next(row for row in rows(shown) if row[0] == "Bound")[-1] == "other dates"


def test_the_two_policies_value_water_at_one_storage(march, april):
    storage = dict(
        zip(SEEN, april.simulation.storage_hm3[:, 0].mean("scenario").values, strict=True)
    )
    expected = [
        run.water_values("2031-05-01", "Upper", storage=storage).water_value_per_mwh.item()
        for run in (march[1], april)
    ]
    row = [row for row in rows(section(april.report(), ANCHOR)) if row[0] == "Upper"][1]
    assert [float(cell) for cell in row[4:6]] == near(expected)


def test_a_start_within_a_stage_is_compared_by_days(tmp_path):
    system = random_system(2, stages=2, openings=2, iterations=2)
    before = run_system(system, tmp_path / "before")
    system.dates[:] = date(2031, 3, 11), date(2031, 4, 15), date(2031, 5, 1)
    shown = section(run_system(system, tmp_path / "now").report(since=before), ANCHOR)
    old, start = before.simulation.load().mean("scenario"), system.plants[0].start
    assert figures(shown, "plant 0")[:2] == near(
        [start + (old.storage_hm3[0, 0] - start) * 10 / 31, start]
    )
    assert figures(shown, "Inflow")[:1] == near(
        [old.inflow_m3s.sum("hydro").values @ [21, 14] / 35]
    )
    assert figures(shown, "Cost, before")[:1] == in_millions([old.stage_cost.values @ [21 / 31, 1]])
    assert "shared out by days" in shown
    assert "like for like" not in shown


def test_a_dated_folder_names_the_run_before(march, april, tmp_path):
    runs = DatedRuns(str(tmp_path))
    for name in ("2031-03-01T060000Z", "2031-04-01T060000Z"):
        runs.begin(name, {"": {}})
        shutil.copytree(april.location, tmp_path / name, dirs_exist_ok=True)
        runs.finish(name)
    shown = section(forebay.open_run(tmp_path / "latest").report(), ANCHOR)
    assert "2031-03-01T060000Z" in shown
    assert {row[-1] for row in rows(shown) if row[0] in ("Bound", "Upper", "Load, MW")} == {"none"}
    assert section(march[1].report(), ANCHOR) is None


def test_a_run_before_that_is_gone_unsimulated_or_of_another_system_fails_nothing(
    march, april, tmp_path, capsys
):
    def shown(since):
        assert main(["report", april.location, "--since", str(since)]) == 0
        return section(capsys.readouterr().out.strip(), ANCHOR)

    assert "is gone or cannot be read" in shown(tmp_path / "pruned")
    half = shutil.copytree(march[1].location, tmp_path / "half")
    shutil.rmtree(half / "case")
    assert "is gone or cannot be read" in shown(half)
    other = run_system(random_system(0, stages=1, iterations=1), tmp_path)
    assert "of another system" in shown(other.location)
    bare = forebay.run(march[0] / "case", tmp_path / "bare", simulate=False, workers=1)
    assert "At the same storage" in shown(bare.location)
    assert "31 days earlier" in section(bare.report(since=april), ANCHOR)
