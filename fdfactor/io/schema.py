"""Format version 2: what is stored of each kind of object (see docs/files.md).

A field is written ``stored=attribute[dimensions]``, or by one name where the two agree. Stored
names belong to the format and never change; rename an attribute, and only this file follows.
"""

import copyreg
import re
from collections.abc import Callable
from typing import Any, NamedTuple

from .._support.checks import listing
from .._support.reported import set_fields
from ..basis.axis import Axis
from ..basis.bspline import BSplineBasis, PeriodicBSplineBasis
from ..basis.custom import CustomBasis
from ..basis.exponential import ExponentialBasis
from ..basis.fdpar import FDPar
from ..basis.fourier import FourierBasis
from ..basis.lfd import Lfd
from ..basis.polygonal import PolygonalBasis
from ..basis.power import ConstantBasis, MonomialBasis, PowerBasis
from ..basis.wavelet import WaveletBasis
from ..components.cca import CCAResult
from ..components.multilevel import MultilevelPCA
from ..components.pca import PCAResult
from ..constrained.api import ConstrainedResult
from ..density.api import DensityResult
from ..factor.result import FactorResult
from ..factor.validation import CrossValidation
from ..fdata.bivariate import BiFData
from ..fdata.core import FData
from ..fdata.groups import GroupBy
from ..fdata.labels import Argument
from ..inference.contrast import Contrast
from ..inference.covariance import Covariance
from ..inference.dependence import Dependence
from ..inference.surfaces import SurfaceTerm
from ..kernel.local import LocalLinearResult
from ..kernel.pace import PaceResult
from ..observations import Observations
from ..permutation.result import PermutationTest
from ..ranking.boxplot import Boxplot
from ..ranking.prediction import PredictionBand
from ..registration.result import Registration
from ..regression.covariates import Recipe
from ..regression.functional import FunctionalRegression
from ..regression.linmod import SurfaceRegression
from ..regression.pda import PDAResult
from ..regression.scalar import ScalarRegression
from ..series.changes import ChangePoints
from ..series.forecast import READINGS, Forecast
from ..smoothing.api import SmoothResult
from ..smoothing.counts import RateResult
from ..smoothing.noise import FittedNoise, Noise
from ..smoothing.transform import Transformed
from ..solvers.dispersion import Dispersion
from ..solvers.engine.curve_errors import CurveState
from ..solvers.engine.working import Working
from ..solvers.factors.summary import Factors, FactorSearch, SplitError
from ..solvers.fit import Smoothing
from ..solvers.lam import Rule
from ..solvers.noise.model import NoiseModel
from ..solvers.noise.posterior import CurvePrior

VERSION = 2
_BASIS = "range=_domain axis=_axis dropped=_dropind"
_FIT = "fd lfd lam data=_data smoothing=_smoothings"
_REGRESSION = """response=_response cases=_cases recipe=_recipe covariates=_columns[curve]
    penalties=_pars weights=_weights[curve] coefs=_coefs[coef] spans=_spans[basis,harmonic]
    dependence=_dependence dropped=_dropped notes=_notes family converged offsets=_offsets[curve]
    sampling_weights=_sampling_weights[curve] groups=_groups[curve]"""
