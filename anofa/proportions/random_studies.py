"""The tests of proportions on random studies."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from anofa.planning.correlated import CorrelatedBinary
from anofa.proportions.arcsine import Angles, Method
from anofa.proportions.group_layout import Layout
from anofa.proportions.marginal_angles import covariance_of


class Studies:
    """Draws studies with `sizes` subjects in the cells of the between-subject factors."""

    def __init__(
        self, chances: np.ndarray, sizes: np.ndarray, within: Sequence[int], correlation: float
    ) -> None:
        self.layout, self.sizes = Layout(chances.shape, within), sizes.ravel()
        self.chances = self.layout.by_group(chances[None])[0]
        self.groups = [CorrelatedBinary(group, correlation) for group in self.chances]
        measures = self.chances.shape[1]
        rows = max(self.sizes.sum(), chances.size) if within else chances.size
        self.values_each = int(rows) * measures

    def draw(self, rng: np.random.Generator, draws: int, method: Method) -> Angles:
        if self.layout.within:
            pairs = zip(self.groups, self.sizes, strict=True)
            groups = [group.draw(rng, (draws, size)) for group, size in pairs]
            return angles_of(self.layout, groups, method)
        cells = zip(self.sizes, self.chances[:, 0], strict=True)
        successes = np.column_stack([rng.binomial(size, chance, draws) for size, chance in cells])
        covariance = np.zeros((1, len(self.sizes), 1, 1))
        return Angles(self.layout, successes[:, :, None], self.sizes, covariance, method)


def angles_of(layout: Layout, groups: Sequence[np.ndarray], method: Method) -> Angles:
    """Take the (studies, subjects, measures) values of each group."""
    successes = np.stack([group.sum(axis=1) for group in groups], axis=1)
    covariance = np.stack([covariance_of(group) for group in groups], axis=1)
    sizes = np.array([group.shape[1] for group in groups])
    return Angles(layout, successes, sizes, covariance, method)
