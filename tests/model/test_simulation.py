import tracemalloc
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

from ppls_nb.model.parameters import canonical, dense_covariance, label, unlabel
from ppls_nb.model.simulation import DISTRIBUTIONS, draw, paper_params, simulate


def with_specific(params):
    rng = np.random.default_rng(5)
    p, q = len(params.W), len(params.C)
    return replace(
        params,
        W_specific=np.linalg.qr(rng.normal(size=(p, 2)))[0],
        C_specific=np.linalg.qr(rng.normal(size=(q, 1)))[0],
        var_t_specific=np.array([2.0, 0.5]),
        var_u_specific=np.array([1.2]),
    )


@pytest.mark.parametrize("name, size, start", [("W", 20, 0.5), ("C", 30, 0.6)])
def test_loadings_are_gram_schmidt_of_normal_densities(name, size, start):
    params, columns = paper_params(20, 30), []
    for k in (1, 2, 3):
        v = stats.norm.pdf(np.arange(1, size + 1), (start + k / 10) * size, size / 10)
        v = v - sum(c * (c @ v) for c in columns)
        columns.append(v / np.linalg.norm(v))
    np.testing.assert_allclose(params[name], np.transpose(columns), atol=1e-12)
    np.testing.assert_allclose(params.b, [1.5, 1.11, 0.82], atol=0.005)
    np.testing.assert_allclose(np.sqrt(params.var_t), [1, 0.90, 0.82], atol=0.005)


@pytest.mark.parametrize("p, q", [(2, 2), (4, 5), (8, 8), (9, 40), (13, 12), (120, 101)])
def test_every_r_is_orthonormal_and_canonical(p, q):
    for r in range(1, min(p, q)):
        params = unlabel(paper_params(p, q, r=r))
        for loadings in (params.W, params.C):
            np.testing.assert_allclose(loadings.T @ loadings, np.eye(r), atol=1e-12)
        np.testing.assert_array_equal(canonical(params).W, params.W)
        link = params.b * params.var_t
        assert (np.diff(link) < 0).all() and link[-1] > 0.005 * link[0]


def test_adding_a_component_keeps_the_earlier_ones():
    few, many = paper_params(30, 20), paper_params(30, 20, r=10)
    names = ["W", "C", "b", "var_t"]
    xr.testing.assert_allclose(few[names], many[names].sel(component=[1, 2, 3]), atol=1e-12)


@pytest.mark.parametrize("noise", [0.1, 0.5])
def test_noise_is_the_share_of_each_variance(noise):
    params = unlabel(paper_params(12, 7, noise))
    variances = np.diag(dense_covariance(params))
    assert 12 * params.var_e / variances[:12].sum() == pytest.approx(noise)
    assert 7 * params.var_f / variances[12:].sum() == pytest.approx(noise)
    assert 3 * params.var_h / params.var_u.sum() == pytest.approx(noise)


@pytest.mark.parametrize("distribution", DISTRIBUTIONS)
def test_draws_have_the_models_moments(distribution):
    params = replace(
        with_specific(unlabel(paper_params(7, 6, r=2))),
        b=np.array([1.5, 0.0]),
        var_e=np.linspace(0.1, 1, 7),
        var_h=np.array([0.2, 0.7]),
    )
    x, y, t, u = draw(params, 100_000, np.random.default_rng(0), distribution)
    np.testing.assert_allclose(np.cov(x.T, y.T), dense_covariance(params), atol=0.04)
    np.testing.assert_allclose(np.hstack([x, y]).mean(axis=0), 0, atol=0.02)
    np.testing.assert_allclose(t.var(axis=0), params.var_t, rtol=0.03)
    np.testing.assert_allclose((u - t * params.b).var(axis=0), params.var_h, rtol=0.03)


