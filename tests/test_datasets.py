from importlib.resources import files

import numpy as np
import pandas as pd

from ppls_nb.datasets import igg_glycans, nutrimouse


def test_igg_is_the_log_of_the_shipped_tables():
    data = igg_glycans()
    assert dict(data.sizes) == {"sample": 90, "x_feature": 44, "y_feature": 42}
    for table, name in ((data.x, "igg1.csv"), (data.y, "igg2.csv")):
        raw = pd.read_csv(files("ppls_nb") / "data" / name, index_col=0)
        np.testing.assert_allclose(np.exp(table), raw.loc[data.sample])
    assert set(data.group.values) == {"HC", "HBV", "CIR", "HCC"}
    assert "10.1093/nsr/nwac059" in data.source and "Korcula" in data.note


def test_nutrimouse_has_its_balanced_design():
    data = nutrimouse()
    assert data.x.shape == (40, 120) and data.y.shape == (40, 21)
    assert pd.crosstab(data.diet, data.genotype).to_numpy().tolist() == 5 * [[4, 4]]
    assert data.y.sel(sample="mouse01", y_feature="C16.0") == 26.45
    assert "Martin" in data.source


def test_each_call_gives_a_fresh_copy():
    igg_glycans().x[:] = 0
    assert igg_glycans().x.any()
