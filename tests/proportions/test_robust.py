import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, stats

import anofa
from anofa.datasets import load


def over_time(rng, subjects, times, r, drifting=True):
    """Return wide 0/1 data in which neighbours, or else all measures, have the correlation r."""
    values = rng.integers(0, 2, (subjects, times))
    first = rng.integers(0, 2, subjects)
    for time in range(times):
        source = values[:, max(time - 1, 0)] if drifting else first
        keeps = rng.random(subjects) < (r if drifting else r**0.5)
        values[:, time] = np.where(keeps, source, values[:, time])
    return pd.DataFrame(values).add_prefix("t")


def model_of(wide, groups=None):
    formula = f"{' + '.join(wide)} ~ {'1' if groups is None else 'g'}"
    return anofa.anopa(formula, wide.assign(g=groups), within="time")


def notes_of(results):
    return " ".join(results.summary().notes)


def test_between_groups_robust_is_weighted():
    model = anofa.anopa("s ~ moment*ses", load("dyslexia"), trials="n")
    robust, weighted = model.fit(robust=True), model.fit(weighted=True)
    assert_allclose(robust.anova_table(), weighted.anova_table())
    assert_allclose(robust.posthoc("ses", "moment"), weighted.posthoc("ses", "moment"))
    assert "not mean_sq over the Error row" in notes_of(weighted)
    assert "no random draws" in notes_of(model.fit(robust=True, draws=99, seed=1))


