"""`write_case` gives one case, in whatever Python holds its parts."""

from datetime import date
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

import forebay
from forebay.case.loading import read_case
from forebay.files.access import local_files
from tests.support.small import DATES, FLOWS, HYDROS, PARTS, THERMALS

LOADS = np.arange(150.0, 162.0)  # January to December
TABLE, DATED = pd.DataFrame(HYDROS), FLOWS.reset_index(names="date")
ALONE = {"hydros": HYDROS[1], "inflows": FLOWS[["Lower"]]}
TWO_BUSES = {
    "hydros": [plant | {"bus": "Hill"} for plant in HYDROS],
    "thermals": [plant | {"bus": "Town"} for plant in THERMALS],
    "buses": [{"name": "Hill"}, {"name": "Town"}],
    "lines": {"source": "Hill", "target": "Town", "max_mw": 90},
}


def written(folder, **changes):
    return read_case(local_files(forebay.write_case(folder, **PARTS | changes)))


def digest(folder, **changes):
    return written(folder, **changes).case.to_group().digest()


@pytest.fixture(scope="module")
def usual(tmp_path_factory):
    return digest(tmp_path_factory.mktemp("usual"))


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("hydros", HYDROS),
        ("hydros", tuple(HYDROS)),
        ("hydros", TABLE.to_dict("list")),
        ("hydros", TABLE.to_dict()),
        ("hydros", TABLE.set_index("name")),
        ("hydros", TABLE.set_index("name").to_dict("index")),
        ("hydros", TABLE.to_records(index=False)),
        ("hydros", list(TABLE.itertuples(index=False))),
        ("hydros", [row for _, row in TABLE.iterrows()]),
        ("hydros", TABLE.convert_dtypes()),
        ("hydros", pa.Table.from_pandas(TABLE)),
        ("lines", []),
        ("inflows", DATED),
        ("inflows", DATED.rename(columns={"date": "when"})),
        ("inflows", DATED.to_dict("records")),
        ("inflows", DATED.to_dict("list")),
        ("inflows", FLOWS.to_dict()),
        ("inflows", FLOWS.to_dict("index")),
        ("inflows", dict(FLOWS.items())),
        ("inflows", FLOWS.to_period("M").rename_axis("when")),
        ("inflows", FLOWS.resample("ME").mean()),
        ("inflows", FLOWS.tz_localize("Asia/Tokyo")),
        ("inflows", FLOWS.set_axis([0.0, 1.0], axis=1)),
        ("inflows", FLOWS.groupby([DATES.year.rename("year"), DATES.month.rename("month")]).mean()),
        ("inflows", FLOWS.rename_axis("time").to_xarray()),
        ("start", date(2031, 3, 1)),
        ("start", pd.Timestamp("2031-03-01", tz="UTC")),
        ("start", pd.Period("2031-03")),
        ("start", np.datetime64("2031-03")),
        ("start", np.datetime64("2031-03-01", "ns")),
        ("months", np.int8(12)),
        ("months", 12.0),
        ("load", np.float32(170)),
        ("load", np.array(170)),
        ("load", [170]),
        ("load", {"system": 170}),
        ("settings", {"study": {"openings": np.int64(3), "load_mw": None}, "seed": None}),
        ("settings", {"study.openings": 3, "study": {"iterations": 5}}),
    ],
    ids=lambda part: part if isinstance(part, str) else type(part).__name__,
)
def test_each_form_of_a_part_gives_the_same_case(name, value, usual, tmp_path):
    assert digest(tmp_path, **{name: value}) == usual


def test_a_table_may_be_a_file(usual, tmp_path):
    DATED.to_csv(tmp_path / "flows.csv", index=False, sep=";", decimal=",")
    TABLE.to_parquet(tmp_path / "plants.parquet")
    files = {"inflows": tmp_path / "flows.csv", "hydros": str(tmp_path / "plants.parquet")}
    assert digest(tmp_path / "case", **files) == usual


@pytest.mark.parametrize(
    "flows",
    [*(FLOWS.Lower.rename(name) for name in ("Lower", "Q", None)), FLOWS.Lower.to_dict()],
    ids=range(4),
)
def test_one_plant_takes_one_dict_and_one_series(flows, tmp_path):
    case = written(tmp_path, **ALONE | {"inflows": flows}).case
    assert case.inflows.history_m3s[:, 0].tolist() == FLOWS.Lower.tolist()
    assert case.hydros.full_storage_hm3.tolist() == [200]


