"""Weights, clusters, strata and subjects, against R's survey package."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import anofa

DESIGN = {"weights": "w", "cluster": "school", "strata": "region"}
MODELS = {
    "gaussian": ("y", {}),
    "binomial": ("hit", {}),
    "poisson": ("k", {"exposure": "t"}),
}


def fit(data, family, right, **design):
    response, options = MODELS[family.removeprefix("quasi")]
    options = options | (design or DESIGN)
    return anofa.anova(f"{response} ~ {right}", data, family=family, **options).fit()


# regTermTest(svyglm(...), method="LRT"): chisq / sum(lambda), and sum(lambda)^2 / sum(lambda^2)
@pytest.mark.parametrize(
    ("family", "arm", "interaction"),
    [
        ("gaussian", [5.291420871, 1.936101419], [3.427434784, 1.707596929]),
        ("binomial", [3.919553494, 1.877603572], [3.198108973, 1.82383415]),
        ("poisson", [2.568259657, 1.750324088], [1.997589091, 1.42946455]),
        ("quasipoisson", [2.568259657, 1.750324088], [1.997589091, 1.42946455]),
    ],
)
def test_terms_and_compare_are_those_of_regtermtest(pupils, family, arm, interaction):
    results = fit(pupils, family, "arm*sex + x")
    table = results.anova_table()
    assert_allclose(table.loc[["arm", "arm:sex"], ["F", "df_num"]], [arm, interaction], rtol=1e-6)
    assert table.at["arm", "df_den"] == pytest.approx(21 * arm[1])
    step = anofa.compare(fit(pupils, family, "arm + sex + x"), results).iloc[1]
    assert_allclose(step[["F", "df_num"]], interaction, rtol=1e-6)
    assert list(table.columns[1:7]) == ["df", "design_effect", "F", "df_num", "df_den", "pvalue"]


# emmeans(svyglm(...), ~arm, at=list(x=12), df=21), its pairs, and the coefficient of x
@pytest.mark.parametrize(
    ("family", "mean", "pair", "slope"),
    [
        ("gaussian", [0.3944668, 0.0690952], [0.2121200, -1.0574445], [0.0899405, 0.0312965]),
        ("binomial", [0.3445505, 0.2012906], [0.5353290, -2.5729875], [0.2373650, 0.0738030]),
        ("poisson", [1.5680381, 1.2641152], [0.2055004, -1.1853608], [0.1030942, 0.0294395]),
    ],
)
def test_means_pairs_and_slopes_are_those_of_svyglm(pupils, family, mean, pair, slope):
    results = fit(pupils, family, "arm*sex + x")
    means = results.estimates("arm", at={"x": 12})
    assert_allclose(means.loc["a", ["estimate", "lower"]], mean, atol=1e-6)
    first = results.posthoc("arm").iloc[0]
    wald = first["estimate"] - stats.studentized_range.ppf(0.95, 3, 21) / 2**0.5 * first["se"]
    assert_allclose(
        [first["se"], first["lower"] if family == "gaussian" else wald], pair, atol=1e-5
    )
    assert_allclose(results.slopes("x").iloc[0][["estimate", "se"]], slope, atol=1e-6)


def test_gaussian_pairs_have_tukeys_pvalues_with_the_designs_df(pupils):
    pairs = fit(pupils, "gaussian", "arm*sex + x").posthoc("arm")
    assert_allclose(pairs["pvalue"], [0.0560586726, 0.2030747224, 0.8969817361], rtol=1e-5)


def test_weights_alone_make_each_row_a_cluster(pupils):
    row = fit(pupils, "gaussian", "arm + sex + x", weights="w").anova_table().loc["arm"]
    assert_allclose(row[["F", "df_num"]], [7.407464408, 1.756991594], rtol=1e-6)


@pytest.mark.parametrize("family", MODELS)
def test_pooled_cells_agree_with_rows_and_a_follow_up_with_its_term(pupils, family):
    results = fit(pupils, family, "arm*sex")
    columns = ["F", "df_num", "pvalue"]
    # A constant covariate has no df, but stops the rows from being pooled.
    unpooled = fit(pupils.assign(one=0.1, w=pupils.w * 1e6), family, "arm*sex + one")
    terms = ["arm", "sex", "arm:sex"]
    assert_allclose(*(r.anova_table().loc[terms, columns] for r in (results, unpooled)), rtol=1e-6)
    across = results.contrasts("sex", "helmert", across="arm").iloc[0]
    assert_allclose(across[columns], results.anova_table().loc["arm:sex", columns], rtol=1e-6)


def test_describe_is_svyby(pupils):
    table = fit(pupils, "gaussian", "arm*sex").describe("arm")
    assert_allclose(table.loc["a"], [80, 0.1567068579, 1.6293795325])
    assert fit(pupils, "binomial", "arm").describe()["n"].tolist() == [80, 80, 80]


def test_subjects_are_clusters_and_the_summary_states_the_design(pupils):
    results = fit(pupils, "binomial", "arm*sex", subject="school")
    clustered = fit(pupils, "binomial", "arm*sex", cluster="school")
    assert_allclose(results.anova_table(), clustered.anova_table())
    assert "24 subjects" in dict(results.summary().facts)["Design"]
    assert pickle.loads(pickle.dumps(results)).summary().notes == results.summary().notes
    assert np.isnan(fit(pupils, "poisson", "arm").dispersion)


def test_within_is_checked_for_counts(pupils):
    assert fit(pupils, "binomial", "arm*sex", subject="school", within="sex").model.within == [
        "sex"
    ]
    with pytest.raises(anofa.DataError, match="not a within-subject"):
        fit(pupils, "binomial", "arm*sex", subject="school", within="arm")


def test_an_engine_gives_the_same_tables(pupils):
    polars = pytest.importorskip("polars")
    frame = polars.DataFrame(pupils.to_dict("list"))
    for family in MODELS:
        ours, theirs = (fit(data, family, "arm*sex") for data in (pupils, frame))
        assert_allclose(theirs.anova_table(), ours.anova_table(), rtol=1e-7)
        assert_allclose(theirs.estimates("arm"), ours.estimates("arm"), rtol=1e-7)


def test_power_keeps_the_design_effect(pupils):
    results = fit(pupils, "gaussian", "arm + sex")
    row = results.anova_table().loc["arm"]
    assert results.power(480).at["arm", "noncentrality"] == pytest.approx(2 * row.F * row.df_num)


def test_a_group_in_one_cluster_gets_a_note_and_no_limits(pupils):
    data = pupils.assign(arm=pupils.arm.where(pupils.school > 0, "lone"))
    results = fit(data, "gaussian", "arm", cluster="school")
    assert "single cluster in 'lone'" in results.summary().notes[0]
    assert results.estimates()["lower"].isna().tolist() == [False, False, False, True]


def test_a_group_with_no_events_leaves_the_others_as_they_are(pupils):
    data = pupils.assign(hit=pupils.hit * (pupils.arm != "a"))
    pairs = fit(data, "binomial", "arm", cluster="school").posthoc("arm", adjust=None)
    others = data.assign(w=1.0 * (data.arm != "a"))
    alone = fit(others, "binomial", "arm", cluster="school", weights="w").posthoc("arm")
    assert_allclose(pairs.iloc[2][["se", "F"]], alone.iloc[0][["se", "F"]], rtol=1e-6)
    assert (pairs["pvalue"][:2] < 0.01).all() and (pairs["upper"][:2] < 0).all()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda d: fit(d, "gaussian", "arm").to_ols(), "independent"),
        (lambda d: fit(d, "poisson", "arm").to_glm(), "independent"),
        (lambda d: fit(d, "gaussian", "arm").assumptions(), "independent"),
        (lambda d: anofa.anova("y ~ arm", d, weights="w").fit(scale=1), "Drop one"),
        (lambda d: fit(d, "binomial", "sex", within="sex"), "long form"),
        (
            lambda d: anofa.compare(fit(d, "gaussian", "arm"), anofa.anova("y ~ 1", d).fit()),
            "same weights",
        ),
    ],
)
def test_what_needs_independent_rows_is_refused(pupils, call, message):
    with pytest.raises(anofa.OptionError, match=message):
        call(pupils)


def test_robust_is_not_needed_without_clusters(pupils):
    model = anofa.anova("y ~ arm", pupils, weights="w")
    with pytest.warns(anofa.AnofaWarning, match="not needed"):
        results = model.fit(robust=True)
    pd.testing.assert_frame_equal(results.anova_table(), model.fit().anova_table())


def test_follow_ups_and_sentences_name_a_group_of_few_clusters(pupils):
    data = pupils.assign(arm=np.where(pupils.school < 2, "few", "many"))
    results = fit(data, "gaussian", "arm", cluster="school")
    fact = "arm has only 2 clusters in 'few'"
    assert any(fact in note for note in results.posthoc("arm").attrs["notes"])
    assert fact in results.apa("arm")
    assert not fit(pupils, "gaussian", "arm", cluster="school").anova_table().attrs["notes"]


def test_one_cluster_a_group_gives_no_test_and_says_why():
    rows = {"arm": np.repeat(list("abc"), 20), "y": np.random.default_rng(0).normal(size=60)}
    table = anofa.anova("y ~ arm", rows, cluster="arm").fit().anova_table()
    assert np.isnan(table.at["arm", "pvalue"])
    assert any("arm has a single cluster in each level" in note for note in table.attrs["notes"])
