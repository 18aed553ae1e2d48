"""Fused runs against independent answers and the general solver, and lanes against single runs."""

import numpy as np
import pytest
from hypothesis import given
from numpy.testing import assert_allclose, assert_array_equal

import blockloop as bl
from tests.helpers.random_loops import in_series, random_loop
from tests.helpers.support import DATA, columns, fed, feedback, general_run, generators, lag, series, told, wired

LIMITS = {"lower": -1, "upper": 1.3}
PI = bl.PID("kp", 0.5)
WAVE = bl.Sine(1, 1.7, 0.3)


def beside(block, second_input):
    """The block, with a source at its second input."""
    blocks = {"in": bl.Inport(), "x": block, "other": second_input}
    first, second = (f"x.{port}" for port in block.input_ports)
    return bl.Subsystem(wired(blocks, f"in {first}", f"other {second}", outputs={"out": f"x.{block.output_ports[0]}"}))


STATES = {
    "open": {"outputs": {"out": "u"}, "transitions": [{"when": "u > 1.1", "to": "shut"}]},
    "shut": {"outputs": {"out": 0}, "transitions": [{"when": "elapsed > 0.8", "to": "open"}]},
}
MACHINE = bl.StateMachine(STATES, "open", ["u"], sample_time=0.3)
SEQUENCE = bl.Subsystem(wired({"in": bl.Inport(), "m": MACHINE}, "in m", outputs={"out": "m.out"}))
REAL_LOOPS = {
    "a sampled clamp and a valve curve": [
        bl.PID("kp", 0.5, **LIMITS, anti_windup="clamp", sample_time=0.2),
        bl.Lookup([-1, 0, 0.5, 2], [-1, 0, 0.3, 2]),
    ],
    "a long table": [PI, bl.Lookup(np.linspace(-3, 3, 25), np.tanh(np.linspace(-3, 3, 25)) * 2)],
    "a clamp that slides": [bl.PID("kp", 2, **LIMITS, anti_windup="clamp")],
    "a limited integrator": [bl.Gain("kp"), bl.Integrator(**LIMITS)],
    "a relay": [bl.Gain("kp"), bl.Relay(0.1, -0.1, 2, 0)],
    "a rate limiter": [PI, bl.RateLimiter(0.7, 0.2)],
    "a rate limiter behind a sampled controller": [bl.PID("kp", 0.5, sample_time=0.3), bl.RateLimiter(0.7, 0.2)],
    "a clamp and a rate limiter": [bl.PID("kp", 2, **LIMITS, anti_windup="clamp"), bl.RateLimiter(2, 1)],
    "a sticking valve": [PI, bl.Stiction(0.1137, 0.05)],
    "a quantizer": [bl.PID("kp", 0.5, sample_time=0.2), bl.Quantizer(0.0713)],
    "two rates": [bl.PID("kp", 0.5, sample_time=0.3), bl.UnitDelay(0.07), lag(0.2)],
    "two dead times": [PI, lag(0.3, delay=0.25)],
    "a backlash": [PI, bl.Backlash(0.13)],
    "a sequence": [PI, SEQUENCE],
    "a timer": [bl.Gain("kp"), bl.Timer(0.37, "off")],
    "a modulator": [PI, bl.PWM(0.3, high=2)],
    "a state that jumps": [PI, bl.ODE({"x": 0}, {"x": "u"}, ["u"], events=[{"when": "x > 1.5", "set": {"x": 0.2}}])],
    "an enabled controller": [bl.Gain("kp"), beside(in_series(bl.PID(1, 0.5, sample_time=0.2), enable="reset"), WAVE)],
    "a triggered controller": [
        bl.Gain("kp"),
        beside(in_series(bl.DiscreteTransferFunction([0.2], [1, -0.9]), trigger="either"), WAVE),
    ],
    "a dead time that varies": [PI, beside(bl.VariableDelay(2), bl.Schedule([0, 4, 9], [0.3, 1.4, 0.2]))],
    "a pipe": [PI, beside(bl.TransportDelay(0.4), bl.Sine(0.7, 1.3, bias=1))],
    "a predictive controller": [
        bl.Gain("kp"),
        beside(bl.MPC([[{"num": [1], "den": [2, 1], "delay": 4}]], 0.25, 40, 3, max_move=0.1), bl.Constant(0)),
    ],
    "an algebraic loop": [
        PI,
        bl.Subsystem(
            wired({"in": bl.Inport(), "e": bl.Sum("+-"), "out": bl.Gain(3)}, "in e out e", outputs={"out": "out"})
        ),
    ],
}


def loop_with(blocks, reference=None):
    reference = reference or bl.Step(0.5)
    return bl.compile(
        feedback(*blocks, lag(2, delay="theta"), reference=reference, parameters={"kp": 1, "theta": 0.43}, stop=20)
    )


