"""Particular options, where they meet."""

import ast
import os
import re
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import dask.array as da
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from studies import study, tables, with_outliers

import ppls_nb as ppls
from ppls_nb.support.messages import held_warnings

pytestmark = pytest.mark.filterwarnings("ignore::ppls_nb.PPLSWarning")
X, Y, KNOWN = study(90)


@pytest.mark.parametrize("others", [0, np.nan], ids=["constant", "rare"])
def test_a_robust_fit_screens_its_features_among_the_samples_it_keeps(others):
    x, y = tables(120)
    variant = np.where(np.arange(120) < 3, 1 + np.arange(120), others)
    variant[10:18] = np.arange(8) if np.isnan(others) else 0
    x, y = with_outliers(x).assign(variant=variant), with_outliers(y)
    with pytest.warns(ppls.DataWarning, match="robust=True keeps: Left out 1 .*'variant'"):
        robust = ppls.fit(x, y, 2, scale=True, robust=True, min_observed=10)
    plain = ppls.fit(x, y, 2, scale=True, weights=robust.sample_weights, min_observed=10)
    xr.testing.assert_allclose(robust.params, plain.params, atol=1e-4)
    assert robust.n_samples == 120 and robust.standard_errors().W.min() > 1e-3


def test_whole_weights_are_repeated_rows_in_a_robust_fit():
    x, y = (with_outliers(z, 2, 3).values for z in tables(30, 40, 25))
    weights = 1 + np.arange(30) % 3
    rows = np.repeat(np.arange(30), weights)
    weighted = ppls.fit(x, y, 2, robust=True, weights=weights)
    repeated = ppls.fit(x[rows], y[rows], 2, robust=True)
    np.testing.assert_allclose(repeated.sample_weights, weighted.sample_weights[rows], atol=1e-6)
    xr.testing.assert_allclose(repeated.params, weighted.params, atol=1e-4)


def igg_with_rare_features(side):
    data, rng = ppls.datasets.igg_glycans(), np.random.default_rng(0)
    both = [data.x.copy(), data.y.copy()]
    for column in range(4):
        both[side][rng.permutation(90)[11:], column] = np.nan
    return both


@pytest.mark.slow
def test_a_limit_that_analyse_chose_is_saved(tmp_path):
    fit = ppls.analyse(*igg_with_rare_features(1), r=2, r_x=0, r_y=0, robust=False, noise="shared")
    fit.save(tmp_path / "fit.nc")
    assert ppls.load(tmp_path / "fit.nc").choices["min_observed"].value == 45
    assert "min_observed = 45." in repr(fit.choices)


def test_the_advised_limit_suits_the_other_table_too():
    x, y = igg_with_rare_features(0)
    note = ppls.fit(x, y[:40], 2, join="outer").notes[0]
    advised = int(re.search(r"min_observed=(\d+)", note)[1])
    cured = ppls.fit(x, y[:40], 2, join="outer", min_observed=advised)
    assert (cured.params.sizes["x_feature"], cured.params.sizes["y_feature"]) == (40, 42)


@pytest.mark.parametrize("covariates", [None, KNOWN.to_numpy()])
def test_a_column_of_zeros_is_left_out_of_chunks_before_the_logarithm(covariates):
    x, y = np.exp(X / 4).assign(absent=0.0).values, np.exp(Y / 4).values
    options = {"transform": "log", "covariates": covariates}
    found = ppls.fit(da.from_array(x, 30), y, 2, **options)
    assert found.loglik == pytest.approx(ppls.fit(x, y, 2, **options).loglik)


def test_the_call_names_any_path(tmp_path):
    X.to_csv(tmp_path / "x.csv")
    (entry,) = os.scandir(tmp_path)
    fit = ppls.fit(entry, Y, 2)
    assert eval(fit.choices.call, {"ppls": ppls, "y": Y}).loglik == fit.loglik


class Variable:
    """Behaves like a netCDF4 variable: masked when indexed, and filled when converted."""

    def __init__(self, masked):
        self.masked = masked

    def set_auto_mask(self, on):
        raise AssertionError("the caller's variable must not be changed")

    def __getitem__(self, index):
        return self.masked[index]

    def __array__(self, *args, **options):
        return self.masked.filled(-999.0)


