"""The observed proportions, and the sizes of the effects."""

from __future__ import annotations

import numpy as np
import pandas as pd

from anofa.design.terms import Term, axes_of, nominal_df
from anofa.inference.noncentrality import noncentrality_limits
from anofa.inference.tables import cell_index, labelled, others_note
from anofa.proportions.analysis import Analysis
from anofa.proportions.arcsine import harmonic_mean
from anofa.proportions.margins import pattern_of
from anofa.proportions.problem import ProportionsProblem
from anofa.proportions.subjects import shrinkage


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
    df = analysis.column("df")
    statistic = df * analysis.column("F")
    spread, error_df = np.transpose([_uncertainty(analysis, t) for t in problem.lattice.terms])
    limits = noncentrality_limits(statistic / spread, df / spread, level, error_df)
    noncentrality = np.array([statistic, *(limits * spread)])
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


def _uncertainty(analysis: Analysis, term: Term) -> tuple[float, float]:
    """Return the variance along the term's own effect, over its mean error; and that error's df.

    An effect's estimated size varies with the noise in its own direction. A drift over time lies
    just where subjects differ most, and limits from the mean error cover it 81% of the time.
    """
    angles, layout = analysis.angles, analysis.problem.layout
    if not layout.within or analysis.method.covariance == "pooled":
        return 1.0, np.inf
    margin, pattern = angles.margin(axes_of(term)), angles.term_pattern(term)
    loads, df = np.ones(len(margin.members)), nominal_df(term, layout.shape)
    epsilon, error_df = shrinkage(margin, pattern, loads, df)
    along = pattern_of(angles.term_effects(term, margin))
    own, mean = margin.mean_error(along)[0], margin.mean_error(pattern)[0]
    spread = own / mean if along.any() and mean > 0 else 1.0
    # Noise in the other directions is always there, and a narrow direction does not remove it.
    return max(spread, 1.0), epsilon[0] * error_df
