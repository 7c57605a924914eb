"""Weekly stages, the blocks of a day, and wind and solar, against their own records."""

import itertools

import numpy as np
import pandas as pd
import pytest

import forebay
from forebay.case.short_form.day_blocks import best_spans
from tests.support.editing import problems
from tests.support.short_systems import read, write_toml

GAS = {"name": "Gas", "max_mw": 500, "cost_per_mwh": 50}
LAKE = {"name": "Lake", "max_storage_hm3": 300, "initial_storage_hm3": 100}
LAKE |= {"max_turbined_m3s": 90, "max_generation_mw": 90}
BLOCKS = {"name": ["night", "day", "evening"], "hours_a_day": [6.5, 11.5, 6]}


def daily_flows():
    days = pd.date_range("1990-01-01", "2029-12-31")
    wetness = np.convolve(
        np.random.default_rng(1).normal(size=len(days) + 59), np.ones(60), "valid"
    )
    return pd.Series(
        np.exp(3.5 + 0.5 * np.sin(days.day_of_year / 58) + wetness / 20), days, name="Lake"
    )


@pytest.mark.parametrize(
    ("start", "step"),
    [("2029-12-31", "D"), ("2029-12-29", "D"), ("2030-01-01", "W-MON"), ("2030-01-01", "MS")],
)
def test_weeks_have_the_records_mean_spread_and_persistence(start, step, tmp_path):
    record = daily_flows().resample(step, label="left", closed="left").mean().iloc[1:-1]
    settings = {
        "study": {"iterations": 1, "scenarios": 400, "openings": 20},
        "training.gap_paths": 0,
    }
    settings["training.selection.forward_passes"] = 1
    case = forebay.write_case(
        tmp_path / "case",
        start=start,
        weeks=20,
        hydros=LAKE,
        thermals=GAS,
        inflows=record,
        load=70,
        settings=settings,
    )
    run = forebay.run(case, tmp_path / "run", workers=1)
    assert (run.case.stage_start.values == pd.date_range(start, periods=20, freq="7D")).all()
    # The last four weeks have forgotten the start. Those of the record are the same days of each year.
    drawn = run.simulation.inflow_m3s.values[:, -4:, 0]
    by_day = record.resample("D").ffill()
    first = pd.Timestamp(start) + pd.Timedelta(weeks=16)
    past = np.array(
        [
            by_day[first.replace(year=y) :][:28].values.reshape(4, 7).mean(1)
            for y in range(1991, 2029)
        ]
    )
    assert drawn.mean() == pytest.approx(past.mean(), rel=0.06)
    assert drawn.mean(axis=1).std() == pytest.approx(past.mean(axis=1).std(), rel=0.2)
    assert np.corrcoef(drawn.T)[2, 3] == pytest.approx(np.corrcoef(past.T)[2, 3], abs=0.05)


def test_weeks_from_any_day_take_their_own_values_and_past(tmp_path):
    flows = daily_flows()
    settings = {"study.load_mw": list(range(52))}
    parts = {"hydros": LAKE | {"recent_inflows_m3s": [7]}, "thermals": GAS, "inflows": flows}
    case = forebay.write_case(
        tmp_path / "case", start="2029-12-22", weeks=4, settings=settings, **parts
    )
    whole = read(case).case
    assert whole.buses.load_mean_mw[:, 0].tolist() == [51, 0, 1, 2]
    assert whole.inflows.past_m3s[:2, 0] == pytest.approx(
        [7, flows["2029-12-08":"2029-12-14"].mean()]
    )
    assert len(read(case, **{"study.weeks": 60}).case.stages) == 60


def test_weeks_from_1_january_end_with_the_year(tmp_path):
    study = {"start": "2031-12-17", "weeks": 3, "week_numbering": "from_january_1", "load_mw": 1}
    case = write_toml(tmp_path, {"study": study, "thermals": [GAS]})
    assert read(case).case.stages.hours.tolist() == [168, 192, 168]
    assert "Its week starts on 2031-12-17" in problems(case, **{"study.start": "2031-12-20"})[0]


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"study.months": 2}, "the study has months too"),
        ({"study.weeks": None}, "Add it, or study.weeks"),
        ({"blocks": [{"name": "a", "hours_a_day": 23}]}, "their hours_a_day add up to 23"),
        ({"study.blocks_a_day": 3}, "no load, profile or price is given by the hour"),
        ({"study.max_purchase_mw": 3}, "there is no price_per_mwh"),
        ({"sources": [{"name": "a", "max_mw": 1, "profile": 35}]}, "less than or equal to 1"),
        (
            {"sources": [{"name": "a", "max_mw": 1, "profile": 0.3, "uncertainty": 15}]},
            "0.15 is 15 %",
        ),
        (
            {"pumps": [{"name": "a", "source": "x", "target": "y"}]},
            "pumps[0] (a).source: there is no 'x'",
        ),
        ({"penalties.deficit_segments": [{"cost": 1}, {"cost": 2}]}, "no depth_mw or load_share"),
    ],
)
def test_a_mistake_is_named(settings, words, tmp_path):
    case = write_toml(
        tmp_path, {"study": {"start": "2030-01-01", "weeks": 2, "load_mw": 1}, "thermals": [GAS]}
    )
    assert words in "".join(problems(case, **settings))


