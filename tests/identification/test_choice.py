"""The structure that is chosen, and its parameters, are the plant's."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import signal

import blockloop as bl
from tests.helpers.plants import binary, noise, plant_log, response

PLANTS = {
    "a gain with dead time": ([2], [1], {"K": 2, "theta": 4}),
    "first order": ([-2], [12, 1], {"K": -2, "tau": 12}),
    "first order with dead time": ([2], [12, 1], {"K": 2, "tau": 12, "theta": 4.3}),
    "first order with a zero": ([50, 2], [10, 1], {"K": 2, "lead": 25, "tau": 10}),
    "second order with dead time": ([2], [75, 20, 1], {"K": 2, "tau1": 15, "tau2": 5, "theta": 6.5}),
    "second order with an oscillation and dead time": ([2], [16, 0.8, 1], {"K": 2, "tau": 4, "zeta": 0.1, "theta": 3}),
    "second order with an inverse response and dead time": (
        [-16, 2],
        [45, 18, 1],
        {"K": 2, "lead": -8, "tau1": 15, "tau2": 3, "theta": 4},
    ),
    "an integrator with dead time": ([0.05], [1, 0], {"K": 0.05, "theta": 7.5}),
    "an integrator with a lag and dead time": ([0.05], [10, 1, 0], {"K": 0.05, "tau": 10, "theta": 4}),
    "an integrator with a lag, an inverse response and dead time": (
        [-0.6, 0.05],
        [6, 1, 0],
        {"K": 0.05, "lead": -12, "tau": 6, "theta": 5},
    ),
}


@pytest.mark.parametrize("first_row", [0, 215], ids=["at rest", "cut from a longer test"])
@pytest.mark.parametrize("words", PLANTS)
def test_a_process_model_is_found_with_its_parameters(words, first_row):
    num, den, true = PLANTS[words]
    log = plant_log(num, den, true.get("theta", 0), rows=800, size=0.01)
    found = bl.identify({name: values[first_row:] for name, values in log.items()}, "u", "y")
    assert found.structure == f"process model: {words}"
    assert found.parameters == pytest.approx(true, rel=0.05)
    if den[-1] == 0:
        assert found.operating_point["u"] == pytest.approx(40, abs=0.01)  # Only there is an integrator in balance.


@settings(max_examples=10, deadline=None)
@given(st.floats(-6, 6), st.floats(-6, 6), st.floats(-4, 4), st.floats(0.1, 20), st.floats(3, 30))
def test_a_step_test_at_uneven_times_gives_the_plant_in_any_units(input_decade, output_decade, time_decade, theta, tau):
    generator = np.random.default_rng(0)
    t = np.cumsum(generator.uniform(0.3, 1.7, 250))
    u = 1.0 * (t > 20)
    y = response([3], [tau, 1], theta, t, u)
    per_input, per_output, per_time = 10.0 ** np.array([input_decade, output_decade, time_decade])
    log = {"t": per_time * t, "u": per_input * (u + 5), "y": per_output * (y + 300)}

    found = bl.identify(log, "u", "y", "process")
    true = {"K": 3 * per_output / per_input, "tau": tau * per_time, "theta": theta * per_time}
    assert found.parameters == pytest.approx(true, rel=1e-3, abs=0)
    assert found.operating_point == pytest.approx({"u": 5 * per_input, "y": 300 * per_output})


@pytest.mark.parametrize("size", [0, 0.03])
@pytest.mark.parametrize("lags", [(30, 10), (20, 18, 3), (30, 3, 2, 1)])
def test_one_lag_for_a_plant_of_higher_order_keeps_its_gain_and_its_mean_delay(lags, size):
    t = np.arange(300.0)
    u = 1.0 * (t >= 30)
    y = response([2], np.poly(-1 / np.array(lags)) * np.prod(lags), 3, t, u)
    log = {"t": t, "u": u, "y": y + noise(np.random.default_rng(0), 300, size)}
    found = bl.identify(log, "u", "y", "process", order=1)
    assert found.structure == "process model: first order with dead time"
    assert found.parameters["K"] == pytest.approx(2, rel=0.02)
    assert found.parameters["tau"] + found.parameters["theta"] == pytest.approx(3 + sum(lags), rel=0.1)


def test_a_step_test_may_begin_while_the_plant_still_cools():
    t = np.arange(300.0)
    u = 1.0 * (t >= 40)
    y = 3 * np.exp(-t / 25) + response([2], [25, 1], 6, t, u) + noise(np.random.default_rng(0), 300, 0.005)
    found = bl.identify({"t": t, "u": u, "y": y}, "u", "y")
    assert found.parameters == pytest.approx({"K": 2, "tau": 25, "theta": 6}, rel=0.02)


@pytest.mark.parametrize("family", ["process", "arx", "state_space"])
def test_gaps_and_lost_rows_do_not_change_the_model(family):
    log = pd.DataFrame(plant_log([2], [12, 1], 3, rows=900, size=0.005))
    log.loc[np.random.default_rng(1).random(900) < 0.1, "y"] = np.nan
    log.loc[400:470, "y"] = np.nan
    found = bl.identify(log.drop(range(603, 615)), "u", "y", family)
    assert found.model.dcgain().item() == pytest.approx(2, rel=0.02)
    assert found.compare(plant_log([2], [12, 1], 3, seed=5, size=0)).fit["y"] > 97


@pytest.mark.parametrize("family", ["process", "arx", "state_space"])
def test_each_of_several_logs_may_move_one_input_and_have_its_own_offset(family):
    generator = np.random.default_rng(2)
    t = np.arange(400.0)
    logs = []
    for moved, offset in (("a", 10), ("b", 13)):
        u = binary(generator, len(t), 15)
        path = ([2], [8, 1], 2) if moved == "a" else ([-1], [14, 1], 5)
        y = offset + response(*path, t, u) + noise(generator, len(t), 0.002)
        logs.append({"t": t, "a": 0 * t, "b": 0 * t, "y": y} | {moved: u})
    with pytest.warns(bl.BlockloopWarning, match=r"the logs disagree by (3|2\.9)"):
        found = bl.identify(logs, ["a", "b"], "y", family)
    assert_allclose(found.model.dcgain(), [[2, -1]], rtol=0.02)
    assert len(found.compare().experiments) == 2


def test_each_pair_gets_its_own_shape_and_an_input_without_effect_gets_none():
    generator = np.random.default_rng(3)
    t = np.arange(900.0)
    feed, steam = binary(generator, 900, 25), binary(generator, 900, 17)
    level = response([0.04], [1, 0], 3, t, feed) + response([1], [6, 1], 2, t, steam)
    pressure = response([3], [20, 1], 4, t, steam)
    log = {"t": t, "feed": feed, "steam": steam, "level": level + noise(generator, 900, 0.02)}
    log["p"] = pressure + noise(generator, 900, 0.02)
    found = bl.identify(log, ["feed", "steam"], ["level", "p"])
    assert "an integrator with dead time (feed → level)" in found.structure
    true = {"K_level_feed": 0.04, "theta_level_feed": 3, "K_level_steam": 1, "tau_level_steam": 6}
    true |= {"theta_level_steam": 2, "K_p_steam": 3, "tau_p_steam": 20, "theta_p_steam": 4}
    assert found.parameters == pytest.approx(true, rel=0.08)


def test_an_arx_plant_is_found_with_its_delay():
    generator = np.random.default_rng(4)
    u = generator.normal(size=1500)
    y = signal.lfilter([1], [1, -1.5, 0.7], np.convolve(u, [0, 0, 0, 1, 0.5])[:1500] + noise(generator, 1500, 0.1))
    found = bl.identify({"u": u, "y": y + 9}, "u", "y", "arx", order=2, sample_time=0.1)
    assert found.structure == "ARX of order 2, with a delay of 3 samples and the period 0.1"
    assert found.parameters == pytest.approx({"a1": -1.5, "a2": 0.7, "b3": 1, "b4": 0.5}, abs=0.01)
    assert found.standard_errors["b3"] == pytest.approx(0.1 / np.sqrt(1500), rel=0.2)


def test_a_plant_with_two_resonances_gets_a_sampled_model_with_its_poles():
    generator = np.random.default_rng(5)
    t = np.arange(1000.0)
    u = binary(generator, 1000, 2)
    y = response([1], [25, 1, 1], 0, t, u) + response([0.3], [1, 0.1, 1], 0, t, u) + noise(generator, 1000, 0.01)
    found = bl.identify({"t": t, "u": u, "y": y}, "u", "y")
    assert found.family != "process"
    for pole in np.exp([*np.roots([25, 1, 1]), *np.roots([1, 0.1, 1])]):
        assert np.abs(found.model.poles() - pole).min() < 0.005


@pytest.mark.parametrize("pole", [0, 0.9], ids=["white", "coloured"])
def test_two_standard_errors_hold_the_truth_about_95_times_in_100(pole):
    true = {"K": 2, "tau": 12, "theta": 4.3}
    scores = []
    for seed in range(40):
        found = bl.identify(plant_log([2], [12, 1], 4.3, seed, 400, 0.1, pole), "u", "y", "process", order=1)
        scores += [(found.parameters[name] - true[name]) / found.standard_errors[name] for name in true]
    assert np.mean(np.abs(scores) < 2) > 0.87
    assert np.std(scores) > 0.7  # Nor are they needlessly wide.


def test_the_wood_berry_column_is_found_from_one_step_in_each_input():
    """Wood and Berry's gains, lags and dead times, in minutes."""
    paths = {"top": [(12.8, 16.7, 1), (-18.9, 21, 3)], "bottom": [(6.6, 10.9, 7), (-19.4, 14.4, 3)]}
    generator = np.random.default_rng(6)
    t = np.arange(0, 240, 0.5)
    log = {"t": t, "reflux": 0.1 * (t >= 10), "steam": 0.1 * (t >= 120)}
    true = {}
    for output, row in paths.items():
        log[output] = noise(generator, len(t), 0.005)
        for name, (gain, tau, theta) in zip(("reflux", "steam"), row):
            log[output] += response([gain], [tau, 1], theta, t, log[name])
            true |= {f"K_{output}_{name}": gain, f"tau_{output}_{name}": tau, f"theta_{output}_{name}": theta}
    found = bl.identify(log, ["reflux", "steam"], list(paths))
    assert found.parameters == pytest.approx(true, rel=0.02, abs=0.1)


