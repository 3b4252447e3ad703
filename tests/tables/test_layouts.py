"""One sample in every layout, and errors whose suggestions work."""

import bz2
import gzip
import io
import lzma
import re
import warnings
import zipfile

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import xarray as xr

import fdfactor as fdf

MONTHS = ["Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec"]


def read(text, **options):
    return fdf.read_csv(io.BytesIO(text if isinstance(text, bytes) else text.encode()), **options)


def clock(minutes):
    return f"{minutes // 60 % 24:02}:{minutes % 60:02}"


def headers(kind, p):
    """Return p headers, the arguments that they stand for, and their unit."""
    k = np.arange(1, p + 1)
    nm, minutes = 848 + 2 * k, 1440 - 30 * (p - k)  # the last is midnight
    times = pd.to_timedelta(minutes, unit="min")
    months = np.array([1, 3, 6, 12, 24, 36, 60, 84, 120, 180, 240, 360])[:p]
    return {
        "bare": ([str(v) for v in nm], nm, None),
        "R": ([f"X{v}" for v in nm], nm, None),
        "prefix": ([f"nm_{v}" for v in nm], nm, "nm"),
        "suffix": ([f"{v + 0.5} nm" for v in nm], nm + 0.5, "nm"),
        "falling": ([f"{4000 - v} cm-1" for v in nm], 4000 - nm, "cm-1"),
        "minutes": ([f"MIN{v}" for v in k], k, "min"),
        "ages": ([f"age {v}" + "+" * int(v == p) for v in k], k, None),
        "clock": ([clock(v) for v in minutes], times, None),
        "brackets": ([f"[{clock(v)}]" for v in minutes], times, None),
        "R's clock": ([f"X{clock(v)}".replace(":", ".") for v in minutes], times, None),
        "months": (MONTHS[:p], k, None),
        "tenors": ([f"{m} Mo" if m < 12 else f"{m // 12} Yr" for m in months], months / 12, "year"),
    }[kind]


@pytest.mark.parametrize(
    "kind",
    [
        "bare",
        "R",
        "prefix",
        "suffix",
        "falling",
        "minutes",
        "ages",
        "clock",
        "brackets",
        "R's clock",
        "months",
        "tenors",
    ],
)
@pytest.mark.parametrize("ids", ["text", "rising", "repeated", "absent"])
def test_curves_in_rows(kind, ids, draws=1):
    rng = np.random.default_rng([len(kind), len(ids)])
    for _ in range(draws):
        n, p = rng.integers(4, 15), rng.integers(5, 13)
        y = np.where(rng.random((p, n)) < 0.05, np.nan, rng.normal(size=(p, n)).round(4))
        names, points, unit = headers(kind, p)
        labels = {"text": [f"s{i}" for i in range(n)], "rising": 101 + 3 * np.arange(n)}
        labels["repeated"] = 7001 + np.arange(n) // 2
        facts = {"fat": rng.permutation(n) + 0.5, "origin": rng.choice(["north", "south"], n)}
        facts["fat"][:3] = 2.25, 30.25, 1.25
        frame = pd.DataFrame(y.T, columns=names).assign(origin=facts["origin"], on="2030-01-14")
        frame.insert(0, "fat", facts["fat"])
        if ids != "absent":
            frame.insert(0, "sample", labels[ids])
        sep, decimal = [(",", "."), (";", ","), ("\t", ".")][rng.integers(3)]
        found = read(frame.to_csv(index=False, sep=sep, decimal=decimal))
        np.testing.assert_array_equal(found, y)
        assert abs(found.indexes["arg"] - points).max() <= 1e-12 * points.max()
        assert found.arg.attrs.get("units") == unit
        for name, values in (facts | ({"sample": labels[ids]} if ids != "absent" else {})).items():
            assert found[name].values.tolist() == list(values)
        assert (found.on == np.datetime64("2030-01-14")).all()
        for table in (frame, pl.from_pandas(frame), pa.Table.from_pandas(frame)):
            xr.testing.assert_identical(fdf.from_wide(table), found)


