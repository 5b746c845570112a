"""The test behind each row of a table of frequencies.

A test knows its models but no counts, so the same object serves the observed table and batches of
simulated ones.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from anofa.design.terms import (
    Generators,
    Term,
    axes_of,
    cells_of,
    holds,
    maximal,
    renumber,
    subterms,
    term_of,
    union,
)
from anofa.errors import OptionError, check_choice
from anofa.fitting.loglinear.fitter import LogLinear
from anofa.fitting.loglinear.leverage import bartlett_shift, dense_shift
from anofa.fitting.loglinear.margins import flat
from anofa.fitting.loglinear.pearson import Partition
from anofa.fitting.loglinear.type3 import SumCoded
from anofa.inference.references import Findings


def read_correction(correction: str | None, family: str) -> str | None:
    if isinstance(correction, str) and correction == "default":
        return "williams" if family == "g" else None
    check_choice("correction", correction, ("williams", "bartlett", None))
    if correction is not None and family == "pearson":
        raise OptionError(
            f"correction={correction!r} is for G, and Pearson's statistic takes none. For a small "
            "sample, use anova_table(draws=9999)."
        )
    return correction


def williams(cells: int, df: int, nobs: np.ndarray) -> np.ndarray:
    return 1 + (cells**2 - 1) / (6 * df) / nobs


@dataclass
class Test:
    """`term` is 0 for a row that tests several terms; such a row is not corrected."""

    term: Term
    nominal: int
    observed: Sequence[int]

    def statistic(self, table: LogLinear) -> np.ndarray:
        raise NotImplementedError

    def df(self, table: LogLinear) -> np.ndarray:
        return np.full(table.batch, self.nominal)

    def null_fit(self, table: LogLinear, exact: bool = True) -> np.ndarray:
        """Without `exact`, cells on the boundary are only nearly zero, which is far quicker."""
        raise NotImplementedError

    def dependence(self, table: LogLinear) -> tuple[Term, Term]:
        """Return the margin that decides the test, and its factors that the null model fits."""
        return table.everything, 0

    def shift(self, table: LogLinear) -> np.ndarray:
        """Return the amount by which the mean of G exceeds its df, to first order."""
        raise NotImplementedError

    def localised(self, table: LogLinear) -> tuple[Test, LogLinear]:
        """Return the same test on the table that it is defined on."""
        return self, table

    def fixes_jointly(self) -> bool:
        """Say whether the joint margin of the observed factors is a statistic of the null model."""
        return False

    def correction(
        self, table: LogLinear, df: np.ndarray, method: str | None, nobs: np.ndarray
    ) -> np.ndarray:
        if method is None or not self.term:
            return np.ones(table.batch)
        if method == "williams":
            return williams(cells_of(self.term, table.shape), self.nominal, nobs)
        return 1 + np.where(df > 0, self.shift(table), 0) / np.maximum(df, 1)


@dataclass
class Nested(Test):
    """Two hierarchical models; with `marginal`, on the table summed over the other factors."""

    null: Generators
    alternative: Generators
    marginal: bool = False

    def localised(self, table: LogLinear) -> tuple[Nested, LogLinear]:
        if not self.marginal:
            return self, table
        axes = axes_of(self.term)
        term, null = renumber(self.term, axes), tuple(renumber(t, axes) for t in self.null)
        observed = [axes.index(axis) for axis in self.observed if axis in axes]
        return Nested(term, self.nominal, observed, null, (term,)), table.on_margin(axes)

    def _on(self, table: LogLinear) -> tuple[Nested, LogLinear]:
        # Without structural zeros, the fitter finds the margin by itself.
        return (self, table) if table.allowed is None else self.localised(table)

    def statistic(self, table: LogLinear) -> np.ndarray:
        test, local = self._on(table)
        statistic = local.g(test.null, test.alternative)
        table.converged &= local.converged
        return statistic

    def df(self, table: LogLinear) -> np.ndarray:
        if table.positive:
            return super().df(table)
        test, table = self._on(table)
        return table.df(test.null, test.alternative)

    def null_fit(self, table: LogLinear, exact: bool = True) -> np.ndarray:
        return table.fitted(self.null, exact=exact)

    def dependence(self, table: LogLinear) -> tuple[Term, Term]:
        null, alternative = table.collapse(self.null, self.alternative)
        return table.span(alternative), union(null)

    def fits(self, table: LogLinear) -> tuple[np.ndarray, np.ndarray]:
        """Return both fits, on the smallest margin that decides the test."""
        test, table = self._on(table)
        null, alternative = table.collapse(test.null, test.alternative)
        span = table.span(alternative)
        return table.fitted(null, span), table.fitted(alternative, span)

    def shift(self, table: LogLinear) -> np.ndarray:
        test, table = self._on(table)
        null, alternative = table.collapse(test.null, test.alternative)
        fit = table.fitted(null, table.span(alternative))
        return bartlett_shift(table, alternative, fit) - bartlett_shift(table, null, fit)

    def fixes_jointly(self) -> bool:
        return holds(self.null, term_of(self.observed))


@dataclass
class DroppedUnder(Test):
    """Type III for a term that stays out while interactions that contain it stay in."""

    others: Sequence[Term]

    def statistic(self, table: LogLinear) -> np.ndarray:
        return SumCoded(table, self.others).g(self.term)

    def df(self, table: LogLinear) -> np.ndarray:
        return super().df(table) if table.positive else SumCoded(table, self.others).df(self.term)

    def null_fit(self, table: LogLinear, exact: bool = True) -> np.ndarray:
        return SumCoded(table, self.others).fitted(exact)

    def dependence(self, table: LogLinear) -> tuple[Term, Term]:
        return table.everything, union(self.others)

    def fits(self, table: LogLinear) -> tuple[np.ndarray, np.ndarray]:
        return self.null_fit(table), table.fitted(maximal([*self.others, self.term]))

    def shift(self, table: LogLinear) -> np.ndarray:
        fit = flat(self.null_fit(table)).T
        null, full = (SumCoded(table, t).design() for t in (self.others, [*self.others, self.term]))
        return dense_shift(full, fit) - dense_shift(null, fit)

    def fixes_jointly(self) -> bool:
        return {0, *self.others}.issuperset(subterms(term_of(self.observed)))


@dataclass
class ClosedForm(Test):
    """The paper's formula for three or more factors, which compares no two models."""

    def statistic(self, table: LogLinear) -> np.ndarray:
        odd = self.term.bit_count() % 2
        parts = (
            table.information(subset) * (1 if subset.bit_count() % 2 == odd else -1)
            for subset in subterms(self.term)
        )
        return sum(parts, np.zeros(table.batch))

    def null_fit(self, table: LogLinear, exact: bool = True) -> np.ndarray:
        raise OptionError(
            "typ='anofa' has no null model for terms of three or more factors, so it takes "
            "neither draws nor the Bartlett correction. Use typ='marginal'."
        )

    def shift(self, table: LogLinear) -> np.ndarray:
        return self.null_fit(table)


