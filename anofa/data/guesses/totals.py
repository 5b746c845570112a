"""Recognise a level that is only the total of the others: one rule for rows, grids and arrays.

A level is left out when it is named like a total and its numbers add up. They add up when each of
its cells equals the sum of the cells that it covers. A level that passes only one of these two
tests is kept, with a warning where that is likely to be a mistake.
"""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from anofa.data.tables.cell_numbers import number_cells, one_row_each
from anofa.design.factors import Factor, shape_of
from anofa.notes import Note

# A factor with more levels than this is an ID, and reading all its labels would take time.
_MOST_LEVELS = 10_000
# A level named All that comes this near to the sum of the others may be a total gone wrong.
_NEAR = 0.2

_TOTAL = (
    r"((grand|row|column|col|sub)[ -]?)?(totals?|totaal|total[et]|gesamt|summe|итого|合計|总计)"
)
_SURELY = re.compile(rf"\s*{_TOTAL}\s*:?\s*", re.I)
_PERHAPS = re.compile(r"\s*(all|sum|overall)\s*:?\s*", re.I)
_SUBTOTAL = re.compile(rf"(.+?)\s+{_TOTAL}", re.I)


def is_surely_total(label: Any) -> bool:
    return isinstance(label, str) and _SURELY.fullmatch(label) is not None


def is_total_label(label: Any) -> bool:
    """All and Sum count too, though they can be real levels."""
    return is_surely_total(label) or (isinstance(label, str) and bool(_PERHAPS.fullmatch(label)))


def split_subtotal(label: tuple[Any, ...]) -> tuple[Any, ...]:
    """Rewrite a pivot table's ("North Total", "") as ("North", "Total")."""
    for depth, part in enumerate(label[:-1]):
        match = isinstance(part, str) and not is_total_label(part) and _SUBTOTAL.fullmatch(part)
        if match and label[depth + 1] == "":
            return (*label[:depth], match[1], "Total", *label[depth + 2 :])
    return label


class Totals(NamedTuple):
    """The rows that are totals, a note on each level left out, and doubts to warn of."""

    rows: np.ndarray | None
    left_out: list[Note]
    doubts: list[Note]


def total_levels(factor: Factor) -> list[int]:
    """Return the positions of the levels that are named like a total."""
    if len(factor.levels) > _MOST_LEVELS:
        return []
    return [position for position, level in enumerate(factor.levels) if is_total_label(level)]


def find_totals(
    factors: Sequence[Factor], codes: Sequence[np.ndarray], amounts: Sequence[np.ndarray]
) -> Totals:
    """Find the rows of totals. `amounts` are the columns that a total would add up, if any."""
    suspects = [(axis, level) for axis, f in enumerate(factors) for level in total_levels(f)]
    if not suspects:
        return Totals(None, [], _unnamed_totals(factors, codes, amounts))
    cell, count = number_cells(codes, shape_of(factors), len(codes[0]))
    table = _Table(
        factors,
        np.column_stack([coded[one_row_each(cell, count)] for coded in codes]),
        np.array([np.bincount(cell, values) for values in amounts]).reshape(-1, count).T,
    )
    left_out, doubts = [], []
    for axis, level in suspects:
        own = table.kept & (table.codes[:, axis] == level)
        name = f"{factors[axis].label}={factors[axis].levels[level]!r}"
        surely = is_surely_total(factors[axis].levels[level])
        if not own.any():
            continue
        if amounts and table.adds_up(own, axis, surely):
            table.kept &= ~own
            finding = (
                f"{name} is the sum of the other levels, so it is left out as a total. If it is a "
                "real level, rename it."
            )
            left_out.append(Note("totals-left-out", finding))
        elif surely or (amounts and not _is_a_scale(factors[axis]) and table.is_near_sum(own)):
            why = " does not equal the sum of the others, so it" if amounts else ""
            finding = f"{name}{why} is kept as a group. If it is a total, remove it."
            doubts.append(Note("totals-kept", finding))
    return Totals(~table.kept[cell] if left_out else None, left_out, doubts)


def _is_a_scale(factor: Factor) -> bool:
    """Say whether the levels form a scale such as None, Some, All, where All is not a total."""
    return any(str(level).lower() in ("none", "some", "most") for level in factor.levels)


