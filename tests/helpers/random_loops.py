"""Random loops of every kind of block. One seed gives the same loop in any units."""

from enum import Enum
from itertools import repeat
from typing import NamedTuple

import numpy as np

import blockloop as bl
from tests.helpers.support import lag, wired

STOP, DT = 6.0, 0.1  # in units of the plant's time constant


class Family(Enum):
    ANY = "any"
    ON_GRID = "on the grid"  # Every sample falls on a recorded time, and the rates are multiples of each other.
    LINEAR = "linear"  # It is on the grid too, starts at rest, and has a unit step at t = 0.


class Unit(NamedTuple):
    """A signal that is v in plain units is offset + size · v in this one."""

    size: float = 1.0
    offset: float = 0.0

    def at(self, value):
        return self.offset + self.size * value

    @property
    def deviation(self):
        return Unit(self.size)


PLAIN = Unit()


class Element(NamedTuple):
    block: bl.Block
    others: tuple[bl.Block, ...]  # what feeds its inputs after the first
    reads: Unit  # at its first input
    gives: Unit


def source(rng, T):
    u = rng.uniform
    return [
        lambda: bl.Step(u(0, 2) * T, u(-1, 1), u(-2, 2)),
        lambda: bl.Sine(u(0.5, 2), u(0.5, 3) / T, u(0, 3)),
        lambda: bl.Ramp(u(-1, 1) / T, u(0, 2) * T, u(-1, 1)),
        lambda: bl.Pulse(u(0.1, 1) * T, u(1.1, 3) * T, u(0, 1) * T),
        lambda: bl.Schedule(np.sort(u(0, 6, 4)) * T, u(-1, 1, 4), str(rng.choice(["hold", "linear"]))),
        lambda: bl.Noise(u(0.3, 1) * T, seed=int(rng.integers(99))),
        lambda: bl.Chirp(u(0.1, 1) / T, u(1, 4) / T, u(2, 8) * T),
        lambda: bl.PRBS(u(0.3, 1) * T, 4),
    ][rng.integers(8)]()


def in_series(*blocks, **control):
    named = {"in": bl.Inport(), **{f"b{i}": block for i, block in enumerate(blocks)}, "out": bl.Outport()}
    return bl.Subsystem(wired(named, " ".join(named)), **control)


def lag_from(initial, tau):
    """A lag that starts at this value. Unlike a `StateSpace`, it takes a vector of any width."""
    blocks = {"in": bl.Inport(), "gap": bl.Sum("+-"), "rate": bl.Gain(1 / tau), "out": bl.Integrator(initial)}
    return bl.Subsystem(wired(blocks, "in gap rate out gap", outputs={"out": "out"}))


