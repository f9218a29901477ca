"""New data are paired and labelled as the fitted data were, in every kind of frame."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from dense import tables
from matplotlib.figure import Figure

import ppls_nb as ppls

pytestmark = pytest.mark.filterwarnings("error::ppls_nb.DataWarning")
A, B = tables(40, 8, 6)
FIT = ppls.fit(pd.DataFrame(A).add_prefix("x"), pd.DataFrame(B).add_prefix("y"), 2)
FORMS = {
    "pandas": lambda frame: frame.reset_index(drop=True),
    "shuffled pandas": lambda frame: frame,
    "polars": pl.from_pandas,
    "lazy polars": lambda frame: pl.from_pandas(frame).lazy(),
    "arrow": lambda frame: pa.table(frame.reset_index(drop=True)),
    "records": lambda frame: frame.to_records(index=False),
}


def plotted(predicted, y):
    ax = ppls.plot.predictions(predicted, y, ax=Figure().subplots())
    return np.sort(np.asarray(ax.collections[-1].get_offsets()) @ [1, 1j])


@pytest.mark.slow
@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("key", ["id", "mouse", "sample_id"])
def test_ids_are_kept_and_used(form, key):
    ids = list(range(140, 100, -1)) if key == "sample_id" else [f"s{i}" for i in range(40)]
    x, y = pd.DataFrame(A).add_prefix("x"), pd.DataFrame(B).add_prefix("y")
    for table in (x, y):
        table.insert(0 if key == "mouse" else 3, key, ids)
        table["remark"] = "ok"
    x, y = FORMS[form](x), FORMS[form](y.sample(frac=1, random_state=0))
    scores, filled, predicted = FIT.scores(x, y), FIT.impute(x, y), FIT.predict(x)
    assert all(list(result["sample"].values) == ids for result in (scores, filled, predicted))
    np.testing.assert_allclose(scores.t, FIT.scores().t, atol=1e-10)
    np.testing.assert_array_equal(filled.y, B)
    np.testing.assert_allclose(plotted(predicted, y), plotted(FIT.predict(A), B))


def test_predictions_for_a_shuffled_frame_meet_their_own_rows():
    x, y = pd.DataFrame(A).sample(frac=1, random_state=0), pd.DataFrame(B)
    np.testing.assert_allclose(
        plotted(FIT.predict(x.add_prefix("x")), y), plotted(FIT.predict(A), B)
    )


def test_row_numbers_of_colours_are_not_taken_for_ids():
    x = pd.DataFrame(A).assign(id=range(1, 41))
    ax = ppls.plot.scores(ppls.fit(x, B, 2), color=x[0], ax=Figure().subplots())
    np.testing.assert_array_equal(ax.collections[-1].get_array(), A[:, 0])


def test_a_fits_own_results_colour_its_samples_after_some_were_left_out():
    fit = ppls.fit(A, B, 2, weights=np.arange(40) % 5)
    second = fit.scores().t.sel(component=2)
    ax = ppls.plot.scores(fit, color=second[::-1], ax=Figure().subplots())
    np.testing.assert_array_equal(ax.collections[-1].get_array(), second)
