"""Results that are saved, opened again, and compared in one plot."""

import json
import zipfile
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import blockloop as bl

SAMPLE = Path(__file__).parents[1] / "data" / "version1" / "result.npz"


def ramp(unit="min"):
    diagram = bl.Diagram("Δ ramp", {"slope": 1, "top": "2 * slope", "unused": 7}, units={"t": unit, "y": "°C"})
    diagram.add("clock", bl.Clock())
    diagram.add("gain", bl.Gain("slope"))
    diagram.add("limit", bl.Saturation(-1, "top"))
    diagram.add("pair", bl.Gain([1, -1]))
    diagram.chain("clock", "gain", "limit", "pair")
    diagram.output("y", "limit")
    diagram.output("both", "pair")
    return diagram


def run():
    return bl.simulate(ramp(), stop=4, dt=0.5, parameters={"slope": 3, "limit.lower": -5})


def assert_is_the_ramp(result):
    assert_allclose(result.t, np.arange(9) / 2)
    assert_allclose(result["y"], np.minimum(3 * result.t, 6))
    assert_allclose(result["both[1]"], -result["y"])
    assert (result.title, result.units) == ("Δ ramp", {"t": "min", "y": "°C"})
    assert {"slope": 3, "limit.lower": -5, "top": 6, "unused": 7}.items() <= result.parameters.items()
    assert [(event.time, event.block) for event in result.events] == [(pytest.approx(2), "limit")]
    assert result.stats["steps"] > 0


def test_the_first_version_of_the_format_opens():
    assert_is_the_ramp(bl.load_result(SAMPLE))


def test_a_result_comes_back_whole(tmp_path):
    result = run()
    result.z = {"both": np.array([0.0, 0.1])}
    result.state_names = {"y": ("off", "on")}
    result.stopped_by = "end"
    result["y"][0] = 1e-310
    result.save(tmp_path / "run")
    loaded = bl.load_result(tmp_path / "run")

    for name in ("t", "names", "z", "before_start", "stats", "parameters", "state_names", "stopped_by", "events"):
        np.testing.assert_equal(getattr(loaded, name), getattr(result, name))
    assert loaded.events.reasons == result.events.reasons
    with np.load(tmp_path / "run") as archive:  # Other programs need no blockloop.
        entry = json.loads(archive["result.json"])["signals"][0]
        assert_array_equal(archive[entry["values"]], result[entry["name"]])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"version": 2, "signals": 5}, "later release"),
        ({"format": "other"}, "no saved result"),
        ({"signals": [{"name": "y", "values": "gone"}]}, "a part is missing"),
        ({"signals": [{"name": "y", "values": "objects"}]}, "damaged"),
    ],
)
def test_a_file_that_cannot_be_read_is_refused(tmp_path, change, message):
    np.savez(tmp_path / "bad.npz", t=np.zeros(1), objects=np.array([{}]))
    header = {"format": "blockloop result", "version": 1, "signals": []} | change
    with zipfile.ZipFile(tmp_path / "bad.npz", "a") as archive:
        archive.writestr("result.json", json.dumps(header))
    with pytest.raises(bl.DataError, match=message):
        bl.load_result(tmp_path / "bad.npz")


def test_a_file_that_is_cut_short_is_refused(tmp_path):
    (tmp_path / "cut.npz").write_bytes(SAMPLE.read_bytes()[:900])
    with pytest.raises(bl.DataError, match=r"cut\.npz.*damaged"):
        bl.load_result(tmp_path / "cut.npz")


def test_results_are_compared_in_the_first_ones_unit_of_time(tmp_path):
    results = {"saved": bl.load_result(SAMPLE), "new": bl.simulate(ramp("s"), stop=120)}
    figure = bl.plot_results(results, path=tmp_path / "both.png")
    assert [axes.get_ylabel().split()[0] for axes in figure.axes] == ["y", "both[0]", "both[1]"]
    assert {line.get_label(): line.get_xdata()[-1] for line in figure.axes[0].lines} == {"saved": 4, "new": 2}
    with pytest.raises(KeyError, match="no signal 'x'"):
        bl.plot_results(list(results.values()), "x")


@pytest.mark.parametrize("method", [zipfile.ZIP_DEFLATED, zipfile.ZIP_BZIP2, zipfile.ZIP_LZMA])
def test_a_small_file_cannot_unpack_to_a_large_result(tmp_path, method):
    with zipfile.ZipFile(tmp_path / "packed.npz", "w", method) as archive:
        archive.writestr("result.json", json.dumps({"format": "blockloop result", "version": 1, "signals": []}))
        with archive.open("t.npy", "w") as member:
            np.save(member, np.zeros(100_000))
    with pytest.raises(bl.DataError, match="compressed"):
        bl.load_result(tmp_path / "packed.npz")


@pytest.mark.parametrize(("t", "y"), [(np.zeros(0), np.zeros((0, 10**12))), ([0j], [1])])
def test_a_file_without_proper_times_is_refused(tmp_path, t, y):
    np.savez(tmp_path / "bad.npz", t=t, y=y)
    header = {"format": "blockloop result", "version": 1, "signals": [{"name": "y", "values": "y"}]}
    with zipfile.ZipFile(tmp_path / "bad.npz", "a") as archive:
        archive.writestr("result.json", json.dumps(header))
    with pytest.raises(bl.DataError, match="damaged"):
        bl.load_result(tmp_path / "bad.npz")


@pytest.mark.parametrize(("right", "wrong"), [(b"(9,)", b"(9, "), (b"'<f8'", b"',f8'"), (b"'descr'", b"['des']")])
def test_an_array_with_a_damaged_header_is_refused(tmp_path, right, wrong):
    with zipfile.ZipFile(SAMPLE) as sample, zipfile.ZipFile(tmp_path / "bad.npz", "w") as archive:
        for name in sample.namelist():
            archive.writestr(name, sample.read(name).replace(right, wrong))
    with pytest.raises(bl.DataError, match="damaged"):
        bl.load_result(tmp_path / "bad.npz")
