"""Simple effects and contrasts of a table of frequencies."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.special import kl_div

from anofa.design.contrasts import Contrast, nest_as_tree
from anofa.design.lattice import Lattice
from anofa.design.terms import maximal, renumber
from anofa.errors import LimitError, OptionError, warn
from anofa.fitting.leastsquares.glm import fit_glm, interior_rows, matrix_rank
from anofa.fitting.linalg import column_space, unit_columns
from anofa.fitting.loglinear.fitter import LogLinear
from anofa.fitting.loglinear.leverage import dense_shift, reciprocal
from anofa.fitting.loglinear.margins import TINY
from anofa.frequencies.hypotheses import Tests, williams
from anofa.frequencies.omnibus import Outcomes, run
from anofa.frequencies.settings import MarginSettings
from anofa.inference.followups import Comparisons, SimpleEffects
from anofa.progress import progress

_MAX_SCORE_ENTRIES = 20_000_000


class Slices:
    """The margin of `axes` inside each cell of `by`, and the shares to test it against."""

    def __init__(
        self, table: LogLinear, settings: MarginSettings, by: Sequence[int], axes: Sequence[int]
    ) -> None:
        self.whole = table
        margin = table.on_margin([*by, *axes])
        self.shape = margin.shape[len(by) :]
        self.counts = margin.counts.reshape(-1, *self.shape)
        self.allowed = np.ones(self.counts.shape, dtype=bool)
        if margin.allowed is not None:
            self.allowed = margin.allowed.reshape(self.counts.shape)
        # One row of shares for each slice, on every axis.
        self.shares = [
            np.broadcast_to(table.share(axis).ravel(), (len(self.counts), table.shape[axis]))
            for axis in axes
        ]
        for place, axis in enumerate(axes):
            if axis in settings.fixed:
                self.shares[place] = _observed_shares(table, by, axis)

    def expected(self) -> np.ndarray:
        """Return weights in proportion to the null counts of every slice."""
        weights = self.allowed.astype(float)
        for place, shares in enumerate(self.shares, 1):
            weights *= np.expand_dims(shares, [a for a in range(1, weights.ndim) if a != place])
        return weights

    def batches(self, masked: bool) -> list[tuple[np.ndarray, LogLinear]]:
        """Group the slices in which the same cells can occur; if `masked`, leave out the rest."""
        possible = self.expected() > 0
        rows, groups = possible.reshape(len(possible), -1), np.zeros(len(possible), dtype=int)
        if not rows.all():
            groups = np.unique(rows, axis=0, return_inverse=True)[1].ravel()
        found = []
        for group in np.unique(groups):
            which = np.flatnonzero(groups == group)
            allowed, shares = possible[which[0]], [each[which[0]] for each in self.shares]
            if allowed.any():
                limits = self.whole.tol, self.whole.maxiter
                batch = LogLinear(self.counts[which], shares, allowed if masked else None, *limits)
                found.append((which, batch))
        return found


def _observed_shares(table: LogLinear, by: Sequence[int], axis: int) -> np.ndarray:
    """Return the factor's overall shares; with structural zeros, those that each slice can have."""
    margin, own = table.on_margin([*by, axis]), 1 << len(by)
    fit = margin.fitted(maximal([own - 1, own])).reshape(-1, table.shape[axis])
    table.converged &= margin.converged
    return fit / np.maximum(fit.sum(axis=1, keepdims=True), TINY)


def simple_effects(
    table: LogLinear,
    settings: MarginSettings,
    request: SimpleEffects,
    family: str,
    correction: str | None,
) -> tuple[Outcomes, list[int]]:
    """Return outcomes as (slices, terms), and the positions of the terms that have a row."""
    axes = request.axes
    slices = Slices(table, settings, request.by, axes)
    terms = [renumber(term, axes) for term in request.effect.terms]
    observed = []
    if family == "pearson" and len(axes) > 1:
        observed = [place for place, axis in enumerate(axes) if axis in settings.observed]
    tests = Tests(Lattice.saturated([""] * len(axes)), slices.shape, observed, family)
    rows = [row for row, term in enumerate(terms) if term in tests.terms]
    values = np.zeros((3, len(slices.counts), len(rows)))
    values[2] = 1
    for which, batch in slices.batches(masked=family == "g"):
        for column, row in progress(list(enumerate(rows)), "Terms", len(rows)):
            outcome = run(tests.test(terms[row], "marginal"), batch, correction, table.nobs)
            values[:, which, column] = np.broadcast_arrays(*outcome)
        table.converged &= batch.converged
    return Outcomes(*values), rows


