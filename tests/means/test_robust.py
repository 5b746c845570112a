"""fit(robust=True), and the checks that tell when it is needed."""

import itertools

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import anofa


def uneven(sds, sizes=(10, 40, 40)):
    """Groups whose values are normal quantiles, so that their SDs are just as given."""
    values = [
        sd * stats.norm.ppf((np.arange(n) + 0.5) / n) for sd, n in zip(sds, sizes, strict=True)
    ]
    groups = np.repeat(list("abc"), sizes)
    return pd.DataFrame({"g": groups, "y": np.concatenate(values) + 1.5 * (groups == "a")})


def few(successes=(0, 1, 5, 3, 2, 4), family="binomial"):
    data = {"g": list("abcdef")[: len(successes)], "s": successes}
    return anofa.anova("s ~ g", data, family=family, trials=8 if family == "binomial" else None)


def test_one_factor_is_welchs_anova_and_t_test(pupils):
    row = anofa.anova("y ~ arm", pupils).fit(robust=True).anova_table().loc["arm"]
    assert_allclose(row[["F", "df_den", "pvalue"]], [3.5252709, 152.37677, 0.03186827], rtol=1e-6)
    results = anofa.anova("y ~ sex", pupils).fit(robust=True)
    assert_allclose(results.posthoc("sex")[["lower", "upper"]], [[1.042986988, 1.653381299]])
    own = stats.ttest_1samp(pupils.y[pupils.sex == "f"], 0).confidence_interval()
    assert_allclose(results.estimates().loc["f", ["lower", "upper"]], own)


def test_welch_james_is_its_formula_and_a_simple_effect_is_welchs_anova(pupils):
    results = anofa.anova("y ~ arm*sex", pupils).fit(robust=True)
    cells = pupils.groupby(["arm", "sex"]).y.agg(["mean", "var", "size"])
    rows, errors = np.kron([[1, -1, 0], [0, 1, -1]], [1, 1]), np.diag(cells["var"] / cells["size"])
    inverse, values = np.linalg.inv(rows @ errors @ rows.T), rows @ cells["mean"]
    a = np.sum(np.diag(errors @ rows.T @ inverse @ rows) ** 2 / (cells["size"] - 1))
    expected = [values @ inverse @ values / (2 + 2 * a - 6 * a / 4), 8 / (3 * a)]
    assert_allclose(results.anova_table(3).loc["arm", ["F", "df_den"]], expected)
    women = anofa.anova("y ~ arm", pupils[pupils.sex == "f"]).fit(robust=True).anova_table()
    assert results.simple_effects("arm", "sex")["F"].iloc[0] == pytest.approx(women["F"].iloc[0])


def test_games_howell_has_each_pairs_own_df():
    rng = np.random.default_rng(0)
    groups = [rng.normal(0, 1 + i, 3 + 2 * i) for i in range(6)]
    data = {"g": np.repeat(list("abcdef"), list(map(len, groups))), "y": np.concatenate(groups)}
    pairs = anofa.anova("y ~ g", data).fit(robust=True).posthoc("g")
    for row, both in list(enumerate(itertools.combinations(groups, 2)))[::7]:
        welch, found = stats.ttest_ind(*both, equal_var=False), pairs.iloc[row]
        ranges = stats.studentized_range(6, welch.df)
        assert found["pvalue"] == pytest.approx(ranges.sf(abs(welch.statistic) * 2**0.5))
        reach = (found["upper"] - found["estimate"]) / found["se"]
        assert ranges.sf(reach * 2**0.5) == pytest.approx(0.05, abs=1e-6)


def test_other_models_get_hc3_as_in_car(pupils):
    results = anofa.anova("y ~ arm*sex + x", pupils).fit(robust=True)
    # Anova(m, white.adjust="hc3"), and pairs(emmeans(m, ~arm, vcov.=hccm(m)))
    expected = [8.55928224, 87.63147711, 11.60519049, 2.00767988]
    assert_allclose(results.anova_table()["F"][:4], expected)
    assert_allclose(results.posthoc("arm")["pvalue"], [0.0108676, 0.0470662, 0.73272], rtol=1e-5)
    assert results.slopes("x")["se"].item() == pytest.approx(results.to_ols().bse["x"])
    step = anofa.compare(results, anofa.anova("y ~ arm*sex", pupils).fit(robust=True))
    assert step["F"].iloc[1] == pytest.approx(expected[2])
    assert "HC3" in results.apa("arm")


