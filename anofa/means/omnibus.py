"""The table of all terms with its summary, and the comparison of nested fits."""

from __future__ import annotations

import itertools
from collections.abc import Sequence

import numpy as np
import pandas as pd

from anofa.design.comparisons import DESCRIPTIONS, Typ, comparison, read_typ
from anofa.design.lattice import Lattice
from anofa.design.terms import axes_of
from anofa.errors import OptionError, listing
from anofa.inference.comparing import check_nested, models_table, rows_short_of_df
from anofa.inference.linear import with_error_df
from anofa.inference.tables import adjusted, labelled
from anofa.means.fit import Fit
from anofa.reporting.summary import Summary

TYPES = (1, 2, 3, "partial")


def read_type(typ: Typ | None) -> Typ:
    return read_typ(2 if typ is None else typ, TYPES)


def term_index(lattice: Lattice) -> pd.Index:
    return pd.Index([lattice.name(term) for term in lattice.terms], name="term")


def omnibus_table(fit: Fit, typ: Typ, adjust: str | None = None) -> pd.DataFrame:
    (drop, df, nominal), terms = fit.drops(typ), term_index(fit.problem.lattice)
    tested, judged = fit.judge(drop, df, (), terms)
    last = {
        fit.statistic: [fit.deviance, fit.null_deviance],
        "df": [fit.df_resid, fit.nobs - 1],
        "mean_sq": [fit.deviance / fit.df_resid if fit.df_resid else np.nan, np.nan],
    }
    columns = {name: np.r_[tested[name], last.get(name, [np.nan] * 2)] for name in tested}
    notes = list(fit.problem.notes)
    if short := rows_short_of_df(list(terms), df, nominal):
        notes.append(
            f"Empty cells or confounded variables reduce the df of {short}. A row with df 0 "
            "cannot be tested."
        )
    index = pd.Index([*terms, "Residual", "Total"], name="term")
    table = labelled(columns, index, f"{fit.kind_of_test()}, {DESCRIPTIONS[typ]}", notes + judged)
    return adjusted(with_error_df(table, fit.error_df), adjust)


def summarise(fit: Fit, typ: Typ, table: pd.DataFrame) -> Summary:
    problem = fit.problem
    facts = [("Formula", problem.formula), ("Family", problem.family)]
    facts += [("Observations", f"{fit.nobs:,.15g}"), ("Tests", table.attrs["title"])]
    if problem.cells.covariates:
        facts.append(("Covariates", ", ".join(problem.cells.covariates)))
    notes = table.attrs["notes"] + _type_notes(fit, typ) + fit.notes()
    return Summary(fit.title, table, notes, facts)


def models_compared(lattice: Lattice, typ: Typ) -> pd.DataFrame:
    pairs = [comparison(lattice, term, typ) for term in lattice.terms]
    models = [[lattice.describe(t, False) for t in (p.null, p.alternative)] for p in pairs]
    return models_table(list(term_index(lattice)), models, typ)


def compare_fits(fits: Sequence[Fit]) -> pd.DataFrame:
    fits = sorted(fits, key=lambda fit: len(fit.full))
    largest, index = fits[-1], pd.Index([fit.problem.formula for fit in fits], name="model")
    if len({fit.problem.family for fit in fits}) > 1:
        raise OptionError("compare() needs fits of one family.")
    named = [
        {frozenset(fit.problem.lattice.variables[a] for a in axes_of(b)): b for b in fit.full}
        for fit in fits
    ]
    check_nested(list(index), [set(blocks) for blocks in named])
    models = [frozenset(named[-1][name] for name in blocks) for blocks in named]
    for fit, blocks in zip(fits, models, strict=True):
        # The same terms on the same data must leave the same deviance.
        expected = [
            largest.deviance + largest.drop(blocks, largest.full)[0],
            largest.null_deviance,
        ]
        close = np.allclose([fit.deviance, fit.null_deviance], expected, 0, 1e-8 * expected[1])
        if fit.nobs != largest.nobs or not close:
            raise OptionError(
                "compare() needs fits of the same response on the same rows. If a variable of "
                "the larger model has missing values, drop those rows first."
            )
    drop, df = np.array([largest.drop(*pair) for pair in itertools.pairwise(models)]).T
    tested, notes = largest.judge(drop, df, (), index[1:])
    columns = {
        name: np.array([getattr(fit, name) for fit in fits]) for name in ("df_resid", "deviance")
    }
    for name in ("sum_sq", "G", "df", "F", "pvalue"):
        if name in tested:
            columns[name] = np.r_[np.nan, tested[name]]
    notes = ["Each row is tested against the one above.", *notes]
    return with_error_df(labelled(columns, index, "Nested models", notes), largest.error_df)


def _type_notes(fit: Fit, typ: Typ) -> list[str]:
    numeric = ~fit.problem.columns.categorical
    if typ == 3 and any(t & numeric and t.bit_count() > 1 for t in fit.problem.lattice.terms):
        return [
            "Terms inside an interaction with a covariate are tested where that covariate is 0."
        ]
    if typ != 1:
        return []
    first, second = (omnibus_table(fit, kind)["pvalue"] < 0.05 for kind in (1, 2))
    changed = listing(first.index[first != second], 100, quote=False)
    if not changed:
        return []
    return [f"Order matters: under typ=2 the verdict at .05 changes for {changed}."]
