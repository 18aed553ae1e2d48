"""Linear models as blocks, blocks as linear models, and the step response that running such a block gives."""

import math

import numpy as np

from .. import limits
from ..arguments import expect_numbers
from ..blocks.arithmetic import Expression
from ..blocks.base import Block
from ..blocks.continuous import StateSpace, TransferFunction
from ..blocks.conversion import ForeignSystem, as_state_space
from ..blocks.delays import Delay
from ..blocks.discrete import DiscreteStateSpace, DiscreteTransferFunction, ZeroOrderHold
from ..blocks.routing import Demux, Inport, Mux, Outport
from ..errors import DiagramError, shorten
from ..graph.building import add_block
from ..graph.diagram import Diagram
from ..graph.subsystem import Subsystem
from ..lti.evaluation import links_of
from ..lti.frequencies import GONE_IN_A_SAMPLE, check_size
from ..lti.model import INTEGRATOR_SHARE, LinearModel
from ..lti.transfer import SampledModel, TransferModel
from ..simulation.model import Model
from ..simulation.result import Result
from .linearizing import linearize

STEP_INTERVALS = 2000  # between the recorded times
DECAYS = 8  # A step response runs for so many time constants of its slowest mode,
GROWTHS = 4  # or of its fastest unstable one,
MOST_SWINGS = 50  # or for so many periods of an oscillation that hardly decays.
SPAN_PADE_ORDER = 4


def as_linear_model(system: LinearModel | Block | ForeignSystem) -> LinearModel:
    """A model from itself, from what `identify` gives, from a linear block, or from another library's system."""
    if isinstance(getattr(system, "model", None), LinearModel):
        system = system.model  # type: ignore[union-attr]
    if isinstance(system, LinearModel):
        return system
    if isinstance(system, TransferModel):
        system = TransferFunction(*system)
    if isinstance(system, SampledModel):
        system = DiscreteTransferFunction(*system)
    if isinstance(system, Block):
        diagram = Diagram()
        inputs = [add_block(diagram, "u", Inport()) for _ in system.input_ports]
        name = add_block(diagram, "plant", system, *inputs)
        return linearize(diagram, inputs, [f"{name}.{port}" for port in system.output_ports])
    if not hasattr(system, "dt"):
        kinds = "a LinearModel, what identify gives, a linear block, or a system of python-control"
        raise DiagramError(f"the model must be {kinds}, not {shorten(system)}.")
    a, b, c, d, dt = as_state_space(system, sampled=bool(system.dt))
    inputs = [f"u[{number}]" for number in range(b.shape[1])]
    outputs = [f"y[{number}]" for number in range(len(c))]
    return LinearModel(a, b, c, d, np.zeros(0), inputs, outputs, dt or None)


def block_of(model: LinearModel) -> Subsystem:
    """What `LinearModel.block` returns."""
    return Subsystem(_diagram_of(model))


def _diagram_of(model: LinearModel) -> Diagram:
    """The model between an Inport for each input and an Outport for each output, in their order."""
    check_size(model)
    diagram = Diagram("Linear model")
    inports = [add_block(diagram, name, Inport()) for name in model.inputs]
    outports = [add_block(diagram, name, Outport()) for name in model.outputs]
    delays = [add_block(diagram, f"delay{number}", Delay(delay)) for number, delay in enumerate(model.delays, 1)]
    sources = [*inports, *delays]

    by_states = _add_states(diagram, model, sources) if len(model.B) else []
    # The direct terms stand apart, so that an output which has none closes no algebraic loop.
    for row, target in enumerate([*outports, *delays]):
        terms = [(gain, source) for gain, source in zip(model.D[row].tolist(), sources) if gain]
        if by_states and model.C[row].any():
            terms.append((1.0, by_states[row]))
        total = _add_sum(diagram, terms or [(0.0, sources[0])])
        if model.dt and model.D[row].any():
            total = add_block(diagram, "hold", ZeroOrderHold(model.dt), total)
        diagram.connect(total, target)
    return diagram


