"""Detection limits in the forms that laboratories deliver."""

import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import ppls_nb as ppls
from ppls_nb.options import limit_methods
from ppls_nb.tables.pairing import pair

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
    with pytest.warns(ppls.DataWarning, match="has no effect for 'A', 'B'"):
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


@pytest.mark.parametrize("cell", ["<0,25", "< 0.25 pg/ml", "≤0.25", "<LOD (0.25)", "BLQ (<0.25)"])
def test_a_limit_is_found_in_its_usual_spellings(tmp_path, cell):
    x = X.assign(a=X.a.astype(object).mask(BELOW.a, cell))
    fit = fitted(ppls.read_table(saved(x, tmp_path / "x.csv"), below_limit=True), "minimum")
    assert (fit.impute().x.values[BELOW.a, 0] < 0.25).all()


@pytest.mark.parametrize(
    "label",
    ["LOD", "Plate LLOQ", "L.O.D.", "LOD (pg/ml)", "Detection limit", "LOD plate 1", "MaxLOD"],
)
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


def test_a_misspelt_name_is_named_although_the_other_limits_act():
    x = X.mask(BELOW, LIMITS / 2, axis=1)
    with pytest.warns(ppls.DataWarning, match="no effect for 'A'.*no limit for 'a'"):
        fitted(x, LIMITS.rename({"a": "A"}))
    with warnings.catch_warnings(record=True, action="always") as caught:
        fitted(x, {**LIMITS, "not in this panel": 1})
    assert not any("no effect" in str(w.message) for w in caught)


def test_an_idle_limit_is_named_although_that_of_the_other_table_acts():
    y = GAPPY.set_axis(Y.columns, axis=1) * Y
    with pytest.warns(ppls.DataWarning, match="has no effect on x"):
        ppls.fit(X, y, 1, transform="log", detection_limit=(0.001, "minimum"))
    with warnings.catch_warnings(record=True, action="always") as caught:
        ppls.fit(X, y, 1, transform="log", detection_limit="minimum")
    assert not any("no effect" in str(w.message) for w in caught)


@pytest.mark.parametrize(
    "share, limits, transform",
    [(0.5, "minimum", "log"), (1, LIMITS, "log"), (0, "minimum", "log1p"), (0, "minimum", None)],
)
def test_substitutes_on_the_limit_get_advice_that_spares_lost_cells(share, limits, transform):
    x = X.mask(BELOW, share * LIMITS, axis=1)
    x.loc[TOP, "a"] = np.nan
    with pytest.warns(ppls.DataWarning, match="seems to hold substitutes.*Set them to 0"):
        fitted(x, limits, transform)
    a = fitted(x.mask(BELOW, 0), LIMITS, transform).impute().x.sel(x_feature="a").to_pandas()
    assert (a[TOP] > X.a.median()).all() and (a[BELOW.a] < LIMITS.a).all()


def test_a_limit_that_was_rounded_up_leaves_the_gaps_below_it():
    x = GAPPY.assign(f=Y.p)
    with pytest.warns(ppls.DataWarning, match="taken as measured"):
        filled = fitted(x, x.min() + 0.0005).impute().x
    wanted = fitted(x, "minimum").impute().x
    assert np.allclose(filled, wanted, atol=0.01)


@pytest.mark.parametrize("mark", ["BLQ", "OOR <", "below LOD"])
def test_a_mark_in_words_is_told_from_a_lost_cell(tmp_path, mark):
    x = X.astype(object).mask(BELOW, mark)
    x.loc[TOP, "a"] = np.nan
    x = ppls.read_table(saved(x, tmp_path / "x.csv"), below_limit=True)
    a = fitted(x, "minimum").impute().x.sel(x_feature="a").to_pandas()
    assert (a[TOP] > X.a.median()).all() and (a[BELOW.a] < GAPPY.a.min()).all()


@pytest.mark.parametrize(
    "mark", ["OOR >", "ALQ", "Above range", ">ULOQ (upper limit of the assay)"]
)
def test_no_mark_of_a_high_value_is_advised_to_become_a_gap(tmp_path, mark):
    with pytest.raises(ppls.PPLSError, match="Upper limits are not supported"):
        ppls.read_table(saved(X.astype(object).mask(X > 8, mark), tmp_path / "x.csv"))


def test_a_stated_limit_may_be_negative(tmp_path):
    logs = np.log(X.assign(a=X.a.mask(BELOW.a))) - 5
    x = logs.astype(object).where(logs.notna(), "<-4.9")
    x = ppls.read_table(saved(x, tmp_path / "x.csv"), below_limit=True)
    wanted = fitted(logs, {"a": -4.9}, None)
    xr.testing.assert_allclose(fitted(x, "minimum", None).params, wanted.params)


def test_what_marked_cells_state_is_never_passed_over(tmp_path):
    x = ppls.read_table(saved(with_marks(), tmp_path / "x.csv"), below_limit=True)
    with pytest.warns(ppls.DataWarning, match=f"too low for 'a'.*a limit of {LIMITS.a:g}"):
        fitted(GAPPY, LIMITS / 2).predict(x)
    with pytest.warns(ppls.DataWarning, match="Pass detection_limit='minimum' to the fit"):
        fitted(X, None).predict(x)
    fit = fitted(GAPPY)
    with warnings.catch_warnings(action="error"):
        fit.predict(x)


