import tracemalloc
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import xarray as xr
from scipy import sparse

from ppls_nb.chunked.chunks import chunks_of, task
from ppls_nb.support.messages import DataWarning
from ppls_nb.tables.new_data import match_features
from ppls_nb.tables.screening import drop_unusable
from ppls_nb.tables.table import as_table

pytestmark = pytest.mark.filterwarnings("error")
A = np.array([[1.0, 2, 3], [4, 6, 5], [9, 7, 8], [0, 1, 1]])
IDS, NAMES = ["007", "NA", "c", "d"], ["u", "v", "w"]
FRAME = pd.DataFrame(A, IDS, NAMES)
ARRAY = xr.DataArray(A, {"sample": IDS, "gene": NAMES})
FLAT = FRAME.rename_axis("mouse").reset_index()

LABELLED = {
    "frame": lambda: FRAME,
    "integers": lambda: FRAME.astype(int),
    "nullable": lambda: FRAME.astype("Int64"),
    "arrow types": lambda: FRAME.astype("float64[pyarrow]"),
    "objects": lambda: FRAME.astype(object),
    "decimals": lambda: FRAME.map(Decimal),
    "sparse columns": lambda: FRAME.astype(pd.SparseDtype(float, 0)),
    "categorical index": lambda: FRAME.set_axis(pd.CategoricalIndex(IDS)),
    "IDs first": lambda: FLAT,
    "IDs as string type": lambda: FLAT.convert_dtypes(),
    "IDs last": lambda: FRAME.reset_index(drop=True).assign(sample_id=IDS),
    "polars": lambda: pl.from_pandas(FLAT),
    "arrow": lambda: pa.table(FLAT),
    "records": lambda: FLAT.to_records(index=False),
    "DataArray": lambda: ARRAY,
    "turned": lambda: ARRAY.T,
    "features first": lambda: ARRAY.rename(sample="who", gene="x_feature").T,
    "lazy polars": lambda: pl.from_pandas(FLAT).lazy(),
    "arrow batch": lambda: pa.RecordBatch.from_pandas(FLAT),
    "IDs in a shuffled frame": lambda: FLAT.set_axis([7, 2, 5, 2]),
    "AnnData": lambda: pytest.importorskip("anndata").AnnData(FRAME),
}


@pytest.mark.parametrize("form", LABELLED)
def test_each_labelled_container_gives_the_same_table(form):
    table = as_table(LABELLED[form](), "x")
    assert table.values.dtype == float and np.array_equal(table.values, A)
    assert (list(table.samples), list(table.features)) == (IDS, NAMES)
    assert table.has_ids and table.has_names and not table.has_gaps


@pytest.mark.parametrize(
    "data",
    [A.tolist(), A.astype("u1"), A.astype(">f8"), A.astype("f2"), A.astype(object)]
    + [sparse.csr_array(A), pd.DataFrame(A), xr.DataArray(A), np.ma.array(A)],
)
def test_each_unlabelled_container_gives_a_table_without_ids(data):
    table = as_table(data, "x")
    assert table.values.dtype == float and np.array_equal(table.values, A)
    assert not table.has_ids and not table.has_names


@pytest.mark.parametrize(
    "data",
    [
        np.ma.masked_equal(A.astype(int), 6),
        np.ma.masked_invalid(np.where(A == 6, np.inf, A)),
        list(np.ma.masked_equal(A, 6)),
        np.ma.masked_equal(A, 6).view([(name, float) for name in NAMES])[:, 0],
        np.where(A == 6, None, A),
        FRAME.mask(A == 6).astype("Int64"),
        FRAME.mask(A == 6).astype("int64[pyarrow]"),
        FRAME.astype(object).mask(A == 6, pd.NA),
        pl.from_pandas(FRAME.mask(A == 6).astype("Int64")),
    ],
)
def test_each_form_of_a_missing_cell_becomes_nan(data):
    table = as_table(data, "x")
    assert table.has_gaps and not table.rows([0, 2]).has_gaps
    np.testing.assert_array_equal(table.values, np.where(A == 6, np.nan, A))


