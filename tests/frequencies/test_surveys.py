"""Tables of weighted, clustered and repeated observations: Rao and Scott's F in every verb."""

import numpy as np
import pandas as pd
import patsy
import pytest
import statsmodels.api as sm
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import linalg, stats

import anofa

DESIGN = {"weights": "weight", "cluster": "psu", "strata": "stratum"}
F_TEST = ["F", "df_num", "df_den", "pvalue"]


@pytest.fixture(scope="module")
def nhanes():
    return anofa.datasets.load("nhanes")


@pytest.fixture(scope="module")
def race(nhanes):
    return anofa.anofa("~ race*high", nhanes, **DESIGN).fit()


def answers(rng, people=40, times=3):
    person, time = np.divmod(np.arange(people * times), times)
    latent = rng.normal(size=people)[person] + rng.normal(size=len(person)) + 0.3 * time
    return pd.DataFrame({"id": person, "group": person % 2, "time": time, "answer": latent > 0})


@pytest.mark.parametrize(
    ("terms", "design", "expected"),
    [  # survey::svychisq
        ("race*high", DESIGN, [3.1513511025, 1.9229687680, 30.7675002877, 0.0586743957]),
        ("race*age", {"weights": "weight"}, [31.08589934, 7.124431237, 55891.16305, 4.9607978e-44]),
        (
            "race*age",
            {"weights": "weight", "strata": "stratum"},
            [31.10830740, 7.116501955, 55729.32681, 5.105337232e-44],
        ),
    ],
)
def test_pearsons_parts_are_svychisq(nhanes, terms, design, expected):
    table = anofa.anofa(f"~ {terms}", nhanes, family="pearson", **design).fit().anova_table()
    assert_allclose(table[F_TEST].iloc[0], expected, rtol=1e-6)


def test_g_has_the_design_effects_of_svyloglin(nhanes):
    # anova(svyloglin(~ (age + sex + high)^2), update(., ~ . + age:sex:high))
    results = anofa.anofa("~ age*sex*high", nhanes, **DESIGN).fit()
    table = results.anova_table(2)
    assert_allclose(table.loc["age:sex:high", ["G", "design_effect"]], [32.9, 1.386], rtol=0.001)

    smaller = anofa.anofa("~ (age + sex + high)**2", nhanes, **DESIGN).fit()
    top = table.loc["age:sex:high", F_TEST]
    assert_allclose(anofa.compare(smaller, results)[F_TEST].iloc[1], top)
    assert_allclose(results.kway_table().loc[3, F_TEST], top)
    assert_allclose(smaller.anova_table().loc["Residual", F_TEST], top)


@pytest.mark.filterwarnings("ignore:Perfect separation", "ignore:divide by zero")
@pytest.mark.parametrize("typ", [1, 2, "partial"])
def test_every_row_follows_from_a_glm_and_the_clusters_scores(nhanes, typ):
    results = anofa.anofa("~ age*sex*high", nhanes, **DESIGN).fit()
    rows = nhanes.assign(w=nhanes["weight"] / nhanes["weight"].mean())
    cells = rows.groupby(["age", "sex", "high"], observed=True)["w"].sum().reset_index()
    place = rows.groupby(["age", "sex", "high"], observed=True).ngroup()
    table = results.anova_table(typ)
    for term, models in results.comparisons(typ).iterrows():
        null, full = (np.asarray(patsy.dmatrix(model, cells)) for model in models)
        small, large = (sm.GLM(cells["w"], x, sm.families.Poisson()).fit() for x in (null, full))
        left = full - null @ sm.WLS(full, null, large.mu).fit().params
        tested = linalg.orth(left, 1e-8)
        scores = pd.DataFrame(tested[place] * rows[["w"]].to_numpy())
        totals = scores.groupby([rows["stratum"], rows["psu"]]).sum()
        variance = sum(len(t) * np.atleast_2d(t.cov()) for _, t in totals.groupby(level=0))
        delta = np.linalg.solve(tested.T @ (tested * large.mu[:, None]), variance)
        g, trace = small.deviance - large.deviance, np.trace(delta)
        expected = [g / trace, trace**2 / np.trace(delta @ delta)]
        assert_allclose(table.loc[term, ["F", "df_num"]], expected, rtol=1e-5)


def test_a_simple_effect_is_the_test_of_a_subpopulation(nhanes):
    results = anofa.anofa("~ age*sex*high", nhanes, family="pearson", **DESIGN).fit()
    row = results.simple_effects("sex:high", by="age").iloc[2]
    # svychisq(~ sex + high, subset(design, age == "a3")); R scales the weights within the subset
    assert_allclose(row[["df_num", "df_den"]], [1, 16])
    assert_allclose(row["F"], 1.3640721765, rtol=1e-6)


