"""Model reduction, by a balanced realisation whose weakest states are taken to be at rest."""

import numpy as np

from ..errors import DiagramError
from .statespace import Realisation, balanced_states

MARGINAL = 1e-9  # A mode that decays more slowly than this share of the fastest is kept, as an unstable one is.
UNFELT = 1e-12  # A Hankel singular value below this share of the greatest is rounding.


def _split(system: Realisation, is_sampled: bool) -> tuple[Realisation, Realisation]:
    """The modes that decay and those that do not, as two systems in parallel. The first has the direct term."""
    from scipy.linalg import schur, solve_sylvester

    slowest = MARGINAL * np.abs(system.a).max()

    def decays(real: float, imaginary: float) -> bool:
        return bool(np.hypot(real, imaginary) < 1 - MARGINAL if is_sampled else real < -slowest)

    a, basis, count = schur(system.a, sort=decays)
    b = basis.T @ system.b
    c = system.c @ basis
    stable = slice(count)
    lasting = slice(count, None)
    coupling = a[stable, lasting]
    if coupling.size:
        coupling = solve_sylvester(a[stable, stable], -a[lasting, lasting], -coupling)
    return (
        Realisation(a[stable, stable], b[stable] - coupling @ b[lasting], c[:, stable], system.d),
        Realisation(a[lasting, lasting], b[lasting], c[:, stable] @ coupling + c[:, lasting], 0 * system.d),
    )


def _gramian_root(a: np.ndarray, b: np.ndarray, is_sampled: bool) -> np.ndarray:
    """An R for which R·Rᵀ is the controllability Gramian."""
    from scipy.linalg import solve_continuous_lyapunov, solve_discrete_lyapunov

    gramian = solve_discrete_lyapunov(a, b @ b.T) if is_sampled else solve_continuous_lyapunov(a, -b @ b.T)
    sizes, directions = np.linalg.eigh((gramian + gramian.T) / 2)
    return np.asarray(directions * np.sqrt(sizes.clip(0)))


def _balanced(system: Realisation, is_sampled: bool) -> Realisation:
    """The stable system in states that are as easy to reach as to see, the strongest first."""
    reach = _gramian_root(system.a, system.b, is_sampled)
    sight = _gramian_root(system.a.T, system.c.T, is_sampled)
    left, hankel, right = np.linalg.svd(sight.T @ reach)
    is_felt = hankel > UNFELT * hankel[0]
    scales = np.sqrt(hankel[is_felt])
    to_old = reach @ right[is_felt].T / scales
    to_new = (sight @ left[:, is_felt] / scales).T
    return Realisation(to_new @ system.a @ to_old, to_new @ system.b, system.c @ to_old, system.d)


def _with_rest_settled(system: Realisation, count: int, is_sampled: bool) -> Realisation:
    """Keep so many states, and put the others at their steady values. That keeps the steady-state gain."""
    a, b, c, d = system
    kept = slice(count)
    rest = slice(count, None)
    changes = a[rest, rest] - np.eye(len(a[rest])) if is_sampled else a[rest, rest]
    by_states = -np.linalg.solve(changes, a[rest, kept])
    by_inputs = -np.linalg.solve(changes, b[rest])
    return Realisation(
        a[kept, kept] + a[kept, rest] @ by_states,
        b[kept] + a[kept, rest] @ by_inputs,
        c[:, kept] + c[:, rest] @ by_states,
        d + c[:, rest] @ by_inputs,
    )


def reduced_to(system: Realisation, order: int, is_sampled: bool) -> Realisation:
    """The system with at most so many states. Its integrators and unstable modes stay as they are."""
    from scipy.linalg import block_diag

    stable, lasting = _split(balanced_states(system), is_sampled)
    if order < len(lasting.a):
        raise DiagramError(
            f"the model has {len(lasting.a)} modes that do not decay, and they must stay. Give at least that order."
        )
    small = _with_rest_settled(_balanced(stable, is_sampled), order - len(lasting.a), is_sampled)
    a = block_diag(small.a, lasting.a)
    return Realisation(a, np.vstack([small.b, lasting.b]), np.hstack([small.c, lasting.c]), small.d)
