"""The workloads in jaxonomy. Its dead time interpolates, so `plant_loop` keeps a queue of its own."""

import logging

import jax.numpy as jnp
import jaxonomy
import numpy as np
from jaxonomy import library
from workloads import Attempts, Call

logging.getLogger("jaxonomy").setLevel(logging.WARNING)


class VanDerPol(jaxonomy.LeafSystem):
    def __init__(self) -> None:
        super().__init__()
        self.declare_continuous_state(default_value=jnp.array([2.0, 0.0]), ode=self.rates)
        self.declare_continuous_state_output()

    def rates(self, t, state, *inputs, **parameters):
        x, v = state.continuous_state
        return jnp.array([v, 1000 * (1 - x**2) * v - x])


class Controller(jaxonomy.LeafSystem):
    """The clamped PI and the valve's curve. It gives the position of four samples ago."""

    def __init__(self) -> None:
        super().__init__()
        self.declare_input_port()
        self.declare_discrete_state(default_value=jnp.zeros(6))
        self.declare_periodic_update(self.sample, period=1.0, offset=0.0)
        self.declare_output_port(
            lambda t, state, *inputs, **parameters: state.discrete_state[-1],
            period=1.0,
            offset=0.3,
            default_value=0.0,
            requires_inputs=False,
        )

    def sample(self, t, state, y, **parameters):
        integral, e = state.discrete_state[0], jnp.where(t < 299.5, 20, jnp.where(t < 599.5, 55, 35)) - y
        demand = 2.56 * e + integral
        u = jnp.clip(demand, 0, 100)
        valve = jnp.interp(u, jnp.array([0.0, 30, 60, 100]), jnp.array([0.0, 15, 50, 100]))
        integral += jnp.where((demand - u) * e <= 0, 0.06 * e, 0)
        return jnp.concatenate([jnp.array([integral, valve]), state.discrete_state[1:-1]])


def _call(system, y, times: np.ndarray, steps: int, **settings) -> Call:
    """Its major steps land on the times that are wanted."""
    context = system.create_context()
    spacing = float(times[1] - times[0])
    options = jaxonomy.SimulatorOptions(
        max_major_step_length=spacing, max_major_steps=steps, buffer_length=8 * steps, **settings
    )

    def run() -> np.ndarray:
        found = jaxonomy.simulate(system, context, (0.0, float(times[-1])), options, recorded_signals={"y": y})
        return np.interp(times, found.time, np.reshape(found.outputs["y"], (len(found.time), -1))[:, 0])

    return run


def _wired(blocks: dict, wires: str):
    """Each wire is `source>target`, into that block's next input."""
    builder, used = jaxonomy.DiagramBuilder(), dict.fromkeys(blocks, 0)
    for block in blocks.values():
        builder.add(block)
    for source, target in (wire.split(">") for wire in wires.split()):
        builder.connect(blocks[source].output_ports[0], blocks[target].input_ports[used[target]])
        used[target] += 1
    return builder.build(), blocks["y"].output_ports[0]


def van_der_pol(rtol: float) -> Call:
    system = VanDerPol()
    settings = {"ode_solver_method": "bdf", "rtol": rtol, "atol": rtol / 100}
    run = _call(system, system.output_ports[0], np.linspace(0, 2000, 201), 1000, **settings)
    return lambda: run()[-1]


def plant_loop(rtol: float) -> Call:
    blocks = {"controller": Controller(), "y": library.TransferFunction([0.8], [320, 48, 1])}
    return _call(*_wired(blocks, "controller>y y>controller"), np.arange(901.0), 3000, rtol=rtol, atol=rtol / 100)


def deadtime_pid(period: float) -> Call:
    blocks = {
        "r": library.Constant(0.16),
        "e": library.Adder(2, operators="+-"),
        "pid": library.PID(4.0, 0.12, 8.0, 2.0),
        "valve": library.Saturate(upper_limit=5.0, lower_limit=-5.0),
        "plant": library.TransferFunction([5], [90, 33, 1]),
        "delay": library.TransportDelay(period, 1.0),
        "d": library.Step(step_time=200.0),
        "load": library.TransferFunction([1], [30, 1]),
        "y": library.Adder(2),
        "sensor": library.TransferFunction([0.16], [10, 1]),
    }
    wires = "r>e sensor>e e>pid pid>valve valve>plant plant>delay delay>y d>load load>y y>sensor"
    return _call(*_wired(blocks, wires), np.linspace(0, 400, 4001), round(1000 / period), rtol=1e-5, atol=1e-7)


def attempts(workload: str) -> Attempts:
    ladders = {
        "van_der_pol": ("BDF, rtol", van_der_pol, [1e-4, 1e-5, 1e-6, 1e-7]),
        "plant_loop": ("Dopri5, rtol", plant_loop, [1e-5, 1e-6, 1e-7, 1e-8]),
        "deadtime_pid": ("Dopri5, history every", deadtime_pid, [0.1, 0.05, 0.02]),
    }
    label, make, values = ladders.get(workload, ("", None, []))
    yield from ((f"{label} {value:g}", make(value)) for value in values)
