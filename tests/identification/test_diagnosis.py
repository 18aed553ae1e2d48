"""Data that cannot give a model is named with its cause."""

import numpy as np
import pytest

import blockloop as bl
from blockloop.identification.paths import Path, Shape
from blockloop.identification.process import FittedPath
from tests.helpers.plants import binary, noise, plant_log, response


def lag_log(**options):
    return plant_log([2], [12, 1], 3, **options)


def doubts_of(log, inputs="u", **options):
    with pytest.warns(bl.BlockloopWarning) as caught:
        found = bl.identify(log, inputs, "y", **options)
    assert found.warnings == [str(warning.message) for warning in caught]
    return found, " ".join(found.warnings)


def test_an_input_that_never_moves_is_refused():
    with pytest.raises(bl.DataError, match="input 'v' never moves"):
        bl.identify(lag_log() | {"v": np.full(600, 3.3)}, ["u", "v"], "y")


def test_an_output_that_never_moves_is_refused():
    with pytest.raises(bl.DataError, match="output 'y' never moves"):
        bl.identify(lag_log() | {"y": np.full(600, 0.1)}, "u", "y")


def test_inputs_that_move_together_are_named_without_the_others():
    log = lag_log()
    generator = np.random.default_rng(1)
    log |= {"v": 3 - 2 * log["u"], "w": binary(generator, 600, 13)}
    with pytest.raises(bl.DataError, match="inputs 'u' and 'v' move together"):
        bl.identify(log, ["u", "w", "v"], "y")

    log["v"] += noise(generator, 600, 0.05)
    assert "inputs 'u' and 'v' move almost together" in doubts_of(log, ["u", "w", "v"])[1]


@pytest.mark.parametrize("structure", ["auto", "state_space"])
@pytest.mark.parametrize("tau", [150, 5000])
def test_a_log_that_is_shorter_than_the_response_is_named(tau, structure):
    t = np.arange(120.0)
    u = 1.0 * (t >= 30)
    y = response([tau / 50], [tau, 1], 2, t, u) + noise(np.random.default_rng(0), 120, 0.005)
    assert "the log is shorter than the response of 'y'" in doubts_of({"t": t, "u": u, "y": y}, structure=structure)[1]


def test_drift_is_named_and_kept_out_of_the_model():
    log = lag_log()
    log["y"] += 0.005 * log["t"]
    found, doubts = doubts_of(log, structure="process")
    assert "'y' drifts by 3 " in doubts or "'y' drifts by 2.9" in doubts
    assert found.parameters == pytest.approx({"K": 2, "tau": 12, "theta": 3}, rel=0.03)
    assert "'y' drifts" in doubts_of(log)[1]


def controlled_log(setpoint_size, dither=0.0):
    """A PI controller on a first-order plant with a disturbance, stepped by hand."""
    generator = np.random.default_rng(0)
    setpoints = setpoint_size * binary(generator, 1500, 150)
    disturbance = noise(generator, 1500, 0.3, 0.95) + noise(generator, 1500, 0.05)
    u, y = np.zeros((2, 1500))
    x = integral = 0.0
    for k in range(1500):
        y[k] = x + disturbance[k]
        integral += 0.1 * (setpoints[k] - y[k])
        u[k] = 1.5 * (setpoints[k] - y[k]) + integral + dither * generator.normal()
        x = 0.9 * x + 0.2 * u[k - 1]
    return {"t": np.arange(1500), "u": u, "y": y}


@pytest.mark.parametrize(("setpoint_size", "dither"), [(0, 0), (1, 0), (0, 0.1), (0, 0.3)])
def test_a_loop_that_was_closed_is_named(setpoint_size, dither):
    assert "the loop seems to have been closed" in doubts_of(controlled_log(setpoint_size, dither))[1]


@pytest.mark.parametrize("pole", [0, 0.9])
def test_an_input_that_moves_in_every_row_is_no_closed_loop(pole):
    generator = np.random.default_rng(0)
    t = np.arange(600.0)
    u = noise(generator, 600, 1, pole)
    y = response([2], [12, 1], 0, t, u) + noise(generator, 600, 0.05, 0.9)
    assert bl.identify({"t": t, "u": u, "y": y}, "u", "y").warnings == []


@pytest.mark.parametrize("structure", ["auto", "process", "arx", "state_space"])
@pytest.mark.parametrize("pole", [0, 0.99], ids=["white", "wandering"])
@pytest.mark.parametrize("is_step", [False, True], ids=["binary", "step"])
def test_a_model_of_an_output_that_ignores_the_input_gets_a_warning(is_step, pole, structure):
    for seed in range(3):
        log = plant_log([1e-9], [1, 1], 0, seed, size=1, pole=pole)
        if is_step:
            log["u"] = 1.0 * (log["t"] > 100)
        assert "the model does not predict 'y'" in doubts_of(log, structure=structure)[1]


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        (("u", "yy"), {}, "no column 'yy'. Did you mean 'y'"),
        (("u", "u"), {}, "column 'u' is given twice"),
        ((1, "u"), {}, "column 'u' is given twice"),
        (([], "y"), {}, "inputs must be a column's name or number"),
        (("u", None), {}, "outputs must be a column's name or number"),
        (("u", "y", "statespace"), {}, "Did you mean 'state_space'"),
        (("u", "y", "process", 3), {}, "order must be from 0 to 2"),
        (("u", "y", "arx", 1.5), {}, "order must be a whole number"),
        (("u", "y", "state_space", 90), {}, "60 rows are too few for this state-space model"),
        (("u", "y"), {"sample_time": "1"}, "sample_time must be a number"),
    ],
)
def test_a_wrong_argument_is_named(arguments, options, message):
    with pytest.raises(bl.DiagramError, match=message):
        bl.identify(lag_log(rows=60), *arguments, **options)


