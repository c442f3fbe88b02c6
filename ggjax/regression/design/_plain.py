"""pandas' values as built-in types and NumPy's, which outlive any version of pandas."""

from typing import Any

import numpy as np
import pandas as pd

_TAG = "pandas type"


def to_plain(value: Any) -> Any:
    """A copy of nested lists and dicts, with each of pandas' objects as a dict of its parts."""
    match value:
        case dict():
            return {key: to_plain(each) for key, each in value.items()}
        case list():
            return [to_plain(each) for each in value]
        case pd.Timestamp():
            zone = None if value.tz is None else str(value.tz)
            return {_TAG: "Timestamp", "parts": [value.to_datetime64(), zone]}
        case pd.Timedelta():
            return {_TAG: "Timedelta", "parts": [value.to_timedelta64()]}
        case pd.Interval():
            return {_TAG: "Interval", "parts": to_plain([value.left, value.right, value.closed])}
        case pd.Series():
            return {_TAG: "Series", "parts": to_plain([value.tolist(), value.index.tolist()])}
        case pd.api.extensions.ExtensionArray():
            return {_TAG: "array", "parts": to_plain([value.tolist()])}
    return np.array(value) if isinstance(value, np.ndarray) else value


def from_plain(value: Any) -> Any:
    if isinstance(value, list):
        return [from_plain(each) for each in value]
    if not isinstance(value, dict):
        return value
    if _TAG not in value:
        return {key: from_plain(each) for key, each in value.items()}
    parts = from_plain(value["parts"])
    if value[_TAG] == "Timestamp":
        moment, zone = pd.Timestamp(parts[0]), parts[1]
        return moment if zone is None else moment.tz_localize("UTC").tz_convert(zone)
    return getattr(pd, value[_TAG])(*parts)
