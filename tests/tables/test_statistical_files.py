"""The files of SAS, SPSS, Stata and R."""

import io
from datetime import date

import numpy as np
import pandas as pd
import pyreadstat
import pytest
import rdata
from rdata.conversion.to_r import build_r_object
from rdata.parser import RObjectType

from ggjax import read_table

NARROW = pd.DataFrame({"T": [5.0, 10, 0, 25], "NOTE": ["moved on", "", "", ""]})


@pytest.mark.parametrize("version", [5, 8])
def test_a_narrow_transport_file_keeps_its_last_rows(version, tmp_path):
    pyreadstat.write_xport(NARROW, path := tmp_path / "a.xpt", file_format_version=version)
    assert read_table(path)["T"].tolist() == [5, 10, 0, 25]
    with pytest.raises(ValueError, match="cut short"):
        read_table(io.BytesIO(path.read_bytes()[:-50]))


def test_text_in_a_code_page_is_assumed_aloud_and_can_be_named(tmp_path):
    pyreadstat.write_xport(NARROW, path := tmp_path / "a.xpt", file_format_version=5)
    content = path.read_bytes().replace(b"moved", b"m\xf8ved")
    with pytest.warns(UserWarning, match="Windows-1252.*--encoding"):
        assert read_table(io.BytesIO(content)).NOTE[0] == "møved on"
    assert read_table(io.BytesIO(content), encoding="latin2").NOTE[0] == "mřved on"
    with pytest.raises(ValueError, match="cannot be decoded"):
        read_table(io.BytesIO(content), encoding="utf8")


@pytest.mark.parametrize("write", [pyreadstat.write_sav, pyreadstat.write_dta])
def test_labels_dates_and_missing_codes(write, tmp_path):
    start = [date(2019, 8, 25), date(1950, 1, 2), None, date(2020, 2, 29)]
    table = pd.DataFrame({"died": [0, 1, 9, 1], "stage": [3, 1, 2, 1], "start": start})
    labels = {"died": {0: "no", 1: "yes", 9: "lost"}, "stage": {1: "low", 2: "mid", 3: "high"}}
    write(table, path := tmp_path / "a", variable_value_labels=labels)
    assert read_table(path).died.tolist() == ["no", "yes", "lost", "yes"]
    read = read_table(path, columns=["DIED", "stage", "start"], missing=[9])
    np.testing.assert_equal(read.DIED.tolist(), [0, 1, np.nan, 1])
    assert read.stage.tolist() == ["high", "low", "mid", "low"]
    assert read.start.tolist() == pd.to_datetime(start).tolist()
    assert read.attrs["value_labels"] == {"DIED": labels["died"], "stage": labels["stage"]}


def test_statas_calendars_and_single_precision_agree_with_pandas(tmp_path):
    units = ["tc", "td", "tw", "tm", "tq", "th", "ty"]
    moments = pd.to_datetime(["2019-08-25 10:30", "1950-12-30 00:00"])
    table = pd.DataFrame(dict.fromkeys(units, moments)).assign(x=np.float32([1.5, -99.9]))
    path = tmp_path / "a.dta"
    table.to_stata(path, write_index=False, convert_dates={unit: unit for unit in units})
    read = read_table(path, missing=["-99,9"])
    pd.testing.assert_frame_equal(read[units], pd.read_stata(path)[units], check_dtype=False)
    np.testing.assert_equal(read.x.tolist(), [1.5, np.nan])


@pytest.mark.parametrize("compression", ["gzip", "bzip2", "xz", None])
def test_an_r_data_frame(compression, tmp_path):
    table = pd.DataFrame(
        {
            "t": [5.5, np.nan, 20],
            "n": pd.array([1, None, 3], "Int32"),
            "died": pd.array([True, None, False]),
            "arm": pd.Categorical(["b", None, "a"], ["b", "a"]),
            "city": pd.array(["Zürich", None, "Bern"], "string[python]"),
        },
        index=pd.RangeIndex(1, 4),
    )
    rdata.write_rds(path := tmp_path / "a.rds", table, compression=compression)
    expected = table.astype({"n": float}).reset_index(drop=True)
    expected["city"] = ["Zürich", np.nan, "Bern"]  # in the type that this pandas gives to text
    pd.testing.assert_frame_equal(read_table(path), expected)


def test_rs_dates_and_row_names(tmp_path):
    table = pd.DataFrame({"start": [18133.0, np.nan]}, index=pd.Index(["Ann", "Bo"], object))
    saved = rdata.conversion.convert_python_to_r_data(table)
    converter = rdata.conversion.ConverterFromPythonToR()
    is_date = converter.convert_to_r_attributes({"class": "Date"})
    saved.object.value[0] = build_r_object(
        RObjectType.REAL, value=table.start.to_numpy(), is_object=True, attributes=is_date
    )
    rdata.unparser.unparse_file(path := tmp_path / "a.rds", saved)
    read = read_table(path)
    assert read.start.tolist() == [pd.Timestamp("2019-08-25"), pd.NaT]
    assert read[read.attrs["row_labels"]].tolist() == ["Ann", "Bo"]


def test_an_r_workspace_with_several_tables_needs_a_choice(tmp_path):
    tables = {"a": pd.DataFrame({"t": [1.0]}), "b": pd.DataFrame({"t": [2.0]})}
    rdata.write_rda(path := tmp_path / "a.RData", tables)
    with pytest.raises(ValueError, match=r"'a', 'b'.*--sheet"):
        read_table(path)
    assert read_table(path, sheet="b").t.tolist() == [2]
    rdata.write_rds(path, np.arange(3.0))
    with pytest.raises(ValueError, match="no data frame"):
        read_table(path)
