"""The extended Kalman filter against plain numpy, and the stored examples of multivariable control."""

import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose

import blockloop as bl
from tests.helpers.support import fed

COMPLEX_STEP = 1e-30


def jacobian(function, x):
    return np.array([function(x + 1j * COMPLEX_STEP * unit).imag for unit in np.eye(len(x))]).T / COMPLEX_STEP


def plain_filter(rates, measure, x, spread, q, r, inputs, measurements, period, steps=1):
    def predict(x, u, h=period / steps):
        for _ in range(steps):
            a = rates(x, u)
            b = rates(x + h * a / 2, u)
            c = rates(x + h * b / 2, u)
            x = x + h * (a + 2 * b + 2 * c + rates(x + h * c, u)) / 6
        return x

    for u, y in zip(inputs, measurements):
        sees = jacobian(measure, x)
        gain = spread @ sees.T @ np.linalg.inv(sees @ spread @ sees.T + r)
        x, spread = x + gain @ (y - measure(x)), spread - gain @ sees @ spread
        yield x, np.diag(spread)
        moves = jacobian(lambda at, u=u: predict(at, u), x)
        x, spread = predict(x, u), moves @ spread @ moves.T + q


def test_filter_with_two_nonlinear_measurements():
    q, r = np.array([[0.02, 0.01], [0.01, 0.03]]), np.array([[0.5, 0.1], [0.1, 0.2]])
    model = {"a": 0.3, "w": 0}, {"a": "w", "w": "u - sin(a) - 0.2 * w"}, ["u"], {"y1": "sin(a)", "y2": "a * w + w"}
    block = bl.ExtendedKalmanFilter(*model, 0.2, q, r, steps=3)
    result = bl.simulate(fed(block, u=bl.Sine(), measurement=[0.4, 0.1], stop=6), dt=0.2)
    found = plain_filter(
        lambda x, u: np.array([x[1], u - np.sin(x[0]) - 0.2 * x[1]]),
        lambda x: np.array([np.sin(x[0]), x[0] * x[1] + x[1]]),
        *(np.array([0.3, 0]), np.eye(2), q, r, np.sin(result.t), [[0.4, 0.1]] * 31, 0.2, 3),
    )
    assert_allclose([result["estimate"], result["variance"]], list(zip(*found)), atol=1e-10)


def test_covariance_that_is_none_is_refused():
    block = bl.ExtendedKalmanFilter({"x": 0}, {"x": "-x"}, sample_time=1, R=0)
    with pytest.raises(bl.DiagramError, match=r"'x'.*R must be symmetric, and positive"):
        bl.simulate(fed(block, measurement=1))


def test_steps_that_an_input_makes_unstable_give_a_warning():
    block = bl.ExtendedKalmanFilter({"x": 0, "y": 0}, {"x": "u * (1 - x)", "y": "-y"}, ["u"], {"y": "y"}, 0.1)
    with pytest.warns(bl.BlockloopWarning, match="'x': its steps are too long"):
        bl.simulate(fed(block, u=30, measurement=1))


def test_it_takes_the_steps_that_a_fast_mode_needs():
    block = bl.ExtendedKalmanFilter({"x": 0, "y": 0}, {"x": "30 * (1 - x)", "y": "-y"}, [], {"y": "y"}, 0.1)
    result = bl.simulate(fed(block, measurement=1), dt=0.1)
    assert_allclose(result["estimate"][:, 0], 1 - np.exp(-30 * result.t), atol=0.005)


@pytest.mark.parametrize(
    ("rate", "options", "reason"),
    [("-x", {}, "no output depends on it"), ("bias - x", {"Q": [1, 0], "covariance": [1, 0]}, "it takes the first")],
)
def test_a_state_that_an_extended_filter_cannot_correct_is_named(rate, options, reason):
    block = bl.ExtendedKalmanFilter({"x": 0, "bias": 0}, {"x": rate, "bias": 0}, [], {"y": "x"}, 0.1, **options)
    with pytest.warns(bl.BlockloopWarning, match=f"'x': it can never correct the state 'bias', for {reason}"):
        bl.simulate(fed(block, measurement=1))


@pytest.mark.parametrize(
    ("rates", "lost"),
    [
        ({"x": "a + b - x", "a": 0, "b": 0}, "ab"),
        ({"x": "-x", "a": "a", "b": "-b"}, "a"),
        ({"x": "-x", "a": "b", "b": "-a"}, "ab"),
    ],
    ids=["two biases", "unstable", "oscillating"],
)
def test_the_states_of_a_mode_that_an_extended_filter_cannot_see_are_named(rates, lost):
    block = bl.ExtendedKalmanFilter(dict.fromkeys(rates, 0), rates, [], {"y": "x"}, 0.1)
    with pytest.warns(bl.BlockloopWarning, match="no output shows a mode") as caught:
        bl.simulate(fed(block, measurement=1))
    assert {str(warning.message).split("'")[3] for warning in caught} == set(lost)


