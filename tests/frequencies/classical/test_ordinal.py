"""ordinal_table: parts that add up, for G and for Pearson."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from pytest import approx

import anofa
from anofa.datasets import load

SHAPES = st.tuples(st.integers(2, 5), st.integers(2, 5))


def test_g_equals_r(job):
    table = job.ordinal_table("income*satisfaction")
    expected = [3.0412107338, 1.9485392481, 0.2700120065, 1.5042912129, 6.7640532013]  # glm
    assert table["G"].tolist() == approx(expected) and table["df"].tolist() == [1, 2, 2, 4, 9]
    assert table.loc["Total"].tolist() == approx(job.anova_table().iloc[2].tolist())


def test_pearsons_parts_are_raos_score_tests():
    results = anofa.anofa("count ~ income*satisfaction", load("job"), family="pearson").fit()
    # anova(independence, larger, test = "Rao"), and chisq.test
    expected = [3.0143882999, 4.5245021614, 4.6463498104, 5.9655145888]
    assert results.ordinal_table()["chi2"].iloc[:4].cumsum().tolist() == approx(expected)


@given(
    arrays(int, SHAPES, elements=st.integers(0, 12)),
    st.sampled_from(["g", "pearson"]),
    st.sampled_from([None, "uniform", {"A": "observed"}]),
)
def test_the_parts_add_up_to_the_interaction(quiet, counts, family, margins):
    assume(counts.any(axis=0).all() and counts.any(axis=1).all())
    results = anofa.ANOFA(counts, family=family, margins=margins).fit()
    table, whole = results.ordinal_table(), results.anova_table().loc["A:B"]
    statistics = table.iloc[:, 0]
    assert [statistics.iloc[:-1].sum(), statistics["Total"]] == approx(
        [whole.iloc[0]] * 2, abs=1e-6
    )
    if family == "pearson" or counts.all():
        assert table["df"].iloc[:-1].sum() == whole["df"]


def test_parts_without_df_are_left_out(fit):
    counts = np.array([[20, 14, 9], [8, 15, 22]])
    assert list(fit(counts).ordinal_table().index) == ["linear:linear", "column effects", "Total"]
    assert list(fit(counts.T).ordinal_table().index) == ["linear:linear", "row effects", "Total"]


def test_scores_come_as_lists_or_by_label(job):
    satisfaction = dict(zip(job.model.levels["satisfaction"][::-1], [5, 4, 3, 1], strict=True))
    table = job.ordinal_table(scores={"income": [7.5, 20, 32.5, 60], "satisfaction": satisfaction})
    assert table.loc["linear:linear", "G"] == approx(4.1108011621)  # glm


@pytest.mark.parametrize(
    ("scores", "message"),
    [
        ([1, 2, 3, 4], "must be a dict"),
        ({"income": [1, 2]}, "has 4 levels"),
        ({"income": [1, 1, 1, 1]}, "not all the same"),
        ({"income": [1, 2, 3, np.nan]}, "finite"),
        ({"income": "abcd"}, "must be numbers"),
        ({"income": {"over 40k": 1}}, "miss 'under 15k'"),
        ({"incom": [1, 2, 3, 4]}, "Did you mean"),
    ],
)
def test_bad_scores_are_refused(job, scores, message):
    with pytest.raises(anofa.OptionError, match=message):
        job.ordinal_table(scores=scores)


@pytest.mark.parametrize("kind", [str, "category"])
def test_an_accidental_order_warns_and_the_advice_works(kind):
    rows, levels = load("mental"), ["well", "mild", "moderate", "impaired"]
    rows["mental"] = rows["mental"].astype(str).astype(kind)
    results = anofa.anofa("count ~ ses*mental", rows).fit()
    with pytest.warns(anofa.AnofaWarning, match="impaired = 1.*only alphabetical"):
        results.ordinal_table()
    by_label = results.ordinal_table(scores={"mental": dict(zip(levels, range(4), strict=True))})
    declared = anofa.anofa(f"count ~ ses*C(mental, levels={levels})", rows).fit().ordinal_table()
    for table in (by_label, declared):
        assert table.loc["linear:linear", "G"] == approx(37.522723242)  # glm


def test_uneven_numbers_are_noted_with_their_call(notes):
    rows = pd.DataFrame({"dose": [0, 1, 10] * 2, "y": list("nnnyyy"), "n": [30, 25, 9, 8, 12, 30]})
    results = anofa.anofa("n ~ dose*y", rows).fit()
    assert "scores={'dose': [0, 1, 10]}" in notes(results.ordinal_table())
    assert "10 = 10." in notes(results.ordinal_table(scores={"dose": [0, 1, 10]}))


def test_structural_zeros_stay_out(fit):
    counts = np.random.default_rng(0).integers(10, 40, (4, 4)) * (1 - np.eye(4))
    results = fit(counts, structural_zeros=[{"A": level, "B": level} for level in range(4)])
    table = results.ordinal_table()
    assert table["G"].iloc[:-1].sum() == approx(results.anova_table().loc["A:B", "G"])
    assert table["df"].iloc[:-1].sum() == 5


@pytest.mark.parametrize("family", ["g", "pearson"])
def test_robust_and_clustered_pvalues_agree_with_a_sound_table(fit, copied, family):
    counts = np.random.default_rng(2).poisson(80, (3, 4))
    plain = fit(counts, family=family).ordinal_table()["pvalue"].to_numpy()
    clustered = copied(counts, family=family).ordinal_table()
    assert clustered["pvalue"].to_numpy() == approx(plain, abs=0.01)
    # Early stopping at 40 hits leaves p a relative error of a sixth; this allows three of those.
    robust = fit(counts, robust=True, family=family).ordinal_table()
    assert robust["pvalue"].to_numpy() == approx(plain, rel=0.5)


def test_the_total_of_a_survey_is_svychisq(nhanes):
    table = nhanes("~ race*high", family="pearson").ordinal_table()
    assert table.loc["Total", "pvalue"] == approx(0.058674395697)
