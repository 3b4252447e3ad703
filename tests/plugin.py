"""Set-up shared by the tests and the docstring examples."""

import os
import sys

import pytest

os.environ["MPLBACKEND"] = "Agg"
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # the matrices are small and workers share cores


@pytest.fixture(autouse=True)
def close_figures():
    yield
    if "matplotlib.pyplot" in sys.modules:
        sys.modules["matplotlib.pyplot"].close("all")


@pytest.fixture(scope="session")
def weather():
    import fdfactor

    return fdfactor.datasets.canadian_weather()


@pytest.fixture(scope="session")
def adelaide():
    import fdfactor
    from tests.support import shared_file

    return fdfactor.datasets.adelaide_temperature(shared_file("fridaytempairport.rda"))
