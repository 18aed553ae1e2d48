"""The steady state that a diagram comes to, where it has several that lie apart.

Newton's method may jump to any of them: to the washout of a reactor, or to one at which a controller is stuck on its
limit. Following the dynamics from the start settles the matter but takes long, so cheaper tests come first.
"""

from dataclasses import dataclass

import numpy as np

from .conservation import VANISHED
from .roots import RUNAWAY, Jacobian, Residual, Search, settled, solver_of

NEAR = 0.05  # as a share of how far an unknown moves
ROUNDING = 1e-9  # as a share of the largest unknown, or of the fastest pole
INSTANT = 1e-3  # An unknown without mass gets this share of the shortest time constant.
OVERSHOOTS = (0.5, 1, 2, 4)  # at which the far side of a root is probed, as multiples of the way to it

# Following the dynamics
MOST_STEPS = 2000
TOLERANCE = 3e-3  # of one step, as a share of how far an unknown has moved
STEPS_PER_TEST = 5


class _Excursions:
    """How far each unknown has been from its start. That is its scale, whatever its unit and its offset."""

    def __init__(self, start: np.ndarray, ignored: np.ndarray) -> None:
        self._start = start
        self._ignored = ignored
        self._furthest = np.zeros_like(start)

    def add(self, v: np.ndarray) -> None:
        self._furthest = np.maximum(self._furthest, np.abs(v - self._start))

    def share(self, difference: np.ndarray, step: np.ndarray | float = 0.0) -> np.ndarray:
        """For each case, the largest element of a difference as a share of its excursion, with one more step."""
        sizes = self._furthest + np.abs(step)
        floor = ROUNDING * (np.abs(self._start) + sizes).max(axis=-1, keepdims=True) + 1e-300
        return np.asarray(np.where(self._ignored, 0, np.abs(difference) / (sizes + floor)).max(axis=-1))


