"""Simple effects, contrasts and intervals of proportions."""

from __future__ import annotations

import math

import numpy as np
import pandas as pd
from scipy.special import ndtri

from anofa.design.factors import shape_of
from anofa.inference.followups import Comparisons
from anofa.inference.intervals import Intervals, Wanted
from anofa.inference.linear import LinearTests, Questions, stacked
from anofa.inference.references import Verdicts
from anofa.inference.tables import others_note
from anofa.progress import progress
from anofa.proportions.analysis import Analysis, only_row
from anofa.proportions.arcsine import to_proportion


class AngleTests(LinearTests):
    def __init__(self, analysis: Analysis) -> None:
        self.analysis, self.factors = analysis, analysis.problem.factors

    def answer(self, questions: Questions) -> Verdicts:
        angles, by, axes = self.analysis.angles, questions.by, questions.axes
        margin = angles.margin(by + axes, pooled=not angles.weighted)
        slices, rows = shape_of(self.factors[axis] for axis in by), []
        for number, hypothesis in progress(questions.each(), "Tests", len(questions.rows)):
            part = margin.at(tuple(map(int, np.unravel_index(number, slices))))
            summed = tuple(i + 1 for i, axis in enumerate(axes) if not hypothesis.term >> axis & 1)
            weights, sizes = hypothesis.weights, part.trials.sum(summed)
            row = only_row(angles.test(part, weights, sizes, hypothesis.nominal))
            if hypothesis.single:
                error = math.sqrt(max(part.covariance(weights).item(), 0))
                row = {"estimate": (weights @ part.angles.ravel()).item(), "se": error} | row
            rows.append(row)
        source = "each cell's own variance" if angles.weighted else "the design's pooled error"
        note = f"Tests and estimates are on the arcsine scale, with {source}."
        return Verdicts(stacked(rows), [note])

    def squares(self, table: pd.DataFrame) -> np.ndarray:
        return (table["df"] * table["F_corrected"]).to_numpy()

    def describe_pairs(self, table: pd.DataFrame, request: Comparisons, adjust: str | None) -> None:
        weights = np.array([contrast.weights for contrast in request.contrasts]).T
        shares = intervals(self.analysis, Wanted(request.by + request.axes)).columns["estimate"]
        table.insert(2, "difference", (shares.reshape(-1, len(weights)) @ weights).ravel())
        table.insert(3, "q", np.sqrt(2 * table["F"]))
        table.insert(4, "q_corrected", np.sqrt(2 * table["F_corrected"]))
        table.attrs["not_printed"] = list(table.loc[:, "sum_sq":"F_corrected"].columns)
        table.attrs["notes"].append("The column difference is in proportions.")


def intervals(analysis: Analysis, wanted: Wanted) -> Intervals:
    problem, axes, level, difference = (
        analysis.problem,
        wanted.axes,
        wanted.level,
        wanted.difference,
    )
    margin = analysis.angles.margin(axes, pooled=False)
    correlated = difference and any(margin.within)
    variance = np.maximum(margin.own + (0 if correlated else margin.common), 0)
    arm = ndtri((1 + level) / 2) * np.sqrt(variance * (1 + difference))
    others = [axis for axis in range(len(problem.factors)) if axis not in axes]
    inverse = (1 / problem.trials).transpose(axes + others)
    trials = 1 / inverse.reshape(*margin.angles.shape, -1).mean(axis=-1)
    columns = {
        name: to_proportion(margin.angles + sign * arm, trials)
        for name, sign in (("estimate", 0), ("lower", -1), ("upper", 1))
    }
    notes = others_note("Averaged on the arcsine scale", problem.factors, axes)
    method = "arcsine intervals"
    if correlated:
        method += ", for comparisons within subjects"
    return Intervals(columns, "Proportion", method, notes)
