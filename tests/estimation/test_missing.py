import numpy as np
import pytest
from dense import flat, loglik_of, sigma_of, tables
from scipy.optimize import minimize
from scipy.stats import multivariate_normal

import ppls_nb as ppls
from ppls_nb.estimation import starts

pytestmark = pytest.mark.filterwarnings("ignore::ppls_nb.IdentifiabilityWarning")

IGG = ppls.datasets.igg_glycans()


@pytest.mark.parametrize("shape", [(60, 9, 7), (20, 60, 40), (400, 6, 5)])
@pytest.mark.parametrize("scale", [False, True])
def test_loglik_is_the_dense_observed_density(shape, scale):
    x, y = tables(*shape, hidden=0.1)
    x[:3], y[3:8] = np.nan, np.nan
    fit = ppls.fit(x, y, 2, scale=scale)
    assert fit.converged and fit.loglik == pytest.approx(loglik_of(fit, x, y), abs=1e-6)
    assert f"{np.isnan(x).sum() + np.isnan(y).sum()} missing cells" in repr(fit)


def test_a_general_optimiser_finds_nothing_higher():
    x, y = tables(60, 3, 3, r=1)
    y[x[:, 1] > 3.3], x[::4, 0] = np.nan, np.nan
    z = np.hstack([x, y])
    patterns, which = np.unique(~np.isnan(z), axis=0, return_inverse=True)
    which = which.ravel()

    def cost(v):
        c, mean, (h, e, f) = v[3:6], v[6:12], v[12:]
        sigma = np.outer(v[:6], v[:6]) + np.diag(np.exp([e] * 3 + [f] * 3))
        sigma[3:, 3:] += h**2 * np.outer(c, c)
        return -sum(
            multivariate_normal(mean[s], sigma[np.ix_(s, s)]).logpdf(z[which == i][:, s]).sum()
            for i, s in enumerate(patterns)
        )

    best = minimize(cost, np.r_[[0.5] * 6, np.nanmean(z, axis=0), 0.5, -1, -1])
    fit = ppls.fit(x, y, 1)
    assert fit.loglik == pytest.approx(-best.fun, abs=1e-5)
    np.testing.assert_allclose(fit.scaling.y_mean, best.x[9:12], atol=1e-3)


def test_outer_join_is_a_missing_table():
    x, y = IGG.x.to_pandas(), IGG.y.to_pandas()
    joined, holed = ppls.fit(x, y.iloc[10:], 2, join="outer"), y.copy()
    holed.iloc[:10] = np.nan
    assert joined.n_samples == 90
    np.testing.assert_allclose(flat(joined.params), flat(ppls.fit(x, holed, 2).params))


def test_em_with_gaps_never_falls_and_agrees():
    x, y = tables(60, 9, 7, hidden=0.2)
    em, fast = ppls.fit(x, y, 2, method="em"), ppls.fit(x, y, 2)
    assert em.converged and np.diff(em.history).min() > -1e-9
    assert em.loglik == pytest.approx(fast.loglik, abs=1e-3)


def test_units_and_weights_with_gaps():
    x, y = tables(60, 9, 7, hidden=0.2)
    weights = np.arange(60) % 3 + 1
    fit = ppls.fit(1e8 * x, 1e-8 * y, 2, weights=weights)
    repeated = ppls.fit(x.repeat(weights, axis=0), y.repeat(weights, axis=0), 2)
    units = np.repeat([1e8, 1e-8], [9, 7])
    np.testing.assert_allclose(
        sigma_of(fit.params) / np.outer(units, units), sigma_of(repeated.params), atol=1e-4
    )


def test_imputation_beats_column_means():
    hidden = np.random.default_rng(0).random((90, 86)) < 0.2
    z = np.hstack([IGG.x, IGG.y])
    holed = np.where(hidden, np.nan, z)
    filled = ppls.fit(*np.hsplit(holed, [44]), 4).impute()
    errors = (np.hstack([filled.x, filled.y]) - z, np.nanmean(holed, axis=0) - z)
    model, means = (np.sqrt(np.mean(error[hidden] ** 2)) for error in errors)
    assert model < 0.8 * means


@pytest.mark.many_fits
def test_a_table_of_low_rank_with_gaps_is_refused():
    x, y = tables(60, 9, 7)
    x = x[:, 3:5] @ np.random.default_rng(0).normal(size=(2, 9))
    x[::7, 2] = np.nan
    with pytest.raises(ValueError, match="smaller r"):
        ppls.fit(x, y, 2)


def test_tables_that_share_no_sample_are_refused():
    x, y = tables(60, 9, 7)
    x[:30], y[30:] = np.nan, np.nan
    with pytest.raises(ValueError, match="No sample has"):
        ppls.fit(x, y, 2)


def test_one_gap_in_a_wide_table_needs_no_square_matrix():
    x, y = tables(10, 200_000, 30, r=1)  # such a matrix could not even be allocated
    complete = ppls.fit(x, y, 1)
    x[3, 5] = np.nan
    fit = ppls.fit(x, y, 1)
    assert fit.converged and abs((fit.params.W * complete.params.W).sum()) > 0.9999


def test_large_tables_reach_the_same_maximum_without_random_starts_of_their_own(monkeypatch):
    x, y = tables(300, 60, 40, hidden=0.05)
    searched = ppls.fit_po2pls(x, y, 2, 1, 1, starts=6)
    monkeypatch.setattr(starts, "SEARCH_BUDGET", 1)  # as if the tables were very large
    drawn, random_guesses = [], starts.random_guesses
    monkeypatch.setattr(
        starts, "random_guesses", lambda *a: drawn.append(a[2]) or random_guesses(*a)
    )
    sifted = ppls.fit_po2pls(x, y, 2, 1, 1, starts=6)
    assert drawn == [3]  # those that fill up the six starts of the simpler model
    assert sifted.loglik == pytest.approx(searched.loglik, abs=1e-3)
