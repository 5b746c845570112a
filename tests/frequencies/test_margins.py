"""What a table is tested against, cells that are unknown, and tests that need only margins."""

import itertools

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import anofa

PEAS = {"yellow round": 315, "yellow wrinkled": 101, "green round": 108, "green wrinkled": 32}
RATIOS = dict(zip(PEAS, [9, 3, 3, 1], strict=True))


@pytest.mark.parametrize(
    "margins",
    [[9, 3, 3, 1], np.array([9, 3, 3, 1]) / 16, {"A": (9, 3, 3, 1)}, {"A": RATIOS}, RATIOS],
)
def test_margins_may_be_ratios(margins):
    model = anofa.ANOFA(list(PEAS.values()), {"A": list(PEAS)}, family="pearson", margins=margins)
    expected = stats.chisquare(list(PEAS.values()), np.array([9, 3, 3, 1]) * 556 / 16)
    assert_allclose(model.fit().anova_table().loc["A", ["chi2", "pvalue"]], expected)


def test_ratios_that_meet_sorted_labels_say_so():
    data = {"kind": list(PEAS), "n": list(PEAS.values())}
    with pytest.warns(anofa.AnofaWarning, match="green round: 9.*dict from level"):
        anofa.anofa("n ~ kind", data, margins=[9, 3, 3, 1])
    assert anofa.anofa("n ~ kind", data, margins=RATIOS).fit().anova_table()["pvalue"].iloc[0] > 0.9


@pytest.mark.parametrize(
    ("table", "margins", "message"),
    [
        ([3, 4, 5], [1, 2], "one number for each"),
        ([3, 4], [0.5, 0.4], "sum to 0.9"),
        ([3, 4], [1, -1], "positive ratios"),
        ([[3, 4], [5, 6]], [1, 2], r"\{'A': \[1, 1\]\}"),
    ],
)
def test_bad_ratios(table, margins, message):
    with pytest.raises(anofa.OptionError, match=message):
        anofa.ANOFA(table, margins=margins)


def test_simple_effects_of_unequal_groups_point_to_observed_margins():
    def notes_and_pvalues(table, margins=None):
        found = anofa.ANOFA(table, margins=margins).fit().simple_effects("A", by="B")
        return " ".join(found.attrs["notes"]), found["pvalue"]

    alike = [[100, 200, 100], [50, 100, 50]]
    assert "margins={'A': 'observed'}" in notes_and_pvalues(alike)[0]
    notes, pvalues = notes_and_pvalues(alike, {"A": "observed"})
    assert "unequal" not in notes
    assert_allclose(pvalues, 1, atol=1e-5)
    assert "unequal" not in notes_and_pvalues([[100, 200, 100], [200, 100, 105]])[0]


def test_a_missing_count_is_unknown_in_every_verb(quiet):
    data = {"A": list("aabbcc"), "B": list("xyxyxy"), "n": [10, 20, 30, np.nan, 12, 14]}
    results = anofa.anofa("n ~ A*B", data).fit()
    # anova(glm(n ~ A*B, poisson)), which drops the row
    assert_allclose(results.anova_table().loc["A:B", ["G", "df"]], [0.9605, 1], atol=5e-5)
    assert "1 is unknown" in dict(results.summary().facts)["Observations"]
    assert "Unknown or empty cells reduce the df of A:B" in " ".join(results.summary().notes)
    assert results.estimates()["estimate"].isna().tolist() == [False] * 3 + [True] + [False] * 2
    assert results.estimates("A")["estimate"].isna().tolist() == [False, True, False]
    assert np.isnan(results.cell_table().loc[("b", "y"), ["observed", "pvalue"]]).all()
    assert "missing counts" in " ".join(results.posthoc("A").attrs["notes"])
    with pytest.raises(anofa.OptionError, match="missing count. Use family='g'"):
        anofa.anofa("n ~ A*B", data, family="pearson")


