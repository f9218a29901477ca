"""Covariates whose numbers are codes, or stand for a missing value."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from studies import study

import ppls_nb as ppls
from ppls_nb.tables.pairing import pair

pytestmark = pytest.mark.filterwarnings("error")
N = 60
X, Y, KNOWN = study(N)
CODES = np.resize(["1.1", "1.10", "2.1"], N)


def saved(tmp_path, frame):
    frame.to_csv(tmp_path / "known.csv", index_label="id")
    return tmp_path / "known.csv"


@pytest.mark.parametrize("name", ["family", "nest"])
def test_groups_in_a_file_are_compared_as_text(tmp_path, name):
    path = saved(tmp_path, KNOWN.assign(**{name: CODES}))
    assert pair(X, Y, groups=(path, name)).groups.tolist() == [0, 1, 2] * 20


def test_codes_that_are_one_number_stay_apart_as_levels(tmp_path):
    path = saved(tmp_path, KNOWN.assign(family=CODES))
    for form in ((path, "family"), ppls.read_annotations(path)["family"]):
        assert pair(X, Y, covariates=form).covariates.coding == {"family": ("1.1", "1.10", "2.1")}


def test_such_numbers_under_another_name_are_pointed_out(tmp_path):
    with pytest.warns(ppls.DataWarning, match="1.1 and 1.10.*categorical='dose'"):
        found = ppls.read_annotations(saved(tmp_path, KNOWN.assign(dose=CODES)))
    assert found.dose.iloc[1] == 1.1


def with_categories(form, x, donor):
    if form == "MultiIndex":
        return x.set_axis(pd.MultiIndex.from_arrays([x.index, donor], names=["id", "donor"]))
    if form == "AnnData":
        return pytest.importorskip("anndata").AnnData(
            x, obs=pd.DataFrame({"donor": donor}, x.index)
        )
    return xr.DataArray(x, dims=("sample", "f")).assign_coords(donor=("sample", donor))


@pytest.mark.slow
@pytest.mark.parametrize("form", ["DataArray", "MultiIndex", "AnnData"])
def test_a_categorical_coordinate_with_integer_codes_has_levels(form, tmp_path):
    x = with_categories(form, X, pd.Categorical(np.resize([4, 2, 9], N)))
    fit = ppls.fit(x, Y.values, 1, covariates="donor")
    assert list(fit.coefficients.covariate.values) == ["donor[4]", "donor[9]"]
    fit.save(tmp_path / "fit.nc", include_data=True)
    assert list(ppls.load(tmp_path / "fit.nc").scores().donor[:3]) == [4, 2, 9]


@pytest.mark.parametrize("name", ["Sentrix_ID", "Sample_Plate", "Slide", "BeadChip"])
def test_a_barcode_gets_levels(name):
    found = pair(X, Y, covariates={name: np.resize([6042316048, 6042316001, 9979553112], N)})
    assert found.covariates.coding == {name: ("6042316001", "6042316048", "9979553112")}


def test_long_shared_numbers_under_another_name_get_a_warning():
    with pytest.warns(ppls.DataWarning, match="'glass' is taken as a number"):
        pair(X, Y, covariates={"glass": np.resize([6042316048, 6042316001, 9979553112], N)})


@pytest.mark.parametrize("code", [-9999, -9, 999, -99.9])
def test_a_code_for_missing_is_named(code):
    age = KNOWN.age.mask(np.arange(N) < 3, code)
    with pytest.warns(ppls.DataWarning, match=rf"'age' is {code} for 3 .*missing=\[{code}\]"):
        pair(X, Y, covariates=age)


@pytest.mark.parametrize("values", [[-1, 0, 1], range(1, 10), range(70, 100)])
def test_ordinary_values_are_no_codes(values):
    values = np.resize(values, N)
    assert pair(X, Y, covariates={"score": values}).design[:, 0].tolist() == values.tolist()


@pytest.mark.parametrize("form", ["file", "frame", "ID column", "dict", "array"])
def test_the_advice_for_a_missing_covariate_can_be_pasted(tmp_path, form):
    known = KNOWN.assign(age=KNOWN.age.mask(np.arange(N) % 20 == 7))
    covariates = {
        "file": (saved(tmp_path, known[::-1].assign(other=np.nan)), ["age", "batch"]),
        "frame": known[::-1],
        "ID column": known[::-1].rename_axis("id").reset_index(),
        "dict": known.to_dict("list"),
        "array": known.to_numpy(),
    }[form]
    with pytest.raises(ValueError, match="missing or infinite for 3 ") as refusal:
        ppls.fit(X, Y, 1, covariates=covariates)
    weights = eval(
        str(refusal.value).split("pass weights=")[1], {"ppls": ppls, "covariates": covariates}
    )
    rows = known.age.notna()
    right = ppls.fit(X[rows], Y[rows], 1, covariates=known)
    assert ppls.fit(X, Y, 1, covariates=covariates, weights=weights).loglik == pytest.approx(
        right.loglik
    )


@pytest.mark.parametrize("row", [0, 1, 2])
@pytest.mark.parametrize("levels", [["1.1", "1.10", "3a"], ["01", "1", "b"], [1.0, 2.0, 3.0]])
def test_the_fit_settles_how_one_new_samples_file_is_read(tmp_path, levels, row):
    known = KNOWN.assign(batch=pd.Categorical(np.resize(levels, N)))[["batch", "age"]]
    fit, one = ppls.fit(X, Y, 1, covariates=known), slice(row, row + 1)
    found = fit.predict(X[one], covariates=saved(tmp_path, known[one]))
    np.testing.assert_allclose(found.estimate, fit.predict(X, covariates=known).estimate[one])


def test_the_estimator_takes_one_sample_whose_first_covariate_is_text():
    known = KNOWN[["batch", "age"]]
    model = ppls.PPLS(1).fit(X, Y, covariates=known)
    all_rows = model.predict(X, covariates=known)
    np.testing.assert_allclose(model.predict(X[1:2], covariates=known[1:2]), all_rows[1:2])


def test_too_many_levels_are_refused_by_name():
    x, y = np.random.default_rng(0).normal(size=(2, 40_000, 3))
    with pytest.raises(ValueError, match="for 'person'. The limit for 40,000 samples is 5,000"):
        ppls.fit(x, y, 1, covariates={"person": pd.Categorical(np.arange(40_000) // 2)})


def test_a_group_too_large_to_permute_is_refused():
    x, y = np.random.default_rng(0).normal(size=(2, 30_100, 3))
    groups = np.maximum(np.arange(30_100) - 29_999, 0)
    with pytest.raises(ValueError, match="group of 30,000 samples.*at most 15,000"):
        ppls.association_test(x, y, 1, covariates=x[:, 0] ** 2, groups=groups)
