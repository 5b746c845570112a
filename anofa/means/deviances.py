"""Binomial and Poisson fits of sets of blocks, to one response or a batch of simulated ones."""

from __future__ import annotations

import numpy as np

from anofa.fitting.leastsquares.glm import GlmFit, fit_glm
from anofa.means.columns import Blocks, Columns


class Deviances:
    def __init__(
        self,
        columns: Columns,
        design: np.ndarray,
        counts: np.ndarray,
        sizes: np.ndarray,
        binomial: bool,
    ) -> None:
        self.columns, self.design = columns, design
        self.counts, self.sizes, self.binomial = counts, sizes, binomial
        self.converged = True
        self._known: dict[Blocks, tuple[np.ndarray, int]] = {}

    def fit(self, design: np.ndarray) -> GlmFit:
        fit = fit_glm(design, self.counts, self.sizes, self.binomial)
        self.converged &= fit.converged
        return fit

    def of(self, blocks: Blocks) -> tuple[np.ndarray, int]:
        """Return the deviance of each response, and the rank."""
        if blocks not in self._known:
            fit = self.fit(self.design[:, self.columns.positions(blocks)])
            self._known[blocks] = fit.deviance, fit.rank
        return self._known[blocks]

    def drop(self, null: Blocks, alternative: Blocks) -> tuple[np.ndarray, int]:
        (worse, fewer), (better, more) = self.of(null), self.of(alternative)
        return np.maximum(worse - better, 0) * (more > fewer), more - fewer
