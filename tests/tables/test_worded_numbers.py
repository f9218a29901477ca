"""A word or a sign before a number: measurements get a warning, and labels do not."""

import warnings

import numpy as np
import pandas as pd
import pytest

import ppls_nb as ppls
from ppls_nb.tables.column_types import gets_slope

AMOUNTS = np.random.default_rng(0).uniform(20, 70, 200)


@pytest.mark.parametrize("n", [12, 200])
@pytest.mark.parametrize(
    "form", ["EUR {:.2f}", "US${:.2f}", "pH{:.1f}", "age {:.0f}", "age={:.0f} y", "¥{:.0f}"]
)
def test_a_measurement_after_a_word_is_named(form, n):
    column = pd.Series([*map(form.format, AMOUNTS[:n]), "unknown"])
    with pytest.warns(ppls.DataWarning, match="'a' holds text such as .* its own effect"):
        gets_slope("a", column)


def test_prices_in_a_sheet_are_named(tmp_path):
    x, y = np.random.default_rng(1).normal(size=(2, 200, 4))
    ids = pd.Index([f"S{i}" for i in range(200)], name="id")
    pd.DataFrame({"price": map("${:.2f}".format, AMOUNTS)}, ids).to_csv(tmp_path / "s.csv")
    with pytest.raises(ppls.PPLSError, match=r"'price' has text such as '\$"):
        ppls.fit(x, y, 1, covariates=ppls.read_annotations(tmp_path / "s.csv"))


@pytest.mark.parametrize("repeats", [1, 5])
@pytest.mark.parametrize(
    "form, first", [("plate {}", 101), ("batch {}", 2), ("visit {}", 1), ("S{}", 7), ("pt-{}", 40)]
)
def test_labels_stay_levels_in_silence(form, first, repeats):
    column = pd.Series([form.format(first + i) for i in range(30)] * repeats)
    with warnings.catch_warnings(action="error"):
        assert not gets_slope("a", column)
