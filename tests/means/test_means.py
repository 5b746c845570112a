"""Means against statsmodels on random designs, and against R 4.2 (car, emmeans) on warpbreaks."""

import pickle

import numpy as np
import oracle
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.stats.anova import anova_lm

import anofa
from anofa.datasets import load

SEEDS = st.integers(0, 10**6)
FORMULAS = st.sampled_from(["A*B*D", "A*B + x", "A + B*x", "(A + B + D)**2", "x*z + A"])


def unbalanced(seed):
    rng = np.random.default_rng(seed)
    cells = oracle.frame_of(rng.integers(2, 9, (3, 2, 2)))
    data = cells.loc[cells.index.repeat(cells["count"])].reset_index(drop=True)
    x, z = rng.normal(2, 1, (2, len(data)))
    signal = 0.4 * (data.A == "l1") + 0.2 * x
    return data.assign(
        x=x,
        z=z,
        y=rng.normal(signal),
        k=rng.poisson(3 * np.exp(signal)),
        s=rng.binomial(20, 0.3 + signal / 5),
        t=rng.uniform(1, 2, len(data)),
    )


def summed(right):
    return "".join(f"C({sign}, Sum)" if sign in "ABD" else sign for sign in right)


@pytest.fixture
def uneven(warpbreaks):
    return anofa.anova("breaks ~ wool*tension", warpbreaks.drop([0, 1, 2, 19, 40, 41])).fit()


@given(SEEDS, FORMULAS, st.sampled_from([2, 3]))
def test_types_two_and_three_are_anova_lms_under_sum_coding(seed, right, typ):
    data = unbalanced(seed)
    expected = anova_lm(smf.ols(f"y ~ {summed(right)}", data).fit(), typ=typ).drop(
        "Intercept", errors="ignore"
    )
    expected.index = expected.index.str.replace(r"C\((.), Sum\)", r"\1", regex=True)
    found = anofa.anova(f"y ~ {right}", data).fit().anova_table(typ).loc[expected.index]
    assert_allclose(found[["sum_sq", "df", "F", "pvalue"]], expected, rtol=1e-7, atol=1e-10)


@given(SEEDS, FORMULAS)
def test_type_one_follows_the_formula_and_adds_up(seed, right):
    data = unbalanced(seed)
    results = anofa.anova(f"y ~ {right}", data).fit()
    table = results.anova_table(1)
    for term, models in results.comparisons(1).iterrows():
        null, full = (smf.ols(f"y ~ {model}", data).fit().ssr for model in models)
        assert table.at[term, "sum_sq"] == pytest.approx(null - full, abs=1e-9)
    assert table["sum_sq"][:-1].sum() == pytest.approx(len(data) * data.y.var(ddof=0))


@given(SEEDS, FORMULAS, st.sampled_from([1, 2, 3]), st.sampled_from(["binomial", "poisson"]))
def test_g_is_the_drop_in_glm_deviance(seed, right, typ, family):
    data = unbalanced(seed)
    if family == "binomial":
        results = anofa.anova(f"s ~ {right}", data, family=family, trials=20).fit()
        response, options = np.c_[data.s, 20 - data.s], {"family": sm.families.Binomial()}
    else:
        results = anofa.anova(f"k ~ {right}", data, family=family, exposure="t").fit()
        response, options = data.k, {"family": sm.families.Poisson(), "exposure": data.t}
    design = sm.formula.ols(f"y ~ {summed(right)}", data).data.orig_exog
    owner = design.columns.str.replace(r"C\((.), Sum\)\[.*?\]", r"\1", regex=True)
    table = results.anova_table(typ)
    for term, models in results.comparisons(typ).iterrows():
        fits = [
            sm.GLM(
                response, design.loc[:, owner.isin(["Intercept", *m.split(" + ")])], **options
            ).fit()
            for m in models
        ]
        assert table.at[term, "G"] == pytest.approx(fits[0].deviance - fits[1].deviance, abs=1e-6)
    full = sm.GLM(response, design, **options).fit()
    assert results.to_glm().deviance == pytest.approx(full.deviance)
    assert results.dispersion == pytest.approx(full.pearson_chi2 / full.df_resid, rel=1e-6)


