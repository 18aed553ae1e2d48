"""Logs in binary formats, with times of their own, or cut off."""

import datetime as dt
import io
import tracemalloc

import nptdms
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
import xlwt
from hypothesis import given, strategies
from numpy.testing import assert_allclose
from pyarrow import parquet
from scipy.io import savemat

import blockloop as bl
from blockloop.data.sources import read_table
from blockloop.data.tables import TimeOptions
from blockloop.errors import collected_warnings
from tests.helpers.mat_files import MatlabObject, Reference, h5py, version5, version73
from tests.helpers.support import series

T = np.array([0, 0.5, 1, 1.5])
Y = np.array([3, 4.5, 2, 7])


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    folder = tmp_path_factory.mktemp("logs")

    def read(content, column="y", name="log", **timing):
        path = folder / f"{len(list(folder.iterdir()))}{name}"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return np.array(read_table(path, "sample_time" not in timing).series(column, TimeOptions(**timing)))

    return read


def timeseries(data, timing=None, **properties):
    timing = MatlabObject("timemetadata", timing or {"Time_": T[:, None], "Units": "seconds"})
    return MatlabObject("timeseries", {"TimeInfo": timing, "Data_": data, **properties})


def timetable(times):
    saved = {"rowTimes": times, "numRows": 4, "varNames": ("y",), "data": (Y[:, None],), "dimNames": ("Time", "V")}
    return MatlabObject("timetable", {"any": saved})


def duration(seconds):
    return MatlabObject("duration", {"millis": 1000 * np.atleast_2d(seconds).T})


STREAMED = MatlabObject("StreamingStorage", {"IsTimeStorageFirst": 0, "Data": np.array([T, Y, T, T])})
SLOWER = timeseries(np.ones((2, 1)), {"Time_": [[0], [9]]})


@pytest.mark.parametrize("write", [version5, version73])
@pytest.mark.parametrize(
    ("variables", "column"),
    [
        ({"t": T, "y": Y}, "y"),
        ({"log": np.array([T, Y]).T}, 1),
        ({"y": timeseries(Y[:, None])}, 1),
        ({"a": SLOWER, "y": timeseries(Y[:, None])}, "y.Data"),
        ({"y": timeseries(Y[:, None], {"Start_": 0, "Increment_": 0.5, "Length": 4})}, "y"),
        ({"y": timeseries(np.array([[T], [Y]]), IsTimeFirst_=0)}, "y[1]"),
        ({"y": timeseries(0, Storage_=STREAMED)}, "y[1]"),
        ({"out": MatlabObject("SimulationOutput", {"Data": {"tout": [0, 1], "y": timeseries(Y[:, None])}})}, "out.y"),
        ({"log": MatlabObject("table", {"varnames": ("y", "time"), "data": (Y[:, None], T[:, None])})}, "y"),
        ({"log": timetable(duration(T))}, "log.y"),
        ({"log": timetable({"origin": duration(0), "sampleRate": 2})}, "y"),
        ({"log": timetable(MatlabObject("datetime", {"data": 1.7e12 + 1000 * T[:, None]}))}, "y"),
    ],
)
def test_matlabs_signals(read, write, variables, column):
    assert_allclose(read(write(variables), column), [T, Y])


def test_a_timeseries_is_not_read_against_the_times_of_another(read):
    assert_allclose(read(version5({"a": SLOWER, "y": timeseries(Y[:, None])}), time_column="a.Time"), [T, Y])


@pytest.mark.parametrize(
    ("value", "message"),
    [
        (MatlabObject("iddata", {}), "'y' is an object of the class iddata"),
        (MatlabObject("timeseries", {}), "the timeseries 'y' is damaged"),
        (timeseries(Y, {"Start_": 0, "Increment_": 1, "Length": 1e15}), "unpacks to more than"),
        (MatlabObject("SimulationOutput", {"Data": Reference(1)}), "holds no vector"),
    ],
)
def test_an_object_that_gives_no_signal_is_named(read, value, message):
    with pytest.raises(bl.DataError, match=message):
        read(version5({"y": value}))