@pytest.fixture(scope="module", params=[*REAL_LOOPS, "noise"])
def loop(request):
    if request.param == "noise":
        return loop_with([PI], reference=bl.Noise(0.25, seed=3))
    return loop_with(REAL_LOOPS[request.param])


def test_a_real_loop_runs_fused_and_as_in_the_general_solver(loop):
    fused, general = loop.simulate(), general_run(loop, rtol=1e-9, atol=1e-11)
    assert fused.stats["fused"] and not general.stats["fused"]
    assert_allclose([fused[name] for name in ("y", "iae")], [general[name] for name in ("y", "iae")], atol=1e-4)
    assert [event[1:] for event in fused.events[:8]] == [event[1:] for event in general.events[:8]]


def test_it_runs_in_lanes_with_its_dead_time_swept_and_gives_the_same_bits(loop):
    found = bl.sweep(loop, {"kp": (0.5, 1.5), "theta": (0.2, 0.8)}, samples=70)
    assert (found.in_lanes, found.obstacles) == (70, {})
    for case in range(0, 70, 23):
        assert_array_equal([found[name][case] for name in found], [found.result(case)[name] for name in found])


@pytest.mark.parametrize("solver", ["auto", "rk23", "dop853", "rk4"])
def test_the_digital_loop_meets_its_reference(solver):
    result = bl.simulate(DATA / "plant_loop.json", solver=solver)
    assert result.stats["fused"]
    assert_allclose(result["y"], columns(DATA / "plant_loop.csv")["y"], atol=1e-4)


@given(generators)
def test_fused_general_and_lanes_agree_on_random_loops(rng):
    model = bl.compile(random_loop(rng))
    alone = model.simulate()["y"]
    assert_allclose(alone, general_run(model)["y"], atol=5e-5)
    gains = np.linspace(1, 0.99, 64) * model.diagram.parameters["gain"]
    assert_allclose(bl.sweep(model, {"gain": gains})["y"][0], alone, atol=5e-5)


def test_optimising_the_code_changes_no_bit():
    model = loop_with(REAL_LOOPS["a clamp and a rate limiter"])
    first, second = model.simulate(), model.simulate()
    assert_array_equal(first["y"], second["y"])
    assert first.stats == second.stats


def test_a_rate_limiter_has_a_rate_of_its_own_each_way():
    result = bl.simulate(series(bl.Schedule([0, 1, 2], [0, 2, 0], "linear"), bl.RateLimiter(0.5, 4)), 3)
    assert result.stats["fused"] and result.stats["sliding_steps"]
    assert_allclose(result["y"], np.interp(result.t, [0, 1.6, 2], [0, 0.8, 0]), atol=1e-7)
    assert told(result) == [(0, "b1", "rises at its limit"), (1.6, "b1", "follows its input again")]


def test_a_ring_grows_to_hold_a_long_dead_time():
    model = bl.compile(series(bl.Clock(), bl.ZeroOrderHold(0.01), bl.Delay("theta"), parameters={"theta": 30}))
    result, found = model.simulate(50, 1), bl.sweep(model, {"theta": np.arange(1, 71) / 2}, "final", stop=50)
    assert result.stats["fused"] and found.in_lanes == 70
    assert_allclose(result["y"], np.maximum(result.t - 30, 0), atol=1e-9)
    assert_allclose(found["y"], 50 - found.parameters["theta"])


@pytest.mark.parametrize(
    ("diagram", "reason"),
    [
        (series(bl.Step(final="k"), bl.Callback(abs)), "block 'b1' calls Python"),
        (series(bl.Step(final="k"), lag(1e-7)), "the model is stiff"),
        (series(bl.Sine("k"), bl.Delay(1e-6)), "a dead time is far shorter than the steps could be"),
        (series(bl.Step(final="k * 1e-12"), lag(0.01)), "a signal is too small for atol"),
    ],
)
def test_a_sweep_says_what_has_kept_it_out_of_the_lanes(diagram, reason):
    diagram.parameters = {"k": 1}
    found = bl.sweep(diagram, {"k": (1, 2)}, "final", samples=64, stop=1)
    assert (found.in_lanes, found.obstacles) == (0, {reason: 64})
    assert found["y"][5] == pytest.approx(found.result(5)["y"][-1])


def test_only_the_cases_that_need_it_go_to_the_general_solver():
    taus = np.where(np.arange(80) % 10 == 3, 1e-7, 1)
    found = bl.sweep(series(bl.Step(), lag("tau"), parameters={"tau": 1}), {"tau": taus}, "final", stop=1)
    assert (found.in_lanes, found.obstacles) == (72, {"the model is stiff": 8})
    assert_allclose(found["y"], -np.expm1(-1 / taus), atol=1e-6)


