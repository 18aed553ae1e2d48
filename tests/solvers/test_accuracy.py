"""At the default settings, an offset, a unit and a state's growth cost no accuracy, and no narrow feature is missed."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import blockloop as bl
from tests.helpers.support import feedback, general_run, lag, series, wired


def in_a_session(diagram, stop, dt=None):
    session = bl.compile(diagram).start(dt=dt or stop / 1000)
    session.advance(stop)
    return session.result()


def by_default(diagram, stop, dt=None):
    return bl.simulate(diagram, stop, dt)


def by_the_general_solver(diagram, stop, dt=None):
    return general_run(diagram, stop=stop, dt=dt)


on_each_path = pytest.mark.parametrize("run", [by_default, by_the_general_solver, in_a_session])


def ringing(t):
    """The step response of 1/(s² + 0.2 s + 1)."""
    t = np.maximum(t, 0)
    omega = np.sqrt(0.99)
    return 1 - np.exp(-0.1 * t) * (np.cos(omega * t) + 0.1 / omega * np.sin(omega * t))


def tripping(*blocks, condition):
    """The blocks in series, and a latch that the condition on their output sets."""
    diagram = series(*blocks, bl.Expression(condition))
    diagram.add("trip", bl.Latch())
    diagram.connect(f"b{len(blocks)}", "trip.set")
    diagram.connect(diagram.add("never", bl.Constant(0)), "trip.reset")
    diagram.output("trip", "trip")
    return diagram


# Offsets


@on_each_path
@pytest.mark.parametrize(("level", "step"), [(1e5, 1), (300, 0.01)])
@pytest.mark.parametrize("starts_there", [True, False])
def test_a_small_step_on_a_large_offset(run, level, step, starts_there):
    start = level if starts_there else 0
    plant = bl.ODE({"x": start, "z": start}, {"x": "(z - u) - (x - u) / 10", "z": "(u - x) - (z - u) / 10"}, ["u"])
    diagram = wired({"u": bl.Step(400, level, level + step), "p": plant}, "u p", outputs={"y": "p.x"})
    result = run(diagram, 500)
    t = result.t[result.t >= 400] - 400
    exact = 1 - np.exp(-t / 10) * (np.cos(t) + np.sin(t))
    assert_allclose((result["y"][-len(t) :] - level) / step, exact, atol=1e-3 if not starts_there else 1e-4)


@on_each_path
def test_a_dead_time_keeps_a_ripple_on_an_offset(run):
    result = run(series(bl.Sine(0.01, 5, bias=1e5), bl.Delay(3, initial=1e5)), 200)
    assert_allclose(result["y"] - 1e5, 0.01 * np.sin(5 * np.maximum(result.t - 3, 0)), atol=1e-6)


@on_each_path
def test_a_relay_on_an_offset_cycles_as_it_does_at_zero(run):
    """The level rises and falls at 1 between ±0.01, so it is a triangular wave with the period 0.04."""
    blocks = {"level": bl.Integrator(1e5), "relay": bl.Relay(1e5 + 0.01, 1e5 - 0.01, -1, 1)}
    result = run(wired(blocks, "level relay level", outputs={"y": "level"}), 1, 0.001)
    assert_allclose(result["y"] - 1e5, np.abs((result.t - 0.01) % 0.04 - 0.02) - 0.01, atol=1e-6)


def test_two_vessels_at_a_high_pressure_even_out_by_the_root_of_their_difference():
    """d' = −2√d from d = 1 gives d = (1 − t)²."""
    flow = "sign(a - b) * sqrt(abs(a - b))"
    vessels = bl.ODE({"a": 1e5 + 1, "b": 1e5}, {"a": f"-{flow}", "b": flow}, outputs={"d": "a - b"})
    result = bl.simulate(series(vessels), 2)
    assert_allclose(result["y"], np.maximum(1 - result.t, 0) ** 2, atol=1e-4)


