"""One table and one sample sheet, saved in every container, give one result or one message."""

import datetime
import decimal
import warnings
from functools import partial

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import ppls_nb as ppls

N = 48
IDS = [f"S{i:02d}" for i in range(N)]
RNG = np.random.default_rng(3)
T = RNG.normal(size=N)
X, Y = (
    pd.DataFrame((T[:, None] + 0.5 * RNG.normal(size=(N, 4))).round(3), IDS, list(names))
    for names in ("abcd", "pqrs")
)
FIT = ppls.fit(X, Y, 1)
DAYS = np.round(100 + 30 * T).astype(int)
DATES = pd.Series(pd.Timestamp("2020-01-01") + pd.to_timedelta(DAYS, "D"), IDS, name="drawn")
WRITERS = {
    "a.csv": lambda frame, path: frame.to_csv(path, index=False),
    "a.tsv": lambda frame, path: frame.to_csv(path, index=False, sep="\t"),
    "a.xlsx": lambda frame, path: frame.to_excel(path, index=False),
    "a.parquet": lambda frame, path: frame.to_parquet(path, index=False),
}


def files(frame, folder):
    for name, write in WRITERS.items():
        write(frame, folder / name)
    return [folder / name for name in WRITERS]


def outcome(call, source):
    """The result or None, and all that was said, without the file's name and line numbers."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            result, said = call(source), []
        except ppls.PPLSError as error:
            result, said = None, [str(error)]
    text = " ".join(said + [str(w.message) for w in caught if w.category is ppls.DataWarning])
    for name in (*WRITERS, " Line 1 was taken as the header."):
        text = text.replace(name, "")
    return result, text


def random_ids(rng):
    numbers = rng.choice(np.arange(1_000_000, 6_000_000), N, replace=False)
    kinds = [
        ("eid", numbers),
        ("sample", IDS),
        ("tube", [f"{k:08d}" for k in numbers]),
        ("person", IDS),
        ("mouse", numbers),
        ("id", numbers),
    ]
    return kinds[rng.integers(len(kinds))]


def random_column(rng):
    numbers = rng.normal(50, 9, N).round(1)
    kinds = [
        numbers,
        np.where(rng.random(N) < 0.2, np.nan, numbers),
        rng.integers(0, 5, N),
        rng.choice(["ill", "well", "none"], N),
        DATES.to_numpy(),
        DATES.dt.date.to_numpy(),
        DATES.dt.strftime(str(rng.choice(["%d.%m.%Y", "%m/%d/%Y", "%d %b %Y"]))).to_numpy(),
        np.where(numbers < rng.choice([45, 55]), "<3", numbers.astype(str)),
        [f"{k:.0f} yrs" for k in numbers],
        rng.choice(["none", "10", "20"], N),
        [decimal.Decimal(str(k)) for k in numbers],
    ]
    return kinds[rng.integers(len(kinds))]


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(20))
def test_a_table_is_the_same_in_every_file(tmp_path, seed):
    rng = np.random.default_rng(seed)
    frame = X.reset_index(drop=True).assign(extra=random_column(rng))
    frame.insert(rng.choice([0, 0, 2]), *random_ids(rng))
    below_limit = bool(rng.integers(2))
    (wanted, words), *others = (
        outcome(lambda path: ppls.read_table(path, below_limit=below_limit), path)
        for path in files(frame, tmp_path)
    )
    for table, text in others:
        assert text == words
        if wanted is not None:
            pd.testing.assert_frame_equal(table, wanted)
            assert table.attrs == wanted.attrs and np.array_equal(table[list("abcd")], X)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(20))
def test_a_sheet_is_the_same_in_files_frames_and_coordinates(tmp_path, seed):
    rng = np.random.default_rng(seed)
    columns = {name: random_column(rng) for name in ("first", "second")}
    sheet = pd.DataFrame({"sample": IDS, **columns}).sample(frac=1, random_state=seed)
    coords = {"sample": IDS} | {name: ("sample", np.array(c)) for name, c in columns.items()}
    fit = ppls.fit(xr.DataArray(X.to_numpy(), coords, ("sample", "feature")), Y, 1)
    paths = files(sheet, tmp_path)
    sources = [sheet, list(columns), *paths, *map(ppls.read_annotations, paths)]
    (wanted, words), *others = (
        outcome(lambda traits: ppls.trait_associations(fit, traits), source) for source in sources
    )
    for result, text in others:
        assert text == words
        if wanted is not None:
            xr.testing.assert_allclose(result, wanted)


def test_numbered_ids_leave_a_file_and_are_named_in_a_frame(tmp_path):
    frame = X.reset_index(drop=True).assign(eid=1000 + 7 * RNG.permutation(N))
    for path in files(frame, tmp_path):
        assert list(ppls.read_table(path).index) == list(map(str, frame.eid))
    with pytest.warns(ppls.DataWarning, match="look like sample IDs: 'eid'"):
        assert "eid" in ppls.fit(frame, Y.to_numpy(), 1, scale=True).params.x_feature
    with pytest.raises(ppls.PPLSError, match="variance of x is in 'eid'"):
        ppls.fit(frame.assign(eid=frame.eid * 10**5), Y.to_numpy(), 1)


@pytest.mark.parametrize(
    "form",
    ["%Y-%m-%d", "%Y/%m/%d", "%d.%m.%Y", "%d.%m.%y", "%d/%m/%Y", "%m/%d/%y", "%d-%m-%Y", "%d-%b-%y"]
    + [
        "%d%b%Y",
        "%a, %d %b %Y",
        "%a %d.%m.%Y",
        "%B %d, %Y",
        "%Y-%m-%dT%H:%M:%SZ",
        "%d.%m.%Y %H:%M",
        "%dth %B %Y",
        "%b %d, %y",
        "%d%b%Y:%H:%M:%S",
        "%Y-%m-%d %H:%M:%S GMT",
        "%Y. %m. %d.",
        "%Y年%m月%d日",
        "%m/%d/%Y %I:%M %p",
    ],
)
def test_dates_get_a_slope_per_day(tmp_path, form):
    DATES.dt.strftime(form).rename_axis("id").to_csv(path := tmp_path / "s.csv")
    assert (ppls.read_annotations(path).drawn == DATES).all()
    wanted = ppls.trait_associations(FIT, DAYS).effect.item()
    assert ppls.trait_associations(FIT, path).effect.item() == pytest.approx(wanted)


def test_distinct_dates_in_the_first_column_are_no_ids(tmp_path):
    sheet = pd.DataFrame({"drawn": pd.date_range("2020", periods=N).astype(str), "person": IDS})
    for source in (sheet, *files(sheet, tmp_path)):
        assert ppls.trait_associations(FIT, source).term.values.tolist() == ["drawn"]


def test_dates_that_cannot_all_be_read_are_named():
    with pytest.raises(ppls.PPLSError, match="'unknown' among its dates"):
        ppls.trait_associations(FIT, DATES.astype(str).mask(DAYS < 70, "unknown"))
    with pytest.warns(ppls.DataWarning, match="looks like dates, such as 2020"):
        ppls.trait_associations(FIT, DATES.dt.strftime("%Y%m%d").astype(int))


def test_new_samples_bring_their_dates_in_any_spelling():
    wanted = ppls.fit(X, Y, 1, covariates=DAYS).predict(X[:3], covariates=DAYS[:3])
    fit = ppls.fit(X, Y, 1, covariates=DATES)
    predicted = fit.predict(X[:3], covariates=DATES[:3].dt.strftime("%d.%m.%Y"))
    xr.testing.assert_allclose(predicted, wanted, atol=1e-5)


def test_dates_with_day_and_month_in_doubt_are_refused_and_the_other_traits_tested():
    sheet = pd.DataFrame(
        {"drawn": [f"{1 + i % 12}/{1 + i % 5}/2020" for i in range(N)], "t": T}, IDS
    )
    with pytest.warns(ppls.DataWarning, match="'drawn'.*day or the month first"):
        status = ppls.trait_associations(FIT, sheet).status
    assert status.values.tolist() == ["not testable", "tested"]


def test_dates_of_batches_get_a_warning_whose_advice_gives_levels(tmp_path):
    runs = [datetime.date(2020, 1, 13 + i % 3) for i in range(N)]
    pd.DataFrame({"id": IDS, "run": runs}).to_csv(path := tmp_path / "s.csv", index=False)
    with pytest.warns(ppls.DataWarning, match="categorical='run'"):
        ppls.fit(X, Y, 1, covariates=path)
    fit = ppls.fit(X, Y, 1, covariates=ppls.read_annotations(path, categorical="run"))
    wanted = ppls.fit(X, Y, 1, covariates=list("abc") * 16).scores().t
    for covariates in (path, ppls.read_annotations(path), pd.Series(runs, IDS, name="run")):
        assert np.allclose(fit.scores(X, Y, covariates=covariates).t, wanted)


@pytest.mark.parametrize("form", ["{} yrs", "{}y", "{} mL/min/1.73m2", "<{}"])
def test_measurements_with_text_are_refused_by_name(form):
    ages = pd.Series([form.format(20 + i) for i in range(N)], IDS, name="age")
    with pytest.raises(ppls.PPLSError, match="'age' has text such as"):
        ppls.trait_associations(FIT, ages)


def test_a_dose_of_none_is_a_level(tmp_path):
    sheet = pd.DataFrame({"id": IDS, "dose": ["none", "10", "20"] * 16})
    for path in files(sheet, tmp_path):
        with pytest.raises(ppls.PPLSError, match="'dose' has text such as 'none'"):
            ppls.trait_associations(FIT, path)
        levels = ppls.read_annotations(path, categorical="dose")
        assert ppls.trait_associations(FIT, levels).n.item() == N
        assert ppls.read_annotations(path, missing="none").dose.sum() == 16 * 30


def test_samples_without_a_trait_are_counted():
    trait = pd.Series(T, IDS, name="bmi").mask(np.arange(N) < 3)[:-2]
    with pytest.warns(ppls.DataWarning, match="Of 48, these are 5 for 'bmi'"):
        assert ppls.trait_associations(FIT, trait).n.item() == 43


@pytest.mark.parametrize("code", [-999, -999.0, "-999"])
@pytest.mark.parametrize("categorical", [(), "ward"])
def test_a_missing_code_holds_in_any_spelling(tmp_path, code, categorical):
    for path in files(pd.DataFrame({"id": IDS, "ward": [1.0, 2.0, -999.0] * 16}), tmp_path):
        ward = ppls.read_annotations(path, categorical=categorical, missing=[code]).ward
        assert ward.isna().tolist() == [False, False, True] * 16 and ward.nunique() == 2


def test_numbered_categories_keep_their_type_in_a_coordinate_and_a_saved_file(tmp_path):
    cluster = pd.Categorical(np.select([T < -0.4, T < 0.4], [2, 1], 3))
    x = xr.DataArray(X.to_numpy(), {"sample": IDS}, ("sample", "feature"))
    x.coords["cluster"] = "sample", cluster  # the oldest xarray cannot copy it in the constructor
    fit = ppls.fit(x, Y, 1)
    fit.save(tmp_path / "fit.nc", include_data=True)
    wanted = ppls.trait_associations(fit, pd.Series(cluster, IDS, name="cluster"))
    assert wanted.sizes["term"] == 2
    for model in (fit, ppls.load(tmp_path / "fit.nc")):
        for traits in ("cluster", model.scores().cluster):
            xr.testing.assert_allclose(ppls.trait_associations(model, traits), wanted)


@pytest.mark.parametrize("cell", ["Ward 3", "52 yrs", "3 of 4"])
def test_spaces_in_a_sheet_without_numbers_are_no_separator(tmp_path, cell):
    (path := tmp_path / "s.csv").write_text(f"id,note\na,{cell}\nb,{cell}\nc,{cell}\n")
    assert ppls.read_annotations(path).note.to_dict() == dict.fromkeys("abc", cell)


def test_a_column_with_two_dots_leaves_the_sheet_readable(tmp_path):
    (path := tmp_path / "s.csv").write_text("id,code,age\na,1.2.3,41.5\nb,4.10.1,63\n")
    assert ppls.read_annotations(path).values.tolist() == [["1.2.3", 41.5], ["4.10.1", 63]]


def test_a_header_without_a_corner_is_never_shifted(tmp_path):
    sheet = pd.DataFrame({"participant_id": [f"P{i // 4}" for i in range(N)], "age": DAYS}, IDS)
    sheet.to_csv(path := tmp_path / "s.tsv", sep="\t", index_label=False)
    assert ppls.read_annotations(path).age.tolist() == DAYS.tolist()
    sheet.assign(diet="vegan").to_csv(path, sep="\t", index_label=False)
    with pytest.raises(ppls.PPLSError, match="header is one cell shorter"):
        ppls.read_annotations(path)
    path.write_text(f"sample\t{path.read_text()}")
    assert ppls.read_annotations(path).age.tolist() == DAYS.tolist()


@pytest.mark.parametrize("first", [["<0.1", "<0.2", "<0.3", "<0.4"], ["<LOD"] * 4, ["n.d."] * 4])
def test_a_first_row_of_marks_is_a_sample(tmp_path, first):
    table = X.astype(object)
    table.iloc[0] = first
    table.to_csv(path := tmp_path / "x.tsv", sep="\t", index_label=False)
    read = ppls.read_table(path, below_limit=True, missing="n.d.")
    assert list(read.columns) == list("abcd") and list(read.index) == IDS


@pytest.mark.parametrize("form", ["%d/%m/%y", "%d.%m.%y", "%d-%b-%y"])
def test_nobody_is_born_in_the_future(tmp_path, form):
    born = pd.Series(pd.date_range("1945-03-17", "1999", N).normalize(), IDS, name="born")
    born.dt.strftime(form).rename_axis("id").to_csv(path := tmp_path / "s.csv")
    assert (ppls.read_annotations(path).born == born).all()


@pytest.mark.parametrize("form", ["%y/%m/%d", "%y-%m-%d"])
def test_a_short_year_in_front_is_not_read_as_the_day(form):
    with pytest.raises(ppls.PPLSError, match="or the year"):
        ppls.trait_associations(FIT, DATES.dt.strftime(form))


@pytest.mark.parametrize("form", ["%Y-%m", "%b %Y", "%b-%y", "%m/%Y", "%m:%d", "age: %m"])
def test_ordered_text_gets_levels_only_with_a_warning(form):
    texts = DATES.dt.strftime(form)
    with pytest.warns(ppls.DataWarning, match="each value gets its own effect"):
        ppls.trait_associations(FIT, texts)
    assert (
        "own effect"
        not in outcome(partial(ppls.trait_associations, FIT), texts.astype("category"))[1]
    )


def test_a_date_that_is_a_code_is_named():
    dates = DATES.dt.date.mask(DAYS < 70, datetime.date.max)
    with pytest.raises(ppls.PPLSError, match="'drawn' has the date 9999-12-31"):
        ppls.trait_associations(FIT, dates)


@pytest.mark.parametrize("blank", ["", "NA"])
def test_a_level_that_a_file_would_take_as_missing_is_named_in_a_frame(blank):
    with pytest.warns(ppls.DataWarning, match=f"has the level '{blank}'"):
        ppls.trait_associations(FIT, pd.Series(["ill", "well", blank] * 16, IDS, name="state"))


@pytest.mark.parametrize("code", [-99.9, "-99.9", "-99.90"])
@pytest.mark.parametrize("dtype", ["float32", "float64"])
def test_both_readers_know_a_missing_code_in_every_file(tmp_path, code, dtype):
    frame = X.mask(X > 1, -99.9).astype(dtype).reset_index(names="id")
    for path in files(frame, tmp_path):
        for read in (ppls.read_table, ppls.read_annotations):
            assert np.array_equal(read(path, missing=[code]).isna(), X > 1), (path.name, read)


@pytest.mark.parametrize("name", ["USUBJID", "PTID", "idno", "patient_num"])
def test_numbered_ids_of_trials_are_known_at_the_end_of_a_table(tmp_path, name):
    frame = X.reset_index(drop=True).assign(**{name: 1000 + 7 * np.arange(N)})
    for path in files(frame, tmp_path):
        assert ppls.read_table(path).index.name == name
