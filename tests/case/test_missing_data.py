"""Absent rows, empty cells and codes are all missing data, and follow one rule."""

import numpy as np
import pandas as pd
import pytest

import forebay
from forebay.case.loading import read_case
from forebay.case.short_form.authoring import write_full_case
from forebay.errors import InputError
from forebay.examples import valley
from forebay.files.access import local_files
from forebay.files.gauges.codes import guess_codes
from tests.support.editing import editing, problems
from tests.support.records import (
    CFS,
    assert_record,
    case_files,
    monthly,
    read,
    record,
    river,
    saved,
    told,
)
from tests.support.shared import CASES, needs_cases

RIVER = river("2018-01-01")
SHORT, LONG = slice("2019-05-29", "2019-06-04"), slice("2020-03-28", "2020-04-04")


def with_holes(mark, flows=RIVER, holes=(SHORT, LONG)):
    marked = flows.astype(object if isinstance(mark, str) else float)
    for hole in holes:
        marked[hole] = np.nan if mark is None else mark
    return marked.dropna() if mark is None else marked


def by_the_rule():
    expected = monthly(with_holes(np.nan).interpolate())
    expected["2020-03":"2020-04"] = np.nan
    return expected


def long_layout(flows):
    ends = flows.index + pd.Timedelta(days=1)
    columns = {"start_date": flows.index.date, "end_date": ends.date, "value_m3s": flows.to_numpy()}
    return pd.DataFrame({"hydro_id": 0, **columns})


@pytest.mark.parametrize(
    "mark",
    [None, np.nan, -9999, -999, -99.9, -99, -1, 9999, 99999, 1e20, "NA", "-", "---", "Ice", "#N/A"],
)
def test_seven_days_are_bridged_and_eight_leave_their_months_out(mark):
    found = read(with_holes(mark).to_csv())
    assert_record(found, by_the_rule())
    (bridged,), (left_out,) = told(found, "bridges"), told(found, "left out")
    assert bridged.startswith("inflows.csv, Dam: no data for 7 days (2019-05-29 to 2019-06-04)")
    assert left_out.startswith("inflows.csv, Dam: no data for 8 days (2020-03-28 to 2020-04-04)")
    assert "2 months" in left_out


@pytest.mark.parametrize("suffix", [".csv", ".xlsx", ".parquet"])
@pytest.mark.parametrize("layout", [long_layout, pd.Series.reset_index])
@pytest.mark.parametrize("mark", [np.nan, -99.9])
def test_the_rule_holds_in_every_format(suffix, layout, mark):
    found = read(saved(layout(with_holes(mark)), suffix), f"inflows{suffix}")
    assert_record(found, by_the_rule())
    assert [notice.split(",")[0] for notice in told(found, "no data for")] == [
        f"inflows{suffix}"
    ] * 2


def test_a_code_in_single_precision_is_still_a_code():
    rows = long_layout(with_holes(-99.9)).astype({"value_m3s": "float32"})
    assert_record(read(saved(rows, ".parquet"), "inflows.parquet"), by_the_rule(), rtol=1e-6)


def test_codes_are_found_before_the_unit_is_converted():
    found = read(with_holes(-9999, RIVER / CFS).to_csv(), inflow_unit="cfs")
    assert_record(found, by_the_rule())


def test_a_missing_month_is_left_out_and_never_filled():
    flows = monthly(RIVER)
    flows["2020-07-01"] = np.nan
    assert_record(read(flows.dropna().to_csv()), flows)


def test_true_negative_flows_stay():
    flows = (monthly(RIVER) * 6 - 260).round()
    flows.iloc[[3, 20]] = -99
    assert flows.min() < -99
    found = read(flows.to_csv())
    assert_record(found, flows)
    assert not told(found, "no data")
    flows.iloc[30] = -999
    assert_record(read(flows.to_csv()), flows.replace(-999, np.nan))


@pytest.mark.parametrize(
    ("values", "codes"),
    [
        ([950, 999, 1019, 999, 1200], []),
        ([999, 999, 999], []),
        ([3, 0, -1, 2, -1, 1], []),
        ([12.5, -1, 14.1], []),
        ([-700, -650, -999, 20], [-999]),
        ([9000, 12000, 9999, 15000], []),
        ([-1200.5, -950.1, 30.2, -999, -999, -999], [-999]),
        ([40, 55, -9999, 99999, -32768], [-32768, -9999, 99999]),
    ],
)
def test_a_code_is_what_the_other_flows_do_not_explain(values, codes):
    assert guess_codes(np.array(values, float)) == codes


@needs_cases
def test_brazils_negative_flows_hold_no_code():
    rows = pd.read_parquet(CASES / "national/scenarios/inflow_history.parquet")
    assert (rows.value_m3s == -99).any()
    assert not any(guess_codes(own.to_numpy()) for _, own in rows.groupby("hydro_id").value_m3s)


