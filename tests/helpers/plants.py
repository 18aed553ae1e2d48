"""Logs of linear plants, made without blockloop: each move of an input adds a step response from partial fractions."""

import numpy as np
from scipy import signal


def step_response(num, den, t):
    """That of num/den, whose poles differ unless they are at 0."""
    residues, poles, _ = signal.residue(num, [*den, 0], tol=1e-9)
    after = np.maximum(t, 0)
    at_zero = residues[poles == 0].real
    total = at_zero[0] + (at_zero[1] * after if len(at_zero) > 1 else 0)
    for residue, pole in zip(residues[poles != 0], poles[poles != 0]):
        total = total + (residue * np.exp(pole * after)).real
    return np.where(t >= 0, total, 0)


def response(num, den, delay, t, u):
    """From rest at u[0], with u held between the times t."""
    moves = np.flatnonzero(np.diff(u)) + 1
    return step_response(num, den, t[:, None] - t[moves] - delay) @ (u[moves] - u[moves - 1])


def binary(generator, rows, hold):
    """A random input of ±1, which stays at 0 for its first `hold` rows."""
    u = np.repeat(generator.choice([-1.0, 1.0], rows // hold + 1), hold)[:rows]
    u[:hold] = 0
    return u


def noise(generator, rows, size, pole=0.0):
    white = generator.normal(size=rows + 300)
    return size * signal.lfilter([np.sqrt(1 - pole**2)], [1, -pole], white)[300:]


def plant_log(num, den, delay, seed=0, rows=600, size=0.02, pole=0.0):
    """A binary test round u = 40 and y = 70, with a row each second."""
    generator = np.random.default_rng(seed)
    t = np.arange(float(rows))
    u = binary(generator, rows, 20)
    return {"t": t, "u": 40 + u, "y": 70 + response(num, den, delay, t, u) + noise(generator, rows, size, pole)}
