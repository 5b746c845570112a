"""The rows that an analysis uses: coded factors, covariates and a checked response."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import xlogy

from anofa.data.levels import check_levels, drop_unused, is_factor, read_factors
from anofa.data.outcomes import Extremes, Outcome, as_numbers, check_outcome, text_advice
from anofa.data.variables import Scope, aligned, column, evaluate, plain_column
from anofa.design.factors import Factor, shape_of
from anofa.errors import DataError, check_choice, counted, is_number, listing, warn

FILE_NOTES = "anofa_file_notes"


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


def as_frame(data: Any, variables: Sequence[str] = ()) -> pd.DataFrame | None:
    """Return the data as a pandas frame, or None if they belong to another engine."""
    if isinstance(data, str | os.PathLike):
        from anofa.data.files import read_table

        data = read_table(data)
    elif isinstance(data, pd.Series):
        data = data.rename("count" if data.name is None else data.name).reset_index()
    elif isinstance(data, Mapping):
        try:
            data = pd.DataFrame(dict(data))
        except (ValueError, TypeError) as error:
            raise DataError(f"The dict must hold columns of one length: {error}.") from None
    if not isinstance(data, pd.DataFrame):
        return None
    if not len(data):
        raise DataError("The data have no rows.")
    if any(name not in data.columns for name in variables):
        wanted = {plain_column(name, data.columns) for name in variables} - {None, *data.columns}
        if wanted & set(data.columns.names):
            from anofa.data.grids import from_crosstab

            return from_crosstab(data)
        if in_index := [name for name in data.index.names if name in wanted]:
            return data.reset_index(level=in_index)
    return data


def load_sample(
    variables: Sequence[str], outcome: Outcome, data: Any, scope: Scope, missing: str, crossed: bool
) -> Sample:
    """Read and check the rows. With `crossed`, numbers are factors too."""
    check_choice("missing", missing, ("drop", "raise"))
    frame = as_frame(data, variables)
    if frame is None:
        from anofa.data.engines import pooled_sample

        sample = pooled_sample(variables, outcome, data, scope, missing, crossed)
    else:
        sample = _read_rows(variables, outcome, frame, scope, missing, crossed)
    if outcome.kind != "count":
        sample = without_unused_levels(sample)
    for factor in sample.factors:
        sample.notes += check_levels(factor)
    return sample


def _read_rows(
    names: Sequence[str],
    outcome: Outcome,
    frame: pd.DataFrame,
    scope: Scope,
    missing: str,
    crossed: bool,
) -> Sample:
    variables = [evaluate(name, frame, scope) for name in names]
    categorical = [variable for variable in variables if crossed or is_factor(variable)]
    factors, codes = read_factors(categorical, crossed)
    sample = Sample(factors, codes, None, notes=list(frame.attrs.get(FILE_NOTES, ())))
    gaps = factor_gaps(sample)
    for variable in variables:
        if not (crossed or is_factor(variable)):
            values = as_numbers(variable.name, variable.values).reshape(len(frame), -1)
            if np.isinf(values).any():
                raise DataError(f"{variable.name} holds an infinite value; remove those rows.")
            sample.covariates[variable.name] = values
            gaps[variable.label] = np.isnan(values).any(axis=1)
    if outcome.response is not None:
        response = evaluate(outcome.response, frame, scope)
        if isinstance(response.values, np.ndarray):
            raise DataError(f"The response {response.name} gives several columns; it needs one.")
        sample.response = as_numbers(repr(response.label), response.values, text_advice(outcome))
        gaps[response.label] = np.isnan(sample.response)
        variables.append(response)
    if outcome.size is not None:
        sample.size = _read_size(outcome, frame)
        gaps[outcome.size_name] = np.isnan(sample.size)
    for variable in variables:
        if variable.missing is not None:
            gaps[variable.label] = variable.missing | gaps.get(variable.label, False)
    sample = drop_missing(sample, gaps, missing, outcome)
    if sample.response is not None:
        sample.notes += check_outcome(outcome, Extremes.of(outcome, sample.response, sample.size))
        if outcome.kind == "gaussian":
            sample.origin = float(sample.response[0])
            sample.response -= sample.origin
    else:
        sample.notes += _uncounted_column_notes(frame, sample)
    return sample


def _read_size(outcome: Outcome, frame: pd.DataFrame) -> np.ndarray:
    if is_number(outcome.size):
        return np.full(len(frame), float(outcome.size))
    if isinstance(outcome.size, str):
        values = column(frame, outcome.size, f"{outcome.size_role}=")
    else:
        values = aligned(outcome.size_role, outcome.size, frame)
    return as_numbers(outcome.size_name, values)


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


def _uncounted_column_notes(frame: pd.DataFrame, sample: Sample) -> list[str]:
    used = {factor.label for factor in sample.factors}
    for name in frame.columns:
        if str(name).lower() in ("count", "counts", "freq", "frequency") and name not in used:
            return [
                warn(
                    f"Each row is counted once, and the column {name!r} is not used. If it holds "
                    f"the counts, write '{name} ~ ...'."
                )
            ]
    return []
