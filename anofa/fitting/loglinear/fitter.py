"""Hierarchical log-linear models of one batch of tables: fits, G and degrees of freedom."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from anofa.design.terms import Generators, Term, axes_of, cells_of, holds, renumber, term_of, union
from anofa.fitting.loglinear import support
from anofa.fitting.loglinear.decomposition import Split, collapse, split
from anofa.fitting.loglinear.ipf import Fit, ipf
from anofa.fitting.loglinear.margins import TINY, Margins, any_to, flat, inner, total

DEFAULT_TOL = 1e-7
DEFAULT_MAXITER = 1000


class LogLinear:
    """Fits models to `counts`, of shape (batch, *levels), and shares the work between them.

    `shares` gives prescribed probabilities for some axes, which enter as an offset; the others are
    uniform until a model holds them. `allowed` marks the cells that are not structural zeros.
    """

    def __init__(
        self,
        counts: np.ndarray,
        shares: Sequence[np.ndarray | None] | None = None,
        allowed: np.ndarray | None = None,
        tol: float = DEFAULT_TOL,
        maxiter: int = DEFAULT_MAXITER,
    ) -> None:
        self.batch, self.shape = len(counts), counts.shape[1:]
        self.counts = counts.transpose(*range(1, counts.ndim), 0).astype(float, "C", copy=False)
        self.everything = (1 << len(self.shape)) - 1
        self.shares = list(shares or [None] * len(self.shape))
        self.allowed = None if allowed is None or allowed.all() else allowed
        self.tol, self.maxiter = tol, maxiter
        self.margins = Margins(self.counts)
        self.nobs = self.margins[0].ravel()
        self.positive = bool(self.counts.all())
        self.converged = True
        self._information: dict[Term, np.ndarray] = {}
        self._deviances: dict[Generators, np.ndarray] = {}
        self._supports: dict[Generators, np.ndarray] = {}
        self._last_fit: tuple[Generators, np.ndarray] | None = None

    def on_margin(self, axes: Sequence[int]) -> LogLinear:
        """Return the fitter of the tables summed over all other axes."""
        term = term_of(axes)
        counts = np.moveaxis(squeeze_to(self.margins[term], axes), -1, 0)
        allowed = None
        if self.allowed is not None:
            allowed = squeeze_to(any_to(self.allowed[..., None], term), axes)[..., 0]
        return LogLinear(counts, [self.shares[a] for a in axes], allowed, self.tol, self.maxiter)

    def split(self, model: Generators) -> Split:
        # Structural zeros tie together factors that the generators would keep apart.
        return split(model) if self.allowed is None else Split([], [model], [])

    def collapse(self, null: Generators, alternative: Generators) -> tuple[Generators, Generators]:
        return collapse(null, alternative) if self.allowed is None else (null, alternative)

    def span(self, model: Generators) -> Term:
        """Return the margin on which the model is fitted."""
        return union(model) if self.allowed is None else self.everything

    def g(self, null: Generators, alternative: Generators) -> np.ndarray:
        """Return the deviance of the null model less that of the alternative."""
        null, alternative = self.collapse(null, alternative)
        margins: dict[Term, int] = {}
        cores: Counter[Generators] = Counter()
        for sign, model in ((-1, null), (1, alternative)):
            parts = self.split(model)
            for margin in parts.cliques + [self.span(core) for core in parts.cores]:
                margins[margin] = margins.get(margin, 0) + sign
            for margin in parts.separators:
                margins[margin] = margins.get(margin, 0) - sign
            for core in parts.cores:
                cores[core] -= sign
        statistic = np.zeros(self.batch)
        for margin, times in margins.items():
            if times:
                statistic += times * self.information(margin)
        for core, times in cores.items():
            if times:
                statistic += times * self._core_deviance(core)
        for axis in axes_of(self.span(alternative) & ~self.span(null)):
            statistic -= self.offset_information(axis)
        return np.maximum(statistic, 0)

    def df(self, null: Generators, alternative: Generators) -> np.ndarray:
        """Return the rank that the alternative adds, on the null model's facial set."""
        null, alternative = self.collapse(null, alternative)
        span, parts = self.span(alternative), self.split(null)
        cells = np.broadcast_to(self.support(null), self.margins[span].shape)
        lost = self._rank(cells, span, alternative)
        for margin in parts.cliques:
            lost -= np.count_nonzero(flat(self.margins[margin]), axis=0)
        for margin in parts.separators:
            lost += np.count_nonzero(flat(self.margins[margin]), axis=0)
        for core in parts.cores:
            lost -= self._rank(self._core_support(core), self.span(core), core)
        return lost

    def support(self, model: Generators) -> np.ndarray:
        """Mark the model's facial set, with a length of 1 on axes that do not matter to it."""
        parts = self.split(model)
        cells = np.ones((1,) * len(self.shape) + (self.batch,), dtype=bool)
        for margin in parts.cliques:
            cells = cells & (self.margins[margin] > 0)
        for core in parts.cores:
            cells = cells & self._core_support(core)
        return cells

    def fitted(self, model: Generators, span: Term | None = None, exact: bool = True) -> np.ndarray:
        """Return the fit, summed to a margin that holds the model; the batch axis is last."""
        span = self.everything if span is None else span
        parts = self.split(model)
        fit = np.ones(self.margins[span].shape)
        # The error of a cell goes as the square root of the error of the deviance.
        tol = self.tol * 1e-9 if exact else self.tol
        pieces = [self.margins[margin] for margin in parts.cliques]
        pieces += [self._fit_core(core, tol, exact).tables for core in parts.cores]
        fit *= pieces.pop()
        for piece, separator in zip(pieces, parts.separators, strict=True):
            fit *= piece
            fit /= np.where(self.margins[separator] > 0, self.margins[separator], 1)
        for axis in axes_of(span & ~self.span(model)):
            fit *= self.share(axis)
        return fit

    def share(self, axis: int) -> np.ndarray:
        """Return the base model's probabilities along one axis, ready to broadcast."""
        size, given = self.shape[axis], self.shares[axis]
        shares = np.full(size, 1 / size) if given is None else given
        return shares.reshape([size if a == axis else 1 for a in range(len(self.shape) + 1)])

    def offset(self) -> np.ndarray:
        """Return a table in proportion to the base model, zero in structural zeros."""
        table = np.ones((*self.shape, 1))
        for axis, shares in enumerate(self.shares):
            if shares is not None:
                table *= self.share(axis)
        return table if self.allowed is None else table * self.allowed[..., None]

    def information(self, margin: Term) -> np.ndarray:
        """Return the G of a margin against the uniform distribution."""
        if margin not in self._information:
            counts = self.margins[margin]
            ratio = counts * (cells_of(margin, self.shape) / np.where(self.nobs, self.nobs, 1))
            if not self.positive:
                ratio += TINY
            self._information[margin] = 2 * inner(counts, np.log(ratio, out=ratio))
        return self._information[margin]

    def offset_information(self, axis: int) -> np.ndarray:
        """Return the part of a factor's `information` that its prescribed shares account for."""
        if self.shares[axis] is None:
            return np.zeros(self.batch)
        return 2 * total(self.margins[1 << axis] * np.log(self.shape[axis] * self.share(axis)))

    def _core_deviance(self, core: Generators) -> np.ndarray:
        if core not in self._deviances:
            # A linear program for every table of a batch costs more than creeping to the boundary.
            self._deviances[core] = self._fit_core(core, self.tol, exact=self.batch == 1).deviance
        return self._deviances[core]

    def _fit_core(self, core: Generators, tol: float, exact: bool) -> Fit:
        span = self.span(core)
        counts = self.margins[span]
        if core == (span,):
            return Fit(counts, np.zeros(self.batch), np.ones(self.batch, dtype=bool))
        start = None if self.allowed is None else self.offset()
        if not self.positive and not counts.all():
            if exact:
                start = self._core_support(core) * (1.0 if start is None else start)
        elif self._last_fit is not None:
            last, tables = self._last_fit
            if tables.shape == counts.shape and all(holds(core, term) for term in last):
                start = tables
        self._last_fit = None
        fit = ipf(counts, core, start, tol, self.maxiter)
        if not fit.converged.all():
            if not exact:
                failed = ~fit.converged
                rest = np.moveaxis(self.counts[..., failed], -1, 0)
                retry = LogLinear(rest, self.shares, self.allowed, self.tol, self.maxiter)
                for values, again in zip(fit, retry._fit_core(core, tol, True), strict=True):
                    values[..., failed] = again
            self.converged &= bool(fit.converged.all())
        self._last_fit = core, fit.tables
        return fit

    def _core_support(self, core: Generators) -> np.ndarray:
        if core not in self._supports:
            span = self.span(core)
            positive = self.margins[span] > 0
            if core == (span,):
                return positive
            axes, model = self._squeezed(span, core)
            found = np.ones(positive.shape, dtype=bool)
            for which, cells in self._by_pattern(
                positive, axes, model, lambda p: support.facial_set(p, model, self.allowed)
            ):
                flat(found)[:, which] = cells.reshape(-1, 1)
            self._supports[core] = found
        return self._supports[core]

    def _rank(self, cells: np.ndarray, span: Term, model: Generators) -> np.ndarray:
        if model == (span,):
            return np.count_nonzero(flat(cells), axis=0)
        axes, model = self._squeezed(span, model)
        ranks = np.full(self.batch, support.n_parameters([self.shape[a] for a in axes], model))
        for which, found in self._by_pattern(cells, axes, model, lambda p: support.rank(p, model)):
            ranks[which] = found
        return ranks

    def _squeezed(self, span: Term, model: Generators) -> tuple[list[int], Generators]:
        axes = axes_of(span)
        return axes, tuple(renumber(term, axes) for term in model)

    def _by_pattern(
        self,
        cells: np.ndarray,
        axes: list[int],
        model: Generators,
        work: Callable[[np.ndarray], Any],
    ) -> list[tuple[list[int], Any]]:
        """Do the work once for each pattern of zeros that has enough of them to matter."""
        shape = [self.shape[axis] for axis in axes]
        patterns = flat(cells).T
        zeros = math.prod(shape) - np.count_nonzero(patterns, axis=1)
        harmless = support.fewest_harmful_zeros(shape, model) if self.allowed is None else 1
        alike: dict[bytes, list[int]] = {}
        for table in np.flatnonzero(zeros >= harmless).tolist():
            alike.setdefault(patterns[table].tobytes(), []).append(table)
        return [(which, work(patterns[which[0]].reshape(shape))) for which in alike.values()]


def squeeze_to(margin: np.ndarray, axes: Sequence[int]) -> np.ndarray:
    """Keep only the given axes of a margin, in the given order, and then the batch axis."""
    others = [axis for axis in range(margin.ndim) if axis not in axes]
    shape = [margin.shape[axis] for axis in axes]
    return margin.transpose(*axes, *others).reshape(*shape, margin.shape[-1])
