"""The noise: what a user asks for, and what a fit found."""

from __future__ import annotations

from typing import Any, Literal, TypeAlias, Unpack

import numpy as np
import pandas as pd
import xarray as xr

from .._support.aliases import Color, Grid, Panels, Values
from .._support.arrays import interleave
from .._support.checks import choice, figures, number
from .._support.reported import Frozen, Labels, Reported, fields_of, plot_method, set_fields
from ..basis.floats import locate
from ..fdata.labels import match_labels
from ..observations import Observations
from ..observations.values import as_values
from ..solvers.noise.model import NoiseModel
from ..solvers.noise.search import NoiseOptions
from ..solvers.problem import PlacedProblem
from .model import Model

Part: TypeAlias = bool | Literal["auto"] | None


def _part(value: Any, name: str) -> Any:
    """Return "auto" for a part that the data decide on, or else the user's value, checked."""
    if value is None or isinstance(value, str):
        return choice(value or "auto", name, ["auto"])
    if isinstance(value, bool | np.bool_):
        return bool(value)
    if name == "rho":
        if number(value, name) >= 1:
            raise ValueError(f"rho={value!r} is not allowed; give a number from 0 to below 1.")
        return float(value)
    value = value.to_xarray() if isinstance(value, pd.Series) else value
    sizes = as_values(value, name)
    if sizes.ndim != 1 or not (np.isfinite(sizes) & (sizes > 0))[~np.isnan(sizes)].all():
        raise ValueError(f'{name} must be "auto", True, False, or a positive number for each.')
    return value.copy(data=sizes) if isinstance(value, xr.DataArray) else sizes


class Noise(Frozen):
    """Which parts of the noise a smoother allows for: ``Cov(e_i) = s_i² D^½ R D^½``.

    Each part is "auto" (estimated, and absent where the data allow), True (always estimated),
    False (left out), or its value. ``noise="auto"`` is ``Noise()``.

    Parameters
    ----------
    rho : float, bool or "auto"
        The correlation of readings that are the median spacing apart; it falls geometrically.
    by_point : sequence, bool or "auto"
        ``D``: the relative variance at each point.
    by_curve : sequence, bool or "auto"
        ``s``: the relative standard deviation of each curve.

    Examples
    --------
    >>> import fdfactor as fdf
    >>> heat = fdf.datasets.canadian_weather().temperature
    >>> fdf.smooth_basis(heat, noise=fdf.Noise(rho=0.5, by_curve=False)).noise.rho
    0.5
    """

    rho: Any
    by_point: Any
    by_curve: Any

    def __init__(
        self,
        rho: float | Part = "auto",
        by_point: Values | Part = "auto",
        by_curve: Values | Part = "auto",
    ) -> None:
        given = {"rho": rho, "by_point": by_point, "by_curve": by_curve}
        set_fields(self, **{name: _part(value, name) for name, value in given.items()})

    def _facts(self) -> dict[str, Any]:
        parts = fields_of(self).items()
        return {name: f"{len(v)} values" if np.ndim(v) else v for name, v in parts}


class FittedNoise(Reported):
    """The noise of a fit, from its ``noise``; it can be given to another fit as ``noise=``.

    With several variables, each attribute has their dimension too.

    Attributes
    ----------
    rho : float
        The correlation of readings that are `spacing` apart; over dates, that counts days.
    spacing : float
    sigma2 : float
        The variance, on average.
    by_point : DataArray
        The variance at each point, over that.
    by_curve : DataArray
        Each curve's scale: its standard deviation over the root of that.

    Examples
    --------
    >>> import fdfactor as fdf
    >>> noise = fdf.smooth_basis(fdf.datasets.canadian_weather().temperature, noise="auto").noise
    >>> bool(noise.by_point.sel(day=15) > 2 * noise.by_point.sel(day=200))
    True
    """

    rho: Any
    spacing: float
    sigma2: Any
    by_point: xr.DataArray
    by_curve: xr.DataArray

    _title = "Noise"

    @property
    def sd(self) -> xr.DataArray:
        """The standard deviation of every reading at weight 1, points x curves."""
        sd = np.sqrt(self.sigma2 * self.by_point) * self.by_curve
        return sd.transpose(self.by_point.dims[0], *self.by_curve.dims).rename("sd")

    @plot_method("overview")
    def plot(
        self,
        kind: str = "overview",
        *,
        t: Grid = None,
        color: Color = None,
        ax: Panels = None,
        **labels: Unpack[Labels],
    ) -> Any:
        """Draw the three parts, and return the figure.

        Examples
        --------
        >>> import fdfactor as fdf
        >>> heat = fdf.datasets.canadian_weather().temperature
        >>> figure = fdf.smooth_basis(heat, noise="auto").noise.plot(color="region")
        """
        from ..plotting.charts import draw_noise
        from ..plotting.curves import nearest

        along = nearest(np.sqrt(self.sigma2 * self.by_point), t).rename("standard deviation")
        rho = np.ravel(self.rho)
        return draw_noise(along, rho, self.spacing, self.by_curve, color=color, ax=ax)

    def _facts(self) -> dict[str, Any]:
        def extent(values: xr.DataArray) -> str:
            low, high = float(values.min()), float(values.max())
            return "even" if low == high else f"{low:.3g} to {high:.3g}"

        correlation = f"{figures(self.rho)} at {self.spacing:.4g} apart"
        return {
            "Correlation": correlation if np.any(self.rho) else "none",
            "Variance": figures(self.sigma2),
            "Relative variance by point": extent(self.by_point),
            "Scale by curve": extent(self.by_curve),
        }