@dataclass
class PearsonPart(Test):
    """One term of the partition; or, with `term` 0, the sum of several.

    Those are the terms in `added`; or, if that is None, all but the terms in `taken`.
    """

    taken: Sequence[Term] = ()
    added: Sequence[Term] | None = None

    def statistic(self, table: LogLinear) -> np.ndarray:
        parts = Partition(table, self.observed)
        return np.maximum(self._sum(table, parts.chi2, parts.total_chi2), 0)

    def df(self, table: LogLinear) -> np.ndarray:
        if table.positive:
            return super().df(table)
        parts = Partition(table, self.observed)
        return self._sum(table, parts.df, parts.total_df)

    def _sum(
        self, table: LogLinear, part: Callable[[Term], np.ndarray], total: Callable[[], np.ndarray]
    ) -> np.ndarray:
        if self.term:
            return part(self.term)
        if self.added is None:
            return total() - sum(map(part, self.taken))
        return sum(map(part, self.added), np.zeros(table.batch, dtype=int))

    def null_fit(self, table: LogLinear, exact: bool = True) -> np.ndarray:
        return table.fitted(maximal(1 << axis for axis in self.observed))

    def localised(self, table: LogLinear) -> tuple[Test, LogLinear]:
        if not self.term:
            return self, table
        axes = axes_of(self.term)
        observed = [axes.index(axis) for axis in self.observed if axis in axes]
        return replace(self, term=renumber(self.term, axes), observed=observed), table.on_margin(
            axes
        )


def run(
    test: Test, table: LogLinear, correction: str | None, nobs: np.ndarray | None = None
) -> Findings:
    """Run a test on each table of a batch; `nobs` is the N of Williams's correction."""
    df = test.df(table)
    statistic = test.statistic(table) * (df > 0) if df.any() else np.zeros(table.batch)
    divisor = test.correction(table, df, correction, table.nobs if nobs is None else nobs)
    return Findings(statistic, df, divisor)