@pytest.mark.parametrize("wrap", [np.asarray, pd.DataFrame, xr.DataArray])
@pytest.mark.parametrize("a", [A, np.asfortranarray(A), A.astype("f4"), A[::2, ::2]])
def test_floats_are_viewed_not_copied(wrap, a):
    data = wrap(a)
    values = drop_unusable(as_table(data, "x"), "x").values
    assert np.shares_memory(values, np.asarray(data))
    assert a.flags.writeable and not values.flags.writeable


@pytest.mark.parametrize("shape", [(20_000, 100), (200, 10_000)])
def test_no_table_sized_temporary(shape):
    a = np.random.default_rng(0).random(shape)
    a[5, 5] = np.nan
    tracemalloc.start()
    assert drop_unusable(as_table(a, "x"), "x").has_gaps
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < a.nbytes / 16


def test_sums_that_overflow_are_neither_gaps_nor_infinities():
    assert not as_table(np.full((9, 2), 3e38, "f4"), "x").has_gaps


@pytest.mark.parametrize(
    "data, message",
    [
        (FRAME.set_axis(list("abab")), "duplicate sample IDs: 'a', 'b'"),
        (FRAME.set_axis(list("uuv"), axis=1), "duplicate feature names: 'u'"),
        (FRAME.set_axis(["a", None, "c", "d"]), "missing sample IDs, at positions 1"),
        (FRAME.assign(note=list("abcd")), "'note' .text such as 'a'"),
        (FRAME.assign(v=FRAME.v.astype(str)), "'v' .numbers stored as text"),
        (FLAT.assign(mouse=["1.5", "2.5", "<1", "4.0"]), "'mouse' .text such as '<1'"),
        (FRAME.assign(day=pd.Timestamp("2020-01-01")), "'day' .dates"),
        (FRAME.assign(site=pd.Categorical([1, 2, 1, 2])), "'site' .categories"),
        (A + 1j, "complex"),
        (FRAME.replace({6: -np.inf, 7: np.nan}), "infinite values in columns 'v'.*'NA'"),
        (FRAME.iloc[:0], "empty"),
        (pd.DataFrame(), "empty"),
        ([], "empty"),
        ([[1, 2], [3]], "unequal length"),
        (np.ones((2, 2, 2)), "two dimensions"),
        (xr.DataArray(np.ones((2, 2, 2))), "give it two"),
        (ARRAY.to_dataset(name="rna"), "Dataset.*'rna'"),
        (None, "got NoneType"),
        (sparse.coo_array((10**5, 10**5)), "sparse"),
    ],
)
def test_bad_tables_are_named(data, message):
    with pytest.raises((TypeError, ValueError), match=f"^y .*{message}"):
        as_table(data, "y")


def test_sample_coordinates_are_kept():
    anndata, group = pytest.importorskip("anndata"), list("aabb")
    annotated = anndata.AnnData(sparse.csr_matrix(A), obs=pd.DataFrame({"group": group}, IDS))
    nested = FRAME.set_axis(pd.MultiIndex.from_arrays([group, [1, 2, 1, 2]], names=["group", "t"]))
    for data in (ARRAY.assign_coords(group=("sample", group)).T, annotated, nested):
        assert list(as_table(data, "x").rows([3, 0]).coords["group"]) == ["b", "a"]
    assert list(as_table(nested, "x").samples) == ["a/1", "a/2", "b/1", "b/2"]


def test_unusable_columns_are_found_however_late_they_vary():
    a = np.full((3000, 7), 0.3)
    a[:, 1] = a[1:, 2] = a[:-2, 3] = np.nan
    a[-1, 3:5] = 1
    a[::2, 5] = 0.1 + 0.2
    a[:, 6] = 1e9 + np.arange(3000) % 2
    with pytest.warns(DataWarning, match="4 of the 7 columns of x.*0, 1, 2, 5"):
        assert list(drop_unusable(as_table(a, "x"), "x").features) == [3, 4, 6]
    with pytest.raises(ValueError, match="Every column of x"):
        drop_unusable(as_table(a[:1], "x"), "x")


