"""Simple effects, contrasts and pairs of proportions."""

from __future__ import annotations

import itertools
from collections.abc import Iterator

import numpy as np
import pandas as pd

from anofa.errors import listing
from anofa.inference.doubts import ALPHA
from anofa.inference.followups import Comparisons
from anofa.inference.linear import LinearTests, Questions, stacked
from anofa.inference.references import Verdicts
from anofa.progress import progress
from anofa.proportions.analysis import Analysis, only_row
from anofa.proportions.arcsine import Angles
from anofa.proportions.estimates import averaging_notes, is_proportional, proportions_at
from anofa.proportions.margins import Margin
from anofa.reporting.attrs import row_key

# An error that is too small by this ratio lifts the rate of false alarms from .05 to .08.
_UNDERSTATED = 1.25


class AngleTests(LinearTests):
    gives_limits = True

    def __init__(self, analysis: Analysis) -> None:
        self.analysis, self.factors = analysis, analysis.problem.factors

    def answer(self, questions: Questions) -> Verdicts:
        angles = self._angles(questions)
        columns = self._tested(angles, questions)
        source = "each group's own variance" if angles.method.weighted else "the groups' mean error"
        if angles.layout.within and angles.method.covariance == "own":
            source += " for the measures compared"
        notes = [f"Tests and estimates are on the arcsine scale, with {source}."]
        axes = questions.by + questions.axes
        if len(axes) < len(self.factors):
            notes += averaging_notes(self.analysis, axes, is_proportional(questions.averaging))
        return Verdicts(columns, notes + self._understated_notes(angles, questions, columns))

    def squares(self, table: pd.DataFrame) -> np.ndarray:
        squares = (table["df"] * table["F_corrected"]).to_numpy()
        if "epsilon" not in table:
            return squares
        from scipy.stats import f

        # The statistic that has the same p-value without epsilon, for Scheffe's method.
        like = table["df"] * f.isf(table["pvalue"], table["df"], table["df_error"])
        return np.where(table["epsilon"] < 1, np.fmin(like, squares), squares)

    def covariances(self, questions: Questions) -> list[np.ndarray]:
        angles = self._angles(questions)
        rows = np.concatenate([hypothesis.weights for hypothesis in questions.hypotheses])
        weights = angles.layout.by_group(rows, questions.axes)
        margins = _slices(angles, questions)
        return [margin.joint_covariance(weights, angles.method.weighted) for margin in margins]

    def describe_pairs(self, table: pd.DataFrame, request: Comparisons, adjust: str | None) -> None:
        axes, layout = request.by + request.axes, self.analysis.problem.layout
        margin = self.analysis.angles.margin(axes, None, is_proportional(request.averaging))
        shares = layout.by_factor(proportions_at(margin), axes)
        weights = np.array([contrast.weights for contrast in request.contrasts]).T
        # The limits take the small-sample correction too, so that they agree with the p-value.
        for limit in ("lower", "upper"):
            arm = (table[limit] - table["estimate"]) * np.sqrt(table["correction"])
            table[limit] = table["estimate"] + arm
        place = list(table.columns).index("upper") + 1
        table.insert(place, "difference", (shares.reshape(-1, len(weights)) @ weights).ravel())
        table.insert(place + 1, "q", np.sqrt(2 * table["F"]))
        table.insert(place + 2, "q_corrected", np.sqrt(2 * table["F_corrected"]))
        repeats = table.loc[:, "sum_sq":"F_corrected"].columns
        table.attrs["not_printed"] = [name for name in repeats if name != "df_error"]
        table.attrs["notes"].append("The column difference is in proportions.")

    def _angles(self, questions: Questions) -> Angles:
        method = self.analysis.method
        if is_proportional(questions.averaging):
            # The mean error of the groups is that of an equally weighted mean only.
            method = method._replace(weighted=True)
        return self.analysis.using(method).angles

    def _tested(self, angles: Angles, questions: Questions) -> dict[str, np.ndarray]:
        layout, axes, rows = angles.layout, questions.axes, []
        each = ((m, h) for m in _slices(angles, questions) for h in questions.hypotheses)
        for margin, hypothesis in progress(each, "Tests", len(questions.rows)):
            summed = tuple(i for i, axis in enumerate(axes) if not hypothesis.term >> axis & 1)
            sizes = layout.by_factor(margin.trials, axes).sum(summed)
            weights = layout.by_group(hypothesis.weights, axes)
            columns = angles.test(margin, weights, sizes, hypothesis.nominal)
            if hypothesis.single:
                error = angles.standard_error(margin, weights)
                columns = {"estimate": margin.values(weights)[:, 0], "se": error} | columns
            rows.append(only_row(columns))
        return stacked(rows)

    def _understated_notes(
        self, angles: Angles, questions: Questions, columns: dict[str, np.ndarray]
    ) -> list[str]:
        """Name the rows that are significant only because they borrow other groups' error."""
        significant = columns["pvalue"] < ALPHA
        alike = not angles.layout.within and np.ptp(angles.sizes) == 0
        if angles.method.weighted or alike or len(angles.sizes) == 1 or not significant.any():
            return []
        weighted = self.analysis.using(angles.method._replace(weighted=True))
        own = self._tested(weighted.angles, questions)
        lost = significant & (own["pvalue"] >= ALPHA) & (columns["F"] > _UNDERSTATED * own["F"])
        if not lost.any():
            return []
        names = listing(map(row_key, questions.rows[lost]), 6, quote=False)
        return [
            f"The groups in {names} vary more than the mean error allows, and by their own error "
            "are not significant. Use fit(weighted=True)."
        ]


def _slices(angles: Angles, questions: Questions) -> Iterator[Margin]:
    """Yield the margin in each cell of `by`."""
    proportional = is_proportional(questions.averaging)
    for levels in itertools.product(*map(range, angles.layout.sizes(questions.by))):
        fixed = dict(zip(questions.by, levels, strict=True))
        yield angles.margin(questions.axes, fixed, proportional)
