"""JSON logs of the commands."""

import json
import logging
import sys
import warnings

import pytest

from forebay import logs
from forebay.cli.commands import info
from forebay.cli.main import main
from tests.production.studies import ITERATIONS, arguments


def records(text):
    found = [json.loads(line) for line in text.splitlines()]
    assert all({"time", "level", "logger", "message"} <= record.keys() for record in found)
    return found


def test_a_run_logs_its_figures_and_prints_its_result(study_case, unbroken, tmp_path, capsys):
    handlers, stream = logging.getLogger().handlers[:], sys.stderr
    flags = ["--log-format=json", "--json", "--workers=1", '--set=note="one\\ntwo"']
    assert main(arguments(study_case, tmp_path, *flags)) == 0
    printed = capsys.readouterr()
    said = records(printed.err)
    bounds = [record["lower_bound"] for record in said if "iteration" in record]
    assert len(bounds) == ITERATIONS
    assert bounds[-1] == json.loads(printed.out)["lower_bound"] == unbroken.lower_bound
    assert (said[0]["level"], said[0]["message"]) == ("warning", "one\ntwo")
    assert main(["gap", str(tmp_path), "--paths=2", "--workers=1", "--log-format=json"]) == 0
    assert records(capsys.readouterr().err)[0]["level"] == "warning"
    assert (logging.getLogger().handlers, sys.stderr) == (handlers, stream)


@pytest.mark.parametrize("form", logs.FORMATS)
def test_a_failure_s_message_can_be_found_in_either_format(form, tmp_path, monkeypatch, capsys):
    monkeypatch.setenv(logs.VARIABLE, form)
    assert main(["info", str(tmp_path / "absent")]) == 2
    said = capsys.readouterr().err
    assert logs.last_error(f'cut off"}}\n{said}').startswith(f"{tmp_path}/absent: there is no such")
    assert form == "text" or records(said)[-1]["exit_code"] == 2


@pytest.mark.filterwarnings("default")
def test_a_warning_and_a_defect_are_records_too(monkeypatch, capsys):
    def execute(*_):
        warnings.warn("beware", stacklevel=1)
        raise KeyError("defect")

    monkeypatch.setattr(info, "execute", execute)
    with pytest.raises(SystemExit, match="1"):
        main(["info", "store", "--log-format=json"])
    warning, defect = records(capsys.readouterr().err)
    assert "beware" in warning["message"]
    assert defect["exc_info"].startswith("Traceback")


def test_an_unknown_format_is_refused(monkeypatch, capsys):
    monkeypatch.setenv(logs.VARIABLE, "xml")
    assert main(["info", "store"]) == 2
    assert "FOREBAY_LOG_FORMAT: 'xml' is no format" in capsys.readouterr().err
