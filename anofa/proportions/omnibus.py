"""The table of all terms, its summary, and their power."""

from __future__ import annotations

import functools
import math

import numpy as np
import pandas as pd

from anofa.errors import listing, warn
from anofa.inference.power import Plan
from anofa.inference.tables import adjusted, labelled
from anofa.planning.effects import sufficient_nobs
from anofa.proportions.analysis import Analysis
from anofa.reporting.summary import Summary

_UNEQUAL = 1.5


def omnibus_table(analysis: Analysis, adjust: str | None = None) -> pd.DataFrame:
    problem = analysis.problem
    angles, terms = analysis.angles, problem.lattice.terms
    rows = {problem.lattice.name(t): row for t, row in zip(terms, analysis.tested, strict=True)}
    errors = {"Error": False}
    if problem.within:
        errors = {"Error(between)": False} if len(problem.within) < len(angles.shape) else {}
        errors["Error(within)"] = True
    for name, repeated in errors.items():
        rows[name] = {"df": math.inf, "mean_sq": angles.error(repeated)[0]}
    cells = angles.angles.size
    rows["Total"] = {"sum_sq": cells * angles.angles.var(), "df": cells - 1}
    columns = {
        name: [row.get(name, np.nan) for row in rows.values()] for name in analysis.tested[0]
    }
    kind = "each cell's own variance" if analysis.weighted else "the mean variance of the cells"
    title = f"F on Anscombe's arcsine scale, with {kind}"
    table = labelled(columns, pd.Index(list(rows), name="term"), title, problem.notes)
    if untested := [name for name in list(rows)[: len(terms)] if math.isnan(rows[name]["F"])]:
        message = f"{listing(untested, quote=False)} cannot be tested: the error variance is 0."
        table.attrs["notes"].append(warn(message))
    return adjusted(table, adjust)


def summarise(analysis: Analysis, table: pd.DataFrame) -> Summary:
    problem = analysis.problem
    size = f"{problem.trials.sum():,.15g} in {problem.trials.size:,} cells"
    facts = [("Formula", problem.formula), ("Observations", size)]
    if problem.within:
        alphas = listing([f"{a:.4f}" for a in np.nan_to_num(problem.alpha).ravel()], quote=False)
        facts += [
            ("Subjects", f"{problem.nobs:,.0f}"),
            ("Within subjects", ", ".join(problem.factors[a].label for a in problem.within)),
            ("Unitary alpha", alphas),
        ]
    facts += [
        ("Tests", table.attrs["title"]),
        ("Correction", (analysis.correction or "none").capitalize()),
    ]
    notes = table.attrs["notes"] + _design_notes(analysis)
    return Summary("Analysis of proportions (ANOPA)", table, notes, facts)


def plan(analysis: Analysis) -> Plan:
    problem = analysis.problem
    table = omnibus_table(analysis).iloc[: len(problem.lattice.terms)]
    df = table["df"].to_numpy()

    @functools.lru_cache(64)
    def noncentrality(nobs: float) -> np.ndarray:
        angles = analysis.scaled(nobs / problem.nobs)
        return df * np.ravel([angles.test_term(term)["F"] for term in problem.lattice.terms])

    notes = ["nobs counts subjects, each measured in every within cell."]
    return Plan(table.index, df, noncentrality, notes if problem.within else [])


def _design_notes(analysis: Analysis) -> list[str]:
    problem = analysis.problem
    trials, notes = problem.trials, []
    shares = problem.successes / trials
    needed = sufficient_nobs(np.abs(shares - 0.5).max(tuple(problem.within)) + 0.5)
    if problem.nobs < needed:
        notes.append(
            f"The sample of {problem.nobs:,.15g} is below the {needed:,} that is sufficient for "
            "these proportions and groups, so the tests may be conservative."
        )
    if not analysis.weighted and trials.max() > _UNEQUAL * trials.min():
        notes.append(
            f"Group sizes run from {trials.min():,.15g} to {trials.max():,.15g}, more than 1.5 "
            "to 1, so these tests may reject too often. Use fit(weighted=True)."
        )
    if len(problem.lattice.terms) < 2**trials.ndim - 1:
        notes.append("Terms that the formula leaves out are part of Total, but not of the error.")
    return notes