def test_repeated_measures_get_huynh_and_feldts_df():
    wide = over_time(np.random.default_rng(0), 60, 6, 0.8)
    model = model_of(wide, np.repeat(["a", "b"], 30))
    row = model.fit(robust=True).anova_table().loc["time"]
    centred = (wide - wide.groupby(np.arange(60) // 30).transform("mean")).to_numpy()
    roots = np.linalg.svd(centred @ linalg.helmert(6).T, compute_uv=False) ** 2
    plain = roots.sum() ** 2 / (roots**2).sum()
    epsilon = (59 * plain - 2) / (5 * (58 - plain))  # Lecoutre (1991)
    assert_allclose(row[["epsilon", "df_error"]], [epsilon, 290])
    assert row["F"] == pytest.approx(model.fit().anova_table().at["time", "F"])
    assert row["pvalue"] == pytest.approx(
        stats.f.sf(row["F_corrected"], 5 * epsilon, 290 * epsilon)
    )


def test_robust_follow_ups_and_intervals_have_the_subjects_df(mixed):
    model = anofa.anopa("y ~ group*time", mixed, subject="id")
    robust, weighted = model.fit(robust=True), model.fit(weighted=True)
    assert robust.posthoc("time", "group")["df_error"].tolist() == [29] * 3 + [36] * 3
    assert np.isinf(robust.posthoc("group", "time")["df_error"]).all()
    trend = robust.contrasts("time", "poly").iloc[0]
    assert trend["pvalue"] == pytest.approx(stats.f.sf(trend["F_corrected"], 1, 65))

    def arm(results):
        return np.diff(
            np.arcsin(np.sqrt((30 * results.estimates("group").iloc[0] + 3 / 8) / 30.75))
        )[0]

    assert arm(robust) / arm(weighted) == pytest.approx(
        stats.t.isf(0.025, 29) / stats.norm.isf(0.025)
    )
    needed = robust.sample_size()["nobs"]
    assert (needed > weighted.sample_size()["nobs"]).all()
    assert robust.power(needed["time"]).at["time", "power"] == pytest.approx(0.8)


def test_scheffes_method_keeps_the_allowance_for_sphericity():
    wide = over_time(np.random.default_rng(3), 60, 6, 0.9)
    results = model_of(wide, np.repeat(["a", "b"], 30)).fit(robust=True)
    table = results.posthoc("g", across="time", adjust="scheffe")
    assert (
        table["epsilon"].iloc[0] < 0.8
        and (table["pvalue"] >= table["pvalue_unadjusted"] - 1e-12).all()
    )


def test_a_group_of_one_is_refused(quiet):
    model = model_of(over_time(np.random.default_rng(0), 21, 3, 0.3), ["a"] * 20 + ["b"])
    with pytest.raises(anofa.DataError, match="only one in g='b'"):
        model.fit(robust=True)


def test_the_summary_doubts_drifting_measures_and_spares_sound_ones():
    rng = np.random.default_rng(0)

    def share(*design):
        tables = [model_of(over_time(rng, *design)).fit().summary().table for _ in range(40)]
        return np.mean(["pvalue_robust" in table for table in tables])

    assert share(60, 6, 0.9) >= 0.8 and share(60, 6, 0.5, False) <= 0.05


def test_a_doubt_shows_the_robust_pvalue_and_goes_when_its_advice_is_taken():
    model = model_of(over_time(np.random.default_rng(0), 60, 6, 0.9))
    summary, robust = model.fit().summary(), model.fit(robust=True)
    assert summary.table.at["time", "pvalue_robust"] == robust.anova_table().at["time", "pvalue"]
    assert (
        "not equally correlated" in summary.apa("time") and "fit(robust=True)" in summary.notes[0]
    )
    assert "pvalue_robust" not in model.fit().anova_table() and not robust.summary().notes
    with pytest.warns(anofa.AnofaWarning, match="covariance='pooled' is unused"):
        assert_allclose(
            model.fit(covariance="pooled", robust=True).anova_table(), robust.anova_table()
        )


def test_unequal_groups_are_doubted_only_where_they_matter():
    data = {"g": list("abcde"), "s": [8, 100, 101, 99, 100], "n": [10, 200, 200, 200, 200]}
    model = anofa.anopa("s ~ g", data, trials="n")
    assert "the verdict at .05 changes for g" in notes_of(model.fit())
    assert "weighted=True" in str(model.fit().posthoc("g").attrs["notes"])
    assert "weighted=True" not in str(model.fit(weighted=True).posthoc("g").attrs["notes"])
    two = anofa.anopa("s ~ g", {name: values[:2] for name, values in data.items()}, trials="n")
    assert not notes_of(two.fit())


@pytest.mark.parametrize("robust", [False, True])
def test_few_events_point_to_the_binomial_family(robust):
    data = {"g": list("abc"), "s": [0, 1, 9], "n": [20, 20, 400]}
    summary = anofa.anopa("s ~ g", data, trials="n").fit(robust=robust).summary()
    assert 'family="binomial").fit(robust=True)' in " ".join(summary.notes)
    assert "few successes" in summary.apa("g")
    advised = anofa.anova("s ~ g", data, family="binomial", trials="n").fit(robust=True, draws=199)
    assert advised.anova_table().at["g", "pvalue"] > 0.05


def test_few_events_in_repeated_measures_point_to_a_call_that_works(quiet):
    data = anofa.simulate.binary([0.03, 0.03, 0.03], 40, within="A", seed=4)
    notes = notes_of(anofa.anopa("y ~ A", data, subject="subject").fit())
    assert 'family="binomial", subject=' in notes
    advised = anofa.anova("y ~ A", data, family="binomial", subject="subject").fit()
    assert 0 < advised.anova_table().at["A", "pvalue"] <= 1


def test_the_limits_of_a_drift_take_the_variance_of_its_own_contrast():
    wide = over_time(np.random.default_rng(1), 80, 6, 0.9)
    wide.iloc[:20, 3:] = 1
    results = model_of(wide).fit(robust=True)
    row, sizes = results.anova_table().loc["time"], results.effect_sizes().loc["time"]
    drift = np.arcsin(np.sqrt((wide.sum() + 3 / 8) / 80.75))
    drift, covariance = (drift - drift.mean()).to_numpy(), wide.cov().to_numpy()
    mean = np.trace(linalg.helmert(6) @ covariance @ linalg.helmert(6).T) / 5
    spread = drift @ covariance @ drift / (drift @ drift) / mean
    noncentrality = 80 * sizes[["cohen_w_lower", "cohen_w_upper"]] ** 2 / spread
    tails = stats.ncf.sf(row["F"], 5 / spread, row["epsilon"] * row["df_error"], noncentrality)
    assert spread > 2
    assert_allclose(tails, [0.025, 0.975], atol=1e-6)
