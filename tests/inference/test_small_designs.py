"""Few clusters, subgroups, groups with no events, finite populations and matched sets."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from pytest import approx
from scipy import stats

import anofa

pytestmark = pytest.mark.usefixtures("quiet")


@pytest.fixture(scope="module")
def trial():
    """Twelve clusters of 1 to 19 rows, from formulas that R can repeat."""
    i = np.arange(120)
    cl, x = np.floor(np.sqrt(i * 1.2)).astype(int), np.sin(i * i)
    y = np.cos(i * 1.7) + np.sin(cl * 2.3) + 0.5 * x + 0.4 * (cl % 3)
    data = pd.DataFrame({"cl": cl, "x": x, "arm": np.array(list("abc"))[cl % 3], "y": y})
    data = data.assign(s=(y > 0.3).astype(int), k=np.floor(np.exp(y / 2) * 1.5), w=1 + i % 5)
    return data.assign(st=cl // 4, M=6 + 4 * (cl // 4), lone=cl // 4 + (cl == 11))


def three_ways(data, terms, **design):
    """Fit a yes-or-no answer as a Gaussian model, a logistic one and a table."""
    return [
        anofa.anova(f"s ~ {terms}", data, **design),
        anofa.anova(f"s ~ {terms}", data, family="binomial", **design),
        anofa.anofa(f"~ {terms}*s", data, **design),
    ]


# clubSandwich: Wald_test(test = "HTZ") of arm, then coef_test() of its first coefficient and of x.
# For a GLM it is given the last weighted least-squares step, as an lm
@pytest.mark.parametrize(
    ("response", "family", "expected"),
    [
        (
            "y",
            "gaussian",
            [2.82666223, 3.70884655, 0.303069965, 4.03895549, 0.108856335, 7.88398796],
        ),
        (
            "s",
            "binomial",
            [1.09069659, 3.7396099, 0.734292823, 4.05068741, 0.221723228, 7.70829343],
        ),
        (
            "k",
            "poisson",
            [2.23694737, 3.62249733, 0.211942242, 4.01663213, 0.0682640237, 7.63719779],
        ),
    ],
)
def test_cr2_is_clubsandwichs(response, family, expected, trial):
    fit = anofa.anova(f"{response} ~ arm + x", trial, family=family, cluster="cl").fit(robust=True)
    pair, slope = fit.posthoc("arm", control="a").iloc[0], fit.coefficients().loc["x"]
    found = [
        *fit.anova_table().loc["arm", ["F", "df_den"]],
        *pair[["se", "df_den"]],
        *slope[["se", "df_den"]],
    ]
    assert found == approx(expected, rel=1e-6)


def test_with_equal_clusters_the_small_sample_test_is_welchs_of_their_means():
    rng = np.random.default_rng(2)
    cl = np.arange(270) // 30
    data = pd.DataFrame({"cl": cl, "arm": cl < 3, "s": rng.binomial(1, rng.beta(4, 4, 9)[cl])})
    means = data.groupby("cl")["s"].mean()
    gaussian, logistic, table = (
        model.fit(robust=True) for model in three_ways(data, "arm", cluster="cl")
    )
    row = gaussian.posthoc("arm").iloc[0]
    assert row["t"] == approx(stats.ttest_ind(means[3:], means[:3], equal_var=False).statistic)
    assert row["df_den"] == approx((1 / 3 + 1 / 6) ** 2 / (1 / 18 + 1 / 180))
    ratio, pair = table.odds_ratios().iloc[0], logistic.posthoc("arm").iloc[0]
    assert ratio[["log_se", "pvalue"]].tolist() == approx(pair[["se", "pvalue"]].tolist())
    assert table.anova_table().loc["arm:s", "df_den"] == approx(pair["df_den"])
    share = table.estimates(percent="arm")["se"].iloc[-1]
    assert share == approx(100 * stats.sem(means[:3]))


def test_the_summary_shows_it_only_where_clusters_are_few_or_uneven(trial):
    for model in three_ways(trial, "arm", cluster="cl"):
        summary, robust = model.fit().summary(), model.fit(robust=True).summary()
        term = "arm:s" if "arm:s" in summary.table.index else "arm"
        assert summary.table.loc[term, "pvalue_robust"] == approx(robust.table.loc[term, "pvalue"])
        assert "few-clusters" not in [note.code for note in summary.notes + robust.notes]
    rows = np.arange(1200)
    many = pd.DataFrame({"cl": rows // 30, "s": (np.sin(rows**2) > 0).astype(int)})
    for first, is_shown in ((20, False), (4, True)):
        for model in three_ways(many.assign(arm=many["cl"] < first), "arm", cluster="cl"):
            assert ("pvalue_robust" in model.fit().summary().table) == is_shown


def test_a_group_of_one_cluster_has_no_small_sample_test_and_no_interval(trial):
    for model in three_ways(trial.assign(arm=trial["cl"] == 9), "arm", cluster="cl"):
        table = model.fit(robust=True).anova_table()
        assert np.isnan(table.loc["arm:s" if "arm:s" in table.index else "arm", "pvalue"])
        shares = model.fit().estimates(**({"percent": "arm"} if "arm:s" in table.index else {}))
        assert (
            shares["lower"].isna().tolist() == (shares.index.get_level_values("arm") == 1).tolist()
        )
        assert any("one cluster" in note for note in shares.attrs["notes"])


def test_a_subgroup_is_analysed_as_if_the_others_had_no_weight():
    rng, row = np.random.default_rng(0), np.arange(1600)
    data = pd.DataFrame(
        {"st": row // 40, "psu": row // 20, "sex": row % 2 == 0, "s": rng.integers(0, 2, 1600)}
    )
    data["north"], design = data["st"] < 3, {"cluster": "psu", "strata": "st"}
    alone = three_ways(data, "sex", weights=1.0 * data["north"], **design)
    for whole, part in zip(three_ways(data, "north*sex", **design), alone, strict=True):
        is_table = isinstance(whole, anofa.ANOFA)
        term = "sex:s" if is_table else "sex"
        found, wanted = (
            whole.fit().simple_effects(term, by="north").iloc[-1],
            part.fit().anova_table().loc[term],
        )
        assert found["df_den"] == 3 and found["pvalue"] == approx(wanted["pvalue"])
        if is_table:
            found, wanted = whole.fit().odds_ratios("sex*s", by="north"), part.fit().odds_ratios()
        else:
            found, wanted = whole.fit().estimates(), part.fit().estimates()
        assert found.iloc[-1].tolist() == approx(wanted.iloc[-1].tolist())


@pytest.mark.parametrize("robust", [False, True])
def test_a_group_with_no_events_is_tested_much_as_with_one(robust):
    row = np.arange(4000)
    none = pd.DataFrame({"cl": row // 100, "arm": row >= 2000})
    none["s"] = (np.random.default_rng(0).random(4000) < 0.1) * (row < 2000) * 1
    one = none.assign(s=np.r_[none["s"][:-1], 1])

    def fits(data):
        models = [
            *three_ways(data, "arm", cluster="cl")[1:],
            anofa.anova("s ~ arm", data, family="poisson", cluster="cl"),
        ]
        return [model.fit(robust=robust) for model in models]

    for empty, nearly in zip(fits(none), fits(one), strict=True):
        is_table = isinstance(empty, anofa.ANOFAResults)
        pvalues = [
            fit.anova_table().loc["arm:s" if is_table else "arm", "pvalue"]
            for fit in (empty, nearly)
        ]
        assert max(pvalues) < 1e-4
        assert 0.3 < np.log(pvalues[0]) / np.log(pvalues[1]) < 3
        if is_table:
            ratio = empty.odds_ratios().iloc[0]
            assert ratio["lower"] == 0 and 0 < ratio["upper"] < 0.1 and ratio["pvalue"] < 1e-6
            assert empty.association_measures().loc["risk_difference", "upper"] < -0.05
        else:
            assert 10 < empty.posthoc("arm")["ratio_lower"].iloc[0] < np.inf
            assert 0.001 < empty.estimates().loc[True, "upper"] < 0.01


def test_events_that_all_lie_in_one_cluster_are_no_evidence():
    row = np.arange(4000)
    data = pd.DataFrame({"cl": row // 100, "arm": row >= 2000, "s": (row < 30) * 1})
    logistic, table = (
        model.fit().anova_table() for model in three_ways(data, "arm", cluster="cl")[1:]
    )
    assert min(logistic.loc["arm", "pvalue"], table.loc["arm:s", "pvalue"]) > 0.2


@pytest.mark.parametrize(
    "engine", [lambda data: data, lambda data: pl.DataFrame(data.to_dict("list"))]
)
@pytest.mark.parametrize(
    ("design", "slopes", "totals"),
    [  # R's svyglm and svytotal
        ({"strata": "st", "fpc": "M"}, [0.1692080788, 0.0728653736], [28.2244406, 30.4697091]),
        ({"strata": "lone", "lonely": "adjust"}, [0.1970459255, 0.0793257066], None),
        (
            {"strata": "lone", "lonely": "certainty"},
            [0.1748992685, 0.0754131363],
            [32.9949491, 27.3373981],
        ),
    ],
)
def test_finite_populations_lone_clusters_and_totals(design, slopes, totals, engine, trial):
    design = design | {"weights": "w", "cluster": "cl"}
    assert anofa.anova("y ~ x", trial, **design).fit().bse.tolist() == approx(slopes)
    fit = anofa.anofa("~ s", engine(trial), **design).fit()
    if totals is None:  # as "certainty", plus the lone cluster's squared distance from the mean
        sums = trial.pivot_table("w", "cl", "s", "sum", fill_value=0)
        totals = np.hypot([32.9949491, 27.3373981], sums.loc[11] - sums.mean())
    found = fit.estimates(total=True)
    assert approx(np.array([[173, 187], totals])) == found[["estimate", "se"]].to_numpy().T
    described = fit.describe()
    assert fit.crosstab().iloc[:2].to_numpy() == approx(
        described[["n", "weighted_count"]].to_numpy()
    )
    assert described["n"].tolist() == trial["s"].value_counts().sort_index().tolist()
    assert described["weighted_count"].tolist() == approx([173 / 3, 187 / 3])


def test_a_total_needs_no_correction_for_few_clusters(trial):
    model = anofa.anofa("~ s", trial, weights="w", cluster="cl")
    pd.testing.assert_frame_equal(
        *(model.fit(robust=r).estimates(total=True) for r in (False, True))
    )


def test_a_simple_random_sample_of_a_small_population(trial):
    assert anofa.anova("y ~ 1", trial, fpc=300).fit().bse.iloc[0] == approx(0.068494879)


@pytest.mark.parametrize(
    ("design", "message"),
    [
        ({"strata": "st", "fpc": 0.2}, "not a sampling fraction"),
        ({"strata": "st", "fpc": "w"}, "one number in each stratum"),
        ({"strata": "lone"}, "lonely='adjust'"),
        ({"lonely": "adjust"}, "give strata="),
        ({"subject": "w"}, "several clusters"),
    ],
)
def test_designs_that_cannot_be_right(design, message, trial):
    with pytest.raises(anofa.AnofaError, match=message):
        anofa.anova("s ~ arm", trial, family="binomial", cluster="cl", **design)


def test_subjects_may_lie_in_clusters_and_raters_may_be_a_factor(trial):
    nested = trial.assign(id=trial["cl"] * 2 + np.arange(120) % 2)
    for data in (nested, pl.DataFrame(nested.to_dict("list"))):
        tables = [
            anofa.anofa("~ arm*s", data, cluster="cl", **more).fit().anova_table()
            for more in ({}, {"subject": "id"})
        ]
        pd.testing.assert_frame_equal(*tables)
    rated = trial.assign(id=np.arange(120) // 4, rater=np.arange(120) % 4, arm=np.arange(120) < 60)
    assert (
        anofa.anova("s ~ arm + C(rater)", rated, family="binomial", subject="id")
        .fit()
        .anova_table()
        .loc["arm", "df_den"]
        == 29
    )


def test_matched_pairs():
    patterns = [(0, 1)] * 45 + [(1, 0)] * 15 + [(0, 0)] * 20
    rows = pd.DataFrame(
        {"pair": np.arange(160) // 2, "case": [0, 1] * 80, "exposed": np.ravel(patterns)}
    )
    model = anofa.anofa("~ case*exposed*pair", rows)
    for fit in (model.fit(), model.fit(robust=True, draws=99)):
        table = fit.association_tests("case*exposed", by="pair")
        assert table["pvalue"].isna().tolist() == [False, True]
        assert "differs" not in anofa.report(table).apa() and "large strata" in str(
            anofa.report(table)
        )
    assert fit.association_measures("case*exposed", by="pair").loc[
        "odds_ratio", "estimate"
    ] == approx(3)
    logistic = anofa.anova("case ~ C(exposed) + C(pair)", rows, family="binomial").fit()
    assert "biases odds ratios" in anofa.report(logistic.posthoc("exposed")).apa()


def test_bars_for_two_measures_of_the_same_subjects_reach_as_far_as_their_test():
    before = (np.arange(200) < 100) * 1
    after = np.r_[0, 0, before[2:100], np.ones(16), before[116:]].astype(int)
    data = pd.DataFrame(
        {"id": np.arange(400) % 200, "time": np.arange(400) >= 200, "s": np.r_[before, after]}
    )
    logistic, table = (model.fit() for model in three_ways(data, "time", subject="id")[1:])
    arm = stats.t.ppf(0.975, 199) * stats.sem(after - before)
    assert table.estimates(adjust="difference", percent="time")["upper"].iloc[1] == approx(
        50 + 100 * arm
    )
    assert logistic.estimates(adjust="difference")["upper"].iloc[0] == approx(0.5 + arm, abs=1e-3)


def test_a_planned_study_can_be_analysed():
    cl = np.arange(2000) // 50
    data = pd.DataFrame(
        {"cl": cl, "arm": cl % 4, "y": cl % 4 + np.random.default_rng(1).normal(size=2000)}
    )
    usual, robust = (
        anofa.anova("y ~ C(arm)", data, cluster="cl").fit(robust=r).sample_size()
        for r in (False, True)
    )
    assert usual[["nobs_needed", "clusters_needed"]].iloc[0].tolist() == [400, 8]
    assert robust["nobs"].iloc[0] > usual["nobs"].iloc[0]
    small = data[cl < robust["clusters_needed"].iloc[0]]
    assert (
        anofa.anova("y ~ C(arm)", small, cluster="cl")
        .fit(robust=True)
        .anova_table()["pvalue"]
        .iloc[0]
        < 0.05
    )


def test_errors_name_the_level_that_is_lost_or_never_seen():
    paired = {"before": ["no"] * 20, "after": ["no"] * 12 + ["yes"] * 8}
    with pytest.raises(anofa.DataError, match=r"C\(before, levels="):
        anofa.anofa("~ before*after", paired)
    declared = anofa.anofa("~ C(before, levels=['no', 'yes'])*after", paired).fit()
    assert declared.paired_tests().loc["exact McNemar", "pvalue"] == approx(2 / 2**8)
    visits = pd.DataFrame(
        {"visit": list("abc") * 4, "age": [30.5, 41, None] * 4, "y": np.arange(12.0) ** 2}
    )
    assert (
        "no row where visit is 'c'"
        in anofa.anova("y ~ visit + age", visits).fit().summary().notes[0]
    )


@pytest.mark.parametrize("clustered", [False, True])
def test_a_heavy_group_with_no_events_counts_as_its_own_few_rows(clustered):
    data = pd.DataFrame(
        {"arm": np.arange(510) >= 500, "s": (np.arange(510) % 10 == 0) * (np.arange(510) < 500) * 1}
    )
    design = {"weights": np.where(data["arm"], 50, 1)} | (
        {"cluster": np.arange(510)} if clustered else {}
    )
    logistic, table = (model.fit() for model in three_ways(data, "arm", **design)[1:])
    assert (
        min(logistic.anova_table().loc["arm", "pvalue"], table.anova_table().loc["arm:s", "pvalue"])
        > 0.05
    )
    exact = stats.binomtest(0, 10).proportion_ci().high
    assert logistic.estimates().loc[True, "upper"] == approx(exact, abs=0.01)
    assert exact < table.estimates(percent="arm")["upper"].iloc[-1] / 100 < 0.4


@pytest.mark.parametrize("robust", [False, True])
def test_clusters_of_all_events_against_clusters_of_none_count_once_each(robust):
    data = pd.DataFrame({"cl": np.arange(12), "arm": np.arange(12) < 6, "k": [30] * 6 + [0] * 6})
    fit = anofa.anova("k ~ arm", data, family="binomial", trials=30, cluster="cl").fit(
        robust=robust
    )
    assert fit.summary().table.loc["arm", "F"] == approx(24 * np.log(2), rel=1e-6)


def test_what_a_finite_population_rules_out(trial):
    fit = anofa.anova("y ~ arm", trial, cluster="cl", fpc=14).fit()
    assert "robust" not in str(fit.summary())
    for call in (fit.sample_size, lambda: anofa.anova("y ~ arm", trial, cluster="cl", fpc=12)):
        with pytest.raises(anofa.AnofaError, match="fpc="):
            call()
