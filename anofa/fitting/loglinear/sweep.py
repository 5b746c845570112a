"""One cycle of IPF, laid out so that few of its steps touch every cell.

Scaling by a function of AB changes the ABC margin just as it changes the table. So generators that
all lack some factor can be fitted on the table summed over that factor, and the table be scaled
once, by what they did to that sum. Applied again and again this gives a tree. For the six pairs of
four factors:

    ABCD -+- ABC -+- AB         The cycle is the plain one, step for step.
          |       +- AC         But three steps pass over the whole table
          |       +- BC         and not six, and with more factors the
          +- ABD -+- AD         number stays at three.
          |       +- BD
          +- ACD --- CD

A large table of low-order terms is not even formed until the end. It is held as the product of
three smaller tables, and each has such a tree.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from anofa.design.terms import Term, axes_of, cells_of, term_of, union
from anofa.fitting.loglinear.margins import TINY, flat, inner, is_narrow, selector, sum_to, total

# Below this many cells a step's time is all numpy's overhead, so the fewest calls win.
_WIDE_TABLE = 400
# From this many levels on, broadcasting a column of ratios is as quick as a matrix product.
_LONG_AXIS = 16
# Along a run of fewer cells than this, copying the ratios out is quicker than broadcasting them.
_LONG_RUN = 200
# Past this many cells (2 MB) a table leaves the processor's cache, and three factors pay.
_LARGE_TABLE = 1 << 18
# Factors with more than this share of the table's cells save too little to pay for their products.
_FACTORS_SHARE = 0.7
# A ratio is off by some 20 roundings of 2e-16, and its square, by the total, is a gain.
_GAIN_ROUNDING = 2e-29


class Sweep:
    """Scales `table`, in place, to each generator's margin of `observed` in turn.

    `may_restart` says that the table's present values are only a head start, and not an offset or
    a facial set. Three factors, which begin at 1, can then stand in for it.
    """

    def __init__(
        self,
        observed: np.ndarray,
        table: np.ndarray,
        generators: list[Term],
        has_zeros: bool,
        may_restart: bool,
    ) -> None:
        self._table, self._has_zeros = table, has_zeros
        leaves: list[Step] = []
        self._factors = _factored_plan(observed, generators, leaves) if may_restart else []
        self.is_factored = bool(self._factors)
        self._steps = self._factors or _plan(table, observed, generators, leaves)
        # The leaves write their ratios side by side, so that one pass measures the whole cycle.
        batch = observed.shape[-1]
        self._targets = np.concatenate([leaf.target.reshape(-1, batch) for leaf in leaves])
        self._ratios, used = np.empty(self._targets.size), 0
        for leaf in leaves:
            leaf.ratio = self._ratios[used : used + leaf.margin.size].reshape(leaf.margin.shape)
            used += leaf.margin.size
        self.nobs = total(leaves[0].target.reshape(-1, batch))
        self.rounding = _GAIN_ROUNDING * len(leaves) * self.nobs.item(self.nobs.argmax()) + 2 * TINY

    def run(self) -> None:
        """Take one step for each generator."""
        for step in self._steps:
            step.run(self._has_zeros)

    def gain(self) -> np.ndarray:
        """Return the fall in each deviance during the last run, which uses up its ratios.

        A step lowers the deviance by the G of its observed margin against the fitted one. To second
        order that is the sum of observed * (ratio - 1)^2, which has no cancellation.
        """
        self._ratios -= 1
        self._ratios *= self._ratios
        return inner(self._targets, self._ratios.reshape(self._targets.shape))

    def evenness(self) -> np.ndarray:
        """Bring the table up to date, and return each fit's least positive cell over its mean."""
        if self._factors:
            first, second, *third = (step.table for step in self._factors)
            np.multiply(first, second, self._table)
            for factor in third:
                self._table *= factor
        cells = flat(self._table)
        least = cells.min(0, initial=np.inf, where=cells > 0) if self._has_zeros else cells.min(0)
        return least * len(cells) / (self.nobs + TINY)


