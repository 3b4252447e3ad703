"""Tables that invite a wrong reading, and the advice that they get."""

import io
import itertools

import numpy as np
import pandas as pd
import pytest

import fdfactor as fdf
from tests.tables.test_layouts import offers, read


def refusal(text, **options):
    with pytest.raises(ValueError) as caught:
        read(text, **options)
    return str(caught.value), [options for options, _ in offers(caught.value)]


def calibration(first, header):
    lines = [[first, *(header.format(850 + 2 * k) for k in range(20))]]
    lines += [[c, *(0.25 + k + c for k in range(20))] for c in range(0, 35, 5)]
    return "\n".join(",".join(map(str, line)) for line in lines)


@pytest.mark.parametrize("header", ["{} nm", "wl{}"])
def test_a_rising_reference_describes_spectra(header):
    found = read(calibration("fat", header))
    assert found.shape == (20, 7) and found.sel(arg=852)[3] == 16.25
    assert list(found.fat) == list(range(0, 35, 5))


@pytest.mark.parametrize(
    ("first", "header"),
    [("dose", "{} nm"), ("age", "{} nm"), ("", "X{}"), ("fat", "A{}"), ("fat", "{} min")],
)
def test_an_even_first_column_settles_nothing(first, header):
    assert {"layout": "rows"} in refusal(calibration(first, header))[1]


