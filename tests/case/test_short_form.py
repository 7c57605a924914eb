"""The short form, its expansion, data frames and decks all lead to one kind of case."""

import json
import re
from pathlib import Path

import pandas as pd
import pytest

import forebay
from forebay.case.loading import read_case
from forebay.cli.main import main
from forebay.examples import write_example
from forebay.files.access import local_files
from tests.support.editing import editing, problems

PAGE = Path(__file__).resolve().parents[2] / "docs" / "short-form.md"


def digest(folder):
    return read_case(local_files(folder)).case.to_group().digest()


def replace_in(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new, 1))


@pytest.fixture
def short(tmp_path):
    write_example("valley", tmp_path / "short")
    return tmp_path / "short"


def test_a_case_from_frames_has_the_optimum_worked_out_by_hand(tmp_path):
    months = pd.period_range("2027-01", periods=36, freq="M")
    case = forebay.write_case(
        tmp_path / "case",
        start="2030-02",
        months=2,
        hydros=pd.DataFrame(
            {"max_storage_hm3": [500, 0], "initial_storage_hm3": [36, None]}
            | {"max_turbined_m3s": 100, "productivity_mw_per_m3s": [0.5, 0.25]}
            | {"downstream": ["Água, baixa", None], "bus": "hills"},
            index=["Alta", "Água, baixa"],
        ),
        thermals=pd.DataFrame([{"name": "Gas", "max_mw": 200, "cost_per_mwh": 40, "bus": "town"}]),
        buses=pd.DataFrame({"name": ["town", "hills"]}),
        lines=pd.DataFrame([{"source": "hills", "target": "town", "max_mw": 80}]),
        inflows=pd.DataFrame({"Alta": 20.0, "Água, baixa": 4.0}, months),
        load=pd.DataFrame(
            {"town": [90, 110], "hills": 0}, pd.date_range("2030-02", periods=2, freq="MS")
        ),
        settings={"study.scenarios": 0, "study.iterations": 4, "penalties.exchange_cost": 0},
    )
    # All water is turbined: the inflows of 59 days, and 36 hm3 of storage through both plants.
    hydro_mwh = 59 * 24 * (20 * 0.75 + 4 * 0.25) + 36 / 0.0036 * 0.75
    load_mwh = 24 * (28 * 90 + 31 * 110)
    bound = forebay.run(case, tmp_path / "run").lower_bound
    assert bound == pytest.approx(40 * (load_mwh - hydro_mwh), rel=1e-9)


def test_the_pages_examples_are_the_case_that_init_writes(tmp_path, monkeypatch):
    blocks = dict(re.findall(r"```(toml|python)\n(.*?)```", PAGE.read_text("utf-8"), re.DOTALL))
    monkeypatch.chdir(tmp_path)
    assert main(["init", "first", "--example", "reservoir"]) == 0
    written = digest(tmp_path / "first")
    (tmp_path / "first/forebay.toml").write_text(blocks["toml"])
    assert digest(tmp_path / "first") == written
    (tmp_path / "first/inflows.csv").rename("flows.csv")
    exec(blocks["python"].replace('iterations": 20', 'iterations": 1, "study.scenarios": 0'), {})
    assert forebay.open_run("runs/my-case").lower_bound > 0


def test_the_expanded_folder_is_the_same_case(short, tmp_path):
    with (short / "forebay.toml").open("a") as file:
        file.write(
            '[modeling]\nline_losses = true\n[policy.terminal_water_value_per_hm3]\n"Highmoor" = 9.5\n'
        )
    full = tmp_path / "full"
    assert main(["expand", str(short), str(full)]) == 0
    assert digest(full) == digest(short)
    assert read_case(local_files(full)).settings == read_case(local_files(short)).settings
    config = json.loads((full / "config.json").read_text())
    assert config["estimation"]["max_order"] == 2
    assert "line_losses" not in config["modeling"]
    assert main(["expand", str(short), str(full)]) == 2


