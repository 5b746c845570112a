"""From an analysis to its mosaic plot."""

from __future__ import annotations

from typing import Any

import numpy as np

from anofa.design.factors import Names
from anofa.design.lattice import Lattice
from anofa.design.terms import maximal, renumber, term_of
from anofa.errors import OptionError
from anofa.frequencies.analysis import Analysis
from anofa.frequencies.cells import read_null
from anofa.frequencies.fitted import pearson_residuals


def draw_mosaic(analysis: Analysis, factors: Names | None, null: str | None, ax: Any) -> Any:
    problem = analysis.problem
    axes, terms = problem.axes(factors), read_null(problem, null)
    outside = [term for term in terms if term & ~term_of(axes)]
    if null is not None and set(outside) - set(problem.rows.fixed):
        raise OptionError(f"null={null!r} names a factor that is not in the plot.")
    terms = [term for term in terms if term not in outside]
    if null is None and len(axes) < len(problem.factors):
        terms = [1 << axis for axis in axes] if len(axes) > 1 else []
    margin = analysis.on_margin(axes)
    model, saturated = maximal(renumber(term, axes) for term in terms), (margin.everything,)
    fit = margin.fitted(model)[..., 0]
    misfit = margin.g(model, saturated)[0], margin.df(model, saturated)[0]
    analysis.fitters.done_with(margin)
    analysis.convergence_notes()
    counts = margin.counts[..., 0]
    residuals = pearson_residuals(counts, fit)
    if margin.allowed is not None:
        residuals[~margin.allowed] = np.nan
    from anofa.reporting.plots.mosaic import mosaic_plot

    plain = Lattice([factor.label for factor in problem.factors], problem.lattice.written.values())
    title = f"Model: {plain.describe(terms, hierarchical=True)}"
    return mosaic_plot(counts, residuals, [problem.factors[a] for a in axes], title, misfit, ax)
