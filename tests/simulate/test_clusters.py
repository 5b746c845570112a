import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import anofa
from anofa import simulate


def correlation_of_pairs(values):
    return np.corrcoef(np.reshape(values, (-1, 2)).T)[0, 1]


@pytest.mark.parametrize(
    ("draw", "means"),
    [(simulate.binary, [0.15, 0.6]), (simulate.counts, [0.8, 6]), (simulate.gaussian, [-2, 3])],
)
def test_clusters_keep_the_means_and_have_the_asked_correlation(draw, means):
    data = draw(means, 100_000, seed=0, cluster_size=2, icc=0.2).sort_values("cluster")
    assert (data.groupby("cluster")["A"].nunique() == 1).all()
    groups = data.groupby("A", observed=True)["y"]
    assert_allclose(groups.mean(), means, rtol=0.02)
    assert_allclose(groups.apply(correlation_of_pairs), 0.2, atol=0.02)


def test_sd_is_the_whole_spread_of_a_cell():
    data = simulate.gaussian([0, 0], 20_000, seed=0, sd=3, cluster_size=4, icc=0.5)
    assert data["y"].std() == pytest.approx(3, rel=0.02)


def test_clustered_categories_have_the_asked_correlation():
    chances = [[0.05, 0.2, 0], [0.15, 0.3, 0.3]]
    data = simulate.categories(chances, 200_000, seed=0, cluster_size=2, icc=0.2)
    assert_allclose(pd.crosstab(data["A"], data["B"], normalize=True), chances, atol=0.005)
    answers = data["B"][data["A"] == "1"].cat.codes.to_numpy().reshape(-1, 2)
    # The rows of a cluster are sorted, so take the chance that both give the answer.
    both = [(answers == code).all(axis=1).mean() for code in range(3)]
    shares = np.array([0.2, 0.4, 0.4])
    assert_allclose(both, shares**2 + 0.2 * shares * (1 - shares), atol=0.005)
    assert len(simulate.categories(chances, 7, seed=0)) == 7


def test_other_factors_and_repeated_measures_vary_inside_clusters():
    options = {"cluster_size": 4, "icc": 0.1, "cluster_factors": "arm", "seed": 0}
    names = ["arm", "sex", "time"]
    data = simulate.binary(np.full((2, 2, 2), 0.4), 10_000, names, "time", 0.5, **options)
    assert (pd.crosstab(data["cluster"], [data["sex"], data["time"]]) == 2).all(axis=None)
    assert correlation_of_pairs(data["y"]) == pytest.approx(0.5, abs=0.02)
    first = data[data["time"] == "0"].sort_values(["cluster", "sex"])
    assert correlation_of_pairs(first["y"]) == pytest.approx(0.1, abs=0.02)


def is_the_analysis(pvalues, *arguments, **options):
    """One study, with the seed of the data, is significant at just the levels above its p-value."""
    for term, pvalue in pvalues.dropna().items():
        for alpha, expected in ((pvalue * 0.999, 0), (pvalue * 1.001, 1)):
            if 0 < alpha < 1:
                found = simulate.rejection_rates(*arguments, draws=1, alpha=alpha, **options)
                assert found.at[term, "rate"] == expected, term


@pytest.mark.parametrize(("family", "typ"), [("g", 1), ("g", 2), ("g", 3), ("pearson", None)])
def test_a_table_gets_the_test_of_an_analysis_with_clusters(family, typ):
    chances = np.random.default_rng(0).dirichlet(np.full(12, 30)).reshape(2, 2, 3)
    options = {"cluster_size": 10, "icc": 0.1, "cluster_factors": "A", "seed": 3}
    data = simulate.categories(chances, 300, **options)
    table = anofa.anofa("~ A*B*C", data, family=family, cluster="cluster").fit().anova_table(typ)
    is_the_analysis(
        table["pvalue"].drop("Total"), "~ A*B*C", chances, 300, family=family, typ=typ, **options
    )