def test_too_few_rows_are_refused():
    with pytest.raises(bl.DataError, match="output 'y' has 4 values"):
        bl.identify({"t": [0, 1, 2, 3], "u": [0, 1, 1, 1], "y": [0, 0, 1, 2]}, "u", "y")


@pytest.mark.parametrize("structure", ["process", "arx", "state_space"])
@pytest.mark.parametrize("measured", [slice(300), slice(-300, None)], ids=["early", "late"])
def test_an_output_that_was_logged_for_a_short_while_is_judged_on_that_while(measured, structure):
    log = lag_log(rows=3200, size=0.1)
    y = np.full(3200, np.nan)
    y[measured] = log["y"][measured]
    found = bl.identify(log | {"y": y}, "u", "y", structure)
    assert found.score == pytest.approx(100 * (1 - 0.1 / np.nanstd(y)), abs=5)


@pytest.mark.parametrize("seed", [1, 5])
def test_moves_long_before_an_output_was_logged_are_not_taken_for_its_cause(seed):
    log = lag_log(seed=seed)
    log["y"][:-60] = np.nan
    assert bl.identify(log, "u", "y").parameters == pytest.approx({"K": 2, "tau": 12, "theta": 3}, rel=0.1)


def test_an_output_that_was_logged_far_more_briefly_than_another_is_refused():
    log = lag_log()
    with pytest.raises(bl.DataError, match="output 'z' was measured in too short a part"):
        bl.identify(log | {"z": np.where(log["t"] < 55, -log["y"], np.nan)}, "u", ["y", "z"])


def test_an_input_is_not_made_up_for_the_time_before_it_was_logged():
    log = lag_log()
    log["u"][:130] = np.nan
    with pytest.warns(bl.BlockloopWarning, match="'u' has no value before t = 130"):
        found = bl.identify(log, "u", "y")
    assert found.parameters == pytest.approx({"K": 2, "tau": 12, "theta": 3}, rel=0.03)

    log["y"][100:] = np.nan
    with pytest.raises(bl.DataError, match="'y' has no value after t = 130"):
        bl.identify(log, "u", "y")


def test_a_path_without_any_gain_has_finite_derivatives():
    fitted = FittedPath(0, 0, Path(Shape(1, has_zero=True)), numerator=np.zeros(2))
    assert np.isfinite(fitted.by_coordinates).all()


def without_rows(log, rows):
    return {name: np.delete(column, rows) for name, column in log.items()}


@pytest.mark.parametrize("seed", range(3))
def test_an_input_is_not_held_while_the_logger_was_down(seed):
    log = without_rows(lag_log(seed=seed), np.r_[205:295, 300:350])
    found = bl.identify(log, "u", "y")
    assert found.parameters == pytest.approx({"K": 2, "tau": 12, "theta": 3}, rel=0.03)
    (compared,) = found.compare(log).logs
    assert len(compared["y"].t) == 455  # without the five rows between the outages
    assert found.compare().fit["y"] > 90


def test_rows_in_which_a_moving_input_is_missing_are_left_out():
    log = lag_log()
    log["u"][205:295] = np.nan
    with pytest.warns(bl.BlockloopWarning, match="no value from t = 204 to 295, so 90 rows"):
        found = bl.identify(log, "u", "y")
    assert found.parameters == pytest.approx({"K": 2, "tau": 12, "theta": 3}, rel=0.03)


def test_an_input_that_is_logged_only_when_it_changes_is_held():
    t = np.arange(600.0)
    u = np.interp(t, [20, 40, 300, 320], [0, 1, 1, -1])
    y = response([2], [12, 1], 3, t, u) + noise(np.random.default_rng(0), 600, 0.02)
    u[1:][np.diff(u) == 0] = np.nan
    assert len(bl.identify({"t": t, "u": u, "y": y}, "u", "y").compare().logs[0]["y"].t) == 600


def test_a_faulty_value_that_spoils_the_model_is_named():
    log = lag_log()
    log["y"][333] = 0
    assert "above all that at t = 333." in doubts_of(log)[1]


def test_a_start_that_can_hide_a_slow_response_is_named():
    """Two heaters, of which one is switched on at the first row."""
    t = np.arange(-3.0, 600, 3)
    generator = np.random.default_rng(0)
    u = np.where(t >= 0, 60 + 30 * binary(generator, len(t), 20), 0)
    v = 40 + 30 * binary(generator, len(t), 17)
    y = response([0.6], [140, 1], 9, t, u) + response([0.1], [170, 1], 30, t, v) + noise(generator, len(t), 0.1)
    log = {"t": t[1:], "u": u[1:], "v": v[1:], "y": y[1:]}
    assert "put down to its state at the start" in doubts_of(log, ["u", "v"], structure="process")[1]


@pytest.mark.filterwarnings("ignore:.*rows are left out")
def test_an_output_may_fall_silent_before_the_logger_goes_down():
    log = lag_log(rows=1200)
    log["u"][500:700] = np.nan
    log["y"][495:700] = np.nan
    assert bl.identify(log, "u", "y").parameters == pytest.approx({"K": 2, "tau": 12, "theta": 3}, rel=0.03)
