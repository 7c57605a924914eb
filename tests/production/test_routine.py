"""The weekly routine: each run starts from its own day, and from the run before."""

import json
import re
from types import SimpleNamespace

import httpx
import pytest

import forebay
from forebay import pipeline
from forebay.store import bucket
from forebay.store.latest import read_pointer, read_record, run_before, run_name
from forebay.store.objects import Objects
from tests.production import services, weeks
from tests.production.services import Process, ask_prefect, call_prefect, program
from tests.production.studies import SETTINGS, assert_same_numbers, upload
from tests.production.weeks import MONDAYS, by_hand, observed_until, six_in_the_morning
from tests.support.manual import blocks

NAMES = [run_name(six_in_the_morning(day)) for day in MONDAYS]
pytestmark = pytest.mark.filterwarnings("ignore:Logger .prefect")


@pytest.fixture(scope="module")
def months(tmp_path_factory):
    return weeks.write_months(tmp_path_factory.mktemp("routine") / "months")


@pytest.fixture
def in_week(flows, monkeypatch):
    """Sets the scheduled time of the flows that this process calls."""

    def set_week(week):
        scheduled = SimpleNamespace(scheduled_start_time=six_in_the_morning(MONDAYS[week]))
        monkeypatch.setattr(flows.routine, "flow_run", scheduled)

    return set_week


@pytest.fixture
def weekly(months, tmp_path):
    """The parameters of a weekly study, whose observations reach the last week."""
    (tmp_path / "observed.csv").write_bytes(observed_until(MONDAYS[-1]))
    return {
        "case": str(months),
        "out": str(tmp_path / "out"),
        "dated": True,
        "start": "scheduled",
        "timezone": weeks.ZONE,
        "observed": str(tmp_path / "observed.csv"),
        "warm_start": "latest",
        "workers": 1,
    }


def warm_source(store):
    start = forebay.open_run(store).info()["settings"]["policy"]["warm_start"]
    return start and start["path"]


