"""The same tests on random tables: simulated p-values, and rejection rates."""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy.special import chdtri

from anofa.design.comparisons import Typ
from anofa.design.terms import term_of
from anofa.errors import OptionError, listing
from anofa.fitting.loglinear.fitter import LogLinear, squeeze_to
from anofa.fitting.loglinear.margins import sum_to
from anofa.frequencies.hypotheses import Test, Tests
from anofa.frequencies.omnibus import run
from anofa.planning.conditional import draw_tables
from anofa.planning.generators import batches
from anofa.progress import progress

_FEWEST_CALIBRATED_CELLS = 12
_SMALL_EXPECTED = 5


def simulate_pvalues(
    rows: pd.DataFrame,
    tests: Tests,
    table: LogLinear,
    typ: Typ,
    draws: int,
    rng: np.random.Generator,
) -> None:
    """Put simulated p-values in a finished table of tests, beside the asymptotic ones."""
    found = [
        simulated_pvalue(tests.test(row, typ), table, draws, rng) if df else (np.nan, False)
        for row, df in progress(zip(tests.rows, rows["df"], strict=True), "Rows", len(rows))
    ]
    rows.insert(list(rows).index("pvalue"), "pvalue_asymptotic", rows["pvalue"])
    rows["pvalue"] = [pvalue for pvalue, _ in found]
    note = f"p-values are from {draws:,} tables simulated under each row's null model"
    if sparse := list(rows.index[[calibrated for _, calibrated in found]]):
        note += f", calibrated for sparseness by a second round for {listing(sparse, quote=False)}"
    rows.attrs["notes"].append(f"{note}.")


def simulated_pvalue(
    test: Test, table: LogLinear, draws: int, rng: np.random.Generator
) -> tuple[float, bool]:
    """Return (1 + hits) / (1 + draws) under the fitted null, and whether it was calibrated.

    Tables drawn from a sparse fit are sparser than the data, so their G is too small and the plain
    p-value rejects up to twice too often. One more table from each draw's own fit measures that
    shift, and the bar for a hit moves by it: the fast double bootstrap of Davidson and MacKinnon.
    """
    if (table.counts != np.rint(table.counts)).any():
        raise OptionError("`draws` needs whole counts, and this table has fractions.")
    test, local = test.localised(table)
    expected, fixed = test.null_fit(local)[..., 0], list(test.observed)
    totals = squeeze_to(local.margins[term_of(fixed)], fixed)[..., 0]
    nobs, calibrated = int(local.nobs[0]), _needs_calibration(test, local, expected)

    def drawn(size: int, own_fits: np.ndarray | None = None) -> LogLinear:
        tables = draw_tables(
            rng, expected, nobs, size, fixed, totals, test.fixes_jointly(), own_fits
        )
        return LogLinear(tables, local.shares, local.allowed, table.tol, table.maxiter)

    first, second = [], []
    for size in batches(draws, expected.size, "Draws"):
        batch = drawn(size)
        first.append(test.statistic(batch))
        if calibrated:
            again = drawn(size, np.moveaxis(test.null_fit(batch, exact=False), -1, 0))
            second.append(test.statistic(again))
            batch.converged &= again.converged
        table.converged &= batch.converged

    def hits_at(bar: float) -> int:
        # Tables that tie can differ by rounding, and by the error of the fits.
        least = bar - (20 * table.tol + 1e-10 * bar + 1e-14 * nobs)
        return sum(int((statistics >= least).sum()) for statistics in first)

    hits = hits_at(test.statistic(local)[0])
    if calibrated and 0 < hits < draws:
        # Counting itself, the observed statistic has the rank hits + 1.
        hits = hits_at(np.sort(np.concatenate(second))[-(hits + 1)])
    return (1 + hits) / (1 + draws), calibrated


def _needs_calibration(test: Test, table: LogLinear, expected: np.ndarray) -> bool:
    """Say whether the draws rest on parameters that a sparse table estimates poorly."""
    margin, estimated = test.dependence(table)
    if not estimated & ~term_of(test.observed):
        return False
    fit = sum_to(expected[..., None], margin)
    return fit.size >= _FEWEST_CALIBRATED_CELLS and bool(fit[fit > 0].min() < _SMALL_EXPECTED)


def rejections(
    tests: Tests, table: LogLinear, typ: Typ, correction: str | None, alpha: float
) -> np.ndarray:
    """Count, for each term, the tables of the batch on which it is significant."""
    counts = []
    for term in tests.terms:
        statistic, df, factor = run(tests.test(term, typ), table, correction, table.nobs)
        # A few critical values cost far less than a p-value for every table.
        fewest = max(df.min(), 1)
        critical = chdtri(np.arange(fewest, max(df.max(), 1) + 1), alpha)
        counts.append(np.count_nonzero(statistic > factor * critical[np.maximum(df - fewest, 0)]))
    return np.array(counts)
