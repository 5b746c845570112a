"""Limits of a noncentrality put the statistic in the tails that they should."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

from anofa.inference.pvalues.distributions import noncentrality_limits


@given(st.floats(0.01, 3e6), st.integers(1, 40), st.sampled_from([np.inf, 8, 300]))
def test_each_limit_leaves_its_tail_or_is_zero(statistic, df, error_df):
    for limit, tail in zip(
        noncentrality_limits(statistic, df, 0.9, error_df), (0.05, 0.95), strict=True
    ):
        size = max(limit, 1e-9)
        chance = stats.ncx2.sf(statistic, df, size)
        if np.isfinite(error_df):
            chance = stats.ncf.sf(statistic / df, df, error_df, size)
        if limit:
            assert_allclose(chance, tail, atol=1e-3)
        else:
            assert chance >= tail


def test_a_row_with_no_test_has_no_limits():
    assert np.isnan(noncentrality_limits([3, np.nan], [0, 2], 0.95)).all()
