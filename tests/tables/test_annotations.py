"""Files and other forms of what is known about the samples."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from studies import study

import ppls_nb as ppls
from ppls_nb.tables.pairing import pair

X, Y, KNOWN = study(30)
FAMILY = pd.Series([f"f{i // 3}" for i in range(30)], X.index, name="family")
DESIGN = pair(X, Y, covariates=KNOWN).design


def read(tmp_path, text, encoding="utf-8", **options):
    (tmp_path / "known.csv").write_text(text, encoding)
    return ppls.read_annotations(tmp_path / "known.csv", **options)


@pytest.mark.parametrize(
    "text, encoding",
    [
        ("id,age,sex\n01,41.5,f\n02,,m\n03,60,\n", "utf-8"),
        ("id;age;sex\r\n01;41,5;f\r\n02;NA;m\r\n03;60;n/a\r\n", "utf-8-sig"),
        ("Cohort 2\n\nid\tage\tsex\n01\t41.5\t f \n02\t#N/A\tm\n\n03\t60\tNA\n", "utf-16"),
        ("sex,id,age\nf,01,41.5\nm,02,\n,03,60\n", "utf-8"),
    ],
)
def test_files_as_people_save_them(tmp_path, text, encoding):
    found = read(tmp_path, text, encoding)
    assert list(found.index) == ["01", "02", "03"]
    np.testing.assert_array_equal(found.age, [41.5, np.nan, 60])
    assert found.sex.fillna("?").tolist() == ["f", "m", "?"]


def test_codes_and_answers_stay_text(tmp_path):
    found = read(
        tmp_path,
        "mouse,cage,drug,stage,chip,plate,weight\n"
        "101,007,none,1,20050001000000001,1,-999\n"
        "102,7,statin,3a,20050001000000002,2,21.5\n",
        categorical="plate",
        missing=[-999],
        id_column=0,
    )
    assert found.loc["101"].tolist()[:5] == ["007", "none", "1", "20050001000000001", "1"]
    assert np.isnan(found.weight["101"])


def test_a_file_without_any_number_and_numeric_ids(tmp_path):
    assert read(tmp_path, "mouse;diet\nm1;fish\nm2;sun\nm3;sun\n").diet["m3"] == "sun"
    assert read(tmp_path, "mouse,diet\n101,fish\n205,sun\n330,sun\n").diet["205"] == "sun"
    assert read(tmp_path, "mouse,diet\n101,fish\n205,sun\n330,lin\n").diet["330"] == "lin"


def test_a_repeated_id_is_named_and_never_read_by_position(tmp_path):
    with pytest.raises(ValueError, match="duplicate label '101', in lines 2, 4"):
        read(tmp_path, "mouse,age\n101,4\n205,5\n101,6\n")


@pytest.mark.parametrize(
    "form",
    [
        lambda path: path,
        lambda path: str(path),
        lambda path: (path, ["age", "batch"]),
        lambda path: ppls.read_annotations(path),
        lambda path: KNOWN[::-1],
        lambda path: KNOWN[::-1].rename_axis("who").reset_index(),
        lambda path: KNOWN.astype({"batch": "category"}),
        lambda path: KNOWN.convert_dtypes(),
        lambda path: KNOWN.to_numpy(),
        lambda path: KNOWN.to_dict("list"),
        lambda path: KNOWN[::-1].rename_axis("sample").to_xarray(),
    ],
)
@pytest.mark.parametrize("suffix", [".csv", ".xlsx"])
def test_every_form_gives_one_design(tmp_path, form, suffix):
    path = tmp_path / f"known{suffix}"
    (KNOWN[::-1].to_csv if suffix == ".csv" else KNOWN[::-1].to_excel)(path)
    np.testing.assert_allclose(pair(X, Y, covariates=form(path)).design, DESIGN)


def test_sample_coordinates_by_name():
    coords = {name: ("sample", column.to_numpy()) for name, column in KNOWN.join(FAMILY).items()}
    x = xr.DataArray(X, dims=("sample", "feature")).assign_coords(coords)
    found = pair(x, Y, covariates=["age", "batch"], groups="family")
    assert np.array_equal(found.design, DESIGN) and np.array_equal(found.groups, np.arange(30) // 3)
    for wrong in ("sex", ["age", "sex"]):
        with pytest.raises(ValueError, match="sample coordinate.*'age', 'batch'.*'sex'"):
            pair(x, Y, covariates=wrong)


def test_bare_annotations_follow_x_as_it_was_given():
    with pytest.warns(ppls.DataWarning, match="Left out"):
        found = pair(X, Y[5:][::-1], covariates=KNOWN.to_numpy(), groups=list(FAMILY))
    assert np.array_equal(found.design, DESIGN[5:])
    assert np.array_equal(found.groups, np.arange(5, 30) // 3 - 1)


def test_a_files_text_ids_match_numbers(tmp_path):
    ids = pd.Index(np.arange(30) + 1000, name="id")
    KNOWN.set_axis(ids)[::-1].to_csv(tmp_path / "known.csv")
    found = pair(X.set_axis(ids), Y.set_axis(ids), covariates=tmp_path / "known.csv")
    np.testing.assert_allclose(found.design, DESIGN)


def test_one_column_of_a_file_for_groups_and_colour(tmp_path):
    import matplotlib.pyplot as plt

    path = tmp_path / "known.csv"
    KNOWN.join(FAMILY)[::-1].to_csv(path)
    assert np.array_equal(pair(X, Y, groups=(path, "family")).groups, np.arange(30) // 3)
    with pytest.raises(ValueError, match=r"groups=\(path, 'family'\)"):
        pair(X, Y, groups=path)
    fit = ppls.fit(X, Y, 1)
    ax = ppls.plot.scores(fit, color=(path, "batch"))
    assert [text.get_text() for text in ax.get_legend().get_texts()] == list("abc")
    np.testing.assert_allclose(
        ax.collections[1].get_offsets()[:, 0], fit.scores(separate=True).t[1::3, 0]
    )
    plt.close(ax.figure)


@pytest.mark.parametrize(
    "options, message",
    [
        ({"covariates": KNOWN[1:]}, "no row for 1 sample.*'s0'"),
        ({"covariates": KNOWN.rename(index=str.upper)}, "upper and lower case"),
        ({"covariates": pd.concat([KNOWN, KNOWN[:1]])}, "duplicate sample IDs: 's0'"),
        ({"covariates": KNOWN.to_numpy()[1:]}, "29 entries and x has 30"),
        ({"covariates": 3}, "must be a file, a table or a column"),
        ({"groups": FAMILY.mask(FAMILY == "f2")}, "no value for samples 's6'"),
        ({"groups": np.zeros(30)}, "all samples in one group"),
    ],
)
def test_bad_annotations_are_refused_with_the_cause(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        ppls.fit(X, Y, 1, **options)
