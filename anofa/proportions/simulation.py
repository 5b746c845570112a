"""The tests of proportions on random studies."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from anofa.planning.generators import CorrelatedBinary
from anofa.proportions.arcsine import Angles, from_groups, unitary_alpha


class Studies:
    """Draws studies with `sizes` subjects in the cells of the between-subject factors."""

    def __init__(
        self, chances: np.ndarray, sizes: np.ndarray, within: Sequence[int], correlation: float
    ) -> None:
        self.shape, self.within, self.sizes = chances.shape, within, sizes.ravel()
        between = [axis for axis in range(chances.ndim) if axis not in within]
        self.chances = chances.transpose(*between, *within).reshape(sizes.size, -1)
        self.groups = [CorrelatedBinary(group, correlation) for group in self.chances]
        trials = from_groups(self.sizes.reshape(1, -1, 1), self.shape, within)[0]
        self.trials = np.broadcast_to(trials, self.shape).astype(float)
        self.values_each = int(self.trials.sum()) if within else chances.size

    def draw(
        self, rng: np.random.Generator, draws: int, correction: str | None, weighted: bool
    ) -> Angles:
        successes = np.empty((draws, *self.chances.shape))
        alpha = np.zeros((draws, len(self.sizes), 1))
        for group, size in enumerate(self.sizes):
            if self.within:
                measures = self.groups[group].draw(rng, (draws, size))
                successes[:, group], alpha[:, group, 0] = (
                    measures.sum(axis=1),
                    unitary_alpha(measures),
                )
            else:
                successes[:, group, 0] = rng.binomial(size, self.chances[group, 0], draws)
        successes, alpha = (from_groups(x, self.shape, self.within) for x in (successes, alpha))
        return Angles(successes, self.trials, alpha, self.within, correction, weighted)
