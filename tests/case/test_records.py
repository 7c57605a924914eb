"""Records in the layouts, calendars and units of agencies give the clean record's monthly means."""

import random
from calendar import month_abbr

import numpy as np
import pandas as pd
import pytest

from forebay.errors import InputError
from tests.support.manual import blocks
from tests.support.records import (
    ACRE_FOOT,
    CFS,
    assert_record,
    monthly,
    read,
    river,
    told,
)

RIVER, OTHER = river(), river(seed=1)
MEANS = monthly(RIVER)
DAY_S = 86400


def lines(header, row, flows=RIVER):
    return "\n".join([header, *(row(day, flow) for day, flow in flows.items())]) + "\n"


def rdb(site, series, flows):
    names = [f"{series}_00065_00003", f"{series + 1}_00060_00001", f"{series + 2}_00060_00003"]
    header = (
        "# Invented, in the shape of a daily-values file\n" * 60
        + f"#  {series} 00065 00003 Gage height, feet (Mean)\n"
        + f"#  {series + 2} 00060 00003 Discharge, cubic feet per second (Mean)\n"
        + "\t".join(["agency_cd\tsite_no\tdatetime", *(f"{n}\t{n}_cd" for n in names)])
        + "\n5s\t15s\t20d"
        + "\t14n\t10s" * 3
    )
    row = "USGS\t{}\t{:%Y-%m-%d}\t3.125\tA\t9000\tA\t{!r}\tA:e"
    return lines(header, lambda d, q: row.format(site, d, q / CFS), flows)


def hidroweb():
    days = ";".join(f"Vazao{day:02}" for day in range(1, 32))
    rows = ["Sistema de Informações Hidrológicas", "NivelConsistencia: 1 = Bruto, 2 = Consistido"]
    rows.append(f"EstacaoCodigo;NivelConsistencia;Data;Hora;Maxima;Media;{days};Vazao01Status;")
    for start, flows in reversed(list(RIVER.resample("MS"))):
        for level, values in ((1, 2 * flows), (2, flows)):
            cells = [*map(str, [values.max(), values.mean(), *values]), *[""] * (31 - len(values))]
            rows.append(f"123;{level};{start:%d/%m/%Y};;{';'.join(cells).replace('.', ',')};1;")
    return "\n".join(rows).encode("cp1252")


def matrix(heading, label, first, flows):
    months = [month_abbr[(first - 1 + index) % 12 + 1] for index in range(12)]
    years = enumerate(flows.to_numpy().reshape(-1, 12).tolist(), flows.index[0].year)
    rows = [[label(year), *values, sum(values)] for year, values in years]
    return "\n".join(",".join(map(str, row)) for row in [[heading, *months, "Annual"], *rows])


