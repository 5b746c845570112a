"""Compare nested fits of proportions, by testing the added terms at once."""

from __future__ import annotations

import itertools
from collections.abc import Collection, Sequence

import numpy as np
import pandas as pd

from anofa.design.coding import term_rows
from anofa.design.terms import Term
from anofa.errors import OptionError
from anofa.inference.comparing import check_nested
from anofa.inference.linear import check_hypothesis_size
from anofa.inference.pvalues import chi2_pvalue
from anofa.inference.tables import labelled
from anofa.proportions.analysis import Analysis
from anofa.proportions.arcsine import Angles


def compare_fits(fits: Sequence[Analysis]) -> pd.DataFrame:
    fits = sorted(fits, key=lambda fit: len(fit.problem.lattice.terms))
    largest = fits[-1]
    for fit in fits:
        same = list(fit.problem.levels.items()) == list(largest.problem.levels.items()) and all(
            np.array_equal(getattr(fit.problem, name), getattr(largest.problem, name), True)
            for name in ("successes", "trials", "alpha")
        )
        if not same or fit.weighted != largest.weighted:
            raise OptionError(
                "compare() needs fits of the same data, with the same factors in the same "
                "order and the same `weighted`."
            )
    formulas, terms = (
        [fit.problem.formula for fit in fits],
        [set(fit.problem.lattice.terms) for fit in fits],
    )
    check_nested(formulas, terms)
    rows = [_joint_test(largest.angles, b - a) for a, b in itertools.pairwise(terms)]
    columns = {name: [np.nan, *(row[name] for row in rows)] for name in rows[0]}
    note = "Each row tests the terms that it adds, with no small-sample correction."
    return labelled(columns, pd.Index(formulas, name="model"), "Nested models", [note])


def _joint_test(angles: Angles, terms: Collection[Term]) -> dict[str, float]:
    rows = [angles.test_term(term) for term in terms]
    df = int(sum(row["df"][0] for row in rows))
    statistic = sum(row["df"][0] * row["F"][0] for row in rows)
    if angles.weighted and terms:  # with unequal variances the terms are correlated
        axes = range(len(angles.shape))
        check_hypothesis_size(angles.trials.size)
        weights = np.concatenate([term_rows(term, axes, angles.shape) for term in terms])
        statistic = df * angles.test(angles.margin(axes, False), weights, angles.trials, df)["F"][0]
    return {
        "sum_sq": sum(row["sum_sq"][0] for row in rows),
        "df": df,
        "F": statistic / df if df else np.nan,
        "pvalue": float(chi2_pvalue(statistic, df)),
    }
