"""A labelled table of counts, which need not fit in memory in full."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from anofa.data.sampling.survey import Survey
from anofa.data.tables.cell_numbers import OccupiedCells, full_table
from anofa.design.factors import MAX_CELLS, Factor, check_cells, shape_of
from anofa.errors import DataError
from anofa.notes import Note


class CountTable:
    """Counts held as the full array or as the occupied cells; each gives the other when asked.

    Parameters
    ----------
    counts
        The full array, or the occupied cells. With sampling weights, these are weighted totals.
    listed, unknown
        The codes of the cells that had a row, if the data were counts and some had none; and of
        the cells whose count is missing, which hold 0.
    survey
        The sampling design, whose `row` numbers the occupied cells.
    """

    def __init__(
        self,
        counts: np.ndarray | OccupiedCells,
        factors: list[Factor],
        notes: list[Note],
        listed: list[np.ndarray] | None = None,
        unknown: list[np.ndarray] | None = None,
        survey: Survey | None = None,
    ) -> None:
        self.factors, self.notes, self.survey = factors, notes, survey
        self.shape = shape_of(factors)
        self._held, self._listed, self._unknown = counts, listed, unknown

    @property
    def fits_in_memory(self) -> bool:
        return math.prod(self.shape) <= MAX_CELLS

    @cached_property
    def total(self) -> float:
        return float(self.margin([]))

    @cached_property
    def counts(self) -> np.ndarray:
        """The full table; a LimitError if it has too many cells."""
        if isinstance(self._held, OccupiedCells):
            return self.margin(range(len(self.shape)))
        return self._held

    @cached_property
    def cells(self) -> OccupiedCells:
        if isinstance(self._held, OccupiedCells):
            return self._held
        codes = np.nonzero(self._held)
        return OccupiedCells(list(codes), self._held[codes])

    def margin(self, axes: Sequence[int]) -> np.ndarray:
        """Return the counts summed over all other factors, with the axes in the order given."""
        axes = list(axes)
        if not isinstance(self._held, OccupiedCells):
            summed = self._held.sum(axis=tuple(set(range(len(self.shape))) - set(axes)))
            return np.asarray(np.transpose(summed, np.argsort(np.argsort(axes))), order="C")
        if not axes:
            return np.asarray(self._held.counts.sum())
        shape = [self.shape[axis] for axis in axes]
        check_cells([self.factors[axis].label for axis in axes], shape)
        return full_table([self._held.codes[axis] for axis in axes], shape, self._held.counts)

    def unused_levels(self) -> list[list[Any]]:
        """Return, for each factor, the levels with no observations."""
        if not isinstance(self._held, OccupiedCells) and self._held.all():
            return [[] for _ in self.factors]
        return [
            [factor.levels[i] for i in np.flatnonzero(np.bincount(codes, None, size) == 0)]
            for factor, codes, size in zip(self.factors, self.cells.codes, self.shape, strict=True)
        ]

    @cached_property
    def unknown(self) -> np.ndarray | None:
        """Marks the cells whose count is missing; None if there are none."""
        return None if self._unknown is None else self._marked(self._unknown)

    @cached_property
    def listed(self) -> np.ndarray | None:
        """Marks the cells that had a row; None if all had, or rows were counted one by one."""
        if self._listed is None or not self.fits_in_memory:
            return None
        listed = self._marked(self._listed)
        return listed if self.unknown is None else listed | self.unknown

    def select(self, axes: Sequence[int]) -> CountTable:
        """Return the table of some factors. A sum over an unknown cell is unknown."""
        assert self.survey is None
        counts, factors = self.margin(axes), [self.factors[axis] for axis in axes]
        listed, unknown = (
            None if codes is None else [codes[axis] for axis in axes]
            for codes in (self._listed, self._unknown)
        )
        if unknown is not None:
            counts[tuple(unknown)] = 0
            if not counts.any():
                raise DataError(
                    "Summed over the factors that the formula leaves out, every cell includes a "
                    "missing count. Keep those factors in the formula, or fill in the counts."
                )
        return CountTable(counts, factors, self.notes, listed, unknown)

    def _marked(self, codes: list[np.ndarray]) -> np.ndarray:
        check_cells([factor.label for factor in self.factors], self.shape)
        marks = np.zeros(self.shape, dtype=bool)
        marks[tuple(codes)] = True
        return marks