def test_a_feature_that_new_samples_have_only_as_gaps_is_named():
    plates = ["one", "two"] * (N // 2)
    fit = ppls.fit(GAPPY, Y, 1, transform="log", detection_limit=(LIMITS, None), covariates=plates)
    with pytest.warns(ppls.DataWarning, match="no value for 'a', and those cells count as below"):
        fit.predict(GAPPY[:10].assign(a=np.nan), covariates=plates[:10])
    with warnings.catch_warnings(record=True, action="always") as caught:
        fit.predict(GAPPY[BELOW.a][:1], covariates=plates[:1])
    assert not any("no value" in str(w.message) for w in caught)


def imputed_x(fit, x):
    return fit.impute(x).x.values


@pytest.mark.slow
@pytest.mark.parametrize("form", ["zeros", "substitutes", "marks"])
def test_a_new_sample_is_read_alone_as_in_its_batch(tmp_path, form):
    def delivered(rows):
        x = {"zeros": X.mask(BELOW, 0), "substitutes": X.mask(BELOW, LIMITS / 2, axis=1)}
        x = x.get(form, with_marks()).copy()
        x.loc[TOP[0], "a"] = x.loc[low, ["e", "f"]] = np.nan
        return ppls.read_table(saved(x.loc[rows], tmp_path / "x.csv"), below_limit=True)

    low = BELOW.index[BELOW.a & (BELOW.sum(axis=1) == 1)][0]
    fit = fitted(delivered([i for i in IDS if i not in (TOP[0], low)]))
    fit.save(tmp_path / "fit.nc")
    batch = delivered(IDS)
    wanted = pd.DataFrame(imputed_x(fit, batch), IDS, X.columns)
    assert wanted.a[TOP[0]] > X.a.median() and wanted.a[low] < LIMITS.a
    for model in (fit, ppls.load(tmp_path / "fit.nc")):
        for i in (TOP[0], low, BELOW.b.idxmax()):
            for alone in (delivered([i]), batch.loc[i], batch.loc[[i]].to_numpy()):
                assert np.allclose(imputed_x(model, alone), wanted.loc[i], rtol=1e-4)
    with pytest.warns(ppls.DataWarning, match="new x .* missing by chance, because the fitted"):
        fit.predict(X[:1].assign(a=np.nan))
    with pytest.raises(ppls.PPLSError, match="add the absent ones as NaN"):
        fit.predict(X.drop(columns="a"))


def test_gaps_stay_low_beside_the_zeros_of_other_new_samples():
    fit, batch = fitted(GAPPY), GAPPY.fillna({"b": 0})
    with pytest.warns(ppls.DataWarning, match="taken as below the detection limit, as the gaps"):
        assert np.allclose(imputed_x(fit, batch), imputed_x(fit, GAPPY))


def test_a_low_value_of_a_new_sample_is_measured_if_the_fitted_ones_were():
    alone = X[BELOW.a][:1]
    assert np.array_equal(imputed_x(fitted(X), alone), alone)
    fit = fitted(GAPPY)
    with pytest.warns(ppls.DataWarning, match="count only as below the detection limit"):
        assert np.allclose(imputed_x(fit, X), imputed_x(fit, GAPPY))


def test_a_file_without_the_notation_reads_each_new_table_on_its_own(tmp_path):
    x = X.mask(BELOW, 0)
    fitted(x).save(tmp_path / "fit.nc")
    flags = ["x_gaps_are_lost", "x_low_values_are_measured"]
    stored = xr.load_dataset(tmp_path / "fit.nc").drop_vars(flags)
    stored.to_netcdf(tmp_path / "older.nc", engine="h5netcdf")
    older = ppls.load(tmp_path / "older.nc")
    x.loc[TOP[0], "a"] = np.nan
    assert imputed_x(older, x.loc[TOP[:1]])[0, 0] < LIMITS.a
    assert imputed_x(older, x)[IDS.index(TOP[0]), 0] > X.a.median()


def test_the_methods_allow_for_stated_limits():
    text = limit_methods(("minimum", 0.5), ("x", "y"))
    assert text.count("any limit that its cells stated or else its least value") == 1


@pytest.mark.parametrize(
    "labels", [["DL"], ["MDL_2"], ["LOD1", "LOD2"], ["RL"], ["Nachweisgrenze"]]
)
@pytest.mark.parametrize("x", [X, GAPPY, X.mask(BELOW, LIMITS / 2, axis=1)])
def test_a_row_of_limits_under_another_name_is_named(tmp_path, labels, x):
    x = pd.concat([x[:9], *(LIMITS.to_frame(label).T for label in labels), x[9:]])
    named = f"look like detection limits, and not samples: {', '.join(map(repr, labels))}\\."
    with pytest.warns(ppls.DataWarning, match=named):
        ppls.read_table(saved(x, tmp_path / "x.csv"))
    with pytest.warns(ppls.DataWarning, match=named):
        ppls.read_table(saved(x.T, tmp_path / "x.csv"), features_in_rows=True)
    with pytest.warns(ppls.DataWarning, match=named):
        pair(x, x)


def test_samples_are_not_taken_for_limits():
    dilute = X.mul(np.r_[0.01, np.ones(N - 1)], axis=0)
    with warnings.catch_warnings(action="error"):
        for x in (dilute, dilute.rename(lambda i: f"DL{i[1:]}"), X.rename({TOP[0]: "DL"})):
            pair(x, x)
