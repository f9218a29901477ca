"""Scores, predictions and imputed cells, against dense normal conditioning."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from dense import loglik_of, score_covariances, sigma_of, standardized, tables
from scipy.stats import norm

import ppls_nb as ppls

IGG = ppls.datasets.igg_glycans()
X, Y = tables(80, 9, 7)
NEW_X, NEW_Y = tables(6, 9, 7, seed=1, hidden=0.25)
FITS = {
    "plain": ppls.fit(X, Y, 2),
    "scaled": ppls.fit(X, Y, 2, scale=True),
    "specific": ppls.fit_po2pls(X, Y, 1, 1, 2, noise="per_feature"),
}
each_fit = pytest.mark.parametrize("fit", FITS.values(), ids=FITS)


def conditioned(fit, x, y, prior, cross):
    """By sample: the mean and deviation of variables with this prior and covariance with (x, y)."""
    sigma, found = sigma_of(fit.params), []
    for z in standardized(fit, x, y):
        seen = ~np.isnan(z)
        slope = np.linalg.solve(sigma[np.ix_(seen, seen)], cross[seen])
        found.append((z[seen] @ slope, np.sqrt(abs(np.diag(prior - cross[seen].T @ slope)))))
    return np.moveaxis(found, 1, 0)


@each_fit
@pytest.mark.parametrize("given", ["x", "y", "xy"])
def test_scores_are_the_dense_conditional_moments(fit, given):
    new = {"x": NEW_X, "y": NEW_Y}
    x, y = (z if name in given else z * np.nan for name, z in new.items())
    mean, sd = conditioned(fit, x, y, *score_covariances(fit.params))
    scores = fit.scores(**{name: new[name] for name in given})
    np.testing.assert_allclose(np.hstack([scores.t, scores.u]), mean, atol=1e-9)
    np.testing.assert_allclose(np.hstack([scores.t_sd, scores.u_sd]), sd, atol=1e-7)


@each_fit
def test_prediction_is_in_the_units_of_y(fit):
    sigma, scaling = sigma_of(fit.params), fit.scaling
    mean, sd = conditioned(fit, NEW_X, NEW_Y * np.nan, sigma[9:, 9:], sigma[:, 9:])
    found = fit.predict(NEW_X, level=0.8)
    scale = scaling.y_scale.values
    np.testing.assert_allclose(found.estimate, scaling.y_mean.values + mean * scale)
    np.testing.assert_allclose(found.upper - found.estimate, norm.ppf(0.9) * sd * scale)


@each_fit
def test_imputed_cells_are_the_dense_conditional_moments(fit):
    sigma = sigma_of(fit.params)
    mean, sd = conditioned(fit, NEW_X, NEW_Y, sigma, sigma)
    found, seen = fit.impute(NEW_X, NEW_Y), ~np.isnan(NEW_X)
    np.testing.assert_allclose(standardized(fit, found.x, found.y), mean, atol=1e-9)
    np.testing.assert_allclose(found.y_sd / fit.scaling.y_scale, sd[:, 9:], atol=1e-6)
    np.testing.assert_array_equal(found.x.values[seen], NEW_X[seen])


@each_fit
def test_loglik_of_other_data(fit):
    x, y = np.hsplit(standardized(fit, NEW_X, NEW_Y), [9])
    assert ppls.loglik(fit.params, x, y) == pytest.approx(loglik_of(fit, NEW_X, NEW_Y))


def test_new_features_are_matched_by_name():
    fit, x = ppls.fit(IGG.x, IGG.y, 2), IGG.x.to_pandas()
    expected = fit.predict(x)
    xr.testing.assert_allclose(fit.predict(x.iloc[:, ::-1].assign(extra=1.0)), expected)
    np.testing.assert_allclose(fit.predict(x.iloc[3]).estimate[0], expected.estimate[3])
    one = fit.scores(x.iloc[3, ::-1], IGG.y.to_pandas().iloc[3])
    np.testing.assert_allclose(one.t[0], fit.scores().t[3])
    with pytest.raises(ValueError, match="IgG1_H3N4F1"):
        fit.predict(x.drop(columns="IgG1_H3N4F1"))


def test_text_columns_that_the_model_does_not_use_are_ignored():
    fit, x = ppls.fit(IGG.x, IGG.y, 2), IGG.x.to_pandas()
    extra = x.assign(site="north", visit=pd.Timestamp("2024-01-01"))
    xr.testing.assert_allclose(fit.predict(extra), fit.predict(x))


def test_a_coordinate_may_be_named_like_a_score():
    x = IGG.x.assign_coords(t=("sample", np.arange(90)))
    scores = ppls.fit(x, IGG.y, 2).scores()
    assert scores.t.shape == (90, 2) and list(scores.sample_t) == list(range(90))


def test_calibration_covers_each_feature_when_noise_is_unequal():
    truth = ppls.paper_params(10, 10, 0.5, r=2)
    truth["var_f"] = ("y_feature", truth.var_f.item() * np.geomspace(0.1, 4, 10))
    train, test = ppls.simulate(truth, 1000), ppls.simulate(truth, 4000, seed=1)
    fit = ppls.fit(train.x, train.y, 2)
    model, calibrated = (
        ((found.lower <= test.y) & (test.y <= found.upper)).mean("sample")
        for found in (fit.predict(test.x), fit.predict(test.x, calibrate=True))
    )
    assert model.min() < 0.9 and abs(calibrated - 0.95).max() < 0.025


def test_calibration_needs_enough_samples():
    fit = ppls.fit(X[:15], Y[:15], 1)
    with pytest.warns(ppls.DataWarning, match="takes 19 observed values"):
        assert np.isinf(fit.predict(X, calibrate=True).upper).all()
    assert np.isfinite(fit.predict(X, 0.8, calibrate=True).upper).all()
