"""Formats that store each column's type: Parquet, Stata and SAS."""

import io

import pandas as pd
import pyarrow as pa

from ggjax.tables._cells import TEXT, tidy
from ggjax.tables._options import Options, check_shape, option

_XPORT_ZERO = 16.0**-65  # what pandas makes of a zero in a SAS transport file


def read_parquet(content: bytes, options: Options) -> pd.DataFrame:
    import pyarrow.parquet

    file = pyarrow.parquet.ParquetFile(pa.BufferReader(content))
    check_shape(file.metadata.num_rows, file.metadata.num_columns)
    table = file.read()
    for i, field in enumerate(table.schema):
        if pa.types.is_decimal(field.type):
            table = table.set_column(i, field.name, table[i].cast(pa.float64()))
    frame = table.to_pandas(date_as_object=False)
    return _normalise(frame.reset_index(drop=not any(frame.index.names)))


def read_stata(content: bytes, options: Options) -> pd.DataFrame:
    """Read codes, except where three or more values all have labels: those make a factor."""
    codes = pd.read_stata(io.BytesIO(content), convert_categoricals=False)
    for name in codes.columns[codes.nunique().between(3, 1000)]:
        if codes[name].dtype.kind not in "if":
            continue
        try:
            labelled = pd.read_stata(io.BytesIO(content), columns=[name])[name]
        except ValueError:  # two codes share a label
            continue
        if labelled.dtype == "category" and all(
            isinstance(x, str) for x in labelled.cat.categories
        ):
            codes[name] = labelled.cat.as_unordered()
    return _normalise(codes)


def read_sas(content: bytes, options: Options) -> pd.DataFrame:
    transport = content.startswith(b"HEADER RECORD")
    if transport and b"LIBV8" in content[:80]:
        raise ValueError("it is a version 8 SAS transport file. Save it as version 5 or as CSV.")
    try:
        frame = pd.read_sas(
            io.BytesIO(content),
            format="xport" if transport else "sas7bdat",
            encoding=options.encoding or ("utf-8" if transport else "infer"),
        )
    except (UnicodeDecodeError, LookupError):
        raise ValueError(
            f"its text cannot be decoded. Name the encoding, as in {option('encoding', 'cp1252')}."
        ) from None
    if "" in frame.columns:  # pandas then mixes up the columns' values too
        raise ValueError("pandas cannot read this SAS file's column names. Save it as CSV.")
    if transport:
        numbers = frame.select_dtypes("number")
        frame[numbers.columns] = numbers.mask(numbers == _XPORT_ZERO, 0.0)
    return _normalise(frame)


def _normalise(frame: pd.DataFrame) -> pd.DataFrame:
    """Number the rows from 1, and widen the types: `age**2` would overflow Stata's bytes."""
    check_shape(*frame.shape)
    if frame.empty:
        raise ValueError("it has no rows.")
    columns = {i: _widen(frame.iloc[:, i]) for i in range(frame.shape[1])}
    table = pd.DataFrame(columns).set_axis(pd.RangeIndex(1, len(frame) + 1))
    return table.set_axis([tidy(str(name)) for name in frame.columns], axis=1)


def _widen(column: pd.Series) -> pd.Series:
    if column.dtype == "category":
        return column
    kind = pd.api.types.infer_dtype(column)
    if kind == "string":
        return column.astype(TEXT)
    if kind == "boolean":
        return column.astype("boolean" if column.hasnans else bool)
    if kind in ("floating", "empty") or (kind == "integer" and column.hasnans):
        return column.astype("float64")
    return column.astype("int64") if kind == "integer" and column.dtype.itemsize < 8 else column
