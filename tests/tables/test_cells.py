"""Cells and numbers against Python's own csv module and float, in small tables and large ones."""

import csv
import io

import numpy as np
import pandas as pd
import pytest

import fdfactor as fdf
from fdfactor.tables import grid
from fdfactor.tables.text import split


@pytest.mark.parametrize("sep", ",\t ¦")
def test_cells_come_back_as_they_were_written(sep):
    rng = np.random.default_rng(0)
    for _ in range(150):
        signs = ["a", "é", '"', " ", "\u00a0", "b\nb", sep]
        rows = [["".join(rng.choice(signs, 4)) for _ in range(width)] for width in (3, 1, 2)]
        csv.writer(text := io.StringIO(), delimiter=sep, quoting=csv.QUOTE_ALL).writerows(rows)
        cells, widths = split(text.getvalue().replace("\r", ""), sep)
        found = [row[:width] for row, width in zip(cells.texts().tolist(), widths, strict=True)]
        assert found == [[cell.strip(" \t\u00a0") for cell in row] for row in rows]


@pytest.mark.parametrize("rows", [0, 2, 50_000])
def test_an_open_quote_is_placed(rows):
    with pytest.raises(ValueError, match="in row 2 is not closed"):
        split('t,a\n1,"2\n' + "3,4\n" * rows, ",")


@pytest.fixture
def large(monkeypatch):
    """Return cells that fill several blocks, each large enough to go through pandas."""
    monkeypatch.setattr(grid, "_BLOCK", 2400)
    rng = np.random.default_rng(0)
    y = rng.normal(size=(700, 8)) * 10.0 ** rng.integers(-30, 30, (700, 8))
    return y, np.array([repr(value) for value in y.ravel().tolist()], object).reshape(y.shape)


def read(cells, sep=","):
    rows = [["t", *"abcdefgh"], *([str(k), *row] for k, row in enumerate(cells))]
    return fdf.read_csv(io.StringIO("\n".join(map(sep.join, rows))))


def test_every_digit_counts(large):
    y, cells = large
    cells[3, 1], cells[400, :3] = "NA", ["\u22125", "1 234.5", "7."]
    y[3, 1], y[400, :3] = np.nan, [-5, 1234.5, 7]
    np.testing.assert_array_equal(read(cells), y)
    np.testing.assert_array_equal(read(np.char.replace(cells.astype(str), ".", ","), ";"), y)


@pytest.mark.parametrize("odd", ["1-4", "1.2.3", "e5", "--1", "1e+-5", "1_000", "0x10", "3,5"])
def test_one_odd_cell_is_found_among_many(large, odd):
    large[1][450, 2] = odd
    with pytest.raises(ValueError, match="in row 452, column 4 is not a number"):
        read(large[1], ";")


def test_a_late_cell_settles_the_decimal_mark(large):
    cells = np.full((700, 8), "1,234", object)
    with pytest.raises(ValueError, match="thousands"):
        read(cells, ";")
    cells[-1, -1] = "0,5"
    assert read(cells, ";")[0, 0] == 1.234


def test_long_labels_that_differ_late_stay_apart():
    names = [f"a long name of a curve {k:02}" + "x" * (k % 3) for k in range(30)]
    frame = pd.DataFrame({"id": names * 2, "t": np.repeat([1, 2], 30), "value": np.arange(60)})
    found = fdf.read_csv(io.StringIO(frame.to_csv(index=False)))
    assert list(found.id.values) == names
    np.testing.assert_array_equal(found, np.arange(60).reshape(2, 30))
