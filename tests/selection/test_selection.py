"""Cross-validation against folds fitted one by one, and the two searches built on it."""

import warnings
from itertools import product

import dense
import numpy as np
import pandas as pd
import pytest

import ppls_nb as ppls
from ppls_nb.selection import cross_validation as folds
from ppls_nb.selection.specific_components import compass_search
from ppls_nb.tables.pairing import pair

pytestmark = pytest.mark.filterwarnings("ignore::ppls_nb.PPLSWarning")


def by_hand(fitter, x, y, count, weights=None):
    """Each sample's held-out log-likelihood, squared error and baseline, and its fold."""
    labels, rows = folds.assign_folds(pair(x, y), count, 0), np.zeros((3, len(x)))
    for k in range(count):
        train = labels != k
        fit = fitter(x[train], y[train], None if weights is None else weights[train])
        guess, scale = fit.predict(x).estimate.values, fit.scaling.y_scale.values
        mean = (
            np.nanmean(y[train], 0) if weights is None else np.average(y[train], 0, weights[train])
        )
        for i in np.flatnonzero(~train):
            errors = [np.nansum(((y[i] - g) / scale) ** 2) for g in (guess[i], mean)]
            rows[:, i] = dense.loglik_of(fit, x[[i]], y[[i]]), *errors
    return *rows, labels


@pytest.mark.parametrize(
    ("p", "q", "scale", "hidden", "weighted"),
    [
        (8, 6, False, 0, False),
        (50, 40, False, 0, True),
        (50, 6, True, 0, True),
        (8, 6, True, 0.15, False),
    ],
)
@pytest.mark.many_fits
def test_criteria_equal_dense_cross_validation(p, q, scale, hidden, weighted):
    x, y = dense.tables(30, p, q, noise=0.2, hidden=hidden)
    weights = np.random.default_rng(1).uniform(1, 4, 30) if weighted else None
    at_two = ppls.select_r(x, y, 2, scale=scale, weights=weights, folds=3).sel(r=2)
    loglik, error, baseline, labels = by_hand(
        lambda x, y, w: ppls.fit(x, y, 2, scale=scale, weights=w), x, y, 3, weights
    )
    w = np.ones(30) if weights is None else weights
    close = {"rtol": 2e-3}
    assert np.isclose(at_two.cv_loglik, np.average(loglik, weights=w), **close)
    assert np.isclose(1 - at_two.cv_q2, w @ error / (w @ baseline), **close)
    assert np.isclose(at_two.cv_error, w @ error / (w @ np.isfinite(y).sum(axis=1)), **close)
    by_fold = np.bincount(labels, w * loglik) / np.bincount(labels, w)
    assert np.allclose(at_two.fold_loglik, by_fold, **close)
    if not weighted:
        assert np.isclose(at_two.cv_loglik_se, loglik.std(ddof=1) / np.sqrt(30), rtol=0.01)


@pytest.mark.parametrize("p", [8, 60])
def test_scree_bic_and_shares_are_those_of_the_whole_data(p):
    x, y = dense.tables(40, p, 7)
    choice, fit = ppls.select_r(x, y, 3), ppls.fit(x, y, 2)
    S = np.cov(x.T, y.T, ddof=0)
    blocks = {"singular_value": S[:p, p:], "x_eigenvalue": S[:p, :p], "y_eigenvalue": S[p:, p:]}
    for name, block in blocks.items():
        assert np.allclose(choice[name], np.linalg.svd(block)[1][:3])
    free = (2 * p - 3) + (2 * 7 - 3) + 7 + (p + 7)
    assert np.isclose(choice.bic.sel(r=2), -2 * dense.loglik_of(fit, x, y) + free * np.log(40))
    for name in "xy":
        share = fit.explained_variance()[name].sum()
        assert np.isclose(choice[f"{name}_explained"].sel(r=2), share, atol=1e-3)


def test_weights_are_relative():
    x, y = dense.tables(40, 8, 7)
    plain, weighted = ppls.select_r(x, y, 2), ppls.select_r(x, y, 2, weights=np.full(40, 7.0))
    for name in ("bic", "cv_loglik", "shortfall_se"):
        assert np.allclose(plain[name], weighted[name], rtol=1e-4)


@pytest.mark.parametrize("noise", [0.1, 0.5])
def test_finds_three_quietly_and_flags_a_low_limit(noise):
    x, y = dense.tables(500, 20, 20, r=3, noise=noise)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        choice = ppls.select_r(x, y, 4)
    assert choice.best_r == 3 and not choice.at_r_max
    with pytest.warns(ppls.PPLSWarning, match="r_max = 2") as caught:
        assert ppls.select_r(x, y, 2).at_r_max
    assert len(caught) == 1


@pytest.mark.slow
@pytest.mark.parametrize(("scale", "rest"), [(True, 0.0), (True, np.nan), (False, 0.0)])
def test_feature_that_is_constant_or_empty_in_a_fold(scale, rest):
    x, y = dense.tables(100, 10, 10)
    rare, rows = np.full((100, 1), rest), np.flatnonzero(folds.assign_folds(pair(x, y), 3, 0) == 0)
    rare[rows[:2], 0] = (1e6, 2e6) if scale else (1, 2)
    choice = ppls.select_r(np.hstack([x, rare]), y, 3, scale=scale, folds=3)
    without = ppls.select_r(x, y, 3, scale=scale, folds=3)
    assert choice.best_r == 2 and np.allclose(choice.cv_q2, without.cv_q2, atol=0.03)
    if scale:
        assert np.allclose(choice.fold_loglik[:, 0], without.fold_loglik[:, 0], rtol=1e-3)