def test_a_quasi_family_gets_hc3(pupils):
    model = anofa.anova("k ~ arm + sex", pupils, family="quasipoisson", exposure="t")
    # linearHypothesis(m, c("armb", "armc"), vcov.=the HC3 covariance, test="F")
    row = model.fit(robust=True).anova_table().loc["arm"]
    assert_allclose(row[["F", "df_den", "pvalue"]], [4.8674, 236, 0.008483], rtol=1e-4)


def test_two_quasi_groups_get_welchs_test_on_the_log_scale(pupils):
    pair = anofa.anova("k ~ sex", pupils, family="quasipoisson").fit(robust=True).posthoc("sex")
    cells = pupils.groupby("sex").k.agg(["mean", "var", "size"])
    parts = cells["var"] / cells["size"] / cells["mean"] ** 2
    df = parts.sum() ** 2 / (parts**2 / (cells["size"] - 1)).sum()
    assert_allclose(pair[["se", "df_den"]], [[parts.sum() ** 0.5, df]], rtol=1e-6)


def test_a_simulated_pvalue_is_the_enumerated_mid_p():
    def g_of(a, b):
        fits = np.array([a, b]) / 8, (a + b) / 16
        best, null = (stats.binom.logpmf([a, b], 8, chance).sum(axis=0) for chance in fits)
        return np.round(2 * (best - null), 6)

    a, b = np.indices((9, 9))
    chances = stats.binom.pmf(a, 8, 6 / 16) * stats.binom.pmf(b, 8, 6 / 16)
    expected = (chances * (1 + np.sign(g_of(a, b) - g_of(1, 5))) / 2).sum()
    results = few().fit(robust=True, draws=99_999)
    found = results.contrasts("g", {"pair": {"b": 1, "c": -1}})["pvalue"].item()
    assert found == pytest.approx(expected, abs=0.004)


@pytest.mark.parametrize("family", ["binomial", "poisson"])
def test_draws_repeat_whatever_is_asked_first_and_reach_every_verb(family):
    first, second = (few(family=family).fit(robust=True, draws=499) for _ in range(2))
    pairs, table = first.posthoc("g", control="c"), first.anova_table()
    pd.testing.assert_frame_equal(second.anova_table(), table)
    pd.testing.assert_frame_equal(second.posthoc("g", control="c"), pairs)
    assert (pairs["pvalue"] >= pairs["pvalue_unadjusted"]).all() and "pvalue_asymptotic" in pairs
    other = few(family=family).fit(robust=True, draws=499, seed=1).anova_table()
    assert other.at["g", "pvalue"] != table.at["g", "pvalue"]
    assert any("draws=9999" in note for note in first.posthoc("g").attrs["notes"])


def test_robust_limits_are_exact_for_cells_and_no_narrower_for_ratios():
    results = few().fit(robust=True, draws=19)
    exact = stats.binomtest(5, 8).proportion_ci()
    assert_allclose(results.estimates().loc["c", ["lower", "upper"]], exact)
    pair, usual = (
        fit.posthoc("g", adjust=None).loc["b", "c"] for fit in (few().fit(robust=True), few().fit())
    )
    assert pair["lower"] <= usual["lower"] + 1e-6 and (pair["upper"] < 0) == (pair["pvalue"] < 0.05)


def test_robust_effect_sizes_are_widened_to_agree_with_their_pvalue():
    model = anofa.anova("s ~ g", {"g": list("ab"), "s": [0, 3]}, family="binomial", trials=5)
    drawn, usual = (model.fit(robust=robust) for robust in (True, False))
    level = 1 - drawn.anova_table().at["g", "pvalue"] - usual.anova_table().at["g", "pvalue"]
    drawn, usual = (fit.effect_sizes(level=level).iloc[0] for fit in (drawn, usual))
    assert drawn["V"] == usual["V"] and drawn["V_upper"] >= usual["V_upper"]
    assert drawn["V_lower"] == 0 < usual["V_lower"]


