"""Made-up files in the layouts of instruments, offices and trials: read, or one call away."""

import io
import itertools
import sys

import numpy as np
import pandas as pd
import pytest

import fdfactor as fdf
from tests.tables.test_layouts import MONTHS, offers, read
from tests.tables.test_read_excel import workbook

pytestmark = pytest.mark.filterwarnings("ignore::fdfactor.FitWarning")

Y = np.random.default_rng(0).uniform(1, 2, (12, 6)).round(3)  # points x curves
K, WELLS = range(12), ["A1", "A2", "A3", "B1", "B2", "B3"]
DAYS, YEARS = pd.date_range("2024-01-28", periods=12), range(2001, 2013)
GROUPS = list(itertools.product(["AT", "BE", "CH"], "FM"))
SETTINGS = [["Instrument", "Reader 3"], ["Wavelength", 600], ["Gain", 50], ["Date", "2024-03-14"]]


def down(*first, y=Y):
    return [[*cells, *row] for *cells, row in zip(*first, y, strict=True)]


def across(*first):
    return down(*first, y=Y.T)


def long(row):
    return [row(i, k, Y[k, i]) for i in range(6) for k in K]


CLOCKS = [f"0:{5 * k:02}:00" for k in K]
PLATE = [["Time", *WELLS], *down(CLOCKS)]
EXPORTS = {
    "settings above and results below": [*SETTINGS, [], *PLATE, [], ["Max V", 0.2], ["Lag", 3]],
    "settings right above": [*SETTINGS, *PLATE, ["End Time", "14:03"]],
    "two plates": [["OD600"], *PLATE, [], ["GFP"], PLATE[0], *down(CLOCKS, y=900 * Y)],
    "wells in rows": [
        *SETTINGS,
        [],
        ["Cycle Nr.", *range(1, 13)],
        ["Time [s]", *(600 * k for k in K)],
        *across(WELLS),
    ],
    "well, content, times": [
        ["Well", "Content", *(f"{5 * k} min" for k in K)],
        *across(WELLS, [f"Sample X{i}" for i in range(6)]),
    ],
    "logger of four header rows": [
        ["TOA5", "Mast", "CR1000", 4711, "Std.32", "mast.cr1", 901, "Daily"],
        ["TIMESTAMP", *(f"Soil_{i}" for i in range(6))],
        ["TS", *["m3/m3"] * 6],
        [None, *["Avg"] * 6],
        *down(DAYS.astype(str)),
    ],
    "legend under the header": [
        ["Time", *"abcdef"],
        [None, "counts"],
        [None, None, "(1=rest)"],
        *down(CLOCKS),
    ],
    "spectrometer without a header": [
        ["TITLE", "run 4"],
        ["NPOINTS", 12],
        ["XYDATA"],
        *down([400.5 + k for k in K]),
        [],
        ["Scan speed", "200 nm/min"],
    ],
    "subtotals": [
        ["Month", *"abcdef"],
        *down(range(1, 7), y=Y[:6]),
        ["Subtotal", *Y[:6].sum(axis=0).round(3)],
        *down(range(7, 13), y=Y[6:]),
        ["Total", *Y.sum(axis=0).round(3)],
    ],
    "indicators by year": [
        ["Data Source", "Indicators"],
        [],
        ["Last Updated Date", "2024-06-28"],
        [],
        ["Country Name", "Country Code", "Indicator Name", *YEARS],
        *across("abcdef", "ABCDEF", ["Growth"] * 6),
    ],
    "office's series with codes": [
        ["Title", *(f"Index of {name}" for name in "abcdef")],
        ["CDID", "D7BT", "D7BU", "D7BV", "KLMN", "KLMO", "KLMP"],
        ["Release date", *["17-04-2024"] * 6],
        ["Important notes"],
        *down([f"{2020 + k // 4} Q{k % 4 + 1}" for k in K]),
    ],
    "months in the header": [
        ["region", *(f"2023M{k + 1:02}" for k in K)],
        *across("abcdef"),
        [],
        ["Source: the office", "table 7"],
    ],
    "years by month": [["Year", *MONTHS, "Annual"], *(r + [9.5] for r in across(YEARS[:6]))],
    "tidy, with two labels": [
        ["unit", "geo", "sex", "TIME_PERIOD", "OBS_VALUE"],
        *long(lambda i, k, y: ["PC", *GROUPS[i], YEARS[k], y]),
    ],
    "trial, a visit to a row": [
        ["STUDYID", "USUBJID", "ARM", "AGE", "VISITNUM", "AVAL"],
        *long(lambda i, k, y: ["S1", f"1001-{i + 1:02}", "AB"[i % 2], 40 + i, k + 1, y]),
    ],
    "doses and concentrations": [
        ["Subject", "Wt", "Dose", "Time", "conc"],
        *long(lambda i, k, y: [i + 1, 70.5 + i, 4.5 - i / 10, k / 2, y]),
    ],
    "date and clock apart": [
        ["Date", "Time", "kWh"],
        *long(lambda i, k, y: [f"{DAYS[i]:%d/%m/%Y}", f"{2 * k:02}:00", y]),
    ],
    "long without a header": long(lambda i, k, y: [i + 1, 10 * k, y]),
    "scans with facts": [
        ["ID", "visit_time", "sex", *(f"fa_{k + 1}" for k in K)],
        *across([7, 7, 8, 8, 9, 9], [0, 90, 0, 85, 0, 99], "ffmmff"),
    ],
    "trials with a reaction time": [
        ["id", "trial", "reaction_time", *(f"signal.{k + 1}" for k in K)],
        *across("aaabbb", [1, 2, 3] * 2, [0.3, 0.2, 0.5, 0.7, 0.1, 0.4]),
    ],
    "trials within days": [
        ["id", "day", "trial", *(f"signal_{k + 1}" for k in K)],
        *across("aaaaaa", [1, 1, 1, 2, 2, 2], [1, 2, 3] * 2),
    ],
    "channels of one subject": [
        ["subject", "time", *(f"EMG{i + 1}" for i in range(6))],
        *down(["s1"] * 12, [k / 10 for k in K]),
    ],
    "counter before the time": [
        ["Index", "Time (s)", *"abcdef"],
        *down(range(1, 13), np.arange(12) / 4),
    ],
    "gauge with flags": [
        ["agency", "datetime", *"abcdef", "flag"],
        *(row + ["AP"[k % 2]] for k, row in enumerate(down(["X"] * 12, DAYS.astype(str)))),
    ],
    "visits by name": [
        ["patient", *(f"visit {name}" for name in "abcdefghijkl")],
        *across("uvwxyz"),
    ],
    "bare matrix": [list("abcdef"), *map(list, Y)],
}


