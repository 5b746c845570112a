"""Hierarchical log-linear models of one batch of tables: fits, G and degrees of freedom.

The fit of a split model is a product over its parts, divided by its separators. So whatever adds up
on the log scale, such as the likelihood or the number of parameters, is a sum over the parts less a
sum over the separators. Each method here is such a sum or product.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from anofa.design.terms import Generators, Term, axes_of, cells_of, term_of
from anofa.fitting.loglinear.cores import Cores
from anofa.fitting.loglinear.decomposition import Split, Structure
from anofa.fitting.loglinear.faces import Faces
from anofa.fitting.loglinear.margins import TINY, Margins, any_to, inner, squeeze_to, total

# A tenth of the 1e-6 to which G is promised, since a G is the difference of several deviances.
DEFAULT_TOL = 1e-7
DEFAULT_MAXITER = 1000


class LogLinear:
    """Fits models to `counts`, of shape (batch, *levels), and shares the work between them.

    `shares` gives prescribed probabilities for some axes, which enter as an offset; the others are
    uniform until a model holds them. `allowed` marks the cells that are not structural zeros.
    `converged` turns false, and stays so, once any fit misses `tol` in `maxiter` iterations.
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
        self.positive = self.margins.positive
        self.converged = True
        self._structure = Structure(self.everything, self.allowed)
        self._faces = Faces(self.margins, self._structure)
        # A core holds all its own factors, so shares matter to it only through structural zeros.
        offset = None if self.allowed is None else self.offset()
        self._cores = Cores(self.margins, self._structure, self._faces, offset, tol, maxiter)
        self._information: dict[Term, np.ndarray] = {}
        self._deviances: dict[Generators, np.ndarray] = {}

    def on_margin(self, axes: Sequence[int]) -> LogLinear:
        """Return the fitter of the tables summed over all other axes."""
        term = term_of(axes)
        counts = np.moveaxis(squeeze_to(self.margins[term], axes), -1, 0)
        allowed = None
        if self.allowed is not None:
            allowed = squeeze_to(any_to(self.allowed[..., None], term), axes)[..., 0]
        return LogLinear(counts, [self.shares[a] for a in axes], allowed, self.tol, self.maxiter)

    def split(self, model: Generators) -> Split:
        """Return the parts of a model that can be fitted alone."""
        return self._structure.split(model)

    def collapse(self, null: Generators, alternative: Generators) -> tuple[Generators, Generators]:
        """Return the smallest two models that give the same test."""
        return self._structure.collapse(null, alternative)

    def span(self, model: Generators) -> Term:
        """Return the margin on which the model is fitted."""
        return self._structure.span(model)

    def g(self, null: Generators, alternative: Generators) -> np.ndarray:
        """Return the deviance of the null model less that of the alternative.

        A model gains on an even table the information of each part, less that of each separator,
        less each core's deviance. G is the alternative's gain less the null's. The pieces are
        counted before any is computed, so that those on both sides cost nothing and leave no
        rounding error.
        """
        null, alternative = self.collapse(null, alternative)
        margins: dict[Term, int] = defaultdict(int)
        cores: dict[Generators, int] = defaultdict(int)
        for sign, model in ((-1, null), (1, alternative)):
            parts = self.split(model)
            for margin in parts.cliques:
                margins[margin] += sign
            for margin in parts.separators:
                margins[margin] -= sign
            for core in parts.cores:
                margins[self.span(core)] += sign
                cores[core] -= sign
        statistic = np.zeros(self.batch)
        for margin, times in margins.items():
            if times:
                statistic += times * self.information(margin)
        for core, times in cores.items():
            if times:
                statistic += times * self._deviance(core)
        # On a factor that it lacks, the null has the prescribed shares and not even ones.
        for axis in axes_of(self.span(alternative) & ~self.span(null)):
            statistic -= self.offset_information(axis)
        return np.maximum(statistic, 0)

    def df(self, null: Generators, alternative: Generators) -> np.ndarray:
        """Return the rank that the alternative adds, on the null model's facial set."""
        return self._faces.df(null, alternative)

    def g_floors(self, model: Generators, terms: Sequence[Term]) -> np.ndarray:
        """Return, for one table, a number that the G of dropping each generator cannot be below.

        All of them cost about one fit, so a search for the smallest G can pass over most terms.
        """
        # Without its main effect a factor has its prescribed shares, which the bound leaves out.
        is_interaction = [term.bit_count() > 1 for term in terms]
        return np.where(is_interaction, self._cores.floors(model, terms), 0)

    def seconds(self, null: Generators, alternative: Generators) -> float:
        """Return about how long G and df will take on one table, without fitting anything.

        A test usually shares one of its models with its neighbours, so only the slower is counted.
        """
        return max(
            sum(self._cores.seconds(core) for core in self.split(model).cores)
            for model in self.collapse(null, alternative)
        )

    def support(self, model: Generators) -> np.ndarray:
        """Mark the model's facial set, with a length of 1 on axes that do not matter to it."""
        return self._faces.support(model)

    def fitted(self, model: Generators, span: Term | None = None, exact: bool = True) -> np.ndarray:
        """Return the fit, summed to a margin that holds the model; the batch axis is last.

        Without `exact` the fit is only as good as a deviance needs, and in a batch its cells on the
        boundary are only nearly zero. That is far quicker, and good enough to draw tables from.
        """
        span = self.everything if span is None else span
        parts = self.split(model)
        pieces = [self.margins[margin] for margin in parts.cliques]
        for core in parts.cores:
            found = self._cores.fit(core, exact)
            self.converged &= bool(found.converged.all())
            pieces.append(found.tables)
        fit = np.ones(self.margins[span].shape)
        fit *= pieces.pop()
        for piece, separator in zip(pieces, parts.separators, strict=True):
            # Dividing first keeps the product of very large or small counts in range.
            fit *= piece / np.where(self.margins[separator] > 0, self.margins[separator], 1)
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

    def _deviance(self, core: Generators) -> np.ndarray:
        if core not in self._deviances:
            found = self._cores.fit(core, exact=False)
            self.converged &= bool(found.converged.all())
            self._deviances[core] = found.deviance
        return self._deviances[core]
