"""Which column holds the IDs, in files and sample sheets as people have them."""

import re
import sys

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from studies import study

import ppls_nb as ppls
from ppls_nb.support.messages import held_warnings
from ppls_nb.tables.pairing import pair

pytestmark = pytest.mark.filterwarnings("error")
N = 40
X, Y, KNOWN = study(N)
ORDER = np.random.default_rng(1).permutation(N)
DOTTED = [f"10317.{2000 + 5 * k:09}" for k in range(N)]
WHOLE = [4100 + 3 * k for k in range(N)]
COUNTER = range(1, N + 1)


@pytest.fixture
def save(tmp_path):
    def save(content, name="sheet.csv", **options):
        if isinstance(content, str):
            (tmp_path / name).write_text(content)
        else:
            content.to_csv(tmp_path / name, **{"index": False} | options)
        return tmp_path / name

    return save


def keyed(frame, **columns):
    """`frame` with row numbers, and with these columns in front."""
    front = pd.DataFrame({name: list(values) for name, values in columns.items()})
    return front.join(frame.reset_index(drop=True))


def shuffled(frame):
    return frame.iloc[ORDER].reset_index(drop=True)


def quiet_pair(*tables, **options):
    with held_warnings() as held:
        return pair(*tables, **options), " ".join(map(str, held))


def check(paired, rows=slice(None)):
    np.testing.assert_allclose(paired.x.values, X.values[rows])
    np.testing.assert_allclose(paired.y.values, Y.values[rows])


@pytest.mark.parametrize("ids", [DOTTED, WHOLE, 1 + ORDER[::-1]], ids=["dotted", "whole", "small"])
@pytest.mark.parametrize("name", ["#SampleID", "sample-id", "sample_name", "IID", "eid", "animal"])
def test_ids_that_look_like_numbers_pair_two_files(save, name, ids):
    x, y = keyed(X, **{name: ids}), shuffled(keyed(Y, **{name: ids}))
    paired = pair(save(x, "x.tsv", sep="\t"), save(y, "y.tsv", sep="\t"))
    check(paired)
    assert paired.pairing == f"y by ID ({name!r})"


@pytest.mark.parametrize("place", [4, 6])
def test_dotted_ids_need_not_come_first(save, place):
    y = Y.copy()
    y.insert(place, "kit", DOTTED)
    check(pair(save(keyed(X, kit=DOTTED), "x.csv"), save(y[::-1], "y.csv")))


def test_the_two_columns_of_ids_may_have_different_names(save):
    x, y = keyed(X, kit=DOTTED), shuffled(keyed(Y, swab=DOTTED))
    check(pair(save(x, "x.csv"), save(y, "y.csv")))


def test_numeric_ids_pair_files_that_share_only_some_samples(save):
    x, y = keyed(X, kit=DOTTED)[:32], keyed(Y, kit=DOTTED)[8:][::-1]
    with pytest.warns(ppls.DataWarning, match="24 remain"):
        check(pair(save(x, "x.csv"), save(y, "y.csv")), slice(8, 32))


@pytest.mark.parametrize("name", ["sample_name", "kit"])
@pytest.mark.parametrize("read_y", [pd.read_csv, str])
def test_dotted_ids_that_pandas_read_as_floats_still_match(save, name, read_y):
    x = pd.read_csv(save(keyed(X, **{name: DOTTED}), "x.csv"))
    check(pair(x, read_y(save(shuffled(keyed(Y, **{name: DOTTED}))))))


def test_whole_ids_match_those_written_with_a_point(save):
    x, y = keyed(X, id=WHOLE), shuffled(keyed(Y, SEQN=np.array(WHOLE, float)))
    check(pair(save(x, "x.csv"), save(y, "y.csv")))