def in_a_file(rows, **options):
    return read(
        "".join(",".join("" if c is None else str(c) for c in r) + "\n" for r in rows), **options
    )


def in_a_sheet(rows, **options):
    return fdf.read_excel(workbook(rows), **options)


@pytest.mark.parametrize("reader", [in_a_file, in_a_sheet])
@pytest.mark.parametrize("name", EXPORTS)
def test_an_export_is_read_or_one_call_away(name, reader):
    try:
        found = [reader(EXPORTS[name])]
    except ValueError as error:
        found = [reader(EXPORTS[name], **options) for options, _ in offers(error)[:2]]
        assert "position" in str(error)
    assert any(np.array_equal(array, Y) for array in found)


def test_names_that_start_like_a_month_are_names():
    table = pd.DataFrame(Y.T, pd.Index([f"Marker-{k:02}" for k in range(6)], name="marker"))
    assert fdf.read_csv(io.StringIO(table.add_suffix(" nm").to_csv())).shape == Y.shape
    assert list(fdf.from_wide(table.T.rename_axis("t")).curve) == list(table.index)


def test_a_class_before_each_bare_row_is_no_reading():
    y = np.random.default_rng(0).normal(size=(12, 20)).round(3)
    text = pd.DataFrame(y, [1, 2, 2, 1, 2, 1] * 2).to_csv(header=False, sep="\t")
    with pytest.raises(ValueError, match=r'give header=False, layout="rows" \(12 curves of 20 '):
        fdf.read_csv(io.StringIO(text))
    found = fdf.read_csv(io.StringIO(text), header=False, layout="rows")
    assert (found.values == y.T).all() and list(found.column_1[:3]) == [1, 2, 2]


@pytest.mark.skipif(sys.version_info >= (3, 15), reason="strptime refuses a day without a year")
def test_days_without_a_year_are_one_call_away():
    text = pd.DataFrame(Y, pd.Index(DAYS.strftime("%b-%d"), name="day"), WELLS).to_csv()
    with pytest.raises(ValueError, match="date_format='%b-%d'"):
        fdf.read_csv(io.StringIO(text))
    assert (fdf.read_csv(io.StringIO(text), date_format="%b-%d").values == Y).all()


def test_labels_that_could_be_two_dates_stay_text_with_a_warning():
    table = pd.DataFrame({"curve": ["01/02/2024", "01/03/2024"], "arg": 1, "value": [3.0, 4.0]})
    with pytest.warns(fdf.FitWarning, match="stay text"):
        assert list(fdf.from_long(table).curve) == list(table.curve)
