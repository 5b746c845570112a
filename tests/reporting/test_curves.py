"""Power curves, and the residual and Q-Q plots."""

import numpy as np
from numpy.testing import assert_allclose

import anofa


def legend(ax):
    return [" ".join(text.get_text().split()) for text in ax.get_legend().get_texts()]


def test_power_curves(landis):
    line = landis.plot_power([100, 400], terms="source:program").lines[0]
    assert_allclose(line.get_ydata(), landis.power([100, 400])["power"][2::3])
    line = anofa.power.plot_curves(v=[0.15, 0.3], k_groups=4, nobs=[100, 161.52]).lines[0]
    assert_allclose(line.get_ydata(), [0.5723, 0.8], atol=1e-4)


def test_the_legend_names_the_strongest_terms_or_those_asked_for(detergent):
    ax = detergent.plot_power([100, 1000])
    assert len(ax.lines) == 15 + 1 and len(legend(ax)) == 7
    assert "preference × user" in legend(ax) and legend(ax)[-1] == "9 weaker terms"
    terms = list(detergent.anova_table().index[:9])
    assert len(legend(detergent.plot_power([100, 1000], terms=terms))) == 9


def test_residual_and_qq_plots_are_those_of_ols(warpbreaks):
    results = anofa.anova("breaks ~ wool + tension", warpbreaks[4:]).fit()
    ols = results.to_ols()
    points = results.plot_residuals().collections[0].get_offsets()
    assert_allclose(points, np.c_[ols.fittedvalues, ols.resid])
    points = results.plot_qq().collections[0].get_offsets()
    assert_allclose(points[:, 1], np.sort(ols.get_influence().resid_studentized_internal))
