import io
import zipfile

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import cogfrag_lib as cf

pytestmark = pytest.mark.filterwarnings("error::cogfrag_lib.SurveyWarning")
CLEAN = "Species,GroupSize\nGnu,12\nZebra,3\nGnu,1200\n"


def read(content, *arguments, **options):
    data = content if isinstance(content, bytes) else content.encode()
    result = cf.read_groups(io.BytesIO(data), *arguments, **options)
    return (
        {k: v.tolist() for k, v in result.items()} if isinstance(result, dict) else result.tolist()
    )


def workbook(**sheets):
    buffer = io.BytesIO()
    with pd.ExcelWriter(buffer) as writer:
        for name, rows in sheets.items():
            pd.DataFrame(rows).to_excel(writer, sheet_name=name, header=False, index=False)
    return buffer.getvalue()


@pytest.mark.parametrize("column", ["GroupSize", None])
@pytest.mark.parametrize(
    "content",
    [
        *(
            CLEAN.encode(e)
            for e in ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-16-le", "utf-32"]
        ),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",", "   "),
        CLEAN.replace("Gnu", "Gnú").encode("cp1252"),
        "sep=;\nSpecies;GroupSize\nGnu;12\nZebra;3\nGnu;1.200",
        "Species;GroupSize\nGnu;12,0\nZebra;3,0\nGnu;1.200,0\n",
        'Species,GroupSize\nGnu,12.0\nZebra,3.0\nGnu,"1,200"\n',
        "Species,GroupSize\nGnu,12.000\nZebra,3.000\nGnu,1200.000\n",
        "Species,GroupSize\nGnu,12\nZebra,3\nGnu,1\u00a0200\n",
        'Dry season, 2020\n\n Species , group size \n\nGnu, 12 \n,\n"Zebra" ,3\nGnu,1\'200\n\n',
        "Group size\nSpecies,GROUP_SIZE,\nGnu,12,\nZebra,3,\nGnu,1.2e3,\n",
        "Year,2020\nSpecies,GroupSize\nGnu,12\nZebra,3\nSpecies,GroupSize\nGnu,1200\n",
        "GroupSize\n12,0\n3,0\n1200,0\n",
        'GroupSize\n12\n3\n"1,200"\n',
        workbook(
            notes=[],
            data=[
                ["Survey", None],
                [None, None],
                ["Species", "GroupSize"],
                ["a", 12.0],
                ["b", "3"],
                ["c", 1200],
            ],
        ),
    ],
    ids=range(22),
)
def test_files_as_people_save_them(content, column):
    assert read(content, column) == [12, 3, 1200]


@pytest.mark.parametrize("content", ["12\n3\n7", "12 3 7\n", "12, 3, 7", "Herds seen\n12\n3\n7"])
def test_plain_lists(content):
    assert read(content) == [12, 3, 7]


@given(
    st.lists(
        st.tuples(
            st.sampled_from(["Gnu", "a, b", "$x_<", 'say "hi"', "Zèbre"]), st.integers(1, 10**6)
        ),
        min_size=1,
    ),
    st.sampled_from(",;\t"),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
)
def test_whatever_pandas_writes_comes_back(rows, delimiter, encoding):
    frame = pd.DataFrame(rows, columns=["kind", "animals"])
    expected = {kind: part["animals"].tolist() for kind, part in frame.groupby("kind")}
    assert read(frame.to_csv(sep=delimiter, index=False).encode(encoding), by="kind") == expected
    assert cf.read_groups(frame).tolist() == frame["animals"].tolist()


def test_size_and_count_tables():
    assert read("Size,Frequency\n1,3\n5,2\n") == [1, 1, 1, 5, 5]
    assert read("1 3\n5 2\n", 0, count=1) == [1, 1, 1, 5, 5]
    table = "sp,size,count\na,1,2\nb,1,1\n"
    assert read(table, by="sp") == {"a": [1, 1], "b": [1]}
    with pytest.raises(ValueError, match="count=False"):
        read(table)
    assert read(table, count=False) == [1, 1]


