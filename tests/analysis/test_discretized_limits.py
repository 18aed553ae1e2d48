"""A discretized block means what the continuous one does: at its limits, behind a memory and in a subsystem."""

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp

import blockloop as bl
from tests.helpers.sampled_diagrams import Follower
from tests.helpers.support import general_run, generators, lag, series, wired

METHODS = ["zoh", "euler", "tustin"]
WINDING = bl.Schedule([0, 5], [50, -0.1])


def sampled(source, block, method, period=1, stop=20, run=bl.simulate):
    return run(bl.discretize(series(source, block, stop=stop, dt=period), period, "b1", method))


def own_block(rate, initial=0):
    def equations(self, u):
        x = bl.state(np.full_like(u, initial))
        x.rate = rate(x, u)
        return x

    return type("Own", (bl.Block,), {"equations": equations})()


# Each integrates its input between -1 and 1.
INTEGRATORS = {
    "built in": bl.Integrator(0, -1, 1),
    "clamped PID": bl.PID(0, 1, lower=-1, upper=1),
    "at the limit": own_block(lambda x, u: np.where((x >= 1) & (u > 0) | (x <= -1) & (u < 0), 0, u)),
    "beyond the limit": own_block(
        lambda x, u: np.where(x > 1, np.minimum(u, 0), np.where(x < -1, np.maximum(u, 0), u))
    ),
    "pushed back": own_block(lambda x, u: np.where(x > 1, -100, np.where(x < -1, 100, u))),
    "by its magnitude": own_block(lambda x, u: np.where((abs(x) >= 1) & (x * u > 0), 0, u)),
    "by its square": own_block(lambda x, u: np.where(x * x >= 1, np.where(x * u > 0, 0, u), u)),
    "an ODE": bl.ODE({"x": 0}, {"x": "u * (1 - (x >= 1) * (u > 0) - (x <= -1) * (u < 0))"}, ["u"]),
}


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("name", INTEGRATORS)
def test_a_limit_holds_the_state(name, method):
    """Tustin's method gives the state half a sample later, under the input of that sample."""
    generator = np.random.default_rng(5)
    u = np.repeat(generator.normal(size=30) * generator.choice([0.1, 0.7, 50], 30), 2)
    x = [0]
    for value in u[:-1]:
        x.append(np.clip(x[-1] + value, -1, 1))
    exact = np.clip(x + u / 2, -1, 1) if method == "tustin" else x
    result = sampled(bl.Schedule(np.arange(60), u), INTEGRATORS[name], method, stop=59)
    assert_allclose(result["y"], exact, atol=1e-4 if name == "by its square" else 1e-9)


@pytest.mark.parametrize("run", [bl.simulate, general_run])
def test_each_element_of_a_vector_has_its_own_limit(run):
    rates = np.linspace(-3, 3, 20)
    result = sampled(bl.Schedule([0, 5], [rates, -rates / 10]), bl.Integrator(0, -1, 2), "zoh", stop=8, run=run)
    assert_allclose(result["y"][-1], np.clip(5 * rates, -1, 2) - 0.3 * rates, atol=1e-9)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("sign", [1, -1])
def test_a_clamped_pi_stops_where_its_output_reaches_the_limit(sign, method):
    """The integral stops at 1 − 0.01 · 50, and falls by 0.1 a sample from t = 5."""
    pi = bl.PID(0.01 * sign, sign, lower=-1, upper=1, anti_windup="clamp")
    result = sampled(WINDING, pi, method, stop=12)
    elapsed = result.t[5:] - 5 + (0.5 if method == "tustin" else 0)
    assert_allclose(result["y"][5:], sign * (0.5 - 0.001 - 0.1 * elapsed), atol=1e-9)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("tracking_time", [0.001, 0.4])
def test_back_calculation_may_be_faster_than_the_samples(tracking_time, method):
    """At the limit the demand rests at 1 + ki·e·tt, so the integral is 1 + 0.5·tt − 0.25 when the error turns."""
    pi = bl.PID(0.5, 1, upper=1, tt=tracking_time)
    result = sampled(bl.Schedule([0, 30], [0.5, -0.1]), pi, method, stop=35)
    elapsed = result.t[30:] - 30 + (0.5 if method == "tustin" else 0)
    exact = 0.75 + 0.5 * tracking_time - 0.05 - 0.1 * elapsed
    rings = method == "tustin" and tracking_time < 0.01  # Tustin's method takes so fast a pole to nearly −1.
    assert_allclose(result["y"][30:], exact, atol=0.55 * tracking_time if rings else 1e-6)


@pytest.mark.parametrize("anti_windup", ["clamp", "back_calculation", "none"])
@settings(max_examples=3, phases=[Phase.generate])
@given(generators)
def test_a_pid_at_its_limits_nears_the_continuous_one(anti_windup, rng):
    error = bl.Schedule(np.arange(8), rng.normal(size=8) * rng.choice([0.3, 5], 8))
    pid = bl.PID(*rng.uniform(0.1, [1, 3, 0.2]), 0.2, lower=-1, upper=1, anti_windup=anti_windup, tt=0.3)
    continuous = bl.simulate(series(error, pid, stop=8, dt=0.0625), rtol=1e-9, atol=1e-9)
    for method in METHODS:
        result = sampled(error, pid, method, period=0.0625 / 256, stop=8)
        assert_allclose(result["y"][::256], continuous["y"], atol=0.02 if method != "zoh" else 1e-3)