_FORMAT: dict[str, tuple[type, str]] = {
    "Axis": (Axis, "kind origin"),
    "Argument": (Argument, "name attrs"),
    "Lfd": (Lfd, "weights"),
    "FDPar": (FDPar, "basis lfd lam"),
    "BSplineBasis": (BSplineBasis, f"{_BASIS} breaks=_breaks[break] norder"),
    "PolygonalBasis": (PolygonalBasis, f"{_BASIS} breaks=_breaks[break] norder"),
    "PeriodicBSplineBasis": (PeriodicBSplineBasis, f"{_BASIS} knots=_cycle[knot] norder period"),
    "FourierBasis": (FourierBasis, f"{_BASIS} pairs=_pairs period"),
    "PowerBasis": (PowerBasis, f"{_BASIS} exponents[basis]"),
    "MonomialBasis": (MonomialBasis, f"{_BASIS} exponents[basis]"),
    "ConstantBasis": (ConstantBasis, f"{_BASIS} exponents[basis]"),
    "ExponentialBasis": (ExponentialBasis, f"{_BASIS} ratevec[basis]"),
    "WaveletBasis": (WaveletBasis, f"""{_BASIS} wavelet values=_table[node,basis] norder=_norder
        smoothness=_smoothness"""),
    "CustomBasis": (CustomBasis, f"{_BASIS} functions=_functions names=_names breaks=_breaks"),
    "FData": (FData, "coefs basis argument=_argument curve_dim=_curve_dim"),
    "BiFData": (BiFData, """coefs sbasis tbasis arguments=_arguments spreads=_spreads[basis,sample]
        suffix=_suffix"""),
    "GroupBy": (GroupBy, "fd=_fd coord=_coord"),
    "Observations": (Observations, """data=array argument=arg weights[point,point_2]
        reading_weights=cell_weights[point,curve]"""),
    "Rule": (Rule, "kind values"),
    "Smoothing": (Smoothing, """rule lam edge df[curve] sse dof cleaned[point,curve] noise_sought
        prior noise_scales=scales[curve]"""),
    "NoiseModel": (NoiseModel, """x[argument] variance[argument] rho scale_centre scale_spread
        runaway"""),
    "CurvePrior": (CurvePrior, """noise sigma2 mean[basis] root[basis,direction] curves
        mean_cov[basis,basis_2] loadings[argument,factor] score_root[factor,factor_2] coupling
        own[seen,feature] excess[basis,seen] doubt[basis,basis_2]"""),
    "Noise": (Noise, "rho by_point[point] by_curve[curve]"),
    "FittedNoise": (FittedNoise, "rho spacing sigma2 by_point by_curve"),
    "Factors": (Factors, """loadings[point,factor] scores[factor,curve] split
        score_squares=sizes[factor] score_precision=precision[factor,factor_2]"""),
    "SplitError": (SplitError, """directions[basis,direction] roughness[direction]
        covariances[factor,direction,direction_2] entries[factor,curve]"""),
    "FactorSearch": (FactorSearch, """rule eigenvalues[rank] history[step,quantity] tol most found
        room refusal stopped"""),
    "SmoothResult": (SmoothResult, _FIT),
    "FactorResult": (FactorResult, f"{_FIT} method converged factors=_factors search=_search"),
    "Transformed": (Transformed, """fd data=_data loadings=_loadings[point,factor]
        scores=_scores[factor,curve] outliers=_outliers[point,curve]"""),
    "CrossValidation": (CrossValidation, "rmse ratio se cells=_cells by_option larger=_larger"),
    "Contrast": (Contrast, """fd target cov_type weights removed correction name=_name notes=_notes
        cov=_cov[sum,basis,basis_2] null_cov=_null[sum,basis,basis_2] dof=_dof[sum]
        metric=_metric[direction,basis] words=_words spread=_spread[sum,basis,basis_2]
        joint=_joint[sum,basis,sum_2,basis_2]"""),
    "Covariance": (Covariance, """basis=_basis noise=_noise smooth_root=_coefs[basis,column]
        factor_root=_loadings[point,column] noise_decay=_decay"""),
    "LocalLinearResult": (LocalLinearResult, "fd data=_data bandwidth search=_search[row,trial]"),
    "PaceResult": (PaceResult, """fd data=_data mean harmonics values varprop scores sigma2
        bandwidth others=_others[basis,other] other_values=_other_values[other] dof=_dof"""),
    "ConstrainedResult": (ConstrainedResult, """fd data=_data wfd beta lam df criterion converged
        lfd=_lfd sign=_sign"""),
    "RateResult": (RateResult, """fd data=_data link family lfd lam df deviance dispersion notes
        noise=_noise weighted=_weighted correlated=_correlated"""),
    "Dispersion": (Dispersion, "scale growth latent rho step"),
    "DensityResult": (DensityResult, """fd link lam df
        covariances=_covariances[curve,basis,basis_2] counts=_counts[curve]"""),
    "PCAResult": (PCAResult, """harmonics values varprop scores mean rotation centred=_centred
        curves=_source all=_all variances=_variances[principal] dependence=_dependence fit=_fit"""),
    "PredictionBand": (PredictionBand, "level curves=_curves"),
    "MultilevelPCA": (MultilevelPCA, "between within icc"),
    "Forecast": (Forecast, """estimate season history=_history season_asked=_asked dof=_dof[ahead]
        partial=_partial[point] moments=_moments[moment,point,ahead]
        largest=_largest[past,ahead] covariates=_covariates[point,step] family=_family
        notes=_notes"""),
    "ChangePoints": (ChangePoints, """pvalue positions[change] of season trend data=_data
        posterior=_posterior[change,seen] notes=_notes"""),
    "CCAResult": (CCAResult, "corr weight1 weight2 scores1 scores2"),
    "Recipe": (Recipe, "formula table[curve] extras levels inputs wholes readings intercept as_r"),
    "ScalarRegression": (ScalarRegression, f"""{_REGRESSION} events=_events[curve]
        effects=_effects[level] ratios=_ratios"""),
    "FunctionalRegression": (FunctionalRegression, f"""{_REGRESSION} sides=_sides
        readings=_readings state=_state"""),
    "CurveState": (CurveState, "about[coef] working lams[penalty] sizes"),
    "Working": (Working, "shapes[point,shape] noise curves[shape,shape_2] subjects[shape,shape_2]"),
    "SurfaceTerm": (SurfaceTerm, """fd cov=_cov[basis,basis_2,basis_3,basis_4] dof=_dof name=_name
        along=_along"""),
    "SurfaceRegression": (SurfaceRegression, """alpha beta lam df cv_rmse response=_response
        covariate=_covariate weights=_weights[curve] dependence=_dependence notes=_notes
        lfds=_lfds"""),
    "Dependence": (Dependence, "kind name codes[curve]"),
    "PDAResult": (PDAResult, "weights forcing lam r2 residuals"),
    "Registration": (Registration, "fd warp unregistered method converged periodic"),
    "Boxplot": (Boxplot, "depth median outliers method data=_values bounds=_bounds[bound,point]"),
    "PermutationTest": (PermutationTest, """statistic pvalue critical pointwise pointwise_pvalue
        pointwise_critical null q exact scheme=_scheme notes=_notes clear=_clear"""),
}  # fmt: skip
# Parts whose variables are named as if they were their owner's.
INLINE = (Observations, Smoothing, Factors)
_GAUSSIAN: dict[str, Any] = {"family": "gaussian", "converged": True, "offsets": ()}
_SIMPLE_SAMPLE: dict[str, Any] = {"dependence": None, "sampling_weights": None, "groups": {}}
_EARLY_REGRESSION = _GAUSSIAN | _SIMPLE_SAMPLE | {"spans": {}, "dropped": 0, "notes": ()}
# Fields that came after the first files of this version, by kind, with their value in those.
DEFAULTS: dict[str, dict[str, Any]] = {
    "Smoothing": {"noise_sought": False, "prior": None, "noise_scales": None},
    "CurvePrior": {"coupling": 0.0, "own": None, "excess": None, "doubt": None},
    "BiFData": {"suffix": "_2"},
    "PCAResult": {"all": None, "variances": None, "dependence": None, "fit": None},
    "Contrast": {"metric": None, "words": "", "spread": None, "joint": None},
    "ConstrainedResult": {"lfd": None, "sign": None},
    "Transformed": {"outliers": None},
    "Covariance": {"noise_decay": 0.0},
    "CrossValidation": {"by_option": None, "larger": None},
    "Registration": {"periodic": False},
    "RateResult": {"weighted": False, "correlated": False},
    "Forecast": {"covariates": {}, "family": None, "notes": (READINGS,)},
    "PaceResult": {"others": None, "other_values": None, "dof": None},
    "Recipe": {
        "levels": {},
        "inputs": None,
        "wholes": {},
        "readings": {},
        "intercept": True,
        "as_r": False,
    },
    "ScalarRegression": _EARLY_REGRESSION | {"events": None, "effects": {}, "ratios": {}},
    "FunctionalRegression": _EARLY_REGRESSION | {"sides": {}, "readings": None, "state": None},
    "SurfaceRegression": {"dependence": None, "notes": (), "lfds": None},
    "PermutationTest": {"exact": False, "scheme": None, "notes": (), "clear": None},
}
# Fields that are gone, by kind, each with what makes its successors from the old state.
REPLACED: dict[tuple[str, str], Callable[[dict[str, Any]], dict[str, Any]]] = {
    ("RateResult", "weakest"): lambda old: {"noise": Dispersion(old["dispersion"])},
}


