import gzip
import io

import numpy as np
import openpyxl
import pandas as pd
import pytest

from ppls_nb.files import text, workbooks
from ppls_nb.support.messages import DataWarning
from ppls_nb.tables.pairing import pair
from ppls_nb.tables.reader import read_table

pytestmark = pytest.mark.filterwarnings("error")
CSV = "sample,Größe,b,c\n007,1234.5,2,-0.25\nNA,0.1,,3e-05\ns3,7,8,9\n"
WANTED = pd.DataFrame(
    [[1234.5, 2, -0.25], [0.1, np.nan, 3e-5], [7, 8, 9]], ["007", "NA", "s3"], ["Größe", "b", "c"]
)
ROWS = [["sample", *WANTED], ["007", 1234.5, 2, -0.25], ["NA", 0.1, None, 3e-5], ["s3", 7, 8, 9]]
GERMAN = CSV.replace(",", ";").replace(".", ",")


def workbook(**sheets):
    book, buffer = openpyxl.Workbook(), io.BytesIO()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(buffer)
    return buffer.getvalue()


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        file = tmp_path / "table"
        file.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_table(file, **options)

    return read


def check(frame):
    pd.testing.assert_frame_equal(frame, WANTED, check_names=False, check_exact=True)


FORMS = {
    "plain": CSV,
    **{e: CSV.encode(e) for e in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")},
    **{f"missing {s}": CSV.replace(",,", f",{s},") for s in ("NA", "n/a", "#N/A", ".", "NULL")},
    "gzip": gzip.compress(CSV.encode()),
    "windows lines": CSV.replace("\n", "\r\n"),
    "mac lines": CSV.replace("\n", "\r"),
    "blank rows": "\n,,,\n" + CSV.replace("\n", "\n\n"),
    "tabs": CSV.replace(",", "\t"),
    "aligned": CSV.replace(",,", ",NA,").replace(",", "   "),
    "spaces": CSV.replace(",", " , "),
    "decimal comma": GERMAN,
    "thousands point": GERMAN.replace("1234", "1.234"),
    "thousands comma": CSV.replace("1234.5", '"1,234.5"'),
    "true minus": CSV.replace("-0", "−0"),
    "separate accents": CSV.replace("ö", "o\u0308"),
    "sep line": "sep=;\n" + GERMAN,
    "titles": "Plate 2,,,\nYear,2024,,\n\n" + CSV,
    "wide title": "Glycans, plate 2, by mass, raw\n\n" + CSV,
    "comments": "# made by a, b, c, d\n" + CSV,
    "R header": CSV.removeprefix("sample,"),
    "empty corner": CSV.removeprefix("sample"),
    "row numbers": "".join(f"{k or ''},{line}\n" for k, line in enumerate(CSV.splitlines())),
    "trailing separator": CSV.replace("\n", ",\n"),
    "IDs last": "Größe,b,c,id\n1234.5,2,-0.25,007\n0.1,,3e-05,NA\n7,8,9,s3\n",
    "workbook": workbook(data=ROWS),
    "workbook, offset": workbook(data=[["Plate 2"], [], *([None, *row] for row in ROWS)]),
    "workbook, notes": workbook(about=[["Measured in", 2024]], data=ROWS),
    "workbook, number as text": workbook(data=[*ROWS[:3], ["s3", "7,0", 8, 9]]),
}


@pytest.mark.parametrize("form", FORMS)
def test_one_table_in_many_forms(read, form):
    check(read(FORMS[form]))


@pytest.mark.parametrize(
    "content, message",
    [
        (CSV.encode("cp1252"), "Windows-1252.*Größe"),
        (CSV + "Total,1,2,3\n\nSource: our lab\n", "2 row.*line 5 .'Total'"),
        (CSV.replace("\n", ",ok\n"), "text or dates: 'ok'"),
        (workbook(data=[ROWS[0], *([*row, "ok"] for row in ROWS[1:])]), "text or dates: 4"),
    ],
    ids=["code page", "footer", "text column", "unnamed remarks"],
)
def test_what_is_assumed_or_left_out_is_said(read, content, message):
    with pytest.warns(DataWarning, match=message):
        check(read(content))


@pytest.mark.parametrize(
    "content, message, options",
    [
        (CSV.replace(",,", ",<0.1,"), "'<0.1' in column 'b', line 3", {"missing": ["<0.1"]}),
        (CSV.replace(",,", ",1_0,"), "'1_0'", {"missing": "1_0"}),
        (CSV.replace("c\n", "c\n,mg,mg,mg\n"), "line 2", {"skip_rows": [2]}),
        (CSV + "s4,1,2\n", "line 5, has 3 cells", {"skip_rows": [5]}),
        (CSV + "s4,1,5,2,3\n", "line 5, has 5 cells", {"skip_rows": [5]}),
        (CSV + "s3,1,2,3\n", "duplicate label 's3', in lines 4, 5", {"skip_rows": [5]}),
        (CSV.replace("\n", ",5%\n"), "'5%' in column", {"drop": [4]}),
        (workbook(x=ROWS[:3], y=ROWS), "sheets .'x', 'y'", {"sheet": "y"}),
    ],
    ids=lambda value: value if isinstance(value, str) and "\n" not in value else "",
)
def test_a_refusal_names_the_cause_and_an_option_settles_it(read, content, message, options):
    with pytest.raises(ValueError, match=message):
        read(content)
    check(read(content, **options))


def test_each_option_overrules_the_guess(read):
    check(read(WANTED.T.to_csv(), features_in_rows=True))
    check(read(CSV.encode("cp850"), encoding="cp850"))
    check(read(CSV.replace(",,", ",-999,"), missing=[-999]))
    check(read(CSV.replace(",", ":"), sep=":"))


@pytest.mark.parametrize("line, point", [("\t1,250\t2", 1250), (";1.250;2", 1.25)])
def test_decimal_mark_in_doubt(read, line, point):
    content = line[0].join(["id", "a", "b"]) + "\ns" + line
    with pytest.raises(ValueError, match="line 2.*decimal="):
        read(content)
    assert read(content, decimal=".").a.item() == point
    assert read(content, decimal=",").a.item() == 1251.25 - point


def test_late_evidence_decides_the_decimal_mark(read):
    content = "id\ta\tb\n" + "".join(f"s{k}\t1,250\t2\n" for k in range(300)) + "z\t0,5\t1\n"
    assert read(content).a.iloc[0] == 1.25


def test_whole_numbers_in_the_first_column(read):
    assert list(read("mouse,a\n1,5\n2,6\n3,7\n").index) == ["1", "2", "3"]
    assert read("mass index,a\n21.5,5\n30.1,6\n").shape == (2, 2)
    doubtful = "mouse,a\n31,5\n24,6\n28,7\n"
    with pytest.raises(ValueError, match="id_column"):
        read(doubtful)
    assert list(read(doubtful, id_column="mouse").index) == ["31", "24", "28"]
    assert read(doubtful, id_column=False).mouse.tolist() == [31, 24, 28]


def test_numbers_in_the_first_row(read):
    a, buffer = np.random.default_rng(0).normal(size=(5, 2)), io.BytesIO()
    np.savetxt(buffer, a)
    assert np.array_equal(read(buffer.getvalue()), a)
    assert list(read("id,400,402\na,1,2\nb,3,4\n")) == ["400", "402"]
    with pytest.raises(ValueError, match="header="):
        read("400,402,404\n0.1,0.2,0.3\n")
    assert read("400,402,404\n0.1,0.2,0.3\n", header=False).shape == (2, 3)


def test_zero_padded_ids_in_a_workbook(read):
    book, buffer = openpyxl.load_workbook(io.BytesIO(workbook(data=ROWS))), io.BytesIO()
    book["data"]["A2"], book["data"]["A2"].number_format = 7, "000"
    book.save(buffer)
    check(read(buffer.getvalue()))


BROKEN = {
    "holds no table": b"",
    "needs a header": "id,a,b\n",
    "cut short": gzip.compress(CSV.encode())[:-12],
    "damaged": workbook(data=ROWS)[:-100],
    "neither text": bytes(range(256)),
    "HTML": "<html><table></table></html>",
    "encoding=": "id,a\n、,1".encode("shift_jis"),
    "never calculated": workbook(data=[*ROWS, ["s4", "=1+1", 2, 3]]),
    "closing quote": 'id,a\n"s,1\n' + 50 * "s,1\n",
    "duplicate label 'a'": "id,a,a\ns,1,2\n",
    "without a name": "id,a,,b\ns,1,2,3\n",
}


@pytest.mark.parametrize("message", BROKEN)
def test_a_broken_file_is_refused_with_its_cause(read, message):
    with pytest.raises(ValueError, match=message):
        read(BROKEN[message])


def test_a_file_past_a_size_limit_is_refused(read, monkeypatch):
    monkeypatch.setattr(text, "MAX_TEXT_BYTES", 20_000)
    monkeypatch.setattr(workbooks, "MAX_WORKBOOK_BYTES", 100_000)
    monkeypatch.setattr(workbooks, "MAX_WORKBOOK_CELLS", 10_000)
    long = 1000 * CSV.encode()
    far_cell = workbook(data=[*ROWS, *200 * [[]], {"ZZ": 1}])
    two_members = gzip.compress(long) + gzip.compress(b"\n")  # records only the last one's size
    for content in (long, gzip.compress(long), two_members, far_cell, workbook(a=1000 * [[1] * 4])):
        with pytest.raises(ValueError, match="too large"):
            read(content)


def test_paths_of_two_formats_are_paired(tmp_path):
    WANTED.to_csv(tmp_path / "x.csv.gz")
    WANTED[::-1].to_excel(tmp_path / "y.xlsx")
    both = pair(tmp_path / "x.csv.gz", str(tmp_path / "y.xlsx"))
    np.testing.assert_array_equal(both.y.values, WANTED)


def test_a_path_that_is_no_local_file_is_refused(tmp_path):
    with pytest.raises(FileNotFoundError, match="absent"):
        read_table(tmp_path / "absent.csv")
    with pytest.raises(ValueError, match="not a regular file"):
        read_table(tmp_path)
    with pytest.raises(ValueError, match="local file"):
        read_table((tmp_path / "x.csv.gz").as_uri())
