"""Options drawn together, and held to what must not change."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from studies import study, with_gaps, with_outliers

import ppls_nb as ppls

pytestmark = pytest.mark.filterwarnings("ignore::ppls_nb.PPLSWarning")
each_draw = pytest.mark.parametrize("seed", range(24))
N = 90


@cache
def drawn(seed):
    """x, y and options. All annotations have IDs."""
    rng = np.random.default_rng(seed)

    def pick(*values):
        return values[rng.integers(len(values))]

    x, y, known = study(N, seed=seed)
    x, y = (np.exp(z / 8) for z in (pick(x, with_outliers(x, 2, 2)), y))
    x = pick(x, with_gaps(x, 0.05, seed)).assign(rare=np.where(np.arange(N) < 4, x.x0, np.nan))
    options = {
        "r": pick(1, 2),
        "scale": pick(False, True),
        "transform": pick(None, "log", "rank", ("log", None)),
        "covariates": pick(None, known, known["age"]),
        "groups": pick(None, pd.Series(np.arange(N) // 2, x.index)),
        "weights": pick(None, pd.Series(rng.integers(0, 4, N), x.index)),
        "robust": pick(False, True),
        "join": pick("inner", "outer"),
        "min_observed": pick(None, 20, 0.3),
    }
    options |= pick({}, {}, {"r_x": 1, "r_y": 0}, {"r_x": 0, "r_y": 0, "noise": "per_feature"})
    return x, pick(y, y[4:]), options


def fit_with(x, y, options):
    return (ppls.fit_po2pls if "r_x" in options else ppls.fit)(x, y, **options)


@cache
def fitted(seed):
    return fit_with(*drawn(seed))


def check_loadings(fit, seed):
    xr.testing.assert_allclose(fit.params[["W", "C"]], fitted(seed).params[["W", "C"]], atol=5e-3)


@each_draw
@pytest.mark.many_fits
def test_the_order_of_the_rows_changes_nothing(seed):
    x, y, options = drawn(seed)
    fit = fit_with(x.sample(frac=1, random_state=1), y[::-1], options)
    check_loadings(fit, seed)
    assert fit.loglik == pytest.approx(fitted(seed).loglik, rel=1e-3)


@each_draw
@pytest.mark.many_fits
def test_the_units_of_tables_and_covariates_change_no_loading(seed):
    x, y, options = drawn(seed)
    known = options["covariates"]
    if known is not None:
        known = pd.DataFrame(known).assign(age=lambda frame: 12 * frame.age + 100)
    check_loadings(fit_with(1000 * x, y / 50, options | {"covariates": known}), seed)


@each_draw
@pytest.mark.many_fits
def test_a_saved_fit_predicts_and_reads_as_before(seed, tmp_path):
    (x, _, options), fit = drawn(seed), fitted(seed)
    fit.save(tmp_path / "fit.nc", include_data=True)
    loaded = ppls.load(tmp_path / "fit.nc")
    assert repr(loaded) == repr(fit)
    xr.testing.assert_allclose(loaded.confint(), fit.confint())
    predictions = (
        version.predict(x, covariates=options["covariates"]) for version in (loaded, fit)
    )
    xr.testing.assert_allclose(*predictions)


@each_draw
@pytest.mark.many_fits
def test_the_pasted_call_gives_the_same_fit(seed):
    x, y, options = drawn(seed)
    again = eval(fitted(seed).choices.call, {"ppls": ppls, "x": x, "y": y, **options})
    xr.testing.assert_identical(again.params, fitted(seed).params)
