"""A problem together with its fitter and its way to p-values: what every verb works from."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from anofa.design.terms import Generators
from anofa.errors import ConvergenceWarning, warn
from anofa.fitting.loglinear.fitter import LogLinear
from anofa.frequencies.problem import TableProblem
from anofa.inference.references import Findings, ModelPair, Reference, Verdicts


@dataclass(frozen=True)
class Analysis:
    """`table` keeps the fits that it has made, so smaller models of one problem share it."""

    problem: TableProblem
    table: LogLinear
    correction: str | None
    reference: Reference

    @property
    def nobs(self) -> float:
        return float(self.table.nobs[0])

    def on_margin(self, axes: Sequence[int]) -> LogLinear:
        return self.table.on_margin(axes)

    def fitted(self, model: Generators) -> np.ndarray:
        fit = self.table.fitted(model)[..., 0]
        self.convergence_notes()
        return fit

    def judge(self, found: Findings, pairs: Iterable[ModelPair], index: pd.Index) -> Verdicts:
        """Return the statistic, its df and the reference's columns."""
        statistic = "chi2" if self.problem.family == "pearson" else "G"
        verdicts = self.reference.judge(found, pairs, index)
        columns = {statistic: found.statistic, "df": found.df} | verdicts.columns
        return Verdicts(columns, verdicts.notes + self.convergence_notes())

    def judge_effects(
        self, found: Findings, pairs: Iterable[ModelPair], index: pd.Index
    ) -> Verdicts:
        """Return all the columns of a table of effects: those, the correction and eta squared."""
        columns, notes = self.judge(found, pairs, index)
        if self.problem.family == "g":
            corrected = {
                "correction": found.divisor,
                "G_corrected": found.statistic / found.divisor,
            }
            columns = {"G": found.statistic, "df": found.df} | corrected | columns
        return Verdicts(columns | {"eta2": found.statistic / (self.nobs + found.statistic)}, notes)

    def convergence_notes(self) -> list[str]:
        if self.table.converged:
            return []
        message = (
            f"A fit did not converge within maxiter={self.table.maxiter}, so the numbers may be "
            "wrong. Raise maxiter."
        )
        return [warn(message, ConvergenceWarning)]
