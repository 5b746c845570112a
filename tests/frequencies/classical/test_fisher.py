"""Fisher's test for any two-way table."""

import itertools

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from pytest import approx
from scipy import stats

import anofa

LARGE = [[12, 9, 7, 10, 8], [14, 11, 6, 13, 7], [9, 15, 6, 12, 10], [8, 15, 9, 11, 10]]
LARGE += [[7, 13, 8, 12, 9]]


def fisher(counts):
    return anofa.ANOFA(np.array(counts)).fit().association_tests().loc["Fisher", "pvalue"]


@pytest.mark.parametrize(
    ("counts", "expected"),  # fisher.test
    [
        ([[40, 0, 1], [0, 40, 2], [1, 1, 30]], 7.6198361624e-45),
        ([[3, 1, 4, 0, 2], [6, 1, 0, 5, 2], [2, 4, 0, 1, 3]], 0.021544921832),
        ([[1, 0, 2, 5, 1, 3, 7, 2], [4, 4, 0, 1, 6, 0, 2, 1]], 0.0022553148103),
    ],
)
def test_exact_pvalues_equal_r(quiet, counts, expected):
    assert [fisher(counts), fisher(np.transpose(counts))] == approx([expected] * 2, 1e-8, abs=0)


def tables_with(rows, columns):
    if len(rows) == 1:
        yield [columns]
        return
    for first in itertools.product(*(range(total + 1) for total in columns)):
        if sum(first) == rows[0]:
            yield from ([first, *rest] for rest in tables_with(rows[1:], columns - first))


@given(arrays(int, st.tuples(st.integers(2, 3), st.integers(3, 4)), elements=st.integers(0, 2)))
def test_the_network_sums_what_enumeration_does(quiet, counts):
    rows, columns = counts.sum(axis=1), counts.sum(axis=0)
    assume(rows.all() and columns.all())
    law = stats.random_table(rows, columns)
    chances = law.pmf(np.array(list(tables_with(rows, columns))))
    assert fisher(counts) == approx(chances[chances <= law.pmf(counts) * (1 + 1e-7)].sum())


def test_a_large_table_is_simulated_repeatably(fit, notes):
    table = fit(LARGE).association_tests()
    # fisher.test(simulate.p.value = TRUE, B = 1e6); three standard errors
    assert table.loc["Fisher", "pvalue"] == approx(0.97419, abs=0.0016)
    assert "simulated from 99,999" in notes(table)
    assert fisher(LARGE) == table.loc["Fisher", "pvalue"]
    assert "simulated from 1,999" in notes(fit(LARGE, robust=True).association_tests())


def test_huge_counts_are_simulated_or_left_out(fit, notes):
    counts = np.array([[10**7, 10**7 + 9000, 10**7], [10**7, 10**7, 10**7]])
    pvalues = fit(counts).association_tests()["pvalue"]
    assert pvalues["Fisher"] == approx(pvalues["Pearson"], abs=0.005)
    assert "Fisher's test is left out" in notes(fit(100 * counts).association_tests())
