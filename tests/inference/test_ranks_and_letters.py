"""Rank tests against scipy, statsmodels and R; weighted kappa; and the letters of estimates."""

import itertools

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from scipy import stats
from statsmodels.stats.contingency_tables import cochrans_q, mcnemar
from statsmodels.stats.inter_rater import cohens_kappa

import anofa
from anofa.inference.verbs.letters import letter_groups

pytestmark = pytest.mark.usefixtures("quiet")


def test_kruskal_wallis_in_each_slice(warpbreaks):
    for family in ("gaussian", "poisson"):
        fit = anofa.anova("breaks ~ wool*tension", warpbreaks, family=family).fit()
        table = fit.rank_tests("tension", by="wool")
        for wool, own in warpbreaks.groupby("wool"):
            h, p = stats.kruskal(*(cell["breaks"] for _, cell in own.groupby("tension")))
            assert table.loc[wool, "Kruskal-Wallis"].tolist() == approx([h, 2, p, h / 26])
        assert not table.attrs["notes"]


def test_dunns_test_of_two_groups_is_the_rank_sum_test(warpbreaks):
    row = anofa.anova("breaks ~ wool", warpbreaks).fit().rank_tests("wool", pairs=True).iloc[0]
    groups = [own["breaks"] for _, own in warpbreaks.groupby("wool")]
    u, p = stats.mannwhitneyu(*groups, use_continuity=False, method="asymptotic")
    assert row[["pvalue", "rank_biserial"]].tolist() == approx([p, 2 * u / 27**2 - 1])


def test_dunns_tests_add_up_to_kruskal_and_wallis(warpbreaks):
    fit = anofa.anova("breaks ~ tension", warpbreaks).fit()
    pairs = fit.rank_tests("tension", pairs=True)
    assert (pairs["statistic"] ** 2).sum() * 2 / 3 == approx(10.809265271)  # R's kruskal.test
    assert pairs["pvalue"].min() == approx(3 * pairs["pvalue_unadjusted"].min())


def test_friedman_and_signed_ranks():
    growth = anofa.datasets.load("growth")
    fit = anofa.anova("distance ~ sex*age", growth, subject="id").fit()
    wide = growth.pivot(index="id", columns="age", values="distance")
    q, p = stats.friedmanchisquare(*wide.to_numpy().T)
    assert fit.rank_tests("age").loc["Friedman"].tolist() == approx([q, 3, p, q / 81])
    first = fit.rank_tests("age", pairs=True).iloc[0]  # R's wilcox.test
    assert first[["statistic", "pvalue_unadjusted"]].tolist() == approx([63, 0.01293532472])
    means = growth.groupby(["sex", "id"], observed=True)["distance"].mean()
    between = stats.kruskal(means["Male"], means["Female"]).statistic
    assert fit.rank_tests("sex").loc["Kruskal-Wallis", "statistic"] == approx(between)


