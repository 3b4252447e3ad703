"""The base of results that have a summary."""

from typing import TYPE_CHECKING, ClassVar

import pandas as pd

from .frozen import Frozen, record
from .progress import watched

if TYPE_CHECKING:
    from .summary import Summary


@record
class Reported(Frozen):
    """A result whose summary is its facts, its tables and its notes."""

    _title: ClassVar[str]

    def _frames(self) -> dict[str, pd.DataFrame]:
        return {}

    def _remarks(self) -> list[str]:
        return []

    @watched
    def summary(self) -> "Summary":
        """Return a statsmodels summary, with ``as_text``, ``as_html`` and ``as_latex``.

        Examples
        --------
        >>> import fdfactor as fdf
        >>> "Bandwidth" in fdf.smooth_local_linear(fdf.datasets.gait().hip).summary().as_text()
        True
        """
        from .summary import Summary

        return Summary(self._title, self._facts(), self._frames(), self._remarks())
