"""The rows of the design that give marginal means."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

import numpy as np

from anofa.design.factors import shape_of
from anofa.errors import LimitError, listing
from anofa.inference.linear import Questions
from anofa.means.problem import MeansProblem
from anofa.progress import progress

_MAX_GRID_ENTRIES = 100_000_000


def marginal_rows(problem: MeansProblem, axes: Sequence[int]) -> np.ndarray:
    """Return the rows that give the marginal mean of each cell of the given factors."""
    shape = shape_of(problem.factors[axis] for axis in axes)
    count = math.prod(shape)
    if count * problem.columns.width > _MAX_GRID_ENTRIES:
        raise LimitError(f"Those factors have {count:,} cells, too many; name fewer factors.")
    coded = dict(zip(axes, np.unravel_index(np.arange(count), shape), strict=True))
    observations = problem.cells.size if problem.outcome.kind == "binomial" else None
    means = {
        name: np.tile(np.average(values, axis=0, weights=observations), (count, 1))
        for name, values in problem.cells.covariates.items()
    }
    return problem.columns.matrix([coded.get(a) for a in range(len(problem.factors))], means, count)


def hypothesis_rows(problem: MeansProblem, questions: Questions) -> Iterator[np.ndarray]:
    """Yield each row's hypothesis as functions of the coefficients."""
    grid = marginal_rows(problem, questions.by + questions.axes)
    for number, (weights, *_) in progress(questions.each(), "Tests", len(questions.rows)):
        cells = weights.shape[1]
        means = grid[number * cells : (number + 1) * cells]
        combined = weights @ means
        # What cancels must be exactly zero, or rounding error would pass for a hypothesis.
        yield np.where(np.abs(combined) > 1e-11 * (np.abs(weights) @ np.abs(means)), combined, 0)


def covariate_notes(problem: MeansProblem) -> list[str]:
    names = listing(problem.cells.covariates, 16, quote=False)
    return [f"Covariates are held at their mean: {names}."] if names else []
