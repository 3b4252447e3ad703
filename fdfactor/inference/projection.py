"""The paper's inference on ``C M_F b``: Theorems 3 and 4."""

from dataclasses import replace

import numpy as np
import xarray as xr

from .._support.arrays import Array, dense
from .._support.checks import choice, warn
from ..basis.floats import function_labels
from .contrast import Contrast
from .sums import WeightedSums
from .uncertainty import Uncertainty

# Reciprocal condition numbers of Q: below these it has no inverse, or a poor one.
_SINGULAR, _POOR = 1e-12, 1e-7


class Projector:
    """A fit's ``Q``, and what follows from it for any ``b``."""

    def __init__(self, uncertainty: Uncertainty) -> None:
        self.uncertainty, self.problem = uncertainty, uncertainty.problem
        self.fit = fit = uncertainty.fit
        none = np.zeros((0, len(fit.observed)))
        self.scores = scores = none if fit.factors is None else fit.factors.scores
        self.points, self.curves = self.problem.y.shape
        design, loadings = self.problem.design.matrix, uncertainty.loadings
        self.gram = dense(design.T @ design)  # becomes Φ'M_A Φ
        size = np.sqrt(np.diag(self.gram))
        self.scale = np.outer(size, size)
        if loadings.size:
            overlap = design.T @ np.linalg.qr(loadings)[0]
            self.gram = self.gram - overlap @ overlap.T
        self.room, self.conditioning = self.points - len(scores), 0.0
        if not self.problem.gaps and size.all() and len(size) <= self.room:
            values = np.linalg.eigvalsh(self.gram / self.scale)
            self.conditioning = float(values[0] / values[-1])

    def _read(self, sums: WeightedSums) -> tuple[WeightedSums, Array]:
        """Return the sums with weights ``M_F b``, and ``b`` itself."""
        scores = np.nan_to_num(np.asarray(self.scores)).T
        axes = np.linalg.qr(scores)[0]
        weights = (sums.weights - axes @ (axes.T @ sums.weights)) * self.fit.observed[:, None]
        if (np.sum(weights**2, axis=0) < 1e-10 * np.sum(sums.weights**2, axis=0)).any():
            raise ValueError(
                "b lies wholly in the span of the factors, so the projection M_F b leaves "
                "nothing to estimate; choose another b, or use contrast(b) for C b itself."
            )
        return replace(sums, weights=weights), sums.weights

    def _noise(self, sums: WeightedSums) -> Array:
        """Return the noise variance of ``Y M_F b``, shaped to scale a matrix for each sum."""
        return self.uncertainty.noise_of(sums.weights)[:, None, None]

    def _asymptotic(self, sums: WeightedSums) -> Array:
        inverse = np.linalg.inv(self.gram / self.scale) / self.scale
        return self._noise(sums) * (inverse + inverse.T) / 2

    def _label(self, sums: WeightedSums, blocks: Array) -> xr.DataArray:
        labels = dict.fromkeys(("basis", "basis_2"), function_labels(sums.fd.basis))
        return sums.label(np.moveaxis(blocks, 0, -1), tuple(labels)).assign_coords(labels)

    def _why_penalised(self) -> str:
        if self.problem.gaps:
            return (
                "Curves with gaps, outliers or their own weights share no Q, so the penalised "
                "covariance is used."
            )
        return (
            f"Q is singular or nearly so ({len(self.gram)} basis functions, {self.points} points, "
            f"{len(self.scores)} factors), so the penalised covariance replaces the paper's."
        )

    def middle(self, sums: WeightedSums) -> xr.DataArray:
        """Return L."""
        sums, _ = self._read(sums)
        return self._label(sums, self._noise(sums) * self.gram / (self.points * self.curves))

    def sandwich(self, sums: WeightedSums) -> xr.DataArray:
        """Return the asymptotic covariance as the paper scales it."""
        sums, exists = self._read(sums)[0], self.conditioning > _SINGULAR
        if exists:
            blocks = self._asymptotic(sums)
        else:
            warn(self._why_penalised())
            blocks = np.array([each.cov for each in self.uncertainty.as_fitted(sums.weights)])
        result = self._label(sums, blocks * self.points / self.curves)
        return result.assign_attrs(cov_type="asymptotic" if exists else "penalised")

    def estimate(self, sums: WeightedSums, cov_type: str, correction: str | None) -> Contrast:
        """Return the projection, with notes on how to read it."""
        choice(cov_type, "cov_type", ("auto", "asymptotic", "penalised"))
        if cov_type == "asymptotic" and self.conditioning <= _SINGULAR:
            raise ValueError(
                'cov_type="asymptotic" needs an inverse of Q, which has none here; use "auto".'
            )
        sums, given = self._read(sums)
        removed = np.maximum(1 - np.sum(sums.weights**2, axis=0) / np.sum(given**2, axis=0), 0)
        notes, size = _target_notes(given, sums.weights, removed), len(self.gram)
        if cov_type == "auto" and not self.uncertainty.paper_holds:
            cov_type = "penalised"
        elif cov_type == "auto":
            sound = size <= 0.75 * self.room and self.conditioning > _POOR
            cov_type = "asymptotic" if sound else "penalised"
            notes += [] if sound else [self._why_penalised()]
        # A projection of a few curves can still carry a share of the mean, and so of its bias.
        drift = sums.weights.sum(axis=0) ** 2 / np.sum(sums.weights**2, axis=0)
        counts = np.maximum(replace(sums, weights=given).sharing, drift)
        found = self.uncertainty.sums(sums.weights, counts)
        refit = list(map(self.uncertainty.biased, counts))
        # Without a refit the Wald test keeps the allowance for bias even under its null: error in
        # the estimated loadings reaches a projection as bias does.
        pairs = zip(found, refit, strict=True)
        found = [e if again else e._replace(null=e.cov) for e, again in pairs]
        if cov_type == "asymptotic":
            for k, cov in enumerate(self._asymptotic(sums)):
                found[k] = found[k]._replace(cov=cov)
                if refit[k]:  # the theorem lets the penalty vanish, and here it must
                    coefs = self.uncertainty.shared(sums.weights[:, k]).estimate(0)
                    found[k] = found[k]._replace(coefs=coefs, null=cov, lam=0.0)
            if (df := self.fit.df - len(self.scores)) < 0.6 * size:
                notes.append(
                    f"The paper's covariance ignores the penalty, which here keeps {df:.1f} of "
                    f"{size} degrees of freedom, so its intervals are wide; "
                    'cov_type="penalised" allows for it.'
                )
        return sums.finish(("projection", cov_type), found, correction, notes, removed=removed)


def _target_notes(given: Array, projected: Array, removed: Array) -> list[str]:
    shares = ", ".join(f"{share:.0%}" for share in removed[:6])
    notes = [
        "This estimates C M_F b, not C b: the part of b that lines up with the estimated scores "
        f"was removed ({shares} of its squared length). For C b itself, use contrast."
    ]
    largest = np.abs(given).max()
    balanced = np.abs(given.sum(axis=0)) < 1e-8 * largest
    if (drift := np.abs(projected.sum(axis=0)[balanced]).max(initial=0)) > 0.01 * largest:
        notes.append(
            f"b sums to 0 but M_F b does not (it is off by {drift:.2g}), so the estimate carries "
            "part of the mean curve. A test against 0 is then no test of a difference between "
            "curves."
        )
    return notes
