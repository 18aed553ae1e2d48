"""The parts of a linear model: some of its paths, its zeros, and a dead time that stands in series with the rest."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from ..errors import DiagramError, shorten, suggest
from .evaluation import links_of, transfer_matrix
from .frequencies import frequency_range, poles_of
from .statespace import Realisation, balanced_states, reached
from .transfer import TransferModel

if TYPE_CHECKING:
    from .model import LinearModel

Choice: TypeAlias = str | int | slice | Sequence[str | int]

NEGLIGIBLE = 1e-12  # in a system whose matrices have the size 1
SAME_DELAY = 1e-6  # as a share of all dead times together


def chosen(choice: Choice, names: Sequence[str], kind: str) -> list[int]:
    """The numbers of these inputs or outputs. A vector's name stands for all its elements."""
    numbers = list(range(len(names)))
    if isinstance(choice, slice):
        found = numbers[choice]
    elif isinstance(choice, list | tuple):
        found = [number for part in choice for number in chosen(part, names, kind)]
    elif isinstance(choice, str):
        found = [number for number in numbers if choice in (names[number], names[number].rpartition("[")[0])]
    elif isinstance(choice, int | np.integer) and -len(names) <= choice < len(names):
        found = [numbers[choice]]
    else:
        found = []
    if not found:
        raise DiagramError(f"the model has no {kind} {shorten(choice)}. {suggest(choice, names)}")
    return found


def paths_between(model: "LinearModel", outputs: list[int], inputs: list[int]) -> "LinearModel":
    """The model from these inputs to these outputs, with only the states and dead times that lie between them."""
    from scipy import sparse

    n = len(model.B)
    m = len(model.inputs)
    p = len(model.outputs)
    # The nodes are the states, and then the dead times.
    links = sparse.coo_array(links_of(model))
    count = n + len(model.delays)
    driven = np.flatnonzero(np.vstack([model.B[:, inputs], model.D[p:, inputs]]).any(axis=1))
    seen = np.flatnonzero(np.hstack([model.C[outputs], model.D[outputs, m:]]).any(axis=0))
    is_kept = reached(links.col, links.row, driven, count) & reached(links.row, links.col, seen, count)

    states = np.flatnonzero(is_kept[:n])
    delays = np.flatnonzero(is_kept[n:])
    rows = np.r_[outputs, p + delays]
    columns = np.r_[inputs, m + delays]
    return replace(
        model,
        A=links.tocsr()[states][:, states],
        B=model.B[np.ix_(states, columns)],
        C=model.C[np.ix_(rows, states)],
        D=model.D[np.ix_(rows, columns)],
        delays=model.delays[delays],
        inputs=[model.inputs[number] for number in inputs],
        outputs=[model.outputs[number] for number in outputs],
        state_names=[model.state_names[number] for number in states.tolist()] if model.state_names else (),
    )


def _with_full_direct_term(system: Realisation) -> Realisation:
    """A smaller system with the same zeros, whose D has full row rank (Emami-Naeini and Van Dooren, 1982).

    An output without a direct term is zero only if the states that it sees are. So their rates take its place.
    """
    a, b, c, d = system
    while True:
        rotation, sizes, _ = np.linalg.svd(d)
        direct = np.count_nonzero(sizes > NEGLIGIBLE)
        c = rotation.T @ c
        d = rotation.T @ d
        _, sizes, directions = np.linalg.svd(c[direct:])
        seen, rest = np.split(directions, [np.count_nonzero(sizes > NEGLIGIBLE)])
        if not len(seen):
            return Realisation(a, b, c[:direct], d[:direct])
        c = np.vstack([seen @ a, c[:direct]]) @ rest.T
        d = np.vstack([seen @ b, d[:direct]])
        a = rest @ a @ rest.T
        b = rest @ b


def invariant_zeros(system: Realisation) -> np.ndarray:
    """Where the system matrix loses rank. Unlike its pencil's eigenvalues, they include none that rounding has made."""
    a, b, c, d = balanced_states(system)
    speed = np.abs(a).max(initial=0) or 1.0
    b = b / speed
    input_sizes = np.abs(b).max(axis=0, initial=0)
    input_sizes[input_sizes == 0] = 1
    output_sizes = np.abs(np.hstack([c, d / input_sizes])).max(axis=1, keepdims=True)
    output_sizes[output_sizes == 0] = 1
    scaled = Realisation(a / speed, b / input_sizes, c / output_sizes, d / input_sizes / output_sizes)

    a, b, c, d = _with_full_direct_term(scaled)
    a, b, c, d = _with_full_direct_term(Realisation(a.T, c.T, b.T, d.T))
    return np.sort_complex(speed * np.linalg.eigvals(a - b @ np.linalg.pinv(d) @ c))


def with_wires_for_delays(model: "LinearModel") -> Realisation:
    """The model as it is if all its dead times are zero."""
    m = len(model.inputs)
    p = len(model.outputs)
    through = np.linalg.pinv(np.eye(len(model.delays)) - model.D[p:, m:])
    by_states = through @ model.C[p:]
    by_inputs = through @ model.D[p:, :m]
    return Realisation(
        model.A + model.B[:, m:] @ by_states,
        model.B[:, :m] + model.B[:, m:] @ by_inputs,
        model.C[:p] + model.D[:p, m:] @ by_states,
        model.D[:p, :m] + model.D[:p, m:] @ by_inputs,
    )


def _telling_points(model: "LinearModel") -> np.ndarray:
    """Values of s that span the model's frequencies, and lie beside the axis, where no pole is likely to be."""
    low, high = frequency_range(model, poles_of(model))
    return np.geomspace(low / 3, high, 9) * 1j + low / 7


def series_delay(model: "LinearModel") -> float | None:
    """The θ for which the model's determinant is e^(−θs) times a rational function, if there is one."""
    total = float(model.delays.sum())
    if not total:
        return 0.0
    if len(model.inputs) != len(model.outputs):
        return None
    s = np.append(0.7 / total, 0.1 / total + 1j * _telling_points(model).imag)
    with np.errstate(all="ignore"):
        undelayed = transfer_matrix(replace(model, delays=0 * model.delays), s)
        ratios = np.linalg.det(transfer_matrix(model, s)) / np.linalg.det(undelayed)
        delay = -np.log(np.abs(ratios[0])) / s[0].real
        is_in_series = np.allclose(ratios, np.exp(-delay * s), rtol=SAME_DELAY, atol=0)
    return max(float(delay), 0.0) if is_in_series else None


def as_transfer_model(model: "LinearModel") -> TransferModel | None:
    """A single path as a ratio of polynomials and a dead time. It has no such form if it is sampled, or has echoes."""
    delay = None if model.dt else series_delay(model)
    if delay is None:
        return None
    system = with_wires_for_delays(model)
    poles = np.linalg.eigvals(system.a)
    poles[np.abs(poles) < NEGLIGIBLE * np.abs(system.a).max(initial=0)] = 0
    num = np.atleast_1d(np.poly(invariant_zeros(system)).real)
    den = np.atleast_1d(np.poly(poles).real)

    s = _telling_points(model)[:1]
    value = transfer_matrix(replace(model, delays=0 * model.delays), s).item()
    gain = value * np.polyval(den, s[0]) / np.polyval(num, s[0])
    return TransferModel(gain.real * num, den, delay)