HOURS = pd.Series(
    np.outer(RIVER, [0.5, 1.5]).ravel(),
    pd.date_range("2019-01-01", periods=2 * len(RIVER), freq="12h"),
)
EXPORTS = {
    "usgs": rdb("01234500", 7, RIVER),
    "usgs monthly": lines(
        "agency_cd\tsite_no\tparameter_cd\tts_id\tyear_nu\tmonth_nu\tmean_va\n5s\t15s\t5s\t3n\t4s\t2s\t12n",
        lambda d, q: f"USGS\t0123\t00060\t7\t{d.year}\t{d.month}\t{q / CFS}",
        MEANS,
    ),
    "usgs by the hour": lines(
        "agency_cd\tsite_no\tdatetime\ttz_cd\t7_00060\t7_00060_cd",
        lambda d, q: f"USGS\t0123\t{d:%Y-%m-%d %H:%M}\tEST\t{q / CFS}\tP",
        HOURS,
    ),
    "grdc": lines(
        "# Title: GRDC STATION DATA FILE\n# field delimiter: ;\n# Catchment area (km²): 42.0\n"
        "# Altitude (m ASL): 8.0\n# Unit of measure:   m³/s\n#  hh:mm  - Time\nYYYY-MM-DD;hh:mm; Value",
        lambda d, q: f"{d:%Y-%m-%d};--:--;{q:11.3f}",
    ).encode("cp1252"),
    "hydat": lines(
        "Daily Discharge (m3/s) (PARAM = 1) and Daily Water Level (m) (PARAM = 2)\n ID,PARAM,Date,Value,SYM",
        lambda d, q: f"08XX001,1,{d:%Y/%m/%d},{q},B\n08XX001,2,{d:%Y/%m/%d},1.5,",
    ),
    "nve": lines(
        "#Vannføring, døgn\nTidspunkt;Vannføring (m³/s);Korrigert;Kontrollert",
        lambda d, q: f"{d:%Y-%m-%d} 11:00:00Z;{str(q).replace('.', ',')};0;3",
    ),
    "bom": lines(
        '#"Station Name","Creek at Ford"\n#"Unit Name","cubic meter per second"\n'
        "#Timestamp,Value,Quality Code,Interpolation Type",
        lambda d, q: f"{d:%Y-%m-%d}T09:00:00.000+10:00,{q},10,603",
    ),
    "bom reference station": lines(
        '#,"Daily streamflow (ML/day) and quality code"\nDate,Flow (ML),Bureau QCode',
        lambda d, q: f"{d:%Y-%m-%d},{q * 86.4},A",
    ),
    "ana": hidroweb(),
    "a unit in each row": lines("date,value,unit", lambda d, q: f"{d:%F},{q / CFS},ft^3/s"),
    "year, month and day": lines("Year Month Day  Dam", lambda d, q: f"{d:%Y  %m  %d} {q:9}"),
    "day of the year": lines("year,doy,Dam", lambda d, q: f"{d:%Y,%j},{q}"),
    "date and hour": lines("date,time,Dam", lambda d, q: f"{d:%F,%H:%M},{q}", HOURS),
    "an only column": lines("Date,Creek at Ford,flag", lambda d, q: f"{d:%F},{q},ok"),
    "dashes for units": lines("date,Dam,flag\n,-,", lambda d, q: f"{d:%F},{q},A"),
    "days that no month has": lines("year,month,day,Dam", lambda d, q: f"{d:%Y,%m,%d},{q}")
    + "2019,2,30,-9999",
    "unheaded years": matrix("", str, 1, MEANS),
    "an unheaded index": MEANS.rename_axis(None).to_csv(),
    "a level beside it": lines("date,Dam (m),Dam (l/s)", lambda d, q: f"{d:%F},3,{q * 1000}"),
    "figures in the title": "Dam of 300 hm3, for 40 m3/s or 1400 cfs\n" + RIVER.to_csv(),
    "months by years": MEANS.groupby([MEANS.index.month.rename("Month"), MEANS.index.year])
    .first()
    .unstack()
    .to_csv(),
    "last days as ends": lines(
        "hydro_id,start_date,end_date,value_cfs",
        lambda d, q: f"0,{d:%F},{d + pd.offsets.MonthEnd():%F},{q / CFS}",
        MEANS,
    ),
}


@pytest.mark.parametrize("name", EXPORTS)
def test_an_export_gives_the_rivers_monthly_means(name):
    found = read(EXPORTS[name], "inflows.txt")
    assert_record(found, MEANS)
    assert not told(found, "no data")


def test_the_usgs_words_for_no_value_are_missing_data_or_zero():
    flows = (RIVER / CFS).astype(object)
    flows["2020-01-10":"2020-01-30"], flows["2020-08"] = "Ice", "Dry"
    text = lines("datetime\t1_00060_00003\t1_00060_00003_cd", lambda d, q: f"{d:%F}\t{q}\tP", flows)
    expected = MEANS.copy()
    expected[["2020-01-01", "2020-08-01"]] = np.nan, 0
    assert_record(read(text, "inflows.rdb"), expected)


def test_sites_are_given_to_plants_by_a_setting():
    text = rdb("01234500", 7, RIVER) + rdb("01234600", 21, OTHER) + rdb("01234700", 31, RIVER)
    with pytest.raises(InputError, match=r"'01234500', '01234600'.*Set inflow_site"):
        read(text)
    assert_record(read(text, inflow_site="01234600"), monthly(OTHER))
    found = read(text, plants=("A", "B"), inflow_site={"a": 1234600, "B": "01234500"})
    assert_record(found, monthly(OTHER), plant=0)
    assert_record(found, MEANS, plant=1)
    assert told(found, "the rows of '01234700' are not read")


