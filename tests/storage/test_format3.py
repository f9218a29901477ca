"""Saved fits with detection limits, log1p or log-ratios."""

from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from studies import study
from test_format2 import reloaded

import ppls_nb as ppls

pytestmark = pytest.mark.filterwarnings("ignore::ppls_nb.PPLSWarning")
X, Y, KNOWN = study()
X, Y = np.exp(X), np.exp(Y)
LIMITS = X.quantile(0.25)
X = X.where(X > LIMITS, 0)
EVERYTHING = {
    "transform": ("log", "clr"),
    "detection_limit": (LIMITS, None),
    "min_present": 5,
    "covariates": KNOWN,
}


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [
        {"transform": "log1p"},
        {"transform": "clr"},
        {"transform": "clr", "detection_limit": "minimum"},
        EVERYTHING,
    ],
)
def test_a_fit_loads_as_it_was_saved(tmp_path, options):
    fit, new = ppls.fit(X, Y, 1, **options), {"covariates": options.get("covariates")}
    for include_data in (False, True):
        loaded = reloaded(
            reloaded(fit, tmp_path, include_data=include_data), tmp_path, include_data=include_data
        )
        assert xr.load_dataset(tmp_path / "fit.nc").format_version == 3
        assert loaded.choices.call == fit.choices.call
        xr.testing.assert_allclose(loaded.impute(X, **new), fit.impute(X, **new))
    loaded._state.errors.clear()
    xr.testing.assert_allclose(loaded.confint(), fit.confint(), rtol=1e-4)
    xr.testing.assert_allclose(
        *(ppls.stability(either, splits=1) for either in (loaded, fit)), rtol=1e-4
    )


def test_min_present_alone_needs_no_new_format(tmp_path):
    ppls.fit(X, Y, 1, min_present=5).save(tmp_path / "fit.nc")
    assert xr.load_dataset(tmp_path / "fit.nc").format_version == 1


def test_a_default_file_withholds_a_completion_that_holds_one_persons_values(tmp_path):
    known = KNOWN.assign(batch=KNOWN.batch.mask(KNOWN.index == "s9", "alone"))
    loaded = reloaded(ppls.fit(X, Y, 1, **EVERYTHING | {"covariates": known}), tmp_path)
    assert "x_limit_coefficients" not in xr.load_dataset(tmp_path / "fit.nc")
    with pytest.raises(ValueError, match="left out"):
        loaded.predict(X, covariates=known)


def test_limits_that_are_one_persons_values_get_a_warning(tmp_path):
    y = Y.mul(np.where(Y.index == "s0", 1e-3, 1), axis=0)
    with pytest.warns(ppls.DataWarning, match="least value of each feature of y"):
        ppls.fit(X, y, 1, detection_limit=(None, "minimum")).save(tmp_path / "fit.nc")


@pytest.mark.parametrize("name", ["format3_shared.nc", "format3_with_data.nc"])
def test_the_examples_of_format_3_give_the_results_of_their_fit(name):
    loaded, fit = (
        ppls.load(Path(__file__).parents[1] / "data" / name),
        ppls.fit(X, Y, 1, **EVERYTHING),
    )
    for result in (
        lambda f: f.predict(X, covariates=KNOWN),
        lambda f: f.impute(X, covariates=KNOWN),
    ):
        xr.testing.assert_allclose(result(loaded), result(fit), rtol=1e-4)
    assert loaded.choices.call == fit.choices.call
