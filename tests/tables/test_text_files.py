import gzip
import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ggjax import read_table
from ggjax.tables import _options

CLEAN = """time,died,âge moyen,arm
306.5,true,74,control
1455.25,false,,Zürich
1010,false,56,control
"""
EXPECTED = pd.DataFrame(
    {
        "time": [306.5, 1455.25, 1010],
        "died": [True, False, False],
        "âge moyen": [74, np.nan, 56],
        "arm": ["control", "Zürich", "control"],
    }
)
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")


def read(content, **options):
    return read_table(
        io.BytesIO(content.encode() if isinstance(content, str) else content), **options
    )


SAME_TABLE = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16 with tabs": CLEAN.replace(",", "\t").encode("utf-16"),
    "UTF-16 with no mark": CLEAN.encode("utf-16-le"),
    "UTF-32": CLEAN.encode("utf-32"),
    "gzip": gzip.compress(CLEAN.encode()),
    "Windows line ends": CLEAN.replace("\n", "\r\n"),
    "old Mac line ends": CLEAN.replace("\n", "\r"),
    "decimal commas": EUROPEAN,
    "thousands points": EUROPEAN.replace("1455", "1.455").replace("1010", "1.010"),
    "thousands spaces": EUROPEAN.replace("1455", "1\u00a0455"),
    "thousands commas": CLEAN.replace("1455.25", '"1,455.25"').replace("1010", '"1,010"'),
    "Excel's separator line": "sep=;\n" + EUROPEAN,
    "title": "Trial 7, final data\n\n" + CLEAN,
    "title with many commas": "Berlin, Bonn, Mainz, Ulm, Zürich\n" + CLEAN,
    "padded title": "Trial 7;;;\n;;;\n" + EUROPEAN,
    "comments": "# Exported: 2019-01-19\n# Site,12\n" + CLEAN,
    "empty rows": CLEAN.replace("control\n", "control\n\n , ,,\n"),
    "stray spaces": CLEAN.replace(",", " , "),
    "trailing separator": CLEAN.replace("\n", ",\n"),
    "yes and no": CLEAN.replace("true", "YES").replace("false", "No"),
    "T and F": CLEAN.replace("true", "T").replace("false", "F"),
    "NA": CLEAN.replace(",,", ",NA,"),
    "a dot": CLEAN.replace(",,", ",.,"),
    "separate accents": CLEAN.replace("â", "a\u0302").replace("ü", "u\u0308"),
}


@pytest.mark.parametrize("content", SAME_TABLE.values(), ids=SAME_TABLE)
def test_files_as_people_save_them_give_the_clean_table(content):
    pd.testing.assert_frame_equal(read(content), EXPECTED)


def test_a_code_page_is_assumed_aloud_and_can_be_named():
    with pytest.warns(UserWarning, match="line 1.*Windows-1252.*--encoding"):
        pd.testing.assert_frame_equal(read(CLEAN.encode("cp1252")), EXPECTED)
    assert list(read("срок\n1\n".encode("cp1251"), encoding="cp1251")) == ["срок"]


REFUSED = {
    "t,x\n1,2\n3,oops\n5,6\n": "'oops' in row 3 of column 'x' is not a number",
    "t,x\n\n1,2\n\n3,1O\n": "'1O' in row 5 of column 'x'",
    "t,x\ndays,kg\n1,2\n3,4\n": "'days' in row 2 .*--header-row 2",
    "t,x\n1,TRUE\n2,FALSE\n3,flase\n": "'flase' in row 4 .* neither true nor false",
    "t,x\n1,Male\n2,male\n3,Male\n": "'male' in row 3 .* also spelt 'Male'",
    "t,x\n1,2020-02-30\n": "not a date",
    "t,x\n" + "".join(f"{i},{i} kg\n" for i in range(20)): "'0 kg' .* not a plain number",
    "t;x\n1.250;1\n950;0\n": "'1.250' in row 2 .*--decimal",
    "t\tx\n1.250\t1\n950\t0\n": "'1.250' in row 2 .*--decimal",
    "t\n1,250\n950\n": "'1,250' in row 2 .*--decimal",
    "t;x\n1,5;1\n2,5;1\n3.5;0\n": "'3.5' in row 4 .* decimal mark ','",
    "t,x\n1,2\n3,4,5\n6,7\n": "row 3 has 3 cells, but the header in row 1 has 2",
    "t,x\n1,2\n3,4\n6": "row 4 has 1 cell,",
    't,x\n1,"a\n2,b\n3,c\n': "line 2 opens a quote",
    "id,t\na,1\nb,2\nTotal,3\n": "row 4 starts with 'Total'",
    "1,2\n3,4\n": "row 1 holds numbers",
    "t,t\n1,2\n": "2 columns are named 't'",
    "t,x\n": "no data",
    "\n\n": "empty",
    "é,x\n".encode() + b"\xe9,1\n": "line 2 is not UTF-8",
    bytes(range(256)): "not a CSV",
    b"PK\x03\x04 cut short": "damaged",
    b"PAR1\x15 cut short": "damaged",
    b"\xd0\xcf\x11\xe0": "Save it as xlsx",
}


