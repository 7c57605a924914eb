"""A later start gives the study that one would have written for that date."""

import json
from datetime import date, timedelta

import numpy as np
import pytest

import forebay
from forebay.cli.main import main
from forebay.pipeline import fit, sample, validate
from forebay.pipeline.inputs import Stored, settings_for
from forebay.pipeline.study import as_overrides
from forebay.study.fingerprint import future_digests
from tests.rolling.later import COLUMNS, later, rows_of, write_rows
from tests.support.editing import editing, write_json, write_table
from tests.support.oracle import optimum
from tests.support.shared import CASES, names, needs_cases
from tests.support.systems import random_system

EXACT = 1e-7


def sampled(case, out, settings=None, **options):
    return sample(fit(validate(case, out, overrides=as_overrides(settings, **options))))


def model_of(store):
    return Stored.of(store, settings_for(store, "train", None)[0]).model()


@pytest.fixture
def valley(tmp_path):
    assert main(["init", str(tmp_path / "valley")]) == 0
    return tmp_path / "valley"


@pytest.mark.parametrize("seed", range(4))
def test_the_optimum_is_that_of_the_system_as_it_then_stands(seed, tmp_path):
    system = random_system(seed, stages=5, openings=2, cvar=(0.5, 0.4) if seed % 2 else None)
    part = later(system, 1 + seed % 3, seed)
    run = forebay.run(
        system.write(tmp_path / "case"),
        tmp_path / "run",
        start=part.dates[0],
        observed=write_rows(tmp_path / "seen.csv", rows_of(part)),
        settings={"simulation.enabled": True, "simulation.selection.method": "enumerated"},
    )
    assert run.lower_bound == pytest.approx(optimum(part), rel=EXACT)
    assert run.simulation.stage_start[0] == np.datetime64(part.dates[0])
    holds = {check["name"]: check["holds"] for check in run.summary["checks"]}
    assert holds["water_balance"] and holds["energy_balance"] and holds["simulated_cost"]


def test_a_start_within_a_month_knows_that_month_so_far(tmp_path):
    days = [date(2031, 3, day) for day in (1, 11, 21)] + [date(2031, 4, 1), date(2031, 5, 1)]
    system = random_system(3, stages=4, openings=2, plants=2, dates=days)
    part = later(system, 1)
    rows = [[*row[:4], ""] for row in rows_of(part)]
    rows += [[days[0], days[1], f"plant {p.id}", 40 + p.id, p.start] for p in part.plants]
    by_hand = part.write(tmp_path / "by hand")
    with editing(by_hand / "boundary_conditions.json") as content:
        for plant in content["hydros"]:
            so_far = {"start_date": "2031-03-01", "end_date": "2031-03-11"}
            plant["recent_inflows"].append(so_far | {"value_m3s": 40 + plant["hydro_id"]})
    seen = write_rows(tmp_path / "seen.csv", rows)
    run = forebay.run(system.write(tmp_path / "case"), tmp_path / "a", start=days[1], observed=seen)
    assert run.lower_bound == pytest.approx(
        forebay.run(by_hand, tmp_path / "b").lower_bound, rel=EXACT
    )


def test_limits_and_constraints_stay_with_their_dates(tmp_path):
    def written(system, folder, stage):
        limit = {
            "id": 0,
            "name": "cap",
            "expression": "thermal_generation(0)",
            "slack": {"enabled": False},
        }
        write_json(folder / "constraints/generic_constraints.json", {"constraints": [limit]})
        bound = {"constraint_id": 0, "stage_id": stage, "bound_upper": 3.0}
        early = [bound | {"stage_id": 0, "bound_upper": 0.0}] if stage > 1 else []
        write_table(folder / "constraints/generic_constraint_bounds.parquet", [*early, bound])
        return system.write(folder)

    system = random_system(2, stages=5, openings=2, plants=2)
    part = later(system, 2)
    seen = write_rows(tmp_path / "seen.csv", rows_of(part))
    run = forebay.run(
        written(system, tmp_path / "a", 3), tmp_path / "run", start=part.dates[0], observed=seen
    )
    by_hand = forebay.run(written(part, tmp_path / "b", 1), tmp_path / "by hand")
    assert run.lower_bound == pytest.approx(by_hand.lower_bound, rel=EXACT)
    assert run.lower_bound > optimum(part) * (1 + 1e-4)


def with_lead_and_travel(system, folder, committed_mw, released_m3s):
    system.write(folder)
    with editing(folder / "system/thermals.json") as content:
        content["thermals"][0]["anticipated_config"] = {"lead_stages": 1}
    with editing(folder / "system/hydros.json") as content:
        content["hydros"][0]["travel_time_hours"] = 120
    with editing(folder / "boundary_conditions.json") as content:
        first, second = map(str, system.dates[:2])
        before = {"start_date": str(system.before()[0]), "end_date": first}
        content["hydros"][0]["past_defluences"] = [before | {"value_m3s": released_m3s}]
        window = {"start_date": first, "end_date": second, "value_mw": committed_mw}
        content["thermals"] = [{"thermal_id": 0, "commitments": [window]}]
    return folder


