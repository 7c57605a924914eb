"""One writer at a time."""

import signal
from concurrent.futures import ThreadPoolExecutor
from threading import Barrier

import pytest

import forebay
from forebay import pipeline
from forebay.cli.main import main
from forebay.store import claims
from forebay.store.store import Store
from tests.production.studies import SETTINGS, arguments, assert_same_numbers, start


def test_a_second_run_is_refused_until_the_first_is_dead(study_case, place, tmp_path, capsys):
    out, env = f"{place[0]}/run", place[1]
    with start(study_case, out, tmp_path / "log", "--iterations=1000000", env=env) as first:
        first.wait_to_say("iteration 2:")
        assert main(arguments(study_case, out, "--overwrite")) == 2
        assert f"in use by another run (process {first.popen.pid}" in capsys.readouterr().err
        assert first.popen.poll() is None
    assert main(arguments(study_case, out)) == 0


def test_a_silent_run_is_taken_over_and_writes_no_more(
    study_case, unbroken, s3, seaweed, tmp_path, monkeypatch
):
    out, env = s3, seaweed.env
    monkeypatch.setattr(claims, "LEASE_SECONDS", 1.0)
    with start(study_case, out, tmp_path / "log", "--iterations=1000000", env=env) as frozen:
        frozen.wait_to_say("iteration 1:")
        frozen.popen.send_signal(signal.SIGSTOP)
        forebay.run(study_case, out, settings=SETTINGS)
        frozen.popen.send_signal(signal.SIGCONT)
        assert frozen.finish() == 2
    assert "another run took it over" in frozen.output
    assert_same_numbers(out, unbroken)


def test_of_many_racers_one_wins(place, monkeypatch):
    monkeypatch.setattr(claims, "RENEWAL_SECONDS", 0.1)
    line = Barrier(6, timeout=60)

    def race(_):
        line.wait()
        try:
            with Store(f"{place[0]}/run", create=True).claimed():
                line.wait()
                return True
        except claims.StoreInUse:
            line.wait()
            return False

    with ThreadPoolExecutor(6) as pool:
        assert [sum(pool.map(race, range(6))) for _ in range(3)] == [1, 1, 1]


def test_a_claim_starts_from_the_last_commit(study_case, tmp_path):
    stale = pipeline.validate(study_case, tmp_path)
    pipeline.fit(tmp_path)
    assert list(pipeline.sample(stale).steps) == ["validate", "fit", "sample"]


def test_a_failed_step_gives_its_claim_back(study_case, tmp_path, monkeypatch):
    monkeypatch.setattr(claims, "LEASE_SECONDS", 1e6)
    pipeline.validate(study_case, tmp_path)
    with pytest.raises(forebay.InputError, match="fit step has not run"):
        pipeline.train(tmp_path)
    assert "fit" in pipeline.fit(tmp_path).steps