class _Table:
    """One row a cell: its codes, its amounts (NaN if unknown), and whether it is still kept."""

    def __init__(self, factors: Sequence[Factor], codes: np.ndarray, amounts: np.ndarray) -> None:
        self.shape, self.codes, self.amounts = shape_of(factors), codes, amounts
        self.kept = np.ones(len(codes), dtype=bool)
        named = [np.isin(codes[:, axis], total_levels(f)) for axis, f in enumerate(factors)]
        blank = [
            np.array([str(v) == "" for v in f.levels])[codes[:, a]] for a, f in enumerate(factors)
        ]
        self.plain = ~np.any(named, axis=0)
        # The cell (Total, Total) sums over both factors, and so does a pivot table's (All, "").
        self.summed_over = np.column_stack(named) | np.column_stack(blank)

    def adds_up(self, own: np.ndarray, axis: int, surely: bool) -> bool:
        others = self.kept & ~own
        if len(np.unique(self.codes[others, axis])) < 2 and self.amounts[own].size <= 2:
            return False  # two groups may well be of one size
        # Other factors may have a real level named All, so first sum over this factor alone.
        explained = self._matches(np.arange(len(self.shape)) == axis, others, surely)
        for over in np.unique(self.summed_over[own], axis=0):
            alike = (self.summed_over == over).all(axis=1)
            explained |= alike & self._matches(over, others & self.plain, surely)
        # A lone row of totals may have any labels for the other factors, such as "both".
        as_one = surely and self._matches(np.ones(len(self.shape), bool), others, surely)[own].all()
        return bool((explained[own].all() and self.amounts[own].any()) or as_one)

    def is_near_sum(self, own: np.ndarray) -> bool:
        ours, theirs = self.amounts[own].sum(), self.amounts[self.kept & ~own].sum()
        rest = len(np.unique(self.codes[self.kept & ~own], axis=0))
        return rest > own.sum() and bool(abs(ours - theirs) <= _NEAR * theirs)

    def _matches(self, over: np.ndarray, parts: np.ndarray, surely: bool) -> np.ndarray:
        """Mark the cells that equal the sum of the `parts` that differ only in the axes `over`."""
        axes = np.flatnonzero(~over)
        sizes = [self.shape[axis] for axis in axes]
        group, count = number_cells(list(self.codes.T[axes]), sizes, len(self.codes))
        equal = np.ones(len(group), dtype=bool)
        for values in self.amounts.T:
            known = np.bincount(group[parts], np.nan_to_num(values[parts]), count)[group]
            gaps = np.bincount(group[parts], np.isnan(values[parts]), count)[group] > 0
            close = np.isclose(values, known, rtol=1e-9, atol=0)
            # A missing count, in the total or among its parts, does not speak against a Total.
            equal &= close | (surely & (np.isnan(values) | (gaps & (values > known))))
        return equal


def _unnamed_totals(
    factors: Sequence[Factor], codes: Sequence[np.ndarray], amounts: Sequence[np.ndarray]
) -> list[Note]:
    """Note each last level that equals the sum of the others, whatever its name."""
    doubts = []
    for axis, factor in enumerate(factors):
        if not (amounts and factor.declared and len(factor.levels) > 2 and len(factors) > 1):
            continue
        last = codes[axis] == len(factor.levels) - 1
        if not is_half(amounts[0][last].sum(), amounts[0].sum()):
            continue
        rest = [other for other in range(len(factors)) if other != axis]
        shape = shape_of(factors[other] for other in rest)
        group, count = number_cells([codes[other] for other in rest], shape, len(last))
        parts = [(np.bincount(group, v * last, count), np.bincount(group, v)) for v in amounts]
        # Groups of planned sizes, such as 10, 10 and 20 throughout, are no totals.
        varied = len(np.unique(parts[0][0][parts[0][0] > 0])) > 1
        if varied and all(is_half(own, whole) for own, whole in parts):
            finding = (
                f"{factor.label}={factor.levels[-1]!r} equals the sum of the others, but is kept "
                "as a level. If it is a total, remove it or name it Total."
            )
            doubts.append(Note("totals-kept", finding))
    return doubts


def is_half(part: Any, whole: Any) -> bool:
    return bool(np.all(np.abs(2 * part - whole) <= 1e-9 * whole))
