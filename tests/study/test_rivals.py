"""The rival methods against scikit-learn and against their dense definitions."""

import tracemalloc

import numpy as np
import pytest
import xarray as xr
from scipy.linalg import eigh
from sklearn.cross_decomposition import CCA, PLSSVD
from sklearn.decomposition import PCA

import ppls_nb as ppls
from ppls_nb.model.alignment import congruence
from ppls_nb.study.rivals import pcca, pls, ppca

METHODS = [pls, ppca, pcca]
SHAPES = [(80, 12, 9), (30, 200, 150), (30, 200, 8), (300, 130, 110), (7, 8, 9)]


def tables(n, p, q):
    data = ppls.simulate(ppls.paper_params(p, q, noise=0.5), n)
    return data.x.values + 5, data.y.values * 3


def assert_same_columns(ours, theirs, atol=1e-7):
    theirs = theirs / np.linalg.norm(theirs, axis=0)
    signs = np.sign(congruence(ours.values, theirs).diagonal())
    np.testing.assert_allclose(ours, theirs * signs, atol=atol)


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("scale", [False, True])
def test_pls_is_plssvd(shape, scale):
    x, y = tables(*shape)
    ours, theirs = pls(x, y, 5, scale=scale), PLSSVD(5, scale=scale).fit(x, y)
    assert_same_columns(ours.W, theirs.x_weights_)
    assert_same_columns(ours.C, theirs.y_weights_)
    t, u = theirs.transform(x, y)
    np.testing.assert_allclose(ours.covariance, (t * u).mean(axis=0))


@pytest.mark.parametrize("shape", SHAPES)
def test_ppca_is_pca_of_each_table(shape):
    x, y = tables(*shape)
    ours = ppca(x, y, 4)
    for table, names in ((x, ("W", "var_t", "var_e")), (y, ("C", "var_u", "var_f"))):
        loadings, signal, noise = (ours[name] for name in names)
        assert_same_columns(loadings, PCA(4, svd_solver="full").fit(table).components_.T)
        values = np.linalg.eigvalsh(np.cov(table.T, ddof=0))[::-1]
        np.testing.assert_allclose(noise, values[4:].mean())
        np.testing.assert_allclose(signal + noise, values[:4])


def test_pcca_solves_the_eigenproblem_and_agrees_with_cca():
    x, y = tables(200, 12, 9)
    ours, S = pcca(x, y, 3), np.cov(x.T, y.T)
    Sxx, Sxy, Syy = S[:12, :12], S[:12, 12:], S[12:, 12:]
    squares, weights = eigh(Sxy @ np.linalg.solve(Syy, Sxy.T), Sxx)
    np.testing.assert_allclose(ours.correlation**2, squares[:-4:-1])
    assert_same_columns(ours.W, Sxx @ weights[:, :-4:-1])
    _, u = CCA(3, tol=1e-14, max_iter=5000).fit_transform(x, y)
    assert_same_columns(ours.C, y.T @ u, atol=1e-5)


@pytest.mark.parametrize("method", METHODS)
def test_all_find_the_truth_with_our_labels_and_signs(method):
    truth = ppls.paper_params(10, 8, noise=0.3).assign_coords(x_feature=list("abcdefghij"))
    data = ppls.simulate(truth, 50_000)
    before = data.copy(deep=True)
    rival = method(data.x, data.y.isel(sample=slice(None, None, -1)), 3)
    xr.testing.assert_allclose(rival[["W", "C"]], truth[["W", "C"]], atol=0.05)
    xr.testing.assert_identical(data, before)


@pytest.mark.parametrize("method", [pls, ppca])
def test_wide_tables_make_no_square_matrix(method):
    x, y = tables(20, 5000, 5000)
    first = method(x, y, 3)
    tracemalloc.start()
    second = method(x, y, 3)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 5 * (x.nbytes + y.nbytes)
    xr.testing.assert_identical(first, second)


@pytest.mark.parametrize("method", [pls, ppca])
@pytest.mark.parametrize("unit", [1e-12, 1e12])
def test_units_do_not_matter(method, unit):
    x, y = tables(30, 200, 150)
    np.testing.assert_allclose(method(x * unit, y * unit, 5).W, method(x, y, 5).W, atol=1e-7)


def test_pcca_says_when_it_cannot_run():
    with pytest.raises(ValueError, match="PCCA cannot run: y has 30 features and only 30 samples"):
        pcca(*tables(30, 8, 30), 2)
    x, y = tables(80, 12, 9)
    with pytest.raises(ValueError, match="13 features of x have rank 12"):
        pcca(np.column_stack([x, x.sum(axis=1)]), y, 2)
    with pytest.warns(ppls.IdentifiabilityWarning, match="2 of the 3 canonical correlations"):
        pcca(x[:20], y[:20], 3)


@pytest.mark.parametrize("method", [pls, ppca])
@pytest.mark.parametrize("shape", SHAPES[:2])
def test_more_components_than_rank(method, shape):
    x, y = tables(*shape)
    with pytest.raises(ValueError, match="r = 3 is too many"):
        method(x[:, :2] @ x[:2], y, 3)


@pytest.mark.parametrize("method", METHODS)
def test_a_rival_refuses_bad_input(method):
    x, y = tables(80, 12, 9)
    with pytest.raises(ValueError, match="r must be below .* = 9"):
        method(x, y, 9)
    with pytest.raises(TypeError, match="r must be a whole number"):
        method(x, y, 2.5)
    with pytest.raises(TypeError, match="scale must be"):
        method(x, y, 2, scale="yes")
    y[0, 0] = np.nan
    with pytest.raises(ValueError, match="y has 1 missing cell"):
        method(x, y, 2)


def test_ridge_cca_against_its_generalized_eigenproblem():
    data = ppls.simulate(ppls.paper_params(50, 8, noise=0.5), 30)
    x, y = (z.values - z.values.mean(axis=0) for z in (data.x, data.y))
    ridge = ppls.rivals.ridge_cca(data.x, data.y, 2, penalty=0.7)
    Sx, Sy = (
        z.T @ z + 0.7 * (z**2).sum() / np.linalg.matrix_rank(z) * np.eye(z.shape[1]) for z in (x, y)
    )
    dense = eigh(x.T @ y @ np.linalg.solve(Sy, y.T @ x), Sx)[1][:, :-3:-1]
    t, u = x @ ridge.x_weights.values, y @ ridge.y_weights.values
    np.testing.assert_allclose(abs(t), abs(x @ dense / (x @ dense).std(axis=0)), atol=1e-8)
    np.testing.assert_allclose(ridge.correlation, np.corrcoef(t.T, u.T).diagonal(2))


def test_tuned_ridge_cca_finds_a_link_behind_stronger_variation_of_each_table():
    rng = np.random.default_rng(0)
    shared = rng.normal(size=(600, 1))
    scores = (np.hstack([shared, 5 * rng.normal(size=(600, 4))]) for _ in "xy")
    x, y = (s @ rng.normal(size=(5, 100)) + rng.normal(size=(600, 100)) for s in scores)
    ridge, pls = ppls.rivals.ridge_cca(x[:60], y[:60], 1), ppls.rivals.pls(x[:60], y[:60], 1)
    in_new = [
        np.corrcoef(x[60:] @ a.values[:, 0], y[60:] @ b.values[:, 0])[0, 1]
        for a, b in ((ridge.x_weights, ridge.y_weights), (pls.W, pls.C))
    ]
    assert in_new[0] > 0.9 and in_new[1] < 0.3
    with pytest.raises(ValueError, match="penalty must be"):
        ppls.rivals.ridge_cca(x, y, 1, penalty=-1)
