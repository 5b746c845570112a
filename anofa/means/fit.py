"""What Gaussian, binomial and Poisson fits have in common."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Iterable

import numpy as np
import pandas as pd

from anofa.design.comparisons import Typ
from anofa.inference.intervals import Intervals, Wanted
from anofa.inference.linear import LinearTests
from anofa.inference.power import Plan
from anofa.inference.references import Findings, LargeSample, ModelPair, Verdicts
from anofa.means.columns import Blocks
from anofa.means.problem import MeansProblem
from anofa.progress import progress


class Fit(LinearTests):
    """A model of means, fitted; `statistic` names the column of its falls in deviance."""

    statistic: str
    title: str
    nobs: float
    rank: int
    deviance: float
    null_deviance: float
    scale: float

    def __init__(self, problem: MeansProblem) -> None:
        self.problem, self.factors = problem, problem.factors
        self.full = problem.columns.blocks(problem.lattice.terms)
        self._drops: dict[Typ, np.ndarray] = {}

    @property
    def df_resid(self) -> float:
        return self.nobs - self.rank

    @abstractmethod
    def drop(self, null: Blocks, alternative: Blocks) -> tuple[float, int]:
        """Return the fall in deviance, and the rise in rank, from one model to the other."""

    @abstractmethod
    def columns(
        self, drop: np.ndarray, df: np.ndarray, judged: dict[str, np.ndarray]
    ) -> dict[str, np.ndarray]:
        """Put the family's own columns around those of the reference."""

    @abstractmethod
    def kind_of_test(self) -> str: ...

    @abstractmethod
    def notes(self) -> list[str]:
        """Say what weakens the results."""

    @abstractmethod
    def intervals(self, wanted: Wanted) -> Intervals: ...

    @abstractmethod
    def plan(self, terms: pd.Index, drop: np.ndarray, df: np.ndarray) -> Plan: ...

    def drops(self, typ: Typ) -> np.ndarray:
        """Return three rows over the terms: falls in deviance, df, and df without empty cells."""
        if typ not in self._drops:
            terms, columns, rows = self.problem.lattice.terms, self.problem.columns, []
            for term in progress(terms, "Terms", len(terms)):
                null, alternative = columns.pair(term, typ)
                nominal = len(columns.positions(alternative - null))
                rows.append([*self.drop(null, alternative), nominal])
            self._drops[typ] = np.reshape(rows, (-1, 3)).T
        return self._drops[typ]

    def judge(
        self, drop: np.ndarray, df: np.ndarray, pairs: Iterable[ModelPair], index: pd.Index
    ) -> Verdicts:
        """Return all the columns of a table of tests."""
        found = Findings(drop, df, np.full(len(drop), self.scale))
        judged, notes = LargeSample(self.error_df).judge(found, pairs, index)
        return Verdicts(self.columns(drop, df, judged), notes)
