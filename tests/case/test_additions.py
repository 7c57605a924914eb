"""The short form's keys in a `forebay.toml` beside a full case."""

import numpy as np
import pytest

import forebay
from forebay.cli.main import main
from forebay.pipeline.intake import check
from forebay.pipeline.observer import Observer
from tests.support.editing import editing, problems
from tests.support.short_systems import read, write_toml

SHORT = {
    "study": {"start": "2030-02-01", "months": 3, "load_mw": 100},
    "blocks": [
        {"name": "night", "hours_a_day": 12, "load_factor": 0.5},
        {"name": "day", "hours_a_day": 12, "load_factor": 1.5},
    ],
    "hydros": [
        {"name": "Lake", "max_storage_hm3": 90, "initial_storage_hm3": 50, "inflow_m3s": 9}
        | {"max_turbined_m3s": 40, "max_generation_mw": 40}
    ],
    "thermals": [{"name": "Gas", "max_mw": 200, "cost_per_mwh": 50}],
    "sources": [{"name": "Sun", "max_mw": 20, "profile": 0.5}],
}
HOURLY = "hour,x\n" + "".join(f"{hour},{hour / 100}\n" for hour in range(24))
WIND = {"name": "Wind", "max_mw": 10, "profile": 0.3}


@pytest.fixture
def full(tmp_path):
    assert main(["expand", str(write_toml(tmp_path / "short", SHORT)), str(tmp_path / "full")]) == 0
    return tmp_path / "full"


def test_days_without_a_value_keep_the_cases_own(full):
    windows = "start_date,end_date,Gas\n2030-04-01,2030-04-16,80\n"
    changes = {
        "thermals": [
            {"name": "gas", "cost_per_mwh": "fuel.csv", "max_mw": {"day": {"2030-03": 150}}}
        ],
        "buses": [{"name": "system", "load_mw": {"2030-04": 120}}],
        "sources": [{"name": "Sun", "max_mw": {"2030-03": 30}}],
    }
    case = read(write_toml(full, changes, fuel=windows)).case
    assert case.thermals.cost_per_mwh[:, 0].tolist() == [50, 50, 65]
    assert case.thermals.max_mw[:, 0].tolist() == [[200, 200], [200, 150], [200, 150]]
    assert (case.buses.load_mean_mw * case.buses.load_factor[:, 0])[1:].tolist() == [
        [50, 150],
        [60, 180],
    ]
    assert case.sources.capacity_mw[:, 0].tolist() == [20, 30, 30]


def test_spans_that_end_on_their_last_days_leave_no_day_to_the_case(full):
    months = "start_date,end_date,Gas\n2030-02-01,2030-02-28,80\n2030-03-01,2030-03-31,90\n"
    changes = {"thermals": [{"name": "Gas", "cost_per_mwh": "fuel.csv"}]}
    found = read(write_toml(full, changes, fuel=months))
    assert found.case.thermals.cost_per_mwh[:, 0].tolist() == [80, 90, 50]
    assert "this is read as its last day" in str(found.notices)


def test_expanding_keeps_the_way_to_observations_outside_the_case(tmp_path):
    rows = "start_date,end_date,plant,inflow_m3s,storage_hm3\n2030-01-01,2030-02-01,Lake,9,70\n"
    (tmp_path / "seen.csv").write_text(rows)
    short = write_toml(tmp_path / "short", SHORT | {"observed": {"path": "../seen.csv"}})
    full = tmp_path / "deeper" / "full"
    assert main(["expand", str(short), str(full)]) == 0
    assert check(full, None, Observer())[0].case.hydros.initial_storage_hm3.tolist() == [70]


def test_a_plant_out_of_service_stays_so(full):
    with editing(full / "system/thermals.json") as content:
        content["thermals"][0]["exit_stage_id"] = 2
    case = read(full, thermals=[{"name": "Gas", "max_mw": 70}]).case
    assert case.thermals.max_mw[:, 0, 0].tolist() == [70, 70, 0]


