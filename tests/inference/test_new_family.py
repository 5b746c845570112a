"""A family defined outside the package gets every verb. The expected values are the textbook's."""

import numpy as np
import pandas as pd
import pytest
from inference.correlations import correlations
from numpy.testing import assert_allclose
from scipy import stats

import anofa


@pytest.fixture(scope="module")
def rows():
    rng = np.random.default_rng(0)
    rows = pd.DataFrame({"A": rng.choice(list("abc"), 300), "B": rng.choice(list("uv"), 300)})
    rows["x"] = rng.normal(size=300)
    return rows.assign(y=rows["x"] * (rows["A"] == "a") + rng.normal(size=300))


def z_and_weights(rows, factor):
    cells = [cell for _, cell in rows.groupby(factor)]
    return np.arctanh([c.x.corr(c.y) for c in cells]), np.array([len(c) - 3 for c in cells])


def homogeneity(rows, factor):
    z, weights = z_and_weights(rows, factor)
    return stats.chi2.sf(weights @ (z - np.average(z, weights=weights)) ** 2, len(z) - 1)


def test_the_table_and_simple_effects_are_the_test_of_homogeneity(rows):
    assert_allclose(correlations("~ A", rows).anova_table()["pvalue"], homogeneity(rows, "A"))
    simple = correlations("~ A*B", rows).simple_effects("A", by="B")
    assert_allclose(simple["pvalue"], [homogeneity(own, "A") for _, own in rows.groupby("B")])


def test_pairs_contrasts_and_estimates(rows):
    results, (z, weights) = correlations("~ A", rows), z_and_weights(rows, "A")
    ratio = (z[0] - z[1]) / np.sqrt(1 / weights[0] + 1 / weights[1])
    tukey = stats.studentized_range.sf(abs(ratio) * np.sqrt(2), 3, np.inf)
    assert_allclose(results.posthoc("A").at[("a", "b"), "pvalue"], tukey, rtol=1e-3)
    assert_allclose(results.contrasts("A", {"ab": [1, -1, 0]})["F"], ratio**2)
    assert results.posthoc("A", control="a")["upper"].max() < 0
    first = rows[rows["A"] == "a"]
    limits = stats.pearsonr(first["x"], first["y"]).confidence_interval()
    assert_allclose(results.estimates().loc["a", ["lower", "upper"]], limits)


def test_sentences_notes_plots_and_power(rows):
    results = correlations("~ A*B", rows)
    assert results.apa().startswith(
        "The correlations (N = 300) were compared by Wald tests of Fisher’s z. The effect of A on "
        "the correlation was significant, F(2, ∞) ="
    )
    assert "difference on the Fisher z scale" in anofa.report(results.posthoc("A")).apa(("a", "b"))
    assert "Analysis of correlations" in results.summary().as_html()
    assert results.plot().get_ylabel() == "Correlation"
    assert results.plot_lattice().texts and results.plot_power([50, 100]).lines
    assert results.sample_size().at["A", "nobs"] < 300
    few = correlations("~ A*B", rows[:45])
    assert "some cells are small" in anofa.report(few.posthoc("A")).apa()
    with pytest.raises(anofa.OptionError, match="effect_sizes"):
        results.effect_sizes()
