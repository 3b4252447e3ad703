import io

import numpy as np
import pandas as pd
import pytest

import fdfactor as fdf

CLEAN = "day,Oslo,Tromsø\n1,0.5,-2.25\n2,1.5,\n3,1250.5,4\n"
VALUES = [[0.5, -2.25], [1.5, np.nan], [1250.5, 4]]
LONG = "station,day,mm\nTromsø,1,-2.25\nOslo,1,0.5\nOslo,2,1.5\nOslo,3,1250.5\nTromsø,3,4\n"


def read(text, **options):
    return fdf.read_csv(io.BytesIO(text if isinstance(text, bytes) else text.encode()), **options)


def check(array):
    np.testing.assert_array_equal(array, VALUES)
    assert [list(array.get_index(dim)) for dim in array.dims] == [[1, 2, 3], ["Oslo", "Tromsø"]]


@pytest.mark.parametrize(
    "text",
    [
        CLEAN,
        *(
            CLEAN.encode(name)
            for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")
        ),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",", " , "),
        CLEAN.replace(",", ";").replace(".", ","),
        "sep=;\n" + CLEAN.replace(",", ";"),
        CLEAN.replace(",\n", ",NA\n").replace(",", "   "),
        "Rainfall, in mm\n\n" + CLEAN,
        "Rainfall,,\n,,\n" + CLEAN + ",,\n\n",
        "# exported\n# " + CLEAN,
        CLEAN.replace(",", ",,").replace("\n", ",\n"),
        *(
            CLEAN.replace(",\n", f",{gap}\n")
            for gap in ("NA", "n/a", "NaN", "#N/A", "-", ".", "NULL")
        ),
        CLEAN.replace("1250.5", '"1,250.5"').replace("-", "\u2212"),
        '"","day","Oslo","Tromsø"\n"1",1,0.5,-2.25\n"2",2,1.5,NA\n"3",3,1250.5,4\n',
        '"day" "Oslo" "Tromsø"\n"1" 1 0.5 -2.25\n"2" 2 1.5 NA\n"3" 3 1250.5 4\n',
        "station,1,2,3\nOslo,0.5,1.5,1250.5\nTromsø,-2.25,,4\n",
        '"","X1","X2","X3"\n"Oslo",0.5,1.5,1250.5\n"Tromsø",-2.25,NA,4\n',
        LONG,
        LONG.replace(",", ";").replace(".", ","),
    ],
)
def test_ordinary_files_read_like_the_clean_one(text):
    check(read(text))


def test_guesses_are_announced():
    with pytest.warns(fdf.FitWarning, match="Windows-1252"):
        check(read(CLEAN.encode("cp1252")))
    check(read(CLEAN.encode("cp850"), encoding="cp850"))
    with pytest.warns(fdf.FitWarning, match="Row 6"):
        check(read(CLEAN + "\nSource: a gauge\n"))
    with pytest.warns(fdf.FitWarning, match="na_values"):
        read("t,a\n1,2\n2,-999\n")
    with pytest.warns(fdf.FitWarning, match="sums up"):
        read(LONG + "Total,10,1254\n")
    with pytest.raises(ValueError, match="neither UTF-8"):
        read(CLEAN.encode().replace(b"Oslo", b"Osl\xf6"))
    with pytest.warns(fdf.FitWarning, match="day counts"):
        read("date,a\n45296,2\n45303,3\n")
    with pytest.warns(fdf.FitWarning, match="day counts"):
        read("date,t,y\n45296,1,2\n45296,2,3\n45297,1,5\n45297,2,7\n", curve="date")
    check(read(CLEAN.replace(",\n", ",-999.0\n"), na_values=[-999]))


@pytest.mark.parametrize(
    "dates",
    [
        ("2024-01-02", "2024-01-13"),
        ("02/01/2024", "13/01/2024"),
        ("1/2/24", "1/13/24"),
        ("2.1.2024", "13.1.2024"),
        ("2 Jan 2024", "13-Jan-24"),
        ("20240102", "20240113"),
        ('"January 2, 2024"', "2024/01/13"),
    ],
)
def test_dates(dates):
    index = read("date,a\n{},1\n{},2\n".format(*dates)).indexes["date"]
    assert list(index) == [pd.Timestamp(2024, 1, 2), pd.Timestamp(2024, 1, 13)]