def test_sites_may_bear_the_plants_names_and_share_a_chosen_column():
    text = lines(
        "id_reservatorio;nom_reservatorio;din_instante;val_vazaonatural;val_vazaoincremental",
        lambda d, q: f"X1;ÁGUA;{d:%F};0.5;{q}\nX2;BAIXA;{d:%F};0.5;{OTHER[d]}",
    )
    with pytest.raises(InputError, match=r"'val_vazaonatural', 'val_vazaoincr.*Set inflow_column"):
        read(text, plants=("Baixa", "Agua"))
    found = read(text, plants=("Baixa", "Agua"), inflow_column="val_vazaoincremental")
    assert_record(found, monthly(OTHER), plant=0)
    assert_record(found, MEANS, plant=1)


def test_a_chosen_column_comes_before_the_one_with_the_plants_name():
    text = pd.DataFrame({"A": RIVER, "B": RIVER, "Gauge 7 (cfs)": OTHER / CFS}).to_csv()
    found = read(text, plants=("A", "B"), inflow_column={"B": "gauge 7"})
    assert_record(found, MEANS, plant=0)
    assert_record(found, monthly(OTHER), plant=1)


@pytest.mark.parametrize("name", ["Day", "Station", "Dam (upper)", "Lake M", "Unit", "Mar", "GL"])
def test_a_plants_name_is_never_taken_for_anything_else(name):
    text = pd.DataFrame({name: RIVER, "B (cfs)": OTHER / CFS}).to_csv()
    assert_record(read(f"{name}\n{text}", plants=(name, "B")), MEANS)


def stepped(starts, end="2022-01-01"):
    """Return a flow for each of these periods, and the monthly means that follow from them."""
    flows = river("2018-01-01", "2022-01-09")[starts]
    days = pd.date_range(starts[0], end, inclusive="left")
    means = flows.reindex(days).ffill().resample("MS")
    return flows, means.mean().where(means.count() == means.mean().index.days_in_month)


def weeks_from(month, count=52):
    years = [pd.Timestamp(year, month, 1) for year in range(2018, 2022 if month == 1 else 2021)]
    return pd.DatetimeIndex([y + pd.Timedelta(weeks=week) for y in years for week in range(count)])


def on_days(*days):
    return RIVER.index[RIVER.index.day.isin(days)]


@pytest.mark.parametrize(
    ("starts", "end"),
    [
        (weeks_from(1), "2022-01-01"),
        (weeks_from(1, 53), "2022-01-01"),
        (weeks_from(10), "2021-10-01"),
        (on_days(1, 11, 21), "2022-01-01"),
        (on_days(1, 16), "2022-01-01"),
        (on_days(1, 15), "2022-01-01"),
        (on_days(1, 6, 11, 16, 21, 26), "2022-01-01"),
    ],
    ids=["52 weeks", "53 weeks", "from October", "ten days", "halves", "1st and 15th", "five days"],
)
def test_each_period_runs_to_the_next(starts, end):
    flows, means = stepped(starts, end)
    found = read(flows.rename_axis("date").to_csv())
    assert_record(found, means)
    assert not told(found, "no data")


@pytest.mark.parametrize("starts", [weeks_from(1), on_days(1, 11, 21), on_days(1, 16)])
def test_periods_may_be_dated_by_their_last_day(starts):
    flows, means = stepped(starts)
    flows.index = starts[1:].append(pd.DatetimeIndex(["2022-01-01"])) - pd.Timedelta(days=1)
    assert_record(read(flows.rename_axis("date").to_csv()), means)


MONDAYS = pd.date_range("2018-01-01", "2021-12-27", freq="7D")