def test_type_three_ignores_the_coding_and_to_ols_keeps_it(warpbreaks):
    data = warpbreaks[3:]
    plain = anofa.anova("breaks ~ wool*tension", data).fit()
    formula = "breaks ~ C(wool, Treatment('B'))*C(tension, Helmert)"
    coded = anofa.anova(formula, data).fit()
    assert_allclose(coded.anova_table(3), plain.anova_table(3))
    pd.testing.assert_series_equal(coded.to_ols().params, smf.ols(formula, data).fit().params)
    assert_allclose(anova_lm(plain.to_ols(), typ=2)["sum_sq"], plain.anova_table()["sum_sq"][:-1])


def test_a_nested_term_has_rs_df(warpbreaks):
    table = anofa.anova("breaks ~ wool/tension", warpbreaks).fit().anova_table(1)
    assert_allclose(table[["sum_sq", "df"]][:2], [[450.666667, 1], [3037.03704, 4]])


def test_effect_sizes(warpbreaks):
    row = anofa.anova("breaks ~ wool*tension", warpbreaks).fit().anova_table().loc["tension"]
    effect, error, total = 2034.259259, 5745.111111, 9232.814815
    omega = (effect - 2 * error / 48) / (total + error / 48)
    assert_allclose(
        row[["eta2", "partial_eta2", "omega2"]], [effect / total, effect / (effect + error), omega]
    )


def test_marginal_means_and_pairs_are_those_of_emmeans(uneven):
    means = uneven.estimates("tension")
    assert_allclose(means["estimate"], [38.3611111, 25.7142857, 21.8888889])
    assert_allclose(means["lower"], [32.6319622, 20.2361715, 16.6068746])
    pairs = uneven.posthoc("tension")
    assert_allclose(pairs["se"], [3.92784867, 3.86133278, 3.77082021])
    assert_allclose(pairs["lower"], [3.10414158, 7.09113834, -5.33578735], atol=1e-4)
    for adjust, expected in {
        "tukey": [0.00685287956, 0.000320299817, 0.571972429],
        "scheffe": [0.00972795663, 0.000521161157, 0.601472334],
        "holm": [0.00495296088, 0.00033200461, 0.316165647],
        "bonferroni": [0.00742944132, 0.00033200461, 0.948496941],
    }.items():
        assert_allclose(uneven.posthoc("tension", adjust=adjust)["pvalue"], expected, rtol=1e-5)
    within = [0.000275082921, 0.000641656501, 0.980092035, 0.988290791, 0.163095534, 0.259638447]
    assert_allclose(uneven.posthoc("tension", "wool")["pvalue"], within, rtol=1e-5)


def test_simple_effects_and_contrasts_are_those_of_emmeans(uneven):
    assert_allclose(
        uneven.simple_effects("tension", "wool")["pvalue"], [1.393414016e-4, 0.13957606]
    )
    assert_allclose(
        uneven.simple_effects("wool", "tension")["F"], [12.7549274, 0.39882442, 1.41289335]
    )
    assert_allclose(uneven.contrasts("tension", "poly")["t"], [-4.26594214, 1.32411097])


@pytest.mark.parametrize(
    ("name", "weights"),
    [
        ("helmert", [[1, -0.5, -0.5], [0, 1, -1]]),
        ("difference", [[-1, 1, 0], [-0.5, -0.5, 1]]),
        ("simple", [[-1, 1, 0], [-1, 0, 1]]),
        ("deviation", [[-1 / 3, 2 / 3, -1 / 3], [-1 / 3, -1 / 3, 2 / 3]]),
        ("repeated", [[1, -1, 0], [0, 1, -1]]),
    ],
)
def test_named_contrasts_are_the_textbooks(uneven, name, weights):
    expected = np.array(weights) @ [38.3611111, 25.7142857, 21.8888889]
    assert_allclose(uneven.contrasts("tension", name)["estimate"], expected, rtol=1e-6)


