"""Online estimation of a model's parameters."""

import math
from typing import Literal

import numpy as np

from ..blocks.base import Block
from ..blocks.parameters import Fraction, Integer, Numbers, Order, Positive
from ..expr.clocks import Sampler, sample_clock
from ..expr.kernels import call
from ..expr.nodes import Kernel
from ..expr.signal import Signal, as_signal, concatenate, widened
from ..expr.trace import like, require, single, tunable
from . import rls_kernel

CEILING = 1e6  # Without excitation, the covariance grows to this multiple of its start and no further.


_UPDATE = Kernel("rls_update", rls_kernel.update.load, arrays=2, source=rls_kernel.update.source)


def _least_squares(
    block: "RLS | DeltaEstimator", clock: Sampler, regressor: Signal, measurement: Signal
) -> tuple[Signal, ...]:
    """The held estimate, prediction error and diagonal of the covariance, by the block's settings."""
    n = len(regressor)
    estimate = clock.state(like(regressor, block.initial))
    factors = clock.state(block.covariance * tunable(np.eye(n).ravel()))
    settings = [n, block.method == "directional", block.forgetting, CEILING * block.covariance]
    arguments, arrays = [*settings, measurement, regressor], [estimate, factors]
    results = call(_UPDATE, arguments, 1 + 2 * n, 2 * n, arrays=arrays, array_result=n * n, when=clock.fires)
    error, variances = results[0], results[1 + n : 1 + 2 * n]
    estimate.next, factors.next = results[1 : 1 + n], results[1 + 2 * n :]
    estimate.steady = factors.steady = False
    return clock.hold(estimate.next, estimate.initial), clock.hold(error), clock.hold(variances)


class RLS(Block):
    """Recursive least squares of measurement = estimate · regressor. The estimate includes this sample.

    `error` is the prediction error before the update, and `variance` the covariance's diagonal. Directional
    forgetting discounts only what the new sample renews. Without excitation the covariance stays below a
    million times its start.
    """

    size: Order
    sample_time: Positive | None = None
    forgetting: Fraction = 1
    method: Literal["exponential", "directional"] = "exponential"
    initial: Numbers = 0
    covariance: Positive = 1000

    _example_ = {"sample_time": 1}

    @property
    def output_ports(self) -> tuple[str, ...]:
        return ("estimate", "error", "variance")

    def equations(self, regressor: Signal, measurement: Signal) -> tuple[Signal, ...]:
        regressor = widened(regressor, self.size, "the regressor")
        return _least_squares(self, sample_clock(self.sample_time), regressor, single(measurement, "the measurement"))


class DeltaEstimator(Block):
    """Estimates (bm·sᵐ + … + b0)/(sⁿ + … + a0) from u and y, by RLS on the delta-operator model.

    n is `order` and m is `zeros`. `initial` and `estimate` list the a's and then the b's, in descending
    powers; `num` and `den` are the two polynomials. Samples before t = 0 are 0.
    """

    order: Order
    sample_time: Positive
    zeros: Integer = 0
    forgetting: Fraction = 1
    method: Literal["exponential", "directional"] = "directional"
    initial: Numbers = 0
    covariance: Positive = 1000

    _symbol_ = "δ-model RLS"

    @property
    def output_ports(self) -> tuple[str, ...]:
        return ("num", "den", "estimate", "error")

    def equations(self, u: Signal, y: Signal) -> tuple[Signal, ...]:
        n, clock = self.order, Sampler(self.sample_time)
        require(0 <= self.zeros < n, f"zeros must be from 0 to {n - 1}, one less than the order.")
        # Oldest first. Only past inputs are used, so the controller that this tunes makes no algebraic loop.
        inputs, outputs = clock.state([0] * n), clock.state([0] * n)
        inputs.next, outputs.next = (
            concatenate([inputs[1:], single(u, "u")]),
            concatenate([outputs[1:], single(y, "y")]),
        )

        def delta(samples: Signal, power: int) -> Signal:
            terms = [(-1) ** (power - j) * math.comb(power, j) * samples[j] for j in range(power + 1)]
            return as_signal(sum(terms)) / self.sample_time**power

        regressor = [-delta(outputs, power) for power in reversed(range(n))]
        regressor += [delta(inputs, power) for power in reversed(range(self.zeros + 1))]
        estimate, error, _ = _least_squares(self, clock, concatenate(regressor), delta(concatenate([outputs, y]), n))
        return estimate[n:], concatenate([1, estimate[:n]]), estimate, error
