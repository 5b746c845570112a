"""Facial sets and degrees of freedom for a batch of tables, put together from a model's parts.

A product is positive where all its factors are. So the facial set of a split model is the cells
that lie in an occupied cell of every clique, and in the facial set of every core. Only the cores
need the linear algebra of `support`, and tables with the same empty cells share it.
"""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from anofa.design.terms import Generators, Term, axes_of, renumber
from anofa.fitting.loglinear import support
from anofa.fitting.loglinear.decomposition import Structure
from anofa.fitting.loglinear.margins import Margins, flat


class Faces:
    """Answers questions about the empty cells of one batch of tables, and keeps the answers."""

    def __init__(self, margins: Margins, structure: Structure) -> None:
        self._margins, self._structure = margins, structure
        self._supports: dict[Generators, np.ndarray] = {}

    def support(self, model: Generators) -> np.ndarray:
        """Mark the model's facial set, with a length of 1 on axes that do not matter to it."""
        parts = self._structure.split(model)
        cells = np.ones((1,) * len(self._margins.shape) + (self._margins.batch,), dtype=bool)
        for margin in parts.cliques:
            cells = cells & (self._margins[margin] > 0)
        for core in parts.cores:
            cells = cells & self._core_support(core)
        return cells

    def df(self, null: Generators, alternative: Generators) -> np.ndarray:
        """Return the rank that the alternative adds, on the null model's facial set.

        There the null's own rank adds up over its parts: a clique has one parameter for each
        occupied cell, and those of a separator have been counted twice.
        """
        null, alternative = self._structure.collapse(null, alternative)
        span, parts = self._structure.span(alternative), self._structure.split(null)
        cells = np.broadcast_to(self.support(null), self._margins[span].shape)
        df = self._rank(cells, span, alternative)
        for margin in parts.cliques:
            df -= np.count_nonzero(flat(self._margins[margin]), axis=0)
        for margin in parts.separators:
            df += np.count_nonzero(flat(self._margins[margin]), axis=0)
        for core in parts.cores:
            df -= self._rank(self._core_support(core), self._structure.span(core), core)
        return df

    def _core_support(self, core: Generators) -> np.ndarray:
        if core not in self._supports:
            span = self._structure.span(core)
            occupied = self._margins[span] > 0
            if core == (span,):
                return occupied
            shape, model = self._squeezed(span, core)
            found = np.ones(occupied.shape, dtype=bool)
            for tables, pattern in self._patterns(occupied, shape, model):
                cells = support.facial_set(pattern, model, self._structure.allowed)
                flat(found)[:, tables] = cells.reshape(-1, 1)
            self._supports[core] = found
        return self._supports[core]

    def _rank(self, cells: np.ndarray, span: Term, model: Generators) -> np.ndarray:
        if model == (span,):
            return np.count_nonzero(flat(cells), axis=0)
        shape, model = self._squeezed(span, model)
        ranks = np.full(self._margins.batch, support.n_parameters(shape, model))
        for tables, pattern in self._patterns(cells, shape, model):
            ranks[tables] = support.rank(pattern, model)
        return ranks

    def _squeezed(self, span: Term, model: Generators) -> tuple[list[int], Generators]:
        """Return the shape and the model of the table that has only the factors of the span."""
        axes = axes_of(span)
        return [self._margins.shape[a] for a in axes], tuple(renumber(t, axes) for t in model)

    def _patterns(
        self, cells: np.ndarray, shape: list[int], model: Generators
    ) -> Iterator[tuple[list[int], np.ndarray]]:
        """Yield the tables that share a pattern, and the pattern, if it lacks enough to matter."""
        patterns = flat(cells).T
        zeros = math.prod(shape) - np.count_nonzero(patterns, axis=1)
        fewest = 1
        if self._structure.allowed is None:
            fewest = support.fewest_harmful_zeros(shape, model)
        alike: dict[bytes, list[int]] = {}
        for table in np.flatnonzero(zeros >= fewest).tolist():
            alike.setdefault(patterns[table].tobytes(), []).append(table)
        for tables in alike.values():
            yield tables, patterns[tables[0]].reshape(shape)