@pytest.mark.parametrize(
    ("rate", "lost"),
    [
        ("a + b + c * u - x**3", "ab"),
        ("a * b * u - c * x", "ab"),
        ("u - a * exp(b - c / (2 + x)) * x", "ab"),
        ("a * u + b * u / 3 - c * x", "ab"),
        ("a + b * u - c * x", ""),
        ("a * sin(t) + b * cos(t) - c * x", ""),
        ("where(x > 50, a, b) + a - c * x", ""),
        ("where(u > 50, a, b) + a - c * x", ""),
    ],
)
def test_constants_that_act_only_together_are_named(rate, lost):
    rates = {"x": rate, "a": 0, "b": 0, "c": 0}
    block = bl.ExtendedKalmanFilter({"x": 0, "a": 0, "b": 0.5, "c": 1}, rates, ["u"], {"y": "x"}, 0.01)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", bl.BlockloopWarning)
        bl.simulate(fed(block, u=1, measurement=1, stop=0.02))
    assert {str(warning.message).split("'")[3] for warning in caught} == set(lost)


def steady_filter(a, c, q, sample_time=None):
    block = bl.KalmanFilter(a, [[0]] * len(a), c, Q=q, sample_time=sample_time)
    return bl.simulate(fed(block, input=0, measurement=1, stop=200))["out"][-1]


@pytest.mark.parametrize(
    ("a", "c", "q", "sample_time", "message"),
    [
        ([[-1, 1], [0, 0]], [[1, 0]], [1, 0], None, r"x\[1\], for no noise"),
        ([[0.9, 0.1], [0, 1]], [[1, 0]], [1, 0], 0.1, r"x\[1\], for no noise"),
        ([[-1, 1, 0], [0, 0, 2], [0, -2, 0]], [[1, 0, 0]], [1, 0, 0], None, r"x\[1\], x\[2\], for no noise"),
        ([[-1, 1], [1, -1]], [[1, 0]], [[1, -1], [-1, 1]], None, r"x\[0\], x\[1\], for no noise"),
        ([[0, 1], [0, -1]], [[0, 1]], 1, None, r"x\[0\], for no measurement"),
        ([[0.5, 0], [0, -1.1]], [[1, 0]], 1, 1, r"x\[1\], for no measurement"),
        ([[-1, 1, 1e9], [0, 0, 0], [0, 0, 0]], [[1, 0, 0]], 1, None, r"x\[1\], x\[2\], for no measurement"),
    ],
)
def test_a_state_that_a_steady_filter_can_never_estimate_is_named(a, c, q, sample_time, message):
    with pytest.raises(bl.DiagramError, match=f"'x': it can never estimate {message}"):
        steady_filter(a, c, q, sample_time)


@pytest.mark.parametrize("unit", [1e-7, 1, 1e7])
def test_a_bias_that_noise_drives_is_found_in_any_unit(unit):
    assert steady_filter([[-1, unit], [0, 0]], [[1, 0]], [0, unit**-2]) * [1, unit] == pytest.approx([1, 1], abs=1e-3)


def reactor_rates(x, jacket):
    c, T, feed = x
    rate = 7.2e10 * np.exp(-8750 / T) * c
    return np.array([1 - c - rate, feed - T + (50000 * rate - 500 * (T - jacket)) / 239, 0])


def test_filter_on_the_reactor():
    result = bl.simulate("examples/reactor_filter")
    spreads = np.diag([0.01, 1, 0.1]), np.diag([1e-8, 1e-4, 0.01]), 0.0025
    data = result["Tj_mean"], result["measured"]
    at_rest = np.array([1 / (1 + 7.2e10 * np.exp(-8750 / 350)), 350, 350])
    found = plain_filter(reactor_rates, lambda x: x[1:2], at_rest, *spreads, *data, 0.05)
    c, _, feed = np.array([x for x, _ in found]).T
    assert_allclose([result["c_estimate"], result["T_feed_estimate"]], [c, feed], rtol=1e-8)
    late = result.t > 15
    assert_allclose(c[late], result["c"][late], atol=0.002)
    assert feed[late].mean() == pytest.approx(353, abs=0.2)


def test_quadruple_tank_reaches_its_levels_within_its_limits():
    result = bl.simulate("examples/quadruple_tank", 4000)
    pumps = np.array([result["v1"], result["v2"]])
    shares = np.array([[0.43, 1 - 0.34], [1 - 0.43, 0.34]]) * [3.14, 3.29]
    outflows = np.array([0.071, 0.057]) * np.sqrt(2 * 981 * np.array([13.5, 14]))
    assert_allclose(pumps[:, -1], np.linalg.solve(shares, outflows), atol=1e-4)
    assert 2 <= pumps.min() < pumps.max() <= 4
    assert np.abs(np.diff(pumps)).max() == pytest.approx(0.1)
    assert max(result["h3"].max(), result["h4"].max()) == pytest.approx(5.8, abs=0.05)
