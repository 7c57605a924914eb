"""A folder of dated runs: its pointer, the names that stand for it, and pruning."""

import json
import random
import shutil
import sys
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime, timedelta

import pytest

import forebay
from forebay import pipeline
from forebay.cli.main import main
from forebay.store import claims, pruning
from forebay.store.dated import DatedRuns
from forebay.store.latest import read_pointer, real_name, run_before, run_name, store_in
from forebay.store.objects import Objects
from forebay.store.store import Store
from tests.production.services import Process
from tests.production.studies import SETTINGS
from tests.support.manual import blocks
from tests.support.systems import random_system

NOW = datetime.now(UTC)
WEEKS = [run_name(NOW - timedelta(days=7 * ago)) for ago in range(5, -1, -1)]


def add_run(out, name, state="finished", studies=("",), inputs=None):
    """Add a run of empty stores."""
    runs = DatedRuns(out)
    runs.begin(name, {study: inputs or {} for study in studies})
    for study in studies:
        Store(f"{out}/{name}/{study}".rstrip("/"), create=True).objects.put("case/id/c.0", b"1")
    if state == "finished":
        runs.finish(name)
    elif state == "failed":
        runs.fail(name, "a cause")


def add_copy(run, out, study):
    runs, source = DatedRuns(out), Objects(run.location)
    runs.begin(WEEKS[0], {study: {}})
    target = Objects(store_in(out, WEEKS[0], study), create=True)
    target.each(lambda key: target.put(key, source.get(key)), source.sizes())
    runs.finish(WEEKS[0])


def test_the_pointer_shows_the_newest_finished_run_in_any_order_of_events(tmp_path):
    rng = random.Random(0)
    for trial in range(5):
        out, finished = str(tmp_path / str(trial)), []
        for name in rng.sample(WEEKS, len(WEEKS)):
            state = rng.choice(["finished", "finished", "failed", "running"])
            add_run(out, name, state)
            finished += [name] if state == "finished" else []
            if finished:
                DatedRuns(out).fail(finished[0], "a rival for the same time failed")
                assert Store(f"{out}/latest").location == f"{out}/{max(finished)}"
            else:
                with pytest.raises(forebay.InputError, match="none of its runs has finished"):
                    Store(f"{out}/latest")
        for name in WEEKS:
            earlier = max((done for done in finished if done < name), default=None)
            assert run_before(f"{out}/{name}") == (earlier and f"{out}/{earlier}")


def test_runs_that_finish_at_once_never_move_the_pointer_back(place, monkeypatch):
    def finish_and_look(name):
        DatedRuns(out).finish(name)
        return read_pointer(out).run >= name

    monkeypatch.setattr(claims, "RENEWAL_SECONDS", 0.1)
    out = f"{place[0]}/out"
    for name in WEEKS:
        add_run(out, name, "running")
    with ThreadPoolExecutor(len(WEEKS)) as pool:
        assert all(pool.map(finish_and_look, reversed(WEEKS)))
    assert read_pointer(out).run == WEEKS[-1]


def test_a_chain_s_links_are_named(place):
    out = f"{place[0]}/out"
    for name, state in zip(WEEKS, ["finished", "failed", "finished", "running"], strict=False):
        add_run(out, name, state, studies=["months", "weeks"])
    assert real_name(f"{out}/latest/weeks/") == f"{out}/{WEEKS[2]}/weeks"
    assert run_before(Store(f"{out}/latest/weeks")) == f"{out}/{WEEKS[0]}/weeks"
    for ambiguous in (out, f"{out}/latest"):
        with pytest.raises(forebay.InputError, match=f"{out}/latest/months, {out}/latest/weeks"):
            forebay.open_run(ambiguous)
    with pytest.raises(forebay.InputError, match="no such store"):
        forebay.open_run(f"{out}/latest/days")


def test_what_is_no_folder_of_runs_keeps_its_name(place):
    Objects(place[0]).put("cuts.parquet", b"a table")
    for name in ("cuts.parquet", "absent", "latest", "latest/weeks"):
        assert real_name(f"{place[0]}/{name}") == f"{place[0]}/{name}"


