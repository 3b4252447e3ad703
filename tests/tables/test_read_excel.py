"""Workbooks read as the same tables do in text files."""

import datetime as dt
import io
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xarray as xr

import fdfactor as fdf
from tests.tables.test_layouts import read

RAIN = [["day", "Oslo", "Bergen"], [1, 0.5, 1.234], [2, None, 12], [3, 2.25, 0]]


def workbook(rows, merged=(), formats=None, swap=None):
    book, file = openpyxl.Workbook(), io.BytesIO()
    for row in rows:
        book.active.append(row)
    for span in merged:
        book.active.merge_cells(span)
    for cell, form in (formats or {}).items():
        book.active[cell].number_format = form
    book.create_sheet("Notes").append(["Measured at noon"])
    book.save(file)
    copy = io.BytesIO()
    with zipfile.ZipFile(file) as old, zipfile.ZipFile(copy, "w") as new:
        for name in old.namelist():  # only a spreadsheet stores a formula's result
            content = old.read(name).replace(b"<v />", b"<v></v>").replace(b"<v/>", b"<v></v>")
            new.writestr(name, content.replace(*swap) if swap else content)
    return io.BytesIO(copy.getvalue())


def as_csv(rows):
    padded = [row + [None] * (max(map(len, rows)) - len(row)) for row in rows]
    return pd.DataFrame(padded, dtype=object).to_csv(header=False, index=False)


@pytest.mark.filterwarnings("ignore:.*passed over")
@pytest.mark.parametrize(
    "rows",
    [
        RAIN,
        [["Rainfall 2024"], [], *RAIN, [], ["Source: a gauge"]],
        [[], [], *([None, *row] for row in RAIN)],
        [["Rainfall"], *RAIN[:3], RAIN[0], RAIN[3]],
        [["id", 850, 852.5, "fat"], ["007", 1, "2.5", 7.5], ["010", "NA", "#N/A", 8]],
        [["t", "a"], [dt.datetime(2030, 1, 2), 1], [dt.datetime(2030, 1, 2, 6, 30), 2]],
        [["id", dt.time(8), dt.time(8, 30), dt.time(9)], ["a", 1, 2, 3], ["b", 2, 3, 4]],
        [["site", "day", "mm"], ["a", 1, 2], ["b", 1, 3], ["a", 2, 4]],
    ],
)
def test_a_sheet_reads_like_its_text(rows):
    expected = read(as_csv(rows))
    xr.testing.assert_identical(fdf.read_excel(workbook(rows)), expected)
    if len(rows[0]) < 2:
        xr.testing.assert_identical(fdf.from_wide(pd.read_excel(workbook(rows))), expected)


def test_numbers_as_text_have_their_own_decimal_mark():
    found = fdf.read_excel(workbook([["t", "a"], [1, 1.234], [2, "2,5"]]))
    assert found.values.ravel().tolist() == [1.234, 2.5]
    with pytest.raises(ValueError, match="thousands"):
        fdf.read_excel(workbook([["t", "a"], [1, 1.5], [2, "2,500"]]))


def test_hours_run_on_past_a_day():
    rows = [["t", "a"], [0.5, 1], [1, 2], [1.5, 3]]
    found = fdf.read_excel(workbook(rows, formats={"A2": "h:mm", "A3": "h:mm", "A4": "[h]:mm"}))
    assert list(found.indexes["t"] / pd.Timedelta(hours=1)) == [12, 24, 36]


def test_a_date_format_leaves_stored_dates_alone():
    stored = [dt.datetime(1950, 1, 20, 6), dt.datetime(1965, 2, 1)]
    rows = [["t", "a"], *([t, 1.5] for t in [*stored, "20/01/70"])]
    found = fdf.read_excel(workbook(rows), date_format="%d/%m/%y")
    assert list(found.indexes["t"]) == [*stored, dt.datetime(1970, 1, 20)]


def test_far_and_scattered_cells(monkeypatch):
    far = workbook(RAIN, formats={"XFD1048576": "0.0"})
    xr.testing.assert_identical(fdf.read_excel(far), fdf.read_excel(workbook(RAIN)))
    merged = workbook(RAIN, ["H9:I9"], swap=(b"H9:I9", b"H9:XFD1048576"))
    xr.testing.assert_identical(fdf.read_excel(merged), fdf.read_excel(workbook(RAIN)))
    stray = workbook([*RAIN, [None, None, None, 7]], swap=(b'r="D5"', b'r="XFD1048576"'))
    with pytest.raises(ValueError, match="skipfooter=1048572 .2 curves"):
        fdf.read_excel(stray)
    monkeypatch.setattr("fdfactor.tables.excel_file.MOST_CELLS", 100)
    with pytest.raises(ValueError, match="scattered over 30 rows and 30 columns"):
        fdf.read_excel(workbook([[None] * k + [1] for k in range(30)]))


