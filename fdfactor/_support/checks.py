"""Checks of simple arguments, the size limits, and the package's warnings."""

import importlib
import math
import numbers
import re
import warnings
from collections.abc import Collection, Iterable
from itertools import islice
from pathlib import Path
from sys import _getframe
from types import FrameType
from typing import Any

import numpy as np

MAX_CELLS = 500_000_000  # of any one dense matrix that the package builds: 4 GB
MAX_NBASIS = 2_000_000
MAX_DENSE_NBASIS = 4_000  # where nbasis x nbasis matrices are decomposed
MAX_SIDE = 10_000  # the smaller of points and curves, where factors are fitted

_PACKAGE = str(Path(__file__).parent.parent)


class FitWarning(UserWarning):
    """A result was returned, but something about it needs the user's attention.

    Examples
    --------
    >>> import warnings, fdfactor as fdf
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", fdf.FitWarning)  # stop at a doubtful fit
    ...     fit = fdf.smooth_basis(fdf.datasets.growth().height)
    """


class DependenceWarning(UserWarning):
    """Curves that were taken as independent seem not to be. The result's summary says so too.

    It rests on tests, so about one independent sample in fifty gets it by chance.

    Examples
    --------
    >>> import warnings, fdfactor as fdf
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("ignore", fdf.DependenceWarning)
    """


class CoverageWarning(UserWarning):
    """A band or a test will not hold. It says how far off it is, and which call does better.

    It is no `FitWarning`, as the estimates may well be good.

    Examples
    --------
    >>> import warnings, fdfactor as fdf
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", fdf.CoverageWarning)  # stop at a doubtful band
    """


def warn(message: str, category: type[Warning] = FitWarning) -> None:
    """Issue a warning that points at the user's line."""
    level = 1
    frame: FrameType | None = _getframe()
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        level, frame = level + 1, frame.f_back
    warnings.warn(message, category, stacklevel=level)


def warn_of(notes: Iterable[str], category: type[Warning] = FitWarning) -> list[str]:
    """Issue a warning for each note, and return the notes for a summary."""
    for note in (notes := list(notes)):
        warn(note, category)
    return notes


def integer(value: Any, name: str, minimum: int = 0) -> int:
    """Return a whole number of at least ``minimum``."""
    if type(value) is int and value >= minimum:
        return value
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name}={value!r} is not a number; give a whole number.")
    if not float(value).is_integer() or float(value) < minimum:
        raise ValueError(f"{name}={value!r} is not allowed; give a whole number >= {minimum}.")
    return int(float(value))


def number(value: Any, name: str, *, positive: bool = False) -> float:
    """Return a finite number that is not negative or, if asked, is above zero."""
    if getattr(value, "shape", None) == ():
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name}={value!r} is not a number; give one.")
    result = float(value)
    if not np.isfinite(result) or result < 0 or (positive and result == 0):
        bound = "> 0" if positive else ">= 0"
        raise ValueError(f"{name}={value!r} is not allowed; give a finite number {bound}.")
    return result


def fraction(value: Any, name: str) -> float:
    """Return a number strictly between 0 and 1."""
    if not isinstance(value, numbers.Real) or not 0 < float(value) < 1:
        raise ValueError(f"{name}={value!r} is not allowed; give a number between 0 and 1.")
    return float(value)


def choice(value: Any, name: str, options: Iterable[str]) -> str:
    """Return one of the options."""
    options = list(options)
    if not isinstance(value, str) or value not in options:
        raise ValueError(f"{name}={value!r} is not known; choose from {listing(options, 20)}.")
    return value


def listing(items: Iterable[Any], most: int = 6) -> str:
    """Spell out the first few items for a message."""
    items = items if isinstance(items, Collection) else list(items)
    shown = [plain(item) for item in islice(items, most)]
    more = f" and {len(items) - most:,} more" if len(items) > most else ""
    return ", ".join(repr(x) if isinstance(x, str) else label_text(x) for x in shown) + more


def figures(values: Any, most: int = 4) -> str:
    """Spell out one number, or the first few of several, to four digits."""
    flat = np.ravel(values)
    return ", ".join(f"{value:.4g}" for value in flat[:most]) + ", ..." * (len(flat) > most)


def label_text(label: Any) -> str:
    """Spell out a label; a date needs no midnight."""
    return re.sub(r"(?<=\w)[ T]00:00:00(\.0+)?([+-]\d\d:\d\d)?(?![.\d])", "", str(label))


def cell_text(value: Any) -> str:
    """Spell out a figure to four digits, or a label."""
    return f"{value:.4g}" if isinstance(value, float) else label_text(value)


def plain(value: Any) -> Any:
    """Turn a NumPy scalar into the Python value that prints without its type."""
    if isinstance(value, np.generic) and value.dtype.kind not in "mM":
        return value.item()
    return value


def within_limit(what: str, remedy: str, *shape: int) -> None:
    """Refuse a dense matrix past the size limit before it is allocated."""
    if math.prod(map(float, shape)) > MAX_CELLS:
        size = " x ".join(f"{length:,}" for length in shape)
        raise ValueError(
            f"{what} would hold {size} values, over the limit of {MAX_CELLS:,}; {remedy}."
        )


def optional(module: str, extra: str, purpose: str) -> Any:
    """Import a module that comes with one of the package's extras."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f"{purpose} needs the module {module}; "
            f'install it with `pip install ".[{extra}]"` in the fdfactor folder.'
        ) from error
