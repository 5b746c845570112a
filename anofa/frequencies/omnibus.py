"""Run the tests of a table of frequencies, and lay out their columns."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from anofa.design.comparisons import Typ
from anofa.fitting.loglinear.fitter import LogLinear
from anofa.frequencies.hypotheses import Test, Tests
from anofa.inference.tables import chi2_pvalue
from anofa.progress import progress


class Outcomes(NamedTuple):
    """Arrays of one shape: rows, or rows by tables."""

    statistic: np.ndarray
    df: np.ndarray
    correction: np.ndarray

    def columns(self, family: str, nobs: float) -> dict[str, np.ndarray]:
        statistic, df, correction = self
        corrected = statistic / correction
        tail = {"pvalue": chi2_pvalue(corrected, df), "eta2": statistic / (nobs + statistic)}
        if family == "pearson":
            return {"chi2": statistic, "df": df} | tail
        return {"G": statistic, "df": df, "correction": correction, "G_corrected": corrected} | tail


def run(test: Test, table: LogLinear, correction: str | None, nobs: np.ndarray) -> Outcomes:
    """`nobs` is the N of the Williams correction."""
    df = test.df(table)
    statistic = test.statistic(table) * (df > 0) if df.any() else np.zeros(table.batch)
    return Outcomes(statistic, df, test.correction(table, df, correction, nobs))


def run_all(
    tests: Tests, table: LogLinear, typ: Typ, correction: str | None
) -> tuple[Outcomes, np.ndarray]:
    """Return the outcome of every row for a single table, and its df without zeros."""
    values = np.empty((4, len(tests.rows)))
    order = list(enumerate(tests.rows))
    if not table.positive:
        order.reverse()  # so that a table too sparse for its highest terms is refused at once
    for position, row in progress(order, "Terms", len(order)):
        test = tests.test(row, typ)
        statistic, df, factor = run(test, table, correction, table.nobs)
        values[:, position] = statistic[0], df[0], factor[0], test.nominal
    return Outcomes(*values[:3]), values[3]
