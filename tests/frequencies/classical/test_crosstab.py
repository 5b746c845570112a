"""crosstab and describe, and the printing of every classical verb."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import anofa
from anofa.datasets import load

VERBS = ["crosstab", "describe", "association_tests", "association_measures", "paired_tests"]
VERBS += ["ordinal_table"]
LABELS = {"a<b>": ["x_1 & <i>", "50%"], "c|d": ["x_1 & <i>", "50%"]}


def test_counts_and_totals_equal_pandas(admissions, notes):
    rows = load("admissions")
    sides = [rows["Dept"], rows["Gender"]], rows["Admit"]
    expected = pd.crosstab(*sides, rows["count"], aggfunc="sum", margins=True, margins_name="Total")
    table = admissions.crosstab("Dept*Gender*Admit")
    assert table.to_numpy().tolist() == expected.to_numpy().tolist()
    assert list(table.index) == list(expected.index) and list(table) == list(expected)
    assert table.loc[("A", "Male"), "Admitted"] == 512 and (table.dtypes == "int64").all()
    assert notes(admissions.crosstab("Gender*Admit")) == "Summed over Dept."


@pytest.mark.parametrize(
    ("percent", "expected", "bases"),
    [
        ("row", [[25, 75, 100], [50, 50, 100], [40, 60, 100]], "N = 100: 40 (0), 60 (1)."),
        ("column", [[25, 50, 40], [75, 50, 60], [100, 100, 100]], "N = 100: 40 (0), 60 (1)."),
        ("total", [[10, 30, 40], [30, 30, 60], [40, 60, 100]], "N = 100."),
    ],
)
def test_percentages_come_with_their_bases(fit, notes, percent, expected, bases):
    table = fit([[10, 30], [30, 30]]).crosstab(percent=percent)
    assert table.to_numpy() == approx(np.array(expected)) and notes(table) == bases


def test_one_factor_is_one_column(admissions):
    assert admissions.crosstab("Gender")["n"].tolist() == [2691, 1835, 4526]
    assert admissions.crosstab("Gender", "total")["percent"].iloc[0] == approx(269100 / 4526)
    for percent in ("row", "rows", True):
        with pytest.raises(anofa.OptionError, match="'total'"):
            admissions.crosstab("Gender", percent)


def test_a_level_called_total_keeps_its_name(fit, quiet):
    table = fit([[5, 9], [7, 3]], {"loss": ["Partial", "Total"], "B": [0, 1]}).crosstab()
    assert table["(Total)"].to_dict() == {"Partial": 14, "Total": 10, "(Total)": 24}


def test_empty_rows_and_impossible_cells_are_blank(fit, quiet):
    results = fit([[0, 4], [0, 0], [3, 1]], structural_zeros=[{"A": 0, "B": 0}])
    expected = [[np.nan, 100, 100], [np.nan] * 3, [75, 25, 100], [37.5, 62.5, 100]]
    assert results.crosstab(percent="row").to_numpy() == approx(np.array(expected), nan_ok=True)
    assert results.describe()["share"].tolist()[:2] == approx([np.nan, 0.5], nan_ok=True)


def test_describe_gives_weighted_counts_and_shares(nhanes, notes):
    table, weights = nhanes("~ race*high").describe("race"), load("nhanes")["weight"]
    shares = weights.groupby(load("nhanes")["race"], observed=True).sum() / weights.sum()
    assert table["share"].to_dict() == approx(shares.to_dict())
    assert table["n"].sum() == approx(7846) and "weighted by weight" in notes(table)


def test_no_verb_needs_the_full_table(quiet):
    rng = np.random.default_rng(0)
    rows = pd.DataFrame(rng.integers(0, 3, (500, 20)), columns=[f"q{i}" for i in range(20)])
    wide = anofa.anofa("~ " + " + ".join(rows), rows).fit()
    narrow = anofa.anofa("~ q3*q1", rows).fit()
    for verb in VERBS:
        pd.testing.assert_frame_equal(getattr(wide, verb)("q3*q1"), getattr(narrow, verb)())


@pytest.mark.parametrize("verb", [*VERBS, "effect_sizes"])
def test_every_verb_prints_in_every_format(fit, verb):
    report = anofa.report(getattr(fit([[12, 5], [3, 10]], LABELS), verb)())
    assert "a<b>" in report.as_text() and "a&lt;b&gt;" in report.as_html()
    assert "x_1 & <i>" not in report.as_html() + report.as_latex()
    assert "|" in report.as_markdown() and len(report.as_csv().splitlines()) > 2


def test_sentences_carry_the_statistic_behind_the_pvalue(job, nhanes):
    assert "(9, N = 96) = 5.97" in anofa.report(job.association_tests()).apa("Pearson")
    assert "(1.92, 30.77) = 3.15" in anofa.report(nhanes("~ race*high").association_tests()).apa(
        "Pearson"
    )


@pytest.mark.parametrize("verb", VERBS)
def test_every_verb_says_what_it_dropped_and_summed_over(quiet, notes, verb):
    rows = pd.DataFrame(np.random.default_rng(0).integers(0, 2, (99, 3)), columns=list("ABC"))
    results = anofa.anofa("~ A*B*C", rows.assign(A=rows["A"].mask(rows.index < 7))).fit()
    found = notes(getattr(results, verb)("A*B"))
    assert "7 " in found.partition("Summed")[0] and "Summed over C." in found


def test_the_sentence_of_a_risk_says_which_it_is(admissions):
    sentence = anofa.report(admissions.association_measures("Gender*Admit")).apa("risk_ratio")
    assert "Admit = Rejected, in Gender = Female against Male" in sentence
