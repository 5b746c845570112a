"""A test together with its table: its design effects, and random tables from its fitted null."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from anofa.design.terms import term_of
from anofa.errors import OptionError
from anofa.fitting.loglinear.fitter import LogLinear
from anofa.fitting.loglinear.margins import squeeze_to, sum_to
from anofa.frequencies.engine.fitters import Fitters
from anofa.frequencies.engine.model_tests import Test
from anofa.inference.pvalues.design_effects import tested_columns
from anofa.inference.pvalues.references import Effects
from anofa.planning.conditional import draw_tables

# On fewer cells, or with larger counts, plain draws already hold their level.
_FEWEST_CALIBRATED_CELLS = 12
_SMALL_EXPECTED = 5
# A simulated statistic is only held against a bar, and fits that creep to the boundary are slow.
_ROUGH_TOL = 1e-4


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

    def design_effects(self) -> list[Effects]:
        axes, null, added, fit = self.test.matrices(self.table)
        self.fitters.done_with(self.table)
        columns, margin = (
            tested_columns(null, added, fit),
            axes if self.cut is None else self.cut.axes,
        )
        scores = self.fitters.scores(margin)
        if not columns.shape[1]:  # empty cells hide every tested direction
            counts = self._spread(self.table.on_margin(axes).counts.reshape(-1, 1), axes)[:, 0]
            return [self.fitters.borrowed_effects(margin, self._shared_out(counts, axes))]
        weights = self._shared_out(self._spread(fit[:, None], axes)[:, 0], axes)
        return [scores.design_effects(self._spread(columns, axes), weights)]

    def _spread(self, columns: np.ndarray, axes: list[int]) -> np.ndarray:
        """Carry columns from the margin of `table` on `axes` to the margin that the cut is of."""
        if self.cut is None:
            return columns
        shape, width = self.table.shape, columns.shape[1]
        own = [size if axis in axes else 1 for axis, size in enumerate(shape)]
        cells = np.broadcast_to(columns.reshape(*own, width), (*shape, width))
        return self.cut.spread(cells.reshape(math.prod(shape), width))

    def _shared_out(self, totals: np.ndarray, axes: list[int]) -> np.ndarray:
        """Divide totals that `_spread` has repeated among their cells, as the counts are."""
        if self.cut is None:
            return totals
        pooled = self._spread(self.table.on_margin(axes).counts.reshape(-1, 1), axes)[:, 0]
        counts = self.fitters.on_margin(self.cut.axes).counts.ravel()
        return totals * np.where(pooled > 0, counts / np.where(pooled > 0, pooled, 1), 1)


def check_whole_counts(counts: np.ndarray) -> None:
    if (counts != np.rint(counts)).any():
        raise OptionError.of(
            "`draws` needs whole counts, as does `robust=True`, and this table has fractions. If "
            "they are sums of sampling weights, give the rows with `weights=` instead."
        )


class TableSampler:
    """Draws tables from a test's fitted null, with the total and the observed margins fixed."""

    def __init__(self, test: Test, table: LogLinear, fitters: Fitters) -> None:
        check_whole_counts(table.counts)
        self.test, self.table, self.fitters = test, table, fitters
        self.expected, self.fixed = test.null_fit(table)[..., 0], list(test.observed)
        self.totals = squeeze_to(table.margins[term_of(self.fixed)], self.fixed)[..., 0]
        self.nobs = int(table.nobs[0])
        self.values_each = self.expected.size
        self.sparse = self._rests_on_poor_estimates()
        self.tol = max(table.tol, _ROUGH_TOL)
        self.tolerance = 20 * self.tol + 1e-14 * self.nobs

    def draw(self, rng: np.random.Generator, size: int) -> LogLinear:
        return self._drawn(rng, size, None)

    def redraw(self, rng: np.random.Generator, batch: LogLinear) -> LogLinear:
        own_fits = np.moveaxis(self.test.null_fit(batch, exact=False), -1, 0)
        self.fitters.done_with(batch)
        return self._drawn(rng, batch.batch, own_fits)

    def statistics(self, batch: LogLinear) -> np.ndarray:
        statistics = self.test.statistic(batch)
        self.fitters.done_with(batch)
        return statistics

    def _drawn(self, rng: np.random.Generator, size: int, own_fits: np.ndarray | None) -> LogLinear:
        table, jointly = self.table, self.test.fixes_jointly()
        tables = draw_tables(
            rng, self.expected, self.nobs, size, self.fixed, self.totals, jointly, own_fits
        )
        return LogLinear(tables, table.shares, table.allowed, self.tol, table.maxiter)

    def _rests_on_poor_estimates(self) -> bool:
        margin, estimated = self.test.dependence(self.table)
        if not estimated & ~term_of(self.fixed):
            return False
        fit = sum_to(self.expected[..., None], margin)
        return fit.size >= _FEWEST_CALIBRATED_CELLS and bool(fit[fit > 0].min() < _SMALL_EXPECTED)