def test_estimates_have_the_errors_of_the_survey_package(race):
    # svyglm(high ~ race, family = quasibinomial)
    logits = race.bse.iloc[4:]
    assert_allclose(logits, [0.06849111020, 0.08619583652, 0.16254224396, 0.29497584369], 1e-6)
    ratio = race.odds_ratios().iloc[0]
    assert_allclose(ratio[["log_estimate", "log_se"]], [0.20385463410, 0.08619583652], 1e-6)
    assert_allclose(np.log(ratio[["lower", "upper"]]), race.conf_int().iloc[5], 1e-6)
    assert_allclose(ratio["pvalue"], 2 * stats.t.sf(2.36501717862, 16), 1e-6)
    # svyciprop(~ I(race == "r3"), method = "beta")
    share = race.estimates("race", percent="total").iloc[2]
    assert_allclose(share[["lower", "upper"]], [9.513184888, 13.3439615], 1e-6)
    # svycontrast(svymean(~ race), c(1, 0, -1, 0))
    pair = race.posthoc("race").iloc[1]
    assert_allclose(pair[["estimate", "se"]] / race.nobs, [0.039059531, 0.03258], atol=5e-6)


def test_a_pair_across_is_the_test_of_those_two_levels(nhanes, race):
    kept = nhanes.assign(race=nhanes["race"].cat.set_categories(nhanes["race"].cat.categories[1:3]))
    alone = anofa.anofa("~ race*high", kept, **DESIGN).fit().anova_table()
    pair = race.posthoc("race", across="high", adjust=None).iloc[3]
    assert_allclose(pair[F_TEST], alone.loc["race:high", F_TEST], rtol=1e-6)


@settings(max_examples=15)
@given(st.integers(0, 99), st.sampled_from([3, "marginal"]))
def test_equal_weights_have_a_design_effect_of_one(quiet, seed, typ):
    """Exactly so, but for N / (N - 1), where the alternative is saturated."""
    rng = np.random.default_rng(seed)
    rows = pd.DataFrame(rng.integers(0, [3, 2, 2], (70, 3)), columns=list("ABC")).assign(w=7.0)
    results, plain = (anofa.anofa("~ A*B*C", rows, weights=w).fit() for w in ("w", None))
    assert_allclose(results.anova_table(typ)["G"], plain.anova_table(typ)["G"], atol=1e-6)
    for table in (
        results.anova_table(typ),
        results.simple_effects("A*B", by="C"),
        results.contrasts("A", "poly", by="C", across="B").iloc[1::2],
        results.posthoc("A", by="B"),
        results.cell_table("A + B*C"),
    ):
        effects = table["design_effect"].dropna()
        assert len(effects)
        assert_allclose(effects, 70 / 69, rtol=1e-5)


@given(st.integers(0, 99), st.integers(2, 5))
def test_copies_of_a_person_add_no_evidence(quiet, seed, copies):
    rng = np.random.default_rng(seed)
    rows = pd.DataFrame(rng.integers(0, [3, 2], (90, 2)), columns=list("AB")).assign(id=range(90))
    once, counted, repeated = (
        anofa.anofa(formula, data, cluster="id").fit().anova_table()[F_TEST]
        for formula, data in [
            ("~ A*B", rows),
            ("n ~ A*B", rows.assign(n=copies)),
            ("~ A*B", pd.concat([rows] * copies)),
        ]
    )
    assert_allclose(counted, once, atol=1e-8)
    assert_allclose(repeated, once, atol=1e-8)


@pytest.mark.parametrize("typ", [1, 2, 3, "partial", "marginal"])
def test_terms_that_the_design_fixes_have_no_row(typ):
    results = anofa.anofa("~ group*time*answer", answers(np.random.default_rng(0)), subject="id")
    results = results.fit()
    summary = results.summary(typ)
    assert dict(summary.facts)["Fixed by design"] == "time, group:time"
    assert "40 subjects" in dict(summary.facts)["Design"]
    assert not {"time", "group:time"} & set(summary.table.index)
    assert summary.table["pvalue"].notna().all()
    assert list(results.comparisons(typ).index) == list(summary.table.index)
    assert list(results.power(80, typ=typ).index) == list(summary.table.index[:-1])
    assert "group*time" in results.select().path["model"].iloc[-1]


def test_levels_of_a_fixed_factor_are_compared_across_the_answer():
    results = anofa.anofa("~ time*answer", answers(np.random.default_rng(0)), subject="id").fit()
    with pytest.raises(anofa.OptionError, match="design fixes.*`across`"):
        results.posthoc("time")
    assert results.posthoc("time", across="answer")["pvalue"].notna().all()
    assert results.posthoc("time", by="answer")["pvalue"].notna().all()


