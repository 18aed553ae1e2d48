"""Step figures are those of the solution, whatever was recorded of it."""

import copy
import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from scipy.optimize import brentq

import blockloop as bl
from tests.helpers.support import feedback, general_run, generators, lag, series, wired


def oscillator(omega, zeta):
    return bl.TransferFunction([omega**2], [1, 2 * zeta * omega, omega**2])


def exact_figures(omega, zeta):
    """The rise time, the settling time, the overshoot and the peak's time."""
    damped = omega * np.sqrt(1 - zeta**2)
    half_period = np.pi / damped
    decay = zeta * omega * half_period

    def miss(t):
        return np.exp(-zeta * omega * t) * (np.cos(damped * t) + zeta * omega / damped * np.sin(damped * t))

    def time_of(level, swing):
        return brentq(lambda t: miss(t) - level, swing * half_period, (swing + 1) * half_period, xtol=1e-12 / omega)

    last_swing = int(np.log(50) / decay)
    settling_time = time_of(0.02 * (-1) ** last_swing, last_swing)
    return time_of(0.1, 0) - time_of(0.9, 0), settling_time, 100 * np.exp(-decay), half_period


def figures(info):
    return info.rise_time, info.settling_time, info.overshoot, info.peak_time


@pytest.mark.parametrize("run", [bl.simulate, general_run])
@pytest.mark.parametrize("dt", [None, 60, 7, 2 * np.pi / 100 / np.sqrt(0.91)])
def test_figures_do_not_depend_on_the_recording(run, dt):
    result = run(series(bl.Step(), oscillator(100, 0.3)), stop=60, dt=dt)
    assert figures(bl.step_info(result)) == pytest.approx(exact_figures(100, 0.3), rel=2e-4)


@settings(max_examples=10)
@given(generators)
def test_figures_of_a_random_oscillator(rng):
    omega = 10 ** rng.uniform(-3, 3)
    zeta = rng.uniform(0.03, 0.8)
    stop = 10 ** rng.uniform(1.3, 3) / (zeta * omega)
    start = rng.uniform(0, 0.3) * stop
    result = bl.simulate(series(bl.Step(start, 0, rng.normal()), oscillator(omega, zeta)), stop, rng.uniform(0, stop))
    assert figures(bl.step_info(result, start=start)) == pytest.approx(exact_figures(omega, zeta), rel=1e-3)


def test_a_quick_response_long_after_the_start():
    info = bl.step_info(bl.simulate(series(bl.Step(), bl.Delay(333.3), oscillator(100, 0.5)), 1000))
    rise_time, settling_time, overshoot, peak_time = exact_figures(100, 0.5)
    assert (info.rise_time, info.overshoot) == pytest.approx((rise_time, overshoot), rel=1e-3)
    assert (info.settling_time - 333.3, info.peak_time - 333.3) == pytest.approx((settling_time, peak_time), rel=1e-3)


def test_a_sampled_response_passes_its_levels_at_its_samples():
    """y = 1 − 2^(−k) passes 0.1 at k = 1, 0.9 at k = 4 and 0.98 at k = 6."""
    halving = bl.DiscreteTransferFunction([0.5], [1, -0.5], 0.3)
    info = bl.step_info(bl.simulate(series(bl.Step(), halving), 20, 1.7))
    assert (info.rise_time, info.settling_time) == pytest.approx((0.9, 1.8), rel=1e-5)


def test_a_window_between_two_jumps_and_two_recorded_times():
    plan = bl.Schedule([0, 2.5, 3.5], [0, 4, 100])
    result = bl.simulate(series(plan, bl.TransferFunction([0.005, 1], [0.01, 1])), 10, 5)
    info = bl.step_info(result, start=2.5, stop=3.5)
    assert (info.rise_time, info.settling_time, info.final) == pytest.approx(
        (0.01 * np.log(5), 0.01 * np.log(25), 4), rel=1e-3
    )


def test_the_run_keeps_its_own_parameters_and_start():
    model = bl.compile(feedback(bl.Gain("k"), bl.Integrator(), parameters={"k": 1}, stop=50, dt=10))
    result = model.simulate(parameters={"k": 20}, start=bl.trim(model, parameters={"r.final": 0.5}))
    stepped = model.simulate(parameters={"k": 20, "r.final": 1}, start=bl.trim(model, parameters={"r.final": 0.5}))
    model.simulate(parameters={"k": 3})
    assert bl.step_info(result).final == pytest.approx(0.5)
    assert bl.step_info(stepped).rise_time == pytest.approx(np.log(9) / 20, rel=1e-3)


def test_an_element_of_a_vector_has_figures():
    result = bl.simulate(series(bl.Step(final=[1, 2]), bl.Gain(3)), 1)
    assert bl.step_info(result, "y[1]").final == 6
    with pytest.raises(bl.DiagramError, match=r"'y\[0\]'"):
        bl.step_info(result)


def test_a_result_that_was_changed_is_taken_as_it_is():
    result = bl.simulate(series(bl.Step(), lag(1)), 20)
    result["y"][:] *= 7
    assert bl.step_info(result).final == pytest.approx(7)


def test_a_block_with_side_effects_is_not_called_again():
    calls = []

    def noting(u):
        calls.append(u)
        return u

    result = bl.simulate(series(bl.Step(), bl.Callback(noting, sample_time=1), lag(1)), 20)
    count = len(calls)
    assert bl.step_info(result).rise_time == pytest.approx(np.log(9), rel=1e-3)
    assert len(calls) == count


@pytest.mark.parametrize("copied", [copy.deepcopy, lambda result: pickle.loads(pickle.dumps(result))])
def test_a_copy_has_only_its_recorded_points_and_says_so(copied):
    result = copied(bl.simulate(series(bl.Step(), oscillator(100, 0.3)), 60))
    with pytest.warns(bl.BlockloopWarning, match="faster than it was recorded"):
        bl.step_info(result)


@pytest.mark.parametrize(
    ("bump", "delay"),
    [
        ("exp(-((t - centre) / 0.001)**2)", 0),
        ("exp(-((t - centre + 2.5) / 0.001)**2)", 2.5),
        ("1 / (1 + (1e5 * (t - centre))**2)", 0),
        ("max(0, 1 - 1e3 * abs(t - centre))", 0),
        ("(t > centre) * (t < centre + 1e-4)", 0),
    ],
)
def test_a_narrow_bump_that_feeds_no_state_is_the_peak(bump, delay):
    blocks = {"r": bl.Step(), "lag": lag(1), "bump": bl.Expression(f"0.3 * {bump}", inputs=[]), "y": bl.Sum()}
    diagram = wired({**blocks, "late": bl.Delay(delay)}, "r lag y", "bump late y", parameters={"centre": 20})
    model = bl.compile(diagram)
    model.simulate(stop=1)
    info = bl.step_info(model.simulate(stop=100, parameters={"centre": 51.0371}))
    assert (info.peak, info.peak_time) == pytest.approx((1.3, 51.0371), abs=2e-4)
