"""The cells of a design as groups of subjects by repeated measures.

With no within-subject factor, every cell is a group with one measure.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np


class Layout(NamedTuple):
    """Groups and measures are each numbered in the order of their own factors."""

    shape: tuple[int, ...]
    within: Sequence[int]

    @property
    def between(self) -> list[int]:
        return [axis for axis in range(len(self.shape)) if axis not in self.within]

    def sizes(self, axes: Sequence[int]) -> list[int]:
        return [self.shape[axis] for axis in axes]

    def by_group(self, values: np.ndarray, axes: Sequence[int] | None = None) -> np.ndarray:
        """Take rows over the cells of `axes`, all by default, to (rows, groups, measures)."""
        axes = range(len(self.shape)) if axes is None else axes
        between = [place + 1 for place, axis in enumerate(axes) if axis not in self.within]
        within = [place + 1 for place, axis in enumerate(axes) if axis in self.within]
        cells = values.reshape(len(values), *self.sizes(axes))
        groups = int(np.prod([cells.shape[place] for place in between]))
        return cells.transpose(0, *between, *within).reshape(len(values), groups, -1)

    def by_factor(self, values: np.ndarray, axes: Sequence[int]) -> np.ndarray:
        """Take (..., groups, measures) of a margin to one with its factors in the order given."""
        order = sorted(axes, key=lambda axis: axis in self.within)
        cells = values.reshape(*values.shape[:-2], *self.sizes(order))
        places = [order.index(axis) - len(axes) for axis in axes]
        return np.moveaxis(cells, places, range(-len(axes), 0))

    def members(self, kind: Sequence[int], by: Sequence[int], axes: Sequence[int]) -> np.ndarray:
        """Number the groups, or the measures, with those of a margin's cell on the last axis.

        `kind` is `between` or `within`. The result has an axis for each of its factors in `by`,
        and then one for the cells of those in `axes`.
        """
        sliced, shown = ([axis for axis in some if axis in kind] for some in (by, axes))
        averaged = [axis for axis in kind if axis not in sliced + shown]
        numbers = np.arange(int(np.prod(self.sizes(kind)))).reshape(self.sizes(kind))
        arranged = numbers.transpose([list(kind).index(a) for a in sliced + shown + averaged])
        return arranged.reshape(*self.sizes(sliced), int(np.prod(self.sizes(shown))), -1)
