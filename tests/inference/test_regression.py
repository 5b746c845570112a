"""Coefficients, predictions, likelihoods and selection, against statsmodels and R."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from pytest import approx

import anofa

pytestmark = pytest.mark.usefixtures("quiet")


@pytest.fixture(scope="module")
def data():
    rng, size = np.random.default_rng(5), 150
    frame = pd.DataFrame({"A": rng.choice(list("abc"), size), "B": rng.choice(list("uv"), size)})
    frame = frame.assign(
        x=rng.uniform(1, 5, size), z=rng.normal(size=size), n=rng.integers(3, 9, size)
    )
    eta = (frame["A"] == "b") * 0.9 + 0.3 * frame["x"] - 1.2
    chance = 1 / (1 + np.exp(-eta))
    frame = frame.assign(y=1000 + eta + rng.normal(size=size), s=rng.binomial(1, chance))
    frame = frame.assign(
        m=rng.binomial(frame["n"], chance), k=rng.poisson(frame["n"] * np.exp(eta))
    )
    return frame.set_axis(np.arange(size)[::-1] * 2)


def both(family, right, data):
    binomial, poisson = sm.families.Binomial(), sm.families.Poisson()
    response, options, theirs = {
        "gaussian": lambda: ("y", {}, smf.ols(f"y ~ {right}", data)),
        "binary": lambda: (
            "s",
            {"family": "binomial"},
            smf.glm(f"s ~ {right}", data, family=binomial),
        ),
        "grouped": lambda: (
            "m",
            {"family": "binomial", "trials": "n"},
            smf.glm(f"m + I(n - m) ~ {right}", data, family=binomial),
        ),
        "rates": lambda: (
            "k",
            {"family": "poisson", "exposure": "n"},
            smf.glm(f"k ~ {right}", data, family=poisson, exposure=data["n"]),
        ),
    }[family]()
    return anofa.anova(f"{response} ~ {right}", data, **options).fit(), theirs.fit(
        **({} if family == "gaussian" else {"tol": 1e-13})
    )


@pytest.mark.parametrize("family", ["gaussian", "binary", "grouped", "rates"])
@pytest.mark.parametrize(
    "right", ["A*B", "C(A, Sum)*np.log(x) + B", "B/A", "center(x) + I(x**2)", "1"]
)
def test_the_regression_is_statsmodels(family, right, data):
    ours, theirs = both(family, right, data)
    table = ours.coefficients(0.9)
    assert list(table.index) == list(ours.params.index) == list(theirs.params.index)
    for found, wanted in (
        (ours.params, theirs.params),
        (ours.bse, theirs.bse),
        (table["pvalue"], theirs.pvalues),
        (table[["lower", "upper"]], theirs.conf_int(0.1)),
        (ours.conf_int(), theirs.conf_int()),
        (ours.predict(), theirs.fittedvalues),
        (ours.predict(data), theirs.fittedvalues),
    ):
        assert found.to_numpy() == approx(wanted.to_numpy(), rel=1e-5, abs=1e-8)
    assert ours.predict().index.equals(data.index)
    new = data.drop(columns="n").iloc[:7].assign(x=lambda own: own["x"] + 1)
    assert ours.predict(new).to_numpy() == approx(theirs.predict(new).to_numpy(), rel=1e-6)
    assert [ours.llf, ours.aic] == approx([theirs.llf, theirs.aic])
    assert ours.bic == approx(-2 * theirs.llf + np.log(ours.nobs) * len(table))


def test_robust_and_quasi_errors_are_statsmodels(data):
    ours = anofa.anova("y ~ A + x", data).fit(robust=True).coefficients()
    theirs = smf.ols("y ~ A + x", data).fit(cov_type="HC3", use_t=True)
    assert approx(np.array([theirs.bse, theirs.pvalues])) == ours[["se", "pvalue"]].to_numpy().T
    quasi = anofa.anova("k ~ A + x", data, family="quasipoisson").fit()
    theirs = smf.glm("k ~ A + x", data, family=sm.families.Poisson()).fit(scale="X2", use_t=True)
    assert quasi.conf_int().to_numpy() == approx(theirs.conf_int().to_numpy(), rel=1e-5)
    with pytest.raises(anofa.OptionError, match="no likelihood"):
        _ = quasi.aic


def test_a_survey_logistic_regression_is_svyglm():
    design = {"weights": "weight", "cluster": "psu", "strata": "stratum"}
    fit = anofa.anova(
        "high ~ race + age", anofa.datasets.load("nhanes"), family="binomial", **design
    ).fit()
    table = fit.coefficients().iloc[:3]
    assert table["estimate"].tolist() == approx([-4.63231113, -0.08256016, -0.42018100])
    assert table["se"].tolist() == approx([0.3446226, 0.0802816, 0.1525103], rel=1e-5)
    assert table["ratio"].tolist() == approx(np.exp(table["estimate"]))
    with pytest.raises(anofa.OptionError, match=r"select\('p'\)"):
        fit.select("aic")
    assert fit.select("p").path["model"].iloc[-1].endswith("age")


def test_a_covariate_far_from_zero_keeps_its_digits(data):
    near = anofa.anova("y ~ A + x", data).fit().coefficients()
    far = anofa.anova("y ~ A + x", data.assign(x=data["x"] + 1e7)).fit().coefficients()
    assert far.iloc[1:].to_numpy() == approx(near.iloc[1:].to_numpy(), rel=1e-5)


def test_an_empty_cell_has_no_coefficient_and_no_prediction(data):
    fewer = data[(data["A"] != "c") | (data["B"] != "v")]
    fit = anofa.anova("y ~ A*B", fewer).fit()
    assert fit.params.isna().tolist() == [False] * 5 + [True]
    found = fit.predict({"A": ["c", "c", None], "B": ["u", "v", "u"]})
    assert found.iloc[0] == approx(fewer.loc[fewer["A"] == "c", "y"].mean())
    assert found.iloc[1:].isna().all()


def test_an_infinite_coefficient_is_tested_by_the_likelihood():
    counts = pd.DataFrame({"g": list("abc"), "k": [5, 0, 9]})
    fit = anofa.anova("k ~ g", counts, family="poisson").fit()
    table = fit.coefficients()
    assert table.loc["g[T.b]", "z"] ** 2 == approx(10 * np.log(2), rel=1e-5)
    assert table.loc["g[T.b]", "ratio_upper"] == approx(np.expm1(3.841459 / 10), rel=1e-4)
    assert table.loc["g[T.c]", "z"] == approx(np.log(9 / 5) / np.sqrt(1 / 5 + 1 / 9))
    assert fit.predict({"g": "b"}).iloc[0] == 0


def test_simulated_tests_of_coefficients_are_near_walds_in_a_large_sample(data):
    table = anofa.anofa("~ A + B", data)
    for model in (table, anofa.anova("s ~ A + B", data, family="binomial")):
        usual, drawn = model.fit().coefficients(), model.fit(robust=True).coefficients()
        assert drawn["pvalue"].to_numpy() == approx(usual["pvalue"].to_numpy(), abs=0.07)
        assert not np.allclose(drawn["pvalue"], usual["pvalue"])
        assert ((drawn["lower"] * drawn["upper"] > 0) == (drawn["pvalue"] < 0.05)).all()


@pytest.mark.parametrize(
    "make",
    [
        lambda d: anofa.anofa("~ A + B", d),
        lambda d: anofa.anova("y ~ A + B", d),
        lambda d: anofa.anova("y ~ A + B", pl.DataFrame(d[["A", "B", "y"]].to_dict("list")).lazy()),
    ],
)
def test_new_data_are_checked(make, data):
    fit = make(data).fit()
    assert fit.predict(data.iloc[3]).iloc[0] == approx(fit.predict(data).iloc[3])
    assert len(fit.coefficients()) == 4 and fit.predict({"A": "a", "B": "v"}).notna().all()
    with pytest.raises(anofa.AnofaError, match="'d' is not a level of 'A'"):
        fit.predict({"A": ["a", "d"], "B": ["u", "u"]})
    with pytest.raises(anofa.AnofaError, match="'B' is not a column"):
        fit.predict({"A": ["a"]})


def test_a_table_is_its_poisson_glm():
    data = anofa.datasets.load("admissions")
    fit = anofa.anofa("count ~ (Admit + Gender + Dept)**2", data).fit()
    glm, table = fit.to_glm(), fit.coefficients()
    assert table["pvalue"].to_numpy() == approx(glm.pvalues[table.index].to_numpy(), rel=1e-4)
    assert fit.predict(data).to_numpy() == approx(glm.predict(data).to_numpy())
    for by, rows in (("Dept", 6), (None, 1)):  # R's glm has -0.09987009 (0.08084645)
        ratios = fit.odds_ratios("Admit*Gender", by=by, fitted=True)
        expected = [[np.exp(-0.09987009), 0.08084645, 0.2167167]] * rows
        assert ratios[["estimate", "log_se", "pvalue"]].to_numpy() == approx(
            np.array(expected), rel=1e-5
        )


def test_fitted_odds_ratios_of_a_saturated_or_an_independent_model(admissions):
    fitted = admissions.odds_ratios("Admit*Gender", fitted=True)
    pd.testing.assert_frame_equal(fitted, admissions.odds_ratios("Admit*Gender", by="Dept"))
    data = anofa.datasets.load("admissions")
    apart = (
        anofa.anofa("count ~ Admit*Dept + Gender*Dept", data)
        .fit()
        .odds_ratios("Admit*Gender", fitted=True)
    )
    assert apart["estimate"].tolist() == [1] and apart["pvalue"].isna().all()


@pytest.mark.parametrize("family", ["gaussian", "grouped", "rates"])
@pytest.mark.parametrize("criterion", ["p", "aic", "bic"])
def test_selection_ends_at_a_model_as_if_it_had_been_written(family, criterion, data):
    chosen, path = both(family, "A*B + np.log(x) + z", data)[0].select(criterion)
    assert len(path) > 2
    for model, aic in zip(path["model"], path["aic"], strict=True):
        assert aic == approx(both(family, model, data)[1].aic)
    direct = both(family, path["model"].iloc[-1], data)[0]
    assert (
        chosen.model.levels == direct.model.levels
        and chosen.model.covariates == direct.model.covariates
    )
    pd.testing.assert_frame_equal(chosen.estimates(at={"x": 2}), direct.estimates(at={"x": 2}))
    new = data[["A", "B", "x"]]
    assert pickle.loads(pickle.dumps(chosen)).predict(new).to_numpy() == approx(
        direct.predict(new).to_numpy()
    )
    assert "selection" in [note.code for note in chosen.summary().notes]
    if criterion == "p":
        assert (path["pvalue"].iloc[1:] >= 0.05).all()
    else:
        assert path[criterion].is_monotonic_decreasing


def test_the_advice_for_repeated_measures_works():
    growth = anofa.datasets.load("growth")
    with pytest.raises(anofa.OptionError, match="cluster="):
        anofa.anova("distance ~ age", growth, subject="id").fit().coefficients()
    assert len(anofa.anova("distance ~ age", growth, cluster="id").fit().coefficients()) == 4


@pytest.mark.parametrize("design", [{}, {"cluster": "n"}])
def test_another_engine_selects_and_predicts_as_pandas_does(design, data):
    frame = pl.DataFrame(data[["A", "B", "y", "n"]].to_dict("list"))
    ours, theirs = (
        anofa.anova("y ~ A*B", own, **design).fit(robust=True).select(alpha=1e-3).results
        for own in (frame, data)
    )
    assert "B" not in ours.model.levels
    pd.testing.assert_frame_equal(ours.coefficients(), theirs.coefficients())
    assert ours.predict(frame.lazy()).tolist() == approx(theirs.predict().tolist())