def _add_states(diagram: Diagram, model: LinearModel, sources: list[str]) -> list[str]:
    """Add the states, and return the ports of C·x."""
    matrices = model.A, model.B, model.C
    block = DiscreteStateSpace(*matrices, sample_time=model.dt) if model.dt else StateSpace(*matrices)
    source = sources[0] if len(sources) == 1 else add_block(diagram, "mux", Mux(len(sources)), *sources)
    states = add_block(diagram, "states", block, source)
    if len(model.C) == 1:
        return [states]
    demux = Demux(len(model.C))
    name = add_block(diagram, "demux", demux, states)
    return [f"{name}.{port}" for port in demux.output_ports]


def _add_sum(diagram: Diagram, terms: list[tuple[float, str]]) -> str:
    """The port of the sum of these ports, each times its gain."""
    gains, sources = zip(*terms)
    if gains == (1,):
        return str(sources[0])
    letters = [f"u{number}" for number in range(1, len(terms) + 1)]
    formula = " + ".join(f"{gain!r} * {letter}" for gain, letter in zip(gains, letters))
    return add_block(diagram, "sum", Expression(formula, letters), *sources)


def _telling_span(model: LinearModel) -> float:
    """How long a step response takes to settle, or to show that it does not."""
    poles = model.poles(SPAN_PADE_ORDER if model.delays.any() else None)
    waiting = float(model.delays.sum())
    if model.dt:
        is_gone = np.abs(poles) < GONE_IN_A_SAMPLE
        waiting = model.dt * (1 + np.count_nonzero(is_gone))
        poles = np.log(poles[~is_gone]) / model.dt
    fastest = math.pi / model.dt if model.dt else np.abs(poles).max(initial=0)
    poles = poles[np.abs(poles) > INTEGRATOR_SHARE * fastest]
    if not len(poles):
        return 5 * waiting or 10.0

    with np.errstate(divide="ignore"):
        spans = np.where(poles.real > 0, GROWTHS, DECAYS) / np.abs(poles.real)
        spans = np.minimum(spans, MOST_SWINGS * 2 * math.pi / np.abs(poles.imag))
    grows = poles.real > INTEGRATOR_SHARE * fastest
    return waiting + float(spans[grows].min() if grows.any() else 1.5 * spans.max())


def _sampled_steps(model: LinearModel, stop: float) -> tuple[np.ndarray, np.ndarray]:
    """The sampling times, and the responses as (inputs, outputs, times)."""
    assert model.dt
    count = math.floor(stop / model.dt + 1e-9) + 1
    if count > limits.DATA_ROWS:
        raise DiagramError(f"that is more than the limit of {limits.DATA_ROWS:,} samples. Give an earlier stop.")
    responses = np.empty((count, *model.D.shape))
    states = np.zeros(model.B.shape)
    for sample in range(count):
        responses[sample] = model.C @ states + model.D
        states = links_of(model) @ states + model.B
    return model.dt * np.arange(count), responses.T


def _continuous_steps(model: LinearModel, stop: float) -> tuple[np.ndarray, np.ndarray]:
    """The times, and the responses as (inputs, outputs, times)."""
    diagram = _diagram_of(model)
    inports = list(diagram.blocks)[: len(model.inputs)]
    compiled = Model(diagram)
    responses = []
    for stepped in inports:
        heights = {f"{port}.default": float(port == stepped) for port in inports}
        result = compiled.simulate(stop=stop, dt=stop / STEP_INTERVALS, parameters=heights, rtol=1e-8)
        responses.append([result[name] for name in diagram.outputs])
    return result.t, np.array(responses)


def step_response(model: LinearModel, stop: float | None) -> Result:
    """What `LinearModel.step` returns."""
    check_size(model)
    if stop is None:
        stop = float(f"{_telling_span(model):.2g}")
    expect_numbers(stop=stop)
    if not 0 < stop < math.inf:
        raise DiagramError(f"stop must be a positive time, not {shorten(stop)}.")

    t, responses = _sampled_steps(model, stop) if model.dt else _continuous_steps(model, stop)
    signals = {}
    for row, output in enumerate(model.outputs):
        for column, source in enumerate(model.inputs):
            signals[output if len(model.inputs) == 1 else f"{output} from {source}"] = responses[column, row]
    return Result(t, signals, title="Step response", before_start=dict.fromkeys(signals, 0.0))
