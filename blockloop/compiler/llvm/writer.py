"""The text of a module that is being written in `language`: its functions, and their lines."""

from dataclasses import dataclass, field
from functools import cache

from .instructions import Instructions


@cache
def vector_type(element: str, width: int) -> str:
    return element if width == 1 else f"<{width} x {element}>"


def repeated(element: str, value: object, width: int) -> str:
    """A constant of this type of element, with the same value in every lane."""
    return str(value) if width == 1 else "<" + ", ".join([f"{element} {value}"] * width) + ">"


@cache
def constant(value: float, width: int) -> str:
    return Instructions([], {}, width).number(value)


@dataclass
class FunctionText:
    """A function that is being written."""

    width: int  # how many lanes the present statement works on
    lines: list[str] = field(default_factory=list)
    allocations: list[str] = field(default_factory=list)
    instructions: dict[int, Instructions] = field(default_factory=dict)  # by their width
    label: str = "start"  # of the present basic block
    block_start: int = 0  # its first line
    pointers: dict[int, str] = field(default_factory=dict)  # to the cells that this basic block has used
    cells: str = "%cells"  # the pointer to the first cell, or to the present lane of it

    def text(self, name: str, arguments: str) -> str:
        head = f"define void @{name}({arguments}) nounwind {{"
        return "\n".join([head, "start:", *self.allocations, *self.lines, "ret void", "}"])


class ModuleWriter:
    def __init__(self, lanes: int) -> None:
        self.lanes = lanes
        self.declarations: dict[str, str] = {}
        self.finished_functions: dict[str, str] = {}  # the text of each function
        self.open_function = FunctionText(lanes)

    def text(self) -> str:
        return "\n".join([*self.declarations.values(), *self.finished_functions.values()])

    @property
    def width(self) -> int:
        """The number of lanes, or 1 in code for one lane."""
        return self.open_function.width

    def instructions(self, width: int) -> Instructions:
        known = self.open_function.instructions
        if width not in known:
            known[width] = Instructions(self.open_function.lines, self.declarations, width)
        return known[width]

    def write(self, line: str) -> None:
        self.open_function.lines.append(line)

    def emit(self, instruction: str) -> str:
        """Write an instruction that has a result, and return the result's name."""
        lines = self.open_function.lines
        name = f"%v{len(lines)}"
        lines.append(f"{name} = {instruction}")
        return name
