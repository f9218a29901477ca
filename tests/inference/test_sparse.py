"""fit.sparse_loadings()."""

import numpy as np
import pytest
import xarray as xr
from scipy.stats import norm, t

import ppls_nb as ppls
from ppls_nb.inference.sparse import normal_errors, part_probabilities, shrunken

pytestmark = pytest.mark.filterwarnings("ignore::ppls_nb.IdentifiabilityWarning")


def fitted(active, p=1000, seed=0):
    rng, w = np.random.default_rng(seed), np.zeros(p)
    w[:active] = rng.choice([-1, 1], active) if active < p else rng.normal(size=p)
    w /= np.linalg.norm(w)
    scores = rng.normal(0, 4, (100, 1))
    x, y = (s * w + rng.normal(size=(100, p)) for s in (scores, scores + rng.normal(size=(100, 1))))
    fit = ppls.fit(x, y, 1)
    return fit, w * np.sign(w @ fit.params.W.values[:, 0])


def errors(fit, w):
    return [
        ((loadings.W[:, 0] - w) ** 2).sum().item()
        for loadings in (fit.params, fit.sparse_loadings())
    ]


@pytest.mark.parametrize("seed", range(2))
def test_a_few_active_features_are_found(seed):
    fit, w = fitted(25, seed=seed)
    plain, sparse = errors(fit, w)
    chosen = fit.sparse_loadings().W_probability.values[:, 0] > 0.9
    assert sparse < plain / 3 and chosen[:25].sum() >= 20 and chosen[25:].sum() <= 2


@pytest.mark.parametrize("p", [8, 1000])
def test_dense_loadings_are_not_harmed(p):
    plain, sparse = np.sum([errors(*fitted(p, p, seed)) for seed in range(3)], axis=0)
    assert sparse < 1.1 * plain


def test_the_prior_is_learnt():
    rng, variances = np.random.default_rng(0), np.tile([1.0, 26.0], (20_000, 1))
    estimates = rng.normal(size=20_000) * np.where(np.arange(20_000) < 2000, 26**0.5, 1)
    densities = norm.pdf(estimates[:, None], 0, variances**0.5) * [0.9, 0.1]
    expected = densities / densities.sum(axis=1, keepdims=True)
    np.testing.assert_allclose(part_probabilities(estimates, variances, 0), expected, atol=0.02)


def test_errors_are_widened_to_the_t_test_and_may_be_absent():
    estimates, se = np.array([0.1, 2, -4]), np.ones(3)
    widened = normal_errors(estimates, se, 7)
    np.testing.assert_allclose(norm.sf(abs(estimates) / widened), t(7).sf(abs(estimates)))
    assert np.isnan(shrunken(estimates, se * np.nan, 7)).all()


def test_it_is_labelled_and_works_from_a_file(tmp_path):
    mice = ppls.datasets.nutrimouse()
    fit = ppls.fit(mice.x, mice.y, 2, scale=True)
    fit.save(tmp_path / "fit.nc")
    sparse = fit.sparse_loadings()
    xr.testing.assert_allclose(ppls.load(tmp_path / "fit.nc").sparse_loadings(), sparse)
    xr.testing.assert_equal(sparse.C_probability.y_feature, fit.params.y_feature)
    assert set(sparse) == {
        name + kind for name in "WC" for kind in ("", "_probability", "_sign_probability")
    }
    assert (sparse.W * fit.params.W >= 0).all() and 0 <= sparse.W_probability.min() < 0.9


def test_the_probability_of_the_sign_is_calibrated_where_nearly_all_take_part():
    rng = np.random.default_rng(0)
    truth = np.where(np.arange(4000) < 3800, rng.normal(0, 1 / np.sqrt(3800), 4000), 0)
    estimates = truth + rng.normal(0, 0.008, 4000)
    _, _, sign = shrunken(estimates, np.full(4000, 0.008), 1000)
    right = truth * estimates > 0
    for low, high in ((0, 0.7), (0.7, 0.9), (0.9, 1.1)):
        rows = (low <= sign) & (sign < high)
        assert abs(right[rows].mean() - sign[rows].mean()) < 0.07