def test_a_netcdf_variable_keeps_its_mask():
    masked = np.ma.masked_array(X.values, np.eye(*X.shape, dtype=bool))
    right = pytest.approx(ppls.fit(masked.filled(np.nan), Y.values, 2).loglik)
    assert ppls.fit(Variable(masked), Y.values, 2).loglik == right
    assert ppls.PPLS().fit(Variable(masked), Y.values).fit_.loglik == right


def test_stability_says_why_it_has_no_correlation():
    person = np.repeat([f"p{k}" for k in range(30)], 3)
    fit = ppls.fit(X, Y, 1, covariates=person, groups=person)
    with pytest.warns(ppls.PPLSWarning, match="level for each group"):
        found = ppls.stability(fit, splits=2)
    assert np.isnan(found.correlation.item()) and np.isfinite(found.congruence.item())


def test_threaded_predictions_leave_the_warning_filters_alone():
    model, before = ppls.PPLS().fit(X, Y), list(warnings.filters)
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(model.predict, [X] * 60))
    assert warnings.filters == before


@pytest.mark.slow
def test_all_sentences_outside_figures_can_be_printed_on_windows():
    sentences = []
    for path in Path(ppls.__file__).parent.rglob("[!_]*.py"):
        if path.parent.name not in ("plot", "explore"):
            nodes = list(ast.walk(ast.parse(path.read_text("utf-8"))))
            docstrings = {node.value for node in nodes if isinstance(node, ast.Expr)}
            texts = (
                str(n.value) for n in nodes if isinstance(n, ast.Constant) and n not in docstrings
            )
            sentences += [text for text in texts if re.search("[a-z]{2} [a-z]{2}", text)]
    assert len(sentences) > 500
    assert [s for s in sentences if s.encode("cp1252", "ignore").decode("cp1252") != s] == []


def test_names_with_dollars_are_kept_from_mathjax():
    fit = ppls.analyse(X.add_prefix("a$"), Y, r=1, covariates=KNOWN.add_prefix("d$"))
    for shown in (fit, fit.choices, fit.diagnose()):
        assert re.fullmatch(
            r'<div class="[^"]*mathjax_ignore[^"]*">.*</div>', shown._repr_html_(), re.S
        )


def said_on_saving(fit, tmp_path, **options):
    with held_warnings() as held:
        fit.save(tmp_path / "fit.nc", **options)
    return " ".join(map(str, held))


ONE = np.arange(90) == 7


def test_a_default_file_withholds_a_covariate_that_one_person_has(tmp_path):
    fit = ppls.fit(X, Y, 1, covariates={"dose": 37.5 * ONE, "age": KNOWN.age})
    assert "covariates 'dose'" in said_on_saving(fit, tmp_path)
    stored = xr.load_dataset(tmp_path / "fit.nc")
    assert stored.covariate_mean.isnull().all() and stored.x_coefficients.isnull().all()
    xr.testing.assert_identical(ppls.load(tmp_path / "fit.nc").params, fit.params)


@pytest.mark.parametrize("row", [0, 7])
@pytest.mark.parametrize("usual", [0, 2])
def test_a_feature_that_one_person_carries_is_named(tmp_path, row, usual):
    y = Y.assign(variant=np.where(np.arange(90) == row, 1, usual))
    assert "features of y 'variant'." in said_on_saving(ppls.fit(X, y, 1), tmp_path)


def test_a_level_that_one_person_has_is_named(tmp_path):
    fit = ppls.fit(X, Y, 1, covariates=KNOWN.batch.mask(ONE, "a rare disease"))
    assert "'batch[a rare disease]'" in said_on_saving(fit, tmp_path)


def test_the_visits_of_one_person_count_as_one(tmp_path):
    person = pd.Series(np.arange(90) // 3, X.index)
    x = X.assign(variant=1.0 * (person == 4))
    assert said_on_saving(ppls.fit(x, Y, 1), tmp_path) == ""
    assert "'variant'" in said_on_saving(ppls.fit(x, Y, 1, groups=person), tmp_path)


def test_a_file_with_the_data_needs_no_such_warning(tmp_path):
    fit = ppls.fit(X.assign(variant=1.0 * ONE), Y, 1)
    assert said_on_saving(fit, tmp_path, include_data=True) == ""
