"""Random digital loops, in which much is known ahead: ramps, carriers, timers and dead times behind held signals."""

import blockloop as bl
from tests.helpers.random_loops import DT, STOP, in_series, source
from tests.helpers.support import lag


def _pick(rng, *options):
    return options[rng.integers(len(options))]


def _modulator(rng, period):
    """A comparison with a sawtooth, a falling sawtooth or a triangle."""
    saw = f"mod(t, {period}) / {period}"
    carrier = _pick(rng, saw, f"mod(-t, {period}) / {period}", f"abs(2 * {saw} - 1)")
    return bl.Expression(f"2 * (0.43 + u / 3 > {carrier}) - 1")


def _actuator(rng, period):
    """A block, and what feeds its inputs after the first."""
    u = rng.uniform
    rate_limiter = bl.RateLimiter(u(0.2, 3), u(0.2, 3), u(-0.5, 0.5))
    carrier_period = _pick(rng, period, period / 2, u(0.1, 0.5))
    steps = bl.Schedule([0, u(1, 3), u(3, 5)], u(0.2, 1.2, 3))
    return _pick(
        rng,
        (rate_limiter,),
        (rate_limiter,),
        (bl.RateLimiter(u(0.2, 3), u(0.2, 3), start="input"),),
        (in_series(rate_limiter, enable=_pick(rng, "hold", "reset")), bl.Pulse(u(0.5, 2), u(2.1, 3))),
        (bl.Delay(_pick(rng, 2 * period, u(0.05, 1)), u(-0.5, 0.5)),),
        (lag(u(0.1, 1), delay=u(0.05, 1)),),
        (bl.Backlash(u(0.05, 0.3)),),
        (bl.Stiction(u(0.1, 0.3), u(0.02, 0.1)),),
        (bl.Saturation(u(-0.6, -0.1), u(0.1, 0.6)),),
        (bl.Quantizer(u(0.05, 0.3)),),
        (bl.Expression(_pick(rng, "u * abs(u)", "sqrt(u + 4) - 2", "u + floor(t / 1.37) / 9")),),
        (bl.Relay(u(0.05, 0.3), u(-0.3, -0.05), 1, -1),),
        (bl.Timer(u(0.1, 0.8), _pick(rng, "on", "off", "pulse")),),
        (bl.PWM(carrier_period, -1, 1),),
        (_modulator(rng, carrier_period),),
        (bl.VariableDelay(1.5), steps),
        (bl.TransportDelay(u(0.2, 0.8)), steps),
    )


def held_loop(rng):
    """A source r, a sampled PI controller, up to four blocks b0, b1, … and a lag, whose output is y."""
    period = _pick(rng, DT, 0.25, rng.uniform(0.1, 0.5))
    diagram = bl.Diagram("held", {"gain": rng.uniform(0.2, 0.8)}, simulation={"stop": STOP, "dt": DT})
    controller = bl.PID(rng.uniform(0.3, 1.5), rng.uniform(0.1, 1), lower=-1.5, upper=1.5, sample_time=period)
    chain = [diagram.add("r", source(rng, 1.0)), diagram.add("e", bl.Sum("+-")), diagram.add("pi", controller)]
    for number in range(rng.integers(1, 5)):
        block, *others = _actuator(rng, period)
        chain.append(diagram.add(f"b{number}", block))
        diagram.chain(*chain[-2:])
        for port, other in zip(block.input_ports[1:], others):
            diagram.chain(diagram.add(f"b{number} {port}", other), f"b{number}.{port}")
    diagram.chain(*chain[:3])
    diagram.chain(chain[-1], diagram.add("plant", lag(1)), diagram.add("sensor", bl.Gain("gain")), "e")
    diagram.output("y", "plant")
    return diagram
