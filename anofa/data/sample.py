"""The rows that an analysis uses: coded factors, covariates and a checked response."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import xlogy

from anofa.data.cells import number_cells, one_row_each
from anofa.data.levels import drop_unused
from anofa.data.predictors import Predictors
from anofa.data.survey import Squares, Survey
from anofa.data.units import Units
from anofa.design.factors import Factor, shape_of
from anofa.errors import listing, warn


@dataclass
class Sample:
    """Rows of data, as observed or pooled; a Gaussian `response` is measured from `origin`.

    Once pooled, a row stands for the `rows` observations of one cell: `response` and `size` are
    their totals, `within` their squared spread about the cell's rate, and `within_deviance` their
    Poisson deviance about it. All but `rows` are then weighted by the sampling weights.

    Attributes
    ----------
    weights, units
        Before pooling: each row's sampling weight, with a mean of 1, and its cluster and stratum.
    survey
        After pooling: the totals that a design-based variance needs.
    positions, source_index
        Where each row was in the data (None while none is dropped), and the data's index.
    spare
        Before pooling: the codes of columns with few levels that the formula does not use.
    predictors
        Evaluates the variables on new data.
    unknown
        For counts: the codes of the cells whose count is missing.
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
    weights: np.ndarray | None = None
    units: Units | None = None
    survey: Survey | None = None
    positions: np.ndarray | None = None
    source_index: pd.Index | None = None
    spare: dict[str, np.ndarray] = field(default_factory=dict)
    predictors: Predictors | None = None
    unknown: list[np.ndarray] | None = None

    def __len__(self) -> int:
        return len(self.codes[0] if self.response is None else self.response)

    @property
    def index(self) -> pd.Index | None:
        """The caller's index of the rows; None for cells."""
        if self.source_index is None or self.positions is None:
            return self.source_index
        return self.source_index[self.positions]

    def of_kept(self, values: Any) -> Any:
        """Narrow one value for each row of the data to the rows that are kept."""
        return values if self.positions is None else values.take(self.positions)

    def take(self, which: np.ndarray) -> Sample:
        """Keep some rows; `survey` follows a boolean mask, but not a list of positions."""
        mask = which.dtype == bool
        survey = self.survey.keeping(which) if mask and self.survey is not None else None
        which = np.flatnonzero(which) if mask else which
        arrays: dict[str, Any] = {
            name: None if (values := getattr(self, name)) is None else values[which]
            for name in ("response", "size", "rows", "within", "weights")
        }
        return replace(
            self,
            codes=[codes[which] for codes in self.codes],
            covariates={name: values[which] for name, values in self.covariates.items()},
            spare={name: codes[which] for name, codes in self.spare.items()},
            units=None if self.units is None else self.units.take(which),
            survey=survey,
            positions=which if self.positions is None else self.positions[which],
            **arrays,
        )

    def cell_numbers(self) -> tuple[np.ndarray, int]:
        """Number each row's cell, counting only the occupied cells."""
        return number_cells(self.codes, shape_of(self.factors), len(self))

    def observations(self, kind: str) -> np.ndarray:
        """Return how many observations each unweighted row holds: its count, or its trials."""
        held = {"count": self.response, "binomial": self.size}.get(kind)
        if held is None:
            held = np.ones(len(self)) if self.rows is None else self.rows
        return held

    def pooled(self, kind: str) -> Sample:
        """Return one row for each cell, or for each observation if there are covariates."""
        if self.rows is not None:
            return self
        response = np.ones(len(self)) if self.response is None else self.response
        size = np.ones(len(self)) if self.size is None else self.size
        rows, squares = (size > 0).astype(float), None
        if self.weights is not None:
            response, size = response * self.weights, size * self.weights
        if kind == "count" and self.units is not None and self.units.cluster is None:
            # A row stands for as many observations as its count, each with the row's weight.
            each = response * (1 if self.weights is None else self.weights)
            squares = Squares(0.0, each, each, each)
        return replace(self, response=response, size=size, rows=rows).merged(kind, squares)

    def merged(self, kind: str, squares: Squares | None = None) -> Sample:
        """Merge the rows of each cell, where every row holds weighted totals already."""
        assert self.response is not None and self.size is not None and self.rows is not None
        response, size = self.response, self.response if kind == "count" else self.size
        cell, count = (np.arange(len(self)), len(self)) if self.covariates else self.cell_numbers()
        survey = None
        if self.units is not None:
            survey = self.units.survey(cell, count, response, size, squares)
        pooled = replace(self, weights=None, units=None, spare={})
        if self.covariates:
            return replace(pooled, within=np.zeros(count), survey=survey)
        totals, sizes = np.bincount(cell, response), np.bincount(cell, size)
        within, deviance = None, self.within_deviance
        if kind != "count":
            expected = size * (totals / np.where(sizes > 0, sizes, 1))[cell]
            spread = (response - expected) ** 2 / np.where(size > 0, size, 1)
            within = np.bincount(cell, spread if self.within is None else spread + self.within)
        if kind == "poisson":
            deviance += 2 * xlogy(response, response / np.where(expected > 0, expected, 1)).sum()
        return replace(
            pooled.take(one_row_each(cell, count)),
            response=totals,
            size=sizes,
            rows=np.bincount(cell, self.rows),
            within=within,
            within_deviance=deviance,
            survey=survey,
            positions=None,
            source_index=None,
        )


def without_unused_levels(sample: Sample) -> Sample:
    sample = replace(sample, factors=list(sample.factors), codes=list(sample.codes))
    for axis, factor in enumerate(sample.factors):
        sample.factors[axis], codes, unused = drop_unused(factor, sample.codes[axis])
        sample.codes[axis] = codes.copy()  # a categorical's codes are still the caller's
        if unused:
            message = f"{factor.label!r} has no observations of {listing(unused)}, left out here."
            sample.notes.append(warn(message))
    return sample