@pytest.mark.parametrize("seed", range(5))
def test_columns_long_and_transposed_agree(seed):
    rng = np.random.default_rng(seed)
    t, y = np.sort(rng.uniform(0, 9, 7)).round(3), rng.normal(size=(7, 5)).round(4)
    frame = pd.DataFrame(
        y, pd.Index(t, name="time"), pd.Index([f"s{i}" for i in range(5)], name="id")
    )
    long = frame.stack().rename("value").reset_index().sample(frac=1, random_state=seed)
    bare = frame.T.to_csv(header=False, index=False)
    for found in (
        read(frame.to_csv()),
        read(frame.T.to_csv()),
        read(frame.reset_index().to_csv()),
        read(long.to_csv(index=False)),
        read(frame.to_csv(index=False), argvals=t),
        read(bare, header=False, layout="rows", argvals=t),
        read(frame.assign(note="ok").to_csv() + "a,b\nc\n", drop="note", skipfooter=2),
        read(frame.assign(heat=37.0).to_csv(), usecols=lambda name: name != "heat"),
        fdf.from_wide(frame),
        fdf.from_wide(frame.T),
        fdf.from_wide(frame.reset_index()),
        fdf.from_wide(frame.T.reset_index().convert_dtypes()),
    ):
        np.testing.assert_array_equal(found, y)
        np.testing.assert_array_equal(found[found.dims[0]], t)


DOUBTFUL = [
    '"","V1","V2","V3","V4"\n"1",2,3,4,5\n"2",5,4,3,2\n"3",1,1,1,2\n',
    "cow,w1,w2,w3,w4\n101,2,3,4,5\n104,5,4,3,2\n105,1,1,1,2\n",
    "SEQN,a,b\n101,1,2\n104,3,2\n107,2,2\n",
    "t,a,note\n1,2,fine\n2,3,\n3,4,lamp changed\n",
    "t,a,b\n1,2,3\n2,oops,4\n3,1,1\n",
    "t,a,b\nwhen,left,right\n1,2,3\n2,3,4\n",
    "t,a,b\n1,2,3\n2,3,4\n3,4,5\nmax,4,5\nmin,2,3\n",
    "t,a,b\n1,2,3\n2,4\n3,1,1\n",
    "t,a,a\n1,2,3\n2,3,4\n",
    "t;a\n1;1.234\n2;2.500\n",
    "date,a\n01/02/2024,1\n02/02/2024,2\n",
    "1,5,6\n2,7,8\n3,9,9\n",
    " 2001 2003\n 2001 1.1 2.8 5.6\n 2002 4.5 5.0 5.9\n 2003 3.9 4.4 1\n -99\n Made up\n",
    "Far land, rates (1x1); v6\n\nYear Age Female Total\n2000 109 .6 .7\n2000 110+ . .8\n"
    "2001 109 .5 .6\n2001 110+ .7 .9\n",
    "id,T1,T2,T3,H1,H2,H3\na,1,2,3,4,5,6\nb,3,2,1,6,5,4\n",
    "id,850,852,flag,854,856\na,1,2,x,4,5\nb,3,2,y,6,5\n",
    "name,before,during,after\nAda,1,2,3\nBo,3,2,1\n",
    "u,v,w\n1,1,5\n1,2,6\n2,1,7\n2,2,7\n",
    "day,1,2,3\n5,1,2,3\n6,4,5,6\n",
    "t:a:b\n1:2.5:3.5\n2:3.5:4.5\n",
    b"t,caf\xc3\xa9,Osl\xf6\n1,2,3\n2,3,4\n",
]


def offers(error):
    found = re.findall(r"(?:give|, or) (\w+=.*?) \((\d+) curves? of (\d+) points?\)", str(error))
    return [(eval(f"dict({call})"), (int(p), int(n))) for call, n, p in found]


@pytest.mark.parametrize("text", DOUBTFUL)
def test_a_doubt_comes_with_options_that_work(text):
    with pytest.raises(ValueError) as caught:
        read(text)
    assert offers(caught.value), caught.value
    for options, shape in offers(caught.value):
        with warnings.catch_warnings(action="ignore", category=fdf.FitWarning):
            assert read(text, **options).shape == shape


@pytest.mark.filterwarnings("ignore::fdfactor.FitWarning")
@pytest.mark.parametrize("seed", range(4))
def test_no_error_names_an_option_that_was_not_tried(seed):
    """Damage files at random: each reads, or fails with a plain error whose options all work."""
    rng = np.random.default_rng(seed)
    texts = [text for text in DOUBTFUL if isinstance(text, str)]
    for _ in range(40):
        parts = re.split(r"([,\n ])", texts[rng.integers(len(texts))])
        parts[rng.integers(len(parts))] = rng.choice(
            ["", "x", "7", ",", "\n", "1:30", "2020-01-01"]
        )
        text, given = "".join(parts), {"layout": [None, "rows", "columns", "long"][rng.integers(4)]}
        try:
            assert read(text, **given).ndim == 2
        except ValueError as error:
            assert ("=" in str(error).splitlines()[0]) == bool(offers(error)), (text, error)
            for options, shape in offers(error):
                assert read(text, **given | options).shape == shape


