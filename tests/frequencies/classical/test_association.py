"""association_tests: Pearson, Yates, G and the trend; Mantel-Haenszel and Breslow-Day."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from pytest import approx
from scipy import stats
from statsmodels.stats.contingency_tables import StratifiedTable

import anofa
from anofa.datasets import load

SMALL = [[12, 5], [3, 10]]
# R's HairEyeColor
HAIR_EYE_SEX = np.reshape(
    [
        [32, 36, 11, 9, 10, 5, 3, 2, 53, 66, 50, 34, 25, 29, 15, 14],
        [10, 16, 10, 7, 7, 7, 7, 7, 3, 4, 30, 64, 5, 5, 8, 8],
    ],
    (4, 4, 2),
)


def test_a_2x2_table_has_the_five_tests_of_r(fit):
    # chisq.test with and without correct, vcd::assocstats, fisher.test
    table = fit(SMALL).association_tests()
    assert list(table.index) == ["Pearson", "Yates", "G", "Fisher", "linear-by-linear"]
    assert list(table) == ["statistic", "df", "pvalue"] and not table.attrs["notes"]
    expected = [6.6515837104, 4.8868778281, 6.9464081528, np.nan, 6.6515837104 * 29 / 30]
    assert table["statistic"].tolist() == approx(expected, nan_ok=True)
    expected = [0.0099067730114, 0.027061581912, 0.0083987697664, 0.025327687034]
    assert table["pvalue"].iloc[:4].tolist() == approx(expected)


def test_yates_never_corrects_past_zero(fit):
    assert fit([[5, 5], [5, 6]]).association_tests().loc["Yates", "pvalue"] == 1  # chisq.test


def test_a_sparse_table_points_to_fisher(job, notes):
    table = job.association_tests("income*satisfaction")
    # chisq.test, fisher.test, and 95 * cor(...)^2
    expected = {"Pearson": 0.74336472505, "Fisher": 0.78268493897, "linear-by-linear": 0.0841437947}
    assert table["pvalue"].drop("G").to_dict() == approx(expected)
    assert "Report Fisher's" in notes(table)


@given(arrays(int, st.tuples(st.integers(2, 4), st.integers(2, 4)), elements=st.integers(0, 6)))
def test_empty_levels_change_nothing(counts):
    kept = counts[counts.any(axis=1)][:, counts.any(axis=0)]
    assume(min(kept.shape) > 1)
    with pytest.warns(anofa.AnofaWarning):
        table = anofa.ANOFA(np.pad(counts, ((1, 0), (0, 1)))).fit().association_tests()
    for name, power, correction in [("Pearson", 1, False), ("G", 0, False), ("Yates", 1, True)]:
        if name != "Yates" or kept.shape == (2, 2):
            expected = stats.chi2_contingency(kept, correction, power)
            assert table.loc[name, "statistic"] == approx(expected.statistic, abs=1e-9)
            assert table.loc[name, "df"] == expected.dof
    scores = np.repeat(np.indices(counts.shape).reshape(2, -1), counts.ravel(), axis=1)
    trend = (counts.sum() - 1) * np.corrcoef(scores)[0, 1] ** 2
    assert table.loc["linear-by-linear", "statistic"] == approx(trend, abs=1e-9)


def test_a_factor_that_does_not_vary_is_not_tested(fit, quiet, notes):
    table = fit([[5, 0], [7, 0]]).association_tests()
    assert table["pvalue"].isna().all() and "df 0" in notes(table)


def test_mantel_haenszel_and_breslow_day(admissions, notes):
    table = admissions.association_tests("Admit*Gender", by="Dept")
    # mantelhaen.test(correct = FALSE)
    assert table.loc["Mantel-Haenszel"].tolist() == approx([1.5246066604, 1, 0.21692369706])
    peer = StratifiedTable(admissions.model.counts.copy()).test_equal_odds()
    assert table.loc["Breslow-Day"].tolist() == approx([peer.statistic, 5, peer.pvalue])
    assert "odds_ratios()" in notes(table)
    assert len(admissions.odds_ratios("Admit*Gender", by="Dept")) == 6


def test_larger_tables_pool_too(fit):
    table = fit(HAIR_EYE_SEX).association_tests(by="C")
    # mantelhaen.test, and the square of coin::lbl_test
    assert table["statistic"].to_dict() == approx(
        {"Mantel-Haenszel": 140.28333205, "linear-by-linear": 30.164073544}
    )
    assert table["df"].tolist() == [9, 1]


def test_strata_that_cannot_vary_add_nothing(fit, admissions, quiet, notes):
    idle = np.stack([[[0, 0], [0, 0]], [[1, 0], [0, 0]], [[4, 9], [0, 0]], [[3, 0], [8, 0]]], -1)
    counts = np.concatenate([admissions.model.counts, idle], axis=2)
    table = fit(counts).association_tests(by="C")
    assert table.to_numpy() == approx(admissions.association_tests(by="Dept").to_numpy())
    assert "In 4 of 10 strata" in notes(table)
    by_two = fit(counts.reshape(2, 2, 5, 2)).association_tests(by="C*D")
    assert by_two.to_numpy() == approx(table.to_numpy())


def test_matched_pairs_give_mcnemars_statistic(fit):
    pairs = [[[1, 0], [0, 1]]] * 15 + [[[0, 1], [1, 0]]] * 6 + [[[1, 0], [1, 0]]] * 9
    table = fit(np.stack(pairs, -1)).association_tests(by="C")
    assert table.loc["Mantel-Haenszel", "statistic"] == approx((15 - 6) ** 2 / 21)


def test_small_strata_advise_robust_which_works(fit, notes):
    counts = np.stack([[[3, 1], [1, 3]], [[2, 1], [1, 2]]], -1)
    assert "fit(robust=True)" in notes(fit(counts).association_tests(by="C"))
    table = fit(counts, robust=True).association_tests(by="C")
    assert table["pvalue"].between(0.05, 1).all() and "fit(robust=True)" not in notes(table)


def test_structural_zeros_give_quasi_independence_or_a_refusal(fit):
    zeros = [{"A": level, "B": level} for level in range(3)]
    results = fit([[0, 20, 9], [14, 0, 30], [25, 8, 0]], structural_zeros=zeros)
    table = results.association_tests()
    assert list(table.index) == ["Pearson", "G"] and table["df"].tolist() == [1, 1]
    glm = fit(results.model.counts, formula="~ A + B", structural_zeros=zeros).to_glm()
    assert table["statistic"].tolist() == approx([glm.pearson_chi2, glm.deviance], rel=1e-5)
    with pytest.raises(anofa.OptionError, match="anova_table.typ=2. and odds_ratios"):
        results.association_measures()
    assert results.anova_table(typ=2).loc["A:B", "df"] == 1 and len(results.odds_ratios()) == 4


def test_a_whole_row_of_structural_zeros_only_idles_its_stratum():
    formula, zeros = "count ~ Class*Age*Survived", [{"Class": "Crew", "Age": "Child"}]
    declared, plain = (
        anofa.anofa(formula, load("titanic"), structural_zeros=given).fit()
        for given in (zeros, None)
    )
    pd.testing.assert_frame_equal(*(r.association_tests(by="Class") for r in (declared, plain)))


def test_a_sum_over_a_missing_count_warns(fit, quiet):
    results = fit([[[5, 6], [7, np.nan]], [[8, 9], [10, 11]]])
    with pytest.warns(anofa.AnofaWarning, match="leave out 1 cell"):
        results.association_tests("A*B")
    with pytest.raises(anofa.OptionError, match="missing count"):
        results.association_tests("A*B", by="C")


def test_fractions_have_no_fisher(fit, quiet, notes):
    table = fit(np.array(SMALL) * 1.5).association_tests()
    assert table.loc["Pearson", "statistic"] == approx(1.5 * 6.6515837104)
    assert "Fisher" not in table.index and "whole counts" in notes(table)


def test_prescribed_margins_do_not_enter(fit, notes):
    table = fit(SMALL, family="pearson", margins="uniform").association_tests()
    assert table.loc["Pearson", "statistic"] == approx(6.6515837104)
    assert "observed margins" in notes(table)


@pytest.mark.parametrize(("family", "row"), [("g", "G"), ("pearson", "Pearson")])
def test_robust_agrees_with_the_omnibus_table(fit, family, row):
    results = fit(SMALL, robust=True, family=family)
    table = results.association_tests()
    assert table.loc[row, "pvalue"] == results.anova_table().loc["A:B", "pvalue"]
    assert table.loc["Fisher", "pvalue"] == approx(0.025327687034)


def test_a_survey_gives_svychisq(nhanes, notes):
    table = nhanes("~ race*high*sex").association_tests("race*high")
    found = table.loc["Pearson", ["F", "df_num", "df_den", "pvalue"]].tolist()
    assert found == approx([3.1513511025, 1.922968768, 30.767500288, 0.058674395697])
    assert "Fisher" not in table.index and "Summed over sex" in notes(table)


@pytest.mark.parametrize(("columns", "by"), [(2, None), (2, "C"), (4, "C")])
def test_copies_of_a_row_are_no_evidence(fit, copied, columns, by):
    counts = np.random.default_rng(1).poisson(60, (2, columns, 3))
    table, plain = (r.association_tests("A*B", by) for r in (copied(counts), fit(counts)))
    assert table["design_effect"].to_numpy() == approx(3, rel=0.03)
    assert table["pvalue"].to_numpy() == approx(plain["pvalue"][table.index].to_numpy(), abs=0.01)


def test_an_alphabetical_order_is_noted(notes):
    rows = load("mental").astype({"mental": str})
    table = anofa.anofa("count ~ ses*mental", rows).fit().association_tests()
    assert "impaired, mild, moderate, well" in notes(table)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((), "needs two factors"),
        (("Admit",), "needs two factors"),
        (("Admit*Gendre",), "Did you mean 'Gender'"),
        (("Admit*Gender", "Gender"), "in both"),
    ],
)
def test_bad_factors_are_refused(admissions, arguments, message):
    with pytest.raises(anofa.OptionError, match=message):
        admissions.association_tests(*arguments)
