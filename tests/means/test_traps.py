"""Nested factors, distant covariates, estimates that do not exist, and overdispersion."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import anofa


@pytest.mark.parametrize(
    "right", ["school/room", "school/label", "school + label", "label + school", "school*label"]
)
def test_nested_factors_get_emmeans_tests_and_means(classes, right):
    results = anofa.anova(f"y ~ {right}", classes).fit()
    row = results.anova_table(3).loc["school"]  # joint_tests(lm(y ~ school/label))
    assert_allclose(row[["df", "F"]], [2, 1.641], atol=5e-4)
    assert_allclose(results.estimates("school")["lower"], [0.919638576, 0.489351642, 0.802390668])
    weighed = results.estimates("school", weights="proportional")
    assert_allclose(weighed["lower"], [0.982110365, 0.620775646, 0.689188996])
    inner = "room" if "room" in right else "label"
    pairs = results.posthoc(inner, by="school")
    assert len(pairs) == 10
    assert_allclose(pairs["pvalue"].iloc[[0, 2, 4]], [0.2599912, 0.0716431, 0.0438975], rtol=1e-5)
    assert results.simple_effects(inner, "school")["df"].tolist() == [1, 2, 3]


def test_nested_factors_crossed_with_another(classes):
    results = anofa.anova("y ~ school/room*sex", classes).fit()
    terms = ["school", "sex", "school:room", "school:sex", "school:room:sex"]
    expected = [[2, 1.682], [1, 2.158], [6, 8.143], [2, 0.155], [6, 0.718]]
    assert_allclose(results.anova_table(3).loc[terms, ["df", "F"]], expected, atol=5e-4)
    assert_allclose(results.estimates("sex")["lower"], [0.620921782, 0.955402970])
    assert results.summary(3).notes == []


def test_three_nested_levels_average_from_the_inside_out(classes):
    data = classes.assign(
        desk=classes.label + (np.arange(45) % 3 * (classes.room != "2")).astype(str)
    )
    means = data.groupby(["school", "label", "desk"]).y.mean()
    results = anofa.anova("y ~ school/label/desk", data).fit()
    rooms = means.groupby(["school", "label"]).mean()
    assert_allclose(results.estimates("desk")["estimate"], means)
    assert_allclose(results.estimates("label")["estimate"], rooms)
    assert_allclose(results.estimates("school")["estimate"], rooms.groupby("school").mean())


def test_a_reused_label_that_some_level_lacks_has_no_mean(classes):
    means = anofa.anova("y ~ school/room", classes).fit().estimates("room")["estimate"]
    assert_allclose(
        means, classes.groupby(["room", "school"]).y.mean().unstack().mean(axis=1, skipna=False)
    )


def test_labels_that_nest_get_advice_that_works(classes):
    crossed = anofa.anova("y ~ school + label", classes).fit()
    assert "write school/label" in crossed.summary().notes[0]
    nested = anofa.anova("y ~ school/label", classes).fit()
    assert nested.anova_table()["df"].tolist() == [2, 6, 36, 44]
    sampled = anofa.anova("y ~ school", classes, cluster="label").fit().anova_table()
    assert sampled.at["school", "df_den"] == pytest.approx(8 * sampled.at["school", "df_num"])
    step = anofa.compare(anofa.anova("y ~ school", classes).fit(), nested)
    assert step["F"].iloc[1] == pytest.approx(8.585, abs=5e-4)


@settings(max_examples=15)
@given(
    seed=st.integers(0, 1000),
    right=st.sampled_from(["g + x", "g*x", "x*z + g", "g/x", "g*x*z"]),
    family=st.sampled_from(["gaussian", "poisson"]),
    shift=st.sampled_from([0, -2024, 1.7e9, 1.7e12]),
    unit=st.sampled_from([2.0**-40, 1, 2.0**30]),
    robust=st.booleans(),
)
def test_a_shift_or_scale_of_a_covariate_changes_nothing(seed, right, family, shift, unit, robust):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({"g": list("abc") * 20, "x": rng.integers(0, 30, 60) / 2})
    data = data.assign(z=rng.normal(size=60), y=rng.poisson(9, 60))
    fits = [
        anofa.anova(f"y ~ {right}", own, family=family).fit(robust=robust and family == "gaussian")
        for own in (data, data.assign(x=(data.x + shift) * unit))
    ]
    for verb in (
        lambda r: r.anova_table()[["df", "pvalue"]],
        lambda r: r.posthoc("g", adjust=None)[["estimate", "se", "pvalue"]],
        lambda r: r.estimates("g"),
        lambda r: r.slopes("x", "g")["pvalue"],
    ):
        # A mean near 1.7e12 is itself known only to 1e-4.
        assert_allclose(verb(fits[1]), verb(fits[0]), atol=1e-6 + 3e-16 * abs(shift))


def test_a_cubic_in_the_year_is_the_cubic_in_anything(pupils):
    data = pupils.assign(year=2010 + pupils.school % 11)
    raw, tame = (
        anofa.anova(f"y ~ sex + {curve}", data).fit()
        for curve in ("year + I(year**2) + I(year**3)", "poly(year, 3)")
    )
    assert raw.df_model == 4 and raw.deviance == pytest.approx(tame.deviance)
    assert_allclose(raw.estimates(at={"year": 2012}), tame.estimates(at={"year": 2012}), rtol=1e-6)
    assert_allclose(raw.slopes("year"), tame.slopes("year"), rtol=1e-4)


def test_type_three_with_covariates_still_tests_at_zero(pupils):
    table = anofa.anova("y ~ arm*x*w", pupils).fit().anova_table(3)  # car::Anova(type=3)
    expected = [0.525654952, 20.091132086, 10.216408831, 0.461267459, 13.534151918]
    assert_allclose(table.loc[["arm", "x", "w", "arm:x", "x:w"], "F"], expected)


def test_a_copy_or_a_constant_has_no_df_however_distant(pupils):
    seconds = 1.7e9 + pupils.x
    data = pupils.assign(seconds=seconds, days=seconds / 86400, flat=0.1)
    results = anofa.anova("y ~ arm + seconds + days + flat", data).fit()
    assert results.anova_table(1)["df"][:4].tolist() == [2, 1, 0, 0]
    plain = anofa.anova("y ~ arm + x", data).fit()
    assert_allclose(results.estimates(), plain.estimates(), atol=1e-5)


def test_slopes_that_two_terms_share_stay_in_the_null_model(pupils):
    """anova(lm(y ~ sex:x), lm(y ~ arm:x + sex:x)); car's 3 df also set one sex's slope to 0."""
    row = anofa.anova("y ~ arm:x + sex:x", pupils).fit().anova_table().loc["arm:x"]
    assert_allclose(row[["df", "F"]], [2, 8.54054], rtol=1e-6)


def test_an_estimate_that_does_not_exist_has_no_pvalue():
    data = {"drug": list("aaabbb"), "dose": list("012012"), "s": [0, 5, 10, 0, 30, 45]}
    results = anofa.anova("s ~ drug*dose", data, family="binomial", trials=50).fit()
    assert results.posthoc("drug")[["estimate", "pvalue"]].isna().all(axis=None)
    assert results.simple_effects("drug", "dose")["pvalue"].isna().tolist() == [True, False, False]
    assert np.isnan(results.anova_table(3).at["drug", "pvalue"])
    assert "No test of drug" in results.summary(3).notes[0]
    assert results.anova_table().at["drug", "pvalue"] < 1e-15
    against = results.posthoc("dose", "drug", control="0").iloc[0]
    assert against["ratio"] == against["ratio_upper"] == np.inf
    assert against["pvalue"] < 0.05 and 1 < against["ratio_lower"] < np.inf


def test_one_small_cell_that_swamps_an_average_gets_advice_that_works():
    data = {"variant": list("abab"), "land": list("uuvv"), "s": [4000, 4300, 0, 4]}
    crossed, additive = (
        anofa.anova(f"s ~ {right}", data, family="binomial", trials=[40_000, 40_000, 45, 45]).fit()
        for right in ("variant*land", "variant + land")
    )
    for table in (crossed.estimates("variant"), crossed.posthoc("variant", weights="proportional")):
        assert any("Drop the highest interactions" in note for note in table.attrs["notes"])
    assert additive.posthoc("variant")["ratio"].item() == pytest.approx(0.92, abs=0.01)


def test_overdispersion_names_the_column_that_explains_it():
    rng = np.random.default_rng(0)
    cells = pd.MultiIndex.from_product([list("ab"), ["de", "fr", "us"], list("pqr")])
    data = cells.to_frame(index=False, name=["variant", "land", "device"])
    data["s"] = rng.binomial(20_000, data.land.map({"de": 0.02, "fr": 0.05, "us": 0.1}))

    def fit(right, family="binomial"):
        return anofa.anova(f"s ~ {right}", data, family=family, trials=20_000).fit()

    assert "'land'" in fit("variant").summary().notes[0]
    assert "overdispersed" in fit("variant").apa("variant")
    assert fit("variant + land").summary().notes == []
    data["s"] = rng.binomial(20_000, rng.beta(5, 50, 18))
    assert "column" not in fit("variant").summary().notes[0]
    assert not any("Overdisp" in note for note in fit("variant", "quasibinomial").summary().notes)


def test_cbind_and_yes_or_no_are_the_same_data(pupils):
    counted = pupils.groupby(["arm", "sex"], as_index=False).hit.agg(s="sum", n="size")
    counted["f"] = counted.n - counted.s
    grouped = anofa.anova("cbind(s, f) ~ arm + sex", counted, family="binomial").fit()
    answers = pupils.assign(hit=np.where(pupils.hit, "yes", "no"))
    single = anofa.anova("hit ~ arm + sex", answers, family="binomial").fit()
    for verb in ("anova_table", "estimates", "describe", "effect_sizes"):
        assert_allclose(getattr(grouped, verb)(), getattr(single, verb)(), rtol=1e-6)
    assert_allclose(grouped.to_glm().params, single.to_glm().params, rtol=1e-5)
