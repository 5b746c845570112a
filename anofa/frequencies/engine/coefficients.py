"""The coefficients of a fitted log-linear model, coded and named as patsy would."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from patsy.contrasts import Treatment, code_contrast_matrix

from anofa.design.factors import Factor, shape_of
from anofa.design.lattice import Lattice
from anofa.design.terms import nominal_df
from anofa.errors import FormulaError, LimitError
from anofa.fitting.linalg import MAX_ORDER, gram_null_space, pivoted_cholesky
from anofa.fitting.loglinear.indicators import chunks
from anofa.inference.pvalues.design_effects import Scores


class Coefficients:
    def __init__(self, factors: Sequence[Factor], lattice: Lattice) -> None:
        self.shape = shape_of(factors)
        self.size = 1 + sum(nominal_df(term, self.shape) for term in lattice.terms)
        self._factors, self._terms = factors, [(), *lattice.written.values()]

    def codings(self) -> list[Any]:
        if max(self.shape) > MAX_ORDER:
            raise self._too_many()
        codings = []
        for factor in self._factors:
            try:
                coding = code_contrast_matrix(False, list(factor.levels), factor.coding, Treatment)
            except Exception as error:
                raise FormulaError(f"The coding of {factor.name} cannot be used: {error}") from None
            if coding.matrix.shape != (len(factor.levels), len(factor.levels) - 1):
                raise FormulaError(
                    f"The coding of {factor.name} needs one column fewer than levels."
                )
            codings.append(coding)
        return codings

    def names(self) -> list[str]:
        labels = [
            [factor.name + suffix for suffix in coding.column_suffixes]
            for factor, coding in zip(self._factors, self.codings(), strict=True)
        ]
        return [
            ":".join(reversed(parts)) or "Intercept"
            for axes in self._terms
            for parts in itertools.product(*(labels[axis] for axis in reversed(axes)))
        ]

    def rows(self, cells: np.ndarray) -> Any:
        """Return the sparse design matrix of some cells."""
        from scipy import sparse

        codings = [sparse.csr_matrix(coding.matrix) for coding in self.codings()]
        position = np.unravel_index(cells, self.shape)
        blocks = []
        for axes in self._terms:
            block, number = sparse.csr_matrix([[1.0]]), np.zeros(len(cells), dtype=np.int64)
            for axis in reversed(axes):
                block = sparse.kron(block, codings[axis], "csr")
                number = number * self.shape[axis] + position[axis]
            blocks.append(block[number])
        return sparse.hstack(blocks, "csr")

    def estimate(
        self, fitted: np.ndarray, offset: np.ndarray, scores: Scores | None = None, sums: Any = None
    ) -> tuple[np.ndarray, np.ndarray, Any]:
        """Return coefficients, errors and df; NaN where the positive cells do not fix them.

        With `scores`, the errors are design-based. The sparse rows of `sums` ask for those sums of
        the coefficients in their place.
        """
        from scipy import sparse
        from scipy.linalg import cho_solve

        if self.size == math.prod(self.shape) and fitted.all() and scores is None and sums is None:
            return *self._saturated(fitted, offset), math.inf
        if self.size > MAX_ORDER:
            raise self._too_many()
        gram, information = np.zeros((2, self.size, self.size))
        moments = np.zeros(self.size)
        for cells in chunks(np.flatnonzero(fitted)):
            rows, weights = self.rows(cells), fitted.flat[cells]
            gram += (rows.T @ rows).toarray()
            information += (rows.T @ rows.multiply(weights[:, None]).tocsr()).toarray()
            moments += rows.T @ np.log(weights / offset.flat[cells])
        scale = np.where(gram.diagonal() > 0, gram.diagonal(), 1) ** -0.5
        gram *= scale * scale[:, None]
        factor, pivots = pivoted_cholesky(gram)
        kept = pivots[: len(factor)]
        sums = sparse.identity(self.size, format="csr") if sums is None else sums
        solved = cho_solve((factor[:, : len(kept)], False), (moments * scale)[kept]) * scale[kept]
        own = sums[:, kept]
        values, moves = own @ solved, own @ np.linalg.inv(information[np.ix_(kept, kept)])
        errors = np.sqrt(np.ravel(own.multiply(moves).sum(axis=1)))
        df: Any = math.inf
        if scores is not None:
            influence = self.rows(np.arange(fitted.size))[:, kept] @ moves.T
            influence -= np.average(influence, axis=0, weights=fitted.ravel())  # N is fixed
            df = scores.df_each(influence)
            errors = np.where(df > 0, np.sqrt(scores.variances(influence)), np.nan)
        if len(kept) < self.size:
            free = scale[:, None] * gram_null_space(gram)
            unknown = np.abs(sums @ free).max(axis=1) > 1e-8 * (abs(sums) @ scale)
            values[unknown] = errors[unknown] = np.nan
        return values, errors, df

    def _saturated(self, fitted: np.ndarray, offset: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The design is square and a Kronecker product, so it is inverted one axis at a time."""
        values, variances = np.log(fitted / offset), 1 / fitted
        for coding in self.codings():
            inverse = np.linalg.inv(np.c_[np.ones(len(coding.matrix)), coding.matrix])
            values = np.tensordot(values, inverse, (0, 1))
            variances = np.tensordot(variances, inverse**2, (0, 1))

        def by_term(table: np.ndarray) -> np.ndarray:
            blocks = []
            for axes in self._terms:
                block = table[tuple(slice(1, None) if a in axes else 0 for a in range(table.ndim))]
                blocks.append(block.transpose([sorted(axes).index(a) for a in axes]).ravel("F"))
            return np.concatenate(blocks)

        return by_term(values), np.sqrt(by_term(variances))

    def _too_many(self) -> LimitError:
        return LimitError(
            f"This model has {self.size:,} coefficients, and they are estimated for up to "
            f"{MAX_ORDER:,}. The tests do not need them; fit lower-order terms to see them."
        )
