"""Every way to write a value that changes with time, and each way to get it wrong."""

import numpy as np
import pandas as pd
import pytest

import forebay
from tests.support.editing import problems
from tests.support.short_systems import read, write_toml

BLOCKS = [{"name": "night", "hours_a_day": 6}, {"name": "day", "hours_a_day": 18}]
MONTHS = "".join(f"2030-{month:02}-01,{10 * month}\n" for month in range(1, 13))
HOURS = "".join(f"{hour},{hour}\n" for hour in range(24))


def gas_case(folder, key, written, table=None, **sections):
    """Three months from February 2030, in which one key of a gas plant is written so."""
    gas = {"name": "Gas", "max_mw": 500, "cost_per_mwh": 50} | {key: written}
    study = {"start": "2030-02-01", "months": 3, "load_mw": 100}
    content = {"study": study, "blocks": BLOCKS, "thermals": [gas]} | sections
    return write_toml(folder, content, **({"t": table} if table else {}))


@pytest.mark.parametrize(
    ("written", "table", "expected"),
    [
        ([10 * month for month in range(1, 13)], None, [20, 30, 40]),
        ({"2029": 20, "2030-03": 30, "2030-04-16": 50}, None, [20, 30, 40]),
        ("t.csv", "date,Gas\n" + MONTHS, [20, 30, 40]),
        (
            "T.CSV",
            "Date;Coal;gas (MW)\n28.02.2030;1;20\n31.03.2030;1;30,0\n30.04.2030;1;40",
            [20, 30, 40],
        ),
        (
            "t.csv",
            "date,max_mw,cost_per_mwh\n2020-01-01,20,1\n2030-03-01,30,1\n2030-04-16,50,1",
            [20, 30, 40],
        ),
        ("t.csv", "start_date,end_date,x\n2030-02-01,2030-03-01,20\n2030-03-01,,30", [20, 30, 30]),
        ("t.csv", "year,month,x\n2030,2,20\n2030,3,30\n2030,4,40", [20, 30, 40]),
        ("t.csv", "year,x\n2029,10\n2030,20\n2031,30", [20, 20, 20]),
        ("t.csv", "month,x\nApr,40\nFeb,20\nMar,30", [20, 30, 40]),
        (
            {"file": "t.csv", "column": "b", "scale": 10},
            "month,a,b\n2,0,2\n3,0,3\n4,0,4",
            [20, 30, 40],
        ),
        (
            {"file": "t.csv", "seasonal": True},
            "date,x\n" + MONTHS.replace("2030", "2012"),
            [20, 30, 40],
        ),
        ({"Night": 5, "day": "t.csv"}, "date,x\n" + MONTHS, [[5, 20], [5, 30], [5, 40]]),
        ("t.csv", "date,night,day\n2030-01-01,5,20\n2030-04-01,6,40", [[5, 20], [5, 20], [6, 40]]),
        (
            "t.csv",
            "date,block,Gas\n2030-01,night,5\n2030-01,day,20\n2030-04,DAY,40",
            [[5, 20], [5, 20], [5, 40]],
        ),
        ("t.csv", "hour,x\n" + HOURS, [[2.5, 14.5]] * 3),
        ("t.csv", "hour,x\n" + "".join(f"{h + 1},{h}\n" for h in range(24)), [[2.5, 14.5]] * 3),
    ],
)
def test_each_form_gives_the_mean_over_a_stages_days(written, table, expected, tmp_path):
    case = read(gas_case(tmp_path, "max_mw", written, table)).case
    wanted = np.broadcast_to(np.reshape(expected, (3, -1)), (3, 2))
    assert case.thermals.max_mw[:, 0] == pytest.approx(wanted)