class Elements:
    """Draws one element of a loop. Times are in units of T, and signals in `unit`."""

    def __init__(self, rng, T, unit, family):
        self.rng = rng
        self.T = T
        self.unit = unit
        self.family = family

    def draw(self):
        makers = self.linear()
        if self.family is not Family.LINEAR:
            makers += self.dynamic() + self.switching() + self.controllers() + self.logic() + self.subsystems()
        return self.pick(*makers)()

    def pick(self, *options):
        return options[self.rng.integers(len(options))]

    def time(self, least, most):
        return self.rng.uniform(least, most) * self.T

    def amount(self, least, most):
        return self.rng.uniform(least, most) * self.unit.size

    def level(self, least, most):
        return self.unit.offset + self.amount(least, most)

    def period(self):
        on_grid = self.pick(1, 2, 4) * DT * self.T
        return self.pick(on_grid, self.time(0.1, 0.7)) if self.family is Family.ANY else on_grid

    def wave(self, unit=None):
        unit = unit or self.unit.deviation
        return bl.Sine(unit.size, self.rng.uniform(0.5, 3) / self.T, self.rng.uniform(0, 6), unit.offset)

    def limits(self, unit):
        return {"lower": unit.at(self.rng.uniform(-1, -0.2)), "upper": unit.at(self.rng.uniform(0.2, 1))}

    def model(self):
        return {"num": [1], "den": [self.time(0.5, 2), 1], "delay": self.time(0, 1)}

    def discretized(self):
        return {"sample_time": self.period(), "method": self.pick("tustin", "zoh")}

    def on_offset(self, block, *others):
        return Element(block, others, self.unit, self.unit)

    def in_deviations(self, block, *others):
        return Element(block, others, self.unit.deviation, self.unit.deviation)

    def linear(self):
        u, T, time, period, offset = self.rng.uniform, self.T, self.time, self.period, self.unit.offset
        on_offset, in_deviations = self.on_offset, self.in_deviations
        return [
            lambda: in_deviations(bl.Gain(u(-1, 1.5))),
            lambda: in_deviations(
                bl.TransferFunction([time(0, 0.3), 1], [time(0.3, 2), 1], self.pick(0, time(0.05, 1)))
            ),
            lambda: in_deviations(lag(self.pick(1e-3, 0.1) * T)),
            lambda: on_offset(lag_from(offset, self.pick(1e-3, 0.1, 1) * T)),
            lambda: in_deviations(bl.StateSpace(np.array([[-u(0.3, 1), 1], [-1, -0.5]]) / T, [[0], [1 / T]], [[1, 0]])),
            lambda: in_deviations(bl.Pade(time(0.2, 1), 2)),
            lambda: on_offset(bl.UnitDelay(period(), offset)),
            lambda: in_deviations(bl.DiscreteTransferFunction([u(0, 0.5), 0.3], [1, -u(0, 0.7)], period())),
            lambda: in_deviations(bl.DiscreteStateSpace(u(0, 0.7), 1, 0.5, sample_time=period())),
            lambda: in_deviations(bl.TransferFunction(**self.model(), discretized=self.discretized())),
            lambda: in_deviations(bl.LQR(-1 / T, 1 / T)),
            lambda: in_deviations(self.several_rates()),
        ]

    def several_rates(self):
        filtered = bl.DiscreteTransferFunction([0.6, 0], [1, -0.4], self.period())
        return in_series(bl.ZeroOrderHold(self.period()), filtered, bl.ZeroOrderHold(self.period()))

    def dynamic(self):
        u, T, time, size = self.rng.uniform, self.T, self.time, self.unit.size
        on_offset, in_deviations = self.on_offset, self.in_deviations
        return [
            self.integrator,
            lambda: on_offset(bl.Delay(time(0.05, 1.5), self.level(-1, 1))),
            lambda: on_offset(
                bl.VariableDelay(2 * T, self.unit.offset), bl.Sine(time(0, 0.5), u(0.3, 1.5) / T, bias=time(0.6, 1.2))
            ),
            lambda: on_offset(
                bl.TransportDelay(self.amount(0.3, 1), self.unit.offset),
                bl.Sine(self.amount(0, 0.7) / T, u(0.3, 2) / T, bias=size / T),
            ),
            lambda: in_deviations(bl.Product(), self.wave(PLAIN)),
            lambda: Element(bl.Deviation(), (), self.unit, self.unit.deviation),
            lambda: in_deviations(bl.ZeroOrderHold(self.period(), time(0, 0.3) * (self.family is Family.ANY))),
            lambda: on_offset(bl.Selector([0])),
            lambda: on_offset(bl.Expression(f"u + {100 * size} * exp(-((t - {time(1, 5)}) / {1e-3 * T})**2)")),
            lambda: Element(in_series(bl.Derivative(time(0.3, 1)), bl.Gain(0.3 * T)), (), self.unit, Unit(size)),
        ]

    def integrator(self, *others, **options):
        block = bl.Integrator(self.unit.offset, **self.limits(self.unit), **options)
        return Element(block, others, Unit(self.unit.size / self.T), self.unit)

    def switching(self):
        u, T, unit, amount, level = self.rng.uniform, self.T, self.unit, self.amount, self.level
        on_offset, in_deviations = self.on_offset, self.in_deviations
        formulas = (
            f"abs(u) - {0.3 * unit.size}",
            f"{unit.size} * tanh(u / {unit.size})",
            f"max(u, {-0.2 * unit.size})",
            f"where(u > {0.1 * unit.size}, u, u / 2 + {0.05 * unit.size})",
        )

        def axis():
            return [unit.at(-1), level(-0.5, 0.5), unit.at(1)]

        def rate_limiter(**options):
            return on_offset(bl.RateLimiter(amount(0.3, 2) / T, amount(0.3, 2) / T, unit.offset, **options))

        def lag_with(loss):
            """The loss is a formula of d, the deviation."""
            let = {"d": f"x - {unit.offset}"}
            return on_offset(bl.ODE({"x": unit.offset}, {"x": f"(u - x - {loss}) / {T}"}, ["u"], let=let))

        def table():
            values = unit.at(np.sort(u(-1, 1, 6)).reshape(3, 2))
            return on_offset(bl.Lookup2D(axis(), [unit.at(-1), unit.at(1)], values), self.wave(unit))

        return [
            lambda: on_offset(bl.Saturation(**self.limits(unit))),
            lambda: Element(bl.DeadZone(level(-0.3, 0), level(0, 0.3)), (), unit, unit.deviation),
            rate_limiter,
            lambda: rate_limiter(discretized=self.discretized()),
            lambda: on_offset(bl.Relay(level(0.05, 0.3), level(-0.3, -0.05), unit.at(1), unit.at(-1))),
            lambda: on_offset(bl.Backlash(amount(0.05, 0.5), unit.offset)),
            lambda: on_offset(bl.Stiction(amount(0.2, 0.5), amount(0.05, 0.2), unit.offset)),
            lambda: in_deviations(bl.Quantizer(amount(0.1, 0.5))),
            lambda: on_offset(bl.Lookup(axis(), unit.at(np.sort(u(-1, 1, 3))))),
            lambda: in_deviations(bl.Expression(self.pick(*formulas))),
            lambda: on_offset(bl.Switch(level(-0.3, 0.3)), self.wave(unit), bl.Constant(level(-1, 1))),
            lambda: on_offset(bl.MinMax(self.pick("min", "max")), self.wave(unit)),
            # In plain units, a relay's 1 would lie exactly on the threshold, and rounding would decide.
            lambda: Element(bl.MultiSwitch(), (self.wave(unit), self.wave(unit)), Unit(1.37), unit),
            table,
            lambda: lag_with(f"{amount(0.05, 0.4)} * sign(d)"),
            lambda: lag_with(f"{u(0.3, 1.5)} * sign(d) * sqrt({unit.size} * abs(d))"),
        ]

    def pid(self, unit):
        """The parameters of a PID whose output is in this unit."""
        u = self.rng.uniform
        gains = {"kp": u(0.3, 1), "ki": u(0.1, 1) / self.T, "kd": self.pick(0, self.time(0, 0.2))}
        anti_windup = self.pick("back_calculation", "clamp", "none")
        options = {"anti_windup": anti_windup, "sample_time": self.pick(None, self.period()), "initial": unit.offset}
        return gains | self.limits(unit) | options

    def controllers(self):
        u, T, unit, in_deviations = self.rng.uniform, self.T, self.unit, self.in_deviations
        deviation = unit.deviation
        variance = unit.size**2
        constant = bl.Constant(0.1 * unit.size)

        def discretized_pid():
            block = bl.PID(**self.pid(unit) | {"sample_time": None}, discretized=self.discretized())
            return Element(block, (), deviation, unit)

        def industrial_pid():
            options = self.pid(unit) | {"anti_windup": "back_calculation"}
            block = bl.PID(**options, external_reset=True, feedforward=True)
            return Element(block, (self.wave(unit), self.wave()), deviation, unit)

        def sampled_filter():
            block = bl.KalmanFilter(u(0.3, 0.9), 0.3, 1, variance, u(0.5, 5) * variance, sample_time=self.period())
            return in_deviations(block, self.wave())

        def extended_filter():
            rate = f"(u - x - {u(0, 0.3) / variance} * (x - {unit.offset})**3) / {T}"
            noises = {"Q": u(0.01, 0.1) * variance, "R": variance, "covariance": variance}
            block = bl.ExtendedKalmanFilter({"x": unit.offset}, {"x": rate}, ["u"], None, self.period(), **noises)
            return self.on_offset(block, self.wave(unit))

        def mpc():
            """With a dead time or a limit on its moves, it could not always keep an output limit, and would warn."""
            model, limit = self.pick(
                (self.model(), {}),
                (self.model(), {"max_move": self.amount(0.1, 0.5)}),
                (self.model() | {"delay": 0}, {"output_upper": self.amount(0.2, 0.4)}),
            )
            block = bl.MPC([[model]], self.period(), 20, self.pick(1, 3), **self.limits(deviation), **limit)
            return in_deviations(block, bl.Sine(0.2 * unit.size, u(0.5, 3) / T))

        return [
            lambda: Element(bl.PID(**self.pid(unit)), (), deviation, unit),
            discretized_pid,
            industrial_pid,
            lambda: in_deviations(bl.PID2(**self.pid(deviation), b=u(0, 1), c=0), bl.Constant(self.amount(-0.3, 0.3))),
            lambda: in_deviations(bl.SmithPredictor(**self.model(), kp=u(0.3, 1), ki=u(0, 0.5) / T), constant),
            lambda: in_deviations(
                bl.IMC(**self.model(), filter_time=self.time(1, 2), **self.limits(deviation)), constant
            ),
            lambda: in_deviations(bl.KalmanFilter(-1 / T, 1 / T, 1, Q=variance / T, R=variance * T), constant),
            sampled_filter,
            extended_filter,
            mpc,
        ]

    def logic(self):
        unit, pick = self.unit, self.pick

        def firing():
            fall = {"when": f"x > {self.level(0.1, 0.5)}", "set": {"x": self.level(-0.5, 0)}}
            gap = {"gap": f"(u - x) / {self.T}"}
            return self.on_offset(bl.ODE({"x": unit.offset}, {"x": "gap"}, ["u"], let=gap, events=[fall]))

        return [
            lambda: self.integrator(self.wave(), reset=pick("rising", "falling", "either", "level")),
            firing,
            self.machine,
            lambda: Element(bl.Timer(self.time(0.1, 1), pick("on", "off", "pulse")), (), unit.deviation, PLAIN),
            lambda: Element(bl.Latch(), (self.wave(),), unit.deviation, PLAIN),
        ]

    def machine(self):
        ramp = f"{self.unit.offset} + {self.unit.size / self.T} * elapsed"
        idle = {"outputs": {"out": "u"}, "transitions": [{"when": f"u > {self.level(0, 0.5)}", "to": "busy"}]}
        busy = {"outputs": {"out": ramp}, "transitions": [{"when": f"elapsed > {self.time(0.3, 1)}", "to": "idle"}]}
        block = bl.StateMachine({"idle": idle, "busy": busy}, "idle", ["u"], self.pick(None, self.period()))
        return self.on_offset(bl.Subsystem(wired({"in": bl.Inport(), "m": block}, "in m", outputs={"out": "m.out"})))

    def subsystems(self):
        def enabled(*blocks):
            return self.in_deviations(in_series(*blocks, enable=self.pick("hold", "reset")), self.wave())

        def triggered():
            summing = bl.DiscreteTransferFunction([1, 0], [1, -0.5])
            return self.in_deviations(in_series(summing, trigger=self.pick("rising", "either")), self.wave())

        def delay():
            return bl.Delay(self.time(0.05, 1), self.amount(-1, 1))

        return [
            self.plain_subsystem,
            lambda: enabled(bl.TransferFunction(**self.model())),
            lambda: enabled(bl.PID(**self.pid(self.unit.deviation))),
            lambda: enabled(lag(self.time(0.1, 1)), delay()),
            lambda: enabled(bl.ZeroOrderHold(self.period()), delay(), bl.UnitDelay(self.period())),
            triggered,
        ]

    def plain_subsystem(self):
        """A lag, a vector path, an algebraic loop, or a PID that is switched to manual and back."""
        T = self.T
        limit = self.amount(0.1, 1)
        lagging = lag("tau")
        vectors = {"m": bl.Mux(), "lag": lagging, "s": bl.Saturation(-limit, limit), "d": bl.Demux(), "out": bl.Sum()}
        pid = bl.PID(self.rng.uniform(0.1, 1), 1 / T, lower=-self.unit.size, upper=self.unit.size, tracking=True)
        manual = {"out": pid, "manual": bl.Pulse(T, start=2 * T), "track": bl.Constant(limit)}
        blocks, *paths = self.pick(
            ({"out": lagging}, "in out"),
            (vectors | {"g": bl.Gain(-0.4)}, "in m lag s d.out1 out", "in g m", "d.out2 out"),
            ({"e": bl.Sum("+-"), "out": bl.Expression(f"u + u**3 / {self.unit.size**2}")}, "in e out e"),
            (manual, "in out", "manual out", "track out"),
        )
        inner = wired({"in": bl.Inport(), **blocks}, *paths, outputs={"out": "out"}, parameters={"tau": 1})
        return self.in_deviations(bl.Subsystem(inner, {"tau": self.time(0.1, 1)}))


