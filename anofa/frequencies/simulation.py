"""How often each term is significant on a batch of random tables."""

from __future__ import annotations

import numpy as np
from scipy.special import chdtri

from anofa.design.comparisons import Typ
from anofa.fitting.loglinear.fitter import LogLinear
from anofa.frequencies.hypotheses import run
from anofa.frequencies.rows import RowTests


def rejections(
    rows: RowTests, table: LogLinear, typ: Typ, correction: str | None, alpha: float
) -> np.ndarray:
    """Count, for each term, the tables of the batch on which it is significant."""
    counts = []
    for term in rows.terms:
        statistic, df, factor = run(rows.test(term, typ), table, correction)
        # A few critical values cost far less than a p-value for every table.
        fewest = max(df.min(), 1)
        critical = chdtri(np.arange(fewest, max(df.max(), 1) + 1), alpha)
        counts.append(np.count_nonzero(statistic > factor * critical[np.maximum(df - fewest, 0)]))
    return np.array(counts)