def test_three_scheduled_weeks_of_which_one_is_killed_and_one_has_bad_data(
    server, seaweed, s3, link, receiver, months, tmp_path
):
    out, inbox, url = f"{s3}/runs", Objects(f"{s3}/inbox"), server["PREFECT_API_URL"]
    cases = {"months": months, "weeks": weeks.write_weeks(tmp_path / "weeks")}
    links = [{"name": name, "case": upload(case, f"{s3}/{name}")} for name, case in cases.items()]
    parameters = {"studies": links, "out": out, "start": "scheduled", "warm_start": "latest"}
    schedule = {
        "name": "mondays",
        "flow": "chain",
        "cron": "0 6 * * 1",
        "timezone": weeks.ZONE,
        # These Mondays are long past, and lateness has tests of its own.
        "start_within_seconds": 9e8,
        "finish_within_seconds": 9e8,
        "parameters": parameters | {"observed": f"{s3}/inbox/observed.csv", "workers": 1},
    }
    (tmp_path / "schedules.json").write_text(json.dumps({"schedules": [schedule]}))
    tables = [observed_until(MONDAYS[0]), observed_until(MONDAYS[1], upper_hm3=45_000)]
    tables.append(observed_until(MONDAYS[2]))
    reports_at_each_move, pointer_at_the_kill = [], []

    def meddle(request):
        if request.method == "PUT" and request.path.endswith("/latest.json"):
            reports = [key for key in Objects(out).sizes() if key.endswith("report.html")]
            reports_at_each_move.append(sorted(key.rpartition("/")[0] for key in reports))
        is_checkpoint = request.method == "PUT" and f"{NAMES[2]}/weeks/checkpoints" in request.path
        if is_checkpoint and not pointer_at_the_kill:
            pointer_at_the_kill.append(read_pointer(out).run)
            inbox.put("observed.csv", observed_until(MONDAYS[2], upper_hm3=100))
            serving.kill_children()

    def play(week):
        def ended():
            run = call_prefect(url, "GET", f"flow_runs/{queued['id']}")
            return run["state_type"] in ("COMPLETED", "FAILED") and run

        inbox.put("observed.csv", tables[week])
        due = {"scheduled_time": six_in_the_morning(MONDAYS[week]).isoformat()}
        state = {"state": {"type": "SCHEDULED", "state_details": due}}
        queued = call_prefect(url, "POST", f"deployments/{deployed['id']}/create_flow_run", state)
        run = serving.wait_for(ended, f"the end of week {week}")
        return run["state_type"], run["run_count"], read_pointer(out).run

    def last_success_is_shown():
        lines = httpx.get(f"http://127.0.0.1:{port}/metrics", trust_env=False).text.splitlines()
        return set(lines) >= {
            'forebay_run_state{schedule="mondays",state="finished"} 1.0',
            'forebay_run_iterations{schedule="mondays",study="weeks"} 3.0',
        }

    link.fault, port = meddle, services.free_port()
    env = server | seaweed.env | {"AWS_ENDPOINT_URL": link.endpoint}
    env |= {"FOREBAY_WEBHOOK_URL": receiver.url, "FOREBAY_LOG_FORMAT": "json"}
    command = [program("forebay"), "serve", "schedules.json", f"--metrics-port={port}"]
    with Process(command, tmp_path / "serve.log", env) as serving:
        serving.wait_to_say("Serving")
        (deployed,) = ask_prefect(url, "deployments", deployments={"name": {"any_": ["mondays"]}})
        assert play(0) == ("COMPLETED", 1, NAMES[0])
        assert play(1) == ("FAILED", 1, NAMES[0])
        assert play(2) == ("COMPLETED", 2, NAMES[2])
        serving.wait_for(last_success_is_shown, "the metrics")

    first, third = ([f"{NAMES[week]}/{name}" for name in cases] for week in (0, 2))
    assert reports_at_each_move == [first, first + third]
    assert pointer_at_the_kill == [NAMES[0]]

    earlier = {}
    for week in (0, 2):
        (table := tmp_path / f"observed-{week}.csv").write_bytes(tables[week])
        boundary = None
        for name, case in cases.items():
            own, store = tmp_path / f"{name}-{week}", f"{out}/{NAMES[week]}/{name}"
            chained = {"boundary": boundary, "warm_start": earlier.get(name)}
            boundary = earlier[name] = by_hand(case, own, MONDAYS[week], table, **chained)
            assert_same_numbers(store, boundary)
    latest = forebay.open_run(f"{out}/latest/weeks")
    assert [latest.info()["case"][edge] for edge in ("start", "end")] == [
        "2021-03-08",
        "2021-05-01",
    ]
    assert warm_source(latest) == run_before(latest.location) == f"{out}/{NAMES[0]}/weeks"

    (told,) = receiver.of("failed")
    assert (told["schedule"], told["store"]) == ("mondays", f"{out}/{NAMES[1]}")
    assert re.search(rf"{s3}/inbox/observed.csv, row \d+.* 45000 .*Upper", told["text"])
    logged = [json.loads(line)["message"] for line in serving.output.splitlines()]
    assert any("observed.csv has changed since this run began" in line for line in logged)
    recorded = json.dumps([ask_prefect(url, kind) for kind in ("flow_runs", "deployments", "logs")])
    assert receiver.TOKEN not in recorded + serving.output


def test_a_resumed_run_keeps_its_source_and_spares_it_from_pruning(
    flows, in_week, weekly, months, tmp_path, monkeypatch
):
    def fail(*_, **__):
        raise RuntimeError("a defect")

    stores = {}
    in_week(0)
    stores[0] = flows.study(**weekly)
    in_week(2)
    with monkeypatch.context() as patch, pytest.raises(RuntimeError):
        patch.setattr(pipeline, "simulate", fail)
        flows.study(**weekly)
    in_week(1)
    stores[1] = flows.study(**weekly)
    assert forebay.open_run(weekly["out"]).location == stores[1]
    in_week(2)
    stores[2] = flows.study(**weekly, keep_runs=2)
    assert [warm_source(stores[week]) for week in (1, 2)] == [stores[0]] * 2
    assert sorted(path.name for path in tmp_path.glob("out/2*")) == NAMES[1:]

    written = (tmp_path / "out" / NAMES[2] / "zarr.json").stat().st_mtime_ns
    assert flows.study(**weekly, overwrite=True) == stores[2]
    with pytest.raises(forebay.InputError, match="a finished run with other parameters"):
        flows.study(**weekly, iterations=9)
    assert (tmp_path / "out" / NAMES[2] / "zarr.json").stat().st_mtime_ns == written
    assert read_record(weekly["out"], NAMES[2]).state == "finished"


