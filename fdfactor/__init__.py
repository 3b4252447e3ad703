"""Functional data analysis in the style of R's fda, with factor-augmented smoothing."""

from . import datasets
from ._support import __version__ as __version__
from ._support.checks import CoverageWarning, DependenceWarning, FitWarning
from .basis.base import BasisSystem
from .basis.bspline import create_bspline_basis
from .basis.custom import create_custom_basis
from .basis.exponential import create_exponential_basis
from .basis.fdpar import FDPar
from .basis.fourier import create_fourier_basis
from .basis.lfd import Lfd
from .basis.polygonal import create_polygonal_basis
from .basis.power import create_constant_basis, create_monomial_basis, create_power_basis
from .basis.wavelet import create_wavelet_basis
from .components.cca import CCAResult, cca_fd
from .components.multilevel import MultilevelPCA, multilevel_pca
from .components.pca import PCAResult, pca_fd
from .constrained.api import ConstrainedResult, smooth_monotone, smooth_pos
from .density.api import DensityResult, density_fd
from .factor.api import smooth_basis_factor
from .factor.result import FactorResult
from .factor.validation import CrossValidation, cross_validate
from .fdata.bivariate import BiFData
from .fdata.core import FData
from .fdata.operations import concat, inprod
from .inference.contrast import Contrast
from .inference.covariance import Covariance
from .inference.surfaces import SurfaceTerm
from .io.store import load, save
from .kernel.local import LocalLinearResult, smooth_local_linear
from .kernel.pace import PaceResult, pace
from .permutation.api import fperm_fd, tperm_fd
from .permutation.result import PermutationTest
from .ranking.boxplot import Boxplot, fbplot
from .ranking.prediction import PredictionBand, prediction_band
from .registration.api import landmark_register, register_fd
from .registration.result import Registration
from .regression.api import fregress
from .regression.functional import FunctionalRegression
from .regression.linmod import SurfaceRegression, linmod
from .regression.pda import PDAResult, pda_fd
from .regression.scalar import ScalarRegression
from .series.api import change_points, forecast
from .series.changes import ChangePoints
from .series.forecast import Forecast
from .simulation import simulate
from .smoothing.api import SmoothResult, smooth_basis
from .smoothing.companions import data2fd, df2lambda, lambda2df, lambda2gcv
from .smoothing.counts import RateResult
from .smoothing.noise import FittedNoise, Noise
from .smoothing.transform import Transformed
from .tables.excel_file import read_excel
from .tables.long import from_long
from .tables.series import from_series
from .tables.text import read_csv
from .tables.wide import from_wide

__all__ = [
    "BasisSystem",
    "BiFData",
    "Boxplot",
    "CCAResult",
    "ChangePoints",
    "ConstrainedResult",
    "Contrast",
    "Covariance",
    "CoverageWarning",
    "CrossValidation",
    "DensityResult",
    "DependenceWarning",
    "FDPar",
    "FData",
    "FactorResult",
    "FitWarning",
    "FittedNoise",
    "Forecast",
    "FunctionalRegression",
    "Lfd",
    "LocalLinearResult",
    "MultilevelPCA",
    "Noise",
    "PCAResult",
    "PDAResult",
    "PaceResult",
    "PermutationTest",
    "PredictionBand",
    "RateResult",
    "Registration",
    "ScalarRegression",
    "SmoothResult",
    "SurfaceRegression",
    "SurfaceTerm",
    "Transformed",
    "cca_fd",
    "change_points",
    "concat",
    "create_bspline_basis",
    "create_constant_basis",
    "create_custom_basis",
    "create_exponential_basis",
    "create_fourier_basis",
    "create_monomial_basis",
    "create_polygonal_basis",
    "create_power_basis",
    "create_wavelet_basis",
    "cross_validate",
    "data2fd",
    "datasets",
    "density_fd",
    "df2lambda",
    "fbplot",
    "forecast",
    "fperm_fd",
    "fregress",
    "from_long",
    "from_series",
    "from_wide",
    "inprod",
    "lambda2df",
    "lambda2gcv",
    "landmark_register",
    "linmod",
    "load",
    "multilevel_pca",
    "pace",
    "pca_fd",
    "pda_fd",
    "prediction_band",
    "read_csv",
    "read_excel",
    "register_fd",
    "save",
    "simulate",
    "smooth_basis",
    "smooth_basis_factor",
    "smooth_local_linear",
    "smooth_monotone",
    "smooth_pos",
    "tperm_fd",
]
