"""What is written for people and other programs to read: columns, and TOML."""

import math
import tomllib
from datetime import date

import pytest

from forebay.case.short_form.formats import toml_bytes
from forebay.cli.questions import columns


@pytest.mark.parametrize("terminal", ["dumb", "xterm-256color"])
def test_columns_are_plain_and_unwrapped_on_any_terminal(terminal, monkeypatch):
    for name, value in {"TERM": terminal, "FORCE_COLOR": "1", "COLUMNS": "20"}.items():
        monkeypatch.setenv(name, value)
    long = "word " * 40 + "end"
    rows = [["Plant", "MW"], ["[bold]a[/] :sun:", "1"], ["", ""], ["b\n\x1b", "1,000"], [long, "2"]]
    assert columns(rows, text_columns=1).split("\n") == [
        f"{'Plant':<203}     MW",
        f"{'[bold]a[/] :sun:':<203}      1",
        "",
        r"b\n\x1b".ljust(203) + "  1,000",
        f"{long}      2",
    ]


def test_wide_characters_count_as_two_columns():
    assert columns([["水力", "1"], ["abcde", "22"]], text_columns=1) == "水力    1\nabcde  22"


def test_settings_read_back_equal():
    settings = {
        "regimes": {},
        "study": {"start": date(2030, 1, 1), "note": 'a "b"\n\\ \x7f é', "rate": 1e-7},
        "tables": {"units": {"São João. 2": "cfs"}, "no_data": []},
        "buses": [{"name": "[x]", "load_mw": [1.5, math.inf]}, {"name": "y"}],
    }
    assert tomllib.loads(toml_bytes(settings).decode()) == settings


def test_a_null_setting_is_left_out_and_turns_no_section_on():
    settings = {"regimes": {"count": None}, "study": {"seed": None, "load_mw": [None]}}
    written = tomllib.loads(toml_bytes(settings).decode())
    assert list(written) == ["study"]
    assert list(written["study"]) == ["load_mw"]
    assert math.isnan(written["study"]["load_mw"][0])
