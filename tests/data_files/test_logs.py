"""Logs as plants, instruments and spreadsheets write them."""

import datetime as dt
import io
import os
import re
import subprocess
import sys
import warnings
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.io import savemat

import blockloop as bl
from blockloop.data.sources import read_table
from blockloop.data.tables import TimeOptions
from tests.helpers.support import lag, series

T = np.arange(0, 600, 10)
BEFORE_SUMMER_TIME = pd.Timestamp("2024-03-31 01:55", tz="Europe/Berlin")
Y = -2 * np.expm1(-T / 100)


@pytest.fixture
def read(tmp_path):
    """Times and values, from text or from a file."""

    def read(content, column="y", **timing):
        path = content
        if isinstance(content, str):
            path = tmp_path / "log.txt"
            path.write_text(content, "utf-8")
        return np.array(read_table(path, "sample_time" not in timing).series(column, TimeOptions(**timing)))

    return read


def workbook(folder, rows, hidden=()):
    book = openpyxl.Workbook()
    if hidden:
        for row in hidden:
            book.active.append(row)
        book.create_sheet("Data")
        book.active, book.worksheets[0].sheet_state = 1, "hidden"
    for row in rows:
        book.active.append(row)
    book.save(folder / "log.xlsx")
    return folder / "log.xlsx"


def with_results(path, cell):
    """The workbook, with this in place of each formula's empty result."""
    source = zipfile.ZipFile(io.BytesIO(path.read_bytes()))
    with zipfile.ZipFile(path, "w") as target:
        for name in source.namelist():
            target.writestr(name, re.sub(rb"<v></v>|<v ?/>", cell, source.read(name)))
    return path


def fitted_lag(data, column="y", **options):
    diagram = series(bl.Step(), lag("tau", "K"), parameters={"K": 1.0, "tau": 50.0})
    return bl.fit(diagram, data, {"y": column}, {"K": (0, None), "tau": (0, None)}, **options).parameters["tau"]


@pytest.mark.parametrize(
    "hour",
    [
        lambda seconds: dt.time(8, 0, seconds),
        lambda seconds: dt.timedelta(hours=8, seconds=seconds),
        lambda seconds: f"08:00:{seconds:02}",
    ],
)
def test_date_and_time_columns_in_a_workbook(tmp_path, read, hour):
    rows = [["Date", "Time", "y"], *([dt.date(2024, 1, 15), hour(10 * i), 20.0 + i] for i in range(3))]
    assert_allclose(read(workbook(tmp_path, rows)), [[0, 10, 20], [20, 21, 22]])


def test_a_column_in_which_time_stands_still_is_refused(read):
    with pytest.raises(bl.DataError, match="the time of every row"):
        read("date,y\n2024-01-15,1\n2024-01-15,2\n2024-01-15,3\n")
    with pytest.warns(bl.BlockloopWarning, match="line 2: three rows"):
        read("t,y\n0,1\n0,2\n0,3\n1,4\n")


def test_a_hidden_sheet_is_not_the_data(tmp_path, read):
    path = workbook(tmp_path, [["t", "y"], [0, 1], [1, 2]], hidden=[["t", "y"], [0, -1], [1, -1]])
    assert_allclose(read(path), [[0, 1], [1, 2]])


@pytest.mark.parametrize("saved", [b"<v></v>", b"<v>0</v>"])
@pytest.mark.parametrize("plain_rows", [0, 2])
def test_a_formula_without_a_result_is_refused(tmp_path, read, saved, plain_rows):
    rows = [["t", "y"], *([i, i if i < plain_rows else "=A2+1"] for i in range(4))]
    with pytest.raises(bl.DataError, match=f"line {plain_rows + 2}: .* formula"):
        read(with_results(workbook(tmp_path, rows), saved))


def test_a_formula_with_a_result_is_read(tmp_path, read):
    path = with_results(workbook(tmp_path, [["t", "y"], [0, 1], [1, "=B2*7"]]), b"<v>7</v>")
    assert_allclose(read(path), [[0, 1], [1, 7]])