# States that only grow


@pytest.mark.parametrize("run", [by_default, by_the_general_solver])
def test_a_gear_keeps_its_play_at_speed(run):
    def twist(speed):
        gear = bl.ODE(
            {"a": 0, "wa": speed, "b": 0, "wb": speed},
            {"a": "wa", "wa": "sin(3*t) - torque", "b": "wb", "wb": "torque"},
            let={"torque": "100 * (a - b - clip(a - b, -0.01, 0.01)) + 10 * (wa - wb)"},
            outputs={"twist": "a - b"},
        )
        return run(series(gear), 100)["y"]

    assert_allclose(twist(300), twist(0), atol=1e-5)  # The twist's own equation does not hold the common speed.


@pytest.mark.parametrize("run", [by_default, by_the_general_solver])
def test_a_comparator_on_a_growing_angle_keeps_switching(run):
    diagram = series(bl.Constant(100 * np.pi), bl.Integrator(), bl.Expression("sin(u) > 0.5"), bl.Integrator())
    assert run(diagram, 500)["y"][-1] == pytest.approx(500 / 3, rel=1e-6)


@pytest.mark.parametrize("run", [by_default, by_the_general_solver])
def test_a_total_that_has_grown_still_resolves_its_input(run):
    diagram = series(bl.Sine(omega=100 * np.pi), bl.ErrorIntegral("ise"))
    assert run(diagram, 1000)["y"][-1] == pytest.approx(500, rel=1e-4)


@pytest.mark.parametrize("solver", ["auto", "rk23", "dop853", "rodas", "bdf"])
@pytest.mark.parametrize("run", [bl.simulate, general_run])
@pytest.mark.parametrize(("speed", "amplitude", "omega", "stop"), [(300, 1, 3, 1000), (50, 0.05, 0.63, 3600)])
def test_a_fast_total_keeps_its_ripple(run, solver, speed, amplitude, omega, stop):
    """The run covers hundreds of periods, and the ripple is a millionth of the total."""
    result = run(series(bl.Sine(amplitude, omega, bias=speed), bl.Integrator()), stop=stop, solver=solver)
    ripple = (result["y"] - speed * result.t) * omega / amplitude
    assert_allclose(ripple, 1 - np.cos(omega * result.t), atol=0.1)


@on_each_path
def test_the_derivative_of_a_fast_angle_is_its_speed(run):
    result = run(series(bl.Constant(300), bl.Integrator(), bl.Derivative(0.01)), 20)
    assert_allclose(result["y"], 300 * (1 - np.exp(-result.t / 0.01)), atol=1e-3)


def test_a_backlash_behind_a_growing_angle_sees_it_turn_back():
    """The angle 300 t + 310 sin t goes back a little in each turn, and by more than the play."""
    diagram = series(bl.Sine(310, 1, np.pi / 2, 300), bl.Integrator(), bl.Backlash(0.2))
    diagram.output("angle", "b1")
    result = bl.simulate(diagram, 3000, 0.01)
    lead = (result["y"] - result["angle"])[result.t > 2990]
    assert (lead.min(), lead.max()) == pytest.approx((-0.1, 0.1))


# Faint states


@on_each_path
@pytest.mark.parametrize("unit", [1e-9, 1e-12])
@pytest.mark.parametrize("start", [0, 100])
def test_a_faint_state_is_accurate_beside_a_large_one(run, unit, start):
    blocks = {
        "r": bl.Step(start),
        "small": bl.Gain(unit),
        "stage": bl.TransferFunction([1], [1, 0.2, 1]),
        "pressure": lag(50, gain=1e5),
    }
    result = run(wired(blocks, "r small stage", "r pressure", outputs={"y": "stage"}), 200)
    assert_allclose(result["y"] / unit, ringing(result.t - start), atol=1e-3)


