"""Simple effects, contrasts and pairs of proportions."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator

import numpy as np
import pandas as pd

from anofa.errors import listing
from anofa.inference.doubts import ALPHA
from anofa.inference.followups import Comparisons
from anofa.inference.linear import LinearTests, Questions
from anofa.inference.references import Verdicts
from anofa.progress import progress
from anofa.proportions.analysis import Analysis
from anofa.proportions.arcsine import Angles
from anofa.proportions.estimates import averaging_notes, is_proportional, proportions_at
from anofa.proportions.margins import Margin
from anofa.reporting.attrs import row_key

# An error that is too small by this ratio lifts the rate of false alarms from .05 to .08.
_UNDERSTATED = 1.25


class AngleTests(LinearTests):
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
        found = {
            number: margin.joint_covariance(weights, angles.method.weighted)
            for numbers, batch in _batches(angles, questions)
            for number, margin in zip(numbers, batch.slices(), strict=True)
        }
        return [found[number] for number in sorted(found)]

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
        layout, axes, hypotheses = angles.layout, questions.axes, questions.hypotheses
        shape = len(questions.rows) // len(hypotheses), len(hypotheses)
        columns: dict[str, np.ndarray] = defaultdict(lambda: np.empty(shape))
        for numbers, margin in _batches(angles, questions):
            trials = layout.by_factor(margin.trials, axes)
            for place, hypothesis in progress(enumerate(hypotheses), "Tests", len(hypotheses)):
                summed = [i - len(axes) for i, a in enumerate(axes) if not hypothesis.term >> a & 1]
                weights = layout.by_group(hypothesis.weights, axes)
                found = angles.test(margin, weights, trials.sum(tuple(summed)), hypothesis.nominal)
                if hypothesis.single:
                    error = angles.standard_error(margin, weights)
                    found = {"estimate": margin.values(weights)[:, 0], "se": error} | found
                for name, values in found.items():
                    columns[name][numbers, place] = values
        return {name: values.ravel() for name, values in columns.items()}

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


def _batches(angles: Angles, questions: Questions) -> Iterator[tuple[np.ndarray, Margin]]:
    """Yield the numbers of the cells of `by` that share their measures, and the margins in them."""
    layout, by = angles.layout, questions.by
    shape, proportional = layout.sizes(by), is_proportional(questions.averaging)
    levels = np.indices(shape).reshape(len(by), math.prod(shape))
    for numbers in layout.by_group(np.arange(math.prod(shape))[None], by)[0].T:
        fixed = {
            axis: own[0] if axis in layout.within else own
            for axis, own in zip(by, levels[:, numbers], strict=True)
        }
        yield numbers, angles.margin(questions.axes, fixed, proportional)
