"""The table of all terms, its summary, and their power."""

from __future__ import annotations

import functools
import math

import numpy as np
import pandas as pd

from anofa.design.terms import axes_of
from anofa.errors import counted, listing
from anofa.inference.doubts import Doubt, add_doubt
from anofa.inference.linear import COSTLY_WEIGHTS
from anofa.inference.power import Plan
from anofa.inference.tables import adjusted, labelled
from anofa.notes import warn
from anofa.planning.effects import sufficient_nobs
from anofa.planning.equations import f_power
from anofa.proportions.analysis import Analysis
from anofa.proportions.checks import UNEQUAL_SIZES, few_events, robust_doubt
from anofa.proportions.estimates import cost_of_equal_weights
from anofa.proportions.problem import ProportionsProblem
from anofa.proportions.subjects import unequal
from anofa.reporting.attrs import add_caveat
from anofa.reporting.summary import Summary

# With this many successes and failures in every cell, a small sample costs no power to speak of.
_ENOUGH_EVENTS = 5


def omnibus_table(analysis: Analysis, adjust: str | None = None) -> pd.DataFrame:
    problem = analysis.problem
    angles, terms = analysis.angles, problem.lattice.terms
    rows = {problem.lattice.name(t): row for t, row in zip(terms, analysis.tested, strict=True)}
    errors = {"Error": False}
    if problem.within:
        errors = {"Error(between)": False} if problem.between else {}
        errors["Error(within)"] = True
    for name, repeated in errors.items():
        rows[name] = {"df": math.inf, "mean_sq": angles.error(repeated)[0]}
    cells = angles.angles.size
    rows["Total"] = {"sum_sq": cells * angles.angles.var(), "df": cells - 1}
    columns = {
        name: [row.get(name, np.nan) for row in rows.values()] for name in analysis.tested[0]
    }
    notes = [*problem.notes, *analysis.notes, *_weighting_notes(analysis)]
    if untested := [name for name in list(rows)[: len(terms)] if math.isnan(rows[name]["F"])]:
        message = f"{listing(untested, quote=False)} cannot be tested: the error variance is 0."
        notes.append(warn(message))
    table = labelled(columns, pd.Index(list(rows), name="term"), _title(analysis), notes)
    if problem.overdispersed:
        add_caveat(table, None, "the rows are overdispersed, so p is too small")
    return adjusted(name_method(table), adjust)


def name_method(table: pd.DataFrame) -> pd.DataFrame:
    """Let the sentences of a robust table say where their p-values come from."""
    if "epsilon" in table and (table["epsilon"] < 1).any():
        table.attrs["p_method"] = "Huynh-Feldt"
    return table


def summarise(analysis: Analysis, table: pd.DataFrame, adjust: str | None) -> Summary:
    problem, notes = analysis.problem, table.attrs["notes"]
    doubt = robust_doubt(analysis, len(table))
    add_doubt(table, doubt, adjust)
    if not analysis.method.weighted and unequal(problem.sizes):
        sizes = f"Group sizes run from {problem.sizes.min():,.15g} to {problem.sizes.max():,.15g}"
        if doubt is not None and UNEQUAL_SIZES in doubt.reason:
            notes[-1] += f" {sizes}; fit(weighted=True) allows for just that."
        elif problem.successes.size > 2:
            notes.append(f"{sizes}. For follow-ups, use fit(weighted=True).")
    rare = few_events(analysis) & np.isfinite(analysis.column("pvalue"))
    if rare.any():
        rows = np.pad(rare, (0, len(table) - len(rare)))
        advice = _binomial_advice(problem)
        add_doubt(table, Doubt(rows, "there are few successes or few failures", None, advice))
    notes += _small_sample_notes(problem) + _averaging_notes(analysis)
    if len(problem.lattice.terms) < 2 ** len(problem.factors) - 1:
        notes.append("Terms that the formula leaves out are part of Total, but not of the error.")
    facts = [
        *_design_facts(problem),
        ("Tests", table.attrs["title"]),
        ("Correction", (analysis.method.correction or "none").capitalize()),
    ]
    return Summary("Analysis of proportions (ANOPA)", table, notes, facts)