def test_every_fold_gets_samples_with_both_tables():
    x, y = (pd.DataFrame(z, [f"s{i}" for i in range(80)]) for z in dense.tables(80, 6, 6, r=1))
    x, y = x.iloc[:46], y.iloc[34:]
    assert (np.bincount(folds.assign_folds(pair(x, y, join="outer"), 4, 0)[34:46]) == 3).all()
    choice = ppls.select_r(x, y, 1, join="outer", folds=4)
    assert np.isfinite(choice.fold_q2).all() and choice.cv_q2 > 0
    with pytest.raises(ValueError, match="only 12 sample"):
        ppls.select_r(x, y, 1, join="outer", folds=13)


def test_too_many_components_names_the_largest_that_works():
    x, y = dense.tables(8, 30, 20)
    for r_max in (5, 10**9):
        with pytest.raises(ValueError, match="largest usable r_max is 4"):
            ppls.select_r(x, y, r_max, folds=4)
    assert np.isfinite(ppls.select_r(x, y, 4, folds=4).cv_loglik).all()
    with pytest.raises(ValueError, match="r_y_max = 5 .* usable sum is 4"):
        ppls.select_po2pls(x, y, 2, 1, 3, folds=4)


@pytest.mark.parametrize("bad", [{"r_max": 0}, {"r_max": 2.5}, {"folds": 1}, {"scale": "yes"}])
def test_bad_options_are_named(bad):
    with pytest.raises((ValueError, TypeError), match=next(iter(bad))):
        ppls.select_r(*dense.tables(20, 5, 5), **{"r_max": 2} | bad)


def test_compass_reaches_any_top_without_the_whole_grid():
    for r, r_x, r_y in product((1, 3, 8), (0, 1, 5), (0, 2, 8)):
        top, seen = np.array([r, r + r_x, r + r_y]), []

        def depth(counts, top=top):
            return (np.add(counts[0], (0, *counts[1:])) - top) ** 2 @ (1, 20, 20)

        def pick(new, seen=seen):
            seen += new
            return min(seen, key=depth)

        assert compass_search(pick, (1, 0, 0), (8, 8, 8)) == (r, r_x, r_y)
        assert len(set(seen)) == len(seen) < 80


@pytest.mark.many_fits
def test_po2pls_counts_are_recovered():
    data = ppls.simulate(dense.with_specific(10, 10, r=1), 300)
    choice = ppls.select_po2pls(data.x, data.y, 2, 2, 2, folds=3)
    assert (choice.best_r, choice.best_r_x, choice.best_r_y) == (1, 1, 1) and not choice.at_max


@pytest.mark.parametrize("noise", ["shared", "per_feature"])
@pytest.mark.many_fits
def test_po2pls_scores_equal_dense_ones_with_r_held(noise, monkeypatch):
    # At the search's own tolerance, rounding alone moves Q² by 0.01 in folds of 30 samples.
    monkeypatch.setattr("ppls_nb.selection.specific_components.SEARCH_TOL", 1e-6)
    monkeypatch.setattr("ppls_nb.selection.specific_components.SEARCH_STARTS", None)
    data = ppls.simulate(dense.with_specific(50, 8, r=1), 45)
    x, y = data.x.values, data.y.values
    choice = ppls.select_po2pls(x, y, 1, 1, 1, r_min=1, noise=noise, criterion="q2", folds=3)
    table = choice.set_xindex(["r_x", "r_y"])
    loglik, error, baseline, _ = by_hand(
        lambda x, y, _: ppls.fit_po2pls(x, y, 1, 1, 1, noise=noise), x, y, 3
    )
    assert np.isclose(table.cv_loglik.sel(r_x=1, r_y=1), loglik.mean(), atol=0.1)
    assert np.isclose(table.cv_q2.sel(r_x=1, r_y=1), 1 - error.sum() / baseline.sum(), atol=0.01)
    assert table.cv_q2.sel(r_x=int(choice.best_r_x), r_y=int(choice.best_r_y)) == choice.cv_q2.max()
    assert (choice.r == 1).all()


def test_the_width_of_a_table_is_named_as_the_limit():
    x, y = dense.tables(200, 8, 6, r=2, noise=0.1)
    with pytest.warns(ppls.PPLSWarning, match="No larger r can be tried: y has 2 features"):
        ppls.select_r(x, y[:, 3:5], 1)
    with pytest.raises(ValueError, match="y has 2 features.*largest usable r_max is 1"):
        ppls.select_r(x, y[:, 3:5], 2)
    with pytest.raises(ValueError, match="r_y_max = 3 is too large: y has 3 features"):
        ppls.select_po2pls(x, y[:, 2:5], 2, 1, 1)
    with pytest.raises(ValueError, match="columns that depend on others"):
        ppls.select_r(x, np.tile(y[:, 3:5], 3), 2)
