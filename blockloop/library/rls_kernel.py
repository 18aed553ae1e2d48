"""One step of recursive least squares, in machine code.

The covariance is kept as U·D·Uᵀ, with U unit upper triangular and D on its diagonal (Bierman's form), so it
is symmetric and positive by construction.
"""

from ..runtime.entries import Entry
from ..runtime.frame import Frame, array_at
from ..runtime.native import copy, inner, shift
from ..runtime.records import Floats

UNINFORMATIVE = 1e-12


@inner
def add_information(factors: Floats, projected: Floats, n: int, weight: float, work: Floats) -> None:
    """C⁻¹ += weight·φ·φᵀ, where `projected` is Uᵀφ. The weight may be negative while C stays positive."""
    total = 1.0
    for j in range(n):
        weighted = weight * factors[j * n + j] * projected[j]
        previous, total = total, total + weighted * projected[j]
        factors[j * n + j] *= previous / total
        work[j] = weighted
        for i in range(j):
            old = factors[i * n + j]
            factors[i * n + j] = old - work[i] * projected[j] / previous
            work[i] += old * weighted


@inner
def bound(factors: Floats, n: int, ceiling: float) -> None:
    """Keep each column's share of the trace under the ceiling, and D clear of underflow."""
    for j in range(n):
        length = 1.0
        for i in range(j):
            length += factors[i * n + j] ** 2
        factors[j * n + j] = max(min(factors[j * n + j], ceiling / length), 1e-200)


@Entry
def update(frame: Frame, arguments: Floats, results: Floats) -> None:
    """Arguments: n, directional, forgetting, ceiling, z, φ, and the arrays θ and factors.

    Results: the error, θ, the covariance's diagonal, and the factors.
    """
    n = int(arguments[0])
    estimate, variances, factors = shift(results, 1), shift(results, 1 + n), shift(results, 1 + 2 * n)
    copy(array_at(arguments[5 + n]), estimate, n)
    copy(array_at(arguments[6 + n]), factors, n * n)
    results[0] = learn(arguments, estimate, factors)
    for i in range(n):
        variances[i] = factors[i * n + i]
        for j in range(i + 1, n):
            variances[i] += factors[i * n + j] ** 2 * factors[j * n + j]


@inner
def learn(arguments: Floats, estimate: Floats, factors: Floats) -> float:
    """In place. Returns the prediction error."""
    n, directional, forgetting, regressor = int(arguments[0]), arguments[1] != 0, arguments[2], shift(arguments, 5)
    projected, work = shift(factors, n * n), shift(factors, n * n + n)
    error, spread = arguments[4], 0.0
    for j in range(n):
        error -= estimate[j] * regressor[j]
        projected[j] = regressor[j]
        for i in range(j):
            projected[j] += factors[i * n + j] * regressor[i]
        if not directional:
            factors[j * n + j] /= forgetting
        spread += factors[j * n + j] * projected[j] ** 2
    if directional and spread <= UNINFORMATIVE:
        return error
    for j in range(n):
        step = factors[j * n + j] * projected[j] * error / (1 + spread)
        estimate[j] += step
        for i in range(j):
            estimate[i] += factors[i * n + j] * step
    add_information(factors, projected, n, forgetting - (1 - forgetting) / spread if directional else 1.0, work)
    bound(factors, n, arguments[3])
    return error