def test_hours_fall_into_blocks_only_if_those_are_said_to_be_in_order(full):
    write_toml(full, {"sources": [WIND | {"profile": "wind.csv"}]}, wind=HOURLY)
    assert "set study.blocks_in_day_order = true" in problems(full)[0]
    sources = read(full, **{"study.blocks_in_day_order": True}).case.sources
    offered = (sources.capacity_mw * sources.mean)[:, 1, None] * sources.factor[:, 1]
    assert offered == pytest.approx(np.tile([0.55, 1.75], (3, 1)))


@pytest.mark.parametrize(
    ("sections", "words"),
    [
        ({"study": {"weeks": 4}}, "study.weeks: this key is of the short form"),
        ({"blocks": []}, "blocks: this section is of the short form"),
        ({"study": {"week_starts_on": "friday"}}, "not of the cycle_type weekly"),
        (
            {"thermals": [{"name": "Gaz", "max_mw": 1}]},
            "thermals[0] (Gaz).name: there is no thermal 'Gaz'",
        ),
        ({"thermals": [{"name": "Gas"}, {"name": "gas"}]}, "an earlier entry has this name"),
        ({"thermals": [{"name": "Gas", "min_mw": 300}]}, "(Gas).min_mw: 300 exceeds max_mw"),
        ({"thermals": [{"name": "Gas", "max_wm": 3}]}, "Did you mean 'max_mw'?"),
        (
            {"hydros": [{"name": "Lake", "downstream": "Sea"}]},
            "(Lake).downstream: this key is of the short",
        ),
        ({"hydros": [{"name": "Lake", "max_generation_mw": 41}]}, "more than its unit groups have"),
        ({"hydros": [{"name": "Lake", "max_diversion_m3s": 4}]}, "the plant has no diversion"),
        ({"sources": [WIND | {"name": "Sun"}]}, "(Sun).profile: this key is of the short form"),
        ({"sources": [WIND, WIND]}, "sources[1] (Wind)"),
        ({"sources": [WIND | {"bus": "north"}]}, "(Wind).bus: there is no bus 'north'"),
        ({"pumps": [{"name": "P", "source": "Lake", "target": "Top"}]}, "there is no hydro 'Top'"),
        (
            {"outages": [{"line": "Gas", "start_date": "2030-01-01"}]},
            "outages[0].line: there is no 'Gas'",
        ),
    ],
)
def test_what_cannot_apply_is_refused_by_name(sections, words, full):
    found = problems(write_toml(full, sections))
    assert all(message.startswith("forebay.toml") for message in found)
    assert words in "".join(found)


def test_an_uncertain_source_is_refused_where_it_would_never_vary(full):
    with editing(full / "stages.json") as content:
        content["stages"][0]["sampling_method"] = "historical_residuals"
    found = problems(write_toml(full, {"sources": [WIND | {"uncertainty": 0.2}]}))
    assert "(Wind).uncertainty: the case's openings are past inflows" in found[0]


def test_a_table_of_outages_is_read_once_it_is_named(full):
    write_toml(full, {}, outages="plant,start_date,end_date,lost_mw\nGas,2030-04-16,,50\n")
    assert 'Write outages = "outages.csv" in forebay.toml' in str(read(full).notices)
    assert read(full, outages="outages.csv").case.thermals.max_mw[:, 0, 0].tolist() == [
        200,
        200,
        175,
    ]


def test_a_limit_that_leaves_no_plan_is_traced_to_forebay_toml(full, tmp_path):
    write_toml(
        full,
        {
            "hydros": [
                {"name": "Lake", "max_storage_hm3": 5, "max_spillage_m3s": 0, "max_turbined_m3s": 1}
            ]
        },
    )
    with pytest.raises(
        forebay.InfeasibleError, match=r"max_storage_hm3 = 5 \(.* or forebay.toml\)"
    ):
        forebay.run(full, tmp_path / "run", workers=1)
