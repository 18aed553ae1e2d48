"""The steady state that a diagram comes to, where it has a whole family of them.

A closed vessel can rest with any amount in it. Newton's method finds some member of the family, but only one member
has the amount that the vessel started with. The sign of a family is a singular Jacobian, and that member is then found
by following the dynamics.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .roots import Jacobian, Matrix, Residual, integrated, is_singular, left_null_space, settled

VANISHED = 1e-9  # An unknown that has fallen to this share of its first value is at 0.
UNMOVED = 1e-12  # as a share of an unknown
INVOLVED = 1e-6  # An unknown with less weight in a conserved sum of the length 1 is not part of it.


@dataclass(frozen=True)
class Settling:
    """mass · dv/dt = residual(v). The masks have an entry for each unknown.

    A total, such as the integral of an error, is read by no residual, and keeps its first value. An unknown that is
    `unread` counts as one unless it is part of a conserved sum, as the product of a reaction is.
    """

    residual: Residual
    jacobian: Jacobian
    mass: Callable[[], np.ndarray]
    unread: np.ndarray
    totals: np.ndarray  # those that are known to be

    def is_ambiguous(self, start: np.ndarray, root: np.ndarray) -> np.ndarray:
        """For each case, whether the start may lead to another root than this one."""
        is_unmoved = np.isclose(root, start, rtol=UNMOVED, atol=0)
        if is_unmoved.all():
            return np.zeros(root.shape[:-1], dtype=bool)
        matrix = self._jacobian_at(root, start)
        is_idle = is_unmoved & (abs(matrix).sum(axis=-1) == 0)
        if is_idle.any():
            is_idle &= self.residual(start) == 0
        return np.asarray(is_singular(matrix, self.totals | is_idle) & ~is_unmoved.all(axis=-1))

    def _jacobian_at(self, root: np.ndarray, start: np.ndarray) -> Matrix:
        """What the search has left of a vanishing unknown could hide that the Jacobian is singular."""
        return self.jacobian(np.where(np.abs(root) < VANISHED * np.abs(start), 0, root))

    def reached_from(self, start: np.ndarray, root: np.ndarray) -> np.ndarray:
        """The root of one case that the start leads to. If it leads to none, the given one has to do."""
        matrix = self._jacobian_at(root, start)
        totals = self.totals
        origin = start
        if isinstance(matrix, np.ndarray):
            slopes = self._slopes_on_the_way(start, root, matrix)
            is_in_a_sum = (np.abs(left_null_space(slopes)) > INVOLVED).any(axis=1)
            totals = totals | (self.unread & ~is_in_a_sum)
            family_size = left_null_space(matrix[~totals]).shape[1]
            if not family_size:
                return root
            # Implicit steps of any length keep a sum. Where the end depends on more than sums, the way matters.
            if family_size > left_null_space(slopes[~totals]).shape[1]:
                origin = integrated(self.residual, self.jacobian, start, self.mass(), root)

        reached = settled(self.residual, self.jacobian, origin, self.mass())
        return root if reached is None else np.where(totals, start, reached)

    def _slopes_on_the_way(self, start: np.ndarray, root: np.ndarray, at_root: np.ndarray) -> np.ndarray:
        """Jacobians and residuals at several points, side by side. The rate of a conserved sum is 0 in every column."""
        beyond = root + (root - start) / 3
        columns = [at_root, self.residual(start)[:, None]]
        columns += [np.asarray(self.jacobian(point)) for point in (start, (start + root) / 2, beyond)]
        slopes = np.hstack(columns)
        return slopes[:, np.isfinite(slopes).all(axis=0)]
