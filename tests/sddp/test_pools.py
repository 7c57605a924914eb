import numpy as np

from forebay.sddp.ledger import Extent, PrivateLedger
from forebay.sddp.pools import CutPool, Cuts


def random_cuts(rng, count):
    slopes = rng.standard_normal((count, 9))
    return Cuts(0, np.zeros(count, int), rng.standard_normal(count), slopes, slopes)


def test_the_newest_cuts_and_some_older_ones_are_rows_of_the_whole_pool():
    rng = np.random.default_rng(0)
    shared, own, lags = random_cuts(rng, 300), random_cuts(rng, 4), rng.random((5, 7))
    pool = CutPool(shared.as_rows(), 2, plain=True, bounds_future=True)
    pool.add(own)
    slopes = np.vstack([shared.slopes, own.slopes])
    levels = np.append(shared.intercept, own.intercept) + lags @ slopes[:, 2:].T

    some = pool.with_older(pool.at(lags, newest=50), lags, np.array([301, 17, 260, 3]))

    assert some.numbers.tolist() == [3, 17, *range(250, 304)]
    np.testing.assert_allclose(some.levels, levels[:, some.numbers], atol=1e-12)
    np.testing.assert_array_equal(some.slopes, slopes[some.numbers, :2])
    np.testing.assert_array_equal(pool.exogenous_slopes(some.numbers), slopes[some.numbers, 2:])


def test_what_was_read_outlives_the_growth_and_release_of_its_table():
    ledger, data = PrivateLedger(), np.random.default_rng(0).random(28_000)
    read = []
    for number, piece in enumerate(np.split(data, 40)):
        ledger.append(3, piece)
        start = max(number - 5, 0) * piece.nbytes
        read.append((start // 8, ledger.read(Extent(3, start, (number + 1) * piece.nbytes))))
        ledger.release(3, start)
    for first, found in read:
        np.testing.assert_array_equal(found.view(float), data[first : first + len(found) // 8])
    assert len(read[-1][1]) == 6 * piece.nbytes