class Field(NamedTuple):
    """The attribute that holds a stored field, and the dimensions of a plain array in it."""

    attribute: str
    dims: list[str]


def _fields(text: str) -> dict[str, Field]:
    found = re.findall(r"(\w+)(?:=(\w+))?(?:\[(\S+)\])?", text)
    return {name: Field(own or name, dims.split(",") if dims else []) for name, own, dims in found}


CLASSES = {name: cls for name, (cls, _) in _FORMAT.items()}
NAMES = {cls: name for name, cls in CLASSES.items()}
FIELDS = {name: _fields(text) for name, (_, text) in _FORMAT.items()}


def stored_fields(item: Any) -> dict[str, Any]:
    """Return an object's state by stored name."""
    fields = FIELDS[NAMES[type(item)]]
    return {name: getattr(item, field.attribute) for name, field in fields.items()}


def restore(name: str, stored: dict[str, Any], version: int = VERSION, into: Any = None) -> Any:
    """Make an object from its stored fields. Pickles name this function, so it stays here."""
    for gone in [key for key in stored if (name, key) in REPLACED]:
        stored = {key: stored[key] for key in stored if key != gone} | REPLACED[name, gone](stored)
    unknown = sorted(stored.keys() - FIELDS[name].keys()) if name in FIELDS else [name]
    if unknown or version > VERSION:
        raise ValueError(
            f"The saved object uses {listing(unknown or [f'format {version}'])}, which this "
            "fdfactor does not know; upgrade fdfactor."
        )
    stored = DEFAULTS.get(name, {}) | stored
    state = {field.attribute: stored[key] for key, field in FIELDS[name].items()}
    return set_fields(object.__new__(CLASSES[name]) if into is None else into, **state)


for _cls in NAMES:  # so that pickles hold the format too, and not the classes' own fields
    copyreg.pickle(_cls, lambda item: (restore, (NAMES[type(item)], stored_fields(item), VERSION)))
