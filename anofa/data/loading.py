"""From whatever the user passed as `data` to a checked sample."""

from __future__ import annotations

import math
import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from anofa.data.grids import from_crosstab
from anofa.data.levels import check_levels, drop_unused, is_factor, read_factors
from anofa.data.outcomes import Extremes, Outcome, as_numbers, check_outcome, text_advice
from anofa.data.sample import Sample, drop_missing, factor_gaps, without_unused_levels
from anofa.data.totals import is_surely_total, is_total_label, left_out_note
from anofa.data.variables import Scope, aligned, column, evaluate, plain_column
from anofa.design.factors import shape_of
from anofa.design.formula import Formula, parse
from anofa.errors import DataError, check_choice, is_number, warn
from anofa.files.notes import FILE_NOTES


def as_frame(data: Any, variables: Sequence[str] = ()) -> pd.DataFrame | None:
    """Return the data as a pandas frame, or None if they belong to another engine."""
    if isinstance(data, str | os.PathLike):
        from anofa.files.reading import read_table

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
            return from_crosstab(data)
        if in_index := [name for name in data.index.names if name in wanted]:
            return data.reset_index(level=in_index)
    return data


def read_formula(text: str, data: Any, named: Sequence[Any] = ()) -> tuple[Formula, Any]:
    """Read a formula beside its data; `named` holds the arguments that may name other columns."""
    return parse(text), data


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
        sample = without_unused_levels(_without_total_rows(sample, outcome))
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


def _without_total_rows(sample: Sample, outcome: Outcome) -> Sample:
    """Leave out rows such as Total that only add up the others; frequencies do so on the table."""
    for axis in range(len(sample.factors)):
        factor = sample.factors[axis]
        for level in filter(is_total_label, factor.levels):
            own = sample.codes[axis] == factor.levels.index(level)
            summed = [values for values in (sample.response, sample.size) if values is not None]
            grouped = outcome.size is not None or (
                outcome.kind == "poisson" and is_surely_total(level)
            )
            if (
                grouped
                and len(factor.levels) > 2
                and all(
                    np.isclose(values[own].sum(), values[~own].sum(), 1e-9)
                    for values in summed[: 1 + (outcome.size is not None)]
                )
            ):
                sample = sample.take(~own)
                sample.notes.append(left_out_note(factor.label, level))
                return _without_total_rows(_without_levels_lost(sample), outcome)
            if is_surely_total(level) and own.any():
                message = (
                    f"{factor.label}={level!r} is kept as a group; if it is a total, remove it."
                )
                sample.notes.append(warn(message))
    return sample


def _without_levels_lost(sample: Sample) -> Sample:
    factors, codes = [], []
    for factor, coded in zip(sample.factors, sample.codes, strict=True):
        kept, recoded, _ = drop_unused(factor, coded)
        factors.append(kept)
        codes.append(recoded)
    return replace(sample, factors=factors, codes=codes)


def _uncounted_column_notes(frame: pd.DataFrame, sample: Sample) -> list[str]:
    used = {word for f in sample.factors for word in (f.label, *re.findall(r"\w+", f.name))}
    # One row for every cell is what counted data look like.
    cells = math.prod(shape_of(sample.factors))
    one_each = len(sample.factors) > 1 and len(sample) == cells == sample.cell_numbers()[1]
    for name, dtype in frame.dtypes.items():
        named = str(name).lower() in ("count", "counts", "freq", "frequency")
        if name not in used and (named or (one_each and dtype.kind in "iuf")):
            return [
                warn(
                    f"Each row is counted once, and the column {name!r} is not used. If it holds "
                    f"the counts, write '{name} ~ ...'."
                )
            ]
    return []
