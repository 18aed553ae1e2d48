"""A matrix of transfer functions."""

from typing import NotRequired, Self, TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from typing_extensions import TypedDict

from ..errors import DiagramError, Problem
from ..expr.lines import delayed
from ..expr.signal import Signal, as_signal, concatenate, widened
from .arithmetic import narrowed
from .base import Block
from .conversion import ForeignSystem, as_transfer_matrix
from .parameters import NonNegative, Vector, strict
from .realisation import filtered


@strict
class Entry(TypedDict):
    num: Vector
    den: Vector
    delay: NotRequired[NonNegative]


Entries: TypeAlias = list[list[Entry | None]]


def check_rows(entries: Entries, parameter: str) -> None:
    if not entries or not entries[0] or len({len(row) for row in entries}) > 1:
        message = f"{parameter} must have a row for each output, each with an entry or null for each input."
        raise DiagramError(Problem(message, parameter=parameter))


class TransferMatrix(Block):
    """out[i] = Σ entries[i][j] · in[j], from rest.

    Each entry is `{"num": …, "den": …, "delay": …}` with an exact dead time of its own, or null for no path.
    """

    entries: Entries

    _example_ = {"entries": [[{"num": [1], "den": [1, 1]}]]}

    def _check_(self) -> None:
        check_rows(self.entries, "entries")

    def equations(self, u: Signal) -> Signal:
        inputs, outputs = widened(u, len(self.entries[0]), "the input"), []
        for row in self.entries:
            paths = [(entry, each) for entry, each in zip(row, inputs) if entry]
            responses = (
                filtered(path["num"], path["den"], delayed(each, path.get("delay", 0))) for path, each in paths
            )
            outputs.append(as_signal(sum(responses)))
        return narrowed(concatenate(outputs))

    @classmethod
    def from_system(cls, system: ForeignSystem, delays: ArrayLike = 0) -> Self:
        """From a continuous python-control or scipy.signal system, with one dead time or a matrix of them."""
        rows = as_transfer_matrix(system)
        try:
            waits = np.broadcast_to(np.array(delays, dtype=object), (len(rows), len(rows[0])))
        except ValueError:
            raise DiagramError(f"delays must be one number, or {len(rows)} rows of {len(rows[0])}.") from None
        return cls(
            [
                [Entry(num=num, den=den, delay=wait) if np.any(num) else None for (num, den), wait in zip(row, own)]
                for row, own in zip(rows, waits)
            ]
        )
