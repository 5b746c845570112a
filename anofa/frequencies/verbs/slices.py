"""The small tables that follow-ups are about: one margin, inside each cell of other factors."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from anofa.design.terms import maximal
from anofa.fitting.loglinear.fitter import LogLinear
from anofa.fitting.loglinear.margins import TINY
from anofa.frequencies.engine.margin_settings import EQUAL_SHARES
from anofa.frequencies.engine.model_tests import Size
from anofa.frequencies.engine.table_model import TableModel
from anofa.frequencies.engine.table_pairs import Cut
from anofa.frequencies.engine.table_problem import TableProblem
from anofa.inference.pvalues.distributions import chi2_pvalue
from anofa.inference.tables import others_notes
from anofa.messages import Text
from anofa.notes import Note, warn


class Slices:
    """The margin of `axes` inside each cell of `by`, and the shares to test it against."""

    def __init__(self, analysis: TableModel, by: Sequence[int], axes: Sequence[int]) -> None:
        self.fitters, self.axes = analysis.fitters, [*by, *axes]
        margin = analysis.on_margin(self.axes)
        self.size = Size(analysis.nobs, Size.of(margin).levels[len(by) :])
        self.shape = margin.shape[len(by) :]
        self.counts = margin.counts.reshape(-1, *self.shape)
        self.allowed = np.ones(self.counts.shape, dtype=bool)
        if margin.allowed is not None:
            self.allowed = margin.allowed.reshape(self.counts.shape)
        # One row of shares for each slice, on every axis.
        self.shares = [
            _observed_shares(analysis, by, axis)
            if axis in analysis.problem.margins.fixed
            else np.tile(margin.share(len(by) + place).ravel(), (len(self.counts), 1))
            for place, axis in enumerate(axes)
        ]
        self.expected = self.allowed.astype(float)  # in proportion to the null counts
        for place, shares in enumerate(self.shares, 1):
            others = [axis for axis in range(1, self.counts.ndim) if axis != place]
            self.expected *= np.expand_dims(shares, others)

    def groups(self) -> list[np.ndarray]:
        """Group the slices in which the same cells can occur, leaving out those with none."""
        possible = (self.expected > 0).reshape(len(self.counts), -1)
        if possible.all():
            return [np.arange(len(possible))]
        kinds = np.unique(possible, axis=0, return_inverse=True)[1].ravel()
        groups = [np.flatnonzero(kinds == kind) for kind in np.unique(kinds)]
        return [which for which in groups if possible[which[0]].any()]

    def tables(self, which: Sequence[int] | np.ndarray, masked: bool) -> LogLinear:
        """Return slices of one group as a batch; if `masked`, without cells that cannot occur."""
        shares = [each[which[0]] for each in self.shares]
        allowed = self.expected[which[0]] > 0 if masked else None
        return self.fitters.of(self.counts[which], shares, allowed)

    def cut(self, number: int, pooling: np.ndarray | None = None) -> Cut:
        return Cut(self.axes, number, len(self.counts), pooling)


def slice_notes(
    analysis: TableModel,
    axes: list[int],
    by: list[int],
    shared: list[int],
    df: np.ndarray,
    compares: bool = False,
) -> list[Note]:
    """Say what a follow-up on `axes` sums over, and which of those it tests against shares.

    A table that `compares` levels seems to test equal counts, so its sentences must say if not.
    """
    factors, margins = analysis.problem.factors, analysis.problem.margins
    notes = others_notes("summed", factors, axes + by)
    notes += hidden_zeros_notes(analysis.problem, axes + by)
    for axis in shared:
        label, null = factors[axis].label, margins.null_text(axis)
        caveat = f"tested against {null}, not against equal counts" * (
            compares and null != EQUAL_SHARES
        )
        notes.append(Note("null-shares", f"{label} is tested against {null}.", caveat=caveat))
        if by and null == EQUAL_SHARES and _plainly_unequal(analysis, axis):
            finding = (
                f"The totals of {label} are unequal, which alone can make every row significant."
            )
            advice = Text(
                "To test for differences from those totals, build the model with "
                "`margins={margins}`.",
                margins={label: "observed"},
            )
            notes.append(Note("unequal-totals", finding, advice))
    return notes + no_df_notes(df)


def no_df_notes(df: np.ndarray) -> list[Note]:
    return [] if df.all() else [Note("untestable", "A row with df 0 has too few counts to test.")]


def _plainly_unequal(analysis: TableModel, axis: int) -> bool:
    margin = analysis.on_margin([axis])
    totals, g = margin.counts.ravel(), margin.g((0,), (1,))[0]
    return bool(totals.max() >= 1.5 * totals.min() or chi2_pvalue(g, len(totals) - 1) < 0.05)


def _observed_shares(analysis: TableModel, by: Sequence[int], axis: int) -> np.ndarray:
    """Return the factor's overall shares; with structural zeros, those that each slice can have."""
    margin, own = analysis.on_margin([*by, axis]), 1 << len(by)
    fit = margin.fitted(maximal([own - 1, own])).reshape(-1, margin.shape[-1])
    analysis.fitters.done_with(margin)
    return fit / np.maximum(fit.sum(axis=1, keepdims=True), TINY)


def hidden_zeros_notes(problem: TableProblem, axes: Sequence[int]) -> list[Note]:
    """Warn when the cells of a summed table stand for unequal numbers of possible cells."""
    allowed = problem.allowed
    if allowed is None:
        return []
    possible = allowed.sum(tuple(a for a in range(allowed.ndim) if a not in axes))
    if len(np.unique(possible[possible > 0])) == 1:
        return []
    cause = "structural zeros" if problem.data.unknown is None else "missing counts"
    finding = f"These tests are on a table summed over {cause}, and do not allow for them."
    advice = Text(
        "They match `typ='marginal'`, and no other type. Put the other factors in `by` to compare "
        "like with like."
    )
    return [
        warn(Note("summed-over-gaps", finding, advice, f"the test does not allow for the {cause}"))
    ]


def weighted_count_notes(problem: TableProblem) -> list[Note]:
    if (weights := problem.design.weights) is None:
        return []
    return [Note("columns", f"Counts are weighted by {weights}, scaled to a mean of 1.")]
