"""A problem together with its fitters and its way to p-values: what every verb works from."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from anofa.design.terms import Generators
from anofa.errors import ConvergenceWarning, OptionError
from anofa.fitting.loglinear.fitter import LogLinear
from anofa.frequencies.fitters import Fitters
from anofa.frequencies.problem import TableProblem
from anofa.inference.references import Findings, ModelPair, Reference, Verdicts, draws_notes
from anofa.inference.tables import adjusted, labelled
from anofa.notes import warn


@dataclass(frozen=True)
class Analysis:
    problem: TableProblem
    fitters: Fitters
    correction: str | None
    reference: Reference

    @property
    def nobs(self) -> float:
        survey = self.problem.survey
        return self.problem.data.total if survey is None else survey.nobs

    @property
    def table(self) -> LogLinear:
        """The fitter of the whole table, which may be too large to build."""
        return self.fitters.whole

    def on_margin(self, axes: Sequence[int]) -> LogLinear:
        return self.fitters.on_margin(axes)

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
        g, df, divisor = found
        if self.problem.family == "g" and self.problem.survey is None:
            columns = {
                "G": g,
                "df": df,
                "correction": divisor,
                "G_corrected": g / divisor,
            } | columns
        return Verdicts(columns | {"eta2": g / (self.nobs + g)}, notes)

    def tabulate(
        self,
        verdicts: Verdicts,
        index: pd.Index,
        title: str,
        adjust: str | None,
        family: np.ndarray | bool = True,
    ) -> pd.DataFrame:
        """Make the table of some tests, with their p-values adjusted over the marked rows."""
        table = adjusted(labelled(verdicts.columns, index, title, verdicts.notes), adjust, family)
        table.attrs["notes"] += draws_notes(self.reference, table)
        return table

    def needs_independence(self, what: str, advice: str) -> None:
        if self.problem.survey is not None:
            raise OptionError(
                f"{what} takes the observations as independent, and with weights, clusters, "
                f"strata or subjects they are not. {advice}"
            )

    def convergence_notes(self) -> list[str]:
        if self.fitters.converged:
            return []
        message = (
            f"A fit did not converge within maxiter={self.fitters.maxiter}, so the numbers may be "
            "wrong. Raise maxiter."
        )
        return [warn(message, ConvergenceWarning)]
