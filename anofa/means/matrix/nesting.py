"""Factors whose levels mean something only inside the levels of others: classes in schools.

The formula can say so, as in A/B, or the data can, when each label of B occurs in one level of A.
Either way B is coded afresh in each level of A, to sum to zero over the levels that are there. The
mean of a level of A is then that of its own levels of B, however many they are, as in emmeans.
"""

from __future__ import annotations

import functools
import itertools
import operator
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from anofa.data.sample import Sample
from anofa.data.tables.cell_numbers import number_cells, one_row_each
from anofa.design.coding import sum_coding
from anofa.design.factors import shape_of
from anofa.design.lattice import Lattice


class Nest(NamedTuple):
    """The factor on `axis` lies in those on the `outer` axes; its labels alone imply `implied`.

    `cells` has the codes of the combinations that exist, a row each, outer factors first, in order.
    `sizes` counts the inner levels in each combination of the outer ones.
    """

    axis: int
    outer: list[int]
    implied: list[int]
    shape: tuple[int, ...]
    cells: np.ndarray
    sizes: np.ndarray

    @property
    def complete(self) -> bool:
        """Whether every level occurs everywhere, so that the usual coding serves."""
        return bool(self.sizes.min() == self.shape[-1])

    def find(self, codes: Sequence[np.ndarray | None]) -> np.ndarray:
        """Return each row's place in `cells`, or -1."""
        known = np.ravel_multi_index(tuple(self.cells.T), self.shape)
        chosen = tuple(np.asarray(codes[axis]) for axis in (*self.outer, self.axis))
        wanted = np.ravel_multi_index(chosen, self.shape)
        places = np.minimum(np.searchsorted(known, wanted), len(known) - 1)
        return np.where(known[places] == wanted, places, -1)

    def coding(self) -> np.ndarray:
        """Return a row for each of `cells`, padded with zeros to the widest."""
        width = self.sizes.max() - 1
        return np.vstack(
            [np.pad(sum_coding(size), [(0, 0), (0, width - size + 1)]) for size in self.sizes]
        )


def find_nests(lattice: Lattice, cells: Sample, by_labels: bool = True) -> list[Nest]:
    """Return the nested factors, each after those that it lies in."""
    axes = range(len(cells.factors))
    implied = [_implied_by_labels(cells, axis) if by_labels else [] for axis in axes]
    bits = [1 << lattice.variables.index(factor.name) for factor in cells.factors]
    companions = [
        functools.reduce(operator.and_, [term for term in lattice.terms if term & bit] or [0])
        for bit in bits
    ]
    nests = []
    for axis in axes:
        written = [
            other
            for other in axes
            if companions[axis] & bits[other]
            and not companions[other] & bits[axis]
            and axis not in implied[other]
        ]
        outer = {*written, *itertools.chain(*(implied[each] for each in (axis, *written)))}
        if outer:
            nests.append(_nest(cells, axis, sorted(outer), implied[axis]))
    return sorted(nests, key=lambda nest: len(nest.outer))


def _implied_by_labels(cells: Sample, axis: int) -> list[int]:
    shape = shape_of(cells.factors)
    coarser = [other for other, size in enumerate(shape) if size < shape[axis]]
    if not coarser:
        return []
    first = one_row_each(cells.codes[axis], shape[axis])[cells.codes[axis]]
    return [other for other in coarser if (cells.codes[other] == cells.codes[other][first]).all()]


def _nest(cells: Sample, axis: int, outer: list[int], implied: list[int]) -> Nest:
    codes = [cells.codes[each] for each in (*outer, axis)]
    shape = shape_of(cells.factors[each] for each in (*outer, axis))
    rows = one_row_each(*number_cells(codes, shape, len(cells)))
    existing = np.column_stack([coded[rows] for coded in codes]).astype(np.int64)
    sizes = np.bincount(number_cells(list(existing.T[:-1]), shape[:-1], len(existing))[0])
    return Nest(axis, outer, implied, shape, existing, sizes)
