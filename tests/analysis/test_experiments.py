"""Fits and comparisons with measured inputs, several experiments and weights."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.signal import lfilter

import blockloop as bl
from tests.helpers.support import wired

BOUNDS = {"K": (0.1, 10), "tau": (0.5, 50)}


@pytest.fixture(scope="module")
def tank():
    blocks = {"u": bl.Inport(), "y": bl.ODE({"x": "x0"}, {"x": "(K * u - x) / tau"}, ["u"])}
    return bl.Model(wired(blocks, "u y", parameters={"K": 1, "tau": 3, "x0": 0}))


def tank_log(seed, x0=0.0, noise=0.0, pole=0.0, count=120):
    """The exact response of 2 / (5s + 1) to an input that is held for a second at a time."""
    generator = np.random.default_rng(seed)
    t = np.arange(float(count))
    u = np.repeat(generator.uniform(-1, 1, count // 10), 10)
    decay = np.exp(-1 / 5)
    level = lfilter([0, 2 * (1 - decay)], [1, -decay], u) + x0 * decay**t
    disturbance = lfilter([np.sqrt(1 - pole**2)], [1, -pole], generator.standard_normal(count + 200))[200:]
    return {"t": t, "valve": u, "level": level + noise * disturbance}


def experiment(log, **parameters):
    return bl.Experiment(log, {"u": "valve"}, parameters)


def test_a_comparison_runs_each_experiment_with_its_own_input_and_start(tank):
    logs = [experiment(tank_log(1)), experiment(pd.DataFrame(tank_log(2, x0=3)), x0=3)]
    exact = bl.compare(tank, logs, {"y": "level"}, parameters={"K": 2, "tau": 5})
    assert exact.fit["y"] > 99.99
    assert len(exact.residuals["y"]) == 240

    halved = bl.compare(tank, logs[0], {"y": "level"}, parameters={"K": 1, "tau": 5})
    assert_allclose(halved.residuals["y"], tank_log(1)["level"] / 2, atol=1e-5)


def test_an_experiment_can_start_at_rest_and_join_its_inputs_linearly(tank):
    """From rest at u = 4, the input 4 + t gives 4 + t − 3 (1 − e^(−t/3))."""
    t = np.arange(0, 20.0, 2)
    log = {"t": t, "u": 4 + t, "y": 4 + t + 3 * np.expm1(-t / 3)}
    ramp = bl.Experiment(log, {"u": "u"}, interpolation="linear", start="rest")
    assert bl.compare(tank, ramp, {"y": "y"}).rmse["y"] < 1e-4


def test_a_vector_input_takes_a_column_for_each_element():
    diagram = wired({"u": bl.Inport([0, 0]), "y": bl.Gain(2)}, "u y")
    log = {"t": [0, 1, 2], "a": [1, 2, 3], "b": [5, 5, 7], "y": [10, 10, 15]}
    compared = bl.compare(diagram, bl.Experiment(log, {"u": ["a", "b"]}), {"y[1]": "y"})
    assert compared.residuals["y[1]"].tolist() == [0, 0, 1]


def test_a_parameter_of_each_gets_a_value_for_each_experiment(tank, tmp_path):
    logs = [
        experiment(tank_log(1, 3, 0.01)),
        experiment(tank_log(2, -1, 0.01), x0=-1),
        experiment(tank_log(3, 5, 0.01)),
    ]
    found = bl.fit(tank, logs, {"y": "level"}, BOUNDS | {"x0": (-10, 10)}, each=["x0"])
    assert found.parameters["x0"] == pytest.approx([3, -1, 5], abs=0.03)
    assert (found.parameters["K"], found.parameters["tau"]) == pytest.approx((2, 5), rel=0.01)
    assert [error > 0 for error in found.standard_errors["x0"]] == [True, False, True]
    assert found.covariance.shape == (5, 5)
    assert len(found.plot(tmp_path / "fit.png").axes) == 6
    assert pickle.loads(pickle.dumps(found)).compare(experiment(tank_log(4, 2), x0=2)).fit["y"] > 99

    # The level rests at K times the input, so the sweep shows the gain's own spread.
    swept = bl.sweep(tank, found.sample(300, seed=0), stop=200, parameters={"u.default": 1}, keep="final")
    assert np.std(swept["y"]) == pytest.approx(found.standard_errors["K"], rel=0.2)


def test_the_standard_errors_allow_for_coloured_noise(tank):
    """For this noise the sandwich is known: the Jacobian is a filtered input, and the correlation is 0.9 ** lag."""
    log = tank_log(5, noise=0.1, pole=0.9, count=3000)
    found = bl.fit(tank, experiment(log), {"y": "level"}, {"K": (0.1, 10)}, fixed={"tau": 5})
    by_gain = tank_log(5, count=3000)["level"] / 2
    correlated = np.convolve(by_gain, 0.9 ** np.abs(np.arange(-200, 201)), "same")
    exact = 0.1 * np.sqrt(by_gain @ correlated) / (by_gain @ by_gain)
    assert found.standard_errors["K"] == pytest.approx(exact, rel=0.2)


def two_sensors(scale, offset=0.0):
    blocks = {"a": bl.Constant("c"), "b": bl.Constant(f"{scale} * c + {offset}")}
    return wired(blocks, parameters={"c": 1})


def readings(scale=1.0, offset=0.0):
    generator = np.random.default_rng(6)
    a = generator.normal(3, 0.01, 200)
    return {"t": np.arange(200.0), "a": a, "b": scale * generator.normal(3, 1, 200) + offset}


@pytest.mark.parametrize(("scale", "offset"), [(1, 0), (1e6, 0), (1e-6, 0), (1.8, 32)])
def test_no_unit_changes_the_fit(scale, offset):
    """The likeliest constant is the mean that is weighted by the inverse variances."""
    plain = readings()
    expected = np.average([plain["a"].mean(), plain["b"].mean()], weights=[1 / plain["a"].var(), 1 / plain["b"].var()])
    found = bl.fit(two_sensors(scale, offset), readings(scale, offset), {"a": "a", "b": "b"}, {"c": (0, 9)})
    assert found.parameters["c"] == pytest.approx(expected, abs=1e-6)
    assert found.standard_errors["c"] == pytest.approx(0.01 / np.sqrt(200), rel=0.3)


def test_sigma_sets_the_weights():
    log = readings()
    found = bl.fit(two_sensors(1), log, {"a": "a", "b": "b"}, {"c": (0, 9)}, sigma={"a": 2, "b": 1})
    assert found.parameters["c"] == pytest.approx((log["a"].mean() + 4 * log["b"].mean()) / 5)


def test_the_plate_exchangers_four_parameters_come_from_three_experiments():
    """Each steps one input. Outlet 1 has a noisy sensor and outlet 2 a good one, and the noise is coloured."""
    true = {"p1": 1.078, "p2": 1.598, "h1": 0.112, "h2": 0.071}
    usual = {"F1": 2.5, "F2": 2.5, "Tin1": 50, "Tin2": 15}
    blocks = {name: bl.Inport() for name in usual} | {"hx": bl.PlateExchanger(*true, cells=12)}
    wires = [f"{name} hx.{name}" for name in usual]
    outputs = {"Tout1": "hx.Tout1", "Tout2": "hx.Tout2"}
    diagram = wired(blocks, *wires, outputs=outputs, parameters={"p1": 2, "p2": 1, "h1": 0.05, "h2": 0.2})

    generator = np.random.default_rng(7)
    experiments = []
    for stepped, levels in {"F1": [2.5, 3.5, 1.5], "F2": [2.5, 1.5, 3.5], "Tin1": [50, 60, 40]}.items():
        known = {f"{name}.default": value for name, value in usual.items() if name != stepped}
        rig = diagram.copy()
        rig.replace(stepped, bl.Schedule([0, 20, 200], levels))
        log = bl.simulate(rig, 400, 1, parameters=true | known, record=stepped).to_pandas()
        for name, size in {"Tout1": 0.3, "Tout2": 0.03}.items():
            log[name] += size * lfilter([0.6], [1, -0.8], generator.standard_normal(len(log)))
        experiments.append(bl.Experiment(log, {stepped: stepped}, known))

    found = bl.fit(diagram, experiments, {name: name for name in outputs}, dict.fromkeys(true, (0.01, 10)))
    assert found.parameters == pytest.approx(true, rel=0.05)
    assert all(abs(found.parameters[name] - true[name]) < 4 * found.standard_errors[name] for name in true)
    assert found.comparison.rmse == pytest.approx({"Tout1": 0.3, "Tout2": 0.03}, rel=0.2)


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        ([], {}, "empty list"),
        ([experiment(tank_log(1)), experiment({"t": [0, 1], "valve": [0, 1]})], {}, "experiment 2: .*column 'level'"),
        (bl.Experiment(tank_log(1), {"v": "valve"}), {}, "no Inport 'v'"),
        (experiment(tank_log(1), K=2), {}, "'K' is to be fitted, but every experiment gives"),
        (experiment(tank_log(1)), {"sigma": {"level": 1}}, "sigma names 'level'"),
        (experiment(tank_log(1)), {"sigma": 0}, "must be positive"),
        (experiment(tank_log(1)), {"each": ["x1"]}, "no parameter 'x1'"),
        ([1, 2], {}, "data must be"),
    ],
)
def test_a_mistake_is_named(tank, data, options, message):
    with pytest.raises(bl.DiagramError, match=message):
        bl.fit(tank, data, {"y": "level"}, BOUNDS, **options)


@pytest.mark.parametrize("kind", ["column", "dates", "no times"])
def test_a_data_file_takes_a_dataframe_and_saves_it(kind, tmp_path):
    frame = pd.DataFrame({"u": [1.5, np.nan, 4.5], "on": [True, False, True]})
    options = {}
    if kind == "column":
        frame.insert(0, "time", [0, 1, 2])
    else:
        frame.index = pd.date_range("2024-01-01", periods=3, freq="s")
        options = {"sample_time": 1} if kind == "no times" else {}
    column = 0 if kind == "no times" else 1
    diagram = wired({"u": bl.DataFile(frame, column, **options), "on": bl.DataFile(frame, "on", **options)})
    frame["u"] = 0.0

    diagram.save(tmp_path / "held.json")
    loaded = bl.load(tmp_path / "held.json")
    assert loaded == diagram
    result = bl.simulate(loaded, stop=2, dt=1)
    assert (result["u"].tolist(), result["on"].tolist()) == ([1.5, 3, 4.5], [1, 0, 1])


def test_a_fit_in_which_nothing_moves_says_only_that():
    diagram = bl.Diagram(parameters={"K": 1.0})
    diagram.add("u", bl.Inport())
    diagram.add("gain", bl.Gain("K"))
    diagram.chain("u", "gain")
    diagram.output("y", "gain")
    at_rest = bl.Experiment({"t": [0, 1, 2], "u": [0, 0, 0], "y": [0, 0.1, 0]}, {"u": "u"})
    with pytest.warns(bl.BlockloopWarning, match="not identifiable") as caught:
        found = bl.fit(diagram, at_rest, {"y": "y"}, {"K": (0, 10)})
    assert len(caught) == 1
    assert found.standard_errors == {"K": np.inf}
