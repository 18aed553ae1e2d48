"""What becomes of a diagram's switches in a fused run. Nothing else decides that."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import networkx as nx

from ...compiler.sparsity import states_read
from ...expr import operations as ops
from ...expr.nodes import Node
from ...expr.rewriting import live_args, walk, without_corners
from .equations import FusedEquations
from .rewriting import read_at_instants, statuses_of, watched_besides_rates


class FusedSurface(NamedTuple):
    """The surface of a switch, along which the state can slide in a fused run."""

    switch: Node
    function: Node  # its zero-crossing function
    slope: Node  # of that, along the seeds
    jumping_states: tuple[int, ...]  # the states whose rates jump at it
    dependent_switches: frozenset[Node]  # the switches whose zero-crossing functions jump at it


class SwitchPlan:
    """How a fused run treats each switch. The program's graph must be active while this is made.

    Attributes:
        timed: The switches that are solved ahead, each after those that it reads, with the number of its mode.
        quiet: Those of them that make no instant.
        totals: The states that no equation reads, such as an IAE.
        unlocated_corners: The corners that feed only totals. They have no mode, and `corners.py` deals with them.
        located: All other switches, whose crossings are searched for, each with the number of its mode.
        modes: The located switches, and then the timed ones.
        is_corner: For each located switch, whether the equations are continuous across it.
        surfaces: Where the state can slide, each after the surfaces that act on it.
        coupled_surfaces: The pairs of surfaces that cannot be solved one after the other.
    """

    def __init__(self, equations: FusedEquations) -> None:
        self._equations = equations
        system = equations.system
        self._besides_rates = [*watched_besides_rates(system), *read_at_instants(system)]
        timed = sorted(filter(equations.motions.is_foreseen, system.switches), key=lambda switch: switch.serial)
        self._searched = [switch for switch in system.switches if not equations.motions.is_foreseen(switch)]
        self.totals = self._find_totals()
        self.unlocated_corners = self._find_unlocated_corners()
        located = [switch for switch in self._searched if switch not in self.unlocated_corners]
        self.located = {switch: index for index, switch in enumerate(located)}
        self.timed = {switch: index for index, switch in enumerate(timed, len(located))}
        self.modes = self.located | self.timed
        self.quiet = self._find_quiet()

        is_corner = dict(zip(system.switches, equations.roles.corners))
        self.is_corner = [is_corner[switch] for switch in self.located]
        can_slide = dict(zip(system.switches, equations.roles.slides))
        candidates = [self._surface(switch) for switch in located if can_slide[switch]]
        self.surfaces, self.coupled_surfaces = self._ordered([surface for surface in candidates if surface])

    def _find_quiet(self) -> list[Node]:
        equations = self._equations
        system = equations.system
        outputs = equations.recorded if equations.program.view.locates_outputs else ()
        roots = [*watched_besides_rates(system), *statuses_of(system), *self.located, *outputs]
        watched = set(walk([*roots, *self._breaking_histories()], live_args))
        return [switch for switch in self.timed if switch not in watched]

    def _breaking_histories(self) -> list[Node]:
        """The switches that send a breakpoint into the dead time of a continuous signal, also through states."""
        equations = self._equations
        system = equations.system
        lines = [line for line, delay in enumerate(system.delays) if delay.store not in equations.motions.held_delays]
        if not lines:
            return []
        orders = equations.jump_orders[len(system.timers) :, lines].min(axis=1)
        return [switch for switch, order in zip(system.switches, orders) if order < math.inf]

    def _find_totals(self) -> list[int]:
        system = self._equations.system
        equations = [*system.rates, *self._besides_rates, *statuses_of(system)]
        read = {node.location.store for node in walk(equations) if node.op is ops.LOAD}
        unread = [state for state in system.states if not state.steady and state.store not in read]
        return [index for state in unread for index in self._equations.layout.in_point(state)]

    def _find_unlocated_corners(self) -> list[Node]:
        if self._equations.program.view.locates_outputs:
            return []
        system = self._equations.system
        rates_of_totals = [system.rates[index] for index in self.totals]
        other_rates = [rate for index, rate in enumerate(system.rates) if index not in self.totals]
        others = [*self._besides_rates, *statuses_of(system), *other_rates]
        needed = {*walk(others, live_args), *walk(rates_of_totals, without_corners)}
        spared = set(walk(rates_of_totals, live_args)) - needed
        return [switch for switch in self._searched if switch in spared]

    def _surface(self, switch: Node) -> FusedSurface | None:
        """None if anything but the rates jumps at the switch, or if its function's slope is not at hand."""
        equations = self._equations
        system = equations.system
        delayed = [node.location.store for node in walk(switch.args, live_args) if node.op is ops.DELAYED]
        if not equations.motions.held_delays.issuperset(delayed):
            return None
        if _jumps_at([*self._besides_rates, *equations.recorded], switch):
            return None
        dependent = frozenset(other for other in self._searched if _jumps_at([other.args[0]], switch))
        (slope,) = equations.layout.along_seeds([switch.args[0]])
        jumping = tuple(index for index, rate in enumerate(system.rates) if _jumps_at([rate], switch))
        return FusedSurface(switch, equations.layout.watched_zero_crossing(switch), slope, jumping, dependent)

    def _ordered(
        self, surfaces: list[FusedSurface]
    ) -> tuple[list[FusedSurface], list[tuple[FusedSurface, FusedSurface]]]:
        """The surfaces, each after those that act on it, and the pairs for which no order will do."""
        acts_on = nx.DiGraph()
        acts_on.add_nodes_from(range(len(surfaces)))
        for target, surface in enumerate(surfaces):
            read = states_read(surface.switch.args, self._equations.layout).tolist()
            involved = {*surface.jumping_states, *read}
            for source, other in enumerate(surfaces):
                shares_state = not involved.isdisjoint(other.jumping_states)
                if source != target and (shares_state or surface.switch in other.dependent_switches):
                    acts_on.add_edge(source, target)

        loops = nx.condensation(acts_on)
        order = [index for loop in nx.topological_sort(loops) for index in sorted(loops.nodes[loop]["members"])]
        coupled = []
        for source, target in acts_on.edges:
            acts_backwards = order.index(source) > order.index(target)
            if acts_backwards or surfaces[target].switch in surfaces[source].dependent_switches:
                coupled.append((surfaces[source], surfaces[target]))
        return [surfaces[index] for index in order], coupled


def _jumps_at(equations: Sequence[Node], switch: Node) -> bool:
    return switch in set(walk(equations, without_corners))