def test_a_file_of_version_73_reads_no_other_file_and_unpacks_no_further_than_the_limit(read, tmp_path):
    (tmp_path / "other").write_bytes(Y.tobytes())
    amendments = {
        "outside itself": lambda file: file.create_dataset("y", (1, 4), float, external=str(tmp_path / "other")),
        "outside": lambda file: file.__setitem__("y", h5py().ExternalLink(str(tmp_path / "other"), "y")),
        "unpacks to more": lambda file: file.create_dataset("y", (1, 10**12), float, chunks=(1, 1000)),
    }
    for message, amend in amendments.items():
        with pytest.raises(bl.DataError, match=message):
            read(version73({"t": T}, amend))


@given(strategies.lists(strategies.tuples(strategies.integers(128), strategies.integers(0, 255)), max_size=3))
def test_a_damaged_mat_file_is_read_or_refused(read, changes):
    content = bytearray(
        version5({"t": T, "s": {"y": timeseries(Y[:, None]), "c": (1, "a")}, "u": timetable(duration(T))})
    )
    for position, byte in changes:
        content[position % len(content)] = byte
    try:
        with collected_warnings():
            assert len(read(bytes(content), "s.y")) == 2
    except bl.DataError as error:
        assert "log" in str(error)


@pytest.mark.parametrize("layout", ["binTrans", "binNormal"])
def test_a_modelica_result_has_its_variables_aliases_and_parameters(read, layout):
    def letters(*lines):
        return np.array([list(line.ljust(12)) for line in lines])

    matrices = {
        "name": letters("Time", "tank.h", "minus.h", "tank.area"),
        "dataInfo": np.array([[0, 1], [2, 2], [2, -2], [1, 2]], "int32"),
        "data_1": np.array([[0, 8], [1.5, 8]]),
        "data_2": np.array([T, Y]).T,
    }
    stream = io.BytesIO()
    stored = {name: matrix.T.copy() if layout == "binTrans" else matrix for name, matrix in matrices.items()}
    savemat(stream, {"Aclass": letters("Atrajectory", "1.1", "", layout), **stored}, format="4")
    for name, values in {"tank.h": Y, "minus.h": -Y, "tank.area": [8] * 4}.items():
        assert_allclose(read(stream.getvalue(), name, name="result.mat"), [T, values])


DATES = pd.Timestamp("2024-03-31 01:59:59", tz="Europe/Berlin") + pd.to_timedelta(T, "s")


@pytest.mark.parametrize(
    "frame",
    [
        pd.DataFrame({"time": T, "y": Y, "note": ["a", None, "c", "d"]}),
        pd.DataFrame({"time": T, "y": Y}, index=[3, 5, 6, 9]),
        pd.DataFrame({"y": Y}, index=DATES),
        pd.DataFrame({"y": Y}, index=pd.to_timedelta(T, "s")),
        pd.DataFrame({"y": Y}, index=pd.RangeIndex(0, 2000, 500, name="t_ms")),
    ],
)
def test_a_parquet_file(read, frame):
    assert_allclose(read(frame.to_parquet(), 1, time_unit="s"), [T, Y])


def tdms(*channels):
    stream = io.BytesIO()
    with nptdms.TdmsWriter(stream) as writer:
        writer.write_segment([nptdms.ChannelObject(*channel) for channel in channels])
    return stream.getvalue()


def test_a_tdms_file(read):
    start = np.datetime64("2024-01-15T08:00:00")
    waveforms = tdms(
        ("rig", "y", Y, {"wf_increment": 0.5, "wf_start_time": start}),
        ("rig", "u", Y[:3], {"wf_increment": 2.0, "wf_start_time": start + np.timedelta64(1, "s")}),
    )
    assert_allclose(read(waveforms), [T, Y])
    assert_allclose(read(waveforms, "rig/u"), [[1, 3, 5], Y[:3]])
    runs = tdms(("a", "y", -Y), ("a", "Time", 2 * T), ("b", "y", Y), ("b", "Time", 1000 * T, {"unit_string": "ms"}))
    assert_allclose(read(runs, "b/y", time_unit="s"), [T, Y])
    assert_allclose(read(tdms(("a", "y", Y), ("a", "u", Y[:2])), sample_time=0.5), [T, Y])
    with pytest.warns(bl.BlockloopWarning, match="cut off"):
        assert_allclose(read(tdms(("rig", "y", Y, {"wf_increment": 0.5}))[:-3]), [T[:3], Y[:3]])