NoiseLike: TypeAlias = Literal["auto"] | Noise | FittedNoise | None


def read_noise(noise: NoiseLike, data: Observations, placed: PlacedProblem) -> NoiseOptions:
    """Return what is given of the noise and what is sought, at a problem's rows and columns."""
    if noise is None:
        return NoiseOptions()
    if isinstance(noise, FittedNoise):  # other curves have other scales, which are found anew
        if np.ndim(noise.rho):
            raise ValueError('That noise is of several variables; give noise="auto", or a Noise.')
        noise = Noise(noise.rho, noise.by_point, bool(noise.by_curve.std() > 0))
    elif not isinstance(noise, Noise):
        choice(noise, "noise", ["auto"])
        noise = Noise()
    parts: Any = {name: None if isinstance(v, str) else v for name, v in fields_of(noise).items()}
    for name, labels, used in (
        ("by_point", data.points, placed.rows),
        ("by_curve", data.curves, placed.columns),
    ):
        if np.ndim(values := parts[name]):
            if getattr(values, "indexes", None):
                values = values.values[match_labels(labels, values.get_index(values.dims[0]), name)]
            if len(values) != len(labels) or np.isnan(values := np.asarray(values)[used]).any():
                raise ValueError(f"{name} does not fit; give a number for each of {len(labels)}.")
            parts[name] = values / np.sqrt(np.mean(values**2))
    return NoiseOptions(**parts)


def noise_of(data: Observations, models: list[Model]) -> FittedNoise:
    """Label the noise of each variable's model."""
    if data.ragged:
        raise ValueError("Ragged curves have no points in common to report noise at; see .sigma2.")
    x, shapes = locate(models[0].basis, data.points), [model.noise for model in models]
    scales = [
        np.where(m.observed, 1.0, np.nan) if m.smoothing.scales is None else m.smoothing.scales
        for m in models
    ]
    rho, sigma2 = [shape.rho for shape in shapes], [model.sigma2 for model in models]
    variances = np.column_stack([shape.sd_at(x) ** 2 for shape in shapes])
    by_curve = data.by_curve(interleave(scales), "scale")
    if data.array.ndim < 3:
        by_point = data.by_point(variances, "relative variance", "part", [0])
        by_point = by_point.isel(part=0, drop=True)
        return FittedNoise(rho[0], shapes[0].spacing, sigma2[0], by_point, by_curve)
    dim = data.array.dims[2]
    by_point = data.by_point(variances, "relative variance", dim, data.array.get_index(dim))
    spacing = NoiseModel(np.unique(x), np.ones(0)).spacing
    each = data.by_variable(rho, "rho"), data.by_variable(sigma2, "sigma2")
    return FittedNoise(each[0], spacing, each[1], by_point, by_curve)


def noise_in_words(noise: FittedNoise) -> str:
    """Name the parts that were adopted."""
    parts = {
        f"rho {', '.join(f'{rho:.2f}' for rho in np.ravel(noise.rho)[:4])}": np.any(noise.rho),
        "by point": noise.by_point.max() > noise.by_point.min(),
        "by curve": noise.by_curve.max() > noise.by_curve.min(),
    }
    return ", ".join(name for name, adopted in parts.items() if adopted) or "white"
