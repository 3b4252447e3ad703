"""Names for what users may pass, so that an editor can show it."""

from collections.abc import Mapping, Sequence
from datetime import date, timedelta
from typing import TYPE_CHECKING, Any, Literal, Optional, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from .arrays import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Values: TypeAlias = ArrayLike | xr.DataArray | pd.Series | Sequence[Any]
Points: TypeAlias = Values | pd.Index | date | timedelta
Grid: TypeAlias = Points | None  # by default, a fine one
Length: TypeAlias = float | timedelta | np.timedelta64  # over dates, a number counts days
# Readings: points x curves (x variables), labelled or not, or one array for each curve.
Data: TypeAlias = Values | pd.DataFrame | Mapping[Any, Any]
# For each point or each reading, laid out like the data; or the inverse of a covariance matrix.
Weights: TypeAlias = Data
# One for each curve, by position or by label; or several such, as columns or by name.
CurveWeights: TypeAlias = Data
Seed: TypeAlias = int | np.random.Generator | None

Panels: TypeAlias = Optional["Axes | Sequence[Axes] | Array"]  # one axes, or one for each panel
Color: TypeAlias = Values | None  # one colour, a coordinate's name, or a value for each curve
CurvePlot: TypeAlias = Literal["overview", "curves", "fit", "residuals"]
CheckPlot: TypeAlias = Literal["criterion", "scree", "diagnostics", "noise", "basis"]
FitPlot: TypeAlias = CurvePlot | Literal["band"] | CheckPlot
FactorPlot: TypeAlias = FitPlot | Literal["loadings", "scores", "convergence", "covariance"]
Layout: TypeAlias = Literal["columns", "rows", "long"] | None
Column: TypeAlias = str | int  # by name or by position
Label: TypeAlias = Column | list[Column] | None  # the columns that label a long table's curves
Frame: TypeAlias = pd.DataFrame | Any  # or a table of Polars or Arrow
