"""Iterative proportional fitting of one core (Deming and Stephan 1940).

The maximum-likelihood fit is the one table of the model whose margins on the generators are the
observed ones. A step scales the table so that one of those margins is right. That is the best
change of that generator's parameters with the others held, so the likelihood rises at every step;
and since it is concave, cycles of steps can only end at its maximum.

A cycle is cheap, but only cuts the error by a constant factor. `sweep` runs the cycles, and
`stopping` says when to end them. If they stop paying, the fit is returned unfinished, for one of
the forms of Newton's method to take over.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from anofa.design.terms import Generators, Term
from anofa.fitting.loglinear.margins import TINY, deviance, sum_to
from anofa.fitting.loglinear.newton import by_gradients, newton
from anofa.fitting.loglinear.stopping import StoppingRule
from anofa.fitting.loglinear.sweep import Sweep
from anofa.progress import progress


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
    layout = _Layout(counts, generators)
    observed, table = layout.observed, layout.arranged(start)
    has_zeros = not observed.min()
    sweep = Sweep(observed, table, layout.generators, has_zeros, start is None or not has_zeros)
    # Newton's method works on the whole table, and would cost hundreds of cycles on three factors.
    rule = StoppingRule(sweep.nobs, sweep.rounding, tol, maxiter, patient=sweep.is_factored)
    for cycle in progress(range(1, maxiter + 1), "IPF cycles"):
        sweep.run()
        if cycle >= rule.due:
            rule.record(cycle, sweep.gain())
            if rule.may_stop():
                converged = rule.converged(sweep.evenness())
                if rule.gives_up or converged.all():
                    break
    return Fit(layout.restored(table), deviance(observed, table, has_zeros), converged)


def newton_by_margins(
    counts: np.ndarray, generators: Generators, start: np.ndarray | None, tol: float, maxiter: int
) -> Fit:
    """Fit as `ipf` does, but by Newton's method, with the steps of IPF as its preconditioner."""
    layout = _Layout(counts, generators)
    observed = np.ascontiguousarray(layout.observed)
    with np.errstate(divide="ignore"):
        begun = np.log(layout.arranged(start))
    scaling = _MarginScaling(observed, layout.generators)
    logs, converged = newton(observed, begun, by_gradients(scaling, tol), tol, maxiter)
    table = np.exp(logs)
    return Fit(layout.restored(table), deviance(observed, table), converged)


class _Layout:
    """A table and its model with the axes merged, and the way there and back."""

    def __init__(self, counts: np.ndarray, generators: Generators) -> None:
        self._order, shape, self.generators = _merge_axes(counts.shape, generators)
        moved = counts.transpose(self._order)
        self._unmerged, self.observed = moved.shape, moved.reshape(shape)

    def arranged(self, start: np.ndarray | None) -> np.ndarray:
        table = np.empty(self._unmerged)
        table[...] = 1.0 if start is None else start.transpose(self._order)
        return table.reshape(self.observed.shape)

    def restored(self, table: np.ndarray) -> np.ndarray:
        back = sorted(range(len(self._order)), key=self._order.__getitem__)
        return table.reshape(self._unmerged).transpose(back)


def _merge_axes(
    shape: Sequence[int], generators: Generators
) -> tuple[list[int], tuple[int, ...], list[Term]]:
    """Return an order of the axes, a shape with fewer of them, and the generators on that shape.

    Factors that are in just the same generators act as one factor with all their combinations as
    levels. Those never summed over go last, after the long ones, which gives numpy long runs.
    Otherwise the order stays, which spares the table a copy.
    """
    groups: dict[Term, list[int]] = {}  # by the places of the generators that hold them, as bits
    places = [(generator, 1 << place) for place, generator in enumerate(generators)]
    for axis, size in enumerate(shape[:-1]):
        factor = 1 << axis if size > 1 else 0
        holders = sum([place for generator, place in places if generator & factor])
        groups.setdefault(holders, []).append(axis)
    everyone = (1 << len(generators)) - 1
    sizes = {key: math.prod([shape[axis] for axis in axes]) for key, axes in groups.items()}
    keys = sorted(groups, key=lambda key: (key == everyone, sizes[key]))
    merged = [sum([1 << new for new, key in enumerate(keys) if key & place]) for _, place in places]
    order = [axis for key in keys for axis in groups[key]]
    return [*order, len(shape) - 1], (*[sizes[key] for key in keys], shape[-1]), merged


class _MarginScaling:
    """The sum of the generators' IPF steps, taken at once: a cheap stand-in for a Newton step.

    To first order a step adds (observed - fitted) / observed, on its margin, to the log of the fit.
    """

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
