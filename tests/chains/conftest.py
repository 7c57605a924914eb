import pytest

import forebay
from forebay.case.bridge import find_bridge
from tests.chains.peer import run_peer
from tests.chains.rivers import chain, unsplit_optimum


@pytest.fixture(scope="session")
def best():
    return unsplit_optimum(chain())


@pytest.fixture(scope="session")
def long_run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("long")
    return forebay.run(chain().write(folder / "case"), folder / "run")


@pytest.fixture(scope="session")
def peer_policy(tmp_path_factory):
    if not find_bridge():
        pytest.skip("`make bridge` installs Novomodelo")
    case = chain().write(tmp_path_factory.mktemp("peer") / "long")
    run_peer(case, {"exports.states": True, "modeling.cost_scale_factor": 25_000.0})
    return case / "output" / "policy"
