"""Many tables at once."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from anofa.fitting.loglinear.fitter import LogLinear

pytestmark = pytest.mark.usefixtures("quiet")


@given(st.integers(0, 10**6), st.sampled_from([0.7, 2, 10]))
def test_a_batch_equals_its_tables_one_by_one(seed, mean):
    batch = np.random.default_rng(seed).poisson(mean, (12, 2, 3, 2, 2))
    null, alternative = (0b1110, 0b1101, 0b0011), (0b1110, 0b1101, 0b1011)
    together, alone = LogLinear(batch), [LogLinear(table[None]) for table in batch]
    assert_allclose(
        together.g(null, alternative), [t.g(null, alternative)[0] for t in alone], atol=1e-6
    )
    assert together.df(null, alternative).tolist() == [t.df(null, alternative)[0] for t in alone]
    assert together.converged
