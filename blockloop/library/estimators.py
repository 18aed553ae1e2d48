"""Online estimation of a model's parameters."""

import math
from typing import Literal

import numpy as np

from ..blocks.base import Block
from ..blocks.parameters import Fraction, Integer, Numbers, Order, Positive
from ..expr.clocks import Sampler, sample_clock
from ..expr.kernels import call
from ..expr.nodes import Kernel
from ..expr.signal import Signal, as_signal, concatenate, full_like, widened
from ..expr.trace import require, single, tunable
from . import rls_kernel

CEILING = 1e6  # Without excitation, the covariance grows to this multiple of its start and no further.


_UPDATE = Kernel("rls_update", rls_kernel.update.load, arrays=2, source=rls_kernel.update.source)


def _least_squares(
    block: "RLS | DeltaEstimator", clock: Sampler, regressor: Signal, measurement: Signal
) -> tuple[Signal, Signal, Signal]:
    """The held estimate, prediction error and diagonal of the covariance, by the block's settings."""
    n = len(regressor)
    estimate = clock.state(full_like(regressor, block.initial))
    factors = clock.state(block.covariance * tunable(np.eye(n).ravel()))

    settings = [n, block.method == "directional", block.forgetting, CEILING * block.covariance]
    arguments = [*settings, measurement, regressor]
    scalar_results = 1 + 2 * n
    work_space = 2 * n
    results = call(
        _UPDATE, arguments, scalar_results, work_space, arrays=[estimate, factors], array_result=n * n, when=clock.fires
    )

    error = results[0]
    variances = results[1 + n : scalar_results]
    estimate.next = estimate + results[1 : 1 + n]
    factors.next = results[scalar_results:]
    estimate.steady = factors.steady = False
    return clock.hold(estimate.next, estimate.initial), clock.hold(error), clock.hold(variances)


class RLS(Block):
    """Recursive least squares of measurement = estimate · regressor, every `sample_time`.

    The estimate has `size` elements and includes this sample. It starts at `initial`, with `covariance` on the
    diagonal of its covariance. `error` is the prediction error before the update, and `variance` that diagonal.

    A `forgetting` factor below 1 discounts old samples: all alike with the `method` exponential, and with directional
    only what the new sample renews. Without excitation the covariance stays below a million times its start.
    """

    size: Order
    sample_time: Positive | None = None
    forgetting: Fraction = 1
    method: Literal["exponential", "directional"] = "exponential"
    initial: Numbers = 0
    covariance: Positive = 1000

    _family_ = "Estimation and adaptive control"
    _units_ = {"sample_time": "t"}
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
    powers; `num` and `den` are the two polynomials. `sample_time`, `forgetting`, `method` and `covariance` are as in
    `RLS`. Samples before t = 0 are 0.
    """

    order: Order
    sample_time: Positive
    zeros: Integer = 0
    forgetting: Fraction = 1
    method: Literal["exponential", "directional"] = "directional"
    initial: Numbers = 0
    covariance: Positive = 1000

    _family_ = "Estimation and adaptive control"
    _units_ = {"sample_time": "t"}
    _symbol_ = "δ-model RLS"

    @property
    def output_ports(self) -> tuple[str, ...]:
        return ("num", "den", "estimate", "error")

    def equations(self, u: Signal, y: Signal) -> tuple[Signal, ...]:
        n = self.order
        clock = Sampler(self.sample_time)
        require(0 <= self.zeros < n, f"zeros must be from 0 to {n - 1}, one less than the order.")

        # Oldest first. Only past inputs are used, so the controller that this tunes makes no algebraic loop.
        inputs = clock.state([0] * n)
        outputs = clock.state([0] * n)
        inputs.next = concatenate([inputs[1:], single(u, "u")])
        outputs.next = concatenate([outputs[1:], single(y, "y")])

        def delta(samples: Signal, power: int) -> Signal:
            """The forward difference quotient of this order, at the oldest sample."""
            terms = [(-1) ** (power - j) * math.comb(power, j) * samples[j] for j in range(power + 1)]
            return as_signal(sum(terms)) / self.sample_time**power

        output_terms = [-delta(outputs, power) for power in reversed(range(n))]
        input_terms = [delta(inputs, power) for power in reversed(range(self.zeros + 1))]
        regressor = concatenate(output_terms + input_terms)
        measurement = delta(concatenate([outputs, y]), n)
        estimate, error, _ = _least_squares(self, clock, regressor, measurement)
        return estimate[n:], concatenate([1, estimate[:n]]), estimate, error
