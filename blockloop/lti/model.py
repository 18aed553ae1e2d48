"""Linear models that keep their dead times."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from types import ModuleType
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from ..arguments import expect_numbers
from ..errors import DiagramError, missing_extra, shorten
from ..files import PathLike
from .balancing import reduced_to
from .banded import Band, band_of
from .evaluation import transfer_matrix
from .folding import FoldedModel, folded
from .frequencies import check_size
from .pade import without_delays
from .statespace import Realisation, controllable_form
from .structure import Choice, chosen, invariant_zeros, paths_between, series_delay, with_wires_for_delays
from .transfer import TransferModel

if TYPE_CHECKING:
    import control
    from matplotlib.figure import Figure
    from scipy import signal, sparse

    from ..graph.subsystem import Subsystem
    from ..simulation.result import Result
    from ..views.canvas import GivenAxes

DENSE_SIZE = 60  # With more states, sparse factors are quicker.
FOLDED_SIZE = 12  # A sampled model is folded if it has more states than this that do not read themselves.
SINGULAR = 1e13  # as a condition number
INTEGRATOR_SHARE = 1e-11  # A pole that is slower than this share of the fastest counts as an integrator.
NEAR_ZERO_SHARE = 1e-7  # At this share of the slowest pole, the response is the steady one.


def control_module() -> ModuleType:
    """python-control, which is optional and slow to import."""
    try:
        import control
    except ImportError:
        raise missing_extra("This conversion", "control") from None
    return control


class _StateMatrix:
    """A field that may be given a sparse matrix, and always reads as an array.

    A PDE's can be too large for an array, and its frequency response needs none. So the array is made when it is read.
    """

    def __set__(self, model: "LinearModel", matrix: "np.ndarray | sparse.sparray") -> None:
        vars(model)["A"] = matrix

    def __get__(self, model: "LinearModel | None", owner: type) -> "np.ndarray | _StateMatrix":
        if model is None:
            return self
        matrix = vars(model)["A"]
        if not isinstance(matrix, np.ndarray):
            matrix = vars(model)["A"] = matrix.toarray()
        return np.asarray(matrix)


@dataclass(frozen=True, eq=False, repr=False)
class LinearModel:
    """dx/dt = A·x + B·[u; w] and [y; z] = C·x + D·[u; w], where w[i](t) = z[i](t − delays[i]).

    Without dead times this is the usual state-space form. A sampled model has x[k + 1] in the place of dx/dt, and its
    dead times are among its states.

    `model["y", "u"]` is the part from the input u to the output y. Each side is a name, a number, a list or a slice.

    Attributes
    ----------
    A, B, C, D : ndarray
        The matrices.
    delays : ndarray
        The dead times that lead from the last rows of C and D to the last columns of B and D.
    inputs, outputs, state_names : sequence of str
        The names of the elements of u, y and x.
    dt : float or None
        The period of a sampled model.
    pade_order : int or None
        The order that was given to `linearize`. The methods that approximate dead times take it by default.
    """

    A: np.ndarray
    B: np.ndarray
    C: np.ndarray
    D: np.ndarray
    delays: np.ndarray
    inputs: Sequence[str]
    outputs: Sequence[str]
    dt: float | None = None
    state_names: Sequence[str] = ()
    pade_order: int | None = None

    def __getitem__(self, key: tuple[Choice, Choice]) -> "LinearModel":
        if not isinstance(key, tuple) or len(key) != 2:
            raise DiagramError('a part of a model is chosen by its output and its input, as in model["y", "u"].')
        return paths_between(self, chosen(key[0], self.outputs, "output"), chosen(key[1], self.inputs, "input"))

    def step(self, stop: float | None = None) -> "Result":
        """The response from rest to a unit step in each input at t = 0, with exact dead times.

        Parameters
        ----------
        stop : float, optional
            The last time. By default a stable response has settled by then.

        Returns
        -------
        Result
            With one input, its signals are named as the outputs. With several, they are named like "y from u".
        """
        from ..analysis.linear_blocks import step_response

        return step_response(self, stop)

    def block(self) -> "Subsystem":
        """Make a block of the model, with exact dead times. It starts at rest, and its signals are deviations.

        Returns
        -------
        Subsystem
            Its ports are named as the inputs and outputs, with "_" for each "." and "/".
        """
        from ..analysis.linear_blocks import block_of

        return block_of(self)

    def frequency_response(self, omega: ArrayLike) -> np.ndarray:
        """The frequency response, with exact dead times.

        Parameters
        ----------
        omega : array_like
            Angular frequencies.

        Returns
        -------
        ndarray
            Complex values, as (outputs, inputs, frequencies).
        """
        try:
            frequencies = np.asarray(omega, dtype=float).ravel()
        except (TypeError, ValueError):
            raise DiagramError(f"omega must be numbers, not {shorten(omega)}.") from None
        return _response_at(self, 1j * frequencies)

    def dcgain(self) -> np.ndarray:
        """The steady-state gains.

        Returns
        -------
        ndarray
            The gains as (outputs, inputs). That of a path with an integrator is infinite.
        """
        at_zero = self.frequency_response(0)[..., 0].real
        near, nearer = np.moveaxis(_near_zero(self, [100, 1]).real, -1, 0)
        is_infinite = np.abs(nearer) > 10 * np.abs(near)
        # An integrator on another path, or one that a zero cancels, spoils the value at 0 itself.
        is_exact = np.isclose(at_zero, nearer, rtol=1e-3, atol=np.abs(near - nearer))
        finite = np.where(is_exact, at_zero, nearer)
        return np.where(is_infinite, np.copysign(np.inf, nearer), finite)

    def poles(self, pade_order: int | None = None) -> np.ndarray:
        """The poles, in s, or in z for a sampled model.

        Parameters
        ----------
        pade_order : int, optional
            Approximate the dead times to this order. A loop through a dead time has endless poles, and needs it.

        Returns
        -------
        ndarray
            Complex values, sorted by their real parts.
        """
        if pade_order is None:
            pade_order = self.pade_order
        if pade_order is None and _has_delayed_loop(self):
            raise DiagramError("a loop through a dead time has endless poles. poles(pade_order=4) gives the slowest.")
        a = self.A if pade_order is None else _rational(self, pade_order).a
        return np.sort_complex(np.linalg.eigvals(a))

    def zeros(self, pade_order: int | None = None) -> np.ndarray:
        """The zeros, in s, or in z for a sampled model. With several inputs or outputs, they are the invariant zeros.

        Parameters
        ----------
        pade_order : int, optional
            Approximate the dead times to this order. Paths that differ in their dead times make endless zeros, and
            need it. A dead time in series has none.

        Returns
        -------
        ndarray
            Complex values, sorted by their real parts.
        """
        check_size(self)
        if pade_order is not None or self.pade_order is not None:
            return invariant_zeros(_rational(self, pade_order))
        if series_delay(self) is None:
            raise DiagramError("these dead times are not in series. zeros(pade_order=4) approximates them.")
        return invariant_zeros(with_wires_for_delays(self))

    def reduce(self, order: int) -> "LinearModel":
        """A model with fewer states, from a balanced realisation.

        The steady-state gains, the dead times, the integrators and the unstable poles stay exact.

        Parameters
        ----------
        order : int
            The greatest number of states.

        Returns
        -------
        LinearModel
        """
        if not isinstance(order, int | np.integer) or order < 0:
            raise DiagramError(f"order must be a number of states, not {shorten(order)}.")
        if order >= len(self.B):
            return self
        check_size(self)
        a, b, c, d = reduced_to(Realisation(self.A, self.B, self.C, self.D), order, is_sampled=bool(self.dt))
        return replace(self, A=a, B=b, C=c, D=d, state_names=())

    def rga(self, omega: float = 0) -> np.ndarray:
        """Bristol's relative gain array.

        Parameters
        ----------
        omega : float
            One angular frequency.

        Returns
        -------
        ndarray
            The relative gains as (outputs, inputs). Above the frequency 0 they are complex.
        """
        expect_numbers(omega=omega)
        gains = self.frequency_response(omega)[..., 0] if omega else self.dcgain()
        if not np.isfinite(gains).all():  # Scaling a row or a column changes nothing, so an integrator drops out.
            gains = _near_zero(self, [1])[..., 0].real
        if len(gains) != len(gains.T):
            return np.asarray(gains * np.linalg.pinv(gains).T)

        row_sizes = np.where(gains.any(axis=1), np.abs(gains).max(axis=1), 1)
        scaled = gains / row_sizes[:, None]
        scaled /= np.where(scaled.any(axis=0), np.abs(scaled).max(axis=0), 1)
        if np.linalg.cond(scaled) > SINGULAR:
            raise DiagramError(
                "the gains are singular here, so they have no relative gain array. Choose other signals."
            )
        return np.asarray(scaled * np.linalg.inv(scaled).T)

    def singular_values(self, omega: ArrayLike) -> np.ndarray:
        """The singular values of the frequency response.

        Parameters
        ----------
        omega : float or array_like
            Angular frequencies.

        Returns
        -------
        ndarray
            The largest first, as (values, frequencies); for one frequency, as (values,).
        """
        responses = np.moveaxis(self.frequency_response(omega), -1, 0)
        is_finite = np.isfinite(responses).all(axis=(1, 2))
        values = np.full((len(responses), min(responses.shape[1:])), np.inf)
        values[is_finite] = np.linalg.svd(responses[is_finite], compute_uv=False)
        return values.T if np.ndim(omega) else values[0]

    def to_control(self, pade_order: int | None = None) -> "control.StateSpace":
        """Convert the model for python-control.

        Parameters
        ----------
        pade_order : int, optional
            The order to which dead times are approximated. That library has none, so a model with one needs this.

        Returns
        -------
        control.StateSpace
            Its signals have this model's names, with "_" for each ".", which that library does not allow.
        """
        system = _rational(self, pade_order)
        names = {"inputs": _control_labels(self.inputs), "outputs": _control_labels(self.outputs)}
        if self.state_names:
            added_states = ["Padé"] * (len(system.a) - len(self.state_names))
            names["states"] = _control_labels([*self.state_names, *added_states])
        return control_module().ss(*system, self.dt or 0, **names)

    def to_scipy(self, pade_order: int | None = None) -> "signal.StateSpace":
        """Convert the model for scipy.signal.

        Parameters
        ----------
        pade_order : int, optional
            The order to which dead times are approximated. That library has none, so a model with one needs this.

        Returns
        -------
        scipy.signal.StateSpace
        """
        from scipy import signal

        matrices = _rational(self, pade_order)
        return signal.StateSpace(*matrices, dt=self.dt) if self.dt else signal.StateSpace(*matrices)

    def bode(self, omega: ArrayLike | None = None, path: PathLike | None = None, *, ax: "GivenAxes" = None) -> "Figure":
        """Plot gain and phase against frequency.

        Parameters
        ----------
        omega : array_like, optional
            Angular frequencies. By default they cover the model's poles and dead times.
        path : str or Path, optional
            A file to save the figure to.
        ax : pair of Axes, optional
            Where to draw the gain and the phase.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from ..views.frequency import plot_bode

        return plot_bode(self, omega, path, ax=ax)

    def nyquist(
        self, omega: ArrayLike | None = None, path: PathLike | None = None, *, ax: "GivenAxes" = None
    ) -> "Figure":
        """Plot the first input's response in the complex plane.

        Parameters
        ----------
        omega : array_like, optional
            Angular frequencies. By default they cover the model's poles and dead times.
        path : str or Path, optional
            A file to save the figure to.
        ax : Axes, optional
            Where to draw.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from ..views.frequency import plot_nyquist

        return plot_nyquist(self, omega, path, ax=ax)

    @cached_property
    def _sparse_a(self) -> "sparse.coo_array":
        from scipy import sparse

        return sparse.coo_array(vars(self)["A"])

    @cached_property
    def _folded_(self) -> FoldedModel | None:
        if not self.dt or len(self.B) - np.count_nonzero(vars(self)["A"].diagonal()) <= FOLDED_SIZE:
            return None
        return folded(self._sparse_a, self.B, self.C, self.D)

    @cached_property
    def _links_(self) -> "np.ndarray | sparse.csc_array":
        """From the states and what leaves the dead times, to the rates and what enters the dead times."""
        n, m, p = _sizes(self)
        if n <= DENSE_SIZE:
            return np.block([[self.A, self.B[:, m:]], [self.C[p:], self.D[p:, m:]]])
        from scipy import sparse

        by_states = sparse.vstack([self._sparse_a, sparse.coo_array(self.C[p:])])
        by_delays = sparse.coo_array(np.vstack([self.B[:, m:], self.D[p:, m:]]))
        return sparse.hstack([by_states, by_delays], format="csc")

    @cached_property
    def _band_(self) -> Band | None:
        return band_of(self._links_)

    def __repr__(self) -> str:
        ends = f"from {list(self.inputs)} to {list(self.outputs)}"
        timing = f"dt = {self.dt:g}" if self.dt else f"delays {self.delays.tolist()}"
        return f"<LinearModel {ends}: {len(self.B)} states, {timing}>"


# In the class's body it would count as the field's default.
LinearModel.A = _StateMatrix()  # type: ignore[assignment, misc]


def linear_model_of(
    paths: Mapping[tuple[int, int], TransferModel], inputs: Sequence[str], outputs: Sequence[str]
) -> LinearModel:
    """The model that has these paths, by the numbers of their output and their input, and no others."""
    systems = [controllable_form(path.num, path.den) for path in paths.values()]
    delays = [path.delay for path in paths.values() if path.delay]
    order = sum(len(system.a) for system in systems)
    a = np.zeros((order, order))
    b = np.zeros((order, len(inputs) + len(delays)))
    c = np.zeros((len(outputs) + len(delays), order))
    d = np.zeros((len(c), b.shape[1]))

    states = slice(0, 0)
    delays_so_far = 0
    for ((row, column), path), system in zip(paths.items(), systems):
        if path.delay:  # The input leaves by an added output, and comes back by an added input.
            d[len(outputs) + delays_so_far, column] = 1
            column = len(inputs) + delays_so_far
            delays_so_far += 1
        states = slice(states.stop, states.stop + len(system.a))
        a[states, states] = system.a
        b[states, column] = system.b.ravel()
        c[row, states] = system.c.ravel()
        d[row, column] = system.d.item()
    return LinearModel(a, b, c, d, np.array(delays, dtype=float), list(inputs), list(outputs))


def _control_labels(names: Sequence[str]) -> list[str]:
    """The names as python-control takes them: without dots, and no two alike."""
    labels: dict[str, None] = {}
    for name in names:
        label = stem = name.replace(".", "_")
        copies = 1
        while label in labels:
            copies += 1
            label = f"{stem}_{copies}"
        labels[label] = None
    return list(labels)


def _sizes(model: LinearModel) -> tuple[int, int, int]:
    """The numbers of states, inputs and outputs."""
    return len(model.B), len(model.inputs), len(model.outputs)


def negated(model: LinearModel) -> LinearModel:
    """The model with the signs of its outputs changed. A sparse A stays so."""
    signs = np.array([-1.0] * len(model.outputs) + [1.0] * len(model.delays))[:, None]
    return replace(model, A=vars(model)["A"], C=signs * model.C, D=signs * model.D)


def with_feedback(model: LinearModel, b: np.ndarray, gains: np.ndarray) -> "np.ndarray | sparse.sparray":
    """A + b·gains, which is sparse for a large model."""
    if len(b) <= DENSE_SIZE:
        return np.asarray(model.A + b @ gains)
    from scipy import sparse

    return model._sparse_a + sparse.csr_array(b) @ sparse.csr_array(gains)


def _response_at(model: LinearModel, s: np.ndarray) -> np.ndarray:
    """The transfer matrix at these s, also for a sampled model, as (outputs, inputs, frequencies)."""
    points = np.exp(s * model.dt) if model.dt else s
    return transfer_matrix(model, points).transpose(1, 2, 0)


def _near_zero(model: LinearModel, multiples: Sequence[float]) -> np.ndarray:
    """The transfer matrix at real s that are far slower than all but the integrators."""
    poles = np.linalg.eigvals(model.A)
    speeds = np.abs(poles - 1) / model.dt if model.dt else np.abs(poles)
    speeds = speeds[speeds > INTEGRATOR_SHARE * speeds.max(initial=0)]
    speeds = np.concatenate([speeds, 1 / model.delays[model.delays > 0]])
    slowest = speeds.min() if len(speeds) else 1 / (model.dt or 1)
    return _response_at(model, NEAR_ZERO_SHARE * np.multiply(multiples, slowest, dtype=complex))


def _has_delayed_loop(model: LinearModel) -> bool:
    from scipy.sparse.csgraph import connected_components

    n, m, p = _sizes(model)
    # The nodes are the states, and then the dead times.
    links = np.block([[model.A, model.B[:, m:]], [model.C[p:], model.D[p:, m:]]]) != 0
    _, components = connected_components(links, connection="strong")
    is_in_loop = (np.bincount(components)[components] > 1) | links.diagonal()
    return bool(is_in_loop[n:].any())


def _rational(model: LinearModel, pade_order: int | None) -> Realisation:
    """The model's matrices, with any dead times approximated."""
    system = Realisation(model.A, model.B, model.C, model.D)
    if not len(model.delays):
        return system
    if pade_order is None:
        pade_order = model.pade_order
    if pade_order is None:
        raise DiagramError(
            "this model has dead time, which that library cannot hold. Give pade_order to approximate it."
        )
    return without_delays(system, model.delays, pade_order)
