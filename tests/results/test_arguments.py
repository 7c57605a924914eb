"""`run`, `open_run` and a run's methods take values as users hold them, or refuse them by name."""

from datetime import date, timedelta
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import forebay
from forebay.questions import arguments as questions
from tests.support.small import FLOWS, HYDROS, PARTS

MONTHS = pd.period_range("2031-03", periods=12, freq="M")
FORECAST = FLOWS.iloc[:12].set_axis(MONTHS)
DATED = FORECAST.to_timestamp().reset_index(names="date")


def kind(part):
    return part if isinstance(part, str) else type(part).__name__


@pytest.fixture(scope="module")
def small_case(tmp_path_factory):
    parts = PARTS | {"inflows": FLOWS.ewm(alpha=0.2).mean()}  # so that past inflows matter
    return forebay.write_case(tmp_path_factory.mktemp("small") / "case", **parts)


@pytest.fixture(scope="module")
def run(small_case):
    return forebay.run(small_case, small_case.parent / "run")


def test_run_takes_numpy_values_nested_settings_and_other_runs(small_case, run, tmp_path):
    settings = {
        "training.selection.forward_passes": np.int32(2),
        "training": {"tree_seed": np.uint8(4)},
        "study": {"scenarios": np.array(2)},
        "regimes": None,
    }
    found = forebay.run(
        small_case,
        tmp_path,
        iterations=np.float64(1),
        time_limit=timedelta(hours=1),
        workers=np.int64(1),
        simulate=np.True_,
        warm_start=run,
        retrain=True,
        settings=settings,
    )
    used = forebay.open_run(found).info()["settings"]
    assert used["training"]["tree_seed"] == 4
    assert used["training"]["selection"]["forward_passes"] == 2
    assert used["training"]["stopping_rules"][1]["seconds"] == 3600
    assert used["policy"]["warm_start"]["path"] == run.location
    assert (found.summary["iterations"], found.simulation.sizes["scenario"]) == (1, 2)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("case", None),
        ("case", FLOWS),
        ("out", 5),
        ("out", ""),
        ("out", Path("s3://bucket/run")),
        ("iterations", True),
        ("iterations", 2.5),
        ("iterations", 0),
        ("seed", [1]),
        ("time_limit", "an hour"),
        ("time_limit", np.nan),
        ("workers", "all"),
        ("backend", 3),
        ("scheduler", 8786),
        ("simulate", "no"),
        ("overwrite", "False"),
        ("retrain", "yes"),
        ("boundary", 3),
        ("warm_start", True),
        ("settings", ["seed=1"]),
        ("settings", {"seed": {1, 2}}),
    ],
    ids=kind,
)
def test_run_refuses_by_name_before_it_writes(name, value, small_case, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(forebay.InputError, match=rf"^{name}\b.*Give"):
        forebay.run(**{"case": small_case, "out": "run"} | {name: value})
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("key", ["seed", "study.openings", "training.selection.forward_passes"])
def test_true_is_no_number_in_a_setting(key, small_case, tmp_path):
    with pytest.raises(forebay.InputError, match=f"{key.split('.')[-1]} should be a number"):
        forebay.run(small_case, tmp_path, settings={key: True})


@pytest.mark.parametrize(
    "inflows",
    [
        FORECAST,
        FORECAST.iloc[::-1, ::-1],
        DATED,
        DATED.to_dict("records"),
        DATED.to_dict("list"),
        dict(FORECAST.items()),
        FORECAST.to_dict("list"),
        FORECAST.to_numpy(),
        FORECAST.to_numpy().tolist(),
        FORECAST.assign(stage=range(12)).iloc[::-1].reset_index(drop=True),
        FORECAST.reset_index(drop=True).add_suffix(" (m3/s)"),
        {1: FORECAST.Lower.to_numpy(), 0: tuple(FORECAST.Upper)},
        pd.DataFrame(
            [(t, h, FORECAST.iat[t, h]) for t in range(12) for h in range(2)],
            columns=["stage_id", "hydro_id", "value_m3s"],
        ),
    ],
    ids=kind,
)
def test_a_what_if_follows_the_flows_that_it_is_given(run, inflows):
    result = run.what_if("given", inflows=inflows)
    np.testing.assert_allclose(result.inflow_m3s[0], FORECAST.to_numpy(), rtol=1e-9)


def test_a_what_if_takes_a_simulation_s_own_flows_and_constant_ones(run):
    flows = 0.8 * run.simulation.inflow_m3s
    np.testing.assert_allclose(run.what_if("one", inflows=flows[1]).inflow_m3s[0], flows[1])
    for several in (flows.T, flows.values):
        np.testing.assert_allclose(run.what_if("all", inflows=several).inflow_m3s, flows)
    constant = run.what_if("flat", inflows={"Lower": 5, "Upper": np.float32(60.5)})
    np.testing.assert_allclose(constant.inflow_m3s[0], [[60.5, 5]] * 12)


def test_a_lone_plant_takes_a_series_a_list_or_a_number(tmp_path):
    parts = PARTS | {"hydros": HYDROS[1], "inflows": FLOWS.Lower}
    run = forebay.run(forebay.write_case(tmp_path / "case", **parts), tmp_path / "run")
    flows = FORECAST.Lower
    for given in (
        flows,
        flows.rename(None),
        flows.tolist(),
        pd.Series(flows.values, name="Q"),
        12.5,
    ):
        found = run.what_if("given", inflows=given).inflow_m3s[0, :, 0]
        np.testing.assert_allclose(found, np.broadcast_to(given, 12))


@pytest.mark.parametrize(
    ("history", "years"),
    [
        (1995, [1995]),
        (np.int16(1995), [1995]),
        ("1995", [1995]),
        (pd.Period("1995"), [1995]),
        (pd.Timestamp("1995"), [1995]),
        ("1992,1995-1996", [1992, 1995, 1996]),
        (range(1995, 1997), [1995, 1996]),
        (np.array([1996.0, 1992.0]), [1996, 1992]),
        (pd.Series([1996, 1992]), [1996, 1992]),
        (np.True_, range(1990, 2004)),
    ],
    ids=kind,
)
def test_a_what_if_takes_years_in_any_form(run, history, years):
    assert run.what_if(1995, history=history).scenario_name.values.tolist() == list(map(str, years))


@pytest.mark.parametrize(
    "years", [[1992, 1994], np.array([1992, 1994]), range(1992, 1995), "1992-1994"], ids=kind
)
def test_a_backtest_takes_a_span_in_any_form(run, years):
    assert run.backtest(years=years, foresight=np.False_)["years"] == [1992, 1993, 1994]


def test_a_backtest_takes_one_year(run):
    assert run.backtest(years=1993, policy_year=np.int64(1), foresight=False)["years"] == [1993]


@pytest.mark.parametrize(
    "stage",
    [np.int64(1), 1.0, [1], MONTHS[1], pd.Timestamp("2031-05-01"), np.datetime64("2031-05", "ns")],
    ids=kind,
)
def test_a_stage_is_an_id_its_last_date_or_its_period(run, stage):
    assert run.water_values(stage, "Lower").equals(run.water_values(1, 1))


def test_water_values_take_lists_series_and_lone_values(run):
    found = run.water_values([3, 1], np.array(["Lower", "Upper"]))
    assert found[["stage", "hydro_id"]].values.tolist() == [[3, 1], [3, 0], [1, 1], [1, 0]]
    expected = run.water_values(1, "Upper", storage={"Upper": 250})
    for storage in (250, np.float32(250), pd.Series({"Upper": 250}), {0.0: "250"}):
        assert run.water_values(1, "Upper", storage=storage).equals(expected)
    ends = run.simulation.storage_hm3.isel(scenario=0, stage=1)
    assert run.water_values(1, storage=ends).storage_hm3.tolist() == ends.values.tolist()


def test_dated_past_inflows_are_read_by_their_dates(run):
    def cost(flows):
        return run.water_values(2, "Upper", past_inflow_m3s=flows).future_cost.item()

    latest = pd.Series([20.0], MONTHS[2:3], name="Upper")
    assert cost({"Upper": 20}) > cost({"Upper": 110})
    for flows in (latest, latest.to_frame(), {"Upper": latest}, np.array([20]), 20):
        assert cost(flows) == cost({"Upper": 20})
    dated = pd.DataFrame({"Upper": [70.0, 20.0]}, MONTHS[1:3])
    assert questions.past_inflows(dated, None) == {"Upper": [20, 70]}


def test_exports_and_reports_take_arrays_periods_and_runs(run, tmp_path):
    files = run.export(tmp_path, np.array(["total_cost"]), format="csv", cuts=MONTHS[0])
    assert [file.name for file in files] == ["total_cost.csv", "cuts-2031-04-01.csv"]
    run.what_if(2001, storage=pd.Series({"Upper": "10%"}))
    assert len(run.table("total_cost", what_if=2001, summary=np.False_)) == 3
    assert "what if 2001" in Path(run.report(tmp_path / "a.html", what_ifs=2001)).read_text()


@pytest.mark.parametrize(
    ("method", "name", "value"),
    [
        ("what_if", "name", None),
        ("what_if", "inflows", FORECAST.Upper.tolist()),
        ("what_if", "inflows", FORECAST[["Upper"]]),
        ("what_if", "inflows", FORECAST.iloc[:5]),
        ("what_if", "inflows", FORECAST.to_numpy().T),
        ("what_if", "inflows", FORECAST.to_numpy()[:5]),
        ("what_if", "inflows", np.ones((2, 12, 3))),
        ("what_if", "inflows", {"Upper": [1, 2], "Lower": [1]}),
        ("what_if", "inflows", {"Upper": 1, "Lowr": 2}),
        ("what_if", "inflows", {"Upper": 1, "Lower": None}),
        ("what_if", "inflows", {"Upper": 1, "Lower": True}),
        ("what_if", "inflows", [[1, 2], [3]]),
        ("what_if", "inflows", FORECAST.reset_index(drop=True).add_suffix(" (cfs)")),
        ("what_if", "inflows", FORECAST.reset_index(drop=True).assign(stage=range(1, 13))),
        ("what_if", "inflows", True),
        ("what_if", "inflows", []),
        ("what_if", "history", 1995.5),
        ("what_if", "history", [True]),
        ("what_if", "history", "dry"),
        ("what_if", "history", date(1995, 6, 1)),
        ("what_if", "fresh", "no"),
        ("what_if", "storage", 0.4),
        ("what_if", "storage", [400, 100]),
        ("what_if", "storage", {True: 100}),
        ("what_if", "storage", {"Upper": True}),
        ("what_if", "storage", {"Upper": 100, 0: 200}),
        ("what_if", "scenarios", 2.5),
        ("what_if", "seed", "a"),
        ("what_if", "seed", np.ma.masked),
        ("what_if", "history", np.datetime64("NaT", "D")),
        ("backtest", "years", (1994, 1992)),
        ("backtest", "years", [1992, 1993, 1999]),
        ("backtest", "years", range(1992, 2000, 4)),
        ("backtest", "years", []),
        ("backtest", "against", True),
        ("backtest", "policy_year", 0),
        ("backtest", "viterbi", "no"),
        ("water_values", "stage", True),
        ("water_values", "stage", 1.5),
        ("water_values", "plant", 0.5),
        ("water_values", "plant", []),
        ("water_values", "node", True),
        ("water_values", "points", 2.5),
        ("water_values", "past_inflow_m3s", [100]),
        ("water_values", "past_inflow_m3s", {"Upper": "wet"}),
        ("water_values", "past_inflow_m3s", {"Upper": [[1, 2]]}),
        ("dual", "name", None),
        ("table", "name", ["storage_hm3"]),
        ("table", "what_if", True),
        ("export", "folder", None),
        ("export", "folder", "s3://bucket/out"),
        ("export", "folder", __file__),
        ("export", "tables", [None]),
        ("export", "format", 3),
        ("export", "separate", "yes"),
        ("report", "since", [1]),
        ("what_if", "load", object()),
        ("what_if", "outage", {"plant 0": None}),
        ("export", "cuts", 3),
        ("export", "cuts", "April"),
        ("report", "out", 1),
        ("report", "against", [1]),
        ("report", "what_ifs", True),
    ],
    ids=lambda part: kind(part)[-20:],
)
def test_a_method_refuses_by_name(run, method, name, value, tmp_path):
    needed = {"what_if": {"name": "bad"}, "table": {"name": "cost"}, "export": {"folder": tmp_path}}
    with pytest.raises(forebay.InputError) as refusal:
        getattr(run, method)(**needed.get(method, {}) | {name: value})
    assert all(issue.file.lstrip("-").startswith(name) for issue in refusal.value.issues)
    assert all(issue.fix for issue in refusal.value.issues)
    assert not Path(run.location, "what_if/bad").exists()
