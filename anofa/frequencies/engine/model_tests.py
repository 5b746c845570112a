"""The test behind each row of a table of frequencies.

A test knows its models but no counts, so the same object serves the observed table and batches of
simulated ones.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from anofa.design.coding import term_rows
from anofa.design.terms import (
    Generators,
    Term,
    axes_of,
    cells_of,
    closure,
    holds,
    maximal,
    nominal_df,
    renumber,
    subterms,
    term_of,
    union,
)
from anofa.errors import LimitError, OptionError, check_choice
from anofa.fitting.loglinear.fitter import LogLinear
from anofa.fitting.loglinear.leverage import bartlett_shift, dense_shift
from anofa.fitting.loglinear.margins import flat
from anofa.fitting.loglinear.pearson import Partition
from anofa.fitting.loglinear.type3 import SumCoded
from anofa.inference.pvalues.references import TestStatistics

_MAX_DESIGN_ENTRIES = 30_000_000


def read_correction(correction: str | None, family: str, design_based: bool = False) -> str | None:
    if isinstance(correction, str) and correction == "default":
        return "williams" if family == "g" and not design_based else None
    check_choice("correction", correction, ("williams", "bartlett", None))
    if correction is not None and family == "pearson":
        raise OptionError.of(
            "`correction={correction!r}` is for G, and Pearson's statistic takes none. For a "
            "small sample, use `fit(robust=True)`.",
            correction=correction,
        )
    if correction is not None and design_based:
        raise OptionError.of(
            "`correction={correction!r}` is for independent rows. With weights, clusters, strata "
            "or subjects, F allows for the size of the sample by itself; leave correction out.",
            correction=correction,
        )
    return correction


class Size(NamedTuple):
    """What Williams's correction takes from the whole table: N, and each factor's used levels."""

    nobs: np.ndarray | float
    levels: Sequence[np.ndarray | int]

    @classmethod
    def of(cls, table: LogLinear) -> Size:
        if table.positive:
            return cls(table.nobs, table.shape)
        margins = (flat(table.margins[1 << axis]) for axis in range(len(table.shape)))
        return cls(table.nobs, [np.count_nonzero(margin, axis=0) for margin in margins])


def williams(levels: Sequence[np.ndarray | int], nobs: np.ndarray | float) -> np.ndarray:
    """Return the correction of a term whose factors have these numbers of levels."""
    cells, df = math.prod(levels), math.prod([size - 1 for size in levels])
    return 1 + (cells**2 - 1) / (6 * np.maximum(df, 1)) / nobs


class Matrices(NamedTuple):
    """A test on the cells of a margin: the null's columns, those added, and the larger fit."""

    axes: list[int]
    null: np.ndarray
    added: np.ndarray
    fit: np.ndarray


def term_columns(terms: Collection[Term], axes: list[int], shape: Sequence[int]) -> np.ndarray:
    """Return the design matrix of some terms, over the cells of the margin on `axes`."""
    entries = cells_of(term_of(axes), shape) * sum(nominal_df(term, shape) for term in terms)
    if entries > _MAX_DESIGN_ENTRIES:
        raise LimitError(
            f"This design-based test needs a matrix of {entries:,} entries, and the limit is "
            f"{_MAX_DESIGN_ENTRIES:,}. Use fewer factors, or merge rare levels."
        )
    return np.concatenate([term_rows(term, axes, shape) for term in sorted(terms)]).T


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

    def matrices(self, table: LogLinear) -> Matrices:
        """Return what a design-based test needs to know of the two models."""
        raise NotImplementedError

    def seconds(self, table: LogLinear) -> float:
        """Return about how long the statistic and its df will take; 0 for a closed form."""
        return 0.0

    def on_own_margin(self) -> Test | None:
        """If the test is defined on the margin of its term, return it as a test of that table."""
        return None

    def localised(self, table: LogLinear) -> tuple[Test, LogLinear]:
        """Return the same test on the table that it is defined on."""
        own = self.on_own_margin()
        return (self, table) if own is None else (own, table.on_margin(axes_of(self.term)))

    def fixes_jointly(self) -> bool:
        """Say whether the joint margin of the observed factors is a statistic of the null model."""
        return False

    def correction(
        self, table: LogLinear, df: np.ndarray, method: str | None, size: Size | None
    ) -> np.ndarray:
        if method is None or not self.term:
            return np.ones(table.batch)
        if method == "bartlett":
            return 1 + np.where(df > 0, self.shift(table), 0) / np.maximum(df, 1)
        nobs, used = size or Size.of(table)
        axes = axes_of(self.term)
        levels = [used[axis] for axis in axes]
        if len(axes) == 1:  # a level that could occur, and never does, still tells against shares
            levels = [np.maximum(levels[0], df + 1)]
        return np.full(table.batch, williams(levels, nobs))

    def _observed_among(self, axes: list[int]) -> list[int]:
        return [axes.index(axis) for axis in self.observed if axis in axes]


