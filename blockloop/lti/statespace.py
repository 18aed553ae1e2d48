"""State-space realisations: from polynomials, back to them, and what their inputs reach."""

from typing import NamedTuple

import numpy as np

from ..errors import DiagramError

INDEPENDENT = 1e-9  # A direction that is shorter than this share of its terms adds nothing.


class Realisation(NamedTuple):
    """dx/dt = a·x + b·u and y = c·x + d·u, or the same with x[k + 1] in the place of dx/dt."""

    a: np.ndarray
    b: np.ndarray
    c: np.ndarray
    d: np.ndarray


class ImproperError(DiagramError):
    """A transfer function has more zeros than poles, and so no realisation."""


def controllable_form(num: np.ndarray, den: np.ndarray) -> Realisation:
    """The controllable canonical form of num/den, with an output for each row of num.

    Unlike scipy's `tf2ss`, it keeps small leading coefficients.
    """
    den = np.trim_zeros(np.ravel(den), "f")
    num = np.pad(np.atleast_2d(num), ((0, 0), (len(den), 0)))
    excess, num = np.hsplit(num, [num.shape[1] - len(den)])
    if not len(den) or excess.any():
        raise ImproperError(
            "the transfer function is not proper: num has a higher degree than den. Add a filter to den."
        )

    num = num / den[0]
    den = den / den[0]
    order = len(den) - 1
    companion = np.eye(order, k=-1)
    companion[:1] -= den[1:]
    direct = num[:, :1]
    return Realisation(companion, np.eye(order, 1), num[:, 1:] - direct * den[1:], direct)


def balanced_states(system: Realisation) -> Realisation:
    """The system with its states in units that make the entries of its matrices alike in size."""
    from scipy.linalg import matrix_balance

    a, b, c, d = system
    # One more node stands for the inputs and the outputs.
    links = np.block([[np.abs(a), np.abs(b).sum(axis=1, keepdims=True)], [np.abs(c).sum(axis=0), 0]])
    np.fill_diagonal(links, 0)
    _, (units, _) = matrix_balance(links, permute=False, separate=True)
    units = units[:-1] / units[-1]
    return Realisation(a * units / units[:, None], b / units[:, None], c * units, d)


def characteristic_polynomial(a: np.ndarray) -> np.ndarray:
    """det(sI − a), also for a system without states."""
    return np.poly(a).real if a.size else np.ones(1)


def numerator(system: Realisation, den: np.ndarray, output: int, input: int) -> np.ndarray:
    """The numerator of one path over the characteristic polynomial `den`.

    It follows from det(sI − A + b·c) = den·(1 + c·(sI − A)⁻¹·b).
    """
    b = system.b[:, input]
    c = system.c[output]
    num = characteristic_polynomial(system.a - np.outer(b, c)) - den

    # While the Markov parameters c·Aᵏ·b are zero, so are the leading coefficients. Only rounding is left there.
    for index in range(1, len(num)):
        if c @ b != 0:
            break
        num[index] = 0.0
        b = system.a @ b
    return np.asarray(num + system.d[output, input] * den)


def polynomials_from_impulse_response(system: Realisation) -> tuple[np.ndarray, np.ndarray]:
    """num and den of a sampled system with one input and one output.

    Fast sampling makes num tiny beside den, so it would be lost in the difference that `numerator` takes.
    """
    a, b, c, d = system
    den = characteristic_polynomial(a)
    response = [d.item()] + [(c @ np.linalg.matrix_power(a, k) @ b).item() for k in range(len(a))]
    return np.convolve(response, den)[: len(den)], den


def controllability_matrix(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """[B, A·B, A²·B, …]."""
    return np.hstack([np.linalg.matrix_power(a, power) @ b for power in range(len(a))])


def ackermann_gain(a: np.ndarray, b: np.ndarray, poles: np.ndarray) -> np.ndarray:
    """The row K that gives A − B·K these poles, for a system with one input."""
    wanted_at_a = 0 * a
    for coefficient in np.poly(poles).real:
        wanted_at_a = wanted_at_a @ a + coefficient * np.eye(len(a))
    return np.asarray(np.linalg.solve(controllability_matrix(a, b), wanted_at_a)[-1:])


def reached(sources: np.ndarray, targets: np.ndarray, starts: np.ndarray, count: int) -> np.ndarray:
    """Which of so many nodes can be reached from the starts, along links from the sources to the targets."""
    from scipy import sparse
    from scipy.sparse.csgraph import breadth_first_order

    # One more node leads to all the starts.
    sources = np.append(sources, np.full(len(starts), count))
    order = np.argsort(sources, kind="stable")
    row_starts = np.searchsorted(sources[order], np.arange(count + 2)).astype(np.int32)
    columns = np.append(targets, starts)[order].astype(np.int32)
    graph = sparse.csr_array((np.ones(len(order)), columns, row_starts), shape=(count + 1, count + 1))
    is_reached = np.zeros(count + 1, dtype=bool)
    is_reached[breadth_first_order(graph, count, return_predecessors=False)] = True
    return is_reached[:count]


def _reachable_basis(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """An orthonormal basis of the states that the inputs reach, by Arnoldi's process."""
    basis = np.zeros((len(a), 0))
    waiting = [column / np.linalg.norm(column) for column in b.T if column.any()]
    while waiting and basis.shape[1] < len(a):
        vector = waiting.pop(0)
        for _ in range(2):  # The second pass removes what rounding has left after the first.
            vector = vector - basis @ (basis.T @ vector)
        length = np.linalg.norm(vector)
        if length > INDEPENDENT:
            basis = np.column_stack([basis, vector / length])
            waiting.append(a @ basis[:, -1] / np.linalg.norm(a, 1))
    return basis


def _projected(system: Realisation, basis: np.ndarray) -> Realisation:
    return Realisation(basis.T @ system.a @ basis, basis.T @ system.b, system.c @ basis, system.d)


def minimal_realisation(system: Realisation) -> Realisation:
    """The system without the modes that no input reaches or no output sees."""
    reachable = _projected(system, _reachable_basis(system.a, system.b))
    return _projected(reachable, _reachable_basis(reachable.a.T, reachable.c.T))
