"""The table of observations."""

from datetime import date, timedelta

import numpy as np
import pandas as pd
import pytest

import forebay
from forebay.cli.main import main
from forebay.pipeline.intake import check
from forebay.pipeline.observer import Observer
from forebay.pipeline.study import as_overrides
from tests.rolling.later import COLUMNS, write_rows

START = date(2030, 3, 1)
# Two months of the valley, in periods of which one lies in both.
DAYS = [date(2030, 1, 1), date(2030, 1, 22), date(2030, 2, 15), START]
FLOWS = {"Highmoor": [100, 200, 400], "Millford": [30, 30, 58]}
STORAGE = {"Highmoor": [1500, 1400, 1234.5], "Millford": [200, 210, 220]}


def rows():
    return [
        [DAYS[n], DAYS[n + 1], plant, FLOWS[plant][n], STORAGE[plant][n]]
        for n in range(3)
        for plant in FLOWS
    ]


@pytest.fixture(scope="module")
def valley(tmp_path_factory):
    folder = tmp_path_factory.mktemp("observed") / "valley"
    assert main(["init", str(folder)]) == 0
    return folder


def read(valley, table, start=START, **settings):
    settings = {key.replace("__", "."): value for key, value in settings.items()}
    overrides = as_overrides({"study.months": 5} | settings, start=start, observed=table)
    return check(valley, overrides, Observer())[0]


def assert_as_observed(found):
    assert found.case.hydros.initial_storage_hm3.tolist() == [1234.5, 220]
    january = (21 * 100 + 10 * 200) / 31
    assert found.case.inflows.past_m3s[:2] == pytest.approx(np.array([[300, 44], [january, 30]]))


def notices(found):
    return "\n".join(map(str, found.notices))


def test_it_sets_storage_and_recent_inflows_and_leaves_the_record(valley, tmp_path):
    found, plain = read(valley, write_rows(tmp_path / "seen.csv", rows())), read(valley, None, None)
    assert_as_observed(found)
    assert notices(found) == notices(plain)
    assert np.array_equal(found.case.inflows.past_m3s[2:], plain.case.inflows.past_m3s[:-2])
    assert np.array_equal(found.case.inflows.history_m3s, plain.case.inflows.history_m3s)


def test_when_asked_it_lengthens_the_record(valley, tmp_path):
    later = [[START, date(2030, 4, 1), plant, 1, ""] for plant in FLOWS]
    found = read(valley, write_rows(tmp_path / "seen.csv", rows() + later), observed__refit=True)
    inflows = found.as_written.inflows
    assert inflows.history_start[-1] == np.datetime64("2030-02-01")
    assert inflows.history_m3s[-1] == pytest.approx([300, 44])
    assert np.array_equal(
        inflows.history_m3s[:-2], read(valley, None, None).case.inflows.history_m3s
    )


def test_what_was_observed_after_the_start_changes_nothing(valley, tmp_path):
    after = [[START, START + timedelta(7), plant, 999, 250] for plant in FLOWS]
    tables = (
        write_rows(tmp_path / f"{n}.csv", rows() + more) for n, more in enumerate(([], after))
    )
    assert len({read(valley, table).case.to_group().digest() for table in tables}) == 1