@pytest.mark.parametrize("solver", ["auto", "rodas", "bdf"])
def test_a_faint_stiff_state_follows_a_large_one(solver):
    result = bl.simulate(series(bl.Sine(), lag(1), lag(1e-6, gain=1e-10)), 20, solver=solver)
    exact = (np.sin(result.t) - np.cos(result.t) + np.exp(-result.t)) / 2
    assert_allclose(result["y"] / 1e-10, exact, atol=2e-4)


@on_each_path
def test_a_faint_signal_passes_a_dead_time_and_a_limit(run):
    diagram = series(bl.Sine(1e-10, 3), bl.Delay(2), bl.Saturation(-0.5e-10, 0.5e-10))
    diagram.chain(diagram.add("one", bl.Step()), diagram.add("other", lag(50)))
    result = run(diagram, 300)
    assert_allclose(result["y"] / 1e-10, np.clip(np.sin(3 * np.maximum(result.t - 2, 0)), -0.5, 0.5), atol=1e-4)


@on_each_path
def test_a_faint_seed_grows_on_time(run):
    result = run(series(bl.ODE({"x": 1e-12}, {"x": "x * (1 - x)"})), 1000, 0.5)
    assert_allclose(result["y"], 1 / (1 + 1e12 * np.exp(-result.t)), atol=2e-3)


@on_each_path
def test_a_state_that_starts_as_a_fractional_power_of_the_time(run):
    result = run(series(bl.Expression("sqrt(t)", []), bl.Integrator()), 4)
    assert_allclose(result["y"], result.t**1.5 / 1.5, atol=1e-5)


@pytest.mark.parametrize("level", [0, 1e9])
def test_a_jump_that_nothing_announces_reaches_a_state_at_rest(level):
    jump = bl.Callback(lambda u: (1 + level) * (u > 100.3))
    assert bl.simulate(series(bl.Clock(), jump, bl.Integrator(level)), 200)["y"][-1] == pytest.approx(
        level + 99.7 * (1 + level)
    )


@pytest.mark.parametrize("solver", ["auto", "rodas"])
def test_rounding_noise_is_not_resolved(solver):
    noise = bl.Expression("1e3 * (sin(t)**2 + cos(t)**2 - 1)", [])
    result = bl.simulate(series(noise, lag(1), bl.Delay(1), lag(2)), 100, solver=solver)
    assert np.abs(result["y"]).max() < 1e-9
    assert result.stats["steps"] < 1000


def test_the_root_of_a_faint_state_is_rounded_off_only_far_below_its_size():
    """x' = −√(1e-9 · x) from 1e-9 gives x = 1e-9 · (1 − t/2)²."""
    result = bl.simulate(series(bl.ODE({"x": 1e-9}, {"x": "-sign(x) * sqrt(1e-9 * abs(x))"})), 3)
    assert_allclose(result["y"] / 1e-9, np.maximum(1 - result.t / 2, 0) ** 2, atol=1e-5)


def test_the_error_of_a_perfect_model_is_not_resolved():
    """The plant and its model differ only in where the dead time stands, and so by the solver's own error."""
    blocks = {"u": bl.Sine(), "d1": bl.Delay(1), "plant": lag(2), "model": lag(2), "d2": bl.Delay(1)}
    blocks |= {"e": bl.Sum("+-"), "filter": lag(3)}
    diagram = wired(blocks, "u d1 plant e.in1", "u model d2 e.in2", "e filter", outputs={"y": "filter"})
    result = general_run(diagram, stop=100)
    assert np.abs(result["y"]).max() < 1e-6
    assert result.stats["steps"] < 3 * general_run(diagram, stop=100, atol=1e-9).stats["steps"]


def test_a_loop_at_rest_stays_fused_with_its_error_integral():
    loop = feedback(bl.PID(2, 1), lag(2, gain=0.3), lag(0.1), reference=bl.Step(50, 77.7, 80), start="rest")
    assert bl.simulate(loop, 100).stats["fused"]


# Thresholds that are only approached


