"""Match the levels of two factors by their labels, for a table of the same question asked twice."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from anofa.design.factors import Factor, level_text


class Matching(NamedTuple):
    """`levels` are the first factor's and then those that only the second has.

    `columns` gives the place among them of each of the second's.
    """

    levels: list[Any]
    columns: np.ndarray
    only_first: list[Any]
    only_second: list[Any]

    @classmethod
    def of(cls, first: Factor, second: Factor) -> Matching:
        """Equal labels match, and failing that equal texts, as 1 and "1"."""
        by_value = {level: i for i, level in enumerate(first.levels)}
        taken = {by_value[level] for level in second.levels if level in by_value}
        by_text = {level_text(level): i for level, i in by_value.items() if i not in taken}
        levels, columns = list(first.levels), []
        for level in second.levels:
            place = by_value[level] if level in by_value else by_text.pop(level_text(level), None)
            if place is None:
                place = len(levels)
                levels.append(level)
            columns.append(place)
        matched = set(columns)
        only_first = [level for i, level in enumerate(first.levels) if i not in matched]
        return cls(levels, np.array(columns), only_first, levels[len(first.levels) :])

    @property
    def unmatched(self) -> list[Any]:
        return self.only_first + self.only_second

    def cells(self) -> np.ndarray:
        """Return the number of each cell of the two factors in the square table."""
        rows = np.arange(len(self.levels) - len(self.only_second))
        return rows[:, None] * len(self.levels) + self.columns

    def square(self, table: np.ndarray, fill: float = 0) -> np.ndarray:
        square = np.full((len(self.levels),) * 2, fill, dtype=table.dtype)
        square.flat[self.cells()] = table
        return square
