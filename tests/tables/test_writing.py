import csv
import io
import os

import pandas as pd
import pytest

from ggjax.tables._write import to_csv, write_whole


def test_text_cannot_become_a_formula_and_numbers_are_untouched():
    texts = ["=1+1", "+A1", "-A1", "@SUM(A1)", " =1", "\tx"]
    table = pd.DataFrame({"=name": pd.Categorical(texts), "x": -0.1 - 0.2})
    header, *rows = csv.reader(io.StringIO(to_csv(table).decode()))
    assert header == ["'=name", "x"]
    assert rows == [["'" + text, repr(-0.1 - 0.2)] for text in texts]


def test_a_failed_write_leaves_the_old_file_and_nothing_else(tmp_path, monkeypatch):
    def disk_full(descriptor):
        raise OSError(28, "No space left on device")

    path = tmp_path / "out.csv"
    write_whole(path, b"old")
    monkeypatch.setattr(os, "fsync", disk_full)
    with pytest.raises(OSError, match=r"No space.*out\.csv"):
        write_whole(path, b"new")
    assert [(file.name, file.read_bytes()) for file in tmp_path.iterdir()] == [("out.csv", b"old")]


def test_a_private_file_stays_private(tmp_path):
    path = tmp_path / "out.csv"
    path.touch(0o600)
    mode = path.stat().st_mode
    write_whole(path, b"new")
    assert (path.read_bytes(), path.stat().st_mode) == (b"new", mode)
