"""Make the table of counts from rows, an array or a crosstab."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from anofa.data.guesses.totals import is_half, total_levels
from anofa.data.loading import load_sample
from anofa.data.pandas_rows import check_counts
from anofa.data.sample import Cells, Rows, Sample
from anofa.data.sampling.survey import Sampling
from anofa.data.screening import screen
from anofa.data.tables.cell_numbers import OccupiedCells, full_table, is_dense
from anofa.data.tables.count_table import CountTable
from anofa.data.tables.crosstabs import from_crosstab
from anofa.data.variables.dtypes import as_numbers
from anofa.data.variables.evaluation import Scope
from anofa.data.variables.levels import check_levels
from anofa.data.variables.outcomes import Outcome
from anofa.design.factors import MAX_CELLS, Factor, check_cells, shape_of
from anofa.errors import DataError, OptionError, counted, listing
from anofa.notes import Note, warn

# With fewer rows, a level for each may be a small table rather than an ID.
_FEWEST_IDS = 30


def cell_sums(sample: Sample, weights: np.ndarray | None) -> np.ndarray:
    """Add up the weights, or count the rows, in every cell of the factors."""
    return full_table(sample.codes, shape_of(sample.factors), weights)


def table_from_rows(
    variables: Sequence[str],
    response: str | None,
    data: Any,
    scope: Scope,
    missing: str,
    sampling: Sampling | None = None,
) -> CountTable:
    outcome = Outcome("count", response)
    sample = load_sample(variables, outcome, data, scope, missing, True, sampling)
    table = _tabulated(sample, response is not None)
    for factor in table.factors:
        if _FEWEST_IDS <= len(factor.levels) == len(sample) == table.total:
            message = f"{factor.label!r} has a level for every row; if it is an ID, leave it out."
            table.notes.append(warn(Note("id-as-factor", message)))
    return _checked(table)


def _tabulated(sample: Rows | Cells, from_counts: bool) -> CountTable:
    """Build the full table at once only where that costs no more than the rows did."""
    size, survey = math.prod(shape_of(sample.factors)), None
    counts: np.ndarray | OccupiedCells
    designed = (sample.units if isinstance(sample, Rows) else sample.survey) is not None
    if size <= MAX_CELLS and is_dense(size, len(sample)) and not designed:
        counts = cell_sums(sample, sample.response if sample.has_response else None)
        complete = not from_counts or bool(counts.all())
    else:
        sample = sample.pooled("count")
        occupied = sample.take(sample.response > 0)
        counts, survey = OccupiedCells(occupied.codes, occupied.response), occupied.survey
        complete = not from_counts or len(occupied) == size
    listed = None if complete else [codes.copy() for codes in sample.codes]
    return CountTable(counts, sample.factors, sample.notes, listed, sample.unknown, survey)


def table_from_array(array: Any, factors: Sequence[str] | Mapping[str, Any] | None) -> CountTable:
    if isinstance(array, pd.DataFrame | pd.Series):
        return _table_from_crosstab(array, factors)
    try:
        counts = np.array(array)
    except ValueError:
        raise DataError("The rows of the table of counts differ in length.") from None
    if not counts.ndim or not counts.size:
        raise DataError.of(
            "The table must be an array of counts or a crosstab. For a formula and a data frame, "
            "use `anofa.anofa(formula, data)`."
        )
    built = array_factors(factors, counts.shape)
    counts = as_numbers("The table", pd.Series(counts.ravel())).reshape(counts.shape)
    if np.ma.is_masked(array):
        counts[np.ma.getmaskarray(array)] = np.nan
    outcome = Outcome("count", "table")
    notes = check_counts(outcome, counts.ravel(), {})
    table = CountTable(counts, built, notes)
    if _needs_screening(table):
        codes = list(np.unravel_index(np.arange(counts.size), counts.shape))
        rows = Rows(built, codes, counts.ravel(), notes=notes)
        table = _tabulated(screen(rows, {}, outcome, "drop"), from_counts=True)
    for factor in table.factors:
        table.notes += check_levels(factor)
    return _checked(table)


def array_factors(factors: Any, shape: Sequence[int]) -> list[Factor]:
    """Name an array's axes from a list of names or a dict of levels; by default A, B, ..."""
    names = _names(factors, [chr(ord("A") + axis) for axis in range(len(shape))])
    check_cells(names, shape)
    built = []
    for name, size in zip(names, map(int, shape), strict=True):
        levels = tuple(factors[name] if isinstance(factors, Mapping) else range(size))
        if len(levels) != size or len(set(levels)) != size:
            raise OptionError(f"{name!r} needs {size} different levels, not {listing(levels)}.")
        built.append(Factor(name, name, levels, declared=True))
    return built


def _needs_screening(table: CountTable) -> bool:
    """Say whether an array may hold missing counts or totals, and so must be read as rows."""
    return math.isnan(table.total) or any(
        total_levels(factor)
        or (len(factor.levels) > 2 and is_half(table.counts.take(-1, axis).sum(), table.total))
        for axis, factor in enumerate(table.factors)
    )


def _names(factors: Any, default: list[str]) -> list[str]:
    if factors is None:
        return default
    names = [factors] if isinstance(factors, str) else list(factors)
    if len(set(names)) != len(default) or len(names) != len(default):
        raise OptionError(
            f"The table has {counted(len(default), 'factor')}, so `factors` needs as many "
            f"different names, not {listing(names)}."
        )
    if not all(isinstance(name, str) for name in names):
        raise OptionError(f"The names in `factors` must be text, not {listing(names)}.")
    return names


def _table_from_crosstab(crosstab: Any, factors: Any) -> CountTable:
    if isinstance(factors, Mapping):
        raise OptionError("A crosstab has its own levels; give `factors` as a list of names.")
    rows = from_crosstab(crosstab, count="")
    names = _names(factors, [str(name) for name in rows.columns[:-1]])
    response = "count"
    while response in names:
        response += "_"
    rows.columns = pd.Index([*names, response])
    return table_from_rows(names, response, rows, {}, "drop")


def _checked(table: CountTable) -> CountTable:
    if not table.total:
        raise DataError("The table has no counts: every one is zero.")
    return table