def xls(times, style):
    book = xlwt.Workbook()
    book.add_sheet("Notes").write(0, 0, "Rig 3")
    sheet = book.add_sheet("Log")
    for row, (time, value) in enumerate([("Time", "y"), *zip(times, Y)], 2):
        sheet.write(row, 1, time, xlwt.easyxf(num_format_str=style))
        sheet.write(row, 2, value)
    stream = io.BytesIO()
    book.save(stream)
    return stream.getvalue()


@pytest.mark.parametrize(
    ("times", "style"),
    [
        (3600 * T, "0"),
        ([dt.datetime(2024, 1, 15, 23) + dt.timedelta(hours=hours) for hours in T], "yyyy-mm-dd hh:mm"),
        ((23.5 + T) / 24, "[h]:mm:ss"),
        ([dt.time(23), dt.time(23, 30), dt.time(0), dt.time(0, 30)], "hh:mm:ss"),
    ],
)
def test_an_xls_workbook(read, times, style):
    assert_allclose(read(xls(times, style)), [3600 * T, Y])


@pytest.mark.parametrize(
    "content",
    [xls(T, "0")[:900], pd.DataFrame({"y": Y}).to_parquet()[:200], b"TDSm" + bytes(30), version73({"y": Y})[:900]],
    ids=["xls", "parquet", "tdms", "mat"],
)
def test_a_damaged_file_says_what_to_do(read, content):
    with pytest.raises(bl.DataError, match="Save"):
        read(content)


def test_a_small_parquet_file_of_too_many_rows_is_refused(read):
    with pytest.raises(bl.DataError, match="limit of 10,000,000 rows"):
        read(pd.DataFrame({"y": np.zeros(10_000_001, bool)}).to_parquet())


def parquet_of(columns, **options):
    stream = io.BytesIO()
    parquet.write_table(pa.table(columns), stream, store_schema=False, **options)
    return stream.getvalue()


@pytest.mark.parametrize("kind", [pa.string(), pa.binary(100_000)])
def test_a_small_parquet_file_that_repeats_a_long_text_is_refused(read, monkeypatch, kind):
    monkeypatch.setattr("blockloop.limits.DATA_BYTES", 2**20)
    with pytest.raises(bl.DataError, match="unpacks to more"):
        read(parquet_of({"y": pa.array(["x" * 100_000] * 20, kind)}))


@pytest.mark.parametrize("encoding", [None, "PLAIN", "DELTA_BYTE_ARRAY", "DELTA_LENGTH_BYTE_ARRAY"])
def test_parquet_texts_are_read_in_each_encoding(read, encoding):
    columns = {
        "t": T,
        "y": ["3", None, "2", "7"],
        "tags": [["a"], [], None, ["b"]],
        "mode": pd.Categorical([1, 2, 1, 1]),
    }
    options = {"use_dictionary": False, "column_encoding": {"y": encoding}} if encoding else {}
    assert_allclose(read(parquet_of(columns, **options)), np.delete([T, Y], 1, axis=1))


def test_short_tdms_channels_take_no_room_beside_a_long_one(read):
    content = tdms(("a", "y", np.ones(10_000)), *(("a", f"setting{i}", Y[:1]) for i in range(400)))
    tracemalloc.start()
    try:
        assert_allclose(read(content, "setting7", sample_time=1), [[0], [3]])
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert peak < 8 * 10_000 * 400 / 2


def test_a_fields_name_is_not_followed_as_a_path(read, tmp_path):
    def amend(file):
        file.require_group("#refs#")["link"] = h5py().ExternalLink(str(tmp_path / "other"), "secret")
        names = np.empty(1, h5py().vlen_dtype("S1"))
        names[0] = np.frombuffer(b"/#refs#/link", "S1")
        file.attrs["MATLAB_fields"] = names

    assert_allclose(read(version73({"t": T, "y": Y}, amend)), [T, Y])


