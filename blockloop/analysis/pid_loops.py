"""The plant that a diagram's PID controller sees, and its tuning for that plant."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import networkx as nx
import numpy as np

from ..arguments import expect, names_in
from ..blocks.base import discretization_of
from ..design.imc import PIDDesign
from ..design.pid_laws import Gains, LawMethod
from ..design.pid_tuning import SAME_PERIOD, Aim, Rule, design_of, tuned_gains
from ..errors import DiagramError, block_error, shorten, suggest, warn
from ..files import PathLike
from ..graph.diagram import Diagram
from ..graph.flatten import Flat, flatten
from ..library.pid import PID, PID2
from ..lti.model import LinearModel
from ..simulation.model import Model, as_model
from ..simulation.settings import overrides_for
from ..simulation.variant import Overrides
from .linearizing import Linearizer, Point, resolve_point
from .stability import opened_loop


class ControlledPlant(NamedTuple):
    """From a controller's output to its negated error. `period` is the controller's, in the run's unit of time."""

    model: LinearModel
    controller: PID
    period: float | None
    time_scale: float  # the controller's own unit of time, in the run's

    def design(self, aim: Aim) -> PIDDesign:
        method: LawMethod = "backward"
        if self.controller.sample_time is None and (setting := discretization_of(self.controller)):
            method = setting.get("method", "tustin")
        (kp, ki, kd), peak = tuned_gains(self.model, self.period, aim, method)
        design = design_of(Gains(kp, ki * self.time_scale, kd / self.time_scale), peak)
        sample_time = self.period / self.time_scale if self.period else None
        return replace(design, sample_time=sample_time, _original=self.controller)


def _masters_of(flat: Flat, block: str) -> list[str]:
    """The outputs of the controllers whose loops all pass through this one."""
    graph = flat.upstream()
    loop = next(component for component in nx.strongly_connected_components(graph) if block in component)
    rest = graph.subgraph(loop - {block})
    alone = [name for component in nx.strongly_connected_components(rest) if len(component) == 1 for name in component]
    return [f"{name}.out" for name in sorted(alone) if isinstance(flat.blocks[name].block, PID)]


def _weighted(model: LinearModel, weights: list[float]) -> LinearModel:
    """The model whose one output is this sum of its outputs."""
    count = len(weights)
    c, d = (np.vstack([weights @ matrix[:count], matrix[count:]]) for matrix in (model.C, model.D))
    return replace(model, C=c, D=d, outputs=["error"])


def controlled_plant(
    model: Model,
    block: str,
    overrides: Overrides,
    point: Point | None,
    pade_order: int | None,
    held: Sequence[str] = (),
    holds_masters: bool = False,
) -> ControlledPlant:
    resolved = None
    if point is not None:
        resolved, overrides = resolve_point(point, model, overrides)
    flat = flatten(model.diagram, overrides)
    controllers = {name: placed.block for name, placed in flat.blocks.items() if isinstance(placed.block, PID)}
    if block not in controllers:
        remedy = suggest(block, controllers) if controllers else "Add one to the diagram."
        raise DiagramError(f"there is no PID block {shorten(block)}. {remedy}")

    controller = controllers[block]
    placed = flat.blocks[block]
    sources = [".".join(port) for port in placed.sources]
    if isinstance(controller, PID2):
        # With weights the set point has a law of its own, so no loop through it is part of one plant.
        acts_on_error = controller.b == controller.c == 1
        signals = [sources[1], sources[0]]
        weights = [-1.0, 1.0 if acts_on_error else 0.0]
    else:
        signals = sources[:1]
        weights = [1.0]

    output = f"{block}.out"
    held = [output, *held, *(_masters_of(flat, block) if holds_masters else [])]
    linearizer = Linearizer(model.diagram, [output], signals, overrides, pade_order=pade_order, held=held)
    if len(linearizer.input_names) > 1 or len(linearizer.output_names) > len(signals):
        raise block_error(block, "acts on a vector, so it has no one plant. Give each loop a PID.", runs_on=True)
    loop = opened_loop(linearizer, linearizer.program.parameters, resolved)
    period = linearizer.period_of(block)
    sampled = linearizer.last_sampled_loop
    if sampled and (period or 0) < (1 - SAME_PERIOD) * sampled.period and not sampled.is_purely_sampled():
        # The model holds its input through each period, and this controller does not.
        if not holds_masters:
            return controlled_plant(model, block, overrides, point, pade_order, held[1:], holds_masters=True)
        message = (
            f"acts between the samples of block {sampled.slowest.owner!r}, so it sees no one plant. "
            f"Give it that block's sample time, {sampled.period / placed.level.time_scale:g}."
        )
        raise block_error(block, message, runs_on=True)

    if loop.caveat:
        warn(loop.caveat)
    plant = _weighted(loop.model, weights)
    return ControlledPlant(plant, controller, period, placed.level.time_scale)


def tune_pid(
    diagram: Model | Diagram | PathLike,
    block: str,
    rule: Rule = "robust",
    derivative: bool = False,
    max_sensitivity: float = 1.4,
    closed_loop_time: float | None = None,
    *,
    open: Sequence[str] = (),
    point: Point | None = None,
    scenario: str | None = None,
    parameters: Overrides | None = None,
    pade_order: int | None = None,
) -> PIDDesign:
    """Design a diagram's PID controller for the plant that it sees, with exact dead times and sampling.

    The diagram is not changed. `diagram.replace(block, design.block())` takes the gains and keeps the other settings.

    Parameters
    ----------
    diagram : Diagram, Model, str or Path
        The diagram, or its file.
    block : str
        A `PID` or `PID2` block, or its path inside subsystems.
    rule, derivative, max_sensitivity, closed_loop_time : optional
        As in `design.pid`.
    open : sequence of str
        Other outputs to hold, such as that of a controller in manual. The other loops stay closed, as in `margins`.
        Only the master of a cascade is held anyway, under any rule but "robust", for a `PID2` with weights, and if it
        is sampled more slowly.
    point, pade_order : optional
        As in `margins`.
    scenario : str, optional
        One of the diagram's scenarios.
    parameters : mapping, optional
        Values that override the diagram's.

    Returns
    -------
    PIDDesign
    """
    aim = Aim(rule, derivative, max_sensitivity, closed_loop_time)
    expect("block", block, str, "the name of a PID block")
    model = as_model(diagram)
    overrides = overrides_for(model.diagram, scenario, parameters)
    held = names_in("open", open)
    return controlled_plant(model, block, overrides, point, pade_order, held, rule != "robust").design(aim)
