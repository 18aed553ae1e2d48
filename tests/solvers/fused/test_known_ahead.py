"""What a fused run solves ahead: ramps behind held signals, carriers, and waits."""

import numpy as np
import pytest
from hypothesis import given
from numpy.testing import assert_allclose, assert_array_equal

import blockloop as bl
from tests.helpers.held_loops import held_loop
from tests.helpers.support import DATA, columns, general_run, generators, lag, series, told, wired

STEPS = bl.Schedule([0, 1, 1.5, 5], [0, 3, -1, 0.25])
# Rising at 2 and falling at 0.8, a valve is turned back at 1, and then reaches −1 and 0.25.
CORNERS = [0, 1, 1.5, 4, 5, 5.625], [0, 0, 1, -1, -1, 0.25]


def area_under_corners(t):
    grid = np.union1d(CORNERS[0], t[t >= 0])
    values = np.interp(grid, *CORNERS)
    return np.interp(t, grid, np.append(0, np.cumsum(np.diff(grid) * (values[1:] + values[:-1]) / 2)))


def test_a_rate_limiter_behind_a_held_signal_neither_slides_nor_is_searched_for():
    result = bl.simulate(series(STEPS, bl.RateLimiter(2, 0.8)), 7, 0.125)
    assert result.stats["fused"]
    assert (result.stats["sliding_steps"], result.stats["events"]) == (0, 0)
    assert_allclose(result["y"], np.interp(result.t, *CORNERS), atol=1e-13)
    assert result["y"][-1] == 0.25
    assert told(result) == [
        (1, "b1", "rises at its limit"),
        (1.5, "b1", "falls at its limit"),
        (4, "b1", "follows its input again"),
        (5, "b1", "rises at its limit"),
        (5.625, "b1", "follows its input again"),
    ]


@pytest.mark.parametrize("solver", ["auto", "rk4"])
def test_a_ramp_passes_dead_times_exactly(solver):
    blocks = STEPS, bl.RateLimiter(2, 0.8), bl.Delay(1e-7), bl.Gain(3), bl.Delay(0.7, initial=2), bl.Integrator()
    result = bl.simulate(series(*blocks), 8, 0.1, solver=solver)
    assert result.stats["fused"] and not result.stats["rejected"]
    exact = 2 * np.minimum(result.t, 0.7) + 3 * area_under_corners(result.t - 0.7 - 1e-7)
    assert_allclose(result["y"], exact, atol=1e-12)


def test_a_limit_behind_a_delayed_ramp_acts_on_time():
    result = bl.simulate(series(bl.Step(1, final=4), bl.RateLimiter(2, 2), bl.Delay(0.3), bl.Saturation(upper=1)), 4)
    assert (1.8, "b3", "reached its upper limit") in told(result)
    assert_allclose(result["y"], np.clip(2 * (result.t - 1.3), 0, 1), atol=1e-13)


def test_a_ramp_never_leaves_the_range_of_its_input():
    """Three samples of 0.1 end a little after the recorded time 0.3."""
    result = bl.simulate(series(bl.Step(0.25), bl.ZeroOrderHold(0.1), bl.RateLimiter(7, 7), bl.Delay(0.3)), 2, 0.3)
    assert (result["y"].min(), result["y"].max()) == (0, 1)


@pytest.mark.parametrize("run", [bl.simulate, general_run])
@pytest.mark.parametrize("opening", np.geomspace(1e-4, 1, 9))
def test_a_valve_that_has_shut_is_not_open_by_rounding(run, opening):
    blocks = bl.Step(5, 0, 1), bl.ZeroOrderHold(0.1), bl.RateLimiter(2.3, 1.7, opening), bl.Timer(1)
    assert [(time, what) for time, block, what in told(run(series(*blocks), stop=7)) if block == "b3"] == [
        (6, "switched on")
    ]


