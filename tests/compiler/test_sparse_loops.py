"""Large algebraic loops, against dense solutions by numpy and scipy."""

import numpy as np
import pytest
from hypothesis import given, settings
from numpy.testing import assert_allclose
from scipy.optimize import fsolve

import blockloop as bl
from blockloop.runtime import pivoting
from tests.helpers.support import generators, lag
from tests.helpers.targets import assert_agree, in_c, needs_gcc


def network(weights, source, shape="{}", **simulation):
    """Node i is shape(Σ weights[i, j] · node j), and the first has the source added. A lag follows the last."""
    diagram = bl.Diagram(simulation={"stop": 2, "dt": 0.25, **simulation})
    diagram.add("u", source)
    for i, row in enumerate(weights):
        names = [f"x{j}" for j in np.flatnonzero(row)]
        total = " + ".join(f"{weight!r} * {name}" for weight, name in zip(row[row != 0].tolist(), names))
        diagram.add(f"x{i}", bl.Expression(shape.format(f"({total})") + " + u" * (i == 0), [*names, "u"]))
    for i, row in enumerate(weights):
        for name in [*(f"x{j}" for j in np.flatnonzero(row)), "u"]:
            diagram.connect(name, f"x{i}.{name}")
        diagram.output(f"x{i}", f"x{i}")
    diagram.chain(f"x{len(weights) - 1}", diagram.add("y", lag(1)))
    diagram.output("y", "y")
    return diagram


def nodes_of(result, count):
    return np.array([result[f"x{i}"] for i in range(count)]).T


def ladder(count, left=0.55, right=0.4):
    return left * np.eye(count, k=-1) + right * np.eye(count, k=1)


def grid(side):
    return np.kron(ladder(side, 0.3, 0.2), np.eye(side)) + np.kron(np.eye(side), ladder(side, 0.25, 0.2))


def star(count):
    weights = np.zeros((count, count))
    weights[0, 1:] = 0.9 / count
    weights[1:, 0] = np.linspace(-1, 1.5, count - 1)
    return weights + ladder(count, 0.1, 0.1)


def is_sparse(diagram):
    kernels = bl.compile(diagram)._variants.case({}).variant.program.system.kernels
    return [kernel.name for kernel in kernels] == ["solve_sparse"]


@settings(max_examples=40)
@given(generators)
def test_elimination_solves_any_regular_pattern(rng):
    size = int(rng.integers(1, 40))
    matrix = rng.normal(size=(size, size)) * (rng.random((size, size)) < 2 / size)
    matrix += 10 * np.eye(size)[rng.permutation(size)]  # So most of the diagonal is zero.
    rows, columns = np.nonzero((matrix != 0) | np.eye(size, dtype=bool))
    plan = pivoting.plan_for(rows, columns, size)
    right = rng.normal(size=size)
    arguments = np.array([size, len(rows), *right, *matrix[rows, columns][plan.order], plan.table.ctypes.data])
    results = np.full(size + plan.work_size + 1, 7.0)

    pivoting.solve.from_python()(0, arguments.ctypes.data, results.ctypes.data)

    assert_allclose(matrix @ results[:size], right, atol=1e-10)
    assert results[-1] == 7


# In the last, every two neighbours have a loop gain of 1, though the whole has a solution.
@pytest.mark.parametrize("weights", [ladder(60), grid(7), star(40), ladder(31, 1, 1)], ids=range(4))
def test_a_linear_network_is_solved_and_linearised(weights):
    count = len(weights)
    gains = np.linalg.inv(np.eye(count) - weights)[:, 0]
    diagram = network(weights, bl.Sine())
    assert is_sparse(diagram)

    result = bl.simulate(diagram)
    assert_allclose(nodes_of(result, count), np.outer(result["x0"] / gains[0], gains), atol=1e-11)
    assert_allclose(bl.linearize(diagram, ["u"], ["y", "x0"]).dcgain()[:, 0], gains[[-1, 0]], rtol=1e-9)


@pytest.mark.parametrize("weights", [ladder(25), grid(5)], ids=range(2))
def test_a_nonlinear_network_is_solved_trimmed_and_linearised(weights):
    count = len(weights)
    first = np.eye(count)[0]
    exact = fsolve(lambda x: np.tanh(weights @ x) + 1.5 * first - x, np.zeros(count), xtol=1e-13)
    slopes = (1 - np.tanh(weights @ exact) ** 2)[:, None] * weights
    diagram = network(weights, bl.Constant(1.5), "tanh{}")

    assert_allclose(nodes_of(bl.simulate(diagram, solver="rodas"), count)[-1], exact, atol=1e-10)
    assert bl.trim(diagram)["y"] == pytest.approx(exact[-1])
    gain = bl.linearize(diagram, ["u"], ["y"]).dcgain().item()
    assert gain == pytest.approx(np.linalg.solve(np.eye(count) - slopes, first)[-1])


def test_weights_that_vary_have_their_part_in_the_slope():
    weights = ladder(30)
    inverse = np.linalg.inv(np.eye(30) - 0.9 * weights)
    x = 0.9 * inverse[:, 0]
    diagram = network(weights, bl.Constant(0.9), "u * {}")
    assert is_sparse(diagram)
    gain = bl.linearize(diagram, ["u"], ["x3"]).dcgain().item()
    assert gain == pytest.approx((inverse @ (weights @ x + np.eye(30)[0]))[3])


def test_a_network_without_a_solution_is_refused():
    weights = ladder(30, 0.3, 0.7)
    weights[0, 1] = weights[-1, -2] = 1  # Each row adds up to 1.
    with pytest.raises(bl.AlgebraicLoopError, match="no unique solution"):
        bl.compile(network(weights, bl.Step()))


@needs_gcc
def test_a_linear_network_is_exported(tmp_path):
    weights = grid(6)
    diagram = network(weights, bl.Inport())
    assert is_sparse(diagram)
    u = np.array([1.0, -2.0, 0.5])
    gains = np.linalg.inv(np.eye(36) - weights)[:, 0]

    bl.export(diagram, tmp_path, name="ctl", sample_time=0.1, method="zoh")

    assert_agree(in_c(tmp_path, len(u), {"u": u}), {f"x{i}": gain * u for i, gain in enumerate(gains)})
