"""Multiplying the counts by a constant multiplies every statistic by it, in every solver."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from oracle import TYPES, tables

import anofa
from anofa.fitting.glm import fit_glm
from anofa.fitting.loglinear.fitter import LogLinear

pytestmark = pytest.mark.usefixtures("quiet")
FACTORS = [1e-200, 1e-30, 1e-9, 1e-3, 1e6, 1e12, 1e30, 1e200]
SCALES = st.sampled_from(FACTORS)


@pytest.mark.parametrize("scale", FACTORS)
def test_the_three_way_term_of_a_weighted_table(scale):
    counts = np.array([11, 8, 2, 5, 3, 3, 4, 38]).reshape(2, 2, 2)
    results = anofa.ANOFA(counts * scale).fit()
    # R: deviance(glm(n ~ (A + B + C)^2, poisson)) on the whole counts.
    assert results.anova_table().at["A:B:C", "G"] / scale == pytest.approx(0.54438848, abs=1e-6)
    assert results.converged


@given(tables(2, 4, cells=48), TYPES, SCALES)
def test_g_scales_and_df_stay(table, typ, scale):
    whole, scaled = (anofa.ANOFA(table * c).fit().anova_table(typ) for c in (1, scale))
    assert_allclose(scaled["G"] / scale, whole["G"], atol=1e-6, rtol=1e-8)
    assert scaled["df"].equals(whole["df"])


@given(tables(2, 4), SCALES)
def test_pearsons_parts_scale(table, scale):
    whole, scaled = (
        anofa.ANOFA(table * c, family="pearson").fit().anova_table()["chi2"] for c in (1, scale)
    )
    assert_allclose(scaled / scale, whole, atol=1e-9, rtol=1e-9)


@given(tables(4, 4, cells=36))
def test_each_table_of_a_batch_has_its_own_scale(table):
    scales = np.array([1, *FACTORS])
    batch = LogLinear(np.multiply.outer(scales, table))
    model = (0b1100, 0b0110, 0b0101, 0b0011)
    deviances, fits = batch.g(model, (0b1111,)) / scales, batch.fitted(model) / scales
    assert_allclose(deviances, deviances[0], atol=1e-6)
    assert_allclose(fits, np.broadcast_to(fits[..., :1], fits.shape), rtol=1e-6, atol=1e-7)
    assert batch.converged


@given(st.integers(0, 999), st.booleans(), SCALES)
def test_a_glm_scales(seed, binomial, scale):
    rng = np.random.default_rng(seed)
    design = np.c_[np.ones(12), rng.normal(size=(12, 3))]
    counts, sizes = rng.binomial(6, 0.3, (1, 12)), np.full(12, 6)
    whole = fit_glm(design, counts, sizes, binomial)
    scaled = fit_glm(design, counts * scale, sizes * scale if binomial else sizes, binomial)
    assert scaled.converged
    assert_allclose(scaled.deviance / scale, whole.deviance, atol=1e-8)
    assert_allclose(scaled.fitted / scale, whole.fitted, atol=1e-5)


@given(tables(3, 4, cells=48), TYPES)
def test_one_vanishing_weight_does_not_keep_a_fit_from_converging(table, typ):
    nearly = table.astype(float)
    nearly.flat[0], table.flat[0] = 1e-14, 0
    table.flat[1] = nearly.flat[1] = 1
    found, expected = (anofa.ANOFA(t).fit().anova_table(typ)["G"] for t in (nearly, table))
    assert_allclose(found, expected, atol=1e-6)
