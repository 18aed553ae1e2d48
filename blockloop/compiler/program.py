"""A compiled diagram: machine code, and the arrays that tell the scheduler about it."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..errors import DiagramError, prefixed
from ..expr.nodes import Node, const, live_args, varying_args, walk
from ..graph.diagram import Diagram, checked_sections
from ..graph.flatten import flatten
from ..native import collector_paused
from . import sparsity
from .emit import Module
from .influence import jump_orders, sliding_switches
from .jit import MachineCode, machine_code
from .rolling import rolled
from .statics import Statics
from .system import System, along_seeds, is_load, parts_of, width_of
from .tracing import Tap, trace_blocks

SPARE_KERNELS = 256  # Derivatives can call kernels that the equations do not.


class Regions(NamedTuple):
    """Where the scheduler's own inputs start in the parameter buffer. The first three are where a run starts from."""

    states: int
    discrete: int
    befores: int  # what each dead time gives at first
    caps: int
    offsets: int
    periods: int
    reaches: int


class Program:
    @collector_paused()
    def __init__(self, diagram: Diagram, overrides: Mapping[str, Any], tap: Tap | None = None) -> None:
        try:
            tracing = trace_blocks(flatten(diagram, overrides), tap)
            with tracing.trace.active():
                solve_loops = checked_sections(diagram)["simulation"].get("algebraic_loops") != "error"
                self.system = system = System(tracing, solve_loops)
                self.rates = rolled(system.rates)
                self.statics = Statics(tracing.slots, tracing.trace.guards)
                self._lay_out()
        except DiagramError as error:
            if diagram._origin:
                error.args = (prefixed(f"{diagram._origin}: ", error),)
            raise
        self.sliding = sliding_switches(system)
        self.recorded = parts_of(system.outputs.values())
        self.width = width_of(self.recorded)
        self._locks = {switch: index for index, switch in enumerate(system.switches)}
        self._kernels = list(system.kernels)
        self.kernel_table = np.zeros(len(self._kernels) + SPARE_KERNELS, dtype=np.int64)
        self._code: dict[int, MachineCode] = {}

    def _lay_out(self) -> None:
        system, region = self.system, self.statics.region
        self.regions = Regions(
            region(parts_of(state.initial for state in system.states)),
            region(parts_of(state.initial for state in (*system.sampled, *system.memories))),
            region(line.initial for line in system.lines),
            region(parts_of(state.scale for state in system.states)),
            region(timer.offset for timer in system.timers),
            region(timer.period for timer in system.timers),
            region(line.reach for line in system.lines),
        )
        self.grids = {key: (region(z.parts), z.size) for key, z in system.trace.grids.items()}
        self.statics.align(self.rates)
        tables = [timer.table for timer in system.timers if timer.table]
        self.statics.cover([*system.reachable, *walk(self.rates, varying_args), *tables, *self.statics.slots.values()])
        self.parameters = self.statics.values()

    @collector_paused()
    def parameters_with(self, names: tuple[str, ...], values: Mapping[str, Any]) -> np.ndarray | None:
        """The buffer with new values of the named parameters, or None if they would change the structure."""
        plan = self.statics.plan(names)
        patches, valid = plan.evaluate([float(values[name]) for name in names])
        parameters = self.parameters.copy()
        parameters[plan.places] = patches[0]
        return parameters if valid[0] else None

    def emit(
        self, functions: Mapping[str, Sequence[Node]], sampling: Sequence[str] = (), lanes: int = 1
    ) -> MachineCode:
        """Compile more functions of this program's frame."""
        with self.system.trace.active():
            module = Module(self.statics.places, self._locks, self._kernels, lanes)
            for name, roots in functions.items():
                module.add(name, roots, name in sampling)
            self.kernel_table[: len(self._kernels)] = [kernel.address() for kernel in self._kernels]
        return machine_code(module.text())

    def code(self, lanes: int = 1) -> MachineCode:
        """The functions that every run needs."""
        if lanes not in self._code:
            system = self.system
            with system.trace.active():
                gaps = [switch.args[0] if slides else const(0) for switch, slides in zip(system.switches, self.sliding)]
                functions = {
                    "rates": self.rates if lanes == 1 else system.rates,
                    "survey": system.survey,
                    "outputs": self.recorded,
                    "fire": system.updates,
                    "remember": system.remembered,
                    "slopes": along_seeds(gaps) if any(self.sliding) else [],
                }
            self._code[lanes] = self.emit(
                {name: roots for name, roots in functions.items() if roots or name == "rates"}, ["fire"], lanes
            )
        return self._code[lanes]

    @cached_property
    def tangent(self) -> MachineCode:
        """The rates' derivative in the direction of the frame's seeds."""
        with self.system.trace.active():
            return self.emit({"tangent": along_seeds(self.rates)})

    @cached_property
    def pattern(self) -> sparsity.Pattern:
        return sparsity.pattern(self.rates, self.system.size)

    @cached_property
    def jump_orders(self) -> np.ndarray:
        return jump_orders(self.system, self.sliding)

    @cached_property
    def watched_states(self) -> np.ndarray:
        """The states that are needed between the ends of a step."""
        with self.system.trace.active():
            return sparsity.states_read([*self.recorded, *self.system.survey])

    @cached_property
    def depends_on_time(self) -> bool:
        return any(node.op == "delayed" or is_load(node, "time") for node in walk(self.rates, live_args))

    @cached_property
    def suits_lanes(self) -> bool:
        """Whether cases can share their steps and run side by side in SIMD registers."""
        system = self.system
        plain = all(node.size == 1 and node.op not in ("call", "take", "search") for node in system.reachable)
        return plain and not any(self.sliding) and not system.windows and not system.memories