def plan(analysis: Analysis) -> Plan:
    problem, terms = analysis.problem, analysis.problem.lattice.terms
    index = omnibus_table(analysis).index[: len(terms)]
    df, groups = analysis.column("df"), len(problem.sizes)

    @functools.lru_cache(64)
    def noncentrality(nobs: float) -> np.ndarray:
        angles = analysis.scaled(nobs / problem.nobs)
        return df * np.ravel([angles.test_term(term)["F"] for term in terms])

    notes = ["nobs counts subjects, each measured in every within cell."] if problem.within else []
    if not analysis.angles.shrinks:
        return Plan(index, df, noncentrality, notes, group_sizes=problem.sizes)
    epsilon = analysis.column("epsilon")
    df_each = analysis.column("df_error") / (problem.nobs - groups)

    def test(row: int, size: float, nobs: float, alpha: float) -> float:
        error_df = max(epsilon[row] * df_each[row] * (nobs - groups), 0.5)
        return f_power(epsilon[row] * size, epsilon[row] * df[row], error_df, alpha)

    return Plan(index, df, noncentrality, notes, groups, test, problem.sizes)


def _title(analysis: Analysis) -> str:
    method, within = analysis.method, analysis.problem.within
    parts = ["each cell's own variance" if method.weighted else "the mean variance of the cells"]
    if within and method.covariance == "pooled":
        parts.append("one correlation for all measures")
    elif len(within) > 1:
        parts.append("each term's own error (Error(within) is their mean)")
    if analysis.angles.shrinks:
        parts.append("Huynh and Feldt's df")
    return f"F on Anscombe's arcsine scale, with {'; '.join(parts)}"


def _weighting_notes(analysis: Analysis) -> list[str]:
    if not analysis.method.weighted:
        return []
    plain = analysis.using(analysis.method._replace(weighted=False, robust=False))
    if np.allclose(analysis.column("F"), plain.column("F"), equal_nan=True):
        return []
    return [
        "F weighs each group by its own variance, so it is not mean_sq over the Error row, which "
        "is the mean of those variances."
    ]


def _design_facts(problem: ProportionsProblem) -> list[tuple[str, str]]:
    cells, groups = problem.successes.size, len(problem.sizes)
    observations = f"{problem.nobs * cells / groups:,.15g} in {cells:,} cells"
    facts = [("Formula", problem.formula), ("Observations", observations)]
    if not problem.within:
        return facts
    df = problem.nobs - groups
    facts.append(("Subjects", f"{problem.nobs:,.0f} in {counted(groups, 'group')}; {df:,.0f} df"))
    if problem.between:
        facts.append(("Between subjects", ", ".join(factor.label for factor in problem.between)))
    alphas = [f"{alpha:.4f}" for alpha in np.nan_to_num(problem.alpha)]
    return [
        *facts,
        ("Within subjects", ", ".join(problem.factors[axis].label for axis in problem.within)),
        ("Unitary alpha", listing(alphas, quote=False)),
    ]


def _binomial_advice(problem: ProportionsProblem) -> str:
    if problem.within:
        return 'Check it with anofa.anova(..., family="binomial", subject=...).'
    return 'Use anofa.anova(..., family="binomial").fit(robust=True).'


def _small_sample_notes(problem: ProportionsProblem) -> list[str]:
    sizes = problem.sizes[:, None]
    fewer = np.minimum(problem.successes, sizes - problem.successes)
    needed = sufficient_nobs((fewer / sizes).min(axis=1))
    if problem.nobs >= needed or fewer.mean() >= _ENOUGH_EVENTS:
        return []
    return [
        f"The sample of {problem.nobs:,.15g} is below the {needed:,} that is sufficient for these "
        "proportions and groups, so the tests may be conservative."
    ]


def _averaging_notes(analysis: Analysis) -> list[str]:
    problem = analysis.problem
    if not unequal(problem.sizes):
        return []
    mains = [axes for axes in map(axes_of, problem.lattice.terms) if len(axes) == 1]
    costly = [
        problem.factors[a[0]].label
        for a in mains
        if cost_of_equal_weights(analysis, a) >= COSTLY_WEIGHTS
    ]
    if not costly:
        return []
    return [
        f"Small cells weigh as much as large ones in {listing(costly, quote=False)}, which costs "
        f'over half the sample. Use posthoc({costly[0]!r}, weights="proportional").'
    ]
