"""Split Pearson's statistic of a fitted model into parts, by projection.

The statistic is the squared length of the residuals (n - fit) / sqrt(fit). Project them on
sqrt(fit) times each block of columns in turn, each after the blocks before it: the squared lengths
of these projections, and of what is left, add up to the whole. The first is Rao's score test.

One QR decomposition of the columns, with the residuals as the last, gives them all: the last column
of R holds the residuals' coordinate along each new direction, and then the length of the rest.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from anofa.design.terms import Generators, Term, holds, term_of, union
from anofa.errors import LimitError
from anofa.fitting.loglinear.fitter import LogLinear
from anofa.fitting.loglinear.leverage import reciprocal
from anofa.fitting.loglinear.margins import flat
from anofa.frequencies.engine.model_tests import Test
from anofa.frequencies.engine.table_pairs import TablePair, TableSampler
from anofa.frequencies.verbs.fitted_model import pearson_residuals
from anofa.inference.pvalues.references import Effects, TestStatistics

# Empty cells can make a column repeat earlier ones, and QR would take its rounding error for a new
# direction. Each column has this entry in a row of its own, which it then takes up instead.
_OWN_ENTRY = 1e-9
_NEW_DIRECTION = 1e-6
# The rows times the squared columns of one decomposition, about ten seconds; and its entries.
_MAX_WORK, _MAX_ENTRIES = 1.5e11, 40_000_000
_ENTRIES_AT_ONCE = 1 << 21


def check_size(cells: int, columns: int, advice: str) -> None:
    entries = (cells + columns) * columns
    if entries > _MAX_ENTRIES or entries * columns > _MAX_WORK:
        raise LimitError(
            f"This partition needs a matrix of {cells:,} cells by {columns:,} parameters, which "
            f"is too large. {advice}"
        )


@dataclass
class Parts(Test):
    """The parts of the `null` model's statistic: a statistic for each `shown` one, and a table.

    The first of the `blocks` is projected out, and is no part. The parts are numbered from the
    second block; after them come the rest, and then the total.
    """

    null: Generators
    blocks: Sequence[np.ndarray]
    shown: Sequence[int]

    def statistic(self, table: LogLinear) -> np.ndarray:
        fit = self.null_fit(table, exact=table.batch == 1)
        residuals, fit = flat(pearson_residuals(table.counts, fit)).T, flat(fit).T
        design = np.hstack(self.blocks)
        step = max(1, _ENTRIES_AT_ONCE // (2 * design.size))
        lengths = [
            _triangle(design, fit[start : start + step], residuals[start : start + step])[..., -1]
            for start in range(0, table.batch, step)
        ]
        return self._by_part(np.concatenate(lengths) ** 2)

    def statistics(self, table: LogLinear) -> TestStatistics:
        """Return the parts of a single table, with df counted on the cells of positive fit."""
        support, design = flat(self.null_fit(table)).T > 0, np.hstack(self.blocks)
        is_new = np.ones(design.shape[1], dtype=bool)
        if not support.all():
            triangle = _triangle(design, support.astype(float), np.zeros(support.shape))[0]
            is_new = np.abs(triangle.diagonal()[:-1]) > _NEW_DIRECTION
        df = self._by_part(np.append(is_new, support.sum() - is_new.sum())[None])[0].astype(float)
        return TestStatistics(self.statistic(table)[0] * (df > 0), df, np.ones(len(df)))

    def null_fit(self, table: LogLinear, exact: bool = True) -> np.ndarray:
        return table.fitted(self.null, exact=exact)

    def dependence(self, table: LogLinear) -> tuple[Term, Term]:
        return table.everything, union(self.null)

    def fixes_jointly(self) -> bool:
        return holds(self.null, term_of(self.observed))

    def _by_part(self, values: np.ndarray) -> np.ndarray:
        """Sum values that are given for each column, and then for the rest."""
        ends = np.cumsum([block.shape[1] for block in self.blocks])
        parts = [piece.sum(axis=1) for piece in np.split(values, ends, axis=1)[1:]]
        return np.column_stack([*parts, sum(parts)])[:, list(self.shown)]


@dataclass
class PartsPair:
    """All parts share their draws; each has the design effects of the G test that it resembles."""

    parts: TablePair
    likelihood_ratios: Sequence[TablePair]

    @property
    def rows(self) -> int:
        return len(self.likelihood_ratios)

    def sampler(self) -> TableSampler:
        return self.parts.sampler()

    def design_effects(self) -> list[Effects]:
        return [pair.design_effects()[0] for pair in self.likelihood_ratios]


def _triangle(design: np.ndarray, weights: np.ndarray, residuals: np.ndarray) -> np.ndarray:
    """Return R for each table: of the weighted columns at unit length, and then the residuals."""
    cells, width = design.shape
    scale = reciprocal(np.sqrt(weights @ design**2))
    matrix = np.zeros((len(weights), cells + width, width + 1))
    matrix[:, :cells, :width] = np.sqrt(weights)[:, :, None] * design * scale[:, None, :]
    matrix[:, :cells, width] = residuals
    matrix[:, cells + np.arange(width), np.arange(width)] = _OWN_ENTRY
    return np.asarray(np.linalg.qr(matrix, mode="r"))
