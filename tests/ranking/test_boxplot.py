import numpy as np

import fdfactor as fdf
from tests.samples import T


def test_a_common_start_makes_no_outliers():
    lines = np.outer(T, np.r_[np.linspace(1, 2, 10), 9])
    assert list(fdf.fbplot(lines).outliers) == [10]