@pytest.mark.parametrize("ragged", [False, True])
def test_a_long_table_gets_its_own_roles_in_any_order(ragged):
    rng = np.random.default_rng(0)
    rat, day = np.repeat(np.arange(1, 9), 5), np.tile(np.arange(0, 10, 2), 8)
    mass = 40 + 5 * day + rng.integers(0, 9, 40)
    day = day + ragged * rng.random(40).round(2)
    frame = pd.DataFrame({"mass": mass, "Time": day, "Rat": rat, "Feed": (rat + 1) // 2})
    for order in list(itertools.permutations(frame))[::4]:
        text = frame[list(order)].to_csv(index=False)
        found = read(text, **refusal(text)[1][0] if ragged and order[0] == "Time" else {})
        assert found.equals(fdf.from_long(frame, "Rat", "Time", "mass"))
    with pytest.raises(ValueError, match="from_long with curve='Rat', arg='Time', value='mass'"):
        fdf.from_wide(frame.assign(length=mass[::-1]))


def test_labels_that_were_guessed_or_missed_are_pointed_out():
    cells = itertools.product("ab", "mf", (1, 2, 3))
    rows = [f"{site},{sex},{t},{k * 7 % 13}.5\n" for k, (site, sex, t) in enumerate(cells)]
    with pytest.warns(fdf.FitWarning, match=r"curve=\['site', 'sex'\]"):
        read("site,sex,time,value\n" + "".join(rows))
    found = read("site,sex,time,value\n" + "".join(rows), curve=["site", "sex"])
    assert found.shape == (3, 4) and found.sel(site_sex="b, f").sex == "f"
    with pytest.warns(fdf.FitWarning, match="drop='flag'"):
        read("day,flow,flag\n1,5.5,A\n2,6.5,A\n3,7,P\n4,8,P\n")
    with pytest.warns(fdf.FitWarning, match="curve='animal'"):
        read("depth,animal,mass\n1,1,5.5\n2,2,6.5\n3,1,7\n4,2,8\n")


def test_numbered_columns_beside_many_days_may_be_channels_or_a_curve():
    y = np.random.default_rng(0).random((20, 4)).round(3)
    index = pd.MultiIndex.from_product([["a", "b"], range(10)], names=["id", "day"])
    advice = refusal(pd.DataFrame(y, index, ["V1", "V2", "V3", "V4"]).to_csv())[1]
    assert {"layout": "rows"} in advice and {"curve": "id", "arg": "day", "value": "V1"} in advice


def test_a_plate_s_cycle_and_temperature_are_no_curves():
    text = (
        "Cycle Nr.,Time [s],Temp.,A1,A2,A3\n1,0,37,.1,.2,.1\n2,90,37.1,.3,.2,.4\n3,180,37,1,2,1\n"
    )
    with pytest.warns(fdf.FitWarning, match=r"drop=\['Temp.'\]"):
        read(text)
    found = read(text, drop="Temp.")
    assert list(found["Time [s]"]) == [0, 90, 180] and list(found.curve) == ["A1", "A2", "A3"]


def test_a_refusal_shows_the_rows_and_the_options():
    message = refusal("Rain\n\nt,,a\n1,,2\n2,,oops\n3,,4\n")[0]
    shown = [line.split() for line in message.splitlines()]
    assert ["column", "1", "3"] in shown and ["position", "0", "2"] in shown
    assert ["row", "3", "t", "a"] in shown and ["row", "5", "2", "oops"] in shown
    assert all(f"{option}=" in message for option in ("skiprows", "usecols", "layout", "value"))
    assert 'row 2     1,"2' in refusal('t,a\n1,"2\n2,3\n')[0]


@pytest.mark.parametrize("form", ["%Y-%m-%d", "%d/%m/%Y", "%d-%b-%y"])
def test_dates_that_label_curves_are_in_the_order_of_time(form):
    days = pd.date_range("2024-01-28", periods=8)
    frame = pd.DataFrame({"day": days.repeat(2).strftime(form), "t": [1, 2] * 8, "y": range(16)})
    roles = {"curve": "day", "arg": "t", "value": "y"}
    for found in read(frame.to_csv(index=False), **roles), fdf.from_long(frame, **roles):
        assert list(found.indexes["day"]) == list(days) and list(found[0]) == list(range(0, 16, 2))
    if "/" in form:
        with pytest.warns(fdf.FitWarning, match="day/month"):
            fdf.from_long(frame[8:], **roles)
        found = read(frame[8:].to_csv(index=False), dayfirst=True, **roles)
        assert list(found.indexes["day"]) == list(days[4:])


@pytest.mark.parametrize(
    ("text", "advice"),
    [
        ("t,a,b\n1,2,#DIV/0!\n2,3,#REF!\n3,4,5\n", [{"na_values": ["#DIV/0!", "#REF!"]}]),
        ("id,1,2\na,#REF!,#REF!\nb,3,4\nc,1,2\n", [{"skiprows": [1]}, {"na_values": ["#REF!"]}]),
        ("t,a,b\n1,2,12%\n2,3,14%\n", []),
        ("t;a\n1;2.5\n2;3,5\n3;1.5\n", []),
        ("id,1,2,3\na,1,2,3\nb,3,4,5\nc,1,1\n", [{"fill": True}]),
        ("id,1,2,3\na,1,2\nb,3,4,5\nc,1,1,2\n", [{"fill": True}]),
        ("a,4.5,2.5,4\nb,2,3,4\nc,1,1,2\n", [{"layout": "rows", "header": False}]),
        (
            "name,sex,pre,post\nA,m,1.5,2\nB,m,2.5,2\nC,f,3.5,1\nD,f,4,5\n",
            [{"layout": "rows", "argvals": range(1, 3)}],
        ),
    ],
)
def test_advice_loses_no_reading(text, advice):
    message, found = refusal(text)
    assert found == advice
    assert ("spreadsheet's error" in message) == ("#" in text)


@pytest.mark.parametrize(
    "text",
    [
        "t,Oslo,Bergen\n,rain,rain\n1,2,3\n2,3,4\n",
        "t,Oslo,Oslo,Bergen,Bergen\n,1,2,1,2\n1,2,3,4,5\n2,3,4,5,6\n",
        ",Oslo,,Bergen,\nt,low,high,low,high\n1,2,3,4,5\n2,3,4,5,6\n",
        "city,Oslo,Oslo\nkind,low,high\nt,,\n1,2,3\n2,3,4\n",
        ",before,,,after,,\nid,0 h,1 h,2 h,0 h,1 h,2 h\na,1,2,3,4,5,6\nb,2,3,4,5,6,7\n",
        "id,V1,V2,V3\nwavelength,850,852,854\na,1,5,3\nb,2,3,4\n",
    ],
)
def test_a_second_header_row_is_named(text):
    message, advice = refusal(text)
    assert "more of the header" in message and "skiprows" in advice[0]


@pytest.mark.parametrize(
    "text",
    [
        "t,a,b\n1,2,3\n2,3,4\nTotal,5,7\n",
        "date,a\n2030-01-14,2\n2030-01-15,3\nGrand Total,5\n",
        "id,t,value\na,1,2\na,2,3\nb,1,1\nb,2,1\nTotal,,7\n",
    ],
)
def test_a_total_is_named(text):
    message, advice = refusal(text)
    assert "totals" in message and advice == [{"skipfooter": 1}]


def test_a_total_or_a_header_among_curves_in_rows():
    text = "id,850,852,854\na,1,2,3\nb,2,3,5\n"
    with pytest.warns(fdf.FitWarning, match="total.*skipfooter=1"):
        read(text + ",3,5,8\n")
    with pytest.warns(fdf.FitWarning, match="Column 2 .*'#REF!'"):
        read("id,#REF!,852,854,856\na,1,2,3,4\nb,2,3,5,6\n")
    with pytest.warns(fdf.FitWarning, match="header comes again in row 4"):
        assert read(text + "id,850,852,854\nc,0,0,1\n").shape == (3, 3)


@pytest.mark.parametrize(
    "bands",
    [
        ["0", "1-4", "5-9", "10+"],
        ["<1", "1\u20134", "5 to 9", "10 and over"],
        ["Under 1 year", "1-4 years", "5-9 years", "10 years and over"],
    ],
)
def test_bands_of_ages_stand_for_their_starts(bands):
    frame = pd.DataFrame({"Oslo": [4.5, 1, 2, 3], "Bergen": [5, 6, 7, 8.5]}, bands)
    long = frame.rename_axis(index="age", columns="site").unstack().rename("value").reset_index()
    for found in (
        read(frame.to_csv(index_label="age")),
        read(frame.T.to_csv()),
        read(long[::-1].to_csv(index=False))[:, ::-1],
        fdf.from_wide(frame),
        fdf.from_long(long, "site", "age")[:, ::-1],
    ):
        assert list(found[found.dims[0]]) == [0, 1, 5, 10]
        np.testing.assert_array_equal(found, frame)


def test_labels_with_hyphens_are_no_bands():
    found = read("plot,1,2,3\n1-1,2,3,4\n1-2,3,4,5\n2-1,4,5,7\n", layout="rows")
    assert list(found["plot"].values) == ["1-1", "1-2", "2-1"]
    assert read("date,0-14,15-64\n2030-01-14,1,2\n2030-01-15,2,3\n").curve[0] == "0-14"


@pytest.mark.parametrize(
    ("zone", "start"), [("Europe/Berlin", "2030-10-26"), ("Australia/Adelaide", "2030-10-05")]
)
def test_summer_time_moves_no_reading(zone, start):
    when = pd.date_range(start, periods=70, freq="h", tz=zone, name="time")
    hours = pd.Series(when.hour, when, name="hour of day")
    table = read(hours.rename("load").to_csv())
    assert (table.indexes["time"] == when).all()
    for record in (table, hours.set_axis(when.astype(str))):
        assert fdf.from_series(record, "day").sel(time="18h").values.tolist() == [18] * 3


def test_offsets():
    with pytest.warns(fdf.FitWarning, match="no one time zone"):
        read("t,a\n2030-01-14T12:00+01:00,1\n2030-01-14T12:00-07:00,2\n2030-01-14T23:00+01:00,2\n")
    found = fdf.read_csv(io.StringIO("t,a\n2030-01-14 12:00 GMT+1,1\n2030-01-15 12:00 GMT+1,2\n"))
    assert found.indexes["t"][0] == pd.Timestamp("2030-01-14 11:00Z")


@pytest.mark.parametrize("top", [",North,North,South", ",North,,South"])
def test_groups_above_the_names_are_a_header_of_two_rows(top):
    text = f"{top}\nday,a,b,c\n1,5,7,2\n2,4,8,3\n3,6,9,1\n"
    with pytest.raises(ValueError, match="more of the header.*skiprows=1 "):
        fdf.read_csv(io.StringIO(text))
    assert list(fdf.read_csv(io.StringIO(text), skiprows=1).curve) == ["a", "b", "c"]


def test_a_column_of_totals_and_a_second_table_are_named():
    with pytest.warns(fdf.FitWarning, match="drop='Total'"):
        fdf.read_csv(io.StringIO("day,a,b,Total\n1,5,7,12\n2,4,9,13\n3,6,9,15\n"))
    with pytest.raises(ValueError, match="side by side"):
        fdf.read_csv(io.StringIO("day,a,day,b\n1,5.5,1,2.5\n2,4.5,2,3.5\n3,6.5,3,1.5\n"))


def test_whole_readings_that_happen_to_fall_are_not_dropped():
    rows = zip([37, 36, 33, 29, 23], [0.1, 0.2, 0.3, 0.4, 0.5], [4, 9, 2, 7, 5], strict=True)
    text = "a,time,b\n" + "".join(f"{a},{t},{b}\n" for a, t, b in rows)
    with pytest.raises(ValueError, match=r"arg='time' \(2 curves"):
        fdf.read_csv(io.StringIO(text))
