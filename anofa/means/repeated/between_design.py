"""The between-subject design in orthonormal coordinates: its terms, and its marginal means."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from anofa.design.comparisons import Typ
from anofa.design.terms import Term
from anofa.fitting.linalg import NEGLIGIBLE, column_space
from anofa.means.matrix.design_columns import DesignColumns
from anofa.means.matrix.means_problem import MeansProblem
from anofa.means.matrix.space import Space


class Functions(NamedTuple):
    """Linear functions of the coefficients, as `weights` on the coordinates of a fit.

    `nonestimable` is what the weights fail to express. With an empty cell, a sum of functions is
    estimable exactly when their nonestimable parts cancel.
    """

    weights: np.ndarray
    nonestimable: np.ndarray


class BetweenDesign:
    """`basis` has a row for each subject, and orthonormal columns that span the model."""

    def __init__(self, problem: MeansProblem, columns: DesignColumns | None = None) -> None:
        rows, self.columns = problem.coded, columns or problem.columns
        matrix = self.columns.matrix(rows.codes, rows.covariates, len(rows))
        self._space = Space(self.columns, matrix)
        self.basis = self._space.frame
        self._reduced = self.basis.T @ matrix

    def term(self, term: Term, typ: Typ) -> tuple[np.ndarray, int]:
        """Return orthonormal rows that test a term, and its df were no cell empty.

        The intercept is the between-subject part of a purely within-subject term.
        """
        null, alternative = self.columns.pair(term, typ) if term else (frozenset(), frozenset([0]))
        positions = self.columns.positions(alternative - null)
        if typ == 3:  # the columns' own coefficients, which hold the covariates at their means
            step = self._space.hypothesis(np.eye(self.columns.width)[positions])
        else:
            step = self._space.between(null, alternative)
        padded = any(block & self.columns.uneven for block in alternative - null)
        return step.added.T, max(step.df if padded else len(positions), 1)

    def functions(self, rows: np.ndarray) -> Functions:
        """Locate rows of the design; one of NaN, which nesting rules out, cancels with no other."""
        absent = np.isnan(rows[:, 0])
        rows = np.nan_to_num(rows)
        weights, lengths = rows @ self._space.root, np.linalg.norm(self._reduced, axis=0)
        nonestimable = (rows - weights @ self._reduced) / np.where(lengths > 0, lengths, 1)
        apart = np.arange(len(rows))[:, None] == np.flatnonzero(absent)
        return Functions(weights, np.hstack([nonestimable, apart * np.abs(weights).max()]))


def beyond(smaller: np.ndarray, larger: np.ndarray) -> np.ndarray:
    """Return an orthonormal basis of what one orthonormal basis adds to another inside it."""
    return column_space(larger - smaller @ (smaller.T @ larger), NEGLIGIBLE)
