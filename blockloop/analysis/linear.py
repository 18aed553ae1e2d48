"""Linear models that keep their dead times."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..blocks.conversion import control_module
from ..design import pade
from ..errors import DiagramError
from ..files import PathLike

DENSE_SIZE = 60


@dataclass(frozen=True, eq=False, repr=False)
class LinearModel:
    """dx/dt = A·x + B·[u; w] and [y; z] = C·x + D·[u; w], where w[i](t) = z[i](t − delays[i]).

    Without dead times this is the usual state-space form. A is a scipy sparse array if it is large.
    """

    A: Any
    B: np.ndarray
    C: np.ndarray
    D: np.ndarray
    delays: np.ndarray
    inputs: Sequence[str]
    outputs: Sequence[str]

    def frequency_response(self, omega: Any) -> np.ndarray:
        """The response at these angular frequencies, as (outputs, inputs, frequencies)."""
        return np.moveaxis(self._at(1j * np.atleast_1d(np.asarray(omega, dtype=float)).ravel()), 0, -1)

    def to_control(self, pade_order: int | None = None) -> Any:
        """A python-control system. That library has no dead time, so a model with one needs a `pade_order`."""
        return control_module().ss(*self._rational(pade_order))

    def to_scipy(self, pade_order: int | None = None) -> Any:
        """A scipy.signal system. That library has no dead time, so a model with one needs a `pade_order`."""
        from scipy import signal

        return signal.StateSpace(*self._rational(pade_order))

    def bode(self, omega: Any = None, path: PathLike | None = None) -> Any:
        """Plot gain and phase, and save to `path` if given. Returns the matplotlib figure."""
        from ..views.frequency import plot_bode

        return plot_bode(self, omega, path)

    def nyquist(self, omega: Any = None, path: PathLike | None = None) -> Any:
        """Plot the first input's response in the complex plane. Returns the matplotlib figure."""
        from ..views.frequency import plot_nyquist

        return plot_nyquist(self, omega, path)

    def __repr__(self) -> str:
        ends = f"from {list(self.inputs)} to {list(self.outputs)}"
        return f"<LinearModel {ends}: {len(self.B)} states, delays {self.delays.tolist()}>"

    @property
    def _dense(self) -> np.ndarray:
        return np.asarray(self.A if isinstance(self.A, np.ndarray) else self.A.toarray())

    def _at(self, s: np.ndarray) -> np.ndarray:
        """The transfer matrix at complex frequencies, as (frequencies, outputs, inputs)."""
        p, m, n = len(self.outputs), len(self.inputs), len(self.B)
        lags = np.exp(-s[:, None] * self.delays)
        # States and dead times are solved together: an integrator inside a delayed loop is then no pole.
        right = np.vstack([self.B[:, :m], self.D[p:, :m]]).astype(complex)
        solved = np.concatenate(
            [self._solve(s[i : i + 256], lags[i : i + 256], right) for i in range(0, max(len(s), 1), 256)]
        )
        with np.errstate(invalid="ignore"):
            return np.asarray(
                self.C[:p] @ solved[:, :n] + self.D[:p, m:] @ (lags[:, :, None] * solved[:, n:]) + self.D[:p, :m]
            )

    def _solve(self, s: np.ndarray, lags: np.ndarray, right: np.ndarray) -> np.ndarray:
        p, m, n = len(self.outputs), len(self.inputs), len(self.B)
        solved = np.full((len(s), *right.shape), complex(np.inf, np.nan))  # on a pole
        by_lags = np.vstack([self.B[:, m:], self.D[p:, m:]])
        diagonals = np.hstack([np.repeat(s[:, None], n, axis=1), np.ones(lags.shape)])
        if isinstance(self.A, np.ndarray):
            matrices = diagonals[:, :, None] * np.eye(len(right))
            matrices[:, :, :n] -= np.vstack([self.A, self.C[p:]])
            matrices[:, :, n:] -= by_lags * lags[:, None, :]
            regular = np.linalg.slogdet(matrices)[0] != 0
            solved[regular] = np.linalg.solve(matrices[regular], right[None])
            return solved
        from scipy import sparse
        from scipy.sparse.linalg import splu

        links = sparse.hstack(
            [sparse.vstack([self.A, sparse.csc_array(self.C[p:])]), sparse.csc_array(by_lags)], format="csc"
        )
        for i, (diagonal, lag) in enumerate(zip(diagonals, lags)):
            scaled = links.astype(complex)
            scaled.data *= np.repeat(np.concatenate([np.ones(n), lag]), np.diff(links.indptr))
            try:
                solved[i] = splu(sparse.diags_array(diagonal, format="csc") - scaled).solve(right)
            except RuntimeError:
                continue
        return solved

    def _rational(self, order: int | None) -> tuple[np.ndarray, ...]:
        if not len(self.delays):
            return self._dense, self.B, self.C, self.D
        if order is None:
            raise DiagramError(
                "this model has dead time, which that library cannot hold. Give pade_order to approximate it."
            )
        from scipy.linalg import block_diag
        from scipy.signal import tf2ss

        a, b, c, d = tf2ss(*pade(1.0, order)[:2])
        lags = [block_diag(*each) for each in zip(*[(a / delay, b / delay, c, d) for delay in self.delays])]
        p, m, n, extra = len(self.outputs), len(self.inputs), len(self.B), len(lags[0])
        # Each of these gives a vector in terms of [x; the approximations' states; u].
        states, inner = np.eye(n, n + extra + m), np.eye(extra, n + extra + m, n)
        inputs = np.eye(m, n + extra + m, n + extra)
        z = self.C[p:] @ states + self.D[p:, :m] @ inputs
        w = np.linalg.solve(np.eye(len(z)) - lags[3] @ self.D[p:, m:], lags[2] @ inner + lags[3] @ z)
        driven = np.vstack([inputs, w])
        rates = np.vstack(
            [self._dense @ states + self.B @ driven, lags[0] @ inner + lags[1] @ (z + self.D[p:, m:] @ w)]
        )
        outputs = self.C[:p] @ states + self.D[:p] @ driven
        return rates[:, : n + extra], rates[:, n + extra :], outputs[:, : n + extra], outputs[:, n + extra :]