def test_default_penalties_are_printed_and_in_order(short):
    text = (short / "forebay.toml").read_text()
    (short / "forebay.toml").write_text(text[: text.index("[penalties]")])
    read = read_case(local_files(short))
    (notice,) = map(str, read.notices)
    assert "deficit_cost = 1600, outflow_violation_below_cost = 2592" in notice
    cost = read.case.hydros.penalty
    assert cost("inflow_nonnegativity_cost").min() > 1600 * 1.35 + 2 * 2592


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"penalties.inflow_nonnegativity_cost": 9}, "buys water rather than shed load"),
        ({"penalties.deficit_segments": [{"cost": 99}]}, "cheaper than a thermal plant at 320"),
        ({"study.load_mw": 520_000}, "over twice all capacity"),
    ],
)
def test_likely_mistakes_draw_a_notice(settings, words, short):
    notices = read_case(local_files(short), settings).notices
    assert [notice.file for notice in notices if words in str(notice)] == ["--set"]


def test_a_short_record_draws_a_notice(short):
    read = read_case(local_files(short), {"estimation.history_years": {"from": 2020, "to": 2027}})
    assert "inflows.csv, hydro 0 (Highmoor): its 8 years of record are few" in str(read.notices[-1])


def test_twelve_loads_and_recent_inflows_follow_the_calendar(short):
    replace_in(
        short / "forebay.toml", "min_outflow_m3s", "recent_inflows_m3s = [7, 8]\nmin_outflow_m3s"
    )
    case = read_case(local_files(short), {"study.start": "2030-06", "study.months": 3}).case
    assert case.buses.load_mean_mw[:, 0].tolist() == [555, 560, 555]
    assert case.inflows.past_m3s[:2, 0].tolist() == [8, 7]


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("max_storage_hm3 = 500", "max_storge_hm3 = 500", "Did you mean 'max_storage_hm3'?"),
        ("[[thermals]]", "[[thermal]]", "Did you mean 'thermals'?"),
        ('downstream = "Millford"', 'downstream = "Milford"', "Did you mean 'Millford'?"),
        ('downstream = "Millford"', 'downstream = "Highmoor"', "the cascade loops"),
        ("initial_storage_hm3 = 300", "initial_storage_hm3 = 60", "60 is outside 100 to 500"),
        ("initial_storage_hm3 = 300", "", "a reservoir needs this key"),
        ("max_turbined_m3s = 560", "", "Give two of"),
        ('name = "Gas"', 'name = "COAL"', "an earlier entry has this name"),
        ("2030-01-01", "2030-01-15", "not the first day of a month"),
        ("[480, ", "[", "it has 11 values"),
        ("rate = 0.08", "rate = 8", "annual_discount_rate: the value is 8"),
        ("rate = 0.08", "rate = 0,08", "not valid TOML"),
        ("months = 24", "months = 10001", "less than or equal to 10000"),
        ("max_order = 2", "max_order = -2", "estimation.max_order"),
    ],
)
def test_mistakes_name_the_file_that_was_written(old, new, words, short):
    replace_in(short / "forebay.toml", old, new)
    found = problems(short)
    assert all(message.startswith("forebay.toml") for message in found)
    assert words in "".join(found)


def test_mistakes_in_the_tables(short):
    replace_in(short / "forebay.toml", "load_mw =", "# load_mw =")
    (short / "load.csv").write_text("date,load_mw\n2030-01,500\n2030-03,500\n2030-04,500\n")
    assert "there is no load for 2030-02" in problems(short, **{"study.months": 3})[0]
    (short / "lines.csv").write_text("source,target,max_mw\na,b,-1\n")
    (short / "buses.csv").write_text("name,load_mw\na,1\nTotal,1\n")
    assert [message.partition(":")[0] for message in problems(short)] == [
        "buses.csv, row 3",
        "lines.csv, row 2.max_mw",
    ]


def test_too_many_stages(case):
    with editing(case / "stages.json") as content:
        content["stages"] = [{}] * 10_001
    assert problems(case) == [
        "stages.json, stages: 10,001 stages exceed the limit of 10,000. Correct the value."
    ]


def test_too_many_openings_in_all(short):
    sizes = {"study.months": 2000, "study.openings": 10_000}
    assert "stages x openings x series" in problems(short, **sizes)[0]