@pytest.mark.parametrize(
    "load",
    [
        LOADS,
        tuple(LOADS),
        range(150, 162),
        pd.Series(LOADS, name="total"),
        pd.Series(LOADS * 1000, name="demand (kW)"),
        pd.Series(LOADS, range(1, 13)).iloc[::-1],
        dict(enumerate(LOADS, 1)),
        np.resize(np.roll(LOADS, -2), 15),
        pd.Series(np.resize(LOADS, 24), pd.period_range("2031-01", periods=24, freq="M")),
    ],
    ids=range(9),
)
def test_loads_land_in_their_months(load, tmp_path):
    case = written(tmp_path, load=load, months=15).case
    assert case.buses.load_mean_mw[:, 0].tolist() == np.resize(np.roll(LOADS, -2), 15).tolist()


@pytest.mark.parametrize(
    "loads",
    [
        {"load": {"Hill": 20, "Town": LOADS}},
        {"load": None, "buses": {"Hill": {"load_mw": 20}, "Town": {"load_mw": LOADS}}},
    ],
)
def test_each_bus_takes_its_own_load(loads, tmp_path):
    case = written(tmp_path, **TWO_BUSES | loads).case
    assert case.buses.load_mean_mw[:2].tolist() == [[20, 152], [20, 153]]


def test_settings_take_numpy_and_pandas_values(tmp_path):
    settings = {
        "study.annual_discount_rate": np.float32(0.08),
        "study.price_per_mwh": pd.Series(LOADS),
        "simulation": {"enabled": np.False_},
        "policy.terminal_water_value_per_hm3": pd.Series({"Upper": 7.0, "Lower": 2.0}),
    }
    read = written(tmp_path, settings=settings)
    assert read.case.stages.annual_rate[0] == 0.08
    assert read.case.contracts.price_per_mwh[0].item() == -152
    assert not read.settings.simulation.enabled
    assert read.settings.policy.terminal_water_value_per_hm3 == {"Upper": 7, "Lower": 2}


@pytest.mark.parametrize(
    ("name", "value", "words"),
    [
        ("hydros", "Upper", "no file"),
        ("hydros", None, "required"),
        ("hydros", 3, "list of dicts"),
        ("hydros", ["Upper", "Lower"], "list of dicts"),
        ("hydros", [[900, 400]], "list of dicts"),
        ("hydros", {"name": ["a", "b"], "max_storage_hm3": [1]}, "equally long"),
        ("thermals", THERMALS[0] | {"max_mw": True}, "no number"),
        ("inflows", FLOWS.to_numpy(), "no dates"),
        ("inflows", FLOWS.Upper.tolist(), "no dates"),
        ("inflows", FLOWS.iloc[:0], "some values"),
        ("inflows", None, "missing"),
        ("inflows", 80, "data frame"),
        ("inflows", FLOWS > 50, "no number"),
        ("start", 2031, "Give a date"),
        ("start", "March", "Give a date"),
        ("start", pd.NaT, "Give a date"),
        ("months", True, "whole number"),
        ("months", 12.5, "whole number"),
        ("load", True, "Give MW"),
        ("load", [True] * 12, "true or false"),
        ("load", [1, 2, 3], "3 months"),
        ("load", [*LOADS[1:], None], "finite"),
        ("settings", "study.openings=3", "Give a dict"),
        ("settings", {3: 3}, "string"),
        ("settings", {"seed": object()}, "Give a number"),
        ("settings", {"study": 3}, "Give a dict"),
        ("settings", {"tables.decimal": ","}, "misread"),
    ],
    ids=lambda part: part if isinstance(part, str) else type(part).__name__,
)
def test_what_cannot_be_read_is_refused_by_name(name, value, words, tmp_path):
    with pytest.raises(forebay.InputError, match=rf"(?s){name}.*{words}"):
        written(tmp_path / "case", **{name: value})
    assert not Path(tmp_path, "case").exists()


@pytest.mark.parametrize("setting", [{"study.months": 24}, {"study.load_mw": 5}])
def test_a_setting_never_gives_way_to_an_argument_in_silence(setting, tmp_path):
    with pytest.raises(forebay.InputError, match="gives it too"):
        written(tmp_path, settings=setting)
