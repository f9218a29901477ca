"""The answer comes first, under the tables' own names, in plain words."""

import re
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from studies import tables, with_outliers

import ppls_nb as ppls
from ppls_nb.results.summary import methods_paragraph

pytestmark = pytest.mark.filterwarnings("ignore::ppls_nb.PPLSWarning")
X, Y = tables(80)
NAMES = ("<i>genes", "$lipids$")
BARE = re.compile(r"\b(of|in|to|with|behind) [xy]\b")


@pytest.fixture(scope="module")
def analysed():
    x = with_outliers(X, 3)
    return ppls.analyse(x, Y, r=2, robust=True, transform=(None, None), names=NAMES)


def test_a_fit_from_analyse_opens_with_its_verdict_and_leading_features(analysed):
    text, html = repr(analysed), analysed._repr_html_()
    assert " ".join(text.split()).startswith(analysed.diagnose().verdict)
    assert len(text.splitlines()) <= 15
    first = analysed.params.C.sel(component=1).to_series()
    leader = first.abs().idxmax()
    assert f"of $lipids$: {leader} ({'+' if first[leader] > 0 else '-'})" in text
    assert f"{analysed.summary().correlation[1]:.2f} (" in text
    shown, folded = html.split("<details>", 1)
    assert leader in shown and "The same fit" in folded and "<i>" not in html


@pytest.mark.slow
def test_names_replace_x_and_y_and_are_saved(analysed, tmp_path):
    ppls.report(analysed, tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    skewed = ppls.fit(np.exp(3 * X), np.exp(3 * Y), 2, transform=(None, "rank"), names=NAMES)
    for text in (page, analysed._repr_html_(), repr(skewed), repr(skewed.diagnose())):
        assert not BARE.search(text) and "genes" in text
    assert "<i>" not in page and analysed.params.W.dims == ("x_feature", "component")
    analysed.save(tmp_path / "fit.nc")
    loaded = ppls.load(tmp_path / "fit.nc")
    assert repr(loaded) == repr(analysed) and "genes" in loaded._repr_html_()
    assert methods_paragraph(loaded._state, True) == methods_paragraph(analysed._state, True)


def test_named_data_arrays_supply_the_names():
    x, y = xr.DataArray(X.values, name="genes"), xr.DataArray(Y.values, name="x")
    assert "variance: genes" in repr(ppls.fit(x, y, 1)) and "; y " in repr(ppls.fit(x, y, 1))
    assert "variance: a" in repr(ppls.fit(x, y, 1, names=("a", "b")))


def test_the_methods_count_the_samples_set_aside_and_name_no_option(analysed):
    text = methods_paragraph(analysed._state, True)
    assert f"{(analysed.sample_weights < 0.5).sum().item()} samples were set aside" in text
    assert not re.search(r"r_x|r_y|=|\bscale\b|\brobust\b|\boptions?\b", text)


def test_a_selection_shows_its_answer_first_and_stays_a_dataset(tmp_path):
    choice = ppls.select_r(X, Y, 4)
    assert isinstance(choice, xr.Dataset) and repr(choice).startswith(
        "2 joint components. A further"
    )
    assert choice._repr_html_().index("2 joint") < choice._repr_html_().index("cv_loglik")
    assert repr(choice[["cv_q2"]]).startswith("<xarray.Dataset>")
    choice.to_netcdf(tmp_path / "choice.nc", engine="h5netcdf")
    assert xr.load_dataset(tmp_path / "choice.nc").identical(choice)


def test_no_message_leaves_its_plural_to_the_reader():
    sources = (
        path.read_text(encoding="utf-8") for path in Path(ppls.__file__).parent.rglob("*.py")
    )
    assert not re.findall(r"(?<!float)(?<!len)(?<=[a-z]{3})\(s\)[ :.,\"]", "".join(sources))
