"""The intervals of effect sizes."""

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from pytest import approx
from scipy import stats

import anofa

RELEASED = ["f2", "eta2", "f2_harmonic", "eta2_harmonic", "cohen_w", "cramers_v"]


def test_limits_invert_the_noncentral_chi_square(landis):
    table, tests = landis.effect_sizes(level=0.9), landis.anova_table().iloc[:-1]
    assert list(table)[:6] == RELEASED
    for limit, chance in (("lower", 0.95), ("upper", 0.05)):
        f2 = table[f"f2_{limit}"].to_numpy()
        assert stats.ncx2.cdf(tests["G"], tests["df"], 553 * f2) == approx(chance)
        assert table[f"eta2_{limit}"].to_numpy() == approx(f2 / (1 + f2))
    measured = landis.association_measures(level=0.9).loc["cramers_v"].tolist()
    assert table.iloc[-1].filter(like="cramers_v").tolist() == approx(measured)


@given(arrays(int, (2, 3), elements=st.sampled_from([0, 1, 5, 30])))
def test_limits_hold_the_estimate_and_stay_in_range(quiet, counts):
    assume(counts.any(axis=0).all() and counts.any(axis=1).all())
    table = anofa.ANOFA(counts).fit().effect_sizes()
    for name in ("f2", "eta2", "cohen_w", "cramers_v"):
        assert table[name].between(table[f"{name}_lower"], table[f"{name}_upper"]).all()
    assert table["cramers_v_upper"].max() <= 1 + 1e-12 and table.min().min() >= 0


def test_a_collapsed_upper_limit_is_noted(fit, notes):
    assert "does not rule an effect out" in notes(fit([[10, 10], [10, 10]]).effect_sizes())


def test_the_closed_form_has_no_limits_where_it_is_no_test(admissions, quiet):
    limits = admissions.effect_sizes("anofa").filter(like="_upper")
    assert limits.iloc[-1].isna().all() and limits.iloc[:-1].notna().all().all()


def test_copies_of_a_row_do_not_narrow_the_limits(fit, copied):
    counts = [[120, 60, 45], [70, 90, 160]]
    tables = (r.effect_sizes().filter(regex="lower|upper") for r in (copied(counts), fit(counts)))
    clustered, plain = (table.loc["A:B"].to_numpy() for table in tables)
    assert clustered == approx(plain, rel=0.01)


def test_robust_limits_do_not_contradict_the_simulated_test(fit):
    counts = np.random.default_rng(18).poisson(1.6, (8, 8))
    plain, robust = fit(counts), fit(counts, robust=True)
    assert robust.anova_table().loc["A:B", "pvalue"] > 0.025
    assert plain.effect_sizes().loc["A:B", "f2_lower"] > 0
    assert robust.effect_sizes().loc["A:B", "f2_lower"] == 0


def test_a_bad_level_is_refused(landis):
    with pytest.raises(anofa.OptionError, match="level must be"):
        landis.effect_sizes(level=1)
