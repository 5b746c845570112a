"""What Gaussian, binomial and Poisson models have in common, once fitted.

A fit is a `point` in the coordinates of its model's `Space`, and it gives the fall in deviance over
any `Step`. Its `reference` turns that into a p-value, and decides the `covariance` of the point.
So the omnibus table, the follow-ups and `compare` are one computation, however the data arose.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from anofa.design.comparisons import Typ
from anofa.errors import LimitError
from anofa.inference.fit import once_per_type
from anofa.inference.pvalues.design_effects import Scores
from anofa.inference.pvalues.draws import NullSampler
from anofa.inference.pvalues.few_clusters import ClusterCorrection
from anofa.inference.pvalues.references import (
    NO_VARIANCE,
    DesignBased,
    Effects,
    LargeSample,
    Reference,
    TestStatistics,
)
from anofa.inference.tables import Tests
from anofa.means.linear.cluster_sandwich import ClusterSandwich
from anofa.means.linear.sandwich import Sandwich, cell_variances
from anofa.means.matrix.design_columns import Blocks
from anofa.means.matrix.means_problem import MeansProblem
from anofa.means.matrix.space import Space, Step
from anofa.progress import progress
from anofa.reporting.spec import Statistic

MAX_ENTRIES = 200_000_000


class LinearModel(ABC):
    """`statistic` names the column of the falls in deviance, and `scale` has `error_df`.

    `weights` are the working weights of the problem's cells, and `rates` their fitted means. With
    equal variances, the covariance of `point` is scale * root @ root.T.
    """

    statistic: str
    space: Space
    nobs: float
    deviance: float
    null_deviance: float
    scale: float
    error_df = math.inf

    def __init__(self, problem: MeansProblem, robust: bool) -> None:
        self.problem, self.survey = problem, problem.cells.survey
        self.robust = robust and self.survey is None

    @property
    @abstractmethod
    def point(self) -> np.ndarray: ...

    @property
    @abstractmethod
    def root(self) -> np.ndarray: ...

    @property
    @abstractmethod
    def weights(self) -> np.ndarray: ...

    @property
    @abstractmethod
    def rates(self) -> np.ndarray: ...

    @abstractmethod
    def drop(self, step: Step) -> float:
        """Return the fall in deviance."""

    @abstractmethod
    def design_effects(self, step: Step) -> np.ndarray: ...

    @abstractmethod
    def columns(
        self, drop: np.ndarray, df: np.ndarray, judged: dict[str, np.ndarray]
    ) -> dict[str, np.ndarray]:
        """Put the family's own columns around those of the reference."""

    @abstractmethod
    def own_statistic(self) -> Statistic:
        """Describe the statistic of the family's own test."""

    @abstractmethod
    def refitted(self, problem: MeansProblem) -> LinearModel:
        """Fit another model in the same way."""

    @abstractmethod
    def llf(self) -> float: ...

    @abstractmethod
    def means(self, predictor: np.ndarray) -> np.ndarray:
        """Take values of functions of the coordinates to the scale of the response."""

    def loss(self, drop: np.ndarray) -> np.ndarray:
        """Return the rise in -2 llf that goes with a rise in the deviance."""
        return drop / self.scale

    def sampler(self, step: Step) -> NullSampler:
        raise NotImplementedError

    def can_test(self, step: Step, drop: float) -> bool:
        return True

    def values(self, functions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the value and the standard error of functions of the coordinates."""
        variances = ((functions @ self.covariance) * functions).sum(axis=1)
        if self.survey is not None:
            usual = self.scale * ((functions @ self.root) ** 2).sum(axis=1)
            variances[variances < NO_VARIANCE * usual] = np.nan
        return functions @ self.point, np.sqrt(np.maximum(variances, 0))

    def limits(self, functions: np.ndarray, multiples: np.ndarray) -> np.ndarray:
        """Return (lower, upper), so many standard errors from each value."""
        values, errors = self.values(functions)
        return np.array([values - multiples * errors, values + multiples * errors])

    def covariance_of(self, functions: np.ndarray) -> np.ndarray:
        return functions @ self.covariance @ functions.T

    @property
    def rank(self) -> int:
        return self.space.rank

    @property
    def df_model(self) -> int:
        return self.rank - 1

    @property
    def df_resid(self) -> float:
        return self.nobs - self.rank

    @property
    def own_means(self) -> bool:
        """Whether the model has a mean for every cell of its factors, and nothing else."""
        return self.rank == len(self.problem.cells) and not self.problem.cells.covariates

    @cached_property
    def reference(self) -> Reference:
        if self.problem.design.adjusted:
            return self.make_cluster_sandwich()
        own = self.make_sandwich() if self.robust else LargeSample(self.error_df)
        return self.problem.design.reference(own)

    @cached_property
    def basis(self) -> np.ndarray:
        """The model's columns in its coordinates, with a row for each cell."""
        cells, columns = self.problem.cells, self.problem.columns
        check_entries(len(cells), columns.width)
        return columns.matrix(cells.codes, cells.covariates, len(cells)) @ self.space.root

    @cached_property
    def influence(self) -> np.ndarray:
        """How each cell's Pearson residual moves the point."""
        return (self.basis * np.sqrt(self.weights)[:, None]) @ self.root @ self.root.T

    @cached_property
    def leverage(self) -> np.ndarray:
        return (self.influence * self.basis).sum(axis=1) * np.sqrt(self.weights)

    @cached_property
    def pearson(self) -> np.ndarray:
        """The sum of the squared Pearson residuals of each cell's rows."""
        cells = self.problem.cells
        squares = (cells.response - cells.size * self.rates) ** 2 + cells.within * cells.size
        return squares / np.where(self.weights > 0, self.weights, np.inf)

    @cached_property
    def covariance(self) -> np.ndarray:
        if isinstance(self.reference, Sandwich | ClusterSandwich):
            return self.reference.covariance
        if self.survey is not None:
            return self.scores.covariance(self.basis @ self.root @ self.root.T)
        return self.scale * (self.root @ self.root.T)

    @cached_property
    def scores(self) -> Scores:
        assert self.survey is not None
        return Scores(self.survey, len(self.basis), self.rates)

    def df_of(self, functions: np.ndarray) -> np.ndarray:
        """Return the df of each function's standard error; under a design, of its own subgroup."""
        if not isinstance(self.reference, DesignBased):
            return self.reference.df_of(functions)
        return np.array([self.subgroup_df(own[:, None]) for own in functions])

    def subgroup_df(self, contrasts: np.ndarray) -> float:
        """A cell counts if it moves the contrasts, or would if it were not on the boundary."""
        if np.isnan(contrasts).any() or not contrasts.any():
            return self.problem.design.df
        return self.scores.df(self.basis @ np.c_[contrasts, self.root @ (self.root.T @ contrasts)])

    def hidden(self, functions: np.ndarray) -> np.ndarray:
        """Mark the functions that involve cells on the boundary."""
        return np.zeros(len(functions), dtype=bool)

    @cached_property
    def cluster_correction(self) -> ClusterCorrection:
        assert self.survey is not None
        return ClusterCorrection(self.survey, self.basis @ self.root, self.weights, self.rates)

    def borrowed_effects(self, adjusted: bool) -> Effects:
        """Return a design effect for what is `hidden`: the worst that the other cells show.

        It is raised in proportion if the cells on the boundary have larger weights or clusters.
        """
        assert self.survey is not None
        survey = self.survey
        if not self.root.size:  # no cell varies, so take a cluster's members as copies of one
            sizes = np.bincount(
                np.arange(len(survey.size)) if survey.cluster is None else survey.cluster,
                survey.size,
            )
            effect = (
                sizes @ sizes / sizes.sum()
                if survey.spread is None
                else survey.spread.nn.sum() / sizes.sum()
            )
            return Effects(np.array([effect]), survey.df)
        covariance = (
            self.cluster_correction.covariance
            if adjusted
            else self.scores.covariance(self.basis @ self.root)
        )
        values, directions = np.linalg.eigh(covariance)
        worst = directions[:, -1:]
        df = (
            self.cluster_correction.df(worst)
            if adjusted
            else self.scores.df(self.basis @ self.root @ worst)
        )
        heavier = survey.heaviness(self.weights == 0, self.weights > 0)
        return Effects(np.maximum(values[-1:] * heavier, 1), df)

    def make_cluster_sandwich(self) -> ClusterSandwich:
        borrowed = partial(self.borrowed_effects, True)
        return ClusterSandwich(
            self.cluster_correction, self.point, self.root, self.scale, self.hidden, borrowed
        )

    def make_sandwich(self) -> Sandwich:
        problem, cells = self.problem, self.problem.cells
        cell, shares, df_each = np.arange(len(cells)), 1 / cells.rows, cells.rows - 1
        squares = self.pearson * shares
        if problem.outcome.grouped and not cells.covariates:  # the rows of a cell differ in size
            rows, cell = problem.observations("robust=True"), problem.cell_of_rows()
            assert rows.has_response and rows.size is not None
            shares = rows.size / cells.size[cell]
            squares = (rows.response - rows.size * self.rates[cell]) ** 2 / self.weights[cell]
            df_each = np.maximum(1 / np.bincount(cell, shares**2) - 1, 1)
        leverage = self.leverage[cell] * shares
        variances = cell_variances(problem, squares, leverage, cell, self.own_means)
        own_df = df_each if self.own_means else None
        usual = self.root @ self.root.T
        return Sandwich(
            self.point,
            usual,
            self.influence,
            variances,
            own_df,
            self.error_df,
            len(problem.factors),
        )

    def term_steps(self, typ: Typ) -> Iterator[Step]:
        terms, columns = self.problem.lattice.terms, self.problem.columns
        for term in progress(terms, "Terms", len(terms)):
            yield self.space.between(*columns.pair(term, typ))

    @once_per_type
    def term_tests(self, typ: Typ) -> Tests:
        return self.test(lambda: self.term_steps(typ), self.problem.terms)

    def drop_between(self, null: Blocks, alternative: Blocks) -> float:
        return self.drop(self.space.between(null, alternative))

    def test(
        self,
        steps: Callable[[], Iterable[Step]],
        index: pd.Index,
        reference: Reference | None = None,
    ) -> Tests:
        """Return all the columns of a table of tests.

        Steps can be large, so they are not kept, but made again for a reference that needs them.
        """
        drop, df, testable = np.zeros((3, len(index)))
        for row, step in enumerate(steps()):
            if step.df:
                drop[row], df[row] = self.drop(step), step.df
                testable[row] = self.can_test(step, drop[row])
        found = TestStatistics(drop, df * testable, np.full(len(index), self.scale))
        pairs = (_Pair(self, step) for step in steps())
        reference = reference or self.reference
        judged, notes, _ = reference.test(found, pairs, index)
        return Tests(
            self.columns(drop, df, judged), notes, reference.statistic(self.own_statistic())
        )


class _Pair(NamedTuple):
    """The two models of one row, as the references ask for them."""

    fit: LinearModel
    step: Step
    rows: int = 1

    def sampler(self) -> NullSampler:
        return self.fit.sampler(self.step)

    def design_effects(self) -> list[Effects]:
        fit, values = self.fit, self.fit.design_effects(self.step)
        if not len(values):
            return [fit.borrowed_effects(False)]
        return [Effects(values, fit.subgroup_df(self.step.contrasts(fit.root @ fit.root.T)))]


def check_entries(rows: int, columns: int) -> None:
    if rows * columns > MAX_ENTRIES:
        raise LimitError(
            f"A design of {rows:,} rows and {columns:,} columns is past the limit of "
            f"{MAX_ENTRIES:,} entries. Group the covariates into factors, or fit fewer terms."
        )
