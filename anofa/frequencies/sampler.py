"""Random tables from the fitted null model of a test."""

from __future__ import annotations

import numpy as np

from anofa.design.terms import term_of
from anofa.errors import OptionError
from anofa.fitting.loglinear.fitter import LogLinear
from anofa.fitting.loglinear.margins import squeeze_to, sum_to
from anofa.frequencies.fitters import Fitters
from anofa.frequencies.hypotheses import Test
from anofa.planning.conditional import draw_tables

# On fewer cells, or with larger counts, plain draws already hold their level.
_FEWEST_CALIBRATED_CELLS = 12
_SMALL_EXPECTED = 5
# A simulated statistic is only held against a bar, and fits that creep to the boundary are slow.
_ROUGH_TOL = 1e-4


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