def test_distributions_have_their_shapes():
    params = paper_params(3, 3, r=1)
    t = {d: simulate(params, 40_000, distribution=d).t.values[:, 0] for d in DISTRIBUTIONS}
    assert stats.kstest(t["normal"], "norm").pvalue > 0.001
    assert t["t2"].std() == pytest.approx(1)
    unscaled = t["t2"] / np.median(abs(t["t2"])) * stats.t.ppf(0.75, 2)
    assert stats.kstest(unscaled, "t", args=(2,)).pvalue > 0.001
    for name, law in (("poisson", stats.poisson(1)), ("binomial", stats.binom(2, 0.25))):
        shares = np.unique(t[name], return_counts=True)[1][:3] / 40_000
        np.testing.assert_allclose(shares, law.pmf([0, 1, 2]), atol=0.01)


@pytest.mark.parametrize("distribution", DISTRIBUTIONS)
def test_underlying_draws_ignore_the_parameters(distribution):
    def underlying(params):
        x, y, t, u = draw(params, 30, np.random.default_rng(1), distribution)
        parts = t, u - t * params.b, x - t @ params.W.T, y - u @ params.C.T
        variances = params.var_t, params.var_h, params.var_e, params.var_f
        return np.hstack([part / np.sqrt(v) for part, v in zip(parts, variances)])

    first, second = unlabel(paper_params(8, 9)), unlabel(paper_params(8, 9, 0.6))
    second = replace(second, b=np.zeros(3), var_t=np.array([9.0, 1, 4]))
    np.testing.assert_allclose(underlying(first), underlying(second), atol=1e-10)


def test_specific_components_leave_the_rest_of_the_draw_alone():
    plain = paper_params(8, 9)
    larger = label(with_specific(unlabel(plain)).arrays())
    before, after = simulate(plain, 30), simulate(larger, 30)
    xr.testing.assert_allclose(before[["t", "u"]], after[["t", "u"]])
    assert np.linalg.matrix_rank(after.x - before.x, tol=1e-10) == 2
    assert np.linalg.matrix_rank(after.y - before.y, tol=1e-10) == 1


def test_a_draw_keeps_the_labels_and_follows_the_seed():
    pairs = pd.MultiIndex.from_product([["a", "b"], [1, 2]], names=["site", "rank"])
    params = paper_params(5, 4).assign_coords(x_feature=list("vwxyz"))
    params = params.assign_coords(xr.Coordinates.from_pandas_multiindex(pairs, "y_feature"))
    data = simulate(params, 6)
    assert data.x.dims == ("sample", "x_feature") and data.u.dims == ("sample", "component")
    assert list(data.x_feature) == list("vwxyz") and data.indexes["y_feature"].equals(pairs)
    xr.testing.assert_identical(data, simulate(params, 6, seed=0))
    assert not data.equals(simulate(params, 6, seed=1))


@pytest.mark.parametrize("distribution", DISTRIBUTIONS)
def test_no_second_copy_of_a_table(distribution):
    params = unlabel(paper_params(2000, 10))
    tracemalloc.start()
    x = draw(params, 400, np.random.default_rng(0), distribution)[0]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1.3 * x.nbytes


@pytest.mark.parametrize(
    "call, error, message",
    [
        (lambda: paper_params(3, 8), ValueError, "r=2 or less"),
        (lambda: paper_params(8.0, 8), TypeError, "p must"),
        (lambda: paper_params(8, 8, 1), ValueError, "noise"),
        (lambda: simulate(paper_params(8, 8), 0), ValueError, "n must"),
        (lambda: simulate(paper_params(8, 8), 1, distribution="t2"), ValueError, "at least 2"),
        (lambda: simulate(paper_params(8, 8), 5, distribution="t"), ValueError, "'poisson'"),
        (lambda: simulate(paper_params(8, 8), 5, seed=-1), ValueError, "seed"),
        (lambda: simulate({}, 5), TypeError, "params"),
    ],
)
def test_bad_arguments_are_refused_by_name(call, error, message):
    with pytest.raises(error, match=message):
        call()