def test_cochrans_q_and_its_pairs():
    wide = (np.random.default_rng(3).random((30, 3)) < [0.3, 0.5, 0.7]).astype(int)
    long = pd.DataFrame({"s": wide.ravel(), "time": list("abc") * 30, "id": np.arange(90) // 3})
    long["group"] = np.where(long["id"] % 3, "u", "v")
    logistic = anofa.anova("s ~ time", long, family="binomial", subject="id")
    for model in (anofa.anopa("s ~ group*time", long, subject="id"), logistic):
        row = model.fit().rank_tests("time").loc["Cochran's Q"]
        assert row[["statistic", "pvalue"]].tolist() == approx(
            [cochrans_q(wide).statistic, cochrans_q(wide).pvalue]
        )
        pair = model.fit().rank_tests("time", pairs=True, adjust=None).loc["a", "c"]
        assert pair["pvalue"] == approx(mcnemar(pd.crosstab(wide[:, 0], wide[:, 2])).pvalue)
    gappy = (
        anofa.anova("s ~ time", long[1:], family="binomial", subject="id").fit().rank_tests("time")
    )
    assert gappy["statistic"].iloc[0] == approx(cochrans_q(wide[1:]).statistic)
    assert [note.code for note in gappy.attrs["notes"]] == ["rows-left-out"]


def test_counted_successes_are_ranked_as_single_trials():
    data = pd.DataFrame({"g": list("abc"), "k": [3, 7, 12], "n": [20, 18, 21]})
    pearson = stats.chi2_contingency(np.c_[data["k"], data["n"] - data["k"]]).statistic
    for model in (
        anofa.anopa("k ~ g", data, trials="n"),
        anofa.anova("k ~ g", data, family="binomial", trials="n"),
    ):
        assert model.fit().rank_tests("g")["statistic"].iloc[0] == approx(pearson * 58 / 59)


def test_rank_tests_are_refused_under_a_design_and_in_a_table(warpbreaks, landis):
    clustered = anofa.anova("breaks ~ wool", warpbreaks, cluster=np.arange(54) // 3).fit()
    with pytest.raises(anofa.OptionError, match="independent"):
        clustered.rank_tests("wool")
    with pytest.raises(anofa.OptionError, match="ordinal_table"):
        landis.rank_tests("source")


def test_weighted_kappa_and_its_limits():
    fit = anofa.anofa("count ~ right*left", anofa.datasets.load("vision")).fit()
    for weights in ("linear", "quadratic"):
        theirs = cohens_kappa(fit.model.counts.copy(), wt=weights)
        row = fit.association_measures().loc[f"kappa_{weights}"]
        assert row["estimate"] == approx(theirs.kappa)
        assert row["upper"] - row["lower"] == approx(2 * 1.959964 * theirs.std_kappa, rel=1e-3)


def test_weighted_kappa_counts_the_step_that_one_rater_never_uses():
    counts = np.array([[9, 2, 1, 0], [0, 0, 0, 0], [2, 3, 8, 2], [0, 1, 3, 7]])
    levels = {"first": list("acd"), "second": list("abcd")}
    table = anofa.ANOFA(counts[[0, 2, 3]], levels).fit().association_measures()
    assert table.loc["kappa_linear", "estimate"] == approx(cohens_kappa(counts, wt="linear").kappa)
    levels = {"first": list("badc"), "second": list("abcd")}
    assert "kappa_linear" not in anofa.ANOFA(counts + 1, levels).fit().association_measures().index


@given(st.sets(st.sampled_from(list(itertools.combinations(range(7), 2)))))
def test_two_items_share_a_letter_unless_they_differ(differing):
    groups = letter_groups(list(range(7)), sorted(differing))
    for pair in itertools.combinations_with_replacement(range(7), 2):
        assert any({*pair} <= group for group in groups) == (pair not in differing)


@pytest.mark.parametrize("family", ["gaussian", "poisson"])
@pytest.mark.parametrize("adjust", [True, "none"])
def test_letters_follow_posthoc(family, adjust, warpbreaks):
    fit = anofa.anova("breaks ~ wool*tension", warpbreaks, family=family).fit()
    table = fit.estimates(level=0.9, letters=adjust)
    pvalues = fit.posthoc(["wool", "tension"], adjust="default" if adjust is True else None)[
        "pvalue"
    ]
    shared = [bool({*a} & {*b}) for a, b in itertools.combinations(table["letters"], 2)]
    assert shared == (pvalues >= 0.1).tolist()
    assert table["letters"][table["estimate"].idxmax()].startswith("a")
    drawn = [
        text.get_text().replace("\n", "") for text in fit.plot(level=0.9, letters=adjust).texts
    ]
    assert drawn == table["letters"].tolist()


def test_a_mean_that_does_not_exist_has_no_letter(warpbreaks):
    fewer = warpbreaks[(warpbreaks["wool"] == "A") | (warpbreaks["tension"] != "M")]
    for formula in ("breaks ~ wool*tension", "breaks ~ wool/tension"):
        table = anofa.anova(formula, fewer).fit().estimates(letters=True)
        assert table["letters"].tolist() == ["a", "b", "b", "b", "", "b"]


def test_a_cell_that_cannot_occur_has_no_letter():
    fit = anofa.ANOFA(np.array([[50, 0], [52, 20]]), structural_zeros=[{"A": 0, "B": 1}]).fit()
    assert fit.estimates(letters=True)["letters"].tolist() == ["a", "", "a", "b"]
    assert "does not allow for the structural zeros" in anofa.report(fit.posthoc("B")).apa()


def test_cells_of_a_repeated_and_a_between_factor_are_refused():
    fit = anofa.anova("distance ~ sex*age", anofa.datasets.load("growth"), subject="id").fit()
    with pytest.raises(anofa.OptionError, match="others in `by`"):
        fit.rank_tests("sex*age")
