"""Whether factors help: error on cells that the fit has not seen."""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from dataclasses import replace
from itertools import chain
from typing import Any, Unpack

import numpy as np
import pandas as pd
import xarray as xr

from .._support.aliases import Data, Length, Panels, Points, Seed
from .._support.arrays import Array
from .._support.checks import MAX_DENSE_NBASIS, fraction, integer, listing
from .._support.progress import track, watched
from .._support.reported import Labels, Reported, plot_method
from ..basis.fdpar import BasisLike
from ..basis.floats import period_of
from ..observations import Observations, split_arguments
from ..smoothing.posing import DefaultBasis, basis_for, wanted_basis
from .api import fit_each, observe_for_factors

_LARGER = 4  # times as many functions, in the basis that factors are held against


class CrossValidation(Reported):
    """The result of `cross_validate`. Each array is over ``n_factors``; 0 is plain smoothing.

    Attributes
    ----------
    rmse : DataArray
        The root mean squared error on held-out cells.
    ratio : DataArray
        `rmse` over that of plain smoothing.
    se : DataArray
        The standard error of `ratio`, from the variation between curves.
    by_option : DataArray or None
        If ``noise`` or ``pool`` was given: ``rmse``, ``ratio`` and the intervals' ``coverage`` with
        neither, each and both of them. The arrays above are then for the options as given.

    Examples
    --------
    >>> import fdfactor as fdf
    >>> check = fdf.cross_validate(fdf.simulate(n=30, p=40, rng=0).y, n_factors=[4], rng=0)
    >>> check.best
    4
    """

    rmse: xr.DataArray
    ratio: xr.DataArray
    se: xr.DataArray
    _cells: int
    by_option: xr.DataArray | None = None
    _larger: tuple[int, float] | None = None  # a larger basis' size, and its ratio without factors

    _title = "Error on held-out cells"

    @property
    def best(self) -> int:
        """The number of factors with the least error."""
        return int(self.rmse.idxmin())

    def _frames(self) -> dict[str, pd.DataFrame]:
        table = xr.Dataset({"RMSE": self.rmse, "ratio to plain": self.ratio, "se": self.se})
        frames = {"By number of factors": table.to_dataframe()}
        if self.by_option is None:
            return frames
        return {"By option": self.by_option.to_pandas()} | frames

    def _remarks(self) -> list[str]:
        if self.by_option is not None:
            ratios = self.by_option.sel(measure="ratio")
            best, least = ratios.idxmin().item(), float(ratios.min())
            return [f"The least error is with {best}: {least:.2f} of plain smoothing's."]
        ratio, se = float(self.ratio.loc[self.best]), float(self.se.loc[self.best])
        if ratio + 2 * se >= 1:
            return ["Factors do not clearly predict unseen cells better than plain smoothing does."]
        gain = f"with {self.best}, the error is {ratio:.2f} of plain smoothing's"
        if self._larger is None or 1 - self._larger[1] ** 2 < (1 - ratio**2) / 2:
            return [f"Factors help: {gain}."]
        return [
            f"The basis is too small to judge factors by: {gain}, but a larger basis alone brings "
            f"it to {self._larger[1]:.2f}. Compare again with nbasis={self._larger[0]}."
        ]

    @plot_method("error")
    def plot(self, kind: str = "error", *, ax: Panels = None, **labels: Unpack[Labels]) -> Any:
        """Draw the error relative to plain smoothing, with two standard errors; return the axes.

        Examples
        --------
        >>> import fdfactor as fdf
        >>> ax = fdf.cross_validate(fdf.simulate(n=30, p=40, rng=0).y, n_factors=[4], rng=0).plot()
        """
        from ..plotting.charts import draw_validation

        counts = self.ratio["n_factors"].values
        return draw_validation(counts, self.ratio.values, self.se.values, ax=ax)

    def _facts(self) -> dict[str, Any]:
        return {
            "Cells held out": self._cells,
            "RMSE, plain": float(self.rmse[0] / self.ratio[0]),
            "Best number of factors": self.best,
            "RMSE, best": float(self.rmse.min()),
        }


