"""Iterative proportional fitting of one irreducible hierarchical model.

A cycle scales the fit to each generator's observed margin in turn. Where the cycles stop paying,
Newton's method finishes the fit.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from anofa.design.terms import Generators, Term
from anofa.fitting.loglinear.margins import TINY, deviance, flat, inner, sum_to, total
from anofa.fitting.loglinear.newton import newton
from anofa.fitting.loglinear.steps import Step, factored_plan, plan
from anofa.progress import progress

_SLOW_RATE = 0.7
_PATIENCE = 6
_HIDDEN_MARGIN = 50


class Fit(NamedTuple):
    """The fitted tables, with the deviance of each and whether it converged."""

    tables: np.ndarray
    deviance: np.ndarray
    converged: np.ndarray


def ipf(
    counts: np.ndarray, generators: Generators, start: np.ndarray | None, tol: float, maxiter: int
) -> Fit:
    """Fit a batch of tables; `tol` bounds the estimated error of each deviance.

    `start` carries any offset, and is zero in the cells to leave out.
    """
    order, shape, merged = _merge_axes(counts.shape, generators)
    arranged = counts.transpose(order)
    observed = arranged.reshape(shape)
    fitted = np.empty(arranged.shape)
    fitted[...] = 1.0 if start is None else start.transpose(order)
    table = fitted.reshape(shape)
    has_zeros = not observed.min()
    converged, cycles = _cycle(observed, table, merged, tol, maxiter, has_zeros)
    if cycles < maxiter and not converged.all():
        slow = ~converged
        rest = np.ascontiguousarray(observed[..., slow])
        with np.errstate(divide="ignore"):
            begun = np.log(table[..., slow], order="C")
        scaling = _MarginScaling(rest, merged)
        logs, converged[slow] = newton(rest, begun, scaling, tol, maxiter - cycles)
        table[..., slow] = np.exp(logs)
    restored = fitted.transpose(sorted(range(len(order)), key=order.__getitem__))
    return Fit(restored, deviance(observed, table, has_zeros), converged)


def _merge_axes(
    shape: Sequence[int], generators: Generators
) -> tuple[list[int], tuple[int, ...], list[Term]]:
    """Merge the factors that always appear together; put last those never summed, or long."""
    groups: dict[tuple[int, ...], list[int]] = {}
    for axis, size in enumerate(shape[:-1]):
        groups.setdefault(tuple([g >> axis & (size > 1) for g in generators]), []).append(axis)
    sized = [(all(key), math.prod([shape[a] for a in axes]), key) for key, axes in groups.items()]
    _, sizes, keys = zip(*sorted(sized), strict=True)
    bits = [1 << new for new in range(len(keys))]
    merged = [sum(itertools.compress(bits, holds)) for holds in zip(*keys, strict=True)]
    order = [axis for key in keys for axis in groups[key]]
    return [*order, len(shape) - 1], (*sizes, shape[-1]), merged


def _cycle(
    observed: np.ndarray,
    fitted: np.ndarray,
    generators: list[Term],
    tol: float,
    maxiter: int,
    has_zeros: bool,
) -> tuple[np.ndarray, int]:
    """Scale `fitted` in place; return which tables converged, and the cycles used."""
    batch = observed.shape[-1]
    leaves: list[Step] = []
    # Without zeros a start is only a head start, which the factors can do without.
    factors = [] if has_zeros else factored_plan(observed, generators[::-1], leaves)
    steps = factors or plan(fitted, observed, generators[::-1], leaves)
    targets = np.concatenate([leaf.target.reshape(-1, batch) for leaf in leaves])
    ratios, used = np.empty(targets.size), 0
    for leaf in leaves:
        leaf.ratio = ratios[used : used + leaf.margin.size].reshape(leaf.margin.shape)
        used += leaf.margin.size
    nobs = total(leaves[0].target.reshape(-1, batch))
    rounding = 1e-29 * len(leaves) * nobs.item(nobs.argmax()) + TINY
    converged = np.zeros(batch, dtype=bool)
    gain, worst, measured, due = nobs, math.inf, 1, 2
    for cycle in progress(range(1, maxiter + 1), "IPF cycles"):
        for step in steps:
            step.run(has_zeros)
        if cycle < min(due, maxiter):
            continue
        ratios -= 1
        ratios *= ratios
        # The fall in deviance during this cycle, to second order, and how quickly that shrinks.
        gain, previous = inner(targets, ratios.reshape(targets.shape)), gain
        worst, previous_worst = gain.item(gain.argmax()) + TINY, worst
        rate = (worst / previous_worst) ** (1 / (cycle - measured)) if cycle > 2 else 0.5
        slow = cycle >= _PATIENCE and rate > _SLOW_RATE
        if worst * rate < tol * (1 - rate) or worst < 2 * rounding or slow or cycle == maxiter:
            if factors:
                np.multiply(factors[0].table, math.prod(f.table for f in factors[1:]), fitted)
            # The gains still to come form a geometric series. A slow direction can hide behind
            # quick ones, though, by as much as the fit is uneven.
            cells = flat(fitted)
            least = cells.min(0, initial=np.inf, where=cells > 0) if has_zeros else cells.min(0)
            converged = gain * nobs < _HIDDEN_MARGIN * tol * len(cells) * least
            if slow or cycle == maxiter:
                converged &= (gain * gain < tol * (previous - gain)) & (cycle > 1)
            converged |= gain < 2 * rounding
            if slow or converged.all():
                break
        # Measuring costs a third of a cycle, so leave it while the end is clearly far off.
        far = math.log(tol / worst) / math.log(rate) - 0.5 if 0 < rate < 0.4 else 0
        measured, due = cycle, cycle + int(min(far, 5))
    return converged, cycle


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