@on_each_path
@pytest.mark.parametrize("condition", ["u > 80", "u >= 80"])
@pytest.mark.parametrize("plant", [[10, 7, 1], [3, 1], [0.06, 3.02, 1]], ids=str)
def test_a_signal_that_only_approaches_a_limit_does_not_trip(run, condition, plant):
    diagram = tripping(bl.Constant(80), bl.TransferFunction([1], plant), condition=condition)
    assert run(diagram, 1000)["trip"].max() == 0


@pytest.mark.parametrize("run", [by_default, by_the_general_solver])
@pytest.mark.parametrize(
    ("blocks", "condition"),
    [
        ([bl.ODE({"x": 80}, {"x": "-x"})], "u <= 0"),
        ([bl.ODE({"x": 1e5}, {"x": "100001 - x"})], "u >= 100001"),
        ([bl.Constant(80), bl.ZeroOrderHold(0.1), lag(3), lag(1)], "u >= 80"),
        ([bl.Constant(80), lag(3, delay=2)], "u > 80"),
        ([bl.Constant(8e-9), lag(3), lag(1)], "u > 8e-9"),
    ],
    ids=["to zero", "on an offset", "between samples", "behind a dead time", "faint"],
)
def test_nor_do_others_of_its_kind(run, blocks, condition):
    assert run(tripping(*blocks, condition=condition), 1000)["trip"].max() == 0


@on_each_path
def test_a_threshold_that_was_crept_up_to_still_trips_when_it_is_passed(run):
    result = run(tripping(bl.Step(500, 80, 80.01), lag(3), lag(1), condition="u > 80"), 1000)
    assert [event.time for event in result.events] == pytest.approx([500], abs=0.1)


@on_each_path
def test_a_threshold_just_short_of_the_final_value_trips_on_time(run):
    result = run(tripping(bl.Constant(80), lag(1), condition="u > 79.9999"), 1000)
    assert [event.time for event in result.events] == pytest.approx([np.log(8e5)], abs=0.01)


@on_each_path
@pytest.mark.parametrize(("start", "threshold"), [(1, 1e-8), (1e-3, 1e-8), (1013, 1e-7)])
def test_a_decay_passes_a_tiny_threshold(run, start, threshold):
    result = run(series(bl.ODE({"p": start}, {"p": "-p / 10"}), bl.Relay(start / 2, threshold, 1, 0)), 600)
    assert result.events[-1].what == "switched off"
    assert result.events[-1].time == pytest.approx(10 * np.log(start / threshold), rel=1e-3)


def test_a_tank_that_drains_by_the_root_of_its_level_does_run_empty():
    result = bl.simulate(tripping(bl.ODE({"h": 1}, {"h": "-sqrt(maximum(h, 0))"}), condition="u <= 0"), 5)
    assert [event.time for event in result.events] == pytest.approx([2], abs=0.02)


# Narrow features


@on_each_path
@pytest.mark.parametrize("width", [2, 0.01])
@pytest.mark.parametrize(
    ("shape", "area"),
    [
        ("exp(-((t - 510) / w)**2)", np.sqrt(np.pi)),
        ("exp(-(t*t - 1020*t + 260100) / w**2)", np.sqrt(np.pi)),
        ("1 / (1 + ((t - 510) / w)**2)**2", np.pi / 2),
        ("1 / cosh((t - 510) / w)**2", 2),
        ("tanh((t - 510) / w) - tanh((t - 510) / w - 3)", 6),
        ("1 / (1 + exp((510 - t) / w)) - 1 / (1 + exp((510 - t) / w + 3))", 3),
        ("10**(-((t - 510) / w)**2)", np.sqrt(np.pi / np.log(10))),
        ("1 + expm1(-((t - 510) / w)**2)", np.sqrt(np.pi)),
        ("1 - tanh(((t - 510) / w)**2)", 2 * np.sqrt(np.pi / 2) * 0.604898643),  # That number is Dirichlet's η(1/2).
    ],
    ids=["Gauss", "Gauss, multiplied out", "rational", "sech", "two tanh", "two logistics", "power", "expm1", "touch"],
)
def test_a_narrow_bump_in_time_is_integrated(run, shape, area, width):
    diagram = series(bl.Expression(f"1 + {shape}", []), bl.Integrator(), parameters={"w": width})
    assert run(diagram, 1000)["y"][-1] - 1000 == pytest.approx(area * width, rel=5e-3)


