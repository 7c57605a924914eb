"""The file in which a machine keeps its one copy of the ledger."""

import os
import pickle
import resource

import numpy as np
import psutil
import pytest

from forebay.parallel import tables
from forebay.parallel.mirrors import Original
from forebay.parallel.parcels import from_parts, padded, to_bytes, to_parts
from forebay.sddp.ledger import Extent

MB = 2**20


def ones(size_bytes):
    return np.ones(size_bytes, np.uint8)


def test_a_thousand_tables_take_one_descriptor():
    shared, before = tables.new_tables(), psutil.Process().num_fds()
    for table in range(1200):
        shared.write(table, 0, np.full(5000, table % 256, np.uint8))
    views = [shared.read(Extent(table, 4100, 5000)) for table in range(1200)]
    assert psutil.Process().num_fds() <= before
    assert all((view == table % 256).all() for table, view in enumerate(views))


def test_a_view_outlives_growth_and_its_ledger_and_cannot_be_written():
    ledger = Original()
    ledger.append(0, np.arange(10.0))
    early = ledger.read(Extent(0, 8, 80)).view(float)
    ledger.append(0, np.zeros(MB))
    assert ledger.read(Extent(0, 0, 8 * MB)).view(float).sum() == 45
    del ledger
    assert early.tolist() == list(range(1, 10))
    assert not early.flags.writeable


def test_a_process_keeps_little_of_a_large_ledger_resident(monkeypatch):
    monkeypatch.setattr(tables, "RESIDENT_BYTES", 8 * MB)
    shared, me = tables.new_tables(), psutil.Process()
    before, held = me.memory_info().shared, []
    for table in range(30):
        shared.write(table, 0, ones(2 * MB))
        held.append(shared.read(Extent(table, 0, 2 * MB)))
        assert held[-1].all()
        assert me.memory_info().shared - before < 16 * MB
    assert all(view.all() for view in held)


def test_released_bytes_give_their_memory_back():
    shared = tables.new_tables()
    shared.write(3, 0, ones(8 * MB))
    shared.release(3, 7 * MB + 5)
    assert 512 * os.fstat(shared.address.descriptor).st_blocks <= 2 * MB
    assert shared.read(Extent(3, 7 * MB + 5, 8 * MB)).all()


def test_another_file_at_the_same_numbers_is_left_alone(tmp_path):
    shared = tables.new_tables()
    with (tmp_path / "other").open("w") as other:
        stray = shared.address._replace(descriptor=other.fileno())
        assert tables.open_tables([stray]) is None
        assert tables.open_tables([stray, shared.address]).address.name == shared.address.name


def test_under_a_limit_on_file_size_a_process_keeps_its_own_copy():
    usual = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (2**34, usual[1]))
    try:
        private = tables.new_tables()
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, usual)
    private.write(7, 0, ones(9))
    assert private.read(Extent(7, 2, 9)).sum() == 7
    assert tables.open_tables([private.address]) is None


@pytest.mark.parametrize("kind", [tables.new_tables, lambda: tables.PrivateTables("own")])
def test_a_worker_that_changes_the_studys_arrays_changes_no_others(kind):
    study = {"large": np.arange(999.0), "columns": np.eye(40, order="F"), "small": np.ones(2)}
    study |= {"none": np.zeros((0, 3)), "one": np.array(True), "texts": np.array(["a"] * 999)}
    parts, shared, stop = to_parts(study), kind(), 0
    for part in parts:
        shared.write(0, stop, np.pad(part, (0, padded(len(part)) - len(part))))
        stop += padded(len(part))
    first, second = (
        from_parts(shared.copy(Extent(0, 0, stop)), [len(part) for part in parts]) for _ in "12"
    )
    first["large"][:] = 0
    np.testing.assert_equal(second, study)


@pytest.mark.parametrize("seed", range(5))
def test_sums_over_a_view_round_alike_after_it_has_travelled(seed):
    rng = np.random.default_rng(seed)
    cuts = [slice(None), slice(2, 30), slice(None, None, 2), slice(None, None, -1), slice(3, 4)]
    for _ in range(60):
        whole = rng.normal(size=(33, 34, 35))
        if rng.random() < 0.2:
            whole = np.broadcast_to(whole[0], whole.shape)
        view = whole[tuple(rng.choice(cuts, 3))].transpose(rng.permutation(3))
        copy, weights = pickle.loads(to_bytes(view)), rng.normal(size=view.shape[-1])
        assert np.array_equal(copy, view)
        assert copy.sum() == view.sum()
        assert np.array_equal(copy.sum(axis=1), view.sum(axis=1))
        assert np.array_equal(copy @ weights, view @ weights)
        assert np.array_equal(np.einsum("ijk,k", copy, weights), np.einsum("ijk,k", view, weights))