def test_a_store_that_is_really_called_latest_stays_itself(tmp_path):
    own = Store(tmp_path / "latest", create=True).location
    add_run(str(tmp_path), WEEKS[0])
    assert Store(tmp_path / "latest").location == own == str(tmp_path / "latest")
    assert run_before(own) is None


def test_a_damaged_pointer_is_named_and_then_replaced(tmp_path):
    add_run(str(tmp_path), WEEKS[1])
    (tmp_path / "latest.json").write_text('{"run": "../elsewhere"}')
    with pytest.raises(forebay.InputError, match=r"latest\.json: this is no pointer"):
        Store(tmp_path / "latest")
    add_run(str(tmp_path), WEEKS[0])
    assert read_pointer(str(tmp_path)).run == WEEKS[1]


def test_every_command_takes_the_pointer(study_case, unbroken, place, tmp_path, capsys):
    out, real = f"{place[0]}/out", f"{place[0]}/out/{WEEKS[0]}"
    add_copy(unbroken, out, "")
    latest = f"{out}/latest"
    for command in ("fit", "sample", "train", "simulate"):
        assert main([command, latest, "--json"]) == 0
        assert json.loads(capsys.readouterr().out)["store"] == real
    for words in (
        ["info", out],
        ["gap", out, "--paths=2", "--workers=1"],
        ["water-values", latest],
        ["export", latest, str(tmp_path / "tables"), "--cuts=2031-04-01"],
        ["what-if", latest, "low", "--storage=10%", "--scenarios=2", "--workers=1"],
        ["what-if", out],
        ["report", out, latest, f"--out={tmp_path}/report.html"],
    ):
        assert main(words) == 0, capsys.readouterr().err
    assert forebay.open_run(out).what_ifs.keys() == {"low"}
    assert main(["train", out]) == main(["run", str(study_case), "--out", out]) == 2
    assert capsys.readouterr().err.count("this folder holds dated runs") == 2

    short = random_system(1, stages=2).write(tmp_path / "short")
    ending = forebay.run(short, tmp_path / "ending", iterations=1, boundary=latest, workers=1)
    assert ending.info()["settings"]["policy"]["boundary"]["path"] == real
    warm = pipeline.validate(
        study_case, tmp_path / "warm", overrides={"policy.warm_start.path": out}
    )
    assert warm.attrs["settings"]["policy"]["warm_start"]["path"] == real
    later = pipeline.validate(study_case, tmp_path / "later", overrides=SETTINGS)
    pipeline.fit(later, source=latest, overrides={"policy.warm_start.path": latest})
    assert later.attrs["settings"]["policy"]["warm_start"]["path"] == real


def test_plain_xarray_opens_a_store_on_s3_as_the_manual_says(unbroken, s3, seaweed, tmp_path):
    add_copy(unbroken, f"{s3}/runs", "weeks")
    by_name = {"s3://plans/runs/week-10": f"{s3}/runs/{WEEKS[0]}/weeks"}
    snippets = [
        dict(blocks("docs/store.md", by_name))["python"],
        dict(blocks("docs/operations.md", {"s3://plans": s3}))["python"],
    ]
    script = "\n".join(["import sys; sys.modules['forebay'] = None", *snippets])
    env = seaweed.env | {"AWS_ALLOW_HTTP": "true"}
    with Process([sys.executable, "-c", script], tmp_path / "log", env) as python:
        assert python.finish() == 0, python.output
    assert python.output == 2 * f"{unbroken.simulation.storage_hm3.mean('scenario').to_pandas()}\n"


