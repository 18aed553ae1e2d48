"""Linear systems against answers that are known in closed form."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from blockloop import DiagramError
from blockloop.lti.feedback import closed
from blockloop.lti.frequencies import is_stable
from blockloop.lti.lifting import NoFiniteForm, behind_hold, lift
from blockloop.lti.margins import margins_of
from blockloop.lti.model import LinearModel
from blockloop.lti.pade import pade, without_delays
from blockloop.lti.polynomials import minimum_phase, monic
from blockloop.lti.ratios import Ratio, matrix_inverse
from blockloop.lti.riccati import kalman_gain, regulator
from blockloop.lti.sampling import in_samples, tustin_substitution, zero_order_hold
from blockloop.lti.statespace import Realisation, ackermann_gain, controllable_form, minimal_realisation
from blockloop.lti.transfer import c2d

DOUBLE_INTEGRATOR = np.array([[0.0, 1], [0, 0]]), np.array([[0.0], [1]])
ONE = np.eye(1)


def lag_behind_delay(pole, gain=1.0):
    """gain/(s − pole), whose input leads to its second output, and whose second input drives it."""
    return Realisation(pole * ONE, np.array([[0.0, 1]]), np.array([[gain], [0]]), np.array([[0.0, 0], [1, 0]]))


def delayed_integrator(gain, delay):
    return LinearModel(*lag_behind_delay(0.0, gain), np.array([delay]), ["u"], ["y"])


def test_monic_form_splits_off_the_direct_term():
    assert monic([4, 10], [2, 2]) == (2, [3], [1])


def test_minimum_phase_mirrors_only_the_unstable_zeros():
    assert_allclose(minimum_phase([-1, -1, 2]), [1, 3, 2])  # (1 − s)(s + 2)


def test_controllable_form_has_an_output_for_each_numerator():
    a, b, c, d = controllable_form(np.array([[0, 2, 4], [2, 0, 0]]), np.array([0, 2, 6, 4]))
    assert_array_equal(a, [[-3, -2], [1, 0]])
    assert_array_equal(b, [[1], [0]])
    assert_array_equal(c, [[1, 2], [-3, -2]])
    assert_array_equal(d, [[0], [1]])


def test_controllable_form_keeps_a_tiny_leading_coefficient():
    assert controllable_form(np.array([1e-20, 1]), np.array([1, 1])).d == 1e-20


@pytest.mark.parametrize(("num", "den"), [([1, 0], [0, 1]), ([1], [0])])
def test_an_improper_transfer_function_has_no_realisation(num, den):
    with pytest.raises(DiagramError, match="not proper"):
        controllable_form(np.array(num), np.array(den))


def test_minimal_realisation_drops_a_cancelled_pole():
    system = minimal_realisation(controllable_form(np.array([1, 1]), np.array([1, 3, 2])))
    assert_allclose(system.a, [[-2]])
    assert_allclose(system.c @ system.b, [[1]])


def test_ackermann_gain_of_a_double_integrator_is_the_wanted_polynomial():
    assert_allclose(ackermann_gain(*DOUBLE_INTEGRATOR, np.array([-2, -3])), [[6, 5]])


def test_zero_order_hold_of_a_double_integrator():
    a, b = zero_order_hold(*DOUBLE_INTEGRATOR, 0.3)
    assert_allclose(a, [[1, 0.3], [0, 1]], atol=1e-15)
    assert_allclose(b, [[0.045], [0.3]])


def test_tustin_substitution_takes_a_derivative():
    num, den = tustin_substitution(np.array([1.0, 0]), np.array([1.0]), 0.5)
    assert_allclose(num, [4, -4])
    assert_allclose(den, [1, 1])


def test_a_dead_time_within_rounding_of_whole_samples_has_no_fraction():
    assert in_samples(0.3, 0.1) == (3, 0)


def test_c2d_holds_a_fraction_of_a_sample_exactly():
    num, den, _ = c2d([1], [1, 1], 1.0, "zoh", delay=2.4)
    assert_allclose(num, [1 - math.exp(-0.6), math.exp(-0.6) - math.exp(-1)])
    assert_allclose(den, [1, -math.exp(-1), 0, 0, 0], atol=1e-15)


def test_lifted_step_response_is_the_continuous_one_at_the_samples():
    lifted = lift(behind_hold(lag_behind_delay(-1.0), np.array([0.75]), 0.5))
    a, b, c, d = lifted.A, lifted.B, lifted.C, lifted.D
    x = np.zeros((len(a), 1))
    for t in 0.5 * np.arange(8):
        assert_allclose(c @ x + d, 1 - math.exp(-max(t - 0.75, 0)), atol=1e-12)
        x = a @ x + b


def test_a_dead_time_inside_a_continuous_loop_cannot_be_lifted():
    loop = Realisation(0 * ONE, np.array([[1.0, -1]]), np.array([[1.0], [1]]), np.zeros((2, 2)))
    with pytest.raises(NoFiniteForm):
        lift(behind_hold(loop, np.array([0.3]), 0.5))


def test_pade_of_second_order():
    num, den, _ = pade(2.0, 2)
    assert_allclose(num, [1 / 3, -1, 1])
    assert_allclose(den, [1 / 3, 1, 1])


def test_pade_in_state_space_is_the_product_of_the_transfer_functions():
    a, b, c, d = without_delays(lag_behind_delay(-1.0), np.array([0.5]), 1)
    s = 0.7j
    assert_allclose(c @ np.linalg.solve(s * np.eye(2) - a, b) + d, (1 - s / 4) / (1 + s / 4) / (s + 1))


def test_regulator_of_a_double_integrator():
    gain, cost = regulator(*DOUBLE_INTEGRATOR, np.eye(2), ONE, is_sampled=False)
    assert_allclose(gain, [[1, math.sqrt(3)]])
    assert_allclose(cost, [[math.sqrt(3), 1], [1, math.sqrt(3)]])


def test_regulator_with_a_cross_weight():
    # For dx/dt = u, the equation is (cost + cross)² = q.
    gain, cost = regulator(0 * ONE, ONE, 4 * ONE, ONE, is_sampled=False, cross=0.5 * ONE)
    assert_allclose([gain.item(), cost.item()], [2, 1.5])


def test_sampled_regulator_and_filter_differ_by_the_factor_a():
    cost = 2 + math.sqrt(5)  # the root of p² − 4p − 1, for a = 2
    assert_allclose(kalman_gain(2 * ONE, ONE, ONE, ONE, is_sampled=True), cost / (1 + cost))
    assert_allclose(regulator(2 * ONE, ONE, ONE, ONE, is_sampled=True).gain, 2 * cost / (1 + cost))


def test_feedback_keeps_a_dead_time_inside_the_loop():
    loop = Ratio.of([2.0], [1.0, 1], 0.5).with_feedback(Ratio.gain(1.0))
    s = np.array([0.3j, 2j])
    assert loop.has_inner_delays
    assert_allclose(loop.at(s, is_sampled=False), 2 / ((s + 1) * np.exp(0.5 * s) + 2))


def test_inverse_of_a_matrix_of_ratios():
    entries = np.array(
        [[Ratio.of([1.0], [1.0, 1], 0.5), Ratio.gain(2.0)], [Ratio.gain(3.0), Ratio.of([1.0], [1.0, 0])]]
    )
    values = np.vectorize(lambda ratio: ratio.at(np.array(0.4j), is_sampled=False))
    assert_allclose(values(matrix_inverse(entries)), np.linalg.inv(values(entries)))


def test_margins_of_an_integrator_with_dead_time():
    margins = margins_of(delayed_integrator(gain=0.5, delay=1.0))
    assert_allclose(margins.gain_margin, math.pi)
    assert_allclose(margins.phase_margin, 90 - math.degrees(0.5))
    assert_allclose(margins.delay_margin, math.pi - 1)


@pytest.mark.parametrize("share", [0.1, 0.999, 1.001, 10])
def test_an_integrator_with_dead_time_is_stable_below_a_gain_of_half_pi(share):
    assert is_stable(closed(delayed_integrator(share * math.pi / 2, 1.0))) == (share < 1)


@pytest.mark.parametrize("time", [1e-9, 1, 1e6])
@pytest.mark.parametrize("variance", [1e-18, 1e-8, 1e12])
def test_optimal_gains_are_the_same_in_any_units(time, variance):
    gain = kalman_gain(-ONE / time, ONE, variance / time * ONE, variance * time * ONE, is_sampled=False)
    assert gain.item() * time == pytest.approx(np.sqrt(2) - 1)
    gain = kalman_gain(ONE, ONE, variance * ONE, variance * ONE, is_sampled=True)
    assert gain.item() == pytest.approx((np.sqrt(5) - 1) / 2)

    a, b = DOUBLE_INTEGRATOR
    input_unit = np.sqrt(variance)
    gain = regulator(a / time, b * input_unit / time, np.eye(2), variance * ONE, is_sampled=False).gain
    assert gain[0] * input_unit == pytest.approx([1, np.sqrt(3)])


def test_a_long_chain_of_lags_keeps_its_digits_where_its_gain_is_tiny():
    count = 80
    order = np.random.default_rng(0).permutation(count)
    a = (np.eye(count, k=-1) - np.eye(count))[np.ix_(order, order)]
    b = np.eye(count)[order, :1]
    c = np.eye(count)[-1:, order]
    model = LinearModel(a, b, c, np.zeros((1, 1)), np.zeros(0), ["u"], ["y"])
    omega = np.array([0, 0.1, 1, 10])
    assert_allclose(model.frequency_response(omega)[0, 0], (1 + 1j * omega) ** -count, rtol=1e-10)