@pytest.mark.parametrize("form", ["parquet", "xlsx", "european", "last days", "daily", "ids"])
def test_each_way_of_saving_it_gives_the_same_start(form, valley, tmp_path):
    frame, file = pd.DataFrame(rows(), columns=COLUMNS), tmp_path / "seen.csv"
    if form == "parquet":
        frame.astype({"start_date": "datetime64[ns]"}).to_parquet(file := tmp_path / "seen.parquet")
    elif form == "xlsx":
        frame.to_excel(file := tmp_path / "seen.xlsx", index=False, startrow=2)
    elif form == "european":
        frame = frame.astype(dict.fromkeys(COLUMNS[:2], "datetime64[ns]"))[::-1]
        frame = frame.assign(plant=frame.plant.str.upper()).rename(columns=str.upper)
        frame.to_csv(
            file, sep=";", decimal=",", date_format="%d/%m/%Y", index=False, encoding="utf-16"
        )
    elif form == "last days":
        frame.assign(end_date=frame.end_date - timedelta(1)).to_csv(file, index=False)
    elif form == "daily":
        days = [
            (row, row[0] + timedelta(n)) for row in rows() for n in range((row[1] - row[0]).days)
        ]
        write_rows(file, [[day, day, *row[2:]] for row, day in days])
    else:
        frame.assign(plant=[0, 1] * 3).to_csv(file, index=False)
    assert_as_observed(read(valley, file))


def changed(row, column, value):
    table = rows()
    table[row][COLUMNS.index(column)] = value
    return table


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (
            rows()[:4],
            "Highmoor: its inflow_m3s stops on 2030-02-15, short of the start on 2030-03-01",
        ),
        (rows()[:5], "Millford: its storage_hm3 stops on 2030-02-15"),
        (rows()[::2], "Millford: it has no storage_hm3 on 2030-03-01"),
        (changed(4, "inflow_m3s", -9999), "Highmoor: its inflow_m3s stops on 2030-02-15"),
        (changed(4, "inflow_m3s", ""), "Highmoor: its inflow_m3s stops on 2030-02-15"),
        (changed(4, "inflow_m3s", "wet"), "row 6, inflow_m3s: 'wet' is no number"),
        (
            changed(4, "storage_hm3", 99999),
            "row 6, storage_hm3: 99999 lies outside the range of Highmoor",
        ),
        (changed(4, "storage_hm3", 41), "dead storage included"),
        (changed(4, "storage_hm3", -1), "row 6, storage_hm3: -1 is negative"),
        (changed(4, "plant", "Highmore"), "row 6, plant: .*Did you mean 'Highmoor'"),
        (changed(4, "start_date", DAYS[1]), "inflow_m3s: row 4 gives it too"),
        (changed(4, "end_date", DAYS[0]), "row 6, end_date: 2030-01-01 is before start_date"),
        (changed(4, "end_date", START + timedelta(3)), "no storage_hm3 on 2030-03-01"),
        ([], "no rows"),
    ],
)
def test_bad_observations_are_refused_by_place(table, message, valley, tmp_path):
    with pytest.raises(forebay.InputError, match=rf"(?s)seen\.csv.*{message}"):
        read(valley, write_rows(tmp_path / "seen.csv", table))


def test_a_date_within_a_stage_can_start_with_that_stage(valley, tmp_path):
    table = write_rows(tmp_path / "seen.csv", rows())
    found = read(valley, table, date(2030, 2, 15), horizon__align="stage")
    assert found.case.stages.start[0] == np.datetime64("2030-02-01")
    assert found.case.hydros.initial_storage_hm3[0] == pytest.approx(1500 - 100 * 10 / 24)
    assert "Highmoor and Millford is interpolated" in notices(found)


def test_doubtful_observations_draw_a_notice(valley, tmp_path):
    flood = changed(4, "inflow_m3s", 40_000)
    assert "far beyond the highest on record" in notices(
        read(valley, write_rows(tmp_path / "a.csv", flood))
    )
    late = read(valley, write_rows(tmp_path / "b.csv", rows()[4:]))
    assert "14 days of the period from 2030-02-01 are missing" in notices(late)
    assert "with the storage that the case gives for 2030-01-01" in notices(read(valley, None))


def test_a_table_in_the_cases_folder_is_no_stray(tmp_path):
    assert main(["init", str(tmp_path)]) == 0
    write_rows(tmp_path / "Seen.csv", rows())
    found = read(tmp_path, None, observed__path="Seen.csv")
    assert_as_observed(found)
    assert "not read" not in notices(found)