def test_unused_levels_do_not_inflate_williamss_correction(quiet):
    data = pd.DataFrame({"A": [0, 0, 1, 1, 2, 2], "B": list("xyxyxy"), "n": [10, 5, 4, 12, 7, 3]})
    used, padded = (
        anofa.anofa("n ~ A*B", frame).fit()
        for frame in (data, data.assign(A=pd.Categorical(data["A"], range(30))))
    )
    assert_allclose(padded.anova_table().at["A:B", "correction"], 1 + 35 / (6 * 2 * 41))
    for verb in (
        lambda r: r.contrasts("B", "helmert", across="A"),
        lambda r: r.select(alpha=0.001).path,
    ):
        assert_allclose(
            verb(padded)["pvalue"].dropna().iloc[0], verb(used)["pvalue"].dropna().iloc[0]
        )


def test_percentages_within_a_factor_have_exact_binomial_limits():
    results = anofa.ANOFA([[3, 17], [40, 60]], ["arm", "cured"]).fit()
    shares = results.estimates(percent="arm")
    limits = stats.binomtest(3, 20).proportion_ci()
    assert_allclose(shares.iloc[0, :3], [15, 100 * limits.low, 100 * limits.high])
    pd.testing.assert_frame_equal(shares, results.estimates(percent="row"))
    assert_allclose(results.estimates(percent="column")["estimate"].iloc[0], 100 * 3 / 43)
    assert_allclose(results.estimates(percent="total")["estimate"].sum(), 100)
    assert "Percent within arm" in results.plot(percent="arm").get_ylabel()
    with pytest.raises(anofa.OptionError, match="some, but not all"):
        results.estimates("arm", percent="arm")
    with pytest.raises(anofa.OptionError, match="weights= does not apply"):
        results.posthoc("arm", weights="proportional")


def test_each_level_against_a_control_is_some_of_the_pairs():
    results = anofa.ANOFA([30, 45, 20]).fit()
    found, pairs = results.posthoc("A", control=0), results.posthoc("A", adjust=None)
    assert found.index.tolist() == [(1, 0), (2, 0)] and found["estimate"].tolist() == [15, -10]
    assert_allclose(found["pvalue_unadjusted"], pairs["pvalue"].iloc[:2])


@pytest.mark.parametrize(("family", "power"), [("g", 0), ("pearson", 1)])
@pytest.mark.parametrize("items", [7, 30])
def test_marginal_tests_never_build_a_nearly_empty_table(items, family, power):
    names = [f"q{i}" for i in range(items)]
    rows = pd.DataFrame(np.random.default_rng(0).integers(5, size=(900, items)), columns=names)
    results = anofa.anofa(f"~ ({' + '.join(names)})**2", rows, family=family).fit()
    typ = "marginal" if family == "g" else None
    summary = results.summary(typ)
    assert "Total" not in summary.table.index and "no Residual or Total" in summary.notes[0]
    for first, second in list(itertools.combinations(names, 2))[::20]:
        expected = stats.chi2_contingency(pd.crosstab(rows[first], rows[second]), lambda_=power)
        assert_allclose(summary.table.loc[f"{first}:{second}"].iloc[:2], [expected[0], 16])
    pair = anofa.anofa("~ q0*q1", rows, family=family).fit()
    for verb in (lambda r: r.simple_effects("q0", by="q1"), lambda r: r.estimates("q0*q1")):
        assert_allclose(verb(results), verb(pair))
    assert len(results.effect_sizes(typ)) == len(results.power(500, typ=typ)) == len(summary.table)


def test_work_that_needs_too_large_a_table_names_the_tests_that_do_not():
    rows = pd.DataFrame(np.random.default_rng(0).integers(5, size=(300, 20))).add_prefix("q")
    results = anofa.anofa("~ " + " + ".join(rows), rows).fit()
    with pytest.raises(anofa.LimitError, match="typ='marginal'"):
        results.anova_table(2)
    assert len(results.anova_table("marginal")) == 20


def test_forgetting_to_fit_says_so():
    with pytest.raises(AttributeError, match=r"\.fit\(\)\.summary"):
        anofa.ANOFA([3, 4]).summary()
