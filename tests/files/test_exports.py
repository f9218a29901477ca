"""Tables as instruments and repositories export them. All data are invented."""

import gzip
import io
import tracemalloc

import numpy as np
import openpyxl
import pandas as pd
import pytest

from ppls_nb import DataWarning, read_table
from ppls_nb.files import text, workbooks

pytestmark = pytest.mark.filterwarnings("error")
VALUES = np.random.default_rng(0).integers(1, 900, (12, 4))
GENES, RUNS = [f"G{g}" for g in range(12)], ["s1", "s2", "s3", "s4"]


@pytest.fixture
def read(tmp_path):
    def read(rows, sep="\t", **options):
        if not isinstance(rows, bytes):
            rows = "".join(sep.join(map(str, row)) + "\n" for row in rows).encode()
        (tmp_path / "table").write_bytes(rows)
        return read_table(tmp_path / "table", **options)

    return read


def body(annotation=lambda g: [], genes=GENES):
    return [[gene, *annotation(g), *VALUES[g]] for g, gene in enumerate(genes)]


def check(table, runs=RUNS, genes=GENES):
    assert (list(table.index), list(table.columns)) == (runs, genes)
    np.testing.assert_array_equal(table, VALUES.T)


def exons(g, count):
    places = [";".join(str(900 * g + 50 * e + d) for e in range(count)) for d in (1, 40)]
    return [";".join("7" * count), *places, ";".join("+" * count), 40 * count]


COUNTS = [
    ['# Program:featureCounts v2.0; Command:"featureCounts" "-a" "genes.gtf" "-T" 4'],
    ["Geneid", "Chr", "Start", "End", "Strand", "Length", *RUNS],
]
DIA = ["Protein.Group", "Protein.Names", "Genes", "First.Protein.Description", "N.Sequences"]
GCT_13 = [["#1.3"], [12, 4, 2, 2], ["id", "pr_score", "note", *RUNS]]
GCT_13 += [["dose", "na", "na", 0.1, 1, 10, 10], ["well", "na", "na", "A1", 2, "A3", "A4"]]
EXPORTS = {  # the rows, and what the warnings must name
    "featureCounts": (COUNTS + body(lambda g: exons(g, 1 + g % 7)), "'Length'"),
    "featureCounts, one exon": (COUNTS + body(lambda g: exons(g, 1)), "'Start', 'End'"),
    "featureCounts, nine exons": (COUNTS + body(lambda g: exons(g, 9)), "'Length'"),
    "featureCounts, a huge cell": (COUNTS + body(lambda g: exons(g, 1 + 30_000 * (g == 3))), "Chr"),
    "DIA-NN": ([DIA + RUNS, *body(lambda g: [f"A{g};B", g or "", "1,4-kinase", g])], "N.Sequences"),
    "cBioPortal": ([["Hugo_Symbol", "Entrez_Gene_Id", *RUNS], *body(lambda g: [70 + g])], "Entrez"),
    "GISTIC": (
        [["Gene Symbol", "Locus ID", "Cytoband", *RUNS], *body(lambda g: [g - 3, "1p36.3"])],
        "'Locus ID', 'Cytoband'",
    ),
    "GCT 1.2": ([["#1.2"], [12, 4], ["Name", "Desc", *RUNS], *body(lambda g: [g])], "'Desc'"),
    "GCT 1.3": (GCT_13 + body(lambda g: [g / 7, -666]), "'pr_score', 'note'.*'dose'.*'well'"),
    "MetaboAnalyst": ([["Sample", *RUNS], ["Diet", "fat", "fat", "low", "low"], *body()], "Diet"),
    "MetaboAnalyst, codes": ([["Sample", *RUNS], ["Label", 0, 0, 1, 1], *body()], "'Label'"),
    "MetaboAnalyst, marked": ([["#NAME", *RUNS], ["#CLASS", "a", "a", "b", "b"], *body()], "CLASS"),
    "BioMart": (
        [["gene", "chromosome_name", "start_position", *RUNS], *body(lambda g: [g or "X", 90 * g])],
        "'chromosome_name', 'start_position'",
    ),
    "peak list": ([["name", "mz", "rt", *RUNS], *body(lambda g: [99.5 + g, 3.2])], "'mz', 'rt'"),
}


@pytest.mark.parametrize("export", EXPORTS)
@pytest.mark.parametrize("sep", ["\t", "|"])
def test_annotation_is_left_out_and_named(read, export, sep):
    rows, named = EXPORTS[export]
    with pytest.warns(DataWarning) as caught:
        check(read(rows, sep, features_in_rows=True))
    assert pd.Series([" ".join(str(w.message) for w in caught)]).str.contains(named).all()