@pytest.mark.parametrize("day", ["2024-03-31", "31.03.2024", "3/31/2024"])
@pytest.mark.parametrize(
    ("winter", "summer"),
    [
        (" GMT+1", " GMT+2"),
        (" UTC+01:00", " UTC+02:00"),
        (" CET", " CEST"),
        (" AM EST", " AM EDT"),
        ("-05:00", "-04:00"),
        (" +0100", " +0200"),
        ("Z", "+01:00"),
    ],
)
def test_the_change_to_summer_time(read, day, winter, summer):
    text = f"time;y\n{day} 01:59:00{winter};0\n{day} 03:00:00{summer};1\n{day} 03:01:00{summer};2\n"
    assert_allclose(read(text)[0], [0, 60, 120])


def test_an_unknown_zone_matters_only_if_it_changes(read):
    assert_allclose(read("time;y\n2024-03-31 01:00:00 XYZ;0\n2024-03-31 01:00:05 XYZ;1\n")[0], [0, 5])
    with pytest.raises(bl.DataError, match="time zone that is not known"):
        read("time;y\n2024-03-31 01:00:00 XYZ;0\n2024-03-31 01:00:05 ZYX;1\n")


def test_a_missing_hour_without_a_zone_is_pointed_out(read):
    rows = "".join(f"2024-03-31 {time}:00;0\n" for time in ("01:58", "01:59", "03:00", "03:01"))
    with pytest.warns(bl.BlockloopWarning, match="line 4: one hour is missing"):
        read("time;y\n" + rows)


@pytest.mark.parametrize(
    "days",
    [
        ("24/01/15", "24/01/16"),
        ("12-01-15", "12-01-16"),
        ("24.01.31", "24.02.01"),
        ("15/01/24", "16/01/24"),
        ("01/15/24", "01/16/24"),
        ("15-Jan-24", "16-Jan-24"),
        ("31.12.23", "01.01.24"),
    ],
)
def test_a_year_in_two_digits(read, days):
    text = f"time;y\n{days[0]} 23:59:00;0\n{days[1]} 00:00:00;1\n{days[1]} 00:01:00;2\n"
    assert_allclose(read(text)[0], [0, 60, 120])


def test_whole_dates_that_could_be_days_or_years(read):
    assert_allclose(read("day;y\n15/01/24;0\n16/01/24;1\n")[0], [0, 86400])
    with pytest.raises(bl.DataError, match="year first or last"):
        read("day;y\n24/01/15;0\n24/01/16;1\n")


SAMPLES = [
    ("TI101", "10:05", "12,5", 1),
    ("TI102", "10:10", "41,2", 1),
    ("TI101", "10:10", "12,4", 1),
    ("TI102", "10:15", "0", 0),
    ("TI101", "10:15", "12,3", 1),
    ("TI102", "10:20", "40,8", 1),
]


@pytest.mark.parametrize("samples", [SAMPLES, sorted(SAMPLES), SAMPLES[::-1]], ids=["by time", "by tag", "reversed"])
@pytest.mark.parametrize("layout", ["{0};{1};{2};{3}", "{1};{0};{2};{3}"])
def test_a_historian_with_a_row_for_each_tag(read, samples, layout):
    rows = [(tag, f"21/10/2026 {time}:00", *rest) for tag, time, *rest in samples]
    text = "\n".join(layout.format(*row) for row in [("Tag", "Time", "Value", "Valid"), *rows])
    assert_allclose(read(text, "TI102"), [[300, 900], [41.2, 40.8]])
    with pytest.raises(bl.DataError, match="TI101"):
        read(text, "Value")


def test_tags_are_known_without_a_name_and_a_mode_is_none(read):
    assert_allclose(read("0,a,1\n0,b,5\n1,a,2\n1,b,6\n", "b"), [[0, 1], [5, 6]])
    assert_allclose(read("t,mode,y\n0,auto,1\n1,auto,2\n2,man,3\n3,man,4\n"), [[0, 1, 2, 3], [1, 2, 3, 4]])


@pytest.mark.parametrize(
    "text",
    [
        "X,CH1,Start,Increment,\nSequence,Volt,-5.000000e-01,5.000000e-01\n0,1.00e+00,\n1,2.00e+00,\n2,4.00e+00,\n",
        "Record Length,3.0e+00,,  -0.5,  1.0,\nSample Interval,5.0e-01,,  0.0,  2.0,\nSource,CH1,,  0.5,  4.0,\n",
        "Model,MSO2024\nRecord Length,3\nSample Interval,0.5\n\nTIME,CH1\n-5.0e-01,1\n0.0e+00,2\n5.0e-01,4\n",
        "x-axis,CH1\nsecond,Volt\n-500.0E-03,+1.0E+00\n+0.0E+00,+2.0E+00\n+500.0E-03,+4.0E+00\n",
    ],
    ids=["counted", "notes beside", "notes above", "plain"],
)
def test_an_oscilloscope(read, text):
    assert_allclose(read(text, "CH1"), [[-0.5, 0, 0.5], [1, 2, 4]])


