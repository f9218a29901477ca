"""Saved fits with transforms, covariates, groups or robust weights."""

from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from studies import study, with_gaps, with_outliers

import ppls_nb as ppls

pytestmark = pytest.mark.filterwarnings("ignore::ppls_nb.IdentifiabilityWarning")
X, Y, KNOWN = study()
X, Y = np.exp(with_outliers(X, 1, 3)), np.exp(with_gaps(Y))
EVERYTHING = {
    "transform": ("log", "rank"),
    "covariates": KNOWN,
    "groups": np.arange(60) // 2,
    "robust": True,
}


def reloaded(fit, folder, **options):
    fit.save(folder / "fit.nc", **options)
    return ppls.load(folder / "fit.nc")


@pytest.mark.slow
@pytest.mark.parametrize("names", [*([name] for name in EVERYTHING), list(EVERYTHING)])
def test_a_fit_with_any_options_loads_as_it_was_saved(tmp_path, names):
    options = {name: EVERYTHING[name] for name in names}
    x, y = (X, Y) if "transform" in names else (np.log(X), np.log(Y))
    fit, new = ppls.fit(x, y, 1, **options), {"covariates": options.get("covariates")}
    whole = reloaded(fit, tmp_path, include_data=True)
    assert xr.load_dataset(tmp_path / "fit.nc").format_version == 2 and repr(whole) == repr(fit)
    whole._state.errors.clear()
    for result in (
        lambda f: f.confint(),
        lambda f: f.sample_weights,
        lambda f: f.impute(),
        lambda f: f.predict(x, **new),
    ):
        xr.testing.assert_allclose(result(whole), result(fit), rtol=1e-6)
    shared = reloaded(reloaded(fit, tmp_path), tmp_path)
    xr.testing.assert_identical(shared.confint(), fit.confint())
    xr.testing.assert_identical(shared.coefficients, fit.coefficients)
    ratio = shared.predict(x, **new).estimate / fit.predict(x, **new).estimate
    assert abs(ratio - 1).median() < (0.03 if "transform" in names else 1e-12)


def test_a_fit_that_format_1_can_hold_stays_format_1(tmp_path):
    ppls.fit(np.log(X), np.log(Y), 1).save(tmp_path / "fit.nc")
    assert xr.load_dataset(tmp_path / "fit.nc").format_version == 1


@pytest.mark.parametrize("robust", [False, True])
def test_a_default_file_holds_nobody(tmp_path, robust):
    x, y = (z.rename(index="person_{}".format) for z in (X, Y))
    x.iloc[0] *= np.exp(2 * np.cos(np.arange(8)))
    options = {
        "covariates": KNOWN.set_axis(x.index),
        "transform": ("log", "rank"),
        "robust": robust,
    }
    fit = ppls.fit(x, y, 1, **options)
    assert "person_s0" in fit.notes[0]
    loaded, stored = reloaded(fit, tmp_path), xr.load_dataset(tmp_path / "fit.nc")
    assert b"person_" not in (tmp_path / "fit.nc").read_bytes() and "sample" not in stored.dims
    assert "sample" in loaded.notes[0] and len(loaded.notes) == len(fit.notes)
    numbers = np.concatenate([a.values.ravel() for a in stored.data_vars.values()])
    assert not np.isclose(numbers[:, None], y.to_numpy().ravel(), rtol=1e-10, atol=0).any()


@pytest.mark.parametrize("level", ["0 first", "z last"])
def test_coefficients_that_are_one_persons_values_are_withheld(tmp_path, level):
    known = KNOWN.assign(batch=KNOWN.batch.mask(KNOWN.index == "s9", level))
    fit = ppls.fit(X, Y.fillna(1), 1, covariates=known, transform="log")
    with pytest.warns(ppls.DataWarning, match="give away values of 's9'"):
        loaded = reloaded(fit, tmp_path)
    assert loaded.coefficients.x.isnull().all() and loaded.coefficients.y.isnull().all()
    xr.testing.assert_identical(loaded.confint(), fit.confint())
    with pytest.raises(ValueError, match="file left out"):
        loaded.predict(X, covariates=known)
    whole = reloaded(fit, tmp_path, include_data=True)
    xr.testing.assert_identical(whole.coefficients, fit.coefficients)


def test_ranks_of_a_few_values_are_withheld(tmp_path):
    fit = ppls.fit(X[:5], Y.fillna(1)[:5], 1, transform=("rank", None))
    with pytest.warns(ppls.DataWarning, match="will not hold the ranks"):
        loaded = reloaded(fit, tmp_path)
    assert xr.load_dataset(tmp_path / "fit.nc").x_knot_values.isnull().all()
    with pytest.raises(ValueError, match="file left out"):
        loaded.scores(X)


@pytest.mark.parametrize("name", ["format2_shared.nc", "format2_with_data.nc"])
def test_the_fixtures_still_load(tmp_path, name):
    old = ppls.load(Path(__file__).parents[1] / "data" / name)
    now = reloaded(ppls.fit(X, Y, 1, **EVERYTHING), tmp_path, include_data="with_data" in name)
    assert repr(old).splitlines()[:3] == repr(now).splitlines()[:3]
    raw = (fit.confint(corrected=False) for fit in (old, now))
    xr.testing.assert_allclose(*raw, rtol=1e-2, atol=1e-3)
    xr.testing.assert_allclose(old.confint().W, now.confint().W, rtol=1e-2, atol=1e-3)
    xr.testing.assert_allclose(*(f.predict(X, covariates=KNOWN) for f in (old, now)), rtol=1e-2)
    if "with_data" in name:
        xr.testing.assert_allclose(old.sample_weights, now.sample_weights, atol=1e-2)
