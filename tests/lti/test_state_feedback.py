import numpy as np
import pytest
from numpy.testing import assert_allclose

from blockloop import DiagramError, design

A = [[0, 1], [0, 0]]
B = [0, 1]


def test_double_integrator_gets_the_coefficients_of_its_polynomial():
    assert_allclose(design.place(A, B, [-1 + 1j, -1 - 1j]), [[2, 2]])
    assert_allclose(design.place(A, B, [-3, -3]), [[9, 6]])


@pytest.mark.parametrize("seed", range(5))
def test_poles_are_placed_with_several_inputs(seed):
    random = np.random.default_rng(seed)
    a = random.normal(size=(4, 4))
    b = random.normal(size=(4, 2))
    poles = [-4, -3, -1 - 1j, -1 + 1j]
    assert_allclose(np.poly(a - b @ design.place(a, b, poles)), np.poly(poles), rtol=1e-6)


def test_regulators_with_closed_forms():
    assert_allclose(design.lqr(A, B, 1, 1), [[1, np.sqrt(3)]])
    assert_allclose(design.lqr(1, 1, 1, 1, sampled=True), [[(np.sqrt(5) - 1) / 2]])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: design.place(np.eye(2), B, [-1, -2]), "reach every state"),
        (lambda: design.place(A, B, [-1, -1j]), "in pairs"),
        (lambda: design.place(A, [1, 2, 3], [-1, -2]), "as many rows"),
        (lambda: design.lqr(np.eye(2), B, 1, 1), "stabilises"),
        (lambda: design.lqr(A, B, [1, -1], 1), "Q has a negative"),
        (lambda: design.lqr(A, B, 1, 0), "free of cost"),
    ],
)
def test_what_has_no_gain_is_refused(call, message):
    with pytest.raises(DiagramError, match=message):
        call()
