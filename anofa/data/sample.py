"""The rows that an analysis uses: coded factors, covariates and a checked response."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import xlogy

from anofa.data.levels import drop_unused
from anofa.data.outcomes import Outcome
from anofa.design.factors import Factor, shape_of
from anofa.errors import DataError, counted, listing, warn


@dataclass
class Sample:
    """Rows of data; a Gaussian `response` is measured from `origin`.

    Once pooled, a row stands for the `rows` observations of one cell: `response` and `size` are
    their totals, `within` their weighted squared spread about the cell's rate, and
    `within_deviance` their Poisson deviance about it.
    """

    factors: list[Factor]
    codes: list[np.ndarray]
    response: np.ndarray | None
    size: np.ndarray | None = None
    covariates: dict[str, np.ndarray] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    origin: float = 0.0
    rows: np.ndarray | None = None
    within: np.ndarray | None = None
    within_deviance: float = 0.0

    def __len__(self) -> int:
        return len(self.codes[0] if self.response is None else self.response)

    def take(self, which: np.ndarray) -> Sample:
        arrays: dict[str, Any] = {
            name: None if (values := getattr(self, name)) is None else values[which]
            for name in ("response", "size", "rows", "within")
        }
        covariates = {name: values[which] for name, values in self.covariates.items()}
        codes = [codes[which] for codes in self.codes]
        return replace(self, codes=codes, covariates=covariates, **arrays)

    def cell_numbers(self) -> tuple[np.ndarray, int]:
        """Number each row's cell, counting only the occupied cells."""
        numbers, count = np.zeros(len(self), dtype=np.int64), 1
        for codes, size in zip(self.codes, shape_of(self.factors), strict=True):
            numbers, count = numbers * size + codes, count * size
            if count > 2**31:
                numbers, seen = pd.factorize(numbers, sort=True)
                count = len(seen)
        numbers, seen = pd.factorize(numbers, sort=True)
        return numbers, len(seen)

    def pooled(self, kind: str) -> Sample:
        """Return one row for each cell, or for each observation if there are covariates."""
        if self.rows is not None:
            return self
        assert self.response is not None
        size = np.ones(len(self)) if self.size is None else self.size
        rows = (size > 0).astype(float)
        if self.covariates:
            return replace(self, size=size, rows=rows, within=np.zeros(len(self)))
        cell, count = self.cell_numbers()
        one_row = np.empty(count, dtype=np.int64)
        one_row[cell] = np.arange(len(cell))
        totals, sizes = np.bincount(cell, self.response), np.bincount(cell, size)
        expected = size * (totals / np.where(sizes > 0, sizes, 1))[cell]
        spread = (self.response - expected) ** 2 / np.where(size > 0, size, 1)
        deviance = 0.0
        if kind == "poisson":
            ratio = self.response / np.where(expected > 0, expected, 1)
            deviance = 2 * xlogy(self.response, ratio).sum()
        return replace(
            self.take(one_row),
            response=totals,
            size=sizes,
            rows=np.bincount(cell, rows),
            within=np.bincount(cell, spread),
            within_deviance=deviance,
        )


def factor_gaps(sample: Sample) -> dict[str, np.ndarray]:
    pairs = zip(sample.factors, sample.codes, strict=True)
    return {factor.label: codes < 0 for factor, codes in pairs if codes.min() < 0}


def drop_missing(
    sample: Sample, gaps: Mapping[str, np.ndarray], missing: str, outcome: Outcome
) -> Sample:
    """Drop the rows that `gaps` marks, by column, and note how many they were."""
    gaps = {name: gap for name, gap in gaps.items() if gap.any()}
    if not gaps:
        return sample
    dropped = np.logical_or.reduce(list(gaps.values()))
    rows = counted(dropped.sum() if sample.rows is None else sample.rows[dropped].sum(), "row")
    where = listing(gaps, quote=False)
    if missing == "raise":
        raise DataError(f"Missing values in {where} ({rows}). Fill them, or use missing='drop'.")
    if dropped.all():
        raise DataError(f"No rows are left after dropping those with missing values in {where}.")
    note = f"Dropped {rows} with missing values in {where}"
    if outcome.kind == "count" and outcome.response and sample.response is not None:
        held = np.nansum(sample.response[dropped])
        note += f", holding a count of {held:,.15g}" if held else ""
    sample = sample.take(~dropped)
    sample.notes.append(f"{note}.")
    for axis, factor in enumerate(sample.factors):
        if not factor.declared:
            sample.factors[axis], sample.codes[axis], _ = drop_unused(factor, sample.codes[axis])
    return sample


def without_unused_levels(sample: Sample) -> Sample:
    sample = replace(sample, factors=list(sample.factors), codes=list(sample.codes))
    for axis, factor in enumerate(sample.factors):
        sample.factors[axis], codes, unused = drop_unused(factor, sample.codes[axis])
        sample.codes[axis] = codes.copy()  # a categorical's codes are still the caller's
        if unused:
            message = f"{factor.label!r} has no observations of {listing(unused)}, left out here."
            sample.notes.append(warn(message))
    return sample