def test_a_limit_holds_a_state_that_others_act_on():
    """The position stops at 1, while the speed goes on to settle at the input."""
    motor = bl.ODE({"x": 0, "v": 0}, {"x": "where(x >= 1, min(v, 0), v)", "v": "2 * (u - v)"}, ["u"], {"y": "x"})
    for method in ("zoh", "tustin"):
        result = sampled(bl.Constant(3), motor, method, period=0.5, stop=5)
        assert_allclose(result["y"][3:], 1, atol=1e-12)


@pytest.mark.parametrize("comparison", [">", ">="])
def test_a_nonlinear_block_keeps_its_order_while_a_limit_acts(comparison):
    """The valve is fully open from t = 0.5, which is a sample."""
    rates = {"valve": f"where(valve {comparison} 1, 0, u)", "h": "valve - h**2"}
    tank = bl.ODE({"valve": 0, "h": 0}, rates, ["u"], {"y": "h"})
    result = sampled(bl.Constant(2), tank, "tustin", period=0.125, stop=3)
    exact = solve_ivp(lambda t, h: min(2 * t, 1) - h**2, (0, 3), [0], t_eval=result.t, rtol=1e-10, atol=1e-12).y[0]
    # From the sample after the limit is reached, h = tanh(t + c).
    start = np.arctanh(result["y"][5]) - result.t[5]
    assert_allclose(result["y"][5:], np.tanh(result.t[5:] + start), atol=1e-5)
    assert_allclose(result["y"], exact, atol=0.02)


def test_a_tank_that_runs_dry_fills_again_at_once():
    tank = bl.ODE({"h": 1}, {"h": "where(h > 0, u - 0.1 * sqrt(h), max(u, 0))"}, ["u"])
    result = sampled(bl.Schedule([0, 5], [-3, 0.5]), tank, "zoh", stop=6)
    assert_allclose(result["y"][1:6], 0, atol=1e-9)
    assert result["y"][6] == pytest.approx(0.455, abs=0.05)


def test_a_state_that_follows_by_sliding_does_not_chatter():
    follower = own_block(lambda x, u: 0.3 * bl.sliding_sign(u - x))
    assert_allclose(sampled(bl.Step(), follower, "zoh", stop=7)["y"], [0, 0.3, 0.6, 0.9, 1, 1, 1, 1], atol=1e-12)


def test_the_time_runs_on_within_a_runge_kutta_step():
    result = sampled(bl.Constant(0), bl.ODE({"x": 1}, {"x": "-2 * t * x**2"}, ["u"]), "tustin", period=0.1, stop=3)
    assert_allclose(result["y"], 1 / (1 + result.t**2), atol=1e-5)


class Latest(bl.Block):
    """Its output is a sampled state, which moves on only after the samples of an instant."""

    def equations(self, u):
        latest = bl.Sampler(1).state(0)
        latest.next = u
        return latest


U = np.array([3, 1, 4, 1, 5, 9, 2, 6])


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("before", [[Follower()], [Follower(), bl.Gain(1), Follower()], [Latest()]], ids=len)
def test_a_dead_time_behind_a_memory_is_not_late(before, method):
    diagram = series(bl.Schedule(np.arange(8), U), *before, bl.Delay(2), stop=7, dt=1)
    assert_allclose(bl.simulate(bl.discretize(diagram, 1, method=method))["y"], [0, 0, *U[:-2]])


def test_an_integral_behind_a_memory_is_not_late():
    diagram = series(bl.Schedule(np.arange(8), U), Follower(), bl.Integrator(), stop=7, dt=1)
    assert_allclose(bl.simulate(bl.discretize(diagram, 1, method="zoh"))["y"], np.cumsum(U) - U)


def enabled(block, enable, on):
    inner = wired({"u": bl.Inport(), "x": block}, "u x", outputs={"y": "x"})
    blocks = {"u": bl.Schedule(np.arange(40), np.arange(40)), "on": on, "part": bl.Subsystem(inner, enable=enable)}
    return wired(blocks, "u part.u", "on part.enable", outputs={"y": "part"}, stop=39, dt=1)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("enable", "back", "expected"),
    [("hold", 30, [9, 9, 9, 9, 9, 30]), ("hold", 12, [7, 8, 9, 9, 9, 12]), ("reset", 12, [-1] * 5 + [12])],
)
def test_a_dead_time_keeps_the_time_of_the_run_while_it_is_disabled(enable, back, expected, method):
    diagram = enabled(bl.Delay(5, -1), enable, bl.Schedule([0, 2, 10, back], [0, 1, 0, 1]))
    y = bl.simulate(bl.discretize(diagram, 1, method=method))["y"]
    assert list(y[:10]) == [0, 0, -1, -1, -1, -1, -1, 2, 3, 4]
    assert list(y[back : back + 6]) == expected


def test_a_lag_with_a_dead_time_that_is_disabled_is_exact_behind_a_hold():
    diagram = enabled(lag(3, 2, 4.3), "hold", bl.Schedule([0, 10, 13], [1, 0, 1]))
    held = bl.simulate(bl.discretize(diagram, 1, method="zoh"))["y"]
    x = 0
    exact = []
    for k in range(40):
        exact.append(x)
        for age, length in ((5, 0.3), (4, 0.7)) if not 10 <= k < 13 else ():
            entered = 9 if 10 <= k - age < 13 else max(k - age, 0)
            x += (2 * entered - x) * -np.expm1(-length / 3)
    assert_allclose(held[13:], exact[13:], atol=1e-9)


def test_a_row_of_unit_delays_pauses_while_it_is_disabled():
    y = bl.simulate(enabled(bl.UnitDelay(1, -1, samples=5), "hold", bl.Schedule([0, 10, 30], [1, 0, 1])))["y"]
    assert list(y[4:7]) == [-1, 0, 1]
    assert list(y[30:36]) == [5, 6, 7, 8, 9, 30]