@pytest.mark.parametrize("as_key", [False, True])
def test_an_hourly_load_gives_each_block_its_own_mean(as_key, tmp_path):
    # Local time: one night of March has no 02:00.
    times = pd.date_range(
        "2030-02-01", "2030-04-01", freq="30min", tz="Europe/Oslo", inclusive="left"
    )
    load = pd.Series(np.random.default_rng(2).uniform(50, 60, len(times)) + 3 * times.hour, times)
    given = {"settings": {"study.load_mw": load}} if as_key else {"load": load}
    case = forebay.write_case(
        tmp_path / "case", start="2030-02", months=2, blocks=BLOCKS, thermals=GAS, **given
    )
    buses = read(case).case.buses
    block = np.digitize(times.hour + times.minute / 60, [6.5, 18])
    expected = load.groupby([times.month, block]).mean().unstack().to_numpy()
    found = buses.load_mean_mw * buses.load_factor[:, 0]
    assert found[0] == pytest.approx(expected[0], rel=1e-12)
    assert found[1] == pytest.approx(expected[1], rel=1e-3)


def test_blocks_are_cut_where_the_load_steps(tmp_path):
    times = pd.date_range("2030-01-07", periods=14 * 24, freq="h")
    load = pd.Series(np.array([40, 90, 130, 60])[np.digitize(times.hour, [6, 17, 21])], times)
    settings = {"study": {"blocks_a_day": 4, "iterations": 1, "scenarios": 2}}
    peaker = {"name": "Oil", "max_mw": 50, "cost_per_mwh": 200}
    parts = {"thermals": [GAS | {"max_mw": 100}, peaker], "load": load, "settings": settings}
    run = forebay.run(
        forebay.write_case(tmp_path / "case", start="2030-01-07", weeks=2, **parts),
        tmp_path / "run",
    )
    assert run.case.stage_block_name.values[0].tolist() == ["00-06", "06-17", "17-21", "21-24"]
    assert run.lower_bound == pytest.approx((50 * load + 150 * (load - 100).clip(lower=0)).sum())


@pytest.mark.parametrize("seed", range(3))
def test_no_other_cut_of_the_day_has_less_error(seed):
    shapes = np.random.default_rng(seed).normal(size=(3, 24))

    def error(edges):
        return sum(((part - part.mean(1)[:, None]) ** 2).sum() for part in np.hsplit(shapes, edges))

    least = min(error(list(edges)) for edges in itertools.combinations(range(1, 24), 2))
    assert error(best_spans(shapes, 3)[1:-1]) == pytest.approx(least)


def test_a_record_of_wind_gives_its_mean_by_block_and_its_spread_between_years(tmp_path):
    times = pd.date_range("2013-01-01", "2016-01-01", freq="3h", inclusive="left")
    rng = np.random.default_rng(3)
    luck = rng.uniform(0.7, 1.3, 36)[12 * (times.year - 2013) + times.month - 1]
    wind = pd.Series(luck * (0.2 + times.hour / 100), times)
    case = forebay.write_case(
        tmp_path / "case",
        start="2031-05",
        months=3,
        blocks={"name": ["early", "late"], "hours_a_day": [9, 15]},
        sources={"name": "Wind", "max_mw": 80, "profile": wind},
        thermals=GAS,
        load=100,
        settings={
            "study": {"iterations": 1, "openings": 30},
            "simulation.selection.num_scenarios": 600,
        },
    )
    made_mw = forebay.run(case, tmp_path / "run", workers=1).simulation.source_generation_mw.values[
        :, :, 0
    ]
    by_block = wind.groupby([times.month, times.hour >= 9]).mean().unstack().loc[5:7].to_numpy()
    by_year = wind.groupby([times.month, times.year]).mean().unstack().loc[5:7]
    assert made_mw.mean(axis=0) == pytest.approx(80 * by_block, rel=0.03)
    spread = made_mw[..., 1].std(axis=0) / made_mw[..., 1].mean(axis=0)
    assert spread == pytest.approx(
        (by_year.std(axis=1) / by_year.mean(axis=1)).to_numpy(), rel=0.15
    )
