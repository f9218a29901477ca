import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from ppls_nb.support.messages import DataWarning
from ppls_nb.tables.pairing import pair
from ppls_nb.tables.screening import usable

pytestmark = pytest.mark.filterwarnings("error")
A, B = np.split(np.random.default_rng(0).normal(size=(6, 5)), [3], axis=1)
IDS, ORDER = list("abcdef"), [3, 0, 5, 1, 4, 2]
X, Y = pd.DataFrame(A, IDS, ["u", "v", "w"]), pd.DataFrame(B, IDS, ["k", "l"])


def test_rows_are_paired_by_id_in_the_order_of_x():
    both = pair(X, Y.iloc[ORDER])
    assert np.array_equal(both.y.values, B) and list(both.y.samples) == IDS
    assert np.shares_memory(pair(X, Y).y.values, Y.to_numpy())


def test_an_inner_join_names_the_samples_that_it_leaves_out():
    x, y = X.drop("a"), Y.iloc[ORDER].drop(["c", "d"])
    with pytest.warns(DataWarning, match=r"2 only in x \('c', 'd'\) and 1 only in y \('a'\)"):
        assert np.array_equal(pair(x, y).y.values, Y.loc[list("bef")])


def test_an_outer_join_fills_absent_rows_with_nan():
    x, y = X.drop("a"), Y.iloc[ORDER].drop(["c", "d"])
    both = pair(x, y, join="outer")
    assert list(both.x.samples) == list("bcdefa") and both.has_gaps
    np.testing.assert_array_equal(both.x.values, x.reindex(both.x.samples))
    np.testing.assert_array_equal(both.y.values, y.reindex(both.x.samples))


def test_row_numbers_align_as_in_pandas():
    x, y = pd.DataFrame(A), pd.DataFrame(B)
    assert np.array_equal(pair(x, y.iloc[ORDER]).y.values, B)
    assert np.array_equal(pair(x.iloc[ORDER], y).y.values, B[ORDER])
    with pytest.warns(DataWarning, match="1 only in x"):
        assert np.array_equal(pair(x, y.drop(2)).x.values, np.delete(A, 2, axis=0))


def test_an_index_from_one_goes_by_position_with_a_warning():
    x, y = pd.DataFrame(A), pd.DataFrame(B)
    with pytest.warns(DataWarning, match="by position"):
        assert np.array_equal(pair(x, y.set_axis(range(1, 7))).y.values, B)


def test_an_array_goes_by_position_and_borrows_the_ids():
    assert np.array_equal(pair(A, Y.iloc[ORDER]).y.values, B[ORDER])
    assert np.array_equal(pair(A, pd.DataFrame(B).iloc[ORDER]).y.values, B[ORDER])
    assert list(pair(A, Y).x.samples) == IDS


@pytest.mark.parametrize("names", [("who", "g", "l"), ("sample", "g", "g"), ("who", "g", "g")])
def test_data_arrays_in_either_order(names):
    rows, across_x, across_y = names
    x = xr.DataArray(A, {rows: IDS}, (rows, across_x))
    y = xr.DataArray(B, {rows: IDS}, (rows, across_y))[ORDER]
    assert np.array_equal(pair(x, y.T).y.values, B)
    if names != ("who", "g", "g"):  # there, only the order of x says which is which
        assert np.array_equal(pair(x.T, y).x.values, A)


def test_coordinates_are_merged():
    def labelled(a, **coords):
        coords = {key: ("sample", list(c)) for key, c in coords.items()}
        return xr.DataArray(a, {"sample": IDS, **coords}, ("sample", "f"))

    x, y = labelled(A, group="ppqqrr"), labelled(B, group="ppqqrr", age=range(6))
    both = pair(x[:5], y[1:], join="outer")
    for table in (both.x, both.y):
        assert list(table.coords["group"]) == list("ppqqrr")
        np.testing.assert_array_equal(table.coords["age"], [np.nan, 1, 2, 3, 4, 5])


@pytest.mark.parametrize(
    "x, y, message",
    [
        (X, Y.rename(index=str.upper), "no sample ID in common.*'a'.*'A'.*case"),
        (X, Y.rename(index="{} ".format), "spaces"),
        (X.set_axis(list(range(1, 7))), Y.set_axis([f"0{k}" for k in range(1, 7)]), "zeros"),
        (
            X.set_axis(list("123456")),
            Y.set_axis([f"X{k}" for k in "123456"]),
            "in the X that R[^;]*digit;",
        ),
        (
            X.rename(index="1-{}".format),
            Y.rename(index="X1.{}".format),
            "X that R.* and punctuation;",
        ),
        (X, Y.rename(index=lambda label: f"{label.upper()} "), "spaces and upper and lower case"),
        (X.rename(index="LFQ intensity {}".format), Y, "x have the form 'LFQ intensity <ID>'"),
        (X, Y.rename(index="runs/{}.bam".format), "y have the form 'runs/<ID>.bam'"),
        (X, Y.T, "y looks transposed"),
        (X.T, Y.T, "Both may be transposed"),
        (A.T, B, "x looks transposed"),
        (A, B[:5], "6 rows and y has 5"),
        (pd.DataFrame(A), pd.DataFrame(B[:5]), "6 rows and y has 5"),
    ],
)
def test_mismatches_are_explained(x, y, message):
    with pytest.raises(ValueError, match=message):
        pair(x, y)