@on_each_path
def test_a_narrow_bump_along_a_path_is_integrated(run):
    road = bl.ODE({"x": 0, "v": 1, "y": 0}, {"x": "v", "v": "1 - v", "y": "exp(-((x - 510) / 0.1)**2)"})
    assert run(wired({"p": road}, outputs={"y": "p.y"}), 1000)["y"][-1] == pytest.approx(0.1 * np.sqrt(np.pi), rel=1e-4)


def test_no_step_takes_the_flank_of_a_bump_whole_by_chance():
    """Among so many bumps, some step has an error estimate that cancels."""
    diagram = series(bl.Expression("exp(-((t - at) / 0.001)**2)", []), bl.Integrator(), parameters={"at": 1})
    found = bl.sweep(diagram, {"at": (1, 5)}, "final", samples=20_000, stop=6)
    assert_allclose(found["y"], 0.001 * np.sqrt(np.pi), rtol=1e-3)


def test_each_case_of_a_sweep_finds_its_own_bump():
    diagram = series(bl.Expression("exp(-((t - at) / 0.1)**2)", []), bl.Integrator(), parameters={"at": 1})
    found = bl.sweep(diagram, {"at": (100, 900)}, "final", samples=64, stop=1000)
    assert found.in_lanes == 64
    assert_allclose(found["y"], 0.1 * np.sqrt(np.pi), rtol=1e-4)


@pytest.mark.parametrize("pulse", ["(u > 333) * (u < 334)", "maximum(1 - abs(u - 333), 0)"])
def test_a_pulse_in_a_wide_vector_is_integrated(pulse):
    diagram = series(bl.Clock(), bl.Gain(np.ones(300)), bl.Expression(pulse), bl.Integrator())
    assert_allclose(bl.simulate(diagram, 1000)["y"][-1], 1, atol=1e-6)


# What samples and memories see


def test_a_users_backlash_needs_no_word_of_its_extrema():
    class Play(bl.Block):
        def equations(self, u):
            position = bl.memory(0)
            position.next = np.clip(position, u - 0.2, u + 0.2)
            return position.next

    result = bl.simulate(series(bl.Sine(), Play()), 6, 1)
    assert_allclose(result["y"][[2, 5]], [0.8, -0.8], atol=1e-8)


def test_a_sample_of_a_sliding_sign_is_one_of_its_sides():
    blocks = {"r": bl.Constant(0.3), "e": bl.Sum("+-"), "relay": bl.Expression("sign(u)"), "plant": lag(1)}
    blocks["sample"] = bl.ZeroOrderHold(0.1)
    result = bl.simulate(wired(blocks, "r e relay plant e", "relay sample"), 100, 0.1)
    assert set(result["sample"].tolist()) <= {-1, 1}
    assert_allclose(result["plant"][100:], 0.3, atol=1e-6)


@on_each_path
@pytest.mark.parametrize(
    "law",
    [
        np.maximum,
        lambda peak, u: np.where(u > peak, u, peak),
        lambda peak, u: peak + np.maximum(u - peak, 0),
        lambda peak, u: peak + (u > peak) * (u - peak),
        lambda peak, u: np.where((u > peak) & (u > 0.1), u, peak),
        lambda peak, u: np.where(abs(u) > abs(peak), abs(u), peak),
        lambda peak, u: -np.minimum(-peak, -u),
    ],
    ids=["maximum", "where", "increment", "product", "armed", "magnitude", "mirrored"],
)
def test_a_users_peak_hold_keeps_the_peak(run, law):
    class PeakHold(bl.Block):
        def equations(self, u):
            peak = bl.memory(0)
            peak.next = law(peak, u)
            return peak.next

    result = run(series(bl.Sine(), PeakHold()), 6, 1)
    assert_allclose(result["y"], np.sin(np.minimum(result.t, np.pi / 2)), atol=1e-8)