def test_unequal_variances_in_unequal_groups_are_shown():
    model = anofa.anova("y ~ g", uneven([3, 1, 1]))
    summary, robust = model.fit().summary(), model.fit(robust=True)
    assert summary.table.at["g", "pvalue_robust"] == robust.anova_table().at["g", "pvalue"]
    assert "verdict at .05 changes for g" in summary.notes[0]
    assert "variances are unequal" in model.fit().apa("g")
    assert "pvalue_robust" not in model.fit().anova_table()
    assert robust.summary().notes == []
    for results, noted in ((model.fit(), True), (robust, False)):
        notes = results.posthoc("g", adjust="holm").attrs["notes"]
        assert any("fit(robust=True)" in note for note in notes) == noted
    assert "pvalue_robust" in anofa.anova("y ~ g", uneven([0.25, 1, 1])).fit().summary().table


def test_few_events_are_shown():
    summary, robust = few().fit().summary(), few().fit(robust=True).anova_table()
    assert summary.table.at["g", "pvalue_robust"] == robust.at["g", "pvalue"]
    assert "few successes" in few().fit().apa("g")


def test_past_the_bound_on_work_the_note_gives_the_call(pupils):
    data = pupils.assign(
        rare=(np.arange(240) % 23 == 0) | (pupils.school == 7) & (pupils.t > 1),
        group=pupils.school % 7,
    )
    summary = anofa.anova("rare ~ C(group) + x", data, family="binomial").fit().summary()
    assert "pvalue_robust" not in summary.table and "fit(robust=True)" in summary.notes[0]


def test_sound_data_get_no_note(warpbreaks):
    admissions = {"g": list("abc"), "s": [30, 41, 52]}
    for model in (
        anofa.anova("y ~ g", uneven([1, 1, 1])),
        anofa.anova("y ~ g", uneven([1.3, 1, 1], [40, 40, 40])),
        anofa.anova("breaks ~ wool*tension", warpbreaks),
        anofa.anova("breaks ~ wool*tension", warpbreaks, family="quasipoisson"),
        anofa.anova("s ~ g", admissions, family="binomial", trials=100),
    ):
        assert model.fit().summary().notes == []


@pytest.mark.parametrize(
    ("values", "right", "message"),
    [
        ([1.0], "g", "g='d' has a single observation"),
        ([1.0], "g + x", "g='d' has a single observation"),
        ([0.1, 0.1, 0.1], "g", "g='d' has no variance"),
    ],
)
def test_a_group_that_shows_no_variance_is_named(values, right, message):
    data = pd.concat([uneven([4, 1, 1]), pd.DataFrame({"g": "d", "y": values})])
    data["x"] = np.cos(np.arange(len(data)))
    with pytest.raises(anofa.DataError, match=message):
        anofa.anova(f"y ~ {right}", data).fit(robust=True)
    assert message in anofa.anova(f"y ~ {right}", data).fit().summary().notes[0]
    without = anofa.anova(f"y ~ {right}", data[data.g != "d"]).fit(robust=True)
    assert without.anova_table().at["g", "pvalue"] > 0.05


def test_each_failed_check_has_advice_that_works():
    def advice(results):
        return " ".join(results.assumptions().attrs["notes"][1:])

    data = uneven([0.8, 0.8, 0.8]).assign(y=lambda d: np.exp(d.y), x=np.cos(np.arange(90)))
    model = anofa.anova("y ~ g", data)
    assert "fit(robust=True)" in advice(model.fit()) and "log(y)" in advice(model.fit())
    assert "This fit allows" in advice(model.fit(robust=True))
    assert advice(anofa.anova("log(y) ~ g", data).fit()) == ""
    data["y"] = np.log(data.y) + 3 * data.x * (data.g == "b")
    assert "slopes()" in advice(anofa.anova("y ~ g + x", data).fit())
    crossed = anofa.anova("y ~ g*x", data).fit()
    assert "slopes" not in advice(crossed)
    assert crossed.slopes("x", "g").at["b", "estimate"] == pytest.approx(3, abs=0.3)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: anofa.anova("y ~ g", uneven([1, 1, 1])).fit(1.0, robust=True), "Drop one"),
        (lambda: few().fit(seed=3), "robust=True too"),
        (lambda: anofa.compare(few().fit(robust=True), few().fit()), "on all the fits"),
    ],
)
def test_bad_options(call, message):
    with pytest.raises(anofa.OptionError, match=message):
        call()


def test_draws_that_are_not_used_get_a_warning():
    with pytest.warns(anofa.AnofaWarning, match="nothing is simulated"):
        anofa.anova("y ~ g", uneven([1, 1, 1])).fit(robust=True, draws=99)
