"""A PID's Tune button, and its slider from robust to fast."""

from weakref import WeakKeyDictionary

from ..analysis.pid_loops import ControlledPlant, controlled_plant
from ..design.pid_tuning import Aim
from ..errors import DiagramError, shorten, warn
from ..library.pid import GAINS
from ..simulation.model import Model
from ..simulation.settings import overrides_for
from . import registry
from .analyses import USUAL_DIGITS
from .expressions import Slot
from .levels import DiagramLevel
from .replies.results import TunedPid
from .runs import RunChoices
from .snapshots import Snapshot
from .standard_form import is_written_in_standard_form, terms_of
from .statements import acting_slot, acting_value, chosen_overrides

# The plant that was last found in each model, and what it was found for. A slider's moves then cost only the design.
_last_plants: WeakKeyDictionary[Model, tuple[tuple[object, ...], ControlledPlant]] = WeakKeyDictionary()


def _plant_of(shown: Snapshot, block: str, case: RunChoices) -> ControlledPlant:
    model = shown.model()
    key = (block, shown.scenario, case.point, case.pade_order)
    last = _last_plants.get(model)
    if last is None or last[0] != key:
        overrides = overrides_for(model.diagram, shown.scenario, None)
        last = _last_plants[model] = key, controlled_plant(model, block, overrides, case.point, case.pade_order)
    return last[1]


def _rounded(value: float) -> float:
    return float(f"{value:.{USUAL_DIGITS}g}")


@registry.task
def tune_pid(shown: Snapshot, block: str, max_sensitivity: float, derivative: bool, case: RunChoices) -> TunedPid:
    """`block` is a path from the top. The operating point is that of the margins."""
    design = _plant_of(shown, block, case).design(Aim("robust", derivative, max_sensitivity, None))
    gains = {"kp": design.kp, "ki": design.ki, "kd": design.kd} | ({"tf": design.tf} if design.kd else {})
    return {
        "gains": {name: _rounded(value) for name, value in gains.items()},
        "summary": f"The peak sensitivity is {design.peak_sensitivity:.3g}.",
    }


def _in_standard_form(gains: dict[str, float]) -> dict[str, str]:
    """ki and kd as the ISA form writes them."""
    kp = gains["kp"]
    written = {"ki": f"{kp!r} / {_rounded(kp / gains['ki'])!r}"}
    if gains["kd"]:
        written["kd"] = f"{kp!r} * {_rounded(gains['kd'] / kp)!r}"
    return written


@registry.edit
def set_gains(level: DiagramLevel, block: str, gains: dict[str, float]) -> None:
    """Give the PID at this path what `tune_pid` has found. It keeps the form in which its gains are written."""
    *path, name = block.split("/")
    level = level.root.inside(path)
    if name not in level.blocks or not {*GAINS} <= gains.keys() <= {*GAINS, "tf"}:
        raise DiagramError(f"block {shorten(block)} cannot take these gains. Tune it again.")

    values: dict[str, float | str] = dict(gains)
    terms = terms_of(level, name)
    is_standard = terms is not None and is_written_in_standard_form(level, name)
    if is_standard and gains["kp"] * gains["ki"] > 0:
        values |= _in_standard_form(gains)
    earlier = {key: acting_value(level, ["blocks", name, key]) for key in values}
    if earlier.get("tf") is None:
        values.pop("tf", None)  # The default is the filter that was designed.

    stated = terms if terms and is_standard else earlier.values()
    if expressions := [value for value in stated if isinstance(value, str)]:
        warn(f"The tuned gains take the place of {', '.join(expressions)}. Undo brings that back.")

    # If the scenario sets one gain, it gets them all. Otherwise half a controller would reach the diagram.
    overrides = chosen_overrides(level)
    is_overridden = any(f"{block}.{key}" in overrides for key in values)
    for key, value in values.items():
        if value or earlier[key] is not None or key == "kp":
            slot = Slot(overrides, f"{block}.{key}") if is_overridden else acting_slot(level, ["blocks", name, key])
            slot.put(value or 0)