@dataclass
class Nested(Test):
    """Two hierarchical models; with `marginal`, on the table summed over the other factors."""

    null: Generators
    alternative: Generators
    marginal: bool = False

    def seconds(self, table: LogLinear) -> float:
        test, table = self._on(table)
        return table.seconds(test.null, test.alternative)

    def on_own_margin(self) -> Nested | None:
        if not self.marginal:
            return None
        axes = axes_of(self.term)
        term, null = renumber(self.term, axes), tuple(renumber(t, axes) for t in self.null)
        return Nested(term, self.nominal, self._observed_among(axes), null, (term,))

    def _on(self, table: LogLinear) -> tuple[Nested, LogLinear]:
        # Without structural zeros, the fitter finds the margin by itself.
        own = None if table.allowed is None else self.on_own_margin()
        return (self, table) if own is None else (own, table.on_margin(axes_of(self.term)))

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

    def matrices(self, table: LogLinear) -> Matrices:
        test, local = self._on(table)
        null, alternative = local.collapse(test.null, test.alternative)
        span = local.span(alternative)
        held, axes = closure(null), axes_of(span)
        columns = (term_columns(t, axes, local.shape) for t in (held, closure(alternative) - held))
        null_columns, added = columns
        fit = local.fitted(alternative, span).ravel()
        return Matrices(axes if local is table else axes_of(self.term), null_columns, added, fit)

    def fixes_jointly(self) -> bool:
        return holds(self.null, term_of(self.observed))


@dataclass
class DroppedUnder(Test):
    """Type III for a term that stays out while interactions that contain it stay in."""

    others: Sequence[Term]

    def statistic(self, table: LogLinear) -> np.ndarray:
        return SumCoded(table, self.others).g(self.term)

    def seconds(self, table: LogLinear) -> float:
        return SumCoded(table, self.others).seconds()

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

    def matrices(self, table: LogLinear) -> Matrices:
        axes = axes_of(table.everything)
        null, added = (term_columns(t, axes, table.shape) for t in ([0, *self.others], [self.term]))
        return Matrices(axes, null, added, table.fitted(maximal([*self.others, self.term])).ravel())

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
        raise self._no_models()

    def shift(self, table: LogLinear) -> np.ndarray:
        raise self._no_models()

    def matrices(self, table: LogLinear) -> Matrices:
        raise self._no_models()

    @staticmethod
    def _no_models() -> OptionError:
        return OptionError.of(
            "`typ='anofa'` has no null model for terms of three or more factors, so it takes "
            "neither draws nor `robust=True`, the Bartlett correction, or a sampling design. Use "
            "`typ='marginal'`."
        )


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

    def on_own_margin(self) -> PearsonPart | None:
        if not self.term:
            return None
        axes = axes_of(self.term)
        return replace(self, term=renumber(self.term, axes), observed=self._observed_among(axes))

    def matrices(self, table: LogLinear) -> Matrices:
        """A part has the design effects of the G test that it equals in large samples."""
        if self.term:
            null, alternative = maximal(list(subterms(self.term))[:-1]), maximal([self.term])
        else:
            held = [*self.taken, *(1 << axis for axis in self.observed)]
            added = [table.everything] if self.added is None else self.added
            null, alternative = maximal(held), maximal([*held, *added])
        return Nested(self.term, self.nominal, self.observed, null, alternative).matrices(table)


def run(
    test: Test, table: LogLinear, correction: str | None, size: Size | None = None
) -> TestStatistics:
    """Run a test on each table of a batch; `size` is that of the table that they were cut from."""
    df = test.df(table)
    testable = np.count_nonzero(df)
    statistic = test.statistic(table) if testable else np.zeros(table.batch)
    if testable < table.batch:
        statistic = np.where(df > 0, statistic, 0)
    return TestStatistics(statistic, df, test.correction(table, df, correction, size))
