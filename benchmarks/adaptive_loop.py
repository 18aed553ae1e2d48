"""The loop of adaptive_lq/fig9_cf, written with solve_ivp between the samples."""

import numpy as np
from scipy.integrate import solve_ivp
from workloads import exchanger_at_rest, exchanger_rates


def design(a1: float, a0: float, b0: float, phi: float = 2500) -> tuple[np.ndarray, np.ndarray]:
    """p and t of a·s·p + b·t = g·n."""
    a = np.array([1, a1, a0])
    roots = np.roots([-phi, 0, phi * (a1**2 - 2 * a0), 0, -phi * a0**2, 0, b0**2])
    g, n = np.poly(roots[roots.real < 0]).real, [1, np.sqrt(a1**2 - 2 * a0 + 2 * abs(a0)), abs(a0)]
    p, _ = np.polydiv(np.convolve(g, n), np.append(a, 0))
    return p, (np.convolve(g, n) - np.convolve(np.append(a, 0), p))[-3:] / b0


def run(rtol: float, method: str) -> np.ndarray:
    """With β = 1, Q is zero, and R adds three states to the plant's 300."""
    x = np.append(exchanger_at_rest(0.1), np.zeros(3))
    rest, estimate, covariance = x[99], np.array([0.1, 0.01, -1]), 1e5 * np.eye(3)
    y, u = np.zeros(1203), np.zeros(1203)  # Sample k is at k + 2.

    def flow(x, w, started):
        return min(max(x[300] if started else -0.002 * (w - x[99] + rest), -0.08), 0.08)

    def rates(_, x, w, started, p, t):
        controller = np.array([x[301] - p[1] * x[300], x[302] - p[2] * x[300], 0]) + t * started * (w - x[99] + rest)
        return np.append(exchanger_rates(x, 0.1 + flow(x, w, started)), controller)

    for k in range(1201):
        w = (2, -2, 1, -1, -1)[k // 300]
        y[k + 2], u[k + 2] = x[99] - rest, flow(x, w, k >= 100)
        regressor = np.array([y[k] - y[k + 1], -y[k], u[k]])
        gain = covariance @ regressor
        if (news := regressor @ gain) > 1e-12:
            estimate = estimate + gain * (y[k + 2] - 2 * y[k + 1] + y[k] - estimate @ regressor) / (1 + news)
            kept = 0.99 - 0.01 / news
            covariance = covariance - np.outer(gain, gain) * kept / (1 + kept * news)
        x = solve_ivp(rates, (0, 1), x, method, args=(w, k >= 100, *design(*estimate)), rtol=rtol, atol=1e-9).y[:, -1]
    return y[2:]
