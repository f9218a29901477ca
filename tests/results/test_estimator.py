import subprocess
import sys

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import xarray as xr
from sklearn.linear_model import LinearRegression
from sklearn.metrics import r2_score
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils import estimator_checks
from studies import study

import ppls_nb as ppls

pytestmark = pytest.mark.filterwarnings("ignore::ppls_nb.IdentifiabilityWarning")

# These checks fit a y of one column, where PPLS cannot tell a hidden score from noise.
ONE_COLUMN = "only one usable column"
RULED_OUT = {
    f"check_{name}"
    for name in """
    dict_unchanged dont_overwrite_parameters dtype_object estimators_dtypes
    estimators_fit_returns_self estimators_overwrite_params estimators_pickle
    f_contiguous_array_estimator fit2d_predict1d fit_check_is_fitted fit_idempotent
    fit_score_takes_y methods_sample_order_invariance methods_subset_invariance n_features_in
    n_features_in_after_fitting non_transformer_estimators_n_iter pipeline_consistency
    positive_only_tag_during_fit readonly_memmap_input regressor_data_not_an_array regressors_int
    regressors_no_decision_function regressors_train sample_weight_equivalence_on_dense_data
    sample_weights_list sample_weights_not_an_array sample_weights_not_overwritten
    sample_weights_pandas_series sample_weights_shape transformer_data_not_an_array
    transformer_general transformer_n_iter transformer_preserve_dtypes
    """.split()  # noqa: SIM905
}


class Widened(ppls.PPLS):
    """PPLS, given a second column of y wherever it has refused a single one."""

    def fit(self, X, y, sample_weight=None):
        self._shape = None
        try:
            return super().fit(X, y, sample_weight)
        except ValueError as error:
            if ONE_COLUMN not in str(error):
                raise
        first, self._shape = np.asarray(y, float).ravel(), np.asarray(y).shape[1:]
        wobble = np.sin(7 * np.nansum(np.asarray(X, float), axis=1))  # equal for equal rows
        return super().fit(X, np.column_stack([first, first + 0.1 * wobble]), sample_weight)

    def predict(self, X):
        both = super().predict(X)
        return both if self._shape is None else both[:, 0].reshape(-1, *self._shape)

    def score(self, X, y, sample_weight=None):
        return super().score(X, np.reshape(y, self.predict(X).shape), sample_weight)


def failures(estimator):
    results = estimator_checks.check_estimator(estimator, on_fail=None, on_skip=None)
    return {r["check_name"]: r["exception"] for r in results if r["status"] == "failed"}


@pytest.fixture
def frames():
    data = ppls.simulate(ppls.paper_params(8, 6, r=2), 90)
    x, y = (data[name].to_pandas().add_prefix(name) for name in "xy")
    return x + 5, y - 3


def test_only_checks_with_one_column_of_y_fail():
    failed = failures(ppls.PPLS(1))
    assert set(failed) <= RULED_OUT
    for name, error in failed.items():
        assert ONE_COLUMN in f"{error} {error.__context__}", name


@pytest.mark.slow
def test_all_checks_pass_with_a_wider_y():
    assert failures(Widened(1, tol=1e-16)) == {}


@pytest.mark.parametrize(
    "name",
    [
        "check_dataframe_column_names_consistency",
        "check_get_feature_names_out_error",
        "check_transformer_get_feature_names_out",
        "check_transformer_get_feature_names_out_pandas",
        "check_set_output_transform",
        "check_set_output_transform_pandas",
        "check_global_output_transform_pandas",
        "check_set_output_transform_polars",
    ],
)
@pytest.mark.filterwarnings("ignore:X (has|does not have valid) feature names")
def test_checks_of_names_and_output(name):
    getattr(estimator_checks, name)("Widened", Widened(1))


def test_the_estimator_gives_the_results_of_fit(frames):
    x, y = frames
    weights = np.random.default_rng(0).uniform(1, 3, len(x))
    model = ppls.PPLS(scale=True).fit(x, y, sample_weight=weights)
    fit = ppls.fit(x, y, 2, scale=True, weights=weights)
    np.testing.assert_allclose(model.predict(x), fit.predict(x).estimate)
    np.testing.assert_allclose(model.fit_transform(x, y, sample_weight=weights), fit.scores(x).t)
    assert model.score(x, y) == pytest.approx(r2_score(y, fit.predict(x).estimate))
    assert list(model.fit_.params.y_feature) == list(y.columns)
    assert list(model.get_feature_names_out()) == ["ppls0", "ppls1"]


def test_score_counts_observed_cells_only(frames):
    x, y = (z.mask(np.random.default_rng(1).random(z.shape) < 0.1) for z in frames)
    model = ppls.PPLS(starts=1).fit(x, y)
    explained = 1 - ((y - model.predict(x)) ** 2).sum() / ((y - y.mean()) ** 2).sum()
    assert model.score(x, y) == pytest.approx(explained.mean())
    with pytest.raises(ValueError, match="two observed"):
        model.score(x, y * np.nan)
    with pytest.raises(ValueError, match="must match"):
        model.score(x, y.iloc[:, :3])


@pytest.mark.parametrize("form", [pd.DataFrame, np.asarray])
def test_constant_columns_keep_their_place(frames, form):
    x, y = frames
    expected = np.insert(ppls.PPLS().fit(x, y).predict(x), 2, 7.0, axis=1)
    x.insert(0, "flat", 1.0)
    y.insert(2, "flat", 7.0)
    with pytest.warns(ppls.DataWarning, match="constant"):
        model = ppls.PPLS().fit(form(x), form(y))
    np.testing.assert_allclose(model.predict(form(x)), expected)
    np.testing.assert_allclose(model.predict(form(x[:1])), expected[:1])