@pytest.mark.parametrize("first", ["FID", "#FID"])
@pytest.mark.parametrize("families", [[0] * N, WHOLE, np.arange(N) // 4], ids=["0", "own", "real"])
def test_plink_files_are_paired_by_iid_and_fid_is_no_value(save, first, families):
    y, known = (shuffled(keyed(z, **{first: families, "IID": WHOLE})) for z in (Y, KNOWN))
    files = save(y, "pheno", sep=" "), save(known, "covar", sep=" ")
    paired, said = quiet_pair(X.set_axis(WHOLE), files[0], covariates=files[1])
    check(paired)
    assert list(paired.covariates.coding) == ["age", "batch"] and "position" not in said
    np.testing.assert_allclose(paired.covariates.values[:, 0], KNOWN.age)


@pytest.mark.parametrize("counter", ["", "No", "Sample", "ID"])
@pytest.mark.parametrize("ids", [list(X.index), WHOLE], ids=["words", "numbers"])
@pytest.mark.parametrize("in_file", [True, False])
def test_row_counters_give_way_to_ids_that_match(save, counter, ids, in_file):
    x, y, known = (
        keyed(z, **{counter or "Unnamed: 0": COUNTER})
        for z in (keyed(X, kit=ids), shuffled(keyed(Y, kit=ids)), keyed(KNOWN, kit=ids)[::-1])
    )
    if in_file:
        frames = zip((x, y, known), "xyk")
        x, y, known = (save(z.rename(columns={"Unnamed: 0": ""}), name) for z, name in frames)
    paired, _ = quiet_pair(x, y, covariates=known)
    check(paired)
    np.testing.assert_allclose(paired.covariates.values[:, 0], KNOWN.age)


def test_a_column_called_sample_gives_way_to_the_one_that_matches(save):
    sheet = keyed(shuffled(KNOWN.assign(accession=X.index)), Sample=[f"S{k}" for k in COUNTER])
    for form in (save(sheet), sheet, ppls.read_annotations(save(sheet))):
        np.testing.assert_allclose(pair(X, Y, covariates=form).design[:, 0], KNOWN.age)


@pytest.mark.parametrize("x_has_ids", [True, False])
def test_a_first_column_of_repeated_words_stays_a_covariate(save, x_has_ids):
    sheet = KNOWN[["batch", "age"]].assign(**{"kit": DOTTED} if x_has_ids else {})
    x = X.set_axis(DOTTED) if x_has_ids else X.values
    paired, _ = quiet_pair(x, Y.values, covariates=save(sheet))
    assert list(paired.covariates.coding) == ["batch", "age"]


def test_a_run_order_does_not_displace_ids_that_count_up(save):
    x, y = save(keyed(X, id=COUNTER), "x.csv"), save(keyed(Y, id=COUNTER), "y.csv")
    sheet = save(keyed(KNOWN, id=COUNTER, order=1 + ORDER))
    np.testing.assert_allclose(pair(x, y, covariates=(sheet, "age")).design[:, 0], KNOWN.age)


@pytest.mark.parametrize("in_file", [True, False])
@pytest.mark.parametrize("scores", [lambda r: r, lambda r: np.log(r / (N + 1 - r))])
def test_ranked_features_are_not_taken_for_ids(save, scores, in_file):
    x, y = (scores(z.rank()).reset_index(drop=True).iloc[:, :5] for z in (X, Y))
    y.columns = x.columns
    x, y = (x + 0.5, y + 0.5) if in_file else (x, y)  # whole numbers in a file are asked about
    paired, _ = quiet_pair(*((save(x, "x.csv"), save(y, "y.csv")) if in_file else (x, y)))
    np.testing.assert_allclose(paired.y.values, y)


def test_a_covariate_that_is_also_a_feature_stays_both():
    x = keyed(X, age=20 + 2 * ORDER)
    paired = pair(x, Y.values, covariates=x[["age"]].assign(batch=KNOWN.batch.values))
    assert "age" in paired.x.features and list(paired.covariates.coding) == ["age", "batch"]


def test_a_feature_that_only_the_sheet_shows_to_be_ids_is_left_out(save):
    sheet = save(shuffled(keyed(KNOWN, id=WHOLE)))
    paired = pair(keyed(X, animal=WHOLE), Y.values, covariates=sheet)
    check(paired)
    np.testing.assert_allclose(paired.design[:, 0], KNOWN.age)


def test_a_coordinate_can_hold_the_ids():
    x = xr.DataArray(X.values, dims=("sample", "f"), coords={"kit": ("sample", list(X.index))})
    check(pair(x, Y.iloc[ORDER]))


def test_two_columns_that_match_and_disagree_are_both_named(save):
    x = keyed(X, id=X.index, rack=[f"r{k}" for k in range(N)])
    y = keyed(Y, id=Y.index, rack=[f"r{k}" for k in ORDER])
    paired, said = quiet_pair(save(x, "x.csv"), save(y, "y.csv"))
    check(paired)
    assert "paired by 'id'. They also match by 'rack'" in said


def test_row_counters_do_not_rescue_ids_that_differ(save):
    x, y = keyed(X, id=X.index), shuffled(keyed(Y, id=Y.index.str.upper()))
    with pytest.raises(ValueError, match="upper and lower case"):
        pair(save(x, "x.csv", index=True), save(y, "y.csv", index=True))


def test_a_repeated_id_is_reported_although_a_counter_matches(save):
    sheet = keyed(KNOWN, No=COUNTER, id=[*X.index[:-1], "s0"])
    with pytest.raises(ValueError, match="duplicate sample IDs: 's0'"):
        pair(X, Y, covariates=save(sheet))


def test_a_renumbered_frame_does_not_take_the_first_rows_of_longer_annotations():
    x = keyed(X[5:], id=X.index[5:])
    with pytest.raises(ValueError, match="covariates has 40 entries and x has 35"):
        pair(x, Y[5:], covariates=KNOWN.reset_index(drop=True))


def test_a_ranked_feature_named_like_a_counter_stays(save):
    ranks = X.rank().astype(int).set_axis([f"V{k + 1}" for k in range(8)], axis=1)
    assert ppls.read_table(save(ranks, index=True)).equals(ranks.astype(float))


def test_row_numbers_from_zero_are_not_matched_to_a_files_ids_from_one(save):
    x = X.reset_index(drop=True).iloc[ORDER]
    with pytest.raises(ValueError, match="no sample ID in common"):
        pair(x, save(keyed(Y, id=COUNTER)))


@pytest.mark.parametrize("index", [False, True], ids=["no IDs", "row counters"])
def test_files_are_not_paired_by_position_in_silence(save, index):
    x, y = (save(z.reset_index(drop=True), name, index=index) for z, name in ((X, "x"), (Y, "y")))
    with pytest.warns(ppls.DataWarning, match="x and y were paired by.*position"):
        check(pair(x, y))


def test_a_sheet_is_not_paired_by_position_in_silence(save):
    with pytest.warns(ppls.DataWarning, match="x and covariates were paired by position"):
        pair(X.values, Y.values, covariates=save(KNOWN, index=True))


def test_the_summary_says_how_rows_were_paired_also_after_saving(save, tmp_path):
    sheet = save(keyed(KNOWN, kit=X.index))
    fit = ppls.fit(X, Y[::-1], 1, covariates=sheet, weights=np.ones(N))
    fit.save(tmp_path / "fit.nc")
    line = "paired with x: y by ID, weights by position, covariates by ID ('kit')"
    assert line in repr(fit) and line in repr(ppls.load(tmp_path / "fit.nc"))


def test_no_advice_shortens_ids_until_they_match_a_counter(save):
    sheet = keyed(KNOWN, No=COUNTER)
    for ids in ([7000 + k for k in COUNTER], [f"P{k}" for k in COUNTER]):
        with pytest.raises(ValueError, match="no row for") as refusal:
            pair(X.set_axis(ids), Y.set_axis(ids), covariates=save(sheet))
        assert "shorten them" not in str(refusal.value)


@pytest.mark.parametrize("corner", ["#SampleID", "sample-id", "id"])
@pytest.mark.parametrize("types", ["", "#q2:types\tcategorical\tnumeric\n"])
def test_qiime_metadata_is_read_with_its_types(save, corner, types):
    lines = "".join(f"{name}\t{k % 3 + 1}\t{k % 7}\n" for k, name in enumerate(DOTTED))
    sheet = save(f"{corner}\tarm\tweek\n{types}#a remark on the study\n{lines}")
    paired, _ = quiet_pair(X.set_axis(DOTTED)[::-1], Y.set_axis(DOTTED), covariates=sheet)
    assert paired.covariates.coding == {"arm": ("1", "2", "3") if types else None, "week": None}
    assert paired.design[::-1, -1].tolist() == [k % 7 for k in range(N)]


def test_a_header_that_starts_with_a_hash_may_stand_above_words(save):
    found = ppls.read_annotations(save("#SampleID\tsite\tsex\na\tgut\tf\nb\tskin\tm\n"))
    assert found.site.to_dict() == {"a": "gut", "b": "skin"}


@pytest.mark.parametrize("last", ["age", "batch"])
@pytest.mark.parametrize("name", ["sample_id", "kit", None])
def test_r_row_names_without_a_corner_cell(save, name, last):
    known = KNOWN[sorted(KNOWN, key=last.__eq__)].iloc[ORDER]
    if name:
        known = known.rename_axis(name).reset_index().set_axis(COUNTER)
    sheet = save(known, index=True, index_label=False, sep=" ")
    np.testing.assert_allclose(pair(X, Y, covariates=(sheet, "age")).design[:, 0], KNOWN.age)


def test_a_geo_matrix_without_values_says_where_they_are(save):
    comments = '!Series_title\t"x"\n!Sample_taxid\t"9"\t"9"\n!Sample_count\t"0"\t"0"\n'
    table = '!series_matrix_table_begin\n"ID_REF"\t"GSM1"\t"GSM2"\n!series_matrix_table_end\n'
    with pytest.raises(ValueError, match="holds no table.*supplementary files"):
        ppls.read_table(save(comments + table), features_in_rows=True)


def test_a_refusal_of_a_sheet_gives_the_call_that_takes_options(save):
    sheet = save(keyed(KNOWN, id=X.index.str.upper(), other=X.index)[1:])
    with pytest.raises(ValueError, match="id_column= or missing=") as refusal:
        pair(X[:10], Y[:10], covariates=(sheet, ["age"]))
    call = re.search(r"pass covariates=(.*)\.$", str(refusal.value))[1]
    known = eval(call.replace("...", "id_column='other'"), {"ppls": ppls})
    pd.testing.assert_frame_equal(known, KNOWN[["age"]][1:], check_names=False)


@pytest.mark.parametrize("index", [True, False])
def test_parquet_files_serve_as_tables_and_sheets(tmp_path, index):
    for name, frame in (("x", X), ("y", Y[::-1]), ("known", KNOWN.iloc[ORDER])):
        (frame if index else keyed(frame, id=frame.index)).to_parquet(tmp_path / name)
    paired = pair(tmp_path / "x", tmp_path / "y", covariates=(tmp_path / "known", "age"))
    check(paired)
    np.testing.assert_allclose(paired.design[:, 0], KNOWN.age)
    assert ppls.read_table(tmp_path / "x", columns="x[12]").equals(X[["x1", "x2"]])
    assert ppls.read_annotations(tmp_path / "known").age["s3"] == KNOWN.age["s3"]


def test_h5ad_files_serve_as_tables_and_sheets(tmp_path):
    anndata = pytest.importorskip("anndata")
    path = tmp_path / "x.h5ad"
    anndata.AnnData(X, obs=KNOWN.astype({"batch": "category"})).write_h5ad(path)
    paired = pair(path, Y[::-1], covariates="age", groups=(path, "batch"))
    check(paired)
    assert paired.groups.tolist() == [k % 3 for k in range(N)]
    assert ppls.read_table(path).equals(X) and list(ppls.read_annotations(path)) == list(KNOWN)


def test_a_missing_library_is_named(tmp_path, monkeypatch):
    X.to_parquet(tmp_path / "x.parquet")
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    with pytest.raises(ImportError, match="pip install pyarrow"):
        ppls.read_table(tmp_path / "x.parquet")
