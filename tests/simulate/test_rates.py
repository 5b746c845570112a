import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import anofa
from anofa import simulate
from anofa.planning.conditional import draw_tables


def test_generators_are_seeded_and_have_the_asked_moments():
    drawn = simulate.tables([[0.1, 0.2], [0.3, 0.4]], 50, draws=4000, seed=1)
    assert np.array_equal(drawn, simulate.tables([[0.1, 0.2], [0.3, 0.4]], 50, 4000, 1))
    assert_allclose(drawn.mean(axis=0), [[5, 10], [15, 20]], atol=0.2)
    chances = [[0.2, 0.5, 0.4], [0.7, 0.6, 0.5]]
    data = simulate.binary(chances, [30_000, 20_000], ["group", "time"], "time", 0.35, seed=1)
    assert_allclose(
        data.groupby(["group", "time"], observed=True)["y"].mean(), np.ravel(chances), atol=0.012
    )
    for _, rows in data.groupby("group", observed=True):
        correlations = np.corrcoef(rows["y"].to_numpy().reshape(-1, 3).T)
        assert_allclose(correlations[np.triu_indices(3, 1)], 0.35, atol=0.02)
    counts = simulate.counts([1.5, 6], 20_000, seed=1).groupby("A", observed=True)["y"]
    assert_allclose([counts.mean(), counts.var()], [[1.5, 6]] * 2, rtol=0.04)


def test_the_papers_simulated_power():
    found = simulate.rejection_rates("~ A", [0.35, 0.25, 0.25, 0.15], 132, draws=100_000, seed=0)
    assert found.at["A", "rate"] == pytest.approx(0.807, abs=0.005)
    assert found.at["A", "se"] == pytest.approx((0.807 * 0.193 / 1e5) ** 0.5, rel=0.02)


@pytest.mark.parametrize(
    ("family", "fit", "typ"),
    [("g", "williams", 1), ("g", "bartlett", 2), ("g", None, 3), ("pearson", None, None)],
)
def test_rates_are_those_of_analysing_each_table(quiet, family, fit, typ):
    chances = np.random.default_rng(3).dirichlet(np.ones(12) * 2).reshape(2, 3, 2)
    options = {"family": family, "correction": fit, "typ": typ, "alpha": 0.2}
    found = simulate.rejection_rates("~ A*B*C", chances, 25, draws=40, seed=5, **options)
    tables = [
        anofa.ANOFA(t, family=family).fit(fit).anova_table(typ)
        for t in simulate.tables(chances, 25, 40, 5)
    ]
    assert_allclose(found["rate"], np.mean([t["pvalue"][:-1] < 0.2 for t in tables], axis=0))


@pytest.mark.parametrize(
    ("population", "options"),
    [
        (np.full((2, 3), 0.4), {"family": "proportions"}),
        (np.full((2, 3), 0.4), {"family": "proportions", "within": "B", "correlation": 0.4}),
        (
            np.full((2, 3), 0.4),
            {"family": "proportions", "within": "A", "weighted": True, "allocation": [1, 3, 5]},
        ),
        (np.full((2, 3), 0.4), {"family": "binomial", "typ": 3}),
        (np.full((2, 3), 2.0), {"family": "poisson"}),
        (np.full((2, 3), -7.0), {"family": "gaussian", "sd": 3}),
        (np.outer([0.2, 0.8], [1 / 3] * 3), {"margins": {"A": "observed"}}),
        (np.outer([0.2, 0.8], [1 / 3] * 3), {"margins": {"A": {0: 0.2, 1: 0.8}}}),
    ],
)
def test_null_terms_are_rejected_at_the_level(population, options):
    found = simulate.rejection_rates("~ A*B", population, 600, draws=5000, seed=0, **options)
    assert found["rate"].between(0.038, 0.062).all()


def test_gaussian_rates_are_the_power_of_f():
    found = simulate.rejection_rates("~ A", [10, 12, 15], 30, family="gaussian", sd=4, seed=0)
    # R: power.anova.test(3, 10, var(c(10, 12, 15)), 16)
    assert found.at["A", "rate"] == pytest.approx(0.6604, abs=3 * found.at["A", "se"])


def test_associated_fixed_margins_are_noncentral_hypergeometric():
    totals = np.array([[10, 30], [35, 25]])
    drawn = draw_tables(
        np.random.default_rng(0), np.array([[30.0, 10], [15, 15]]), 100, 20_000, [0, 1], totals
    )
    exact = stats.nchypergeom_fisher(100, 40, 45, 3)
    assert (drawn.sum(axis=1) == [45, 55]).all() and (drawn.sum(axis=2) == [40, 60]).all()
    assert_allclose(
        [drawn[:, 0, 0].mean(), drawn[:, 0, 0].std()], [exact.mean(), exact.std()], atol=0.06
    )


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: simulate.rejection_rates("~ A*B", [0.5, 0.5], 10), "each factor"),
        (lambda: simulate.rejection_rates("~ A", [0.5, 0.6], 10), "sum to 1.1"),
        (lambda: simulate.rejection_rates("~ A", [0.5, 0.5], 10, within="A"), "within= does not"),
        (lambda: simulate.binary([0.1, 0.9], 5, within="A", correlation=0.5), "beyond 0.111"),
        (lambda: simulate.binary([0.1, 0.9], 5, correlation=0.5), "needs repeated"),
        (lambda: simulate.tables([0.5, 0.5], 10, seed="x"), "seed must"),
    ],
)
def test_bad_requests(call, message):
    with pytest.raises(anofa.OptionError, match=message):
        call()