@pytest.mark.parametrize(
    ("header", "spell", "starts", "end"),
    [
        ("year,week", lambda d: f"{d.year},{d.day_of_year // 7 + 1}", weeks_from(1), "2022-01-01"),
        (
            "year,week",
            lambda d: f"{d.year},{d.day_of_year // 7 + 1}",
            weeks_from(1, 53),
            "2022-01-01",
        ),
        ("year,week", lambda d: f"{d:%G,%V}", MONDAYS, "2022-01-03"),
        ("week", lambda d: f"{d:%G-W%V}", MONDAYS, "2022-01-03"),
        ("week ending", lambda d: f"{d + pd.Timedelta(days=6):%F}", MONDAYS, "2022-01-03"),
        ("year,month,dekad", lambda d: f"{d:%Y,%m},{d.day // 10 + 1}", on_days(1, 11, 21), "2022"),
        ("year,half", lambda d: f"{d:%Y},{2 * d.month - (d.day == 1)}", on_days(1, 16), "2022"),
    ],
)
def test_periods_may_be_numbered(header, spell, starts, end):
    flows, means = stepped(starts, end)
    assert_record(read(lines(f"{header},Dam", lambda d, q: f"{spell(d)},{q}", flows)), means)


def test_a_missing_last_week_is_not_covered_by_the_one_before():
    flows, means = stepped(weeks_from(1))
    means["2019-12-01"] = np.nan
    assert_record(read(flows.drop("2019-12-24").rename_axis("date").to_csv()), means)


def test_years_of_365_days_keep_their_dates():
    flows = RIVER.drop("2020-02-29")
    numbers = pd.Series(np.tile(np.arange(1, 366), 3), flows.index)
    expected = monthly(flows.reindex(RIVER.index).interpolate())
    assert_record(read(flows.to_csv()), expected)
    assert_record(
        read(lines("year,day,Dam", lambda d, q: f"{d:%Y},{numbers[d]},{q}", flows)), expected
    )


@pytest.mark.parametrize("first", range(2, 13))
def test_a_water_year_lies_in_two_calendar_years(first):
    flows = MEANS[first - 1 :][:24]
    text = matrix("Year", lambda year: year + 1, first, flows)
    with pytest.raises(InputError, match=r"2020 may be \w+ 2019 to .* Set water_year_named_by"):
        read(text)
    assert_record(read(text, water_year_named_by="end"), flows)
    assert_record(read(matrix("Year", str, first, flows), water_year_named_by="start"), flows)
    assert_record(read(matrix("Year", lambda y: f"{y}/{y - 1999}", first, flows)), flows)


def test_a_heading_settles_only_the_american_water_year():
    found = read(matrix("Water Year", lambda year: year + 1, 10, MEANS[9:33]))
    assert_record(found, MEANS[9:33])
    assert told(found, "'2020' is read as October 2019 to September 2020")
    with pytest.raises(InputError, match="water_year_named_by"):
        read(matrix("Water Year", str, 7, MEANS[6:30]))


def test_water_years_may_run_down_the_rows():
    def row(day, flow):
        return f"{day.year + (day.month > 9)},{day.month},{flow}"

    for flows in (MEANS, MEANS[::-1]):
        with pytest.raises(InputError, match="water_year_named_by"):
            read(lines("year,month,Dam", row, flows))
        assert_record(read(lines("WY,month,Dam", row, flows)), MEANS)
    shuffled = MEANS.sample(frac=1, random_state=1)
    with pytest.raises(InputError, match="water_year_first_month"):
        read(lines("WY,month,Dam", row, shuffled))
    assert_record(read(lines("WY,month,Dam", row, shuffled), water_year_first_month=10), MEANS)
    assert_record(read(lines("year,month,Dam", lambda d, q: f"{d:%Y,%m},{q}", shuffled)), MEANS)


# What 1 m3/s comes to in a row of so many days.
UNITS = {
    ("m3/s", "m³ s-1", "cumecs", "cubic metres per second"): lambda days: 1,
    ("cfs", "ft3/s", "cusecs", "cubic feet per second"): lambda days: 1 / CFS,
    ("kcfs",): lambda days: 1e-3 / CFS,
    ("l/s", "litres per second"): lambda days: 1000,
    ("Ml/day", "ML/d", "1000 m3/day"): lambda days: 86.4,
    ("m3/day", "m3/d"): lambda days: DAY_S,
    ("m3/h",): lambda days: 3600,
    ("hm3", "Mm³", "GL", "MCM", "million m3", "10^6 m3"): lambda days: days * DAY_S / 1e6,
    ("acre-feet", "ac-ft", "AF"): lambda days: days * DAY_S / ACRE_FOOT,
    ("TAF", "thousand acre-feet"): lambda days: days * DAY_S / ACRE_FOOT / 1000,
}


