"""Pulse-width modulation."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import blockloop as bl
from tests.helpers.support import feedback, general_run, lag, series, wired
from tests.helpers.targets import in_c, needs_gcc

RUNS = pytest.mark.parametrize("run", [bl.simulate, general_run])


@RUNS
def test_it_is_high_for_the_first_part_of_each_period(run):
    result = run(series(bl.Constant(0.3), bl.PWM(2, low=-1, high=5)), stop=6, dt=0.25)
    assert_array_equal(result["y"], np.where(result.t % 2 < 0.6, 5, -1))


@RUNS
@pytest.mark.parametrize(("duty", "mean"), [(-0.2, 0), (0, 0), (1e-6, 1e-6), (0.37, 0.37), (1, 1), (1.5, 1)])
def test_its_mean_is_the_duty_within_its_range(run, duty, mean):
    result = run(series(bl.Constant(duty), bl.PWM(0.1), bl.Integrator()), stop=20, dt=1)
    assert_allclose(result["y"], mean * result.t, atol=1e-9)


@RUNS
def test_a_full_duty_leaves_no_gap_between_periods(run):
    result = run(series(bl.Constant(1), bl.PWM(0.1), bl.Timer(19.95)), stop=20, dt=1)
    assert result["y"][-1] == 1


@RUNS
def test_the_duty_is_read_at_the_start_of_each_period(run):
    result = run(series(bl.Ramp(0.1), bl.PWM(1), bl.Integrator()), stop=10, dt=1)
    assert_allclose(result["y"], 0.1 * result.t * (result.t - 1) / 2, atol=1e-9)


def test_each_element_has_its_own_duty():
    result = bl.simulate(series(bl.Constant([0.2, 0.9]), bl.PWM(0.5, high=[1, 10]), bl.Integrator()), 4)
    assert_allclose(result["y"][-1], [0.8, 36])


def test_a_steady_state_and_a_linear_model_take_its_mean():
    loop = feedback(bl.PID(0.02, 0.01), bl.PWM(1e-3, high=48), lag(2), reference=bl.Constant(12))
    rest = bl.trim(loop)
    assert (rest["y"], rest["u"]) == pytest.approx((12, 0.25))

    model = bl.linearize(loop, ["r"], ["y"], point=rest)
    assert not model.dt
    # With ki / kp = 1 / 2, the controller cancels the lag, and the loop is 0.48 / s.
    assert min(model.poles().real) == pytest.approx(-0.5) and max(model.poles().real) == pytest.approx(-0.48)


@RUNS
@pytest.mark.parametrize(("duty", "sample_time"), [(0.5, 0.05), (0.3, 0.01)])
def test_a_sample_on_an_edge_sees_the_new_level(run, duty, sample_time):
    result = run(series(bl.Constant(duty), bl.PWM(0.1), bl.ZeroOrderHold(sample_time), bl.Integrator()), stop=100, dt=1)
    assert_allclose(result["y"], duty * result.t, atol=1e-9)


@RUNS
def test_a_wait_as_long_as_the_pulse_never_ends(run):
    result = run(series(bl.Constant(0.3), bl.PWM(0.1), bl.Timer(0.03)), stop=20)
    assert not result.events


@pytest.mark.parametrize(
    "blocks",
    [
        [bl.Expression("u**2")],
        [bl.Delay(0.3), bl.Saturation(upper=0.8)],
        [bl.ZeroOrderHold(0.01)],
        [bl.UnitDelay(0.01)],
    ],
)
def test_pulses_that_their_mean_cannot_stand_for_have_no_steady_state(blocks):
    loop = feedback(bl.PID(1, 0.3), bl.PWM(0.01), *blocks, lag(5), reference=bl.Constant(0.6))
    for analyse in (bl.trim, lambda diagram: bl.linearize(diagram, ["r"], ["y"], point=1.0)):
        with pytest.raises(bl.DiagramError, match=f"block 'p{len(blocks)}' acts on the pulses of 'p0'"):
            analyse(loop)


def test_a_converter_is_linear_in_its_switch():
    """A boost converter raises its voltage by 1 / (1 − duty)."""
    boost = bl.ODE({"i": 0, "v": 0}, {"i": "12 - (1 - s) * v", "v": "(1 - s) * i - v / 3"}, ["s"])
    diagram = wired({"duty": bl.Constant(0.75), "s": bl.PWM(1e-3), "x": boost}, "duty s x", outputs={"v": "x.v"})
    assert bl.trim(diagram)["v"] == pytest.approx(48)


def test_margins_warn_of_a_period_that_matters():
    loop = feedback(bl.Gain(4), bl.PWM("T"), bl.Integrator(), reference=bl.Constant(0.1), parameters={"T": 0.01})
    assert bl.margins(loop, "c", point="initial").phase_margin == pytest.approx(90)
    with pytest.warns(bl.BlockloopWarning, match="can cost 57°"):
        bl.margins(loop, "c", point="initial", parameters={"T": 0.25})


@needs_gcc
def test_exported_code_needs_calls_within_a_period(tmp_path):
    diagram = wired({"u": bl.Inport(), "y": bl.PWM(1)}, "u y", outputs={"y": "y"})
    with pytest.raises(bl.DiagramError, match=r"--sample-time 0\.1 or less"):
        bl.export(diagram, tmp_path, name="ctl")
    bl.export(diagram, tmp_path, name="ctl", sample_time=0.1)
    assert_array_equal(in_c(tmp_path, 1000, {"u": np.full(1000, 0.4)})["y"], np.arange(1000) % 10 < 4)
