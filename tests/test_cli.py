"""The commands, as a user types them."""

import json
import os
import pty
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

from forebay.cli.main import main
from tests.support.editing import editing

ROOT = Path(__file__).resolve().parents[1]


def forebay(*arguments, **options):
    command = [sys.executable, "-m", "forebay", *map(str, arguments)]
    return subprocess.run(command, text=True, check=False, **(options or {"capture_output": True}))


def test_json_is_one_object_on_standard_output(case, tmp_path):
    done = forebay("run", case, "--out", tmp_path / "run", "--iterations", 3, "--seed", 4, "--json")
    result = json.loads(done.stdout)
    assert (done.returncode, result["status"], result["iterations"]) == (0, "done", 3)
    assert [entry["iteration"] for entry in result["history"]] == [1, 2, 3]
    assert result["history"][-1]["lower_bound"] == result["lower_bound"]
    assert result["history"][-1]["seconds"] > result["train_seconds"] > 0
    assert "iteration 3: lower bound" in done.stderr
    assert "\x1b" not in done.stderr


def test_a_terminal_gets_a_live_display(case, tmp_path):
    reader, writer = pty.openpty()
    done = forebay(
        "run",
        case,
        "--out",
        tmp_path / "run",
        "--iterations",
        1,
        stderr=writer,
        stdout=subprocess.PIPE,
        env=os.environ | {"TERM": "xterm"},
    )
    shown = os.read(reader, 1 << 16).decode(errors="replace")
    assert done.returncode == 0
    assert "\x1b[" in shown
    assert "iteration 1" in shown


def test_help_loads_no_heavy_package():
    code = "import sys, forebay.cli.main; print(sorted({'numpy', 'pydantic', 'zarr'} & set(sys.modules)))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["run", "nowhere", "--out", "{out}"], "there is no such folder"),
        (
            ["run", "{case}", "--out", "{out}", "--set", "training.forward_pases=3"],
            "--set, training.forward_pases",
        ),
        (["run", "{case}", "--out", "{out}", "--set", "oops"], "no assignment"),
        (["train", "{case}"], "no Forebay store"),
        (["init", "{case}"], "not an empty folder"),
        (["init", "{out}", "--example", "vally"], "Did you mean 'valley'?"),
    ],
)
def test_bad_usage_exits_2_with_a_message_and_writes_nothing(
    arguments, words, case, tmp_path, capsys
):
    assert main([argument.format(case=case, out=tmp_path / "out") for argument in arguments]) == 2
    assert words in capsys.readouterr().err
    assert not (tmp_path / "out").exists()


def test_a_name_cannot_steer_the_terminal(case, capsys):
    with editing(case / "system/thermals.json") as content:
        content["thermals"][0].update(name="\x1b[2J[red]", bus_id=7)
    assert main(["validate", str(case), "--json"]) == 2
    captured = capsys.readouterr()
    assert "\\x1b[2J[red]" in captured.err
    assert json.loads(captured.out)["status"] == "invalid"


def test_the_wheel_holds_every_module_and_runs_outside_the_checkout(tmp_path):
    uv, source = Path(sys.executable).with_name("uv"), tmp_path / "source"
    listed = subprocess.check_output(
        ["git", "ls-files", "--cached", "--others", "--exclude-standard"], cwd=ROOT, text=True
    )
    names = [name for name in listed.splitlines() if (ROOT / name).is_file()]
    for name in names:
        (source / name).parent.mkdir(parents=True, exist_ok=True)
        (source / name).write_bytes((ROOT / name).read_bytes())
    subprocess.run(
        [uv, "build", "--quiet", "--wheel", "--python", sys.executable, "-o", tmp_path, source],
        check=True,
    )
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(tmp_path / "site")
        assert {name for name in names if name.startswith("forebay/")} <= set(wheel.namelist())
    options = {
        "cwd": tmp_path,
        "env": os.environ | {"PYTHONPATH": str(tmp_path / "site")},
        "capture_output": True,
    }
    assert forebay("init", "example", **options).returncode == 0
    assert (
        "Simulated cost"
        in forebay("run", "example", "--out", "run", "--iterations", 2, **options).stdout
    )
