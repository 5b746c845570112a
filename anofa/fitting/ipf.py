"""Iterative proportional fitting of one irreducible hierarchical model.

A cycle scales the fit to each generator's observed margin in turn. Generators that lack the same
axis are handled together on the table summed over that axis, and so on down a tree, so few steps
touch every cell. Where the cycles stop paying, Newton's method finishes the fit.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from anofa.design.terms import Generators, Term, axes_of, term_of
from anofa.fitting.margins import TINY, flat, inner, is_narrow, selector, sum_to, total
from anofa.fitting.newton import newton
from anofa.progress import progress

_SLOW_RATE = 0.7
_PATIENCE = 6
_WIDE_TABLE = 400


def ipf(
    counts: np.ndarray,
    generators: Generators,
    start: np.ndarray | None,
    tol: float,
    maxiter: int,
) -> tuple[np.ndarray, np.ndarray]:
    """Return the fitted tables, and which of them converged.

    `start` carries any offset, and is zero in the cells to leave out. `tol` bounds the estimated
    error of the deviance.
    """
    order, shape, merged = _merge_axes(counts.shape, generators)
    arranged = counts.transpose(order)
    observed = arranged.reshape(shape)
    fitted = np.empty(arranged.shape)
    fitted[...] = 1.0 if start is None else start.transpose(order)
    table = fitted.reshape(shape)
    converged, cycles = _cycle(observed, table, merged, tol, maxiter, start is not None)
    if not converged.all() and cycles < maxiter:
        slow = ~converged
        observed = np.ascontiguousarray(observed[..., slow])
        table[..., slow], converged[slow] = newton(
            observed,
            np.ascontiguousarray(table[..., slow]),
            _MarginScaling(observed, merged),
            tol,
            maxiter - cycles,
        )
    return fitted.transpose(sorted(range(len(order)), key=order.__getitem__)), converged


def _merge_axes(
    shape: Sequence[int], generators: Generators
) -> tuple[list[int], tuple[int, ...], list[Term]]:
    """Merge the factors that always appear together, and put the longest axes last."""
    groups: dict[tuple[int, ...], list[int]] = {}
    for axis, size in enumerate(shape[:-1]):
        groups.setdefault(tuple([g >> axis & (size > 1) for g in generators]), []).append(axis)
    sized = [(all(key), math.prod([shape[a] for a in axes]), key) for key, axes in groups.items()]
    sized.sort()
    order = [axis for *_, key in sized for axis in groups[key]]
    merged = [
        term_of([new for new, (*_, key) in enumerate(sized) if key[i]])
        for i in range(len(generators))
    ]
    return [*order, len(shape) - 1], (*[size for _, size, _ in sized], shape[-1]), merged


class _Step:
    """Sums one axis out of a table, fits that margin, and scales the table to match."""

    def __init__(self, table: np.ndarray, observed: np.ndarray, axis: int) -> None:
        shape = table.shape
        size, after = shape[axis], math.prod(shape[axis + 1 :])
        kept = (*shape[:axis], 1, *shape[axis + 1 :])
        self.narrow = table.size > _WIDE_TABLE and is_narrow(size, after) and size <= 64
        self.table: np.ndarray
        if self.narrow:
            self.weights = selector(size, after)
            self.spread = np.ascontiguousarray(self.weights.T)
            self.table = table.reshape(-1, size * after)
            observed = observed.reshape(self.table.shape) @ self.weights
        else:
            self.weights = np.ones((1, size))
            self.table = table.reshape(-1, size, after)
            observed = self.weights @ observed.reshape(self.table.shape)
        self.margin = np.empty(observed.shape)
        self.ratio = self.margin
        self.target = observed
        self.observed = observed.reshape(kept)
        self.below: list[_Step] = []

    def run(self, has_zeros: bool) -> None:
        if self.narrow:
            np.dot(self.table, self.weights, self.margin)
        else:
            np.matmul(self.weights, self.table, self.margin)
        if self.below:
            self.target[...] = self.margin
            for step in self.below:
                step.run(has_zeros)
        if has_zeros:
            self.margin += TINY
        np.divide(self.target, self.margin, self.ratio)
        self.table *= np.dot(self.ratio, self.spread) if self.narrow else self.ratio


def _plan(
    table: np.ndarray, observed: np.ndarray, generators: list[Term], leaves: list[_Step]
) -> list[_Step]:
    """Build the steps that fit the generators on this table; each one's last goes to `leaves`."""
    present = term_of([axis for axis, size in enumerate(table.shape[:-1]) if size > 1])
    steps = []
    while generators:
        if len(generators) == 1:
            axis = axes_of(present & ~generators[0])[0]
        else:
            axis = min(axes_of(present), key=lambda a: sum([g >> a & 1 for g in generators]))
        group = [g for g in generators if not g >> axis & 1]
        generators = [g for g in generators if g >> axis & 1]
        step = _Step(table, observed, axis)
        if group == [present & ~(1 << axis)]:
            leaves.append(step)
        else:
            step.target = np.empty(step.margin.shape)
            margin = step.target.reshape(step.observed.shape)
            step.below = _plan(margin, step.observed, group, leaves)
        steps.append(step)
    return steps


