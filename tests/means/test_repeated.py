"""Repeated measures against R's afex and emmeans, and against identities."""

import itertools

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

import anofa
from anofa.datasets import load

AGES = ["y08", "y10", "y12", "y14"]
SHOWN = ["F", "generalized_eta2", "pvalue", "pvalue_hf"]


@pytest.fixture(scope="module")
def growth():
    data = load("growth")
    return data.assign(x=data["id"].astype(str).str[1:].astype(float))


@pytest.fixture(scope="module")
def wide(growth):
    plain = growth.astype({"age": str})
    return plain.pivot(index=["id", "sex", "x"], columns="age", values="distance").reset_index()


def fit(data, formula="distance ~ sex*age", within="age", **options):
    return anofa.anova(formula, data, subject="id", within=within).fit(**options)


def test_mixed_design_equals_afex(growth):
    # aov_car(distance ~ sex + Error(id/age), type = 2), then 3; anova(correction = "HF")
    results = fit(growth)
    expected = [
        [9.29209884, 0.2107476107, 5.37505592e-03, 5.37505592e-03],
        [40.03165917, 0.3107721860, 8.74421225e-14, 3.02212983e-15],
        [2.36156306, 0.0259104054, 8.77744177e-02, 7.96678782e-02],
    ]
    assert_allclose(results.anova_table()[SHOWN], expected, 1e-7)
    expected[1] = [35.34733454, 0.2847624563, 9.80295844e-13, 4.57144836e-14]
    assert_allclose(results.anova_table(3)[SHOWN], expected, 1e-7)
    assert_allclose(results.anova_table()["epsilon"], [1, 0.867197436, 0.867197436])
    mauchly = results.assumptions().loc["Mauchly: age", ["statistic", "df", "pvalue"]]
    assert_allclose(mauchly, [0.7353334, 5, 0.2000891], 1e-6)
    alone = fit(growth, "distance ~ age").anova_table()[SHOWN]
    assert_allclose(alone, [[38.0396082, 0.258465908, 1.20156481e-13, 4.76551384e-15]], 1e-7)


def test_two_within_factors_equal_afex():
    # aov_car(y ~ group + Error(id/(drug*day)), type = 3)
    table = fit(load("simulated_two_within"), "y ~ group*drug*day", ["day", "drug"]).anova_table(3)
    expected = {
        "group": [0.00522572753, 0.000037202665, 9.42593744e-01, 9.42593744e-01],
        "drug": [24.63240099183, 0.045014763093, 5.28622554e-06, 5.28622554e-06],
        "group:day": [2.20809907158, 0.007659376122, 1.14681435e-01, 1.14015372e-01],
        "drug:day": [4.15903036457, 0.011739057711, 1.99103004e-02, 1.89214252e-02],
    }
    assert_allclose(table.loc[list(expected), SHOWN], list(expected.values()), 1e-7)


def test_covariates_equal_afex_with_them_centred(growth):
    # aov_car(distance ~ sex*x + Error(id/age), factorize = FALSE), with x less its mean
    results = fit(growth, "distance ~ sex*x*age")
    rows = ["sex", "x", "age", "sex:age", "x:age", "sex:x:age"]
    second = [8.8601478037, 0.2996242313, 38.4386415873, 2.0612075204, 0.6263727581, 0.3787786552]
    third = [8.2441484505, 0.1671364933, 27.4803876586, 2.2994194510, 0.4567460717, 0.3787786552]
    assert_allclose(results.anova_table(2)["F"][rows], second)
    assert_allclose(results.anova_table(3)["F"][rows], third)
    # emmeans(~ sex, at = list(x = 3)) and emtrends(~ sex, var = "x")
    held = results.estimates("sex", at={"x": 3})
    assert_allclose(held["se"], [0.783, 0.837], atol=5e-4)
    slopes = results.slopes("x", by="sex")
    assert_allclose(
        slopes[["estimate", "se", "lower"]],
        [[-0.0585, 0.109, -0.284], [-0.0318, 0.192, -0.429]],
        atol=5e-4,
    )
    moved = results.estimates("sex", at={"x": 4})["estimate"] - held["estimate"]
    assert_allclose(moved, slopes["estimate"])