@pytest.mark.parametrize(
    ("row", "cause", "rounded"),
    [
        ("Gnu,10-15", "'10-15' is a range", [13]),
        ("Gnu,c. 20", "'c. 20' is an estimate", [20]),
        ("Gnu,14.3", "'14.3' is not a whole number", [14]),
        ("Gnu,-3", "'-3' is negative", []),
        ("Gnu,many", "'many' is not a number", []),
        ("Gnu,14.333", "'14.333' may have decimals or thousands", []),
        ("Gnu,1e99", "'1e99' is above", []),
        ("Total,1215", "it looks like a row of totals", []),
    ],
)
def test_odd_rows_are_named_skipped_or_rounded(row, cause, rounded):
    with pytest.raises(ValueError, match=f"row 5: {cause}"):
        read(CLEAN + row)
    with pytest.warns(cf.SurveyWarning, match="1 odd row skipped"):
        assert read(CLEAN + row, odd="skip") == [12, 3, 1200]
    with pytest.warns(cf.SurveyWarning, match=f"row 5: {cause}"):
        assert read(CLEAN + row, odd="round") == [12, 3, 1200, *rounded]


def test_blanks_and_zeros_are_counted():
    with pytest.warns(cf.SurveyWarning) as caught:
        assert read(CLEAN + "Gnu,\nGnu,NA\nGnu,0\n") == [12, 3, 1200]
    assert [str(w.message) for w in caught] == [
        "2 blank cells left out (row 5; row 6)",
        "1 zero left out (row 7)",
    ]
    with pytest.warns(cf.SurveyWarning, match="1 blank cell"):
        assert cf.read_groups(pd.Series([2.0, 3.0, np.nan])).tolist() == [2, 3]


def test_code_pages_and_labels():
    russian = "Вид;Размер\nЗебра;3\nАнтилопа гну;12\n".encode("cp1251")
    assert read(russian, "размер", by="вид") == {"Зебра": [3], "Антилопа гну": [12]}
    with pytest.warns(cf.SurveyWarning, match="read as cp1252"):
        assert read("sp;size\nZèbre;3\n".encode("cp1252"), by="sp") == {"Zèbre": [3]}
    with pytest.warns(cf.SurveyWarning, match="kept apart"):
        assert len(read(CLEAN + "gnu,1\n,2", by="species")) == 4


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("adults,young\n1,2\n3,4", {}, "several columns.*'adults', 'young'"),
        (CLEAN, {"column": "herd"}, "matches 0 columns.*'GroupSize'"),
        ("size,size\n1,2\n3,4", {"column": "size"}, "matches 2 columns"),
        (CLEAN + "Gnu,1,200", {}, "row 5 has 3 cells"),
        (CLEAN + '"Gnu,5\nGnu,6', {}, "quotation mark near row 5"),
        ("size\n1\n2\n3\n4\n5\n15", {}, "row 7: it looks like a row of totals"),
        ("sp,size\nZèbre,1\nÉlan,2\nGnú,3\nGnú,4\n".encode() + b"\xff,5", {}, "character in row 6"),
        ("", {}, "empty"),
        ("Species,GroupSize\n", {}, "holds 0"),
        ("size,count\n1,999999999", {}, "20,000,000 groups"),
        (b"PK\x03\x04 broken", {}, "not a readable xlsx"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", {}, "not text"),
        (workbook(a=[["size"], [1]], b=[["size"], [2]]), {}, "set sheet"),
        (workbook(a=[["size"], [1], [pd.Timestamp("2020-10-15")]]), {}, "row 3.*is a date"),
        (workbook(a=[["size"], [1], [14.333]]), {}, "row 3: '14.333' is not a whole"),
    ],
    ids=range(15),
)
def test_what_is_ambiguous_or_broken_names_its_cause(content, options, message):
    with pytest.raises(ValueError, match=message):
        read(content, **options)


def test_the_size_limit_holds_for_packed_files_too(tmp_path):
    (tmp_path / "big.csv").write_bytes(b"1\n" * 26_000_000)
    with zipfile.ZipFile(tmp_path / "big.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.write(tmp_path / "big.csv")
    for name in ("big.csv", "big.xlsx"):
        with pytest.raises(ValueError, match="limit of 50 MB"):
            cf.read_groups(tmp_path / name)
