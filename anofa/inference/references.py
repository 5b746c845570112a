"""The ways from a statistic to a p-value.

A family hands a reference its `Findings`, and the `ModelPair` behind each row. The large-sample
reference needs only the findings, so families yield their pairs lazily, at no cost to it.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np
import pandas as pd

from anofa.errors import listing
from anofa.inference.draws import NullSampler, simulated_pvalues
from anofa.inference.pvalues import f_pvalue
from anofa.progress import progress


class Findings(NamedTuple):
    """Each row's statistic and df. Over its `divisor`, a statistic is about chi-square.

    The divisor is a small-sample correction, or the error variance.
    """

    statistic: np.ndarray
    df: np.ndarray
    divisor: np.ndarray


class ModelPair(Protocol):
    """A null and an alternative model, behind one row or several consecutive `rows`."""

    @property
    def rows(self) -> int: ...

    def sampler(self) -> NullSampler:
        """Return the means to draw data from the fitted null model."""


class Verdicts(NamedTuple):
    """The columns that end in `pvalue`, and what the reader should know of them."""

    columns: dict[str, np.ndarray]
    notes: list[str]


class Reference(Protocol):
    def judge(self, found: Findings, pairs: Iterable[ModelPair], index: pd.Index) -> Verdicts:
        """Give every row of `index` its p-value, or NaN if it has no df."""


@dataclass(frozen=True)
class LargeSample:
    """Chi-square; or F, where the divisor is a variance estimated with `error_df`."""

    error_df: float = math.inf

    def judge(self, found: Findings, pairs: Iterable[ModelPair], index: pd.Index) -> Verdicts:
        return Verdicts({"pvalue": self.pvalues(found)}, [])

    def pvalues(self, found: Findings) -> np.ndarray:
        ratio = found.statistic / found.divisor / np.where(found.df > 0, found.df, 1)
        return f_pvalue(ratio, found.df, self.error_df)


@dataclass(frozen=True)
class Simulated:
    """The share of data sets, drawn from a row's fitted null, whose statistic is as large."""

    draws: int
    rng: np.random.Generator

    def judge(self, found: Findings, pairs: Iterable[ModelPair], index: pd.Index) -> Verdicts:
        pvalues, calibrated = np.full(len(index), np.nan), np.zeros(len(index), dtype=bool)
        for rows, pair in _testable(found, pairs):
            sampler = pair.sampler()
            pvalues[rows] = simulated_pvalues(sampler, found.statistic[rows], self.draws, self.rng)
            calibrated[rows] = sampler.sparse
        note = f"p-values are from {self.draws:,} tables simulated under each row's null model"
        if calibrated.any():
            sparse = listing(index[calibrated], quote=False)
            note += f", calibrated for sparseness by a second round for {sparse}"
        columns = {
            "pvalue_asymptotic": LargeSample().pvalues(found),
            "pvalue": np.where(found.df > 0, pvalues, np.nan),
        }
        return Verdicts(columns, [f"{note}."])


def _testable(found: Findings, pairs: Iterable[ModelPair]) -> Iterator[tuple[slice, ModelPair]]:
    """Yield each pair that has something to test, with its rows."""
    start = 0
    for pair in progress(pairs, "Rows"):
        rows = slice(start, start + pair.rows)
        start = rows.stop
        if found.df[rows].any():
            yield rows, pair
