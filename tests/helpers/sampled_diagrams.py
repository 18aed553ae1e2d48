"""Random sampled diagrams, with several rates, feedback, vectors, tables, modes, timers, discretized blocks, filters,
MPC, and conditional subsystems with dead times.
"""

import blockloop as bl
from tests.helpers.support import wired

PERIOD = 0.1


def _number(g, low=-2.0, high=2.0):
    return round(float(g.uniform(low, high)), 3)


def _one_of(g, *choices):
    return choices[g.integers(len(choices))]


def _wait(g):
    """A whole number of calls, or a time between them."""
    return _one_of(g, round(PERIOD * int(g.integers(1, 6)), 1), _number(g, 0.03, 0.6))


def _clock(g, triggered):
    if triggered:
        return {}
    return {"sample_time": _one_of(g, 0.1, 0.1, 0.2, 0.3, 0.5), "offset": _one_of(g, 0, 0, 0, 0.1, 0.4)}


def _static(g):
    xs = sorted({_number(g) for _ in range(4)} | {-2.5, 2.5})
    formula = _one_of(
        g, "tanh(a) + b * k", "sin(3 * a) * b", "max(a, b) - min(a, k)", "a / (1 + b**2)", "floor(3.1 * a + 0.017)",
        "sqrt(abs(a)) - exp(-b**2)", "(a > 0.013) * b", "atan2(a + 0.01, b + 0.02)", "sign(a - 0.011)",
    )  # fmt: skip
    return _one_of(
        g,
        bl.Gain(_one_of(g, "k", "k / 3", _number(g))),
        bl.Sum(_one_of(g, "+-", "++")),
        bl.Saturation(_number(g, -1, 0), _one_of(g, "k**2", _number(g, 0.1, 1))),
        bl.DeadZone(-0.2, 0.3),
        bl.Quantizer(0.2371),
        bl.Lookup(xs, [_one_of(g, "k", _number(g), _number(g)) for _ in xs]),
        bl.Lookup2D([-1, 0, 2], [-1, 1], [[_number(g), _number(g)] for _ in range(3)]),
        bl.Switch(0.0123),
        bl.MinMax(_one_of(g, "min", "max")),
        bl.Expression(formula, ["a", "b"]),
    )


def _sampled(g, triggered):
    clock = _clock(g, triggered)
    blocks = [
        bl.ZeroOrderHold(**clock),
        bl.UnitDelay(initial=_one_of(g, "k", _number(g)), samples=_one_of(g, 1, 1, 5), **clock),
        bl.DiscreteTransferFunction([_number(g), _number(g)], [1, _number(g, -0.9, 0.9)], **clock),
        bl.DiscreteStateSpace([[0.5, 0.2], [-0.3, _number(g, 0, 0.8)]], [[1], [0.5]], [[1, "k"]], **clock),
    ]
    if not triggered:
        blocks.append(bl.PID("k", 0.8, 0.1, **_pid_limits(g), sample_time=clock["sample_time"]))
    return _one_of(g, *blocks)


def _pid_limits(g):
    return {"lower": -1.0137, "upper": 1.0419, "anti_windup": _one_of(g, "clamp", "back_calculation", "none")}


def _discretized(g):
    """A continuous block with the setting that `discretize` gives it. Each is stable under every method."""
    valve = {"x": "where(x >= 0.83, min(u, 0), where(x <= -0.61, max(u, 0), u))", "h": "x - h - 0.1 * h**3"}
    block = _one_of(
        g,
        bl.TransferFunction([1], [_number(g, 0.3, 2), 1], _number(g, 0, 3)),
        bl.TransferFunction([_number(g), 1], [2, 3, 1]),
        bl.Delay(_wait(g), _number(g)),
        bl.Derivative(0.7),
        bl.RateLimiter(1.1, 2.3),
        bl.Integrator(0.1, reset=_one_of(g, "rising", "level")),
        bl.Integrator(0.1, -0.317, 0.429),
        bl.PID("k", 2.3, 0.1, 0.4, **_pid_limits(g)),
        bl.PID2("k", 0.8, 0.2, 0.4, c=0, **_pid_limits(g)),
        bl.IMC([2], [3, 1], 0.7, _wait(g), lower=-1.0137, upper=1.0419),
        bl.ODE({"x": 0, "h": 0}, valve, ["u"], {"y": "h"}),
    )
    setting = {"sample_time": _clock(g, False)["sample_time"], "method": _one_of(g, "tustin", "zoh", "euler")}
    return block.replace(discretized=setting)


def _estimator(g):
    """A filter with two inputs, and a weighted sum of its two estimates."""
    period = _clock(g, False)["sample_time"]
    model = {"A": [[0.9, 0.1], [0, _number(g, 0, 0.9)]], "B": [[0], [1]], "C": [[1, 0]], "Q": [[0.1, 0], [0, 0.2]]}
    rates = {"x": "tanh(u) - x + d", "d": "-0.1 * d - 0.1 * tanh(x)"}
    block = _one_of(
        g,
        bl.KalmanFilter(**model, R=[[0.5]], sample_time=period),
        bl.ExtendedKalmanFilter({"x": 1, "d": 0}, rates, ["u"], {"y": "x"}, period, Q=0.1, R=0.2),
        bl.DeltaEstimator(1, period, covariance=1),
    )
    blocks = {"a": bl.Inport(), "b": bl.Inport(), "filter": block, "sum": bl.Gain([[1, 0.5]])}
    estimate = "estimate" if "estimate" in block.output_ports else block.output_ports[0]
    return bl.Subsystem(wired(blocks, "a filter", "b filter", f"filter.{estimate} sum", outputs={"out": "sum"}))


