import itertools

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import anofa
from anofa import simulate
from anofa.design.lattice import Lattice
from anofa.fitting.loglinear.fitter import LogLinear
from anofa.frequencies.pairs import TableSampler
from anofa.frequencies.rows import Rows
from anofa.inference.draws import simulated_pvalues
from anofa.planning.conditional import draw_tables


def within_error(found, expected, draws):
    return abs(found - expected) < 4 * np.sqrt(expected * (1 - expected) / draws) + 1 / draws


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
        (np.outer([0.2, 0.8], [1 / 3] * 3), {"margins": {"A": "observed"}}),
        (np.outer([0.2, 0.8], [1 / 3] * 3), {"margins": {"A": {0: 0.2, 1: 0.8}}}),
    ],
)
def test_null_terms_are_rejected_at_the_level(population, options):
    found = simulate.rejection_rates("~ A*B", population, 600, draws=5000, seed=0, **options)
    assert found["rate"].between(0.038, 0.062).all()


def test_simulated_pvalues_count_ties_as_hits():
    found = anofa.ANOFA([2, 8]).fit().anova_table(draws=20_000, seed=0)
    assert within_error(found.at["A", "pvalue"], stats.binomtest(2, 10).pvalue, 20_000)
    assert anofa.ANOFA([[3, 3], [3, 3]]).fit().anova_table(draws=99, seed=0)["pvalue"].eq(1).all()
    assert anofa.ANOFA([1, 60]).fit().anova_table(draws=99, seed=0)["pvalue"].eq(0.01).all()


@pytest.mark.parametrize("options", [{"margins": "observed"}, {"family": "pearson"}])
def test_two_observed_margins_give_fishers_test(options):
    table = [[1, 7], [6, 2]]
    found = anofa.ANOFA(table, **options).fit().anova_table(draws=20_000, seed=0)
    assert within_error(found.at["A:B", "pvalue"], stats.fisher_exact(table).pvalue, 20_000)


def test_one_observed_margin_gives_two_binomials():
    def g(a, b):
        table = np.array([[a, 6 - a], [b, 9 - b]])
        return stats.chi2_contingency(table, False, 0).statistic if 0 < a + b < 15 else 0

    tables = itertools.product(range(7), range(10))
    hits = [(a, b) for a, b in tables if g(a, b) >= g(1, 6) - 1e-9]
    exact = sum(stats.binom.pmf(a, 6, 7 / 15) * stats.binom.pmf(b, 9, 7 / 15) for a, b in hits)
    results = anofa.ANOFA([[1, 5], [6, 3]], margins={"A": "observed"}).fit()
    assert within_error(
        results.anova_table(draws=20_000, seed=0).at["A:B", "pvalue"], exact, 20_000
    )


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


@pytest.mark.parametrize("typ", [1, 2, 3, "partial", "marginal"])
@pytest.mark.parametrize("margins", [None, {"A": "observed", "B": "observed"}])
def test_simulated_pvalues_are_near_chi_square_in_a_large_sample(typ, margins):
    table = np.random.default_rng(2).poisson(80, (2, 3, 2))
    results = anofa.ANOFA(table, margins=margins).fit()
    found = results.anova_table(typ, draws=1999, seed=1)
    assert_allclose(found["pvalue"], found["pvalue_asymptotic"], atol=0.07)
    pd.testing.assert_frame_equal(found, results.summary(typ, draws=1999, seed=1).table)


def test_draws_respect_structural_zeros():
    model = anofa.ANOFA(
        [[0, 30, 22], [25, 0, 31], [18, 26, 0]],
        structural_zeros=[{"A": i, "B": i} for i in range(3)],
    )
    found = model.fit().anova_table(draws=1999, seed=0)
    assert found["df"].tolist() == [2, 2, 1, 5]
    assert_allclose(found["pvalue"], found["pvalue_asymptotic"], atol=0.05)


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


def test_sparse_tables_are_calibrated_to_hold_their_level(quiet):
    chances = np.einsum("i,j,k->ijk", [0.2, 0.3, 0.5], [0.25, 0.75], [0.25, 0.75])
    test, rng = (
        Rows(Lattice.saturated("ABC"), (3, 2, 2), [], "g").test(0b111, 1),
        np.random.default_rng(0),
    )
    tables = [LogLinear(table[None]) for table in simulate.tables(chances, 30, 250, 0)]
    samplers = [TableSampler(test, table, table) for table in tables]
    pvalues = np.array([simulated_pvalues(s, test.statistic(s.table), 99, rng) for s in samplers])
    assert all(sampler.sparse for sampler in samplers) and np.mean(pvalues <= 0.05) < 0.07
    summary = anofa.ANOFA(simulate.tables(chances, 60, seed=0)).fit().summary(draws=99, seed=0)
    assert "calibrated for sparseness" in " ".join(summary.notes)
