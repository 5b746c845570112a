"""The observed proportions, and the sizes of the effects."""

from __future__ import annotations

import numpy as np
import pandas as pd

from anofa.inference.noncentrality import noncentrality_limits
from anofa.inference.tables import cell_index, labelled, others_note
from anofa.proportions.analysis import Analysis
from anofa.proportions.arcsine import harmonic_mean
from anofa.proportions.problem import ProportionsProblem


def describe(problem: ProportionsProblem, axes: list[int]) -> pd.DataFrame:
    layout = problem.layout
    others = [axis for axis in range(len(problem.factors)) if axis not in axes]
    index = cell_index([problem.factors[axis] for axis in axes])
    trials = np.broadcast_to(problem.sizes[:, None], problem.successes.shape)
    n, successes = (
        layout.by_factor(values, axes + others).reshape(len(index), -1).sum(axis=1)
        for values in (trials, problem.successes)
    )
    notes = others_note("Summed", problem.factors, axes)
    if any(axis in problem.within for axis in others):
        notes.append("n counts measures, of which each subject has several.")
    columns = {"n": n, "successes": successes, "proportion": successes / n}
    return labelled(columns, index, "Observed proportions", notes)


def effect_sizes(analysis: Analysis, level: float) -> pd.DataFrame:
    problem = analysis.problem
    df, epsilon = analysis.column("df"), analysis.column("epsilon", 1)
    statistic, error_df = df * analysis.column("F"), analysis.column("df_error", np.inf)
    # Epsilon shrinks the statistic and its noncentrality, as it does the df.
    limits = noncentrality_limits(epsilon * statistic, epsilon * df, level, epsilon * error_df)
    noncentrality = np.array([statistic, *(limits / epsilon)])
    f2 = noncentrality / (df * harmonic_mean(problem.sizes))
    sizes = {"f2": f2, "eta2": f2 / (1 + f2), "cohen_w": np.sqrt(noncentrality / problem.nobs)}
    columns = {
        name + ending: values
        for name, rows in sizes.items()
        for ending, values in zip(("", "_lower", "_upper"), rows, strict=True)
    }
    notes = [
        f"Limits are {100 * level:g}% intervals from the noncentrality of each test.",
        "To plan a study, give solve_power the square of cohen_w; its nobs then counts subjects.",
    ]
    index = pd.Index([problem.lattice.name(term) for term in problem.lattice.terms], name="term")
    table = labelled(columns, index, "Effect sizes on the arcsine scale", notes)
    table.attrs["level"] = level
    return table
