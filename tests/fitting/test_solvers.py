"""The iterations, on tables chosen to be hard for them."""

import numpy as np
import oracle
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from oracle import crossing, frame_of

import anofa
from anofa.fitting.loglinear.fitter import LogLinear

pytestmark = pytest.mark.usefixtures("quiet")


@given(st.integers(0, 10**6), st.sampled_from([2.0, 3.0, 4.0]), st.sampled_from([1, 2, 3]))
def test_very_uneven_tables_converge(seed, spread, typ):
    rng = np.random.default_rng(seed)
    table = np.minimum(np.ceil(rng.lognormal(3, spread, (2, 3, 2, 2))), 1e7)
    frame = frame_of(table)
    results = anofa.anofa(crossing(table), frame).fit()
    for term, models in results.comparisons(typ).iterrows():
        null, full = (
            oracle.damped_deviance(oracle.design(m, frame), table.ravel()) for m in models
        )
        assert results.anova_table(typ).at[term, "G"] == pytest.approx(null - full, abs=1e-6)


@pytest.mark.parametrize(
    "right",
    ["(A + B + D + E + F)**2", "A*D + D*B + B*E + E*F + F*A", "A*B + A*D*E + B*D*F + A*F + E*F"],
)
def test_a_table_held_as_three_factors_has_the_glms_fit(right, monkeypatch):
    monkeypatch.setattr("anofa.fitting.loglinear.sweep._LARGE_TABLE", 0)
    rng = np.random.default_rng(0)
    frame = frame_of(1 + rng.poisson(rng.lognormal(2, 1, (5, 5, 5, 5, 5))))
    results = anofa.anofa(f"count ~ {right}", frame).fit()
    deviance, _, fit = oracle.glm(oracle.design(right, frame), frame["count"].to_numpy())
    assert results.deviance == pytest.approx(deviance, abs=1e-6)
    assert_allclose(results.fittedvalues.reorder_levels(list("ABDEF")).sort_index(), fit, rtol=1e-7)


@settings(max_examples=settings.default.max_examples // 2)
@given(st.integers(0, 10**6), st.sampled_from([0.7, 1.2, 1.8]))
def test_the_stopping_rule_holds_at_quick_and_slow_rates(seed, spread):
    shape, model = (3, 3, 3, 3), oracle.all_terms(4, 3)
    counts = np.ceil(np.random.default_rng(seed).lognormal(4, spread, shape))
    expected = oracle.damped_deviance(oracle.matrix_of(shape, model), counts.ravel())
    assert LogLinear(counts[None]).g(model, (15,))[0] == pytest.approx(expected, abs=1e-6)