@pytest.mark.parametrize("lines", [3, 400])
def test_a_geo_series_matrix_is_read(read, lines):
    ids, probes = [f"GSM{k}" for k in range(4)], [str(7_890_000 + 3 * g) for g in range(12)]
    rows = [
        ["!Series_title", '"Invented, 1; 2"'],
        [],
        ["!Sample_title", *(f'"m {k}"' for k in ids)],
    ]
    rows += lines * [["!Sample_taxid_ch1", *4 * ['"10090"']]] + [["!series_matrix_table_begin"]]
    rows += [['"ID_REF"', *(f'"{k}"' for k in ids)], *body(genes=probes)]
    check(read([*rows, ["!series_matrix_table_end"]], features_in_rows=True), ids, probes)


def test_a_maxquant_table_is_read_once_one_measure_is_chosen(read):
    kinds = ("Peptides", "Intensity", "LFQ intensity")
    names = ["Protein IDs", "Peptide counts (all)", "Score", "Intensity"]
    names += [f"{kind} {run}" for kind in kinds for run in RUNS] + ["Reverse", "id", "Evidence IDs"]
    lists = [";".join(map(str, range(g + 1))) for g in range(12)]
    rows = body(lambda g: [lists[g], 3.5, 1e6, *[2] * 4, *2 * VALUES[g]])
    rows = [names] + [[*row, "+" * (g == 9), g, lists[g]] for g, row in enumerate(rows)]
    with pytest.raises(ValueError, match=r"columns='LFQ intensity \*'.*Line 1 was taken"):
        read(rows, features_in_rows=True)
    runs = [f"LFQ intensity {run}" for run in RUNS]
    for columns in ("LFQ intensity *", ["LFQ*s[12]", "LFQ*s?"], runs[::-1], range(12, 16)):
        check(read(rows, features_in_rows=True, columns=columns), runs)
    with pytest.raises(ValueError, match="columns must name a column.*'iBAQ"):
        read(rows, columns="iBAQ *")


def test_precursors_are_named_by_their_own_id(read):
    names = ["Protein.Group", "Stripped.Sequence", "Precursor.Charge", "Precursor.Id", *RUNS]
    rows = [[f"P{g // 3}", f"AK{g}", 2, GENES[g], *VALUES[g]] for g in range(12)]
    with pytest.warns(DataWarning, match="annotation"):
        check(read([names, *rows], features_in_rows=True))


def test_genes_without_a_symbol_or_with_the_same_one(read):
    rows = [
        ["Hugo_Symbol", "Entrez_Gene_Id", *RUNS],
        *body(lambda g: [70 + g], ["", "G2", *GENES[2:]]),
    ]
    with pytest.warns(DataWarning) as caught:
        check(read(rows, features_in_rows=True), genes=["70", "G2", "G2 (2)", *GENES[3:]])
    assert "called '70' (line 2), 'G2 (2)' (line 4)." in str(caught[0].message)


def test_clinical_table_with_comments_as_wide_as_itself(read):
    rows = [["#Patient", "Sample", "Age", "Weight"], ["#STRING", "STRING", "NUMBER", "NUMBER"]]
    rows += [["#1", 1, 1, 1], ["PATIENT_ID", "SAMPLE_ID", "AGE", "WEIGHT"]]
    rows += [[f"P-{k // 2}", f"S-{k}", 40 + k if k else "[Not Available]", 60.5] for k in range(8)]
    with pytest.warns(DataWarning, match="PATIENT_ID"):
        table = read(rows)
    assert table.shape == (8, 2) and table.loc["S-2", "AGE"] == 42 and table.AGE.count() == 7
    with pytest.raises(ValueError, match="line 13.*Line 4 was taken as the header"):
        read([*rows, ["P-9", "S-9", 1]])


@pytest.mark.parametrize("first", ["G0", "Sample_A", "#1"])
def test_a_header_may_start_like_a_comment(read, first):
    rows = [["# from a biom file"], ["#OTU ID", *RUNS], *body(genes=[first, *GENES[1:]])]
    check(read(rows, features_in_rows=True), genes=[first, *GENES[1:]])


def test_what_only_looks_like_annotation_stays(read):
    assert list(read([["mouse", "Length", "Start", "Score"], *[[g, 1, 2, 3] for g in GENES]])) == [
        "Length",
        "Start",
        "Score",
    ]
    times = [["gene", "Start", "Middle", "End"], *[[g, 1.5, 2.5, 3.5] for g in GENES]]
    assert list(read(times, features_in_rows=True).index) == ["Start", "Middle", "End"]
    counts = read(
        COUNTS + body(lambda g: exons(g, 2)), features_in_rows=True, columns=["Length", "s*"]
    )
    assert list(counts.index) == ["Length", *RUNS]