@pytest.mark.parametrize("run", [by_default, by_the_general_solver])
def test_two_valves_that_slip_together_both_announce_their_jumps_to_a_dead_time(run):
    """Each slips by 0.3 whenever the ramp has moved that far, so the total is the area under a staircase."""
    blocks = {"ramp": bl.Ramp(1, 0), "two": bl.Gain([1, 1]), "valves": bl.Stiction(0.3), "lag": lag(1)}
    blocks |= {"delay": bl.Delay(0.5), "total": bl.Integrator()}
    result = run(wired(blocks, " ".join(blocks), outputs={"y": "total"}), 6)
    since = 6 - 0.5 - 0.3 * np.arange(1, 19)
    assert_allclose(result["y"][-1], 0.3 * np.sum(since - 1 + np.exp(-since)), rtol=1e-7)
    assert result.stats["rejected"] < 20


def test_a_valve_slips_by_its_jump_wherever_the_steps_end():
    """A bystander's pulse ends a step just before each slip. Rounding must not hide the slip from the memory."""
    blocks = {"r": bl.Constant(1), "lag": lag(3), "valve": bl.Stiction(0.25, 0.09), "plant": lag(1)}
    model = bl.compile(wired(blocks | {"aside": bl.Pulse(0.1, 50, "at")}, "r lag valve plant", parameters={"at": 1}))
    for slip in range(8):
        time = -3 * np.log(1 - 0.25 - 0.09 * slip)
        for lead in np.geomspace(1e-6, 1e-2, 10):
            slips = model.simulate(12, parameters={"at": time - lead})["valve"] / 0.09
            assert_allclose(slips, np.round(slips), atol=1e-6)


@pytest.mark.parametrize("kind", ["time", "volume"])
def test_a_narrow_bump_comes_out_of_a_dead_time_that_varies(kind):
    """The history is read twice as fast as it was written, which halves the bump's area."""
    if kind == "time":
        delay, other = bl.VariableDelay(8), bl.Schedule([3, 7], [4, 0], "linear")
    else:
        delay, other = bl.TransportDelay(4), bl.Schedule([0, 3], [1, 2])
    bump = bl.Expression("exp(-((t - centre) / 0.001)**2) / 0.001", [])
    blocks = {"bump": bump, "delay": delay, "other": other, "total": bl.Integrator()}
    diagram = wired(blocks, "bump delay total", "other delay", outputs={"y": "total"}, parameters={"centre": 1})
    model = bl.compile(diagram)
    for centre in np.linspace(0.5, 2.5, 21):
        assert model.simulate(6.5, parameters={"centre": centre})["y"][-1] == pytest.approx(
            np.sqrt(np.pi) / 2, rel=1e-4
        )


def test_a_bump_is_not_lost_in_a_tiny_signal_on_an_offset():
    bump = bl.Expression("-1e-4 + 1e-7 * exp(-((t - 1.70156) / 0.001)**2)", [])
    blocks = {"bump": bump, "x": bl.StateSpace(-1, 1, 1, initial=-1e-4), "hold": bl.ZeroOrderHold(0.1)}
    result = bl.simulate(wired(blocks, "bump x hold", outputs={"y": "x"}), 6, 2)
    exact = 1e-10 * np.sqrt(np.pi) * np.exp(1.70156 - result.t[1:])
    assert_allclose(result["y"][1:] + 1e-4, exact, atol=1e-13)