def test_pipelines_and_grid_search(frames):
    x, y = frames
    pipeline = make_pipeline(StandardScaler(), ppls.PPLS()).set_output(transform="pandas")
    search = GridSearchCV(pipeline, {"ppls__n_components": [1, 2]}, cv=3, error_score="raise")
    assert search.fit(x, y).best_params_ == {"ppls__n_components": 2}
    assert search.transform(x).index.equals(x.index)
    # The model's prediction is linear in the scores, so least squares on them does no worse.
    regression = make_pipeline(ppls.PPLS(), LinearRegression()).fit(x, y)
    assert 0 <= regression.score(x, y) - regression[0].score(x, y) < 0.02


def test_rows_are_paired_by_position_and_doubts_are_voiced(frames):
    x, y = frames
    with pytest.warns(ppls.DataWarning, match="different orders"):
        model = ppls.PPLS().fit(x, y[::-1])
    assert model.fit_.loglik == pytest.approx(ppls.fit(x.values, y.values[::-1], 2).loglik)
    with pytest.raises(TypeError, match="n_components"):
        ppls.PPLS(1.5).fit(x, y)


@pytest.mark.slow
def test_the_estimator_says_that_it_needs_scikit_learn():
    code = "import sys; sys.modules['sklearn'] = None; from ppls_nb import Fit, load, PPLS"
    run = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert "ImportError: ppls.PPLS needs scikit-learn" in run.stderr


@pytest.mark.filterwarnings("ignore::ppls_nb.DataWarning")
@pytest.mark.parametrize("scale", [False, True])
def test_coefficients_are_the_dense_regression(frames, scale):
    x, y = frames
    fit = ppls.fit(x, y, 2, scale=scale)
    sigma, (x_scale, y_scale) = (
        ppls.covariance(fit.params).values,
        (fit.scaling.x_scale, fit.scaling.y_scale),
    )
    dense = np.linalg.solve(sigma[:8, :8], sigma[:8, 8:]).T * np.outer(y_scale, 1 / x_scale)
    x, y = x.assign(flat=1.0, empty=np.nan), y.assign(flat=7.0)
    model = ppls.PPLS(scale=scale).fit(x, y)
    np.testing.assert_allclose(model.coef_, np.pad(dense, [(0, 1), (0, 2)]), atol=1e-10)
    np.testing.assert_allclose(x.fillna(0) @ model.coef_.T + model.intercept_, model.predict(x))
    assert not hasattr(ppls.PPLS(), "coef_") and not hasattr(ppls.PPLS(), "intercept_")


def test_scores_of_both_tables_and_back(frames):
    x, y = frames
    model = ppls.PPLS(scale=True).fit(x, y)
    t, u = model.transform(x, y[y.columns[::-1]])
    np.testing.assert_array_equal(t, model.transform(x))
    np.testing.assert_allclose(u, model.fit_.scores(y=y).u)
    x_back, y_back = model.inverse_transform(t, u)
    np.testing.assert_array_equal(x_back, model.inverse_transform(t))
    expected = y.mean().values + u @ model.fit_.params.C.values.T * y.std().values
    np.testing.assert_allclose(y_back, expected)
    assert r2_score(x, x_back, multioutput="variance_weighted") > 0.7
    with pytest.raises(ValueError, match="need 2 columns"):
        model.inverse_transform(t[:, :1])


@pytest.mark.parametrize("form", [pl.from_pandas, pa.table, xr.DataArray])
def test_any_frame_as_y(frames, form):
    x, y = (table.reset_index(drop=True) for table in frames)
    model, expected = ppls.PPLS().fit(x, form(y)), ppls.PPLS().fit(x, y)
    assert list(model.fit_.params.y_feature) == list(y.columns)
    assert model.score(x, form(y[y.columns[::-1]])) == pytest.approx(expected.score(x, y))


def test_masked_cells_are_missing(frames):
    hidden = [np.random.default_rng(1).random(z.shape) < 0.1 for z in frames]
    masked = [np.ma.array(z.mask(h, -999).values, mask=h) for z, h in zip(frames, hidden)]
    gappy = [z.mask(h).values for z, h in zip(frames, hidden)]
    model, expected = ppls.PPLS(starts=1).fit(*masked), ppls.PPLS(starts=1).fit(*gappy)
    assert model.score(*masked) == pytest.approx(expected.score(*gappy))


@pytest.mark.filterwarnings("ignore::ppls_nb.PPLSWarning")
def test_the_options_of_a_study_reach_the_fit_and_can_be_routed():
    from sklearn import config_context
    from sklearn.model_selection import GroupKFold, cross_val_score

    x, y, known = study()
    x, y, family = np.exp(x / 5), np.exp(y / 5), np.arange(60) // 2
    model = ppls.PPLS(1, feature_transform="log", robust=True, shrink=True)
    t = model.fit_transform(x, y, covariates=known, groups=family)
    fit = ppls.fit(x, y, 1, transform="log", robust=True, covariates=known, groups=family)
    np.testing.assert_allclose(t, fit.scores(x, covariates=known).t)
    expected = fit.predict(x, covariates=known, shrink=True).estimate
    np.testing.assert_allclose(model.predict(x, covariates=known), expected)
    assert not hasattr(model, "coef_") and (model.inverse_transform(t) > 0).all()
    with config_context(enable_metadata_routing=True):
        model = ppls.PPLS(feature_transform="log").set_fit_request(covariates=True, groups=True)
        model.set_score_request(covariates=True)
        routed = {"covariates": known, "groups": family}
        assert cross_val_score(model, x, y, cv=GroupKFold(3), params=routed).min() > 0.3
