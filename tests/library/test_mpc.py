"""MPC against a quadratic programme that is set up from step responses and solved by scipy."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from numpy.testing import assert_allclose
from scipy.optimize import nnls

import blockloop as bl
from tests.helpers.support import fed, generators, lag, series, wired


def loop(mpc, plant, setpoint=1, load=0, **settings):
    blocks = {"r": bl.Constant(setpoint), "mpc": mpc, "load": bl.Step(20, 0, load), "sum": bl.Sum("++"), "plant": plant}
    paths = "r mpc.setpoint", "mpc sum plant mpc.measurement", "load sum"
    return wired(blocks, *paths, outputs={"y": "plant", "u": "mpc"}, **settings)


def least_squares_within(matrix, target, rows, least):
    """min |matrix·x − target| with rows·x ≥ least, after Lawson and Hanson, "Solving least squares problems"."""
    orthogonal, triangle = np.linalg.qr(matrix)
    free = np.linalg.solve(triangle, orthogonal.T @ target)
    stacked = np.vstack([np.linalg.solve(triangle.T, rows.T), least - rows @ free])
    last = np.eye(len(stacked))[-1]
    residual = stacked @ nnls(stacked, last, maxiter=10_000)[0] - last
    return free - np.linalg.solve(triangle, residual[:-1] / residual[-1])


@settings(max_examples=20)
@given(generators)
def test_moves_agree_with_an_independent_solver(rng):
    (p, m), horizon, moves, count = rng.integers(1, 4, 2), int(rng.integers(6, 16)), int(rng.integers(1, 6)), 15
    gains, lags, delays = rng.normal(size=(p, m)), rng.uniform(1, 8, (p, m)), rng.uniform(0, 3, (p, m))
    weights, costs, setpoint = rng.uniform(0.2, 3, p), rng.uniform(0.01, 1, m), rng.normal(size=p)
    lower, upper, most = -rng.uniform(0.1, 1, m), rng.uniform(0.1, 1, m), rng.uniform(0.05, 0.5, m)

    def entries(scale):
        rows = zip(gains * scale, lags, delays)
        return [[{"num": [k], "den": [tau, 1], "delay": wait} for k, tau, wait in zip(*row)] for row in rows]

    def step(k):
        return gains * (1 - np.exp(-np.maximum(k - delays, 0) / lags))

    mpc = bl.MPC(entries(1), 1, horizon, moves, weights, costs, lower, upper, most)
    result = bl.simulate(loop(mpc, bl.TransferMatrix(entries(1.2)), setpoint, stop=count - 1, dt=1))
    y, u = result["y"].reshape(count, p), result["u"].reshape(count, m)
    made, roots = np.diff(u, axis=0, prepend=0), np.sqrt(np.tile(weights, horizon))
    forced = np.block([[step(i - j) for j in range(moves)] for i in range(1, horizon + 1)])
    matrix = np.vstack([roots[:, None] * forced, np.diag(np.sqrt(np.tile(costs, moves)))])
    sums, each = np.kron(np.tri(moves), np.eye(m)), np.eye(moves * m)
    for k in range(count):
        free = np.array(
            [sum((step(i - j) @ made[j] for j in range(k)), np.zeros(p)) for i in range(k, k + horizon + 1)]
        )
        target = np.append(roots * (setpoint - (free[1:] + y[k] - free[0])).ravel(), np.zeros(moves * m))
        last = u[k] - made[k]
        least = np.concatenate([np.tile(bound, moves) for bound in (lower - last, last - upper, -most, -most)])
        best = least_squares_within(matrix, target, np.vstack([sums, -sums, each, -each]), least)
        assert_allclose(made[k], best[:m], rtol=0, atol=1e-6)


@pytest.mark.parametrize("den", [[5, 1], [5, 0], [10, 5, 0], [5, -1]], ids=str)
def test_wrong_model_and_a_load_leave_no_offset(den):
    mpc = bl.MPC([[{"num": [1], "den": den, "delay": 0.7}]], 0.5, 30, 5, move_weight=1, lower=-4, upper=4)
    result = bl.simulate(loop(mpc, bl.TransferFunction([1.15], den, 0.8), load=0.3, stop=400))
    assert_allclose(result["y"][-20:], 1, atol=1e-5)


def test_model_comes_from_linearize_and_is_saved(tmp_path):
    model = bl.linearize(series(bl.Constant(0), lag(5, 2, 1.3)), "b0", "b1")
    loop(bl.MPC(model, 1, 20, 4, upper=0.8), lag(5, 2, 1.3), stop=20).save(tmp_path / "mpc.json")
    direct = loop(bl.MPC([[{"num": [2], "den": [5, 1], "delay": 1.3}]], 1, 20, 4, upper=0.8), lag(5, 2, 1.3), stop=20)
    assert_allclose(bl.simulate(tmp_path / "mpc.json")["u"], bl.simulate(direct)["u"], atol=1e-8)


LAG = [[{"num": [1], "den": [5, 1]}]]


def test_output_stays_below_its_limit():
    result = bl.simulate(loop(bl.MPC(LAG, 1, 20, output_upper=0.7), lag(5), stop=40))
    assert_allclose([result["y"].max(), result["y"][-1]], 0.7, atol=1e-3)


def test_output_limit_that_cannot_hold_warns_and_the_inputs_limits_hold():
    diagram = loop(
        bl.MPC(LAG, 1, 20, lower=-0.5, upper=1, max_move=0.2, output_upper=1.1), lag(5), 0.5, 3, stop=60, dt=1
    )
    with pytest.warns(bl.BlockloopWarning, match=r"t = 2\d: block 'mpc': it cannot keep an output"):
        u = bl.simulate(diagram)["u"]
    assert_allclose([u.min(), u[-1]], -0.5)
    assert np.abs(np.diff(u)).max() <= 0.2 + 1e-12


def test_infeasible_problem_warns_in_a_run_and_in_a_sweep():
    mpc = bl.MPC(LAG, 1, 20, lower="low", upper=2, max_move=0.1)
    diagram = loop(mpc, lag(5), parameters={"low": 0.5}, stop=10, dt=1)
    with pytest.warns(bl.BlockloopWarning, match="t = 0: block 'mpc': its problem had no solution"):
        assert bl.simulate(diagram)["u"][:2] == pytest.approx([0.5, 0.6])
    with pytest.warns(bl.BlockloopWarning, match="1 of 2.*no solution"):
        bl.sweep(diagram, {"low": [0, 0.5]})


def test_weights_can_be_swept():
    diagram = loop(bl.MPC(LAG, 1, 1, move_weight="w"), lag(5), parameters={"w": 1}, stop=2)
    weights, first = np.array([0.1, 1, 3]), 1 - np.exp(-0.2)
    assert_allclose(bl.sweep(diagram, {"w": weights})["u"][:, 0], first / (first**2 + weights))


def test_horizon_within_the_dead_time_is_refused():
    with pytest.raises(bl.DiagramError, match=r"'mpc'.*Lengthen it beyond the dead time"):
        bl.simulate(loop(bl.MPC([[{"num": [1], "den": [5, 1], "delay": 9}]], 1, 5), lag(5)))


@pytest.mark.parametrize("den", [[5, 1], [5, 0], [5, 1, 0], [5, -1]], ids=str)
def test_it_starts_at_rest(den):
    diagram = loop(bl.MPC([[{"num": [1], "den": den}]], 1, 10), bl.TransferFunction([1.1], den), stop=15)
    result = bl.simulate(diagram, start="rest")
    assert_allclose(result["y"], 1, atol=1e-7)
    assert_allclose(result["u"], den[-1] / 1.1, atol=1e-7)


def test_horizon_that_an_unstable_model_outgrows_is_refused():
    """e^(0.5·36) is just below 1e8."""
    with pytest.raises(bl.DiagramError, match="Shorten the horizon to 36"):
        bl.simulate(loop(bl.MPC([[{"num": [1], "den": [1, -1]}]], 0.5, 100), lag(5), stop=1))


def path(den, delay=0, gain=1):
    return {"num": np.atleast_1d(gain).tolist(), "den": list(den), "delay": delay}


@pytest.mark.filterwarnings("ignore:.*cannot keep an output")
@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(
    "entry",
    [path([10, 1], 3), path([10, 1], 2.95), path([12, 7, 1], gain=[-2, 1]), path([8, 4, 0], 1.5)],
    ids=["dead time", "nearly whole samples", "inverse response", "integrating"],
)
def test_an_output_that_was_pushed_past_its_limit_returns_to_it(entry, sign):
    limit = {"output_upper" if sign > 0 else "output_lower": sign}
    blocks = {
        "r": bl.Constant(2 * sign),
        "mpc": bl.MPC([[entry]], 1, 30, 10, lower=-5, upper=5, **limit),
        "plant": bl.TransferMatrix([[entry]]),
        "push": bl.Step(50, 0, 0.5 * sign),
        "y": bl.Sum(),
    }
    result = bl.simulate(wired(blocks, "r mpc.setpoint", "mpc plant y mpc.measurement", "push y"), stop=150, dt=1)
    assert_allclose(result["y"][result.t >= 90], sign, atol=2e-3)


@pytest.mark.filterwarnings("ignore:.*cannot keep an output")
@settings(max_examples=10)
@given(generators)
def test_moves_under_soft_limits_agree_with_an_independent_solver(rng):
    """The plant is stronger than the model, so the limit is passed."""
    horizon, moves, count = int(rng.integers(8, 20)), 8, 20
    tau, delay, most = rng.uniform(1, 2), rng.uniform(0, 3), rng.uniform(0.2, 0.5)
    mpc = bl.MPC([[path([tau, 1], delay)]], 1, horizon, moves, 1, 0.1, max_move=most, output_upper=0.6)
    result = bl.simulate(loop(mpc, bl.TransferMatrix([[path([tau, 1], delay, 1.3)]]), stop=count - 1, dt=1))
    y = result["y"].ravel()
    made = np.diff(result["u"].ravel(), prepend=0)

    def step(k):
        return 1 - np.exp(-np.maximum(k - delay, 0) / tau)

    ahead = np.arange(1, horizon + 1)
    forced = step(ahead[:, None] - np.arange(moves))
    # A slack starts at the first sample, where a move arrives, 1, 2, 4 and so on after that, and at the last.
    arrival = math.floor(delay)
    starts = {0, arrival, *(arrival + 2**k for k in range(5)), horizon - 1}
    stretch = np.cumsum([sample in starts for sample in range(horizon)]) - 1
    slacks = np.eye(stretch[-1] + 1)[stretch]
    of_moves, of_slacks = np.vsplit(np.eye(moves + slacks.shape[1]), [moves])
    cheapest_shift = 1 / np.diag(forced @ np.linalg.solve(forced.T @ forced + 0.1 * np.eye(moves), forced.T)).max()
    matrix = np.vstack([forced @ of_moves, 0.1**0.5 * of_moves, (1e4 * cheapest_shift) ** 0.5 * slacks @ of_slacks])
    rows = np.vstack([of_moves, -of_moves, slacks @ of_slacks - forced @ of_moves])
    for k in range(count):
        ages = k - np.arange(k)
        free = y[k] + (step(ahead[:, None] + ages) - step(ages)) @ made[:k]
        target = np.append(1 - free, np.zeros(moves + horizon))
        best = least_squares_within(matrix, target, rows, np.append(np.full(2 * moves, -most), free - 0.6))
        assert made[k] == pytest.approx(best[0], abs=1e-5)


@pytest.mark.parametrize("move_weight", [1e-4, 10])
def test_the_limit_of_an_output_without_a_weight_outweighs_a_set_point(move_weight):
    """The second input is stuck at its limit, so only the first can keep y₂ = 2·u₁ + u₂ at 1.5. Then y₁ = u₁ = 0.8."""
    model = [[path([10, 1]), None], [path([5, 1], gain=2), path([2, 1])]]
    mpc = bl.MPC(model, 1, 30, 5, [1, 0], move_weight, lower=[-np.inf, -0.1], output_upper=["inf", 1.5])
    result = bl.simulate(loop(mpc, bl.TransferMatrix(model), [2, 0], stop=200))
    assert_allclose(result["y"][-1], [0.8, 1.5], atol=2e-3)


def test_infinite_limits_are_saved_and_can_be_set(tmp_path):
    model = [[path([5, 1]), None], [None, path([5, 1])]]
    mpc = bl.MPC(model, 1, 20, 4, upper=["top", 0.5], max_move=np.array([np.inf, 0.1]), output_lower=[-np.inf] * 2)
    loop(mpc, bl.TransferMatrix(model), parameters={"top": 0.7}, stop=100).save(tmp_path / "mpc.json")
    assert_allclose(bl.simulate(tmp_path / "mpc.json")["y"][-1], [0.7, 0.5], atol=1e-5)
    free = bl.simulate(tmp_path / "mpc.json", parameters={"mpc.upper": [np.inf, 0.5]})
    assert_allclose(free["y"][-1], [1, 0.5], atol=1e-5)


def test_an_infinite_limit_of_the_wrong_sign_is_refused():
    with pytest.raises(bl.DiagramError, match="wrong sign"):
        bl.simulate(loop(bl.MPC(LAG, 1, 20, lower=[np.inf]), lag(5), stop=1))


def in_units(dens, move_weight, time, inputs, outputs):
    """The response of a 2 × 2 loop with a load, in which 1 is so many units of the time and of each signal."""

    def entries(gains):
        slow = [den * time ** np.arange(len(den))[::-1] for den in dens]
        return [[path(slow[i], (0.4 + i + j) * time, gains[i][j]) for j in (0, 1)] for i in (0, 1)]

    model = entries(np.outer(outputs, 1 / inputs) * [[1, 0.4], [-0.3, 0.8]])
    limits = {"lower": -2 * inputs, "max_move": 0.5 * inputs, "output_upper": [np.inf, 0.8 * outputs[1]]}
    mpc = bl.MPC(model, time, 20, 4, outputs**-2, move_weight * inputs**-2, **limits)
    blocks = {
        "r": bl.Constant(outputs),
        "mpc": mpc,
        "u": bl.Gain(1 / inputs),
        "load": bl.Step(15.5 * time, 0, 0.05),
        "sum": bl.Sum(),
        "y": bl.TransferMatrix(entries([[1.05, 0.4], [-0.3, 0.75]])),
        "measured": bl.Gain(outputs),
    }
    diagram = wired(blocks, "r mpc.setpoint", "mpc u sum y measured mpc.measurement", "load sum")
    return bl.simulate(diagram, stop=40 * time, dt=time, rtol=1e-9)["y"]


@pytest.mark.filterwarnings("ignore:.*cannot keep an output")
@settings(max_examples=6)
@given(generators)
def test_it_does_not_depend_on_units(rng):
    choices = [[6, 5, 1], [8, 12, 4, 0], [5, 0], [10, 9, -1], [20, 0, 0]]
    dens = [np.array(choices[i], dtype=float) for i in rng.integers(len(choices), size=2)]
    move_weight = rng.choice([0, 0.1, 1]) * np.array([1, 2])
    time, *units = 10 ** rng.uniform(-6, 6, 5)
    plain = in_units(dens, move_weight, 1.0, np.ones(2), np.ones(2))
    scaled = in_units(dens, move_weight, time, np.array(units[:2]), np.array(units[2:]))
    assert_allclose(scaled, plain, atol=1e-4 * np.abs(plain).max())


@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_it_does_not_depend_on_the_units_of_its_states(unit):
    def response(unit):
        a = [[0, unit, 0], [0, -0.5, unit], [0, 0, -1]]
        mpc = bl.MPC({"A": a, "B": [[0], [0], [1 / unit]], "C": [[0.5 / unit, 0, 0]]}, 0.5, 30, 5)
        return bl.simulate(loop(mpc, bl.TransferFunction([1], [2, 3, 1, 0]), load=0.1, stop=150, dt=1))["y"]

    assert_allclose(response(unit), response(1), atol=1e-5)
    assert response(unit)[-1] == pytest.approx(1, abs=1e-3)


NEAR, FAR = path([5, 1], 1), path([5, 1], 12)


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        ([[NEAR, None], [None, FAR]], {}, "input 1 takes 13 to reach output 1"),
        ([[NEAR, None], [NEAR, FAR]], {}, "input 1 takes 13 to reach output 1"),
        ([[NEAR, None, None], [NEAR, FAR, None], [None, NEAR, NEAR]], {}, "input 1 takes 13 to reach output 1"),
        ([[NEAR, path([5, 1], 20)], [path([5, 1], 30), FAR]], {}, "input 1 takes 13 to reach output 1"),
        ([[NEAR], [FAR]], {"output_weight": [1, 0], "output_upper": 2}, "input 0 takes 13 to reach output 1"),
        ([[NEAR, path([5, 1], 12, 3)], [NEAR, NEAR]], {}, "input 1 takes 13 to reach output 0, which makes the loop"),
        ([[path([400, 40, 1], gain=[-40, 1])]], {}, "Lengthen it beyond the inverse response"),
    ],
)
def test_the_horizon_of_each_loop_is_checked(model, options, message):
    with pytest.raises(bl.DiagramError, match=f"'x'.*horizon.*{message}"):
        bl.simulate(fed(bl.MPC(model, 1, 10, **options), setpoint=1, measurement=[0] * len(model)))


def test_a_weak_path_beyond_the_horizon_leaves_no_offset():
    model = [[NEAR, path([5, 1], 12, 0.3)], [None, NEAR]]
    assert_allclose(bl.simulate(loop(bl.MPC(model, 1, 10), bl.TransferMatrix(model), stop=150))["y"][-1], 1, atol=1e-5)


@pytest.mark.parametrize("den", [[0.673, 1], [3, 4, 1]])
def test_on_its_set_point_it_makes_no_move_at_all(den):
    """A move of 1e-17 would open a valve that waits for an output above 0."""
    levels = bl.Schedule(np.arange(20), np.random.default_rng(0).normal(size=20))
    diagram = wired({"r": levels, "mpc": bl.MPC([[path(den)]], 0.5, 8, 3)}, "r mpc.setpoint", "r mpc.measurement")
    assert not bl.simulate(diagram, 20)["mpc"].any()


def test_a_limit_that_is_a_parameter_can_be_switched_off():
    """The plant has the gain 1, so it ends on the set point, or on the limit of its input."""
    diagram = loop(bl.MPC([[path([5, 1])]], 1, 10, upper="limit", output_lower="floor"), lag(5), stop=100)
    diagram.parameters.update(limit=np.inf, floor="-2 * limit")
    assert bl.simulate(diagram)["y"][-1] == pytest.approx(1)
    assert_allclose(bl.sweep(diagram, {"limit": [0.5, np.inf]}, keep="final")["y"], [0.5, 1], rtol=1e-5)


def test_an_infinite_parameter_is_saved_and_passed_on_but_is_no_gain(tmp_path):
    inner = wired({"in": bl.Inport(), "clip": bl.Saturation(upper="top")}, "in clip", outputs={"out": "clip"})
    inner.parameters["top"] = 1
    blocks = {"u": bl.Constant("level"), "sub": bl.Subsystem(inner, parameters={"top": "limit"})}
    wired(blocks, "u sub", parameters={"limit": np.inf, "level": 7}).save(tmp_path / "free.json")
    model = bl.compile(tmp_path / "free.json")
    ends = [model.simulate(stop=1, parameters=given)["sub"][-1] for given in ({}, {"limit": 2}, {"limit": np.inf})]
    assert ends == [7, 2, 7]
    with pytest.raises(bl.DiagramError, match=r"'u'.*must be finite"):
        model.simulate(stop=1, parameters={"level": np.inf})


def test_each_case_of_a_sweep_ramps_at_its_own_limit_whatever_was_active_before():
    """Far from its set point, the best that it can do is the largest move at every sample, up to the limit."""
    mpc = bl.MPC([[{"num": [1], "den": [5, 1]}]], 1, 20, 10, move_weight=1e-3, lower=-1, upper=1, max_move="rate")
    rates = np.linspace(0.05, 0.4, 70)
    diagram = loop(mpc, lag(5), "r", parameters={"rate": 0.1, "r": 50}, stop=15, dt=1)
    model = bl.compile(diagram)
    for sign in (1, -1):
        found = bl.sweep(model, {"rate": rates}, parameters={"r": 50 * sign})
        assert found.in_lanes == len(rates)
        assert_allclose(found["u"], sign * np.minimum(np.outer(rates, np.arange(1, 17)), 1), atol=1e-9)
