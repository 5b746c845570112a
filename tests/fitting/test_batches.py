"""Many tables at once."""

import numpy as np
import oracle
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from anofa.fitting.loglinear.fitter import LogLinear
from anofa.fitting.loglinear.type3 import SumCoded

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


@settings(max_examples=settings.default.max_examples // 4)
@given(st.integers(0, 10**6), st.sampled_from([0.3, 1, 2]), st.sampled_from([2, 3]))
def test_sparse_batches_creep_to_the_glms_fit(seed, mean, degree):
    rng, shape = np.random.default_rng(seed), (4, 3, 3, 2)
    batch = rng.poisson(mean * rng.lognormal(0, 1, shape), (40, *shape))
    batch[-1] = 0
    model, together = oracle.all_terms(4, degree), LogLinear(batch)
    deviances, fits = together.g(model, (15,)), together.fitted(model, exact=False)
    for table in range(3):
        deviance, _, fit = oracle.glm(oracle.matrix_of(shape, model), batch[table].ravel())
        assert deviances[table] == pytest.approx(deviance, abs=1e-6)
        assert_allclose(fits[..., table].ravel(), fit, atol=2e-3)
    assert together.converged and deviances[-1] == 0


@settings(max_examples=settings.default.max_examples // 4)
@given(st.integers(0, 10**6), st.sampled_from([1, 3]), st.sampled_from([2, 4]), st.integers(1, 3))
def test_type_three_on_a_sparse_batch(seed, mean, degree, dropped):
    rng, shape = np.random.default_rng(seed), (3, 3, 2, 2)
    batch = rng.poisson(mean * rng.lognormal(0, 0.7, shape), (10, *shape))
    dropped = min(dropped, degree)
    terms = [term for term in range(1, 16) if term.bit_count() <= degree and term != dropped]
    together = LogLinear(batch)
    found = np.c_[SumCoded(together, terms).g(dropped), SumCoded(together, terms).df(dropped)]
    small, large = (oracle.matrix_of(shape, [0, *t], False) for t in (terms, [*terms, dropped]))
    for table in range(3):
        assert_allclose(found[table], oracle.g_and_df(small, large, batch[table].ravel()), 0, 1e-6)
    assert together.converged
