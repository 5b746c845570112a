"""The rows of the design that give marginal means, and their slopes.

With equal weights, a sum-to-zero factor averages to 0, so most means need only one row of the
design. Proportional weights, and nested factors, need an average of several.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np
import pandas as pd

from anofa.design.factors import shape_of
from anofa.errors import LimitError, listing
from anofa.fitting.linalg import null_space
from anofa.inference.followups import Averaging
from anofa.inference.linear import Questions
from anofa.means.covariates import Values
from anofa.means.problem import MeansProblem
from anofa.progress import progress

_MAX_GRID_ENTRIES = 100_000_000
_MAX_AVERAGED_ROWS = 10_000_000
_BLOCK_ENTRIES = 1 << 21
_EQUAL = Averaging()


def marginal_rows(
    problem: MeansProblem, axes: Sequence[int], averaging: Averaging = _EQUAL
) -> np.ndarray:
    """Return a row for the mean of each cell of the given factors; NaN if nesting rules it out."""
    return _rows(problem, axes, averaging.weights, problem.covariates.held(averaging.at))


def slope_rows(
    problem: MeansProblem, covariate: str, axes: Sequence[int], averaging: Averaging
) -> np.ndarray:
    """Return the change in each marginal row for one unit of a covariate."""
    rows = partial(_rows, problem, axes, averaging.weights)
    nudges = problem.covariates.nudged(covariate, averaging.at)
    return np.sum([weight * (rows(above) - rows(below)) for below, above, weight in nudges], axis=0)


def hypothesis_rows(problem: MeansProblem, questions: Questions) -> Iterator[np.ndarray]:
    """Yield each row's hypothesis as functions of the coefficients; none, if it has no cells."""
    shape, grids = shape_of(problem.factors[axis] for axis in questions.axes), {}
    for number, (weights, term, *_) in progress(questions.each(), "Tests", len(questions.rows)):
        # The grid, and not the hypothesis, averages over the factors that a term lacks.
        own = [axis for axis in questions.axes if term >> axis & 1]
        if term not in grids:
            grids[term] = marginal_rows(problem, questions.by + own, questions.averaging)
        lacking = tuple(1 + i for i, axis in enumerate(questions.axes) if axis not in own)
        weights = weights.reshape(-1, *shape).sum(axis=lacking).reshape(len(weights), -1)
        cells = weights.shape[1]
        means = grids[term][number * cells : (number + 1) * cells]
        absent = np.isnan(means[:, 0])
        if absent.any():
            usable = null_space(weights[:, absent].T / np.abs(weights).max())
            weights, means = usable.T @ weights[:, ~absent], means[~absent]
        combined = weights @ means
        # What cancels must be exactly zero, or rounding error would pass for a hypothesis.
        yield np.where(np.abs(combined) > 1e-11 * (np.abs(weights) @ np.abs(means)), combined, 0)


def grid_notes(
    problem: MeansProblem, axes: Sequence[int], averaging: Averaging, varied: str | None = None
) -> list[str]:
    """Say how nested factors are averaged, and where the covariates but `varied` are held."""
    notes = []
    for nest in problem.columns.nests:
        if nest.axis not in axes and not nest.complete:
            outer = listing([problem.factors[axis].label for axis in nest.outer], quote=False)
            inner = problem.factors[nest.axis].label
            notes.append(f"{inner} is nested, so it is averaged over within {outer} first.")
    return notes + problem.covariates.notes(averaging.at, varied)


def _rows(problem: MeansProblem, axes: Sequence[int], weights: str, held: Values) -> np.ndarray:
    shape, width = shape_of(problem.factors[axis] for axis in axes), problem.columns.width
    count = math.prod(shape)
    if count * width > _MAX_GRID_ENTRIES:
        raise LimitError(f"Those factors have {count:,} cells, too many; name fewer factors.")
    codes = dict(zip(axes, np.indices(shape).reshape(len(shape), count), strict=True))

    def design(coded: dict[int, np.ndarray], rows: int) -> np.ndarray:
        covariates = {name: np.tile(values, (rows, 1)) for name, values in held.items()}
        chosen = [coded.get(axis) for axis in range(len(problem.factors))]
        return problem.columns.matrix(chosen, covariates, rows)

    uneven = [nest for nest in problem.columns.nests if nest.axis in axes and not nest.complete]
    if not uneven and (weights == "equal" or len(axes) == len(problem.factors)):
        return design(codes, count)
    grid = _spelled_out(problem, codes, count, weights == "proportional")
    totals, step = np.zeros((count, width)), max(_BLOCK_ENTRIES // width, 1)
    for start in range(0, len(grid), step):
        part = grid.iloc[start : start + step]
        coded = {int(name): part[name].to_numpy() for name in part if name.isdigit()}
        weighted = design(coded, len(part)) * part["weight"].to_numpy()[:, None]
        np.add.at(totals, part["cell"].to_numpy(), weighted)
    return totals / np.where(totals[:, :1] > 0, totals[:, :1], np.nan)


def _spelled_out(
    problem: MeansProblem, codes: dict[int, np.ndarray], count: int, proportional: bool
) -> pd.DataFrame:
    """List what each `cell` averages, with its `weight`; the other columns are named by axis."""
    nests = {nest.axis: nest for nest in problem.columns.nests}
    needed = set(range(len(problem.factors)) if proportional else codes)
    for nest in reversed(nests.values()):
        if nest.axis in needed:
            needed.update(nest.outer)
    grid = pd.DataFrame({"cell": np.arange(count), "weight": 1.0})
    grid = grid.assign(**{str(axis): coded for axis, coded in codes.items()})
    crossed = sorted(needed - set(codes) - set(nests))
    if crossed:
        grid = _joined(grid, _shares(problem, [], crossed, proportional), [])
    for axis, nest in nests.items():
        if axis in needed and axis not in codes:
            grid = _joined(grid, _shares(problem, nest.outer, [axis], proportional), nest.outer)
    for axis, nest in nests.items():
        if axis in codes and not nest.complete:
            absent = nest.find([grid.get(str(a)) for a in range(len(problem.factors))]) < 0
            # A label of its own has one place; a label that is reused must be in every place.
            if nest.implied != nest.outer:
                absent = grid["cell"].isin(grid["cell"][absent]).to_numpy()
            grid = grid[~absent]
    return grid


def _shares(
    problem: MeansProblem, outer: list[int], axes: list[int], proportional: bool
) -> pd.DataFrame:
    """Return the `share` of each combination of `axes` that occurs, within those of `outer`."""
    rows = pd.DataFrame({str(a): problem.cells.codes[a].astype(int) for a in outer + axes})
    shares = rows.assign(share=problem.mass).groupby(list(rows), as_index=False).sum()
    if not proportional:
        shares["share"] = 1.0
    if outer:
        shares["share"] /= shares.groupby(list(map(str, outer)))["share"].transform("sum")
    return shares


def _joined(grid: pd.DataFrame, shares: pd.DataFrame, on: list[int]) -> pd.DataFrame:
    if not on and len(grid) * len(shares) > _MAX_AVERAGED_ROWS:
        raise LimitError("There are too many cells to average over; name fewer factors.")
    grid = grid.merge(shares, on=list(map(str, on))) if on else grid.merge(shares, how="cross")
    return grid.assign(weight=grid["weight"] * grid["share"]).drop(columns="share")
