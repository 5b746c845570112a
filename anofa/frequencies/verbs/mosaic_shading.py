"""From an analysis to its mosaic plot: the model that shades it, and the test in its title."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import pandas as pd

from anofa.design.factors import Names
from anofa.design.lattice import Lattice
from anofa.design.terms import Term, maximal, renumber, term_of
from anofa.errors import OptionError, check_choice
from anofa.fitting.loglinear.fitter import LogLinear
from anofa.frequencies.engine.model_tests import Size, run
from anofa.frequencies.engine.row_tests import RowTests
from anofa.frequencies.engine.table_model import TableModel
from anofa.frequencies.engine.table_pairs import Cut, TablePair
from anofa.frequencies.engine.table_problem import TableProblem
from anofa.frequencies.verbs.fitted_model import pearson_residuals
from anofa.frequencies.verbs.residuals import read_null
from anofa.inference.tables import Table
from anofa.reporting.names import TIMES
from anofa.reporting.sentences.quantities import brief_test
from anofa.reporting.sentences.term_order import some_factors


def draw_mosaic(
    analysis: TableModel, factors: Names | None, null: str | None, ax: Any, kind: str = "auto"
) -> Any:
    from anofa.reporting.plots.mosaic import cell_plot, check_size

    check_choice("kind", kind, ("auto", "mosaic", "heatmap"))
    problem, axes = analysis.problem, analysis.problem.axes(factors)
    check_size([problem.shape[axis] for axis in axes])
    terms = [renumber(term, axes) for term in _null_terms(problem, axes, null)]
    margin, names = analysis.on_margin(axes), problem.plain_names(axes)
    counts, fit = margin.counts[..., 0], margin.fitted(maximal(terms))[..., 0]
    residuals, key = pearson_residuals(counts, fit), "Pearson\nresidual"
    if margin.allowed is not None:
        residuals[~margin.allowed] = np.nan
    lines = [_shading_text(problem, axes, terms)]
    name, test = _test(analysis, margin, axes, terms, names)
    if "design_effect" in test.columns and test["design_effect"][0] > 0:
        # Residuals that took the rows as independent would shade what the design leaves in doubt.
        residuals /= math.sqrt(test["design_effect"][0])
        key = "Pearson residual\n/ √design effect"
    if not np.isnan(test["pvalue"][0]):
        lines.append(f"{name}: {brief_test(test.frame())}")
    analysis.fitters.done_with(margin)
    analysis.convergence_notes()
    shown = [problem.factors[a]._replace(label=n) for a, n in zip(axes, names, strict=True)]
    return cell_plot(counts, fit, residuals, shown, "\n".join(lines), ax, kind, key)


def _null_terms(problem: TableProblem, axes: list[int], null: str | None) -> list[Term]:
    """By default: the fitted model if it leaves something to see, and otherwise independence."""
    inside = term_of(axes)
    if null is not None:
        terms = read_null(problem, null)
        if any(term & ~inside for term in terms if term not in problem.rows.fixed):
            raise OptionError(f"null={null!r} names a factor that is not in the plot.")
        return [term for term in terms if not term & ~inside]
    if inside == problem.rows.everything and not problem.rows.saturated:
        return list(problem.lattice.terms)
    return [1 << axis for axis in axes if len(axes) > 1 or axis in problem.margins.fixed]


def _shading_text(problem: TableProblem, axes: list[int], terms: list[Term]) -> str:
    names = problem.plain_names(axes)
    model = f"the model {Lattice.saturated(names).describe(terms, hierarchical=True)}"
    if len(axes) > 1 and sorted(terms) == [1 << place for place in range(len(axes))]:
        model = "independence"
    elif not terms:
        given = any(problem.margins.shares[axis] is not None for axis in axes)
        model = "the prescribed shares" if given else "equal shares"
    others = problem.plain_names([a for a in range(len(problem.factors)) if a not in axes])
    if not others:
        return f"Shaded against {model}"
    return f"Shaded against {model}; summed over {some_factors(others)}"


def _test(
    analysis: TableModel, margin: LogLinear, axes: list[int], terms: list[Term], names: list[str]
) -> tuple[str, Table]:
    """Test the model as the tables do, and say which of their rows that is, if any."""
    problem = analysis.problem
    observed = problem.margins.observed if len(axes) > 1 else problem.margins.fixed
    places = [place for place, axis in enumerate(axes) if axis in observed]
    rows = RowTests(Lattice.saturated(names), margin.shape, places, problem.family)
    whole = len(axes) == len(problem.factors)
    is_fitted = whole and set(terms) == {renumber(t, axes) for t in problem.lattice.terms}
    if not is_fitted and set(terms) == set(rows.lattice.terms) - {rows.everything}:
        test = rows.test(rows.everything, "marginal")
        name = "Goodness of fit" if len(axes) == 1 else TIMES.join(names)
        if not whole and len(axes) > 1:
            name = f"Marginal test of {name}"
    else:
        test = rows.several(terms, None)
        name = "Residual" if is_fitted else "All terms beyond that, tested together"
    found = run(test, margin, analysis.correction, Size(analysis.nobs, Size.of(margin).levels))
    index = pd.Index([name], name="term")
    pair = TablePair(test, margin, analysis.fitters, Cut(axes))
    return name, Table("term", name, index, *analysis.test_effects(found, [pair], index))
