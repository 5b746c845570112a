"""Tests of a square table: the same people, asked the same question twice."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from anofa.design.factors import Names, level_text
from anofa.design.terms import Term
from anofa.errors import LimitError, OptionError, listing
from anofa.fitting.glm import GlmFit, fit_glm, interior_rows, matrix_rank
from anofa.fitting.loglinear.fitter import LogLinear
from anofa.fitting.loglinear.margins import TINY
from anofa.frequencies.classical import statistics
from anofa.frequencies.classical.matching import Matching
from anofa.frequencies.classical.twoway import (
    TwoWay,
    by_stratum,
    left_out,
    run_named,
    with_exact_row,
)
from anofa.frequencies.engine.model_tests import Matrices, Nested, Test
from anofa.frequencies.engine.table_model import TableModel
from anofa.frequencies.engine.table_pairs import TablePair
from anofa.inference.tables import Table
from anofa.notes import Note, warn

# Quasi-symmetry is a dense fit of a row for each two levels and a column for each level; and a
# design-based test has a row and a column for each cell. Either takes seconds at its limit.
_MAX_LEVELS, _MAX_DESIGNED_LEVELS = 200, 40


def paired_tests(analysis: TableModel, names: Names | None) -> Table:
    two = TwoWay(analysis, "paired_tests", names)
    matching = Matching.of(*two.factors)
    notes = _check_labels(two, matching)
    counts, moving = matching.square(two.counts[0]), _possible_moves(two, matching)
    size = max(len(np.flatnonzero(counts.sum(axis=0) + counts.sum(axis=1))), 2)

    # No test looks at those who gave the same answer twice, but their number is free to vary.
    whole, fitters, cut = analysis.fitters.of(counts[None]), analysis.fitters, two.cut
    if two.is_designed:
        cut = cut._replace(pooling=np.eye(counts.size)[matching.cells().ravel()])
    pairs = {
        "symmetry": TablePair(_Symmetry(0, 0, ()), whole, fitters, cut),
        "marginal homogeneity": TablePair(_EqualMargins(0, 0, ()), whole, fitters, cut),
    }
    if size > 2:
        movers = fitters.of((counts * moving)[None], None, moving)
        independence = Nested(0, 0, (), (0b10, 0b01), (0b11,))
        pairs["quasi-symmetry"] = TablePair(_QuasiSymmetry(0, 0, ()), whole, fitters, cut)
        pairs["quasi-independence"] = TablePair(independence, movers, fitters, cut)
    columns, tested = run_named(analysis, pairs)
    rows = list(pairs)
    if size == 2:
        pvalue, remarks = _exact_mcnemar(two, matching, counts * moving)
        notes += remarks
        if pvalue is not None:
            columns = with_exact_row(columns, 1, pvalue)
            rows.insert(1, "exact McNemar")

    expected = (counts + counts.T) * moving / 2
    if size > 2 and columns["df"][0] < size * (size - 1) / 2:
        notes.append(
            Note("reduced-df", "Nobody moved between some pairs of levels, which reduces the df.")
        )
    if not (two.is_designed or two.is_robust) and statistics.is_sparse(expected):
        advice = "Report exact McNemar." if "exact McNemar" in rows else two.robust_advice
        finding = "Few changed their answer, so the chi-square p-values may be off."
        caveat = "few changed their answer, so p may be off"
        notes.append(Note("small-counts", finding, advice, caveat, pairs))
    return two.tabulate_tests("Tests of paired answers", rows, columns, notes + tested)


def _check_labels(two: TwoWay, matching: Matching) -> list[Note]:
    first, second = two.factors
    most = _MAX_DESIGNED_LEVELS if two.is_designed else _MAX_LEVELS
    ours, theirs = (
        {"".join(level_text(level).split()).casefold() for level in levels}
        for levels in (matching.only_first, matching.only_second)
    )
    shared = len(matching.levels) - len(matching.unmatched)
    if ours and theirs and (shared < 2 or ours & theirs):
        advice = "Recode them to the same labels; for two different questions, use "
        advice += "association_tests()."
        if two.analysis.problem.design.subjects:
            advice = "With subject= and a row for each answer, anova_table() tests the change."
        raise OptionError(
            f"paired_tests() matches levels by label, and the labels do not match: {first.label!r} "
            f"has {listing(first.levels)}, but {second.label!r} has {listing(second.levels)}. "
            + advice
        )
    if len(matching.levels) > most:
        raise LimitError(
            f"paired_tests() takes up to {most} levels here, and these factors have "
            f"{len(matching.levels):,}. Merge rare levels."
        )
    lacking = [
        f"{factor.label} has no level {listing(levels)}"
        for factor, levels in ((first, matching.only_second), (second, matching.only_first))
        if levels
    ]
    if not lacking:
        return []
    note = f"Levels are matched by label: {', and '.join(lacking)}, so those counts are 0."
    if len(lacking) == 2:
        return [
            warn(Note("matched-labels", note, "If two of these labels mean the same, recode them."))
        ]
    return [Note("matched-labels", note)]


def _possible_moves(two: TwoWay, matching: Matching) -> np.ndarray:
    """Mark the cells off the diagonal that can occur, and refuse any that spoil the tests."""
    off_diagonal = ~np.eye(len(matching.levels), dtype=bool)
    moving = matching.square(two.allowed[0], True) & off_diagonal
    has_unknown = two.analysis.problem.data.unknown is not None
    if (moving != moving.T).any() or (has_unknown and (moving != off_diagonal).any()):
        raise OptionError(
            "paired_tests() sets each change of answer against its reverse, and here one is a "
            "structural zero or has a missing count. anova_table() tests independence in the "
            "other cells."
        )
    return moving


def _exact_mcnemar(
    two: TwoWay, matching: Matching, moves: np.ndarray
) -> tuple[float | None, list[Note]]:
    from scipy.stats import binomtest

    if two.is_designed:
        return left_out("McNemar's exact test needs independent pairs, so it is left out.")
    if not two.is_whole:
        return left_out("McNemar's exact test needs whole counts, so it is left out.")
    if not moves.any():
        return 1.0, [Note("changes", "Nobody changed their answer.")]
    first, second = np.sort(np.argwhere(moves)[0])
    up, down = int(moves[first, second]), int(moves[second, first])
    start, end = (level_text(matching.levels[place]) for place in (first, second))
    note = f"{up:,} changed from {start} to {end}, and {down:,} from {end} to {start}"
    return float(binomtest(up, up + down).pvalue), [Note("changes", f"{note}.", caveat=note)]


def _squares(table: LogLinear) -> np.ndarray:
    return by_stratum(table)[:, 0]


def _pair_columns(size: int) -> np.ndarray:
    """Return the design of symmetry: a column for each cell and its mirror image."""
    cells = np.arange(size * size).reshape(size, size)
    pairs = np.minimum(cells, cells.T).ravel()
    return (pairs[:, None] == np.unique(pairs)).astype(float)


def _row_columns(size: int) -> np.ndarray:
    return np.repeat(np.eye(size), size, axis=0)


@dataclass
class _Symmetry(Test):
    """Bowker's statistic is the score test of symmetry, so its weights are the null's."""

    def statistic(self, table: LogLinear) -> np.ndarray:
        return statistics.bowker(_squares(table)).value

    def df(self, table: LogLinear) -> np.ndarray:
        return statistics.bowker(_squares(table)).df

    def null_fit(self, table: LogLinear, exact: bool = True) -> np.ndarray:
        return (table.counts + table.counts.swapaxes(0, 1)) / 2

    def dependence(self, table: LogLinear) -> tuple[Term, Term]:
        return table.everything, table.everything

    def matrices(self, table: LogLinear) -> Matrices:
        size = table.shape[0]
        return Matrices([0, 1], _pair_columns(size), np.eye(size**2), self.null_fit(table).ravel())


class _EqualMargins(_Symmetry):
    """Stuart and Maxwell's statistic is the score test of symmetry against quasi-symmetry.

    Its distribution depends on a table only through the symmetric fit, so that serves for draws.
    """

    def statistic(self, table: LogLinear) -> np.ndarray:
        return statistics.stuart_maxwell(_squares(table)).value

    def df(self, table: LogLinear) -> np.ndarray:
        return statistics.stuart_maxwell(_squares(table)).df

    def matrices(self, table: LogLinear) -> Matrices:
        return super().matrices(table)._replace(added=_row_columns(table.shape[0]))


class _QuasiSymmetry(_Symmetry):
    """The log odds of moving from i to j, and not from j to i, are b[j] - b[i].

    Fitted so, as binomial counts, the model has a parameter for each level and not for each pair.
    """

    def statistic(self, table: LogLinear) -> np.ndarray:
        return _Moves(table).fit().deviance

    def df(self, table: LogLinear) -> np.ndarray:
        moves = _Moves(table)
        if not len(moves.design):
            return np.zeros(1, dtype=int)
        inside = interior_rows(moves.design, moves.up[0] == 0, moves.down[0] == 0)
        return np.array([inside.sum() - matrix_rank(moves.design[inside])])

    def null_fit(self, table: LogLinear, exact: bool = True) -> np.ndarray:
        moves, fit = _Moves(table), table.counts.copy()
        up = moves.fit().fitted
        fit[moves.first, moves.second] = up.T
        fit[moves.second, moves.first] = np.maximum(moves.up + moves.down - up, 0).T
        return fit

    def matrices(self, table: LogLinear) -> Matrices:
        size = table.shape[0]
        null = np.hstack([_pair_columns(size), _row_columns(size)])
        return Matrices([0, 1], null, np.eye(size**2), table.counts.ravel())


class _Moves:
    """The counts in each direction, for the pairs of levels that anyone moves between."""

    def __init__(self, table: LogLinear) -> None:
        counts, seen = _squares(table), table.counts.sum(axis=-1) > 0
        self.table = table
        self.first, self.second = np.nonzero(np.triu(seen | seen.T, 1))
        self.up, self.down = counts[:, self.first, self.second], counts[:, self.second, self.first]
        levels = np.eye(len(seen))
        self.design = levels[self.second] - levels[self.first]

    def fit(self) -> GlmFit:
        table, trials = self.table, self.up + self.down + TINY
        fit = fit_glm(self.design, self.up, trials, True, table.tol / 100, table.maxiter)
        table.converged &= fit.converged
        return fit