def hidden_zeros_notes(table: LogLinear, axes: Sequence[int]) -> list[str]:
    """Warn when the cells of a summed table stand for unequal numbers of possible cells."""
    if table.allowed is None:
        return []
    possible = table.allowed.sum(tuple(a for a in range(len(table.shape)) if a not in axes))
    if len(np.unique(possible[possible > 0])) == 1:
        return []
    return [
        warn(
            "These tests are on a table summed over structural zeros, and do not allow for them: "
            "they match typ='marginal', and no other type. Put the other factors in `by` to "
            "compare like with like."
        )
    ]


def contrasts(
    table: LogLinear,
    settings: MarginSettings,
    request: Comparisons,
    family: str,
    correction: str | None,
) -> tuple[Outcomes, np.ndarray]:
    """Return outcomes as (slices, contrasts), and the counts as (slices, levels, across)."""
    fixed = [a for a in request.axes if a in settings.fixed]
    if fixed == request.axes and len(fixed) == 1 and not request.by and not request.across:
        raise OptionError(
            "That factor's margin is observed, so its totals are given and cannot differ from what "
            "is expected. Compare its levels `across` another factor, or within levels (`by`)."
        )
    slices = Slices(table, settings, request.by, request.axes + request.across)
    levels = len(request.contrasts[0].weights)
    counts = slices.counts.reshape(len(slices.counts), levels, -1)
    expected = slices.expected().reshape(counts.shape)
    width = counts.shape[2]
    tester = _ContrastTests(table, counts, expected, family, correction == "bartlett")
    values = np.empty((3, len(counts), len(request.contrasts)))
    scores: list[np.ndarray] = []
    for column, contrast in progress(list(enumerate(request.contrasts)), "Contrasts"):
        if contrast.pools:
            outcome = tester.pools(contrast.weights)
        else:
            outcome = tester.scores(scores, contrast.weights)
            scores.append(contrast.weights)
        statistic, df, shift = outcome
        cells, nominal = levels * width, (levels - 1) * max(width - 1, 1)
        if request.across and contrast.pools:
            cells, nominal = 2 * width, width - 1
        factor = 1 + shift / np.maximum(df, 1)
        if correction == "williams":
            factor = williams(cells, nominal, table.nobs)
        values[:, :, column] = np.broadcast_arrays(statistic * (df > 0), df, factor)
    return Outcomes(*values), counts