def test_an_ods_file_gives_stored_times():
    def cell(kind, value, shown, more=""):
        return f'<t:table-cell o:{kind}="{value}" {more}><x:p>{shown}</x:p></t:table-cell>'

    twice, empty = (
        't:number-columns-repeated="2"',
        '<t:table-cell t:number-columns-repeated="999"/>',
    )
    rows = ["".join(cell("value-type", "string", name) for name in "tab")]
    rows += [
        cell("time-value", f"PT{h}H00M30S", "00:30") + cell("value", h + 0.25, h, twice)
        for h in (0, 25)
    ]
    body = "".join(f"<t:table-row>{row}{empty}</t:table-row>" for row in rows)
    body += f'<t:table-row t:number-rows-repeated="1000000">{empty}</t:table-row>'
    spaces = zip("tox", ("table", "office", "text"), strict=True)
    names = " ".join(
        f'xmlns:{k}="urn:oasis:names:tc:opendocument:xmlns:{v}:1.0"' for k, v in spaces
    )
    with zipfile.ZipFile(file := io.BytesIO(), "w") as archive:
        archive.writestr("content.xml", f'<t:table {names} t:name="s">{body}</t:table>')
    found = fdf.read_excel(io.BytesIO(file.getvalue()))
    assert list(found.indexes["t"].total_seconds()) == [30, 90030]
    assert found.values.tolist() == [[0.25, 0.25], [25.25, 25.25]]


def test_an_xls_file_gives_hours_past_a_day():
    xlwt, _ = pytest.importorskip("xlwt"), pytest.importorskip("xlrd")
    sheet = (book := xlwt.Workbook()).add_sheet("s")
    sheet.write(0, 0, "t"), sheet.write(0, 1, "a")
    for k in 1, 2, 3:
        sheet.write(k, 0, k / 2, xlwt.easyxf(num_format_str="[h]:mm")), sheet.write(k, 1, k)
    book.save(file := io.BytesIO())
    found = fdf.read_excel(io.BytesIO(file.getvalue()))
    assert list(found.indexes["t"] / pd.Timedelta(hours=1)) == [12, 24, 36]


def test_a_header_that_pandas_renamed_keeps_its_number():
    frame = pd.read_excel(workbook([["id", 850, 852, 852], ["a", 1, 2, 3]]), engine="openpyxl")
    assert list(fdf.from_wide(frame).arg) == [850, 852, 852]


def test_dates_that_were_half_converted():
    with pytest.warns(fdf.FitWarning, match="swapped"):
        fdf.read_excel(workbook([["t", "a"], [dt.datetime(2030, 12, 1), 1], ["13/01/2030", 2]]))


def test_merged_cells():
    rows = [["Rain"], ["site", "day", "mm"], ["a", 1, 2], [None, 2, 3], ["b", 1, 4], [None, 2, 5]]
    found = fdf.read_excel(workbook(rows, ["A1:C1", "A3:A4", "A5:A6"]))
    assert found.values.tolist() == [[2, 4], [3, 5]]
    rows = [["t", "Oslo", None], [None, "low", "high"], [1, 2, 3], [2, 3, 4]]
    assert list(fdf.read_excel(workbook(rows, ["A1:A2", "B1:C1"])).curve) == ["low", "high"]
    with pytest.warns(fdf.FitWarning, match="row 2, columns 2 to 3"):
        fdf.read_excel(workbook(RAIN, ["B2:C2"]))


def test_errors_and_truth_values_are_no_readings():
    rows = [*RAIN, [4, "#DIV/0!", 1]]
    with pytest.raises(ValueError, match="'#DIV/0!' in row 5, column 2 is a spreadsheet's error"):
        fdf.read_excel(workbook(rows))
    assert np.isnan(fdf.read_excel(workbook(rows), na_values="#DIV/0!")[3, 0])
    with pytest.raises(ValueError, match="'True' in row 3"):
        fdf.read_excel(workbook([["t", "a"], [1, 1], [2, True], [3, 2]]))


def test_formulas_need_their_results():
    rows = [*RAIN, ["=A4+1", "=B4*2", "=C4*2"]]
    for swap in (None, (b"<v></v>", b"<v>0</v>"), (b"<v></v>", b"")):
        with pytest.raises(ValueError, match="cell A5.*no stored result"):
            fdf.read_excel(workbook(rows, swap=swap))
    assert fdf.read_excel(workbook(rows), skipfooter=1).shape == (3, 2)
    assert fdf.read_excel(workbook(rows, swap=(b"<v></v>", b"<v>4</v>")))[3, 0] == 4


def test_sheets_and_other_files():
    assert fdf.read_excel(workbook(RAIN), "Sheet").shape == (3, 2)
    for sheet, message in [(1, "no table.*others are 'Sheet'"), (None, "'Sheet', 'Notes'")]:
        with pytest.raises(ValueError, match=message):
            fdf.read_excel(workbook(RAIN), sheet)
    for content, message in [(b"t,a\n", "read_csv"), (workbook(RAIN).read()[:900], "damaged")]:
        with pytest.raises(ValueError, match=message):
            fdf.read_excel(io.BytesIO(content))
    with pytest.raises(ValueError, match=r"read_excel\(path\)"):
        fdf.read_csv(workbook(RAIN))