@pytest.mark.parametrize(("content", "message"), REFUSED.items(), ids=REFUSED.values())
def test_a_doubtful_file_is_refused_in_one_line_that_names_the_cause(content, message):
    with pytest.raises(ValueError, match=message) as caught:
        read(content)
    assert "\n" not in str(caught.value)


@pytest.mark.parametrize(
    ("content", "options", "values"),
    [
        ("t;x\n1.250;1\n950;0\n", {"decimal": ","}, [1250, 950]),
        ("t;x\n1.250;1\n950;0\n", {"decimal": "."}, [1.25, 950]),
        ("t;x\n1.250;1,5\n950;0\n", {}, [1250, 950]),
        ("t,x\n1.250,1\n950,0\n", {}, [1.25, 950]),
        ("t\n674,06\n509,8\n", {}, [674.06, 509.8]),
        ("Peak flows\nt\n1\n2\n", {"columns": ["t"]}, [1, 2]),
        ("Port Pirie, Australia\nT,x\n1,2\n", {"columns": ["t"]}, [1]),
        ("t,x\nYes,1\nYES,2\nYes,3\n?,4\n", {}, ["Yes", "Yes", "Yes", "?"]),
        ("Peak flows\n\nt\n1\n2\n", {}, [1, 2]),
        ("Station,1234\nt,x\n1,2\n3,4\n", {}, [1, 3]),
        ("t   x\n 1.5  2\n 3   4\n", {}, [1.5, 3]),
        ('"","t"\n"1",5\n"2",6\n', {}, [5, 6]),
        ('t,x\n1,"two\nlines"\n2,a;b\n', {}, [1, 2]),
        ("t\n−1.5\n+2e1\nInf\n", {}, [-1.5, 20, np.inf]),
        ("t,x\n1,2\n?,2\n-999,2\n", {"missing": ["?", "-999"]}, [1, np.nan, np.nan]),
        ("t,x\n1,2\n4a,2\nNA,2\n", {"text": "T"}, ["1", "4a", "NA"]),
        ("t,x\nAA,1\nAa,2\n", {"text": ["t"]}, ["AA", "Aa"]),
        ("t,x\nyes,1\nunknown,2\n", {}, ["yes", "unknown"]),
        ("t,x\nF,1\nF,2\n", {}, ["F", "F"]),
        ("t,x\n9007199254740993,1\n9007199254740992,2\n", {}, [2**53 + 1, 2**53]),
        ("a,b\nt,x\n1,2\n", {"header_row": 2}, [1]),
        ("t:x\n1:2\n", {"separator": ":"}, [1]),
        ("T,notes\n1,2\n3,oops\n", {"columns": ["t"]}, [1, 3]),
        ("T,t\n1,2\n", {"columns": ["t"]}, [2]),
    ],
)
def test_layouts_and_options(content, options, values):
    np.testing.assert_equal(read(content, **options)["t"].tolist(), values)


def test_one_column_may_have_a_spaced_name_and_decimal_commas():
    assert read("peak flow\n674,06\n509\n").to_dict("list") == {"peak flow": [674.06, 509]}


def test_a_misspelt_column_gets_the_nearest_name():
    with pytest.raises(ValueError, match=r"no column 'tiem'\. Did you mean 'time'"):
        read(CLEAN, columns=["tiem"])


@settings(max_examples=25, deadline=None)
@given(st.lists(st.floats(allow_nan=False), min_size=1, max_size=5))
def test_doubles_survive_to_the_last_bit(values):
    assert read("t,x\n" + "".join(f"{v!r},1\n" for v in values))["t"].tolist() == values


def test_limits_cover_files_compressed_files_and_cells(tmp_path, monkeypatch):
    large = tmp_path / "large.csv"
    large.write_text("t\n" + "1\n" * 1000)
    monkeypatch.setattr(_options, "MAX_CELLS", 500)
    with pytest.raises(ValueError, match="limit of 500 cells"):
        read_table(large)
    monkeypatch.setattr(_options, "MAX_BYTES", 1000)
    for source in (large, io.BytesIO(gzip.compress(large.read_bytes()))):
        with pytest.raises(ValueError, match="limit of 1,000 bytes"):
            read_table(source)
