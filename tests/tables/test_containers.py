"""Every container, with shuffled, sorted and filtered rows, gives each sample its own values."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.figure import Figure
from studies import study

import ppls_nb as ppls
from ppls_nb.tables.pairing import pair

pytestmark = pytest.mark.filterwarnings("ignore::ppls_nb.PPLSWarning")
seeded = settings(max_examples=150, derandomize=True, deadline=None, database=None)
N = 30
X, Y, KNOWN = (frame.reset_index(drop=True) for frame in study(N))
KNOWN = KNOWN.assign(w=1.0 + np.arange(N), family=[f"f{i // 3}" for i in range(N)])
FIT = ppls.fit(X, Y, 1, covariates=KNOWN[["batch", "age"]])
IDS = {
    "words": [f"p{7 * i}" for i in range(N)],
    "from one": list(range(1, N + 1)),
    "large": [5003 + 11 * i for i in range(N)],
    "padded": [f"{3 * i:04}" for i in range(N)],
    "dotted": [f"81.{1000 + 5 * i:07}" for i in range(N)],
}


@st.composite
def row_orders(draw, filtered=True):
    """Positions of the rows: as they were, sorted or shuffled, and perhaps without a few."""
    ways = st.just(list(range(N))), st.just(list(X.x0.argsort())), st.permutations(range(N))
    dropped = draw(st.sets(st.integers(0, N - 1), max_size=4)) if filtered else ()
    return [row for row in draw(st.one_of(ways)) if row not in dropped]


def flat(frame):
    return frame.rename_axis("sample_id").reset_index()


def saved(write, name):
    def form(frame, folder):
        write(frame, path := folder / f"{frame.columns[0]}{name}")
        return path

    return form


def with_counter(frame, path):
    flat(frame).set_axis(range(1, len(frame) + 1)).to_csv(path)


LABELLED = {
    "index": lambda frame, _: frame.rename_axis("who"),
    "first column": lambda frame, _: flat(frame),
    "last column": lambda frame, _: flat(frame)[[*frame, "sample_id"]],
    "polars": lambda frame, _: pl.from_pandas(flat(frame)),
    "arrow": lambda frame, _: pa.table(flat(frame)),
    "csv": saved(lambda frame, path: flat(frame).to_csv(path, index=False), ".csv"),
    "csv from R": saved(with_counter, "_r.csv"),
    "parquet": saved(lambda frame, path: flat(frame).to_parquet(path), ".parquet"),
}
TABLES = LABELLED | {
    "DataArray": lambda frame, _: xr.DataArray(frame, dims=("sample", "feature")),
}
SHEETS = LABELLED | {
    "Dataset": lambda frame, _: frame.rename_axis("sample").to_xarray(),
    "dict of Series": lambda frame, _: dict(frame.rename_axis("who").items()),
}
BARE = {
    "array": lambda column: column.to_numpy(),
    "values": lambda column: column.values,
    "extension array": lambda column: column.array,
    "list": list,
    "tuple": tuple,
    "Index": pd.Index,
    "DataArray": lambda column: xr.DataArray(column.to_numpy(), dims="sample"),
    "polars column": lambda column: pl.Series(column.tolist()),
    "polars frame": lambda column: pl.DataFrame({column.name: column.tolist()}),
    "arrow column": lambda column: pa.chunked_array([column.tolist()]),
    "dict": lambda column: {column.name: column.to_numpy()},
}


def one_of(forms):
    return st.sampled_from(list(forms))


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("containers")


def check(paired, rows):
    np.testing.assert_allclose(paired.x.values, X.values[rows])
    np.testing.assert_allclose(paired.y.values, Y.values[rows])
    np.testing.assert_allclose(paired.covariates.values[:, -1], KNOWN.age[rows])
    assert paired.weights.tolist() == KNOWN.w[rows].tolist()
    assert paired.groups.tolist() == pd.factorize(KNOWN.family[rows])[0].tolist()


@pytest.mark.slow
@seeded
@given(
    one_of(IDS),
    one_of(TABLES),
    one_of(TABLES),
    one_of(SHEETS),
    row_orders(),
    row_orders(),
    row_orders(False),
)
def test_labelled_rows_are_paired_by_id(folder, ids, x_form, y_form, form, in_x, in_y, in_sheet):
    x, y, known = (frame.set_axis(IDS[ids]) for frame in (X, Y, KNOWN))
    columns = {"covariates": ["batch", "age"], "weights": ["w"], "groups": ["family"]}
    options = {k: SHEETS[form](known[c].iloc[in_sheet], folder) for k, c in columns.items()}
    x, y = TABLES[x_form](x.iloc[in_x], folder), TABLES[y_form](y.iloc[in_y], folder)
    paired = pair(x, y, **options)
    rows = [row for row in in_x if row in in_y]
    check(paired, rows)
    assert list(paired.x.samples.map(str)) == [str(IDS[ids][row]) for row in rows]


@pytest.mark.slow
@seeded
@given(one_of(IDS), one_of([*TABLES, "row numbers"]), one_of(BARE), row_orders(), row_orders())
def test_bare_annotations_follow_the_rows_of_x_as_given(folder, ids, x_form, form, in_x, in_y):
    x, y, known = X.iloc[in_x], Y.iloc[in_y], KNOWN.iloc[in_x]
    if x_form != "row numbers":
        x, y = (TABLES[x_form](z.set_axis(np.take(IDS[ids], z.index)), folder) for z in (x, y))
    age, w, family = (BARE[form](known[name]) for name in ("age", "w", "family"))
    paired = pair(x, y, covariates=age, weights=w, groups=family)
    check(paired, [row for row in in_x if row in in_y])


@pytest.mark.slow
@seeded
@given(row_orders(), row_orders(), row_orders(False))
def test_pandas_objects_without_ids_are_paired_by_row_number(in_x, in_y, in_sheet):
    known = KNOWN.iloc[in_sheet]
    options = {"covariates": known[["batch", "age"]], "weights": known.w, "groups": known.family}
    check(pair(X.iloc[in_x], Y.iloc[in_y], **options), [row for row in in_x if row in in_y])


def expected_prediction(rows):
    return FIT.predict(X, covariates=KNOWN).estimate.values[rows]


@pytest.mark.slow
@seeded
@given(
    one_of(IDS),
    one_of(TABLES),
    one_of(SHEETS),
    row_orders(),
    row_orders(False),
    st.sampled_from([1, 2, 3, N]),
    st.booleans(),
)
def test_new_samples_get_their_own_covariates(
    folder, ids, x_form, form, in_x, in_sheet, count, whole_sheet
):
    rows = in_x[:count]
    listed = [row for row in in_sheet if whole_sheet or row in rows]
    x, known = X.set_axis(IDS[ids]).iloc[rows], KNOWN.set_axis(IDS[ids]).iloc[listed]
    found = FIT.predict(
        TABLES[x_form](x, folder), covariates=SHEETS[form](known[["batch", "age"]], folder)
    )
    np.testing.assert_allclose(found.estimate, expected_prediction(rows))


@pytest.mark.slow
@seeded
@given(one_of(BARE), row_orders(), st.sampled_from([1, 2, 3, N]))
def test_bare_covariates_follow_new_samples(form, in_x, count):
    rows = in_x[:count]
    known = {name: BARE[form](KNOWN[name][rows]) for name in ("batch", "age") if form != "dict"}
    known = known or KNOWN.iloc[rows].to_dict("list")
    found = FIT.predict(X.iloc[rows], covariates=known)
    np.testing.assert_allclose(found.estimate, expected_prediction(rows))


@pytest.mark.slow
@settings(seeded, max_examples=30)
@given(one_of(IDS), one_of([*SHEETS, *BARE]), row_orders(), row_orders())
def test_each_dot_gets_its_own_colour(folder, ids, form, in_x, in_y):
    x, y, known = (frame.set_axis(IDS[ids]) for frame in (X, Y, KNOWN))
    fit = ppls.fit(x.iloc[in_x], y.iloc[in_y], 1)
    color = (
        SHEETS[form](known[["age"]], folder) if form in SHEETS else BARE[form](known.age.iloc[in_x])
    )
    dots = ppls.plot.scores(fit, color=color, ax=Figure().subplots()).collections[-1]
    np.testing.assert_allclose(dots.get_array(), KNOWN.age[[row for row in in_x if row in in_y]])