def test_a_small_mat_file_with_a_huge_chunk_or_width_is_refused(read):
    def huge_chunk(file):
        file.create_dataset("y", (1, 4), float, maxshape=(None, None), chunks=(1, 2**26))

    wide = MatlabObject("table", {"varnames": ("y",), "data": (np.zeros((0, 2**31 - 1)),)})
    for content in version73({"t": T}, huge_chunk), version5({"a": wide}):
        with pytest.raises(bl.DataError, match="unpacks to more"):
            read(content)


TWINCAT = """Name;tank;
Starttime of export;133500036000000000;Mittwoch, 17. Januar 2024;23:20:00.000

Name;u;Name;y
Data-Type;REAL64;Data-Type;REAL64
SampleTime[ms];1000;SampleTime[ms];500
SymbolBased;True;SymbolBased;True
Offset;0;Offset;0

0;40;0;3
1000;41;500;4,5
 ; ;1000;2
 ; ;1500;7

EOF
"""
LABVIEW = """LabVIEW Measurement|
Separator|Tab
X_Columns|Multi
***End_of_Header***|
X0|0.0E+0||0.0E+0|
Delta_X|1.0||0.5|
***End_of_Header***||||
X_Value|u|X_Value|y|Comment
0.0|40|0.0|3
1.0|41|0.5|4.5
||1.0|2
||1.5|7
""".replace("|", "\t")


@pytest.mark.parametrize("text", [TWINCAT, LABVIEW])
def test_each_channel_has_its_own_times(read, text):
    assert_allclose(read(text), [T, Y])
    assert_allclose(read(text, "u"), [[0, 1], [40, 41]])


def test_true_and_false_are_one_and_zero_but_can_be_names(read):
    assert_allclose(read("time;y\n0;False\n1;TRUE\n2;true\n"), [[0, 1, 2], [0, 1, 1]])
    assert_allclose(read("true,estimate\n5,6\n7,8\n", "true", sample_time=1), [[0, 1], [5, 7]])


@pytest.mark.parametrize(
    ("unit", "stamp"), [("s", lambda k: f"{1_700_000_000 + k / 10:.1f}"), ("d", lambda k: f"{45306 + k / 864000:.10f}")]
)
def test_a_held_log_with_large_times_is_sampled_at_its_own_rows(tmp_path, unit, stamp):
    (tmp_path / "log.csv").write_text("".join(f"{stamp(k)},{k}\n" for k in range(300)))
    held = series(bl.DataFile(tmp_path / "log.csv", 1, interpolation="hold", column_unit=unit), bl.ZeroOrderHold(0.1))
    assert bl.simulate(held, stop=29.9, dt=0.1)["y"].tolist() == list(range(300))


@pytest.mark.parametrize("delimiter", ",; \t")
@pytest.mark.parametrize("form", ["{:.3f}", "{:.4e}"])
def test_a_log_that_is_cut_anywhere_in_its_last_row_gives_no_wrong_value(read, delimiter, form):
    values = 100.125 + 0.125 * np.arange(9)
    lines = [delimiter.join([str(10 + k), form.format(value), form.format(-value)]) for k, value in enumerate(values)]
    whole = "\n".join([delimiter.join("tuy"), *lines])
    exact = [float(form.format(-value)) for value in values]
    assert read(whole)[1].tolist() == exact
    for missing in range(1, len(lines[-1])):
        for column, sign in (("u", -1), ("y", 1)):
            with collected_warnings() as warnings:
                found = (sign * read(whole[:-missing], column)[1]).tolist()
            is_left_out = found == exact[:-1] and "line 10: the last row is cut off" in "".join(warnings)
            assert is_left_out or (whole[-missing - 1] == delimiter and found == exact[: len(found)])


def test_a_whole_last_row_needs_no_end_of_line(read):
    assert read("t,y\n0,0.5\n1,1.5\n2,2.5\n3,3.5\n4,4.5\n5,5")[1, -1] == 5
    assert read("t;y;note\n0;1;start\n1;2\n2;3;a\n3;4;b\n4;5")[1, -1] == 5