def _folds(data: Observations, share: float, folds: int, blocks: bool, seed: Seed | None) -> Array:
    """Return the fold that hides each cell; all curves lose the same share in each."""
    usable, rng = ~np.isnan(data.values), np.random.default_rng(seed)
    if not data.correlated and data.reading_weights is not None:
        usable &= data.reading_weights > 0
    sizes = usable.sum(axis=0)
    if blocks:
        keys = np.argsort(data.points.argsort())[:, None] / len(usable)
    else:
        keys = rng.random(usable.shape)
    ranks = np.where(usable, keys, 2).argsort(axis=0).argsort(axis=0)
    place = (ranks + rng.random(len(sizes))) / np.maximum(sizes, 1)
    if blocks:  # each curve's stretches go to the folds in an order of its own
        count = max(int(1 / share + 1e-9), folds)
        turn = rng.random((count, len(sizes))).argsort(axis=0)
        stretch = np.minimum(place * count, count - 1).astype(int)
        place = (np.take_along_axis(turn, stretch, 0) + 0.5) * share
    return np.where(usable & (sizes > 3), place // share, folds)


def _counts(n_factors: Any, shape: tuple[int, int]) -> list[int]:
    """Return the numbers of factors to compare, which always include 0."""
    counts = {0}
    for count in n_factors if isinstance(n_factors, Iterable) else [n_factors]:
        counts.add(count := integer(count, "n_factors"))
        if count > min(shape):
            raise ValueError(
                f"n_factors={count} is more than these data allow: there are {shape[1]} curves at "
                f"{shape[0]} points. Give fewer."
            )
    return sorted(counts)


@watched
def cross_validate(
    argvals: Points | Data | None = None,
    y: Data | BasisLike | None = None,
    basis: BasisLike | None = None,
    *,
    nbasis: int | None = None,
    period: Length | None = None,
    n_factors: int | Iterable[int] | None = None,
    holdout: float = 0.1,
    folds: int = 3,
    blocks: bool = False,
    rng: Seed | None = None,
    dim: Hashable | None = None,
    progress: bool | None = None,
    **options: Any,
) -> CrossValidation:
    r"""Compare plain smoothing with factors, real noise and pooling, on cells that are held out.

    More factors always lower the error on the cells that were fitted. Only real ones lower it here.
    So would patterns that the basis is too small for, so a larger one is tried too.

    Parameters
    ----------
    argvals, y, basis, nbasis, period, dim, progress : as in `smooth_basis_factor`
    n_factors : int or sequence of int, optional
        The numbers to try beside 0; by default 1 to 6, or fewer for few curves or points.
    holdout : float
        The share of the cells that is hidden from each fit.
    folds : int
        How many such sets are hidden in turn; they do not overlap.
    blocks : bool
        Hide that share of each curve as one stretch, as when an instrument fails.
    rng : int or numpy.random.Generator, optional
    **options
        Passed to `smooth_basis_factor`. With ``noise`` or ``pool`` the cells are predicted by
        ``impute``, the options are compared too, and `n_factors` is by default 0 alone.

    Returns
    -------
    CrossValidation

    See Also
    --------
    smooth_basis_factor : The fits that are compared.

    Notes
    -----
    Let :math:`H` be the hidden cells. Let :math:`\hat y_{ij}` be a cell's prediction from a fit
    that has not seen it. The error is

    .. math::

        \sqrt{\frac{1}{|H|} \sum_{(i, j) \in H} (y_{ij} - \hat y_{ij})^2}.

    Cells are hidden, and not whole curves, because a curve's scores need some of its readings.

    References
    ----------
    Wold, S. (1978). Cross-validatory estimation of the number of components in factor and principal
    components models. *Technometrics*, 20, 397-405.

    Examples
    --------
    >>> import fdfactor as fdf
    >>> y = fdf.simulate(n=30, p=40, sigma=0, rng=0).y
    >>> fdf.cross_validate(y, n_factors=[2], rng=0).best
    0
    """
    if unknown := options.keys() - {"weights", *(fit_each.__kwdefaults__ or ())}:
        raise TypeError(
            f"cross_validate has no option {listing(unknown)}; give those of smooth_basis_factor."
        )
    argvals, y, basis = split_arguments(argvals, y, basis)
    weights = options.pop("weights", None)
    asked = {name: options.pop(name, None) for name in ("noise", "pool")}
    wanted = wanted_basis(basis, nbasis, period)
    data = observe_for_factors(argvals, y, wanted, dim, weights, **asked)
    if data.lazy:
        raise ValueError(
            "cross_validate cannot run on chunked data; give it a subset of the curves, in memory."
        )
    if fraction(holdout, "holdout") * integer(folds, "folds", 1) > 1 + 1e-9:
        raise ValueError(
            f"{folds} folds of holdout={holdout} are more than all the cells; lower either."
        )
    values = data.values
    extras = {name: own for name, own in asked.items() if own is not None and own is not False}
    if n_factors is None:
        n_factors = 0 if extras else range(min(6, min(values.shape) // 3) + 1)
    counts = _counts(n_factors, values.shape)
    system = basis_for(data, wanted)
    wanted = system if basis is None and not extras else wanted
    fold = _folds(data, holdout, folds, blocks, rng)
    if not (cells := int(np.sum(fold < folds))):
        raise ValueError(
            "There are too few points to hold any out; raise holdout, or give longer curves."
        )
    sets: dict[str, dict[str, Any]] = {"plain": {}}
    sets |= {name: {name: value} for name, value in extras.items()}
    sets |= {"noise and pool": extras} if len(extras) > 1 else {}
    runs = [(wanted, [0], own) for own in sets.values()][:-1] + [(wanted, counts, extras)]
    size = min(_LARGER * system.nbasis, data.points.nunique() + 2, MAX_DENSE_NBASIS // 4)
    if tried := size > 1.2 * system.nbasis and not extras and counts[1:]:
        larger = DefaultBasis(size, period_of(system)).of(data)
        runs.append((larger, [0], {"lam": None, "df": None, "lfd": None}))
    squares = np.zeros((sum(len(own) for _, own, _ in runs), values.shape[1]))
    held = np.zeros(len(squares))
    for k in track(range(folds), "Cross-validating"):
        hidden = fold == k
        shown = replace(data, array=data.like_data(np.where(hidden, np.nan, values)))
        fits = (fit_each(shown, own, numbers, **options | more) for own, numbers, more in runs)
        for i, fit in enumerate(chain.from_iterable(fits)):
            filled = fit.impute() if extras else None
            guess = fit.fitted.values if filled is None else filled.estimate.values
            squares[i] += np.sum(np.where(hidden, values - guess, 0) ** 2, axis=0)
            if filled is not None:
                inside = (filled.lower.values <= values) & (values <= filled.upper.values)
                held[i] += np.sum(inside & hidden)
    totals = np.maximum(squares.sum(axis=1), 1e-300)
    rmse, ratio = np.sqrt(totals / cells), np.sqrt(totals / totals[0])
    se = ratio / 2 * np.linalg.norm(squares / totals[:, None] - squares[0] / totals[0], axis=1)
    labels = {"option": list(sets), "measure": ["rmse", "ratio", "coverage"]}
    table = xr.DataArray(np.c_[rmse, ratio, held / cells][: len(sets)], labels) if extras else None
    own = slice(len(sets) - 1, len(sets) - 1 + len(counts))
    by_count, over_plain, error = (
        xr.DataArray(part[own], {"n_factors": counts}, ("n_factors",), name)
        for name, part in (("rmse", rmse), ("ratio", ratio), ("se", se))
    )
    gain = (size, float(ratio[-1])) if tried else None
    return CrossValidation(by_count, over_plain, error, cells, table, gain)
