"""Worlds in which a constant of the estimators decides how near the truth a fit comes.

benchmarks/constants.py found them. Halving or doubling a constant that is named beside a world
costs over 6% there, and the bounds leave 4%.
"""

import numpy as np
import pytest

from benchmarks.mixtures import CALLS, losses, shared_world
from fdfactor.solvers.factors.residuals import count_factors

# The call, the world, and the most error and interval score, in units of the noise.
WORLDS = [
    ("default", 317, 1.44, 7.09),  # CLEAR_GAIN_SE, JUMP_SD_RATIO, LEAST_SCORE_MEAN, OUTLYING_SD
    ("default", 150, 1.55, 8.97),  # BIAS_LEVEL, LEAST_SEEN, MEAN_LAM_RATIO, ROUGHNESS_RATIO
    ("default", 93, 0.714, 3.51),  # LEAST_SEEN, LIGHT_RESIDUAL_DF, MEAN_SHARE
    ("default", 47, 1.97, 13.6),  # LEAST_RESIDUAL_DF, MEAN_LAM_RATIO
    ("default", 67, 0.629, 4.55),  # MOST_FACTORS, ROUGHNESS_RATIO
    ("default", 224, 1.68, 12.9),  # JUMP_SD_RATIO, MOST_DISTANCE
    ("default", 14, 1.09, 7.49),  # LEAST_SCORE_MEAN
    ("default", 63, 0.294, 1.39),  # CLEAR_GAIN_SE
    ("default", 338, 1.06, 4.73),  # BIAS_SHARE
    ("default", 352, 1.46, 8.69),  # LEAST_RESIDUAL_DF
    ("both", 17, 0.778, 3.61),  # LONGEST_CORRELATION, PRIOR_KNEE, PRIOR_LOG_SD,
    # PRIOR_WHITE_FIT, SCALE_ERROR, TRACY_WIDOM_99
    ("both", 0, 0.934, 4.42),  # MATERN_POWERS, NOISE_SCATTER, PRIOR_ROUGH, SHARPEST_FEATURE
    ("both", 7, 0.659, 3.21),  # DECAY_SCATTER, OUTLYING_DEVIANCE
    ("both", 14, 0.956, 5.08),  # PRIOR_PURE, PRIOR_SERIAL
    ("both", 15, 0.829, 7.2),  # LONGEST_CORRELATION, PRIOR_EVEN
    ("both", 16, 1.73, 17.6),  # LINE_DEVIANCE, VARIANCE_SPLINES
    ("both", 4, 0.472, 2.56),  # PRIOR_WHITE
    ("both", 8, 5.16, 94.6),  # PRIOR_WHITE
    ("both", 10, 0.243, 1.15),  # PRIOR_DF_DISCOUNT
    ("both", 23, 0.236, 1.47),  # PRIOR_SERIAL
    ("both", 27, 0.854, 3.86),  # LINE_DEVIANCE
    ("both", 33, 0.594, 2.6),  # DECAY_FLOOR
]


@pytest.mark.filterwarnings("ignore::fdfactor.FitWarning")
@pytest.mark.parametrize(("call", "world", "error", "score"), WORLDS)
def test_the_fit_is_near_the_truth(call, world, error, score):
    assert (losses(shared_world(world), CALLS[call]) < [error, score]).all()


@pytest.mark.parametrize(("lead", "count"), [(1.9, 0), (2.1, 2)])
def test_the_papers_rule_needs_a_ratio_twice_the_next(lead, count):
    values = 1 / np.cumprod([1, 1.5, 1.5 * lead, 1.1, 1.1, 1.1, 1.1, 1.1])
    assert count_factors("mer", values, 5, (50, 8), 8) == count
