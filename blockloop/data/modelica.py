"""The result of a Modelica simulation, as Dymola and OpenModelica write it to a .mat file of version 4."""

from collections.abc import Mapping
from functools import cache

import numpy as np

from ..errors import DataError
from .columns import TypedColumn
from .mat.contents import MISFITS

CONSTANTS = 1  # the number of the matrix that has them, at the first and the last time


def is_modelica_result(variables: Mapping[str, np.ndarray]) -> bool:
    return {"Aclass", "name", "dataInfo", "data_2"} <= variables.keys()


def _lines(letters: np.ndarray) -> list[str]:
    return ["".join(row).strip("\0 ") for row in letters.tolist()]


def modelica_columns(variables: Mapping[str, np.ndarray]) -> list[TypedColumn]:
    """`dataInfo` gives each name its matrix and its column, from 1. A negative column is a negated alias."""
    try:
        is_transposed = "binTrans" in _lines(variables["Aclass"])
        matrices = {name: matrix.T if is_transposed else matrix for name, matrix in variables.items()}
        times = matrices["data_2"][:, 0]

        @cache
        def values_at(matrix: int, column: int) -> np.ndarray:
            if matrix == CONSTANTS:
                return np.broadcast_to(np.sign(column) * matrices["data_1"][0, abs(column) - 1], times.shape)
            values = matrices["data_2"][:, abs(column) - 1]
            return -values if column < 0 else values

        time_name, *names = _lines(matrices["name"])
        places = matrices["dataInfo"][1:, :2].astype(int).tolist()
        signals = [TypedColumn(name, values_at(*place)) for name, place in zip(names, places)]
    except MISFITS:
        raise DataError("this result of a Modelica simulation is damaged. Simulate again, or save it as CSV.") from None
    return [TypedColumn(f"{time_name} (s)", times), *signals]