def _mpc(g):
    model = [[{"num": [2], "den": [_number(g, 0.5, 2), 1], "delay": _one_of(g, 0, 0.15)}]]
    return bl.MPC(model, _clock(g, False)["sample_time"], 8, 3, lower=-0.5, upper=0.6, max_move=0.3)


class Follower(bl.Block):
    """Its output is a memory, which takes its value only after the samples of an instant."""

    def equations(self, u):
        follower = bl.memory(0)
        follower.next = u
        return follower


def _pipe(g):
    """An exact dead time in an enabled subsystem. Holds keep its input and its enabling on the calls, for export."""
    delay = bl.Delay(round(PERIOD * int(g.integers(1, 9)), 1), _number(g))
    inner = wired({"p": bl.Inport(), "delay": delay, "out": bl.Outport()}, "p delay out")
    blocks = {name: bl.Inport() for name in "ab"} | {name: bl.ZeroOrderHold(**_clock(g, False)) for name in "pq"}
    blocks["pipe"] = bl.Subsystem(inner, enable=_one_of(g, "hold", "reset"))
    return bl.Subsystem(wired(blocks, "a p pipe.p", "b q pipe.enable", outputs={"out": "pipe"}))


def _machine(g, triggered):
    def mode(formula, *ways):
        return {"outputs": {"out": formula}, "transitions": [{"when": when, "to": to} for when, to in ways]}

    states = {
        "idle": mode("0.1", ("a > 0.31", "fill")),
        "fill": mode("b + k", ("a < -0.52", "idle"), (f"elapsed >= {_wait(g)}", "drain")),
        "drain": mode("-1", (f"elapsed >= {_wait(g)}", "idle")),
    }
    return bl.StateMachine(states, "idle", ["a", "b"], None if triggered else _one_of(g, None, 0.1, 0.2))


def _remembering(g, triggered):
    return _one_of(
        g,
        bl.Relay(0.213, -0.117),
        bl.Backlash(0.37),
        bl.Latch(),
        Follower(),
        bl.Timer(_wait(g), _one_of(g, "on", "off", "pulse")),
        _machine(g, triggered),
    )


def _source(g):
    return _one_of(
        g,
        bl.Step(_wait(g), _number(g), _number(g)),
        bl.Pulse(0.3, _one_of(g, 0.7, 0.83), _wait(g)),
        bl.Schedule([-1, 0.25, 0.25, 1.3, 2.77], [_number(g) for _ in range(5)]),
        bl.PRBS(0.2, 5),
        bl.Constant("k"),
    )


def _subsystem(g, depth, has_mpc):
    enable, trigger = _one_of(g, ("hold", None), ("reset", None), (None, "rising"), ("hold", "either"), (None, None))
    inner = _grown(g, ["p"], int(g.integers(1, 4)), has_mpc, depth + 1, trigger is not None)
    inner.output("out", _first_port(inner, list(inner.blocks)[-1]))
    return bl.Subsystem(inner, {"k": "k"}, enable=enable, trigger=trigger)


def _first_port(diagram, name):
    return f"{name}.{diagram.blocks[name].output_ports[0]}"


def _grown(g, inputs, count, has_mpc, depth=0, triggered=False):
    diagram = wired({name: bl.Inport() for name in inputs}, parameters={"k": 0.7})
    loops = [] if depth else [diagram.add(f"back{i}", bl.UnitDelay(**_clock(g, False))) for i in range(g.integers(3))]
    for index in range(count):
        makers = [lambda: _static(g), lambda: _sampled(g, triggered), lambda: _remembering(g, triggered)] * 2
        if not triggered:
            makers += [lambda: _discretized(g)] * 3 + [lambda: _estimator(g)]
        if not triggered and has_mpc:
            makers.append(lambda: _mpc(g))
        if not triggered and depth < 2:
            makers += [lambda: _source(g), *[lambda: _subsystem(g, depth, has_mpc)] * 3]
        if not depth:
            makers.append(lambda: _pipe(g))
        earlier, block = list(diagram.blocks), _one_of(g, *makers)()
        name = diagram.add(f"b{index}", block)
        for port in block.input_ports:
            diagram.connect(_first_port(diagram, _one_of(g, *earlier, earlier[-1])), f"{name}.{port}")
    for name in loops:
        diagram.add(f"{name} limit", bl.Saturation(-3, 3))
        diagram.chain(_first_port(diagram, f"b{g.integers(count)}"), f"{name} limit", name)
    return diagram


def random_diagram(g, most_blocks=9, has_mpc=True):
    """Its inputs are u and v, and the vector w. Some block is sampled at each call. Single precision takes no MPC."""
    count = int(g.integers(2, most_blocks))
    diagram, width = _grown(g, ["u", "v"], count, has_mpc), _one_of(g, 3, 20)
    for index in range(count):
        diagram.output(f"y{index}", _first_port(diagram, f"b{index}"))
    diagram.add("w", bl.Inport([0] * width))
    diagram.add("scaled", bl.Product())
    diagram.add("filter", bl.DiscreteTransferFunction([0.4], [1, -0.6], PERIOD))
    diagram.add("late", bl.Delay(_wait(g), 0.5))
    diagram.chain("w", "scaled", "filter", "late")
    diagram.connect(_first_port(diagram, f"b{count - 1}"), "scaled.in2")
    diagram.output("z", "late")
    return diagram, width