def test_a_class_beside_the_sample_id_is_no_feature(read):
    rows = [
        ["Sample", "Label", *GENES],
        *([run, k % 2, *VALUES[:, k]] for k, run in enumerate(RUNS)),
    ]
    with pytest.warns(DataWarning, match="annotation: 'Label'"):
        check(read(rows, ","))
    assert read(rows, ",", columns="Label").Label.tolist() == [0, 1, 0, 1]


@pytest.mark.parametrize("ids", ["SampleID", "Run"])
@pytest.mark.parametrize("assays", [5, 300])
@pytest.mark.parametrize("by_assay", [False, True])
def test_the_advice_for_a_long_table_makes_it_wide(read, ids, assays, by_assay):
    rows = [[f"s{i}", f"p{j}", "ok", 0.5, i + j / 8] for i in range(9) for j in range(assays)]
    rows.sort(key=lambda row: row[by_assay])
    names = [ids, "Assay", "QC", "LOD", "NPX"]
    with pytest.raises(ValueError, match="long table") as refusal:
        read([names, *rows])
    call = str(refusal.value).split("wide with ")[1].split(". Line")[0]
    assert eval(call, {"frame": pd.DataFrame(rows, columns=names)}).loc["s2", "p4"] == 2.5


def test_a_numeric_code_for_missing_may_have_decimals(read):
    table = read([["id", "a"], ["s1", "-999.0"], ["s2", "-999"], ["s3", "1.5"]], missing=[-999])
    assert table.a.isna().tolist() == [True, True, False]


@pytest.mark.parametrize("mark", [b"", b"\xef\xbb\xbf"])
@pytest.mark.parametrize("stray, shown", [(b"\xb5", "µ"), (b"\x81", "\ufffd")])
def test_one_stray_byte_leaves_the_other_accents(read, mark, stray, shown):
    content = mark + "id,Größe,TGF-β\nZoë,1,2\n".encode() + stray + b"g,3,4\n"
    with pytest.warns(DataWarning, match=f"1 stray byte.*'{shown}g' on line 3"):
        table = read(content)
    assert (list(table), list(table.index)) == (["Größe", "TGF-β"], ["Zoë", f"{shown}g"])


def with_formula(result, calculated):
    book = pytest.importorskip("xlsxwriter").Workbook(buffer := io.BytesIO())
    book.calc_on_load = not calculated
    sheet = book.add_worksheet()
    for line, row in enumerate([["id", "a", "b"], ["s1", 1.5, 0], ["s2", 1.5, 2], ["s3", 0, 3]]):
        sheet.write_row(line, 0, row)
    sheet.write_formula("B4", "=B2-B3" + 30 * "+B2-B3", value=result)
    book.close()
    return buffer.getvalue()


def test_a_formula_stored_as_zero_is_refused_and_a_true_zero_is_not(read):
    with pytest.raises(ValueError, match="formula never calculated.*line 4"):
        read(with_formula(0, calculated=False))
    assert read(with_formula(0, calculated=True)).a.tolist() == [1.5, 1.5, 0]
    assert read(with_formula(7, calculated=False)).a.tolist() == [1.5, 1.5, 7]


@pytest.mark.parametrize("cell", ["A1048576", "XFD3", "XFD5000"])
def test_a_formatted_empty_cell_far_from_the_table(read, cell):
    book = openpyxl.Workbook()
    for row in [["id", *GENES], *([run, *VALUES[:, k].tolist()] for k, run in enumerate(RUNS))]:
        book.active.append(row)
    book.active[cell].number_format = "0.00"
    book.save(buffer := io.BytesIO())
    check(read(buffer.getvalue()))


def test_a_small_gzip_needs_little_memory(read):
    tracemalloc.start()
    table = read(gzip.compress(b"id,a,b\ns1,1.5,2.5\ns2,2.5,1.5\n"))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert table.shape == (2, 2) and peak < 5e6


def test_limits_are_found_without_parsing(read, monkeypatch):
    monkeypatch.setattr(text, "MAX_CELLS", 1000)
    monkeypatch.setattr(text, "MAX_LINE_BYTES", 2**20)
    monkeypatch.setattr(workbooks, "MAX_WORKBOOK_CELLS", 10)
    assert read([["id", "a"], *([f"s{k}", k] for k in range(400))], 30 * " ").shape == (400, 1)
    monkeypatch.setattr(text, "text_rows", None)
    monkeypatch.setattr(openpyxl, "load_workbook", None)
    for content in (gzip.compress(400 * b"s,1,2\n"), 2**21 * b"1", with_formula(7, True)):
        with pytest.raises(ValueError, match="too large"):
            read(content)
