"""The sum-to-zero design matrix of a model of means.

Its columns come in blocks, one for each set of variables. As in R and patsy, a term also spans the
blocks of its factors' subsets: A + A:B has the blocks A, B and A:B, and A:x has x and A:x.

A covariate far from 0, such as a date in seconds, is all but a copy of the intercept, so it is
centred wherever that leaves the model's span as it is. The models that are compared are still
those of the formula: `coefficients` undoes the centring.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from anofa.design.coding import interaction_columns, kronecker, sum_coding
from anofa.design.comparisons import Typ, comparison
from anofa.design.factors import Factor
from anofa.design.lattice import Lattice
from anofa.design.terms import Term, axes_of, subterms, term_of
from anofa.errors import LimitError
from anofa.means.matrix.nesting import Nest

MAX_COLUMNS = 5000
# A covariate whose spread is under this share of its size has lost digits that centring cannot
# bring back. With the tolerance on ranks, what is under 1e-14 of its size counts as rounding.
_FULL_PRECISION = 1e-5

Blocks = frozenset[Term]


class DesignColumns:
    """`spans` has the columns of each block, and `owned` the blocks that each term brings in."""

    def __init__(
        self,
        lattice: Lattice,
        factors: Sequence[Factor],
        covariates: Mapping[str, np.ndarray],
        nests: Sequence[Nest] = (),
        centre: bool = False,
    ) -> None:
        self.lattice, self.factors, self.nests = lattice, factors, nests
        place = {name: position for position, name in enumerate(lattice.variables)}
        self._factor_places = [place[factor.name] for factor in factors]
        self._covariate_places = {name: place[name] for name in covariates}
        self.categorical = term_of(self._factor_places)
        self._recoded = {nest.axis: (nest, nest.coding()) for nest in nests if not nest.complete}
        self.uneven = term_of(self._factor_places[axis] for axis in self._recoded)
        self._widths = {place[name]: values.shape[1] for name, values in covariates.items()}
        for axis, factor in enumerate(factors):
            most = self._recoded[axis][0].sizes.max() if axis in self._recoded else None
            self._widths[place[factor.name]] = int(most or len(factor.levels)) - 1
        self.spans: dict[Term, range] = {0: range(1)}
        self.owned: dict[Term, list[Term]] = {}
        self.width = 1
        for term in sorted(lattice.terms, key=lambda term: self._with_outer(term).bit_count()):
            self.owned[term] = [block for block in self._blocks(term) if block not in self.spans]
            for block in self.owned[term]:
                size = math.prod(self._widths[axis] for axis in axes_of(block))
                self.spans[block] = range(self.width, self.width + size)
                self.width += size
            if self.width > MAX_COLUMNS:
                raise self._too_wide()
        chosen = covariates if centre else {}
        self._centres = {place[name]: mean_of(values) for name, values in chosen.items()}
        self._precisions = {place[name]: _precision(values) for name, values in chosen.items()}
        self._centred = {block: self._may_centre(block) for block in self.spans}

    def blocks(self, terms: Iterable[Term]) -> Blocks:
        return frozenset([0, *(block for term in terms for block in self._blocks(term))])

    def pair(self, term: Term, typ: Typ) -> tuple[Blocks, Blocks]:
        """Return the blocks of the null and the alternative model of a term's test."""
        models = comparison(self.lattice, term, typ)
        alternative = self.blocks(models.alternative)
        if typ == 3:
            return alternative.difference(self.owned[term]), alternative
        return self.blocks(models.null), alternative

    def positions(self, blocks: Blocks) -> list[int]:
        return [column for block, span in self.spans.items() if block in blocks for column in span]

    def matrix(
        self, codes: Sequence[np.ndarray | None], covariates: Mapping[str, np.ndarray], rows: int
    ) -> np.ndarray:
        """Build the rows; a factor whose codes are None is averaged over, with equal weights."""
        parts = {self._covariate_places[name]: values for name, values in covariates.items()}
        for axis, (place, coded) in enumerate(zip(self._factor_places, codes, strict=True)):
            if coded is None:
                parts[place] = np.zeros((rows, self._widths[place]))
            elif axis in self._recoded:
                nest, coding = self._recoded[axis]
                parts[place] = coding[nest.find(codes)]
            else:
                parts[place] = sum_coding(self._widths[place] + 1)[coded]
        shifted = {place: parts[place] - centre for place, centre in self._centres.items()}
        blocks = (
            [shifted[axis] if centred >> axis & 1 else parts[axis] for axis in axes_of(block)]
            for block, centred in self._centred.items()
        )
        return np.hstack([interaction_columns(block, rows) for block in blocks])

    def coefficients(self, wanted: Iterable[Term], model: Blocks) -> np.ndarray:
        """Return rows that are zero when the `wanted` blocks, which `model` lacks, are absent.

        A block's own coefficient is that of its centred columns, less the centre times that of each
        block above it: in A*x, the effect of A at x = 0. Blocks that are absent too add nothing.
        """
        shifted = {block: self._centred[block] for block in model if self._centred[block]}
        groups = [np.zeros((0, self.width))]
        for block in wanted:
            span = self.spans[block]
            rows = np.eye(len(span), self.width, span.start)
            for above, centred in shifted.items():
                if above & block == block and not above & ~block & ~centred:
                    parts = [
                        np.eye(self._widths[a]) if block >> a & 1 else -self._centres[a][None]
                        for a in reversed(axes_of(above))
                    ]
                    rows[:, self.spans[above]] = kronecker(parts)
            groups.append(rows)
        return np.vstack(groups)

    def precisions(self) -> np.ndarray:
        """Return 1 for each column, or less where centring has magnified its rounding error."""
        precisions = np.ones(self.width)
        for block, centred in self._centred.items():
            if centred:
                precisions[self.spans[block]] = min(self._precisions[a] for a in axes_of(centred))
        return precisions

    def _may_centre(self, block: Term) -> Term:
        """Return the covariates of a block whose centring adds only columns of other blocks."""
        centred = 0
        for axis in self._centres:
            more = centred | 1 << axis
            if block >> axis & 1 and all(block & ~part in self.spans for part in subterms(more)):
                centred = more
        return centred

    def _with_outer(self, term: Term) -> Term:
        """Add the factors that the labels of the term's nested ones imply."""
        for nest in self.nests:
            if term >> self._factor_places[nest.axis] & 1:
                term |= term_of(self._factor_places[axis] for axis in nest.implied)
        return term

    def _blocks(self, term: Term) -> list[Term]:
        numeric = term & ~self.categorical
        return [numeric | subset for subset in subterms(self._with_outer(term) & self.categorical)]

    def _too_wide(self) -> LimitError:
        advice = "Fit fewer interactions."
        if self.factors:
            largest = max(self.factors, key=lambda factor: len(factor.levels))
            advice = (
                f"The largest factor is {largest.label!r}, with {len(largest.levels):,} levels: if "
                "it is an ID, leave it out; otherwise fit fewer interactions."
            )
        return LimitError(f"The model has more than {MAX_COLUMNS:,} parameters. {advice}")


def mean_of(values: np.ndarray, weights: np.ndarray | None = None) -> np.ndarray:
    """Average the rows about the first, so that an offset costs no digits."""
    return values[0] + np.average(values - values[0], axis=0, weights=weights)


def _precision(values: np.ndarray) -> float:
    spread, size = np.ptp(values, axis=0), np.abs(values).max(axis=0)
    return float(np.min(spread[spread > 0] / size[spread > 0] / _FULL_PRECISION, initial=1))