def test_the_settings_name_codes_turn_the_guess_off_and_size_the_bridge():
    text = with_holes(-5).to_csv()
    assert told(read(text), "-5 is read as a value, but looks like a no-data code")
    assert_record(read(text, no_data=[-5]), by_the_rule())
    assert_record(read(with_holes("broken").to_csv(), no_data="Broken"), by_the_rule())
    coded = with_holes(-9999)
    assert_record(read(coded.to_csv(), no_data=[]), monthly(coded))
    assert told(read(coded.to_csv(), no_data=[-5]), "-9999 is read as a value")
    assert_record(read(coded.to_csv(), bridge_days=8), monthly(with_holes(np.nan).interpolate()))
    assert record(read(coded.to_csv(), bridge_days=0)).isna().sum() == 4


def test_the_flows_before_the_start_follow_the_rule():
    holes = slice("2021-11-05", "2021-11-20"), slice("2021-12-10", "2021-12-11")
    text = with_holes(-9999, holes=holes).to_csv()
    expected = monthly(with_holes(np.nan, holes=holes).interpolate())
    past = read(text).case.inflows.past_m3s[:3, 0]
    np.testing.assert_allclose(past, [expected["2021-12-01"], np.nan, expected["2021-10-01"]])
    found = read(text, toml="recent_inflows_m3s = [17, -9999]")
    np.testing.assert_allclose(found.case.inflows.past_m3s[:2, 0], [expected["2021-12-01"], 17])
    assert told(found, "-9999 is read as no data for 2021-12")[0].startswith("forebay.toml")


def test_a_record_that_stops_within_the_last_month_says_so():
    found = read(with_holes(-9999, holes=[slice("2021-12-11", None)]).to_csv())
    assert found.case.inflows.past_m3s[0, 0] == pytest.approx(
        RIVER["2021-12-01":"2021-12-10"].mean()
    )
    assert len(told(found, "inflows.csv, Dam: its record ends on 2021-12-10")) == 1


def test_a_river_node_without_flows_has_no_gaps():
    found = read(with_holes(None).to_csv(), toml='[[river_nodes]]\nname = "Weir"')
    assert (record(found, 1) == 0).all()


@pytest.mark.parametrize("tables", ["inflow_unit = 'l/s'", "bridge_days = 0", "no_data = []"])
def test_the_expanded_case_has_the_same_record(tables, tmp_path):
    files = case_files(with_holes(-9999).to_csv(), toml=f"[tables]\n{tables}")
    write_full_case(files, tmp_path)
    assert_record(read_case(local_files(tmp_path)), record(read_case(files)))


def test_a_frame_follows_the_rule(tmp_path):
    plant = {"name": "Dam", "max_storage_hm3": 0, "max_turbined_m3s": 90, "max_generation_mw": 60}
    flows = with_holes(-9999, with_holes(np.nan), [LONG]).to_frame()
    case = forebay.write_case(
        tmp_path, start="2022-01", months=2, load=50, hydros=pd.DataFrame([plant]), inflows=flows
    )
    assert_record(read_case(local_files(case)), by_the_rule())


def test_a_full_case_follows_the_rule(tmp_path):
    valley.write(tmp_path)
    expected = read_case(local_files(tmp_path)).case.inflows.history_m3s.copy()
    with editing(tmp_path / "scenarios/inflow_history.parquet") as rows:
        rows[20]["value_m3s"] = -9999.0
        rows.pop(14)
    expected[[14, 20], 0] = np.nan
    found = read_case(local_files(tmp_path))
    np.testing.assert_array_equal(found.case.inflows.history_m3s, expected)
    assert len(told(found, "Highmoor: no data for 61 days (1991-03-01 to 1991-03-31, 1991-09")) == 1


def test_a_scenario_cannot_do_without_a_flow(tmp_path):
    valley.write(tmp_path)
    rows = pd.DataFrame(
        {"stage_id": [0, 1], "scenario_id": 0, "hydro_id": 0, "value_m3s": [9, -999]}
    )
    rows.to_parquet(tmp_path / "scenarios/external_inflow_scenarios.parquet")
    setting = {"simulation.scenario_source": {"seed": 1, "inflow": {"scheme": "external"}}}
    assert "row 2, value_m3s: -999 is a no-data code" in "".join(problems(tmp_path, **setting))


def test_overlapping_rows_are_refused():
    rows = long_layout(RIVER)
    rows.loc[5, "end_date"] = rows.end_date[6]
    with pytest.raises(InputError, match="overlap from 2018-01-07 to 2018-01-08"):
        read(saved(rows, ".csv"))


def test_a_month_of_load_is_never_left_out():
    with pytest.raises(InputError, match="there is no load for 2022-02"):
        read(RIVER.to_csv(), load="date,load\n2022-01,50\n2022-02,-9999\n2022-03,55")