@pytest.mark.parametrize(
    ("key", "written", "table", "words"),
    [
        ("max_mw", [1, 2, 3], None, "forebay.toml, thermals[0] (Gas).max_mw: it has 3 values"),
        ("max_mw", [1] * 11 + [-1], None, "(Gas).max_mw: value 12 is -1, but it should be greater"),
        ("max_mw", True, None, "not true or false"),
        ("max_mw", "much", None, "should be a number, a list by season, a file's name"),
        ("max_mw", {"2030-02-30": 1}, None, "'2030-02-30' should be a date"),
        ("max_mw", {"2030-02-02": 1}, None, "Begin it on 2030-02-01 or earlier"),
        ("max_mw", {"night": 1}, None, "it has no value for block 'day'"),
        ("max_mw", {"nigth": 1, "day": 1}, None, "Did you mean 'night'?"),
        ("cost_per_mwh", {"night": 1, "day": 1}, None, "it holds for all blocks of a stage"),
        ("cost_per_mwh", "t.csv", "month,night,day\n2,1,1", "but t.csv gives it by block"),
        (
            "min_mw",
            {"2030": 0, "2030-04": 600},
            None,
            "600 exceeds max_mw, 500, in the stage from 2030-04-01",
        ),
        (
            "max_mw",
            "tt.csv",
            "date,x\n" + MONTHS,
            "the case has no file tt.csv. Did you mean 't.csv'?",
        ),
        ("max_mw", "t.csv", "date,a,b\n2030-01,1,2", "t.csv: no column is that of Gas's max_mw"),
        ("max_mw", "t.csv", "date,x\n2030-01,1\n2030-03,-2", "t.csv, row 3, x: the value is -2"),
        (
            "max_mw",
            "t.csv",
            "date,x\n2030-01,1\n2030-01,2",
            "t.csv, row 3: row 2 is for the same time",
        ),
        (
            "max_mw",
            "t.csv",
            "date,x\n2030-01,1\n2030-03,\n2030-04,1",
            "all of 2030-03-01 to 2030-03-31",
        ),
        ("max_mw", "t.csv", "date,x\n" + MONTHS.replace("2030", "2012"), "seasonal = true"),
        ("max_mw", "t.csv", "date,x\n" + MONTHS.replace("2030-03", "2031-01"), "all of 2030-03-01"),
        ("max_mw", "t.csv", "date,Gas (GW)\n2030-01,1", "'GW' is not the unit of max_mw"),
        ("cost_per_mwh", "t.csv", "date,Gas ($/GJ)\n2030-01,1", "is not the unit of cost_per_mwh"),
        ("cost_per_mwh", "t.csv", "date,max_mw\n2030-01,1", "is not the unit of cost_per_mwh"),
        ("max_mw", "t.csv", "hour,x\n" + HOURS[4:], "its times do not fill a day"),
        ("max_mw", "t.csv", "month,day,x\n2,1,1", "t.csv"),
    ],
)
def test_a_mistake_names_its_file_and_key(key, written, table, words, tmp_path):
    assert words in "".join(problems(gas_case(tmp_path, key, written, table)))


def test_a_last_row_that_is_held_for_long_draws_a_notice(tmp_path):
    case = gas_case(tmp_path, "cost_per_mwh", "t.csv", "date,x\n2030-01,1\n2030-02,2")
    assert "its last row, of 2030-02-01, holds to the study's end" in str(read(case).notices)


def test_a_cell_of_a_list_may_name_a_file(tmp_path):
    study = {"start": "2030-02-01", "months": 2, "load_mw": 1}
    tables = {
        "thermals": "name;max_mw;cost_per_mwh\nGas;1,5;fuel.csv\nOil;2;90,5\n",
        "fuel": "date,Gas\n" + MONTHS,
        "outages": "plant,start_date,end_date,lost_mw\noil,15/02/2030,01/03/2030,\n",
    }
    thermals = read(write_toml(tmp_path, {"study": study}, **tables)).case.thermals
    assert thermals.cost_per_mwh.tolist() == [[20, 90.5], [30, 90.5]]
    assert thermals.max_mw[:, :, 0].tolist() == [[1.5, 1], [1.5, 2]]


