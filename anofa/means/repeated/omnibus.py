"""The table of all terms, the facts of its summary, and the comparison of nested fits."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence

import numpy as np
import pandas as pd

from anofa.design.comparisons import DESCRIPTIONS, Typ
from anofa.errors import OptionError, listing
from anofa.fitting.linalg import NEGLIGIBLE
from anofa.inference.comparing import rows_short_of_df
from anofa.inference.doubts import ALPHA
from anofa.inference.pvalues import f_pvalue
from anofa.inference.tables import adjusted, labelled
from anofa.means.problem import term_index
from anofa.means.repeated.design import beyond
from anofa.means.repeated.fit import RepeatedFit, TermTest
from anofa.means.repeated.hypotheses import Test, crossed, pooled_tests, robust_test
from anofa.means.repeated.measures import Measures

Columns = dict[str, np.ndarray]


def pooled_columns(fit: RepeatedFit, typ: Typ) -> Columns:
    """Return the default table's columns, in which all groups share each stratum's error."""
    tests, subjects_df = fit.tests(typ), fit.whole.error_df
    sum_sq, df = np.array([[t.sum_sq, t.df] for t in tests]).reshape(-1, 2).T
    df_error = np.array([t.stratum.width * subjects_df for t in tests], dtype=float)
    error = np.array([t.stratum.error_sum_sq for t in tests])
    plain, unbiased = np.array([t.stratum.epsilons for t in tests]).reshape(-1, 2).T
    mean_sq = divided(sum_sq, df)
    ratio = divided(mean_sq, error / df_error)
    all_error = sum(stratum.error_sum_sq for stratum in fit.strata.values())
    return {
        "sum_sq": sum_sq,
        "df": df,
        "mean_sq": mean_sq,
        "df_error": df_error,
        "F": ratio,
        "epsilon": plain,
        "pvalue_uncorrected": f_pvalue(ratio, df, df_error),
        "pvalue_hf": f_pvalue(ratio, unbiased * df, unbiased * df_error),
        "pvalue": f_pvalue(ratio, plain * df, plain * df_error),
        "partial_eta2": divided(sum_sq, sum_sq + error),
        "generalized_eta2": divided(sum_sq, sum_sq + all_error),
    }


def robust_row(test: TermTest) -> Test:
    return robust_test(test.stratum, test.weights)


def test_columns(tests: Sequence[Test]) -> Columns:
    ratio, df_num, df_den = np.array(tests).reshape(-1, 3).T
    return {
        "F": ratio,
        "df_num": df_num,
        "df_den": df_den,
        "pvalue": f_pvalue(ratio, df_num, df_den),
    }


def omnibus_table(fit: RepeatedFit, typ: Typ, adjust: str | None) -> pd.DataFrame:
    columns, terms = pooled_columns(fit, typ), term_index(fit.problem.lattice)
    notes = fit.problem.notes + fit.notes
    nominal = np.array([test.nominal_df for test in fit.tests(typ)])
    if short := rows_short_of_df(list(terms), columns["df"], nominal):
        notes.append(
            f"Empty cells or confounded variables reduce the df of {short}. A row with df 0 "
            "cannot be tested."
        )
    if fit.robust:
        tested = test_columns([robust_row(test) for test in fit.tests(typ)])
        sizes = {name: columns[name] for name in ("partial_eta2", "generalized_eta2")}
        columns = {"sum_sq": columns["sum_sq"], "df": columns["df"]} | tested | sizes
        notes.append(robust_note(fit, columns["df"]))
    else:
        notes += _few_subjects_notes(fit)
    table = labelled(columns, terms, f"{_kind_of_test(fit)}, {DESCRIPTIONS[typ]}", notes)
    if fit.robust:
        table.attrs["test_name"] = "robust"
    table = adjusted(table, adjust)
    if not fit.robust and adjust not in (None, "none"):
        table.attrs["notes"].append("Only pvalue is adjusted for many tests.")
    return table


def robust_note(fit: RepeatedFit, df: np.ndarray) -> str:
    single = "Welch and James's" if fit.whole.has_group_means_only else "Wald's with HC3 errors"
    note = f"Tests assume neither equal covariances nor sphericity: they are {single}"
    if fit.whole.width > 1 and (df > 1).any():
        note += ", or with several within-subject df the ANOVA-type statistic"
    return f"{note}."


def design_facts(fit: RepeatedFit) -> list[tuple[str, str]]:
    problem, whole = fit.problem, fit.whole
    sizes = np.bincount(whole.groups)
    subjects = f"{whole.subjects:,}"
    if len(sizes) > 1:
        span = f"{sizes.min():,}" + (f" to {sizes.max():,}" if np.ptp(sizes) else "")
        subjects += f", in {len(sizes):,} groups of {span}"
    facts = [
        ("Formula", problem.formula),
        ("Rows", f"{problem.rows_used:,}"),
        ("Subjects", f"{subjects}; {whole.error_df:,} df"),
    ]
    for heading, axes in (("Between", problem.between_axes), ("Within", problem.within)):
        factors = [problem.factors[axis] for axis in axes]
        if factors:
            named = ", ".join(f"{f.label} ({len(f.levels):,} levels)" for f in factors)
            facts.append((f"{heading} subjects", named))
    if problem.covariate_names:
        facts.append(("Covariates", f"{', '.join(problem.covariate_names)} (centred)"))
    return facts


def order_notes(fit: RepeatedFit, typ: Typ) -> list[str]:
    if typ != 1:
        return []
    first, second = (omnibus_table(fit, kind, None)["pvalue"] < ALPHA for kind in (1, 2))
    changed = listing(first.index[first != second], 100, quote=False)
    return (
        [f"With typ=2, which ignores order, the verdict changes for {changed}."] if changed else []
    )


def compare_fits(fits: Sequence[RepeatedFit]) -> pd.DataFrame:
    """Test what each between-subject model adds, in all the measures at once."""
    fits = sorted(fits, key=lambda fit: -fit.whole.error_df)
    largest, index = fits[-1], pd.Index([fit.problem.formula for fit in fits], name="model")
    _check_comparable(fits)
    whole, tests, df = largest.whole, [Test()], [math.nan]
    for smaller, larger in itertools.pairwise(fits):
        small, large = (whole.basis.T @ fit.whole.basis for fit in (smaller, larger))
        weights = crossed(beyond(small, large).T, whole.width)
        tests.append(_joint_test(whole, weights, largest.robust))
        df.append(len(weights))
    columns = {
        "df_resid": np.array([fit.whole.error_df * whole.width for fit in fits]),
        "deviance": np.array([fit.whole.error_sum_sq for fit in fits]),
        "df": np.array(df),
    }
    method = "F is from the Hotelling-Lawley trace, or else is Greenhouse and Geisser's."
    if largest.robust:
        method = robust_note(largest, columns["df"])
    elif all(test.df_num == size for test, size in zip(tests[1:], df[1:], strict=True)):
        method = "F is from the Hotelling-Lawley trace."
    notes = [
        "Each row is tested against the one above, in all the measures at once: so the added "
        "terms are tested together with their within-subject interactions.",
        method,
    ]
    return labelled(columns | test_columns(tests), index, "Nested models", notes)


def divided(top: np.ndarray, bottom: np.ndarray) -> np.ndarray:
    return top / np.where(bottom > 0, bottom, np.nan)


def _joint_test(whole: Measures, weights: np.ndarray, robust: bool) -> Test:
    return robust_test(whole, weights) if robust else pooled_tests(whole, weights)[1]


def _check_comparable(fits: Sequence[RepeatedFit]) -> None:
    if len({fit.robust for fit in fits}) > 1:
        raise OptionError("compare() needs fits that are all robust=True, or none.")
    for smaller, larger in itertools.pairwise(fits):
        ours, theirs = smaller.problem, larger.problem
        # The order of the within-subject factors may differ, and with it that of the columns.
        same = np.array_equal(np.sort(ours.measures), np.sort(theirs.measures))
        if set(ours.within_labels) != set(theirs.within_labels) or not same:
            raise OptionError(
                "compare() needs the same measures of the same subjects, with the same within-"
                "subject factors. If a variable of the larger model has missing values, drop "
                "those subjects first."
            )
        names = f"{ours.formula!r} and {theirs.formula!r}"
        small, large = smaller.whole.basis, larger.whole.basis
        if np.abs(small - large @ (large.T @ small)).max() > NEGLIGIBLE:
            raise OptionError(
                f"{names} are not nested: each has a term that the other lacks, so no test "
                "compares them."
            )
        if small.shape == large.shape:
            raise OptionError(
                f"{names} are the same model, since within-subject factors are crossed with every "
                "between-subject term. anova_table() tests each of those interactions."
            )


def _kind_of_test(fit: RepeatedFit) -> str:
    if fit.robust:
        return "Robust F"
    if all(stratum.width == 1 for stratum in fit.strata.values()):
        return "F"
    return "F with Greenhouse-Geisser's epsilon"


def _few_subjects_notes(fit: RepeatedFit) -> list[str]:
    short = [term for term, own in fit.strata.items() if own.width > fit.whole.error_df]
    if not short:
        return []
    return [
        f"There are more df in {listing(map(fit.problem.lattice.name, short), quote=False)} than "
        f"among the subjects ({fit.whole.error_df}), so epsilon is too low and pvalue too high; "
        "pvalue_hf is nearer the mark. afex gives no correction here, and so pvalue_uncorrected."
    ]