def test_weights_stay_with_their_samples():
    w = np.arange(6.0)
    series = pd.Series(w, IDS).iloc[ORDER]
    for weights in (w, list(w), series, xr.DataArray(series)):
        with pytest.warns(DataWarning):
            both = pair(X, Y.iloc[ORDER].drop("b"), weights=weights)
        assert both.weights.tolist() == [0, 2, 3, 4, 5]
    x, y = pd.DataFrame(A), pd.DataFrame(B)
    assert np.array_equal(pair(x, y, weights=pd.Series(w).iloc[ORDER]).weights, w)
    assert np.array_equal(pair(x.iloc[ORDER], y, weights=pd.Series(w)).weights, w[ORDER])
    assert np.array_equal(pair(X, Y, weights=w).rows([4, 4]).weights, [4, 4])


@pytest.mark.parametrize(
    "weights, message",
    [
        (np.ones(5), "5 entries"),
        (np.ones((6, 2)), "one number per sample"),
        ([1, 1, -1, 1, 1, 1], "negative for samples 'c'"),
        ([1, 1, np.nan, 1, 1, 1], "no value for samples 'c'"),
        ([1, 1, np.inf, 1, 1, 1], "infinite"),
        (pd.Series(1, IDS[1:]), "no value for samples 'a'"),
        (np.zeros(6), "all 0"),
    ],
)
def test_bad_weights_are_refused_by_name(weights, message):
    with pytest.raises(ValueError, match=f"^weights .*{message}"):
        usable(pair(X, Y, weights=weights))


def test_usable_drops_rows_before_it_judges_columns():
    x, y = X.assign(flag=[1.0, 0, 0, 0, 0, 0]), Y.copy()
    x.loc["b"] = y.loc[["b", "c"]] = np.nan
    with pytest.warns(DataWarning) as caught:
        ready = usable(pair(x, y, weights=[0, 1, 2, 3, 4, 5]))
    assert ["'b'" in str(caught[0].message), "'flag'" in str(caught[1].message)] == [True, True]
    assert np.array_equal(ready.x.values, A[2:]) and ready.weights.tolist() == [2, 3, 4, 5]


@pytest.mark.parametrize("y", [B[:, 0], Y.k, Y[["k"]], xr.DataArray(Y.k)])
def test_one_column_is_explained(y):
    with pytest.raises(ValueError, match="y has only one usable column.*at least two"):
        usable(pair(X, y))


def test_samples_that_are_left_out_get_the_same_hint():
    x, y = X.set_axis(list("abcd12")), Y.set_axis([*"abcd", "X1", "X2"])
    with pytest.warns(DataWarning, match="4 remain.*the X that R"):
        pair(x, y)


def paired(x, y, **options):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Left out samples")
        return pair(x, y, **options)


# Under pandas 3 a filter gives a RangeIndex wherever the rows that are kept lie evenly apart.
@pytest.mark.parametrize(
    "in_x, in_y",
    [
        (range(5), [0, 1, 3, 4, 5]),
        (range(4), range(2, 6)),
        (range(3), range(0, 6, 2)),
        (range(5), [1, 2, 4, 5]),
        (range(6), range(5, -1, -1)),
    ],
)
def test_filtered_frames_pair_by_row_number(in_x, in_y):
    x, y = pd.DataFrame(A[in_x], pd.Index(in_x)), pd.DataFrame(B[in_y], pd.Index(in_y))
    common = [row for row in in_x if row in in_y]
    both = paired(x, y, weights=pd.Series(np.arange(6.0)))
    assert np.array_equal(both.x.values, A[common]) and np.array_equal(both.y.values, B[common])
    assert both.weights.tolist() == common
    assert np.array_equal(paired(y, x).x.values, B[[row for row in in_y if row in in_x]])


def test_naming_the_index_pairs_by_it():
    x, y = pd.DataFrame(A[:5]), pd.DataFrame(B)
    with pytest.raises(ValueError, match="rename_axis"):
        pair(x, y)
    with pytest.warns(DataWarning, match="1 only in y"):
        assert np.array_equal(pair(x.rename_axis("row"), y.rename_axis("row")).y.values, B[:5])


@pytest.mark.parametrize("ids", [IDS, [1, 2, 3, 4, 5, 6], [11.0, 12, 13, 14, 15, 16]])
@pytest.mark.parametrize("in_x", [slice(None), ORDER, [0, 2, 3, 5]])
@pytest.mark.parametrize("in_y", [slice(None), ORDER, [0, 2, 3, 5]])
@pytest.mark.parametrize("y_has_ids", [True, False])
def test_an_id_column_survives_filtering_and_sorting(ids, in_x, in_y, y_has_ids):
    x, y = pd.DataFrame(A).assign(id=ids, w=np.arange(6.0)), pd.DataFrame(B)
    x, y = x.iloc[in_x], (y.assign(id=ids) if y_has_ids else y).iloc[in_y]
    both = paired(x.drop(columns="w"), y, weights=x.w)
    rows = [row for row in x.index if row in y.index]
    assert np.array_equal(both.x.values, A[rows]) and np.array_equal(both.y.values, B[rows])
    assert list(both.y.samples) == [ids[row] for row in rows] and both.weights.tolist() == rows
