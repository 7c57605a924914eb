"""Which runs `forebay serve` starts again, against a real server."""

import uuid

import pytest

import forebay
from forebay import pipeline
from forebay.pipeline.study import as_overrides
from tests.pipeline.test_spread_simulation import Watcher, blocks_have
from tests.production.services import call_prefect, store_of


class ServedRun:
    def __init__(self, url, parameters):
        self._url, name = url, uuid.uuid4().hex
        flow = self._post("flows/", {"name": name})
        self.deployment = self._post("deployments/", {"name": name, "flow_id": flow["id"]})["id"]
        path = f"deployments/{self.deployment}/create_flow_run"
        self.record = self._post(path, {"parameters": parameters})

    def _post(self, path, body):
        return call_prefect(self._url, "POST", path, body)

    def after(self, kind, message=None):
        """Put it in this state, do as `forebay serve` does on starting, and return the next."""
        from forebay.flows import restarts, serving

        for state in ({"type": "RUNNING"}, {"type": kind, "message": message}):
            self._post(f"flow_runs/{self.record['id']}/set_state", {"state": state, "force": True})
        restarts.restart_all([self.deployment], *serving.INTERRUPTED)
        return call_prefect(self._url, "GET", f"flow_runs/{self.record['id']}")["state"]


@pytest.mark.parametrize("link", ["", "weeks"])
def test_only_starts_without_progress_count(link, server, case, tmp_path, monkeypatch):
    from forebay.flows import restarts

    monkeypatch.setattr(restarts, "MOST_FRUITLESS_STARTS", 2)
    parameters = {"out": str(tmp_path / "runs"), "dated": True}
    parameters |= {"studies": [{"name": "years"}, {"name": link}]} if link else {}
    run = ServedRun(server["PREFECT_API_URL"], parameters)
    store = f"{store_of(run.record)}/{link}"
    assert run.after("CRASHED")["type"] == "SCHEDULED"
    pipeline.validate(case, store)
    pipeline.fit(store)
    pipeline.sample(store)
    for iterations in (1, 2, 3):
        pipeline.train(store, overrides=as_overrides(iterations=iterations))
        assert run.after("RUNNING")["type"] == "SCHEDULED"
    assert run.after("CRASHED")["type"] == "SCHEDULED"
    last = run.after("CRASHED", "Out of memory.")
    assert last["type"] == "CRASHED"
    assert "2 times in a row with no progress. Out of memory." in last["message"]


def test_the_scenarios_of_a_stopped_simulation_count_as_progress(
    server, case, tmp_path, monkeypatch
):
    from forebay.flows import restarts

    monkeypatch.setattr(restarts, "MOST_FRUITLESS_STARTS", 1)
    blocks_have(10, monkeypatch)
    run = ServedRun(server["PREFECT_API_URL"], {"out": (store := str(tmp_path / "run"))})
    settings = {"simulation.selection": {"method": "sampled", "num_scenarios": 30}}
    forebay.run(case, store, iterations=1, simulate=False, workers=1, settings=settings)
    assert run.after("RUNNING")["type"] == "SCHEDULED"
    for scenarios in (10, 20):
        with pytest.raises(KeyboardInterrupt):
            pipeline.simulate(store, observer=Watcher(stop_at=scenarios))
        assert run.after("RUNNING")["type"] == "SCHEDULED"
    pipeline.simulate(store)
    assert run.after("RUNNING")["type"] == "SCHEDULED"
    assert run.after("RUNNING")["type"] == "CRASHED"


def test_a_cancelled_run_stays_so_whatever_its_message(server, tmp_path):
    run = ServedRun(server["PREFECT_API_URL"], {"out": str(tmp_path)})
    assert run.after("CANCELLED", "Runner is shutting down.")["type"] == "CANCELLED"