def test_a_corner_that_feeds_only_a_total_makes_no_event():
    result = bl.simulate(fed(bl.ErrorIntegral(), in_=bl.Sine(1, 1)), 10 * np.pi)
    assert (result.stats["events"], result["out"][-1]) == (0, pytest.approx(20, rel=1e-5))


def test_a_state_of_many_elements_that_are_computed_one_by_one():
    """Its initial value is one array, though its rates are not."""
    blocks = {"r": bl.Step(), "wide": bl.Gain(np.linspace(-1, 1, 17)), "e": bl.Sum("+-"), "p": lag(1), "k": bl.Gain(1)}
    result = bl.simulate(wired(blocks | {"y": bl.Selector([16])}, "r wide e p k e", "p y", outputs={"y": "y"}), 3)
    assert result.stats["fused"]
    assert_allclose(result["y"].ravel(), -np.expm1(-2 * result.t) / 2, atol=1e-6)


@pytest.mark.parametrize("seed", [1e-7, 1e-20])
def test_a_seed_that_is_given_after_compiling_grows_accurately(seed):
    model = bl.compile(fed(bl.ODE({"x": "x0"}, {"x": "x * (1 - x)"}), parameters={"x0": 0.5}, stop=100))
    result = model.simulate(parameters={"x0": seed})
    logistic = 1 / (1 + (1 / seed - 1) * np.exp(-result.t))
    assert_allclose(result["x"], logistic, atol=2e-5)
    assert_allclose(bl.sweep(model, {"x0": np.geomspace(0.5, seed, 64)})["x"][-1], logistic, atol=2e-5)


def test_a_backlash_turns_at_the_extremes_of_its_input():
    result = bl.simulate(series(bl.Sine(), bl.Backlash(0.5)), 2 * np.pi)
    t = result.t
    wave = np.sin(t)
    rising, falling, rising_again = (
        np.maximum(wave - 0.25, 0),
        np.minimum(wave + 0.25, 0.75),
        np.maximum(wave - 0.25, -0.75),
    )
    assert result.stats["fused"]
    assert_allclose(
        result["y"], np.select([t < np.pi / 2, t < 1.5 * np.pi], [rising, falling], rising_again), atol=1e-8
    )


def test_a_stop_block_ends_a_run_and_each_case_of_a_sweep():
    blocks = {"t": bl.Clock(), "y": bl.Integrator(), "high": bl.Expression("u > level"), "end": bl.Stop()}
    model = bl.compile(wired(blocks, "t y high end", outputs={"y": "y"}, parameters={"level": 1}, stop=3, dt=0.5))
    result = model.simulate()
    assert (result.stats["fused"], result.stopped_by) == (True, "end")
    assert_allclose(result.t, [0, 0.5, 1, 2**0.5])

    found = bl.sweep(model, {"level": np.linspace(0.1, 6, 64)})
    assert found.in_lanes == 64
    assert_allclose(found["y"], np.minimum(np.arange(7) ** 2 / 8, found.parameters["level"][:, None]), atol=1e-9)


def test_a_ball_bounces_fused_until_the_bounces_pile_up():
    bounce = {"when": "h < 0", "set": {"v": "-v / 2"}}
    model = bl.compile(fed(bl.ODE({"h": 0.5, "v": 0}, {"h": "v", "v": -1}, events=[bounce])))
    result = model.simulate(2.6)
    assert result.stats["fused"]
    assert_allclose([event.time for event in result.events], [1, 2, 2.5])
    with pytest.raises(bl.SimulationError, match="block 'x'"):
        model.simulate(4)


def test_an_estimator_runs_in_lanes():
    blocks = {
        "x": bl.Sine(omega=np.arange(1, 6)),
        "y": bl.Expression("a * u[0] - u[4]"),
        "rls": bl.RLS(5, 0.3, covariance=1e9),
    }
    diagram = wired(
        blocks, "x rls.regressor", "x y rls.measurement", outputs={"p": "rls.estimate"}, parameters={"a": 1}
    )
    found = bl.sweep(diagram, {"a": np.linspace(1, 2, 64)}, "final", stop=10)
    assert found.in_lanes == 64
    assert_allclose(found["p"], [[a, 0, 0, 0, -1] for a in found.parameters["a"]], atol=1e-7)


def test_a_parameter_that_is_not_finite_is_not_hidden_by_a_comparison():
    blocks = bl.Step(), bl.ZeroOrderHold(0.5), bl.Expression("u > sqrt(k)"), lag(1)
    with pytest.warns(bl.BlockloopWarning):
        found = bl.sweep(series(*blocks, parameters={"k": 1}), {"k": np.linspace(4, -1, 64)}, "final", stop=1)
    assert_array_equal(np.isnan(found["y"]), found.parameters["k"] < 0)