def test_two_times_give_nearly_mcnemars_test():
    pairs = np.repeat([[0, 0], [0, 1], [1, 0], [1, 1]], [300, 60, 35, 250], axis=0)
    rows = pd.DataFrame(pairs).stack().rename_axis(["id", "time"]).rename("answer").reset_index()
    table = anofa.anofa("~ time*answer", rows, subject="id").fit().anova_table()
    assert_allclose(table.at["time:answer", "F"], (60 - 35) ** 2 / 95, rtol=0.02)


def test_subjects_who_all_change_alike_are_tested_much_as_by_mcnemar():
    rows = pd.DataFrame({"id": np.repeat(range(30), 2), "time": [0, 1] * 30, "answer": [0, 1] * 30})
    table = anofa.anofa("~ time*answer", rows, subject="id").fit().anova_table()
    assert np.log10(table.at["time:answer", "pvalue"]) == pytest.approx(np.log10(2 / 2**30), abs=1)


def test_an_empty_cell_does_not_hide_an_effect():
    rows = pd.DataFrame({"A": [0, 0, 1], "B": [0, 1, 1], "n": [20, 10, 30], "w": [1, 1, 1.0]})
    table = anofa.anofa("n ~ A*B", rows, weights="w").fit().anova_table()
    assert_allclose(table.at["A:B", "F"], table.at["A:B", "G"] * 59 / 60)


@pytest.mark.parametrize(
    ("call", "advice"),
    [
        (lambda r: r.aic, "select\\('p'\\)"),
        (lambda r: r.bic, "anofa.compare"),
        (lambda r: r.select("bic"), "select\\('p'\\)"),
        (lambda r: r.anova_table(draws=99), "Leave it out"),
        (lambda r: r.cressie_read(), "Residual"),
        (lambda r: r.to_glm(), "coefficients"),
        (lambda r: r.model.fit(correction="williams"), "leave correction out"),
    ],
)
def test_what_assumes_independent_rows_is_refused(race, call, advice):
    with pytest.raises(anofa.OptionError, match=advice):
        call(race)


def test_selection_and_comparison_follow_the_design(nhanes, race):
    smaller, path = race.select("p")
    assert_allclose(path["pvalue"].iloc[1], race.anova_table().at["race:high", "pvalue"])
    assert "aic" not in path and "design_effect" in smaller.anova_table()
    unclustered = anofa.anofa("~ race + high", nhanes, weights="weight").fit()
    with pytest.raises(anofa.OptionError, match="same weights, clusters"):
        anofa.compare(unclustered, race)


def test_robust_says_that_it_makes_no_use_of_the_strata(race):
    assert "no use of the strata" in race.model.fit(robust=True).apa()


def test_power_at_the_studys_own_size_is_that_of_its_f(race):
    ratio, df_num, df_den, _ = race.anova_table().loc["race:high", F_TEST]
    expected = stats.ncf.sf(stats.f.isf(0.05, df_num, df_den), df_num, df_den, ratio * df_num)
    assert_allclose(race.power(race.nobs).at["race:high", "power"], expected)


def test_total_leaves_out_a_margin_that_the_strata_fix():
    rng = np.random.default_rng(0)
    rows = pd.DataFrame({"region": ["n"] * 300 + ["s"] * 100, "vote": rng.choice(list("ab"), 400)})
    fixed, observed = (
        anofa.anofa("~ region*vote", rows, strata="region", margins=margins).fit()
        for margins in (None, {"region": "observed"})
    )
    table = fixed.anova_table()
    assert_allclose(table.loc["Total", ["G", "df"]], table[["G", "df"]][:-1].sum())
    assert_allclose(table, observed.anova_table())
    assert_allclose(fixed.kway_table(), observed.kway_table())
    assert fixed.comparisons().equals(observed.comparisons())


def test_a_group_of_few_clusters_is_named_in_every_table_but_a_rare_answer_is_not():
    rows = answers(np.random.default_rng(1)).assign(rare=lambda rows: rows.index < 2)
    assert not anofa.anofa("~ group*rare", rows, cluster="id").fit().anova_table().attrs["notes"]
    results = anofa.anofa("~ group*answer", rows.assign(group=rows.id < 3), cluster="id").fit()
    for table in (results.anova_table(), results.odds_ratios()):
        assert any("only 3 clusters in True" in note for note in table.attrs["notes"])


def test_the_path_of_select_names_the_design_based_test():
    results = anofa.anofa("~ group*answer", answers(np.random.default_rng(1)), cluster="id").fit()
    path = results.select(alpha=1e-6).path
    assert path.at[1, "pvalue"] == pytest.approx(results.anova_table().at["group:answer", "pvalue"])
    assert "Rao and Scott's F" in path.attrs["notes"][-1]
