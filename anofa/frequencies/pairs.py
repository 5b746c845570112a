"""A test on the table that it is about, as the references need it."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from anofa.fitting.loglinear.fitter import LogLinear
from anofa.frequencies.fitters import Fitters
from anofa.frequencies.hypotheses import Test
from anofa.frequencies.sampler import TableSampler
from anofa.inference.survey import tested_columns


class Cut(NamedTuple):
    """Where a small table lies in the whole: it is one slice of the margin on `axes`.

    That margin's cells, in order, are `slices` equal runs, of which this is the run `number`. If
    the small table pools those cells, `pooling` has a row for each and a 1 in its pool's column.
    """

    axes: Sequence[int]
    number: int = 0
    slices: int = 1
    pooling: np.ndarray | None = None

    def spread(self, columns: np.ndarray) -> np.ndarray:
        """Carry columns from the small table's cells to the margin's; they are 0 outside it."""
        inside = columns if self.pooling is None else self.pooling @ columns
        spread = np.zeros((self.slices, *inside.shape))
        spread[self.number] = inside
        return spread.reshape(self.slices * len(inside), inside.shape[1])


@dataclass
class TablePair:
    """`table` is the whole table; or else a smaller one, and `cut` says which."""

    test: Test
    table: LogLinear
    fitters: Fitters
    cut: Cut | None = None
    rows: int = 1

    def sampler(self) -> TableSampler:
        return TableSampler(*self.test.localised(self.table), self.fitters)

    def design_effects(self) -> list[np.ndarray]:
        axes, null, added, fit = self.test.matrices(self.table)
        self.fitters.done_with(self.table)
        columns = tested_columns(null, added, fit)
        if columns.shape[1]:
            return [self._effects_of(columns, axes)]
        # Empty cells hide every tested direction. The worst among the occupied cells is safe.
        counts = self.table.on_margin(axes).counts.ravel()
        cells = tested_columns(np.ones((len(counts), 1)), np.eye(len(counts)), counts)
        return [self._effects_of(cells, axes)[-1:]]

    def _effects_of(self, columns: np.ndarray, axes: list[int]) -> np.ndarray:
        """`columns` have a row for each cell of the margin of `table` on `axes`."""
        if self.cut is None:
            return self.fitters.scores(axes).design_effects(columns)
        shape, width = self.table.shape, columns.shape[1]
        own = [size if axis in axes else 1 for axis, size in enumerate(shape)]
        cells = np.broadcast_to(columns.reshape(*own, width), (*shape, width))
        spread = self.cut.spread(cells.reshape(math.prod(shape), width))
        return self.fitters.scores(self.cut.axes).design_effects(spread)