def test_commitments_and_water_in_transit_are_observed_or_else_named_as_assumed(tmp_path):
    system = random_system(2, stages=5, openings=2, plants=2)
    part, case = later(system, 2), with_lead_and_travel(system, tmp_path / "case", 18, 100)
    plain = write_rows(tmp_path / "plain.csv", rows_of(part))
    rows = [[*row, 30, ""] for row in rows_of(part)] + [
        [*part.dates[:2], "thermal 0", "", "", "", 5]
    ]
    full = write_rows(tmp_path / "full.csv", rows, [*COLUMNS, "outflow_m3s", "committed_mw"])
    for seen, values, notices in ((plain, (18, 100), 2), (full, (5, 30), 0)):
        run = forebay.run(case, tmp_path / seen.stem, start=part.dates[0], observed=seen)
        by_hand = with_lead_and_travel(part, tmp_path / f"{seen.stem} case", *values)
        best = forebay.run(by_hand, tmp_path / f"{seen.stem} by hand").lower_bound
        assert run.lower_bound == pytest.approx(best, rel=EXACT)
        assert sum("with --observed" in text for text in run.summary["notices"]) == notices


def as_weeks(valley, folder):
    """Return the valley as a full case of February and March, in quarters of a month."""
    assert main(["expand", str(valley), str(folder)]) == 0
    days = [date(2030, month, 1) + timedelta(7 * week) for month in (2, 3) for week in range(4)]
    days.append(date(2030, 4, 1))
    with editing(folder / "stages.json") as content:
        content["stages"] = [
            content["stages"][days[n].month - 1]
            | {"id": n, "start_date": str(days[n]), "end_date": str(days[n + 1])}
            | {"blocks": [{"id": 0, "name": "all", "hours": 24 * (days[n + 1] - days[n]).days}]}
            for n in range(8)
        ]
    load = [{"bus_id": 0, "stage_id": n, "mean_mw": 485.0, "std_mw": 0.0} for n in range(8)]
    write_table(folder / "scenarios/load_seasonal_stats.parquet", load)
    return folder


@pytest.mark.parametrize("kind", ["three months", "weeks", "historical residuals", "regimes"])
def test_each_date_keeps_its_openings_and_its_future(kind, valley, tmp_path):
    case, settings, start = valley, {}, "2030-02-01"
    if kind == "three months":
        settings = {"study.months": 3}
    elif kind == "regimes":
        settings = {"study.months": 4, "regimes.count": 2}
    else:
        case, start = as_weeks(valley, tmp_path / "weeks"), "2030-02-15"
        with editing(case / "stages.json") as content:
            for stage in content["stages"] if kind != "weeks" else ():
                stage["sampling_method"] = "historical_residuals"
    rows = [
        ["2030-01-01", start, name, flow, full]
        for name, flow, full in ((0, 150, 900), (1, 60, 200))
    ]
    seen = write_rows(tmp_path / "seen.csv", rows)
    whole = sampled(case, tmp_path / "whole", settings)
    part = sampled(case, tmp_path / "part", settings, start=start, observed=seen)
    kept = len(part.read("openings")["stage"])
    assert kept < len(whole.read("openings")["stage"])
    assert np.array_equal(part.read("openings")["noise"], whole.read("openings")["noise"][-kept:])
    own, theirs = (future_digests(model_of(store), {}) for store in (part, whole))
    assert own == theirs[-len(own) :]


@needs_cases
@pytest.mark.parametrize("name", names("conformance")[::4])
def test_any_case_has_the_same_last_stage_after_a_later_start(name, tmp_path):
    case = CASES / "conformance" / name
    whole = model_of(sampled(case, tmp_path / "whole"))
    stages, nodes = whole.study.case.stages, whole.study.case.nodes
    first = min(1, len(stages) - 1)
    try:
        part = model_of(sampled(case, tmp_path / "part", start=str(stages.start[first])))
    except forebay.InputError as error:
        is_tree, lacks_lags = (nodes.stage == first).sum() > 1, "recent_inflows" in str(error)
        assert is_tree or lacks_lags or stages.cycle_start == 0, error
        return
    own, theirs = (future_digests(model, {}) for model in (part, whole))
    assert whole.graph.cyclic or own == theirs[-len(own) :]


def test_a_short_case_can_keep_its_length(valley, tmp_path):
    settings = {"study.months": 4, "horizon.keep": "length"}
    part = sampled(valley, tmp_path / "part", settings, start="2030-09").read("openings")
    assert part["stage_start"].astype(str).tolist() == [f"2030-{m:02}-01" for m in range(9, 13)]
    year = sampled(valley, tmp_path / "year", {"study.months": 12}).read("openings")
    assert np.array_equal(part["noise"], year["noise"][8:])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (
            ["--start=2031-04-10"],
            "--start: 2031-04-10 lies inside the stage from 2031-04-01 to 2031-05-01",
        ),
        (["--start=2031-06-01"], "runs from 2031-03-01 to 2031-06-01"),
        (["--start=2031-02-01"], "outside the case"),
        (["--start=next week"], "Give a date"),
        (["--start=2031-04-01", "--set=horizon.keep=length"], "only a short case"),
        (["--start=2031-04-01"], "recent_inflows"),
        (["--observed=nowhere.csv"], "no such table"),
    ],
)
def test_a_start_that_cannot_be_honoured_is_refused(options, message, case, tmp_path, capsys):
    assert main(["run", str(case), "--out", str(tmp_path / "run"), "--json", *options]) == 2
    assert message in json.loads(capsys.readouterr().out)["message"]


def test_a_battery_that_carries_energy_is_named(valley, tmp_path):
    battery = {"name": "Cave", "max_mw": 5, "capacity_mwh": 900, "round_trip_efficiency": 0.5}
    settings = {"study.months": 3, "batteries": [battery | {"initial_mwh": 10}]}
    store = sampled(valley, tmp_path / "run", settings, start="2030-02-01")
    assert any("the initial_mwh of Cave" in text for text in store.steps["validate"]["notices"])