def _cycle(
    observed: np.ndarray,
    fitted: np.ndarray,
    generators: list[Term],
    tol: float,
    maxiter: int,
    may_have_zeros: bool,
) -> tuple[np.ndarray, int]:
    """Scale `fitted` in place; return which tables converged, and the cycles used."""
    batch = observed.shape[-1]
    leaves: list[_Step] = []
    steps = _plan(fitted, observed, generators, leaves)
    targets = np.concatenate([leaf.target.reshape(-1, batch) for leaf in leaves])
    ratios = np.empty(targets.shape)
    used = 0
    for leaf in leaves:
        leaf.ratio = ratios.reshape(-1)[used : used + leaf.margin.size].reshape(leaf.margin.shape)
        used += leaf.margin.size
    has_zeros = not targets.all() or (may_have_zeros and not fitted.all())
    nobs = total(leaves[0].observed)
    noise = nobs * 1e-29 * len(leaves) + TINY
    previous = np.full(batch, np.inf)
    converged = np.zeros(batch, dtype=bool)
    for cycle in progress(range(1, maxiter + 1), "IPF cycles"):
        for step in steps:
            step.run(has_zeros)
        if cycle == 1:
            continue
        ratios -= 1
        ratios *= ratios
        gain = inner(targets, ratios)  # the fall in deviance during this cycle, to second order
        if cycle > 2 or gain.min() < tol:
            converged = _settled(gain, previous, noise, nobs, fitted, has_zeros, tol)
            if converged.all():
                break
            if cycle >= _PATIENCE and (converged | (gain > _SLOW_RATE * previous)).all():
                break
        previous = gain + noise
    return converged, cycle


def _settled(
    gain: np.ndarray,
    previous: np.ndarray,
    noise: np.ndarray,
    nobs: np.ndarray,
    fitted: np.ndarray,
    has_zeros: bool,
    tol: float,
) -> np.ndarray:
    """Say where the gains still to come add up to less than `tol`."""
    settled = (gain * gain < tol * (previous - gain)) | (gain < noise)
    if settled.any():
        # A slow direction can hide behind quick ones, by as much as the fit is uneven.
        cells = flat(fitted)
        least = cells.min(0, initial=np.inf, where=cells > 0) if has_zeros else cells.min(0)
        settled &= (gain * nobs < 10 * tol * len(cells) * least) | (gain < noise)
    return settled


class _MarginScaling:
    """The sum of the generators' IPF steps, taken at once: a cheap stand-in for a Newton step."""

    def __init__(self, observed: np.ndarray, generators: list[Term]) -> None:
        self._inverses = {}
        for generator in generators:
            margin = sum_to(observed, generator)
            self._inverses[generator] = (margin > 0) / (margin + TINY)

    def __call__(self, residual: np.ndarray, fitted: np.ndarray, which: np.ndarray) -> np.ndarray:
        direction = np.zeros(residual.shape)
        for generator, inverse in self._inverses.items():
            if len(which) < inverse.shape[-1]:
                inverse = inverse[..., which]
            direction += sum_to(residual, generator) * inverse
        return direction