def test_a_storage_limit_is_that_of_the_stages_last_day(tmp_path):
    lake = {"name": "Lake", "initial_storage_hm3": 90, "inflow_m3s": 5, "max_turbined_m3s": 9}
    lake |= {"productivity_mw_per_m3s": 1, "max_storage_hm3": {"2030": 80, "2030-03-25": 60}}
    hydros = read(gas_case(tmp_path, "min_mw", 0, hydros=[lake])).case.hydros
    assert hydros.max_storage_hm3[:, 0].tolist() == [80, 60, 60]
    assert hydros.initial_storage_hm3.tolist() == [90]


@pytest.mark.parametrize(
    ("outage", "words"),
    [
        ({"plant": "Gaz"}, "outages[0].plant: there is no 'Gaz'. Did you mean 'Gas'?"),
        ({}, "either a plant or a line"),
        ({"plant": "Gas", "end_date": "2030-03-01"}, "Give the first day back in service"),
    ],
)
def test_a_wrong_outage_is_named(outage, words, tmp_path):
    case = gas_case(tmp_path, "min_mw", 0, outages=[outage | {"start_date": "2030-03-01"}])
    assert words in problems(case)[0]


DATES = pd.date_range("2030-02", periods=3, freq="MS")


@pytest.mark.parametrize(
    "given",
    [
        pd.Series([20, 30, 40], DATES),
        pd.Series([20, 30, 40], DATES.to_period("M")),
        pd.Series([20, 30, 40], DATES.strftime("%Y-%m-%d")),
        pd.Series(np.arange(10, 130, 10), range(1, 13)),
        np.arange(10, 130, 10),
        dict(zip(DATES, [20, 30, 40], strict=True)),
        pd.DataFrame({"night": [20, 30, 40], "day": [20, 30, 40]}, DATES),
        {"night": pd.Series([20, 30, 40], DATES), "day": list(range(10, 130, 10))},
    ],
    ids=lambda given: type(given).__name__,
)
def test_a_cell_of_a_frame_may_hold_a_series(given, tmp_path):
    plants = [{"name": "Gás 1", "max_mw": given}, {"name": "Oil", "max_mw": 7, "min_mw": 1}]
    case = forebay.write_case(
        tmp_path / "case",
        start="2030-02",
        months=3,
        blocks=BLOCKS,
        thermals=pd.DataFrame(plants).assign(cost_per_mwh=50),
        load=10,
    )
    assert read(case).case.thermals.max_mw[:, 0].tolist() == [[20, 20], [30, 30], [40, 40]]


def test_days_without_a_year_repeat_every_year(tmp_path):
    table = "month,day,Gas\n4,16,50\n11,1,20\n"
    case = gas_case(tmp_path, "max_mw", "t.csv", table, blocks=[])
    assert read(case).case.thermals.max_mw[:, 0, 0].tolist() == [20, 20, 35]


@pytest.mark.parametrize(
    "heading", ["cost_per_mwh", "Gas cost_per_mwh", "Gas (EUR/MWh)", "price", "R$ per MWh"]
)
def test_a_heading_may_state_the_keys_own_unit(heading, tmp_path):
    case = gas_case(tmp_path, "cost_per_mwh", "t.csv", f"date,{heading}\n2030-01,7")
    assert read(case).case.thermals.cost_per_mwh.tolist() == [[7]] * 3


def test_a_note_on_the_datas_sources_is_no_table(tmp_path):
    (tmp_path / "sources.txt").write_text("Prices are from last year's report.")
    assert problems(gas_case(tmp_path, "min_mw", 0)) == []


def test_a_table_of_load_that_holds_the_price_too_keeps_its_load(tmp_path):
    table = "date,load_mw,price\n2030-01-01,100,40\n"
    price = {"file": "load.csv", "column": "price"}
    study = {"start": "2030-01-01", "months": 1, "price_per_mwh": price}
    gas = {"name": "Gas", "max_mw": 500, "cost_per_mwh": 50}
    write_toml(tmp_path, {"study": study, "thermals": [gas]}, load=table)
    (message,) = problems(tmp_path)
    assert "study.load_mw: another key names load.csv" in message
    case = read(tmp_path, **{"study.load_mw": "load.csv"}).case
    assert case.buses.load_mean_mw.tolist() == [[100]]