LABVIEW = "LabVIEW Measurement\t\nSeparator\tTab\nDecimal_Separator\t,\nTime\t10:00:00,5\n***End_of_Header***\t\n\t\n"
SEGMENT = "Channels\t2\t\t\nSamples\t2\t2\t\nX0\t0,0E+0\t0,0E+0\t\nDelta_X\t0,25\t0,25\t\n***End_of_Header***\t\t\t\n"
NAMES = "X_Value\tFlow\ty\tComment\n"


@pytest.mark.parametrize(
    "body",
    [
        "\t0,5\t1,5\n\t0,6\t2,5\n\t0,7\t4,5\n",
        "0,00\t0,5\t1,5\n0,25\t0,6\t2,5\n0,50\t0,7\t4,5\n",
        f"\t0,5\t1,5\n\t0,6\t2,5\n\t\n{SEGMENT}{NAMES}\t0,7\t4,5\n",
    ],
    ids=["no times", "times", "two segments"],
)
@pytest.mark.parametrize("marks", [{}, {ord("\t"): ",", ord(","): "."}], ids=["tabs", "commas"])
def test_labview(read, body, marks):
    assert_allclose(read((LABVIEW + SEGMENT + NAMES + body).translate(marks)), [[0, 0.25, 0.5], [1.5, 2.5, 4.5]])


@pytest.mark.parametrize(
    ("variables", "column"),
    [
        ({"gain": 2.0, "y": Y, "t": T, "poles": [1, 2]}, "y"),
        ({"ans": np.array([T, 0 * Y, Y])}, 2),
        ({"log": np.array([T, Y]).T}, "log[1]"),
        ({"out": {"signals": {"values": Y, "label": "y"}, "time": T}}, "out.signals.values"),
    ],
)
def test_a_matlab_file(tmp_path, read, variables, column):
    savemat(tmp_path / "log.mat", variables)
    assert_allclose(read(tmp_path / "log.mat", column), [T, Y])


@pytest.mark.parametrize("content", [b"MATLAB 7.3 MAT-file" + bytes(200), b"MATLAB 5.0 MAT-file" + bytes(200)])
def test_a_matlab_file_that_cannot_be_read_says_how_to_save_it(tmp_path, read, content):
    (tmp_path / "log.mat").write_bytes(content)
    with pytest.raises(bl.DataError, match="Save"):
        read(tmp_path / "log.mat")


@pytest.mark.parametrize(
    "text",
    [
        "y\nNaN\n1.5\n-\n4.5\n",
        "y (°C)\nNaN\n1,5\nNaN\n# a remark\n4,5\n",
        "u;y\n0;\n;1,5\n0;\n0;4,5\n",
        "u,y\n\n0,\n\n0,1.5\n\n0,\n\n0,4.5\n",
    ],
)
def test_a_log_without_times_keeps_its_gaps(read, text):
    assert_allclose(read(text, sample_time=2), [[2, 6], [1.5, 4.5]])


def test_an_empty_line_in_a_log_without_times_is_pointed_out(read):
    with pytest.warns(bl.BlockloopWarning, match="line 3: an empty line"):
        assert_allclose(read("y\n1\n\n2\n3\n", sample_time=2), [[0, 4, 6], [1, 2, 3]])


def test_values_are_never_silently_taken_for_the_time(tmp_path, read):
    savemat(tmp_path / "log.mat", {"u": T, "y": Y})
    for attempt in (lambda: read("y\n1.5\n2.5\n"), lambda: read(tmp_path / "log.mat"), lambda: fitted_lag({"y": Y})):
        with pytest.raises(bl.DataError, match="sample_time"):
            attempt()
    with pytest.warns(bl.BlockloopWarning, match="also taken as the time"):
        read("y,u\n1,0\n2,0\n")