def test_assumptions_are_those_of_car(uneven):
    checks = uneven.assumptions()[["statistic", "pvalue"]]
    assert_allclose(checks, [[2.00726101, 0.0972917343], [0.985462574, 0.809822906]], rtol=1e-4)
    assert uneven.assumptions("mean").at["Levene", "statistic"] == pytest.approx(2.97018935)


def test_ancova_holds_covariates_at_their_mean_and_checks_slopes():
    data = unbalanced(1)
    data["y"] += 2 * data.x * (data.A == "l0")
    results, ols = anofa.anova("y ~ x + A", data).fit(), smf.ols("y ~ x + A", data).fit()
    grid = pd.DataFrame({"A": ["l0", "l1", "l2"], "x": data.x.mean()})
    assert_allclose(results.estimates("A")[["lower", "upper"]], ols.get_prediction(grid).conf_int())
    slopes = smf.ols("y ~ x*A", data).fit().compare_f_test(ols)[0]
    assert results.assumptions().at["Equal slopes of x", "statistic"] == pytest.approx(slopes)
    assert "Equal slopes of x is rejected" in str(results.summary())
    step = anofa.compare(anofa.anova("y ~ A*x", data).fit(), results)
    assert step["F"].iloc[1] == pytest.approx(slopes)
    with pytest.raises(anofa.OptionError, match="same rows"):
        anofa.compare(results, anofa.anova("y ~ A*x", data[1:]).fit())


def test_distant_and_tiny_scales_lose_nothing():
    data = unbalanced(2)
    expected = anofa.anova("y ~ A*B + x", data).fit().anova_table()["F"]
    for formula in ("I(y + 1e8) ~ A*B + I(x + 1e7)", "I(y * 1e-12) ~ A*B + I(x * 1e12)"):
        assert_allclose(anofa.anova(formula, data).fit().anova_table()["F"], expected, rtol=1e-5)


def test_empty_cells_and_confounding_reduce_df(warpbreaks):
    results = anofa.anova("breaks ~ wool*tension", warpbreaks[9:]).fit()
    assert results.anova_table()["df"].tolist() == [1, 2, 1, 40, 44]
    assert "wool:tension (1 of 2)" in results.summary().notes[0]
    assert results.estimates("tension")["estimate"].isna().tolist() == [True, False, False]
    assert results.simple_effects("tension", "wool")["df"].tolist() == [1, 2]
    assert results.posthoc("tension")["pvalue"].isna().tolist() == [True, True, False]
    twin = anofa.anova("breaks ~ wool + copy", warpbreaks.assign(copy=warpbreaks.wool)).fit()
    assert twin.anova_table()[["sum_sq", "df"]][:2].to_numpy().tolist() == [[0, 0], [0, 0]]


def test_an_interaction_that_the_model_omits_has_no_df(warpbreaks):
    for family in ("gaussian", "poisson"):
        results = anofa.anova("breaks ~ wool + tension", warpbreaks, family=family).fit()
        assert (results.contrasts("tension", "helmert", across="wool")["df"] == 0).all()


def test_poisson_estimates_and_quasi_tests_are_rs(warpbreaks):
    results = anofa.anova("breaks ~ wool*tension", warpbreaks, family="poisson").fit()
    assert_allclose(
        results.estimates("tension")[["estimate", "lower", "upper"]].loc["L"],
        [35.4606372, 32.7805887, 38.3597989],
        rtol=1e-6,
    )
    assert_allclose(results.posthoc("tension").iloc[0, :2], [0.299594612, 0.0610765605], rtol=1e-5)
    assert "Overdispersion: the rows vary 3.76" in str(results.summary())
    quasi = anofa.anova("breaks ~ wool*tension", warpbreaks, family="quasipoisson").fit()
    assert_allclose(quasi.anova_table()["pvalue"][:3], [0.0444186297, 0.000352915182, 0.0311790844])
    assert pickle.loads(pickle.dumps(quasi)).to_glm().scale == pytest.approx(3.76388133)
    alone = anofa.anova("breaks ~ tension", warpbreaks[:27], family="poisson").fit().anova_table()
    assert results.simple_effects("tension", "wool")["G"].iloc[0] == pytest.approx(
        alone["G"].iloc[0]
    )