@pytest.mark.parametrize("family", ["binomial", "poisson", "gaussian"])
def test_a_model_gets_the_test_of_an_analysis_with_clusters(family):
    means, rng = np.array([[0.3, 0.4, 0.5], [0.4, 0.4, 0.6]]), np.random.default_rng(3)
    # With an icc of 0, these are the totals that the seed gives 2 x 12 clusters of 3 x 4 subjects.
    rng.standard_normal(24)
    members = np.kron(np.eye(2, dtype=int), np.full((12, 3), 4))
    if family == "gaussian":
        totals = rng.normal(members * (means - means.mean()).ravel(), np.sqrt(members))
    else:
        binomial = family == "binomial"
        totals = (
            rng.binomial(members, means.ravel())
            if binomial
            else rng.poisson(members * means.ravel())
        )
    cluster, cell = np.nonzero(members)
    data = pd.DataFrame(
        {"cluster": cluster, "A": cell // 3, "B": cell % 3, "y": totals[members > 0]}
    )
    size = {"binomial": {"trials": 4}, "poisson": {"exposure": 4}, "gaussian": {}}[family]
    model = anofa.anova(
        "y ~ A*B", data.astype({"A": str, "B": str}), family=family, cluster="cluster", **size
    )
    options = {"cluster_size": 12, "cluster_factors": "A", "seed": 3, "family": family}
    options |= {"sd": 1} if family == "gaussian" else {}
    is_the_analysis(model.fit().anova_table()["pvalue"][:3], "~ A*B", means, 288, **options)


@pytest.mark.parametrize(
    ("population", "options"),
    [
        (np.full((2, 2), 0.3), {"family": "binomial"}),
        (np.full((2, 2), 2.0), {"family": "poisson"}),
        (np.full((2, 2), 5.0), {"family": "gaussian", "sd": 2}),
        (np.full((2, 3), 1 / 6), {"margins": {"A": "observed"}}),
    ],
)
def test_null_terms_of_a_cluster_trial_are_rejected_near_the_level(population, options):
    design = {"cluster_size": 20, "icc": 0.1, "cluster_factors": "A", "draws": 4000, "seed": 0}
    found = simulate.rejection_rates("~ A*B", population, 1200, **design, **options)
    assert found["rate"].between(0.04, 0.07).all()


def test_the_power_of_a_cluster_trial_follows_its_design_effect():
    options = {"family": "gaussian", "sd": 1, "cluster_size": 20, "icc": 0.05, "seed": 0}
    found = simulate.rejection_rates("~ arm", [0, 0.15], 2000, draws=5000, **options)
    noncentrality = 2000 * 0.075**2 / (1 + 19 * 0.05)
    expected = stats.ncf.sf(stats.f.isf(0.05, 1, 98), 1, 98, noncentrality)
    assert found.at["arm", "rate"] == pytest.approx(expected, abs=0.02)


def test_empty_cells_of_rare_events_divide_nothing_by_zero():
    options = {"family": "binomial", "cluster_size": 5, "icc": 0.1, "draws": 300, "seed": 0}
    found = simulate.rejection_rates("~ A*B", [[0, 0.02], [0.02, 1]], 60, **options)
    assert found["rate"].between(0, 1).all() and "few clusters" in found.attrs["notes"][1]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: simulate.binary([0.2, 0.3], 50, icc=0.1), "give cluster_size"),
        (lambda: simulate.counts([1, 2], 50, cluster_size=20), "take 40 or 60"),
        (lambda: simulate.gaussian([1, 2], 50, cluster_size=5, icc=1), "below 1"),
        (lambda: simulate.binary([0.2, 0.3], 50, ["cluster"], cluster_size=5), "'cluster'"),
        (
            lambda: simulate.binary(
                [0.2, 0.3], 50, within="A", cluster_size=5, cluster_factors="A"
            ),
            "within",
        ),
        (lambda: simulate.rejection_rates("~ A", [1, 2], 50, family="gaussian"), "sd must"),
        (lambda: simulate.rejection_rates("~ A", [0.5, 0.5], 50, cluster_size=50), "two or more"),
        (
            lambda: simulate.rejection_rates(
                "~ A", [0.2, 0.3], 50, family="proportions", cluster_size=5
            ),
            "'binomial'",
        ),
    ],
)
def test_bad_requests(call, message):
    with pytest.raises(anofa.OptionError, match=message):
        call()
