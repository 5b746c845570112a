"""What a fit will cost, from its size alone: to choose a solver, and to warn of long work.

The constants are seconds on one core of an ordinary machine, and are right to a factor of about
three. That is enough. Where two solvers are that close either will do, and both give the same fit.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from anofa.fitting.linalg import MAX_ORDER

# One numpy call on a small array, with the Python around it.
_CALL = 1.5e-6
# One cell of one pass over an array.
_PASS = 1e-9
# One multiply-and-add, in a product of two matrices and in that of a matrix and a vector.
_MATRIX_PRODUCT = 3e-11
_VECTOR_PRODUCT = 2e-10

# The cycles that IPF usually needs, on a full table and on one with empty cells.
_CYCLES = 10
_SPARSE_CYCLES = 30
# The steps of a dense fit, and the number of neighbouring models that one factorisation serves.
_DENSE_STEPS = 8
_MODELS_SERVED = 20
# A dense design of 160 MB, and a V of 32 MB.
_LARGEST_DESIGN = 20_000_000
_MOST_PARAMETERS = 2000
# The conjugate gradients that finish a fit on which IPF was slow.
_SLOW_GRADIENTS = 400
# A Type III fit takes about this many conjugate gradients, each of this many passes over the table.
_GRADIENTS = 40
_PASSES_PER_GRADIENT = 30
# The ranks and programs of a facial set take this many products for the cube of their order.
_CUBES = 10
# If a random box of cells is whole this often, or there are this many occupied cells for each
# parameter, the shortcuts of `support` and `affected_terms` leave nothing to factor.
_ENOUGH_WHOLE_BOXES = 0.05
_ENOUGH_OCCUPIED = 2


class Size(NamedTuple):
    """A model on its span; `degree` is the most factors in a term."""

    cells: int
    empty: int
    parameters: int
    terms: int
    generators: int
    degree: int


def ipf(size: Size) -> float:
    """Return the seconds of an IPF.

    A generator takes some twenty calls to plan, and five in each cycle. The root of the tree has a
    branch for each factor of a generator, and one more, and each passes over the table. Two-way
    terms pass over it only to begin and to end, if it is large enough for that to matter.
    """
    cycles = _SPARSE_CYCLES if size.empty else _CYCLES
    passes = cycles * min(size.generators, size.degree + 1) if size.degree > 2 else cycles
    return (20 + 5 * cycles) * size.generators * _CALL + passes * size.cells * _PASS


def dense(size: Size) -> float:
    """Return the seconds of a dense fit that is one of a sequence, with one for each term."""
    if not _fits_in_memory(size):
        return math.inf
    share = min(_MODELS_SERVED / size.terms, 1)
    # Starting, and moving V to the model, cost about as much again as the steps.
    steps = 2 * _DENSE_STEPS * _step(size.cells, size.parameters)
    return steps + share * factoring(size.cells, size.parameters)


def dense_finishes_sooner(size: Size) -> bool:
    """Say whether a slow IPF is better finished by factoring than by conjugate gradients.

    Such a fit is far from its start, and takes two factorisations. Each gradient takes the margin
    of every generator, at some eight calls and two passes.
    """
    gradient = size.generators * (8 * _CALL + 2 * size.cells * _PASS)
    by_factoring = 2 * factoring(size.cells, size.parameters)
    return _fits_in_memory(size) and by_factoring < _SLOW_GRADIENTS * gradient


def rotation(size: Size) -> float:
    """Return the seconds of a Type III fit."""
    return _GRADIENTS * _PASSES_PER_GRADIENT * (_CALL + size.cells * _PASS)


def empty_cells(size: Size) -> float:
    """Return the seconds to find a facial set, and the ranks on it; infinity if it is refused."""
    occupied = size.cells - size.empty
    whole_boxes = (occupied / size.cells) ** (2 ** (size.degree + 1) - 1)
    if whole_boxes > _ENOUGH_WHOLE_BOXES or occupied > _ENOUGH_OCCUPIED * size.parameters:
        return 0.0
    order = min(size.empty, size.parameters)
    return _CUBES * order**3 * _MATRIX_PRODUCT if order <= MAX_ORDER else math.inf


def _fits_in_memory(size: Size) -> bool:
    return size.parameters <= _MOST_PARAMETERS and size.cells * size.parameters <= _LARGEST_DESIGN


def factoring(cells: int, parameters: int) -> float:
    """Return the seconds to build a design, and to form and invert X'WX."""
    products = (cells + parameters) * parameters**2
    return 50 * _CALL + 3 * cells * parameters * _PASS + products * _MATRIX_PRODUCT


def factoring_in_steps(cells: int, parameters: int) -> float:
    """Return the number of dense steps that cost as much as a new factorisation."""
    return factoring(cells, parameters) / _step(cells, parameters)


def _step(cells: int, parameters: int) -> float:
    return 20 * (_CALL + cells * _PASS) + parameters**2 * _VECTOR_PRODUCT
