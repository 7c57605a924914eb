import os
import uuid

import pytest

import forebay
from tests.production import services, studies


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