@pytest.mark.parametrize(
    ("text", "options", "units"),
    [
        ("time,y\n2024-01-15 08:00:00,0\n2024-01-15 09:00:00,6\n", {}, {"t": "min"}),
        ("time,y\n2024-01-15 08:00:00,0\n2024-01-15 09:00:00,6\n", {"time_unit": "min"}, {}),
        ("day,y\n45306.25,0\n45306.5,36\n", {"time_unit": "min"}, {}),
        ("when,y\n45306.25,0\n45306.5,36\n", {"column_unit": "d"}, {"t": "min"}),
        ("t,y\n1700000000000,0\n1700003600000,6\n", {"column_unit": "ms", "time_unit": "min"}, {}),
        ("t (h),y\n0,0\n1,6\n", {"time_unit": "min"}, {}),
        ("t,y\n0,0\n60,6\n", {}, {"t": "min"}),
        ("y\n0\n6\n", {"sample_time": 60}, {"t": "min"}),
    ],
)
def test_a_diagram_in_minutes(tmp_path, text, options, units):
    (tmp_path / "log.csv").write_text(text)
    diagram = series(bl.DataFile(tmp_path / "log.csv", "y", **options))
    diagram.units.update(units)
    assert_allclose(bl.simulate(diagram, 60, 30)["y"], [0, 3, 6])


@pytest.mark.parametrize(
    "name", ["t [ms]", "Time (msec)", "time_ms", "t_ms", "TimeMs", "Time in ms", "Zeit / ms", "TIME (MS)", "millis"]
)
def test_a_unit_in_the_name_of_the_time_is_converted(read, name):
    text = f"sample;y;{name}\n1;5;0\n2;6;30000\n3;7;90000\n"
    assert_allclose(read(text, diagram_unit="min"), [[0, 0.5, 1.5], [5, 6, 7]])
    assert_allclose(read(text)[0], [0, 30000, 90000])


@pytest.mark.parametrize(
    "text",
    [
        "sample,time,y\n1,0,5\n2,10,6\n3,30,7\n",
        "sample,t,y\n1,0,5\n2,10,6\n3,30,7\n",
        "sample,time,y\n1,30,7\n2,10,6\n3,0,5\n",
        "y,Time\n5,0\n6,10\n7,30\n",
        "T,y,time\n20,5,0\n21,6,10\n23,7,30\n",
        "Timer,y,Time\n1,5,0\n2,6,10\n4,7,30\n",
        "n,Time constant,Elapsed time,y\n1,9,0,5\n2,9,10,6\n3,9,30,7\n",
        "n,Run time,y\n1,0,5\n2,10,6\n3,30,7\n",
        "n,T,y\n,s,K\n1,0,5\n2,10,6\n3,30,7\n",
        "n,Date,Time,y\n1,2024-01-15,23:59:50,5\n2,2024-01-16,00:00:00,6\n3,2024-01-16,00:00:20,7\n",
        "x,T,y\n0,20,5\n10,21,6\n30,22,7\n",
        "x,t,y\n0,20,5\n10,22,6\n30,21,7\n",
        "t,Minutes,y\n0,59,5\n10,0,6\n30,1,7\n",
        "x,t_h,y\n0,20,5\n10,22,6\n30,21,7\n",
        "x,Tout,y\n0,20,5\n10,21,6\n30,22,7\n",
        "stamp,Cycle time,y\n08:00:00,1,5\n08:00:10,2,6\n08:00:30,3,7\n",
        "stamp,Hours,y\n08:00:00,5000,5\n08:00:10,5000,6\n08:00:30,5001,7\n",
        "unix_time,y\n1700000000000,5\n1700000010000,6\n1700000030000,7\n",
        "time (ms),y\n1700000000000,5\n1700000010000,6\n1700000030000,7\n",
        f"Date,y\n45352,5\n{45352 + 10 / 86400},6\n{45352 + 30 / 86400},7\n",
    ],
)
def test_the_names_say_which_column_is_the_time(read, text):
    assert_allclose(read(text), [[0, 10, 30], [5, 6, 7]], atol=1e-5)


