"""The table of all terms with its summary, its power, and the comparison of nested fits."""

from __future__ import annotations

import itertools
from collections.abc import Sequence

import numpy as np
import pandas as pd

from anofa.design.comparisons import DESCRIPTIONS, Typ, comparison, read_typ
from anofa.design.lattice import Lattice
from anofa.design.terms import axes_of, subterms, term_of
from anofa.errors import OptionError, listing
from anofa.inference.comparing import check_nested, models_table, rows_short_of_df
from anofa.inference.design_power import design_plan
from anofa.inference.doubts import Doubt, add_doubt
from anofa.inference.power import Plan
from anofa.inference.references import draws_notes
from anofa.inference.survey import design_facts, same_design
from anofa.inference.tables import adjusted, labelled
from anofa.means import notes
from anofa.means.assumptions import slope_notes
from anofa.means.fit import Fit
from anofa.means.gaussian import GaussianFit
from anofa.means.generalized import GeneralizedFit
from anofa.means.problem import term_index
from anofa.planning.equations import f_power
from anofa.reporting.attrs import add_caveat
from anofa.reporting.summary import Summary

TYPES = (1, 2, 3, "partial")


def read_type(typ: Typ | None) -> Typ:
    return read_typ(2 if typ is None else typ, TYPES)


def omnibus_table(fit: Fit, typ: Typ, adjust: str | None = None) -> pd.DataFrame:
    (tested, judged), terms = fit.term_tests(typ), fit.problem.terms
    last = {
        fit.statistic: [fit.deviance, fit.null_deviance],
        "df": [fit.df_resid, fit.nobs - 1],
        "mean_sq": [fit.deviance / fit.df_resid if fit.df_resid else np.nan, np.nan],
    }
    columns = {name: np.r_[tested[name], last.get(name, [np.nan] * 2)] for name in tested}
    said = fit.problem.notes + _df_notes(fit, typ) + judged
    index = pd.Index([*terms, "Residual", "Total"], name="term")
    table = labelled(columns, index, f"{_kind_of_test(fit)}, {DESCRIPTIONS[typ]}", said)
    table = adjusted(fit.annotated(table), adjust)
    table.attrs["notes"] += draws_notes(fit.reference, table)
    return table


def summarise(fit: Fit, typ: Typ, adjust: str | None, doubt: Doubt | None) -> Summary:
    problem, table = fit.problem, omnibus_table(fit, typ, adjust)
    if isinstance(fit, GeneralizedFit) and notes.dispersion_notes(fit):
        add_caveat(table, None, "the counts are overdispersed, so p is too small")
    if doubt is not None:  # Residual and Total are in no doubt
        pvalues = None if doubt.pvalues is None else np.r_[doubt.pvalues, np.nan, np.nan]
        add_doubt(
            table, doubt._replace(rows=np.r_[doubt.rows, False, False], pvalues=pvalues), adjust
        )
    facts = [("Formula", problem.formula), ("Family", problem.family)]
    facts.append(("Observations", f"{fit.nobs:,.15g}"))
    if fit.survey is not None:
        facts += design_facts(fit.survey)
    facts.append(("Tests", table.attrs["title"]))
    if problem.cells.covariates:
        facts.append(("Covariates", ", ".join(problem.cells.covariates)))
    said = table.attrs["notes"] + _type_notes(fit, typ) + notes.count_notes(fit)
    if isinstance(fit, GaussianFit):
        said += fit.notes + slope_notes(fit)
    return Summary(fit.title, table, said, facts)


def models_compared(lattice: Lattice, typ: Typ) -> pd.DataFrame:
    pairs = [comparison(lattice, term, typ) for term in lattice.terms]
    models = [[lattice.describe(t, False) for t in (p.null, p.alternative)] for p in pairs]
    return models_table(list(term_index(lattice)), models, typ)


def plan(fit: Fit, typ: Typ) -> Plan:
    problem, tested = fit.problem, fit.term_tests(typ).columns
    if fit.survey is not None:
        return design_plan(pd.DataFrame(tested, problem.terms), fit.survey)
    df, said = tested["df"], []
    sizes = np.where(np.isnan(tested["pvalue"]), np.nan, tested[fit.statistic] / fit.scale)
    # The share of the residual df that each test has.
    share = np.ones(len(df))
    if "df_den" in tested:
        sizes, share = tested["F"] * df, tested["df_den"] / fit.error_df
        said.append(f"Power is that of the {_kind_of_test(fit)}, with the variances as they are.")
    elif fit.simulated:
        said.append("Power is from chi-square, and so is rough where events are few.")

    def test(row: int, noncentrality: float, nobs: float, alpha: float) -> float:
        return f_power(noncentrality, df[row], max(share[row] * (nobs - fit.rank), 0.5), alpha)

    counted = problem.cells.rows if problem.outcome.kind == "poisson" else problem.mass
    groups = np.bincount(problem.cells.cell_numbers()[0], counted)
    found = Plan(problem.terms, df, lambda nobs: sizes * nobs / fit.nobs, said, group_sizes=groups)
    return found._replace(least=fit.rank, test=test) if isinstance(fit, GaussianFit) else found