@pytest.mark.parametrize("seed", range(60))
def test_no_layout_or_unit_changes_the_record(seed):
    rng = random.Random(seed)
    starts = rng.choice([RIVER.index, weeks_from(1), on_days(1, 11, 21), on_days(1)])
    flows, means = stepped(starts)
    days = np.diff(starts.append(pd.DatetimeIndex(["2022-01-01"]))) / np.timedelta64(1, "D")
    spellings, per_m3s = rng.choice(list(UNITS.items()))
    unit, values = rng.choice(spellings), flows * per_m3s(days)
    if rng.random() < 0.5:
        lost = rng.choice(means.index[1:-1])
        values[f"{lost:%Y-%m}"] = rng.choice([np.nan, -9999, -999.9])
        touched = np.flatnonzero(starts.to_period("M") == lost.to_period("M"))
        means[lost : starts[touched[-1] + 1] - pd.Timedelta(days=1)] = np.nan
    if rng.random() < 0.3:
        values = values[::-1]
    name, where = rng.choice(["Dam", "flow"]), rng.choice(["heading", "row", "title", "setting"])
    heading = (
        rng.choice(["{} ({})", "{} [{}]", "{}_{}", "{} in {}"]) if where == "heading" else "{}"
    )
    rows = [["date", heading.format(name, unit)], *([f"{d:%F}", q] for d, q in values.items())]
    if where == "row":
        rows.insert(1, [rng.choice(["", "yyyy-mm-dd", "units"]), unit])
    if where == "title":
        rows.insert(0, [rng.choice(["# Unit: {}", "Flows in {}", "Flows ({})"]).format(unit), ""])
    separator, mark = rng.choice([",.", ";,", "\t."])
    text = "\n".join(
        separator.join(c if isinstance(c, str) else f"{c:.12e}".replace(".", mark) for c in row)
        for row in rows
    )
    found = read(text, **({"inflow_unit": unit} if where == "setting" else {}))
    assert_record(found, means)
    assert len(told(found, "converted to m3/s")) == (0 if "cumecs" in spellings else 1)


def test_labels_beside_a_plain_record_change_nothing():
    text = lines(
        "id,date,name,variable,unit,flow,q",
        lambda d, q: f"{d.toordinal()},{d:%F},gauge {d.year},runoff,1,{q},3",
    )
    found = read(text)
    assert_record(found, MEANS)
    assert told(found, "'gauge 2019', 'gauge 2020', 'gauge 2021' are read as one record")


def test_the_flows_water_years_do_not_shift_the_load():
    load = "year,month,load\n2022,1,50\n2022,2,60\n2023,1,1\n2023,2,1"
    tables = {"water_year_first_month": 10, "water_year_named_by": "start"}
    found = read(matrix("Year", str, 10, MEANS[9:33]), load=load, **tables)
    assert found.case.buses.load_mean_mw[:, 0].tolist() == [50, 60]


def test_damaged_exports_are_read_or_refused():
    rng, outcomes = random.Random(2), set()
    pieces = ["", '"', ";", ",", "\t", "\n", "#", "-", "(", ")", " ", "99999", "/", "cfs", ":"]
    samples = [text for text in EXPORTS.values() if isinstance(text, str)]
    samples.append(matrix("WY", str, 10, MEANS[9:33]))
    for _ in range(300):
        rows = [row for row in rng.choice(samples).split("\n") if "Invented" not in row]
        text = "\n".join(rows[: rng.choice([1, 2, 3, 8, 70])])
        for _ in range(rng.randint(0, 2)):
            at = rng.randrange(min(len(text), 400) + 1)
            text = text[:at] + rng.choice(pieces) + text[at + rng.choice([0, 1, 9]) :]
        try:
            assert not np.isinf(read(text).case.inflows.history_m3s).any()
            outcomes.add("read")
        except InputError as error:
            assert {issue.file for issue in error.issues} == {"inflows.csv"}
            outcomes.add("refused")
    assert outcomes == {"read", "refused"}


def test_the_manuals_record_reads_as_it_says():
    found = read(dict(blocks("docs/records.md"))["text"], plants=("Highmoor", "Millford"))
    np.testing.assert_allclose(found.case.inflows.history_m3s, [[1310.5, 98.2], [np.nan, 104.7]])
