"""Test several terms of a design of proportions at once."""

from __future__ import annotations

from collections.abc import Collection

import numpy as np

from anofa.design.coding import term_rows
from anofa.design.terms import Term
from anofa.inference.linear import check_hypothesis_size
from anofa.inference.tables import chi2_pvalue
from anofa.proportions.arcsine import Angles


def joint_test(angles: Angles, terms: Collection[Term]) -> dict[str, float]:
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
