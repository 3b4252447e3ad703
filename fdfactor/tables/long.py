"""Long tables: one reading in each row."""

import unicodedata
from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from .._support.aliases import Frame
from .._support.checks import label_text, listing, warn
from .._support.dates import dates_unless_doubtful
from .._support.points import as_points, native
from .._support.progress import watched
from ..fdata.labels import as_coordinate
from ..observations.parse import arrange
from ..observations.values import as_values
from .cells import band_starts, is_date, is_recent, one_form
from .doubts import remark


def _unified(column: pd.Series) -> pd.Series:
    """Return a column with one Unicode form for each of its words."""
    if column.dtype.kind in "iufbmM":
        return column
    forms = one_form(column.cat.categories if column.dtype == "category" else column.unique())
    return column.astype(object).replace(forms) if forms else column


def _without_bands(column: pd.Series) -> Any:
    """Return arguments, with each band of ages as its start."""
    if column.dtype.kind in "iufbmM":
        return column
    codes, texts = pd.factorize(column)
    starts = band_starts(str(text).strip() for text in texts)
    return column if starts is None else starts[codes]


def _joined(frame: pd.DataFrame, columns: list[Any]) -> tuple[pd.DataFrame, Hashable]:
    """Return a table with a column that labels the curves by several others, and its name."""
    if len(columns) == 1 or (absent := set(columns) - set(frame.columns)):
        return frame, columns[0] if len(columns) == 1 else absent.pop()
    groups, name = frame.groupby(columns, observed=True), "_".join(map(str, columns))
    labels = [", ".join(map(label_text, key)) for key in groups.size().index]
    codes = groups.ngroup().fillna(-1).astype(int)
    return frame.assign(**{name: pd.Categorical.from_codes(codes, labels)}), name


def _dates(labels: pd.Index, name: Hashable) -> pd.Index | None:
    """Return the dates that labels spell, as text would put the curves out of order."""
    spelled = labels.inferred_type == "string" and is_date(labels[0])
    meanwhile = "they stay text, in the order of the alphabet"
    dates = dates_unless_doubtful(labels, f"The column {name!r}", meanwhile) if spelled else None
    return dates if dates is not None and is_recent(dates) else None


def _look_alike(labels: pd.Index) -> list[Any]:
    """Return the labels that differ from another only in case, spaces or a last point."""
    texts = pd.Index([label for label in labels if isinstance(label, str)], dtype=object)
    plain = (unicodedata.normalize("NFKC", text).casefold().rstrip(".") for text in texts)
    folded = pd.Index([" ".join(text.split()) for text in plain], dtype=object)
    return list(texts[folded.duplicated(keep=False)])


@watched
def from_long(
    frame: Frame,
    curve: Hashable | list[Hashable] = "curve",
    arg: Hashable = "arg",
    value: Hashable = "value",
) -> xr.DataArray:
    """Turn a table with one reading in each row into data that can be smoothed.

    The order of the rows does not matter: curves are sorted by label. Rows with the same curve
    and argument are kept as replicates. Other columns that are constant within each curve become
    coordinates. A band of ages, such as ``1-4``, stands for its start.

    Parameters
    ----------
    frame : DataFrame
        Of pandas or Polars, or an Arrow table.
    curve, arg, value : str
        The columns, or index levels, with the curve's label, the argument and the reading.
        Several columns, in a list, label the curves together. Labels that spell dates become dates.

    Returns
    -------
    DataArray
        Over (`arg`, `curve`) with NaN in gaps. If such a grid would be large and over two thirds
        empty, it is over (``reading``, `curve`) and `arg` is a coordinate over both.

    See Also
    --------
    from_wide : For a table with a curve in each row or column.

    Examples
    --------
    >>> import pandas as pd, fdfactor as fdf
    >>> table = pd.DataFrame({"id": [7, 7, 9], "week": [1, 2, 2], "kg": [3.1, 3.4, 2.9]})
    >>> fdf.from_long(table, curve="id", arg="week", value="kg").values
    array([[3.1, nan],
           [3.4, 2.9]])
    """
    return lay_out(as_frame(frame), curve, arg, value)


def as_frame(frame: Any) -> pd.DataFrame:
    """Return a table of any library as pandas'."""
    if not isinstance(table := native(frame), pd.DataFrame):
        raise TypeError(
            f"frame is a {type(frame).__name__}; give a pandas DataFrame, or a table of Polars or "
            "Arrow."
        )
    return table


def lay_out(
    frame: pd.DataFrame, curve: Any, arg: Hashable, value: Hashable, read: bool = False
) -> xr.DataArray:
    """Return a long table's curves; if it was ``read`` from a file, its dates are dates already."""
    levels = [name for name in frame.index.names if name is not None and name not in frame.columns]
    frame = frame.reset_index(levels) if levels else frame
    if isinstance(curve, list):
        frame, curve = _joined(frame, curve)
    roles = {"curve": curve, "arg": arg, "value": value}
    for role, name in roles.items():
        if list(frame.columns).count(name) != 1 or list(roles.values()).count(name) > 1:
            raise ValueError(
                f"{role}={name!r} does not name a column of its own; choose from "
                f"{listing(frame.columns, 12)}."
            )
    values = as_values(frame[value], f"The column {value!r}")
    placed: Any = (frame[curve].notna() & frame[arg].notna()).to_numpy()
    if (lost := ~placed & ~np.isnan(values)).any():
        raise ValueError(
            f"Rows {listing(frame.index[lost])} have a value but no {curve!r} or {arg!r}; fill or "
            "drop them."
        )
    placed, names = slice(None) if placed.all() else placed, _unified(frame[curve])
    try:
        codes, labels = pd.factorize(names, sort=True)
    except TypeError:  # labels of mixed types have no order
        codes, labels = pd.factorize(names)
    if not read and (dates := _dates(labels, curve)) is not None:
        ranks, labels = pd.factorize(dates, sort=True)
        codes = np.where(codes < 0, -1, ranks[codes])
    if alike := _look_alike(labels):
        (remark if read else warn)(
            f"The labels {listing(alike)} differ only in case, spaces or the like, and are read as "
            "different curves; if they are not, spell them alike."
        )
    if isinstance(labels, pd.CategoricalIndex):
        labels = pd.Index(list(labels), tupleize_cols=False)
    labels = labels.to_flat_index()
    points = as_points(_without_bands(frame[arg].iloc[placed]), f"The column {arg!r}")
    array = arrange(codes[placed], points, values[placed], labels, (arg, curve)).rename(value)
    for name in frame.columns[~frame.columns.duplicated(keep=False)]:
        if name not in (*roles.values(), *array.dims, "basis", "factor"):
            groups = _unified(frame[name])[codes >= 0].groupby(codes[codes >= 0])
            if groups.nunique().max() == 1:
                array = array.assign_coords({name: (curve, as_coordinate(groups.first()))})
    return array
