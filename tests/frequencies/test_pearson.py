import functools

import numpy as np
import pytest
from hypothesis import given
from numpy.testing import assert_allclose
from oracle import NAMES, crossing, frame_of, tables
from scipy import stats

import anofa
from anofa.datasets import load


def partition(table, formula=None, **options):
    return anofa.anofa(
        formula or crossing(table), frame_of(table), family="pearson", **options
    ).fit()


def test_lang_is_table_2_of_lombardo_takane_and_beh():
    model = anofa.anofa("count ~ A*B*C", load("lang"), family="pearson", margins="uniform")
    table = model.fit().anova_table()
    assert list(table) == ["chi2", "df", "pvalue", "eta2"]
    assert_allclose(
        table["chi2"], [0.017, 0.424, 1.373, 0.153, 0.153, 4.898, 1.373, 8.39], atol=6e-4
    )


@given(tables(2, zeros=False))
def test_observed_margins_give_scipys_tests(table):
    found = partition(table).anova_table()
    for row, part in (("Total", table), ("A:B", table.reshape(*table.shape[:2], -1).sum(axis=2))):
        expected = stats.chi2_contingency(part, correction=False)
        assert_allclose(found.loc[row].iloc[:3], [expected[0], expected[2], expected[1]], atol=1e-8)
    assert "A" not in found.index


@given(tables(2, 4, zeros=False))
def test_mixed_margins_are_the_papers_kronecker_projections(table):
    shares = [
        np.moveaxis(table, a, 0).reshape(k, -1).sum(1) / table.sum()
        for a, k in enumerate(table.shape)
    ]
    shares[0] = np.arange(1, len(table) + 1) / sum(range(len(table) + 1))
    found = partition(
        table, margins={"A": {f"l{i}": p for i, p in enumerate(shares[0])}}
    ).anova_table()
    scaled = table.ravel() / np.sqrt(table.sum() * functools.reduce(np.kron, shares))
    for term in found.index[:-1]:
        onto = [np.sqrt(np.outer(p, p)) for p in shares]
        parts = [
            np.eye(len(r)) - r if name in term else r for name, r in zip(NAMES, onto, strict=False)
        ]
        expected = scaled @ functools.reduce(np.kron, parts) @ scaled
        assert found.at[term, "chi2"] == pytest.approx(expected, abs=1e-7)


@given(tables(2))
def test_rows_add_up_with_zeros_and_a_residual(quiet, table):
    for formula in (None, "count ~ " + "+".join(NAMES[: table.ndim])):
        for margins in (None, "uniform", {"B": "uniform"}):
            found = partition(table, formula, margins=margins).anova_table()[["chi2", "df"]]
            assert_allclose(found.iloc[:-1].sum(), found.loc["Total"], atol=1e-7)


def test_one_factor_is_tested_against_equal_shares():
    found = partition(np.array([10, 20, 33])).anova_table()
    assert found.at["A", "pvalue"] == pytest.approx(stats.chisquare([10, 20, 33]).pvalue)


def test_follow_ups_are_the_tests_of_each_slice():
    table = np.random.default_rng(0).poisson(20, (3, 4, 2))
    results = partition(table)
    inside = [stats.chi2_contingency(table[..., k]).statistic for k in range(2)]
    assert_allclose(results.simple_effects("A*B", "D")["chi2"], inside)
    assert_allclose(results.simple_effects("A", "D")["chi2"], stats.chisquare(table.sum(1))[0])
    pair = results.posthoc("A", across="B")["chi2"].iloc[0]
    assert pair == pytest.approx(stats.chi2_contingency(table.sum(2)[:2]).statistic)
    step = anofa.compare(partition(table, "count ~ A + B + D"), partition(table, "count ~ A*B + D"))
    assert step["chi2"].iloc[1] == pytest.approx(results.anova_table().at["A:B", "chi2"])


def test_summary_notes_a_rejected_margin_and_a_term_above_a_strong_one():
    model = anofa.anofa(
        "count ~ year*gender*race", load("twins"), family="pearson", margins={"gender": "uniform"}
    )
    first, second = model.fit().summary().notes
    assert "margin of gender is rejected" in first and second.startswith("year:gender:race")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda t: partition(t, structural_zeros=[{"A": "l0", "B": "l0"}]), "complete table"),
        (lambda t: partition(t).anova_table(2), "typ does not apply"),
        (lambda t: partition(t).comparisons(), "family='g'"),
        (lambda t: partition(t).kway_table(), "family='g'"),
        (lambda t: partition(t).model.fit("williams"), "takes none"),
        (lambda t: partition(t.sum(0), margins="observed"), "nothing to test"),
    ],
)
def test_what_has_no_meaning_is_refused(call, message):
    with pytest.raises(anofa.OptionError, match=message):
        call(np.array([[0, 5], [6, 7]]))
