"""Polars and Arrow objects as their pandas and NumPy counterparts."""

from typing import Any

import pandas as pd


def _column(column: Any) -> pd.Series:
    try:
        return column.to_pandas()
    except ImportError:  # Polars converts through pyarrow, which it does not require
        return pd.Series(column.to_numpy() if column.dtype.is_numeric() else column.to_list())


def is_foreign(value: Any) -> bool:
    """Tell whether this is an object of Polars or Arrow, without importing either."""
    return type(value).__module__.partition(".")[0] in ("polars", "pyarrow")


def native(value: Any) -> Any:
    """Return a table as a DataFrame, a column as an array, and anything else as it is.

    Neither has row labels, so a column must not become a Series, which is matched by label.
    """
    if not is_foreign(value):
        return value
    value = value.collect() if hasattr(value, "collect") else value
    names = getattr(value, "column_names", None) or getattr(value, "columns", None)
    if names is None:
        column = _column(value)
        return column.to_numpy() if column.dtype.kind in "iufb" else pd.Index(column)
    columns = value.columns if hasattr(value, "column_names") else value.get_columns()
    return pd.concat(map(_column, columns), axis=1, ignore_index=True).set_axis(names, axis=1)