@pytest.mark.parametrize(("flow", "power"), [("sqrt(u)", 0.5), ("u ** 1.5", 1.5)])
@pytest.mark.parametrize("delay", [0, 0.3])
def test_a_valve_that_shuts_has_no_negative_opening(flow, power, delay):
    blocks = bl.Pulse(1), bl.RateLimiter(2, 1.7), bl.Delay(delay), bl.Expression(flow), bl.Integrator()
    result = bl.simulate(series(*blocks), 3)
    assert result.stats["fused"]
    assert_allclose(result["y"][-1], 0.5 + (1 / 2 + 1 / 1.7) / (power + 1), atol=1e-5)


@pytest.mark.parametrize("run", [bl.simulate, general_run])
@pytest.mark.parametrize("start", [0, 1])
def test_a_timer_sees_a_second_rate_limiter_set_out(run, start):
    result = run(series(bl.Step(start, 0, 5), bl.RateLimiter(0.1, 0.1), bl.RateLimiter(2, 2), bl.Timer(3)), stop=10)
    assert (start + 3, "b3", "switched on") in told(result)


def test_a_short_dead_time_is_fused_where_samples_keep_the_steps_short():
    result = bl.simulate(series(bl.Constant(0.5), bl.PWM(0.01), bl.Integrator(), bl.Delay(0.003)), 50, 1)
    assert result.stats["fused"]
    assert_allclose(result["y"], result.t / 2, atol=1e-8)


def test_a_wide_vector_has_ramps_too():
    heights = np.linspace(0.1, 2, 40)
    blocks = bl.Step(final=heights), bl.RateLimiter(1, 1), bl.Expression("min(sum(u), 30)"), bl.Delay(1)
    result = bl.simulate(series(*blocks), 4)
    assert (result.stats["fused"], result.stats["sliding_steps"]) == (True, 0)
    assert_allclose(result["y"], np.clip(result.t[:, None] - 1, 0, heights).sum(axis=1).clip(max=30), atol=1e-6)


@pytest.mark.parametrize("solver", ["auto", "rodas"])
def test_the_general_solver_does_not_hover_beside_a_valve_that_shuts(solver):
    diagram = series(bl.Pulse(1, 3), bl.RateLimiter(2, 1), bl.Expression("sqrt(u)"), bl.Integrator())
    result = general_run(diagram, stop=6, solver=solver)
    assert result.stats["steps"] < 2000
    assert_allclose(result["y"][-1], 2 * (0.5 + 1.5 * 2 / 3), atol=1e-4)


def test_many_valves_that_set_out_from_a_knot_are_no_chatter():
    delays = 1 + np.arange(34) / 100
    blocks = {"r": bl.Step(), "all": bl.Sum("+" * len(delays)), "y": bl.Integrator()}
    paths = ["all y"]
    for number, delay in enumerate(delays):
        blocks |= {f"d{number}": bl.Delay(delay), f"v{number}": bl.RateLimiter(1, 1)}
        blocks[f"curve{number}"] = bl.Lookup([0, 0.5, 2], [0, 1, 4])
        paths.append(f"r d{number} v{number} curve{number} all")
    result = bl.simulate(wired(blocks, *paths, outputs={"y": "y"}), 3)
    assert result.stats["fused"]
    assert_allclose(result["y"][-1], np.sum(2 * (2.5 - delays)))


def test_a_ramp_starts_at_rest_where_the_run_does():
    diagram = series(bl.Step(1, initial=2, final=3), bl.RateLimiter(0.5, 0.5), bl.Delay(1))
    result = bl.simulate(diagram, 5, start="rest")
    assert result.stats["fused"]
    assert_allclose(result["y"], np.interp(result.t, [2, 4], [2, 3]), atol=1e-9)


def test_each_element_of_a_vector_has_its_own_ramp():
    result = bl.simulate(series(bl.Step(final=[1, -2]), bl.RateLimiter(1, 4, [0.5, 0]), bl.Delay(1)), 3, 0.07)
    late = result.t - 1
    exact = np.transpose([np.minimum(0.5 + late, 1), np.maximum(-4 * late, -2)]) * (late >= 0)[:, None]
    assert result.stats["fused"]
    assert_allclose(result["y"], exact, atol=1e-13)


