"""New Zealand's 52 weeks fit the short form, with no dummy plant and no generic constraint."""

import shutil

import numpy as np
import pytest

import forebay
from forebay.components.generic.records import Constraints
from tests.support.editing import editing
from tests.support.new_zealand import write_short
from tests.support.shared import CASES, needs_cases
from tests.support.short_systems import read

pytestmark = needs_cases
FULL = CASES / "new-zealand" / "year"


@pytest.fixture(scope="module")
def short(tmp_path_factory):
    one_path = {"study.openings": 1, "study.scenarios": 0}
    return write_short(FULL, tmp_path_factory.mktemp("short") / "case", one_path)


def test_it_has_the_full_cases_weeks_and_sheds_as_its_dummy_plants_do(short):
    ours, theirs = read(short).case, read(FULL).case
    is_dummy = np.char.startswith(theirs.thermals.name.astype(str), "Shed_")
    assert ours.thermals.name.tolist() == theirs.thermals.name[~is_dummy].tolist()
    assert not len(ours[Constraints].expression)
    assert (ours.stages.end == theirs.stages.end).all()
    assert ours.stages.block_hours == pytest.approx(theirs.stages.block_hours)
    np.testing.assert_allclose(ours.inflows.history_m3s, theirs.inflows.history_m3s)
    for plant in np.flatnonzero(is_dummy):
        bus, cost = theirs.thermals.bus[plant], theirs.thermals.cost_per_mwh[0, plant]
        tier = ours.buses.deficit_cost_per_mwh[bus].tolist().index(cost)
        assert ours.buses.tier_depth_mw[:, bus, tier] == pytest.approx(
            theirs.thermals.max_mw[:, plant]
        )


def test_on_one_path_it_has_the_full_cases_optimum(short, tmp_path):
    full = shutil.copytree(FULL, tmp_path / "full", copy_function=shutil.copyfile)
    with editing(full / "stages.json") as content:
        for stage in content["stages"]:
            stage["num_openings"] = 1
    settings = {
        "training.selection.forward_passes": 1,
        "training.stopping_rules": [{"type": "iteration_limit", "limit": 12}],
        "simulation": {"enabled": True, "selection": {"method": "sampled", "num_scenarios": 1}},
    }
    ours = forebay.run(short, tmp_path / "ours", workers=1, settings=settings)
    theirs = forebay.run(full, tmp_path / "theirs", workers=1, settings=settings)
    # A plan that costs no more than the bound is optimal.
    for run in (ours, theirs):
        assert float(run.simulation.total_cost[0]) == pytest.approx(run.lower_bound, rel=1e-9)
    assert ours.lower_bound == pytest.approx(theirs.lower_bound, rel=1e-9)
