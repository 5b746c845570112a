"""Pearson's partition under a weaker null than complete independence."""

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from pytest import approx

import anofa
from anofa.datasets import load

CONDITIONAL = "A*C + B*C"


@pytest.fixture
def berkeley():
    return anofa.anofa("count ~ Admit*Gender*Dept", load("admissions"), family="pearson").fit()


def test_admissions_equal_r(berkeley):
    summary = berkeley.summary(null="Admit*Dept + Gender*Dept")
    # glm: anova(test = "Rao"), and the sum of squared Pearson residuals
    expected = {"Admit:Gender": 1.5265578, "Admit:Gender:Dept": 18.4118555, "Total": 19.9384134}
    assert summary.table["chi2"].to_dict() == approx(expected)
    assert summary.table["df"].tolist() == [1, 5, 6] and not summary.notes
    assert "under Admit*Dept + Gender*Dept" in str(summary)


def test_four_factors_with_a_residual():
    null = "temperature*softness + user*preference"
    formula = f"count ~ {null} + softness:preference + softness:user"
    table = anofa.anofa(formula, load("detergent"), family="pearson").fit().anova_table(null=null)
    # glm, as above
    assert table["chi2"].iloc[:3].cumsum().tolist() == approx([0.39526977, 1.35223749, 16.7265414])
    assert table["df"].tolist() == [2, 2, 11, 15] and table.index[2] == "Residual"


@given(
    arrays(int, st.tuples(*[st.integers(2, 3)] * 4), elements=st.integers(0, 5)),
    st.sampled_from([CONDITIONAL, "A*B", "A*B*C", "A*B + A*C + B*C", "A*B*D + C*D"]),
)
def test_the_parts_add_up_to_the_nulls_statistic(quiet, counts, null):
    assume(counts.any())
    table = anofa.ANOFA(counts, family="pearson").fit().anova_table(null=null)
    model = anofa.ANOFA(counts, formula=f"~ A + B + C + D + {null}").fit()
    for row in (table.iloc[:-1].sum(), table.iloc[-1]):
        assert row["chi2"] == approx(model.pearson_chi2, abs=1e-5) and row["df"] == model.df_resid


@given(arrays(int, (2, 3, 3), elements=st.integers(1, 20)))
def test_complete_independence_gives_the_usual_partition(quiet, counts):
    usual = anofa.ANOFA(counts, family="pearson").fit().anova_table()
    named = anofa.ANOFA(counts, family="pearson", margins="uniform").fit()
    assert named.anova_table(null="A + B + C").to_numpy() == approx(usual.to_numpy(), abs=1e-7)


def test_a_prescribed_margin_outside_the_null_is_tested(fit):
    counts = np.random.default_rng(0).poisson(30, (2, 3, 2))
    results = fit(counts, family="pearson", margins={"C": {0: 0.4, 1: 0.6}})
    table = results.anova_table(null="A*B")
    assert table.loc["C", "chi2"] == approx(results.anova_table().loc["C", "chi2"])


def test_a_significant_lower_term_is_noted_and_the_advice_works(berkeley):
    assert "Add that term to null" in " ".join(berkeley.summary(null="Gender*Dept").notes)
    assert not berkeley.summary(null="Gender*Dept + Admit*Dept + Admit*Gender").notes


def test_a_sparse_summary_shows_simulated_pvalues(fit):
    model = fit(np.random.default_rng(3).poisson(2, (2, 3, 3)), family="pearson").model
    shown = model.fit().summary(null=CONDITIONAL).table["pvalue_robust"]
    assert shown.tolist() == model.fit(robust=True).anova_table(null=CONDITIONAL)["pvalue"].tolist()


def test_robust_and_clustered_pvalues_agree_with_a_sound_table(fit, copied):
    counts = np.random.default_rng(2).poisson(80, (2, 3, 2))
    plain = fit(counts, family="pearson").anova_table(null=CONDITIONAL)["pvalue"].to_numpy()
    clustered = copied(counts, family="pearson").summary(null=CONDITIONAL).table
    assert clustered["pvalue"].to_numpy() == approx(plain, abs=0.01)
    drawn = fit(counts, family="pearson").anova_table(null=CONDITIONAL, draws=1999, seed=0)
    assert drawn["pvalue"].to_numpy() == approx(plain, abs=0.04)


def test_adjustment_leaves_the_total_alone(berkeley):
    table = berkeley.anova_table(null="Admit*Dept + Gender*Dept", adjust="bonferroni")
    assert (table["pvalue"] / table["pvalue_unadjusted"]).tolist() == approx([2, 2, 1])


def test_bad_nulls_are_refused(fit, berkeley, admissions):
    with pytest.raises(anofa.OptionError, match="family='pearson'"):
        admissions.anova_table(null="Admit*Dept")
    with pytest.raises(anofa.OptionError, match="saturated"):
        berkeley.anova_table(null="Admit*Dept*Gender")
    with pytest.raises(anofa.OptionError, match="Did you mean 'Dept'"):
        berkeley.summary(null="Admit*Dep")
    with pytest.raises(anofa.LimitError, match="smaller formula"):
        fit(np.full([3] * 9, 5), family="pearson").anova_table(null="A*B")


def test_the_sentence_names_the_null_and_nothing_of_the_usual_partition(berkeley):
    sentence = berkeley.summary(null="Admit*Dept + Gender*Dept").apa("Admit:Gender")
    assert "under the model" in sentence and "summed" not in sentence and "= .14" not in sentence
