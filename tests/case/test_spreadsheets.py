"""A table as people save it gives the clean table's values, or a message that names the doubt."""

import io
import random
import zipfile
from datetime import date

import numpy as np
import openpyxl
import pandas as pd
import pytest

from forebay import ceilings
from forebay.case.boundary_cuts import from_table
from forebay.case.loading import read_case
from forebay.errors import InputError
from forebay.files.access import CaseFiles, local_files
from tests.support.editing import problems

TOML = """
study = { start = 2022-01-01, months = 2, load_mw = 50 }
[[hydros]]
name = "São Simão"
max_storage_hm3 = 0
max_turbined_m3s = 90
max_generation_mw = 60
"""
MONTHS = [date(2020 + index // 12, index % 12 + 1, 1) for index in range(24)]
FLOWS = [1234.5 + 7 * index for index in range(24)]
MESES = ["jan", "fev", "mar", "abr", "mai", "jun", "jul", "ago", "set", "out", "nov", "dez"]


def read(data, name="inflows.csv", **settings):
    files = {"forebay.toml": TOML.encode(), name: data.encode() if isinstance(data, str) else data}
    return read_case(CaseFiles.of("case", files), settings).case.inflows


def table(header, row, months=MONTHS):
    return "\r\n".join(
        [header, *(row(day, flow) for day, flow in zip(months, FLOWS, strict=False))]
    )


def brazilian(flow):
    return f"{flow:,.1f}".translate(str.maketrans(",.", ".,"))


def workbook(*sheets):
    book, data = openpyxl.Workbook(), io.BytesIO()
    for rows in sheets:
        sheet = book.create_sheet()
        for row in rows:
            sheet.append(row)
    book.save(data)
    return data.getvalue()


CLEAN = table("date,São Simão", lambda d, q: f"{d},{q}")
CELLS = [["date", "São Simão"], *zip(MONTHS, FLOWS, strict=True)]
SAVED = {
    "mark": CLEAN.encode("utf-8-sig"),
    "utf-16 with tabs": CLEAN.replace(",", "\t").encode("utf-16"),
    "brazilian": table(
        "Vazões; posto 3\n\n Data ; SAO SIMAO (m³/s);",
        lambda d, q: f"{d:%d/%m/%Y};{brazilian(q)};\n;;",
    ).encode("cp1252"),
    "american": table("Date,Flow", lambda d, q: f'{d:%m/%d/%Y} 00:00:00,"{q:,}"'),
    "month names": table("mês;vazão", lambda d, q: f"{MESES[d.month - 1]}/{d.year};{brazilian(q)}"),
    "year and month, by id": table("Year,Month,0", lambda d, q: f"{d.year},{d:%B},{q}"),
    "month ends": table("date,0", lambda d, q: f"{pd.Period(d, 'M').end_time:%d.%m.%Y},{q}"),
    "newest first": "\n".join([CLEAN.split("\r\n")[0], *CLEAN.split("\r\n")[:0:-1]]),
    "years by months": "\n".join(
        ";".join(map(str, row))
        for row in (["São Simão"], ["Ano", *MESES], [2020, *FLOWS[:12]], [2021, *FLOWS[12:]])
    ),
    "long": table(
        "Hydro ID,start_date,end_date,value_m3s",
        lambda d, q: f"0,{d},{(pd.Period(d, 'M') + 1).start_time:%Y-%m-%d},{q}",
    ),
    "stray byte": b"Posto n\xba 3\n" + CLEAN.encode(),
}


@pytest.mark.parametrize("name", [*SAVED, "xlsx"])
def test_every_spelling_gives_the_same_record(name):
    if name == "xlsx":
        inflows = read(workbook([["Notes"]], [["Flows"], [], *CELLS]), "inflows.xlsx")
    else:
        inflows = read(SAVED[name])
    assert inflows.history_start.tolist() == MONTHS
    assert inflows.history_m3s[:, 0].tolist() == FLOWS


def test_daily_flows_are_averaged_by_month():
    days = pd.date_range("2020-01-01", "2021-12-31", name="date")
    flows = pd.Series(np.arange(len(days)) % 17.0, days, name="flow")
    np.testing.assert_allclose(read(flows.to_csv()).history_m3s[:, 0], flows.resample("MS").mean())


@pytest.mark.parametrize(
    ("text", "words", "setting", "value", "first"),
    [
        (table("date;0", lambda d, q: f"{d};1.234"), "may be 1.234 or 1234", "decimal", ",", 1234),
        (
            "date,0\n01/02/2020,5\n01/03/2020,6",
            "2020-02-01 or 2020-01-02",
            "date_order",
            "day_first",
            5,
        ),
        (table("date,0", lambda d, q: f"{d:%b-%y},9"), "century", "two_digit_years_from", 1931, 9),
    ],
    ids=["decimal", "order", "century"],
)
def test_an_ambiguous_file_names_the_setting_that_decides(text, words, setting, value, first):
    with pytest.raises(InputError, match=f"row 2.*{words}.*Set {setting}"):
        read(text)
    assert read(text, **{f"tables.{setting}": value}).history_m3s[0, 0] == first


REFUSED = {
    "row 4: row 3 is also for 2020-02-01": CLEAN.replace("2020-03-01", "2020-02-15"),
    "row 3, São Simão: '1241,5' is spelt another way": CLEAN.replace("1241.5", '"1241,5"'),
    "row 3: '5' is under no heading": CLEAN.replace("1241.5", "1241,5"),
    "'#DIV/0!' is no number": CLEAN.replace("1241.5", "#DIV/0!"),
    "row 26, date: 'Total' is no date": CLEAN + "\nTotal,99",
    "'mm', in the heading, is no unit of inflow": CLEAN.replace("Simão", "Simão (mm)"),
    "never closed": CLEAN.replace("1241.5", '"1241.5'),
    "cell B26: its formula has no saved value": workbook([*CELLS, [date(2022, 1, 1), "=B2"]]),
    "both look like the table": workbook(CELLS, CELLS),
    "not a readable xlsx": workbook(CELLS)[:900],
}


@pytest.mark.parametrize("words", REFUSED)
def test_a_faulty_table_is_refused_with_its_place(words):
    data = REFUSED[words]
    with pytest.raises(InputError, match=words):
        read(data, "inflows.csv" if isinstance(data, str) else "inflows.xlsx")


@pytest.mark.parametrize("suffix", [".csv", ".xlsx"])
def test_any_table_may_be_a_spreadsheet(suffix, case):
    before = read_case(local_files(case)).case
    for path in case.glob("*/*.parquet"):
        frame = pd.read_parquet(path)
        if suffix == ".csv":
            frame.to_csv(path.with_suffix(suffix), sep=";", decimal=",", index=False)
        else:
            frame.to_excel(path.with_suffix(suffix), index=False)
    assert "holds the same table" in problems(case)[0]
    for path in case.glob("*/*.parquet"):
        path.unlink()
    after = read_case(local_files(case)).case.to_group()
    for name, variable in before.to_group().variables.items():
        if variable.values.dtype == float:
            np.testing.assert_allclose(after[name], variable.values, rtol=1e-14, err_msg=name)


def test_a_table_in_another_format_does_not_pass_for_absent(case):
    (case / "system/hydro_geometry.xls").write_bytes(b"old")
    assert "does not read this format" in problems(case)[0]


def test_cuts_may_come_from_a_spreadsheet():
    text = "Cortes\nDate;Cut;Term;Entity ID;Value\n15/03/2031;0;Intercept;;1.200,5\n15/03/2031;0;storage;3;-2,25"
    cuts = from_table("cuts.csv", text.encode("utf-16"), np.datetime64("2031-03-15"))
    assert (cuts.intercept[0], cuts.slope[0, 0], cuts.state_id[0]) == (1200.5, -2.25, 3)


def test_oversized_spreadsheets_are_refused_unread():
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        archive.writestr("xl/sharedStrings.xml", "")
        archive.infolist()[0].file_size = ceilings.WORKBOOK_BYTES + 1
    with pytest.raises(InputError, match="unpacks to"):
        read(packed.getvalue(), "inflows.xlsx")
    with pytest.raises(InputError, match="limit of 10,000,000 cells"):
        read("," * (ceilings.SHEET_CELLS + 1))


def test_fuzzed_tables_are_read_or_refused():
    rng, outcomes = random.Random(1), set()
    pieces = [
        b"",
        b'"',
        b";",
        b",",
        b"\n",
        b"\0",
        b"\xff",
        b"-",
        b"e9",
        b"99999",
        b".",
        b"/",
        b" jan ",
    ]
    samples = [("inflows.csv", d.encode() if isinstance(d, str) else d) for d in SAVED.values()]
    samples.append(("inflows.xlsx", workbook(CELLS)))
    for _ in range(600):
        name, data = rng.choice(samples)
        for _ in range(rng.randint(1, 3)):
            at = rng.randrange(len(data))
            data = data[:at] + rng.choice(pieces) + data[at + rng.choice([0, 1, 1, 9]) :]
        try:
            assert not np.isinf(read(data, name).history_m3s).any()
            outcomes.add("read")
        except InputError as error:
            assert {issue.file for issue in error.issues} == {name}
            outcomes.add("refused")
    assert outcomes == {"read", "refused"}