class Step:
    """Sums one axis out of a table, and scales the table so that this margin becomes `target`.

    At a leaf the target is the observed margin. Elsewhere it is what the steps `below` make of the
    table's own margin. All arrays are made once, since a step runs for a few microseconds.

    The ratios reach the cells in one of three ways, by how many cells follow the axis: through a
    matrix that `spread`s them, as `copies`, or by broadcasting. They differ only in speed.
    """

    def __init__(self, table: np.ndarray, observed: np.ndarray, axis: int) -> None:
        shape = table.shape
        size, after = shape[axis], math.prod(shape[axis + 1 :])
        is_wide = table.size > _WIDE_TABLE
        self.narrow = is_wide and is_narrow(size, after)
        self.table: np.ndarray
        self.spread, self.copies = None, 0
        if self.narrow:
            self.weights = selector(size, after)
            self.table = table.reshape(-1, size * after)
            self.target = observed.reshape(self.table.shape).dot(self.weights)
            if after > 1 or size < _LONG_AXIS:
                self.spread = np.ascontiguousarray(self.weights.T)
        else:
            self.weights = selector(size, 1).T
            self.table = table.reshape(-1, size, after)
            self.target = self.weights @ observed.reshape(self.table.shape)
            if is_wide and after < _LONG_RUN:
                self.copies = size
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
        if self.spread is not None:
            self.table *= self.ratio.dot(self.spread)
        elif self.copies:
            self.table *= self.ratio.repeat(self.copies, 1)
        else:
            self.table *= self.ratio


def _plan(
    table: np.ndarray, observed: np.ndarray, generators: list[Term], leaves: list[Step]
) -> list[Step]:
    """Build the tree that fits the generators on this table, and add its leaves to `leaves`.

    Each branch sums out the axis that the most generators lack, and takes them all with it. The
    first generator's branch comes first.
    """
    shape = table.shape
    present = sum([1 << axis for axis, size in enumerate(shape[:-1]) if size > 1])
    steps = []
    while generators:
        lacking = present & ~generators[0]
        if lacking.bit_count() == 1:
            leaves.append(Step(table, observed, lacking.bit_length() - 1))
            steps.append(leaves[-1])
            generators = generators[1:]
            continue
        axis = min(
            axes_of(present if steps else lacking),
            key=lambda a: sum([g >> a & 1 for g in generators]),
        )
        group = [g for g in generators if not g >> axis & 1]
        generators = [g for g in generators if g >> axis & 1]
        step, kept = Step(table, observed, axis), (*shape[:axis], 1, *shape[axis + 1 :])
        if group == [present & ~(1 << axis)]:
            leaves.append(step)
        else:
            seen, step.target = step.target, np.empty(step.margin.shape)
            step.below = _plan(step.target.reshape(kept), seen.reshape(kept), group, leaves)
        steps.append(step)
    return steps


class FactorStep(Step):
    """Fits the margin on one factor's axes, where the table is a product of three factors.

    That margin is the factor itself, times the other two summed over the axes that it lacks: a
    matrix product, which never holds the whole table.
    """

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
        if has_zeros:
            self.margin += TINY
        self.table *= np.divide(self.target, self.margin, self.ratio)


def _factored_plan(observed: np.ndarray, generators: list[Term], leaves: list[Step]) -> list[Step]:
    """Build steps whose tables multiply to the fit; none if that would not pay."""
    shape = observed.shape[:-1]
    if observed.size <= _LARGE_TABLE or observed.shape[-1] > 1:
        return []
    groups = _three_groups(shape, generators)
    if not all(groups[:2]) or _cells_in(groups, shape) > _FACTORS_SHARE * observed.size:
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
                steps[-1].below = _plan(steps[-1].target, margin, group, leaves)
    return steps


def _three_groups(shape: Sequence[int], generators: list[Term]) -> list[list[Term]]:
    """Share out the generators so that the three spans have few cells.

    Given two sets of axes, the groups are the generators that miss the first set, those that miss
    only the second, and those that touch both. The sets are the two halves of the longest few axes,
    for whatever number is best. For the pairs of nine factors, each span then has six.
    """
    longest, stages = sorted(range(len(shape)), key=lambda axis: -shape[axis]), []
    for count in range(1, len(shape) + 1):
        first, second = term_of(longest[: count // 2]), term_of(longest[count // 2 : count])
        stages.append(
            [
                [g for g in generators if not g & first],
                [g for g in generators if g & first and not g & second],
                [g for g in generators if g & first and g & second],
            ]
        )
    return min(stages, key=lambda groups: _cells_in(groups, shape))


def _cells_in(groups: list[list[Term]], shape: Sequence[int]) -> int:
    return sum(cells_of(union(group), shape) for group in groups)
