"""One step of recursive least squares, in machine code.

The covariance is kept as U·D·Uᵀ, with U unit upper triangular and D on its diagonal (Bierman's form), so it
is symmetric and positive by construction.
"""

from ..runtime.entries import Entry
from ..runtime.frame import Frame, array_at
from ..runtime.native import copy, fill, inner, shift
from ..runtime.records import Floats

# The arguments begin with these. After the regressor φ come two arrays: the estimate θ, and the factors.
SIZE, IS_DIRECTIONAL, FORGETTING, CEILING, MEASUREMENT, REGRESSOR = range(6)
UNINFORMATIVE = 1e-12  # A sample with a smaller φᵀ·C·φ renews nothing.


@inner
def add_information(factors: Floats, projected: Floats, n: int, weight: float, work: Floats) -> None:
    """C⁻¹ += weight·φ·φᵀ, where `projected` is Uᵀφ. The weight may be negative while C stays positive."""
    total = 1.0
    for j in range(n):
        weighted = weight * factors[j * n + j] * projected[j]
        previous = total
        total = total + weighted * projected[j]
        factors[j * n + j] *= previous / total
        work[j] = weighted
        for i in range(j):
            old = factors[i * n + j]
            factors[i * n + j] = old - work[i] * projected[j] / previous
            work[i] += old * weighted


@inner
def limit_covariance(factors: Floats, n: int, ceiling: float) -> None:
    """Keep each column's share of the trace under the ceiling, and D clear of underflow."""
    for j in range(n):
        length = 1.0
        for i in range(j):
            length += factors[i * n + j] ** 2
        factors[j * n + j] = max(min(factors[j * n + j], ceiling / length), 1e-200)


@Entry
def update(frame: Frame, arguments: Floats, results: Floats) -> None:
    """Results: the error, the change of θ, the covariance's diagonal, and the factors.

    The trace adds the change to θ. So code in single precision sees that sum, and keeps it from stalling.
    """
    n = int(arguments[SIZE])
    change = shift(results, 1)
    variances = shift(results, 1 + n)
    factors = shift(results, 1 + 2 * n)
    fill(change, 0.0, n)
    copy(array_at(arguments[REGRESSOR + n + 1]), factors, n * n)

    results[0] = learn(arguments, array_at(arguments[REGRESSOR + n]), change, factors)
    for i in range(n):
        variances[i] = factors[i * n + i]
        for j in range(i + 1, n):
            variances[i] += factors[i * n + j] ** 2 * factors[j * n + j]


@inner
def learn(arguments: Floats, estimate: Floats, change: Floats, factors: Floats) -> float:
    """Add to the estimate's change, and update the factors in place. Returns the prediction error."""
    n = int(arguments[SIZE])
    directional = arguments[IS_DIRECTIONAL] != 0
    forgetting = arguments[FORGETTING]
    regressor = shift(arguments, REGRESSOR)
    projected = shift(factors, n * n)
    work = shift(factors, n * n + n)

    error = arguments[MEASUREMENT]
    spread = 0.0  # φᵀ·C·φ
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
        change[j] += step
        for i in range(j):
            change[i] += factors[i * n + j] * step

    weight = forgetting - (1 - forgetting) / spread if directional else 1.0
    add_information(factors, projected, n, weight, work)
    limit_covariance(factors, n, arguments[CEILING])
    return error