@pytest.mark.parametrize(
    ("text", "unit", "remedy"),
    [
        ("Zeit (Std),y\n0,5\n1,6\n", "s", {"column_unit": "h"}),
        ("Time (d),y\n0,5\n1,6\n", "shifts", {"time_unit": "h"}),
        ("Date,y\n2020-01-01,5\n2022-01-01,6\n", "months", {"time_unit": "d"}),
    ],
)
def test_a_unit_that_cannot_be_converted_is_pointed_out(read, text, unit, remedy):
    with pytest.warns(bl.BlockloopWarning, match=f"cannot be converted to '{unit}'. Give a {next(iter(remedy))}"):
        read(text, diagram_unit=unit)
    read(text, diagram_unit=unit, **remedy)


def test_a_unit_that_the_diagram_has_too_needs_no_converting(read):
    assert_allclose(read("Time (Months),y\n0,5\n2,6\n", diagram_unit="months")[0], [0, 2])


@pytest.mark.parametrize(
    ("name", "seconds"),
    [
        ("t/ms", 1e-3), ("t/min", 60), ("t/h", 3600), ("Time (min.)", 60), ("Time in min.", 60), ("Time (ps)", 1e-12),
        ("Time (10 ms)", 0.01), ("t/10ms", 0.01), ("Time [x0.1 s]", 0.1), ("Time (1/100 s)", 0.01), ("time_10ms", 0.01),
        ("t / 1/100 s", 0.01), ("Time in 0.1 s", 0.1), ("Time (10^-3 s)", 1e-3), ("Time (1e-6 s)", 1e-6),
        ("time_2_s", 1), ("Time (yr)", 31_557_600),
    ],
)  # fmt: skip
def test_the_ways_to_write_a_unit_of_time(read, name, seconds):
    text = f"n,{name},y\n1,0,5\n2,10,6\n3,30,7\n"
    assert_allclose(read(text, diagram_unit="s")[0], seconds * np.array([0, 10, 30]))


def test_a_diagram_in_years(read):
    assert_allclose(read("Time (d),y\n0,5\n730.5,6\n", diagram_unit="yr")[0], [0, 2])
    assert_allclose(read("Year,y\n1990,5\n1992,6\n")[0], [1990, 1992])


def test_tonnes_an_hour_are_no_time(read):
    assert_allclose(read("x,t/h,y\n0,1,5\n10,2,6\n30,4,7\n", diagram_unit="s")[0], [0, 10, 30])


@pytest.mark.parametrize(
    "data",
    [
        pd.DataFrame({"level": np.linspace(0, 100, len(T)), "y": Y}, index=T),
        pd.DataFrame({"t": T, "y": Y}).set_index("t", drop=False),
        pd.DataFrame({"t": T, "y": Y})[::3],
        pd.DataFrame({"x": T, "y": Y})[2:],
        pd.DataFrame({"y": Y}, index=pd.to_timedelta(T, unit="s")),
        pd.DataFrame({"y": Y}, index=BEFORE_SUMMER_TIME + pd.to_timedelta(T, unit="s")),
        {"t": (T * 10**9).astype("timedelta64[ns]"), "y": Y},
        {"t": list((T * 10**9).astype("timedelta64[ns]")), "y": Y},
        {"t": np.datetime64("2024-01-15", "ns") + T * 10**9, "y": Y},
        {"t": np.append([-20, -10], T), "y": np.append([0, 0], Y)},
    ],
)
def test_time_in_frames_and_dictionaries(data):
    assert fitted_lag(data) == pytest.approx(100, rel=1e-4)


def test_a_fit_to_a_log_without_times():
    assert fitted_lag({"y": Y}, sample_time=10) == pytest.approx(100, rel=1e-4)


def test_a_warning_points_at_the_line_that_called(tmp_path):
    (tmp_path / "log.csv").write_text("t,y\n1700000000,0\n1700000001,1\n")
    with warnings.catch_warnings(record=True, action="always") as caught:
        bl.simulate(series(bl.DataFile(tmp_path / "log.csv", "y")), 1)
    assert [each.filename for each in caught] == [__file__]


def test_standard_output_is_utf_8_on_any_console(tmp_path):
    diagram = series(bl.Step(), stop=1, dt=1)
    diagram.output("ΔT", "b0")
    diagram.save(tmp_path / "loop.json")
    command = [sys.executable, "-m", "blockloop", "run", tmp_path / "loop.json", "--csv", "-"]
    done = subprocess.run(command, capture_output=True, env=os.environ | {"PYTHONIOENCODING": "cp1252"}, check=True)
    assert done.stdout.decode("utf-8").startswith("t,y,ΔT\n")