@pytest.mark.parametrize(
    "header",
    [
        "time,A1,A2,A3,A4",
        "depth,s1,s2,s3,s4",
        ",X1961,X1962,X1963,X1964",
        "hour,day1,day2,day3,day4",
        "day,Jan,Feb,Mar,Apr",
        "step,1 Mo,3 Mo,1 Yr,2 Yr",
        "n,curve1,curve2,curve3,curve4",
    ],
)
def test_numbered_curves_stay_in_columns(header):
    assert read(header + "\n1,5,6,7,8\n2,1,2,3,4\n3,9,9,9,9\n").shape == (3, 4)


@pytest.mark.parametrize(
    ("name", "times", "minutes"),
    [
        ("t", "00:00 20:00 40:00 1:00:00", [0, 20, 40, 60]),
        ("t", "08:00 08:00:30 08:01", [480, 480.5, 481]),
        ("time (mm:ss)", "00:30 01:00", [0.5, 1]),
        ("t", "00:00 08:00 16:00 00:00", [0, 480, 960, 1440]),
        ("t", "22:00 23:00 00:00 01:00", [1320, 1380, 1440, 1500]),
        ("t", "02:00 03:00 01:00", [120, 180, 60]),
        ("t", "12:30AM 11:30AM 12:30PM", [30, 690, 750]),
    ],
)
def test_clocks(name, times, minutes):
    found = read(f"{name},a\n" + "".join(f"{time},1\n" for time in times.split()))
    assert list(found.indexes[name] / pd.Timedelta(minutes=1)) == minutes


def test_a_closing_midnight_in_a_long_table():
    rows = [f"{m},{t},{k}\n" for m in "ab" for k, t in enumerate(["08:00", "16:00", "00:00"])]
    assert read("id,time,value\n" + "".join(rows)).values.tolist() == [[0, 0], [1, 1], [2, 2]]


def test_units_ages_codes_and_spellings():
    text = "time,a,b\n(s),degC,degC\n0,20.1,20.4\n10,21,22\n"
    for found in (read(text), fdf.from_wide(pd.read_csv(io.StringIO(text)))):
        assert (found.time.units, found.units, found.shape) == ("s", "degC", (2, 2))
    assert list(read(text.replace("C,degC", "C,kPa")).coords["units"]) == ["degC", "kPa"]
    assert list(read("age,a\n109,1\n110+,2\n").age) == [109, 110]
    for code in (-99.99, -9999.9, 9999, -32768):
        with pytest.warns(fdf.FitWarning, match=re.escape(f"na_values=[{code}]")):
            read(f"t,a\n1,2\n2,{code}\n")
        assert np.isnan(read(f"t,a\n1,2\n2,{code}\n", na_values=[code])[1])
    assert read("site,day,value\nCaf\u00e9,1,2\nCafe\u0301,2,3\nCaf\u00e9,3,3\n").shape == (3, 1)
    with pytest.warns(fdf.FitWarning, match="only in case"):
        fdf.from_long(pd.DataFrame({"curve": ["a", "A"], "arg": [1, 2], "value": [1, 2]}))


def test_other_kinds_of_file():
    text, archive, parquet = b"t,a\n1,2\n2,3\n", io.BytesIO(), io.BytesIO()
    with zipfile.ZipFile(archive, "w") as file:
        file.writestr("a.csv", text)
    for packed in (
        gzip.compress(text),
        bz2.compress(text),
        lzma.compress(text),
        archive.getvalue(),
    ):
        xr.testing.assert_identical(read(packed), read(text))
    pd.read_csv(io.BytesIO(text)).to_parquet(parquet)
    xr.testing.assert_identical(fdf.from_wide(pd.read_parquet(parquet)), read(text))
    for content, call in (
        (parquet.getvalue(), "read_parquet"),
        (lzma.compress(b"RDX3\nX\n\0\0\0\3"), "read_rda"),
        (gzip.compress(b"X\n\0\0\0\3"), "read_rds"),
        (gzip.compress(text)[:-9], "cut short"),
    ):
        with pytest.raises(ValueError, match=call):
            read(content)


def test_frames_that_say_too_little():
    with pytest.raises(ValueError, match="only numbered"):
        fdf.from_wide(pd.DataFrame(np.eye(3)))
    with pytest.raises(ValueError, match="from_long"):
        fdf.from_wide(pd.DataFrame({"u": [1, 1, 2, 2], "v": [1, 2, 1, 2], "w": [4.0, 5, 6, 7]}))
