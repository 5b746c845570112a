"""The summary of frequencies: its facts, and notes on anything that weakens the result."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd

from anofa.design.comparisons import Typ
from anofa.errors import counted, listing
from anofa.frequencies.analysis import Analysis
from anofa.frequencies.fitted import ModelFit
from anofa.frequencies.omnibus import Omnibus, by_margins, omnibus_table
from anofa.frequencies.sparseness import sparseness
from anofa.inference.doubts import ALPHA, add_doubt
from anofa.inference.references import LargeSample
from anofa.inference.survey import design_facts
from anofa.reporting.summary import Summary

# A note should cost little beside its table, so past these sizes it names the call instead.
_MOST_WORK_FOR_TYPE_II = 40_000  # terms times cells
_MOST_WORK_FOR_PARAMETERS = 300_000  # parameters times cells

_ONE = {"structural zeros": "1 is a structural zero", "unknown": "1 is unknown"}


def summarise(
    fit: ModelFit,
    table: pd.DataFrame,
    typ: Typ,
    adjust: str | None,
    omnibus: Callable[[Typ], Omnibus],
) -> Summary:
    """`table` is the omnibus table of `typ`, and `omnibus` gives the findings of any type."""
    analysis, problem, rows = fit.analysis, fit.problem, omnibus(typ).rows
    if problem.family == "pearson":
        table.attrs["notes"] += _partition(rows, table)
    elif typ == 1:
        table.attrs["notes"] += _order_dependence(analysis, omnibus)
    if problem.survey is None and "pvalue_asymptotic" not in table:
        add_doubt(table, sparseness(analysis, omnibus(typ)), adjust, np.array(rows) > 0)
    notes = table.attrs["notes"] + analysis.convergence_notes()
    if not by_margins(problem, typ):
        notes += _unestimable(fit)
    return Summary(
        "Analysis of frequencies (ANOFA)", table, notes, summary_facts(analysis, table, rows)
    )


def summary_facts(
    analysis: Analysis, table: pd.DataFrame, rows: list[int]
) -> list[tuple[str, str]]:
    problem, unknown = analysis.problem, analysis.problem.data.unknown
    size = f"{analysis.nobs:,.15g} in {math.prod(problem.shape):,} cells"
    if len(problem.shape) > 1:
        size += f" ({' x '.join(map(str, problem.shape))})"
    if problem.allowed is not None:
        missing = 0 if unknown is None else int(unknown.sum())
        kinds = {"structural zeros": (~problem.allowed).sum() - missing, "unknown": missing}
        told = [f"{n:,} are {kind}" if n > 1 else _ONE[kind] for kind, n in kinds.items() if n]
        size += ", of which " + " and ".join(told)
    facts = [("Formula", problem.formula), ("Observations", size)]
    if problem.survey is not None:
        facts += design_facts(problem.survey)
        if fixed := [problem.rows.name(term) for term in problem.rows.terms if term not in rows]:
            facts.append(("Fixed by design", ", ".join(fixed)))
    facts += [
        ("Tests", table.attrs["title"]),
        ("Margins", problem.margins.describe(problem.factors)),
    ]
    if "correction" in table:
        facts.append(("Correction", (analysis.correction or "none").capitalize()))
    if not analysis.fitters.converged:
        facts.append(("Converged", "No"))
    return facts


def _order_dependence(analysis: Analysis, omnibus: Callable[[Typ], Omnibus]) -> list[str]:
    """Name the terms whose Type I verdict is not their Type II verdict."""
    problem = analysis.problem
    terms = problem.lattice.terms
    if problem.allowed is None and (len(problem.shape) < 3 or len(terms) <= len(problem.shape) + 1):
        return []  # with at most one interaction, the types agree
    if len(terms) * math.prod(problem.shape) > _MOST_WORK_FOR_TYPE_II:
        return ["Type I tests depend on the order of the terms, and those of typ=2 do not."]
    if problem.survey is None:
        analysis = replace(analysis, reference=LargeSample())
    first, second = (omnibus_table(analysis, omnibus(typ), None) for typ in (1, 2))
    shown, form = ("G", ".1f") if problem.survey is None else ("F", ".2f")
    changed = [
        f"{name} ({shown} = {first.at[name, shown]:{form}} here, "
        f"{second.at[name, shown]:{form}} there)"
        for name in first.index[(first["pvalue"] < ALPHA) != (second["pvalue"] < ALPHA)]
    ]
    if not changed:
        return []
    return [
        "Order matters: under typ=2, which tests each term after all that do not contain it, the "
        f"verdict at .05 changes for {listing(changed, len(changed), False)}."
    ]


def _unestimable(fit: ModelFit) -> list[str]:
    table = fit.analysis.table
    if table.positive:
        return []
    kept = np.broadcast_to(table.support(fit.generators)[..., 0], table.shape)
    if kept.all():
        return []
    state = "zero" if fit.analysis.problem.data.unknown is None else "zero or unknown"
    opening = f"The fit is {state} in {counted(int((~kept).sum()), 'cell')}, so"
    if fit.coefficients.size * kept.size > _MOST_WORK_FOR_PARAMETERS:
        return [f"{opening} some parameters may be beyond estimation; they are NaN in .params."]
    params = fit.estimates["params"]
    names = params.index[params.isna()]
    if not len(names):
        return []
    note = (
        f"{opening} {len(names):,} of {len(params):,} parameters cannot be estimated and are NaN "
        f"in .params: {listing(names, 12, False)}."
    )
    if not kept.flat[0]:
        note += " The reference cell is empty: put well-filled levels first."
    return [note]


def _partition(shown: list[int], table: pd.DataFrame) -> list[str]:
    """Every part of Pearson's partition takes complete independence as its null."""
    terms = [row for row in shown if row > 0]
    rows = dict(zip(terms, table.index, strict=False))
    rejected = [t for t, p in zip(terms, table["pvalue"], strict=False) if p < ALPHA]
    notes = []
    margins = [t for t in rejected if t.bit_count() == 1 and any(t & u and u != t for u in terms)]
    if margins:
        notes.append(
            f"The hypothesised margin of {listing([rows[t] for t in margins], quote=False)} is "
            "rejected, which distorts the interactions that contain it. Use its observed margin."
        )
    strong = [t for t in rejected if t.bit_count() > 1][:100]
    above = [rows[u] for u in terms if any(t & u == t and u != t for t in strong)]
    if above:
        notes.append(
            f"{listing(above, quote=False)}: the test assumes complete independence, but a lower "
            "term inside it is significant, so its p-value may be off. family='g' allows for "
            "that, and so does null= with the lower terms."
        )
    return notes