def matched(data, features=("u", "w"), has_names=True):
    table = as_table(data, "x")
    return match_features(table, pd.Index(features), "x", has_names=has_names, width=3)


def test_new_data_are_matched_by_name_or_position():
    for data in (FRAME.iloc[:, ::-1].assign(z=1), A[:, ::2], ARRAY.rename(sample="who").T):
        assert np.array_equal(matched(data).values, A[:, ::2])
    for data in (A, A[:, ::2], FRAME, pd.DataFrame(A)[[2, 0, 1]]):
        assert np.array_equal(matched(data, [0, 2], False).values, A[:, ::2])
    with pytest.raises(ValueError, match="lacks 1 .*'w'"):
        matched(FRAME[["u", "v"]])
    with pytest.raises(ValueError, match="has 6 columns"):
        matched(np.hstack([A, A]))


def test_a_single_new_sample_is_matched_to_the_features():
    for data in (FRAME.loc["c"][::-1], ARRAY.sel(sample="c"), FRAME.loc[["c"]]):
        assert matched(data).values.tolist() == [[9, 8]] and list(matched(data).samples) == ["c"]
    assert matched(A[2], [0, 2], False).values.tolist() == [[9, 8]]
    assert matched(FRAME.loc["c"], [0, 2], False).values.tolist() == [[9, 8]]


@pytest.mark.parametrize("form", ["raw", "backed", "backed view", "backed raw", "lazy"])
@pytest.mark.parametrize("store", [np.asarray, sparse.csr_matrix, sparse.csc_matrix])
@pytest.mark.filterwarnings("ignore:::anndata", "ignore:::dask")
def test_anndata_in_every_state(form, store, tmp_path):
    anndata = pytest.importorskip("anndata")
    obs = pd.DataFrame({"group": pd.Categorical(list("aabb"))}, IDS)
    cells = anndata.AnnData(store(A), obs=obs, var=pd.DataFrame(index=NAMES))
    cells.raw = cells
    cells.write_h5ad(path := tmp_path / "cells.h5ad")
    data = {
        "raw": lambda: cells.raw,
        "backed": lambda: anndata.read_h5ad(path, backed="r"),
        "backed view": lambda: anndata.read_h5ad(path, backed="r")[:4],
        "backed raw": lambda: anndata.read_h5ad(path, backed="r").raw,
        "lazy": lambda: anndata.experimental.read_lazy(path),
    }[form]()
    table = as_table(data, "x", chunks_of)
    assert (list(table.samples), list(table.features)) == (IDS, NAMES)
    assert "raw" in form or list(table.coords["group"]) == list("aabb")
    if table.chunked:
        assert np.array_equal(task(np.copy, table.values).compute(), A)
        with pytest.raises(TypeError, match="to_memory"):
            as_table(data, "x")
        table = as_table(data.to_memory(), "x")
    assert np.array_equal(table.values, A) and list(table.samples) == IDS


def test_the_advice_for_a_dask_frame_keeps_its_labels():
    x = pytest.importorskip("dask.dataframe").from_pandas(FRAME, npartitions=2, sort=False)
    with pytest.raises(TypeError, match="Dask DataFrame") as refusal:
        as_table(x, "x", chunks_of)
    advice = str(refusal.value).split("keeps them: ")[1].rstrip(".")
    table = as_table(eval(advice, {"xarray": xr, "x": x}), "x", chunks_of)
    assert table.chunked and (list(table.samples), list(table.features)) == (IDS, NAMES)


@pytest.mark.parametrize("ids", ["id", "mouse", "index"])
@pytest.mark.parametrize("order", [["mouse", "assay"], ["assay", "mouse"]])
def test_the_advice_for_a_long_frame_makes_it_wide(ids, order):
    x = FLAT.melt("mouse", var_name="assay").sort_values(order).assign(plate=1)
    x = x.set_index("mouse") if ids == "index" else x.rename(columns={"mouse": ids})
    with pytest.raises(ValueError, match="long table") as refusal:
        as_table(x, "x")
    wide = eval(str(refusal.value).split("in pandas with ")[1].rstrip("."), {"x": x})
    assert np.array_equal(wide.loc[IDS, NAMES], A)
