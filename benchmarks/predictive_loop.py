"""MPC of the Wood-Berry column in numpy, with OSQP set up once and warm-started. The plant is stepped exactly."""

import numpy as np
import osqp
from scipy import sparse

GAINS, LAGS = np.array([[12.8, -18.9], [6.6, -19.4]]), np.array([[16.7, 21], [10.9, 14.4]])
DELAYS = np.array([[1, 3], [7, 3]])  # in samples of 1 min
HORIZON, MOVES, MOVE_WEIGHT, LIMIT, MAX_MOVE = 40, 8, 2, 0.2, 0.05
SAMPLES, SWITCH_EVERY, PLANT_GAIN = 1000, 100, 1.2
SETPOINTS = np.array([[1, 0], [0, 0.6]])  # in turns


def entries(scale: float) -> list[list[dict]]:
    rows = zip(scale * GAINS, LAGS, DELAYS)
    return [[{"num": [gain], "den": [lag, 1], "delay": delay} for gain, lag, delay in zip(*row)] for row in rows]


class Loop:
    """What does not change from run to run is made here, outside the timing."""

    def __init__(self, tolerance: float) -> None:
        def step(k: int) -> np.ndarray:
            return GAINS * (1 - np.exp(-np.maximum(k - DELAYS, 0) / LAGS))

        forced = np.block([[step(i - j) for j in range(MOVES)] for i in range(1, HORIZON + 1)])
        self.steps, self.slope = np.array([step(k) for k in range(SAMPLES + HORIZON + 1)]), forced.T
        rows = np.vstack([np.kron(np.tri(MOVES), np.eye(2)), np.eye(2 * MOVES)])
        self.room = np.repeat([LIMIT, MAX_MOVE], 2 * MOVES)
        self.by_input = np.vstack([np.tile(np.eye(2), (MOVES, 1)), np.zeros((2 * MOVES, 2))])
        self.solver = osqp.OSQP()
        cost = sparse.csc_matrix(forced.T @ forced + MOVE_WEIGHT * np.eye(2 * MOVES))
        options = {"eps_abs": tolerance, "eps_rel": tolerance, "verbose": False, "warm_starting": True}
        self.solver.setup(cost, np.zeros(2 * MOVES), sparse.csc_matrix(rows), -self.room, self.room, **options)

    def run(self) -> np.ndarray:
        response, u, steps = np.zeros((len(self.steps), 2)), np.zeros(2), self.steps.reshape(-1, 2)
        for k in range(SAMPLES):
            offset = (PLANT_GAIN - 1) * response[k] - SETPOINTS[k // SWITCH_EVERY % 2]
            errors, used = (response[k + 1 : k + 1 + HORIZON] + offset).ravel(), self.by_input @ u
            self.solver.update(q=self.slope @ errors, l=-self.room - used, u=self.room - used)
            move = self.solver.solve(raise_error=True).x[:2]
            u += move
            response[k:] += (steps[: 2 * (len(response) - k)] @ move).reshape(-1, 2)
        return PLANT_GAIN * response[:SAMPLES]
