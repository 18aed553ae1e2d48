"""The margins of a diagram's loop."""

import math
from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from ..arguments import names_in
from ..errors import DiagramError, advice, block_error, warn
from ..files import PathLike
from ..graph.diagram import Diagram
from ..lti.frequencies import check_size
from ..lti.margins import Margins, margins_of
from ..lti.model import LinearModel, negated
from ..simulation.model import Model, as_model
from ..simulation.settings import overrides_for
from ..simulation.variant import Overrides
from ..solvers.problem import SAME_TIME
from .linearizing import Linearizer, Point, ResolvedPoint
from .openings import LoopOpener

NOTICEABLE_LAG = 0.1  # radians


class OpenedLoop(NamedTuple):
    """L, with the sign of negative feedback. `caveat` says why its point is not the one that was wanted."""

    model: LinearModel
    caveat: str = ""


def margins(
    diagram: Model | Diagram | PathLike,
    at: str | Sequence[str],
    *,
    point: Point | None = None,
    scenario: str | None = None,
    parameters: Overrides | None = None,
    pade_order: int | None = None,
) -> Margins:
    """The margins of the loop that is opened at an output. All other loops stay closed.

    Parameters
    ----------
    diagram : Diagram, Model, str or Path
        The diagram, or its file.
    at : str or sequence of str
        The output at which the loop is opened. With several, or a vector, the peak sensitivity is that of all those
        loops together, and each other margin the worst of one loop at a time.
    point : optional
        The operating point, as in `linearize`. By default it is the steady state or, if there is none, the start.
    scenario : str, optional
        One of the diagram's scenarios.
    parameters : mapping, optional
        Values that override the diagram's.
    pade_order : int, optional
        For the rare sampled loop that has no exact form.

    Returns
    -------
    Margins
    """
    model = as_model(diagram)
    ports = names_in("at", at)
    if not ports:
        raise DiagramError("the loop has to be opened at an output. Name one.")

    overrides = overrides_for(model.diagram, scenario, parameters)
    return margins_at(*LoopOpener(model, ports, point, pade_order).open(overrides))


def margins_at(linearizer: Linearizer, values: np.ndarray, point: ResolvedPoint | None) -> Margins:
    """The margins of an opened loop, for this parameter buffer."""
    loop = opened_loop(linearizer, values, point)
    if loop.caveat:
        warn(loop.caveat)
    found = margins_of(loop.model)
    crossover = max((omega for omega, _ in found.gain_crossings), default=0.0)
    for block, period in linearizer.modulation_periods(values).items():
        is_allowed_for = period <= (loop.model.dt or 0.0) * (1 + SAME_TIME)
        if (lag := crossover * period) > NOTICEABLE_LAG and not is_allowed_for:
            warn(
                f"block {block!r}: the margins take its mean, but its period can cost {math.degrees(lag):.0f}° at the "
                "crossover. For margins that allow for that, put a ZeroOrderHold of that period before it."
            )
    return found


def opened_loop(linearizer: Linearizer, values: np.ndarray, point: ResolvedPoint | None) -> OpenedLoop:
    """The loop at this point. Without one it is the loop at rest or, failing that, at the start."""
    if point is not None:
        return OpenedLoop(_with_negative_feedback(linearizer, linearizer.at(point, values)))
    if linearizer.is_linear or linearizer.starts_at_rest:
        return opened_loop(linearizer, values, "initial")

    try:
        at_rest = linearizer.at("trim", values)
    except DiagramError:
        is_misleading = linearizer.slopes_change_at_start(values)
        reason = "the loop is nonlinear and has no linear model at rest, and it is not at rest at its start"
    else:
        if _cut_signal(at_rest) is not None:  # It may have run into the limit because it is unstable at its set point.
            with suppress(DiagramError):
                at_rest = linearizer.at("any rest", values)
        if _cut_signal(at_rest) is None:
            return OpenedLoop(_with_negative_feedback(linearizer, at_rest))
        is_misleading = True
        reason = "a limit opens the loop at rest"

    at_start = opened_loop(linearizer, values, "initial")
    remedy = advice("Give a point to choose where", in_editor="Choose an operating point to say where")
    caveat = f"{reason}. It was linearised at its start. {remedy}."
    return at_start._replace(caveat=caveat) if is_misleading else at_start


def _cut_signal(model: LinearModel) -> int | None:
    """The number of an opened signal to which nothing comes back."""
    return next((i for i in range(len(model.inputs)) if not (model.C[i].any() or model.D[i].any())), None)


def _with_negative_feedback(linearizer: Linearizer, model: LinearModel) -> LinearModel:
    if (index := _cut_signal(model)) is not None:
        name = model.inputs[index]
        if blocks := linearizer.blocks_without_slope(index):
            message = (
                f"only jumps and has no slope, so no small signal comes back to {name!r}. "
                "Put its average effect in its place, such as a PWM block for a carrier."
            )
            raise block_error(blocks[0], message, runs_on=True)
        raise DiagramError(
            f"no signal comes back to {name!r}: it is on no loop, or a limit opens the loop at this point. "
            "Choose another output, or another operating point."
        )
    check_size(model)
    return negated(model)
