"""Which test stands in each row of the omnibus table."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.special import chdtri

from anofa.design.comparisons import Typ, comparison, read_typ
from anofa.design.lattice import Lattice
from anofa.design.terms import Generators, Term, axes_of, cells_of, nominal_df
from anofa.errors import OptionError
from anofa.fitting.loglinear.fitter import LogLinear
from anofa.frequencies.engine.model_tests import (
    ClosedForm,
    DroppedUnder,
    Nested,
    PearsonPart,
    Test,
    run,
)

RESIDUAL, TOTAL = -1, -2


class RowTests:
    """The rows for one lattice, shape and family: `terms` have a row, and `fixed` ones none."""

    def __init__(
        self, lattice: Lattice, shape: Sequence[int], observed: Sequence[int], family: str
    ) -> None:
        self.lattice, self.shape, self.observed, self.family = lattice, shape, observed, family
        self.fixed = [1 << axis for axis in observed]
        self.terms = [term for term in lattice.terms if term not in self.fixed]
        self.everything = (1 << len(shape)) - 1
        self.saturated = self.everything in lattice.written
        self.all = [*self.terms, TOTAL] if self.saturated else [*self.terms, RESIDUAL, TOTAL]

    def read_typ(self, typ: Typ | None) -> Typ:
        """Pearson's partition takes each term on its own margin, as the marginal G tests do."""
        if self.family == "g":
            return 1 if typ is None else read_typ(typ)
        if typ is not None:
            raise OptionError.of(
                "Pearson's statistic has one partition, so typ does not apply. Leave it out, or "
                "use `family='g'`."
            )
        return "marginal"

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

    def several(self, null: Sequence[Term], alternative: Sequence[Term] | None) -> Test:
        """Return `between`, or its like in Pearson's partition."""
        nested = self.between(null, alternative)
        if self.family == "g":
            return nested
        taken = [term for term in null if term not in self.fixed]
        added = None
        if alternative is not None:
            added = [term for term in alternative if term not in null and term not in self.fixed]
        return PearsonPart(0, nested.nominal, self.observed, taken, added)

    def test(self, row: int, typ: Typ) -> Test:
        if row < 0:
            return self.several(self.lattice.terms if row == RESIDUAL else self.fixed, None)
        common = row, nominal_df(row, self.shape), self.observed
        if self.family == "pearson":
            return PearsonPart(*common)
        if typ == "anofa" and row.bit_count() > 2:
            return ClosedForm(*common)
        if typ == 2 and self.saturated:
            # A term that does not contain the row lacks one of its factors. This spares a search
            # of all the terms for every row, which with many factors costs more than the fits.
            null = tuple(self.everything & ~(1 << axis) for axis in axes_of(row))
        else:
            pair = comparison(self.lattice, row, typ, self.fixed)
            if typ == 3 and any(other & row == row for other in pair.null):
                return DroppedUnder(*common, pair.null)
            null = self.lattice.generators(pair.null)
        # The null never holds the term, so the term is a generator, in place of those inside it.
        alternative = sorted([row, *(term for term in null if term & ~row)], reverse=True)
        return Nested(*common, null, tuple(alternative), typ in ("marginal", "anofa"))

    def _size(self, terms: Sequence[Term]) -> int:
        return sum(nominal_df(term, self.shape) for term in terms)


def rejections(
    rows: RowTests, table: LogLinear, typ: Typ, correction: str | None, alpha: float
) -> np.ndarray:
    """Count, for each term, the tables of the batch on which it is significant."""
    counts = []
    for term in rows.terms:
        statistic, df, factor = run(rows.test(term, typ), table, correction)
        # A few critical values cost far less than a p-value for every table.
        fewest = max(df.min(), 1)
        critical = chdtri(np.arange(fewest, max(df.max(), 1) + 1), alpha)
        counts.append(np.count_nonzero(statistic > factor * critical[np.maximum(df - fewest, 0)]))
    return np.array(counts)