def test_follow_ups_equal_emmeans(growth):
    results = fit(growth)
    # pairs(emmeans(fit, ~ age))
    pair = results.posthoc("age").loc[("y08", "y10"), ["estimate", "se", "df_error", "pvalue"]]
    assert_allclose(pair, [-0.99147727273, 0.39974770905, 25, 0.087842535888], 1e-6)
    # contrast(emmeans(fit, ~ age), "trt.vs.ctrl", adjust = "mvt"), which simulates
    assert results.posthoc("age", control="y08")["pvalue"].iloc[0] == pytest.approx(
        0.0483, abs=1e-3
    )
    # test(pairs(emmeans(fit, ~ age | sex)), joint = TRUE)
    assert_allclose(results.simple_effects("age", "sex")["F"], [34.668, 7.702], atol=5e-4)
    # emmeans(fit, ~ age * sex), and emmeans(fit, ~ age, weights = "proportional")
    assert_allclose(results.estimates()["se"][:4], [0.582, 0.511, 0.635, 0.558], atol=5e-4)
    weighted = results.estimates("age", weights="proportional")
    assert_allclose(weighted["se"], [0.448, 0.394, 0.489, 0.430], atol=5e-4)
    assert_allclose(weighted["estimate"], growth.groupby("age", observed=True)["distance"].mean())


@pytest.mark.parametrize("groups", [2, 4])
def test_simple_effects_are_hotellings(groups):
    from statsmodels.multivariate.manova import MANOVA

    values, group = np.random.default_rng(0).normal(size=(24, 8)), np.arange(24) % groups
    data = pd.DataFrame(values).add_prefix("y").assign(g=group.astype(str))
    formula = f"{' + '.join(data.columns[:8])} ~ g"
    results = anofa.anova(formula, data, within={"side": ["l", "r"], "time": range(4)}).fit()
    row = results.simple_effects("g:time", "side").iloc[0]
    design = np.c_[np.ones(24), np.eye(groups)[group, 1:]]
    tested = MANOVA(np.diff(values[:, :4]), design).mv_test([("g", np.eye(groups)[1:])])
    expected = tested.results["g"]["stat"].loc["Hotelling-Lawley trace"]
    assert_allclose(
        row[["F_corrected", "df_den", "pvalue"]],
        expected[["F Value", "Den DF", "Pr > F"]].astype(float),
    )


def test_two_measures_are_a_paired_t_test(wide):
    results = anofa.anova("y08 + y10 ~ 1", wide, within="age").fit()
    paired, pair = stats.ttest_rel(wide["y08"], wide["y10"]), results.posthoc("age").iloc[0]
    assert_allclose(results.anova_table()["pvalue"], paired.pvalue)
    assert_allclose(pair[["lower", "upper"]], paired.confidence_interval())
    spread = np.sqrt(wide[["y08", "y10"]].var().mean())
    assert pair["cohen_d"] == pytest.approx(pair["estimate"] / spread)
    bars = results.estimates(adjust="difference")
    assert_allclose(bars["upper"] - bars["estimate"], pair["upper"] - pair["estimate"])
    effect = pair["t"] * np.sqrt(10 / len(wide))
    critical = stats.t.ppf(0.975, 9)
    power = stats.nct.sf(critical, 9, abs(effect)) + stats.nct.sf(critical, 9, -abs(effect))
    assert results.power(10).at["age", "power"] == pytest.approx(power)


def test_within_subject_bars_are_cousineau_and_moreys(wide):
    results = anofa.anova(f"{' + '.join(AGES)} ~ 1", wide, within="age").fit()
    centred = wide[AGES].sub(wide[AGES].mean(axis=1), axis=0)
    arms = stats.t.ppf(0.975, 26) * centred.sem() * np.sqrt(4 / 3) * np.sqrt(2)
    bars = results.estimates(adjust="difference")
    assert_allclose(bars["upper"] - bars["estimate"], arms)
    assert "within-subject" in bars.attrs["intervals"]
    plain = results.estimates()
    assert_allclose(plain["upper"] - plain["estimate"], stats.t.ppf(0.975, 26) * wide[AGES].sem())


