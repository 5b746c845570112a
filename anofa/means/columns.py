"""The sum-to-zero design matrix of a model of means.

Its columns come in blocks, one for each set of variables. As in R and patsy, a term also spans the
blocks of its factors' subsets: A + A:B has the blocks A, B and A:B, and A:x has x and A:x.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from anofa.design.coding import interaction_columns, sum_coding
from anofa.design.comparisons import Typ, comparison
from anofa.design.factors import Factor, shape_of
from anofa.design.lattice import Lattice
from anofa.design.terms import Term, axes_of, subterms, term_of
from anofa.errors import LimitError

MAX_COLUMNS = 5000

Blocks = frozenset[Term]


class Columns:
    def __init__(
        self, lattice: Lattice, factors: Sequence[Factor], covariates: Mapping[str, np.ndarray]
    ) -> None:
        self.lattice, self.factors = lattice, factors
        place = {name: position for position, name in enumerate(lattice.variables)}
        self._factor_places = [place[factor.name] for factor in factors]
        self._covariate_places = {name: place[name] for name in covariates}
        self.categorical = term_of(self._factor_places)
        widths = {place[factor.name]: len(factor.levels) - 1 for factor in factors}
        widths |= {place[name]: values.shape[1] for name, values in covariates.items()}
        self.spans: dict[Term, range] = {0: range(1)}
        self.owned: dict[Term, list[Term]] = {}
        self.width = 1
        for term in lattice.terms:
            self.owned[term] = [block for block in self._blocks(term) if block not in self.spans]
            for block in self.owned[term]:
                size = math.prod(widths[axis] for axis in axes_of(block))
                self.spans[block] = range(self.width, self.width + size)
                self.width += size
            if self.width > MAX_COLUMNS:
                raise self._too_wide()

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
        parts = {
            place: np.zeros((rows, size - 1)) if coded is None else sum_coding(size)[coded]
            for place, coded, size in zip(
                self._factor_places, codes, shape_of(self.factors), strict=True
            )
        }
        parts |= {self._covariate_places[name]: values for name, values in covariates.items()}
        blocks = ([parts[axis] for axis in axes_of(block)] for block in self.spans)
        return np.hstack([interaction_columns(block, rows) for block in blocks])

    def _blocks(self, term: Term) -> list[Term]:
        numeric = term & ~self.categorical
        return [numeric | subset for subset in subterms(term & self.categorical)]

    def _too_wide(self) -> LimitError:
        advice = "Fit fewer interactions."
        if self.factors:
            largest = max(self.factors, key=lambda factor: len(factor.levels))
            advice = (
                f"The largest factor is {largest.label!r}, with {len(largest.levels):,} levels: if "
                "it is an ID, leave it out; otherwise fit fewer interactions."
            )
        return LimitError(f"The model has more than {MAX_COLUMNS:,} parameters. {advice}")
