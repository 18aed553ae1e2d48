"""The workloads, and their answers from independent solutions."""

from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.special import gammainc

import blockloop as bl

DATA = Path(__file__).parent / "data"
TOLERANCE = 1e-4  # of the reference's range
SWEPT = np.linspace(1, 8, 9901)  # Every hundredth value has a reference.
GAINS = np.append(SWEPT, np.linspace(1, 8, 99))


class Study(NamedTuple):
    """A Monte Carlo study, which keeps the final value of one signal."""

    diagram: str
    spreads: dict[str, tuple[float, float]]
    cases: int
    signal: str

    def drawn(self) -> list[np.ndarray]:
        """The draws that `sweep` makes."""
        generator = np.random.default_rng(0)
        return [generator.uniform(*bounds, self.cases) for bounds in self.spreads.values()]


STUDIES = {
    "monte_carlo": Study("plant_loop", {"K": (0.6, 1), "tau": (30, 50)}, 4000, "iae"),
    "monte_carlo_theta": Study("plant_loop", {"K": (0.6, 1), "tau": (30, 50), "theta": (2, 7)}, 4000, "iae"),
    "monte_carlo_sequence": Study("sequence_loop", {"K": (0.7, 1), "tau": (30, 50)}, 1024, "ise"),
    "monte_carlo_pwm": Study("pwm_drive", {"J": (1e-4, 3e-4), "load": (0, 0.2)}, 1024, "y"),
}
CASES = {"sweep": len(GAINS)} | {name: study.cases for name, study in STUDIES.items()}

# The constants of pde_loop.
C1, C2, C3, C4 = 0.2643467956496721, 1.0017743024479084, 0.6783173960148848, 0.2487162327412813
TUBE_RATE, SHELL_RATE = 0.23915092876317862 / 0.08, 3.4749987574649643 / 0.08  # in cells a second; per m³/s
SET_POINT = 312.5220587958

STIFF = ("van_der_pol", "column")

Call = Callable[[], np.ndarray]
# A tool's ways to run a workload, each with its label. The fastest one that is accurate counts.
Attempts = Iterator[tuple[str, Call]]


class Reference(NamedTuple):
    values: np.ndarray
    span: float

    def error(self, values: np.ndarray) -> float:
        return float(np.nan_to_num(np.abs(values - self.values).max() / self.span, nan=np.inf))


def _stored(name: str) -> Reference:
    values = np.loadtxt(DATA / f"{name}.csv", delimiter=",", skiprows=1)[:, 1]
    return Reference(values, np.ptp(values))


REFERENCES = {
    "deadtime_pid": _stored("deadtime_pid"),
    "plant_loop": _stored("plant_loop"),
    "pde_loop": _stored("pde_loop"),
    "chain": Reference(gammainc(500, np.arange(801)), 1),
    "van_der_pol": Reference(np.array(1.706167732170469), 4),  # Test Set for IVP Solvers, University of Bari
    "column": _stored("column"),
    "sequence_loop": _stored("sequence_loop"),
    "pwm_drive": _stored("pwm_drive"),
    "many_loops": _stored("many_loops"),
    "sweep": _stored("sweep"),
}


def chain(pairs: int = 500) -> bl.Diagram:
    diagram = bl.Diagram("chain", simulation={"stop": 80, "dt": 0.1})
    names = [diagram.add("step", bl.Step())]
    for i in range(pairs):
        names += [diagram.add(f"lag{i}", bl.TransferFunction([1], [0.1, 1])), diagram.add(f"gain{i}", bl.Gain(1))]
    diagram.chain(*names)
    diagram.output("y", names[-1])
    return diagram


def exchanger_rates(x: np.ndarray, qc: float) -> np.ndarray:
    """The exchanger of pde_loop in numpy: 100 cells each of tube fluid, wall and shell fluid."""
    tube, wall, shell = x[:100], x[100:200], x[200:300]
    return np.concatenate(
        [
            TUBE_RATE * (np.append(373, tube[:-1]) - tube) + C1 * (wall - tube),
            C2 * (tube - wall) + C3 * (shell - wall),
            SHELL_RATE * qc * (np.append(shell[1:], 293) - shell) + C4 * (wall - shell),
        ]
    )


def exchanger_at_rest(qc: float) -> np.ndarray:
    constant = exchanger_rates(np.zeros(300), qc)
    return np.linalg.solve(np.array([exchanger_rates(unit, qc) - constant for unit in np.eye(300)]).T, -constant)