def random_study(seed, within, subjects=30):
    rng = np.random.default_rng(seed)
    people = pd.DataFrame({"id": range(subjects), "x": rng.normal(size=subjects)})
    cell = np.r_[np.arange(18) % 6, rng.integers(0, 6, subjects - 18)]
    people["A"], people["B"] = (cell % 2).astype(str), (cell // 2).astype(str)
    names = [f"w{i}" for i in range(len(within))]
    cells = pd.DataFrame(itertools.product(*map(range, within)), columns=names)
    data = people.merge(cells, how="cross")
    noise = rng.normal(size=(subjects, len(cells))).cumsum(axis=1).ravel()
    return data.assign(y=noise + data["x"]), names


WITHIN = st.lists(st.integers(2, 3), min_size=1, max_size=3)


@given(st.integers(0, 999), WITHIN, st.sampled_from([1, 2, 3, "partial"]))
def test_sums_of_squares_are_those_of_the_long_rows(seed, within, typ):
    data, names = random_study(seed, within)
    data["x"] -= data["x"].mean()
    formula = f"y ~ (A*B + x)*{'*'.join(f'C({name})' for name in names)}"
    results = fit(data.sample(frac=1, random_state=seed), formula, names)
    table, independent = (
        results.anova_table(typ),
        anofa.anova(formula, data.drop(columns="id")).fit(),
    )
    assert_allclose(table["sum_sq"], independent.anova_table(typ)["sum_sq"][table.index], atol=1e-9)
    for name in ("deviance", "null_deviance", "df_resid", "df_model", "scale"):
        assert getattr(results, name) == pytest.approx(getattr(independent, name))


@given(st.integers(0, 999), st.sampled_from([1e-6, 1, 1e6]), st.booleans())
def test_units_and_origins_change_nothing(seed, scale, robust):
    data, names = random_study(seed, [3])
    moved = data.assign(x=(data["x"] + 1e5) * scale, y=(data["y"] - 1e4) / scale)
    before, after = (fit(d, "y ~ (A*x + B)*w0", names, robust=robust) for d in (data, moved))
    for typ in (2, 3):
        assert_allclose(after.anova_table(typ)["pvalue"], before.anova_table(typ)["pvalue"], 1e-6)
    pairs = [results.contrasts("w0", "poly", by="A")["t"] for results in (before, after)]
    assert_allclose(*pairs, atol=1e-7)


@pytest.mark.parametrize("formula", ["A*B", "A + B + x"])
@pytest.mark.parametrize("robust", [False, True])
def test_single_df_strata_are_analyses_of_means_and_differences(formula, robust):
    data, names = random_study(1, [2])
    results = fit(data, f"y ~ ({formula})*w0", names, robust=robust)
    measures = data["y"].to_numpy().reshape(-1, 2)
    for suffix, y in (("", measures.mean(axis=1)), (":w0", measures[:, 1] - measures[:, 0])):
        plain = anofa.anova(f"y ~ {formula}", data[::2].assign(y=y)).fit(robust=robust)
        expected = plain.anova_table()["pvalue"].dropna()
        assert_allclose(results.anova_table()["pvalue"][expected.index + suffix], expected)
        if not suffix:
            columns = ["estimate", "se", "lower", "pvalue"]
            assert_allclose(results.posthoc("B")[columns], plain.posthoc("B")[columns])
            assert_allclose(results.estimates("A"), plain.estimates("A"))
            sizes = ["partial_eta2", "partial_eta2_lower", "partial_eta2_upper"]
            if not robust:
                found = results.effect_sizes().loc[expected.index, sizes]
                assert_allclose(found, plain.effect_sizes()[sizes], atol=1e-9)


def test_robust_tests_are_welchs_and_boxs(growth, wide):
    boys, girls = (own for _, own in wide.groupby("sex", observed=True))
    simple = fit(growth, robust=True).simple_effects("sex", "age")
    assert_allclose(simple["pvalue"], stats.ttest_ind(boys[AGES], girls[AGES], equal_var=False)[1])
    # In one group, the df are Huynh and Feldt's above and Greenhouse and Geisser's below.
    usual = anofa.anova(f"{' + '.join(AGES)} ~ 1", boys, within="age").fit().anova_table().iloc[0]
    found = fit(growth, robust=True).simple_effects("age", "sex").loc[("Male", "age")]
    assert_allclose(found[["F", "df_den"]], [usual["F"], usual["epsilon"] * usual["df_error"]])
    tail = stats.f.sf(found["F"], found["df_num"], found["df_num"] * (len(boys) - 1))
    assert_allclose(tail, usual["pvalue_hf"])


def test_nested_groups_and_empty_cells_follow_the_subjects_means():
    data, names = random_study(2, [3])
    gappy = data[(data["A"] == "0") | (data["B"] != "2")]
    for formula, rows in (("A*B", gappy), ("A/B", gappy.assign(B=gappy["A"] + gappy["B"]))):
        results = fit(rows, f"y ~ ({formula})*w0", names)
        means = rows.groupby(["id", "A", "B"], as_index=False)["y"].mean()
        plain = anofa.anova(f"y ~ {formula}", means).fit()
        expected = plain.anova_table(3)["pvalue"][:-2]
        assert_allclose(results.anova_table(3)["pvalue"][expected.index], expected)
        assert_allclose(results.estimates("A*B"), plain.estimates("A*B"))
        simple = [own.simple_effects("B", "A")[["df", "pvalue"]] for own in (results, plain)]
        assert_allclose(*simple)


def test_description_counts_subjects(growth, wide):
    results = fit(growth)
    cells = growth.groupby(["age", "sex"], observed=True)["distance"].agg(["size", "mean", "std"])
    assert_allclose(results.describe("age*sex"), cells)
    means = wide[AGES].mean(axis=1).groupby(wide["sex"], observed=True)
    assert_allclose(results.describe("sex"), means.agg(["size", "mean", "std"]))


def test_logged_measures_come_back_as_geometric_means(growth, wide):
    formula = " + ".join(f"np.log({age})" for age in AGES)
    expected = stats.gmean(wide[AGES])
    for results in (
        fit(growth, "log(distance) ~ age"),
        anofa.anova(f"{formula} ~ 1", wide, within={"age": AGES}).fit(),
    ):
        assert_allclose(results.estimates(back_transform=True)["estimate"], expected)
        assert results.posthoc("age")["ratio"].iloc[0] == pytest.approx(expected[0] / expected[1])


def test_compare_is_multivariate(growth):
    small, large = fit(growth), fit(growth, "distance ~ (sex + x)*age")
    # anova(lm(Y ~ sex), lm(Y ~ sex + x), test = "Hotelling-Lawley")
    row = anofa.compare(large, small).iloc[1]
    assert_allclose(row[["F", "df_num", "df_den", "pvalue"]], [0.8343789, 4, 21, 0.51853], 1e-5)
    for other, message in (
        (fit(growth, "distance ~ sex + age"), "same model"),
        (fit(growth, "distance ~ x*age"), "not nested"),
        (fit(growth[4:]), "same subjects"),
        (fit(growth, "distance ~ age", robust=True), "robust"),
        (anofa.anova("distance ~ sex", growth.drop(columns="id")).fit(), "repeated measures"),
    ):
        with pytest.raises(anofa.OptionError, match=message):
            anofa.compare(small, other)


def test_summary_sentences_and_figures_state_the_design(growth):
    results = fit(growth)
    summary = results.summary()
    assert not summary.notes and "27, in 2 groups of 11 to 16; 25 df" in str(summary)
    assert dict(summary.facts)["Rows"] == "108" and results.nobs == 27
    assert "F(2.60, 65.04) = 2.36" in results.apa("sex:age")
    assert list(results.comparisons()["error"]) == ["id", "id:age", "id:age"]
    bare, drawn = (results.plot("age*sex", subjects=flag) for flag in (False, True))
    assert len(drawn.get_children()) > len(bare.get_children())
    assert results.plot_qq().has_data() and results.plot_residuals().has_data()
