"""Facial sets and ranks of sparse tables against a dense linear program."""

import itertools

import numpy as np
import oracle
import pytest
from hypothesis import given
from oracle import NAMES, TYPES, check_against_glm, crossing, frame_of, tables

import anofa
from anofa.design.terms import maximal
from anofa.fitting.loglinear import support

pytestmark = pytest.mark.usefixtures("quiet")


@given(tables(3, zeros=True), TYPES)
def test_sparse_saturated_tables(table, typ):
    frame = frame_of(table)
    check_against_glm(anofa.anofa(crossing(table), frame).fit(), typ, frame)


@pytest.mark.parametrize(
    ("shape", "order", "density"),
    [((6, 6, 5, 4), 2, 0.08), ((6, 6, 5, 4), 3, 0.45), ((9, 9, 9), 2, 0.2), ((5, 5, 5, 5), 3, 0.4)],
)
def test_supports_and_ranks_of_tables_with_many_zeros(shape, order, density):
    counts = np.random.default_rng(1).random(shape) < density
    terms = itertools.combinations(range(len(shape)), order)
    generators = maximal(sum(1 << axis for axis in axes) for axes in terms)
    matrix = oracle.design(f"({'+'.join(NAMES[: len(shape)])})**{order}", frame_of(counts))
    cells = support.facial_set(counts, generators)
    assert np.array_equal(cells.ravel(), oracle.facial_set(matrix, counts.ravel()))
    for marked in (cells, counts):
        assert support.rank(marked, generators) == np.linalg.matrix_rank(matrix[marked.ravel()])
