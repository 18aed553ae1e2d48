"""What switching costs, beside the same loops without it."""

from collections.abc import Iterator
from functools import partial

import numpy as np
from timing import best_in_turns, ms
from workloads import DATA

import blockloop as bl

Rows = Iterator[tuple[str, str]]


def guarded_loop() -> bl.Diagram:
    """`plant_loop`, with a trip on the plant's output, an IAE that each trip resets, and a valve that sticks."""
    loop = bl.load(DATA / "plant_loop.json")
    loop.disconnect("valve.in")
    loop.add("too high", bl.Relay(on_above=54, off_below=45))
    loop.add("shut", bl.Constant(0))
    loop.add("interlock", bl.Switch(0.5))
    loop.chain("plant", "too high", "interlock.control")
    loop.chain("shut", "interlock.in1")
    loop.chain("pi", "interlock.in2")
    loop.chain("interlock", loop.add("stiction", bl.Stiction(1.5, 0.5)), "valve")
    loop.chain("e", loop.add("since trip", bl.Integrator(reset="rising")))
    loop.chain("too high", "since trip.reset")
    return loop


def interlock() -> Rows:
    guarded = bl.compile(guarded_loop())
    assert any(event.block == "since trip" for event in guarded.simulate().events)
    with_them, without = best_in_turns([guarded.simulate, bl.compile(DATA / "plant_loop.json").simulate])
    yield (
        "`plant_loop` with an interlock, a reset and stiction",
        f"{ms(with_them)} ms, {with_them / without:.1f}× that without them",
    )


def valve_loops(count: int) -> bl.Diagram:
    """So many loops of the kind of `many_loops`, over its first set point."""
    plant = bl.Diagram(simulation={"stop": 60, "dt": 1})
    before = plant.add("r", bl.Constant(20))
    for loop in range(count):
        lag = bl.ODE({"y": 0}, {"y": f"(u + 0.2 * before - y) / {30 + loop % 7}"}, ["u", "before"])
        controller = bl.PID(1.5, 0.04, lower=0, upper=100, anti_windup="clamp", sample_time=1)
        blocks = bl.Sum("+-"), controller, bl.RateLimiter(2, 2), bl.Delay(2 + loop % 4), lag
        names = [plant.add(f"{name}{loop}", block) for name, block in zip(("e", "pi", "valve", "late", "y"), blocks)]
        plant.chain("r", *names, names[0])
        plant.chain(before, f"{names[-1]}.before")
        before = names[-1]
    plant.output("y", before)
    return plant


def valves() -> Rows:
    runs = [partial(bl.compile(valve_loops(count)).simulate) for count in (20, 200)]
    steps = [run().stats["steps"] + run().stats["rejected"] for run in runs]
    few, many = np.divide(best_in_turns(runs, rounds=3), steps)
    yield (
        "A step of 200 sampled loops with rate-limited valves",
        f"{1e6 * many:.1f} µs, {many / few:.1f}× that of 20. They take {steps[1] / steps[0]:.1f}× the steps",
    )
