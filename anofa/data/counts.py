"""The labelled table of counts, from rows, an array or a crosstab."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from anofa.data.grids import from_crosstab
from anofa.data.levels import check_levels
from anofa.data.loading import load_sample
from anofa.data.outcomes import Extremes, Outcome, as_numbers, check_outcome
from anofa.data.sample import Sample
from anofa.data.totals import is_surely_total, is_total_label, left_out_note
from anofa.data.variables import Scope
from anofa.design.factors import Factor, check_cells, shape_of
from anofa.errors import DataError, OptionError, counted, listing, warn

_BLOCK = 1 << 18


class CountTable(NamedTuple):
    """`listed` marks the combinations that had a row, where the data were counts with gaps."""

    counts: np.ndarray
    factors: list[Factor]
    notes: list[str]
    listed: np.ndarray | None = None


def cell_sums(sample: Sample, weights: np.ndarray | None) -> np.ndarray:
    """Add up the weights, or count the rows, in every cell of the factors."""
    shape = shape_of(sample.factors)
    cells = math.prod(shape)
    sums = np.zeros(cells)
    # Blocks of the narrowest integers that will do stay in the processor's cache.
    block = max(_BLOCK, 8 * cells)
    for start in range(0, len(sample), block):
        rows = slice(start, start + block)
        first, *others = (codes[rows].view(f"u{codes.itemsize}") for codes in sample.codes)
        numbers, count = first.astype(np.min_scalar_type(shape[0])), shape[0]
        for codes, size in zip(others, shape[1:], strict=True):
            count *= size
            numbers = numbers.astype(np.min_scalar_type(max(count - 1, size)), copy=False)
            numbers *= size
            numbers += codes
        if weights is None and numbers.itemsize == 1 and len(numbers) == _BLOCK:
            # Read as 16-bit integers, two rows are counted at a time.
            pairs = np.bincount(numbers.view(np.uint16), None, 256 * cells).reshape(cells, 256)
            sums += pairs.sum(axis=1) + pairs.sum(axis=0)[:cells]
        else:
            sums += np.bincount(numbers, None if weights is None else weights[rows], cells)
    return sums.reshape(shape)


def table_from_rows(
    variables: Sequence[str], response: str | None, data: Any, scope: Scope, missing: str
) -> CountTable:
    sample = load_sample(variables, Outcome("count", response), data, scope, missing, True)
    counts = cell_sums(sample, sample.response)
    listed = None
    if response is not None and not counts.all():
        listed = cell_sums(sample, None) > 0
    table = CountTable(counts, sample.factors, sample.notes, listed)
    if response is not None:
        table = _without_totals(table)
    for factor in table.factors:
        if len(factor.levels) >= 30 and len(factor.levels) == len(sample) == counts.sum():
            message = f"{factor.label!r} has a level for every row; if it is an ID, leave it out."
            table.notes.append(warn(message))
    return _checked(table)


def table_from_array(array: Any, factors: Sequence[str] | Mapping[str, Any] | None) -> CountTable:
    if isinstance(array, pd.DataFrame | pd.Series):
        return _table_from_crosstab(array, factors)
    try:
        counts = np.array(array)
    except ValueError:
        raise DataError("The rows of the table of counts differ in length.") from None
    if not counts.ndim or not counts.size:
        raise DataError(
            "The table must be an array of counts or a crosstab. For a formula and a data "
            "frame, use anofa.anofa(formula, data)."
        )
    names = _names(factors, [chr(ord("A") + axis) for axis in range(counts.ndim)])
    check_cells(names, counts.shape)
    counts = as_numbers("The table", pd.Series(counts.ravel())).reshape(counts.shape)
    if np.isnan(counts).any() or np.ma.is_masked(array):
        raise DataError("The table has missing counts; use 0, or declare structural_zeros.")
    outcome = Outcome("count", "table")
    notes = check_outcome(outcome, Extremes.of(outcome, counts, None))
    built = []
    for name, size in zip(names, map(int, counts.shape), strict=True):
        levels = tuple(factors[name] if isinstance(factors, Mapping) else range(size))
        if len(levels) != size or len(set(levels)) != size:
            raise OptionError(f"{name!r} needs {size} different levels, not {listing(levels)}.")
        built.append(Factor(name, name, levels, declared=True))
        notes += check_levels(built[-1])
    return _checked(_without_totals(CountTable(counts, built, notes)))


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
    response = "count" + "_" * max(map(len, names)) * ("count" in names)
    rows.columns = pd.Index([*names, response])
    return table_from_rows(names, response, rows, {}, "drop")


def _without_totals(table: CountTable) -> CountTable:
    """Leave out a level such as Total when it is the sum of the others."""
    counts, factors, notes, listed = table
    found = False
    for axis, factor in enumerate(factors):
        if not 2 < len(factor.levels) < 10_000:
            continue
        for position in [i for i, level in enumerate(factor.levels) if is_total_label(level)]:
            level = factor.levels[position]
            own, others = counts.take(position, axis), np.delete(counts, position, axis)
            surely = is_surely_total(level)
            if factor.declared and not surely:
                continue
            if (
                np.allclose(own, others.sum(axis), rtol=1e-9)
                or (surely and math.isclose(own.sum(), others.sum()))
                or (found and not own.any())
            ):
                counts, found = others, True
                listed = None if listed is None else np.delete(listed, position, axis)
                kept = factor.levels[:position] + factor.levels[position + 1 :]
                factors[axis] = factor._replace(levels=kept)
                notes.append(left_out_note(factor.label, level))
                break
    return CountTable(counts, factors, notes, listed)


def _checked(table: CountTable) -> CountTable:
    counts = table.counts
    if counts.all():
        return table
    if not counts.any():
        raise DataError("The table has no counts: every one is zero.")
    for axis, factor in enumerate(table.factors):
        seen = counts.any(axis=tuple(a for a in range(counts.ndim) if a != axis))
        if not seen.all():
            unused = [factor.levels[i] for i in np.flatnonzero(~seen)]
            table.notes.append(
                warn(
                    f"{factor.label!r} has no observations of {listing(unused)}, kept as zero "
                    "counts. If a level cannot occur, remove it from the data and its categories."
                )
            )
    return table