def test_positions_count_empty_columns():
    text = ",t,,a,b\n,1,,10,20\n,2,,11,21\n"
    for options, first in ({"usecols": [1, 2, 3]}, 10), ({"drop": 3}, 20), ({"drop": -1}, 10):
        assert read(text, **options)[0].values.tolist() == [first]
    with pytest.raises(ValueError, match="arg=2 is an empty column"):
        read(text, arg=2)


@pytest.mark.parametrize("label", ["sp|P0{}|ALB", "Bacteria;Genus{}"])
def test_a_separator_within_labels(label):
    text = "id,1,2,3\n" + "".join(f"{label.format(k)},1.5,2,{k}\n" for k in range(4))
    assert list(read(text).id) == [label.format(k) for k in range(4)]


@pytest.mark.parametrize(
    "text", ["a,time,b\n5,1,2\n2,3,3\n7,4,3\n", ",depth,a\n1,1,5\n2,3,3\n3,4,4\n"]
)
def test_the_argument_need_not_come_first(text):
    found = read(text)
    assert list(found[found.dims[0]]) == [1, 3, 4] and "a" in found.curve


def test_times_and_zones():
    assert read("t,a\n0:30,1\n1:00,2\n").indexes["t"][0] == pd.Timedelta(minutes=30)
    index = read("t,a\n2024-03-31T01:00+01:00,1\n2024-03-31T03:00+02:00,2\n").indexes["t"]
    assert index[1] - index[0] == pd.Timedelta(hours=1)


def test_descriptions_become_coordinates():
    wide = read("id,group,1,2\n007,a,1,2\n010,b,3,4\n")
    long = read("id,group,t,value\n007,a,1,1\n007,a,2,2\n010,b,1,3\n010,b,2,4\n")
    for array in (wide, long):
        assert array.sel(id="010").group == "b"
        assert array.values.tolist() == [[1, 3], [2, 4]]


@pytest.mark.parametrize(
    ("text", "message", "remedy", "shape"),
    [
        ("date,a\n01/02/2024,1\n02/02/2024,2\n", "dayfirst=", {"dayfirst": True}, (2, 1)),
        ("day,1,2,3\n5,1,2,3\n6,4,5,6\n", "layout=", {"layout": "rows"}, (3, 2)),
        ("a,1.5,2.5,4\nb,2,3,4\nc,1,1,2\n", "header=False", {"layout": "rows"}, (3, 2)),
        ("a,b,c\n0.3,1,2\n0.1,4,5\n0.7,2,2\n", "argvals=", {"arg": "a"}, (3, 2)),
        ("t,dog,kg\n1,1,3\n4,1,4\n2,2,5\n3,2,1\n", "curve=", {"curve": "dog"}, (4, 2)),
        ("t,a,a\n1,2,3\n2,3,4\n", "repeated.*names=", {"names": ["a", "b"]}, (2, 2)),
        ("t;a\n1;1.234\n2;2.500\n", "decimal=", {"decimal": "."}, (2, 1)),
        ("1,5,6\n2,7,8\n3,9,9\n", "header=False", {"header": False}, (3, 2)),
        (
            "u,v,w\n1,1,5\n1,2,6\n2,1,7\n",
            "curve=",
            {"curve": "u", "arg": "v", "value": "w"},
            (2, 2),
        ),
        (
            "t,a,b\n1,2,3\n\n2,oops,4\n",
            "'oops' in row 4, column 2",
            {"na_values": ["oops"]},
            (2, 2),
        ),
    ],
)
def test_ambiguous_files_name_their_remedy(text, message, remedy, shape):
    with pytest.raises(ValueError, match=message):
        read(text)
    assert read(text, **remedy).shape == shape


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "empty"),
        ("t,a\n1,1,5\n2,2,5\n", "Row 2 has 3 cells"),
        ("t,a,b\n1,2,3\n2,4\n", "Row 3 has 2 cells"),
        ("t,a,b\n1,2,3\n2,4,5,6\n3,1,1\n", "Row 3 has 4 cells"),
        ("t,a\n1,2\n,3\n3,4\n", "missing.*row 3"),
        ("t;a\n1;2.5\n2;3,5\n3;1.5\n", "'3,5' in row 3"),
        ("t,a\n13/01/2024,1\n01/14/2024,2\n", "not a date like the others"),
        ('t,a\n1,"2\n2,3\n', "quotation mark"),
    ],
)
def test_broken_files(text, message):
    with pytest.raises(ValueError, match=message):
        read(text)
