"""Long work says so before it starts, and its advice is quicker."""

import warnings

import numpy as np
import pytest

import anofa


def counts(shape, mean):
    return np.random.default_rng(0).poisson(mean, shape)


@pytest.mark.parametrize(
    ("shape", "mean", "work"),
    [
        ((2,) * 13, 30, lambda results: results.anova_table(1)),
        ((4,) * 7, 5 / 3, lambda results: results.anova_table(2)),
        ((4,) * 7, 5 / 3, lambda results: results.anova_table(3)),
        ((2,) * 11, 30, lambda results: results.select("bic")),
    ],
)
def test_long_work_warns_before_any_fit(shape, mean, work, monkeypatch):
    results = anofa.ANOFA(counts(shape, mean)).fit()
    monkeypatch.delattr("anofa.fitting.loglinear.fitter.LogLinear.g")
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        with pytest.raises(anofa.AnofaWarning, match="cells may take .* lower-order terms"):
            work(results)


def test_the_advice_needs_no_warning(monkeypatch):
    monkeypatch.setattr("anofa.frequencies.engine.time_estimates._QUICK_FULL", 0)
    monkeypatch.setattr("anofa.frequencies.engine.time_estimates.LONG_SECONDS", 0.25)
    table, names = 1 + counts((2,) * 9, 30), list("ABDEFGHJK")
    results = anofa.ANOFA(table, names).fit()
    with pytest.raises(anofa.AnofaWarning, match="511 terms in 512 cells .* typ='marginal'"):
        results.anova_table()
    assert len(results.anova_table("marginal")) == 512
    lower = anofa.ANOFA(table, names, formula=f"~ ({' + '.join(names)})**2")
    assert len(lower.fit().anova_table()) == 47
    assert len(anofa.ANOFA(table.sum(axis=(0, 1, 2))).fit().anova_table()) == 64
