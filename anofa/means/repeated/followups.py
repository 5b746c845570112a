"""Marginal means, and hypotheses on them, with errors from the subjects' full covariance."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from anofa.design.factors import shape_of
from anofa.design.terms import term_of
from anofa.inference.followups import Comparisons
from anofa.inference.linear import LinearTests, Questions
from anofa.inference.references import Verdicts
from anofa.means.effects import cohen_d_columns
from anofa.means.logs import add_ratios
from anofa.means.repeated import hypotheses
from anofa.means.repeated.doubts import pooling_notes
from anofa.means.repeated.fit import RepeatedFit
from anofa.means.repeated.margins import Margin, cells_within
from anofa.means.repeated.measures import Measures
from anofa.means.repeated.omnibus import Columns, robust_note, test_columns
from anofa.progress import progress


class RepeatedTests(LinearTests):
    def __init__(self, fit: RepeatedFit) -> None:
        self.fit, self.factors = fit, fit.problem.factors
        if fit.robust and fit.whole.has_group_means_only:
            self.tukey_name = "Games-Howell"

    def answer(self, questions: Questions) -> Verdicts:
        margin = Margin(self.fit, questions.by + questions.axes, questions.averaging)
        if questions.hypotheses[0].single:
            columns = margin.estimates(_stated(margin, questions))
        else:
            columns = self._joint(list(self._testable(margin, questions)))
        return Verdicts(columns, self._notes(columns) + margin.notes)

    def existing(self, questions: Questions) -> np.ndarray | None:
        margin = Margin(self.fit, questions.by + questions.axes, questions.averaging)
        return None if margin.exists.all() else margin.exists

    def annotate(self, table: pd.DataFrame) -> None:
        if self.fit.robust:
            table.attrs["test_name"] = "robust"

    def squares(self, table: pd.DataFrame) -> np.ndarray:
        return (table["df"] * table["F_corrected" if "F_corrected" in table else "F"]).to_numpy()

    def covariances(self, questions: Questions) -> Sequence[np.ndarray]:
        margin = Margin(self.fit, questions.by + questions.axes, questions.averaging)
        stated, count = list(_stated(margin, questions)), len(questions.hypotheses)
        return [margin.covariance(stated[i : i + count]) for i in range(0, len(stated), count)]

    def describe_pairs(self, table: pd.DataFrame, request: Comparisons, adjust: str | None) -> None:
        margin = Margin(self.fit, request.by + request.axes, request.averaging)
        size = len(request.contrasts[0].weights)
        spreads = [
            self._spread(margin.measures_in(start + np.flatnonzero(contrast.weights)))
            for start in range(0, margin.cells, size)
            for contrast in request.contrasts
        ]
        for name, values in cohen_d_columns(table, *np.array(spreads).T).items():
            table[name] = values
        table.attrs["not_printed"] = ["df", "F", "partial_eta2"]
        table.attrs["notes"].append(
            "cohen_d is the difference over the SD of single measures within groups (d_av), not "
            "over that of the differences."
        )
        add_ratios(table, self.fit.problem.response)

    def _spread(self, measures: np.ndarray) -> tuple[float, float]:
        """Return the root of some measures' mean variance, and Satterthwaite's df for it."""
        whole = self.fit.whole
        covariance = whole.covariance[np.ix_(measures, measures)]
        if not (total := covariance.trace()):
            return math.nan, math.nan
        return math.sqrt(total / len(measures)), whole.error_df / np.sum((covariance / total) ** 2)

    def _testable(
        self, whole: Margin, questions: Questions
    ) -> Iterator[tuple[Measures, np.ndarray]]:
        """Yield each hypothesis on its term's own margin, so that `averaging` reaches the rest."""
        margins = {term_of(questions.axes): whole}
        for number, (weights, term, *_) in progress(questions.each(), "Tests", len(questions.rows)):
            own = [axis for axis in questions.axes if term >> axis & 1]
            if term not in margins:
                margins[term] = Margin(self.fit, questions.by + own, questions.averaging)
            margin = margins[term]
            cells = cells_within(own, questions.axes, shape_of(self.factors))
            weights = np.array([np.bincount(cells, row) for row in weights])
            yield margin.measures, margin.testable(*margin.state(weights, _slice(number, weights)))

    def _joint(self, stated: list[tuple[Measures, np.ndarray]]) -> Columns:
        df = np.array([len(weights) for _, weights in stated], dtype=float)
        eta2 = {"partial_eta2": np.array([hypotheses.partial_eta2(*each) for each in stated])}
        if self.fit.robust:
            robust = [hypotheses.robust_test(*each) for each in stated]
            return {"df": df} | test_columns(robust) | eta2
        pairs = [hypotheses.pooled_tests(*each) for each in stated]
        wald, held = (test_columns(tests) for tests in zip(*pairs, strict=True))
        columns = {"df": df, "df_error": np.full(len(df), self.fit.whole.error_df), "F": wald["F"]}
        if np.allclose(wald["pvalue"], held["pvalue"], 1e-9, 0, equal_nan=True):
            return columns | {"pvalue": held["pvalue"]} | eta2
        columns |= {"pvalue_uncorrected": wald["pvalue"], "F_corrected": held.pop("F")}
        if np.array_equal(np.isnan(wald["F"]), np.isnan(held["pvalue"])):
            del held["df_num"]
        return columns | held | eta2

    def _notes(self, columns: Columns) -> list[str]:
        if self.fit.robust:
            return [robust_note(self.fit, columns["df"])]
        notes = [
            f"Errors are from the covariance of {self.fit.whole.subjects:,} subjects' measures."
        ]
        if "F_corrected" in columns and not np.isnan(columns["F"]).all():
            notes.append(
                "F is Wald's, as in emmeans, and rejects too often; F_corrected and pvalue are "
                "Hotelling's, as in SPSS."
            )
        if "df_num" in columns:
            notes.append(
                "Where F is missing, the subjects are too few or too alike for a multivariate "
                "test, and F_corrected is the univariate one with Greenhouse-Geisser's df."
            )
        return notes + pooling_notes(self.fit)


def _stated(margin: Margin, questions: Questions) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    for number, (weights, *_) in progress(questions.each(), "Tests", len(questions.rows)):
        yield margin.state(weights, _slice(number, weights))


def _slice(number: int, weights: np.ndarray) -> np.ndarray:
    """Return the cells that some weights apply to, in one cell of `by`."""
    return number * weights.shape[1] + np.arange(weights.shape[1])
