"""Cases and runs in S3, and what is said when storage fails."""

import errno
import time
from pathlib import Path

import pytest

import forebay
from forebay.cli.main import main
from forebay.pipeline import checkpoints, run_study
from forebay.pipeline.observer import Observer
from forebay.store import bucket, chunks
from forebay.store.objects import Objects
from tests.production import services
from tests.production.studies import SETTINGS, arguments, assert_same_numbers, upload


def last_line(capsys):
    said = capsys.readouterr().err
    assert said.count("forebay: ") == 1
    assert said.splitlines()[-1].startswith("forebay: ")
    return said.splitlines()[-1]


def test_a_case_in_s3_gives_a_run_in_s3_that_holds_no_key(study_case, unbroken, s3, capsys):
    assert main(arguments(upload(study_case, f"{s3}/case"), f"{s3}/run", "--json")) == 0
    assert_same_numbers(f"{s3}/run", unbroken)
    objects = Objects(f"{s3}/run")
    contents = [
        objects.get(key) if key.endswith(".json") else chunks.fetch(objects, key)
        for key in objects.sizes()
        if not key.endswith(".html")
    ]
    everything = b"".join(contents) + "".join(capsys.readouterr()).encode()
    assert services.ACCESS_KEY.encode() not in everything
    assert services.SECRET_KEY.encode() not in everything


def test_another_scheme_passes_through(study_case, unbroken, tmp_path):
    forebay.run(study_case.as_uri(), tmp_path.as_uri(), settings=SETTINGS)
    assert_same_numbers(tmp_path, unbroken)


def test_s3_stopped_for_ten_seconds_loses_nothing(study_case, unbroken, s3, seaweed, monkeypatch):
    class Outage(Observer):
        def iteration(self, done, limit, heuristic):
            if done.number == 2:
                services.until(lambda: "train" in forebay.open_run(s3).summary["steps"], "a commit")
                seaweed.process.kill()
            if done.number == 4:
                time.sleep(10)
                seaweed.start()

    monkeypatch.setattr(checkpoints, "SECONDS_BETWEEN", 0.01)
    run_study(study_case, s3, overrides=SETTINGS, observer=Outage())
    assert_same_numbers(s3, unbroken)


@pytest.mark.parametrize("name", ["AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY"])
def test_wrong_credentials_give_one_line_without_them(name, study_case, s3, monkeypatch, capsys):
    monkeypatch.setenv(name, "mistyped")
    assert main(arguments(study_case, s3)) == 2
    line = last_line(capsys)
    assert "access is denied" in line
    assert "mistyped" not in line


@pytest.mark.parametrize(
    ("command", "words"),
    [
        ("run {case} --out s3://absent/run", "there is no such bucket"),
        ("run s3://absent/case --out {s3}", "there is no such bucket"),
        ("run {s3}/typo --out {s3}", "nothing under this prefix"),
        ("train {s3}", "there is no such store"),
        ("run {case} --out nonsense://bucket/run", "such as s3://bucket/prefix"),
        ("run {case} --out s3://key:hun/ter2@forebay/run", "no password"),
        ("run {case} --out {s3} --warm-start s3://forebay/old?token=ter2", "no password"),
    ],
)
def test_a_wrong_place_gives_one_line(command, words, study_case, s3, capsys):
    assert main(command.format(case=study_case, s3=s3).split()) == 2
    line = last_line(capsys)
    assert words in line
    assert "ter2" not in line
    assert Objects(s3).is_empty()


def test_a_prefix_that_is_no_store_is_never_touched(study_case, s3, capsys):
    before = Objects(upload(study_case, s3)).sizes()
    assert main(arguments(study_case, s3, "--overwrite")) == 2
    assert "no Forebay store" in last_line(capsys)
    assert Objects(s3).sizes() == before


def test_an_endpoint_that_never_answers_gives_one_line(study_case, s3, monkeypatch, capsys):
    monkeypatch.setattr(bucket, "FIRST_PATIENCE_SECONDS", 1)
    monkeypatch.setenv("AWS_ENDPOINT_URL", f"http://127.0.0.1:{services.free_port()}")
    assert main(arguments(study_case, s3)) == 1
    assert "does not answer" in last_line(capsys)


@pytest.mark.parametrize("folder", ["case", "slope", "checkpoints", "simulation"])
def test_a_full_disk_gives_one_line_and_the_run_goes_on_later(
    folder, study_case, unbroken, tmp_path, monkeypatch, capsys
):
    def write_bytes(path, data, write=Path.write_bytes):
        if folder in path.relative_to(tmp_path).parts:
            write(path, data[:3])
            raise OSError(errno.ENOSPC, "No space left on device")
        write(path, data)

    with monkeypatch.context() as patch:
        patch.setattr(Path, "write_bytes", write_bytes)
        assert main(arguments(study_case, tmp_path)) == 1
    assert last_line(capsys) == f"forebay: {tmp_path}: No space left on device."
    assert main(arguments(study_case, tmp_path)) == 0
    assert_same_numbers(tmp_path, unbroken)
