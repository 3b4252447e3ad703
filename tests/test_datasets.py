import tarfile

import pandas as pd
import pytest

import fdfactor as fdf
from tests.support import close, shared_file


@pytest.mark.parametrize("name", ["temperature", "precipitation", "log10precip"])
def test_weather_equals_rs(weather, name):
    table = pd.read_csv(shared_file(f"canadian_{name}.csv"), index_col=0)
    close(weather[name], table, 1e-14)
    assert list(weather.station.values) == list(table.columns)


def test_labels(weather):
    assert int((weather.precipitation == 0).sum()) == 27
    assert weather.region.sel(station="Resolute") == "Arctic"
    assert int((fdf.datasets.growth().sex == "girl").sum()) == 54
    assert fdf.datasets.gait().hip.attrs["units"] == "degrees"


def test_adelaide_from_the_file_and_the_archive(adelaide, tmp_path):
    close(adelaide, pd.read_csv(shared_file("adelaide_friday_airport.csv"), index_col=0), 1e-12)
    with tarfile.open(tmp_path / "fds_1.9.tar.gz", "w:gz") as archive:
        archive.add(shared_file("fridaytempairport.rda"), "fds/data/fridaytempairport.rda")
    assert fdf.datasets.adelaide_temperature(tmp_path / "fds_1.9.tar.gz").identical(adelaide)


def test_adelaide_explains_a_wrong_file(tmp_path):
    (tmp_path / "other.rda").write_text("not R data")
    with pytest.raises(ValueError, match="is not fds"):
        fdf.datasets.adelaide_temperature(tmp_path / "other.rda")
