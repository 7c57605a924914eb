"""The bytes of a store: stores of past releases, Zarr's own reader, and damage."""

import zipfile

import numpy as np
import pytest
import xarray as xr
import zarr

import forebay
from forebay import pipeline
from forebay.arrays import Group
from forebay.pipeline.study import as_overrides
from forebay.store.store import FORMAT_VERSION, Store
from tests.production.write_fixture import FIXTURES
from tests.support import oracle
from tests.support.systems import random_system


@pytest.fixture(params=range(1, FORMAT_VERSION + 1), ids="version {}".format)
def kept(request, tmp_path):
    with zipfile.ZipFile(FIXTURES / f"store-v{request.param}.zip") as archive:
        archive.extractall(tmp_path / "kept")
    return tmp_path / "kept"


def test_a_kept_store_opens(kept):
    run = forebay.open_run(kept)
    for name in ("case", "inflow_model", "openings", "policy", "convergence", "simulation"):
        assert getattr(run, name).load().identical(xr.open_zarr(kept, group=name).load())
    assert run.convergence.lower_bound.values[-1] == run.lower_bound > 0
    assert run.simulation.storage_hm3.shape == (4, 3, 3)
    assert list(run.simulation.hydro_name.values) == ["plant 0", "plant 1", "plant 2"]


def test_a_kept_store_trains_on_to_the_optimum(kept):
    pipeline.train(kept, overrides=as_overrides(iterations=60))
    optimum = oracle.optimum(random_system(seed=1))
    assert forebay.open_run(kept).lower_bound == pytest.approx(optimum, rel=1e-6)


@pytest.mark.parametrize("key", ["policy/slope/c.0.0", "checkpoints/2.bin"])
@pytest.mark.parametrize("harm", ["removed", "cut short", "one bit"])
def test_damage_is_an_error_and_never_a_number(key, harm, kept):
    data = (kept / key).read_bytes()
    (kept / key).unlink()
    if harm != "removed":
        flipped = data[:99] + bytes([data[99] ^ 4]) + data[100:]
        (kept / key).write_bytes(data[:-9] if harm == "cut short" else flipped)
    with pytest.raises(forebay.InputError, match=f"{key}: .* missing or damaged"):
        pipeline.train(kept, overrides=as_overrides(iterations=3))


def test_regions_are_written_and_read_as_zarr_does(tmp_path):
    store, rng, expected = Store(tmp_path, create=True), np.random.default_rng(3), np.zeros((11, 7))
    store.write("group", Group())
    store.declare("group/x", ("row", "column"), expected.shape, float, (4, 3))
    for rows, columns in [
        ((0, 11), (0, 2)),
        ((3, 9), (1, 7)),
        ((0, 11), (5, 7)),
        ((0, 11), (4, 5)),
    ]:
        region = slice(*rows), slice(*columns)
        expected[region] = rng.random(expected[region].shape)
        store.fill("group/x", region, expected[region])
    store.commit()
    np.testing.assert_array_equal(zarr.open_array(tmp_path / "group/x", mode="r")[:], expected)
    for rows in (..., slice(2, 10, 3), [9, 0, 1, 9], [], 5, expected[:, 0] > 0.5):
        np.testing.assert_array_equal(store.values("group/x", rows), expected[rows])
