"""Limits invert the test beside them; so do one-sided tests and tests of equivalence."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from scipy import optimize, stats
from statsmodels.stats.proportion import confint_proportions_2indep, proportion_confint
from statsmodels.stats.weightstats import ttost_ind

import anofa

pytestmark = pytest.mark.usefixtures("quiet")


def study(seed, size=72):
    rng = np.random.default_rng(seed)
    row = np.arange(size)
    a, b, x = row % 3, row // 3 % 2, rng.normal(size=size)
    eta = rng.normal(0, 0.8, (3, 2))[a, b] + 0.3 * x
    return pd.DataFrame(
        {
            "A": np.array(list("abc"))[a],
            "B": np.array(list("uv"))[b],
            "R": rng.choice(list("pqr"), size, p=rng.dirichlet([5, 5, 5])),
            "x": x,
            "y": eta + rng.normal(size=size) * (1 + a / 2),
            "s": (rng.random(size) < 1 / (1 + np.exp(-eta))).astype(int),
            "k": rng.poisson(np.exp(eta - 0.5)),
            "id": row // 3,
            "site": rng.permutation(size) % 18,
        }
    )


DRAWN = {"robust": True, "draws": 199}
FITS = {
    "gaussian": lambda d: anofa.anova("y ~ A*B + x", d).fit(),
    "welch": lambda d: anofa.anova("y ~ A*B", d).fit(robust=True),
    "repeated": lambda d: anofa.anova("y ~ A*B", d, subject="id").fit(),
    "clustered": lambda d: anofa.anova("y ~ A*B", d, cluster="site").fit(),
    "binomial": lambda d: anofa.anova("s ~ A*B", d, family="binomial").fit(),
    "logistic": lambda d: anofa.anova("s ~ A + B + x", d, family="binomial", cluster="site").fit(),
    "poisson": lambda d: anofa.anova("k ~ A*B + x", d, family="poisson").fit(),
    "quasi": lambda d: anofa.anova("k ~ A*B", d, family="quasipoisson").fit(),
    "simulated": lambda d: anofa.anova("k ~ A*B", d, family="poisson").fit(**DRAWN),
    "anopa": lambda d: anofa.anopa("s ~ A*B", d).fit(),
    "anopa within": lambda d: anofa.anopa("s ~ A*B", d, subject="id").fit(robust=True),
}
TABLES = {
    "g": lambda d: anofa.anofa("~ R*B", d).fit(),
    "pearson": lambda d: anofa.anofa("~ R*B", d, family="pearson", margins="uniform").fit(),
    "clustered table": lambda d: anofa.anofa("~ R*B", d, cluster="site").fit(),
    "simulated table": lambda d: anofa.anofa("~ R*B", d).fit(**DRAWN),
}


def assert_agree(table, alpha):
    table = table[table["pvalue"].notna() & table["estimate"].notna()]
    table = table[(table["pvalue"] - alpha).abs() > 1e-4]
    excludes_zero = (table["lower"] > 0) | (table["upper"] < 0)
    assert excludes_zero.tolist() == (table["pvalue"] < alpha).tolist()
    assert (table["lower"] <= table["estimate"] + 1e-9).all()
    assert (table["estimate"] <= table["upper"] + 1e-9).all()


@pytest.mark.parametrize("name", FITS)
@settings(max_examples=12)
@given(
    seed=st.integers(0, 10_000),
    adjust=st.sampled_from([None, "tukey", "dunnett", "bonferroni", "sidak", "scheffe"]),
    level=st.sampled_from([0.6, 0.8, 0.95]),
    alternative=st.sampled_from(["two-sided", "greater", "less"]),
)
def test_an_interval_excludes_zero_exactly_when_its_test_rejects(
    name, seed, adjust, level, alternative
):
    alternative = "two-sided" if adjust in ("tukey", "scheffe") else alternative
    fit, asked = FITS[name](study(seed)), {"level": level, "alternative": alternative}
    control = "a" if adjust == "dunnett" else None
    assert_agree(fit.posthoc("A", "B", adjust, control=control, **asked), 1 - level)
    if adjust not in ("tukey", "dunnett"):
        assert_agree(fit.contrasts("A", "poly", across="B", adjust=adjust, **asked), 1 - level)


@pytest.mark.parametrize("name", TABLES)
@settings(max_examples=15)
@given(
    seed=st.integers(0, 10_000),
    size=st.sampled_from([18, 72]),
    adjust=st.sampled_from([None, "bonferroni"]),
    level=st.sampled_from([0.6, 0.8, 0.95]),
    alternative=st.sampled_from(["two-sided", "greater", "less"]),
)
def test_and_so_in_a_table_of_frequencies(name, seed, size, adjust, level, alternative):
    fit = TABLES[name](study(seed, size))
    asked = {"adjust": adjust, "level": level, "alternative": alternative}
    assert_agree(fit.posthoc("R", by="B", **asked), 1 - level)
    assert_agree(fit.posthoc("R", across="B", **asked), 1 - level)
    assert_agree(fit.contrasts("R", "helmert", **asked), 1 - level)
    assert_agree(fit.contrasts("R", "poly", across="B", **asked), 1 - level)


@pytest.mark.parametrize("name", FITS | TABLES)
def test_equivalence_is_shown_just_when_the_bound_passes_the_limits(name):
    fit, factor = (FITS | TABLES)[name](study(1)), "A" if name in FITS else "R"
    first = fit.posthoc(factor, adjust=None, level=0.9).iloc[0]
    bound = max(-first["lower"], first["upper"])
    table = fit.posthoc(factor, adjust=None, equivalence=bound)
    assert table["pvalue"].iloc[0] == approx(0.05, abs=1e-5)
    assert table["lower"].iloc[0] == approx(first["lower"])


def deviance_with(fit, column, value):
    model = fit.model
    place = model.exog_names.index(column)
    rest, offset = np.delete(model.exog, place, axis=1), value * model.exog[:, place]
    return sm.GLM(model.endog, rest, model.family, offset=offset).fit(tol=1e-12).deviance


@pytest.mark.parametrize(
    ("response", "family"), [("s", "binomial"), ("k", "poisson"), ("k", "quasipoisson")]
)
def test_limits_of_counts_are_those_of_the_profile_likelihood(response, family):
    fit = anofa.anova(f"{response} ~ A + B + x", study(2), family=family).fit()
    glm = fit.to_glm()
    critical = stats.f.ppf(0.9, 1, 67) * fit.scale if "quasi" in family else stats.chi2.ppf(0.9, 1)
    pair, slope = fit.posthoc("B", control="u", level=0.9), fit.slopes("x", level=0.9)
    for column, table in (("B[T.v]", pair), ("x", slope)):
        for limit in table[["lower", "upper"]].iloc[0]:
            assert deviance_with(glm, column, limit) - glm.deviance == approx(critical, abs=1e-5)


def test_a_group_with_no_events_has_one_finite_limit():
    data = pd.DataFrame({"g": ["a", "b"], "k": [0, 9]})
    row = anofa.anova("k ~ g", data, family="poisson").fit().posthoc("g").iloc[0]
    # Given the total, the second count is binomial, and G is 2 * 9 * log(1 + ratio).
    assert row["ratio_upper"] == approx(np.expm1(stats.chi2.ppf(0.95, 1) / 18), rel=1e-4)
    assert row["ratio_lower"] == 0


@pytest.mark.parametrize("counts", [[30, 12], [7, 0], [0, 3], [1, 1], [4e8, 3.9e8]])
def test_pearsons_difference_of_two_counts_has_wilsons_limits(counts):
    row = anofa.ANOFA(np.array(counts), family="pearson").fit().posthoc("A").iloc[0]
    shares = np.array(proportion_confint(counts[0], sum(counts), method="wilson"))
    assert row[["lower", "upper"]].tolist() == approx((2 * shares - 1) * sum(counts), rel=1e-6)


@pytest.mark.parametrize("counts", [[20, 8, 15], [6, 0, 4]])
def test_a_difference_of_counts_inverts_the_multinomial_likelihood(counts):
    counts, total = np.array(counts), sum(counts)
    row = anofa.ANOFA(counts).fit(correction=None).posthoc("A", adjust=None).iloc[0]

    def g(second, difference):
        fit = np.array([second + difference, second, total - 2 * second - difference])
        return 2 * stats.entropy(counts, fit) * total

    for limit in row[["lower", "upper"]]:
        bounds = max(0, -limit), (total - limit) / 2
        best = optimize.minimize_scalar(g, bounds=bounds, args=(limit,), options={"xatol": 1e-10})
        assert best.fun == approx(stats.chi2.ppf(0.95, 1), abs=1e-5)


def test_a_pair_across_two_levels_is_a_log_odds_ratio():
    counts = np.array([[12, 5], [6, 14]])
    row = anofa.ANOFA(counts, family="pearson").fit().posthoc("A", across="B").iloc[0]
    score = confint_proportions_2indep(12, 17, 6, 20, "score", "odds-ratio", correction=False)
    assert row[["ratio", "ratio_lower", "ratio_upper"]].tolist() == approx([5.6, *score], rel=1e-4)
    assert row["se"] == approx(np.sqrt((1 / counts).sum()))


def test_scores_across_two_levels_are_the_slopes_of_a_logistic_regression():
    counts = np.array([[3, 17], [8, 11], [9, 12], [15, 4]])
    table = anofa.ANOFA(counts).fit(correction=None).contrasts("A", "poly", across="B")
    linear = np.array([-3, -1, 1, 3]) / np.sqrt(20)
    glm = sm.GLM(counts, sm.add_constant(linear), sm.families.Binomial()).fit()
    assert table.loc["linear", ["estimate", "se"]].tolist() == approx(
        [glm.params[1], glm.bse[1]], rel=1e-5
    )
    rise = deviance_with(
        sm.GLM(*expanded(counts, linear), sm.families.Binomial()).fit(),
        "x1",
        table["upper"].iloc[0],
    )
    least = sm.GLM(*expanded(counts, linear), sm.families.Binomial()).fit().deviance
    assert rise - least == approx(3.841459, abs=1e-5)


def expanded(counts, scores):
    rows = np.repeat(np.arange(counts.size), counts.ravel())
    return 1 - rows % 2, sm.add_constant(scores[rows // 2])


@pytest.mark.parametrize("alternative", ["greater", "less", "two-sided"])
def test_dunnetts_method_is_scipys(alternative, warpbreaks):
    fit = anofa.anova("breaks ~ tension", warpbreaks).fit()
    table = fit.posthoc("tension", control="M", alternative=alternative, level=0.9)
    groups = {name: own["breaks"] for name, own in warpbreaks.groupby("tension")}
    others = [groups[level] for level, _ in table.index]
    theirs = stats.dunnett(*others, control=groups["M"], alternative=alternative, random_state=1)
    assert table["pvalue"].tolist() == approx(theirs.pvalue, abs=1e-3)
    limits = theirs.confidence_interval(0.9)
    assert approx(np.array(limits), abs=0.05) == table[["lower", "upper"]].to_numpy().T


def test_equivalence_and_non_inferiority_are_statsmodels(warpbreaks):
    fit = anofa.anova("breaks ~ wool", warpbreaks).fit()
    both, above, below = ttost_ind(
        *(own["breaks"] for _, own in warpbreaks.groupby("wool")), -12, 12
    )
    for alternative, pvalue in (("two-sided", both), ("greater", above[1]), ("less", below[1])):
        table = fit.posthoc("wool", equivalence=12, alternative=alternative)
        assert table["pvalue"].iloc[0] == approx(pvalue)
    sentence = anofa.report(fit.posthoc("wool", equivalence=12)).apa()
    assert "significantly inside the equivalence bounds of ±12" in sentence and "90% CI" in sentence
    assert "95% CI" in anofa.report(fit.posthoc("wool", equivalence=12, level=0.95)).apa()


def test_a_sentence_says_why_its_interval_gives_another_verdict(warpbreaks):
    fit = anofa.anova("breaks ~ wool*tension", warpbreaks).fit()
    holm = fit.posthoc("tension", adjust="holm", level=0.98)
    assert "Bonferroni’s" in anofa.report(holm).apa(("L", "M"), alpha=0.02)
    tukey = anofa.report(fit.posthoc("tension"))
    assert "matches a test at α = .05" in tukey.apa(("L", "M"), alpha=0.01)
    assert "another verdict" not in tukey.apa()


def test_a_later_score_says_so_only_where_its_limits_disagree():
    halving = anofa.ANOFA(np.array([800, 400, 200, 100])).fit().contrasts("A", "poly")
    assert "allows for the scores before it" in anofa.report(halving).apa("quadratic")
    assert any("quadratic" in note for note in halving.attrs["notes"] if note.code == "limits")
    flat = anofa.ANOFA(np.array([100, 104, 97, 99])).fit().contrasts("A", "poly")
    assert "another verdict" not in str(anofa.report(flat))


@pytest.mark.parametrize(
    ("name", "asked", "message"),
    [
        ("gaussian", {"adjust": "tukey", "equivalence": 1}, "adjust='holm'"),
        ("gaussian", {"adjust": "scheffe", "alternative": "less"}, "one-sided"),
        ("gaussian", {"equivalence": -1}, "equivalence"),
        ("gaussian", {"alternative": "more"}, "greater"),
        ("gaussian", {"level": 95}, "level"),
        ("gaussian", {"level": 0.4, "alternative": "less"}, "above 0.5"),
        ("gaussian", {"level": 0.9, "across": "A"}, "one df"),
        ("g", {"alternative": "less", "across": "R"}, "one df"),
        ("g", {"adjust": "tukey"}, "adjust='holm'"),
    ],
)
def test_what_has_no_meaning_is_refused(name, asked, message):
    with pytest.raises(anofa.OptionError, match=message):
        (FITS | TABLES)[name](study(0)).posthoc("B", **asked)


def test_a_side_is_refused_against_unequal_shares():
    fit = anofa.ANOFA(np.array([90, 31]), margins=[3, 1]).fit()
    with pytest.raises(anofa.OptionError, match="unequal shares"):
        fit.posthoc("A", alternative="greater")