@pytest.mark.parametrize("delay", [60, 100, 160])
@pytest.mark.parametrize("seed", range(3))
def test_a_log_may_begin_while_earlier_moves_are_still_within_the_dead_time(delay, seed):
    log = {name: column[310:] for name, column in plant_log([2], [15, 1], delay, seed, rows=910).items()}
    found = bl.identify(log, "u", "y")
    assert found.parameters == pytest.approx({"K": 2, "tau": 15, "theta": delay}, rel=0.02)
    assert found.score > 95


def test_a_weak_path_does_not_take_a_long_dead_time_to_be_rid_of_rows():
    """In this log, a path from v with a dead time of 512 fits well if the rows before that time are skipped."""
    generator = np.random.default_rng(0)
    t = np.arange(-1.0, 1200)
    rows = 1 + np.unique(np.r_[generator.choice(1200, 500, replace=False), 0:1200:40, 0:1200:56])
    u, v = (np.r_[0, np.repeat(generator.choice([-1, 1], 1200 // hold + 1), hold)[:1200]] for hold in (40, 56))
    y = response([2], [30, 1], 10, t, u) + response([-0.5], [60, 1], 4, t, v)
    y[1:] += np.convolve(generator.normal(0, 0.03, 1200), 0.95 ** t[1:])[:1200]
    found = bl.identify({"t": t[rows], "u": u[rows], "v": v[rows], "y": y[rows]}, ["u", "v"], "y")
    assert found.parameters["K_y_v"] == pytest.approx(-0.5, abs=0.25)