def test_a_chain_that_failed_on_its_data_is_retried_on_the_corrected_data(
    flows, in_week, weekly, months, tmp_path
):
    case, table = weekly.pop("case"), tmp_path / f"observed-{MONDAYS[2]}.csv"
    weekly["observed"] = str(tmp_path / "observed-{date}.csv")
    links = [{"name": "months", "case": case}]
    links.append({"name": "weeks", "case": str(weeks.write_weeks(tmp_path / "weeks"))})
    in_week(2)
    with pytest.raises(forebay.InputError, match=f"{table}: there is no such table"):
        flows.chain(links, **weekly)
    assert read_record(weekly["out"], NAMES[2]).state == "failed"
    # The month starts before the wrong reading, so only the second study fails.
    table.write_bytes(
        observed_until(MONDAYS[2], upper_hm3=45_000).replace(b",Lower,2", b",Lower,3")
    )
    with pytest.raises(forebay.InputError, match=f"{table}, row"):
        flows.chain(links, **weekly)
    assert "simulate" in forebay.open_run(tmp_path / "out" / NAMES[2] / "months").summary["steps"]
    assert read_pointer(weekly["out"]) is None
    table.write_bytes(observed_until(MONDAYS[2]))
    stores = flows.chain(links, **weekly)
    assert_same_numbers(stores["months"], by_hand(months, tmp_path / "hand", MONDAYS[2], table))
    assert read_pointer(weekly["out"]).studies == ["months", "weeks"]


def test_a_sweep_s_variants_start_from_their_namesakes(flows, in_week, weekly, months, tmp_path):
    in_week(0)
    before = flows.sweep(variants={"one": {"seed": 1}}, **weekly)
    in_week(2)
    stores = flows.sweep(variants={"two": {"seed": 2}, "one": {"seed": 1}}, **weekly)
    assert [warm_source(store) for store in stores.values()] == [None, before["one"]]
    own = by_hand(months, tmp_path / "hand", MONDAYS[2], weekly["observed"], seed=2)
    assert_same_numbers(stores["two"], own)


def test_twenty_seconds_without_s3_after_training_fail_nothing(
    flows, study_case, unbroken, s3, link, receiver, monkeypatch
):
    def then_away(step, seconds):
        def run_step(*arguments, **options):
            store = step(*arguments, **options)
            link.go_down(seconds)
            return store

        return run_step

    # The brief outages stand for long ones, since a first contact would give up before they end.
    monkeypatch.setattr(bucket, "FIRST_PATIENCE_SECONDS", 1)
    for name, seconds in {"sample": 2, "train": 20, "simulate": 2}.items():
        monkeypatch.setattr(pipeline, name, then_away(getattr(pipeline, name), seconds))
    flows.study(str(study_case), s3, SETTINGS, workers=1, dated=True)
    assert_same_numbers(f"{s3}/latest", unbroken)
    assert receiver.of("failed") == []


def test_the_manual_s_schedule_is_accepted(flows, tmp_path):
    from forebay.flows.schedules import read_schedules

    (tmp_path / "mondays.toml").write_text(dict(blocks("docs/operations.md"))["toml"])
    (schedule,) = read_schedules(tmp_path / "mondays.toml")
    assert schedule.parameters["start"] == "scheduled"


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({"start": "today"}, 'Give "scheduled", or a date'),
        ({"timezone": "Brazil/Sao Paulo"}, "is no time zone"),
        ({"warm_start": "latest"}, "without `dated`"),
        ({"keep_runs": 3}, "without `dated`"),
    ],
)
def test_a_wrong_routine_is_refused_before_anything_is_written(given, words, flows, tmp_path):
    with pytest.raises(forebay.InputError, match=words):
        flows.study("case", str(tmp_path / "out"), **given)
    assert not (tmp_path / "out").exists()