@dataclass(frozen=True)
class Flow:
    """mass · dv/dt = residual(v) from `start`, with a dense Jacobian. No residual depends on the `unread` unknowns."""

    residual: Residual
    jacobian: Jacobian
    mass: np.ndarray
    start: np.ndarray
    unread: np.ndarray

    def _slopes(self, v: np.ndarray) -> np.ndarray:
        return np.nan_to_num(np.asarray(self.jacobian(v)), posinf=0, neginf=0)

    def _positive_mass(self, slopes: np.ndarray) -> np.ndarray:
        has_mass = self.mass > 0
        fastest = (np.abs(slopes[..., has_mass, :]).max(axis=-1) / self.mass[has_mass]).max(initial=0)
        return np.where(has_mass, self.mass, INSTANT / (fastest or 1))

    def _poles(self, slopes: np.ndarray) -> np.ndarray:
        return np.linalg.eigvals(slopes / self._positive_mass(slopes)[:, None])

    def _may_swing_over(self, root: np.ndarray, slopes: np.ndarray) -> np.ndarray:
        """For each case, whether it rings, with a ridge that repels somewhere beyond the root."""
        poles = self._poles(slopes)
        rings = np.asarray((np.abs(poles.imag) > np.abs(poles.real)).any(axis=-1))
        if not rings.any():
            return rings
        has_ridge = [self._repels(self._slopes(root + share * (root - self.start))) for share in OVERSHOOTS]
        return np.asarray(rings & np.any(has_ridge, axis=0))

    def _repels(self, slopes: np.ndarray) -> np.ndarray:
        """For each case, whether a mode grows faster than it turns. One that swings up mostly stays round its root."""
        poles = self._poles(slopes)
        rounding = ROUNDING * np.abs(poles).max(axis=-1, keepdims=True)
        return np.asarray((poles.real > np.abs(poles.imag) + rounding).any(axis=-1))

    def may_miss(self, root: np.ndarray) -> np.ndarray:
        """For each case, whether the start may lead elsewhere than to this root."""
        excursions = _Excursions(self.start, self.unread)
        has_moved = excursions.share(root - self.start) > 1
        if not has_moved.any():
            return has_moved
        excursions.add(root)
        slopes = self._slopes(root)
        repels = has_moved & self._repels(slopes)

        # If the root's own slopes lead from the start to it, the equations are nearly linear between the two.
        aimed_at = self.start - solver_of(slopes)(self.residual(self.start))
        is_curved = has_moved & ~repels & ~(excursions.share(aimed_at - root) <= NEAR)
        if not is_curved.any():
            return np.asarray(repels)

        # Long implicit steps show where the start is drawn to, but damp every swing.
        def has_arrived(v: np.ndarray) -> np.ndarray:
            excursions.add(v)
            return np.asarray(excursions.share(v - root) <= NEAR)[..., None]

        search = Search(self.residual, self.jacobian, np.where(is_curved[..., None], self.start, np.nan))
        search.approach(self.mass, 1, has_arrived)
        strays = ~has_arrived(search.v)[..., 0] | self._may_swing_over(root, slopes)
        return np.asarray(repels | (is_curved & strays))

    def end(self, root: np.ndarray | None = None) -> np.ndarray | None:
        """Where one case comes to rest. None if it does not, or if a `root` that is known already is to stand."""
        excursions = _Excursions(self.start, self.unread)
        reached = self._followed(excursions)
        if reached is None or root is None:
            return reached
        if excursions.share(reached - root) <= NEAR:
            return None
        is_close_guess = excursions.share(root - self.start) <= NEAR and not self._is_extinct(root)
        if is_close_guess:  # No run leads to an unstable root, so that is the only way to ask for one.
            return None
        return np.where(self.unread & (root == self.start), root, reached)

    def _is_extinct(self, root: np.ndarray) -> bool:
        """Whether something that grows in proportion to itself is 0 at the root. Its start is a seed, and no guess."""
        has_vanished = np.abs(root) < VANISHED * np.abs(self.start)
        slopes = self._slopes(np.where(has_vanished, 0, root))
        grows_alone = (slopes.diagonal() > 0) & (np.count_nonzero(slopes, axis=1) == 1)
        return bool((has_vanished & grows_alone).any())

    def _followed(self, excursions: _Excursions) -> np.ndarray | None:
        """Integrate until a root is near, and return that.

        The steps are linearly implicit Euler steps, less their estimated errors. Unlike the steps of scipy's solvers,
        they get past a switch that chatters.
        """
        search = Search(self.residual, self.jacobian, self.start)
        slopes = np.asarray(search.matrix)
        mass = self._positive_mass(slopes)
        rate = (np.abs(slopes) / mass[:, None]).max() / TOLERANCE or 1.0  # the reciprocal of the time step
        for count in range(MOST_STEPS):
            if not np.isfinite(search.r).all() or np.abs(search.v).max() > RUNAWAY:
                break
            if count % STEPS_PER_TEST == 0 and (root := self._root_near(search, excursions)) is not None:
                return root

            solve = solver_of(np.diag(rate * mass) - search.matrix)
            step = solve(search.r)
            error = solve(self.residual(search.v + step) - search.r) / 2
            misfit = float(np.nan_to_num(excursions.share(error, step), nan=np.inf)) / TOLERANCE
            if misfit <= 1:
                v = search.v + step - error
                r = self.residual(v)
                if np.isfinite(r).all():
                    search.move(v, r)
                    excursions.add(v)
                else:
                    misfit = np.inf
            rate *= np.clip(1.1 * np.sqrt(misfit), 0.2, 10)
        return None

    def _root_near(self, search: Search, excursions: _Excursions) -> np.ndarray | None:
        """The root at which the search stands, or one that is near and attracts it."""
        if search.misfit().max() <= 1:
            return search.v
        slopes = np.asarray(search.matrix)
        step = -solver_of(slopes)(search.r)
        is_solvable = (np.abs(search.r + slopes @ step) <= NEAR * (np.abs(slopes) @ np.abs(step))).all()
        if not is_solvable or excursions.share(step) > TOLERANCE or self._repels(slopes):
            return None
        root = settled(self.residual, self.jacobian, search.v, self.mass)
        return root if root is not None and excursions.share(root - search.v) <= NEAR else None