def compare_fits(fits: Sequence[Fit]) -> pd.DataFrame:
    fits = sorted(fits, key=lambda fit: len(_named_blocks(fit)))
    largest, index = fits[-1], pd.Index([fit.problem.formula for fit in fits], name="model")
    if len({fit.problem.family for fit in fits}) > 1:
        raise OptionError("compare() needs fits of one family.")
    if not all(same_design(fit.survey, largest.survey) for fit in fits):
        raise OptionError("compare() needs fits with the same weights, clusters, strata and rows.")
    if len({fit.robust for fit in fits}) > 1:
        raise OptionError("compare() needs robust=True on all the fits, or on none.")
    check_nested(list(index), [_named_blocks(fit) for fit in fits])
    space, place = largest.space, largest.problem.lattice.variables.index
    models = [
        largest.problem.columns.blocks(term_of(map(place, names)) for names in _named_blocks(fit))
        for fit in fits
    ]
    for fit, blocks in zip(fits, models, strict=True):
        # The same terms on the same data must leave the same deviance.
        expected = [
            largest.deviance + largest.drop_between(blocks, space.full),
            largest.null_deviance,
        ]
        close = np.allclose([fit.deviance, fit.null_deviance], expected, 0, 1e-8 * expected[1])
        if fit.nobs != largest.nobs or not close:
            raise OptionError(
                "compare() needs fits of the same response on the same rows. If a variable of "
                "the larger model has missing values, drop those rows first."
            )
    steps = [space.between(*pair) for pair in itertools.pairwise(models)]
    tested, said = largest.test(lambda: steps, index[1:])
    columns = {
        name: np.array([getattr(fit, name) for fit in fits]) for name in ("df_resid", "deviance")
    }
    for name, values in tested.items():
        if name not in ("mean_sq", "eta2", "partial_eta2", "omega2", "V"):
            columns[name] = np.r_[np.nan, values]
    said = ["Each row is tested against the one above.", *said]
    if "df_den" in tested:
        said += notes.method_notes(largest)
    return largest.annotated(labelled(columns, index, "Nested models", said))


def _named_blocks(fit: Fit) -> set[frozenset[str]]:
    """Return the sets of variables that a formula spans, whatever its data."""
    lattice, factors = fit.problem.lattice, fit.problem.columns.categorical
    blocks = {term & ~factors | part for term in lattice.terms for part in subterms(term & factors)}
    return {frozenset(lattice.variables[axis] for axis in axes_of(block)) for block in blocks | {0}}


def _kind_of_test(fit: Fit) -> str:
    if fit.survey is not None:
        return "Rao-Scott F"
    if fit.simulated:
        return f"{fit.kind_of_test()} with simulated mid-p-values"
    if not fit.robust:
        return fit.kind_of_test()
    if not fit.own_means:
        return "Wald F with the HC3 covariance"
    return "Welch F" if len(fit.problem.factors) == 1 else "Welch-James F"


def _df_notes(fit: Fit, typ: Typ) -> list[str]:
    problem, tested, said = fit.problem, fit.term_tests(typ).columns, []
    columns, df = problem.columns, tested["df"]
    nominal = np.zeros(len(df))
    for row, term in enumerate(problem.lattice.terms):
        null, alternative = columns.pair(term, typ)
        # The columns of unevenly nested factors include padding.
        padded = any(block & columns.uneven for block in alternative - null)
        nominal[row] = df[row] if padded else len(columns.positions(alternative - null))
        nominal[row] = max(nominal[row], 1)
    if short := rows_short_of_df(list(problem.terms), df, nominal):
        said.append(
            f"Empty cells or confounded variables reduce the df of {short}. A row with df 0 "
            "cannot be tested."
        )
    blank = (df > 0) & np.isnan(tested["pvalue"]) & (tested.get("design_effect", 1) != 0)
    if isinstance(fit, GeneralizedFit) and blank.any():
        said.append(
            f"No test of {listing(problem.terms[blank], quote=False)}: the effect has no estimate, "
            f"as it rests on {fit.boundary_text()}."
        )
    return said


def _type_notes(fit: Fit, typ: Typ) -> list[str]:
    numeric = ~fit.problem.columns.categorical
    if typ == 3 and any(t & numeric and t.bit_count() > 1 for t in fit.problem.lattice.terms):
        return [
            "Terms inside an interaction with a covariate are tested where that covariate is 0."
        ]
    if typ != 1:
        return []
    first, second = (fit.term_tests(kind).columns["pvalue"] < 0.05 for kind in (1, 2))
    changed = listing(fit.problem.terms[first != second], 100, quote=False)
    if not changed:
        return []
    return [f"Order matters: under typ=2 the verdict at .05 changes for {changed}."]
