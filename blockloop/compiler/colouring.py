"""Grouping the columns of a sparse matrix, so that no two of a group share a row."""

from itertools import pairwise

import numpy as np


def colours_of(rows: list[int], column_starts: list[int], height: int) -> np.ndarray:
    """Give each column in turn the lowest colour that none of its rows has yet."""
    colours = np.zeros(len(column_starts) - 1, dtype=np.int64)
    taken = [0] * height  # for each row, its colours as bits
    for column, (start, stop) in enumerate(pairwise(column_starts)):
        own_rows = rows[start:stop]
        forbidden = 0
        for row in own_rows:
            forbidden |= taken[row]
        lowest_free_bit = ~forbidden & (forbidden + 1)
        colours[column] = lowest_free_bit.bit_length() - 1
        for row in own_rows:
            taken[row] |= lowest_free_bit
    return colours
