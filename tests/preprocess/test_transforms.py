"""transform="log" and "rank"."""

import numpy as np
import pytest
import xarray as xr
from scipy.stats import norm, rankdata
from studies import tables, with_gaps

import ppls_nb as ppls

pytestmark = pytest.mark.filterwarnings("ignore::ppls_nb.IdentifiabilityWarning")
X, Y = tables()
A, B = np.exp(2 * X), np.exp(2 * Y)


def normal_scores(z):
    ranks = rankdata(z, axis=0, nan_policy="omit")
    return z * 0 + norm.ppf((ranks - 0.5) / z.count().to_numpy())


BY_HAND = {None: lambda z: z, "log": np.log, "rank": normal_scores}


@pytest.mark.parametrize("share", [0, 0.1])
@pytest.mark.parametrize("names", [("log", "log"), ("rank", "rank"), (None, "log"), ("rank", None)])
@pytest.mark.many_fits
def test_the_fit_is_that_of_the_transformed_tables(names, share):
    x, y = (with_gaps(z.round(1) + 0.1, share) for z in (A, B))  # with ties
    ours = ppls.fit(x, y, 2, transform=names)
    theirs = ppls.fit(BY_HAND[names[0]](x), BY_HAND[names[1]](y), 2)
    xr.testing.assert_allclose(ours.params, theirs.params, atol=1e-6)
    xr.testing.assert_allclose(ours.scores(x, y), theirs.scores(), atol=1e-5)
    xr.testing.assert_allclose(ours.diagnose().data, theirs.diagnose().data, atol=1e-3)


@pytest.mark.parametrize("options", [{}, {"calibrate": True}, {"shrink": True}])
def test_logarithms_are_undone_in_predictions(options):
    ours = ppls.fit(A, B, 2, transform="log").predict(A[:5], **options)
    theirs = ppls.fit(2 * X, 2 * Y, 2).predict(2 * X[:5], **options)
    xr.testing.assert_allclose(ours, np.exp(theirs))


@pytest.mark.parametrize("name", ["log", "rank"])
def test_a_concentration_is_never_negative(name):
    gappy = with_gaps(B)
    fit = ppls.fit(A, gappy, 2, transform=name)
    predicted, filled = fit.predict(A**5, 0.9999), fit.impute()
    assert (predicted.lower > 0).all() and (predicted.lower < predicted.estimate).all()
    assert (predicted.estimate < predicted.upper).all() and (filled.y > 0).all()
    assert np.array_equal(filled.y_sd > 0, gappy.isna())
    assert np.array_equal(filled.y.where(gappy.notna().to_numpy()), gappy, equal_nan=True)


def test_ranks_ignore_any_rising_function_and_take_weights_as_counts():
    counts = np.arange(60) % 3 + 1
    repeated = (z.to_numpy().repeat(counts, axis=0) for z in (X, Y))
    weighted = ppls.fit(A.to_numpy(), B.to_numpy(), 2, transform="rank", weights=counts, tol=1e-14)
    xr.testing.assert_allclose(
        weighted.params, ppls.fit(*repeated, 2, transform="rank", tol=1e-14).params, atol=1e-6
    )


def test_intervals_under_ranks_cover_new_samples():
    x, y = (np.exp(2 * z) for z in tables(2000, seed=1))
    found = ppls.fit(x[:200], y[:200], 2, transform="rank").predict(x[200:])
    assert 0.93 < ((found.lower < y[200:].values) & (y[200:].values < found.upper)).mean() < 0.97


def test_zeros_are_named_in_the_fit_and_in_new_data():
    zeros = A.assign(x2=A.x2.mask(A.index == "s4", 0), x5=-A.x5)
    with pytest.raises(ValueError, match="x has zeros or negative values in 'x2', 'x5'"):
        ppls.fit(zeros, B, 2, transform="log")
    with pytest.raises(ValueError, match="x has zeros or negative values in 'x2', 'x5'"):
        ppls.fit(A, B, 2, transform="log").predict(zeros)


@pytest.mark.parametrize("wrong", ["sqrt", ("log",), ("log", "exp"), np.log, True])
def test_other_transforms_are_refused(wrong):
    with pytest.raises(ValueError, match="transform must be None, 'log', 'log1p', 'clr', 'rank'"):
        ppls.fit(A, B, 2, transform=wrong)
