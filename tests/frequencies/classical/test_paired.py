"""paired_tests: a square table, with its levels matched by label."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from pytest import approx
from statsmodels.stats.contingency_tables import SquareTable

import anofa
from anofa.datasets import load

LACKING = np.array([[10, 4, 0], [1, 12, 0], [3, 6, 0]])


def test_vision_equals_r():
    table = anofa.anofa("count ~ right*left", load("vision")).fit().paired_tests("right*left")
    # mcnemar.test, coin::mh_test, glm
    expected = [19.106550215, 11.956569623, 7.2707618338, 199.1061867]
    assert table["statistic"].tolist() == approx(expected) and not table.attrs["notes"]
    assert table["df"].tolist() == [6, 3, 3, 5]


def test_two_levels_give_mcnemar(fit, notes):
    table = fit([[794, 150], [86, 570]]).paired_tests()
    # mcnemar.test(correct = FALSE), binom.test(86, 236)
    expected = {"symmetry": 3.099293441e-05, "exact McNemar": 3.7159361396e-05}
    assert table["pvalue"].to_dict() == approx(expected | {"marginal homogeneity": 3.099293441e-05})
    assert "150 changed from 0 to 1, and 86 from 1 to 0" in notes(table)
    assert "Report exact McNemar" in notes(fit([[20, 5], [1, 30]]).paired_tests())


def test_levels_match_by_label_in_any_order_and_when_one_is_lacking(fit, notes):
    labels = {"before": ["x", "y", "z"], "after": ["y", "x"]}
    results = fit(LACKING[:, [1, 0]], labels)
    for factors in ("before*after", "after*before"):
        table = results.paired_tests(factors)
        # mcnemar.test and coin::mh_test of the full square
        assert table["statistic"].iloc[:2].tolist() == approx([10.8, 10.285714286])
        assert "after has no level 'z'" in notes(table) and "fit(robust=True)" in notes(table)
    robust = fit(LACKING[:, [1, 0]], labels, robust=True).paired_tests()
    assert robust.loc["symmetry", "pvalue"] < 0.02


def test_numbers_match_their_text(fit):
    table = fit([[5, 20], [10, 5]], {"a": [1, 2], "b": ["2", "1"]}).paired_tests()
    assert table.loc["symmetry", "statistic"] == 0


@pytest.mark.parametrize("second", [["a", "b", "c"], ["No", "maybe", "yes"], ["no", "b", "c"]])
def test_labels_that_do_not_match_are_refused(fit, second):
    results = fit(LACKING + 5, {"before": ["no", "maybe", "yes"], "after": second})
    with pytest.raises(anofa.OptionError, match="labels do not match.*association_tests"):
        results.paired_tests()
    assert results.association_tests().loc["Pearson", "df"] == 4


def test_a_label_of_its_own_on_each_side_warns(fit):
    results = fit(LACKING + 5, {"before": [1, 2, 3], "after": [2, 3, 4]})
    with pytest.warns(anofa.AnofaWarning, match="before has no level 4, and after has no level 1"):
        results.paired_tests()


@given(arrays(int, (4, 4), elements=st.integers(1, 30)))
def test_full_tables_equal_statsmodels(quiet, counts):
    table, peer = anofa.ANOFA(counts).fit().paired_tests(), SquareTable(counts)
    expected = [peer.symmetry().statistic, peer.homogeneity().statistic]
    assert table["statistic"].iloc[:2].tolist() == approx(expected, abs=1e-9)


def test_levels_that_nobody_moves_between_have_no_df(fit, notes):
    counts = [[9, 20, 0, 0], [10, 9, 0, 0], [0, 0, 9, 15], [0, 0, 5, 9]]
    table = fit(counts).paired_tests()
    assert table["statistic"].iloc[:2].tolist() == approx([100 / 30 + 100 / 20] * 2)
    assert table["df"].tolist()[:3] == [2, 2, 0] and "reduces the df" in notes(table)


def test_nobody_changing_is_no_evidence(fit):
    pvalues = fit([[8, 0], [0, 9]]).paired_tests()["pvalue"]
    assert pvalues["exact McNemar"] == 1 and np.isnan(pvalues["symmetry"])


def test_only_the_diagonal_may_be_impossible_on_its_own(fit):
    counts = np.array([[0, 20, 9], [14, 0, 30], [25, 8, 0]])
    movers = fit(counts, structural_zeros=[{"A": level, "B": level} for level in range(3)])
    pd.testing.assert_frame_equal(movers.paired_tests(), fit(counts + 7 * np.eye(3)).paired_tests())
    one_way = fit(np.triu(counts + 1), structural_zeros=[{"A": 1, "B": 0}])
    with pytest.raises(anofa.OptionError, match="structural zero"):
        one_way.paired_tests()
    assert one_way.anova_table().loc["A:B", "df"] > 0


@pytest.mark.parametrize("columns", [2, 3])
def test_copies_of_a_pair_are_no_evidence(fit, copied, columns):
    counts = np.array([[90, 60, 41], [45, 80, 50], [44, 38, 70]])[:, :columns]
    table, plain = copied(counts).paired_tests(), fit(counts).paired_tests()
    assert table["pvalue"].to_numpy() == approx(plain["pvalue"].to_numpy(), abs=0.01, nan_ok=True)


def test_long_data_are_sent_to_the_omnibus_table():
    results = anofa.anofa("~ time*y", load("simulated_mixed"), subject="id").fit()
    with pytest.raises(anofa.OptionError, match="anova_table"):
        results.paired_tests()
    assert results.anova_table().loc["time:y", "pvalue"] > 0
