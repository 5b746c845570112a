"""The same tests on random tables: simulated p-values, and rejection rates."""

from __future__ import annotations

import numpy as np
from scipy.special import chdtri

from anofa.design.comparisons import Typ
from anofa.design.terms import term_of
from anofa.errors import OptionError
from anofa.fitting.loglinear import LogLinear, squeeze_to
from anofa.frequencies.omnibus import run
from anofa.frequencies.tests import Test, Tests
from anofa.planning.conditional import draw_tables
from anofa.planning.generators import batches


def simulated_pvalue(test: Test, table: LogLinear, draws: int, rng: np.random.Generator) -> float:
    """Return (1 + hits) / (1 + draws) over tables drawn from the test's fitted null model."""
    if (table.counts != np.rint(table.counts)).any():
        raise OptionError("`draws` needs whole counts, and this table has fractions.")
    test, local = test.localised(table)
    expected, fixed = test.null_fit(local)[..., 0], list(test.observed)
    totals = squeeze_to(local.margins[term_of(fixed)], fixed)[..., 0]
    seen, nobs = test.statistic(local)[0], int(local.nobs[0])
    # Tables that tie with the observed one can differ from it by rounding and by the fits' error.
    least = seen - (20 * table.tol + 1e-10 * seen + 1e-14 * nobs)
    hits = 0
    for size in batches(draws, expected.size, "Draws"):
        drawn = draw_tables(rng, expected, nobs, size, fixed, totals, test.fixes_jointly())
        batch = LogLinear(drawn, local.shares, local.allowed, table.tol, table.maxiter)
        hits += int((test.statistic(batch) >= least).sum())
        table.converged &= batch.converged
    return (1 + hits) / (1 + draws)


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