@pytest.mark.parametrize(
    ("rule", "kept"),
    [
        ("--keep-runs=1", [4, 5]),
        ("--keep-runs=2", [2, 3, 4, 5]),
        ("--keep-runs=9", [0, 1, 2, 3, 4, 5]),
        ("--keep-days=0.5", [4, 5]),
        ("--keep-days=15", [3, 4, 5]),
        ("--keep-runs=1 --keep-days=15", [3, 4, 5]),
        ("--keep-runs=3 --keep-days=1", [1, 2, 3, 4, 5]),
        ("--keep-runs=1 --dry-run", [0, 1, 2, 3, 4, 5]),
    ],
)
def test_pruning_keeps_what_either_rule_keeps(rule, kept, tmp_path):
    states = ["finished", "finished", "finished", "failed", "finished", "failed"]
    for name, state in zip(WEEKS, states, strict=True):
        add_run(str(tmp_path), name, state)
    assert main(["prune", str(tmp_path), *rule.split()]) == 0
    assert {path.name for path in tmp_path.glob("2*")} == {WEEKS[week] for week in kept}
    assert {path.stem for path in tmp_path.glob("_runs/2*")} == {WEEKS[week] for week in kept}


def test_pruning_spares_what_is_in_use_and_what_is_not_forebay_s(place, capsys):
    out, links = f"{place[0]}/out", ["months", "weeks"]
    for name in WEEKS[:3]:
        add_run(out, name, studies=links)
    add_run(out, WEEKS[3], "running", links, {"policy.warm_start.path": f"{out}/{WEEKS[2]}/weeks"})
    add_run(out, WEEKS[5], studies=links)
    objects = Objects(out)
    foreign = ["notes.txt", f"{WEEKS[0]}/weeks/notes.txt", f"{WEEKS[0]}/notes.txt"]
    foreign += [f"{WEEKS[4]}/zarr.json", f"{WEEKS[4]}/case/c.0", "2001-01-01T000000Z/policy/x"]
    for key in foreign:
        objects.put(key, b"{}")
    Store(f"{out}/by-hand", create=True)
    with Store(f"{out}/{WEEKS[1]}/weeks/what_if/dry", create=True).claimed():
        before = objects.sizes().keys()
        assert main(["prune", out, "--keep-runs=1", "--json"]) == 0
    said = {run["run"]: run["reason"] for run in json.loads(capsys.readouterr().out)["runs"]}
    assert [said[name] for name in WEEKS] == [
        "no rule keeps it",
        "it is being written",
        f"the run {WEEKS[3]} starts from it",
        "it is under way",
        "it is no Forebay store",
        "it is the latest",
    ]
    gone = {key for key in before - objects.sizes().keys() if "claims" not in key}
    own = {f"{WEEKS[0]}/{link}/{key}" for link in links for key in ("zarr.json", "case/id/c.0")}
    assert gone == own | {f"_runs/{WEEKS[0]}.json"}


def test_pruning_takes_an_abandoned_run_and_an_earlier_release_s_but_follows_no_link(
    unbroken, tmp_path, monkeypatch
):
    out = tmp_path / "out"
    add_run(str(out), WEEKS[0], "running")
    for name in WEEKS[2:4]:
        (shutil.copytree(unbroken.location, out / name) / "report.html").write_text("report")
    elsewhere = shutil.copytree(unbroken.location, tmp_path / "elsewhere")
    (out / WEEKS[1]).symlink_to(elsewhere)
    monkeypatch.setattr(pruning, "ABANDONED_AFTER", timedelta(0))
    assert main(["prune", str(out), "--keep-days=1"]) == 0
    assert {path.name for path in out.glob("2*")} == {WEEKS[1], WEEKS[3]}
    assert forebay.open_run(elsewhere).policy.identical(unbroken.policy)


def test_pruning_needs_a_rule_and_dated_runs(unbroken, capsys):
    assert main(["prune", unbroken.location]) == 2
    assert "no rule is given" in capsys.readouterr().err
    assert main(["prune", unbroken.location, "--keep-runs=1"]) == 2
    assert "no dated runs" in capsys.readouterr().err


def test_pruning_takes_the_policy_on_mean_prices_unless_it_is_in_training(tmp_path):
    for name in WEEKS[:2]:
        add_run(str(tmp_path), name)
    rival = Store(f"{tmp_path}/{WEEKS[0]}/mean_price", create=True)
    with rival.claimed():
        assert pruning.prune(str(tmp_path), 1, None)[-1].reason == "it is being written"
    assert pruning.prune(str(tmp_path), 1, None)[-1].removed
    assert not (tmp_path / WEEKS[0]).exists()
