import shutil

import pytest

import forebay
from forebay.examples import write_example
from forebay.runs import Run
from forebay.store.store import Store
from tests.results.runs import NAMES, WHOLE_TREE, rename, run_case
from tests.support.systems import random_system


@pytest.fixture(scope="session")
def tight():
    """A system that sheds load, misses its minimum outflows and fills its line."""
    system = random_system(2, iterations=25)
    system.load[0] *= 0.3
    for plant in system.plants:
        plant.min_outflow = 70.0
    return system


@pytest.fixture(scope="session")
def named(tight, tmp_path_factory):
    """The tight system with awkward names, solved and simulated on its whole tree. Only read it."""
    folder = tmp_path_factory.mktemp("named")
    return run_case(rename(tight.write(folder / "case")), folder / "run", settings=WHOLE_TREE)


@pytest.fixture(scope="session")
def _valley(tmp_path_factory):
    folder = tmp_path_factory.mktemp("valley")
    write_example("valley", folder / "valley")
    return run_case(folder / "valley", folder / "run", 20, iterations=5)


@pytest.fixture
def valley(_valley, tmp_path):
    """A run of the example, which a test may write to."""
    return Run(Store(shutil.copytree(_valley.location, tmp_path / "valley")))


@pytest.fixture(scope="session")
def basin(tmp_path_factory):
    """A year of the basin example, with awkward names for its regimes and a backtest."""
    folder = tmp_path_factory.mktemp("basin")
    write_example("river-basin", folder / "case")
    settings = {"study.months": 12, "study.scenarios": 20, "regimes.names": list(NAMES)}
    run = forebay.run(folder / "case", folder / "run", iterations=2, settings=settings)
    run.backtest(years=(1950, 1961))
    return run