class _ContrastTests:
    """Each method returns the statistic, df and Bartlett shift in every slice."""

    def __init__(
        self, table: LogLinear, counts: np.ndarray, expected: np.ndarray, family: str, shift: bool
    ) -> None:
        self.table, self.counts, self.expected = table, counts, expected
        self.pearson, self.wants_shift = family == "pearson", shift
        self.across = counts.shape[2] > 1

    def pools(self, weights: np.ndarray) -> np.ndarray:
        members = np.array([weights > 0, weights < 0], dtype=float)
        used = weights != 0
        if self.across and not self.expected[:, used].all():
            # Pooling is only right when both pools can occur everywhere.
            return self.scores([], members[0], used)
        counts = members @ self.counts
        shares = counts.sum(axis=2, keepdims=True) if self.across else members @ self.expected
        sizes = counts.sum(axis=1, keepdims=True)
        fit = shares * sizes / np.maximum(shares.sum(axis=1, keepdims=True), TINY)
        rows, columns = (fit > 0).any(axis=2).sum(axis=1), (fit > 0).any(axis=1).sum(axis=1)
        df = (rows == 2) * (columns - self.across)

        parts = (counts - fit) ** 2 * reciprocal(fit) if self.pearson else 2 * kl_div(counts, fit)
        shift = reciprocal(fit).sum(axis=(1, 2)) - reciprocal(sizes).sum(axis=(1, 2))
        if self.across:
            shift -= reciprocal(shares).sum(axis=(1, 2)) - reciprocal(sizes.sum(axis=(1, 2)))
        statistic = np.maximum(parts.sum(axis=(1, 2)), 0)
        return np.array([statistic, df, shift / 6 * (df > 0) * self.wants_shift])

    def scores(
        self, earlier: list[np.ndarray], score: np.ndarray, used: np.ndarray | None = None
    ) -> np.ndarray:
        _, levels, width = self.counts.shape
        entries = levels * width * (levels * self.across + width * (len(earlier) + 2))
        if entries > _MAX_SCORE_ENTRIES:
            raise LimitError("These factors have too many levels to test scores on; merge some.")
        blocks = [np.kron(column[:, None], np.eye(width)) for column in (np.ones(levels), *earlier)]
        blocks += [np.kron(np.eye(levels), np.ones((width, 1)))] * self.across
        null = np.hstack(blocks)
        alternative = np.hstack([null, np.kron(score[:, None], np.eye(width))])
        offsets = self.expected if used is None else self.expected * used[:, None]
        pairs = zip(self.counts, offsets, strict=True)
        return np.array([self._nested(null, alternative, n.ravel(), e.ravel()) for n, e in pairs]).T

    def _nested(
        self, null: np.ndarray, alternative: np.ndarray, counts: np.ndarray, offset: np.ndarray
    ) -> tuple[float, float, float]:
        rows = np.flatnonzero(offset)
        if counts[rows].any():
            rows = rows[interior_rows(null[rows], counts[rows] == 0, np.zeros(len(rows), bool))]
        null, alternative, counts = null[rows], alternative[rows], counts[None, rows]
        df = matrix_rank(alternative) - matrix_rank(null) if counts.any() else 0
        if not df:
            return 0, 0, 0
        limits = False, self.table.tol / 100, self.table.maxiter
        small, large = (fit_glm(x, counts, offset[rows], *limits) for x in (null, alternative))
        self.table.converged &= small.converged and large.converged
        statistic = max(small.deviance[0] - large.deviance[0], 0)
        if self.pearson:  # Rao's score statistic, which is Pearson's for a saturated alternative
            root = np.sqrt(small.fitted[0])
            basis = column_space(unit_columns(alternative * root[:, None]))
            statistic = np.sum(((counts[0] / root - root) @ basis) ** 2)
        if not self.wants_shift:
            return statistic, df, 0
        return (
            statistic,
            df,
            (dense_shift(alternative, small.fitted) - dense_shift(null, small.fitted))[0],
        )


def additivity_notes(chosen: Sequence[Contrast], family: str, across: bool) -> list[str]:
    whole = "the interaction" if across else "the effect"
    pools = [contrast for contrast in chosen if contrast.pools]
    notes = ["Scores are added to the model in turn."] * (len(chosen) - len(pools) > 1)
    if family == "pearson":
        return [*notes, f"Pearson's statistics of contrasts do not add up to {whole}; G's can."]
    rank = np.linalg.matrix_rank(np.array([contrast.weights for contrast in chosen]))
    if pools and (len(pools) < len(chosen) or not nest_as_tree(pools)):
        reason = "their pools do not nest as a tree, and orthogonality is not enough"
        if len(pools) < len(chosen):
            reason = "they mix pools of levels with scores"
        message = (
            f"These contrasts do not add up to the G of {whole}: {reason}. Each test is valid."
        )
        return [*notes, warn(message)]
    if rank < (df := len(chosen[0].weights) - 1):
        return [*notes, f"These contrasts take {rank} of {df} df, so do not add up to {whole}."]
    return [*notes, f"These contrasts add up to the marginal G of {whole}."]
