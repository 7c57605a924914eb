"""Messages name what the user wrote, whichever step raises them, and no key is dropped in silence."""

import re

import pytest

import forebay
from forebay.case.loading import read_case
from forebay.cli.main import main
from forebay.examples import write_example
from forebay.files.access import local_files
from forebay.store.store import Store
from tests.support.editing import editing, problems

MADE_FILES = re.compile(r"\.json|\.parquet|scenarios/")
SMALL = ["--set", "study.months=3", "--set", "study.iterations=1", "--set", "study.scenarios=2"]


@pytest.fixture
def short(tmp_path):
    write_example("reservoir", tmp_path / "short")
    return tmp_path / "short"


def prepared(case, store, *options):
    assert main(["validate", str(case), "--out", str(store), *options]) == 0
    assert main(["fit", str(store)]) == main(["sample", str(store)]) == 0
    return str(store)


@pytest.mark.parametrize(
    ("key", "value"), [("training.solver.retry_max_attempts", 3), ("policy.mode", '"resume"')]
)
def test_an_unused_key_draws_its_notice_from_any_source(key, value, case):
    def sources(overrides):
        notices = read_case(local_files(case), overrides).notices
        return [notice.file for notice in notices if key.startswith(notice.place)]

    assert sources({key: str(value).strip('"')}) == ["--set"]
    (case / "forebay.toml").write_text(f"{key} = {value}\n")
    assert sources({}) == ["forebay.toml"]


def test_a_single_step_gives_the_notices_of_its_keys_and_drops_outdated_ones(
    case, tmp_path, capsys
):
    with editing(case / "system/lines.json") as content:
        content["lines"][0]["losses_percent"] = 2
    store = prepared(case, tmp_path / "run")
    assert "losses are left out" in str(Store(store).steps["validate"]["notices"])
    keys = ["--set", "modeling.line_losses=true", "--set", "training.cut_selection.x=1"]
    capsys.readouterr()
    assert main(["train", store, "--iterations", "1", *keys]) == 0
    assert "--set, training.cut_selection: these tune" in capsys.readouterr().err
    kept = str(Store(store).steps["validate"]["notices"])
    assert "these tune" in kept
    assert "losses are left out" not in kept


@pytest.mark.parametrize("key", ["study.months=5", "tables.decimal=,", "policy.mode=warm_start"])
def test_a_single_step_refuses_keys_that_are_read_with_the_case(key, short, tmp_path, capsys):
    store = prepared(short, tmp_path / "run", *SMALL)
    assert main(["train", store, "--set", key]) == 2
    assert "Give it to `forebay run`" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("estimation.history_years", {"from": 1700, "to": 1701}),
        ("simulation.years", 3),
        ("study.months", 0),
        ("policy.terminal_water_value_per_hm3.Nowhere", 5),
        ("training.enabled", False),
    ],
)
def test_an_error_in_a_setting_names_where_it_was_given(key, value, short, case, tmp_path):
    def first_issue(folder, settings):
        with pytest.raises(forebay.InputError) as caught:
            forebay.run(folder, tmp_path / "run", settings=settings, overwrite=True)
        return caught.value.issues[0]

    assert first_issue(short, {key: value}).file == "--set"
    if isinstance(value, int) and not key.startswith("study"):
        (case / "forebay.toml").write_text(f"{key} = {str(value).lower()}\n")
        assert first_issue(case, {}).file == "forebay.toml"


def test_notices_of_later_steps_name_the_short_case(short, tmp_path):
    store = prepared(short, tmp_path / "run", *SMALL, "--set", "study.start=2090-01-01")
    notices = [text for marker in Store(store).steps.values() for text in marker["notices"]]
    assert [text for text in notices if re.match("forebay.toml, .*recent_inflows_m3s", text)]
    assert not MADE_FILES.search(str(notices))


def test_an_infeasible_short_case_is_explained_in_its_own_files(short, tmp_path, capsys):
    capped = 'penalties.deficit_segments=[{"depth_mw": 1, "cost": 2000}]'
    options = [*SMALL, "--set", capped, "--set", "study.load_mw=9000"]
    assert main(["run", str(short), "--out", str(tmp_path / "run"), *options]) == 3
    message = capsys.readouterr().err
    assert "load in MW = 9000 (--set)" in message
    assert "depth_mw = 1 (--set)" in message
    assert not MADE_FILES.search(message)


def test_a_table_is_named_in_the_format_that_it_has(case):
    with editing(table := case / "scenarios/inflow_seasonal_stats.parquet") as rows:
        lines = [",".join(rows[0]), *(",".join(map(str, row.values())) for row in rows[:-4])]
    table.unlink()
    table.with_suffix(".csv").write_text("\n".join(lines))
    assert problems(case)[0].startswith("scenarios/inflow_seasonal_stats.csv")
