"""Pulse-width modulation."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import blockloop as bl
from tests.helpers.support import feedback, general_run, lag, series

RUNS = pytest.mark.parametrize("run", [bl.simulate, general_run])


@RUNS
def test_it_is_high_for_the_first_part_of_each_period(run):
    result = run(series(bl.Constant(0.3), bl.PWM(2, low=-1, high=5)), stop=6, dt=0.25)
    assert_array_equal(result["y"], np.where(result.t % 2 < 0.6, 5, -1))


@RUNS
@pytest.mark.parametrize(("duty", "mean"), [(-0.2, 0), (0, 0), (1e-6, 1e-6), (0.37, 0.37), (1, 1), (1.5, 1)])
def test_its_mean_is_the_duty_within_its_range(run, duty, mean):
    result = run(series(bl.Constant(duty), bl.PWM(0.1), bl.Integrator()), stop=20, dt=1)
    assert_allclose(result["y"], mean * result.t, atol=1e-11)


@RUNS
def test_a_full_duty_leaves_no_gap_between_periods(run):
    result = run(series(bl.Constant(1), bl.PWM(0.1), bl.Timer(19.95)), stop=20, dt=1)
    assert result["y"][-1] == 1


@RUNS
def test_the_duty_is_read_at_the_start_of_each_period(run):
    result = run(series(bl.Ramp(0.1), bl.PWM(1), bl.Integrator()), stop=10, dt=1)
    assert_allclose(result["y"], 0.1 * result.t * (result.t - 1) / 2, atol=1e-11)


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