@pytest.mark.parametrize(
    "carrier", ["mod(t, T) / T", "mod(-t, T) / T", "abs(2 * mod(t / T, 1) - 1)", "t / T - floor(t / T)"]
)
def test_a_comparison_with_a_carrier_is_solved_ahead(carrier):
    modulator = bl.Expression(f"u > {carrier}")
    model = bl.compile(series(bl.Constant("duty"), modulator, bl.Integrator(), parameters={"T": 1e-3, "duty": 0.37}))
    result = model.simulate(1, 0.01)
    assert result.stats["fused"] and result.stats["events"] == result.stats["rejected"] == 0
    assert_allclose(result["y"], 0.37 * result.t, atol=1e-11)

    found = bl.sweep(model, {"duty": np.linspace(0, 1, 64)}, "final", stop=0.1)
    assert found.in_lanes == 64
    assert_allclose(found["y"], 0.1 * found.parameters["duty"], atol=1e-12)


def test_a_sample_on_an_edge_has_the_value_of_the_formula():
    blocks = {"edge": bl.Expression("mod(t, 1) > 0", []), "area": bl.Integrator(), "held": bl.ZeroOrderHold(0.5)}
    result = bl.simulate(wired(blocks, "edge area", "edge held"), 3, 0.5)
    assert_array_equal([result["edge"], result["held"]], [[0, 1, 0, 1, 0, 1, 0]] * 2)
    assert_allclose(result["area"], result.t)


def test_waits_do_not_drift_off_the_samples():
    """The machine changes state at every third sample, which then sees the new state."""
    states = {
        name: {"outputs": {"y": level}, "transitions": [{"when": "elapsed >= 0.3", "to": other}]}
        for name, level, other in (("a", 0, "b"), ("b", 1, "a"))
    }
    diagram = wired({"m": bl.StateMachine(states, "a"), "y": bl.ZeroOrderHold(0.1)}, "m.y y", outputs={"y": "y"})
    result = bl.simulate(diagram, 900, 0.1)
    assert result.stats["fused"]
    assert_array_equal(result["y"], np.arange(9001) // 3 % 2)


def test_a_root_of_a_ramp_makes_no_false_bump():
    result = general_run(series(bl.Step(), bl.Integrator(0.25), bl.Expression("sqrt(2 * u)"), bl.Integrator()), stop=3)
    assert result.stats["rejected"] < 5
    assert_allclose(result["y"], ((2 * result.t + 0.5) ** 1.5 - 0.5**1.5) / 3, atol=1e-6)


def test_a_ramp_behind_a_dead_time_and_a_backlash_is_still_held():
    result = bl.simulate(series(bl.Step(final=2), bl.Delay(1), bl.Backlash(1), bl.RateLimiter(1, 1), lag(1)), 2.5)
    assert (result.stats["fused"], result.stats["sliding_steps"], result.stats["events"]) == (True, 0, 0)
    late = np.maximum(result.t - 1, 0)
    assert_allclose(result["y"], late + np.expm1(-late), atol=1e-7)


@pytest.mark.parametrize("name", ["sequence_loop", "pwm_drive", "many_loops"])
def test_a_plant_meets_its_reference(name):
    """The references are hand-written programs with very short steps."""
    result = bl.simulate(DATA / f"{name}.json")
    expected = columns(DATA / f"{name}.csv")["y"]
    assert result.stats["fused"]
    assert_allclose(result["y"], expected, atol=1e-6 * np.ptp(expected))


@given(generators)
def test_fused_and_general_agree_on_random_digital_loops(rng):
    model = bl.compile(held_loop(rng))
    assert_allclose(model.simulate()["y"], general_run(model)["y"], atol=5e-5)