def test_grouped_and_ungrouped_binary_data_give_one_table():
    data = load("dyslexia")
    rows = data.loc[data.index.repeat(data.n)]
    rows = rows.assign(y=(rows.groupby(level=0).cumcount() < rows.s).to_numpy())
    grouped = (
        anofa.anova("s ~ moment + ses", data, family="binomial", trials="n").fit().anova_table()
    )
    single = anofa.anova("y ~ moment + ses", rows, family="binomial").fit()
    assert_allclose(single.anova_table(), grouped)
    glm = smf.glm("I(1 * y) ~ moment + ses", rows, family=sm.families.Binomial()).fit()
    assert_allclose(grouped[["G", "df"]][2:], [[glm.deviance, 441], [glm.null_deviance, 444]])
    assert grouped.at["ses", "V"] == pytest.approx((grouped.at["ses", "G"] / 445 / 2) ** 0.5)


def test_groups_with_all_or_no_successes():
    successes = np.array([0, 4, 10])
    data = {"g": list("abc"), "s": successes}
    results = anofa.anova("s ~ g", data, family="binomial", trials=10).fit()
    table = np.c_[successes, 10 - successes]
    expected = stats.chi2_contingency(table, lambda_=0).statistic
    assert_allclose(results.anova_table().iloc[0, :2], [expected, 2], atol=1e-8)
    assert_allclose(
        results.estimates()[["estimate", "lower", "upper"]].loc["a"], [0, 0, 1 - 0.025**0.1]
    )
    pair = results.posthoc("g").iloc[0]
    assert pair["estimate"] == -np.inf and "boundary in 2 cells" in str(results.summary())
    assert pair["G"] == pytest.approx(stats.chi2_contingency(table[:2], False, 0).statistic)


def test_complete_separation_by_a_covariate():
    data = {"x": np.arange(20.0) ** 1.5, "y": np.arange(20) > 9}
    results = anofa.anova("y ~ x", data, family="binomial").fit()
    assert results.anova_table().at["x", "G"] == pytest.approx(40 * np.log(2), abs=1e-6)
    assert "boundary in 20 rows" in str(results.summary())


def test_notes_on_a_coded_factor_and_an_exact_fit():
    data = {"dose": [1, 2, 3] * 4, "y": [2.0, 5.0, 6.0] * 4}
    assert "write C(dose)" in str(anofa.anova("y ~ dose", data).fit().summary())
    with pytest.warns(anofa.AnofaWarning, match="fits exactly"):
        assert anofa.anova("y ~ C(dose)", data).fit().anova_table()["F"].isna().all()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda d: anofa.anova("count ~ source*program", d).fit(), "Drop the highest.*anofa.anofa"),
        (lambda d: anofa.anova("count ~ source", d.assign(count=0.1)), "constant"),
        (lambda d: anofa.anova("source ~ program", d), "such as 'MC/MA'"),
        (lambda d: anofa.anova("count ~ source", d, trials=500), "trials= is for"),
        (lambda d: anofa.anova("count ~ source", d, family="poisson", exposure=0), "above 0"),
        (lambda d: anofa.anova("count ~ source", d, family="binomial"), "not binary"),
        (lambda d: anofa.anova("~ source", d), "needs one response"),
        (lambda d: anofa.anova("count ~ source", d).fit().anova_table("marginal"), "not available"),
        (lambda d: anofa.anova("count ~ source", d, family="poisson").fit().to_ols(), "to_glm"),
        (
            lambda d: anofa.anova("I(count > 9) ~ source", d, family="quasibinomial").fit(),
            "dispersion",
        ),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(anofa.AnofaError, match=message):
        call(load("landis"))