def _converted(diagram, port, old, new, name):
    """The port at which the signal is in the new unit. It adds only the blocks that this takes."""

    def shifted(port, word, signs, offset):
        diagram.chain(port, diagram.add(f"{name} {word}", bl.Sum(signs)))
        diagram.chain(diagram.add(f"{name} {word} offset", bl.Constant(offset)), f"{name} {word}")
        return f"{name} {word}"

    if old == new:
        return port
    if old.offset:
        port = shifted(port, "less", "+-", old.offset)
    if old.size != new.size:
        diagram.chain(port, diagram.add(f"{name} scale", bl.Gain(new.size / old.size)))
        port = f"{name} scale"
    return shifted(port, "plus", "++", new.offset) if new.offset else port


def random_loop(rng, T=1.0, units=None, family=Family.ANY):
    """A source r, and a loop of random blocks b0, b1, … round a lag, whose output is y.

    `units` yields the unit of the comparison, then that of each block, and then the plant's. r and y stay plain.
    """
    units = units or repeat(PLAIN)
    diagram = bl.Diagram("random", {"gain": rng.uniform(0.2, 0.8)}, simulation={"stop": STOP * T, "dt": DT * T})
    diagram.add("r", bl.Step() if family is Family.LINEAR else source(rng, T))
    compared = next(units)
    diagram.chain(_converted(diagram, "r", PLAIN, compared, "r"), diagram.add("e", bl.Sum("+-")))

    elements = {f"b{i}": Elements(rng, T, next(units), family).draw() for i in range(rng.integers(1, 5))}
    measured = next(units)
    # A loop on the grid may be sampled block by block, so its plant is made of the same blocks in any unit.
    plant = lag_from(measured.offset, T) if measured.offset or family is Family.ON_GRID else lag(T)
    elements["plant"] = Element(plant, (), measured, measured)
    elements["sensor"] = Element(bl.Gain("gain"), (), measured.deviation, measured.deviation)

    last = "e"
    unit = compared.deviation
    for name, (block, others, reads, gives) in elements.items():
        diagram.chain(_converted(diagram, last, unit, reads, name), diagram.add(name, block))
        for port, other in zip(block.input_ports[1:], others):
            diagram.chain(diagram.add(f"{name} {port}", other), f"{name}.{port}")
        last = name if len(block.output_ports) == 1 else f"{name}.{block.output_ports[0]}"
        unit = gives
    diagram.chain(_converted(diagram, last, unit, compared, "e"), "e")
    diagram.chain(_converted(diagram, "plant", measured, PLAIN, "y"), diagram.add("y", bl.Gain(1)))
    diagram.output("y", "y")
    return diagram
