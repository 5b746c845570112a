"""The test behind each row of a table of frequencies.

A test knows its models but no counts, so the same object serves the observed table and batches of
simulated ones.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from anofa.design.comparisons import Typ, comparison, read_typ
from anofa.design.lattice import Lattice
from anofa.design.terms import (
    Generators,
    Term,
    axes_of,
    cells_of,
    holds,
    maximal,
    nominal_df,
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

RESIDUAL, TOTAL = -1, -2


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
    """One term of the partition; or, with `term` 0, all but the terms in `taken`."""

    taken: Sequence[Term] = ()

    def statistic(self, table: LogLinear) -> np.ndarray:
        parts = Partition(table, self.observed)
        if self.term:
            return parts.chi2(self.term)
        return np.maximum(parts.total_chi2() - sum(map(parts.chi2, self.taken)), 0)

    def df(self, table: LogLinear) -> np.ndarray:
        if table.positive:
            return super().df(table)
        parts = Partition(table, self.observed)
        return (
            parts.df(self.term) if self.term else parts.total_df() - sum(map(parts.df, self.taken))
        )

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


class Tests:
    """The rows of the omnibus table for one lattice, shape and family."""

    def __init__(
        self, lattice: Lattice, shape: Sequence[int], observed: Sequence[int], family: str
    ) -> None:
        self.lattice, self.shape, self.observed, self.family = lattice, shape, observed, family
        self.fixed = [1 << axis for axis in observed]
        self.terms = [term for term in lattice.terms if term not in self.fixed]
        self.everything = (1 << len(shape)) - 1
        self.saturated = self.everything in lattice.written
        self.rows = self.terms + [RESIDUAL] * (not self.saturated) + [TOTAL]

    def read_typ(self, typ: Typ | None) -> Typ:
        if self.family == "pearson" and typ is not None:
            raise OptionError(
                "Pearson's statistic has one partition, so typ does not apply. Leave it out, or "
                "use family='g'."
            )
        return 1 if typ is None else read_typ(typ)

    def name(self, row: int) -> str:
        return self.lattice.name(row) if row > 0 else "Residual" if row == RESIDUAL else "Total"

    def between(self, null: Sequence[Term], alternative: Sequence[Term] | None) -> Nested:
        """Test several terms at once; an alternative of None is the saturated model."""
        size = cells_of(self.everything, self.shape) - 1
        larger: Generators = (self.everything,)
        if alternative is not None:
            size, larger = self._size(alternative), self.lattice.generators(alternative)
        smaller = self.lattice.generators(null)
        return Nested(0, size - self._size(null), self.observed, smaller, larger)

    def test(self, row: int, typ: Typ) -> Test:
        if row < 0:
            whole = self.between(self.lattice.terms if row == RESIDUAL else self.fixed, None)
            if self.family == "g":
                return whole
            return PearsonPart(0, whole.nominal, self.observed, self.terms * (row == RESIDUAL))
        common = row, nominal_df(row, self.shape), self.observed
        if self.family == "pearson":
            return PearsonPart(*common)
        if typ == "anofa" and row.bit_count() > 2:
            return ClosedForm(*common)
        pair = comparison(self.lattice, row, typ, self.fixed)
        if typ == 3 and any(other & row == row for other in pair.null):
            return DroppedUnder(*common, pair.null)
        null = self.lattice.generators(pair.null)
        return Nested(*common, null, maximal([*null, row]), typ in ("marginal", "anofa"))

    def _size(self, terms: Sequence[Term]) -> int:
        return sum(nominal_df(term, self.shape) for term in terms)
