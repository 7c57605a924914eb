import logging
import os
import sys
import uuid

import pytest

import forebay
from tests.production import proxy, services, studies


@pytest.fixture(scope="session")
def study_case(tmp_path_factory):
    return studies.write_case(tmp_path_factory.mktemp("study") / "case")


@pytest.fixture(scope="session")
def unbroken(study_case):
    """The study, run in this process without a fault."""
    return forebay.run(study_case, study_case.parent / "run", workers=1, settings=studies.SETTINGS)


@pytest.fixture(scope="session")
def regime_case(tmp_path_factory):
    return studies.write_regime_case(tmp_path_factory.mktemp("regimes") / "case")


@pytest.fixture(scope="session")
def regime_run(regime_case):
    run = forebay.run(regime_case, regime_case.parent / "run", workers=1, settings=studies.SETTINGS)
    assert run.policy.sizes["node"] > 4, "each stage has a node for each regime"
    return run


@pytest.fixture(scope="session")
def seaweed(tmp_path_factory):
    server = services.Seaweed(tmp_path_factory.mktemp("seaweed"))
    try:
        server.start()
        server.make_bucket("forebay")
        yield server
    finally:
        if hasattr(server, "process"):
            server.process.kill()


@pytest.fixture
def s3(seaweed, monkeypatch):
    """A fresh prefix, which this process has the keys to."""
    for name in [name for name in os.environ if name.startswith("AWS_")]:
        monkeypatch.delenv(name)
    for name, value in seaweed.env.items():
        monkeypatch.setenv(name, value)
    return f"s3://forebay/{uuid.uuid4().hex}"


@pytest.fixture(params=["disk", "s3"])
def place(request, tmp_path):
    """Somewhere to put stores, and the environment that a child process needs to reach it."""
    if request.param == "disk":
        return str(tmp_path), {}
    return request.getfixturevalue("s3"), request.getfixturevalue("seaweed").env


@pytest.fixture
def link(s3, seaweed, monkeypatch):
    """Makes this process reach S3 over a link that a test can break."""
    with proxy.link_to(seaweed.endpoint) as link:
        monkeypatch.setenv("AWS_ENDPOINT_URL", link.endpoint)
        yield link


@pytest.fixture
def receiver(monkeypatch):
    """This process's webhook."""
    with proxy.receiving() as receiver:
        monkeypatch.setenv("FOREBAY_WEBHOOK_URL", receiver.url)
        monkeypatch.setenv("NO_PROXY", "127.0.0.1")
        yield receiver


@pytest.fixture(scope="session")
def server(tmp_path_factory):
    """The environment of the server's clients. This process reads it as it first imports Prefect."""
    process, env = services.prefect_server(tmp_path_factory.mktemp("prefect"))
    with process:
        assert "prefect" not in sys.modules
        with pytest.MonkeyPatch.context() as patch:
            for name in [name for name in os.environ if name.startswith("PREFECT_")]:
                patch.delenv(name)
            for name, value in env.items():
                patch.setenv(name, value)
            root = logging.getLogger()
            handlers, level = root.handlers[:], root.level
            import forebay.flows  # noqa: F401
            from prefect.events.worker import EventsWorker
            from prefect.logging.handlers import APILogWorker

            root.handlers[:], root.level = handlers, level
        process.wait_for(lambda: services.answers(f"{env['PREFECT_API_URL']}/health"), "serving")
        yield env
        EventsWorker.drain_all()
        APILogWorker.drain_all()


@pytest.fixture
def flows(server):
    from forebay import flows

    return flows
