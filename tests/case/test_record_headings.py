"""What headings and notes say of a record: units are converted, and what is unclear is refused."""

import numpy as np
import pandas as pd
import pytest

from forebay.errors import InputError
from forebay.files.gauges.notes import units_in_notes
from forebay.files.gauges.units import FLOW, LOAD
from tests.support.records import (
    CFS,
    assert_record,
    monthly,
    read,
    river,
    saved,
    told,
)

MEANS = monthly(river())


def headed(heading, title=""):
    return title + MEANS.rename(heading).to_csv()


@pytest.mark.parametrize(
    ("heading", "title"),
    [
        *((text, "") for text in ("Qcfs", "flowCfs", "Dam/cfs", "Dam (mean, cfs)", "00060_Mean")),
        ("Dam inflow [ft³/s]", ""),
        ("Dam", "Rainfall-runoff model of the Bay Area, 2019 to 2021 cfs\n"),
        ("Dam", "Discharge (cfs) and stage (ft)\n"),
    ],
)
def test_a_unit_is_found_wherever_it_stands(heading, title):
    assert_record(read(headed(heading, title)), MEANS * CFS)


@pytest.mark.parametrize(
    ("text", "tables", "words"),
    [
        (headed("Dam (furlongs)"), {}, "'furlongs', in the heading, is no unit"),
        (headed("Dam (m3/s) x 10"), {}, "'x 10', in the heading, is no unit"),
        (headed("Dam 100 cfs"), {}, "'100', in the heading, is no unit"),
        (headed("Dam", "Flows in 100 cfs\n"), {}, "'100 cfs', in the notes"),
        (headed("Volume"), {}, "it states no unit"),
        (headed("Dam_tcm"), {}, "'tcm', in the heading, is no unit"),
        (headed("flow_gpm"), {}, "'gpm', in the heading, is no unit"),
        (headed("Dam (GWh)"), {"inflow_unit": "cfs"}, "'GWh', in the heading, is no unit"),
        (headed("Dam", "# Units: buckets\n"), {}, "'buckets', in the notes"),
        (headed("Dam", "Runoff in mm\n"), {}, "'mm', in the notes"),
        (headed("Dam\n,l/s/km2").replace('"', ""), {}, "'l/s/km2', in the row under"),
        (headed("Dam"), {"inflow_unit": "MW"}, "tables.inflow_unit: 'MW' is no unit"),
        (headed("Dam (cfs)"), {"inflow_unit": "l/s"}, "l/s by tables.inflow_unit, but cfs by the"),
        (headed("Dam (m3/s)", "Flows in cfs\n"), {}, "m3/s by the heading, but cfs by the notes"),
        (headed("Dam", "In cfs or in l/s\n"), {}, "cfs by the notes.*but l/s"),
        (headed("1_00065_00003"), {}, "which column holds the inflow of Dam"),
        (headed("Water level"), {}, "which column holds the inflow of Dam"),
        (headed("Dam"), {"inflow_column": "Q"}, "it has no column 'Q'"),
        (headed("Dam"), {"inflow_column": {"Dan": "Q"}}, "Did you mean 'Dam'"),
        (headed("Dam"), {"inflow_site": "7"}, "no column of sites"),
        (headed("Dam"), {"load_unit": "GW"}, "tables.load_unit: it applies to a table of load"),
        (MEANS[::3].to_csv(), {}, "rows are 3 months apart"),
        ("year,week,Dam\n2018,52,1\n2019,53,2\n2020,1,3\n2021,1,3", {}, "Set weeks"),
        (MEANS.tz_localize("CET").tz_convert("UTC").to_csv(), {}, "this month or the next"),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) and "\n" not in value else "",
)
def test_what_is_unknown_or_unclear_is_refused_by_name(text, tables, words):
    with pytest.raises(InputError, match=words):
        read(text, **tables)


def test_a_wide_parquet_table_may_state_its_unit():
    data = saved((MEANS / CFS).rename("Dam (cfs)").reset_index(), ".parquet")
    assert_record(read(data, "inflows.parquet"), MEANS)


@pytest.mark.parametrize(
    "note",
    [
        "Canton GL, Switzerland",
        "Data af DMI",
        "AF Consult",
        "L'Arve at Las Glad",
        "Converted from cfs",
        "Capacity (hm3): 300",
        "Reservoir volume (hm3)",
        "hh:mm",
        "Units: SI",
    ],
)
def test_a_note_about_something_else_states_no_unit(note):
    assert units_in_notes([note], FLOW) == units_in_notes([note], LOAD) == []


@pytest.mark.parametrize(
    ("heading", "values", "tables"),
    [
        ("load (kW)", (50_000, 60_000), {}),
        ("demand_gw", (0.05, 0.06), {}),
        ("load (MWh)", (50 * 744, 60 * 672), {}),
        ("Carga [GWh/mês]", (37.2, 40.32), {}),
        ("load", (1200, 1440), {"load_unit": "MWh/day"}),
    ],
)
def test_load_is_converted_to_mw(heading, values, tables):
    load = f"date,{heading}\n2022-01,{values[0]}\n2022-02,{values[1]}"
    found = read(MEANS.to_csv(), load=load, **tables)
    np.testing.assert_allclose(found.case.buses.load_mean_mw[:, 0], [50, 60])
    assert len(told(found, "converted to MW")) == 1


def test_hourly_energy_becomes_each_months_mean_load():
    hours = pd.date_range("2022-01-01", "2022-02-28 23:00", freq="h", name="timestamp")
    load = pd.Series(40.0 + hours.hour + hours.month, hours, name="load (MWh)")
    found = read(MEANS.to_csv(), load=load.to_csv())
    np.testing.assert_allclose(found.case.buses.load_mean_mw[:, 0], monthly(load))
