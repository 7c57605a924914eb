"""Boundary cuts."""

import copy
from datetime import date

import pyarrow.csv
import pyarrow.parquet as pq
import pytest

import forebay
from forebay.cli.main import main
from tests.support.editing import editing
from tests.support.oracle import optimum
from tests.support.systems import first_stages, random_system, six_stages

EXACT = 1e-7


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    folder = tmp_path_factory.mktemp("whole")
    return forebay.run(six_stages().write(folder / "case"), folder / "run")


def chained(system, tmp_path, boundary, **settings):
    settings = {f"policy.boundary.{key}": value for key, value in settings.items()}
    return forebay.run(
        system.write(tmp_path / "case"),
        tmp_path / "run",
        boundary=boundary,
        settings=settings,
        overwrite=True,
    )


def test_the_first_half_with_the_whole_runs_cuts_gives_the_whole_optimum(whole, tmp_path):
    best = optimum(six_stages())
    half = chained(first_stages(six_stages(), 3), tmp_path, whole.location)
    assert whole.lower_bound == pytest.approx(best, rel=EXACT)
    assert half.lower_bound == pytest.approx(best, rel=EXACT)
    assert half.summary["boundary"] == whole.location
    assert optimum(first_stages(six_stages(), 3)) < 0.9 * best


@pytest.mark.parametrize("suffix", ["parquet", "csv"])
def test_cuts_go_out_and_come_in_as_a_long_table(whole, suffix, tmp_path):
    assert main(["export", whole.location, str(tmp_path), "--cuts", "2031-06-01"]) == 0
    pyarrow.csv.write_csv(
        pq.read_table(tmp_path / "cuts-2031-06-01.parquet"), tmp_path / "cuts-2031-06-01.csv"
    )
    half = chained(first_stages(six_stages(), 3), tmp_path, tmp_path / f"cuts-2031-06-01.{suffix}")
    assert half.lower_bound == pytest.approx(whole.lower_bound, rel=EXACT)


def test_weeks_feed_the_monthly_lag_of_the_boundary(tmp_path):
    mixed = random_system(8, stages=4, openings=2, plants=2, iterations=80)
    mixed.dates = [
        date(2031, 3, 1),
        date(2031, 3, 11),
        date(2031, 4, 1),
        date(2031, 5, 1),
        date(2031, 6, 1),
    ]
    for plant in mixed.plants:
        plant.phi[2] = 0  # so the weekly study has no lags of its own
    source = forebay.run(mixed.write(tmp_path / "source"), tmp_path / "source-run")
    weeks = first_stages(mixed, 2)
    weeks.plants.reverse()
    weeks.noise = [noise[:, [1, 0, 2]] for noise in weeks.noise]
    assert chained(weeks, tmp_path, source.location).lower_bound == pytest.approx(
        optimum(mixed), rel=EXACT
    )


def test_renumbered_plants_are_matched_only_as_the_user_says(whole, tmp_path):
    half = first_stages(six_stages(), 3)
    half.plants[0].id, half.plants[0].downstream, half.plants[1].id = 1, 0, 0
    case = half.write(tmp_path / "case")
    with editing(case / "system/hydros.json") as content:
        for index, plant in enumerate(content["hydros"]):
            plant["name"] = f"plant {index}"
    with pytest.raises(forebay.InputError, match=r"plant 0 \(id 0 there, 1 here\)"):
        forebay.run(case, tmp_path / "run", boundary=whole.location)
    run = forebay.run(
        case, tmp_path / "run", boundary=whole.location, settings={"policy.boundary.match": "name"}
    )
    assert run.lower_bound == pytest.approx(whole.lower_bound, rel=EXACT)


def test_a_plant_that_the_study_lacks_is_refused_or_held(whole, tmp_path):
    half = first_stages(six_stages(), 3)
    half.plants.pop(0)
    half.noise = [noise[:, 1:] for noise in half.noise]
    with pytest.raises(
        forebay.InputError, match=r"lacks at its end: storage of plant 0.*extra=hold"
    ):
        chained(half, tmp_path, whole.location)
    assert chained(half, tmp_path, whole.location, extra="hold").lower_bound > optimum(half)


def test_a_reservoir_that_the_cuts_lack_is_refused_or_worthless(whole, tmp_path):
    half = first_stages(six_stages(), 3)
    half.plants.append(copy.deepcopy(half.plants[1]))
    half.plants[2].id = 7
    half.noise = [noise[:, [0, 1, 1, 2]] for noise in half.noise]
    with pytest.raises(forebay.InputError, match=r"no value to storage of plant 7.*missing=zero"):
        chained(half, tmp_path, whole.location)
    assert chained(half, tmp_path, whole.location, missing="zero").lower_bound < whole.lower_bound


@pytest.mark.parametrize(
    ("end", "message"),
    [(date(2031, 5, 29), "such as on 2031-06-01"), (date(2031, 9, 1), "no cuts on")],
)
def test_a_date_without_cuts_is_refused(whole, end, message, tmp_path):
    study = first_stages(six_stages(), 3)
    study.dates[-1] = end
    with pytest.raises(forebay.InputError, match=message):
        chained(study, tmp_path, whole.location)


def test_commitments_are_matched_by_delivery_date(tmp_path):
    runs = []
    for stages in (5, 3):
        case = first_stages(six_stages(), stages).write(tmp_path / f"case{stages}")
        with editing(case / "system/thermals.json") as content:
            content["thermals"][1]["anticipated_config"] = {"lead_stages": 2}
            plant = content["thermals"][1]
        if runs:
            days = six_stages().dates
            with editing(case / "stages.json") as content:
                content["post_study_thermal_stages"] = [
                    {"id": t, "start_date": days[t], "end_date": days[t + 1]} for t in (3, 4)
                ]
            with editing(case / "boundary_conditions.json") as content:
                bounds = [
                    {"stage_id": t, "cost_per_mwh": plant["cost_per_mwh"], **plant["generation"]}
                    for t in (3, 4)
                ]
                content["thermals"] = [{"thermal_id": 1, "post_study_bounds": bounds}]
        runs.append(
            forebay.run(
                case, tmp_path / f"run{stages}", boundary=runs[0].location if runs else None
            )
        )
    assert runs[1].lower_bound == pytest.approx(runs[0].lower_bound, rel=EXACT)
