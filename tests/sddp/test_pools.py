import numpy as np

from forebay.sddp.pools import CutPool, Cuts, Rows


def test_sharing_old_lags_between_outcomes_gives_the_plain_product():
    rng, pool = np.random.default_rng(0), CutPool(2, 600)
    slopes, intercept = rng.standard_normal((300, 602)), rng.standard_normal(300)
    pool.add(Cuts(0, np.zeros(300, int), intercept, slopes, slopes))
    before = rng.random((20, 600)).repeat(rng.integers(5, 15, 20), axis=0)
    after = np.hstack([rng.random((len(before), 50)), before[:, :550]])
    wanted = intercept + after @ slopes[:, 2:].T
    np.testing.assert_allclose(pool.levels(after, before), wanted, atol=1e-11)


def test_a_view_of_rows_outlives_the_growth_of_their_buffer():
    rows, data = Rows(7), np.random.default_rng(0).random((4000, 7))
    views = []
    for piece in np.split(data, 40):
        rows.append(piece)
        views.append(rows.view)
    for view in views:
        np.testing.assert_array_equal(view, data[: len(view)])
    assert len(views[-1]) == len(data)
