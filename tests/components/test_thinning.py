"""The production planes that a relaxation keeps."""

import numpy as np
import pytest

from forebay.components.hydro.thinning import main_planes
from tests.support.engine import assert_every_variant_reaches, prepared
from tests.support.oracle import optimum
from tests.support.systems import random_system

THROUGH_ZERO, FLATTER, A_HAIR_OFF = (
    (0, 0, 1, 0),
    (20, 0.02, 0.7, -0.04),
    (20.01, 0.02, 0.6999, -0.04),
)


def kept(*planes, most_m3s=100.0, unit=1.0):
    gamma = np.array([planes], float) * [unit, 1, 1, 1]
    exists, storage_hm3 = np.ones(gamma.shape[:2], bool), unit * np.array([[50.0], [300]])
    return main_planes(gamma, exists, storage_hm3, *unit * np.array([[most_m3s], [np.inf]]))[0]


@pytest.mark.parametrize("unit", [1e-3, 1, 1e4])
def test_of_two_planes_that_are_nearly_one_only_one_is_kept(unit):
    through_zero, flatter, a_hair_off = kept(THROUGH_ZERO, FLATTER, A_HAIR_OFF, unit=unit)
    assert through_zero
    assert flatter != a_hair_off


def test_a_plant_keeps_a_plane_and_one_without_a_limit_keeps_all():
    assert kept(FLATTER).tolist() == [True]
    assert kept(THROUGH_ZERO, FLATTER, A_HAIR_OFF, most_m3s=np.inf).all()


def test_the_exact_lp_keeps_every_plane_and_training_reaches_its_optimum(tmp_path):
    system = random_system(seed=4)
    plant = system.plants[0]
    g0, gv, gq, gs = plant.planes[1]
    plant.planes += [(g0 + 0.004 * n * plant.max_flow, gv, gq - 0.0041 * n, gs) for n in (1, 2)]
    stored = prepared(system.write(tmp_path / "case"), tmp_path / "run")
    node = stored.model(relax=True).graph.nodes[0]
    exact, relaxed = (
        next(len(family.members) for family in lp.rows if family.name == "plane")
        for lp in (node.problem, node.relaxation)
    )
    assert (exact, relaxed) == (4 * len(system.block_shares), 2)
    assert_every_variant_reaches(stored, optimum(system), rtol=1e-7, iterations=60)
