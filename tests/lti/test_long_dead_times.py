"""Sampled loops with many states for their dead times, against polynomials in z."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.optimize import brentq

import blockloop as bl
from blockloop.lti.evaluation import folded_form
from blockloop.lti.folding import folded
from blockloop.lti.margins import margins_of
from blockloop.lti.model import LinearModel
from blockloop.lti.searches import minima_between, zeros_between
from blockloop.lti.statespace import controllable_form


def behind_samples(num, den, samples):
    """num/den behind a row of unit delays."""
    a, b, c, d = controllable_form(np.array(num), np.array(den))
    n = len(a)
    whole = np.eye(samples + n, k=-1)
    whole[samples:, samples - 1 :] = np.hstack([b, a])
    outputs = np.hstack([np.zeros((1, samples - 1)), d, c])
    return LinearModel(whole, np.eye(samples + n, 1), outputs, np.zeros((1, 1)), np.zeros(0), ["u"], ["u"], 1.0)


@pytest.mark.parametrize("seed", range(20))
def test_folding_keeps_the_response_and_the_characteristic_polynomial(seed):
    generator = np.random.default_rng(seed)
    n = 25
    a = np.eye(n, k=-1) * generator.choice([1, 1, 1, -0.8, 0], n) + (generator.random((n, n)) < 0.03) * 0.4
    order = generator.permutation(n) if seed % 2 else np.arange(n)
    a = a[np.ix_(order, order)]
    b = (generator.random((n, 2)) < 0.1) * 1.5
    c = (generator.random((3, n)) < 0.2) * 0.7
    d = generator.normal(size=(3, 2))
    z = np.array([1.3, 1.1j, np.exp(0.4j)])

    responses, logarithms = folded(sparse.coo_array(a), b, c, d).evaluate(z)

    assert_allclose(responses, [c @ np.linalg.solve(point * np.eye(n) - a, b) + d for point in z], atol=1e-10)
    assert_allclose(np.exp(logarithms), [np.linalg.det(np.eye(n) - a / point) for point in z], rtol=1e-10)


@pytest.mark.parametrize("samples", [20, 1000])
@pytest.mark.parametrize("share", [0.5, 0.999, 1.001])
def test_a_delayed_sum_has_the_gain_margin_of_levin_and_may(samples, share):
    """x[k + 1] = x[k] − g·x[k − n] is stable below g = 2·cos(nπ/(2n + 1))."""
    limit = 2 * math.cos(samples * math.pi / (2 * samples + 1))
    margins = margins_of(behind_samples([share * limit], [1, -1], samples))

    assert margins.stable == (share < 1)
    assert margins.gain_margin == pytest.approx(1 / share, rel=1e-9)
    crossings = (4 * np.arange(samples // 2 + 1) + 1) * math.pi / (2 * samples + 1)
    assert_allclose([omega for omega, _ in margins.phase_crossings], crossings, rtol=1e-10)


@pytest.mark.parametrize("seed", range(30))
def test_sharp_resonances_behind_a_dead_time_are_all_found(seed):
    generator = np.random.default_rng(seed)
    samples = int(generator.integers(15, 60))
    width = 10 ** generator.uniform(-5, -2)
    angle = generator.uniform(0.05, 3)
    pole = (1 - width) * np.exp(1j * angle)
    zero = (1 - width * 10 ** generator.uniform(-1, 1.5)) * np.exp(1j * (angle + width * generator.normal()))
    lag = generator.uniform(0.3, 0.99)
    num = np.poly([zero, zero.conjugate()]) * generator.uniform(0.2, 3) * (1 - lag)
    den = np.poly([pole, pole.conjugate(), lag])
    loop = behind_samples(num, den, samples)
    assert folded_form(loop)

    def response(omega):
        z = np.exp(1j * omega)
        return np.polyval(num, z) / np.polyval(den, z) / z**samples

    margins = margins_of(loop)

    roots = np.roots(np.polyadd(np.append(den, np.zeros(samples)), num))
    assert margins.stable == (np.abs(roots).max() < 1)
    omega = np.union1d(np.linspace(0, np.pi, 30_000), angle + width * np.linspace(-60, 60, 20_000))
    omega = omega[(omega >= 0) & (omega <= np.pi)]
    on_grid = np.abs(1 / (1 + response(omega))).max()
    assert on_grid * (1 - 1e-6) <= margins.peak_sensitivity
    assert 1 / margins.peak_sensitivity >= 1 / on_grid - 0.01
    changes = np.flatnonzero(np.diff(np.abs(response(omega)) > 1))
    crossings = [brentq(lambda w: abs(response(w)) - 1, omega[i], omega[i + 1]) for i in changes]
    assert_allclose([omega for omega, _ in margins.gain_crossings], crossings, rtol=1e-7)


@pytest.mark.parametrize("angle", np.linspace(0.5, 0.53, 7))
@pytest.mark.parametrize("radius", [1 - 1e-5, 1 + 1e-5])
def test_a_double_root_beside_the_unit_circle_is_counted(angle, radius):
    root = radius * np.exp(1j * angle)
    den = np.poly([root, root.conjugate()] * 2)
    assert margins_of(behind_samples([1e-14], den, 30)).stable == (radius < 1)


def test_searches_find_zeros_and_minima_in_all_brackets():
    low = np.array([2.0, 5.0, 9.4])
    high = np.array([3.2, 7.0, 12.0])
    assert_allclose(zeros_between(np.sin, low, high, np.sin(low), np.sin(high)), np.pi * np.arange(1, 4), rtol=1e-13)
    assert_allclose(minima_between(lambda x: np.abs(np.sin(x)), low, high, 4), np.pi * np.arange(1, 4), rtol=1e-5)


def test_one_model_gives_the_margins_of_one_gain_after_another():
    diagram = bl.Diagram(parameters={"k": 1, "late": 1})
    blocks = bl.Step(), bl.Sum("+-"), bl.Gain("k"), bl.ZeroOrderHold(1), bl.Delay("late"), bl.Integrator()
    diagram.chain(*map(diagram.add, ("r", "e", "gain", "hold", "delay", "y"), blocks), "e")
    model = bl.compile(diagram)
    for gain, samples in [(0.01, 100), (0.002, 100), (0.002, 300), (0.1, 3)]:
        margins = bl.margins(model, "hold", parameters={"k": gain, "late": samples})
        assert margins.gain_margin * gain == pytest.approx(2 * math.cos(samples * math.pi / (2 * samples + 1)))
