"""Tables of prices, as exchanges publish them and people save them."""

import io

import numpy as np
import pandas as pd
import pytest

from forebay.errors import InputError
from forebay.files.findings import Findings
from forebay.files.prices.tables import read_past_prices, read_price_scenarios
from forebay.files.spelling import Spelling

HOURS = pd.date_range("2024-01-01", periods=24 * 20, freq="h")
PRICE = (np.arange(len(HOURS)) % 37 - 10) * 1.25


def history(text, column=None, file="prices.csv"):
    data = text.encode() if isinstance(text, str) else text
    return read_past_prices(file, data, column, Spelling(), Findings())


def lines(head, line):
    return "\n".join([head, *(line(when, price) for when, price in zip(HOURS, PRICE, strict=True))])


def comma(price):
    return str(price).replace(".", ",")


def saved(write):
    write(pd.DataFrame({"date": HOURS, "price": PRICE}), sink := io.BytesIO())
    return sink.getvalue()


HOUR = pd.Timedelta(hours=1)
LAYOUTS = {
    "stamps": lines("timestamp,price", lambda t, p: f"{t.isoformat()}+01:00,{p}"),
    "spans": lines(
        '"MTU (CET/CEST)","Day-ahead Price [EUR/MWh]","Currency","BZN|NO2"',
        lambda t, p: f'"{t:%d.%m.%Y %H:%M} - {t + HOUR:%d.%m.%Y %H:%M}","{p}","EUR"',
    ),
    "hours from 1": lines("Data;Hora;Preço", lambda t, p: f"{t:%d/%m/%Y};{t.hour + 1};{comma(p)}"),
    "ends of hours": lines("date,time,LMP", lambda t, p: f"{t:%Y-%m-%d},{t.hour + 1}:00,{p}"),
    "ends after dates": lines("date,price", lambda t, p: f"{t:%Y-%m-%d} {t.hour + 1}:00,{p}"),
    "afternoons": lines("Spot prices\n\nDate,Price", lambda t, p: f"{t:%m/%d/%Y %I:%M %p},${p}"),
    "accounts": lines("date,price", lambda t, p: f"{t},{p if p >= 0 else f'({-p})'}"),
    "parts": lines("year,month,day,hour,load,price", lambda t, p: f"{t:%Y,%m,%d,%H},900,{p}"),
    "half hours": lines(
        "Date,Trading period,Price ($/MWh)",
        lambda t, p: "\n".join(
            f"{t:%Y-%m-%d},{2 * t.hour + n},{p + d}" for n, d in ((1, -1), (2, 1))
        ),
    ),
    "hours across": pd.DataFrame(PRICE.reshape(-1, 24), HOURS[::24], range(1, 25)).to_csv(
        index_label="date"
    ),
}


@pytest.mark.parametrize("layout", [*LAYOUTS, "xlsx", "parquet"])
def test_each_layout_of_hourly_prices_gives_the_same(layout):
    if layout in LAYOUTS:
        found = history(LAYOUTS[layout])
    else:
        method = "to_excel" if layout == "xlsx" else "to_parquet"
        data = saved(lambda frame, sink: getattr(frame, method)(sink, index=False))
        found = history(data, file=f"prices.{layout}")
    assert str(found.first_day) == "2024-01-01"
    np.testing.assert_allclose(found.per_mwh.ravel(), PRICE)


def test_summer_time_leaves_one_hour_empty_and_averages_another():
    local = pd.date_range("2024-01-01", "2024-12-31 23:00", freq="h", tz="Europe/Oslo")
    text = pd.DataFrame({"date": local, "price": local.hour}).to_csv(index=False)
    found = history(text).per_mwh[0]
    assert np.isnan(found).sum() == 1
    assert np.nanmax(np.abs(found - np.arange(24))) == 0


@pytest.mark.parametrize(
    "text",
    [
        "month,price\n2023-01,5\n2023-02,-7\n2023-03,-9999\n2023-04,9",
        "year;month;SE3\n2023;1;5\n2023;2;-7\n2023;3;\n2023;4;9",
        "Year,Jan,Feb,Mar,Apr,May,Jun,Jul,Aug,Sep,Oct,Nov,Dec\n2023,5,-7,n/a,9,,,,,,,,",
    ],
)
def test_a_month_gives_its_price_to_its_days_and_a_gap_stays_one(text):
    expected = np.repeat([5, -7, np.nan, 9], [31, 28, 31, 30])
    np.testing.assert_array_equal(history(text).per_mwh.ravel(), expected)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("date,NO1,NO2\n2023-01-01,1,2", "'NO1', 'NO2' may hold the price"),
        ("date,price (c/kWh)\n2023-01-01,1", "no price per MWh"),
        ("date,price\n2023-01-01,1\n2023-01-02,1\n2023-01-01,2", "row 2 is also for 2023-01-01"),
        ("date,price\n2023-01-01,1\n2023-01-02,1O", "row 3, price: '1O' is no number"),
        ("date,price\n01/02/2023,1\n01/03/2023,1", "may be 2023-02-01 or 2023-01-02"),
        ("date,price\n", "no rows"),
        ("date,price\n1023-01-01,1\n2023-01-01,1", "exceed the limit of 200 years"),
    ],
)
def test_a_doubtful_table_is_refused_with_its_cause(text, message):
    with pytest.raises(InputError, match=message):
        history(text)


def test_a_column_can_be_chosen_among_several():
    text = "date,NO1 (EUR/MWh),NO2 (EUR/MWh)\n2023-01-01,1,2\n2023-01-02,3,4"
    assert history(text, "no2").per_mwh.ravel().tolist() == [2, 4]


def test_scenarios_read_alike_by_column_and_by_row():
    wide = "date,wet,dry\n2030-01-01,1,5\n2030-02-01,-2,6"
    long = "scenario,date,price,probability\n" + "\n".join(
        [
            "wet,2030-01-01,1,0.25",
            "dry,2030-01-01,5,0.75",
            "wet,2030-02-01,-2,0.25",
            "dry,2030-02-01,6,0.75",
        ]
    )
    first, second = (
        read_price_scenarios("s.csv", text.encode(), Spelling(), Findings())
        for text in (wide, long)
    )
    assert first.names == second.names == ["wet", "dry"]
    np.testing.assert_array_equal(first.per_mwh[:, [0, -1], 0], [[1, -2], [5, 6]])
    np.testing.assert_array_equal(first.per_mwh, second.per_mwh)
    assert second.weights.tolist() == [0.25, 0.75]
