"""The steps of one IPF cycle, laid out so that few of them touch every cell.

Generators that lack the same axis are fitted together on the table summed over that axis, and so on
down a tree. A large table of low-order terms is not even formed until the end: it is held as a
product of three smaller ones.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from anofa.design.terms import Term, axes_of, cells_of, union
from anofa.fitting.loglinear.margins import TINY, is_narrow, selector, sum_to

_WIDE_TABLE = 400
_LARGE_TABLE = 1 << 18


class Step:
    """Sums one axis out of a table, fits that margin, and scales the table to match."""

    def __init__(self, table: np.ndarray, observed: np.ndarray, axis: int) -> None:
        shape = table.shape
        size, after = shape[axis], math.prod(shape[axis + 1 :])
        self.narrow = table.size > _WIDE_TABLE and is_narrow(size, after)
        self.table: np.ndarray
        self.spread = None
        if self.narrow:
            self.weights = selector(size, after)
            self.table = table.reshape(-1, size * after)
            self.target = observed.reshape(self.table.shape).dot(self.weights)
            if after > 1 or size < 16:
                self.spread = np.ascontiguousarray(self.weights.T)
        else:
            self.weights = np.array([[1.0] * size])
            self.table = table.reshape(-1, size, after)
            self.target = self.weights @ observed.reshape(self.table.shape)
        self.margin = self.ratio = np.empty(self.target.shape)
        self.below: list[Step] = []

    def run(self, has_zeros: bool) -> None:
        if self.narrow:
            self.table.dot(self.weights, self.margin)
        else:
            np.matmul(self.weights, self.table, self.margin)
        if self.below:
            self.target[...] = self.margin
            for step in self.below:
                step.run(has_zeros)
        if has_zeros:
            self.margin += TINY
        np.divide(self.target, self.margin, self.ratio)
        self.table *= self.ratio if self.spread is None else self.ratio.dot(self.spread)


def plan(
    table: np.ndarray, observed: np.ndarray, generators: list[Term], leaves: list[Step]
) -> list[Step]:
    """Build the steps that fit the generators on this table; each one's last goes to `leaves`."""
    shape = table.shape
    present = sum([1 << axis for axis, size in enumerate(shape[:-1]) if size > 1])
    steps = []
    while generators:
        lacking = present & ~generators[-1]
        if lacking.bit_count() == 1:
            leaves.append(Step(table, observed, lacking.bit_length() - 1))
            steps.append(leaves[-1])
            generators = generators[:-1]
            continue
        axis = min(axes_of(present), key=lambda a: sum([g >> a & 1 for g in generators]))
        group = [g for g in generators if not g >> axis & 1]
        generators = [g for g in generators if g >> axis & 1]
        step, kept = Step(table, observed, axis), (*shape[:axis], 1, *shape[axis + 1 :])
        if group == [present & ~(1 << axis)]:
            leaves.append(step)
        else:
            seen, step.target = step.target, np.empty(step.margin.shape)
            step.below = plan(step.target.reshape(kept), seen.reshape(kept), group, leaves)
        steps.append(step)
    return steps


class FactorStep(Step):
    """Fits the margin on one factor's axes, where the table is a product of three factors."""

    def __init__(self, factors: Sequence[np.ndarray], own: int, observed: np.ndarray) -> None:
        self.table, self.target = factors[own], observed
        self.margin = self.ratio = np.empty(observed.shape)
        self.below = []
        spans = [[axis for axis, size in enumerate(f.shape) if size > 1] for f in factors]
        first, second = (i for i in range(3) if i != own)
        kept = [axis for axis in spans[own] if axis in spans[first] + spans[second]]
        views = factors[first].squeeze(), factors[second].squeeze()
        self._operands = views[0], spans[first], views[1], spans[second], kept
        self._shape = [size if axis in kept else 1 for axis, size in enumerate(observed.shape)]

    def run(self, has_zeros: bool) -> None:
        others = np.einsum(*self._operands, optimize=True)
        np.multiply(self.table, others.reshape(self._shape), self.margin)
        if self.below:
            self.target[...] = self.margin
            for step in self.below:
                step.run(has_zeros)
        self.table *= np.divide(self.target, self.margin, self.ratio)


def factored_plan(observed: np.ndarray, generators: list[Term], leaves: list[Step]) -> list[Step]:
    """Build steps whose tables multiply to the fit; none if that would not pay."""
    shape = observed.shape[:-1]
    if observed.size <= _LARGE_TABLE or observed.shape[-1] > 1:
        return []
    a, b = sorted(range(len(shape)), key=lambda axis: -shape[axis])[:2]
    groups = [
        [g for g in generators if not g >> a & 1],
        [g for g in generators if g >> a & 1 and not g >> b & 1],
        [g for g in generators if g >> a & 1 and g >> b & 1],
    ]
    if not all(groups[:2]) or 100 * cells_of(union(groups[2]), shape) > observed.size:
        return []
    margins = [sum_to(observed, union(group)) for group in groups]
    factors = [np.ones(margin.shape) for margin in margins]
    steps: list[Step] = []
    for own, (group, margin) in enumerate(zip(groups, margins, strict=True)):
        if group:
            steps.append(FactorStep(factors, own, margin))
            if len(group) == 1:
                leaves.append(steps[-1])
            else:
                steps[-1].target = np.empty(margin.shape)
                steps[-1].below = plan(steps[-1].target, margin, group, leaves)
    return steps
