"""From a regression with curves as its response to the engine's terms."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.linalg import block_diag

from .._support.arrays import Array, dense
from .._support.checks import within_limit
from ..basis import floats
from ..basis.fdpar import FDPar
from ..basis.lfd import Lfd
from ..fdata.access import values_at
from ..fdata.core import FData
from ..inference.dependence import Dependence, dependence_note
from ..observations import Observations
from ..smoothing.fit import cells_of
from ..solvers.engine.cells import Cells
from ..solvers.engine.curve_design import CurveDesign, CurveTerm
from ..solvers.engine.curve_errors import CurveState, ResponseFit
from ..solvers.engine.curve_model import CurveModel, CurvePath
from ..solvers.sandwich import CaseSandwich
from ..solvers.spectrum import Spectrum
from .families import FAMILIES, check_range
from .penalties import centred_span, columns_in, shapes_of
from .readings import values_in_cells
from .terms import RegressionTerms


@dataclass(frozen=True)
class CurveTerms(RegressionTerms):
    """Every term has a coefficient function, or a surface.

    With ``readings`` those are fitted. Without, the estimator is fda's, on the response's curves.
    """

    readings: Observations | None = None
    sides: dict[str, FDPar] = field(default_factory=dict)  # each surface's other argument

    def size_of(self, name: str) -> int:
        """Return the number of a term's coefficients; a surface's run fastest along t."""
        return super().size_of(name) * (self.sides[name].basis.nbasis if name in self.sides else 1)

    def check(self) -> None:
        """Refuse readings from which the family can fit nothing, and what does not go together."""
        if self.readings is not None:
            totals = self.cells.totals
            if not totals.count:
                raise ValueError(
                    "y has no readings; give some that are not NaN, with a weight above 0."
                )
            if not totals.most - totals.least < np.inf:
                raise ValueError("y has infinite readings; make them NaN.")
            check_range(totals.least, totals.most, self.family)
        super().check()
        for name, column in self.columns.items():
            if isinstance(column, FData) and name not in self.sides:
                floats.same_range(self.response.basis, column.basis)
        if len(self.groups) > 1:
            raise ValueError(
                "Curves as the response take one re(); keep that of the subjects, and give the "
                "units that hold them as cluster=."
            )
        for name, codes in self.groups.items():
            found = self.dependence
            if found and len(set(zip(codes, found.codes, strict=True))) > codes.max() + 1:
                raise ValueError(
                    f"With {name}, each subject's curves must lie in one cluster, and be no "
                    f"series; leave out {found.kind}=. The errors allow for any dependence in a "
                    "subject."
                )

    @cached_property
    def estimator(self) -> Dependence | None:
        """What the sandwich rests on, if not on the cases."""
        if self.dependence is None and self.groups:
            [(name, codes)] = self.groups.items()
            return Dependence("cluster", str(self.recipe.subjects(name).name), codes)
        return self.dependence

    @cached_property
    def rule(self) -> tuple[Array, Array]:
        """Nodes and weights that integrate fda's normal equations exactly."""
        curves = [v.basis for v in (self.response, *self.columns.values()) if isinstance(v, FData)]
        bases = list(dict.fromkeys([*curves, *(par.basis for par in self.pars.values() if par)]))
        richest = max(bases, key=floats.richness)
        # At most four functions are multiplied; the other bases only lend their breaks.
        return floats.product_rule([(richest, Lfd(0))] * (4 if len(curves) > 1 else 2), also=bases)

    @cached_property
    def y(self) -> Array:
        """The response's curves at those nodes."""
        within_limit("The response", "use a smaller basis", len(self.rule[0]), len(self.cases))
        return values_at(self.response, self.rule[0])

    @cached_property
    def cells(self) -> Cells:
        """The readings. A family's case weights are trials or exposures, in every cell."""
        if self.readings is None:
            return Cells(self.y, self.rule[0], None, self.rule[1][:, None])
        sizes = None if self.family == "gaussian" else self.weights
        return cells_of(self.readings, self.response.basis, sizes)

    @cached_property
    def shapes(self) -> dict[str, Spectrum]:
        """Each term's functions of t. Those of terms that are alike are one object."""
        return shapes_of({k: par for k, par in self.pars.items() if par}, self.spans, fixed=True)

    @cached_property
    def _side_shapes(self) -> dict[str, Spectrum]:
        """Each surface's functions of its other argument, with directions in the whole basis."""
        numbers = {k: own for k in self.sides if not isinstance(own := self.columns[k], FData)}
        spans = {k: centred_span(self.sides[k].basis, values) for k, values in numbers.items()}
        return {
            name: replace(own, directions=spans[name] @ own.directions) if name in spans else own
            for name, own in shapes_of(self.sides, spans).items()
        }

    def _numbers(self, name: str, column: Array | FData) -> Array:
        """Return a term's cases x columns. A curve is a carrier, whose column is 1."""
        if name in self.sides:
            return columns_in(self.sides[name].basis, column) @ self._side_shapes[name].directions
        return np.ones((len(column), 1)) if isinstance(column, FData) else column[:, None]

    def engine_columns(self, columns: Mapping[str, Any]) -> Array:
        """Return the design's `levels` for any cases."""
        parts = []
        for name, term, centre in zip(self.pars, *self._terms[1:], strict=True):
            own = columns[name]
            own = own if term.carrier is None else values_at(own, self.cells.x).mean(axis=0)
            parts.append(self._numbers(name, own) - centre)
        return np.hstack(parts)

    @cached_property
    def _terms(self) -> tuple[Array, list[CurveTerm], list[Array]]:
        """The table of functions, the terms, and what was taken from each one's columns."""
        level = next((k for k in self.columns if self.readings and self.is_constant(k)), None)
        tables, places, terms, centres = list[Array](), dict[int, Array](), [], []
        for name, shapes in self.shapes.items():
            if id(shapes) not in places:
                start = sum(table.shape[1] for table in tables)
                places[id(shapes)] = start + np.arange(len(shapes.roughness))
                tables.append(self.functions_at(name, self.cells.x) @ shapes.directions)
            column, carrier = self._numbers(name, self.columns[name]), None
            roughness = shapes.roughness[None, None]
            if (side := self._side_shapes.get(name)) is not None:
                roughness = np.array(np.broadcast_arrays(side.roughness[:, None], roughness[0]))
            elif isinstance(own := self.columns[name], FData):
                carrier = values_in_cells(own, self.cells)
            # Each term has its own lam, so only centred ones give a fit that no origin changes.
            centre = np.zeros(column.shape[1])
            if level is not None and name != level and shapes is self.shapes[level]:
                centre = column.mean(axis=0) if carrier is None else centre + carrier.mean()
            if carrier is not None:
                terms.append(CurveTerm(column, places[id(shapes)], roughness, carrier - centre))
            else:
                terms.append(CurveTerm(column - centre, places[id(shapes)], roughness))
            centres.append(centre)
        return np.hstack(tables), terms, centres

    @cached_property
    def model(self) -> CurveModel:
        """The problem in plain arrays."""
        sampling = np.ones(len(self.cases))
        if (own := self.sampling_weights) is not None:
            # For REML they add up to the effective number of cases; fda's lam weighs against n.
            sampling = own if self.readings is None else own * own.sum() / (own @ own)
        scales = np.sqrt(sampling * (self.weights if self.family == "gaussian" else 1))
        offsets = [
            values_in_cells(own, self.cells) if isinstance(own, FData) else own[None]
            for own in self.offsets
        ]
        offset = sum(offsets[1:], offsets[0]) if offsets else None
        family = FAMILIES[self.family]
        design = CurveDesign(self.cells, *self._terms[:2], family, scales, sampling**0.5, offset)
        sandwich = CaseSandwich if self.estimator is None else self.estimator.sandwich
        length = float(np.ptp(floats.domain_of(self.response.basis)))
        return CurveModel(design, next(iter(self.groups.values()), None), sandwich, length)

    def from_engine(self, design: CurveDesign) -> Array:
        """Return the map from a design's coefficients to those of the terms."""
        names, blocks, taken = list(self.pars), [], []
        for name, term, centre in zip(names, design.terms, self._terms[2], strict=True):
            axes = self.shapes[name].directions[:, : len(term.functions)]
            side = self._side_shapes[name].directions if name in self.sides else 1
            blocks.append(np.kron(side, axes))
            taken.append(np.kron(centre, axes))
        result = block_diag(*blocks)
        for own, centre, part in zip(design.slices, self._terms[2], taken, strict=True):
            if centre.any():
                level = next(filter(self.is_constant, names))
                result[self.slices[level], own] -= part / self.columns[level][0]
        return result

    @cached_property
    def penalties(self) -> list[FDPar]:
        """Those of the engine's rows: a surface's other argument comes before its t."""
        return [p for k, par in self.pars.items() for p in (self.sides.get(k), par) if p]

    def settled(self, lams: Array) -> "CurveTerms":
        """Return the terms with the lam that were chosen, in place of the requests."""
        chosen = (
            FDPar(par.basis, par.lfd, lam) if isinstance(par.lam, str) else par
            for par, lam in zip(self.penalties, lams.tolist(), strict=True)
        )
        pairs = {k: (next(chosen) if k in self.sides else None, next(chosen)) for k in self.pars}
        sides = {name: side for name, (side, _) in pairs.items() if side}
        return replace(self, pars={name: par for name, (_, par) in pairs.items()}, sides=sides)

    def restored(self, state: CurveState | None, coefs: Array) -> ResponseFit:
        """Return the engine's fit, from a state in the terms' coefficients; fda's has none."""
        if state is None:
            sizes = tuple(len(own.roughness) for own in self.shapes.values())
            state = CurveState(coefs, None, np.array([par.lam for par in self.penalties]), sizes)
        model = self.model
        design = model.design.first(state.sizes)
        back = self.from_engine(design)
        scale = np.linalg.norm(back, axis=0)
        about = np.linalg.lstsq(back / scale, state.about)[0] / scale
        return ResponseFit(design, replace(state, about=about), model.subjects, model.dependence)

    @cached_property
    def path(self) -> CurvePath:
        """The estimator of fda, in which the terms that are tuned share one multiplier."""
        design, (fixed, tuned) = self.model.design, np.zeros((2, len(self.pars)))
        for k, (par, term) in enumerate(zip(self.penalties, design.terms, strict=True)):
            if isinstance(par.lam, float):
                fixed[k] = par.lam
            else:
                own = term.columns if term.carrier is None else term.carrier
                size = np.mean(own**2) * np.sum(floats.penalty_triangle(par.basis, 0) ** 2)
                tuned[k] = self.scale_of(par, size)
        folds = None if self.dependence is None else self.dependence.folds
        return CurvePath(design, fixed, tuned, folds)

    def least_squares(self) -> tuple[Array, "CurveTerms"]:
        """Return fda's estimate of the terms' coefficients, and the `settled` terms."""
        path = self.path
        lam = path.choose(self.y, self.tuning)
        coefs = self._whole_map @ path.solve(self.y, lam)
        return coefs, self.settled(path.fixed + lam * path.tuned)

    def estimate(self, y: Array) -> Array:
        """Return the engine's coefficients for any curves, with lam chosen anew."""
        return self.path.solve(y, self.path.choose(y, self.tuning))

    def fitted(self, coefs: Array) -> Array:
        """Return the fitted curves at the nodes."""
        return self.path.predict(coefs)

    def functions_at(self, name: str, x: Array) -> Array:
        """Return the values of a term's basis in t, or of its harmonics."""
        par = self.pars[name]
        assert par is not None
        return dense(self.within(name, floats.design_at(par.basis, x)))

    def parts(self, columns: Mapping[str, Any], x: Array) -> Iterator[tuple[slice, Array, Array]]:
        """Yield the places of each function's coefficients, its basis, and what it multiplies."""
        for name, own in self.slices.items():
            functions, column = self.functions_at(name, x), columns[name]
            if name in self.sides:
                each = list(columns_in(self.sides[name].basis, column).T)
            else:
                each = [values_at(column, x) if isinstance(column, FData) else column]
            for k, values in enumerate(each):
                start = own.start + k * functions.shape[1]
                yield slice(start, start + functions.shape[1]), functions, values

    def predictor(self, x: Array) -> Callable[[Array], Array]:
        """Return the map from the engine's coefficients to the fitted curves at these points."""
        back = self._whole_map
        rows = [(functions @ back[own], v) for own, functions, v in self.parts(self.columns, x)]
        if any(values.ndim > 1 for _, values in rows):
            return lambda coefs: sum(((f @ coefs)[:, None] * v for f, v in rows), np.zeros(()))
        functions, values = (np.array(own) for own in zip(*rows, strict=True))
        return lambda coefs: (functions @ coefs).T @ values

    @cached_property
    def _whole_map(self) -> Array:
        return self.from_engine(self.model.design)

    def doubts(self, serial: str, fit: ResponseFit | None = None) -> list[str]:
        """Return the `dependence_note` of the fit, with this remedy for a series."""
        if fit is None:
            coefs, settled = self.least_squares()
            fit = settled.restored(None, coefs)
        size = self.cells.totals.size * fit.design.scales.max()
        size *= np.sqrt(self.rule[1].sum()) if fit.effects is None else self.family == "gaussian"
        return dependence_note(fit.residuals, fit.hat_root, self.suspects, size, serial)
