"""Detection limits in the forms that laboratories deliver."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import ppls_nb as ppls

N = 60
IDS = [f"S{i:02d}" for i in range(N)]
RNG = np.random.default_rng(3)
T = RNG.normal(size=(N, 1))
X, Y = (
    pd.DataFrame(np.exp(1 + 0.7 * T + 0.4 * RNG.normal(size=(N, 6))).round(3), IDS, list(names))
    for names in ("abcdef", "pqrstu")
)
LIMITS = X.quantile(0.15).round(2)
BELOW = X.lt(LIMITS)
BELOW["f"] = False  # so that every sample keeps a value
X["f"] = X.f.clip(lower=LIMITS.f)
TOP = list(X.a.nlargest(3).index)
GAPPY = X.mask(BELOW)


def fitted(x, limits=LIMITS, transform="log"):
    return ppls.fit(x, Y, 1, transform=transform, detection_limit=(limits, None))


def saved(frame, path):
    frame = frame.astype(str).replace("nan", "").rename_axis("sample")
    {".csv": frame.to_csv, ".parquet": frame.to_parquet}[path.suffix](path)
    return path


def with_marks():
    return X.astype(object).mask(BELOW, "<" + LIMITS.astype(str), axis=1)


@pytest.mark.parametrize("transform", [None, "log", "rank", "log1p"])
@pytest.mark.parametrize("share", [0, 0.5, 2**-0.5])
def test_substitutes_are_cells_below_the_limit(transform, share):
    x = X.mask(BELOW, (share * LIMITS).round(2), axis=1)
    fit, wanted = (fitted(table, transform=transform) for table in (x, GAPPY))
    xr.testing.assert_allclose(fit.params, wanted.params)
    xr.testing.assert_allclose(fit.predict(x[:9]), wanted.predict(GAPPY[:9]))


def test_values_reported_below_the_limit_stay_with_a_warning():
    with pytest.warns(ppls.DataWarning, match="taken as measured"):
        assert np.array_equal(fitted(X).impute().x, X)


def test_a_limit_that_does_nothing_is_named():
    with pytest.warns(ppls.DataWarning, match="has no effect on x: no cell"):
        fitted(X.mask(BELOW, LIMITS / 2, axis=1), "minimum")
    with pytest.warns(ppls.DataWarning, match="has no effect on x: it gives no feature a limit"):
        fitted(X, LIMITS.rename(str.upper))
    with pytest.raises(ppls.PPLSError, match="no value for 'a'.*It names 'A'"):
        fitted(X.mask(BELOW, 0), LIMITS.rename(str.upper), "clr")


@pytest.mark.slow
@pytest.mark.parametrize("form", ["zeros", "x.csv", "x.parquet", "features in rows"])
def test_a_lost_cell_is_not_filled_as_a_low_one(tmp_path, form):
    x = X.mask(BELOW, 0) if form == "zeros" else with_marks()
    x.loc[TOP, "a"] = np.nan
    if form == "features in rows":
        x = ppls.read_table(saved(x.T, tmp_path / "x.csv"), below_limit=True, features_in_rows=True)
    elif form != "zeros":
        x = ppls.read_table(saved(x, tmp_path / form), below_limit=True)
    fit = fitted(x.iloc[::-1, ::-1], "minimum")
    fit.save(tmp_path / "fit.nc", include_data=True)
    for imputed in (fit.impute(), fit.impute(x), ppls.load(tmp_path / "fit.nc").impute()):
        a = imputed.x.sel(x_feature="a").to_pandas()
        assert (a[TOP] > X.a.median()).all() and (a[BELOW.a] < GAPPY.a.min()).all()


def test_a_cell_states_its_own_limit_in_the_units_of_its_file(tmp_path):
    x = ppls.read_table(saved(with_marks(), tmp_path / "x.csv"), below_limit=True)
    xr.testing.assert_allclose(fitted(x, "minimum").params, fitted(GAPPY).params)
    xr.testing.assert_allclose(fitted(9 * x, "minimum").params, fitted(9 * GAPPY, "minimum").params)
    with pytest.warns(ppls.DataWarning, match="Pass detection_limit='minimum'"):
        ppls.fit(x, Y, 1)


@pytest.mark.parametrize("cell", ["<0,25", "< 0.25 pg/ml", "≤0.25", "<LOD (0.25)"])
def test_a_limit_is_found_in_its_usual_spellings(tmp_path, cell):
    x = X.assign(a=X.a.astype(object).mask(BELOW.a, cell))
    fit = fitted(ppls.read_table(saved(x, tmp_path / "x.csv"), below_limit=True), "minimum")
    assert (fit.impute().x.values[BELOW.a, 0] < 0.25).all()


@pytest.mark.parametrize("label", ["LOD", "Plate LLOQ", "L.O.D.", "LOD (pg/ml)", "Detection limit"])
def test_a_row_of_limits_is_no_sample(tmp_path, label):
    x = pd.concat([X[:5], LIMITS.to_frame(label).T, X[5:]])
    for name in ("x.csv", "x.parquet"):
        with pytest.warns(ppls.DataWarning, match="1 row of limits"):
            assert list(ppls.read_table(saved(x, tmp_path / name)).index) == IDS
    assert list(ppls.read_table(saved(x.T, tmp_path / "t.csv"), features_in_rows=True).index) == IDS
    with pytest.warns(ppls.DataWarning, match="look like detection limits"):
        ppls.fit(x[5:], x[5:] ** 2, 1)


def test_upper_limits_and_limits_by_plate_are_said_to_be_unsupported(tmp_path):
    x = with_marks()
    x.loc[TOP[0], "a"] = "<9"
    with pytest.warns(ppls.DataWarning, match="several limits for 'a'. Limits by plate"):
        ppls.read_table(saved(x, tmp_path / "x.csv"), below_limit=True)
    x.loc[TOP[0], "a"] = ">ULOQ"
    with pytest.raises(ppls.PPLSError, match="Upper limits are not supported") as refusal:
        ppls.read_table(saved(x, tmp_path / "x.csv"), below_limit=True)
    assert "missing=" not in str(refusal.value)
    with pytest.raises(ppls.PPLSError, match="by plate or sample, are not supported"):
        fitted(GAPPY, X * 0 + LIMITS)


def test_new_samples_are_not_told_to_add_a_feature_as_gaps():
    fit = fitted(GAPPY)
    with pytest.raises(ppls.PPLSError, match="fit again without them"):
        fit.predict(X.drop(columns="a"))
    with pytest.warns(ppls.DataWarning, match="count as not measured"):
        fit.predict(X[:1] * 0)
